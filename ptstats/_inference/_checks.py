"""What can be undefined or doubtful in a fit.

A *check* takes a `CheckContext` and yields a note for each thing that it finds, with a mask of
the comparisons that it is true of. A method's row in the method table names its own checks.

Masks are shaped like the estimate, (..., comparisons), where any leading axis is the endpoints
or subgroups. A note has a fact and perhaps a remedy. With ``doubt=True`` it is also a warning;
otherwise it is only listed with the result.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ptstats import _phrases as say
from ptstats._data.cells._cells import Cells
from ptstats._data.tally._missing import LARGE_SHARE, missing_value_remedy
from ptstats._data.values._readings import literal
from ptstats._errors import InputError, listing, show
from ptstats._inference._analysis import Measure
from ptstats._inference._comparisons import Comparison
from ptstats._inference._placed_notes import PlacedNote, strata_note
from ptstats._inference._variance import ClusterSandwich
from ptstats._limits import GROUPS
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._association import (
    LEAST_EXPECTED,
    pairwise_efficiency,
    sample_size_criterion,
)
from ptstats._methods.core._estimate import Conditions, Estimate, Mask
from ptstats._methods.pooled._few_events import has_few_events


class Alternative(Protocol):
    """What advice needs to know of another method."""

    @property
    def serves_small_counts(self) -> bool: ...

    @property
    def needs_whole_counts(self) -> bool: ...


@dataclass(frozen=True)
class CheckContext:
    """What a check sees: a method's answer, and what it came from.

    ``methods`` are those that the same data could be fitted by, for the check's advice.
    """

    comparison: Comparison
    measure: Measure
    options: dict[str, object]
    estimate: Estimate
    methods: Mapping[str, Alternative]
    is_named: bool  # the user named the method

    @property
    def cells(self) -> Cells:
        return self.comparison.cells

    @property
    def pvalue(self) -> Array:
        """The two-sided p-value of no effect for each comparison, by the method's own test."""
        assert self.estimate.test is not None
        return self.estimate.test(self.measure.null).two_sided

    @property
    def small_sample_advice(self) -> str:
        """A sentence that names the methods for small counts which these data could take."""
        if self.comparison.groups.is_slope and self.comparison.offers("plain counts"):
            return 'Use test_trend(method="score").'
        names = [
            f'"{name}"'
            for name, method in self.methods.items()
            if method.serves_small_counts
            and (self.comparison.has_whole_counts or not method.needs_whole_counts)
        ]
        if names:
            return f"Use method={' or '.join(names)}."
        return "No other method here serves these data better."


Check = Callable[[CheckContext], Iterator[PlacedNote]]

_FEWEST_FOR_TREND = _FEWEST_CLUSTERS = _FEWEST_PEOPLE = _FEWEST_PAIRS = 10
_LEAST_EFFICIENCY = 2 / 3  # of a comparison in pairs, as a share of a joint fit's information
UNDEFINED = "no information"  # the subject of that warning
_PRECISE = 0.1  # a standard error that takes a hundred events in each group


def zero_width(context: CheckContext) -> Iterator[PlacedNote]:
    """Doubt an interval whose standard error is 0, which is no evidence of precision."""
    if (where := context.estimate.conditions.zero_width).any():
        fact = "The standard error is 0, so the interval has no width."
        yield PlacedNote(where, fact, context.small_sample_advice, doubt=True)


def few_for_a_trend(context: CheckContext) -> Iterator[PlacedNote]:
    """Doubt a trend that rests on few events or, for risks, on few non-events.

    Only the strata that hold several levels of the exposure count. If there are none, the trend
    is undefined, and another note says so.
    """
    scored = context.cells.scored(np.arange(len(context.comparison.groups.labels), dtype=float))
    has_levels = np.bincount(scored.run) > 1
    events, totals = (
        scored.over_strata(scored.sum(x) * has_levels).reshape(scored.shape[:-1])
        for x in (scored.events, scored.totals)
    )
    rarer = events if context.cells.outcome.person_time else np.minimum(events, totals - events)
    few = np.repeat(
        ((rarer < _FEWEST_FOR_TREND) & (totals > 0))[..., None],
        context.estimate.point.shape[-1],
        -1,
    )
    if few.any():
        fact = (
            f"The trend rests on fewer than {_FEWEST_FOR_TREND} events, so its limits and "
            "test are doubtful."
        )
        remedy = ""
        # The exact test takes no fractional counts, covariates, weights or clusters.
        if context.comparison.has_whole_counts and context.comparison.offers("plain counts"):
            remedy = 'Use test_trend(method="exact"), on scores that are round numbers.'
        yield PlacedNote(few, fact, remedy, doubt=True)


