"""The table for a paper: its cells, its footnotes, and each format."""

import csv
import io
import sys

import docx
import numpy as np
import pandas as pd
import pytest

from ptstats import (
    InputError,
    PtstatsWarning,
    StratifiedPersonTime,
    StratifiedTable2x2,
    datasets,
)
from ptstats._tables import _numbers as style
from tests.helpers import BASE, FITS, LIMITS, close, doubts_allowed, fit, people, row

# Coronary disease by energy intake and age, in the diet data of R's Epi package.
DIET = pd.DataFrame(
    {
        "energy": pd.Categorical(np.repeat(["low", "mid", "high"], 3), ["low", "mid", "high"]),
        "age": [30, 50, 60] * 3,
        "events": [1, 8, 7, 4, 6, 12, 1, 4, 3],
        "years": [
            152.427,
            437.944,
            356.263,
            424.761,
            938.021,
            654.48,
            426.146,
            731.069,
            482.557,
        ],
    }
)


def diet(formula="events ~ energy + strata(age)", data=DIET, **options):
    return StratifiedPersonTime.from_formula(formula, data, exposure="years").fit(**options)


def test_the_diet_cohort_against_epi_and_metafor():
    table = diet().table(per=1000, trend=True)
    data = table.data
    assert data.columns.tolist() == [
        *("adjusted_for", "group", "events", "person_time"),
        *("estimate", "lower", "upper", "pvalue", "pvalue_trend"),
    ]
    assert data.adjusted_for.tolist() == [""] * 3 + ["age"] * 3
    close(data.estimate, [1, 0.645242, 0.288648, 1, 0.671099, 0.310871], 0, 2e-6)
    close(data.pvalue_trend.iloc[-1], 0.005745, 0, 1e-6)
    assert data.loc[[0, 3], ["lower", "upper", "pvalue"]].isna().all(axis=None)
    cells = table.to_frame()
    assert cells.columns.tolist() == [
        *("energy", "Events", "Person-time", "Rate per 1,000"),
        *("Crude: Rate ratio (95% CI)", "Crude: P"),
        *("Adjusted for age: Rate ratio (95% CI)", "Adjusted for age: P"),
    ]
    assert cells.to_numpy().tolist()[:2] == [
        ["low", "16", "946.6", "16.90", "1.00 (reference)", "", "1.00 (reference)", ""],
        [
            "mid",
            "22",
            "2,017.3",
            "10.91",
            "0.65 (0.34 to 1.23)",
            "0.182",
            "0.67 (0.35 to 1.28)",
            "0.225",
        ],
    ]
    assert cells.iloc[-1].tolist() == ["P for trend", "", "", "", "", "0.003", "", "0.006"]
    for words in ("Method: Mantel-Haenszel.", "Strata: 3, by age.", "equally spaced scores"):
        assert words in str(table)
    assert "Person-years" in str(table)


@doubts_allowed
def test_every_adjustment_uses_the_same_rows():
    data = pd.concat(
        [DIET.assign(job="a"), DIET.assign(job="b", events=DIET.events[::-1].to_numpy())]
    )
    data = pd.concat([data, DIET[:1].assign(job=None, events=50)], ignore_index=True)
    table = diet("events ~ energy + strata(age, job)", data).table(
        adjust=[[], ["job"], ["job", "age"]]
    )
    for name, terms in (("", "1"), ("job", "strata(job)"), ("job, age", "strata(age, job)")):
        alone = diet(f"events ~ energy + {terms}", data.dropna()).summary_frame()
        close(table.data[table.data.adjusted_for == name][LIMITS][1:], alone[LIMITS])
    assert "Dropped 1 observation" in str(table)
    assert "Adjusted for job and age: P" in table.to_frame()


@doubts_allowed
@pytest.mark.parametrize(("measure", "method"), FITS)
def test_every_method_makes_a_table(measure, method):
    result = fit(BASE, measure, method)
    data = result.table().data
    close(data[LIMITS].iloc[-1], row(result)[LIMITS])
    assert data.estimate[0] == measure.endswith("ratio")
    assert np.isfinite(data[LIMITS].iloc[1].to_numpy(float)).all()


