"""The numbers of a summary and of the plots of one fit.

Each function gathers what one view shows into a record of `ptstats._inference._analysis`.
"""

from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from ptstats._errors import InputError, listing
from ptstats._estimates._other_fits import OtherFits
from ptstats._estimates._result_frames import covariate_frame, has_strata, strata_of
from ptstats._inference._analysis import (
    DEFAULT_ALPHA,
    Estimates,
    Forest,
    Homogeneity,
    Overview,
    Strata,
    TrendPoints,
)
from ptstats._inference._checks import small_total
from ptstats._inference._comparisons import comparison_of
from ptstats._inference._fit import Fit
from ptstats._inference._method_table import methods_for
from ptstats._inference._placed_notes import PlacedNote
from ptstats._inference._pooled_fit import PooledFit
from ptstats._inference._test_results import HypothesisTest
from ptstats._inference._weighted_counts import weighted_counts
from ptstats._inference.hypotheses._borrowed import prefers_wald, stricter_than_the_fit
from ptstats._inference.hypotheses._categories import (
    correlation,
    general_association,
    mean_scores,
)
from ptstats._inference.hypotheses._contrasts import F_DISTRIBUTION
from ptstats._inference.hypotheses._effect import independence_test
from ptstats._inference.hypotheses._homogeneity import heterogeneity, homogeneity_test
from ptstats._inference.hypotheses._terms import interaction_test, linearity_test, or_undefined
from ptstats._inference.hypotheses._trend import trend_test
from ptstats._limits import CONTRASTS, GROUPS
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._rates import crude_limits
from ptstats._methods.likelihood._trend import fitted_rates, fitted_risks
from ptstats._notes import Note, distinct, doubts_among

_MOST_GROUPS, _MOST_CATEGORIES = 10, 20


def _is_matched(fit: Fit) -> bool:
    """Tell a conditional fit of small sets, whose own odds ratios are not worth showing."""
    is_conditional = (fit.measure.name, fit.method.name) == ("odds_ratio", "mle")
    return is_conditional and bool(
        fit.comparison.has_mostly_few_events(fit.estimate().used).all()
    )


def _has_homogeneity_test(fit: Fit) -> bool:
    """Tell whether the strata are several, and large and plain enough to compare."""
    is_stratified = len(fit.cells.strata) > 1 and fit.cells.outcome.has_events
    return is_stratified and fit.comparison.offers("plain counts") and not _is_matched(fit)


def _homogeneity(fit: Fit, alpha: float, name: str) -> Homogeneity:
    """Test and measure the homogeneity of the comparison with some parameter name."""
    test, measures = homogeneity_test(fit, None, name), heterogeneity(fit, alpha, name)
    return Homogeneity(test, measures, is_from_q=fit.estimate().tau2_test is None)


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
            if _has_homogeneity_test(fit):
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


def overview_of(fit: Fit, alpha: float, methods: Any) -> Overview:
    """Gather the summary of risks or rates. ``methods`` are any to show side by side."""
    notes, others = list(fit.all_notes), dict[str, Estimates | None]()
    if methods is not None:
        other_fits = OtherFits(fit, methods)
        notes += other_fits.notes
        for name, each in other_fits.fits.items():
            words = each.analysis.method if each else fit.methods[name].label
            others[words] = each.estimates(alpha) if each else None
    lists_strata, tests = len(fit.cells.strata) > 1 and has_strata(fit), _Tests(fit)
    if has_strata(fit) and _is_matched(fit):
        notes.append(Note("The strata are small, so only strata_frame() lists them."))
        lists_strata = False
    dispersion, covariates = fit.dispersion, covariate_frame(fit, alpha)
    lists_groups = len(fit.groups.labels) <= _MOST_GROUPS
    varying = fit.groups.parameter_names if fit.estimate().prediction is not None else []
    return Overview(
        fit.estimates(alpha),
        fit.cells.amounts("group") if lists_groups else None,
        others,
        strata_of(fit, alpha) if lists_strata else None,
        [_homogeneity(fit, alpha, name) for name in varying],
        tests.rows,
        distinct([*notes, *tests.notes, *covariates.attrs["notes"], *_product_notes(fit)]),
        covariates if fit.cells.covariates else None,
        None if dispersion is None else float(dispersion),
        weighted_levels=weighted_counts(comparison_of(fit.cells.as_groups()))
        if lists_groups
        else None,
        is_regression=fit.is_regression,
    )


