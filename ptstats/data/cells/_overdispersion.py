"""The sign that rows are people with recurrent events, and no Poisson counts."""

from collections.abc import Iterator

from ptstats._errors import show
from ptstats._notes import Note, doubt
from ptstats.data.cells._cells import Cells
from ptstats.data.values._doubts import MANY_ROWS
from ptstats.data.values._numbers import DAYS_PER_YEAR
from ptstats.methods.likelihood._dispersion import within_cells

# Plain overdispersion is this many standard errors, and this multiple of the variance.
_PLAIN_Z, _PLAIN_RATIO = 4.0, 1.5
_MORE_THAN_A_LIFE = 150


def _is_tabulated(cells: Cells, longest: float) -> bool:
    """Tell whether the rows are cells already. Those differ by age and period, rightly."""
    name = cells.reading.time or ""
    # Time may be in days, unless it is our own column or there are only rates to work out.
    in_years = name == "person_time" or cells.groups is None
    is_too_long = longest > _MORE_THAN_A_LIFE * (1 if in_years else DAYS_PER_YEAR)
    return cells.reading.tabulated or name.startswith("expected") or is_too_long


def overdispersion_doubts(
    cells: Cells, ranges: dict[str, tuple[float, float]]
) -> Iterator[Note]:
    reading = cells.reading
    has_counts = (reading.most_in_a_row or 0) > 1 and reading.rows >= MANY_ROWS
    if not has_counts or reading.cluster or _is_tabulated(cells, ranges["time"][1]):
        return
    z, ratio = within_cells(cells.sums.merged("endpoint", "stratum", "group").values)
    if z > _PLAIN_Z and ratio > _PLAIN_RATIO:
        yield doubt(
            f"{show(reading.outcome)} is overdispersed: its rows vary {ratio:.1f} times as "
            "much as Poisson counts would, so limits are too narrow and p-values too small.",
            "For recurrent events, name the person with cluster=. If the rows are cells of a "
            "table, add what they differ by to strata().",
        )
