"""Whether the effect differs between the levels of a subgroup variable."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from ptstats._errors import InputError, choose, listing
from ptstats._formatting import label
from ptstats._notes import Note, doubt
from ptstats.inference._checks import pairwise_loss
from ptstats.inference._fit import Fit, fit_cells
from ptstats.inference._test_results import HypothesisTest
from ptstats.inference.hypotheses._borrowed import assumes_one_effect
from ptstats.inference.hypotheses._effect import exact_pair
from ptstats.methods.core._arrays import Array
from ptstats.methods.likelihood._slope import Slope
from ptstats.methods.pooled import _interaction

_NAMES = {
    "wald": "Wald test of interaction",
    "gail_simon": "Gail-Simon test of qualitative interaction",
    "lr": "Likelihood-ratio test of interaction",
}


def _likelihood_ratio(fit: Fit, position: int, used: Array) -> float:
    if fit.groups.is_slope:
        scored = fit.comparison.arrays
        common = Slope(replace(scored, shape=(int(np.prod(scored.shape)),)))
        return max(float(common.deviance().sum() - Slope(scored).deviance().sum()), 0.0)
    if not fit.comparison.has_whole_counts:
        raise InputError('The likelihood-ratio test needs whole counts. Use method="wald".')
    counts = exact_pair(fit, position, "The likelihood-ratio test")
    return _interaction.likelihood_ratio(counts.pairs[used, 0])


def tested_fit(subgroups: Fit) -> Fit:
    """Give the fit whose estimates a Wald test compares: its own, if it has their errors."""
    if subgroups.estimate().se is not None:
        return subgroups
    return fit_cells(subgroups.cells, subgroups.measure.name, None, {})


def _borrowed_estimates(subgroups: Fit, fit: Fit, position: int) -> Note:
    """Say whose estimates are tested, and doubt them if they are far from the fit's own."""
    own, other = (each.estimate().point[:, position] for each in (subgroups, fit))
    finite = np.isfinite(own) & np.isfinite(other)
    is_far = (np.abs(own[finite] - other[finite]) > fit.se()[finite, position] / 2).any()
    fact = (
        f"The {subgroups.method.label} method has no standard errors, so the test of "
        f"interaction compares {fit.method.label} estimates"
    )
    if is_far:
        return doubt(f"{fact}, which here differ from its own.", 'Compare method="mh".')
    return Note(f"{fact}.")


def _likelihood_ratio_notes(subgroups: Fit, fit: Fit, position: int, used: Array) -> list[Note]:
    claim = "The likelihood-ratio test assumes one ratio within each subgroup"
    notes = list(assumes_one_effect(subgroups, claim, 'Use method="wald".'))
    if subgroups.estimate().covariance is not None and len(fit.groups.levels) > 1:
        fact = "The likelihood-ratio test uses this group and the reference alone."
        is_lossy = any(n.where[:, position].any() for n in pairwise_loss(fit.solution))
        is_lossy |= bool((~used & ~np.isnan(subgroups.estimate().point[:, position])).any())
        notes.append(Note(fact, 'The joint fit has method="wald".', doubt=bool(is_lossy)))
    return notes


def _doubts(fit: Fit, position: int, tested: Array) -> Iterator[Note]:
    doubtful = [note.where[:, position] & tested for note in fit.checked if note.doubt]
    if np.any(doubtful):
        text = "Some subgroups have doubtful estimates, so tests of interaction are doubtful."
        yield doubt(text, "Merge levels that have few events.")
    if "cluster" in fit.cells.sums.axes:
        pairs = fit.cells.sums.merged("cluster", "endpoint").axes["cluster"].places
        if (np.diff(pairs) == 0).any():
            text = (
                "Some clusters lie in several subgroups, which this test takes as independent."
            )
            yield doubt(text, "Use subgroups that are fixed for each cluster.")


def interaction_test(subgroups: Fit, method: str, level: Any) -> HypothesisTest:
    """Test the levels on a fit's leading axis."""
    choose("interaction method", method, _NAMES)
    if method == "lr" and not subgroups.cells.outcome.has_events:
        subgroups.comparison.require("The likelihood-ratio test", "groups")
    has_lr = (
        subgroups.cells.outcome.has_events
        and subgroups.measure.name == subgroups.cells.outcome.measures[0]
    )
    if method == "lr" and not has_lr:
        raise InputError(
            f'method="lr" is for the {subgroups.cells.outcome.conditional_measure}. '
            'Use "wald" or "gail_simon".'
        )
    fit = tested_fit(subgroups)
    if method == "lr":  # which is conditional, and needs only to know the informative levels
        subgroups.comparison.require("The likelihood-ratio test", "plain counts")
        fit = fit_cells(subgroups.cells, subgroups.measure.name, None, {})
    assert fit.cells.endpoints is not None
    position, levels = fit.groups.position(level), fit.cells.endpoints.labels
    estimates = fit.estimate().point[:, position] - fit.measure.null
    variances = fit.se()[:, position] ** 2
    used = ~np.isnan(estimates)
    df = max(int(used.sum()) - 1, 0)

    notes = []
    if method == "lr":
        notes += _likelihood_ratio_notes(subgroups, fit, position, used)
    elif fit is not subgroups:
        notes.append(_borrowed_estimates(subgroups, fit, position))
    if not used.all():
        notes.append(Note(f"Left out {listing(levels[~used])}, with no information."))
    statistic = pvalue = np.nan
    if not df:
        notes.append(Note("The test is undefined: it needs two subgroups with information."))
    elif method == "lr":
        statistic = _likelihood_ratio(fit, position, used)
    elif (unusable := used & ~(variances > 0)).any():
        text = f"The test is undefined: {listing(levels[unusable])} gives no standard error."
        can_use_lr = has_lr and fit.comparison.offers("plain counts")
        notes.append(Note(text, 'Use method="lr".' if can_use_lr else ""))
    elif method == "wald":
        statistic = _interaction.wald_statistic(estimates[used], variances[used])
    else:
        statistic, pvalue = _interaction.gail_simon(estimates[used], variances[used])
    if method != "gail_simon":
        pvalue = float(scipy.special.chdtrc(df, statistic))

    notes += _doubts(fit, position, used & ~np.isnan(pvalue))
    claim = "does not change direction over" if method == "gail_simon" else "is the same in"
    return HypothesisTest(
        name=_NAMES[method],
        null=f"the {fit.analysis.measure_label}, {fit.groups.comparisons[position]}, {claim} "
        f"the levels of {label(levels.name)}",
        statistic=statistic,
        pvalue=pvalue,
        df=None if method == "gail_simon" else df,
        notes=tuple(notes),
        _symbol="Q" if method == "gail_simon" else "chi2",
    )
