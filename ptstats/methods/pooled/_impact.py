"""The share of a population's events that an exposure accounts for."""

import numpy as np

from ptstats.methods.core._arrays import Array, divide, exp
from ptstats.methods.core._estimate import wald_limits


def exposed_fraction(log_ratio: Array) -> Array:
    """Give (ratio - 1) / ratio, the share of the exposed group's events."""
    return 1 - exp(-log_ratio)


def population_fraction(
    log_ratio: float, variance: float, exposed: float, unexposed: float, alpha: float
) -> tuple[float, float, float]:
    """Give the share of all events, and Greenland's (1987) lower and upper limits.

    ``variance`` is that of the log ratio, and ``exposed`` and ``unexposed`` count each group's
    events. The limits are Wald's for ln(1 - fraction).
    """
    share = divide(exposed, exposed + unexposed)
    if not np.isfinite(log_ratio):
        # With a ratio of 0 no event is exposed, and the product has no value.
        return float(share) if log_ratio > 0 else np.nan, np.nan, np.nan
    ratio = np.exp(log_ratio)
    fraction = share * exposed_fraction(np.array(log_ratio))
    spread = variance + (2 * (ratio - 1) + (ratio - 1) ** 2 * (1 - share)) / exposed
    se = share / (ratio * (1 - fraction)) * np.sqrt(spread if spread >= 0 else np.nan)
    upper, lower = 1 - exp(wald_limits(np.log1p(-fraction), se, alpha))
    return float(fraction), float(lower), float(upper)
