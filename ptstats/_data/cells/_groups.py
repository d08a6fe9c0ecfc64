"""The exposure's groups or slope, the reference, and which outcome is the event."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._data.formula._evaluate import Coding
from ptstats._data.values._keys import Key, in_order
from ptstats._data.values._labels import (
    band_of,
    canonical,
    is_series,
    plain,
    printed,
    reading_order,
    reads_as_number,
    truth,
)
from ptstats._data.values._numbers import not_a_number
from ptstats._data.values._readings import is_censoring, likeliest_event
from ptstats._errors import InputError, listing, show, unknown
from ptstats._formatting import label
from ptstats._methods.core._arrays import Array

# ---- The group term: levels that are compared with a reference, or a dose with a slope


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


# ---- Which outcome is the event, and which group is the reference


_MOST_LEVELS = 20  # of a number that is compared as levels without C()


def place_of(what: str, label: Any, labels: pd.Index, hint: str = "") -> int:
    """Give a label's position, by equality or else by how it prints, as for an interval.

    ``what`` and ``hint`` go into the error for a label that is absent.
    """
    values, label = labels.tolist(), plain(label)
    if pd.api.types.is_hashable(label) and label is not pd.NA:
        if label in values:
            return values.index(label)
        alike = [i for i, value in enumerate(values) if printed(value) == printed(label)]
        if len(alike) == 1:
            return alike[0]
    raise unknown(what, label, values, hint)


def is_binary(labels: pd.Index) -> bool:
    """Tell whether every label reads as a yes or a no."""
    return all(truth(label) is not None for label in labels)


def refuse_spoilt_numbers(name: str, labels: pd.Index, row_of: Callable[[Any], str]) -> None:
    """Refuse text that is a column of numbers with a bad cell, naming that cell."""
    text = [label for label in labels if isinstance(label, str)]
    bad = [label for label in text if not reads_as_number(label)]
    if bad and len(bad) < len(labels) and not is_binary(labels):
        raise not_a_number(name, row_of(bad[0]), bad[0])


def event_rows(key: Key, event: Any) -> tuple[Array, str]:
    """Mark the entries whose outcome is the event, and say in words which that is.

    ``key`` is the outcome, and ``event`` the user's ``event=``, or None to take yes or 1.
    """
    used = in_order(key)
    labels, name = used.labels, show(key.name)
    wanted = True if event is None else truth(plain(event))
    if is_binary(labels) and wanted is not None:
        matches = np.array([truth(label) == wanted for label in labels])
        words = {"O": "yes", "b": "True"}.get(labels.dtype.kind, "1")
        absent = words if event is None else show(event)
        shown = " or ".join(map(str, labels[matches])) or absent
        level = next(iter(labels[matches].tolist()), wanted)
        return matches[used.codes], say.event(key.name, level, f"{key.name} = {shown}")
    if event is None and used.labels.dtype.kind in "iuf" and is_censoring(key.name):
        raise InputError(
            f"The outcome {name} has the values {listing(labels)}, and is named like a "
            f"censoring code. If 0 marks the event, write I({key.name} == 0)."
        )
    if len(labels) > 2:
        raise InputError(
            f"The outcome {name} must have two values, but has {listing(labels)}. "
            "Recode it; or, if it counts events, write 'events + nonevents ~ ...'. For "
            "more categories, use StratifiedTableRxC."
        )
    if event is None:
        raise InputError(
            f"The outcome {name} has the values {listing(labels)}. Say which is the "
            f"event with event=, as in event={show(likeliest_event(labels.tolist()))}."
        )
    # A declared category may be the event although nobody had it.
    valid = key.labels if key.declared and len(labels) == 1 else labels
    label = valid[place_of("event", event, valid, f"These are the values of {name}.")]
    matches = np.array([value == label for value in labels])
    return matches[used.codes], say.event(key.name, label, f"{key.name} = {label}")


def with_levels(key: Key, levels: list[Any]) -> Key:
    """Put a key's labels in the order that ``C(levels=)`` gives."""
    key = in_order(key)
    index = pd.Index(levels, tupleize_cols=False)
    place = {canonical(level): position for position, level in enumerate(levels)}
    extra = [label for label in key.labels if canonical(label) not in place]
    if extra or len(place) < len(levels):
        raise InputError(
            f"levels= must name each value of {show(key.name)} once. It has the values "
            f"{listing(key.labels)}."
        )
    key = key.recoded(
        np.array([place[canonical(label)] for label in key.labels], np.intp), index
    )
    return replace(key, declared=True, ordered=True, accidental=False)


