"""The sign that rows are people with recurrent events, and no Poisson counts."""

from dataclasses import replace
from typing import Any

from ptstats import _phrases as say
from ptstats._notes import Note
from ptstats.data.cells._cells import OVERDISPERSION, Cells
from ptstats.data.values._doubts import MANY_ROWS
from ptstats.data.values._numbers import DAYS_PER_YEAR
from ptstats.methods.likelihood._dispersion import within_cells

# Plain overdispersion is this many standard errors, and this multiple of the variance.
_PLAIN_Z, _PLAIN_RATIO = 4.0, 1.5
_MORE_THAN_A_LIFE = 150
REMEDY = (
    'For recurrent events, name the person with cluster=, or fit method="negative_binomial". '
    "If the rows are cells of a table, add what they differ by to strata()."
)


def _is_tabulated(cells: Cells, longest: float) -> bool:
    """Tell whether the rows are cells already. Those differ by age and period, rightly."""
    name = cells.reading.time or ""
    # Time may be in days, unless it is our own column or there are only rates to work out.
    in_years = name == "person_time" or cells.groups is None
    is_too_long = longest > _MORE_THAN_A_LIFE * (1 if in_years else DAYS_PER_YEAR)
    return cells.reading.tabulated or name.startswith("expected") or is_too_long


def is_plain(z: Any, ratio: Any) -> Any:
    return (z > _PLAIN_Z) & (ratio > _PLAIN_RATIO)


def with_overdispersion(cells: Cells, ranges: dict[str, tuple[float, float]]) -> Cells:
    """Doubt rows that vary too much. With covariates, only a fit can tell."""
    reading = cells.reading
    has_counts = (reading.most_in_a_row or 0) > 1 and reading.rows >= MANY_ROWS
    is_robust = reading.cluster or reading.sampling_weights
    if not has_counts or is_robust or _is_tabulated(cells, ranges["time"][1]):
        return cells
    if cells.covariates is not None:
        return replace(cells, reading=replace(reading, may_recur=True))
    z, ratio = within_cells(cells.sums.merged("endpoint", "stratum", "group").values)
    fact = say.column(reading.outcome) + (
        f" is overdispersed: its rows vary {ratio:.1f} times as much as "
        "Poisson counts would, so limits are too narrow and p-values too small."
    )
    note = Note(fact, REMEDY, doubt=True, subjects=[OVERDISPERSION])
    return cells.with_notes([note]) if is_plain(z, ratio) else cells
