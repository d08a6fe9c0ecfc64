"""Any frame as a table, and the Table 1 of the tableone package."""

import pickle

import numpy as np
import pandas as pd
import pytest

from ptstats import (
    InputError,
    PtstatsWarning,
    StratifiedTable2x2,
    frame_table,
    merge_tables,
    stack_tables,
)
from tests.helpers import ROOT
from tests.writers.examples import SUFFIXES, footnotes, pdflatex, saved_text

pytestmark = pytest.mark.filterwarnings("ignore:::tableone")  # pandas' notices to that package
COHORT = pd.read_csv(ROOT / "examples" / "data" / "diabetes.csv")
WORDS = {"bmi": "body-mass index", "smoking": "smoking status", "P-Value": "P"}
WORDS |= {("smoking", 0): "Never", ("sex", "F"): "Women", ("sex", "M"): "Men"}


def cells(table):
    return table.to_frame().to_numpy().tolist()


def table_one(data=COHORT, **options):
    tableone = pytest.importorskip("tableone")
    data = data.assign(obese=data.bmi > 30, smoking=data.smoking.astype(float))
    columns, categorical = ["bmi", "smoking", "obese"], ["smoking", "obese"]
    return tableone.TableOne(data, columns, categorical, **options)


def test_table_one_is_an_outline_with_each_p_beside_its_variable():
    frame = table_one(groupby="sex", pval=True, smd=True, nonnormal=["bmi"]).tableone
    shown = frame_table(frame, labels=WORDS).to_frame().set_index("Characteristic")
    assert shown.index.tolist() == [
        *("n", "Body-mass index, median [Q1,Q3]", "Smoking status, n (%)", "Never", "1", "2"),
        *("obese, n (%)", "No", "Yes"),
    ]
    headings = ["Missing", "Overall", "Women", "Men", "SMD (F,M)", "P"]
    assert list(shown) == [f"Grouped by sex: {heading}" for heading in headings]
    first_level = frame.loc[("smoking, n (%)", "0.0")].tolist()
    assert shown.loc["Smoking status, n (%)"].tolist() == ["", "", "", "", *first_level[4:]]
    assert shown.loc["Never"].tolist() == [*first_level[:4], "", ""]
    assert shown.iloc[0, 1:4].tolist() == ["3000", "1547", "1453"]
    assert shown.iloc[1].tolist() == list(map(str, frame.iloc[1]))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"groupby": "died", "label_suffix": False, "missing": False, "overall": False},
        {"groupby": "sex", "pval": True, "htest_name": True, "pval_adjust": "bonferroni"},
        {"groupby": "sex", "limit": {"obese": 1}, "rename": {"bmi": "BMI, kg/m²"}},
    ],
)
def test_no_figure_of_tableone_is_lost_or_changed(options):
    frame = table_one(**options).tableone
    shown = frame_table(frame).to_frame().iloc[:, 1:]
    for given, printed in zip(frame.to_numpy().T, shown.to_numpy().T, strict=True):
        assert [str(x) for x in given if x != ""] == [x for x in printed if x]


def test_tables_one_merge_and_stack():
    tables = {
        sex: frame_table(table_one(people, missing=False).tableone, title=sex)
        for sex, people in COHORT.groupby("sex")
    }
    assert list(merge_tables(tables).to_frame()) == [
        "Characteristic",
        "F: Overall",
        "M: Overall",
    ]
    assert stack_tables(tables.values()).to_frame().iloc[::10, 0].tolist() == ["F", "M"]


def test_the_advice_on_what_is_not_a_frame_works():
    import polars

    series, other = COHORT.sex.value_counts(), polars.DataFrame({"sex": ["F"], "count": [1547]})
    for thing, frame in ((series, series.to_frame()), (other, other.to_pandas())):
        with pytest.raises(InputError, match=r"to_frame\(\).*to_pandas\(\)"):
            frame_table(thing)
        assert cells(frame_table(frame))[0] == ["F", "1547"]
    with pytest.raises(InputError, match="no rows"):
        frame_table(COHORT.head(0))
    with pytest.raises(InputError, match=r"not a TableOne.*\.tableone"):
        frame_table(table_one())


