"""Word files: their pages, their properties, and reading them back."""

from datetime import UTC, datetime, timedelta

import docx

from ptstats._writers._layout import Stub
from tests.writers.examples import SIX_ARMS, THREE_ARMS, TITLE, check_printed, report, safety


def read_back(table, folder):
    table.save(folder / "table.docx")
    return docx.Document(str(folder / "table.docx"))


def test_the_properties_have_today_and_the_title(tmp_path):
    properties = read_back(safety(THREE_ARMS), tmp_path).core_properties
    assert properties.title == TITLE
    for date in (properties.created, properties.modified):
        assert abs(date.replace(tzinfo=UTC) - datetime.now(UTC)) < timedelta(hours=1)
    wordy = report(["a", "b"], [["c", "d"]], title="word " * 99)
    assert read_back(wordy, tmp_path).core_properties.title == "word " * 51


def test_six_arms_go_on_to_a_further_table(tmp_path):
    table = safety(SIX_ARMS)
    document = read_back(table, tmp_path)
    assert [p.text for p in document.paragraphs[:2]] == [TITLE, f"{TITLE} (continued)"]
    first, second = (
        [[cell.text for cell in row.cells] for row in grid.rows[2:]] for grid in document.tables
    )
    assert [row[0] for row in first] == [row[0] for row in second]
    joined = [left + right[1:] for left, right in zip(first, second, strict=True)]
    assert joined == [
        [x.replace("-", "\N{MINUS SIGN}") for x in row] for row in table.to_frame().to_numpy()
    ]


def test_a_minus_sign_stays_with_its_number_in_text_that_wraps(tmp_path):
    label, note = "change from -5 to -1 <&> " * 9, "The margin is -0.1, by Mantel-Haenszel."
    document = read_back(report(["a", "b"], [[label, "c"]], notes=[note]), tmp_path)
    cell, footnote = document.tables[0].cell(1, 0), document.paragraphs[-1]
    assert (cell.text, footnote.text) == (label, note)
    assert len(cell._tc.xpath(".//w:noBreakHyphen")) == 18
    assert len(footnote._p.xpath(".//w:noBreakHyphen")) == 1


def test_the_heading_of_a_block_stays_with_the_next_row(tmp_path):
    rows = [[Stub("Smoking", bold=True), ""], ["Never", "1"], ["Ever", "2"]]
    (grid,) = read_back(report(["a", "b"], rows), tmp_path).tables
    kept = [x.paragraphs[0].paragraph_format.keep_with_next for x in grid.column_cells(0)]
    assert kept == [True, True, None, None]


def test_only_a_long_table_has_a_number_on_its_first_page(tmp_path):
    (short,) = read_back(safety(THREE_ARMS), tmp_path).sections
    (long,) = read_back(safety(THREE_ARMS, terms=90), tmp_path).sections
    assert not short.first_page_footer.paragraphs[0].text
    assert "NUMPAGES" in long.first_page_footer._element.xml
    assert long.header.paragraphs[0].text == f"{TITLE} (continued)"


def test_each_printed_page_has_the_title_the_headings_and_a_number(tmp_path):
    check_printed(tmp_path, "docx")
