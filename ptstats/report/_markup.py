"""Tables as HTML, LaTeX and CSV, in which a user's text stays text."""

import html
import re
from collections.abc import Iterable, Sequence

from ptstats.report._content import Number, Table
from ptstats.report._text import width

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
_LONGEST_LATEX_LABEL = 16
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
            side = "right" if position and table.header else "left"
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


def latex_table(table: Table) -> str:
    def row(cells: Iterable[str]) -> str:
        return " & ".join(cells) + r" \\"

    def heading(name: str) -> str:
        stacked = r"\\".join(map(_latex, name.rsplit(" ", 1)))
        return rf"\begin{{tabular}}[b]{{@{{}}r@{{}}}}{stacked}\end{{tabular}}"

    head, columns = [], r"lp{0.75\linewidth}"
    if table.header:
        first, *rest = table.header
        labels = [first, *(cells[0] for cells in table.rows)]
        long = max(map(width, labels)) > _LONGEST_LATEX_LABEL
        share = max(0.16, 0.9 - 0.11 * len(rest))
        columns = (rf"p{{{share:.2f}\linewidth}}" if long else "l") + "r" * len(rest)
        head = [row([_latex(first), *map(heading, rest)]), r"\midrule"]
    return "\n".join(
        [
            r"\begin{center}\small\setlength{\tabcolsep}{3pt}",
            rf"\textbf{{{_latex(table.title)}}}\\*[0.5ex]",
            rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{columns}@{{}}}}",
            r"\toprule",
            *head,
            *(row(map(_latex, cells)) for cells in table.rows),
            r"\bottomrule",
            r"\end{tabular*}",
            r"\end{center}",
        ]
    )


def latex_notes(notes: Iterable[str]) -> str:
    items = "".join(f"\\item {_latex(note)}\n" for note in notes)
    return f"\\noindent\\textbf{{Notes}}\n\\begin{{itemize}}\\small\n{items}\\end{{itemize}}"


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
