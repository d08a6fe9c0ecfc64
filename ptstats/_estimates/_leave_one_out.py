"""The pooled effect without each stratum in turn.

Both ways of getting it give the columns of ``summary_frame``, and notes whose masks are all
shaped (comparisons, the stratum left out).
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._errors import InputError
from ptstats._estimates._result_frames import (
    comparison_index,
    described,
    method_footnote,
    noted,
)
from ptstats._inference._analysis import COLUMNS
from ptstats._inference._checks import small_sample_note, zero_width
from ptstats._inference._fit import Fit
from ptstats._inference._placed_notes import PlacedNote
from ptstats._inference._stacking import stacked
from ptstats._limits import REFITS
from ptstats._methods.core._arrays import Array, without_each
from ptstats._methods.core._association import is_small_sample
from ptstats._methods.core._estimate import Estimate
from ptstats._methods.pooled._few_events import has_few_events
from ptstats._notes import Note, doubts_among
from ptstats._progress import Advance, progress_bar


class _OnePass(Fit):
    """A fit whose numbers have a last axis of the stratum left out."""

    def _run(self, **options: Any) -> Estimate:
        # The method is made of sums over strata. `without_each` takes each stratum from the
        # sum.
        return super()._run(**options, total=without_each)


def _in_one_pass(fit: Fit, alpha: float) -> tuple[dict[str, Array], list[PlacedNote]]:
    """Leave out every stratum at once, and run the two checks that can follow that shape."""
    each = _OnePass(fit.cells, replace(fit.choice, is_named=True))
    if not fit.choice.is_named:  # and every fit has ample events, so there is nothing to doubt
        return each.columns(alpha), []
    small = is_small_sample(fit.cells.counts.pairs, without_each)
    small &= ~np.isnan(each.estimate().point)
    return each.columns(alpha), [
        *zero_width(each.check_context),
        PlacedNote(
            np.isnan(each.estimate().point), "The other strata give no estimate.", doubt=True
        ),
        small_sample_note(fit.check_context, small),
    ]


def _takes_one_pass(fit: Fit) -> bool:
    """Tell whether the fit is made of sums over strata, which score limits are not."""
    if not fit.method.takes_total or fit.choice.is_named:
        return fit.method.takes_total
    pairs, is_ratio = fit.cells.counts.pairs, fit.measure.is_ratio
    return not has_few_events(pairs, is_ratio=is_ratio, total=without_each).any()


def _by_refitting(
    fit: Fit, alpha: float, advance: Advance
) -> tuple[dict[str, Array], list[PlacedNote]]:
    """Fit again without each stratum, calling ``advance`` after each for the progress bar."""
    count = len(fit.cells.strata)
    REFITS.check(count)
    shape = len(fit.groups.levels), count
    columns, placed = (
        {name: np.empty(shape) for name in [*COLUMNS, *fit.df_column]},
        dict[str, PlacedNote](),
    )
    for stratum in range(count):
        other = fit.among(np.arange(count) != stratum)
        for name, values in (other.columns(alpha) | other.df_column).items():
            columns[name][:, stratum] = values
        for note in other.checked:
            # Gather each doubt once, with a mask of the fits that had it.
            nowhere = replace(note, where=np.zeros(shape, bool))
            placed.setdefault(note.fact, nowhere).where[:, stratum] |= note.where
        advance(1)
    return columns, list(placed.values())


def leave_one_out(fit: Fit, alpha: float, *, progress: bool) -> pd.DataFrame:
    strata = fit.cells.strata
    if len(strata) < 2:
        raise InputError(
            "leave_one_out needs two strata or more. Name the studies in strata()."
        )
    with progress_bar(len(strata), "strata", wanted=progress) as advance:
        if _takes_one_pass(fit):
            columns, placed = _in_one_pass(fit, alpha)
            advance(len(strata))
        else:
            columns, placed = _by_refitting(fit, alpha, advance)
    placed.append(PlacedNote(np.isinf(columns["estimate"]), "The estimate is infinite."))
    notes = doubts_among(fit.all_notes)
    # A doubt that the whole fit has is not the fault of leaving any stratum out.
    of_the_whole = {note.fact for note in fit.checked if note.doubt and note.where.all()}
    for note in placed:
        if note.where.any() and note.fact not in of_the_whole:
            fact = "Without " + say.values(strata[note.where.any(0)], 5) + ": " + note.fact
            notes.append(Note(fact, note.remedy, doubt=note.doubt, footnote=note.footnote))
    frame = stacked(columns, comparison_index(fit), strata)
    footnotes = "Each row leaves out the stratum named.", method_footnote(fit)
    return noted(described(frame, fit.cells.reading, alpha, *footnotes), notes)
