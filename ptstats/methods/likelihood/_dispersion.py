"""Whether the rows of each cell vary more than Poisson counts would (Dean and Lawless 1989)."""

from collections.abc import Iterable

import numpy as np

from ptstats.methods.core._arrays import Array, divide, divide_or_zero
from ptstats.methods.core._counts import Counts
from ptstats.methods.core._scored_cells import ScoredCells
from ptstats.methods.likelihood._joint import JointFit
from ptstats.methods.likelihood._multinomial import group_shares, slope_shares
from ptstats.methods.likelihood._slope import Slope

SUMS = ("events", "events_squared", "events_by_time", "time_squared")


def about_rates(sums: Iterable[Array], rate: Array, leverage: Array) -> tuple[float, float]:
    """Give z, and the squared residuals as a multiple of their Poisson mean.

    ``sums`` gives each cell's `SUMS` in turn, so that one is held at a time. ``leverage``
    is the variance of the log of each cell's fitted ``rate``.
    """
    each = iter(sums)
    events, squares = next(each).sum(), next(each).sum() - 2 * (rate @ next(each))
    squared_means = rate**2 * next(each)
    observed = max(squares + squared_means.sum(), 0)
    expected = events - squared_means @ leverage
    spread = np.sqrt(2 * squared_means.sum())
    z = divide(observed - expected, spread) if expected > 1e-9 * events else np.nan
    return float(z), float(divide(observed, expected))


def _test(sums: dict[str, Array], rate: Array, leverage: Array) -> tuple[float, float]:
    return about_rates((sums[name].ravel() for name in SUMS), rate.ravel(), leverage.ravel())


def within_cells(sums: dict[str, Array]) -> tuple[float, float]:
    """Test about each cell's own rate, in the cells that have events and several rows."""
    kept = (sums["events"] > 0) & (sums["time_squared"] < (1 - 1e-9) * sums["totals"] ** 2)
    sums = {name: values[kept] for name, values in sums.items()}
    return _test(sums, sums["events"] / sums["totals"], 1 / sums["events"])


def about_groups(counts: Counts) -> tuple[float, float]:
    """Test about the Poisson fit of the groups and strata."""
    fit = JointFit(counts)
    kept, covariance = fit.kept, fit.covariance
    p, m = group_shares(kept.totals, fit.effect), kept.events.sum(0)
    towards = covariance @ p
    leverage = (
        divide_or_zero(1, m)
        + np.diagonal(covariance)[:, None]
        - 2 * towards
        + (p * towards).sum(0)
    )
    return _test(kept.sums, divide_or_zero(m * p, kept.totals), leverage)


def about_slope(scored: ScoredCells) -> tuple[float, float]:
    """Test about the Poisson fit of a slope and the strata."""
    slope = Slope(scored)
    if np.isinf(slope.point[0]):
        return np.nan, np.nan
    p, deviation = slope_shares(scored, np.full(len(scored.starts), slope.finite_point[0]))
    m = scored.sum(scored.events)[scored.run]
    leverage = divide_or_zero(1, m) + divide_or_zero(deviation**2, (m * p * deviation**2).sum())
    return _test(scored.sums, m * p / scored.totals, leverage)
