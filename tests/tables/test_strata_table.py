"""A review's table of studies, and the forest plot whose figures it shares."""

import numpy as np
import pytest
from docx import Document

from ptstats import InputError, StratifiedTable2x2, stack_tables
from tests.every_method import EVERY_FIT, Analysis
from tests.helpers import (
    BASE,
    LIMITS,
    adjusted,
    bcg,
    close,
    doubts_allowed,
    fit,
    line_of_text,
    text_of,
)

T = StratifiedTable2x2
FORMULA = "yes + no ~ arm + strata(trial)"


def review(measure="risk_ratio"):
    return T.from_formula(FORMULA, bcg()).fit(measure, "random_effects", hartung_knapp=False)


def test_bcg_against_metafor():
    """The figures are from rma(measure="RR") on dat.bcg, with its predict() and weights()."""
    table = review().strata_table(labels={"trial": "study", "yes": "tuberculosis"})
    cells, text = table.to_frame(), text_of(table)
    assert cells.columns.tolist() == [
        "study",
        "Events/people: vaccine",
        "Events/people: control",
        "Weight",
        "Risk ratio (95% CI)",
    ]
    assert cells.iloc[0].tolist() == ["1", "4/123", "11/139", "5.1%", "0.41 (0.13 to 1.26)"]
    assert cells.iloc[-1].tolist()[:2] == ["Pooled", "1,065/191,064"]
    assert cells.iloc[-1, -1] == "0.49 (0.34 to 0.70)"
    assert text.startswith("Risk ratio for tuberculosis, vaccine vs control")
    assert "Cochran's Q test, 152.23 on 12 df, P < 0.001; tau-squared 0.31;" in text
    assert "95% prediction interval: 0.15 to 1.55." in text
    assert "Test of no effect: z = \N{MINUS SIGN}3.97, P < 0.001." in text


@doubts_allowed
@EVERY_FIT
def test_every_fit_has_its_own_figures_and_doubts_or_is_refused_by_name(case):
    result = Analysis(case, per_cell=6).fit()
    if case.covariate or case.variance == "weights":
        with pytest.raises(InputError, match="strata_table"):
            result.strata_table()
        return
    table = result.strata_table(0.1)
    is_pooled = table.data.stratum.isna()
    close(table.data[is_pooled][LIMITS], result.summary_frame(0.1)[LIMITS])
    shown = ["estimate", "weight", "events"]
    close(table.data[~is_pooled][shown], result.strata_frame(0.1)[shown])
    for note in result.notes:
        assert not note.doubt or note.fact.split(": ")[-1] in text_of(table)
    assert ("per unit of g (90% CI)" in " ".join(table.to_frame())) == (case.term == "g")


def test_sparse_strata_have_no_test_of_homogeneity():
    result = fit([[1, 0, 0, 1]] * 20 + [[0, 1, 1, 0]] * 8)
    assert "Homogeneity: undefined" in text_of(result.strata_table())


def test_several_comparisons_are_blocks_and_level_picks_one():
    result = T.from_formula("y ~ arm + strata(site)", adjusted()).fit("risk_difference")
    cells = result.strata_table().to_frame()
    assert cells.iloc[[0, 6], 0].tolist() == ["dose1 vs control", "dose2 vs control"]
    alone = result.strata_table(level="dose2").to_frame()
    assert alone.to_numpy().tolist() == cells[7:].to_numpy().tolist()
    assert alone.iloc[-1, -1].startswith(f"{100 * result.params.iloc[1]:.2f} (")
    close(result.strata_table(per=1000).data.estimate.iloc[-1], 1000 * result.params.iloc[1])


def test_it_stacks_loses_columns_and_is_saved_in_every_format(tmp_path):
    parts = [review().strata_table(title=name) for name in ("Cases", "Deaths")]
    table = stack_tables(parts).without("Weight")
    assert table.to_frame().shape == (30, 4)
    assert text_of(table).count("Method:") == 1
    for suffix in ("txt", "html", "tex", "csv", "rtf"):
        table.save(tmp_path / f"t.{suffix}")
        assert "1,065/191,064" in (tmp_path / f"t.{suffix}").read_text("utf-8")
    table.save(tmp_path / "t.docx")
    assert Document(tmp_path / "t.docx").tables[0].rows[-1].cells[1].text == "1,065/191,064"


