"""The covariates' design matrix, with a column of numbers for each pattern that occurs.

patsy decides the coding and the names, from the levels alone. We fill in the numbers, since
its own way with categories is slow, and fails on nullable dtypes.
"""

import itertools
import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ptstats._data.cells._coding import treatment_place
from ptstats._data.cells._factors import Factor, FactorValues
from ptstats._errors import InputError, listing
from ptstats._limits import COLUMNS, DESIGN_ENTRIES
from ptstats._methods.core._arrays import Array, varies_within
from ptstats._methods.core._sums import Axis


@dataclass(frozen=True, eq=False)
class CodedTerm:
    """A term of one categorical variable, ``name``, as a table would lay it out.

    ``level_of_pattern`` gives each pattern's place among the ``levels``. ``coding`` is shaped
    (levels, columns), and holds the term's raw columns at each level.
    """

    name: str
    levels: pd.Index
    level_of_pattern: Array
    coding: Array

    @property
    def reference(self) -> int:
        """The place of the level that is coded as all zeros; the first, if none is."""
        return int(np.argmin(self.coding.any(1)))


@dataclass(frozen=True, eq=False)
class Covariates:
    """The covariates' columns: ``matrix`` is shaped (columns, patterns).

    Each column has had its entry of ``centres`` subtracted, and was then divided by that of
    ``scales``. ``names`` (as in a GLM), ``terms`` and ``variables_of`` (that term) also have an
    entry for each column. ``coded`` describes each term that is one categorical variable.
    ``factors`` has each term's variables: their codes, and the data's columns behind each.
    """

    matrix: Array
    centres: Array
    scales: Array
    names: list[str]
    terms: list[str]
    variables_of: list[tuple[str, ...]]
    coded: dict[str, CodedTerm] = field(default_factory=dict)
    factors: dict[str, dict[str, frozenset[str]]] = field(default_factory=dict)

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(itertools.chain(*self.variables_of)))

    def vary_within_strata(self, columns: Array, axes: dict[str, Axis]) -> bool:
        """Tell whether any of the ``columns``, given by place or as a mask, does."""
        stratum, pattern = axes["stratum"], axes["pattern"].places
        return any(
            varies_within(stratum.places, column[pattern], stratum.length).any()
            for column in self.matrix[columns]
        )

    def only(self, names: Collection[str]) -> "Covariates | None":
        """Keep the terms whose variables are all among ``names``; None if there are none."""
        kept = [i for i, used in enumerate(self.variables_of) if set(used) <= set(names)]
        if len(kept) == len(self.names):
            return self
        have = {frozenset(self.variables_of[i]) for i in kept}
        # An interaction is coded to suit the other terms, so it needs those below it.
        needed = [{name} for name in self.variables if name in names]
        needed += [set(term - {name}) for term in have if len(term) > 1 for name in term]
        if lacking := [term for term in needed if term not in have]:
            raise InputError(
                f"The formula has {listing(sorted(lacking[0]))} only within an interaction, so "
                "adjust= cannot take that apart. Write the interaction with *, not with :."
            )
        if not kept:
            return None
        terms = [self.terms[i] for i in kept]
        return Covariates(
            self.matrix[kept],
            self.centres[kept],
            self.scales[kept],
            [self.names[i] for i in kept],
            terms,
            [self.variables_of[i] for i in kept],
            {term: coded for term, coded in self.coded.items() if term in terms},
            {term: self.factors[term] for term in terms},
        )


def _contrast(factor: Factor, levels: pd.Index) -> Any:
    """Give a factor's contrast, with any reference found by the rule for the exposure's."""
    from patsy import Treatment

    if type(factor.contrast) is not Treatment or factor.contrast.reference is None:
        return factor.contrast
    place = treatment_place(factor.contrast.reference, levels, levels, factor.name)
    return Treatment(levels.tolist()[place])


