"""What can be undefined or doubtful in a fit. A method's row names its own checks."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ptstats import _phrases as say
from ptstats._limits import GROUPS
from ptstats.data.cells._cells import Cells
from ptstats.data.tally._missing import LARGE_SHARE, MISSING_VALUE_REMEDY
from ptstats.inference._comparisons import Comparison
from ptstats.inference._measures import Measure
from ptstats.inference._placed_notes import PlacedNote, strata_note
from ptstats.methods.core._arrays import Array
from ptstats.methods.core._association import (
    LEAST_EXPECTED,
    pairwise_efficiency,
    sample_size_criterion,
)
from ptstats.methods.core._estimate import Estimate


class Alternative(Protocol):
    """What advice needs to know of another method."""

    @property
    def serves_small_counts(self) -> bool: ...

    @property
    def needs_whole_counts(self) -> bool: ...


@dataclass(frozen=True)
class Solution:
    """What a check sees: a method's answer, what it came from, and the other ``methods``."""

    comparison: Comparison
    measure: Measure
    options: dict[str, object]
    estimate: Estimate
    methods: Mapping[str, Alternative]

    @property
    def cells(self) -> Cells:
        return self.comparison.cells

    @property
    def pvalue(self) -> Array:
        assert self.estimate.test is not None
        return self.estimate.test(self.measure.null).two_sided

    @property
    def small_sample_advice(self) -> str:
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


Check = Callable[[Solution], Iterator[PlacedNote]]

_FEWEST_FOR_TREND = _FEWEST_CLUSTERS = _FEWEST_PEOPLE = _FEWEST_PAIRS = 10
_LEAST_EFFICIENCY = 2 / 3


def zero_width(found: Solution) -> Iterator[PlacedNote]:
    where = found.estimate.conditions.get("zero width")
    if where is not None and where.any():
        fact = "The standard error is 0, so the interval has no width."
        yield PlacedNote(where, fact, found.small_sample_advice, doubt=True)


def few_for_a_trend(found: Solution) -> Iterator[PlacedNote]:
    """Count the events only in strata that hold several levels. None leaves no trend."""
    scored = found.cells.scored(np.arange(len(found.comparison.groups.labels), dtype=float))
    has_levels = np.bincount(scored.run) > 1
    events, totals = (
        scored.over_strata(scored.sum(x) * has_levels).reshape(scored.shape[:-1])
        for x in (scored.events, scored.totals)
    )
    rarer = events if found.cells.outcome.person_time else np.minimum(events, totals - events)
    few = np.repeat(
        ((rarer < _FEWEST_FOR_TREND) & (totals > 0))[..., None],
        found.estimate.point.shape[-1],
        -1,
    )
    if few.any():
        fact = f"The trend rests on fewer than {_FEWEST_FOR_TREND} events, so its limits and "
        remedy = 'Use test_trend(method="exact"), on scores that are round numbers.'
        yield PlacedNote(
            few,
            fact + "test are doubtful.",
            remedy
            if found.comparison.has_whole_counts and found.comparison.offers("plain counts")
            else "",
            doubt=True,
        )


def few_clusters(found: Solution) -> Iterator[PlacedNote]:
    """A robust variance is too small when it rests on few clusters, in all or in a group."""
    estimate, groups = found.estimate, found.comparison.groups
    if estimate.clusters is None:
        return
    known = np.isfinite(estimate.point)
    in_a_group = np.zeros(known.shape, bool)
    if not groups.is_slope and (each := found.comparison.variance.count_by_group()) is not None:
        fewest = np.minimum(np.delete(each, groups.reference, 1), each[:, [groups.reference]])
        in_a_group = known & (fewest.reshape(known.shape) < _FEWEST_CLUSTERS)
    consequence = "so robust limits may be too narrow."
    wider = "Take limits at a smaller alpha, such as 0.02, to be safe."
    if in_a_group.any():
        fact = f"There are under {_FEWEST_CLUSTERS} clusters to a group, {consequence}"
        merge = "Merge small groups, if that makes sense."
        yield PlacedNote(
            in_a_group, fact, merge if len(groups.labels) > 2 else wider, doubt=True
        )
    in_all = known & ~in_a_group & (estimate.clusters < 2 * _FEWEST_CLUSTERS)
    if in_all.any():
        fact = f"There are under {2 * _FEWEST_CLUSTERS} {found.comparison.variance.units}, "
        yield PlacedNote(in_all, fact + consequence, wider, doubt=True)


