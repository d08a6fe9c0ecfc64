"""A table as it stands on a page, and how wide its text is. Lengths are in points."""

import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, NamedTuple

# ---- How wide text is in print, and where its lines break
#
# Word and LaTeX set the type only later, so we predict their widths from tables of the fonts'
# own. An em is the size of the type.


# Spare room, for kerning and for a program's own rounding.
_ALLOWANCE = 1.02
# Room that was made for a text may have lost its last bits to floating point since.
SLACK = 1e-6
# In ems. Few signs outside the tables below are wider than a Chinese character.
_UNLISTED, _UNLISTED_BOLD = 1.05, 1.2


def _ems(hundredths: str) -> dict[str, float]:
    """Read the widths of the printable ASCII characters, from the space onwards."""
    return {chr(code): int(x) / 100 for code, x in enumerate(hundredths.split(), 32)}


@dataclass(frozen=True, eq=False)
class Typeface:
    """The width of each character in ems, and the distance between lines."""

    regular: dict[str, float]
    bold: dict[str, float]
    leading: float

    def widened(self, factor: float) -> "Typeface":
        regular, bold = (
            {character: factor * ems for character, ems in widths.items()}
            for widths in (self.regular, self.bold)
        )
        return Typeface(regular, bold, self.leading)


TIMES = Typeface(
    _ems("""25 34 41 50 50 84 78 18 34 34 50 57 25 34 25 28 50 50 50 50 50 50 50 50 50 50 28 28
        57 57 57 45 92 73 67 67 73 61 56 73 73 34 39 73 61 89 73 73 56 73 67 56 61 73 73 95 73
        73 61 34 28 34 47 50 34 45 50 45 50 45 34 50 50 28 28 50 28 78 50 50 50 50 34 39 28 50
        50 73 50 50 45 48 20 48 54"""),
    _ems("""25 34 56 50 50 100 84 28 34 34 50 57 25 34 25 28 50 50 50 50 50 50 50 50 50 50 34 34
        57 57 57 50 93 73 67 73 73 67 61 78 78 39 50 78 67 95 73 78 61 78 73 56 67 73 73 100 73
        73 67 34 28 34 58 50 34 50 56 45 56 45 34 50 56 28 34 56 28 84 56 50 56 56 45 39 34 56
        50 73 50 50 45 40 22 40 52"""),
    leading=1.15,
)
# LaTeX's own typeface, as it is drawn for 8 points (cmr8 and cmbx8).
COMPUTER_MODERN = Typeface(
    _ems("""36 30 53 89 53 89 83 53 42 42 53 83 30 36 30 53 53 53 53 53 53 53 53 53 53 53 30 30
        83 83 83 50 83 80 76 77 81 73 70 84 80 39 55 83 67 98 80 83 73 83 78 59 77 80 80 109 80
        80 65 30 53 30 53 53 53 53 59 48 59 48 33 53 59 30 33 56 30 89 59 53 59 56 42 42 42 59
        56 77 56 56 48 53 42 53 53"""),
    _ems("""41 38 62 102 62 102 96 62 48 48 62 96 34 41 34 62 62 62 62 62 62 62 62 62 62 62 34
        34 96 96 96 58 96 93 87 89 94 81 77 97 96 46 63 96 74 116 96 92 84 92 92 68 86 94 93 127
        93 93 75 34 62 34 62 62 62 60 68 55 68 56 38 62 68 34 38 65 34 102 68 62 68 65 51 49 48
        68 65 89 65 65 55 62 48 62 62"""),
    leading=1.3,
)


@lru_cache(maxsize=2**15)
def _width_in_ems(face: Typeface, text: str, bold: bool) -> float:
    """Add up the characters' widths. Fitting asks for each cell's many times."""
    widths, unlisted = (face.bold, _UNLISTED_BOLD) if bold else (face.regular, _UNLISTED)
    if not text.isascii():  # an accent takes no room of its own
        letters = unicodedata.normalize("NFKD", text)
        text = "".join(each for each in letters if not unicodedata.combining(each))
    return _ALLOWANCE * sum(widths.get(character, unlisted) for character in text)


