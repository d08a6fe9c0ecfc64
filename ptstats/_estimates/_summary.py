"""The rows of a summary: the counts, the estimates, the strata and the tests."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ptstats._errors import InputError, listing
from ptstats._estimates._effects import (
    by_group,
    category_rows,
    counts_of,
    model_of,
    own_rows,
    standardised_of,
)
from ptstats._estimates._result_frames import (
    OtherFits,
    covariate_frame,
    has_strata,
    strata_columns,
)
from ptstats._estimates._rows import Estimates, Model, Row, row_of_test, rows_from
from ptstats._estimates._strata import (
    StrataRows,
    has_homogeneity_test,
    heaviest,
    is_matched,
    variation_rows,
)
from ptstats._formatting import capital, fixed, label
from ptstats._inference._analysis import DEFAULT_ALPHA
from ptstats._inference._checks import small_total
from ptstats._inference._comparisons import comparison_of
from ptstats._inference._fit import Fit
from ptstats._inference._placed_notes import PlacedNote
from ptstats._inference._pooled_fit import PooledFit
from ptstats._inference._test_results import HypothesisTest
from ptstats._inference.hypotheses._borrowed import prefers_wald, stricter_than_the_fit
from ptstats._inference.hypotheses._categories import (
    correlation,
    general_association,
    mean_scores,
)
from ptstats._inference.hypotheses._contrasts import F_DISTRIBUTION
from ptstats._inference.hypotheses._effect import independence_test
from ptstats._inference.hypotheses._homogeneity import homogeneity_test
from ptstats._inference.hypotheses._terms import interaction_test, linearity_test, or_undefined
from ptstats._inference.hypotheses._trend import trend_test
from ptstats._limits import CONTRASTS, GROUPS
from ptstats._notes import Note, distinct, doubts_among

_MOST_GROUPS, _MOST_CATEGORIES, _MOST_STRATA = 10, 20, 20


def _disagreement(fit: Fit, which: str) -> Note:
    """Note that the strata differ. ``which`` names the comparison, if there are several."""
    names = [f'"{name}"' for name in ("random_effects", "mixed") if name in fit.methods]
    return Note(
        f"The strata disagree{which} (homogeneity p < {DEFAULT_ALPHA}). The pooled estimate is "
        "an average over these strata, and its limits ignore their differences.",
        f"To generalise, see method={' or '.join(names)}." if names else "",
    )


def _product_notes(fit: Fit) -> list[Note]:
    """Say what the covariates' rows mean, if the exposure multiplies some of them."""
    if fit.cells.products is None:
        return []
    where = "at an exposure of 0" if fit.groups.is_slope else "in the reference group"
    products = listing(fit.cells.products.names, written=str)
    return [
        Note(
            f"The model has {products}. Among the covariates, a modifier's ratio is that "
            f"{where}."
        )
    ]


class _Tests:
    """The tests of a summary under their headings, and the notes that they add."""

    def __init__(self, fit: Fit) -> None:
        self._fit, groups = fit, fit.groups
        self.rows: list[tuple[str, HypothesisTest]] = []
        self.notes: list[Note] = []
        several = len(groups.levels) > 1
        if fit.choice.points is not None:
            self._add_for_an_effect_that_varies()
            return
        if groups.is_slope:
            trend = trend_test(fit, None, None if prefers_wald(fit) else "score")
            self.rows.append(("", trend))
        elif several and len(groups.levels) < GROUPS.most:
            self._add_independence(", all groups", None)
        for name, comparison in zip(groups.parameter_names, groups.comparisons, strict=True):
            which = f", {comparison}" if several else ""
            if not groups.is_slope:
                self._add_independence(which, name)
            if has_homogeneity_test(fit):
                self._add_homogeneity(which, name)
        if not (groups.is_slope or fit.is_regression):
            # Each row names its test, so here a difference from the fit is only a note.
            self.notes += stricter_than_the_fit(fit, 1.0, None)
            small = small_total(fit.check_context, where=True)
            fact = "The counts are small, so the test of independence is only approximate."
            self.notes += fit.worded(PlacedNote(note.where, fact) for note in small)

    def _add_for_an_effect_that_varies(self) -> None:
        self._add_independence(", all terms", None)
        run = linearity_test if self._fit.cells.curve else interaction_test
        test = or_undefined(partial(run, self._fit, "wald"))
        if test.name:
            name, _, subject = test.name.partition(" of ")
            self.rows.append((f"{subject.capitalize()}: ", replace(test, name=name)))
        self.notes += [x for x in test.notes if F_DISTRIBUTION not in x.subjects]
        self._note_its_f("Linearity" if self._fit.cells.curve else "Interaction", test)

    def _note_its_f(self, heading: str, test: HypothesisTest) -> None:
        """Name any F distribution with its test, since each of a summary's has its own."""
        facts = (note.fact for note in test.notes if F_DISTRIBUTION in note.subjects)
        self.notes += [Note(f"{heading}: {fact}") for fact in facts]

    def _add_independence(self, which: str, name: str | None) -> None:
        try:
            test = independence_test(self._fit, None, name)
        except InputError as refusal:  # as for a joint test with too few clusters
            self.notes.append(Note(str(refusal)))
            return
        self.rows.append((f"Independence{which}: ", test))
        self._note_its_f(f"Independence{which}", test)

    def _add_homogeneity(self, which: str, name: str) -> None:
        fit = self._fit
        test = homogeneity_test(fit, None, name)
        self.rows.append((f"Homogeneity{which}: ", test))
        doubts = doubts_among(test.notes)
        self.notes += test.notes if np.isnan(test.pvalue) else doubts
        # A doubtful test gives no verdict, and random effects already allow for it.
        if not doubts and test.pvalue < DEFAULT_ALPHA and fit.estimate().prediction is None:
            self.notes.append(_disagreement(fit, which))


