"""The pages that Word and RTF share, in a journal's style: three rules and no grid."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

from ptstats._formatting import label, typeset
from ptstats._writers._fitting import fit_columns, fits_whole
from ptstats._writers._layout import Table
from ptstats._writers._pieces import TIMES, Cell, Font, PageRow, Piece, Setting, height

TYPEFACE = "Times New Roman"
TEXT, TITLE, NOTE = Font(TIMES, 9.5), Font(TIMES, 10.5), Font(TIMES, 8)
# Lengths are in points. The page is A4, whose text also fits on US Letter.
_A4, MARGIN, TO_HEADER = (595, 842), 54, 30
PADDING, SPACING = 5, 1.5  # on each side of a cell; above and below a paragraph
ABOVE_TITLE, BELOW_TITLE = 12, 5
THICK, THIN = 1.0, 0.5
# The sizes of type to try on an upright page, and on one turned sideways.
_UPRIGHT, _SIDEWAYS = (9.5, 9, 8.5), (9.5, 9, 8.5, 8)
# Heights are estimates, so a page is taken to hold this much of its true height.
_FULL = 0.96
NO_BREAK_HYPHEN = "\u2011"
# A hyphen that is a minus: before a number but not after a letter, or in an exponent.
_MINUS = re.compile(r"(?<![^\W\d])-(?=\.?\d|inf)|(?<=\de)-(?=\d)")


def twips(points: float) -> int:
    """Give a length in twentieths of a point, which both formats use."""
    return round(20 * points)


def prose(text: str) -> str:
    """Keep each minus sign with its number, wherever a line may end."""
    return _MINUS.sub(NO_BREAK_HYPHEN, label(text))


def cell_text(cell: Cell) -> str:
    """Set a cell's signs, and stop one that wraps from doing so at a hyphen."""
    text = typeset(cell.text)
    text = text if text.isprintable() else label(text)
    return text.replace("-", NO_BREAK_HYPHEN) if len(cell.lines) > 1 else text


class RuledRow(NamedTuple):
    """A row, each cell's left and right edges in twips, and the thickness of its rules."""

    row: PageRow
    edges: list[tuple[int, int]]
    is_heading: bool
    rules: dict[str, float]


def column_edges(piece: Piece) -> list[int]:
    """Give the left edge of each column and the right edge of the last, in twips."""
    return [twips(edge) for edge in accumulate(piece.widths, initial=0)]


def ruled_rows(piece: Piece) -> Iterator[RuledRow]:
    """Give every row, with rules above the table, below its heading and below it."""
    rows, edges = [*piece.heading, *piece.body], column_edges(piece)
    for number, row in enumerate(rows, 1):
        rules = {"top": THICK} if number == 1 else {}
        if number in (len(piece.heading), len(rows)):
            rules["bottom"] = THICK if number == len(rows) else THIN
        ends = [edges[i] for i in accumulate(cell.columns for cell in row.cells)]
        cell_edges = list(zip([0, *ends], ends, strict=False))
        yield RuledRow(row, cell_edges, number <= len(piece.heading), rules)


def _settings(across: float, sizes: Sequence[float]) -> list[Setting]:
    """Give a setting for each size of type, on a page that is ``across`` points wide."""
    line = across - 2 * MARGIN
    return [
        Setting(
            Font(TIMES, size),
            line,
            2 * PADDING,
            2 * SPACING,
            bold_headings=True,
            as_printed=typeset,
        )
        for size in sizes
    ]


@dataclass(frozen=True)
class Document:
    """Tables and their footnotes, on pages that measure ``across`` by ``down`` points."""

    title: str
    across: float
    down: float
    pieces: Sequence[Piece]
    footnotes: Sequence[str]

    @classmethod
    def of(cls, tables: Sequence[Table], footnotes: Sequence[str]) -> "Document":
        """Fit tables to A4, turned sideways if any of them needs it."""
        across, down = _A4
        settings = _settings(across, _UPRIGHT)
        if not all(fits_whole(table, settings[-1]) for table in tables):
            across, down = down, across
            settings = _settings(across, _SIDEWAYS)
        pieces = [piece for table in tables for piece in fit_columns(table, settings)]
        return cls(label(tables[0].title), across, down, pieces, footnotes)

    @property
    def is_sideways(self) -> bool:
        return self.across > self.down

    @property
    def _room(self) -> float:
        """The height that a page can hold."""
        return _FULL * (self.down - 2 * MARGIN)

    @property
    def _line(self) -> float:
        return self.across - 2 * MARGIN

    def _above_rows(self, piece: Piece) -> float:
        """Give the height of a piece's title and heading, which each page repeats."""
        title = TITLE.height(piece.continued_title, self._line, bold=True)
        return ABOVE_TITLE + title + BELOW_TITLE + height(piece.heading)

    def _height(self, pieces: Sequence[Piece]) -> float:
        return sum(self._above_rows(piece) + height(piece.body) for piece in pieces)

    def room_for_rows(self, piece: Piece) -> float:
        return self._room - self._above_rows(piece)

    @property
    def is_long(self) -> bool:
        """Whether a second page is expected, so that the first should be numbered too."""
        notes = sum(NOTE.height(note, self._line) + 2 * SPACING for note in self.footnotes)
        return self._height(self.pieces) + notes > self._room

    @property
    def sections(self) -> list[list[Piece]]:
        """Group the pieces that share a page. Each group starts a new one.

        Only a group's last piece can run on, so its title heads the group's later pages.
        """
        sections: list[list[Piece]] = [[]]
        for piece in self.pieces:
            if sections[-1] and self._height([*sections[-1], piece]) > self._room:
                sections.append([])
            sections[-1].append(piece)
        return sections
