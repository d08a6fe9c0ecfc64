"""The words of tables and plots: the user's labels, and plain ones without them."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

from ptstats import (
    InputError,
    StratifiedPersonTime,
    StratifiedTable2x2,
    StratifiedTableRxC,
    endpoint_table,
    plot_endpoints,
    tabulate_followup,
)
from tests.helpers import doubts_allowed, fit, register, text_of

T, PT = StratifiedTable2x2, StratifiedPersonTime
FORMULA = "resp ~ trt01 + strata(ctr)"
WORDS = {
    "resp": "remission",
    "trt01": "treatment",
    ("trt01", "trt_a"): "Placebo",
    ("trt01", "trt_b"): "Drug",
    "ctr": "centre",
    ("ctr", "ctr_1"): "Leeds",
    ("ctr", "ctr_2"): "York",
    "sx": "sex",
    ("sx", "sx_f"): "Women",
    ("sx", "sx_m"): "Men",
    "unused": "Never shown",
}
RAW = re.compile(r"resp\b|trt|ctr|sx|Never shown")


def coded(n=400):
    rng = np.random.default_rng(0)
    levels = {"trt01": ["trt_a", "trt_b"], "ctr": ["ctr_1", "ctr_2"], "sx": ["sx_f", "sx_m"]}
    data = pd.DataFrame({name: rng.choice(x, n) for name, x in levels.items()})
    data = data.assign(resp=rng.random(n) < 0.4, age=rng.uniform(40, 70, n))
    return data.assign(trt01=pd.Categorical(data.trt01, ordered=True))


def result(formula=FORMULA, data=None):
    return T.from_formula(formula, coded() if data is None else data).fit("risk_ratio")


def stubs(table):
    return table.to_frame().iloc[:, 0].str.strip().tolist()


def subgroups():
    return T.fit_subgroups(FORMULA, coded(), by="sx")


def categories():
    return StratifiedTableRxC.from_formula("I(age // 10) ~ trt01 + strata(ctr)", coded()).fit()


VIEWS = {
    "table": lambda: result().table(trend=True, title="T", labels=WORDS),
    "forest": lambda: result().plot_forest(labels=WORDS),
    "groups": lambda: result().plot_groups(labels=WORDS),
    "trend": lambda: result().plot_trend(labels=WORDS),
    "subgroup table": lambda: subgroups().table(labels=WORDS),
    "subgroup forest": lambda: subgroups().plot_forest(labels=WORDS),
    "endpoints": lambda: endpoint_table(T.fit_many(FORMULA, coded(), by="sx"), labels=WORDS),
    "dot plot": lambda: plot_endpoints(T.fit_many(FORMULA, coded(), by="sx"), labels=WORDS),
    "category table": lambda: categories().table(labels=WORDS),
    "category plot": lambda: categories().plot_categories(labels=WORDS),
}


@pytest.mark.parametrize("view", VIEWS)
def test_no_name_that_a_label_replaces_is_left(view):
    text = text_of(VIEWS[view]())
    assert "Drug" in text
    assert not RAW.search(text)


@doubts_allowed
def test_a_caution_is_a_sentence_for_the_reader():
    data = coded(24)
    data.loc[:9, "ctr"] = None
    found = T.from_formula(FORMULA, data).fit("odds_ratio", "inverse_variance")
    assert any('method="' in note for note in found.notes)
    for view in (found.table(labels=WORDS), found.plot_forest(labels=WORDS)):
        assert "Caution:" in text_of(view)
        assert not re.search(r'\w=|\(\)|"|trt|ctr', text_of(view))


def test_our_headings_keep_their_words_unless_they_are_relabelled():
    plain, own = result().table(), result().table(labels={"Events": "Cured", "P": "P value"})
    assert plain.to_frame().columns[1:3].tolist() == ["Events", "People"]
    assert own.to_frame().columns[[1, -1]].tolist() == ["Cured", "Adjusted for ctr: P value"]
    pd.testing.assert_frame_equal(plain.data, own.data)


def test_a_label_takes_a_capital_only_at_a_head_and_only_if_it_has_none():
    for word, head in (("smoking", "Smoking"), ("eGFR", "eGFR")):
        lines = str(result().table(labels={"trt01": word})).splitlines()
        assert lines[0].endswith(f"by {word}")
        assert any(line.startswith(f"{head} ") for line in lines)


@pytest.mark.parametrize(
    ("term", "heading", "rows"),
    [
        ("I(age > 55)", "age > 55", ["No", "Yes"]),
        ("C(np.floor(age / 50))", None, ["0", "1"]),
        ("pd.cut(age, [40, 50, 70])", "age", [">40 to 50", ">50 to 70"]),
        (
            "pd.cut(age, [-np.inf, 50, 60, np.inf], right=False)",
            "age",
            ["<50", "50 to <60", "60+"],
        ),
    ],
)
def test_values_are_fit_to_read_without_labels(term, heading, rows):
    table = result(f"resp ~ {term}").table()
    assert stubs(table) == rows
    assert heading in (None, table.to_frame().columns[0])
    assert not re.search(r"pd\.|np\.", str(table))


def test_weeks_are_shown_in_order_and_the_reference_stays():
    weeks = np.resize(["Week 12", "Week 4", "Week 8"], 400)
    found = result("resp ~ visit", coded().assign(visit=weeks))
    shown = found.table().to_frame()
    assert stubs(found.table()) == ["Week 4", "Week 8", "Week 12"]
    assert "reference" in shown.iloc[2, 4]
    assert shown.iloc[0, 4].startswith(f"{np.exp(found.params['visit[T.Week 4]']):.2f}")


@doubts_allowed
def test_tabulated_bands_and_their_unit():
    dates = {"entry": "entry", "exit": "exit", "event": "died"}
    cells = tabulate_followup(register(), **dates, duration=[0, 1, 5, np.inf])
    table = PT.from_formula("events ~ C(duration)", cells, exposure="person_time").fit().table()
    assert stubs(table) == ["0 to <1", "1 to <5", "5+"]
    assert "Person-years" in str(table)
    assert "Person-time" in table.to_frame()


def test_labels_must_be_a_dict():
    with pytest.raises(InputError, match="labels= must be a dict"):
        result().table(labels=["a"])


def test_a_files_own_list_of_labels_may_have_blanks():
    words = pd.Series({"trt01": "Arm", "ctr": None, "resp": np.nan, "sx": ""})
    assert str(result().table(labels=words)).startswith("Risk ratio for resp, by Arm")


def test_an_odds_ratio_never_speaks_of_risk():
    found = T.from_formula(FORMULA, coded()).fit("odds_ratio", "mle")
    views = [found.table(trend=True), found.plot_trend(), found.plot_groups()]
    views += [found.test_trend(), found.test_independence(), found.summary()]
    assert not re.search(r"\brisk", " ".join(map(text_of, views)).lower())


def test_the_sides_of_a_forest_plot():
    for view in (fit([[10, 20, 5, 25], [8, 12, 4, 16]]), subgroups()):
        figure = view.plot_forest(favours=("drug", "placebo"))
        figure.canvas.draw()
        texts = [x for x in figure.findobj(Text) if "Favours" in x.get_text()]
        texts.sort(key=lambda x: x.get_window_extent().x0)
        assert [x.get_text().split("Favours ")[1].split()[0] for x in texts] == [
            "drug",
            "placebo",
        ]
        with pytest.raises(InputError, match="favours= must be"):
            view.plot_forest(favours="ab")


@doubts_allowed
def test_a_caution_names_values_as_the_rows_do():
    data = coded(60).assign(few=np.resize([0.0, 1.0, 1.0], 60), old=lambda x: x.age > 65)
    words = {"few": "fever", ("few", 0): "Absent"}
    text = text_of(
        T.fit_subgroups(FORMULA, data, by=["few", "old"], method="mh").table(labels=words)
    )
    assert "fever = Absent" in text
    assert "old = Yes" in text
