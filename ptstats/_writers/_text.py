"""Tables as plain text and as CSV."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, pairwise, zip_longest

from ptstats._formatting import WIDTH, Number, paragraph, unbroken, width, wrap
from ptstats._writers._layout import Span, Table, as_stub

# ---- Tables as plain text. Widths are in screen columns


_GAP = 2
_NARROWEST_LABEL = 10


def _lines(cells: Sequence[str], widths: list[int], left: int, *, low: bool) -> list[str]:
    """Set one row, which takes several lines if a cell wraps.

    The first ``left`` cells align left, and the rest right. With ``low``, as in a heading, a
    cell of fewer lines stands at the bottom.
    """
    columns = [wrap(cell, room) for cell, room in zip(cells, widths, strict=True)]
    if low:
        height = max(map(len, columns))
        columns = [[""] * (height - len(column)) + column for column in columns]
    lines = []
    for parts in zip_longest(*columns, fillvalue=""):
        padded = []
        for position, (part, room) in enumerate(zip(parts, widths, strict=True)):
            space = " " * (room - width(part))
            padded.append(part + space if position < left else space + part)
        lines.append((" " * _GAP).join(padded).rstrip())
    return lines


def _blocks(widths: list[int], room: int) -> Iterator[list[int]]:
    """Share the columns after the label between as many blocks as they need."""
    block: list[int] = []
    for column in range(1, len(widths)):
        if block and sum(widths[i] + _GAP for i in [*block, column]) > room:
            yield block
            block = []
        block.append(column)
    yield block


def _grid(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Set a header and its rows in 80 columns, in several blocks if one cannot hold them."""
    body = [max(map(width, column)) for column in zip(*rows, strict=True)]
    full = [max(room, width(name)) for room, name in zip(body, header, strict=True)]
    widths = full
    if sum(full) + _GAP * (len(full) - 1) > WIDTH:  # let the header wrap
        words = [min(max(map(width, name.split(" "))), 12) for name in header]
        widths = list(map(max, body, words))
    for block in _blocks(widths, WIDTH - min(full[0], _NARROWEST_LABEL)):
        # The labels get the spare room until none wraps, and the columns share the rest.
        spare = WIDTH - sum(widths[i] + _GAP for i in block)
        extra = max(spare - full[0], 0) // len(block)
        rooms = [spare - extra * len(block), *(widths[i] + extra for i in block)]
        yield from _lines([header[i] for i in [0, *block]], rooms, 1, low=True)
        yield "-" * WIDTH
        for row in rows:
            yield from _lines([row[i] for i in [0, *block]], rooms, 1, low=False)
        yield "=" * WIDTH


def as_text(table: Table) -> str:
    """Set a summary's table in 80 columns."""
    lines = [paragraph(table.title), "=" * WIDTH]
    if table.header is not None:
        return "\n".join([*lines, *_grid(table.header, table.rows)])
    # A list of facts: each name, and then its text.
    names = max(width(row[0]) for row in table.rows)
    for row in table.rows:
        lines += _lines(row, [names, WIDTH - names - _GAP], 2, low=False)
    return "\n".join([*lines, "=" * WIDTH])


def _span_widths(spans: Sequence[Span], widths: Sequence[int]) -> list[int]:
    """Give the width of each span: that of its columns, and of the gaps between them."""
    edges = accumulate((span.columns for span in spans), initial=0)
    return [sum(widths[a:b]) + _GAP * (b - a - 1) for a, b in pairwise(edges)]


def wide_text(table: Table, footnotes: Sequence[str]) -> str:
    """Set a table as wide as its figures need, so that each row stays on one line."""
    rows = [["  " * as_stub(row[0]).indent + row[0], *row[1:]] for row in table.rows]
    header = list(map(unbroken, table.header or []))
    widths = [max(map(width, column)) for column in zip(*rows, strict=True)]
    widths = [
        max(room, *map(width, name.split(" ")))
        for room, name in zip(widths, header, strict=True)
    ]
    # From the lowest row up, widen a span's first column until its longest word fits.
    for spans in reversed(table.span_rows):
        first = 0
        for span, room in zip(spans, _span_widths(spans, widths), strict=True):
            widths[first] += max(max(map(width, span.text.split(" "))) - room, 0)
            first += span.columns
    total = sum(widths) + _GAP * (len(widths) - 1)
    lines = [*(wrap(table.title, max(total, WIDTH)) if table.title else []), "=" * total]
    for spans in table.span_rows:
        rooms = _span_widths(spans, widths)
        rules = [
            "-" * room if span.text else "" for span, room in zip(spans, rooms, strict=True)
        ]
        lines += _lines([span.text for span in spans], rooms, 0, low=True)
        lines += _lines(rules, rooms, 0, low=True)
    headings = _lines(header, widths, 1, low=True)
    lines += [*(line.replace("\N{NO-BREAK SPACE}", " ") for line in headings), "-" * total]
    for name, *cells in rows:
        # The label is padded here, since wrapping would drop its indent.
        (figures,) = _lines(cells, widths[1:], 0, low=False)
        lines.append((name + " " * (widths[0] - width(name) + _GAP) + figures).rstrip())
    lines.append("=" * total)
    return "\n".join(
        [*lines, *(line for note in footnotes for line in wrap(note, max(total, WIDTH)))]
    )


# ---- Tables as CSV, in which a user's text stays text


_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]\d+)?", re.ASCII)
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")  # and their full-width forms


def _inert(cell: str) -> str:
    """Put an apostrophe before anything that a spreadsheet would run."""
    if cell.lstrip().startswith(_FORMULA_STARTS) and not _PLAIN_NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell


def csv_rows(rows: Iterable[Sequence[str]]) -> str:
    """Quote all text, so that no locale's separator can split it, and no number."""

    def field(cell: str) -> str:
        if not cell or (isinstance(cell, Number) and _PLAIN_NUMBER.fullmatch(cell)):
            return cell
        return '"' + _inert(cell).replace('"', '""') + '"'

    return "\n".join(",".join(map(field, row)) for row in rows)


def csv_table(table: Table) -> str:
    """Write the title, the headings as a frame names them, and the rows."""
    return csv_rows([[table.title], *([table.flat_names] if table.header else []), *table.rows])