def _design_info(
    terms: list[tuple[Factor, ...]], values: FactorValues
) -> tuple[Any, list[Any]]:
    """Ask patsy how to code the terms, from one made-up row. Also give its own terms."""
    import patsy
    import patsy.builtins

    row: dict[str, Any] = {}
    for factor in itertools.chain(*terms):
        row[factor.code] = np.zeros((1, values.width(factor)))
        if key := values.categories.get(factor.code):
            contrast, levels = _contrast(factor, key.labels), key.labels.tolist()
            row[factor.code] = patsy.builtins.C(np.array([None]), contrast, levels)
    patsy_terms = [patsy.Term([patsy.LookupFactor(x.code) for x in term]) for term in terms]
    try:
        (info,) = patsy.design_matrix_builders(
            [[patsy.INTERCEPT, *patsy_terms]], lambda: iter([row]), patsy.EvalEnvironment([])
        )
    except (patsy.PatsyError, TypeError, ValueError) as error:
        raise InputError(
            f"Cannot code the covariates: {getattr(error, 'message', error)}"
        ) from error
    return info, patsy_terms


def _columns(
    subterms: list[Any], factors: dict[str, Factor], values: FactorValues
) -> Iterator[Array]:
    """Yield a term's raw columns over the patterns, from patsy's ``subterms`` of it.

    They come in patsy's order, in which the first factor's column changes fastest.
    """
    for subterm in subterms:
        # A categorical factor has a contrast, and a numeric one has None.
        parts = [(factors[x.name()], subterm.contrast_matrices.get(x)) for x in subterm.factors]
        widths = [
            values.width(factor) if contrast is None else contrast.matrix.shape[1]
            for factor, contrast in parts
        ]
        for places in itertools.product(*map(range, widths[::-1])):
            first, *others = (
                values.numbers(factor, place)
                if contrast is None
                else contrast.matrix[:, place][values.categories[factor.code].codes]
                for (factor, contrast), place in zip(parts, places[::-1], strict=True)
            )
            yield math.prod(others, start=first)


def _coded_term(factor: Factor, subterms: list[Any], values: FactorValues) -> CodedTerm:
    key = values.categories[factor.code]
    contrasts = [x.matrix for subterm in subterms for x in subterm.contrast_matrices.values()]
    coding = contrasts[0] if len(key.labels) > 1 else np.zeros((1, 1))
    places = key.codes.astype(np.min_scalar_type(-len(key.labels)))
    return CodedTerm(factor.name, key.labels.rename(factor.name), places, coding)


def covariates_of(terms: list[tuple[Factor, ...]], values: FactorValues) -> Covariates:
    """Build the matrix of some terms, from their factors' values in each pattern."""
    factors = {factor.code: factor for term in terms for factor in term}
    # patsy would take long to name the columns of a huge interaction.
    COLUMNS.check(max(math.prod(max(values.width(x) - 1, 1) for x in term) for term in terms))
    info, patsy_terms = _design_info(terms, values)
    # A category of one level has no column. It gets one of zeros, to be dropped with a note.
    names = [info.column_names[info.term_slices[x]] or [x.name()] for x in patsy_terms]
    count, patterns = sum(map(len, names)), values.pattern.length
    COLUMNS.check(count)
    DESIGN_ENTRIES.check(count * patterns)
    built = Covariates(np.zeros((count, patterns)), np.zeros(count), np.ones(count), [], [], [])
    for term, patsy_term, column_names in zip(terms, patsy_terms, names, strict=True):
        subterms = info.term_codings[patsy_term]
        # Each column is centred and scaled in place, so that the matrix is never held twice.
        for place, column in enumerate(_columns(subterms, factors, values), len(built.names)):
            row, built.centres[place] = built.matrix[place], column.mean(dtype=float)
            np.subtract(column, built.centres[place], out=row, dtype=float)
            built.scales[place] = math.sqrt(row @ row / len(row)) or 1.0
            row /= built.scales[place]
        variables = tuple(dict.fromkeys(factor.variable for factor in term))
        built.factors[patsy_term.name()] = {factor.code: factor.columns for factor in term}
        built.names.extend(column_names)
        built.terms.extend([patsy_term.name()] * len(column_names))
        built.variables_of.extend([variables] * len(column_names))
        if len(term) == 1 and term[0].code in values.categories:
            built.coded[term[0].code] = _coded_term(term[0], subterms, values)
    return built
