"""What can be undefined or doubtful in a fit. A method's row names its own checks."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from ptstats._errors import listing, show
from ptstats._limits import GROUPS
from ptstats.data._missing import LARGE_SHARE, MISSING_VALUE_REMEDY
from ptstats.inference._placed_notes import PlacedNote, strata_note
from ptstats.methods._arrays import Array
from ptstats.methods._association import ENOUGH, pairwise_efficiency, sample_size_criterion

if TYPE_CHECKING:
    from ptstats.inference._fit import Fit

Check = Callable[["Fit"], Iterator[PlacedNote]]
_FEWEST_FOR_TREND = _FEWEST_CLUSTERS = _FEWEST_PEOPLE = _FEWEST_PAIRS = 10
_LEAST_EFFICIENCY = 2 / 3


def zero_width(fit: "Fit") -> Iterator[PlacedNote]:
    where = fit.estimate().conditions.get("zero width")
    if where is not None and where.any():
        fact = "The standard error is 0, so the interval has no width."
        yield PlacedNote(where, fact, fit.small_sample_advice, doubt=True)


def few_for_a_trend(fit: "Fit") -> Iterator[PlacedNote]:
    """Count the events only in strata that hold several levels. None leaves no trend."""
    doses = fit.cells.doses(np.arange(len(fit.groups.labels), dtype=float))
    has_levels = np.bincount(doses.run) > 1
    events, totals = (
        doses.over_strata(doses.sum(x) * has_levels).reshape(doses.shape[:-1])
        for x in (doses.events, doses.totals)
    )
    rarer = events if fit.outcome.person_time else np.minimum(events, totals - events)
    few = np.repeat(((rarer < _FEWEST_FOR_TREND) & (totals > 0))[..., None], len(fit.names), -1)
    if few.any():
        fact = f"The trend rests on fewer than {_FEWEST_FOR_TREND} events, so its limits and "
        remedy = 'Use test_trend(method="exact"), on scores that are round numbers.'
        yield PlacedNote(
            few,
            fact + "test are doubtful.",
            remedy if fit.has_whole_counts and fit.assumes_independence else "",
            doubt=True,
        )


def few_clusters(fit: "Fit") -> Iterator[PlacedNote]:
    """A robust variance is too small when it rests on few clusters, in all or in a group."""
    estimate, groups = fit.estimate(), fit.groups
    assert estimate.clusters is not None
    known = np.isfinite(estimate.point)
    in_a_group = np.zeros(known.shape, bool)
    if groups.design != "slope":
        each = fit.method_input[1].count_by_group()
        fewest = np.minimum(np.delete(each, groups.reference, 1), each[:, [groups.reference]])
        in_a_group = known & (fewest.reshape(known.shape) < _FEWEST_CLUSTERS)
    consequence = "so robust limits may be too narrow."
    if in_a_group.any():
        fact = f"There are under {_FEWEST_CLUSTERS} clusters to a group, {consequence}"
        yield PlacedNote(
            in_a_group, fact, "Merge small groups, if that makes sense.", doubt=True
        )
    in_all = known & ~in_a_group & (estimate.clusters < 2 * _FEWEST_CLUSTERS)
    if in_all.any():
        fact = (
            f"There are under {2 * _FEWEST_CLUSTERS} independent clusters or matched sets of "
        )
        remedy = "Take limits at a smaller alpha, such as 0.02, to be safe."
        yield PlacedNote(in_all, f"{fact}them, {consequence}", remedy, doubt=True)


def merged_studies(fit: "Fit") -> Iterator[PlacedNote]:
    """Catch two studies under one name, which a model of their variation takes for one."""
    if (merged := fit.cells.reading.merged_strata) is not None:
        yield PlacedNote(
            np.broadcast_to(merged.endpoints[..., None], fit.estimate().point.shape),
            f"Most strata have one row for each group, but {listing(merged.labels)} have "
            "several, which were added up as one study each.",
            "If they are different studies, add what tells them apart to strata().",
            doubt=True,
        )


def many_rows_dropped(fit: "Fit") -> Iterator[PlacedNote]:
    """Hold each endpoint or subgroup to the share of missing values that all the rows are."""
    endpoints, dropped = fit.cells.endpoints, fit.cells.reading.dropped
    if endpoints is not None and dropped is not None and not dropped.doubt:
        is_many = endpoints.dropped > LARGE_SHARE * endpoints.rows
        if is_many.any():
            where = np.broadcast_to(is_many[:, None], fit.estimate().point.shape)
            fact = "Over a tenth of the rows here were dropped for a missing value."
            yield PlacedNote(where, fact, MISSING_VALUE_REMEDY, doubt=True)


def few_people(fit: "Fit") -> Iterator[PlacedNote]:
    x = fit.counts.pairs
    few = (np.minimum(x.n1.sum(-1), x.n2.sum(-1)) < _FEWEST_PEOPLE) & x.present.any(-1)
    if few.any():
        text = (
            f"A group has under {_FEWEST_PEOPLE} people, so large-sample limits and tests are "
        )
        remedy = "Merge small groups, if that makes sense."
        yield PlacedNote(few, text + "doubtful.", remedy, doubt=True)


def tiny_expectation(fit: "Fit") -> Iterator[PlacedNote]:
    """Catch the score test's weakness: an event in an arm that expects next to none."""
    tiny = sample_size_criterion(fit.counts.pairs) < 1
    if tiny.any() and not fit.choice.options.get("skew"):
        text = (
            "One group expects less than one event (or non-event), so the score method is "
            "doubtful and overstates the evidence."
        )
        advice = "Use test_exact()." if fit.has_whole_counts else ""
        yield PlacedNote(tiny & (fit.null_test()[1] < 0.05), text, advice, doubt=True)


