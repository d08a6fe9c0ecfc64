"""Headings, footnotes and figures as an editor would have them."""

import re

import numpy as np
import pandas as pd
import pytest

from ptstats import (
    InputError,
    StratifiedPersonTime,
    StratifiedTable2x2,
    endpoint_table,
    estimate_table,
)
from ptstats._formatting import capital
from tests.helpers import BASE, adjusted, bcg, doubts_allowed, fit, text_of

T = StratifiedTable2x2


@pytest.mark.parametrize(
    "text",
    ["\u03b2-blocker", "\u00b5g of dose", "pH", "mRNA vaccine", "p53", "n-3 oils", "mg/dl"],
)
def test_a_word_whose_case_has_a_meaning_keeps_it(text):
    assert capital(text) == text
    table = fit(BASE).table(labels={"group": text}, title="T")
    assert f">{text}</th>" in table.as_html()


def test_a_plain_word_takes_a_capital():
    words = ["smoking", "first-line drug", "\u00e2ge", "death: drug vs placebo", "age, years"]
    assert [capital(word) for word in words] == [word.capitalize() for word in words]


def many_covariates(count):
    rng, names = np.random.default_rng(0), [f"c{i}" for i in range(count)]
    data = pd.DataFrame(rng.normal(size=(3000, count)), columns=names)
    data[["x", "y"]] = rng.integers(0, 2, (3000, 2))
    return T.from_formula(f"y ~ x + {' + '.join(names)}", data).fit(), names


def test_past_six_covariates_a_footnote_lists_them():
    assert (
        "Adjusted for c0, c1, c2, c3, c4 and c5: P" in many_covariates(6)[0].table().to_frame()
    )
    result, names = many_covariates(50)
    table, listed = result.table(), f"djusted for {', '.join(names[:-1])} and c49."
    assert table.to_frame().columns[-1] == "Adjusted: P"
    assert text_of(table).count(listed) == 1
    assert listed not in text_of(table.without("Adjusted"))
    two = result.table(adjust=[names[:7], names])
    assert two.to_frame().columns[[-3, -1]].tolist() == ["Model 1: P", "Model 2: P"]
    assert f"Model 2: a{listed}" in text_of(two)
    figure = result.plot_groups()
    assert figure.axes[0].get_title("left").endswith(", adjusted")
    assert listed in text_of(figure)


def test_a_footnote_does_not_say_its_heading_twice():
    result = T.from_formula("y ~ arm + age + bmi", adjusted()).fit()
    adjust = {
        "Unadjusted": [],
        "Model 0": [],
        "Adjusted": ["age"],
        "Fully adjusted": ["age", "bmi"],
    }
    assert (
        "Model 0: unadjusted. Adjusted for age. Fully adjusted for age and BMI. CI"
        in text_of(result.table(adjust=adjust, labels={"bmi": "BMI"}))
    )


def by_sex(model=T, **options):
    data = pd.DataFrame({"sex": [*"FFMM"], "x": [True, False] * 2, "y": [55, 28, 40, 31]})
    return model.fit_subgroups("y ~ x", data, by="sex", **options)


def test_a_subgroup_table_has_plain_headings_and_counts_cases_and_controls():
    table = by_sex(totals=[100, 90, 80, 70]).table(
        layout="case_control", labels={"x": "smoking"}
    )
    cells = table.to_frame()
    assert cells.columns.tolist()[1:4] == [
        "Cases/controls, by smoking: Yes",
        "Cases/controls, by smoking: No",
        "Smoking (Yes vs No): Odds ratio (95% CI)",
    ]
    assert cells.iloc[2, :3].tolist() == ["F", "55/45", "28/62"]
    with pytest.raises(InputError, match="for the odds ratio"):
        by_sex(totals=[100] * 4, measure="risk_ratio").table(layout="case_control")


def test_a_subgroup_table_has_one_number_of_decimals():
    for times, shown in (
        ([16376, 8540.2, 9000, 7000], ["55/16,376", "28/8,540"]),
        ([1637, 854.2, 900, 700], ["55/1,637.0", "28/854.2"]),
    ):
        cells = by_sex(StratifiedPersonTime, exposure=times).table().to_frame()
        assert [cell.split()[0] for cell in cells.iloc[2, 1:3]] == shown


def test_a_table_of_estimates_keeps_the_users_text():
    texts = ["(0.80, 1.20)", "[1, 2)", "Small (n=12).", "See x = 1.0, and f()."]
    frame = pd.DataFrame({"estimate": 1.0, "lower": 0.5, "upper": 2.0}, [texts[0], *"abc"])
    cells = estimate_table(frame.assign(published=texts, note=texts)).to_frame()
    assert cells["published"].tolist() == cells["Note"].tolist() == texts
    assert cells.iloc[0, 0] == texts[0]


@doubts_allowed
def test_every_p_value_has_the_decimals_asked_for():
    formula = "yes + no ~ arm + strata(trial)"
    subgroups, rows = (
        call(formula, bcg(), by="alloc") for call in (T.fit_subgroups, T.fit_many)
    )
    result = subgroups.overall
    views = [result.strata_table, result.plot_forest, result.plot_trend, subgroups.table]
    views += [
        subgroups.plot_forest,
        lambda **given: subgroups.plot_forest(strata=True, **given),
        lambda **given: result.table(trend=True, **given),
        lambda **given: endpoint_table(rows, **given),
        lambda **given: estimate_table(result.summary_frame(), **given),
    ]
    for view in views:
        # Nothing else here has more than two decimals.
        assert {len(x) for x in re.findall(r"\.(\d{3,})", text_of(view(p_digits=4)))} == {4}
        with pytest.raises(InputError, match="p_digits=0 is not valid"):
            view(p_digits=0)
    assert fit(BASE).table(p_digits=4).to_frame().iloc[1, -1] == "0.0457"
    assert fit(BASE).table(p_digits=1).to_frame().iloc[1, -1] == "<0.1"


def test_cases_and_controls_at_three_levels_of_each_exposure():
    data = pd.DataFrame(
        {
            "exposure": np.repeat(["tea", "wine"], 3),
            "level": ["high", "low", "none"] * 2,
            "cases": [50, 30, 20, 10, 30, 60],
            "controls": [40, 60, 100, 20, 80, 100],
        }
    )
    rows = T.fit_many("cases + controls ~ level", data, by="exposure", reference="none")
    cells = endpoint_table(rows, layout="case_control").to_frame()
    assert [[*row[:3], row[3][:4]] for row in cells.to_numpy()] == [
        ["tea", "", "", ""],
        ["none", "20 (20.0)", "100 (50.0)", "1.00"],
        ["high", "50 (50.0)", "40 (20.0)", "6.25"],
        ["low", "30 (30.0)", "60 (30.0)", "2.50"],
        ["wine", "", "", ""],
        ["none", "60 (60.0)", "100 (50.0)", "1.00"],
        ["high", "10 (10.0)", "20 (10.0)", "0.83"],
        ["low", "30 (30.0)", "80 (40.0)", "0.63"],
    ]
