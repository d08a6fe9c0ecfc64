"""Tables as HTML, in which a user's text stays text."""

import html
from collections.abc import Iterable, Sequence

from ptstats._formatting import typeset, unbroken
from ptstats._writers._layout import Span, Table, as_stub

_PADDING = "padding:0.15em 0.6em"
_RULE = "border-bottom:1px solid"


def _html(cell: str) -> str:
    """Escape a cell. Styles are all inline, so that a pasted fragment keeps its look."""
    # A notebook would typeset what lies between two dollar signs in one element.
    return html.escape(typeset(cell)).replace("$", "<span>$</span>")


def _row(cells: Sequence[str], *, has_header: bool) -> str:
    """Write a row. In a list of facts, which has no header, the labels are bold."""
    stub = as_stub(cells[0])
    style = f"text-align:left;vertical-align:top;{_PADDING}"
    style += f";font-weight:{'bold' if stub.bold or not has_header else 'normal'}"
    if stub.indent:
        style += f";padding-left:{0.6 + 1.2 * stub.indent:g}em"
    side = "right;white-space:nowrap" if has_header else "left"
    rest = "".join(
        f'<td style="text-align:{side};vertical-align:top;{_PADDING}">{_html(cell)}</td>'
        for cell in cells[1:]
    )
    return f'<tr><th scope="row" style="{style}">{_html(stub)}</th>{rest}</tr>'


def _span(span: Span) -> str:
    # The rule is on an inner element, so that the padding parts it from its neighbour's.
    text = f'<div style="{_RULE}">{_html(span.text)}</div>' if span.text else ""
    style = f"text-align:center;vertical-align:bottom;{_PADDING}"
    return f'<th colspan="{span.columns}" style="{style}">{text}</th>'


def _heading(table: Table) -> str:
    spans = ["".join(map(_span, row)) for row in table.span_rows]
    names = "".join(
        f'<th style="text-align:{"right" if position else "left"};vertical-align:bottom;'
        f'{_PADDING};{_RULE}">{_html(unbroken(name))}</th>'
        for position, name in enumerate(table.header or ())
    )
    return "<thead>" + "".join(f"<tr>{row}</tr>" for row in (*spans, names)) + "</thead>"


def html_table(table: Table) -> str:
    """Write a ``<table>`` element, with its title as the caption."""
    # A paper's table, which has spans, may need more room than a summary's.
    widest = "none" if table.spans else "52em"
    lines = [
        '<table class="simpletable" style="border-collapse:collapse;margin:0 0 1.2em;'
        f'width:100%;max-width:{widest};border-top:2px solid;border-bottom:2px solid">',
        '<caption style="caption-side:top;text-align:left;font-weight:bold;'
        f'padding:0.3em 0">{_html(table.title)}</caption>',
    ]
    if table.header:
        lines.append(_heading(table))
    body = [_row(cells, has_header=bool(table.header)) for cells in table.rows]
    return "\n".join([*lines, "<tbody>", *body, "</tbody>", "</table>"])


def html_notes(notes: Iterable[str]) -> str:
    """Write a summary's notes, as a list under a heading."""
    items = "".join(f"<li>{_html(note)}</li>\n" for note in notes)
    return f'<p><b>Notes</b></p>\n<ul style="max-width:50em">\n{items}</ul>'


def html_footnotes(notes: Iterable[str]) -> str:
    """Write a table's footnotes, a small paragraph each."""
    return "\n".join(
        f'<p style="font-size:0.85em;margin:0.2em 0">{_html(note)}</p>' for note in notes
    )


def html_page(title: str, body: str) -> str:
    """Wrap a fragment in a page that declares its encoding."""
    return (
        f'<!DOCTYPE html>\n<html>\n<head>\n<meta charset="utf-8">\n<title>{html.escape(title)}'
        f'</title>\n</head>\n<body style="max-width:75em">\n{body}\n</body>\n</html>\n'
    )