def _category_tests(fit: Fit) -> tuple[list[tuple[str, HypothesisTest]], list[Note]]:
    """Give the tests of an outcome with categories, from the most specific, and their notes."""
    cells, tests = fit.cells, []
    assert cells.categories is not None
    groups, categories = cells.sums.shape("group", "category")
    is_plain = fit.comparison.offers("plain counts")
    if cells.categories.ordered and not (fit.groups.unordered or cells.curve or cells.products):
        tests.append(correlation(fit, None, None, None))
    if cells.categories.ordered and groups <= GROUPS.most and is_plain:
        tests.append(mean_scores(fit, None, None))
    notes = []
    if groups * categories <= CONTRASTS.most or not is_plain:
        tests.append(or_undefined(partial(general_association, fit, None)))
    else:
        notes.append(Note("There are too many categories for the test of general association."))
    notes[:0] = [note for test in tests for note in test.notes]
    return [("", test) for test in tests if test.name], notes


def _test_rows(fit: Fit) -> tuple[list[Row], list[Note]]:
    """Give the summary's tests, in which every statistic is a chi-squared, and their notes."""
    if fit.cells.categories and fit.choice.points is None:
        tests, notes = _category_tests(fit)
    else:
        found = _Tests(fit)
        tests, notes = found.rows, found.notes
    rows = []
    for heading, test in tests:
        name = test.name.replace(" test", "").replace("Cochran-Mantel-Haenszel", "CMH")
        row = row_of_test(test, name=heading + name)
        if test.df is None or test._symbol == "t":
            row = row._replace(statistic=test.statistic**2, df=1.0)
        rows.append(row)
    return rows, notes


def _facts(fit: Fit) -> dict[str, str]:
    """List what was analysed."""
    cells, analysis = fit.cells, fit.analysis
    reading, outcome, event = cells.reading, cells.outcome, cells.reading.event
    if (reading.most_in_a_row or 0) > 1:
        event += f", summed (at most {reading.most_in_a_row:,.10g} in a row)"
    if cells.categories and cells.categories.ordered:
        rising = listing(cells.categories.labels, written=label)
        event += f", in which higher categories win: {rising}"
    strata = f"{len(cells.strata):,}, by {' x '.join(map(str, cells.strata.names))}"
    facts = {
        "Compares": fit.groups.description,
        outcome.subject: event,
        outcome.total_heading: reading.time,
        **fit.comparison.variance.facts,
        "Strata": strata if cells.stratifiers else "none",
        "Covariates": ", ".join(analysis.covariates),
        "Dispersion": None if fit.dispersion is None else fixed(float(fit.dispersion)),
        "Rows used": f"{reading.rows:,}",
    }
    return {name: text for name, text in facts.items() if text}


