"""Tables as RTF, laid out as in Word, in which a user's text stays text."""

import re
import struct
from collections.abc import Sequence
from dataclasses import replace

from ptstats._writers import _document as page
from ptstats._writers._layout import Table
from ptstats._writers._pieces import INDENT, Cell, Font, Piece

_SPECIAL = re.compile(r"[\\{}]|[^ -~]")
# A section cannot end inside a table, so a paragraph too small to see comes between.
_SECTION_BREAK = r"\pard\plain\fs2\sect"


def _character(match: re.Match[str]) -> str:
    """Escape one character that is RTF's own, or is not printable ASCII."""
    character = match[0]
    if character in "\\{}":
        return "\\" + character
    if character == page.NO_BREAK_HYPHEN:
        return r"\_"
    # RTF counts in signed units of UTF-16, so a character such as an emoji takes two.
    # The question mark is for readers that know no Unicode.
    units = struct.iter_unpack("<h", character.encode("utf-16-le"))
    return "".join(rf"\u{unit}?" for (unit,) in units)


def _escaped(text: str) -> str:
    return _SPECIAL.sub(_character, text)


def _style(
    font: Font, above: float = page.SPACING, below: float = page.SPACING, *, bold: bool = False
) -> str:
    """Begin a paragraph, with space above and below. RTF counts sizes in half points."""
    space = rf"\sb{page.twips(above)}\sa{page.twips(below)}"
    return rf"\pard\plain{space}\f0\fs{round(2 * font.size)}" + (r"\b" if bold else "")


def _title(text: str, above: float) -> str:
    style = _style(page.TITLE, above, page.BELOW_TITLE, bold=True)
    return rf"{style}\keepn {_escaped(page.prose(text))}\par"


def _page_number() -> str:
    """Write "Page 2 of 5", with fields that the reader's program fills in."""
    size = rf"\fs{round(2 * page.NOTE.size)}"
    number, count = (
        rf"{{\field{{\*\fldinst{{{size} {name}}}}}{{\fldrslt{{{size} 1}}}}}}"
        for name in ("PAGE", "NUMPAGES")
    )
    return rf"{_style(page.NOTE)}\qr Page {number} of {count}\par"


def _cell(cell: Cell, font: Font, keep: str) -> str:
    place = rf"\q{cell.side[0]}\li{page.twips(INDENT * cell.indent)}"
    if (
        cell.is_spanning_heading
    ):  # the paragraph's rule, since the cells' own would run together
        place += rf"\brdrb\brdrs\brdrw{page.twips(page.THIN)}"
    text = _escaped(page.cell_text(cell))
    return rf"{_style(font, bold=cell.bold)}\intbl{keep}{place} {text}\cell"


def _row(ruled: page.RuledRow, font: Font) -> str:
    """Write a row: first each cell's rules and right edge, and then each one's text."""
    padding = page.twips(page.PADDING)
    properties = rf"\trowd\trgaph{padding}\trleft{-padding}\trkeep"
    look = "".join(
        rf"\clbrdr{side[0]}\brdrs\brdrw{page.twips(points)}"
        for side, points in ruled.rules.items()
    )
    if ruled.is_heading:
        properties, look = rf"{properties}\trhdr", rf"\clvertalb{look}"
    edges = "".join(rf"{look}\cellx{right - padding}" for _, right in ruled.edges)
    keep = r"\keepn" if ruled.row.keeps_with_next else ""
    cells = (_cell(cell, font, keep) for cell in ruled.row.cells)
    return "\n".join([properties + edges, *cells, r"\row"])


def _page(document: page.Document, prefix: str, *, in_section: bool) -> str:
    """Give the page's size and margins, which RTF names once for the file and per section."""
    suffix = "sxn" if in_section else ""
    across, down, margin = map(page.twips, (document.across, document.down, page.MARGIN))
    margins = "".join(rf"\marg{side}{suffix}{margin}" for side in "lrtb")
    turned = r"\lndscpsxn" if in_section else r"\landscape"
    size = rf"\{prefix}w{suffix}{across}\{prefix}h{suffix}{down}"
    return size + margins + (turned if document.is_sideways else "")


def _section(document: page.Document, pieces: Sequence[Piece], first_footer: str) -> str:
    """Write pieces that begin a new page.

    The first page has its title in the text, and so a blank header. Any later one has the
    title, marked as continued, in its header.
    """
    distance = page.twips(page.TO_HEADER)
    lines = [
        rf"\sectd\sbkpage{_page(document, 'pg', in_section=True)}"
        rf"\headery{distance}\footery{distance}\titlepg",
        rf"{{\header {_title(pieces[-1].continued_title, 0)}}}",
        rf"{{\footer {_page_number()}}}",
        r"{\headerf \pard\par}",
        rf"{{\footerf {first_footer}}}",
    ]
    for piece in pieces:
        lines.append(_title(piece.title, page.ABOVE_TITLE))
        lines += [_row(row, piece.setting.font) for row in page.ruled_rows(piece)]
    return "\n".join(lines)


def rtf_file(tables: Sequence[Table], footnotes: Sequence[str]) -> str:
    """Write a whole document that has the tables, and then the footnotes."""
    uncut = page.Document.of(tables, footnotes)
    # Not every reader repeats a heading row, so each page gets a table of its own.
    pages = [each for piece in uncut.pieces for each in piece.cut(uncut.room_for_rows(piece))]
    document = replace(uncut, pieces=pages)
    first_footer = _page_number() if document.is_long else r"\pard\par"
    sections = [_section(document, pieces, first_footer) for pieces in document.sections]
    notes = [rf"{_style(page.NOTE)} {_escaped(page.prose(note))}\par" for note in footnotes]
    return "\n".join(
        [
            r"{\rtf1\ansi\ansicpg1252\deff0\uc1",
            rf"{{\fonttbl{{\f0\froman\fcharset0 {page.TYPEFACE};}}}}",
            rf"{{\info{{\title {_escaped(document.title)}}}}}",
            _page(document, "paper", in_section=False),
            f"\n{_SECTION_BREAK}\n".join(sections),
            *(notes or [r"\pard\par"]),
            "}",
        ]
    )