def merged_studies(found: Solution) -> Iterator[PlacedNote]:
    """Catch two studies under one name, which a model of their variation takes for one."""
    if (merged := found.cells.reading.merged_strata) is not None:
        yield PlacedNote(
            np.broadcast_to(merged.endpoints[..., None], found.estimate.point.shape),
            "Most strata have one row for each group, but "
            + say.values(merged.labels)
            + " have several, which were added up as one study each.",
            "If they are different studies, add what tells them apart to strata().",
            doubt=True,
        )


def many_rows_dropped(found: Solution) -> Iterator[PlacedNote]:
    """Hold each endpoint or subgroup to the share of missing values that all the rows are."""
    endpoints, dropped = found.cells.endpoints, found.cells.reading.dropped
    if endpoints is not None and dropped is not None and not dropped.doubt:
        is_many = endpoints.dropped > LARGE_SHARE * endpoints.rows
        if is_many.any():
            where = np.broadcast_to(is_many[:, None], found.estimate.point.shape)
            fact = "Over a tenth of the rows here were dropped for a missing value."
            yield PlacedNote(where, fact, MISSING_VALUE_REMEDY, doubt=True)


def few_people(found: Solution) -> Iterator[PlacedNote]:
    if found.comparison.groups.is_slope:
        return
    counts = found.comparison.paired_counts("stratum")
    sizes = np.array([counts["total"], counts["reference_total"]])
    present = (sizes > 0).all(0)
    few = ((sizes * present).sum(-1).min(0) < _FEWEST_PEOPLE) & present.any(-1)
    if few.any():
        text = (
            f"A group has under {_FEWEST_PEOPLE} people, so large-sample limits and tests are "
        )
        remedy = "Merge small groups, if that makes sense."
        yield PlacedNote(few, text + "doubtful.", remedy, doubt=True)


def tiny_expectation(found: Solution) -> Iterator[PlacedNote]:
    """Catch the score test's weakness: an event in an arm that expects next to none."""
    tiny = sample_size_criterion(found.cells.counts.pairs) < 1
    if tiny.any() and not found.options.get("skew"):
        text = (
            "One group expects less than one event (or non-event), so the score method is "
            "doubtful and overstates the evidence."
        )
        advice = "Use test_exact()." if found.comparison.has_whole_counts else ""
        yield PlacedNote(tiny & (found.pvalue < 0.05), text, advice, doubt=True)


def _is_lossy(found: Solution) -> Array:
    """Mark the comparisons whose own pair holds much less than a joint fit would use."""
    if found.estimate.point.shape[-1] == 1:
        return np.zeros(found.estimate.point.shape, bool)
    return pairwise_efficiency(found.cells.counts) < _LEAST_EFFICIENCY


def pairwise_loss(found: Solution) -> Iterator[PlacedNote]:
    """Catch what comparing in pairs throws away, such as sets that lack the reference."""
    has_joint_fit = "mle" in found.methods and 1 < found.estimate.point.shape[-1] < GROUPS.most
    if has_joint_fit and found.comparison.can_test_exactly:
        lossy = _is_lossy(found)
        if lossy.any():
            text = (
                "This method compares each group with the reference alone, which loses over "
                "a third of the information in these strata."
            )
            remedy = 'Use method="mle", which fits all the groups at once.'
            yield PlacedNote(lossy, text, remedy, doubt=True)


