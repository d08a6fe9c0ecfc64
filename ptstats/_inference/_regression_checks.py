"""What can be undefined or doubtful in a regression.

A *check* takes a `CheckContext` and yields a note for each thing that it finds, with a mask of
the comparisons that it is true of, shaped (..., comparisons). The fit has already marked most
of these in its estimate's ``conditions``. The work here is to word them, to choose a remedy
that these data can follow, and to give one warning where two would say the same.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ptstats import _phrases as say
from ptstats._inference import _checks as checks
from ptstats._inference._checks import CheckContext, when
from ptstats._inference._placed_notes import PlacedNote
from ptstats._inference._ranges import banded_curve, extrapolated
from ptstats._inference._varying import VaryingComparison
from ptstats._methods.core._arrays import Array
from ptstats._methods.regression._covariance import Coefficients
from ptstats._methods.regression._fits import EVENTS_PER_PARAMETER, RegressionEstimate
from ptstats._methods.regression._sandwich import TOO_NARROW

_SIMPLIFY = "Leave out some covariates, or merge their rare levels."
# An estimate rests on very few events if one of its groups, or a slope, has fewer than these.
_FEWEST_IN_A_GROUP, _FEWEST_FOR_A_SLOPE = 2, 5
NOT_CORRECTED = (
    "The robust limits are too narrow, as happens with few clusters or influential rows: "
    f"corrected ones would be over {TOO_NARROW - 1:.0%} wider.",
    "Leave out small_sample=False.",
)
RAISED = "The robust variance is smaller than the model expects, so the model's is used."
WIDENED = (
    "The design's own limits would be too narrow, so these are from the bias-reduced sandwich."
)


def _by_term(
    context: CheckContext, mask_of: Callable[[Coefficients], Array]
) -> Iterator[tuple[str, Array]]:
    """Yield the names of each covariate's marked columns, and the comparisons that they affect.

    ``mask_of`` marks some columns of one data set's fit, such as those that were dropped. Every
    comparison of that endpoint or subgroup is affected.
    """
    covariates, estimate = context.cells.covariates, context.estimate
    if covariates is None or not isinstance(estimate, RegressionEstimate):
        return
    marked = np.array(
        [mask_of(each)[: len(covariates.names)] for each in estimate.coefficients]
    )
    anywhere = marked.sum(0) > 0
    for term in dict.fromkeys(np.compress(anywhere, covariates.terms).tolist()):
        in_term = np.equal(covariates.terms, term)
        # A term is named once if all its columns are marked, and otherwise by those columns.
        names = (
            [term]
            if anywhere[in_term].all()
            else np.compress(in_term & anywhere, covariates.names)
        )
        where = np.repeat(marked[:, in_term].any(1), estimate.point.shape[-1])
        listed = say.listed(map(say.parameter, map(str, names)), len(names), 5)
        yield listed, where.reshape(estimate.point.shape)


def _dropped(context: CheckContext) -> Iterator[PlacedNote]:
    """Note each collinear covariate, and warn if it may only seem so through rounding."""
    for names, where in _by_term(context, lambda each: each.dropped & ~each.uncertain):
        yield PlacedNote(
            where, "Dropped " + names + ", which the strata or earlier terms determine."
        )
    for names, where in _by_term(context, lambda each: each.uncertain):
        yield PlacedNote(
            where,
            "Dropped " + names + ", which cannot be told from the earlier terms in the digits "
            "that a computer keeps.",
            "Subtract a typical value before taking powers or products, as in "
            "I((year - 2010)**3). If it does repeat the others, leave it out.",
            doubt=True,
        )


def _firth(context: CheckContext) -> str:
    """Advise Firth's method where it can run, and where its intercepts would not bias it."""
    comparison = context.comparison
    is_logistic = context.measure.name == "odds_ratio" and context.cells.outcome.has_events
    if not is_logistic or comparison.variance.is_sandwich or "variance" in context.options:
        return ""
    if (
        len(context.cells.strata) > 5
        and comparison.has_mostly_few_events(context.estimate.used).any()
    ):
        return ""
    return 'Use method="firth", whose estimates are always finite and less biased. '


