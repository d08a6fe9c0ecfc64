"""Tables as HTML, LaTeX and CSV, in which a user's text stays text."""

import html
import re
from collections.abc import Iterable, Sequence

from ptstats.report._content import Number, Table
from ptstats.report._text import width, wrap

_LATEX = str.maketrans(
    {char: "\\" + char for char in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "'": r"\textquotesingle{}",
        "`": r"\textasciigrave{}",
        "\N{GREATER-THAN OR EQUAL TO}": r"\ensuremath{\geq}",
        "\N{LESS-THAN OR EQUAL TO}": r"\ensuremath{\leq}",
        # After a line break these would be read as its arguments.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
    }
)
# Digits to a line of LaTeX's article class, in the size that the tables use.
_LATEX_LINE = 81
_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]\d+)?", re.ASCII)
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")  # and their full-width forms


def _html(cell: str) -> str:
    if isinstance(cell, Number) and cell in {"inf", "-inf"}:
        return cell.replace("inf", "&infin;")
    # A notebook would typeset what lies between two dollar signs in one element.
    return html.escape(cell).replace("$", "<span>$</span>")


def html_table(table: Table) -> str:
    def row(cells: Sequence[str], tag: str, rule: str = "") -> str:
        parts = []
        for position, cell in enumerate(cells):
            side = "right;white-space:nowrap" if position and table.header else "left"
            style = f"text-align:{side};vertical-align:top;padding:0.15em 0.6em{rule}"
            name = tag if position else "th"
            style += ";font-weight:normal" if name != tag and table.header else ""
            parts.append(f'<{name} style="{style}">{_html(cell)}</{name}>')
        return f"<tr>{''.join(parts)}</tr>"

    lines = [
        '<table class="simpletable" style="border-collapse:collapse;margin:0 0 1.2em;'
        'width:100%;max-width:52em;border-top:2px solid;border-bottom:2px solid">',
        '<caption style="caption-side:top;text-align:left;font-weight:bold;'
        f'padding:0.3em 0">{_html(table.title)}</caption>',
    ]
    if table.header:
        header = row(table.header, "th", ";border-bottom:1px solid")
        lines.append(f"<thead>{header}</thead>")
    body = [row(cells, "td") for cells in table.rows]
    return "\n".join([*lines, "<tbody>", *body, "</tbody>", "</table>"])


def html_notes(notes: Iterable[str]) -> str:
    items = "".join(f"<li>{_html(note)}</li>\n" for note in notes)
    return f'<p><b>Notes</b></p>\n<ul style="max-width:50em">\n{items}</ul>'


def _latex(cell: str) -> str:
    if not isinstance(cell, Number) or cell == "undefined":
        return re.sub("-(?=-)", "-{}", cell.translate(_LATEX))
    maths = re.sub(r"e(?:\+|(-))0*(\d+)", r"\\times10^{\1\2}", cell)
    return "$" + maths.replace("inf", r"\infty").replace("%", r"\%") + "$"


def _latex_box(text: str, characters: float) -> str:
    """Set text in a box if it needs more than its room, and let long words break."""
    if width(text) <= characters:
        return _latex(text)
    pieces = (wrap(word, 8) if len(word) > 16 else [word] for word in text.split(" "))
    words = " ".join(r"\allowbreak{}".join(map(_latex, word)) for word in pieces)
    share = characters / _LATEX_LINE
    return rf"\parbox[t]{{{share:.2f}\linewidth}}{{\raggedright {words}\strut}}"


def latex_table(table: Table) -> str:
    def row(cells: Iterable[str]) -> str:
        return " & ".join(cells) + r" \\"

    if table.header is None:
        room = _LATEX_LINE - max(width(name) for name, _ in table.rows) - 2.5
        columns = "ll"
        body = [row([_latex(name), _latex_box(text, room)]) for name, text in table.rows]
    else:
        headings = [name.rsplit(" ", 1) for name in table.header[1:]]
        numbers = list(zip(*table.rows, strict=True))[1:]
        taken = [
            max(map(width, [*h, *n])) + 2.5 for h, n in zip(headings, numbers, strict=True)
        ]
        room, columns = max(_LATEX_LINE - sum(taken), 11), "l" + "r" * len(taken)
        stacked = (r"\\".join(map(_latex, lines)) for lines in headings)
        head = (rf"\begin{{tabular}}[b]{{@{{}}r@{{}}}}{x}\end{{tabular}}" for x in stacked)
        body = [row([_latex_box(table.header[0], room), *head]), r"\midrule"]
        body += [
            row([_latex_box(name, room), *map(_latex, rest)]) for name, *rest in table.rows
        ]
    spread = r"@{\extracolsep{\fill}}" if table.header else r"@{}"
    return "\n".join(
        [
            r"\begin{center}\footnotesize\setlength{\tabcolsep}{3pt}",
            rf"\textbf{{{_latex(table.title)}}}\\*[0.5ex]",
            rf"\begin{{tabular*}}{{\linewidth}}{{{spread}{columns}@{{}}}}",
            r"\toprule",
            *body,
            r"\bottomrule",
            r"\end{tabular*}",
            r"\end{center}",
        ]
    )


def latex_notes(notes: Iterable[str]) -> str:
    items = "".join(f"\\item {_latex(note)}\n" for note in notes)
    itemize = f"\\begin{{itemize}}\\footnotesize\n{items}\\end{{itemize}}"
    return f"\\noindent\\textbf{{Notes}}\n{itemize}"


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
    return csv_rows([[table.title], *([table.header] if table.header else []), *table.rows])
