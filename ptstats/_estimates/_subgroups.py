"""The numbers and notes of a subgroup analysis.

``overall`` is the fit to all the rows. ``fits`` has a fit for each subgroup variable, whose
estimates are shaped (subgroups, comparisons).
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._data.values._labels import reading_order
from ptstats._errors import counted, show
from ptstats._estimates._curves import joint_test_name, rounded_points
from ptstats._estimates._effects import averaged, effect_rows, model_of
from ptstats._estimates._result_frames import comparison_index
from ptstats._estimates._rows import Estimates, Row, row_of_test
from ptstats._inference._comparisons import weighted_columns
from ptstats._inference._fit import Fit
from ptstats._inference._overdispersion import OVERDISPERSION
from ptstats._inference._placed_notes import note_column
from ptstats._inference._stacking import stacked
from ptstats._inference._test_results import HypothesisTest
from ptstats._inference._varying import VaryingComparison
from ptstats._inference.hypotheses import _terms
from ptstats._inference.hypotheses._effect import Margin
from ptstats._inference.hypotheses._interaction import (
    interaction_test,
    subgroup_levels,
    tested_fit,
)
from ptstats._inference.hypotheses._terms import or_undefined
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


def subgroup_frame(
    fits: dict[str, Fit], alpha: float, margin: Margin | None = None
) -> pd.DataFrame:
    """Return a row for each variable, level and comparison: counts, estimates and a note."""
    blocks: list[dict[str, Array]] = []
    phrases: list[str] = []
    for fit in fits.values():
        columns = fit.comparison.paired_counts() | fit.columns(alpha)
        shape = columns["estimate"].shape
        notes, worded = note_column(fit.placed_notes(), np.zeros(shape))
        columns["note"] = notes.reshape(shape)
        blocks.append(columns | weighted_columns(fit.comparison) | fit.df_column)
        blocks[-1] |= {"pvalue_margin": margin.pvalues(fit)} if margin else {}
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


def _with_gaps(rows: Sequence[Row]) -> list[Row]:
    """Say why a comparison has no estimate, where one of its two groups is empty."""
    references = {(row.by, row.by_level): row for row in rows if row.is_reference}
    explained = []
    for row in rows:
        reference = references.get((row.by, row.by_level), row)
        if row.total == 0:
            row = row._replace(gap="no data" if reference.total == 0 else "reference only")
        elif reference.total == 0:
            row = row._replace(gap="no reference")
        explained.append(row)
    return explained


def _variable_rows(
    fit: Fit,
    alpha: float,
    points: Sequence[dict[str, Any]],
    tests: Sequence[HypothesisTest],
    tested: str,
    margin: Margin | None,
) -> list[Row]:
    """Give one variable's tests of interaction, and then the effect at each point."""
    rows = [
        row_of_test(test, "interaction", by=points[0]["by"], level=level, method=tested)
        for test, level in zip(tests, fit.analysis.groups.levels, strict=True)
    ]
    effects, size = effect_rows(fit, alpha, points, margin), len(fit.analysis.groups.row_levels)
    for place in reading_order([point.get("by_level") for point in points]):
        rows += effects[place * size : (place + 1) * size]
    return rows


def between_subgroups(overall: Fit) -> str:
    """Name the test of interaction, which allows for any t limits that the fit has."""
    if not overall.cells.outcome.has_events:
        tested = "own estimates"
    elif overall.groups.is_slope:
        tested = "slopes"
    else:
        tested = f"{tested_fit(overall).method.label} estimates"
    test = "Welch's F test" if model_of(overall).uses_t else "the Wald test"
    return f"{test} of the subgroups' {tested}"


def missing_footnote(fit: Fit) -> str:
    """Count the rows that lie in no subgroup of a variable; blank if there are none."""
    name, rows = subgroup_levels(fit).name, _rows_without_a_subgroup(fit)
    return (
        "The value of " + say.column(name) + " is missing in " + say.rows(rows) + "."
        if rows
        else ""
    )


