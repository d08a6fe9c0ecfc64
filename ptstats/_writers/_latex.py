"""Tables as LaTeX that needs only booktabs, in which a user's text stays text."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import groupby

from ptstats._formatting import Figures, Number
from ptstats._writers._fitting import fit_columns, fits_whole
from ptstats._writers._layout import Table
from ptstats._writers._pieces import (
    COMPUTER_MODERN,
    INDENT,
    Cell,
    Font,
    PageRow,
    Piece,
    Setting,
    height,
)

# ---- Text and figures as LaTeX that needs no package, in which a user's text stays text


# Signs that pdflatex has only in maths, by their code points.
_GREEK = r"""\alpha \beta \gamma \delta \epsilon \zeta \eta \theta \iota \kappa \lambda \mu \nu
    \xi o \pi \rho \varsigma \sigma \tau \upsilon \phi \chi \psi \omega"""
_GREEK_CAPITALS = r"""A B \Gamma \Delta E Z H \Theta I K \Lambda M N \Xi O \Pi P \Sigma \Sigma
    T \Upsilon \Phi X \Psi \Omega"""
_MATHS = {
    **dict(enumerate(_GREEK.split(), 0x3B1)),
    **{i: rf"\mathrm{{{x}}}" for i, x in enumerate(_GREEK_CAPITALS.split(), 0x391)},
    **{0x2032: "'", 0x2033: "''", 0x2192: r"\rightarrow"},
    **{0x2190: r"\leftarrow", 0x2191: r"\uparrow", 0x2193: r"\downarrow", 0x2206: r"\Delta"},
    **{0x2212: "-", 0x221E: r"\infty", 0x2248: r"\approx", 0x2260: r"\neq", 0x223C: r"\sim"},
    **{0x2264: r"\leq", 0x2265: r"\geq", 0x2266: r"\leq", 0x2267: r"\geq", 0x2A7D: r"\leq"},
    **{0x2A7E: r"\geq", 0xAB: r"\ll", 0xBB: r"\gg"},
}
# LaTeX's default fonts lack these. Its T1 fonts have them, and need no package.
_ONLY_IN_T1 = {
    **{"Ð": r"\DH", "ð": r"\dh", "Þ": r"\TH", "þ": r"\th", "Đ": r"\DJ", "đ": r"\dj"},
    **{"Ŋ": r"\NG", "ŋ": r"\ng", "\u201a": r"\quotesinglbase", "„": r"\quotedblbase"},
    **{"\u2039": r"\guilsinglleft", "\u203a": r"\guilsinglright"},
}
# No font has these, so a hyphen is laid across the letter, at a height in ex.
_BARRED = {"Ħ": ("H", 0.7), "ħ": ("h", 0.7), "Ŧ": ("T", 0.2), "ŧ": ("t", 0)}
# Unicode's combining accents, and LaTeX's command for each.
_ABOVE = {
    **{"\u0300": r"\`", "\u0301": r"\'", "\u0302": r"\^", "\u0303": r"\~", "\u0304": r"\="},
    **{"\u0306": r"\u", "\u0307": r"\.", "\u0308": r"\"", "\u030a": r"\r", "\u030b": r"\H"},
    **{"\u030c": r"\v", "\u030f": r"\textgravedbl", "\u0311": r"\newtie"},
    "\u0309": r"\textquoteright",
}
_BELOW = {"\u0323": r"\d", "\u0326": r"\textcommabelow", "\u0327": r"\c", "\u0331": r"\b"}
# Marks below that are drawn by lowering the same mark above.
_LOWERED = {"\u0324": r"\"", "\u0325": r"\r", "\u032d": r"\^", "\u032e": r"\u", "\u0330": r"\~"}
_OGONEK, _HORN = "\u0328", "\u031b"
_ACCENTED = re.compile(
    f"([A-Za-zÆæØø][{''.join([*_ABOVE, *_BELOW, *_LOWERED, _OGONEK, _HORN])}]+)"
)


# Unicode's tag for a variant of a character, and the command that gives the plain one its look.
_VARIANTS = {
    "<super>": r"\textsuperscript",
    "<sub>": r"\textsubscript",
    "<circle>": r"\textcircled",
}


def _in_t1(latex: str) -> str:
    return rf"{{\fontencoding{{T1}}\selectfont{latex}}}"


_LATEX = str.maketrans(
    {chr(code): rf"\ensuremath{{{maths}}}" for code, maths in _MATHS.items()}
    | {char: _in_t1(command) for char, command in _ONLY_IN_T1.items()}
    | {
        char: rf"\mbox{{\rlap{{\raise{up}ex\hbox{{-}}}}{x}}}"
        for char, (x, up) in _BARRED.items()
    }
    | {"\u0138": r"\textsc{k}", "\u02bb": r"\textquoteleft{}", "\u02bc": r"\textquoteright{}"}
    | {char: "\\" + char for char in "&%$#_{}"}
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
        # After a line break these would be read as its arguments.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
    }
)


def _overlaid(letter: str, mark: str, rise: str) -> str:
    """Centre a mark on a letter. TeX's own accents cannot stand one upon another."""
    centred = rf"\hbox to\wd0{{\hss{mark}{{}}\hss}}"
    return rf"\mbox{{\sbox0{{{letter}}}\rlap{{\raise{rise}{centred}}}\box0}}"