@dataclass(frozen=True)
class Font:
    """A typeface at a size. Lengths are in points."""

    face: Typeface
    size: float

    @property
    def leading(self) -> float:
        return self.size * self.face.leading

    def width(self, text: str, *, bold: bool = False) -> float:
        return self.size * _width_in_ems(self.face, text, bold)

    def longest_word(self, text: str, *, bold: bool = False) -> float:
        return max(self.width(word, bold=bold) for word in text.split(" "))

    def fits(self, text: str, room: float, *, bold: bool = False) -> bool:
        return self.width(text, bold=bold) <= room + SLACK

    def cut(self, word: str, room: float, *, bold: bool = False) -> list[str]:
        """Give a word whole, or in pieces if no line could hold it."""
        if self.fits(word, room, bold=bold):
            return [word]
        pieces = [""]
        for character in word:
            if pieces[-1] and not self.fits(pieces[-1] + character, room, bold=bold):
                pieces.append("")
            pieces[-1] += character
        return pieces

    def wrap(self, text: str, room: float, *, bold: bool = False) -> list[str]:
        """Break text into lines at its spaces."""
        if self.fits(text, room, bold=bold):
            return [text]
        lines: list[str] = []
        for word in text.split(" "):
            if lines and self.fits(f"{lines[-1]} {word}", room, bold=bold):
                lines[-1] += f" {word}"
            else:
                lines += self.cut(word, room, bold=bold)
        return lines

    def height(self, text: str, room: float, *, bold: bool = False) -> float:
        return len(self.wrap(text, room, bold=bold)) * self.leading


# ---- A table as it stands on a page, ready for LaTeX, Word or RTF. Lengths are in points


INDENT = 10
Side = Literal["left", "center", "right"]


@dataclass(frozen=True)
class Setting:
    """One way to set a table: a font, and the width of the ``line`` that it must fit.

    ``gap`` lies between columns, and ``row_gap`` between rows. ``stacks`` puts limits under
    their estimate. ``as_printed`` spells figures as they will look, so that they can be
    measured.
    """

    font: Font
    line: float
    gap: float
    row_gap: float = 0
    bold_headings: bool = False
    stacks: bool = False
    as_printed: Callable[[str], str] = str


class Cell(NamedTuple):
    """A cell's text, and the ``lines`` into which it wraps in a width of ``room``.

    It covers some number of ``columns``, and is indented by some number of steps.
    """

    text: str
    lines: Sequence[str]
    room: float
    side: Side
    columns: int = 1
    bold: bool = False
    indent: int = 0

    @property
    def is_spanning_heading(self) -> bool:
        """Whether it gets a rule below, which shows the columns that it stands over."""
        return self.side == "center" and bool(self.text)


class PageRow(NamedTuple):
    """A row of cells. If it ``keeps_with_next``, no page should end after it."""

    cells: Sequence[Cell]
    height: float
    keeps_with_next: bool


@dataclass(frozen=True)
class Piece:
    """As much of a table as stands under one title.

    A table that is too wide or too long has several pieces, and each after the first
    ``is_continued``. ``widths`` has each column's, with its gap.
    """

    table_title: str
    is_continued: bool
    setting: Setting
    widths: Sequence[float]
    heading: Sequence[PageRow]
    body: Sequence[PageRow]

    @property
    def continued_title(self) -> str:
        return f"{self.table_title} (continued)".lstrip()

    @property
    def title(self) -> str:
        return self.continued_title if self.is_continued else self.table_title

    def cut(self, room: float) -> list["Piece"]:
        """Share the rows between pieces whose bodies are no taller than ``room``."""
        bodies: list[list[PageRow]] = [[]]
        used = 0.0
        for rows in _kept_together(self.body, room):
            if bodies[-1] and used + height(rows) > room + SLACK:
                bodies.append([])
                used = 0
            bodies[-1] += rows
            used += height(rows)
        return [
            replace(self, body=body, is_continued=self.is_continued or number > 0)
            for number, body in enumerate(bodies)
        ]


def height(rows: Sequence[PageRow]) -> float:
    return sum(row.height for row in rows)


def _kept_together(rows: Sequence[PageRow], room: float) -> Iterator[list[PageRow]]:
    """Give the runs of rows that a page should not end inside, if a page can hold them."""
    run: list[PageRow] = []
    for row in rows:
        if run and (not run[-1].keeps_with_next or height([*run, row]) > room):
            yield run
            run = []
        run.append(row)
    yield run