def few_clusters(context: CheckContext) -> Iterator[PlacedNote]:
    """Doubt a Mantel-Haenszel variance that rests on few clusters, in all or in a group.

    It has no corrected form to be measured against, as a regression's sandwich has.
    """
    estimate, reference = context.estimate, context.comparison.groups.reference
    variance, known = context.comparison.variance, np.isfinite(estimate.point)
    assert isinstance(variance, ClusterSandwich) and estimate.clusters is not None
    by_group = variance.clusters.count_by_group()
    # For each comparison, the fewer of its group's clusters and the reference's.
    fewest = np.minimum(np.delete(by_group, reference, 1), by_group[:, [reference]])
    in_a_group = known & (fewest.reshape(known.shape) < _FEWEST_CLUSTERS)
    # Strata that have a cell of one cluster join their clusters into one term, so the terms can
    # be few though each group has many clusters.
    in_all = known & ~in_a_group & (estimate.clusters < 2 * _FEWEST_CLUSTERS)
    remedy = "Leave out method=, for a regression whose limits are corrected for that."
    for where, too_few in (
        (in_a_group, f"{_FEWEST_CLUSTERS} clusters to a group"),
        (in_all, f"{2 * _FEWEST_CLUSTERS} independent clusters or matched sets of them"),
    ):
        if where.any():
            fact = f"There are under {too_few}, so robust limits may be too narrow."
            yield PlacedNote(where, fact, remedy, doubt=True)


def merged_studies(context: CheckContext) -> Iterator[PlacedNote]:
    """Refuse two studies under one label, which random effects would count as one."""
    if (merged := context.cells.reading.merged_strata) is not None:
        name = context.cells.stratifiers[0]
        raise InputError(
            f"Most strata of {show(name)} have one row for each group, but {listing(merged)} "
            "have several. If those are different studies, add what tells them apart to "
            f"strata(). If they are one, write strata({literal(name)})."
        )
    return iter(())


def many_rows_dropped(context: CheckContext) -> Iterator[PlacedNote]:
    """Warn of each endpoint or subgroup that lost many of its rows to missing values."""
    endpoints, dropped = context.cells.endpoints, context.cells.reading.dropped
    # If the data as a whole lost that many, the model has warned already.
    if endpoints is not None and dropped is not None and not dropped.doubt:
        is_many = endpoints.dropped > LARGE_SHARE * endpoints.rows
        if is_many.any():
            where = np.broadcast_to(is_many[:, None], context.estimate.point.shape)
            fact = "Over a tenth of the " + say.heading("observations", "rows")
            fact += " here were dropped for a missing value."
            remedy = missing_value_remedy(is_survey=context.cells.survey is not None)
            yield PlacedNote(where, fact, remedy, doubt=True)


def few_people(context: CheckContext) -> Iterator[PlacedNote]:
    """Doubt a comparison of risks or categories in which either group has few people."""
    if context.comparison.groups.is_slope or context.cells.outcome.person_time:
        return
    counts = context.comparison.paired_counts("stratum")
    sizes = np.array([counts["total"], counts["reference_total"]])
    # People count only in the strata that hold both groups.
    present = (sizes > 0).all(0)
    few = ((sizes * present).sum(-1).min(0) < _FEWEST_PEOPLE) & present.any(-1)
    if few.any():
        fact = (
            f"A group has under {_FEWEST_PEOPLE} people, so large-sample limits and tests are "
            "doubtful."
        )
        remedy = "Merge small groups, if that makes sense."
        yield PlacedNote(few, fact, remedy, doubt=True)


