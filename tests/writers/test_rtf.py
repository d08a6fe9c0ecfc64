"""RTF files."""

import re
import sys

from tests.helpers import BASE, fit
from tests.writers.examples import THREE_ARMS, TITLE, check_printed, report, safety


def test_labels_stay_text():
    label = "}{\\par é北\uff21\U0001f600"
    rtf = report([label, "b"], [[label, "c"]], title=label, notes=[label]).as_rtf()
    assert rtf.isascii()
    escaped = r"\}\{\\par \u233?\u21271?\u-223?\u-10179?\u-8704?"
    assert rtf.count(escaped) == 6  # the title is also a property, and heads later pages
    braces = re.sub(r"\\.", "", rtf)
    assert braces.count("{") == braces.count("}")


def test_tables_and_summaries_save_without_python_docx(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "docx", None)
    for each in (fit(BASE).table(), fit(BASE).summary()):
        each.save(tmp_path / "out.RTF")
        text = (tmp_path / "out.RTF").read_text("ascii")
        assert text == each.as_rtf()
        assert text.startswith(r"{\rtf1")
        assert "2.57" in text or "2.5698" in text


def test_each_page_of_a_long_table_has_its_own_title_and_headings():
    pages = safety(THREE_ARMS, terms=90).as_rtf().split("\\sect\n")
    assert len(pages) > 1
    for page in pages:
        assert all(text in page for text in (TITLE, "Soc / term", r"\trhdr", "NUMPAGES"))
    assert sum(page.count("Thrombocytopenia") for page in pages) == 90


def test_each_printed_page_has_the_title_the_headings_and_a_number(tmp_path):
    check_printed(tmp_path, "rtf")
