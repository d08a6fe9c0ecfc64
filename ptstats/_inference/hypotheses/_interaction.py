"""Whether the effect differs between the levels of a subgroup variable.

Every fit here has a leading axis of subgroups, so its estimates are shaped (subgroups,
comparisons). A ``position`` numbers one comparison.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from ptstats._data.cells._strata_checks import product_term
from ptstats._errors import InputError, choose, listing
from ptstats._formatting import label
from ptstats._inference._checks import loses_information
from ptstats._inference._defaults import fit_request
from ptstats._inference._fit import Fit, fit_cells
from ptstats._inference._overdispersion import OVERDISPERSION
from ptstats._inference._test_results import HypothesisTest
from ptstats._inference.hypotheses._borrowed import assumes_one_effect
from ptstats._inference.hypotheses._effect import exact_pair
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._estimate import z_tails
from ptstats._methods.likelihood._slope import Slope
from ptstats._methods.pooled import _homogeneity
from ptstats._methods.pooled._few_events import has_few_events
from ptstats._methods.pooled._homogeneity import equal_effects
from ptstats._methods.pooled._score import variance_at_a_common_difference
from ptstats._notes import Note, doubt

_NAMES = {
    "wald": "Wald test of interaction",
    "gail_simon": "Gail-Simon test of qualitative interaction",
    "lr": "Likelihood-ratio test of interaction",
}


class _Result(NamedTuple):
    """The figures of a test, which are undefined unless they are given."""

    statistic: float = np.nan
    pvalue: float = np.nan
    notes: tuple[Note, ...] = ()


def subgroup_levels(fit: Fit) -> pd.Index:
    """Return the labels of a fit's subgroups. The index is named for their variable."""
    assert fit.cells.endpoints is not None
    return fit.cells.endpoints.labels


def tested_fit(subgroups: Fit) -> Fit:
    """Return the fit whose estimates are tested one comparison at a time.

    That is the user's own, unless its method has no standard errors. Then it is the default.
    """
    if subgroups.estimate().se is not None:
        return subgroups
    return fit_cells(subgroups.cells, subgroups.measure.name, None, {})


def _joint_fit(subgroups: Fit) -> Fit:
    """Return a fit that has the covariance of the comparisons, which share a reference."""
    if subgroups.estimate().covariance is not None:
        return subgroups
    # Maximum likelihood takes the strata to share one effect. So it cannot stand in for a
    # method whose point is that they differ: random effects, or a standard population.
    if "mle" in subgroups.methods and subgroups.method.has_one_effect:
        return fit_request(subgroups.cells, subgroups.measure.name, "mle", {})
    raise InputError(
        f"A joint test needs the covariance of the comparisons, which method "
        f"{subgroups.method.name!r} does not give. Name one with level=: "
        f"{listing(subgroups.groups.levels)}."
    )


def _borrowed_estimates(subgroups: Fit, tested: Fit, positions: list[int]) -> Note:
    """Say whose estimates are tested, and doubt them if they are far from the user's own."""
    users, borrowed = (fit.estimate().point[:, positions] for fit in (subgroups, tested))
    finite = np.isfinite(users) & np.isfinite(borrowed)
    gaps = np.abs(users[finite] - borrowed[finite])
    lacks = "standard errors" if len(positions) == 1 else "covariance between comparisons"
    fact = (
        f"The {subgroups.method.label} method has no {lacks}, so the test of "
        f"interaction compares {tested.method.label} estimates"
    )
    if (gaps > tested.se()[:, positions][finite] / 2).any():
        remedy = f'Compare method="{tested.method.name}".'
        return doubt(f"{fact}, which here differ from its own.", remedy)
    return Note(f"{fact}.")


def _has_likelihood_ratio(fit: Fit) -> bool:
    """Tell whether the measure has a conditional likelihood: an odds ratio or a rate ratio."""
    outcome = fit.cells.outcome
    return outcome.has_events and fit.measure.name == outcome.measures[0]


def _check_likelihood_ratio(subgroups: Fit) -> None:
    if not subgroups.cells.outcome.has_events:
        subgroups.comparison.require("The likelihood-ratio test", "groups")
    if not _has_likelihood_ratio(subgroups):
        raise InputError(
            f'method="lr" is for the {subgroups.cells.outcome.conditional_measure}. '
            'Use "wald" or "gail_simon".'
        )
    subgroups.comparison.require("The likelihood-ratio test", "plain counts")


