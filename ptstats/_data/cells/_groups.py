"""The group term: levels that are compared with a reference, or a dose with a slope."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._data.values._bands import band_of, is_series, reading_order
from ptstats._data.values._labels import printed, truth
from ptstats._errors import InputError, listing, unknown
from ptstats._formatting import label
from ptstats._methods.core._arrays import Array

_MOST_NAMED = 10


@dataclass(frozen=True)
class Groups:
    """The levels of the exposure, in their natural order.

    ``name`` is the variable, ``code`` the whole term, and ``reference`` a position in
    ``labels``. ``linear`` marks a numeric term, whose parameter a GLM names by the term alone.
    ``unordered`` marks text levels whose order nobody stated.
    """

    name: str
    code: str
    labels: pd.Index
    reference: int = 0
    linear: bool = False
    unordered: bool = False

    is_slope: ClassVar[bool] = False

    @property
    def is_numeric(self) -> bool:
        return self.labels.dtype.kind in "iuf"

    @cached_property
    def levels(self) -> list[Any]:
        """What ``level=`` may name: the groups other than the reference."""
        labels = self.labels.tolist()
        return labels[: self.reference] + labels[self.reference + 1 :]

    @cached_property
    def compared(self) -> Array:
        """The positions of the groups other than the reference."""
        return np.array([i for i in range(len(self.labels)) if i != self.reference], np.intp)

    @cached_property
    def parameter_names(self) -> list[str]:
        """The comparisons' names, as patsy would give them."""
        if self.linear:
            return [self.code]
        return [f"{self.code}[T.{level}]" for level in self.levels]

    @cached_property
    def parameter_index(self) -> pd.Index:
        return pd.Index(self.parameter_names)

    @property
    def reference_label(self) -> str:
        return label(self.labels[self.reference])

    @cached_property
    def labels_speak(self) -> bool:
        """Whether the labels mean something without the variable's name, unlike 1 or yes."""
        return all(
            isinstance(level, str) and truth(level) is None and band_of(level) is None
            for level in self.labels
        )

    def called(self, level: Any) -> str:
        """Name a group so that it is understood alone."""
        if self.labels_speak:
            return say.value(self.name, level, label(level))
        return say.group(self.name, level, f"{label(self.name)} = {label(level)}")

    @cached_property
    def comparisons(self) -> list[str]:
        """Each comparison in words."""
        reference = self.called(self.labels[self.reference])
        return [self.called(level) + " vs " + reference for level in self.levels]

    def title(self, position: int) -> str:
        """Name a comparison and its variable."""
        comparison = self.comparisons[position]
        return f"{label(self.name)} = {comparison}" if self.labels_speak else comparison

    @property
    def display_order(self) -> list[int]:
        """The groups' positions for a table: the reference first, unless they have an order."""
        positions = list(range(len(self.labels)))
        if not self.unordered:
            return positions
        order = reading_order(self.labels.tolist())
        return (
            order
            if is_series(self.labels.tolist())
            else sorted(order, key=lambda i: i != self.reference)
        )

    @property
    def description(self) -> str:
        """What is compared with what, for a summary."""
        levels = [label(level) for level in self.levels[:_MOST_NAMED]]
        if len(self.levels) > _MOST_NAMED:
            levels.append("...")
        each = ", each" if len(levels) > 1 else ""
        reference = f"{self.reference_label} (the reference)"
        return f"{self.name} = {', '.join(levels)}{each} with {reference}"

    @property
    def row_levels(self) -> list[Any]:
        """The labels of a table's rows: all the groups, or the one slope."""
        return self.labels.tolist()

    @cached_property
    def reference_level(self) -> Any:
        """The reference's label. A slope has none."""
        return None if self.is_slope else self.labels.tolist()[self.reference]

    def arms(self, levels: Sequence[Any]) -> list[Any]:
        """List some compared groups, and then the reference if there is one."""
        return [*levels, *[self.reference_level] * (not self.is_slope)]

    def by_row(self, by_comparison: Array, at_reference: float) -> Array:
        """Spread values over a table's rows, with ``at_reference`` in the reference's.

        The last axis goes from the comparisons to the groups.
        """
        return np.insert(by_comparison, self.reference, at_reference, -1)

    def position(self, level: Any) -> int:
        """Find the comparison that ``level=`` names, by group or parameter name."""
        levels = self.levels
        if level is None:
            if len(levels) == 1:
                return 0
            raise InputError(
                f"There are {len(levels)} comparisons. Name one with level=: {listing(levels)}."
            )
        if pd.api.types.is_scalar(level):
            for known in (levels, self.parameter_names):
                if level in known:
                    return known.index(level)
            if printed(level) in (typed := list(map(printed, levels))):
                return typed.index(printed(level))
        raise unknown("level", level, levels, "The reference is not a comparison.")

    def positions(self, level: Any) -> list[int]:
        """Find the comparison that ``level=`` names, or from None all of them."""
        return list(range(len(self.levels))) if level is None else [self.position(level)]


@dataclass(frozen=True)
class Dose(Groups):
    """The values of a numeric term, whose one parameter is a log-linear slope."""

    linear: bool = True

    is_slope: ClassVar[bool] = True

    @cached_property
    def levels(self) -> list[Any]:
        return [self.code]

    @cached_property
    def comparisons(self) -> list[str]:
        return [f"per unit of {label(self.name)}"]

    @property
    def description(self) -> str:
        return f"a rise of 1 in {self.name}, as a log-linear slope"

    @property
    def display_order(self) -> list[int]:
        return [0]

    @property
    def row_levels(self) -> list[Any]:
        return self.levels

    def by_row(self, by_comparison: Array, at_reference: float) -> Array:
        return by_comparison


@dataclass(frozen=True)
class Categories:
    """The levels of an outcome, from the lowest if they are ``ordered``."""

    labels: pd.Index
    ordered: bool
