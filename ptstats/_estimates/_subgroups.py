"""The numbers and notes of a subgroup analysis.

``overall`` is the fit to all the rows. ``fits`` has a fit for each subgroup variable, whose
estimates are shaped (subgroups, comparisons).
"""

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._errors import InputError, counted, show
from ptstats._estimates._divided_strata import Parts, added_up_subject
from ptstats._estimates._overview import forest_of
from ptstats._estimates._result_frames import comparison_index
from ptstats._inference._analysis import Review, Subgroups, Variable
from ptstats._inference._fit import Fit
from ptstats._inference._overdispersion import OVERDISPERSION
from ptstats._inference._placed_notes import note_column
from ptstats._inference._stacking import stacked
from ptstats._inference._weighted_counts import weighted_columns
from ptstats._inference.hypotheses._interaction import (
    interaction_test,
    subgroup_levels,
    tested_fit,
)
from ptstats._methods.core._arrays import Array
from ptstats._notes import Note, distinct, doubts_among

_MOST_NAMED = 5


def _rows_without_a_subgroup(fit: Fit) -> int:
    assert fit.cells.endpoints is not None
    return fit.cells.endpoints.unnamed


def subgroup_notes(overall: Fit, fits: dict[str, Fit]) -> tuple[Note, ...]:
    """Return the overall fit's notes, and one for each kind of doubt about subgroups."""
    notes = [x.about("Overall") if x.footnote else x for x in overall.all_notes]
    # Each doubt's fact and remedy, and the subgroups of any variable that it is true of.
    doubted: dict[tuple[str, str, bool], list[str]] = {}
    for name, fit in fits.items():
        notes += fit.cells.reading.notes
        if missing := _rows_without_a_subgroup(fit):
            text = f"{show(name)} is missing in {counted(missing, 'row')}"
            notes.append(Note(f"{text}, which count everywhere but in its own subgroups."))
        for note in fit.checked:
            # If all the rows are overdispersed, the overall fit has said so.
            is_said = note.topic == OVERDISPERSION and overall.cells.is_overdispersed
            if (note.doubt or note.footnote) and not is_said:
                levels = subgroup_levels(fit)[note.where.any(-1)]
                named = doubted.setdefault((note.fact, note.remedy, note.doubt), [])
                named += [say.subgroup(name, level) for level in levels]
    for (fact, remedy, is_doubt), named in doubted.items():
        # A footnote must name all its rows, since it says how their numbers were got.
        listed = say.listed(named, len(named), _MOST_NAMED if is_doubt else len(named))
        if named:
            fact = "For " + listed + ": " + fact
            notes.append(Note(fact, remedy, doubt=is_doubt, footnote=not is_doubt))
    return distinct(notes)


def subgroup_frame(fits: dict[str, Fit], alpha: float) -> pd.DataFrame:
    """Return a row for each variable, level and comparison: counts, estimates and a note."""
    blocks: list[dict[str, Array]] = []
    phrases: list[str] = []
    for fit in fits.values():
        columns = fit.comparison.paired_counts() | fit.columns(alpha)
        shape = columns["estimate"].shape
        notes, worded = note_column(fit.placed_notes(), np.zeros(shape))
        columns["note"] = notes.reshape(shape)
        blocks.append(columns | weighted_columns(fit.comparison) | fit.df_column)
        phrases += worded
    variables = [name for name, fit in fits.items() for _ in subgroup_levels(fit)]
    levels = [level for fit in fits.values() for level in subgroup_levels(fit)]
    # As objects, so that one variable's 1 and another's "F" each keep their type.
    index = pd.MultiIndex.from_arrays(
        [variables, pd.Index(levels, object, tupleize_cols=False)], names=["variable", "level"]
    )
    joined = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    frame = stacked(joined, index, comparison_index(fit))
    say.store_phrases(frame.attrs, phrases)
    return frame


def subgroups_of(
    overall: Fit, fits: dict[str, Fit], alpha: float, notes: tuple[Note, ...]
) -> Subgroups:
    """Return all that a table of subgroups shows. ``notes`` are those of the results."""
    variables = []
    for name, fit in fits.items():
        tests = [interaction_test(fit, "wald", level) for level in fit.groups.parameter_names]
        notes += tuple(note for test in tests for note in doubts_among(test.notes))
        missing = _rows_without_a_subgroup(fit)
        variables.append(
            Variable(name, subgroup_levels(fit), fit.estimates(alpha), tests, missing)
        )
    if not overall.cells.outcome.has_events:
        tested = "own estimates"
    elif overall.groups.is_slope:
        tested = "slopes"
    else:
        tested = f"{tested_fit(overall).method.label} estimates"
    frame = subgroup_frame(fits, alpha)
    return Subgroups(overall.estimates(alpha), variables, tested, frame, distinct(notes))


def reviews_of(
    overall: Fit, fits: dict[str, Fit], subgroups: Subgroups, positions: list[int]
) -> list[Review]:
    """Return the strata within the subgroups of each variable, for some comparisons.

    The fits' strata must have kept their labels.
    """
    alpha, count = subgroups.overall.alpha, len(overall.cells.strata)
    if count < 2:
        raise InputError("strata=True draws studies. Name them in the formula's strata().")
    # These figures never add up a study's rows, so that doubt is not true of them.
    added_up = {added_up_subject(name) for name in fits}
    notes = tuple(note for note in subgroups.notes if note.subjects.isdisjoint(added_up))
    reviews = []
    for variable, fit in zip(subgroups.variables, fits.values(), strict=True):
        forests = [
            forest_of(fit.at(place, overall), alpha, positions, count)
            for place in range(len(variable.levels))
        ]
        # "Overall" pools the rows that are drawn. They are not the overall fit's strata if a
        # study lies in several subgroups, or in none.
        parts = Parts(fit)
        if parts.are_whole_strata and not variable.unnamed:
            pooled, places = overall, parts.stratum
        else:
            pooled, places = parts.pooled(overall), np.arange(len(parts.stratum))
        drawn = forest_of(pooled, alpha, positions, most=0)  # only its pooled row is drawn
        shares = np.zeros((len(forests), len(overall.groups.levels), count))
        shares[parts.subgroup, :, parts.stratum] = drawn.strata.weights[:, places].T
        reviews.append(Review(variable, forests, drawn, shares, subgroups.tested, notes))
    return reviews
