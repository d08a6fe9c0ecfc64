"""Whether rows vary more than Poisson counts would (Dean and Lawless 1989).

The rows themselves are not needed. Over rows with y events in time t and one rate r, the
squared residuals add up to sum(y^2) - 2 r sum(y t) + r^2 sum(t^2), and `SUMS` names those sums.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from ptstats.methods.core._arrays import Array, divide, divide_or_zero
from ptstats.methods.core._sums import Sums

SUMS = ("events", "events_squared", "events_by_time", "time_squared")
# To be warned of, it must pass this many standard errors, and this multiple of the variance.
_LEAST_Z, _LEAST_RATIO = 4.0, 1.5


class Dispersion(NamedTuple):
    """The score statistic, and the squared residuals as a multiple of their Poisson mean."""

    z: Array
    ratio: Array

    @property
    def is_overdispersed(self) -> Array:
        """Whether the overdispersion is both beyond chance and large enough to matter."""
        return (self.z > _LEAST_Z) & (self.ratio > _LEAST_RATIO)


def about_rates(
    sums: Iterable[Array],
    rate: Array,
    leverage: Array,
    total: Callable[[Array], Array] = np.sum,
) -> Dispersion:
    """Test the rows of some entries about each entry's fitted ``rate``.

    ``sums`` gives the entries' `SUMS` in turn, so that one is held at a time. ``leverage`` is
    the variance of the log of each fitted rate. ``total`` sums the entries of each data set.
    """
    each = iter(sums)
    events, squares = total(next(each)), total(next(each)) - 2 * total(rate * next(each))
    squared_means = rate**2 * next(each)
    observed = np.maximum(squares + total(squared_means), 0)
    # Fitting a rate takes up some of its rows' variation.
    expected = events - total(squared_means * leverage)
    # Under the null, (y - mean)^2 - y has a variance of 2 mean^2.
    z = divide(observed - expected, np.sqrt(2 * total(squared_means)))
    return Dispersion(np.where(expected > 1e-9 * events, z, np.nan), divide(observed, expected))


def _about_intercepts(sums: Sums, ratios: Array | float, stratum: Array) -> Dispersion:
    """Test each endpoint about the given ``ratios`` times a fitted rate for each stratum."""
    values, shape = sums.values, sums.shape("endpoint")
    events, expected = (
        np.bincount(stratum, x) for x in (values["events"], ratios * values["totals"])
    )
    total: Callable[[Array], Array] = np.sum
    if shape:
        total = partial(np.bincount, sums.cell_numbers("endpoint"), minlength=shape[0])
    rate = ratios * divide_or_zero(events, expected)[stratum]
    leverage = divide_or_zero(1, events)[stratum]  # a log rate's variance is 1 / events
    return about_rates((values[name] for name in SUMS), rate, leverage, total)


def about_ratios(sums: Sums, log_ratios: Array) -> Dispersion:
    """Test about a model that is already fitted, from each entry's log rate ratio in it."""
    # An infinite ratio becomes a very large one. An undefined one is alone in its strata.
    ratios = np.exp(np.clip(np.nan_to_num(log_ratios), -100, 100))
    return _about_intercepts(sums, ratios, sums.cell_numbers("endpoint", "stratum"))


def within_cells(sums: Sums) -> Dispersion:
    """Test about each cell's own rate, in the cells that have several rows."""
    cells = sums.merged("endpoint", "stratum", "group", "pattern")
    # The squares of the times add up to the square of their sum only in a cell of one row.
    cells = cells.where(cells.values["time_squared"] < (1 - 1e-9) * cells.values["totals"] ** 2)
    return _about_intercepts(cells, 1.0, np.arange(len(cells)))