def small_sample_note(found: Solution, where: Array) -> PlacedNote:
    fault, remedy = found.cells.outcome.small_sample_fault, found.small_sample_advice
    if "exact" not in found.methods and found.comparison.can_test_exactly:
        remedy += " For a test, use test_exact()."
    fact = f"{fault}, so large-sample limits and tests are doubtful."
    return PlacedNote(where, fact, remedy, doubt=True)


def small_total(found: Solution, where: Array | bool) -> Iterator[PlacedNote]:
    """Doubt the normal approximation to the total of events, in some comparisons."""
    small = where & found.comparison.is_small
    if small.any():
        yield small_sample_note(found, small)


def small_sample(found: Solution) -> Iterator[PlacedNote]:
    return small_total(found, ~np.isnan(found.estimate.point))


def small_for_a_joint_fit(found: Solution) -> Iterator[PlacedNote]:
    """Doubt a small comparison, unless the joint fit gains enough from the other groups."""
    assert found.estimate.se is not None
    made_up = _is_lossy(found)
    made_up &= (
        found.estimate.se**2 < 4 / _FEWEST_PAIRS
    )  # the variance from that many discordant pairs
    return small_total(found, ~np.isnan(found.estimate.point) & ~made_up)


def sparse_strata(
    found: Solution, used: Array, consequence: str, remedy: str, topic: str | None = None
) -> Iterator[PlacedNote]:
    sparse = found.comparison.is_mostly_sparse(used)
    if sparse.any():
        text = f"Most strata have an expected count under {LEAST_EXPECTED}, so {consequence}"
        yield PlacedNote(sparse, text, remedy, doubt=True, topic=topic)


def own_variance_weights(found: Solution) -> Iterator[PlacedNote]:
    remedy = '"mh" or "score"' if found.comparison.has_whole_counts else '"mh"'
    text = "a method that weights strata by their own variances is biased."
    return sparse_strata(found, found.estimate.used, text, f"Use method={remedy}.")


def corrected(found: Solution, strata: Array) -> PlacedNote:
    is_any_zero = found.measure.is_ratio or found.options.get("zeros") == "add_half"
    reason = "a zero" if is_any_zero else "no variance, in the variance only"
    what = found.cells.outcome.corrected_counts
    return strata_note(strata, f"Added 0.5 to {what} of {{strata}}, with {reason}.")


def _extremes(found: Solution) -> Iterator[PlacedNote]:
    estimate, measure = found.estimate, found.cells.outcome.measure_label(found.measure.name)
    point = estimate.point
    text = f"The {measure} is undefined: no stratum has information on it."
    if np.isnan(point).all():
        cells = found.cells.sums.merged("endpoint", "stratum", "group")
        occupied = cells.cell_numbers("endpoint", "stratum")[cells.values["totals"] > 0]
        if len(occupied) > 1 and np.diff(occupied).all():
            text += " " + say.column(found.comparison.groups.name) + " is constant within each."
    # A method that has another reason gives it through the condition "undefined".
    yield PlacedNote(np.isnan(point) & ~estimate.conditions.get("undefined", np.False_), text)
    if np.isinf(point).any():
        consequence, remedy = "and its limit on that side is too.", ""
        if estimate.se is not None:
            consequence = "and has no limits or test by this method."
            remedy = found.small_sample_advice
        for end, word in ((-np.inf, "0"), (np.inf, "infinite")):
            fact = f"The estimated {measure} is {word}, {consequence}"
            yield PlacedNote(point == end, fact, remedy)
    constant = ~np.isnan(point) & ~found.comparison.varies(estimate.used).any(-1)
    if estimate.test is not None and constant.any() and not estimate.further:
        yield PlacedNote(
            constant & np.isnan(found.pvalue),
            "The outcome varies in no stratum, so the test of no effect is undefined.",
            about_test=True,
        )


