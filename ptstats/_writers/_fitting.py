"""Fitting a table to a page, for LaTeX, Word and RTF. Lengths are in points.

Each column is at least as wide as its longest word or figure, so none is broken. Columns
that the line cannot hold go on to a further table, which repeats the labels.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from ptstats._formatting import Figures, Number, unbroken
from ptstats._writers._layout import Span, Stub, Table, as_stub
from ptstats._writers._pieces import INDENT, SLACK, Cell, PageRow, Piece, Setting, Side

# Text wraps to save room only if it is longer than this many ems.
_ROOMY_TEXT = 11
# A heading gets room to stand in about this many lines, up to a share of the line.
_HEADING_LINES, _HEADING_SHARE = 3, 1 / 8
# The cost of a plan that holds the table in one piece.
_WHOLE = (False, 0, 1)


def _in_order(widths: Sequence[float], room: float) -> list[list[int]]:
    """Fill one line after another, and give the positions of what stands in each."""
    lines: list[list[int]] = [[]]
    for position, width in enumerate(widths):
        if lines[-1] and sum(widths[i] for i in lines[-1]) + width > room + SLACK:
            lines.append([])
        lines[-1].append(position)
    return lines


def _evenly(widths: Sequence[float], room: float) -> list[list[int]]:
    """Use as few lines, but share them out, so that no column is left alone in the last."""
    fewest = _in_order(widths, room)
    # Narrow the line for as long as that needs no more of them.
    while len(fewest) > 1 and len(tighter := _in_order(widths, room - 5)) == len(fewest):
        fewest, room = tighter, room - 5
        if room < max(widths):
            break
    return fewest


class _Plan:
    """Which columns stand together in one setting, and how wide each must be.

    Columns are known by their positions, and column 0 has the row labels. A *run* is a list of
    columns that are never parted: those of one span, or as many of them as fit.

    Attributes
    ----------
    needs : dict
        The least width of each column of figures.
    label_width : float
        The least width of the row labels.
    parts : list of list of runs
        The runs in each of the tables into which this one is split.
    spans_split : int
        How many times a span had to be divided.
    """

    def __init__(self, table: Table, setting: Setting) -> None:
        self.table, self.setting, self.font = table, setting, setting.font
        self.stubs = [as_stub(row[0]) for row in table.rows]
        self.names = table.header or [""] * max(map(len, table.rows), default=1)
        # For each row of spanning headings, from the top: each column's heading, and the
        # number of its span. A table without any has one blank row.
        self.tiers = [
            [
                (span.text, number)
                for number, span in enumerate(row)
                for _ in range(span.columns)
            ]
            for row in table.span_rows or [[Span("", len(self.names))]]
        ]
        columns = range(1, len(self.names))
        self.needs = {column: self._column_need(column) for column in columns}
        groups = [
            group
            for run in self._by_span(columns)
            for group in ([run] if self.tiers[-1][run[0]][0] else [[column] for column in run])
        ]
        self.label_width = self._label_need(groups)
        room = setting.line - self.label_width
        runs = [run for group in groups for run in self._divided(group, room)]
        self.spans_split = len(runs) - len(groups)
        bundles = self._bundled(runs, room)
        lines = _evenly([self._total_width(bundle) for bundle in bundles], room)
        self.parts = [[run for position in line for run in bundles[position]] for line in lines]

    @property
    def cost(self) -> tuple[bool, int, int]:
        """What counts against this setting, the worst first, so that the least is best."""
        return self.cuts_a_word, self.spans_split, len(self.parts)

    @property
    def cuts_a_word(self) -> bool:
        return any(self._widths([column])[0] >= self._widest for column in self.needs)

    @property
    def _widest(self) -> float:
        """The most that a column can have: the line, less an empty column of labels."""
        return self.setting.line - 2 * self.setting.gap

    def _by_span(self, columns: Sequence[int], tier: int = -1) -> list[list[int]]:
        """Group columns by their span in one row of headings, by default the lowest."""
        return [list(run) for _, run in groupby(columns, self.tiers[tier].__getitem__)]

    def _total_width(self, runs: Sequence[Sequence[int]]) -> float:
        return sum(sum(self._widths(run)) for run in runs)

    def _bundled(self, runs: list[list[int]], room: float) -> list[list[list[int]]]:
        """Keep together the runs under one top heading, if the line can hold them all."""
        bundles = []
        for (heading, _), under in groupby(runs, lambda run: self.tiers[0][run[0]]):
            bundle = list(under)
            stays_whole = heading and self._total_width(bundle) <= room + SLACK
            bundles += [bundle] if stays_whole else [[run] for run in bundle]
        return bundles

    def _figure_lines(self, cell: str) -> list[str]:
        """Put an estimate's limits under it, if space is short."""
        if self.setting.stacks and isinstance(cell, Figures) and " to " in cell:
            estimate, bracket, limits = cell.partition(" (")
            if bracket:
                return [Figures(estimate), Figures(f"({limits}")]
        return [cell]

    def _cell_need(self, cell: str) -> float:
        """Give a cell's least width. Figures never wrap, and nor does short text."""
        if isinstance(cell, Figures | Number):
            printed = map(self.setting.as_printed, self._figure_lines(cell))
            return max(map(self.font.width, printed))
        roomy = min(self.font.width(cell), _ROOMY_TEXT * self.font.size)
        return max(roomy, self.font.longest_word(cell))

    def _heading_need(self, text: str) -> float:
        """Give the least width in which a heading is still easy to read."""
        bold = self.setting.bold_headings
        roomy = self.font.width(text, bold=bold) / _HEADING_LINES
        roomy = min(roomy, _HEADING_SHARE * self.setting.line)
        return max(roomy, self.font.longest_word(unbroken(text), bold=bold))

    def _column_need(self, column: int) -> float:
        cells = (self._cell_need(row[column]) for row in self.table.rows)
        return max([self._heading_need(self.names[column]), *cells]) + self.setting.gap

    def _widths(self, run: Sequence[int]) -> list[float]:
        """Give the least widths of columns that share a span, which needs room too."""
        needs = [self.needs[column] for column in run]
        *upper, lowest = (tier[run[0]][0] for tier in self.tiers)
        # An upper heading may be left over this run alone, when a table is split.
        words = (
            self.font.longest_word(text, bold=self.setting.bold_headings) for text in upper
        )
        lacking = max([self._heading_need(lowest), *words]) + self.setting.gap - sum(needs)
        return [min(need + max(lacking, 0) / len(run), self._widest) for need in needs]

    def _divided(self, group: list[int], room: float) -> list[list[int]]:
        """Keep the columns of a span together, unless they alone are too wide."""
        if sum(self._widths(group)) <= room + SLACK:
            return [group]
        widths = [self._widths([column])[0] for column in group]
        return [[group[position] for position in line] for line in _evenly(widths, room)]

    def _label_width(self, stub: Stub, measure: Callable[..., float]) -> float:
        """Give a label's width, by a ``measure`` of all its text or of its longest word."""
        return measure(stub, bold=stub.bold) + INDENT * stub.indent + self.setting.gap

    @property
    def _labels(self) -> list[Stub]:
        headings = (self.tiers[-1][0][0], self.names[0])
        return [*(Stub(x, bold=self.setting.bold_headings) for x in headings), *self.stubs]

    def _label_need(self, groups: Sequence[Sequence[int]]) -> float:
        """Give the labels room to be read, but not at the price of splitting a span."""
        line, gap = self.setting.line, self.setting.gap
        # The room that is left beside the widest column, and beside the widest span.
        beside_a_column = line - max((self._widths([i])[0] for i in self.needs), default=0)
        beside_a_span = line - max((sum(self._widths(each)) for each in groups), default=0)
        words = [self._label_width(stub, self.font.longest_word) for stub in self._labels]
        # A longer word gets a row to itself.
        least = max([2 * gap, *(word for word in words if word <= beside_a_column)])
        unwrapped = max(
            [least, *(self._label_width(stub, self.font.width) for stub in self.stubs)]
        )
        roomy = min(unwrapped, _ROOMY_TEXT * self.font.size + gap)
        return max(least, min(roomy, beside_a_span if beside_a_span >= least else least))

    def _filled(
        self, columns: Sequence[int], needs: Sequence[float], room: float
    ) -> list[float]:
        """Widen columns to fill some room: first those whose headings wrap, then all alike."""
        bold, gap = self.setting.bold_headings, self.setting.gap
        lacks = [
            max(self.font.width(self.names[column], bold=bold) + gap - need, 0)
            for column, need in zip(columns, needs, strict=True)
        ]
        spare = room - sum(needs)
        share = min(spare / sum(lacks), 1) if any(lacks) else 0
        rest = (spare - share * sum(lacks)) / len(columns)
        return [need + share * lack + rest for need, lack in zip(needs, lacks, strict=True)]

    def pieces(self) -> list[Piece]:
        """Give spare room to the labels until none wraps, and the rest to the columns."""
        line = self.setting.line
        needs = [[width for run in part for width in self._widths(run)] for part in self.parts]
        unwrapped = max(self._label_width(stub, self.font.width) for stub in self._labels)
        if self.table.header is None:  # here the facts themselves may be long
            unwrapped = min(unwrapped, line / 3)
        labels = max(self.label_width, min(unwrapped, line - max(map(sum, needs))))
        pieces = []
        for number, (part, of_part) in enumerate(zip(self.parts, needs, strict=True)):
            columns = [0, *(column for run in part for column in run)]
            widths = (
                [labels, *self._filled(columns[1:], of_part, line - labels)]
                if of_part
                else [line]
            )
            by_column = dict(zip(columns, widths, strict=True))
            heading, body = self._heading(by_column), self._body(by_column)
            pieces.append(
                Piece(self.table.title, number > 0, self.setting, widths, heading, body)
            )
        return pieces

    def _cell(
        self,
        text: str,
        width: float,
        side: Side,
        columns: int = 1,
        *,
        bold: bool = False,
        indent: int = 0,
    ) -> Cell:
        """Wrap text to a column's ``width``, less its gap and indent."""
        room = width - self.setting.gap - INDENT * indent
        lines = [
            line
            for each in self._figure_lines(text)
            for line in self.font.wrap(each, room, bold=bold)
        ]
        return Cell(text, lines, room, side, columns, bold, indent)

    def _name(self, text: str, width: float) -> Cell:
        """Set a column's heading. One that has to wrap does so between its phrases."""
        bold = self.setting.bold_headings
        fits = self.font.fits(text, width - self.setting.gap, bold=bold)
        return self._cell(text if fits else unbroken(text), width, "right", bold=bold)

    def _row(self, cells: Sequence[Cell], *, keeps_with_next: bool) -> PageRow:
        lines = max(len(cell.lines) for cell in cells)
        return PageRow(cells, lines * self.font.leading + self.setting.row_gap, keeps_with_next)

    def _labelled(
        self, stub: Stub, cells: Sequence[Cell], width: float, *, keeps_with_next: bool
    ) -> list[PageRow]:
        """Put a label beside its cells, or above them if one of its words has no room."""
        rows = []
        if self._label_width(stub, self.font.longest_word) > width + SLACK:
            line, columns = self.setting.line, len(cells) + 1
            label = self._cell(stub, line, "left", columns, bold=stub.bold, indent=stub.indent)
            rows, stub = [self._row([label], keeps_with_next=True)], Stub("")
        label = self._cell(stub, width, "left", bold=stub.bold, indent=stub.indent)
        return [*rows, self._row([label, *cells], keeps_with_next=keeps_with_next)]

    def _heading(self, widths: dict[int, float]) -> list[PageRow]:
        """Give the rows of spanning headings and the header, over the columns in ``widths``."""
        if self.table.header is None:
            return []
        bold, columns = self.setting.bold_headings, list(widths)
        span_rows = []
        for number, tier in enumerate(self.tiers):
            cells = [
                self._cell(
                    tier[run[0]][0], sum(widths[i] for i in run), "center", len(run), bold=bold
                )
                for run in self._by_span(columns, number)
            ]
            if any(cell.text for cell in cells):
                span_rows.append(self._row(cells, keeps_with_next=True))
        names = [self._name(self.names[i], widths[i]) for i in columns[1:]]
        stub = Stub(self.names[0], bold=bold)
        return [*span_rows, *self._labelled(stub, names, widths[0], keeps_with_next=True)]

    def _body(self, widths: dict[int, float]) -> list[PageRow]:
        """Give the rows of the body, with the columns in ``widths``."""
        side: Side = "left" if self.table.header is None else "right"
        rows, columns = [], list(widths)[1:]
        for row, stub, below in zip(
            self.table.rows, self.stubs, [*self.stubs, None][1:], strict=True
        ):
            heads_a_block = (
                stub.bold
                and below is not None
                and (below.indent > stub.indent or not any(row[1:]))
            )
            cells = [self._cell(row[i], widths[i], side) for i in columns]
            rows += self._labelled(stub, cells, widths[0], keeps_with_next=heads_a_block)
        return rows


def _plans(table: Table, settings: Sequence[Setting]) -> Iterator[_Plan]:
    """Plan a table in each setting in turn, until one holds it whole."""
    for setting in settings:
        plan = _Plan(table, setting)
        yield plan
        if plan.cost == _WHOLE:
            return


def fits_whole(table: Table, setting: Setting) -> bool:
    """Say whether a setting holds all the columns on one line, with no word cut."""
    return _Plan(table, setting).cost == _WHOLE


def fit_columns(table: Table, settings: Sequence[Setting]) -> list[Piece]:
    """Set a table in the first of the settings that needs the fewest further tables."""
    return min(_plans(table, settings), key=lambda plan: plan.cost).pieces()
