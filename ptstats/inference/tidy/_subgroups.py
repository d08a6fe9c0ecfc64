"""The numbers and notes of a subgroup analysis."""

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._errors import InputError, counted, show
from ptstats._notes import Note, distinct, doubt, doubts_among
from ptstats.inference._estimates import Review, Subgroups, Variable
from ptstats.inference._fit import Fit
from ptstats.inference._placed_notes import note_column
from ptstats.inference._stacking import stacked
from ptstats.inference.hypotheses._interaction import interaction_test, tested_fit
from ptstats.inference.tidy._overview import forest_of
from ptstats.inference.tidy._result_frames import comparison_index
from ptstats.methods.core._arrays import Array


def _levels(fit: Fit) -> pd.Index:
    assert fit.cells.endpoints is not None
    return fit.cells.endpoints.labels


def subgroup_notes(overall: Fit, fits: dict[str, Fit]) -> tuple[Note, ...]:
    """Give the overall fit's notes, and one for each kind of doubt about subgroups."""
    notes = list(overall.all_notes)
    doubted: dict[tuple[str, str], list[str]] = {}
    for name, fit in fits.items():
        assert fit.cells.endpoints is not None
        notes += fit.cells.reading.notes
        if unnamed := fit.cells.endpoints.unnamed:
            text = f"{show(name)} is missing in {counted(unnamed, 'row')}"
            notes.append(Note(f"{text}, which count everywhere but in its own subgroups."))
        for note in fit.checked:
            if note.doubt:
                levels = _levels(fit)[note.where.any(-1)]
                where = doubted.setdefault((note.fact, note.remedy), [])
                where += [say.subgroup(name, level) for level in levels]
    notes += [
        doubt("For " + say.listed(where, len(where), 5) + ": " + fact, remedy)
        for (fact, remedy), where in doubted.items()
        if where
    ]
    return distinct(notes)


def subgroup_frame(fits: dict[str, Fit], alpha: float) -> pd.DataFrame:
    parts: list[dict[str, Array]] = []
    phrases: list[str] = []
    for fit in fits.values():
        columns = fit.comparison.paired_counts()
        columns |= fit.columns(alpha)
        shape = columns["estimate"].shape
        notes, worded = note_column(fit.placed_notes(), np.zeros(shape))
        parts.append(columns | {"note": notes.reshape(shape)})
        phrases += worded
    variables = [name for name, fit in fits.items() for _ in _levels(fit)]
    levels = pd.Index(
        [x for fit in fits.values() for x in _levels(fit)], object, tupleize_cols=False
    )
    index = pd.MultiIndex.from_arrays([variables, levels], names=["variable", "level"])
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    frame = stacked(joined, index, comparison_index(fit))
    say.store_phrases(frame.attrs, phrases)
    return frame


def subgroups_of(overall: Fit, fits: dict[str, Fit], alpha: float) -> Subgroups:
    variables, notes = [], list(subgroup_notes(overall, fits))
    for name, fit in fits.items():
        assert fit.cells.endpoints is not None
        tests = [interaction_test(fit, "wald", each) for each in fit.groups.parameter_names]
        notes += [note for test in tests for note in doubts_among(test.notes)]
        unnamed = fit.cells.endpoints.unnamed
        variables.append(Variable(name, _levels(fit), fit.estimates(alpha), tests, unnamed))
    tested = (
        "slopes" if overall.groups.is_slope else f"{tested_fit(overall).method.label} estimates"
    )
    tested = tested if overall.cells.outcome.has_events else "own estimates"
    frame = subgroup_frame(fits, alpha)
    return Subgroups(overall.estimates(alpha), variables, tested, frame, distinct(notes))


def review_of(
    overall: Fit, fits: dict[str, Fit], found: Subgroups, positions: list[int]
) -> Review:
    """The fits' strata must have kept their labels."""
    alpha, count = found.overall.alpha, len(overall.cells.strata)
    if count < 2:
        raise InputError("strata=True draws studies. Name them in the formula's strata().")
    parts = {
        name: [
            forest_of(fit.at(place, overall), alpha, positions, count)
            for place in range(len(_levels(fit)))
        ]
        for name, fit in fits.items()
    }
    return Review(found, forest_of(overall, alpha, positions, count), parts)