@pytest.mark.parametrize(
    ("values", "printed"),
    [
        ([2020, 12345], ["2020", "12345"]),
        ([2020.0, np.nan], ["2020", ""]),
        ([0.5, 1.25], ["0.50", "1.25"]),
        ([0.1 + 0.2, -1234567.5], ["0.3", "-1234567.5"]),
        (np.float32([0.1, 2]), ["0.1", "2.0"]),
        ([100 / 3, np.inf], ["33.3", "inf"]),
        ([1 / 3, 0.4, 3e-12], ["0.333", "0.400", "3.00e-12"]),
        ([[1, 2], {"a": 1}], ["[1, 2]", "{'a': 1}"]),
        ([True, False], ["Yes", "No"]),
        (pd.array([1, None], "Int64"), ["1", ""]),
        (pd.to_datetime(["2020-01-31", None]), ["2020-01-31", ""]),
        (["(0.80, 1.20)", "True", "007", "1.0"], ["(0.80, 1.20)", "True", "007", "1.0"]),
        ([7, 0.25, "n/a", None], ["7", "0.25", "n/a", ""]),
    ],
)
def test_cells(values, printed):
    frame = pd.DataFrame({"row": "a", "value": values})
    assert frame_table(frame).to_frame()["value"].tolist() == printed


def test_an_index_nests_in_the_frames_order_and_columns_span():
    frame = COHORT.groupby(["sex", "smoking"])[["bmi"]].agg(["min", "max"]).iloc[::-1]
    table = frame_table(frame, labels=WORDS)
    shown = table.to_frame()
    assert list(shown) == [
        "sex / Smoking status",
        "Body-mass index: min",
        "Body-mass index: max",
    ]
    assert shown.iloc[:, 0].tolist() == ["Men", "2", "1", "Never", "Women", "2", "1", "Never"]
    assert "\n  Never" in str(table)
    assert table.data.equals(frame)
    crossed = frame_table(pd.crosstab(COHORT.sex, COHORT.smoking), labels=WORDS)
    assert list(crossed.without("1", "2").to_frame()) == ["sex", "Smoking status: Never"]


def test_a_missing_level_does_not_pass_for_a_subtotal():
    index = pd.MultiIndex.from_tuples([("a", ""), ("a", "x"), ("a", None)])
    table = frame_table(pd.DataFrame({"n": [3, 2, 1]}, index))
    assert cells(table) == [["a", "3"], ["x", "2"], ["Missing", "1"]]


def test_deep_blank_and_repeated_headings():
    paths = [("A", "x", "y", "n"), ("A", "x", "y", "n"), ("P", "", "", "")]
    table = frame_table(pd.DataFrame([[1, 2, 3]], ["row"], pd.MultiIndex.from_tuples(paths)))
    assert list(table.to_frame()) == ["", "A: x: y: n", "A: x: y: n", "P"]
    other = frame_table(pd.DataFrame({"Q": [4]}, ["row"]))
    assert cells(merge_tables([table, other])) == [["row", "1", "2", "3", "4"]]


def test_only_rows_numbered_from_zero_lose_their_index():
    frame = pd.DataFrame({"site": ["a", "b"], "n": [1, 2]})
    assert cells(frame_table(frame.iloc[::-1])) == [["b", "2"], ["a", "1"]]
    assert cells(frame_table(frame.set_axis(range(2019, 2021))))[0] == ["2019", "a", "1"]
    assert cells(frame_table(frame[["n"]])) == [["0", "1"], ["1", "2"]]


def test_one_of_our_frames_keeps_its_cautions():
    with pytest.warns(PtstatsWarning):
        frame = StratifiedTable2x2.from_tables([2, 8, 1, 9]).fit(method="mh").strata_frame()
    assert footnotes(frame_table(frame))[0].startswith("Caution: The Mantel-Fleiss")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_format_keeps_text_as_text(suffix, tmp_path):
    text = "=<b>&"
    frame = pd.DataFrame([[text]], [text], pd.MultiIndex.from_tuples([(text, text)]))
    table = pickle.loads(pickle.dumps(frame_table(frame, title=text)))
    escaped = {"html": "=&lt;b&gt;&amp;", "tex": r"=\textless{}b\textgreater{}\&"}
    escaped |= {"csv": f"'{text}", "docx": escaped["html"]}
    assert saved_text(table, tmp_path, suffix).count(escaped.get(suffix, text)) >= 4


def test_latex_tells_a_minus_from_a_hyphen_and_needs_no_title(tmp_path):
    frame = pd.DataFrame({"x": ["-1.1 [-3.7,1.7]", "10-20", "2020-01-31", -2.5, np.inf]})
    latex = frame_table(frame).as_latex()
    assert all(x in latex for x in ("$-$1.1 {[}$-$3.7,1.7{]}", "10-20", "2020-01-31", "$-2.5$"))
    assert "Overfull" not in pdflatex(tmp_path, latex)
