"""The summary in each format."""

import csv
import io
import re
import unicodedata
from html.parser import HTMLParser

import numpy as np
import pytest
from statsmodels.iolib.summary import Summary

from ptstats import StratifiedPersonTime, StratifiedTable2x2
from tests.helpers import BASE, FITS, doubts_allowed, fit, people

pytestmark = doubts_allowed
HOSTILE = [
    "<script>a&b</script>",
    "=1+1",
    '@x, "y"',
    "-2+3",
    r"\input{x}_$%#~^",
    "[1] *",
    " +cmd",
    "a\nb",
]


def hostile():
    tables = [[5, 20, 10, 25]] * (len(HOSTILE) - 1) + [[1, 1, 0, 0]]
    model = StratifiedTable2x2.from_tables(tables, strata=HOSTILE[::-1])
    return model.fit("risk_difference").summary(title="=<b>50% & more</b>")


def screen_width(line):
    return sum(1 + (unicodedata.east_asian_width(char) in "WF") for char in line)


def test_the_summary_says_what_is_compared():
    summary = (
        StratifiedTable2x2.from_formula("y ~ arm + strata(site)", people()).fit().summary()
    )
    assert isinstance(summary, Summary)
    for words in (
        "arm = drug with control (the reference)",
        "y = 1",
        "2.5698",
        "north",
        "CMH",
        "Breslow-Day",
    ):
        assert words in summary.as_text()
    assert summary._repr_html_() == summary.as_html()


@pytest.mark.parametrize(("measure", "method"), FITS)
def test_text_fits_80_columns(measure, method):
    tables = np.array([[3, 9e11, 1, 2e12], [2e4, 7e11, 0, 3e11], [0, 0, 4, 9]])
    model = fit(tables, measure).model.from_tables(
        tables, strata=["x" * 120, "北京市" * 20, "c"]
    )
    text = str(model.fit(measure, method).summary(0.001, methods=[method], title="word " * 40))
    assert max(map(screen_width, text.splitlines())) == 80


def test_chinese_labels_line_up():
    summary = StratifiedTable2x2.from_tables(BASE, strata=["北京市", "Lyon"]).fit().summary()
    rows = [line for line in str(summary).splitlines() if line.startswith(("北京市", "Lyon"))]
    assert [screen_width(line) for line in rows] == [80, 80]


def test_strata_that_disagree_are_pointed_out():
    tables = [[30, 10, 10, 30], [10, 30, 30, 10]]
    assert "The strata disagree" in str(fit(tables).summary())
    assert "The strata disagree" not in str(fit(tables, method="random_effects").summary())


def test_many_strata_are_cut_short():
    text = str(fit(BASE * 400).summary())
    assert "10 heaviest of 800" in " ".join(text.split())
    assert len(text.splitlines()) < 60


def test_extreme_values_read_clearly():
    assert re.search(r"\d\.\de-19", str(fit(np.multiply(BASE, 20)).summary()))
    assert "<1e-300" in str(fit([[900, 100, 100, 900]] * 2).summary())
    summary = fit([[3, 7, 0, 10], [2, 8, 0, 10]]).summary(methods=["mh", "exact"])
    assert re.search(r"Mantel-Haenszel +inf +undefined", str(summary))
    assert "\N{INFINITY}" in summary.as_html()
    assert r"$\infty$" in summary.as_latex()


def test_per_scales_rates_and_differences_but_not_ratios():
    model = StratifiedPersonTime.from_tables([[41, 28010, 15, 19017]] * 2)
    text = str(model.fit("rate_difference").summary(per=100_000))
    assert "per 100,000" in text
    assert text.count(f"{1e5 * (41 / 28010 - 15 / 19017):.2f}") == 3
    assert f"{1e5 * 41 / 28010:.2f}" in text
    assert "1.8558" in str(model.fit().summary(per=100_000))


def test_html_is_escaped():
    class Reader(HTMLParser):
        tags, text = set(), []

        def handle_starttag(self, tag, attrs):
            self.tags.add(tag)

        def handle_data(self, data):
            self.text.append(data)

    Reader().feed(hostile().as_html())
    assert "script" not in Reader.tags
    text = "".join(Reader.text)
    assert all(
        label.replace("\n", " ").strip() in text for label in [*HOSTILE, "=<b>50% & more</b>"]
    )


def test_latex_is_escaped():
    latex = hostile().as_latex()
    assert r"\textbackslash{}input\{x\}\_\$\%\#\textasciitilde{}\textasciicircum{}" in latex
    assert r"50\% \& more" in latex
    assert "\n{[}1{]} {*} &" in latex
    assert "$-0.0857$" in latex
    assert not re.search(r"(?<!\\)[%#_]|\\input", latex)


def test_csv_never_runs_and_negative_numbers_stay_numbers():
    text = hostile().as_csv()
    cells = [cell for row in csv.reader(io.StringIO(text)) for cell in row]
    assert {"'=1+1", '\'@x, "y"', "'-2+3", "'+cmd", "'=<b>50% & more</b>"} <= set(cells)
    assert ",-0.0857," in text
    for cell in cells:
        if cell.strip().startswith(tuple("=+-@")):
            assert float(cell) < 0


def test_added_text_keeps_the_notes():
    summary = hostile()
    summary.add_extra_txt(["Interim <analysis>"])
    assert "Left out 1 stratum" in str(summary)
    assert "Interim &lt;analysis&gt;" in summary.as_html()


def test_latex_has_only_signs_that_pdflatex_knows():
    labels = [
        "\u03b2-blocker",
        "5 \u03bcg",
        "\u22121",
        "\u0394 CO\u2082\u2009\u2265 3",
        "e\u0301",
    ]
    latex = (
        StratifiedTable2x2.from_tables([BASE[0]] * 5, strata=labels).fit().summary().as_latex()
    )
    assert r"\ensuremath{\beta}-blocker" in latex
    assert r"\ensuremath{-}1" in latex
    assert {char for char in latex if not char.isascii()} == {"\xe9"}


def test_a_long_latex_table_comes_in_pieces_that_repeat_the_heading():
    data = {"g": range(41), "yes": [30] * 41, "no": [40] * 41}
    table = StratifiedTable2x2.from_formula("yes + no ~ C(g)", data).fit().summary().tables[1]
    latex = table.as_latex_tabular()
    assert latex.count(r"\begin{tabular*}") == latex.count("Estimate") == 2
    assert latex.count(" vs g = 0") == 40
    assert "(continued)" in latex


def test_a_summary_can_be_edited_as_in_statsmodels():
    summary = fit(BASE).summary()
    table = summary.tables[2]
    table[1][0].data, table[0][1].data = "drug & more", "OR"
    for text in (summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()):
        assert "more" in text
        assert "OR" in text
    assert "center" in table.as_latex_tabular()
    assert "center" not in table.as_latex_tabular(center=False)