def tiny_expectation(context: CheckContext) -> Iterator[PlacedNote]:
    """Catch the score test's weakness: an event in an arm that expects next to none."""
    tiny = sample_size_criterion(context.cells.counts.pairs) < 1
    if tiny.any() and not context.options.get("skew"):
        text = (
            "One group expects less than one event (or non-event), so the score method is "
            "doubtful and overstates the evidence."
        )
        advice = "Use test_exact()." if context.comparison.has_whole_counts else ""
        # The fault is a p-value that is too small, so only a significant one can mislead.
        yield PlacedNote(tiny & (context.pvalue < 0.05), text, advice, doubt=True)


def _is_lossy(context: CheckContext) -> Array:
    """Mark the comparisons whose own pair holds much less than a joint fit would use."""
    if context.estimate.point.shape[-1] == 1:
        return np.zeros(context.estimate.point.shape, bool)
    return pairwise_efficiency(context.cells.counts) < _LEAST_EFFICIENCY


def loses_information(comparison: Comparison, methods: Mapping[str, Alternative]) -> Array:
    """Mark the comparisons that waste much, if each group is set against the reference alone.

    That happens when many strata, such as matched sets, hold the group but not the reference.
    Nothing is marked unless "mle" is among the ``methods``, and can fit the groups at once.
    """
    count = len(comparison.groups.levels)
    if "mle" in methods and 1 < count < GROUPS.most and comparison.can_test_exactly:
        return pairwise_efficiency(comparison.cells.counts) < _LEAST_EFFICIENCY
    return np.zeros((*comparison.cells.sums.shape("endpoint"), count), bool)


def pairwise_loss(context: CheckContext) -> Iterator[PlacedNote]:
    """Warn of a named method that compares the groups in pairs, where that wastes much."""
    if (lossy := loses_information(context.comparison, context.methods)).any():
        text = (
            "This method compares each group with the reference alone, which loses over "
            "a third of the information in these strata."
        )
        remedy = 'Use method="mle", which fits all the groups at once.'
        yield PlacedNote(lossy, text, remedy, doubt=True)


def few_fractional_events(context: CheckContext) -> Iterator[PlacedNote]:
    """Doubt an odds ratio's Wald limits with few events, as its score needs whole counts."""
    if context.measure.name == "odds_ratio" and not context.comparison.has_whole_counts:
        few = has_few_events(context.cells.counts.pairs, is_ratio=True)
        few &= ~context.estimate.conditions.score_limits & ~np.isnan(context.estimate.point)
        if few.any():
            fact = "The counts are few and fractional, so large-sample limits are doubtful."
            yield PlacedNote(few, fact, 'Use method="mn".', doubt=True)


def small_sample_note(context: CheckContext, where: Array) -> PlacedNote:
    """Return the warning that the counts are too small, for the comparisons in ``where``."""
    fault, remedy = context.cells.outcome.small_sample_fault, context.small_sample_advice
    # This measure has no exact method, but the exact test of no effect serves every measure.
    if "exact" not in context.methods and context.comparison.can_test_exactly:
        remedy += " For a test, use test_exact()."
    fact = f"{fault}, so large-sample limits and tests are doubtful."
    return PlacedNote(where, fact, remedy, doubt=True)


def small_total(context: CheckContext, where: Array | bool) -> Iterator[PlacedNote]:
    """Doubt the normal approximation to the total of events, in some comparisons."""
    small = where & context.comparison.is_small
    if small.any():
        yield small_sample_note(context, small)


def small_sample(context: CheckContext) -> Iterator[PlacedNote]:
    """Doubt the normal approximation in every comparison that has an estimate."""
    return small_total(context, ~np.isnan(context.estimate.point))


def is_small_for_a_joint_fit(context: CheckContext) -> Array:
    """Mark the comparisons whose counts are too small, even with all the groups fitted at once.

    A pair with few events of its own is spared if the other groups link it well enough.
    """
    se = context.estimate.se
    assert se is not None
    if (se < _PRECISE).all():  # which spares a large regression the counting
        return np.zeros(se.shape, bool)
    # 4/n is the variance of a log odds ratio from n discordant pairs.
    gains_enough = _is_lossy(context) & (se**2 < 4 / _FEWEST_PAIRS)
    return np.asarray(context.comparison.is_small & ~gains_enough & ~(se < _PRECISE))