def test_risks_are_percentages_and_an_odds_ratio_shows_none():
    cells = fit(BASE, "risk_difference").table(digits=1).to_frame()
    assert cells.iloc[1, :5].tolist() == ["row 1", "18", "50", "36.0", "18.0 (0.5 to 34.9)"]
    assert cells.columns[3:5].tolist() == ["%", "Crude: Risk difference, % points (95% CI)"]
    close(fit(BASE, "risk_difference").table().data.estimate, [0, 0.18] * 2)
    close(fit(BASE, "risk_difference").table(per=1000).data.estimate, [0, 180] * 2)
    odds = fit(BASE).table().to_frame()
    assert odds.columns[:4].tolist() == [
        "group",
        "Events",
        "Non-events",
        "Crude: Odds ratio (95% CI)",
    ]
    assert odds.iloc[1, 1:3].tolist() == ["18", "32"]


def test_rates_take_a_base_that_suits_them():
    cells = diet(measure="rate_difference").table().to_frame()
    assert cells.columns[3:5].tolist() == [
        "Rate per 1,000",
        "Crude: Rate difference per 1,000 (95% CI)",
    ]
    assert cells.iloc[1, 4].startswith("-6.00 (")


def test_the_reference_comes_first_among_unordered_text():
    oc = datasets.load("oral_contraceptives")
    model = StratifiedPersonTime.from_formula(
        "cases ~ use", oc, exposure="person_years", reference="past"
    )
    data = model.fit().table().data
    assert data.group.tolist() == ["past", "current", "never"]
    close(data.events, oc.groupby("use").cases.sum()[data.group])
    close(
        data.estimate, (data.events / data.person_time) / (data.events[0] / data.person_time[0])
    )


def test_a_slope_has_one_row():
    result = diet("events ~ dose + strata(age)", DIET.assign(dose=DIET.energy.cat.codes))
    assert result.table().to_frame().iloc[:, :2].to_numpy().tolist() == [
        ["Per unit of dose", "46"]
    ]


