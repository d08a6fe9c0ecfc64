"""Tables as a Word document.

python-docx makes the file, its styles and its sections. The tables and paragraphs are written
here as WordprocessingML, in which a run is a stretch of text in one font.
"""

import io
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import pairwise
from typing import Any
from xml.sax.saxutils import escape

from ptstats._writers import _document as page
from ptstats._writers._layout import Table
from ptstats._writers._pieces import INDENT, Cell, Font, Piece

try:
    import docx
    from docx.enum.section import WD_ORIENT
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls
    from docx.shared import Pt
except ImportError as error:
    raise ImportError(
        "Word files need python-docx. Run 'pip install python-docx', or install the word "
        'extra from a clone of ptstats: pip install ".[word]".'
    ) from error

_LONGEST_PROPERTY = 255
_TEXT = '<w:t xml:space="preserve">'


def _type(font: Font, *, bold: bool = False) -> str:
    """Give a run's font. Word counts sizes in half points."""
    return f'<w:rPr>{"<w:b/>" if bold else ""}<w:sz w:val="{round(2 * font.size)}"/></w:rPr>'


def _run(text: str, font: Font, *, bold: bool = False) -> str:
    text = escape(text).replace(page.NO_BREAK_HYPHEN, f"</w:t><w:noBreakHyphen/>{_TEXT}")
    return f"<w:r>{_type(font, bold=bold)}{_TEXT}{text}</w:t></w:r>"


def _paragraph(text: str, font: Font, properties: str = "", *, bold: bool = False) -> str:
    # The paragraph's mark has a size too, which would otherwise set an empty cell's height.
    return f"<w:p><w:pPr>{properties}{_type(font)}</w:pPr>{_run(text, font, bold=bold)}</w:p>"


def _title(text: str, above: float) -> str:
    space = f'w:before="{page.twips(above)}" w:after="{page.twips(page.BELOW_TITLE)}"'
    properties = f"<w:keepNext/><w:spacing {space}/>"
    return _paragraph(page.prose(text), page.TITLE, properties, bold=True)


def _page_number() -> str:
    """Write "Page 2 of 5", with fields that Word fills in."""
    number, count = (
        f'<w:fldSimple w:instr=" {name} ">{_run("1", page.NOTE)}</w:fldSimple>'
        for name in ("PAGE", "NUMPAGES")
    )
    runs = _run("Page ", page.NOTE) + number + _run(" of ", page.NOTE) + count
    return f'<w:p><w:pPr><w:jc w:val="right"/></w:pPr>{runs}</w:p>'


def _rule(side: str, points: float) -> str:
    """Draw a border, whose thickness Word counts in eighths of a point."""
    return f'<w:{side} w:val="single" w:sz="{round(8 * points)}" w:space="0" w:color="000000"/>'


def _cell(cell: Cell, font: Font, width: int, look: str, keep: str) -> str:
    """Write a cell. ``look`` is XML for the cell's properties, and ``keep`` its paragraph's."""
    span = f'<w:gridSpan w:val="{cell.columns}"/>' if cell.columns > 1 else ""
    place = f'<w:ind w:left="{page.twips(INDENT * cell.indent)}"/>' if cell.indent else ""
    place += "" if cell.side == "left" else f'<w:jc w:val="{cell.side}"/>'
    if (
        cell.is_spanning_heading
    ):  # the paragraph's rule, since the cells' own would run together
        place = f"<w:pBdr>{_rule('bottom', page.THIN)}</w:pBdr>{place}"
    paragraph = _paragraph(page.cell_text(cell), font, keep + place, bold=cell.bold)
    size = f'<w:tcW w:w="{width}" w:type="dxa"/>'
    return f"<w:tc><w:tcPr>{size}{span}{look}</w:tcPr>{paragraph}</w:tc>"