def sparse_strata(
    context: CheckContext, used: Array, consequence: str, remedy: str, topic: str | None = None
) -> Iterator[PlacedNote]:
    """Warn where most of the ``used`` strata have small expected counts.

    ``used`` is shaped (..., comparisons, strata), and ``consequence`` ends the sentence.
    """
    sparse = context.comparison.is_mostly_sparse(used)
    if sparse.any():
        text = f"Most strata have an expected count under {LEAST_EXPECTED}, so {consequence}"
        yield PlacedNote(sparse, text, remedy, doubt=True, topic=topic)


def own_variance_weights(context: CheckContext) -> Iterator[PlacedNote]:
    """Doubt weights that are estimated in small strata, where they depend on the effects."""
    remedy = '"mh" or "score"' if context.comparison.has_whole_counts else '"mh"'
    text = "a method that weights strata by their own variances is biased."
    return sparse_strata(context, context.estimate.used, text, f"Use method={remedy}.")


def corrected(context: CheckContext, strata: Array) -> PlacedNote:
    """Return the note that 0.5 was added to the counts of the strata in a mask."""
    # A ratio needs the correction for its logarithm. By default, a difference needs it only
    # where its variance would be 0.
    is_any_zero = context.measure.is_ratio or context.options.get("zeros") == "add_half"
    reason = "a zero" if is_any_zero else "no variance, in the variance only"
    what = context.cells.outcome.corrected_counts
    return strata_note(strata, f"Added 0.5 to {what} of {{strata}}, with {reason}.")


def undefined(context: CheckContext) -> Iterator[PlacedNote]:
    """Warn of each estimate that the data do not determine."""
    estimate = context.estimate
    measure = context.cells.outcome.measure_label(context.measure.name)
    point = estimate.point
    # A method that has another reason marks the estimate as undefined, and says why.
    if not (where := np.isnan(point) & ~estimate.conditions.undefined).any():
        return
    text = f"The {measure} is undefined: no stratum has information on it."
    if np.isnan(point).all():
        cells = context.cells.sums.merged("endpoint", "stratum", "group")
        occupied = cells.cell_numbers("endpoint", "stratum")[cells.values["totals"] > 0]
        # No stratum occurs twice among the occupied cells, so each has only one group.
        if len(occupied) > 1 and np.diff(occupied).all():
            text += (
                " " + say.column(context.comparison.groups.name) + " is constant within each."
            )
    yield PlacedNote(where, text, doubt=True, topic=UNDEFINED)


def _extremes(context: CheckContext) -> Iterator[PlacedNote]:
    """Explain each estimate that is 0 or infinite, and each undefined test."""
    estimate, point = context.estimate, context.estimate.point
    measure = context.cells.outcome.measure_label(context.measure.name)
    # Wald limits need a finite estimate. Score and exact limits keep their other side.
    has_a_limit = estimate.conditions.score_limits | (estimate.se is None)
    for end, word in ((-np.inf, "0"), (np.inf, "infinite")) if np.isinf(point).any() else ():
        fact = f"The estimated {measure} is {word}, and "
        yield PlacedNote((point == end) & has_a_limit, fact + "its limit on that side is too.")
        if not estimate.conditions.rank_test.any():
            yield PlacedNote(
                (point == end) & ~has_a_limit,
                fact + "has no limits or test by this method.",
                context.small_sample_advice,
            )
    # A risk difference of 0, say, can be estimated where nobody had the event, but not tested.
    constant = ~np.isnan(point) & ~context.comparison.varies(estimate.used).any(-1)
    if estimate.test is not None and constant.any() and estimate.covariance is None:
        yield PlacedNote(
            constant & np.isnan(context.pvalue),
            "The outcome varies in no stratum, so the test of no effect is undefined.",
            about_test=True,
        )


def remarks(context: CheckContext, unused_reason: str) -> Iterator[PlacedNote]:
    """Say, for any method, what was left out, corrected or undefined. None of it is a warning.

    ``unused_reason`` describes the strata that the method left out, as in "with no weight".
    """
    estimate = context.estimate
    yield from context.comparison.left_out(estimate.used, unused_reason)
    if estimate.corrected is not None:
        yield corrected(context, estimate.corrected)
    yield PlacedNote(
        np.broadcast_to(
            context.comparison.has_fractional_events[..., None], estimate.point.shape
        ),
        "Some counts are fractional. They are taken as frequencies, and not as sampling or "
        "propensity weights.",
    )
    yield from _extremes(context)