def category_overview_of(fit: Fit, alpha: float) -> Overview:
    """Gather the summary of an outcome with categories."""
    cells, tests, notes = fit.cells, [], list(fit.all_notes)
    assert cells.categories is not None
    groups, categories = cells.sums.shape("group", "category")
    is_plain = fit.comparison.offers("plain counts")
    # The tests run from the most specific, which needs both orders, to the most general.
    if cells.categories.ordered and not (fit.groups.unordered or cells.curve or cells.products):
        tests.append(("", correlation(fit, None, None, None)))
    if cells.categories.ordered and groups <= GROUPS.most and is_plain:
        tests.append(("", mean_scores(fit, None, None)))
    notes += [note for _, test in tests for note in test.notes]
    if fit.choice.points is not None:
        varying = _Tests(fit)
        tests, notes = varying.rows, notes + varying.notes
    elif groups * categories <= CONTRASTS.most or not is_plain:
        association = or_undefined(partial(general_association, fit, None))
        tests += [("", association)] if association.name else []
        notes += association.notes
    else:
        notes.append(Note("There are too many categories for the test of general association."))
    is_small, covariates = (
        max(groups, categories) <= _MOST_CATEGORIES,
        covariate_frame(fit, alpha),
    )
    return Overview(
        fit.estimates(alpha),
        cells.amounts("group", "category") if is_small else None,
        {},
        strata_of(fit, alpha)
        if cells.categories.ordered and len(cells.strata) > 1 and has_strata(fit)
        else None,
        [],
        tests,
        distinct([*notes, *covariates.attrs["notes"], *_product_notes(fit)]),
        covariates if cells.covariates else None,
        weighted_levels=weighted_counts(comparison_of(cells.as_groups())) if is_small else None,
        is_regression=fit.is_regression,
    )


def pooled_overview_of(fit: PooledFit, alpha: float) -> Overview:
    """Gather the summary of imputations, which has neither strata nor further tests."""
    estimates, pooled = fit.estimates(alpha), fit.estimate()
    assert pooled.df is not None
    is_listed = fit.cells.outcome.has_events and not fit.groups.is_slope
    is_listed &= len(fit.groups.labels) <= _MOST_GROUPS
    return Overview(
        replace(estimates, standardised=None),
        estimates.counts if is_listed else None,
        {},
        None,
        [],
        [],
        (Note(estimates.analysis.footnotes[0]), *estimates.notes),
        imputation=np.array([pooled.df, pooled.missing_information]),
        weighted_levels=estimates.weighted,
    )


def _with_score_limits(
    fit: Fit, strata: Strata, alpha: float, most: int
) -> tuple[Strata, Array]:
    """Give score limits to the strata whose zeros leave them no Wald limits.

    Only the ``most`` heaviest get them. Also return the kind of each stratum's limits, shaped
    (comparisons, strata): "score", "corrected" for 0.5 added, or blank for Wald's own.
    """
    estimate, limits = fit.estimate(), strata.limits.copy()
    kinds = np.full(strata.used.shape, "", object)
    if estimate.corrected is not None:
        kinds[estimate.corrected] = "corrected"
    if not fit.comparison.offers("groups", "plain counts"):
        return strata, kinds
    counts = fit.cells.counts
    # Miettinen and Nurminen's limits exist with a zero, and serve every measure.
    score = methods_for(fit.measure.name)["mn"].functions[fit.measure.name]
    for position, lacks in enumerate(np.isnan(limits[1]) & ~np.isnan(limits[0])):
        # Each needs a search for its roots, so only those that will be seen are worked out.
        drawn = strata.heaviest(position, most)
        if (drawn := drawn[lacks[drawn]]).size:
            alone = (
                counts.comparison(position).each(itemgetter((..., drawn))).stratum_by_stratum()
            )
            ends = np.array(score(alone).limits(alpha))[..., 0]
            limits[1:, position, drawn] = fit.measure.natural(fit.measure.bounded(ends))
            kinds[position, drawn] = "score"
    return replace(strata, limits=limits), kinds


def forest_of(fit: Fit, alpha: float, positions: list[int], most: int) -> Forest:
    """Gather the strata of the comparisons at some positions, of which ``most`` are shown."""
    names = fit.groups.parameter_names
    tested = positions if _has_homogeneity_test(fit) else []
    return Forest(
        fit.estimates(alpha),
        *_with_score_limits(fit, strata_of(fit, alpha), alpha, most),
        {i: [*fit.cells.reading.notes, *fit.notes(i)] for i in positions},
        {i: _homogeneity(fit, alpha, names[i]) for i in tested},
    )


def trend_points_of(fit: Fit, alpha: float, scores: Any) -> TrendPoints:
    """Gather each cell's observed and fitted rate or risk, under the trend on some scores."""
    fit.comparison.require("plot_trend, which draws the strata's own figures,", "own strata")
    counts, test = fit.cells.counts, trend_test(fit, scores, None)
    scored = test.scores.to_numpy()
    observed = crude_limits(counts.events, counts.totals, alpha, person_time=counts.person_time)
    fitted = (
        fitted_rates(counts, scored, test.slope)
        if counts.person_time
        else fitted_risks(counts, scored)
    )
    notes = distinct([*fit.all_notes, *test.notes])
    # A cell's exact limits take its events as independent, so it may have to go without.
    values = np.array(
        [observed[0], *map(fit.comparison.variance.if_independent, observed[1:]), fitted]
    )
    return TrendPoints(fit.analysis, alpha, test, values, counts.events.sum(0), notes)
