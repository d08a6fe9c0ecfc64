"""Sorting the terms right of the ~ into the exposure's own, its products, and covariates.

The exposure is the variable of the first term. Further terms of it alone make a curve, and a
product with it lets its effect vary. Anywhere else it is refused, since a comparison could not
then change the exposure and hold the other terms fixed.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ptstats._data.cells._assemble import ModelTerms
from ptstats._data.cells._covariates import Factor
from ptstats._data.cells._groups import GroupTerm
from ptstats._data.cells._products import ProductTerm
from ptstats._data.formula._evaluate import (
    coding_arguments,
    coding_of,
    knots_of,
    spline_columns,
)
from ptstats._data.formula._expressions import sees_gaps
from ptstats._data.formula._formula import Formula, Term
from ptstats._data.tally._sources import Source, Wanted
from ptstats._data.values._names import near_column
from ptstats._data.values._numbers import holds_numbers
from ptstats._data.values._readings import literal
from ptstats._limits import COLUMNS, DESIGN_ENTRIES

Product = tuple[Term, ...]  # of one variable or more


def _name(term: Product) -> str:
    """Name a term as patsy does."""
    return ":".join(factor.code for factor in term)


def _codes(term: Product) -> frozenset[str]:
    return frozenset(factor.code for factor in term)


def column_names(parsed: Formula, source: Source, env: Any) -> list[Any]:
    """Give the data's columns, and the formula's own spellings of them in another case."""
    terms = [*parsed.strata, *(factor for term in parsed.later_terms for factor in term)]
    terms += [parsed.group] if parsed.group else []
    spelt = {name for term in terms for name in term.referenced_names} - set(source.names)
    near = [x for x in spelt if x not in env.namespace and near_column(x, source.names, [])]
    return [*source.names, *near]


@dataclass
class RightSide:
    """Works out a formula's `ModelTerms`, and the ``keys`` to tally for them.

    ``names`` are the data's columns. ``has_slope`` says that a numeric exposure is a slope,
    and not a set of levels.
    """

    source: Source
    env: Any
    names: list[Any]
    reference: Any
    has_slope: bool
    keys: list[tuple[str, Wanted]] = field(default_factory=list)

    def model_terms(self, exposure: Term, later: list[Product]) -> ModelTerms:
        """Sort the ``later`` terms of a formula whose first is ``exposure``."""
        self._check_size([exposure, *(factor for term in later for factor in term)])
        column = exposure.column or exposure.variable(self.names)
        # The later terms that are made from the exposure's column alone.
        same_column = [
            term[0]
            for term in later
            if len(term) == 1
            and term[0].columns_among([*self.names, column]) == {column}
            and not term[0].is_literal
        ]
        curve: list[Factor] = []
        if self._is_curve(exposure, same_column):
            curve = self._curve(exposure, same_column)
            others = [term for term in later if not (len(term) == 1 and term[0] in same_column)]
            self._refuse_products_with_curve(exposure, column, others)
            group = GroupTerm(exposure.code, None, self.reference)
        else:
            others = later
            self._refuse_hidden_exposure(exposure, later)
            self._refuse_products_of_its_column(exposure, column, later)
            self.keys.append(("group", Wanted(exposure.name, exposure)))
            group = GroupTerm(exposure.code, coding_of(exposure, self.env), self.reference)

        covariates, products = _split_products(exposure, others)
        modifier, factors = self._covariate_factors(covariates, list(products.values()))
        # A lower term that we added is listed just before its product.
        added = [term for term in covariates if term not in later]
        order = [exposure.code]
        for term in later:
            order += [_name(products[term])] if products.get(term) in added else []
            order.append(_name(term))
        return ModelTerms(
            group=group,
            curve=curve,
            covariates=[tuple(factors[x.code] for x in term) for term in covariates],
            products=[
                ProductTerm(_name(term), tuple(factors[x.code] for x in rest), rest in added)
                for term, rest in products.items()
            ],
            modifier=modifier,
            order=tuple(order),
        )

    def _check_size(self, factors: list[Term]) -> None:
        """Refuse patsy's splines if together they are too large, before any is worked out."""
        columns = sum(
            spline_columns(x, self.env) for x in {x.code: x for x in factors}.values()
        )
        COLUMNS.check(columns)
        DESIGN_ENTRIES.check(columns * min(self.source.lengths, default=0))

    def _factor(self, term: Term, frozen_on: tuple[str, Wanted] | None = None) -> Factor:
        """Describe a variable. ``frozen_on`` is the key of the column that it is made from."""
        contrast, levels = coding_arguments(term, self.env)
        factor = Factor(
            term.code,
            term.name,
            term.variable(self.names),
            frozenset(term.columns_among(self.names) or [term.name]),
            term.column is not None,
            term.coding is not None,
            contrast,
            levels,
            knots_of(term, self.env),
        )
        if term.spline and self._width(term) > 1:
            raise term.error("rcs() takes one column of numbers, and this has several.")
        if frozen_on is None or term.name == frozen_on[1].name:
            return factor
        return replace(factor, frozen=self.source.frozen(term, *frozen_on))

    def _width(self, term: Term, axis: str = "covariate") -> int:
        """Count the columns of a term's expression, before any ``rcs()`` or ``C()``."""
        return 1 if term.column is not None else len(self.source.evaluated(term, axis))

    def _is_continuous(self, term: Term, axis: str) -> bool:
        """Tell whether an expression gives numbers, and more than two of them."""
        first, *others = self.source.evaluated(term, axis)
        if term.coding is not None or not holds_numbers(first):
            return False
        return bool(others) or first.iloc[:100].nunique() > 2 or first.nunique() > 2

    def _underlying(self, term: Term) -> Term:
        """Give the numeric column of which a term is a function, or else the term itself.

        A term that fills gaps is no such function: it has values where the column has none.
        """
        column = term.variable(self.names)
        if term.column is not None or column == term.name or sees_gaps(term):
            return term
        plain = term.for_column(column)
        return plain if self.source.holds_numbers(Wanted(column, plain)) else term

    def _key_for(self, term: Term, axis: str) -> tuple[str, Wanted]:
        """Give the key of a variable that must have one number in each row."""
        if self._width(term, axis) > 1:
            raise term.error(
                f"{term.code} must be made from one numeric column, so that it can be worked "
                "out at chosen values. Make that a column first."
            )
        return axis, Wanted(term.name, term)

    def _is_curve(self, exposure: Term, same_column: list[Term]) -> bool:
        """Tell whether the exposure is a curve, given later terms of the ``same_column``."""
        if exposure.coding is not None:
            return False
        if exposure.spline is not None or self._width(exposure, "group") > 1:
            return True
        if not same_column:
            return False
        if exposure.column is not None:
            return self.source.holds_numbers(Wanted(exposure.name, exposure))
        underlying = self._underlying(exposure)
        if underlying is exposure or not self._is_continuous(exposure, "group"):
            return False  # as for I(age > 50) + age, which is a step adjusted for a trend
        if self.reference is None:
            if self.has_slope:
                raise same_column[0].error(
                    f"{exposure.code} and {same_column[0].code} are both made from "
                    f"{underlying.name}. For its whole curve, pass reference=: the value of "
                    f"{underlying.name} to compare with. For the slope of the first with the "
                    f"second held fixed, {_held_fixed(same_column[0])}."
                )
            return False
        # Where numbers are compared as levels, a reference among them names one of those.
        values = self.source.evaluated(exposure, "group")[0]
        return self.has_slope or not (
            np.isscalar(self.reference) and (values == self.reference).any()
        )

    def _curve(self, exposure: Term, same_column: list[Term]) -> list[Factor]:
        """Give a curve's terms, and add the key of the column that they are made from."""
        key = self._key_for(self._underlying(exposure), "group")
        for term in same_column:
            if self._underlying(term).name != key[1].name:
                raise term.error(
                    f"{term.code} would be part of the curve of {key[1].name}, but cannot be "
                    "worked out from it. Make the exposure a column first."
                )
        self.keys.append(key)
        return [self._factor(term, key) for term in (exposure, *same_column)]

    def _refuse_products_with_curve(
        self, exposure: Term, column: str, others: list[Product]
    ) -> None:
        for term in others:
            if any(x is exposure or x.columns_among([column]) for x in term):
                raise term[-1].error(
                    f"The exposure, {column}, is a curve, and a curve cannot be in a product "
                    f"such as {_name(term)}. Fit the curve in each level with subset=, or band "
                    "the exposure, as with pd.cut, and cross the bands."
                )

    def _refuse_hidden_exposure(self, exposure: Term, later: list[Product]) -> None:
        """Refuse ``I(x * age)``, which would stay fixed when the exposure ``x`` changed."""
        for term in later:
            for factor in term:
                if factor is not exposure and factor.columns_among([exposure.column]):
                    columns = {name for x in term for name in x.columns_among(self.names)}
                    others = sorted(columns - {exposure.column})
                    advice = "Leave this term out."
                    if others:
                        crossed = " * ".join([exposure.code, *others])
                        advice = f"For an effect that varies, write {crossed}."
                    raise factor.error(
                        f"The first term, {exposure.code}, is the exposure, so it cannot be "
                        f"inside another term. {advice}"
                    )

    def _refuse_products_of_its_column(
        self, exposure: Term, column: str, later: list[Product]
    ) -> None:
        """Refuse ``np.log(bmi) + bmi:sex``, whose product is not the exposure's own."""
        for term in later if exposure.column is None else ():
            own = [
                x
                for x in term
                if x is not exposure and x.columns_among([column]) and not x.is_literal
            ]
            if len(term) == 1 or not own or exposure in term:
                continue
            underlying = self._underlying(exposure)
            of_a_number = underlying is not exposure and self._is_continuous(
                underlying, "covariate"
            )
            if of_a_number and not self._is_continuous(exposure, "group"):
                return  # a step, as in I(age > 50), may be adjusted for any trend
            crossed = " * ".join(x.code for x in (exposure, *term) if x not in own)
            raise own[0].error(
                f"{_name(term)} is made from {column}, as the exposure is. For an effect that "
                f"varies, leave it out and write {crossed}. To hold it fixed like any "
                "covariate, "
                f"{_held_fixed(own[0])}."
            )

    def _modifier_key(self, modifying: list[Product]) -> tuple[str, Wanted] | None:
        """Give the key of the variable behind the modifying terms, if there is just one."""
        factors = [factor for term in modifying for factor in term]
        if len({factor.name for factor in factors}) == 1:
            first = factors[0]
            if first.column is not None or not self._is_continuous(first, "covariate"):
                return "covariate", Wanted(first.name, first)  # such as sex, or I(age > 50)
        underlying = {x.name: x for x in map(self._underlying, factors)}
        if len(underlying) != 1:
            return None
        return self._key_for(underlying.popitem()[1], "covariate")

    def _covariate_factors(
        self, covariates: list[Product], modifying: list[Product]
    ) -> tuple[str | None, dict[str, Factor]]:
        """Add the covariates' keys. Give the modifier's name, and the factors by their code."""
        terms = {factor.code: factor for term in covariates for factor in term}
        # A variable is read once: as labels if any term has it in C().
        by_coding = sorted(terms.values(), key=lambda x: (x.coding is not None, x.is_literal))
        keys = {term.name: ("covariate", Wanted(term.name, term)) for term in by_coding}
        modifier, frozen_on = self._modifier_key(modifying), {}
        if modifier is not None:
            modifier = keys.setdefault(modifier[1].name, modifier)
            for term in modifying:
                if len(term) > 1:
                    raise term[-1].error(
                        f"{_name(term)} is a product of one variable with itself. As a "
                        "modifier, write it as one expression, such as I(age * (age > 50))."
                    )
                frozen_on[term[0].code] = modifier
        self.keys += keys.values()
        factors = {code: self._factor(x, frozen_on.get(code)) for code, x in terms.items()}
        return None if modifier is None else modifier[1].name, factors


def _held_fixed(term: Term) -> str:
    """Say how to write a term that is made from the exposure's column as a plain covariate."""
    if term.column is None:
        return f"make {term.code} a column, and put I() around its name"
    return f"write {literal(term.column)} in place of {term.code}"


def _split_products(
    exposure: Term, later: list[Product]
) -> tuple[list[Product], dict[Product, Product]]:
    """Give the covariate terms, and a dict from each product to the term that it multiplies.

    That term is added to the covariates if the formula lacks it.
    """
    written = {_codes(term): term for term in later if exposure not in term}
    covariates, products = [], {}
    for term in later:
        rest = tuple(factor for factor in term if factor is not exposure)
        if rest != term:
            products[term] = written.get(_codes(rest), rest)
        if rest == term or _codes(rest) not in written:
            covariates.append(rest)
    # patsy codes a:b to suit the terms below it, so the exposure must multiply those too.
    for term, rest in products.items():
        for lower in covariates:
            if _codes(lower) < _codes(rest) and lower not in products.values():
                crossed = " * ".join(factor.code for factor in (exposure, *rest))
                raise term[-1].error(
                    f"The formula has {_name(term)} without {exposure.code}:{_name(lower)}. "
                    f"Write {crossed}."
                )
    return covariates, products
