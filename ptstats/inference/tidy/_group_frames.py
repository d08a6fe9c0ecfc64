"""Each group's own figure, as a frame: crude, standardised, or against reference rates."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._errors import InputError, listing
from ptstats._notes import Note, doubt
from ptstats.data.cells._cells import Cells
from ptstats.data.cells._outcomes import Expected
from ptstats.data.standards._weights import expected_events, split_by, standard_of
from ptstats.data.values._doubts import scale_doubts
from ptstats.inference._stacking import stacked
from ptstats.inference._variance import variance_of
from ptstats.inference.tidy._result_frames import described, noted
from ptstats.methods.core._arrays import Array
from ptstats.methods.core._association import LEAST_EVENTS
from ptstats.methods.core._rates import Limited, crude_limits, poisson_pvalue, poisson_rate
from ptstats.methods.core._sums import Sums
from ptstats.methods.pooled._standardised import standardised


class _Rows:
    """The rows of a frame: each group, within each level of ``by``."""

    def __init__(self, cells: Cells, by: Any, alpha: float, footnote: str) -> None:
        self._alpha, self._footnote = alpha, footnote
        self.cells, self.by = cells, cells.stratifiers_named("by", by)
        places, self._levels = split_by(cells, self.by)
        self._axes = cells.sums.with_axis("level", places, len(self._levels)).axes
        self.events = self.total(cells.sums.values["events"])
        self.totals = self.total(cells.sums.values["totals"])
        self.counts = {"events": self.events, cells.outcome.total_column: self.totals}

    def total(self, by_entry: Array) -> Array:
        return Sums(self._axes, {"totals": by_entry}).dense("level", "group")["totals"]

    def frame(
        self,
        figures: Limited,
        per: float,
        more: dict[str, Array],
        why: str,
        notes: Iterable[Note],
        remedy: str = "",
    ) -> pd.DataFrame:
        """Make the frame. ``why`` explains an undefined estimate."""
        scaled = dict(zip(("estimate", "lower", "upper"), per * np.array(figures), strict=True))
        frame = stacked(scaled | more, self._levels, self.cells.group_index)
        if not self.by:
            frame.index = self.cells.group_index
        reading = self.cells.reading
        # A frame shows no notes, so it would otherwise hide the rows that were dropped.
        said = [
            doubt(note.fact, note.remedy) if note == reading.dropped else note
            for note in reading.notes
        ]
        said += [*notes, *variance_of(self.cells).ignored_by("The figures of this frame")]
        if (undefined := frame.index[frame["estimate"].isna()]).size:
            said.append(
                doubt(
                    "The estimate for " + say.values(undefined) + f" is undefined: {why}.",
                    remedy,
                )
            )
        return noted(
            described(frame, replace(reading, dropped=None), self._alpha, self._footnote), said
        )


def _require_rates(cells: Cells) -> None:
    if isinstance(cells.outcome, Expected):
        raise InputError(
            "This model has expected events in place of person-time. Use smr(), or build "
            "it with exposure=."
        )


def crude_frame(cells: Cells, per: float, alpha: float, by: Any) -> pd.DataFrame:
    _require_rates(cells)
    kind = "Poisson" if cells.outcome.person_time else "binomial"
    rows = _Rows(cells, by, alpha, f"The limits are exact {kind} limits.")
    figures = crude_limits(
        rows.events, rows.totals, alpha, person_time=cells.outcome.person_time
    )
    return rows.frame(figures, per, rows.counts, f"it has no {cells.outcome.total_noun}", [])


def standardised_frame(
    cells: Cells, weights: Any, per: float, alpha: float, by: Any
) -> pd.DataFrame:
    _require_rates(cells)
    kind = "Fay and Feuer's gamma" if cells.outcome.person_time else "Wald"
    rows = _Rows(cells, by, alpha, f"Method: direct standardisation, with {kind} limits.")
    standard = standard_of(weights, cells, rows.by)
    counts, notes = standard.counts, standard.notes
    gaps = standard.strata[((counts.totals == 0) & (standard.weights > 0)).any((0, 1))]
    why = f"it has no {cells.outcome.total_noun} in {listing(gaps)}"
    if (
        not counts.person_time
        and (np.minimum(rows.events, rows.totals - rows.events) < LEAST_EVENTS).any()
    ):
        text = (
            f"A group has under {LEAST_EVENTS} events or non-events, so its Wald limits "
            "are doubtful."
        )
        notes = [*notes, doubt(text, "risks() gives exact limits, without standardising.")]
    return rows.frame(
        standardised(counts, standard.weights, alpha),
        per,
        rows.counts,
        why,
        notes,
        "Merge strata.",
    )


def smr_frame(cells: Cells, reference_rates: Any, alpha: float, by: Any) -> pd.DataFrame:
    footnote = (
        "The limits are exact Poisson limits, and P is from the exact test of a ratio of 1."
    )
    rows = _Rows(cells, by, alpha, footnote)
    observed, expected, notes = rows.events, rows.totals, list[Note]()
    if isinstance(cells.outcome, Expected):
        if reference_rates is not None:
            raise InputError(
                "This model has its expected events already. Call smr() without rates."
            )
    elif reference_rates is None:
        raise InputError("Give smr() the reference rates, or build the model with expected=.")
    else:
        by_entry, notes = expected_events(cells, reference_rates, rows.by)
        expected = rows.total(by_entry)
        notes += scale_doubts(observed.sum(), expected.sum())
    more = {
        "observed": observed,
        "expected": expected,
        "pvalue": poisson_pvalue(observed, expected),
    }
    return rows.frame(
        poisson_rate(observed, expected, alpha), 1, more, "no events are expected", notes
    )