def _count_rows(fit: Fit) -> list[Row]:
    """Count each group, or each value of a slope, if they are few."""
    count = len(fit.groups.labels)
    most = _MOST_CATEGORIES if fit.cells.categories else _MOST_GROUPS
    # Each imputed data set has its own values of a slope.
    if count > most or (fit.groups.is_slope and len(fit.single_fits) > 1):
        return []
    each = [comparison_of(single.cells.as_groups()) for single in fit.single_fits]
    if fit.cells.categories:
        return category_rows(each, _MOST_CATEGORIES)
    return by_group(each[0].groups, counts_of(each), order=range(count), kind="count")


def _comparison_rows(fit: Fit, alpha: float, **shared: Any) -> list[Row]:
    labels = [{"name": name} for name in fit.groups.comparisons]
    return rows_from(labels, fit.columns(alpha) | {"se": fit.se(alpha)}, **shared)


def _method_rows(fit: Fit, alpha: float, others: OtherFits) -> tuple[list[Row], list[Model]]:
    """Give each method's estimate of each comparison, which names the row's section."""
    rows, models = [], list[Model]()
    for method, other in others.fits.items():
        name = capital(other.analysis.method if other else fit.methods[method].label)
        own = [Row(gap="refused")] * len(fit.groups.levels)
        if other:
            own = _comparison_rows(other, alpha, model=len(models))
            models.append(model_of(other))
        rows += [x._replace(name=name, section=fit.groups.title(i)) for i, x in enumerate(own)]
    return rows, models


def _strata_rows(fit: Fit, alpha: float) -> list[Row]:
    """Give the strata of each comparison: all of a few, or the heaviest of many."""
    count, columns, rows = len(fit.cells.strata), strata_columns(fit, alpha), []
    most = count if count <= _MOST_STRATA else _MOST_STRATA // 2
    for position, weights in enumerate(columns["weight"]):
        section = fit.groups.title(position)
        if not fit.comparison.variance.no_strata_limits:
            section += ", with Wald limits"
        if most < count:
            section += f" (the {most} heaviest of {count:,}; strata_frame() has all)"
        strata = StrataRows(fit, alpha, position, columns)
        rows += strata.strata(heaviest(weights, most), section=section)
    return rows


def _one_data_set(fit: Fit, alpha: float) -> tuple[list[Row], list[Note]]:
    """Give what only the fit of one data set has, and the notes on it."""
    rows, notes, cells = list[Row](), list[Note](), fit.cells
    if (standardised := standardised_of(fit, alpha)) is not None:
        order = range(len(fit.groups.labels))
        rows += own_rows(fit.analysis.groups, standardised, "standardised", order=order)
    covariates = covariate_frame(fit, alpha)
    labels = [{"name": name} for name in covariates.index]
    rows += rows_from(labels, {name: covariates[name] for name in covariates}, kind="covariate")
    for position in fit.groups.positions(None) if fit.estimate().prediction else ():
        rows += variation_rows(fit, alpha, position, section=fit.groups.title(position))
    if has_strata(fit) and is_matched(fit):
        notes.append(Note("The strata are small, so only strata_frame() lists them."))
    elif has_strata(fit) and len(cells.strata) > 1 and _has_estimates(fit):
        rows += _strata_rows(fit, alpha)
    tests, of_tests = _test_rows(fit)
    return rows + tests, [*notes, *of_tests, *covariates.attrs["notes"], *_product_notes(fit)]


def _has_estimates(fit: Fit) -> bool:
    """Categories without an order have only a test."""
    return fit.cells.categories is None or fit.cells.categories.ordered


def summary_estimates(fit: Fit, alpha: float, methods: Any = None) -> Estimates:
    """Gather all that a summary shows. ``methods`` are any to show side by side."""
    model, notes = model_of(fit), list(fit.all_notes)
    effects, models = _comparison_rows(fit, alpha) * _has_estimates(fit), [model]
    if methods is not None:
        others = OtherFits(fit, methods)
        (effects, models), notes = _method_rows(fit, alpha, others), notes + others.notes
    is_pooled = isinstance(fit, PooledFit) or not fit.is_regression
    rows = _count_rows(fit) + [row._replace(is_total=is_pooled) for row in effects]
    if isinstance(fit, PooledFit):
        columns = {"df": fit.estimate().df, "weight": fit.estimate().missing_information}
        rows += rows_from([{"name": row.name} for row in effects], columns, kind="imputation")
        notes.insert(0, Note(fit.analysis.footnotes[0]))
    else:
        further, of_further = _one_data_set(fit, alpha)
        rows, notes = rows + further, notes + of_further
    return Estimates(rows, alpha, model, distinct(notes), models, facts=_facts(fit))
