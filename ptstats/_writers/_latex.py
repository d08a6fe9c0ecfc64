"""Tables as LaTeX that needs only booktabs."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from ptstats._formatting import Figures, Number
from ptstats._writers._fitting import fit_columns, fits_whole
from ptstats._writers._latex_text import as_latex, as_printed
from ptstats._writers._layout import Table
from ptstats._writers._pieces import INDENT, Cell, PageRow, Piece, Setting, height
from ptstats._writers._typefaces import COMPUTER_MODERN, Font

# In points: the narrowest line of the article class, and half the gap between columns.
_LINE, _PADDING = 345, 3
_WIDE_LINE = 450  # as on A4 with margins of an inch
# A tabular cannot break across pages, so a long one is cut into pieces. These are the most
# that its body may take, and the whole with its title and footnotes.
_BODY, _PAGE = 375, 510
# Computer Modern is drawn wider in its smaller sizes.
_FONT, _SMALL_FONT = Font(COMPUTER_MODERN, 8), Font(COMPUTER_MODERN.widened(1.075), 7)
_SETTINGS = [
    Setting(font, _LINE, 2 * _PADDING, stacks=stacks, as_printed=as_printed)
    for font in (_FONT, _SMALL_FONT)
    for stacks in (False, True)
]
_WIDE_SETTINGS = [replace(setting, line=_WIDE_LINE) for setting in _SETTINGS]
_NO_HYPHENATION = r"\hyphenpenalty10000 \exhyphenpenalty10000 "


def _select(font: Font) -> str:
    """Select a font by its size in points, since our measurements must hold in any document."""
    size = rf"\linespread{{1}}\fontsize{{{font.size:g}}}{{{font.leading:g}}}\selectfont"
    return rf"{size}\frenchspacing{_NO_HYPHENATION}"


def _paragraph(text: str, font: Font, room: float, *, bold: bool = False) -> str:
    """Escape text for TeX to wrap, and mark where a word longer than the line may be cut."""
    words = (font.cut(word, room, bold=bold) for word in text.split(" "))
    return " ".join(r"\allowbreak{}".join(map(as_latex, word)) for word in words)


def _cell(cell: Cell, setting: Setting, place: str) -> str:
    """Write a cell. ``place`` is "t" to align it by its top line, or "b" by its last."""
    if len(cell.lines) == 1:
        text = as_latex(cell.text)
    elif cell.side == "left" and place == "t":
        words = _paragraph(cell.text, setting.font, cell.room, bold=cell.bold)
        share = cell.room / setting.line
        text = rf"\parbox[t]{{{share:.3f}\linewidth}}{{\raggedright {words}\strut}}"
    else:
        # Wrapping gave plain strings, so mark figures again to keep their minus signs.
        kind = Figures if isinstance(cell.text, Figures | Number) else str
        lines = r"\\".join(as_latex(kind(line)) for line in cell.lines)
        text = rf"\begin{{tabular}}[{place}]{{@{{}}{cell.side[0]}@{{}}}}{lines}\end{{tabular}}"
    if cell.bold:
        text = rf"\textbf{{{text}}}"
    if cell.indent and cell.side == "left":
        text = rf"\hspace*{{{INDENT * cell.indent}pt}}{text}"
    if cell.side == "center":
        return rf"\multicolumn{{{cell.columns}}}{{c}}{{{text}}}"
    if cell.columns > 1:  # a long label, which must not widen the columns under it
        return rf"\multicolumn{{{cell.columns}}}{{@{{}}l@{{}}}}{{\rlap{{{text}}}}}"
    return text


def _row(row: PageRow, setting: Setting, place: str) -> str:
    return " & ".join(_cell(cell, setting, place) for cell in row.cells) + r" \\"


def _span_rules(row: PageRow) -> str:
    """Draw a rule under each spanning heading of a row, trimmed to part it from the last."""
    rules, first = "", 1
    for cell in row.cells:
        if cell.is_spanning_heading:
            rules += rf"\cmidrule(l){{{first}-{first + cell.columns - 1}}}"
        first += cell.columns
    return rules


def _piece(piece: Piece) -> list[str]:
    """Give the lines of a title and its tabular, which is stretched to the full line."""
    font = piece.setting.font
    columns = r"@{\extracolsep{\fill}}l" + "r" * (len(piece.widths) - 1)
    if not piece.heading:
        columns = "@{}" + "l" * len(piece.widths)
    heading = [_row(row, piece.setting, "b") + _span_rules(row) for row in piece.heading]
    return [
        rf"{_select(font)}\setlength{{\tabcolsep}}{{{_PADDING}pt}}",
        rf"\textbf{{{_paragraph(piece.title, font, _LINE, bold=True)}}}\par\smallskip",
        rf"\begin{{tabular*}}{{\linewidth}}{{{columns}@{{}}}}",
        r"\toprule",
        *([*heading, r"\midrule"] if heading else []),
        *(_row(row, piece.setting, "t") for row in piece.body),
        r"\bottomrule",
        r"\end{tabular*}\par",
    ]


def _room_for_rows(piece: Piece) -> float:
    title = piece.setting.font.height(piece.continued_title, _LINE, bold=True)
    return _PAGE - title - height(piece.heading)


def _page(piece: Piece, footnotes: Sequence[str]) -> list[str]:
    """Hold a title, its table and its footnotes on one page, if a page can hold them."""
    notes = [rf"{_paragraph(note, _FONT, _LINE)}\par" for note in footnotes]
    if notes:
        notes.insert(0, rf"\smallskip\raggedright{_select(_FONT)}")
    opening, closing = r"\begin{minipage}{\linewidth}\raggedright", r"\end{minipage}\par"
    if (line := piece.setting.line) > _LINE:
        # Where the document's own line is shorter, it reaches into both margins alike.
        opening = rf"\makebox[\linewidth]{{\begin{{minipage}}{{{line:g}pt}}\raggedright"
        closing = r"\end{minipage}}\par"
    tall = height(piece.body) + sum(_FONT.height(note, _LINE) for note in footnotes)
    if tall <= _room_for_rows(piece):
        return [opening, *_piece(piece), *notes, closing]
    return [opening, *_piece(piece), closing, *notes]


def latex_table(table: Table, footnotes: Sequence[str] = (), *, centred: bool = True) -> str:
    """Write a table, as several tabulars if a page cannot hold it.

    Only a ``centred`` table may be wider than the line, since it reaches into both margins.
    """
    opening, closing = r"\begin{center}", r"\end{center}"
    if not centred:
        opening, closing = r"\begingroup\parindent0pt", r"\medskip\endgroup"
    settings = _SETTINGS
    if (
        centred
        and not fits_whole(table, settings[-1])
        and fits_whole(table, _WIDE_SETTINGS[-1])
    ):
        settings = _WIDE_SETTINGS
    *earlier, last = (
        piece
        for part in fit_columns(table, settings)
        for piece in part.cut(min(_BODY, _room_for_rows(part)))
    )
    pages = [*(_page(piece, ()) for piece in earlier), _page(last, footnotes)]
    return "\n".join(line for page in pages for line in (opening, *page, closing))


def latex_notes(notes: Iterable[str]) -> str:
    """Write a summary's notes, as a list under a heading."""
    room = _LINE - 30  # a list is indented
    items = "".join(f"\\item {_paragraph(note, _FONT, room)}\n" for note in notes)
    itemize = f"\\begin{{itemize}}\\raggedright{_select(_FONT)}\n{items}\\end{{itemize}}"
    return f"\\noindent\\textbf{{Notes}}\n{itemize}"