def _separated(context: CheckContext) -> Iterator[PlacedNote]:
    """Note each covariate whose coefficient is infinite, and warn if the exposure's is."""
    for names, where in _by_term(context, lambda each: each.signs != 0):
        yield PlacedNote(
            where,
            names + " separates the outcome, so its coefficient is infinite. The estimates are "
            "those of the rows that it does not decide.",
            _firth(context).strip(),
        )
    if (infinite := np.isinf(context.estimate.point)).any():
        yield PlacedNote(
            infinite,
            say.column(context.comparison.groups.name)
            + " separates the outcome, as when a group has no events, so the ratio has no "
            "limits.",
            _firth(context) + _small_groups_remedy(context),
            doubt=True,
        )


def _undetermined(context: CheckContext) -> Iterator[PlacedNote]:
    """Explain the comparisons that the design matrix leaves undefined."""
    comparison, confounded = context.comparison, context.estimate.conditions.confounded
    # With a product or a curve, one comparison can be undefined while the rest are known.
    if isinstance(comparison, VaryingComparison):
        is_undefined = np.isnan(context.estimate.point) & ~context.estimate.conditions.undefined
        name, confounded = say.column(comparison.variable_name), confounded | is_undefined
        # The modifier has levels, so the likely cause is that one of them lacks a group.
        if comparison.variable is None and not comparison.groups.is_slope:
            counts, total = comparison.paired_counts(), context.cells.outcome.total_column
            lacks_a_group = (counts[total] == 0) | (counts[f"reference_{total}"] == 0)
            if lacks_a_group.any():
                fact = (
                    "This level of "
                    + name
                    + " lacks one of the groups, so its effect is undefined."
                )
                yield PlacedNote(
                    lacks_a_group, fact, "Merge it with another level.", doubt=True
                )
            confounded &= ~lacks_a_group
    if confounded.any():
        yield PlacedNote(
            confounded,
            "The covariates and strata determine the group, so its effect is undefined.",
            "Leave out whichever is collinear with it.",
            doubt=True,
        )


def _small_groups_remedy(context: CheckContext) -> str:
    """Advise what to do when the groups have too few events for a regression."""
    comparison = context.comparison
    if context.cells.products is not None:
        return "Merge small levels of the modifier, or leave out the product."
    if context.cells.curve is not None:
        return "Use a simpler curve, with fewer knots."
    # The score method is named only where it can run: it takes no covariates, weights or
    # clusters.
    if comparison.offers("plain counts") and comparison.cells.outcome.has_events:
        if comparison.groups.is_slope:
            return context.small_sample_advice
        return 'Merge small groups, or use method="score".'
    if comparison.offers("groups") and not comparison.variance.is_sandwich:
        return 'Merge small groups; or use method="score", with any covariates in strata().'
    return "Merge small groups, if that makes sense."


def small_strata_remedy(context: CheckContext) -> str:
    """Advise what to do when the strata's intercepts are too many to fit.

    Leaving the strata out is never advised, since that unmatches a case-control study.
    """
    outcome, variance = context.cells.outcome, context.comparison.variance
    # An ordered outcome has no conditional likelihood here to take the intercepts away.
    if not outcome.has_events:
        return (
            'Merge strata; or, without covariates, fit the "win_odds", which small strata do '
            "not bias."
        )
    without = ", without weights or clusters" if variance.is_sandwich else ""
    return (
        f'For matched sets, fit the odds ratio by method="mle"{without}; in a cohort, the risk '
        "ratio with cluster= naming the sets also serves. Otherwise merge strata."
    )


def _few_events_per_parameter(context: CheckContext) -> Iterator[PlacedNote]:
    if (few := context.estimate.conditions.few_events).any():
        fact = (
            f"There are under {EVENTS_PER_PARAMETER} events for each parameter, so the "
            "estimates may be biased."
        )
        remedy = _SIMPLIFY if context.cells.covariates else _small_groups_remedy(context)
        yield PlacedNote(few, fact, _firth(context) + remedy, doubt=True)


def few_events(context: CheckContext) -> Iterator[PlacedNote]:
    """Doubt an estimate that rests on very few events: for its parameters, or in a group."""
    estimate = context.estimate
    yield from _few_events_per_parameter(context)
    # Those with too few events for their parameters have just had a warning.
    among = np.isfinite(estimate.point) & ~estimate.conditions.few_events
    if (fewest := context.comparison.fewest_events()) is None:
        return
    subject, least = "A group has", _FEWEST_IN_A_GROUP
    if context.comparison.groups.is_slope:
        subject, least = "There are", _FEWEST_FOR_A_SLOPE
    if (few := among & (fewest < least)).any():
        events = "events" if context.cells.outcome.person_time else "events or non-events"
        fact = f"{subject} under {least} {events}, so the estimate rests on very little."
        yield PlacedNote(few, fact, _firth(context) + _small_groups_remedy(context), doubt=True)