def _likelihood_ratio(fit: Fit, position: int, informative: Array) -> float:
    """Compare a ratio for each of the ``informative`` subgroups with one ratio for all."""
    if fit.groups.is_slope:
        scored = fit.comparison.arrays
        # Laying the subgroups' strata end to end makes them one data set, with one slope.
        common = Slope(replace(scored, shape=(int(np.prod(scored.shape)),)))
        return max(float(common.deviance().sum() - Slope(scored).deviance().sum()), 0.0)
    if not fit.comparison.has_whole_counts:
        raise InputError('The likelihood-ratio test needs whole counts. Use method="wald".')
    counts = exact_pair(fit, position, "The likelihood-ratio test")
    return _homogeneity.likelihood_ratio(counts.pairs[informative, 0])


def _likelihood_ratio_notes(
    subgroups: Fit, default: Fit, position: int, informative: Array
) -> list[Note]:
    """Say where the likelihood-ratio test assumes more, or uses less, than the user's fit."""
    claim = "The likelihood-ratio test assumes one ratio within each subgroup"
    notes = list(assumes_one_effect(subgroups, claim, 'Use method="wald".'))
    if subgroups.estimate().covariance is not None and len(default.groups.levels) > 1:
        fact = "The likelihood-ratio test uses this group and the reference alone."
        is_lossy = loses_information(default.comparison, default.methods)[:, position].any()
        # A joint fit can estimate a subgroup through its other groups, where this cannot.
        is_estimated = ~np.isnan(subgroups.estimate().point[:, position])
        is_lossy |= bool((is_estimated & ~informative).any())
        notes.append(Note(fact, 'The joint fit has method="wald".', doubt=bool(is_lossy)))
    return notes


def _variance_df(fit: Fit, positions: list[int]) -> Array:
    """Return the df of each t interval, as (subgroups, positions); infinity if normal."""
    estimate = fit.estimate()
    df = np.inf if estimate.df is None else estimate.df
    return np.broadcast_to(df, estimate.point.shape)[:, positions]


def _has_score_variances(fit: Fit, position: int) -> bool:
    """Tell a default fit of differences in which some subgroup has next to no events.

    That is as few as would give a ratio score limits.
    """
    if (
        fit.choice.is_named
        or fit.measure.is_ratio
        or not fit.comparison.offers("groups", "plain counts")
    ):
        return False
    return bool(has_few_events(fit.cells.counts.pairs[:, position], is_ratio=True).any())


def _errors(fit: Fit, positions: list[int]) -> Array:
    """Return the standard errors that are tested, shaped (subgroups, positions)."""
    if len(positions) == 1 and _has_score_variances(fit, positions[0]):
        pairs = fit.cells.counts.pairs[:, positions[0]]
        return np.sqrt(variance_at_a_common_difference(pairs))[:, None]
    return fit.se()[:, positions]


def _wald(fit: Fit, positions: list[int], known: Array) -> _Result:
    """Test that the ``known`` estimates of each comparison are equal."""
    estimate, rows, columns = fit.estimate(), known.any(1), known.any(0)
    tested = np.compress(columns, positions)
    if len(positions) == 1:
        covariances = _errors(fit, positions)[..., None] ** 2
    else:
        assert estimate.covariance is not None
        covariances = estimate.covariance[:, tested][:, :, tested]
    covariances = covariances[rows]
    for covariance, has in zip(covariances, known[rows][:, columns], strict=True):
        if np.linalg.matrix_rank(covariance[np.ix_(has, has)]) < has.sum():
            fact = "The test is undefined: a subgroup has too few clusters for a joint test."
            return _Result(notes=(Note(fact, "Test one comparison at a time, with level=."),))
    # A subgroup's covariance is only as sure as the least sure of its variances.
    variance_df = np.where(known, _variance_df(fit, positions), np.inf).min(1)
    wald = equal_effects(estimate.point[rows][:, tested], covariances, variance_df[rows])
    if np.isinf(wald.denominator_df):
        return _Result(wald.statistic, float(scipy.special.chdtrc(wald.df, wald.statistic)))
    f = wald.statistic / wald.divisor
    fact = (
        f"The subgroups have t limits, so P is from Welch's F = {f:.4g}, on {wald.df} and "
        f"{wald.denominator_df:.1f} df."
    )
    pvalue = float(scipy.special.fdtrc(wald.df, wald.denominator_df, f))
    return _Result(wald.statistic, pvalue, (Note(fact),))


def _gail_simon(fit: Fit, position: int, informative: Array) -> _Result:
    """Test that the ``informative`` subgroups' effects do not go both ways."""
    shifts = fit.estimate().point[informative, position] - fit.measure.null
    z, notes = shifts / fit.se()[informative, position], tuple[Note, ...]()
    if fit.estimate().df is not None:
        # The lower tail keeps its precision, so work there and put the sign back.
        tails = z_tails(-abs(z), _variance_df(fit, [position])[informative, 0]).smaller
        z = np.copysign(scipy.special.ndtri(tails), z)
        notes = (Note("Each subgroup's t is taken as the z that has the same p-value."),)
    return _Result(*_homogeneity.gail_simon(z, np.ones(len(z))), notes)