def _accented(cluster: str) -> str:
    """Build a Latin letter from its base and marks, unless LaTeX knows it already."""
    composed, letter, marks = unicodedata.normalize("NFC", cluster), cluster[0], cluster[1:]
    if len(composed) == 1 and ord(composed) <= 0x17F and _OGONEK not in marks:
        return composed
    above = [mark for mark in marks if mark in _ABOVE]
    if above and letter in "ij":
        letter = rf"\{letter}{{}}"  # without its dot
    # The ogonek goes on first, because it needs a bare letter.
    if _OGONEK in marks:
        letter = _in_t1(rf"\k{{{letter}}}")
    for mark in above:
        letter = _overlaid(letter, _ABOVE[mark], r"\dimexpr\ht0-1ex\relax")
    for mark in marks:
        if mark in _BELOW:
            letter = f"{_BELOW[mark]}{{{letter}}}"
        elif mark in _LOWERED:
            letter = _overlaid(letter, _LOWERED[mark], "-1.8ex")
    if _HORN in marks:
        rise = 0.3 if cluster[0].isupper() else -0.3
        letter += rf"\rlap{{\kern-.17em\raise{rise}ex\hbox{{\textquoteright}}}}\kern.04em{{}}"
    return letter


def _plain(character: str) -> str:
    """Make a rare form, such as a thin space or a ligature, into its plain one."""
    if ord(character) in _LATEX or (ord(character) < 0x17F and character not in "Ŀŀŉ"):
        return character
    is_invisible = unicodedata.category(character) == "Cf"
    return "" if is_invisible else unicodedata.normalize("NFKC", character)


def _variant(character: str) -> str:
    """Give the tag of a character whose plain form would mean something else, or a blank.

    As plain characters, 10 to the power 4 would read 104, and one and a third 11/3.
    """
    if ord(character) < 0x17F:  # LaTeX knows these
        return ""
    tag = unicodedata.decomposition(character).partition(" ")[0]
    return tag if tag in _VARIANTS or tag == "<fraction>" else ""


def _text(text: str) -> str:
    """Write text, with its superscripts, subscripts and fractions in their places."""
    if text.isascii():
        return _on_the_line(text)
    latex = ""
    for tag, characters in groupby(text, _variant):
        run = "".join(characters)
        if tag == "<fraction>":
            for fraction in run:
                top, bottom = unicodedata.normalize("NFKC", fraction).split("\u2044")
                latex += rf"\textsuperscript{{{top}}}/\textsubscript{{{bottom}}}"
        elif tag:
            latex += f"{_VARIANTS[tag]}{{{_on_the_line(unicodedata.normalize('NFKC', run))}}}"
        else:
            latex += _on_the_line(run)
    return latex


def _on_the_line(text: str) -> str:
    """Escape text that has no superscripts or the like, and build its accented letters."""
    # The odd parts are the letters with their accents, and the even ones what lies between.
    parts = _ACCENTED.split(unicodedata.normalize("NFD", "".join(map(_plain, text))))
    parts[::2] = [unicodedata.normalize("NFC", part).translate(_LATEX) for part in parts[::2]]
    parts[1::2] = map(_accented, parts[1::2])
    return re.sub("-(?=-)", "-{}", "".join(parts))  # or two hyphens would make a dash


def as_latex(cell: str) -> str:
    """Write a cell. Only our own numbers are set as maths, with true minus signs."""
    if isinstance(cell, Figures):
        return cell.translate(_LATEX).replace("-", "$-$").replace("infinity", r"$\infty$")
    if not isinstance(cell, Number) or cell == "undefined":
        return _text(cell)
    # 1.2e-05 becomes 1.2 times 10 to the power -5.
    maths = re.sub(r"e(?:\+|(-))0*(\d+)", r"\\times10^{\1\2}", cell)
    return "$" + maths.replace("inf", r"\infty").replace("%", r"\%") + "$"


def as_printed(figures: str) -> str:
    """Spell figures in characters as wide as the maths that ``as_latex`` makes of them."""
    if isinstance(figures, Number) and figures != "undefined":
        figures = figures.replace("e", " +10").replace("<", "< ")
    return figures.replace("-", "+")


# ---- Tables as LaTeX that needs only booktabs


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
