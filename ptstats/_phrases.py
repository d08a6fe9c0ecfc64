"""Text that remembers where it names a column or a value.

A warning says ``'sex' is missing``, and a table should say "Sex at birth is missing" if that
is the user's label. So a sentence is built from pieces, and a view words each piece afresh:

    column(name) + " is missing in " + counted(rows, "row") + "."

The result is a `Phrase`, which is an ordinary string to everyone else. ``+`` and `joined` keep
its pieces. An f-string, ``str.join`` and ``str()`` lose them, and a view then prints the text
as it stands.
"""

import re
from collections.abc import Collection, Hashable, Iterable, Mapping
from itertools import islice
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from ptstats._errors import counted, show
from ptstats._formatting import label

PieceKind = Literal["words", "aside", "heading", "column", "value", "group", "event"]

# patsy's name for one variable's part of a design column: "C(race)[T.2]", or "sex[F]".
_PATSY_LEVEL = re.compile(r"(?:C\(([^,]+?)(?:,.*?)?\)|(.+?))\[(?:T\.)?(.*?)\](?::|$)")


class Fragment(NamedTuple):
    """A stretch of a phrase: its ``text`` in a message, and what it stands for.

    A view prints plain "words" as they are, and leaves out an "aside". The other kinds are
    described by the functions of the same names.
    """

    kind: PieceKind
    text: str
    column: Any = None
    value: Any = None


class Phrase(str):
    """A string that keeps its `Fragment`s under ``+``."""

    pieces: tuple[Fragment, ...]

    def __new__(cls, text: str, pieces: tuple[Fragment, ...] = ()) -> Self:
        phrase = super().__new__(cls, text)
        phrase.pieces = pieces
        return phrase

    def __add__(self, other: str) -> "Phrase":
        return Phrase(f"{self}{other}", self.pieces + pieces_of(other))

    def __radd__(self, other: str) -> "Phrase":
        return Phrase(f"{other}{self}", pieces_of(other) + self.pieces)


def pieces_of(text: str) -> tuple[Fragment, ...]:
    """Return a phrase's pieces. Any other string is one piece of plain words."""
    return text.pieces if isinstance(text, Phrase) else (Fragment("words", str(text)),)


def _single(kind: PieceKind, text: str, name: Any = None, level: Any = None) -> Phrase:
    return Phrase(text, (Fragment(kind, text, name, level),))


def aside(text: str) -> Phrase:
    """Mark words for the analyst, which a table or a plot leaves out."""
    return _single("aside", text)


def heading(text: str, in_a_message: str | None = None) -> Phrase:
    """Mark words of ours that the user's labels may replace. A message may have others."""
    return _single("heading", text if in_a_message is None else in_a_message, text)


def rows(count: float) -> Phrase:
    """Count rows of data, which a paper's reader knows as observations."""
    number, noun = counted(count, "row").split(" ")
    return f"{number} " + heading(noun.replace("row", "observation"), noun)


def column(name: Any, text: str | None = None) -> Phrase:
    """Name a column, or a term of the formula. In a message it is quoted, or is ``text``."""
    return _single("column", show(name) if text is None else text, name)


def value(name: Any, level: Any, text: str | None = None) -> Phrase:
    """Name one value of a column. In a message it is quoted, or is ``text``."""
    return _single("value", show(level) if text is None else text, name, level)


def group(name: str, level: Any, text: str) -> Phrase:
    """Name a group as "dose = 2". A view drops "dose =" if the value has a telling label."""
    return _single("group", text, name, level)


def subgroup(name: str, level: Any) -> Phrase:
    """Name a subgroup as "sex = F". A view always keeps both sides."""
    return column(name, name) + " = " + value(name, level, label(level))


def event(name: str, level: Any, text: str) -> Phrase:
    """Name the outcome that is counted, as "died = 1". A view drops "= 1" and "= yes"."""
    return _single("event", text, name, level)


def joined(separator: str, parts: Iterable[str]) -> Phrase:
    """Do as ``separator.join(parts)`` does, but keep the pieces."""
    texts = list(parts)
    pieces = [piece for part in texts for piece in (*pieces_of(separator), *pieces_of(part))]
    # Every part was given a separator in front, so drop the first.
    return Phrase(separator.join(texts), tuple(pieces[len(pieces_of(separator)) :]))


def listed(parts: Iterable[str], count: int, most: int = 10) -> Phrase:
    """List the first of ``count`` phrases, and count the rest."""
    first = joined(", ", islice(parts, most))
    return first if count <= most else first + f" and {count - most:,} more"


def columns(names: Collection[Any], most: int = 10) -> Phrase:
    """List some columns."""
    return listed(map(column, names), len(names), most)


def values(labels: Any, most: int = 10) -> Phrase:
    """List the labels of a pandas index, such as some strata. Its names are their columns."""

    def named(entry: Any) -> Phrase:
        if labels.nlevels == 1:
            return value(labels.name, entry)
        return "(" + joined(", ", map(value, labels.names, entry)) + ")"

    return listed(map(named, labels), len(labels), most)


def _level_from(text: str) -> Any:
    """Undo patsy's ``str(level)``, where the level was plainly a number or a truth value."""
    if re.fullmatch(r"-?\d+(\.\d+)?", text) and str(float(text)) in (text, f"{text}.0"):
        return float(text)
    return {"True": True, "False": False}.get(text, text)


def parameter(name: str) -> Phrase:
    """Name a column of a design matrix. A view words "C(race)[T.2]" as "race: 2".

    The name is all that patsy gives us, and all that a frame from statsmodels has, so it is
    taken apart here by patsy's convention. Any other name is taken for a column's.
    """
    factors = list(_PATSY_LEVEL.finditer(name)) if "[T." in name else []
    # Unless the levels make up the whole name, it is not one of patsy's.
    if "".join(factor[0] for factor in factors) != name:
        return column(name)
    variables = [factor[1] or factor[2] for factor in factors]
    levels = (
        column(variable) + ": " + value(variable, _level_from(factor[3]))
        for variable, factor in zip(variables, factors, strict=True)
    )
    return Phrase(show(name), joined(", ", levels).pieces)


def _storable(level: Any) -> Any:
    """Return a label as a built-in value. A date or an interval is kept as it prints."""
    level = level.item() if isinstance(level, np.number | np.bool_) else level
    if level is None or type(level) in (int, float, bool):
        return level
    return str(level).removesuffix(" 00:00:00")


def store_phrases(attrs: dict[Hashable, Any], texts: Iterable[str]) -> None:
    """Leave the pieces of some texts in a frame's ``attrs``, as built-in values.

    The frame may be stored, and must then open without our classes.
    """
    stored = {
        str(text): tuple(tuple(map(_storable, piece)) for piece in text.pieces)
        for text in texts
        if isinstance(text, Phrase) and any(piece.kind != "words" for piece in text.pieces)
    }
    if stored:
        attrs["phrases"] = attrs.get("phrases", {}) | stored


def phrase_of(attrs: Mapping[Hashable, Any], text: str) -> str:
    """Give a text back the pieces that `store_phrases` left, if it left any."""
    stored = attrs.get("phrases")
    if not isinstance(stored, dict) or text not in stored:
        return text
    return Phrase(text, tuple(Fragment(*piece) for piece in stored[text]))