def _is_lossy(fit: "Fit") -> Array:
    """Mark the comparisons whose own pair holds much less than a joint fit would use."""
    if len(fit.names) == 1:
        return np.zeros(fit.estimate().point.shape, bool)
    return pairwise_efficiency(fit.counts) < _LEAST_EFFICIENCY


def pairwise_loss(fit: "Fit") -> Iterator[PlacedNote]:
    """Catch what comparing in pairs throws away, such as sets that lack the reference."""
    has_joint_fit = "mle" in fit.methods and 1 < len(fit.names) < GROUPS.most
    if has_joint_fit and fit.assumes_independence and fit.has_whole_counts:
        lossy = _is_lossy(fit)
        if lossy.any():
            text = (
                "This method compares each group with the reference alone, which loses over "
                "a third of the information in these strata."
            )
            remedy = 'Use method="mle", which fits all the groups at once.'
            yield PlacedNote(lossy, text, remedy, doubt=True)


def small_total(fit: "Fit", where: Array | bool) -> Iterator[PlacedNote]:
    """Doubt the normal approximation to the total of events, in some comparisons."""
    small = where & fit.is_small
    if small.any():
        text = f"{fit.outcome.small_sample_fault}, so large-sample limits and tests are "
        remedy = fit.small_sample_advice
        if "exact" not in fit.methods and fit.can_test_exactly:
            remedy += " For a test, use test_exact()."
        yield PlacedNote(small, text + "doubtful.", remedy, doubt=True)


def small_sample(fit: "Fit") -> Iterator[PlacedNote]:
    return small_total(fit, ~np.isnan(fit.estimate().point))


def small_for_a_joint_fit(fit: "Fit") -> Iterator[PlacedNote]:
    """Spare a comparison whose own pair is small, if other groups make up for that."""
    made_up = _is_lossy(fit)
    made_up &= fit.se() ** 2 < 4 / _FEWEST_PAIRS  # the variance from that many discordant pairs
    return small_total(fit, ~np.isnan(fit.estimate().point) & ~made_up)


def sparse_strata(
    fit: "Fit", used: Array, consequence: str, remedy: str, topic: str | None = None
) -> Iterator[PlacedNote]:
    sparse = fit.is_mostly_sparse(used)
    if sparse.any():
        text = f"Most strata have an expected count under {ENOUGH}, so {consequence}"
        yield PlacedNote(sparse, text, remedy, doubt=True, topic=topic)


def own_variance_weights(fit: "Fit") -> Iterator[PlacedNote]:
    remedy = '"mh" or "score"' if fit.has_whole_counts else '"mh"'
    text = "a method that weights strata by their own variances is biased."
    return sparse_strata(fit, fit.estimate().used, text, f"Use method={remedy}.")


def corrected(fit: "Fit", strata: Array) -> PlacedNote:
    is_any_zero = fit.measure.is_ratio or fit.choice.options.get("zeros") == "add_half"
    reason = "a zero" if is_any_zero else "no variance, in the variance only"
    what = fit.outcome.corrected_counts
    return strata_note(strata, f"Added 0.5 to {what} of {{strata}}, with {reason}.")


def _extremes(fit: "Fit") -> Iterator[PlacedNote]:
    estimate, measure = fit.estimate(), fit.measure_label
    point = estimate.point
    text = f"The {measure} is undefined: no stratum has information on it."
    if np.isnan(point).all():
        cells = fit.cells.sums.merged("endpoint", "stratum", "group")
        occupied = cells.cell_numbers("endpoint", "stratum")[cells.values["totals"] > 0]
        if len(occupied) > 1 and np.diff(occupied).all():
            text += f" {show(fit.groups.name)} is constant within each."
    # A method that has another reason gives it through the condition "undefined".
    yield PlacedNote(np.isnan(point) & ~estimate.conditions.get("undefined", np.False_), text)
    if np.isinf(point).any():
        consequence = "and its limit on that side is too."
        if estimate.se is not None:
            consequence = f"and has no limits or test by this method. {fit.small_sample_advice}"
        for end, word in ((-np.inf, "0"), (np.inf, "infinite")):
            yield PlacedNote(point == end, f"The estimated {measure} is {word}, {consequence}")
    constant = ~np.isnan(point) & ~fit.varies.any(-1)
    if estimate.test is not None and constant.any():
        yield PlacedNote(
            constant & np.isnan(fit.null_test()[1]),
            "The outcome varies in no stratum, so the test of no effect is undefined.",
            about_test=True,
        )


def remarks(fit: "Fit") -> Iterator[PlacedNote]:
    """Say, for any method, what was left out, corrected or undefined. None is a doubt."""
    estimate = fit.estimate()
    yield from fit.left_out(estimate.used)
    if estimate.corrected is not None:
        yield corrected(fit, estimate.corrected)
    yield PlacedNote(
        np.broadcast_to(fit.has_fractional_events[..., None], estimate.point.shape),
        "Some counts are fractional. They are taken as frequencies, so the limits do "
        "not allow for sampling or propensity weights.",
    )
    yield from _extremes(fit)
