"""The covariates' design matrix, with a column of numbers for each pattern that occurs.

patsy decides the coding and the names, from the levels alone. We fill in the numbers, since
its own way with categories is slow, and fails on nullable dtypes.
"""

import itertools
import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ptstats._errors import InputError, listing, show
from ptstats._limits import COLUMNS, DESIGN_ENTRIES
from ptstats.data.cells._coding import with_levels
from ptstats.data.tally._tally import Slot, Tally
from ptstats.data.values._doubts import MANY_ROWS
from ptstats.data.values._keys import Key, combinations, in_order
from ptstats.data.values._labels import reads_as_number
from ptstats.methods.core._arrays import Array
from ptstats.methods.core._sums import Axis, stable_order

_MANY_SERIAL_NUMBERS = 50


@dataclass(frozen=True)
class Factor:
    """One variable of a term: its ``code`` in the formula, and its ``name`` in the tally.

    ``variable`` is what ``adjust=`` calls it. ``is_coded`` says that it has a ``C()``.
    """

    code: str
    name: str
    variable: str
    is_column: bool
    is_coded: bool
    contrast: Any = None
    levels: list[Any] | None = None


@dataclass(frozen=True, eq=False)
class Covariates:
    """``matrix`` is shaped (columns, patterns), and is centred, then divided by ``scales``.

    Each column has a name as in a GLM, its term, and the variables of that term.
    """

    matrix: Array
    centres: Array
    scales: Array
    names: list[str]
    terms: list[str]
    variables_of: list[tuple[str, ...]]

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(itertools.chain(*self.variables_of)))

    def only(self, names: Collection[str]) -> "Covariates | None":
        """Keep the terms whose variables are all among some."""
        kept = [i for i, own in enumerate(self.variables_of) if set(own) <= set(names)]
        if len(kept) == len(self.names):
            return self
        have = {frozenset(self.variables_of[i]) for i in kept}
        # An interaction is coded to suit the other terms, so it needs those below it.
        needed = [{name} for name in self.variables if name in names]
        needed += [set(own - {name}) for own in have if len(own) > 1 for name in own]
        if lacking := [own for own in needed if own not in have]:
            raise InputError(
                f"The formula has {listing(sorted(lacking[0]))} only within an interaction, so "
                "adjust= cannot take that apart. Write the interaction with *, not with :."
            )
        if not kept:
            return None
        return Covariates(
            self.matrix[kept],
            self.centres[kept],
            self.scales[kept],
            [self.names[i] for i in kept],
            [self.terms[i] for i in kept],
            [self.variables_of[i] for i in kept],
        )


def _refuse_identifier(factor: Factor, how: str) -> InputError:
    return InputError(
        f"{show(factor.name)} {how}, like an identifier, so it cannot be a covariate. Put "
        "matched sets in strata(), and name people who have several rows with cluster=."
    )


def _categories(factor: Factor, key: Key, units: float, fewest: float) -> Key:
    """Put a key in order. Each level needs, on average, more than the ``fewest`` units."""
    key = in_order(key if factor.levels is None else with_levels(key, factor.levels))
    count = len(key.labels)
    if count >= MANY_ROWS and units <= fewest * count:
        if (
            not factor.is_coded
            and sum(map(reads_as_number, key.labels[:100])) > min(count, 100) / 2
        ):
            raise InputError(
                f"{show(factor.name)} is text, with {count:,} values such as "
                f"{listing(key.labels, 3)}. If it is a measurement, convert it with "
                "pd.to_numeric. An identifier cannot be a covariate."
            )
        raise _refuse_identifier(factor, f"has {count:,} values in {units:,.0f} rows")
    return key


def _check_numbers(factor: Factor, values: Array, people: float) -> None:
    low, high = float(values.min()), float(values.max())
    if math.isinf(high - low) or math.isnan(high - low):
        raise InputError(
            f"The covariate {factor.code} has an infinite value. Recode it, or make it missing."
        )
    is_run = high - low + 1 == len(values) == people >= _MANY_SERIAL_NUMBERS
    if (
        factor.is_column
        and is_run
        and np.array_equal(np.sort(values), low + np.arange(len(values)))
    ):
        raise _refuse_identifier(factor, "numbers the rows")


