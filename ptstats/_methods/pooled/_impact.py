"""The share of a population's events that an exposure accounts for (Miettinen 1974)."""

import numpy as np

from ptstats._methods.core._arrays import Array, divide, divide_or_zero, exp
from ptstats._methods.core._estimate import wald_limits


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
    by_log_ratio: Array, by_events: Array, covariance: Array, events: Array, reference: int
) -> float:
    """Give a population fraction's variance from its derivatives, for independent events.

    ``covariance`` is that of the log ratios, with zeros for the reference. As in Greenland
    (1987), each log ratio moves with the log of its own events, less that of the reference's.
    """
    with_events = by_log_ratio @ (by_events - by_events[reference])
    return float(
        by_log_ratio @ covariance @ by_log_ratio + 2 * with_events + by_events**2 @ events
    )


def fraction_limits(fraction: float, variance: float, alpha: float, df: Array | None) -> Array:
    """Give the lower and upper limit, which are Wald's for ln(1 - fraction)."""
    if not (fraction < 1 and variance > 0):
        return np.full(2, np.nan)
    se = divide_or_zero(np.sqrt(variance), 1 - fraction)
    return np.ravel(1 - exp(wald_limits(np.log1p(-fraction), se, alpha, df)))[::-1]
