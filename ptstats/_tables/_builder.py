"""The one builder of tables.

A layout names the labels that nest down the side, and `lines_of` gathers the rows of some
`Estimates` into a line for each. Each `TableColumn` then picks one row from every line, and
writes it.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple

import pandas as pd

from ptstats._estimates._rows import Kind, Row
from ptstats._formatting import label
from ptstats._notes import Note, distinct
from ptstats._phrases import Phrase
from ptstats._tables._captions import Captions
from ptstats._tables._numbers import abbreviations
from ptstats._tables._report_table import ReportTable
from ptstats._writers._layout import Span, Stub, Table, name_of


@dataclass
class Line:
    """A line of a table or a plot: its label, and the rows that its cells come from."""

    stub: Stub
    rows: list[Row]
    _by_labels: dict[tuple[str, ...], dict[Any, Row]] = field(default_factory=dict)

    def find(self, **labels: Any) -> Row | None:
        """Give the first of its rows that has some labels."""
        # A table of many groups asks this for every cell, so the rows are indexed once.
        if (names := tuple(labels)) not in self._by_labels:
            labels_of = attrgetter(*names)
            self._by_labels[names] = {labels_of(row): row for row in reversed(self.rows)}
        return self._by_labels[names].get(itemgetter(*names)(labels))


class TableColumn(NamedTuple):
    """A heading, and how to ``write`` each cell under it.

    A cell is written from the row that has the labels ``where``, and is of one of some
    ``kinds``. If a line has rows, but not that one, its cell is ``absent``.
    """

    heading: str
    write: Callable[[Row], str]
    where: Mapping[str, Any] = {}
    kinds: tuple[Kind, ...] = ("effect",)
    absent: str = ""

    def cell(self, line: Line) -> str:
        for kind in self.kinds:
            if row := line.find(kind=kind, **self.where):
                return self.write(row)
        return self.absent if line.rows else ""


Spanned = tuple[str, Sequence[TableColumn]]  # a spanning heading, and the columns under it


def _steps(row: Row, down: Sequence[str]) -> Iterator[tuple[str, Any]]:
    """Yield a row's labels from the outermost in, each after the name of its field."""
    for name in down:
        if name == "endpoint":
            yield from ((name, step) for step in row.endpoint)
        elif (value := getattr(row, name)) is not None:
            yield name, value


def _label(captions: Captions, row: Row, name: str, value: Any, down: Sequence[str]) -> str:
    """Word one of a row's labels, which is the ``value`` of the field ``name``."""
    words, groups = captions.words, captions.groups
    match name:
        case "endpoint":
            return words.value(*value)
        case "by":
            return words.term_heading(value)
        case "by_level":
            assert row.by is not None
            text = words.value(row.by, value)
            return text if "by" in down else f"{words.term_heading(row.by)}: {text}"
        case "at":
            return words.point(row.by or groups.name, value)
        case "stratum":
            return words.values(captions.analysis.strata.names, value)
        case "level":
            return words.level(groups, value)
    return words.sentence(value) if isinstance(value, Phrase) else words.heading(value)


def lines_of(captions: Captions, rows: Iterable[Row], down: Sequence[str]) -> list[Line]:
    """Gather rows into lines, nested by the fields in ``down``, skipping any that are None.

    The lines keep the order of the rows. A total is bold, and so is a line that only heads
    others.
    """
    gathered: dict[tuple[Any, ...], tuple[str, list[Row]]] = {}
    for row in rows:
        path: tuple[Any, ...] = ()
        for step in _steps(row, down):
            if (path := (*path, step)) not in gathered:
                gathered[path] = _label(captions, row, *step, down), []
        gathered[path][1].append(row)
    parents, lines = {path[:-1] for path in gathered}, []
    first_seen = {path: number for number, path in enumerate(gathered)}
    # Each line follows its parent, though its rows may have come after another parent's.
    for path in sorted(gathered, key=lambda x: [first_seen[x[: n + 1]] for n in range(len(x))]):
        text, own = gathered[path]
        is_heading = path in parents and not any(row.kind == "effect" for row in own)
        is_bold = is_heading or any(row.is_total for row in own)
        lines.append(Line(Stub(text, len(path) - 1, bold=is_bold), own))
    return lines


def table_of(
    title: str, corner: str, lines: Sequence[Line], blocks: Sequence[Spanned]
) -> Table:
    """Write every cell. ``corner`` heads the labels. A span without columns is left out."""
    columns = [column for _, block in blocks for column in block]
    spans = [Span("", 1), *(Span(heading, len(block)) for heading, block in blocks if block)]
    return Table(
        label(title),
        [corner, *(column.heading for column in columns)],
        [[line.stub, *(column.cell(line) for column in columns)] for line in lines],
        spans if any(name_of(span.text) for span in spans) else [],
    )


def report_of(
    captions: Captions,
    table: Table,
    footnotes: Iterable[str],
    notes: Sequence[Note],
    data: pd.DataFrame,
) -> ReportTable:
    """Give a table its ``footnotes``, its abbreviations and the ``notes`` that it prints."""
    printed = [*dict.fromkeys(footnotes), *captions.cautions(notes), abbreviations(table)]
    return ReportTable(table, data, printed, distinct([*captions.marks, *notes]))