@dataclass(frozen=True)
class GroupTerm:
    """The group term as the user wrote it, and the ``reference=`` that they gave."""

    code: str
    coding: Coding | None
    reference: Any


def treatment_place(reference: Any, labels: pd.Index, all_levels: pd.Index, name: str) -> int:
    """Find among ``labels`` the level that ``Treatment(reference)`` names.

    By patsy's rule, an integer that is no level is a position, here among ``all_levels``. That
    holds for text, but among numbers ``Treatment(1)`` surely means a level of 1, and is refused
    if there is none. Only a negative integer among levels that are not is still a position.
    """
    if type(reference) is int and -len(all_levels) <= reference < len(all_levels):
        numbers = [float(x) for x in all_levels.tolist() if reads_as_number(x)]
        if not numbers or reference < 0 <= min(numbers):
            reference = all_levels[reference]
    return place_of("reference", reference, labels, _levels_hint(name))


def _levels_hint(name: str) -> str:
    return f"These are the levels of {show(name)} in the data."


def _reference(term: GroupTerm, key: Key, all_levels: pd.Index) -> int:
    """Give the reference's place among a key's labels: the first, unless the user names one."""
    labels, named = key.labels, []
    if term.reference is not None:
        named.append(place_of("reference", term.reference, labels, _levels_hint(key.name)))
    if term.coding and term.coding.reference is not None:
        named.append(treatment_place(term.coding.reference, labels, all_levels, key.name))
    if len(set(named)) > 1:
        raise InputError(
            f"reference= names {show(labels[named[0]])} but Treatment() names "
            f"{show(labels[named[1]])}. Give only one."
        )
    return named[0] if named else 0


def is_unordered(key: Key) -> bool:
    """Tell whether a key that is in order holds text whose order nobody stated."""
    is_text = any(isinstance(label, str) for label in key.labels)
    # Categories in alphabetical order were probably left as pandas made them.
    stated = key.declared and not (key.accidental or key.labels.is_monotonic_increasing)
    return is_text and not (stated or key.ordered)


def categories_of(key: Key) -> Categories:
    """Describe an outcome's categories, from a key that is in order."""
    labels = key.labels.rename(key.name)
    if labels.dtype.kind == "f" and all(x.is_integer() and abs(x) < 1e15 for x in labels):
        labels = labels.astype(np.int64)  # SAS files hold every number as a float
    return Categories(labels, ordered=not is_unordered(key))


def is_numeric_term(term: GroupTerm, key: Key) -> bool:
    """Tell whether patsy would take the exposure as one column of numbers."""
    return key.labels.dtype.kind in "iuf" and term.coding is None and not key.declared


def groups_of(term: GroupTerm, key: Key, all_levels: pd.Index, *, slopes: bool) -> Groups:
    """Describe the exposure as groups, or as a slope if it is numeric and ``slopes`` allows.

    ``key`` has the levels that occur, in order, and ``all_levels`` adds any unused ones of a
    categorical.
    """
    labels, name = key.labels, key.name
    if len(labels) < 2:
        raise InputError(
            f"{show(name)} has one group only, {show(labels[0])}, in the rows used. "
            "A comparison needs two; check subset= and missing values."
        )
    linear = is_numeric_term(term, key)
    if linear and not np.isfinite(labels).all():
        raise InputError(f"{show(name)} has an infinite value. Recode it, or use C().")
    # With two values one apart, such as 0 and 1, the slope is the comparison of two groups.
    is_step = linear and len(labels) == 2 and abs(labels[1] - labels[0] - 1) <= 1e-9
    if linear and not slopes and len(labels) > _MOST_LEVELS:
        raise InputError(
            f"{show(name)} is a number with {len(labels):,} values, and this model compares "
            f"levels. For a dose-response, band it or write rcs({term.code}, 3). To compare "
            f"every value, write C({term.code})."
        )
    if is_step or not (linear and slopes):
        reference = _reference(term, key, all_levels if key.declared else labels)
        return Groups(
            name,
            term.code,
            labels,
            reference,
            linear=is_step and reference == 0,
            unordered=is_unordered(key),
        )
    if term.reference is not None:
        raise InputError(
            f"{show(name)} is numeric, with the values {listing(labels)}, so as in a GLM it "
            f"is a slope, which has no reference. Write C({term.code}) to compare its "
            "levels, and use test_trend() for a trend."
        )
    return Dose(name, term.code, labels)