class _Values:
    """The factors' values in each pattern. ``people`` counts them, or is 0 for rates."""

    def __init__(
        self, tally: Tally, factors: list[Factor], entries: Array, people: float
    ) -> None:
        self._rows = entries if tally.source_rows is None else tally.source_rows[entries]
        self._measurements, self._people = tally.measurements, people
        self.categories: dict[str, Key] = {}
        self._numeric: dict[str, Key] = {}
        for factor in factors:
            key = tally.keys.get(Slot("covariate", factor.name))
            if key is None:
                continue
            key = key.take(entries)
            kind = key.labels.dtype.kind
            if factor.is_coded or key.declared or kind not in "iufmM":
                # A level needs several people, but one row of rates can be enough.
                units = (people, 2.5) if people else (tally.rows.sum(), 1.1)
                self.categories[factor.code] = _categories(factor, key, *units)
            elif kind in "mM":
                raise InputError(
                    f"The covariate {show(factor.name)} holds dates or durations. Make it a "
                    "number, such as years since a date."
                )
            else:
                self._numeric[factor.name] = key

    def width(self, factor: Factor) -> int:
        if factor.code in self.categories:
            return len(self.categories[factor.code].labels)
        return len(self._measurements.get(factor.name, [None]))

    def numbers(self, factor: Factor, column: int) -> Array:
        if key := self._numeric.get(factor.name):
            values = key.labels.to_numpy(float)[key.codes]
        else:
            values = self._measurements[factor.name][column].take(self._rows)
        _check_numbers(factor, values, self._people)
        return values


def _design_info(terms: list[tuple[Factor, ...]], values: _Values) -> Any:
    import patsy
    import patsy.builtins

    examples: dict[str, Any] = {}
    for factor in itertools.chain(*terms):
        examples[factor.code] = np.zeros((1, values.width(factor)))
        if key := values.categories.get(factor.code):
            levels = key.labels.tolist()
            examples[factor.code] = patsy.builtins.C(np.array([None]), factor.contrast, levels)
    own = [patsy.Term([patsy.LookupFactor(factor.code) for factor in term]) for term in terms]
    try:
        (info,) = patsy.design_matrix_builders(
            [[patsy.INTERCEPT, *own]], lambda: iter([examples]), patsy.EvalEnvironment([])
        )
    except (patsy.PatsyError, TypeError, ValueError) as error:
        raise InputError(
            f"Cannot code the covariates: {getattr(error, 'message', error)}"
        ) from error
    return info, own


def _columns(
    subterms: list[Any], factors: dict[str, Factor], values: _Values
) -> Iterator[Array]:
    """Yield a term's columns in patsy's order, in which the first factor changes fastest."""
    for subterm in subterms:
        own = [(factors[x.name()], subterm.contrast_matrices.get(x)) for x in subterm.factors]
        widths = [
            values.width(f) if coded is None else coded.matrix.shape[1] for f, coded in own
        ]
        for places in itertools.product(*map(range, widths[::-1])):
            first, *others = (
                values.numbers(factor, place)
                if coded is None
                else coded.matrix[:, place][values.categories[factor.code].codes]
                for (factor, coded), place in zip(own, places[::-1], strict=True)
            )
            yield math.prod(others, start=first)


def covariates_of(
    terms: list[tuple[Factor, ...]], tally: Tally, stratum: Axis, people: float
) -> tuple[Covariates, Axis]:
    """Build the matrix from a tally of complete rows, and give each entry's pattern."""
    if tally.measurements:
        # Each row is its own pattern. The solver reads them a stratum after another.
        entries = stable_order(*stratum)
        pattern = np.empty(len(entries), np.min_scalar_type(-len(entries)))
        pattern[entries] = np.arange(len(entries))
    else:
        pattern, entries = combinations(tally.on("covariate"), len(tally.rows))
    factors = {factor.code: factor for term in terms for factor in term}
    values = _Values(tally, list(factors.values()), entries, people)
    COLUMNS.check(max(math.prod(max(values.width(x) - 1, 1) for x in term) for term in terms))
    info, patsy_terms = _design_info(terms, values)
    # A category of one level has no column. It gets one of zeros, to be dropped with a note.
    names = [info.column_names[info.term_slices[x]] or [x.name()] for x in patsy_terms]
    count = sum(map(len, names))
    COLUMNS.check(count)
    DESIGN_ENTRIES.check(count * len(entries))
    found = Covariates(
        np.zeros((count, len(entries))), np.zeros(count), np.ones(count), [], [], []
    )
    for term, patsy_term, own_names in zip(terms, patsy_terms, names, strict=True):
        columns = _columns(info.term_codings[patsy_term], factors, values)
        for place, column in enumerate(columns, len(found.names)):
            row, found.centres[place] = found.matrix[place], column.mean(dtype=float)
            np.subtract(column, found.centres[place], out=row, dtype=float)
            found.scales[place] = math.sqrt(row @ row / len(row)) or 1.0
            row /= found.scales[place]
        found.names.extend(own_names)
        found.terms.extend([patsy_term.name()] * len(own_names))
        found.variables_of.extend(
            [tuple(dict.fromkeys(x.variable for x in term))] * len(own_names)
        )
    return found, Axis(pattern, len(entries))
