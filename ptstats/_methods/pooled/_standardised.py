"""Directly standardised rates and risks, and attributable fractions."""

from dataclasses import replace

import numpy as np

from ptstats._methods.core._arrays import Array, divide, divide_or_zero, exp, log, normalise
from ptstats._methods.core._counts import Counts
from ptstats._methods.core._estimate import Estimate, wald, wald_limits
from ptstats._methods.core._stratum_effects import (
    Limited,
    beta_limits,
    crude_limits,
    gamma_limits,
    mean_variance,
)

# ---- Directly standardised rates and risks, and their ratios and differences
#
# The weights are taken as fixed. A weighted stratum that lacks a group makes that
# group's figure undefined: the other weights are never rescaled.


def weighted_mean(
    events: Array, totals: Array, weights: Array, *, person_time: bool
) -> tuple[Array, Array]:
    """Give the standardised figure and its variance."""
    weights = normalise(weights)
    p = np.where((totals == 0) & (weights > 0), np.nan, divide_or_zero(events, totals))
    variance = mean_variance(p, totals, person_time=person_time)
    return (weights * p).sum(-1), (weights**2 * variance).sum(-1)


def standardised(
    counts: Counts, weights: Array, alpha: float, *, uses_wald: bool = False
) -> Limited:
    """Return each group's figure: with gamma limits for a rate, and beta limits for a risk.

    The counts are shaped (..., groups, strata), and the weights broadcast against them. The
    figure and its limits are each (..., groups). ``uses_wald`` asks for Wald's limits for a
    risk.
    """
    events, totals, weights = counts.events, counts.totals, normalise(weights)
    if totals.shape[-1] == 1 and not uses_wald:  # where either kind is the exact limits
        return crude_limits(
            events[..., 0], totals[..., 0], alpha, person_time=counts.person_time
        )
    mean, variance = weighted_mean(events, totals, weights, person_time=counts.person_time)
    if counts.person_time:
        return gamma_limits(mean, variance, divide_or_zero(weights, totals).max(-1), alpha)
    if uses_wald:
        lower, upper = np.clip(wald_limits(mean, np.sqrt(variance), alpha), 0, 1)
    else:
        lower, upper = np.where(
            np.isnan(mean), np.nan, beta_limits(events, totals, weights, alpha)
        )
    return mean, lower, upper


def contrast(counts: Counts, *, weights: str | Array, ratio: bool) -> Estimate:
    """Compare each group's standardised figure with the reference's.

    ``weights`` is an array over the strata, or the name of a population within the data.
    """
    # In each stratum, a1 of n1 are the compared group's events, and a2 of n2 the reference's.
    x, person_time = counts.all_pairs, counts.person_time
    if isinstance(weights, str):
        everyone = counts.totals.sum(-2, keepdims=True)
        weights = {"total": everyone, "exposed": x.n1, "reference": x.n2, "mh": x.mh_weight}[
            weights
        ]
    shares = normalise(np.broadcast_to(weights, x.n1.shape))
    first, first_variance = weighted_mean(x.a1, x.n1, shares, person_time=person_time)
    second, second_variance = weighted_mean(x.a2, x.n2, shares, person_time=person_time)
    if ratio:
        point = log(divide(first, second))
        variance = divide(first_variance, first**2) + divide(second_variance, second**2)
    else:
        point, variance = first - second, first_variance + second_variance
    estimate = wald(point, variance, shares > 0, shares)

    # A cell's variance is too small by one part in its number of people. Average that over the
    # cells, by their share in the whole variance if all the risks were equal.
    parts = [divide_or_zero(shares**2, n) for n in (x.n1, x.n2)]
    shortfall = divide(
        (divide_or_zero(parts[0], x.n1) + divide_or_zero(parts[1], x.n2)).sum(-1),
        (parts[0] + parts[1]).sum(-1),
    )
    conditions = replace(
        estimate.conditions,
        undefined=((shares > 0) & ((x.n1 == 0) | (x.n2 == 0))).any(-1),
        small_cells=(shortfall > 0.1) & np.isfinite(point) & (not person_time),
    )

    def each_group(alpha: float) -> Array:
        return np.array(standardised(counts, shares[..., :1, :], alpha))

    # If each comparison has its own standard, the reference has no one figure.
    is_shared = shares.shape[-2] == 1 or (shares == shares[..., :1, :]).all()
    return replace(
        estimate,
        conditions=conditions,
        standardised=each_group if is_shared else None,
    )


# ---- The share of a population's events that an exposure accounts for (Miettinen 1974)


def exposed_fraction(log_ratio: Array) -> Array:
    """Give (ratio - 1) / ratio, the share of the exposed group's events."""
    return 1 - exp(-log_ratio)


def population_fraction(log_ratios: Array, events: Array) -> tuple[float, Array, Array]:
    """Give the share of all the events that some groups' exposure accounts for.

    Both arrays have an entry for each group, and a group that is not counted has a log ratio of
    0. Also give the fraction's derivatives in the log ratios, and in the numbers of events.
    """
    shares = divide(events, events.sum())
    if np.isnan(log_ratios).any() or np.isneginf(log_ratios).any():
        # With a ratio of 0 no event is exposed, and the product has no value.
        return np.nan, 0 * shares, 0 * shares
    fractions = exposed_fraction(log_ratios)
    fraction = float(shares @ fractions)
    return fraction, shares * (1 - fractions), (fractions - fraction) / events.sum()


def greenland_variance(
    by_log_ratio: Array,
    by_events: Array,
    covariance: Array,
    events: Array,
    reference: int,
    slopes: Array | float = 1.0,
) -> float:
    """Give a population fraction's variance from its derivatives, for independent events.

    ``covariance`` is that of the log ratios, with zeros for the reference. Each log ratio rises
    with the log of its own group's events, and falls with that of the reference's, by the
    groups' ``slopes``. Greenland (1987) takes those as 1, which is so for rates and odds.
    """
    moved = by_events * slopes
    with_events = by_log_ratio @ (moved - moved[reference])
    return float(
        by_log_ratio @ covariance @ by_log_ratio + 2 * with_events + by_events**2 @ events
    )


def risk_slopes(events: Array, people: Array, variances: Array, reference: int) -> Array:
    """Give the slope of each group's log risk on the log of its events.

    ``events`` and ``people`` are shaped (groups, strata). ``variances`` are those of the log
    risk ratios, with 0 for a group that is not compared.
    """
    # An event is also one more person, so the slope is 1 - risk, averaged over the events.
    # This estimate of that is unbiased. A lone person gives none, and keeps Greenland's 1.
    spared = np.where(people > 1, divide_or_zero(people - events, people - 1), 1.0)
    total = events.sum(1)
    slopes = divide_or_zero((events * spared).sum(1), total)
    # The slopes imply a part of each ratio's variance, which cannot be more than the whole.
    # It would be where covariates or matching explain much of the risk.
    parts = divide_or_zero(slopes, total)
    shares = divide(variances, parts + parts[reference])[variances > 0]
    return slopes * shares.min(initial=1.0)


def fraction_limits(fraction: float, variance: float, alpha: float, df: Array | None) -> Array:
    """Give the lower and upper limit, which are Wald's for ln(1 - fraction)."""
    if not (fraction < 1 and variance > 0):
        return np.full(2, np.nan)
    se = divide_or_zero(np.sqrt(variance), 1 - fraction)
    return np.ravel(1 - exp(wald_limits(np.log1p(-fraction), se, alpha, df)))[::-1]