def _without_limits(fit: Fit, positions: list[int], known: Array, se: Array) -> Note | None:
    """Explain an undefined test, if a ``known`` estimate has no limits, as at infinity."""
    has_limits = (se > 0) & (_variance_df(fit, positions) > 0)
    lacking = subgroup_levels(fit)[(known & ~has_limits).any(1)]
    if not len(lacking):
        return None
    can_use_lr = _has_likelihood_ratio(fit) and fit.comparison.offers("plain counts")
    level = "" if len(positions) == 1 else ", with level="
    return Note(
        f"The test is undefined: {listing(lacking)} gives no Wald limits.",
        f'Use method="lr"{level}.' if can_use_lr and fit.estimate().df is None else "",
    )


def _doubts(fit: Fit, positions: list[int], tested: Array) -> Iterator[Note]:
    """Doubt a test of the estimates that ``tested`` marks, shaped (subgroups, positions)."""
    doubts = (note for note in fit.checked if note.doubt and note.topic != OVERDISPERSION)
    if any((note.where[:, positions] & tested).any() for note in doubts):
        text = "Some subgroups have doubtful estimates, so tests of interaction are doubtful."
        yield doubt(text, "See their own notes. Levels with few events can be merged.")
    if "cluster" in fit.cells.sums.axes:
        # There is one entry for each cluster in each subgroup, sorted by cluster.
        clusters = fit.cells.sums.merged("cluster", "endpoint").axes["cluster"].places
        if (np.diff(clusters) == 0).any():
            yield doubt(
                "Some clusters lie in several subgroups, which this test takes as independent.",
                "Fit one model with the product term "
                f"{product_term(fit.groups.code, subgroup_levels(fit))}, and use its "
                "test_interaction().",
            )


def interaction_test(subgroups: Fit, method: str, level: Any) -> HypothesisTest:
    """Test that the subgroups on a fit's leading axis share the effect that ``level`` names.

    Without a level, the Wald test is the joint test of all the comparisons.
    """
    choose("interaction method", method, _NAMES)
    groups, levels = subgroups.groups, subgroup_levels(subgroups)
    if method == "lr":
        _check_likelihood_ratio(subgroups)
    positions = groups.positions(level) if method == "wald" else [groups.position(level)]
    if method == "lr":  # which needs the default fit only to find the informative subgroups
        fit = fit_cells(subgroups.cells, subgroups.measure.name, None, {})
    else:
        fit = tested_fit(subgroups) if len(positions) == 1 else _joint_fit(subgroups)
    known = ~np.isnan(fit.estimate().point[:, positions])
    informative = np.asarray(known.any(1))
    df = int(known.sum() - known.any(0).sum())  # each comparison spends one on its mean

    notes = []
    if method == "lr":
        notes += _likelihood_ratio_notes(subgroups, fit, positions[0], informative)
    elif fit is not subgroups:
        notes.append(_borrowed_estimates(subgroups, fit, positions))
    if method == "wald" and len(positions) == 1 and _has_score_variances(fit, positions[0]):
        notes.append(
            Note("Events are few, so each variance is taken at the common difference.")
        )
    if not informative.all():
        notes.append(Note(f"Left out {listing(levels[~informative])}, with no information."))
    if (partly := informative & ~known.all(1)).any():
        notes.append(Note(f"Left out the undefined comparisons of {listing(levels[partly])}."))

    result, se = (
        _Result(),
        _errors(fit, positions) if method == "wald" else fit.se()[:, positions],
    )
    if not df:
        notes.append(Note("The test is undefined: it needs two subgroups with information."))
    elif method == "lr":
        statistic = _likelihood_ratio(fit, positions[0], informative)
        result = _Result(statistic, float(scipy.special.chdtrc(df, statistic)))
    elif reason := _without_limits(fit, positions, known, se):
        notes.append(reason)
    elif method == "wald":
        result = _wald(fit, positions, known)
    else:
        result = _gail_simon(fit, positions[0], informative)

    notes += [*result.notes, *_doubts(fit, positions, known & ~np.isnan(result.pvalue))]
    effect = f"every comparison's {fit.analysis.measure_label}"
    if len(positions) == 1:
        effect = f"the {fit.analysis.measure_label}, {groups.comparisons[positions[0]]},"
    claim = "does not change direction over" if method == "gail_simon" else "is the same in"
    return HypothesisTest(
        name=_NAMES[method],
        null=f"{effect} {claim} the levels of {label(levels.name)}",
        statistic=result.statistic,
        pvalue=result.pvalue,
        df=None if method == "gail_simon" else df,
        notes=tuple(notes),
        _symbol="Q" if method == "gail_simon" else "chi2",
    )
