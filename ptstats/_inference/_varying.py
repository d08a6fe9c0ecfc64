"""Comparisons whose effect varies: along a curve of the exposure, or with a modifier.

Such a fit has more comparisons than the exposure has groups. This file chooses where they are
made, names them, and gives each as a difference between two rows of the design matrix.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._data.cells._cells import Cells
from ptstats._data.cells._groups import Groups, place_of
from ptstats._data.cells._products import Modifier
from ptstats._data.cells._variable import Variable
from ptstats._errors import InputError, listing, show, unknown
from ptstats._inference._comparisons import Comparison, Need, comparison_of
from ptstats._inference._placed_notes import PlacedNote, strata_note
from ptstats._limits import POINTS
from ptstats._methods.core._arrays import Array
from ptstats._methods.regression._data import Regression, with_products

_CURVE_CENTILES, _MODIFIER_CENTILES = (5, 25, 75, 95), (25, 50, 75)


@dataclass(frozen=True)
class Points:
    """Where the comparisons are made: ``at`` some values of a variable, or at its levels.

    A curve also has a ``reference``, the value that the others are compared with. None asks
    for the default.
    """

    at: tuple[Any, ...] | None = None
    reference: float | None = None

    def as_option(self, cells: Cells) -> dict[str, Any]:
        """Write the points as the keyword of ``fit`` that asks for them."""
        return {} if self.at is None else {"at": {_variable_name(cells): list(self.at)}}


def _variable_name(cells: Cells) -> str:
    return cells.curve.variable.name if cells.curve else _modifier_of(cells).name


def _modifier_of(cells: Cells) -> Modifier:
    assert cells.products is not None and cells.products.modifier is not None
    return cells.products.modifier


def numeric_variable(cells: Cells) -> Variable | None:
    """Give the variable of a curve, or a numeric modifier; None for a modifier with levels."""
    return cells.curve.variable if cells.curve else _modifier_of(cells).variable


def checked_points(cells: Cells, at: Any) -> Points:
    """Check ``at=`` against the curve or the modifier of some cells."""
    reference = cells.curve.reference if cells.curve else None
    if at is None:
        return Points(None, reference)
    name = _variable_name(cells)
    if not isinstance(at, Mapping) or not at:
        raise InputError(f"at= must be a dict of values, as in at={{{name!r}: [...]}}.")
    if strangers := [key for key in at if key != name]:
        raise unknown("variable of at=", strangers[0], [name], "Only its effect varies.")
    values = list(at[name]) if pd.api.types.is_list_like(at[name]) else [at[name]]
    POINTS.check(len(values))
    if numeric_variable(cells) is None:
        levels = _modifier_of(cells).levels
        assert levels is not None
        values = [
            levels.tolist()[place_of(f"level of {show(name)},", x, levels)] for x in values
        ]
    elif all(
        isinstance(x, Real) and not isinstance(x, bool) and np.isfinite(float(x))
        for x in values
    ):
        values = list(map(float, values))
    else:
        raise InputError(
            f"at= must give {show(name)} finite numbers, and not {listing(values)}."
        )
    if not values or len(set(values)) < len(values):
        raise InputError(f"at= must give {show(name)} some values, and none of them twice.")
    return Points(tuple(values), reference)


def with_defaults(cells: Cells, points: Points) -> Points:
    """Fill in the centiles or the levels that the user did not choose."""
    variable, at, reference = numeric_variable(cells), points.at, points.reference
    if variable is None:
        levels = _modifier_of(cells).levels
        assert levels is not None
        # The first is the reference of the joint ratios and RERI, which Treatment() may name.
        assert cells.covariates and cells.products
        coded, in_order = cells.covariates.coded.get(cells.products.terms[0]), levels.tolist()
        if coded is not None:
            in_order.insert(0, in_order.pop(coded.reference))
        return Points(at or tuple(in_order))
    if cells.curve and reference is None:
        reference = float(variable.centiles([50])[0])
    if at is None:
        usual = variable.centiles(_CURVE_CENTILES if cells.curve else _MODIFIER_CENTILES)
        # Centiles coincide where one value is common, and all of them may be the reference.
        others = [x for x in usual.tolist() if x != reference] or variable.values[
            [0, -1]
        ].tolist()
        at = tuple(x for x in dict.fromkeys(others) if x != reference)
    return Points(at, reference)


def written(values: Any, variable: Variable, figures: int = 6) -> list[str]:
    """Write numbers to some ``figures`` of their variable's range, or more if two agree."""
    decimals = figures - 1 - int(np.floor(np.log10(np.ptp(variable.values) or 1)))
    for extra in range(12):
        texts = [f"{round(value, max(decimals + extra, 0)) + 0.0:.15g}" for value in values]
        if len(set(texts)) == len(set(values)):
            break
    return texts