def small_for_a_likelihood(context: CheckContext) -> Iterator[PlacedNote]:
    """Doubt "mle" when the events are few.

    If it was named for plain counts, it is judged as the stratified methods are, since one of
    those would serve better. Otherwise it is judged as any regression is.
    """
    comparison = context.comparison
    if not (context.is_named and comparison.offers("plain counts")):
        yield from few_events(context)
        return
    if comparison.groups.is_slope:
        small = checks.few_for_a_trend(context)
    else:
        small = checks.small_total(context, checks.is_small_for_a_joint_fit(context))
    for note in small:
        # An infinite estimate has had its warning.
        if (where := note.where & np.isfinite(context.estimate.point)).any():
            yield replace(note, where=where)


def small_strata(context: CheckContext) -> Iterator[PlacedNote]:
    """Warn of odds ratios that many parameters inflate."""
    conditions = context.estimate.conditions
    if not (
        where := conditions.small_strata
        & (conditions.mostly_intercepts | ~conditions.few_events)
    ).any():
        return
    fact = (
        "This odds ratio is biased away from 1, as the model has so many parameters for its "
        "people."
    )
    for marked, remedy in (
        (where & conditions.mostly_intercepts, small_strata_remedy(context)),
        (
            where & ~conditions.mostly_intercepts,
            f"{_SIMPLIFY} Matched sets belong in strata().",
        ),
    ):
        if marked.any():
            yield PlacedNote(marked, fact, remedy, doubt=True)


def few_rows(context: CheckContext) -> Iterator[PlacedNote]:
    """Warn that a negative binomial's dispersion is too small, if `few_events` is silent."""
    conditions = context.estimate.conditions
    if (where := conditions.few_rows & ~conditions.few_events).any():
        yield PlacedNote(
            where,
            "There are few rows for each parameter, so the dispersion is underestimated "
            "and the limits are too narrow.",
            'Use method="mle", with cluster= naming each row or matched set.',
            doubt=True,
        )


def no_group_means(context: CheckContext) -> Iterator[PlacedNote]:
    """Explain why a marginal fit has no standardised risks or rates."""
    if (where := context.estimate.conditions.no_group_means).any():
        quantity, remedy = context.cells.outcome.quantity, _small_groups_remedy(context)
        fact = (
            "Some group's coefficient is infinite or undefined, as when it has no events, so "
            f"there are no standardised {quantity}s."
        )
        yield PlacedNote(where, fact, remedy, doubt=True)


_too_narrow = when(lambda conditions: conditions.narrow_sandwich, *NOT_CORRECTED, doubt=True)
_widened = when(lambda conditions: conditions.widened_sandwich, WIDENED, footnote=True)


_raised = when(lambda conditions: conditions.raised_sandwich, RAISED, footnote=True)


def fitted_at_once(context: CheckContext) -> Iterator[PlacedNote]:
    """Name the endpoints or subgroups whose matched sets made "mle" the default."""
    cells = context.cells
    is_plain = not (context.comparison.needs_regression or cells.needs_fitted_values)
    if cells.endpoints is not None and is_plain and not context.is_named:
        fact = "The groups are fitted at once by maximum likelihood, as the strata are small."
        yield PlacedNote(np.ones(context.estimate.point.shape, bool), fact, footnote=True)


no_dispersion = when(
    lambda conditions: conditions.no_dispersion,
    "The rows vary no more than Poisson counts, so the dispersion is 0 and this is the "
    "Poisson fit.",
)
_not_converged = when(
    lambda conditions: conditions.not_converged,
    "The regression did not converge, so it gives no figures.",
    _SIMPLIFY,
    doubt=True,
)
_lost_to_separation = when(
    lambda conditions: conditions.lost_to_separation,
    "The rows that are not separated hold no information on the group, so its effect is "
    "undefined.",
    doubt=True,
)

EVERY_REGRESSION = (
    _dropped,
    _separated,
    _not_converged,
    _undetermined,
    _lost_to_separation,
    extrapolated,
    banded_curve,
)
SANDWICH = (checks.no_robust_variance, _too_narrow, _widened, _raised)