def test_sparse_data_and_each_doubt_in_the_footnotes():
    tables = [[3, 7, 0, 10], [2, 8, 0, 10]]
    assert (
        fit(tables, method="exact").table().to_frame().iloc[1, -2]
        == "infinity (1.00 to infinity)"
    )
    with pytest.warns(PtstatsWarning) as caught:
        table = fit(tables, method="mh").table()
    assert len(caught) == 1
    assert table.to_frame().iloc[1, -2:].tolist() == ["infinity (NE)", "NE"]
    assert "NE, not estimable" in str(table)
    assert "Caution: The Mantel-Fleiss criterion" in str(table)
    assert fit([1, 1000, 900, 1000], "rate_ratio", "mh").table().to_frame().iloc[
        1, -2:
    ].tolist() == [
        "0.001 (0.000 to 0.008)",
        "<0.001",
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"adjust": ["age"]}, r"list of lists.*\[\[\], \['age'\]\]"),
        ({"adjust": [["ages"]]}, "Did you mean 'age'"),
        ({"digits": -1}, "digits"),
        ({"trend": "yes"}, "trend"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        diet().table(**options)


HOSTILE = ["=1+1", "<b>a & b</b>", r"\input{x}_%"]


def hostile():
    data = DIET.assign(energy=DIET.energy.cat.rename_categories(HOSTILE))
    return diet(data=data).table(title="@title\x00")


def test_labels_stay_text_in_every_format():
    table = hostile()
    assert "&lt;b&gt;a &amp; b" in table._repr_html_()
    assert '<th colspan="2"' in table.as_html()
    assert r"\textbackslash{}input\{x\}\_\%" in table.as_latex()
    assert r"\cmidrule(l){5-6}\cmidrule(l){7-8}" in diet().table().as_latex()
    rows = list(csv.reader(io.StringIO(table.as_csv())))
    assert (rows[0], rows[2][0], rows[1]) == (
        ["'@title "],
        "'=1+1",
        table.to_frame().columns.tolist(),
    )


def test_a_word_table_is_a_real_one_in_a_journals_style(tmp_path):
    table = hostile()
    table.save(tmp_path / "table.DOCX")
    document = docx.Document(str(tmp_path / "table.DOCX"))
    (grid,) = document.tables
    texts = [[cell.text for cell in row.cells] for row in grid.rows]
    assert texts[0] == [""] * 4 + ["Crude"] * 2 + ["Adjusted for age"] * 2
    assert texts[2:] == table.to_frame().to_numpy().tolist()
    assert [bool(row._tr.xpath(".//w:tblHeader")) for row in grid.rows] == [True] * 2 + [
        False
    ] * 3
    rules = [
        {x.tag.split("}")[1] for x in row._tr.xpath(".//w:tcBorders/*")} for row in grid.rows
    ]
    assert rules == [{"top"}, {"bottom"}, set(), set(), {"bottom"}]
    assert {cell.paragraphs[0].alignment.name for cell in grid.rows[3].cells[1:]} == {"RIGHT"}
    assert [p.text[:7] for p in document.paragraphs][:2] == ["@title ", "Method:"]


@pytest.mark.parametrize(
    "report", [hostile, lambda: fit(BASE).summary()], ids=["table", "summary"]
)
def test_saving_by_suffix(report, tmp_path):
    report = report()
    for suffix, text in {
        "txt": report.as_text(),
        "tex": report.as_latex(),
        "csv": report.as_csv(),
        "html": report.as_html(),
    }.items():
        report.save(str(tmp_path / f"out.{suffix}"))
        assert text in (tmp_path / f"out.{suffix}").read_text("utf-8")
    assert '<meta charset="utf-8">' in (tmp_path / "out.html").read_text("utf-8")
    assert (tmp_path / "out.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with pytest.raises(InputError, match=r"suffix '\.pdf'"):
        report.save(tmp_path / "out.pdf")


def test_a_summary_in_word_has_every_table(tmp_path):
    summary = fit(BASE).summary()
    summary.save(tmp_path / "summary.docx")
    tables = docx.Document(str(tmp_path / "summary.docx")).tables
    assert len(tables) == len(summary.tables)
    assert tables[2].cell(1, 1).text == "2.5698"


def test_without_python_docx_the_error_says_how_to_install_it(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "docx", None)
    monkeypatch.delitem(sys.modules, "ptstats._writers._word", raising=False)
    with pytest.raises(ImportError, match=r"pip install python-docx.*\[word\]"):
        diet().table().save(tmp_path / "table.docx")


def test_a_summary_of_many_strata_shows_the_heaviest():
    model = StratifiedTable2x2.from_tables([[6, 6, 6, 6]] * 30 + [[70, 30, 50, 50]])
    assert model.fit().summary().tables[3][-1][0].data == "31"


@doubts_allowed
def test_a_difference_of_zero_with_rounding_error_needs_no_number_treated():
    result = fit([[1, 9, 2, 8], [3, 7, 1, 9], [1, 9, 2, 8]], "risk_difference")
    assert result.nnt().text.iloc[0].startswith("no difference in events")


def test_the_footnote_counts_each_columns_own_strata():
    data = people().assign(sex=lambda d: d.index % 2)
    result = StratifiedTable2x2.from_formula("y ~ arm + strata(site, sex)", data).fit()
    text = result.table(adjust=[["sex"], ["site", "sex"]]).as_csv()
    assert "Strata: 2, by sex; 4, by site and sex." in text


def test_a_doubt_about_one_column_alone_is_a_footnote():
    data = pd.DataFrame(
        {"site": np.repeat([1, 2], 4), "sex": list("FFMM") * 2, "arm": [0, 1] * 4}
    )
    data["y"] = [30, 60, 30, 20, 31, 60, 30, 22]
    model = StratifiedTable2x2.from_formula("y ~ arm + strata(site, sex)", data, totals=100)
    result = model.fit(method="random_effects", hartung_knapp=True)
    with pytest.warns(PtstatsWarning, match="Adjusted for site: The Hartung-Knapp"):
        table = result.table(adjust=[["site"]])
    assert "Caution: Adjusted for site: The Hartung-Knapp" in table.as_csv()


def test_a_doubt_about_the_trend_is_a_footnote_until_the_test_is_exact():
    data = {"dose": [0, 10, 20], "y": [0, 2, 5], "t": [50, 60, 40]}
    model = StratifiedPersonTime.from_formula("y ~ C(dose)", data, exposure="t")
    with pytest.warns(PtstatsWarning, match="fewer than 10 events"):
        table = model.fit(method="exact").table(trend=True)
    assert "Caution: The trend rests on fewer than 10 events" in table.as_csv()
    assert "Caution" not in model.fit(method="exact").table(trend="exact").as_csv()


def test_figures_at_the_edges():
    assert [style.pvalue(p, 3) for p in (0.00099, 0.001, 0.0014)] == [
        "<0.001",
        "0.001",
        "0.001",
    ]
    assert style.with_limits([0.5, -np.inf, np.inf], 1) == "0.5 (-infinity to infinity)"
