"""Each group's own figure, as a frame: crude, standardised, or against reference rates."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

from ptstats import _phrases as say
from ptstats._data.cells._cells import Cells
from ptstats._data.cells._outcomes import Expected
from ptstats._data.standards._weights import reference_rates_of, split_by, standard_of
from ptstats._data.values._readings import literal, refuse_hundredfold
from ptstats._errors import InputError, listing
from ptstats._estimates._own_figures import judged, own_figures
from ptstats._estimates._result_frames import described, noted
from ptstats._inference._analysis import LIMITS
from ptstats._inference._stacking import stacked
from ptstats._inference._variance import variance_of
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._sums import Sums
from ptstats._methods.regression._data import SQUARED, WEIGHTED
from ptstats._notes import Note, doubt


class _Rows:
    """The rows of a frame: each group, within each level of ``by``.

    ``sums`` are the cells' own, with a further axis "level". ``events`` and ``totals`` are
    shaped (levels, groups); without ``by`` there is one level.
    """

    def __init__(self, cells: Cells, by: Any, alpha: float) -> None:
        self._alpha, self.cells, self.by = alpha, cells, cells.stratifiers_named("by", by)
        places, self._levels = split_by(cells, self.by)
        self.sums = cells.sums.with_axis("level", places, len(self._levels))
        self.events = self.total(cells.sums.values["events"])
        self.totals = self.total(cells.sums.values["totals"])
        self.counts = {"events": self.events, cells.outcome.total_column: self.totals}

    def total(self, by_entry: Array) -> Array:
        """Sum over the entries of each row, as (levels, groups)."""
        return Sums(self.sums.axes, {"totals": by_entry}).dense("level", "group")["totals"]

    def frame(
        self,
        limits: Array,
        more: dict[str, Array],
        footnotes: Iterable[str],
        notes: Iterable[Note],
        why: str,
        remedy: str = "",
    ) -> pd.DataFrame:
        """Make the frame, from ``limits``, which is (3, levels, groups), and ``more`` columns.

        ``why`` explains an undefined estimate, and ``remedy`` says what to do about it.
        """
        frame = stacked(
            dict(zip(LIMITS, limits, strict=True)) | more, self._levels, self.cells.group_index
        )
        if not self.by:
            frame.index = self.cells.group_index
        said = [*self.cells.reading.notes, *notes]
        if (undefined := frame.index[frame["estimate"].isna()]).size:
            fact = "The estimate for " + say.values(undefined) + f" is undefined: {why}."
            said.append(doubt(fact, remedy))
        described(frame, self.cells.reading, self._alpha, *filter(None, footnotes))
        return noted(frame, said)


def _require_rates(cells: Cells) -> None:
    if isinstance(cells.outcome, Expected):
        raise InputError(
            "This model has expected events in place of person-time. Use smr(), or build "
            "it with exposure=."
        )


def crude_frame(
    cells: Cells, per: float, alpha: float, by: Any, small_sample: bool | None
) -> pd.DataFrame:
    """Return each group's rate or risk, for ``per`` units of time or people."""
    _require_rates(cells)
    rows = _Rows(cells, by, alpha)
    limits, kind, doubts, _ = own_figures(judged(cells), rows.sums, None, alpha, small_sample)
    footnotes = f"The limits are {kind} limits.", variance_of(cells).footnote
    why = f"it has no {cells.outcome.total_noun}"
    return rows.frame(per * limits, rows.counts, footnotes, doubts, why)


def standardised_frame(
    cells: Cells, weights: Any, per: float, alpha: float, by: Any, small_sample: bool | None
) -> pd.DataFrame:
    """Return each group's rate or risk, directly standardised to the population ``weights``."""
    _require_rates(cells)
    rows = _Rows(cells, by, alpha)
    standard = standard_of(weights, cells, rows.by)
    limits, kind, doubts, _ = own_figures(
        judged(cells), standard.sums, standard.weights, alpha, small_sample
    )
    footnotes = (
        f"Method: direct standardisation, with {kind} limits.",
        variance_of(cells).footnote,
    )
    # The strata that have weight in the standard, but are empty in some group.
    gaps = standard.strata[((standard.counts.totals == 0) & (standard.weights > 0)).any((0, 1))]
    why = f"it has no {cells.outcome.total_noun} in {listing(gaps)}"
    return rows.frame(
        per * limits, rows.counts, footnotes, [*standard.notes, *doubts], why, "Merge strata."
    )


def _in_expected_events(sums: Sums, rates: Array) -> Sums:
    """Turn each entry's person-time into the events that its reference rate would give."""
    powers = {"totals": 1, "events_by_total": 1, "totals_squared": 2}
    scaled = {
        prefix + name: sums.values[prefix + name] * rates**power
        for name, power in powers.items()
        for prefix in ("", WEIGHTED, SQUARED)
        if prefix + name in sums.values
    }
    return replace(sums, values=sums.values | scaled)


def smr_frame(
    cells: Cells, reference_rates: Any, alpha: float, by: Any, small_sample: bool | None
) -> pd.DataFrame:
    """Return each group's observed over expected events: indirect standardisation."""
    rows = _Rows(cells, by, alpha)
    sums = rows.sums
    if isinstance(cells.outcome, Expected):
        if reference_rates is not None:
            raise InputError(
                "This model has its expected events already. Call smr() without rates."
            )
    elif reference_rates is None:
        raise InputError("Give smr() the reference rates, or build the model with expected=.")
    else:
        sums = _in_expected_events(sums, reference_rates_of(cells, reference_rates, rows.by))
        if (name := cells.reading.outcome) not in cells.reading.literal:
            observed, expected = rows.events.sum(), sums.values["totals"].sum()
            refuse_hundredfold(name, observed, expected, f"{literal(name)} in the formula")
    limits, kind, doubts, pvalue = own_figures(judged(cells), sums, None, alpha, small_sample)
    assert pvalue is not None
    more = {
        "observed": rows.events,
        "expected": rows.total(sums.values["totals"]),
        "pvalue": pvalue,
    }
    test = "exact" if kind.startswith("exact") else "matching"
    footnotes = (
        f"The limits are {kind} limits, and P is from the {test} test of a ratio of 1.",
        variance_of(cells).footnote,
    )
    return rows.frame(limits, more, footnotes, doubts, "no events are expected")
