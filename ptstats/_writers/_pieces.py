"""A table as it stands on a page, ready for LaTeX, Word or RTF. Lengths are in points."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from ptstats._writers._typefaces import SLACK, Font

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