def test_it_needs_strata():
    with pytest.raises(InputError, match=r"Name them in the formula's strata\(\)"):
        T.from_formula("yes + no ~ arm", bcg().query("trial < 5")).fit().strata_table()


def test_totals_are_of_the_strata_that_were_pooled():
    result = fit([[30, 70, 18, 82], [20, 60, 15, 65], [0, 0, 40, 460]])
    table, figure = result.strata_table(), result.plot_forest()
    assert table.to_frame().iloc[-1, 1:3].tolist() == ["50/180", "33/180"]
    assert line_of_text(figure.axes[0], "Pooled")[1][1:3] == ["50/180", "33/180"]
    for view in (table, figure):
        assert "not pooled" in text_of(view)
        assert "Totals leave out" in text_of(view)
    assert "Totals leave out" not in text_of(fit(BASE).strata_table())


def test_i_squared_has_the_q_that_it_comes_from():
    """metafor's Q for the odds ratios of dat.bcg is 163.1649."""
    result = review("odds_ratio")
    for view in (result.plot_forest(), result.strata_table()):
        assert "Breslow-Day test, 171.77 on 12 df" in text_of(view)
        assert "I-squared 92.6% (Q = 163.16 on 12 df)" in text_of(view)
    assert "Cochran's Q (12 df) 163.1649" in text_of(result.summary())
    assert "(Q =" not in text_of(review().plot_forest())


def test_person_time_has_one_number_of_decimals():
    result = fit([[55, 1637, 28, 854.2], [40, 900, 31, 1000]], "rate_ratio")
    assert result.strata_table().to_frame().iloc[0, 1:3].tolist() == ["55/1,637.0", "28/854.2"]


def arrows(figure):
    lines = [line for line in figure.axes[0].lines if line.get_marker() in ("<", ">")]
    return [(line.get_marker(), line.get_xdata()[0]) for line in lines]


def test_xlim_ends_the_axis_and_arrows_mark_what_runs_past_it():
    result = review()
    figure, strata = result.plot_forest(xlim=(0.2, 2)), result.strata_frame()
    assert figure.axes[0].spines["bottom"].get_bounds() == (0.2, 2)
    close(figure.axes[0].get_xticks()[[0, -1]], [0.2, 2])
    expected = [("<", 0.2)] * (strata.lower < 0.2).sum() + [(">", 2)] * (strata.upper > 2).sum()
    assert sorted(arrows(figure)) == expected
    assert not arrows(result.plot_forest(xlim=np.array([0.01, 10])))


def test_xlim_is_in_the_units_of_the_axis_in_every_forest():
    options = {"by": "alloc", "measure": "risk_difference"}
    subgroups = T.fit_subgroups(FORMULA, bcg(), **options)
    for figure in (
        subgroups.overall.plot_forest(per=100, xlim=(-1, 0.5)),
        subgroups.plot_forest(xlim=(-1, 0.5)),
        subgroups.plot_forest(per=100, strata=True, xlim=(-1, 0.5)),
    ):
        assert figure.axes[0].spines["bottom"].get_bounds() == (-1, 0.5)
        assert ("<", -1) in arrows(figure)


@pytest.mark.parametrize(
    "xlim", [(0, 2), (2, 0.5), (2, 5), (1, 1), (0.5, np.inf), (0.5, None), 2, "ab", (0.5, 1, 2)]
)
def test_bad_ends_are_refused(xlim):
    with pytest.raises(InputError, match=r"xlim=.* on each side of 1"):
        fit(BASE).plot_forest(xlim=xlim)


def test_the_scale_runs_from_one_block_of_text_to_the_other():
    figure = review().plot_forest(xlim=(0.2, 2))
    (ax,) = figure.axes
    figure.draw_without_rendering()
    low, high = ax.transData.transform([(0.2, 0), (2, 0)])[:, 0]
    y = next(text for text in ax.texts if text.get_text() == "1").get_position()[1]
    boxes = [text.get_window_extent() for text in ax.texts if text.get_position()[1] == y]
    before, after = (
        max(x.x1 for x in boxes if x.x0 < low),
        min(x.x0 for x in boxes if x.x1 > high),
    )
    assert not any(low < box.x1 and box.x0 < high for box in boxes)
    assert high - low > 0.7 * (after - before)
