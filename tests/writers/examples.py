"""Tables that are hard to fit on a page, and the programs that print them."""

import csv
import shutil
import subprocess
import zipfile

import numpy as np
import pandas as pd
import pytest

from ptstats import StratifiedTable2x2, endpoint_table
from ptstats._writers._layout import Table
from ptstats.results import ReportTable

THREE_ARMS = ["Standard", "Low dose", "High dose"]
SIX_ARMS = ["Placebo", *(f"Dose {number}" for number in range(1, 6))]
LONG_ARMS = [
    "Placebo plus best supportive care",
    "Pembrolizumab 200 mg every three weeks plus carboplatin-paclitaxel",
    "Hydroxychloroquine",
]
TITLE = "Adverse events"
SUFFIXES = ["docx", "rtf", "html", "tex", "csv", "txt"]


def safety(arms, terms=4):
    rng = np.random.default_rng(0)
    lines = [
        (f"Gastrointestinal disorders {term // 7}", f"Thrombocytopenia {term}", arm)
        for term in range(terms)
        for arm in arms
    ]
    data = pd.DataFrame(lines, columns=["soc", "term", "arm"])
    rows = StratifiedTable2x2.fit_many(
        "y ~ arm",
        data.assign(y=rng.integers(10, 40, len(data)), n=86),
        by=["soc", "term"],
        totals="n",
        reference=arms[0],
        measure="risk_difference",
        adjust="holm",
    )
    return endpoint_table(rows, title=TITLE)


def report(header, rows, spans=(), *, title=TITLE, notes=()):
    return ReportTable(Table(title, header, rows, spans), pd.DataFrame(), notes, [])


def footnotes(table):
    """Give a table's paragraphs of footnotes."""
    lines = table.as_csv().rpartition("\n\n")[2].splitlines()
    return [note for (note,) in csv.reader(lines)]


def saved_text(table, folder, suffix):
    """Give the source of a saved table, which for Word is its XML."""
    table.save(file := folder / f"table.{suffix}")
    if suffix == "docx":
        with zipfile.ZipFile(file) as archive:
            return archive.read("word/document.xml").decode()
    return file.read_text("utf-8")


def run(folder, program, *arguments):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    done = subprocess.run([program, *arguments], cwd=folder, capture_output=True)
    output = done.stdout.decode(errors="replace")
    assert done.returncode == 0, output
    return output


def pdflatex(folder, latex, points=10):
    """Compile with the preamble that the manual states, and give the log."""
    preamble = rf"\documentclass[{points}pt]{{article}}\usepackage{{booktabs}}"
    text = f"{preamble}\\begin{{document}}\n{latex}\n\\end{{document}}\n"
    (folder / "table.tex").write_text(text, "utf-8")
    run(folder, "pdflatex", "-interaction=nonstopmode", "table.tex")
    return (folder / "table.log").read_text("latin-1")


def printed_pages(folder, table, suffix):
    """Give the text of each page, as LibreOffice prints it."""
    table.save(folder / f"table.{suffix}")
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    run(folder, "soffice", profile, "--headless", "--convert-to", "pdf", f"table.{suffix}")
    text = run(folder, "pdftotext", "-layout", "table.pdf", "-")
    return text.replace("\u2011", "-").replace("\u2212", "-").split("\f")[:-1]


def check_printed(folder, suffix):
    """Check that each page has the title, the headings and a number, and no broken word."""
    table = safety(SIX_ARMS, terms=50)
    pages = printed_pages(folder, table, suffix)
    assert len(pages) >= 4
    for number, page in enumerate(pages, 1):
        assert page.count(TITLE) == 1
        has_rows = "Thrombocytopenia" in page  # the footnotes may need a page of their own
        assert page.count("Soc / term") == has_rows
        assert ("(continued)" in page) == (number > 1)
        assert f"Page {number} of {len(pages)}" in page
    words = {word for cell in table.to_frame().to_numpy().ravel() for word in cell.split()}
    assert words <= set(" ".join(pages).split())
