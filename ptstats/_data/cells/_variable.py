"""One numeric column of a model, whose terms can be worked out at new values.

A point on a curve, and an effect at one age, are both differences between rows of the design
matrix that the data need not contain. This record makes such rows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ptstats._data.formula._other_rows import FrozenTerm
from ptstats._errors import InputError, listing, show
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._splines import (
    KNOT_CENTILES,
    centiles,
    distribution,
    restricted_cubic_basis,
)


def _numbers(values: Any) -> str:
    return listing(values, written="{:g}".format)


def spline_knots(
    code: str,
    asked: int | tuple[float, ...],
    values: Array,
    amounts: Array,
    *,
    person_time: bool,
) -> Array:
    """Place and check the knots of the ``rcs()`` whose text is ``code``.

    ``asked`` is their number, or the knots themselves. ``values`` are the spline's variable,
    in any order, and ``amounts`` the people or person-time at each.
    """
    values, amounts = distribution(values, amounts)
    count = asked if isinstance(asked, int) else len(asked)
    if len(values) < count:
        raise InputError(
            f"{code} has {count} knots, so it needs at least {count} distinct values, and the "
            f"rows used have {len(values)}. Use fewer knots, or compare the values with C()."
        )
    if not isinstance(asked, int):
        if asked[0] < values[0] or asked[-1] > values[-1]:
            raise InputError(
                f"{code} has a knot outside the data, which run from {values[0]:g} to "
                f"{values[-1]:g}. Choose knots in that range."
            )
        return np.array(asked)
    knots = centiles(values, amounts, np.array(KNOT_CENTILES[count]), person_time=person_time)
    if (np.diff(knots) <= 0).any():
        # Knots spread over the distinct values cannot tie.
        spread = values[np.linspace(0, len(values) - 1, count).round().astype(int)]
        raise InputError(
            f"{code} has tied knots, at {_numbers(knots)}, because one value is very common. "
            f"Give the knots yourself, as a list such as {spread.tolist()}."
        )
    return knots


@dataclass(frozen=True, eq=False)
class Basis:
    """How one term, ``code``, turns the values of a column into columns of the design.

    The steps come in this order, and any may be absent: an ``expression`` of the column, and
    then either a restricted cubic spline with these ``knots``, or a category with these
    ``levels``, whose ``coding`` is shaped (levels, columns).
    """

    code: str
    expression: FrozenTerm | None = None
    knots: Array | None = None
    levels: pd.Index | None = None
    coding: Array | None = None

    def _columns(self, values: Array) -> Array:
        inner = values[None] if self.expression is None else self.expression(values)
        if self.levels is not None and self.coding is not None:
            places = self.levels.get_indexer(pd.Index(inner[0]))
            # A value in none of the data's levels has no coefficient.
            return np.where(places >= 0, self.coding[places].T, np.nan)
        inner = inner.astype(float)
        return inner if self.knots is None else restricted_cubic_basis(inner[0], self.knots)

    def columns(self, name: str, values: Array) -> Array:
        """Work the term out at values of the column ``name``, shaped (columns, values)."""
        columns = self._columns(values)
        if not (is_defined := np.isfinite(columns).all(0)).all():
            raise InputError(
                f"{self.code} is infinite or undefined where {show(name)} is "
                f"{_numbers(values[~is_defined])}. Leave such values out."
            )
        return columns


@dataclass(frozen=True, eq=False)
class Variable:
    """The column ``name``, its distribution in the complete rows, and the model's terms of it.

    ``values`` are its distinct values in order, and ``amounts`` the people at each, or the time
    if ``person_time``. Neither uses sampling weights. ``bases`` has one entry for each term.
    """

    name: str
    values: Array
    amounts: Array
    person_time: bool
    bases: tuple[Basis, ...]

    def centiles(self, percents: Any) -> Array:
        """Give centiles of the people or of the person-time, for percentages from 0 to 100."""
        return centiles(self.values, self.amounts, percents, person_time=self.person_time)

    def columns(self, values: Any) -> Array:
        """Work out the terms at any values, shaped (columns, values).

        Knots, means and the like stay as they were on the data. The columns are on their raw
        scale, before any centring or scaling for the fit.
        """
        values = np.atleast_1d(np.asarray(values, float))
        return np.vstack([basis.columns(self.name, values) for basis in self.bases])
