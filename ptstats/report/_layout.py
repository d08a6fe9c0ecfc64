"""What a table is made of, whatever its format."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ptstats._formatting import Figures


class Stub(str):
    """A row's label, with a place in an outline."""

    indent: int
    bold: bool

    def __new__(cls, text: str, indent: int = 0, *, bold: bool = False) -> "Stub":
        stub = super().__new__(cls, text)
        stub.indent, stub.bold = indent, bold
        return stub


def as_stub(cell: str) -> Stub:
    return cell if isinstance(cell, Stub) else Stub(cell)


class Heading(str):
    """A column's heading as it is printed. A frame calls the column by ``name``."""

    name: str

    def __new__(cls, text: str, name: str = "") -> "Heading":
        heading = super().__new__(cls, text)
        heading.name = name or str(text)
        return heading


class OfSpan(Figures):
    """A figure that belongs to a whole span, such as a p-value for trend."""


class Footnote(str):
    """A footnote ``about`` the columns with some heading, which goes when they all do."""

    about: str

    def __new__(cls, text: str, about: str = "") -> "Footnote":
        footnote = super().__new__(cls, text)
        footnote.about = about
        return footnote


class Span(NamedTuple):
    """A heading over several columns. Blank text leaves them without one."""

    text: str
    columns: int


@dataclass(frozen=True)
class Table:
    """Rows of strings, the first of each a label. Without a header it lists facts.

    ``spans``, if any, stand above the header and cover every column.
    """

    title: str
    header: Sequence[str] | None
    rows: Sequence[Sequence[str]]
    spans: Sequence[Span] = ()

    @property
    def span_of_each_column(self) -> list[str]:
        above = [span.text for span in self.spans for _ in range(span.columns)]
        return above or [""] * len(self.header or ())

    def _joined(self, headings: Sequence[str]) -> list[str]:
        pairs = zip(self.span_of_each_column, headings, strict=True)
        return [f"{above}: {name}" if above else str(name) for above, name in pairs]

    @property
    def flat_header(self) -> list[str]:
        """The header with each span joined to its columns."""
        return self._joined(self.header or ())

    @property
    def names(self) -> list[str]:
        return [getattr(heading, "name", heading) for heading in self.header or ()]

    @property
    def flat_names(self) -> list[str]:
        return self._joined(self.names)

    def only(self, columns: Sequence[int]) -> "Table":
        """Keep some columns. A figure of a whole span moves to the last that is left of it."""
        owner = [number for number, span in enumerate(self.spans) for _ in range(span.columns)]
        last = {owner[column]: column for column in columns} if owner else {}
        rows = [list(row) for row in self.rows]
        for row in rows:
            for column, cell in enumerate(row):
                if isinstance(cell, OfSpan) and column not in columns and owner[column] in last:
                    row[last[owner[column]]] = cell
        sizes = Counter(owner[column] for column in columns) if owner else Counter()
        return Table(
            self.title,
            [(self.header or ())[column] for column in columns],
            [[row[column] for column in columns] for row in rows],
            [Span(self.spans[number].text, size) for number, size in sizes.items()],
        )
