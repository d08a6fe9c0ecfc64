"""What the figures contain."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

from ptstats import StratifiedPersonTime, StratifiedTable2x2, datasets
from tests.helpers import (
    BASE,
    DEGENERATE,
    LIMITS,
    close,
    doubts_allowed,
    fit,
    line_of_text,
    row,
)

pytestmark = doubts_allowed


def nickel(term):
    return StratifiedPersonTime.from_formula(
        f"deaths ~ {term} + strata(age)", datasets.load("nickel"), exposure="person_years"
    ).fit()


def texts(ax):
    return [text.get_text() for text in ax.texts]


def test_forest_shows_strata_diamond_and_homogeneity():
    result = fit(BASE)
    (ax,) = result.plot_forest().axes
    assert {"10/30", "2.57 (1.02 to 6.48)", "58.1%"} <= set(texts(ax))
    assert any("Breslow-Day" in text for text in texts(ax))
    close(np.unique(ax.patches[0].get_xy()[:, 0]), sorted(row(result)[LIMITS]))
    assert ax.get_xscale() == "log"
    assert [float(label.get_text()) for label in ax.get_xticklabels()] == list(ax.get_xticks())
    assert fit(BASE, "risk_difference").plot_forest().axes[0].get_xscale() == "linear"


def test_limits_off_the_scale_get_arrows():
    ax = fit([[300, 700, 280, 720], [1, 30, 1, 30]]).plot_forest().axes[0]
    assert {"<", ">"} <= {line.get_marker() for line in ax.lines}


def test_a_panel_for_each_comparison_or_all_in_the_given_axes():
    result = nickel("C(level)")
    assert len(result.plot_forest().axes) == 3
    assert len(result.plot_forest(level=3).axes) == 1
    figure, (left, right) = plt.subplots(1, 2)
    assert result.plot_forest(left) is result.plot_trend(ax=right) is figure
    assert texts(left).count("Pooled") == 3
    assert len(figure.axes) == 2


def test_many_strata_stay_legible():
    result = fit(BASE * 500)
    assert any("40 heaviest of 1,000" in text for text in texts(result.plot_forest().axes[0]))
    assert "8 of 1,000" in result.plot_trend().axes[0].get_legend().get_title().get_text()


def fitted_lines(figure):
    return [line.get_ydata() for line in figure.axes[0].lines if line.get_linestyle() == "-"]


def test_the_fitted_trends_are_the_glms():
    result = nickel("level")
    fitted = result.to_glm().mu / result.model.cells.person_time
    close(np.ravel(fitted_lines(result.plot_trend())), fitted, 1e-7)
    close(np.ravel(fitted_lines(fit(BASE).plot_trend())), fit(BASE).to_glm().mu, 1e-7)


@pytest.mark.parametrize("plot", ["plot_forest", "plot_trend"])
def test_dollars_are_text_and_style_is_left_alone(plot):
    before = dict(plt.rcParams)
    data = {"y": [9, 12] * 2, "n": [20] * 4, "g": ["$a^$", "$b_$"] * 2}
    data |= {"s": [r"$\nope$"] * 2 + ["_hidden"] * 2}
    figure = getattr(
        StratifiedTable2x2.from_formula("y + I(n) ~ g + strata(s)", data).fit(), plot
    )()
    figure.canvas.draw()  # as maths, these labels would raise
    assert {r"$\nope$", "_hidden"} <= {text.get_text() for text in figure.findobj(plt.Text)}
    assert dict(plt.rcParams) == before


@pytest.mark.parametrize("measure", ["odds_ratio", "risk_difference", "rate_ratio"])
@pytest.mark.parametrize("tables", DEGENERATE[:5])
def test_sparse_data_draw(measure, tables):
    result = fit(tables, measure, "score")
    for figure in (result.plot_forest(), result.plot_trend()):
        figure.canvas.draw()
        assert np.isfinite([figure.axes[0].get_xlim(), figure.axes[0].get_ylim()]).all()


def test_without_matplotlib_the_error_says_how_to_install_it(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "matplotlib.pyplot", None)
        for plot in (fit(BASE).plot_forest, fit(BASE).plot_trend):
            with pytest.raises(ImportError, match="pip install"):
                plot()


@pytest.mark.parametrize(("measure", "null"), [("odds_ratio", 1), ("risk_difference", 0)])
def test_the_forest_draws_its_frame(measure, null):
    model = StratifiedTable2x2.from_tables(BASE, strata=["n", "s"], groups=["drug", "control"])
    result = model.fit(measure)
    (ax,) = result.plot_forest(alpha=0.2).axes
    assert line_of_text(ax, "Stratum")[1] == [
        "Stratum",
        "drug",
        "control",
        "Estimate (80% CI)",
        "Weight",
    ]
    for name, stratum in result.strata_frame(0.2).iterrows():
        y, cells = line_of_text(ax, name)
        assert cells[1] == f"{stratum.events:g}/{stratum.total:g}"
        assert cells[2] == f"{stratum.reference_events:g}/{stratum.reference_total:g}"
        drawn = [
            x for line in ax.lines if set(line.get_ydata()) == {y} for x in line.get_xdata()
        ]
        close(sorted(drawn), sorted(stratum[LIMITS]))
    close(np.unique(ax.patches[0].get_xy()[:, 0]), sorted(row(result, 0.2)[LIMITS]))
    upright = [line for line in ax.lines if len(set(line.get_ydata())) == 2]
    assert [set(line.get_xdata()) for line in upright] == [{null}]


@pytest.mark.parametrize("alpha", [0.05, 0.2])
def test_the_trend_plot_draws_clopper_pearson_limits(alpha):
    ax = fit([3, 7, 0, 10]).plot_trend(alpha=alpha).axes[0]
    drawn = [segment[:, 1] for segment in ax.collections[0].get_segments()]
    close(drawn, [stats.binomtest(k, 10).proportion_ci(1 - alpha) for k in (0, 3)])
    assert [label.get_text() for label in ax.get_xticklabels()] == ["row 2", "row 1"]


def test_the_plot_of_groups_draws_its_frame():
    result = nickel("C(level, Treatment(2))")
    (ax,) = result.plot_groups(alpha=0.2).axes
    frame = result.summary_frame(0.2)
    drawn = [segment for segment in ax.collections[0].get_segments() if len(segment)]
    close([segment[:, 1] for segment in drawn], frame[["lower", "upper"]])
    null, points, reference, *_ = ax.lines
    close(points.get_xydata(), np.column_stack([[0, 2, 3], frame.estimate]))
    close([*reference.get_xydata()[0], null.get_ydata()[0]], [1, 1, 1])
    assert [label.get_text() for label in ax.get_xticklabels()] == [
        "1",
        "2\n(reference)",
        "3",
        "4",
    ]
    assert ax.get_title("left") == "Rate ratio for deaths, by level, adjusted for age"


def test_per_scales_what_the_plots_draw():
    result = fit(BASE, "rate_difference")
    (ax,) = result.plot_forest(per=1000).axes
    close(np.unique(ax.patches[0].get_xy()[:, 0]), sorted(1000 * row(result)[LIMITS]))
    assert "per 1,000" in ax.get_xlabel()
    (ax,) = result.plot_groups(per=1000).axes
    close(ax.lines[1].get_ydata(), 1000 * row(result).estimate)
    assert "per 1,000" in ax.get_ylabel()
    scaled = result.plot_trend(per=1000)
    close(fitted_lines(scaled), 1000 * np.array(fitted_lines(result.plot_trend())))
    assert "per 1,000" in scaled.axes[0].get_ylabel()


def test_max_strata_keeps_the_heaviest():
    tables = [[1, 2, 1, 3], [30, 70, 20, 80], [2, 2, 1, 1], [10, 20, 5, 25]]
    found = texts(fit(tables).plot_forest(max_strata=2).axes[0])
    assert {"30/100", "10/30"} <= set(found)
    assert not {"1/3", "2/4"} & set(found)


def test_titles_name_the_variable_and_a_case_control_plot_has_no_risk():
    data = {"smoker": [0, 1], "cases": [30, 60], "controls": [70, 40]}
    model = StratifiedTable2x2.from_formula("cases + controls ~ smoker", data)
    assert "Cases: smoker (1 vs 0)" in texts(model.fit().plot_forest().axes[0])
    assert model.fit().plot_trend().axes[0].get_ylabel().startswith("Proportion with cases")
    assert model.fit("risk_ratio").plot_trend().axes[0].get_ylabel().startswith("Risk of cases")
