"""An exposure that enters a model as a curve: several columns, all made from one variable."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ptstats import _phrases as say
from ptstats._data.cells._covariates import Factor, refuse_unless_numbers
from ptstats._data.cells._variable import Basis, Variable, spline_knots
from ptstats._data.values._keys import Key
from ptstats._errors import InputError, counted, show
from ptstats._limits import COLUMNS, DESIGN_ENTRIES
from ptstats._methods.core._arrays import Array
from ptstats._notes import Note, doubt


@dataclass(frozen=True, eq=False)
class Curve:
    """The exposure's ``terms``, in the formula's order, with the ``names`` of their columns.

    ``variable.columns`` works those columns out. ``reference`` is the user's, if they gave one.
    ``knots`` are those of an ``rcs()``, on the scale of what is inside it, and otherwise empty.
    """

    variable: Variable
    terms: list[str]
    names: list[str]
    reference: float | None
    knots: tuple[float, ...]
    term_of_column: list[str]


def _checked_reference(reference: Any, name: str) -> float | None:
    if reference is None:
        return None
    if (
        not isinstance(reference, Real)
        or isinstance(reference, bool)
        or not math.isfinite(reference)
    ):
        raise InputError(
            f"For a curve, reference= is the value of {show(name)} with which the others are "
            f"compared, so it must be a finite number. It is {show(reference)}."
        )
    return float(reference)


def _basis(
    factor: Factor, values: Array, amounts: Array, *, person_time: bool
) -> tuple[Basis, list[str]]:
    """Give one of a curve's terms, with the names that patsy would give its columns.

    ``values`` are the exposure's distinct values, and ``amounts`` the people or time at each.
    """
    # One value is enough to show the expression's type and its number of columns.
    inner = values[None, :1] if factor.frozen is None else factor.frozen(values[:1])
    if factor.is_coded or inner.dtype.kind not in "iufb":
        raise InputError(
            f"{factor.code} is made from the exposure, so it is part of the curve, whose terms "
            "must be numbers or yes/no. For a step write a comparison, as in I(bmi > 30)."
        )
    knots, width = None, len(inner)
    if factor.knots is not None:
        inside = Basis(factor.code, factor.frozen).columns(factor.variable, values)[0]
        knots = spline_knots(
            factor.code, factor.knots, inside, amounts, person_time=person_time
        )
        width = len(knots) - 1
    names = [f"{factor.code}[{i}]" for i in range(width)]
    if width == 1:
        names = [factor.code + ("[T.True]" if inner.dtype.kind == "b" else "")]
    return Basis(factor.code, factor.frozen, knots), names


def curve_of(
    factors: list[Factor], key: Key, totals: Array, reference: Any, *, person_time: bool
) -> Curve:
    """Build the curve of an exposure, from a key that is in order and its entries' totals."""
    refuse_unless_numbers(factors[0].code, key)
    values, amounts = key.labels.to_numpy(float), np.bincount(key.codes, totals)
    if not np.isfinite(values).all():
        raise InputError(
            f"{show(key.name)} has an infinite value. Recode it, or make it missing."
        )
    parts = [_basis(factor, values, amounts, person_time=person_time) for factor in factors]
    bases, names = tuple(basis for basis, _ in parts), [x for _, names in parts for x in names]
    COLUMNS.check(len(names))
    DESIGN_ENTRIES.check(len(names) * len(values))
    terms = [factor.code for factor in factors]
    if len(values) <= len(names):  # the intercept takes one value
        raise InputError(
            f"{' + '.join(terms)} has {len(names)} columns, but {show(key.name)} has only "
            f"{counted(len(values), 'distinct value')} in the rows used. Use a simpler curve, "
            "or compare the values with C()."
        )
    return Curve(
        Variable(key.name, values, amounts, person_time, bases),
        terms,
        names,
        _checked_reference(reference, key.name),
        next((tuple(x.knots.tolist()) for x in bases if x.knots is not None), ()),
        [basis.code for basis, names in parts for _ in names],
    )


def reference_doubts(curve: Curve) -> Iterator[Note]:
    """Doubt a reference at which nobody was seen."""
    variable, reference = curve.variable, curve.reference
    low, high = variable.values[[0, -1]]
    if reference is not None and not low <= reference <= high:
        yield doubt(
            f"The reference, {reference:g}, is outside the range of "
            + say.column(variable.name)
            + f", {low:g} to {high:g}, so every comparison is an extrapolation.",
            "Choose a reference= within that range.",
        )
