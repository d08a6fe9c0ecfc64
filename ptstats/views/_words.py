"""The words for columns, values and headings: the user's labels, or else plain ones."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from ptstats._errors import InputError
from ptstats._formatting import capital, label
from ptstats.data.cells._groups import Groups
from ptstats.data.values._labels import printed, truth
from ptstats.report._layout import Heading

_INTERVAL = re.compile(r"([\[(])(-?[\d.]+|-inf), (-?[\d.]+|inf)([\])])")
_BANDING = re.compile(r"(pd\.)?q?cut\(")
_RESCALED = re.compile(r"I\((.+) / ([\d.]+)\)")
_CODE = re.compile(r"""Q\('([^']*)'\)|'([^']*)'|\bnp\.|[^\W\d][\w]*|[=!<>]=""")
# A parameter's name, as in "C(race)[T.2]"; and a value that Python has spelt.
_PARAMETER = re.compile(r"(?:C\(([^,]+)(?:,.*)?\)|(.+))\[T\.(.*)\]")
_QUOTED_PARAMETER = re.compile(r"'([^']+\[T\.[^']*\])'")
_SPELT = re.compile(r"(?<= = )(True|False|-?\d+\.0)(?!\w|\.\d)")
_SIGNS = {"==": "=", "!=": "\N{NOT EQUAL TO}", ">=": "\u2265", "<=": "\u2264", "np.": ""}


def _number(value: float) -> str:
    return f"{value:.15g}"


def _band(low: float, high: float, *, has_low: bool = True, has_high: bool = False) -> str:
    """Write "1 to <5", "10+" and their like."""
    top = ("" if has_high else "<") + _number(high)
    if math.isinf(high):
        return (
            "All" if math.isinf(low) else f"{_number(low)}+" if has_low else f">{_number(low)}"
        )
    if math.isinf(low):
        return f"\u2264{top}" if has_high else top
    return f"{'' if has_low else '>'}{_number(low)} to {top}"


def _parsed(text: str) -> Any:
    """Read back a value that was written into a name or a sentence."""
    if re.fullmatch(r"-?\d+(\.\d+)?", text) and str(float(text)) in (text, f"{text}.0"):
        return float(text)
    return {"True": True, "False": False}.get(text, text)


class Words:
    """``columns`` has the column behind each expression; ``bands`` a tabulation's breaks."""

    def __init__(
        self, labels: Any, columns: Mapping[str, str], bands: Mapping[str, Sequence[float]]
    ) -> None:
        if labels is not None and not hasattr(labels, "items"):
            raise InputError(
                "labels= must be a dict from a column's name, a (column, value) pair or a "
                "heading, to words."
            )
        given = {} if labels is None else labels
        # A file's own list has blanks for the columns that it does not label.
        self._labels = {
            k: label(x) for k, x in given.items() if x is not None and x == x and x != ""
        }
        pairs = {k: x for k, x in self._labels.items() if isinstance(k, tuple) and len(k) == 2}
        self._values = {(name, printed(x)): text for (name, x), text in pairs.items()} | pairs
        self._columns, self._bands = columns, bands

    def heading(self, text: str, in_full: str = "") -> Heading:
        """Give one of our own headings. It prints ``in_full``, unless it is relabelled."""
        own = self._labels.get(in_full) or self._labels.get(text)
        return Heading(own) if own else Heading(label(in_full or text), label(text))

    def _banded(self, name: str) -> str:
        return self._columns.get(name, name) if _BANDING.match(str(name)) else name

    def term(self, name: str) -> str:
        """Name a term. Bands of a column are that column, and other code loses its syntax."""
        if name in self._labels or (name := self._banded(name)) in self._labels:
            return self._labels[name]
        if not isinstance(name, str) or not (name in self._columns or name.startswith("I(")):
            return label(name)

        def plain(found: re.Match[str]) -> str:
            if (quoted_value := found[2]) is not None:
                return quoted_value
            text = found[1] or found[0]
            return _SIGNS.get(text, self._labels.get(text, text))

        return label(_CODE.sub(plain, name[2:-1] if re.fullmatch(r"I\(.*\)", name) else name))

    def term_heading(self, name: str) -> Heading:
        """Name a term at the head of its levels, where a label takes a capital."""
        text = self.term(name)
        return Heading(capital(text) if text in self._labels.values() else text, text)

    def variables(self, names: Sequence[str]) -> list[str]:
        """Name the columns that some terms are made from, as in "adjusted for"."""
        return list(
            dict.fromkeys(
                self.term(x if x in self._labels else self._columns.get(x, x)) for x in names
            )
        )

    def _plain_value(self, name: str, value: Any) -> str:
        if isinstance(value, bool) or type(value).__name__ in ("bool", "bool_"):
            return self.heading("Yes" if value else "No")
        if value in (breaks := list(self._bands.get(name, ())))[:-1]:
            return _band(value, breaks[breaks.index(value) + 1])
        if found := _INTERVAL.fullmatch(str(value)):
            low, high = float(found[2]), float(found[3])
            return _band(low, high, has_low=found[1] == "[", has_high=found[4] == "]")
        return _number(value) if isinstance(value, float) else label(value)

    def _own_value(self, name: str, value: Any) -> str | None:
        spellings = (value, printed(value), self._plain_value(name, value))
        keys = ((column, x) for column in (name, self._banded(name)) for x in spellings)
        return next((self._values[key] for key in keys if key in self._values), None)

    def value(self, name: str, value: Any) -> str:
        return str(self._own_value(name, value) or self._plain_value(name, value))

    def parameter(self, name: str) -> str:
        """Name a column of a design matrix."""
        if name in self._labels or not (found := _PARAMETER.fullmatch(name)):
            return self.term(name)
        column = found[1] or found[2]
        return f"{self.term(column)}: {self.value(column, _parsed(found[3]))}"

    def values(self, names: Sequence[str], value: Any) -> str:
        """Name a stratum, which has a value of each of some columns."""
        return ", ".join(map(self.value, names, value if len(names) > 1 else [value]))

    def event(self, outcome: str, event: str) -> str:
        """Name what is counted, from a model's own words; blank if the data do not say."""
        event = event.partition(" (out of ")[0]
        if event.startswith("column 1") and outcome.startswith("column 1"):
            return label(event.partition(", ")[2].strip("'"))
        if not event.startswith(f"{outcome} = "):
            return "" if event == "events" and event not in self._labels else self.term(event)
        text = event.removeprefix(f"{outcome} = ")
        value = _parsed(text)
        if truth(value) or " or " in text:
            return (
                self.term(outcome)
                if outcome in self._labels
                else self._own_value(outcome, value) or self.term(outcome)
            )
        return f"{self.term(outcome)} = {self.value(outcome, value)}"

    def group(self, groups: Groups, position: int) -> str:
        """Name a group so that it is understood alone."""
        value = self.value(groups.name, groups.labels[position])
        is_labelled = (
            self._own_value(groups.name, groups.labels[position]) and truth(value) is None
        )
        return (
            value
            if groups.labels_speak or is_labelled
            else f"{self.term(groups.name)} = {value}"
        )

    def arms(self, groups: Groups, position: int) -> list[str]:
        """Name the sets of people whose counts a comparison shows."""
        if groups.is_slope:
            return [self.heading("all levels")]
        return [self.group(groups, i) for i in (groups.compared[position], groups.reference)]

    def comparison(self, groups: Groups, position: int) -> str:
        if not groups.is_slope:
            return " vs ".join(self.arms(groups, position))
        rescaled = _RESCALED.fullmatch(groups.name)
        if (
            rescaled
            and groups.name not in self._labels
            and rescaled[1] == self._columns.get(groups.name)
        ):
            return f"per {rescaled[2]} units of {self.term(rescaled[1])}"
        return f"per unit of {self.term(groups.name)}"

    def rows(self, groups: Groups) -> list[str]:
        """Label the rows of a table, in the groups' own order."""
        if groups.is_slope:
            return [self.heading(capital(self.comparison(groups, 0)))]
        return [self.value(groups.name, level) for level in groups.labels]

    def sentence(self, text: str, groups: Groups | None = None) -> str:
        """Put the labels into a note, where it names a column, a value or a comparison."""
        swaps = {
            repr(x): self.term(x) for x in (*self._labels, *self._columns) if isinstance(x, str)
        }
        swaps |= {
            f"{name} = ": f"{self.term(name)} = "
            for name in self._labels
            if isinstance(name, str)
        }
        for (name, value), words in self._values.items():
            swaps |= {repr(value): words} if isinstance(value, str) else {}
            for spelt in (value, float(value)) if isinstance(value, int) else (value,):
                swaps[f"{name} = {label(spelt)}"] = f"{self.term(name)} = {words}"
        swaps |= {x[0]: self.parameter(x[1]) for x in _QUOTED_PARAMETER.finditer(text)}
        if groups is not None and " vs " in text:
            swaps |= {
                x: self.comparison(groups, i)
                for i, x in enumerate(groups.comparisons)
                if x in text
            }
        found = sorted((old for old in swaps if old in text), key=len, reverse=True)
        ends = "|".join(
            re.escape(old) + ("" if old.endswith(" ") else r"(?!\w|\.\d)") for old in found
        )
        if found:
            text = re.sub(rf"(?<!\w)(?:{ends})", lambda match: swaps[match[0]], text)
        return label(_SPELT.sub(lambda match: self._plain_value("", _parsed(match[0])), text))
