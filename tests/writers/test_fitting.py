"""Fitting a table to a page breaks no word, and loses no cell."""

import re

import numpy as np
import pytest

from ptstats._formatting import Figures
from ptstats._writers._fitting import fit_columns
from ptstats._writers._layout import Span, Stub, Table
from ptstats._writers._pieces import TIMES, Font, Setting, height
from tests.helpers import BASE, fit
from tests.writers.examples import LONG_ARMS, SIX_ARMS, THREE_ARMS, pdflatex, report, safety

SETTING = Setting(Font(TIMES, 10), line=300, gap=10)
LIMITS = Figures("-10.1 (-20.2 to -0.3)")


def random_table(rng):
    def words(most):
        letters = list("aeimwtWM-%1(_<")
        lengths = rng.integers(1, 16, rng.integers(1, most + 1))
        return " ".join("".join(rng.choice(letters, length)) for length in lengths)

    spans = [Span("", 1), *(Span(words(6), int(n)) for n in rng.integers(1, 6, 3))]
    count = sum(span.columns for span in spans)
    cells = [LIMITS, Figures("<0.001"), "", words(5)]
    rows = [
        [
            Stub(words(5), number % 3, bold=number % 3 == 0),
            *(cells[i] for i in rng.integers(0, 4, count - 1)),
        ]
        for number in range(6)
    ]
    return Table(words(20), [words(4) for _ in range(count)], rows, spans)


@pytest.mark.parametrize("seed", range(20))
def test_every_cell_is_there_once_and_no_word_is_broken(seed):
    table = random_table(np.random.default_rng(seed))
    pieces = fit_columns(table, [SETTING])
    for piece in pieces:
        assert sum(piece.widths) == pytest.approx(SETTING.line)
        assert [row.cells[0].text for row in piece.body] == [row[0] for row in table.rows]
        for cell in (cell for row in (*piece.heading, *piece.body) for cell in row.cells):
            assert " ".join(cell.lines) == cell.text
            assert len(cell.lines) == 1 or not isinstance(cell.text, Figures)
    for number, row in enumerate(table.rows):
        assert [c.text for piece in pieces for c in piece.body[number].cells[1:]] == row[1:]


def test_a_table_may_have_no_rows_or_only_labels():
    for table in (Table("T", ["a", "b"], []), Table("T", ["a"], [["row"]])):
        (piece,) = fit_columns(table, [SETTING])
        assert (len(piece.widths), len(piece.body)) == (len(table.header), len(table.rows))


def test_a_span_is_split_only_if_it_alone_is_too_wide():
    spans = [Span("", 1), Span("A", 1), Span("B", 2), Span("C", 4)]
    pieces = fit_columns(Table("T", ["x"] * 8, [["row", *[LIMITS] * 7]], spans), [SETTING])
    above = [[(c.text, c.columns) for c in piece.heading[0].cells[1:]] for piece in pieces]
    assert above == [[("A", 1)], [("B", 2)], [("C", 2)], [("C", 2)]]
    assert [piece.title for piece in pieces] == ["T", *["T (continued)"] * 3]


def test_only_a_word_longer_than_the_line_is_cut():
    rows = [["x" * 55, LIMITS], ["x" * 70, LIMITS]]
    (piece,) = fit_columns(Table("T", ["label", "estimate"], rows), [SETTING])
    whole, figures, cut, _ = piece.body
    assert whole.cells[0].lines == ["x" * 55]
    assert figures.cells[1].lines == [LIMITS]
    assert len(cut.cells[0].lines) == 2


@pytest.mark.parametrize("lines", range(2, 8))
def test_no_page_ends_with_the_heading_of_a_block(lines):
    block = [[Stub("Block", bold=True), ""], ["a", LIMITS], ["b", LIMITS]]
    (whole,) = fit_columns(Table("T", ["label", "estimate"], block * 5), [SETTING])
    pages = whole.cut(height(whole.body[:lines]))
    assert [row for page in pages for row in page.body] == whole.body
    assert all(len(page.body) <= lines and not page.body[-1].cells[0].bold for page in pages)


@pytest.mark.parametrize("arms", [THREE_ARMS, SIX_ARMS, LONG_ARMS])
def test_latex_has_every_word_whole(arms):
    table = safety(arms)
    latex, frame = table.as_latex(), table.to_frame()
    words = set(re.split(r"[\\\s{}]", latex.replace("$-$", "-")))
    texts = [*frame.columns[1:].str.replace(":", ""), *frame.to_numpy().ravel()]
    assert {
        word for text in texts for word in text.split() if not set(word) & set("%<")
    } <= words
    assert ("(continued)" in latex) == (arms != THREE_ARMS)
    assert not re.search(r"\\tiny|\\allowbreak", latex)


@pytest.mark.parametrize("points", [10, 11, 12])
def test_nothing_is_overfull_in_the_article_class(points, tmp_path):
    rng = np.random.default_rng(points)
    reports = [
        *(safety(arms) for arms in (THREE_ARMS, SIX_ARMS, LONG_ARMS)),
        safety(THREE_ARMS, terms=70),
        fit(np.multiply(BASE, 1e4), "risk_difference").summary(methods=["mh", "score"]),
        report(["a", "b"], [["W" * 45, LIMITS], ["W" * 200, LIMITS]], notes=["x" * 300] * 20),
        *(
            report(t.header, t.rows, t.spans, title=t.title)
            for t in map(random_table, [rng] * 9)
        ),
    ]
    assert "Overfull" not in pdflatex(
        tmp_path, "\n".join(x.as_latex() for x in reports), points
    )


def test_booktabs_is_enough_for_latin_letters(tmp_path):
    codes = [*range(0xC0, 0x180), 0x1A0, 0x1A1, 0x1AF, 0x1B0, *range(0x1CD, 0x1DD)]
    codes += [*range(0x200, 0x21C), *range(0x1E00, 0x1E9A), *range(0x1EA0, 0x1EFA)]
    names = "Wałęsa, Nguyễn, Þórður, Ọ̀ṣun"
    rows = [[Stub(names, bold=True), names]]
    table = report([names, names], rows, title=names, notes=[" ".join(map(chr, codes))])
    assert not set("ęễÞð") & set(table.as_latex())
    assert "Missing character" not in pdflatex(tmp_path, table.as_latex())


def test_a_heading_does_not_wrap_inside_its_brackets():
    latex = safety(THREE_ARMS).as_latex()
    assert "(95\\%\N{NO-BREAK SPACE}CI)" in latex
    assert r"\%\\" not in latex


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("Age\u1d43\u1d47", r"Age\textsuperscript{ab}"),
        ("T\u2098\u2090\u2093", r"T\textsubscript{max}"),
        ("10\u207b\u2074", r"10\textsuperscript{\ensuremath{-}4}"),
        ("1\u2153", r"1\textsuperscript{1}/\textsubscript{3}"),
        ("12\u2460", r"12\textcircled{1}"),
    ],
)
def test_latex_keeps_superscripts_and_their_like(text, latex):
    assert report([text, text], [[text, text]], notes=[text]).as_latex().count(latex) == 5


def test_pdflatex_sets_the_usual_superscripts_and_subscripts(tmp_path):
    letters = "\u1d43\u1d47\u1d9c\u1d48\u1d49\u1da0\u1d4d\u02b0\u2071\u207f\u1d2c\u1d5d\u2122"
    signs = " ".join(map(chr, [*range(0x2074, 0x208F), 0xB2, 0xBD, 0x2153]))
    table = report(["a", "b"], [["c", letters]], notes=[signs])
    assert "Missing character" not in pdflatex(tmp_path, table.as_latex())
