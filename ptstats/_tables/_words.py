"""The words for columns, values and headings: the user's labels, or else plain ones."""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

from ptstats._data.cells._groups import Groups
from ptstats._data.values._labels import printed, truth
from ptstats._errors import InputError
from ptstats._formatting import capital, label
from ptstats._phrases import Fragment, Phrase, parameter, pieces_of
from ptstats._writers._layout import Heading

# A band as pandas and Polars print it, "(40, 50]"; and a term that makes bands.
_INTERVAL = re.compile(r"([\[(])(-?[\d.]+|-inf), (-?[\d.]+|inf)([\])])")
_BANDING = re.compile(r"(pd\.)?q?cut\(")
_RESCALED = re.compile(r"I\((.+) / ([\d.]+)\)")
# The tokens of an expression that a reader needs changed: a column in Q(), a quoted value,
# NumPy's prefix, a name, and a comparison.
_CODE = re.compile(r"""Q\('([^']*)'\)|'([^']*)'|\bnp\.|[^\W\d][\w]*|[=!<>]=""")
_SIGNS = {"==": "=", "!=": "\N{NOT EQUAL TO}", ">=": "\u2265", "<=": "\u2264", "np.": ""}


def _number(value: float) -> str:
    return f"{value:.15g}"


def _short(edges: Sequence[float]) -> list[float]:
    """Round the edges of bands that were computed, as quantiles are, until just distinct."""

    def rounded_to(figures: int, edge: float) -> float:
        if float(f"{edge:.6g}") == edge:  # as is one that was typed
            return edge
        return float(f"{edge:.{figures}g}" if abs(edge) < 10**figures else f"{edge:.0f}")

    each = ([rounded_to(figures, edge) for edge in edges] for figures in range(3, 18))
    return next((short for short in each if len(set(short)) == len(set(edges))), list(edges))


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


