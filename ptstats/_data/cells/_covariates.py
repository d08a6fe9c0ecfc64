"""The covariates: their values in each pattern that occurs, and their design matrix."""

import itertools
import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ptstats._data.cells._groups import treatment_place, with_levels
from ptstats._data.cells._variable import spline_knots
from ptstats._data.formula._other_rows import FrozenTerm
from ptstats._data.tally._tally import Slot, Tally
from ptstats._data.values._keys import Key, combinations, in_order
from ptstats._data.values._labels import reads_as_number
from ptstats._data.values._readings import MANY_ROWS
from ptstats._errors import InputError, listing, show
from ptstats._limits import COLUMNS, DESIGN_ENTRIES
from ptstats._methods.core._arrays import Array, varies_within
from ptstats._methods.core._splines import restricted_cubic_basis
from ptstats._methods.core._sums import Axis, stable_order

# ---- The variables of a formula's terms, and their values in each pattern of the covariates


_MANY_SERIAL_NUMBERS = 50
# With no more than these on average, levels are identifiers. One row of rates can be enough.
_PEOPLE_IN_A_LEVEL, _ROWS_IN_A_LEVEL = 2.5, 1.1
_TIMES = {"date", "datetime", "datetime64", "time", "timedelta", "timedelta64"}


@dataclass(frozen=True)
class Factor:
    """One variable of a term: its ``code`` in the formula, and its ``name`` in the tally.

    ``variable`` is what ``adjust=`` calls it, ``columns`` are those of the data that it is made
    from, and ``is_column`` says that it is no expression.
    ``is_coded`` says that it has a ``C()``, which may give a ``contrast`` and ``levels``.
    ``knots`` are those of an ``rcs()``, or their number. ``frozen`` works an expression out at
    new values, and is there only for a curve or a numeric modifier.
    """

    code: str
    name: str
    variable: str
    columns: frozenset[str]
    is_column: bool
    is_coded: bool
    contrast: Any = None
    levels: list[Any] | None = None
    knots: int | tuple[float, ...] | None = None
    frozen: FrozenTerm | None = None


def refuse_unless_numbers(code: str, key: Key) -> None:
    """Refuse a variable that is not numeric, in the term ``code`` of a spline or a curve."""
    if key.labels.dtype.kind not in "iuf":
        labels = sorted(in_order(key).labels.tolist(), key=reads_as_number)
        raise InputError(
            f"{code} needs numbers, but {show(key.name)} has the values {listing(labels, 3)}. "
            "Convert it first, as with pd.to_numeric."
        )


def _identifier_error(factor: Factor, how: str) -> InputError:
    return InputError(
        f"{show(factor.name)} {how}, like an identifier, so it cannot be a covariate. Put "
        "matched sets in strata(), and name people who have several rows with cluster=."
    )


