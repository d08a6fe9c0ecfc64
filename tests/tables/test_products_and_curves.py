"""The tables and plots of products and curves."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ptstats import (
    InputError,
    PtstatsWarning,
    StratifiedTable2x2,
    endpoint_table,
    estimate_table,
    merge_tables,
    plot_endpoints,
    stack_tables,
)
from tests.every_method import EVERY_VARYING_FIT, Analysis
from tests.tables.varying_data import (
    EVERY_KIND,
    PEOPLE,
    fitted,
    printed,
    rates,
    risks,
    words_of,
)

FIGURES = ["estimate", "lower", "upper", "pvalue"]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def text_of(figure):
    texts = figure.findobj(plt.Text)
    return " ".join(" ".join(text.get_text() for text in texts).split())


@pytest.mark.filterwarnings("ignore::ptstats.PtstatsWarning")
@EVERY_VARYING_FIT
def test_every_method_shows_its_own_numbers_and_doubts(case):
    res = Analysis(case, 60).fit()
    table, frame = res.table(), res.summary_frame()
    cells = table.to_frame().to_numpy().ravel().tolist()
    assert all(printed(row) in cells for row in frame.itertuples())
    assert set(res.notes) <= set(table.notes)
    assert str(table).count("Caution:") >= sum(note.doubt for note in res.notes)
    assert "Pooled" not in str(res.summary())


@EVERY_KIND
def test_a_product_is_laid_out_as_subgroups(kind):
    res = fitted(kind, "t * sex + bmi")
    cells = res.table().to_frame()
    assert cells.iloc[:, 0].tolist() == ["Overall", "Sex", "F", "M"]
    overall = fitted(kind, "t + sex + bmi").summary_frame()
    expected = [*map(printed, overall.itertuples()), ""]
    expected += map(printed, res.summary_frame().itertuples())
    assert cells.iloc[:, -2].tolist() == expected
    assert_allclose(res.table().data.pvalue_interaction, res.test_interaction().pvalue)
    men = PEOPLE.query("sex == 'M' and t == 1")
    if kind != "rates":
        assert (
            cells.iloc[3, 1] == (f"{men.y.sum()}/" if kind != "ranks" else "") + f"{len(men)}"
        )
    assert expected[-1] in text_of(res.plot_forest())


def test_each_comparison_has_its_own_test_of_interaction():
    res = risks("x * sex").fit()
    by_level = res.table().data.pvalue_interaction.iloc[:2]
    for level, pvalue in zip("bc", by_level, strict=True):
        test = res.wald_test(f"x[T.{level}]:sex[F] = x[T.{level}]:sex[M]")
        assert_allclose(pvalue, test.pvalue)
    assert "c vs a" not in text_of(res.plot_forest(level="b"))


def test_counts_follow_the_levels_in_at():
    table = risks("t * x").fit(at={"x": ["c", "b"]}).table(layout="case_control")
    counts = pd.crosstab([PEOPLE.x, PEOPLE.t], PEOPLE.y)
    for level, exposed, *_ in table.to_frame().iloc[2:].to_numpy():
        assert exposed == "{1}/{0}".format(*counts.loc[level, 1])


def test_a_numeric_modifier_has_no_counts():
    res = rates("t * age").fit(at={"age": [40, 62.5]})
    cells = res.table().to_frame()
    assert cells.iloc[2:, :3].to_numpy().tolist() == [["At 40", "", ""], ["At 62.5", "", ""]]
    assert "events" not in res.table().data
    assert "Squares grow" not in text_of(res.plot_forest())
    assert "Events" not in res.table(layout="joint").to_frame()


@EVERY_KIND
def test_a_curve_has_its_values_its_reference_and_its_tests(kind):
    res = fitted(kind, "rcs(bmi, [21, 26, 33]) + sex", at={"bmi": [32, 20]})
    table = res.table(p_digits=6)
    cells, frame = table.to_frame(), res.summary_frame()
    assert cells.iloc[[0, 1, 3, 4, 5], 0].tolist() == (
        ["All", "At 20", "At 32", "P overall", "P for non-linearity"]
    )
    high, low = map(printed, frame.itertuples())
    assert cells.iloc[:4, -2].tolist() == ["", low, "1.00 (reference)", high]
    assert cells.iloc[5, -1] == f"{res.test_linearity().pvalue:.6f}"
    assert_allclose(table.data.pvalue_overall.iloc[-1], res.test_independence().pvalue)
    crude = fitted(kind, "rcs(bmi, [21, 26, 33])", at={"bmi": [32, 20]}).summary_frame()
    assert cells.iloc[3, -4] == printed(crude.iloc[0])
    assert "restricted cubic spline with knots at 21, 26 and 33." in words_of(table)


def test_a_curve_that_can_make_no_line_has_no_test_of_linearity():
    res = risks("rcs(np.log(bmi), 3)").fit()
    assert res.table().to_frame().iloc[-1, 0] == "P overall"
    assert "non-linearity" not in words_of(res.table()) + text_of(res.plot_curve())


def test_a_curve_stacks_under_groups_of_cases_and_controls():
    options = {"layout": "case_control", "adjust": {"Adjusted": ["sex"]}}
    curve = risks("rcs(bmi, 3) + sex", reference=25).fit(at={"bmi": [25, 30]}).table(**options)
    cells = (
        stack_tables([risks("x + sex").fit().table(**options), curve]).without("P").to_frame()
    )
    assert cells.iloc[5, :3].tolist() == ["All", f"{PEOPLE.y.sum()}", f"{(1 - PEOPLE.y).sum()}"]
    assert cells.iloc[6:, 0].tolist() == ["At 25", "At 30", "P overall", "P for non-linearity"]
    assert cells.iloc[-1, -1]  # the test moves to the column that is left


@pytest.mark.filterwarnings("ignore::ptstats.PtstatsWarning")  # of the three cases
def test_the_joint_table_of_oral_cancer():
    # Rothman and Keller (1972). RERI is from R's glm, by the delta method.
    data = {"smoking": [0, 0, 1, 1], "alcohol": [0, 1, 0, 1]}
    data |= {"cases": [3, 6, 8, 225], "controls": [20, 12, 18, 166]}
    model = StratifiedTable2x2.from_formula("cases + controls ~ smoking * alcohol", data)
    table = model.fit().table(layout="joint")
    odds = np.array([3 / 20, 8 / 18, 6 / 12, 225 / 166])
    assert_allclose(table.data.estimate, odds / odds[0])
    assert_allclose(table.data.within_estimate, odds / odds[[0, 0, 2, 2]])
    cells = table.to_frame().to_numpy().tolist()
    assert cells[5][:3] == ["1", "225", "166"]
    assert cells[7][:4] == ["Additive (RERI)", "", "", "3.74 (-1.84 to 9.32)"]
    assert cells[8][5].startswith(f"{odds[3] * odds[0] / odds[1] / odds[2]:.2f} (")


@EVERY_KIND
def test_joint_ratios_are_those_of_the_crossed_groups(kind, monkeypatch):
    monkeypatch.setitem(PEOPLE, "both", PEOPLE.sex + PEOPLE.x)
    res = fitted(kind, "C(x, Treatment('b')) * sex + bmi")
    data = res.table(layout="joint").data
    crossed = fitted(kind, "C(both, Treatment('Fb')) + bmi").summary_frame()
    assert_allclose(data.dropna(subset="lower")[FIGURES], crossed[FIGURES], 1e-5)
    assert_allclose(data.reri_upper.dropna(), res.additive_interaction().upper)


def test_the_joint_table_says_that_the_strata_absorb_the_modifier():
    with pytest.warns(PtstatsWarning, match="Take it out of strata"):
        table = (
            rates("t * sex + strata(sex)").fit().table(layout="joint", labels={"sex": "gender"})
        )
    assert "the strata absorb the effect of gender itself" in words_of(table)
    freed = rates("t * sex").fit().table(layout="joint").data
    assert freed.reri_estimate.notna().sum() == 1
    assert_allclose(table.data.ratio_estimate, freed.ratio_estimate)


def test_an_empty_cell_is_not_blamed_on_the_strata():
    data = PEOPLE.assign(y=PEOPLE.y.mask((PEOPLE.t == 0) & (PEOPLE.x == "c"), 0))
    with pytest.warns(PtstatsWarning):
        table = risks("t * x", data).fit().table(layout="joint")
    assert "A cell may have no events" in words_of(table)
    merged = risks("t * x", data.replace({"x": {"c": "b"}})).fit().table(layout="joint")
    assert "NE" not in str(merged)


@EVERY_KIND
@pytest.mark.parametrize("terms", ["rcs(bmi, 4) + sex", "t * bmi"])
def test_the_plotted_curve_is_the_fitted_one(kind, terms):
    (ax,) = fitted(kind, terms).plot_curve(alpha=0.1).axes
    line = next(line for line in ax.lines if len(line.get_xdata()) > 2)
    x, y = line.get_xdata()[60], line.get_ydata()[60]
    row = fitted(kind, terms, at={"bmi": [x]}).summary_frame(0.1).iloc[0]
    corners = ax.collections[0].get_paths()[0].vertices
    band = np.unique(corners[corners[:, 0] == x, 1])
    assert_allclose([y, *band], row[FIGURES[:3]].to_numpy(float), 1e-6)
    assert ax.get_yscale() == "log" and len(ax.patches) > 20


def test_the_plot_has_a_line_for_each_comparison_and_the_users_words():
    figure = rates("x * age").fit().plot_curve(labels={"age": "age in $ and $", "y": "death"})
    (ax,) = figure.axes
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["b vs a", "c vs a"]
    assert ax.get_title("left") == "Rate ratio for death, by age in $ and $"
    assert "P for interaction = " in text_of(figure)


def test_the_plot_carries_the_cautions():
    with pytest.warns(PtstatsWarning, match="outside the range"):
        res = risks("rcs(bmi, 3)", reference=5).fit()
    assert "Caution: The reference, 5, is outside" in text_of(res.plot_curve())


@EVERY_KIND
@pytest.mark.parametrize("terms", ["t + sex", "t * sex"])
def test_plot_curve_is_refused_without_a_curve(kind, terms):
    with pytest.raises(InputError, match="plot_curve draws a curve"):
        fitted(kind, terms).plot_curve()


@pytest.mark.parametrize("terms", ["t * sex + strata(site)", "rcs(bmi, 3) + strata(site)"])
def test_what_has_no_form_is_refused_by_name(terms):
    res = rates(terms).fit()
    options = {"trend": True, "test": "cmh", "group_limits": True}
    views = ["plot_groups", "plot_trend", "strata_table", "plot_funnel"]
    if "*" in terms:
        options |= {"adjust": [[]], "covariates": True}
    else:
        views.append("plot_forest")
        with pytest.raises(InputError, match='layout="joint" needs'):
            res.table(layout="joint")
    for name, value in options.items():
        with pytest.raises(InputError, match=f"^{name}= is not for"):
            res.table(**{name: value})
    for view in views:
        with pytest.raises(InputError, match="has no form for"):
            getattr(res, view)()
    with pytest.raises(InputError, match="is for the odds ratio"):
        res.table(layout="case_control")


@pytest.mark.parametrize("kind", ["ranks", "pooled"])
def test_a_forest_of_strata_is_refused_where_there_is_none(kind):
    with pytest.raises(InputError, match="plot_forest"):
        fitted(kind, "t + strata(site)").plot_forest()


@pytest.mark.parametrize("terms", ["t * sex", "rcs(bmi, 3)"])
def test_many_endpoints_go_to_estimate_table(terms):
    rows = StratifiedTable2x2.fit_many(f"y ~ {terms}", PEOPLE, by="site")
    for view in (endpoint_table, plot_endpoints):
        with pytest.raises(InputError, match="Use estimate_table"):
            view(rows)
    cells = estimate_table(rows).to_frame().to_numpy().ravel().tolist()
    assert all(printed(row) in cells for row in rows.itertuples())


def test_the_summary_names_its_tests():
    tests = [str(risks(x).fit().summary().tables[-1]) for x in ("t * sex", "rcs(bmi, 3)")]
    assert "Interaction: Wald " in tests[0] and "Linearity: Wald " in tests[1]


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("t * sex", {}),
        ("t * sex", {"layout": "joint"}),
        ("rcs(bmi, 3) + sex", {}),
        ("t + sex + rcs(bmi, 3)", {"covariates": True}),
    ],
)
def test_each_table_joins_saves_and_keeps_the_users_text(terms, options, tmp_path):
    text = "<b>50% & $x_1$</b>"
    table = rates(terms).fit().table(labels={"sex": text}, title="=Title", **options)
    assert text in table.to_frame().to_csv() and "sex" not in str(table)
    assert "<b>" not in table.as_html() and r"50\% \&" in table.as_latex()
    shape = np.array(table.to_frame().shape)
    other = rates(terms, cluster="psu").fit().table(labels={"sex": text}, **options)
    assert len(merge_tables({"Plain": table, "Robust": other}).to_frame()) == shape[0]
    assert len(stack_tables([table, table]).to_frame()) >= 2 * shape[0]
    assert table.without(table.to_frame().columns[-1]).to_frame().shape == (*(shape - [0, 1]),)
    assert str(pickle.loads(pickle.dumps(table))) == str(table)
    for suffix in ("docx", "rtf", "html", "tex", "csv", "txt"):
        table.save(path := tmp_path / f"table.{suffix}")
        assert path.stat().st_size > 200


def test_a_curves_p_has_the_decimals_asked_for():
    res = rates("rcs(age, 3)").fit()
    assert f"non-linearity = {res.test_linearity().pvalue:.5f}" in text_of(
        res.plot_curve(p_digits=5)
    )
