"""Whether rows vary more than Poisson or binomial counts would (Dean and Lawless 1989).

The rows themselves are not needed. Over rows with y events in n people or units of time, and
one risk or rate r, the squared residuals add up to sum(y^2) - 2 r sum(y n) + r^2 sum(n^2).
`SUMS` names those sums.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from ptstats._methods.core._arrays import Array, divide, divide_or_zero
from ptstats._methods.core._sums import Sums

SUMS = ("totals", "events_squared", "events_by_total", "totals_squared")
_CRITICAL_Z = 2.3263478740408408  # for a one-sided P of 0.01


class Dispersion(NamedTuple):
    """The score statistic, and the squared residuals as a multiple of what is expected."""

    z: Array
    ratio: Array

    @property
    def is_significant(self) -> Array:
        """Whether the rows are overdispersed at P < 0.01."""
        return self.z > _CRITICAL_Z


def about_fit(
    sums: Iterable[Array],
    fitted: Array,
    variance: Array,
    total: Callable[[Array], Array] = np.sum,
    *,
    is_binomial: bool,
) -> Dispersion:
    """Test the rows of some entries about each entry's ``fitted`` risk or rate.

    ``sums`` gives the entries' `SUMS`. ``variance`` is that of each fitted log odds or log
    rate. ``total`` adds up the entries of each data set.
    """
    totals, yy, yn, nn = sums
    observed = np.maximum(total(yy - 2 * fitted * yn + fitted**2 * nn), 0)
    # The variance of a row's count is this, times its people or time.
    per_unit = fitted * (1 - fitted) if is_binomial else fitted
    usual, squared_variances = total(per_unit * totals), per_unit**2 * nn
    # Fitting takes up some of the rows' variation.
    expected = usual - total(squared_variances * variance)
    # Under the null, a squared residual less the count has about twice the squared variance.
    z = divide(observed - expected, np.sqrt(2 * total(squared_variances)))
    return Dispersion(np.where(expected > 1e-9 * usual, z, np.nan), divide(observed, expected))


def within_cells(sums: Sums, *, is_binomial: bool = False) -> Dispersion:
    """Test each data set about its cells' own risks or rates, in those with several rows."""
    cells = Sums(sums.axes, {name: sums.values[name] for name in ("events", *SUMS)})
    cells = cells.merged("endpoint", "stratum", "group")
    # The squares add up to the square of the sum only in a cell of one row.
    values = cells.values
    cells = cells.where(values["totals_squared"] < (1 - 1e-9) * values["totals"] ** 2)
    events, totals = cells.values["events"], cells.values["totals"]
    total: Callable[[Array], Array] = np.sum
    if shape := sums.shape("endpoint"):
        total = partial(np.bincount, cells.cell_numbers("endpoint"), minlength=shape[0])
    fitted = events / totals
    variance = divide_or_zero(1, events * (1 - fitted) if is_binomial else events)
    each = (cells.values[name] for name in SUMS)
    return about_fit(each, fitted, variance, total, is_binomial=is_binomial)
