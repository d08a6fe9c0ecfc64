"""What can be undefined or doubtful in a regression."""

from collections.abc import Iterator

import numpy as np

from ptstats import _phrases as say
from ptstats.data.cells import _overdispersion
from ptstats.inference._checks import Solution, few_clusters, no_robust_variance, when
from ptstats.inference._placed_notes import PlacedNote
from ptstats.methods.core._arrays import Array
from ptstats.methods.regression._coefficients import EVENTS_PER_PARAMETER

_SIMPLIFY = "Leave out some covariates, or merge their rare levels."


def _by_term(found: Solution, marked: Array) -> Iterator[tuple[str, Array]]:
    """Name the marked columns of each term, and give the comparisons of their data sets."""
    covariates = found.cells.covariates
    if covariates is None or not marked.any():
        return
    anywhere = marked.reshape(-1, marked.shape[-1]).sum(0) > 0
    for term in dict.fromkeys(np.compress(anywhere, covariates.terms).tolist()):
        own = np.equal(covariates.terms, term)
        names = [term] if anywhere[own].all() else np.compress(own & anywhere, covariates.names)
        where = np.broadcast_to(
            marked[..., own].any(-1, keepdims=True), found.estimate.point.shape
        )
        yield say.listed(map(say.parameter, map(str, names)), len(names), 5), where


def _dropped(found: Solution) -> Iterator[PlacedNote]:
    for names, where in _by_term(found, found.estimate.further["dropped"]):
        fact = "Dropped " + names + ", which the strata or earlier terms determine."
        yield PlacedNote(where, fact)


def _separated(found: Solution) -> Iterator[PlacedNote]:
    for names, where in _by_term(found, found.estimate.further["separating"]):
        yield PlacedNote(
            where,
            names + " separates the outcome, so its coefficient is infinite. The estimates are "
            "those of the rows that it does not decide.",
            "Merge its rare levels, or leave it out.",
            doubt=True,
        )
    if (infinite := np.isinf(found.estimate.point)).any():
        yield PlacedNote(
            infinite,
            say.column(found.comparison.groups.name)
            + " separates the outcome, as when a group has "
            "no events, so the ratio has no limits.",
            _without_covariates(found),
            doubt=True,
        )


def _without_covariates(found: Solution) -> str:
    comparison = found.comparison
    if comparison.offers("groups") and not comparison.variance.is_sandwich:
        return 'Merge small groups; or use method="score", with any covariates in strata().'
    return "Merge small groups, if that makes sense."


def _few_events(found: Solution) -> Iterator[PlacedNote]:
    few, many_strata = (found.estimate.conditions[x] for x in ("few events", "many strata"))
    fact = (
        f"There are under {EVENTS_PER_PARAMETER} events for each parameter, so the estimates "
        "may be biased and their limits doubtful."
    )
    if (few & ~many_strata).any():
        remedy = _SIMPLIFY if found.cells.covariates else _without_covariates(found)
        yield PlacedNote(few & ~many_strata, fact, remedy, doubt=True)
    if (few & many_strata).any():
        fact += " Each stratum counts as a parameter."
        yield PlacedNote(few & many_strata, fact, _for_small_strata(found), doubt=True)


def _for_small_strata(found: Solution) -> str:
    outcome, variance = found.cells.outcome, found.comparison.variance
    if not outcome.has_events:
        return "Merge strata."
    remedy = f'For matched sets, fit the {outcome.conditional_measure} by method="mle"'
    if variance.is_sandwich and not outcome.person_time:
        return (
            f"{remedy}, without weights or clusters. Or leave strata() out, and name the sets "
            "with cluster=."
        )
    return f"{remedy}. Otherwise merge strata."


def small_strata(found: Solution) -> Iterator[PlacedNote]:
    if (where := found.estimate.conditions["small strata"]).any():
        fact = "The strata are small, so this odds ratio is biased away from 1."
        yield PlacedNote(where, fact, _for_small_strata(found), doubt=True)


def no_risks(found: Solution) -> Iterator[PlacedNote]:
    if (where := found.estimate.conditions["no risks"]).any():
        fact = (
            "Some group's coefficient is infinite or undefined, as when it has no events, so "
            "there are no standardised risks."
        )
        yield PlacedNote(where, fact, _without_covariates(found), doubt=True)


def overdispersed(found: Solution) -> Iterator[PlacedNote]:
    if found.cells.reading.may_recur:
        z, ratio = np.moveaxis(found.estimate.further["overdispersion"][..., None], -2, 0)
        if (where := _overdispersion.is_plain(z, ratio)).any():
            yield PlacedNote(
                np.broadcast_to(where, found.estimate.point.shape),
                say.column(found.cells.reading.outcome)
                + " is overdispersed: its rows vary more "
                "than Poisson counts would, so limits are too narrow and p-values too small.",
                _overdispersion.REMEDY,
                doubt=True,
            )


def _shrunk(found: Solution) -> Iterator[PlacedNote]:
    conditions = found.estimate.conditions
    if (
        "shrunk" in conditions
        and (where := conditions["shrunk"] & ~conditions["few events"]).any()
    ):
        yield PlacedNote(
            where,
            "The strata hold few independent units each, so robust limits are too narrow.",
            "For matched sets, leave strata() out, and name the sets with cluster=.",
            doubt=True,
        )


no_dispersion = when(
    "no dispersion",
    "The rows vary no more than Poisson counts, so the dispersion is 0 and this is the "
    "Poisson fit.",
    doubt=False,
)
_unsettled = when(
    "unsettled",
    "The regression did not converge, so it gives no figures.",
    _SIMPLIFY,
    doubt=True,
)
_confounded = when(
    "confounded",
    "The covariates and strata determine the group, so its effect is undefined.",
    "Leave out whichever is collinear with it.",
    doubt=True,
)
_decided = when(
    "decided",
    "The rows that are not separated hold no information on the group, so its effect is "
    "undefined.",
    doubt=False,
)

EVERY_REGRESSION = (_dropped, _separated, _unsettled, _confounded, _decided, _few_events)
SANDWICH = (no_robust_variance, few_clusters, _shrunk)
