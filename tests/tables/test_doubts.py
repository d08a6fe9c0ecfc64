"""Every view of a result carries its doubts, and each doubt warns once."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

from ptstats import InputError, PtstatsWarning, StratifiedTable2x2
from tests.helpers import BASE, close, doubts_allowed, fit, warnings_from

PAIRS = [[1, 0, 0, 1]] * 20 + [[0, 1, 1, 0]] * 8


def small_print(figure):
    return " ".join(text.get_text() for ax in figure.axes for text in ax.texts)


@doubts_allowed
def test_a_doubtful_test_gives_no_verdict():
    result = fit(PAIRS)
    assert np.isnan(result.test_homogeneity().pvalue)
    assert "zelen" in result.test_homogeneity().notes[0]
    many = fit(PAIRS * 10)
    assert many.test_homogeneity("breslow_day").pvalue < 0.05
    for each in (result, many):
        assert "disagree" not in str(each.summary())


@pytest.mark.parametrize(
    ("view", "arguments"), [("test_homogeneity", ["q"]), ("heterogeneity", [])]
)
def test_a_named_measure_of_sparse_strata_warns_once(view, arguments):
    result = fit(PAIRS)
    for unasked in (result.summary, result.plot_forest, result.test_homogeneity):
        assert warnings_from(unasked) == []
    with pytest.warns(PtstatsWarning, match="homogeneity are doubtful") as caught:
        getattr(result, view)(*arguments)
    assert [warning.filename for warning in caught] == [__file__]
    assert warnings_from(result.heterogeneity) == []


@doubts_allowed
def test_plots_print_their_doubts():
    assert "Homogeneity: undefined" in small_print(fit(PAIRS).plot_forest())
    few = fit([3, 10, 2, 10], method="mh")
    assert "Caution: The Mantel-Fleiss" in small_print(few.plot_forest())
    assert "Caution: The trend rests" in small_print(few.plot_trend())
    assert "Caution" not in small_print(fit(BASE).plot_forest())


@doubts_allowed
@pytest.mark.parametrize("method", ["score", "exact"])
def test_the_forest_plot_names_the_strata_limits(method):
    text = small_print(fit([[3, 7, 0, 10], [2, 8, 1, 9]], method=method).plot_forest())
    assert "Individual estimates have Wald limits. [a] Score limits" in text
    assert "[a] \N{INFINITY} (0.85 to \N{INFINITY})" in text


def test_a_frame_stores_its_notes_as_plain_text():
    frame = fit(BASE).compare_methods(["mh", "exact"])
    assert all(type(note) is str for note in frame.attrs["notes"])


def test_alpha_reaches_a_two_stage_adjustment():
    data = pd.DataFrame({"term": np.repeat(range(6), 2), "arm": [0, 1] * 6})
    data["yes"] = [20, 40, 20, 34, 20, 32, 20, 30, 20, 25, 20, 21]
    data["no"] = 100 - data.yes
    table = StratifiedTable2x2.fit_many(
        "yes + no ~ arm", data, by="term", adjust="fdr_tsbh", alpha=0.2
    )
    expected = multipletests(table.pvalue, 0.2, "fdr_tsbh")[1]
    close(table.pvalue_adjusted, expected)
    assert not np.allclose(expected, multipletests(table.pvalue, 0.05, "fdr_tsbh")[1])


def test_a_forest_plot_of_500_groups_is_refused():
    data = {"g": range(500), "yes": [30] * 500, "no": [40] * 500}
    result = StratifiedTable2x2.from_formula("yes + no ~ C(g)", data).fit()
    with pytest.raises(InputError, match=r"1,000 lines.*level="):
        result.plot_forest()
    assert len(result.plot_forest(level=7).axes) == 1