class FactorValues:
    """The factors' values in each pattern, from a tally of complete rows.

    A pattern is one combination of the covariates' values. ``pattern`` gives each entry's.
    ``categories`` has a key over the patterns for each categorical factor, and ``knots`` those
    of each spline, both by the factor's code. ``totals`` are each entry's people or time.
    """

    def __init__(
        self,
        factors: list[Factor],
        tally: Tally,
        stratum: Axis,
        totals: Array,
        *,
        person_time: bool,
    ) -> None:
        if tally.measurements:
            # Each row is its own pattern. The solver reads them a stratum after another.
            examples = stable_order(*stratum)
            places = np.empty(len(examples), np.min_scalar_type(-len(examples)))
            places[examples] = np.arange(len(examples))
        else:
            places, examples = combinations(tally.on("covariate"), len(tally.rows))
        self.pattern, self.person_time = Axis(places, len(examples)), person_time
        self.categories: dict[str, Key] = {}
        self.knots: dict[str, Array] = {}
        self._tally, self._examples, self._totals = tally, examples, totals
        self._rows = examples if tally.source_rows is None else tally.source_rows[examples]
        self._people = 0 if person_time else totals.sum()
        self._keys: dict[str, Key | None] = {}
        for factor in factors:
            self._classify(factor)

    def key(self, name: str) -> Key | None:
        """Give a variable over the patterns, unless it was read as a measurement."""
        if name not in self._keys:
            key = self._tally.keys.get(Slot("covariate", name))
            self._keys[name] = key and key.take(self._examples)
        return self._keys[name]

    def amounts(self) -> Array:
        """Give the people or the person-time of each pattern."""
        return np.bincount(self.pattern.places, self._totals, self.pattern.length)

    def _classify(self, factor: Factor) -> None:
        """Take a factor as a spline, a category or plain numbers, or refuse it."""
        key = self.key(factor.name)
        if factor.knots is not None:
            if key is not None:
                refuse_unless_numbers(factor.code, key)
            values = self.numbers(factor, 0).astype(float)
            self.knots[factor.code] = spline_knots(
                factor.code, factor.knots, values, self.amounts(), person_time=self.person_time
            )
        elif key is not None:
            # C(), or a categorical dtype, says that levels are meant, whatever their type.
            is_stated = factor.is_coded or key.declared
            if not is_stated and pd.api.types.infer_dtype(key.labels) in _TIMES:
                raise InputError(
                    f"The covariate {show(factor.name)} holds dates or durations. Make it a "
                    f"number, such as years since a date, or write C({factor.code}) for a "
                    "level of each."
                )
            if is_stated or key.labels.dtype.kind not in "iuf":
                self.categories[factor.code] = self._as_category(factor, key)

    def _as_category(self, factor: Factor, key: Key) -> Key:
        """Put a factor's levels in order, refusing so many that they look like identifiers."""
        key = in_order(key if factor.levels is None else with_levels(key, factor.levels))
        count = len(key.labels)
        units = self._people or self._tally.rows.sum()
        fewest = _PEOPLE_IN_A_LEVEL if self._people else _ROWS_IN_A_LEVEL
        is_identifier = count >= MANY_ROWS and units <= fewest * count
        if (is_identifier or count > COLUMNS.most) and not factor.is_coded:
            sample = key.labels[:100]
            if sum(map(reads_as_number, sample)) > len(sample) / 2:
                raise InputError(
                    f"{show(factor.name)} is text, with {count:,} values such as "
                    f"{listing(key.labels, 3)}. If it is a measurement, convert it with "
                    "pd.to_numeric. An identifier cannot be a covariate."
                )
        if is_identifier:
            raise _identifier_error(factor, f"has {count:,} values in {units:,.0f} rows")
        return key

    def width(self, factor: Factor) -> int:
        """Count a factor's levels, or else its columns of numbers."""
        if factor.code in self.categories:
            return len(self.categories[factor.code].labels)
        if factor.code in self.knots:
            return len(self.knots[factor.code]) - 1
        return len(self._tally.measurements.get(factor.name, [None]))

    def as_read(self, name: str, column: int = 0) -> Array:
        """Give a numeric variable in each pattern, before any spline."""
        if key := self.key(name):
            return key.labels.to_numpy(float)[key.codes]
        return self._tally.measurements[name][column].take(self._rows)

    def numbers(self, factor: Factor, column: int) -> Array:
        """Give one column of a numeric factor in each pattern, refusing what cannot be one."""
        if factor.code in self.knots:
            # A column at a time, and only now that the whole matrix is known to be in bounds.
            knots = self.knots[factor.code]
            own = knots[[max(column - 1, 0), -2, -1]]
            spline = restricted_cubic_basis(self.as_read(factor.name).astype(float), own)
            rescaled = ((own[-1] - own[0]) / (knots[-1] - knots[0])) ** 2
            return spline[1] * rescaled if column else spline[0]
        values = self.as_read(factor.name, column)
        low, high = float(values.min()), float(values.max())
        if not math.isfinite(high - low):
            raise InputError(
                f"The covariate {factor.code} has an infinite value. Recode it, or make it "
                "missing."
            )
        # An id runs through consecutive numbers, one for each person.
        may_be_serial = high - low + 1 == len(values) == self._people >= _MANY_SERIAL_NUMBERS
        if (
            factor.is_column
            and may_be_serial
            and np.array_equal(np.sort(values), low + np.arange(len(values)))
        ):
            raise _identifier_error(factor, "numbers the rows")
        return values


# ---- The covariates' design matrix, with a column of numbers for each pattern that occurs
#
# patsy decides the coding and the names, from the levels alone. We fill in the numbers, since
# its own way with categories is slow, and fails on nullable dtypes.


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