@dataclass(frozen=True, kw_only=True)
class VaryingGroups(Groups):
    """The exposure's own groups, but with the names of all the fit's comparisons."""

    plain: Groups
    names: list[str]
    phrases: list[str]  # each comparison in words
    words: str  # all of them, for a summary
    keys: list[Any]  # what else ``level=`` may call each one

    @property
    def is_slope(self) -> bool:  # type: ignore[override]
        return self.plain.is_slope

    @cached_property
    def levels(self) -> list[Any]:
        return self.names

    @cached_property
    def parameter_names(self) -> list[str]:
        return self.names

    @cached_property
    def comparisons(self) -> list[str]:
        return self.phrases

    @property
    def description(self) -> str:
        return self.words

    def title(self, position: int) -> str:
        return self.phrases[position]

    def position(self, level: Any) -> int:
        if pd.api.types.is_hashable(level) and level in self.keys:
            return self.keys.index(level)
        return super().position(level)


class VaryingComparison(Comparison):
    """The comparisons of a curve or a product, with the points outermost.

    ``plain`` is the comparison of the exposure's own groups, or its slope. Its cells have an
    axis "level", if the modifier has levels.
    """

    def __init__(self, cells: Cells, points: Points) -> None:
        super().__init__(cells)
        self.points, self.variable = with_defaults(cells, points), numeric_variable(cells)
        assert self.points.at is not None
        self.at = self.points.at
        self.variable_name = _variable_name(cells)
        if self.variable is None:
            modifier = _modifier_of(cells)
            assert modifier.levels is not None and modifier.level_of_pattern is not None
            places = modifier.level_of_pattern[cells.sums.axes["pattern"].places]
            cells = replace(
                cells, sums=cells.sums.with_axis("level", places, len(modifier.levels))
            )
            self._levels = [place_of("level", level, modifier.levels) for level in self.at]
        self._plain = comparison_of(cells)
        self.groups = self._of_curve() if cells.curve else self._of_product()

    @property
    def plain(self) -> Comparison:
        return self._plain

    def _named(
        self, names: list[str], phrases: list[str], words: str, keys: list[Any]
    ) -> Groups:
        own = self.plain.groups
        return VaryingGroups(
            own.name,
            own.code,
            own.labels,
            own.reference,
            own.linear,
            own.unordered,
            plain=own,
            names=names,
            phrases=phrases,
            words=words,
            keys=keys,
        )

    def _of_curve(self) -> Groups:
        assert self.variable is not None
        name = self.variable_name
        *values, reference = written([*self.at, self.points.reference], self.variable)
        return self._named(
            [f"{name}[{value}]" for value in values],
            [say.column(name, name) + f" = {value} vs {reference}" for value in values],
            f"{name} = {listing(values, written=str)}, on a curve, with {reference} (the "
            "reference)",
            list(self.at),
        )

    def _of_product(self) -> Groups:
        own, name = self.plain.groups, self.variable_name
        values = (
            list(map(str, self.at))
            if self.variable is None
            else written(self.at, self.variable)
        )
        effects = [own.code] if own.is_slope else [f"{own.code}[T.{x}]" for x in own.levels]
        where = [
            say.subgroup(name, level)
            if self.variable is None
            else say.column(name, name) + f" = {value}"
            for level, value in zip(self.at, values, strict=True)
        ]
        return self._named(
            [f"{effect}:{name}[{value}]" for value in values for effect in effects],
            [effect + " at " + point for point in where for effect in own.comparisons],
            f"{own.description}, at {name} = {listing(values, written=str)}",
            [(level, x) if len(effects) > 1 else x for x in self.at for level in own.levels],
        )

    def _changes(self, at: Any) -> tuple[Array, Array]:
        """Give each comparison's change in the exposure's raw columns, and its modifier's."""
        if self.cells.curve is not None:
            basis = self.cells.curve.variable.columns
            return basis(at) - basis(self.points.reference), np.zeros((0, len(at)))
        count = len(self.columns.exposure)
        held = np.repeat(_modifier_of(self.cells).columns(at), count, 1)
        return np.tile(np.eye(count), len(at)), held

    def contrasts(self, at: Any) -> Array:
        """Give the comparisons at any points, shaped (points x comparisons, columns)."""
        return self.columns.effects(*self._changes(at))

    @property
    def raw_contrasts(self) -> Array:
        return with_products(*self._changes(self.at)).T

    @cached_property
    def regression(self) -> Regression:
        plain = self.columns.regression()
        sides = None if plain.sides is None else np.tile(plain.sides, len(self.at))
        return replace(plain, comparisons=self.contrasts(self.at), sides=sides)

    def on(self, cells: Cells) -> "VaryingComparison":
        return VaryingComparison(cells, self.points)

    def refusal(self, purpose: str, need: Need) -> str:
        if self.cells.curve is not None:
            return (
                f"{purpose} has no form for a curve. Use plot_curve() and test_linearity(), or "
                f"fit {self.variable_name} alone or in bands."
            )
        return (
            f"{purpose} has no form for an effect that varies with {show(self.variable_name)}. "
            "Use table(), plot_forest() and test_interaction(), or leave out the product."
        )

    # ---- Counts. Those of a comparison at a level are that level's, and otherwise everyone's.

    def by_point(self, values_on: Any, axes: tuple[str, ...] = ()) -> Array:
        """Give a figure of the plain comparison at each point, as (..., points, rows, axes).

        ``values_on`` takes the names of some axes, and gives an array shaped (..., rows, axes).
        """
        rows = -1 - len(axes)
        if self.variable is None:
            return np.swapaxes(
                values_on("level", *axes).take(self._levels, rows), rows - 1, rows
            )
        return np.repeat(np.expand_dims(values_on(*axes), rows - 1), len(self.at), rows - 1)

    def _by_comparison(self, values_on: Any, axes: tuple[str, ...]) -> Array:
        values = self.by_point(values_on, axes)
        split = values.ndim - len(axes)
        return values.reshape(*values.shape[: split - 2], -1, *values.shape[split:])

    def counts(self, *axes: str) -> dict[str, Array]:
        return self.plain.counts(*axes)

    def counts_by_point(self, *axes: str) -> dict[str, Array]:
        counts = cache(self.plain.counts)
        return {
            name: self.by_point(lambda *on, name=name: counts(*on)[name], axes)
            for name in self.cells.outcome.amounts
        }

    def paired_counts(self, *axes: str) -> dict[str, Array]:
        paired = cache(self.plain.paired_counts)
        return {
            name: self._by_comparison(lambda *on, name=name: paired(*on)[name], axes)
            for name in paired()
        }

    def count_clusters(self) -> Array | None:
        return self.plain.count_clusters()

    def entries_counted(self, used: Array) -> Array:
        return used[0, self.cells.sums.axes["stratum"].places]

    def varies(self, used: Array) -> Array:
        return used

    @cached_property
    def has_whole_counts(self) -> bool:
        return self.plain.has_whole_counts

    @property
    def has_fractional_events(self) -> Array:
        return self.plain.has_fractional_events

    def left_out(self, used: Array, other_reason: str) -> Iterator[PlacedNote]:
        yield strata_note(~used, f"Left out {{strata}}, {other_reason}.")