# The words for each condition that a method can mark in its estimate.


def when(
    condition: Callable[[Conditions], Mask],
    fact: str,
    remedy: str = "",
    *,
    doubt: bool = False,
    footnote: bool = False,
) -> Check:
    """Make a check that gives one fixed note, wherever the method marked a condition.

    ``condition`` picks that mask from the estimate's `Conditions`.
    """

    def check(context: CheckContext) -> Iterator[PlacedNote]:
        if (where := condition(context.estimate.conditions)).any():
            yield PlacedNote(where, fact, remedy, doubt=doubt, footnote=footnote)

    return check


negative_weights = when(
    lambda conditions: conditions.negative_weights,
    "Some minimum risk weights are negative, which can distort the result.",
    'Use method="score".',
    doubt=True,
)
no_wilson_quantile = when(
    lambda conditions: conditions.no_wilson_quantile,
    "The stratified Newcombe limits are undefined, as when one group's risks are all 0 or 1.",
    'Use method="score".',
    doubt=True,
)
one_stratum = when(
    lambda conditions: conditions.one_stratum,
    "One stratum cannot show variation between strata: tau-squared is taken as 0, and "
    "the limits that rest on it are undefined.",
)
narrowed = when(
    lambda conditions: conditions.narrowed,
    "The Hartung-Knapp interval is narrower than the common-effect one, as happens when "
    "strata agree by chance.",
    "Leave out hartung_knapp=, for the wider of that and the normal interval.",
    doubt=True,
)
weighted_gap = when(
    lambda conditions: conditions.undefined,
    "A stratum that has weight lacks one of the groups, so the standardised figures are "
    "undefined.",
    'Merge strata, or pass weights="mh".',
    doubt=True,
)
small_cells = when(
    lambda conditions: conditions.small_cells,
    "The groups have few people in each stratum, so the limits of standardised risks are "
    "too narrow.",
    'Use method="mh".',
    doubt=True,
)
score_limits = when(
    lambda conditions: conditions.score_limits,
    "Some counts are small, so the limits and P are from the score test, corrected for "
    "skewness.",
    footnote=True,
)
paired_limits = when(
    lambda conditions: conditions.paired_limits,
    "The strata are pairs, so the limits and P are from Tango's score test.",
    footnote=True,
)
rank_test = when(
    lambda conditions: conditions.rank_test,
    "Every pair is decided alike, so P is from the rank test.",
    footnote=True,
)
small_strata = when(
    lambda conditions: conditions.small_strata,
    "The strata are small, so this odds ratio is biased away from 1, as a logistic GLM's is.",
    'Use method="score", or "mh" if the counts are fractional.',
    doubt=True,
)
no_order = when(
    lambda conditions: conditions.undefined,
    "The outcome's categories are text in no stated order, so only the test of general "
    "association applies.",
    "To order them, make it an ordered categorical, or write "
    "C(outcome, levels=[...]) from the lowest. For a crosstab, put its columns in order, and "
    "pass table.to_numpy().",
)
no_spread = when(
    lambda conditions: conditions.no_variance,
    "Every pair is decided alike, so there are no limits.",
    doubt=True,
)
peto_bias = when(
    lambda conditions: conditions.peto_bias,
    "Peto's odds ratio is biased for large effects or unequal groups, and here it is far "
    "from Mantel and Haenszel's.",
    'Use method="mh".',
    doubt=True,
)
unbounded = when(
    lambda conditions: conditions.unbounded,
    "The mixed model is undefined: every stratum has a zero cell, so its likelihood may "
    "rise without bound.",
    'For a common ratio, use method="exact".',
    doubt=True,
)
unsettled = when(
    lambda conditions: conditions.not_converged,
    "The mixed model did not converge, so it gives no figures.",
    'Use method="exact" for a common ratio.',
    doubt=True,
)
few_that_vary = when(
    lambda conditions: conditions.few_strata_that_vary,
    "There are under ten strata and their effects vary, so normal limits are too narrow.",
    "Leave out hartung_knapp=False or use_t=False.",
    doubt=True,
)
NO_VARIANCE = (
    "The estimate rests on one cluster or row, or leaves no residuals, so it has no limits."
)
no_robust_variance = when(lambda conditions: conditions.no_variance, NO_VARIANCE, doubt=True)