def subgroup_estimates(
    overall: Fit,
    fits: dict[str, Fit],
    alpha: float,
    notes: Sequence[Note],
    margin: Margin | None,
) -> Estimates:
    """Gather the overall effect and each subgroup's. ``notes`` are those of the results."""
    rows, notes = (
        effect_rows(overall, alpha, margin=margin, name="Overall", is_total=True),
        list(notes),
    )
    tested = f"{between_subgroups(overall)}, unadjusted for multiple testing"
    for name, fit in fits.items():
        tests = [interaction_test(fit, "wald", level) for level in fit.groups.parameter_names]
        notes += [note for test in tests for note in doubts_among(test.notes)]
        points = [{"by": name, "by_level": level} for level in subgroup_levels(fit).tolist()]
        rows += _variable_rows(fit, alpha, points, tests, tested, margin)
    return Estimates(
        _with_gaps(rows),
        alpha,
        model_of(overall),
        distinct(notes),
        footnotes=list(map(missing_footnote, fits.values())),
        data=subgroup_frame(fits, alpha, margin),
    )


def has_product(fit: Fit) -> bool:
    """Tell whether the comparisons are made at each level of a modifier."""
    return isinstance(fit.comparison, VaryingComparison) and fit.cells.curve is None


def modifier_points(fit: Fit) -> list[dict[str, Any]]:
    """Label the levels of a product's modifier, or the values of one that is a number."""
    comparison = fit.comparison
    assert isinstance(comparison, VaryingComparison)
    name, variable = comparison.variable_name, comparison.variable
    if variable is None:
        return [{"by": name, "by_level": level} for level in comparison.at]
    return [{"by": name, "at": value} for value in rounded_points(comparison.at, variable)]


def product_footnote(fit: Fit, modifier: str) -> str:
    factors = say.column(fit.groups.name) + " and " + say.column(modifier)
    return "Estimates are from one model, with the product of " + factors + "."


def product_estimates(fit: Fit, alpha: float, margin: Margin | None) -> Estimates:
    """Gather the effect at each point, under that of the same model without the product."""
    overall, points = (
        fit.refit(lambda cells: replace(cells, products=None)),
        modifier_points(fit),
    )
    name, comparisons = points[0]["by"], overall.groups.parameter_names
    tests = [
        or_undefined(partial(_terms.interaction_test, fit, "wald", position))
        for position in range(len(comparisons))
    ]
    notes = [*fit.all_notes, *(note for test in tests for note in test.notes)]
    notes += [note.about("Overall") for note in doubts_among(overall.all_notes)]
    tested = f"{joint_test_name(fit)} of the product"
    modifier = fit.cells.products and fit.cells.products.modifier
    if modifier and modifier.levels is not None and len(points) < len(modifier.levels):
        tested += ". Like the overall row, it includes the levels that are not shown"
    rows = effect_rows(overall, alpha, margin=margin, name="Overall", is_total=True)
    rows += _variable_rows(fit, alpha, points, tests, tested, margin)

    columns = fit.columns(alpha)
    if "at" not in points[0]:
        columns = averaged([x.comparison.paired_counts() for x in fit.single_fits]) | columns
    columns["pvalue_interaction"] = np.tile([test.pvalue for test in tests], len(points))
    columns |= {"pvalue_margin": margin.pvalues(fit)} if margin else {}
    levels = [point.get("by_level", point.get("at")) for point in points]
    index = pd.MultiIndex.from_arrays(
        [[name] * len(points), pd.Index(levels, object, tupleize_cols=False)],
        names=["variable", "level"],
    )
    return Estimates(
        _with_gaps(rows),
        alpha,
        model_of(overall),
        distinct(notes),
        variables=[name],
        footnotes=[
            product_footnote(fit, name),
            "The overall estimate is from the same model without the product.",
        ],
        data=stacked(columns, index, pd.Index(comparisons, name="comparison")),
    )
