"""What a table is made of, whatever its format.

Every cell, heading and footnote is a string. The subclasses here carry what a writer needs to
know besides the text.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from ptstats._formatting import Figures


class Stub(str):
    """A row's label, in the first column. ``indent`` counts the levels above it."""

    indent: int
    bold: bool

    def __new__(cls, text: str, indent: int = 0, *, bold: bool = False) -> "Stub":
        stub = super().__new__(cls, text)
        stub.indent, stub.bold = indent, bold
        return stub


def as_stub(cell: str) -> Stub:
    """Treat a row's first cell as a label, which is plain unless it says otherwise."""
    return cell if isinstance(cell, Stub) else Stub(cell)


class Heading(str):
    """A column's heading as it is printed. A frame calls the column by ``name``."""

    name: str

    def __new__(cls, text: str, name: str = "") -> "Heading":
        heading = super().__new__(cls, text)
        heading.name = name or str(text)
        return heading


def name_of(heading: str) -> str:
    return heading.name if isinstance(heading, Heading) else heading


class OfSpan(Figures):
    """A figure that belongs to a whole span, such as a p-value for trend."""


class Footnote(str):
    """A footnote ``about`` the columns with some heading, which goes when they all do."""

    about: str

    def __new__(cls, text: str, about: str = "") -> "Footnote":
        footnote = super().__new__(cls, text)
        footnote.about = about
        return footnote


class Apart(str):
    """A footnote that begins a line of its own, as a caution does. The others run on."""


class Abbreviations(Apart):
    """The footnote that spells out abbreviations, each given as "CI, confidence interval".

    It keeps them apart in ``spelt``, so that joined tables can share one such footnote.
    """

    spelt: tuple[str, ...]

    def __new__(cls, *spelt: str) -> "Abbreviations":
        footnote = super().__new__(cls, f"{'; '.join(spelt)}.")
        footnote.spelt = spelt
        return footnote

    def __getnewargs__(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.spelt


class Span(NamedTuple):
    """A heading over some number of ``columns``. Blank text leaves them without one.

    ``above`` is a further heading in a row above, which neighbouring spans may share.
    """

    text: str
    columns: int
    above: str = ""


@dataclass(frozen=True)
class Table:
    """Rows of strings, the first of each a label. Without a header it lists facts.

    ``spans``, if any, stand above the header and cover every column, the labels' included.
    """

    title: str
    header: Sequence[str] | None
    rows: Sequence[Sequence[str]]
    spans: Sequence[Span] = ()

    @property
    def span_rows(self) -> list[list[Span]]:
        """The rows of spanning headings, from the top. One that would be blank is left out."""
        upper = [
            Span(above, sum(span.columns for span in spans))
            for above, spans in groupby(self.spans, lambda span: span.above)
        ]
        return [row for row in (upper, list(self.spans)) if any(span.text for span in row)]

    def headings_over(self, text: Callable[[str], str] = str) -> list[list[str]]:
        """For each column, give the ``text`` of the spanning headings over it, from the top."""
        over = [
            list(filter(None, map(text, [span.above, span.text])))
            for span in self.spans
            for _ in range(span.columns)
        ]
        return over or [[] for _ in self.header or ()]

    def _joined(self, text: Callable[[str], str]) -> list[str]:
        pairs = zip(self.headings_over(text), self.header or (), strict=True)
        return [": ".join([*over, text(heading)]) for over, heading in pairs]

    @property
    def flat_header(self) -> list[str]:
        """The printed headings, each after its spanning ones, as in "Crude: P"."""
        return self._joined(str)

    @property
    def names(self) -> list[str]:
        """What a frame calls each column, which can be shorter than its printed heading."""
        return [name_of(heading) for heading in self.header or ()]

    @property
    def flat_names(self) -> list[str]:
        """The columns' names, each after its spanning headings."""
        return self._joined(name_of)

    def only(self, columns: Sequence[int]) -> "Table":
        """Keep the columns at some positions.

        If an `OfSpan` figure loses its column, it moves to the last that is left of its span.
        """
        span_of = [
            number for number, span in enumerate(self.spans) for _ in range(span.columns)
        ]
        last = {span_of[column]: column for column in columns} if span_of else {}
        rows = [list(row) for row in self.rows]
        for row in rows:
            for column, cell in enumerate(row):
                if (
                    isinstance(cell, OfSpan)
                    and column not in columns
                    and span_of[column] in last
                ):
                    row[last[span_of[column]]] = cell
        sizes = Counter(span_of[column] for column in columns) if span_of else Counter()
        return Table(
            self.title,
            [(self.header or ())[column] for column in columns],
            [[row[column] for column in columns] for row in rows],
            [self.spans[number]._replace(columns=size) for number, size in sizes.items()],
        )