def remarks(found: Solution, unused_reason: str) -> Iterator[PlacedNote]:
    """Say, for any method, what was left out, corrected or undefined. None is a doubt."""
    estimate = found.estimate
    yield from found.comparison.left_out(estimate.used, unused_reason)
    if estimate.corrected is not None:
        yield corrected(found, estimate.corrected)
    yield PlacedNote(
        np.broadcast_to(
            found.comparison.has_fractional_events[..., None], estimate.point.shape
        ),
        "Some counts are fractional. They are taken as frequencies, and not as sampling or "
        "propensity weights.",
    )
    yield from _extremes(found)


# The words for each condition that a method can mark in its estimate.


def when(condition: str, fact: str, remedy: str = "", *, doubt: bool) -> Check:
    """Make a check that words one of an estimate's conditions."""

    def check(found: Solution) -> Iterator[PlacedNote]:
        where = found.estimate.conditions.get(condition)
        if where is not None and where.any():
            yield PlacedNote(where, fact, remedy, doubt=doubt)

    return check


negative_weights = when(
    "negative weights",
    "Some minimum risk weights are negative, which can distort the result.",
    'Use method="score".',
    doubt=True,
)
no_wilson_quantile = when(
    "no Wilson quantile",
    "The stratified Newcombe limits are undefined, as when one group's risks are all 0 or 1.",
    'Use method="score".',
    doubt=False,
)
one_stratum = when(
    "few strata",
    "One stratum cannot show variation between strata: tau-squared is taken as 0, and "
    "the limits that rest on it are undefined.",
    doubt=False,
)
narrowed = when(
    "narrowed",
    "The Hartung-Knapp interval is narrower than the common-effect one, as happens when "
    "strata agree by chance.",
    "Compare hartung_knapp=False.",
    doubt=True,
)
weighted_gap = when(
    "undefined",
    "A stratum that has weight lacks one of the groups, so the standardised figures are "
    "undefined.",
    'Merge strata, or pass weights="mh".',
    doubt=True,
)
small_cells = when(
    "small cells",
    "The groups have few people in each stratum, so the limits of standardised risks are "
    "too narrow.",
    'Use method="mh".',
    doubt=True,
)
too_skewed = when(
    "too skewed",
    "The score is too skewed at no effect for its correction to give a p-value. The "
    "limits stand.",
    "For a test, use test_exact().",
    doubt=False,
)
small_strata = when(
    "small strata",
    "The strata are small, so this odds ratio is biased away from 1, as a logistic GLM's is.",
    'Use method="score".',
    doubt=True,
)
no_order = when(
    "undefined",
    "The outcome's categories are text in no stated order, so only the test of general "
    "association applies.",
    "To order them, make it an ordered categorical, or write "
    "C(outcome, levels=[...]) from the lowest.",
    doubt=False,
)
no_spread = when(
    "no variance",
    "Every pair is decided alike, so there are no limits.",
    "test_mean_scores() is a test.",
    doubt=False,
)
peto_bias = when(
    "biased",
    "Peto's odds ratio is biased for large effects or unequal groups, and here it is far "
    "from Mantel and Haenszel's.",
    'Use method="mh".',
    doubt=True,
)
unbounded = when(
    "unbounded",
    "The mixed model is undefined: every stratum has a zero cell, so its likelihood may "
    "rise without bound.",
    'For a common ratio, use method="exact".',
    doubt=True,
)
unsettled = when(
    "unsettled",
    "The mixed model did not converge, so it gives no figures.",
    'Use method="exact" for a common ratio.',
    doubt=True,
)
rough_tau2 = when(
    "rough tau2",
    "Under ten strata say little about tau-squared, so the mixed model's limits are too "
    "narrow if their effects do differ.",
    doubt=False,
)
few_that_vary = when(
    "few that vary",
    "There are under ten strata and their effects vary, so the mixed model's normal limits "
    "are too narrow.",
    "Pass use_t=True.",
    doubt=True,
)
no_robust_variance = when(
    "no variance",
    "The residuals leave no robust variance, so there are no limits.",
    doubt=True,
)