def _row(ruled: page.RuledRow, font: Font) -> str:
    rules = "".join(_rule(side, points) for side, points in ruled.rules.items())
    look = f"<w:tcBorders>{rules}</w:tcBorders>" if rules else ""
    properties = "<w:cantSplit/>"
    if ruled.is_heading:  # which Word then repeats on each page
        look += '<w:vAlign w:val="bottom"/>'
        properties += "<w:tblHeader/>"
    keep = "<w:keepNext/>" if ruled.row.keeps_with_next else ""
    cells = "".join(
        _cell(cell, font, right - left, look, keep)
        for cell, (left, right) in zip(ruled.row.cells, ruled.edges, strict=True)
    )
    return f"<w:tr><w:trPr>{properties}</w:trPr>{cells}</w:tr>"


def _add_table(file: Any, piece: Piece) -> None:
    """Write a table's XML at once, because python-docx's calls for each cell are slow."""
    edges, padding = page.column_edges(piece), f'w:w="{page.twips(page.PADDING)}" w:type="dxa"'
    properties = (
        f'<w:tblW w:w="{edges[-1]}" w:type="dxa"/><w:tblLayout w:type="fixed"/>'
        f"<w:tblCellMar><w:left {padding}/><w:right {padding}/></w:tblCellMar>"
    )
    grid = "".join(f'<w:gridCol w:w="{right - left}"/>' for left, right in pairwise(edges))
    rows = "".join(_row(row, piece.setting.font) for row in page.ruled_rows(piece))
    (table,) = _add(
        file, f"<w:tbl><w:tblPr>{properties}</w:tblPr><w:tblGrid>{grid}</w:tblGrid></w:tbl>"
    )
    # lxml takes quadratic time to move one large element into a document, so rows go one by
    # one.
    table.extend(_elements(rows))


def _elements(xml: str) -> list[Any]:
    return list(parse_xml(f"<w:body {nsdecls('w')}>{xml}</w:body>"))


def _add(file: Any, xml: str) -> list[Any]:
    """Add to a file's text, before the last element, which describes the section."""
    elements = _elements(xml)
    for element in elements:
        file.element.body[-1].addprevious(element)
    return elements


def _fill(margin: Any, paragraph: str) -> None:
    """Give a section a header or a footer of its own."""
    margin.is_linked_to_previous = False
    margin.part.element[:] = _elements(paragraph)


def _blank_file(document: page.Document) -> Any:
    """Make an empty file with the document's page, font and properties."""
    file: Any = docx.Document()
    properties = file.core_properties
    # python-docx's template names itself as the author.
    properties.author = properties.comments = ""
    properties.title = document.title[:_LONGEST_PROPERTY]
    properties.created = properties.modified = datetime.now(UTC)

    style = file.styles["Normal"]
    style.font.name, style.font.size = page.TYPEFACE, Pt(page.TEXT.size)
    style.paragraph_format.space_before = style.paragraph_format.space_after = Pt(page.SPACING)
    style.paragraph_format.line_spacing = 1

    (section,) = file.sections
    section.orientation = WD_ORIENT.LANDSCAPE if document.is_sideways else WD_ORIENT.PORTRAIT
    section.page_width, section.page_height = Pt(document.across), Pt(document.down)
    section.left_margin = section.right_margin = Pt(page.MARGIN)
    section.top_margin = section.bottom_margin = Pt(page.MARGIN)
    section.header_distance = section.footer_distance = Pt(page.TO_HEADER)
    section.different_first_page_header_footer = True
    return file


def word_file(tables: Sequence[Table], footnotes: Sequence[str]) -> bytes:
    """Give the bytes of a .docx file that has the tables, and then the footnotes."""
    document = page.Document.of(tables, footnotes)
    file = _blank_file(document)
    for number, pieces in enumerate(document.sections):
        section = file.add_section() if number else file.sections[0]
        # A section's first page has its title in the text, and the others in the header.
        _fill(section.first_page_header, "<w:p/>")
        _fill(section.header, _title(pieces[-1].continued_title, 0))
        _fill(section.first_page_footer, _page_number() if document.is_long else "<w:p/>")
        _fill(section.footer, _page_number())
        for piece in pieces:
            _add(file, _title(piece.title, page.ABOVE_TITLE))
            _add_table(file, piece)
    _add(file, "".join(_paragraph(page.prose(note), page.NOTE) for note in footnotes))
    saved = io.BytesIO()
    file.save(saved)
    return saved.getvalue()