class Words:
    """Looks up the words for whatever a table or a plot names.

    Parameters
    ----------
    labels : dict or None
        The user's words for a column, a (column, value) pair or one of our headings.
    columns : dict
        The column behind each term that is an expression, as "age" is behind "I(age > 50)".
    bands : dict
        The breaks of each column that a tabulation banded. Its values are the lower edges.
    """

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
            key: label(text)
            for key, text in given.items()
            if text is not None and text == text and text != ""
        }
        pairs = {
            key: text
            for key, text in self._labels.items()
            if isinstance(key, tuple) and len(key) == 2
        }
        # A date or an interval can also be looked up as it prints, which is how it gets typed.
        self._values = {(name, printed(value)): text for (name, value), text in pairs.items()}
        self._values |= pairs
        self._columns, self._bands = columns, bands

    def heading(self, text: str, in_full: str = "") -> Heading:
        """Give one of our own headings. It prints ``in_full``, unless it is relabelled."""
        users = self._labels.get(in_full) or self._labels.get(text)
        return Heading(users) if users else Heading(label(in_full or text), label(text))

    def _banded(self, name: str) -> str:
        """Return the column that a term such as ``pd.cut(age, 3)`` bands, or else the term."""
        return self._columns.get(name, name) if _BANDING.match(str(name)) else name

    def term(self, name: str) -> str:
        """Name a term. Bands of a column are that column, and other code loses its syntax."""
        if name in self._labels or (name := self._banded(name)) in self._labels:
            return self._labels[name]
        if not isinstance(name, str) or not (name in self._columns or name.startswith("I(")):
            return label(name)

        def plain(token: re.Match[str]) -> str:
            if (quoted_value := token[2]) is not None:
                return quoted_value
            text = token[1] or token[0]
            return _SIGNS.get(text, self._labels.get(text, text))

        return label(_CODE.sub(plain, name[2:-1] if re.fullmatch(r"I\(.*\)", name) else name))

    def term_heading(self, name: str) -> Heading:
        """Name a term at the head of its levels, where it takes a capital."""
        text = self.term(name)
        return Heading(capital(text), text)

    def column_heading(self, name: str) -> Heading:
        """Head a column of the user's own frame, in which only a label takes a capital."""
        text = self.term(name)
        return self.term_heading(name) if text in self._labels.values() else Heading(text)

    def variables(self, names: Sequence[str]) -> list[str]:
        """Name the columns that some terms are made from, as in "adjusted for"."""
        # A term that has a label of its own keeps it. Two terms of one column name it once.
        columns = (
            name if name in self._labels else self._columns.get(name, name) for name in names
        )
        return list(dict.fromkeys(map(self.term, columns)))

    def _plain_value(self, name: str, value: Any) -> str:
        """Write an unlabelled value: "Yes" for True, "1" for 1.0, "40 to <50" for a band."""
        if isinstance(value, bool) or type(value).__name__ in ("bool", "bool_"):
            return self.heading("Yes" if value else "No")
        if value in (breaks := list(self._bands.get(name, ())))[:-1]:
            place, edges = breaks.index(value), _short(breaks)
            return _band(edges[place], edges[place + 1])
        if interval := _INTERVAL.fullmatch(str(value)):
            low, high = _short([float(interval[2]), float(interval[3])])
            has_low, has_high = interval[1] == "[", interval[4] == "]"
            # No banding leaves both ends open, so "(0.80, 1.20)" is the user's own text.
            if has_low or has_high or math.isinf(high - low) or not isinstance(value, str):
                return _band(low, high, has_low=has_low, has_high=has_high)
        return _number(value) if isinstance(value, float) else label(value)

    def own_value(self, name: str, value: Any) -> str | None:
        """Return the user's label for a value, however they spelt it; None if there is none."""
        spellings = (value, printed(value), self._plain_value(name, value))
        keys = product((name, self._banded(name)), spellings)
        return next((self._values[key] for key in keys if key in self._values), None)

    def value(self, name: str, value: Any) -> str:
        """Name one value of a column."""
        return str(self.own_value(name, value) or self._plain_value(name, value))

    def point(self, name: str, value: float) -> str:
        """Name a point on a numeric scale, which is not a group of people."""
        return self.own_value(name, value) or f"At {_number(value)}"

    def level(self, groups: Groups, level: Any) -> str:
        """Label the line of one group, or of a slope."""
        if groups.is_slope:
            return self.heading(capital(self.comparison(groups, level)))
        return self.value(groups.name, level)

    def cell(self, name: Any, value: Any) -> str:
        """Write a value that is not a row's label. Text is never taken for a band."""
        if isinstance(value, str):
            return self.own_value(name, value) or label(value)
        return self.value(name, value)

    def parameter(self, name: str) -> str:
        """Name a column of a design matrix."""
        return self.term(name) if name in self._labels else self.sentence(parameter(name))

    def values(self, names: Sequence[str], value: Any) -> str:
        """Name a stratum, which has a value of each of some columns."""
        return ", ".join(map(self.value, names, value if len(names) > 1 else [value]))

    def event(self, event: str) -> str:
        """Name what is counted; blank if the data do not say.

        ``event`` is a phrase, or else the name of a column of counts.
        """
        text = self.sentence(event) if isinstance(event, Phrase) else self.term(event)
        # A column called "events" says no more than the heading above its counts.
        return "" if text == "events" and text not in self._labels else text

    def _outcome(self, name: str, value: Any) -> str:
        """Name one value of the outcome as the event. A yes goes without saying."""
        if not truth(value):
            return f"{self.term(name)} = {self.value(name, value)}"
        if name in self._labels:
            return self.term(name)
        return self.own_value(name, value) or self.term(name)

    def _is_telling(self, name: str, value: Any) -> bool:
        """Tell whether the user gave a value a label that says more than yes or no."""
        text = self.own_value(name, value)
        return bool(text) and truth(text) is None

    def _group(self, name: str, value: Any) -> str:
        """Name a group whose value, such as 1 or yes, needs a label or its column's name."""
        text = self.value(name, value)
        return text if self._is_telling(name, value) else f"{self.term(name)} = {text}"

    def group(self, groups: Groups, level: Any) -> str:
        """Name a group so that it is understood alone. A slope has one, of everyone."""
        return (
            self.heading("all levels")
            if groups.is_slope
            else self.sentence(groups.called(level))
        )

    def arm(self, groups: Groups, level: Any) -> str:
        """Name a group by its value alone, for where a heading names the variable."""
        return self.group(groups, level) if groups.is_slope else self.value(groups.name, level)

    def _need_their_variable(self, groups: Groups) -> bool:
        """Tell whether some group, such as 1 or Yes, means nothing without its variable."""
        if groups.is_slope or groups.labels_speak:
            return False
        return not all(self._is_telling(groups.name, level) for level in groups.labels)

    def by_group(self, groups: Groups) -> str:
        """Return the words that follow a heading over the groups, such as ", by smoking"."""
        return f", by {self.term(groups.name)}" if self._need_their_variable(groups) else ""

    def comparison_heading(self, groups: Groups, level: Any) -> str:
        """Name a comparison at the head of its columns, where a label takes a capital."""
        text = self.comparison(groups, level)
        is_labelled = self._need_their_variable(groups) and groups.name in self._labels
        return capital(text) if is_labelled else text

    def comparison(self, groups: Groups, level: Any) -> str:
        """Write "drug vs placebo", "smoking (Yes vs No)" or "per unit of dose"."""
        if not groups.is_slope:
            text = " vs ".join(self.arm(groups, x) for x in groups.arms([level]))
            is_bare = self._need_their_variable(groups)
            return f"{self.term(groups.name)} ({text})" if is_bare else text
        # I(age / 10) is a slope for every ten years, and reads best as that.
        rescaled = _RESCALED.fullmatch(groups.name)
        if (
            rescaled
            and groups.name not in self._labels
            and rescaled[1] == self._columns.get(groups.name)
        ):
            return f"per {rescaled[2]} units of {self.term(rescaled[1])}"
        return f"per unit of {self.term(groups.name)}"

    def _piece(self, piece: Fragment) -> str:
        """Word one piece of a phrase. `ptstats._phrases` describes the kinds."""
        match piece.kind:
            case "aside":
                return ""
            case "heading":
                return self.heading(piece.column)
            case "column":
                return self.term(piece.column)
            case "value":
                return self.value(piece.column, piece.value)
            case "group":
                return self._group(piece.column, piece.value)
            case "event":
                return self._outcome(piece.column, piece.value)
        return piece.text

    def sentence(self, text: str) -> str:
        """Word a phrase for a reader, in the user's labels. Other text stays as it is."""
        return label("".join(map(self._piece, pieces_of(text))))
