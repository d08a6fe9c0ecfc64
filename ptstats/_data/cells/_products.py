"""The covariate terms that the exposure multiplies, so that its effect can vary with them.

The products themselves are left to the fit: each is one of the exposure's columns times one of
these terms' columns.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ptstats._data.cells._covariates import Covariates, Factor, FactorValues
from ptstats._data.cells._groups import place_of
from ptstats._data.cells._variable import Basis, Variable
from ptstats._data.values._keys import Key, in_order
from ptstats._errors import InputError, show
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._splines import distribution
from ptstats._methods.core._sums import Axis


@dataclass(frozen=True)
class ProductTerm:
    """A product as the formula writes it, such as "arm:sex", and its other ``factors``.

    ``is_alone`` says that the formula lacks those factors as a term, so that we added it.
    """

    name: str
    factors: tuple[Factor, ...]
    is_alone: bool

    @property
    def term(self) -> str:
        """The name of the covariate term that the exposure multiplies."""
        return ":".join(factor.code for factor in self.factors)


@dataclass(frozen=True, eq=False)
class Modifier:
    """The one variable with which the exposure's effect varies.

    A category, or a number with two values, has ``levels``. ``level_of_pattern`` then gives
    each pattern's place among them, and ``at_levels`` is shaped (columns, levels). Any other
    number has a ``variable`` instead, and each pattern's value is in ``value_of_pattern``.
    """

    name: str
    levels: pd.Index | None = None
    level_of_pattern: Array | None = None
    variable: Variable | None = None
    at_levels: Array | None = None
    value_of_pattern: Array | None = None

    def columns(self, values: Any = None) -> Array:
        """Give the covariates' columns that the exposure multiplies, shaped (columns, values).

        They are raw, and in the order of `Covariates`. ``values`` are numbers for a numeric
        modifier; otherwise they are levels, and by default all of them.
        """
        if self.variable is not None:
            return self.variable.columns(self.variable.values if values is None else values)
        assert self.levels is not None and self.at_levels is not None
        if values is None:
            return self.at_levels
        what = f"level of {show(self.name)},"
        return self.at_levels[:, [place_of(what, value, self.levels) for value in values]]


@dataclass(frozen=True, eq=False)
class Products:
    """The covariate ``terms`` that the exposure multiplies, in the order of `Covariates`.

    ``names`` has the product for each, as the formula writes it. ``modifier`` is None if the
    formula has more than one modifying variable.
    """

    terms: list[str]
    names: list[str]
    modifier: Modifier | None

    def only(self, covariates: Covariates | None) -> "Products | None":
        """Keep the products whose terms are still among some covariates.

        If several modifiers become one, ``modifier`` stays None, so that every column of a
        table estimates the same average effect.
        """
        kept = [i for i, x in enumerate(self.terms) if covariates and x in covariates.terms]
        if not kept:
            return None
        return Products(
            [self.terms[i] for i in kept], [self.names[i] for i in kept], self.modifier
        )


def _refuse_constant(factor: Factor, values: FactorValues) -> None:
    """Refuse a modifier that is the same in every pattern."""
    if key := values.categories.get(factor.code):
        is_constant = len(key.labels) == 1
    else:
        is_constant = values.width(factor) == 1 and np.ptp(values.numbers(factor, 0)) == 0
    if is_constant:
        raise InputError(
            f"{show(factor.name)} has one value only in the rows used, so an effect cannot "
            "vary with it. Leave out its product, or check subset= and missing values."
        )


def _levels(name: str, factors: list[Factor], values: FactorValues) -> Key | None:
    """Give a modifier as a key over the patterns, if it is a category or has two values."""
    for factor in factors:
        if factor.name == name and factor.code in values.categories:
            return values.categories[factor.code]
    key = values.key(name)
    if key is not None and len((key := in_order(key)).labels) == 2:
        return key
    return None


def _modifier(
    name: str, factors: list[Factor], covariates: Covariates, values: FactorValues
) -> Modifier:
    """Describe the variable ``name``, from which each of some one-factor terms is made."""
    key = _levels(name, factors, values)
    if key is None:
        bases = []
        for factor in factors:
            coded = covariates.coded.get(factor.code)
            category = (coded.levels, coded.coding) if coded else (None, None)
            bases.append(
                Basis(factor.code, factor.frozen, values.knots.get(factor.code), *category)
            )
        by_pattern = values.as_read(name)
        spread = distribution(by_pattern, values.amounts())
        variable = Variable(name, *spread, values.person_time, tuple(bases))
        return Modifier(name, variable=variable, value_of_pattern=by_pattern)
    # Every pattern at one level has the same columns, so any one of them will do.
    examples = np.empty(len(key.labels), np.intp)
    examples[key.codes] = np.arange(len(key.codes))
    rows: list[Array] = []
    for factor in factors:
        if coded := covariates.coded.get(factor.code):
            rows.extend(coded.coding[coded.level_of_pattern[examples]].T)
        else:
            rows.extend(
                values.numbers(factor, i)[examples] for i in range(values.width(factor))
            )
    return Modifier(name, key.labels.rename(name), key.codes, at_levels=np.array(rows, float))


def products_of(
    products: list[ProductTerm],
    modifier: str | None,
    covariates: Covariates,
    values: FactorValues,
) -> Products:
    """Build the record. ``modifier`` names the one modifying variable, if there is only one."""
    products = sorted(products, key=lambda product: covariates.terms.index(product.term))
    factors = [factor for product in products for factor in product.factors]
    for factor in factors:
        _refuse_constant(factor, values)
    return Products(
        [product.term for product in products],
        [product.name for product in products],
        None if modifier is None else _modifier(modifier, factors, covariates, values),
    )


def refuse_missing_lower_terms(
    products: list[ProductTerm], exposure: str, covariates: Covariates, axes: dict[str, Axis]
) -> None:
    """Refuse ``x + x:sex`` for a numeric ``x``, unless the strata hold the effect of sex.

    That model forces the sexes to agree at x = 0, so its answer depends on the origin of x.
    """
    for product in (product for product in products if product.is_alone):
        if covariates.vary_within_strata(np.equal(covariates.terms, product.term), axes):
            raise InputError(
                f"The formula has {product.name} without {product.term}, which leaves out the "
                f"effect of {product.term} itself. Write {exposure} * {product.term}."
            )
