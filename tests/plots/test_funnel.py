"""The funnel plot, and the tests of its asymmetry."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from ptstats import InputError, PtstatsWarning, StratifiedPersonTime, StratifiedTable2x2
from tests.helpers import (
    BASE,
    LIMITS,
    adjusted,
    bcg,
    close,
    doubts_allowed,
    fit,
    noted,
    random_tables,
    text_of,
)

T = StratifiedTable2x2


def trials():
    return T.from_formula("yes + no ~ arm + strata(trial)", bcg())


@doubts_allowed
@pytest.mark.parametrize("method", ["mh", "random_effects", "peto", "exact"])
def test_bcg_against_metafor_whatever_the_method(method):
    """Egger's is from regtest(model="lm"), and Peters' from R's lm."""
    result = trials().fit("odds_ratio", method)
    egger, peters = result.test_asymmetry(), result.test_asymmetry("peters")
    close([egger.pvalue, peters.pvalue], [0.159991, 0.200292], 5e-6)
    assert egger.df == peters.df == 11


@doubts_allowed
@pytest.mark.parametrize("zeros", ["minimal", "add_half"])
@pytest.mark.parametrize("measure", ["odds_ratio", "risk_difference", "rate_ratio"])
def test_each_is_a_weighted_regression_of_the_effects(measure, zeros):
    tables = random_tables(np.random.default_rng(0), measure, strata=12)
    tables[0, 0] = tables[1, [0, 2]] = 0
    result = fit(tables, measure, "inverse_variance", zeros=zeros)
    rows = result.strata_frame().query("used")
    y, lower, upper = (np.log if "ratio" in measure else pd.DataFrame)(
        rows[LIMITS]
    ).T.to_numpy()
    # A difference's limit stops at 1, so take the longer side.
    y, se = pd.Series(y, rows.index), pd.Series(np.maximum(upper - y, y - lower), rows.index)
    se /= stats.norm.ppf(0.975)
    egger = sm.WLS(y, sm.add_constant(se), se**-2).fit()
    close(list(result.test_asymmetry()), [egger.tvalues.iloc[1], egger.pvalues.iloc[1]])
    if measure != "rate_ratio":
        events, n = rows.events + rows.reference_events, rows.total + rows.reference_total
        has = events > 0
        weights = 1 / (1 / events[has] + 1 / (n - events)[has])
        peters = sm.WLS(y[has], sm.add_constant(1 / n[has]), weights).fit()
        close(result.test_asymmetry("peters").pvalue, peters.pvalues.iloc[1])


def test_swapping_the_arms_changes_only_the_sign():
    tables = random_tables(np.random.default_rng(1), strata=15, low=15, high=90)
    for method in ("egger", "peters"):
        one, other = (fit(x).test_asymmetry(method) for x in (tables, tables[:, [2, 3, 0, 1]]))
        close([one.statistic, one.pvalue], [-other.statistic, other.pvalue])


def test_under_ten_strata_warn():
    tables = random_tables(np.random.default_rng(1), strata=10, low=15, high=90)
    assert not fit(tables).test_asymmetry().notes
    with pytest.warns(PtstatsWarning, match="With 9 strata"):
        fit(tables[1:]).test_asymmetry("peters")


@pytest.mark.parametrize("method", ["egger", "peters"])
@pytest.mark.parametrize(
    "tables",
    [BASE, [[30, 70, 18, 82]] * 12, [[30 * k, 70 * k, 18 * k, 82 * k] for k in range(1, 13)]],
    ids=["two", "one size", "one effect"],
)
def test_an_undefined_test_says_why(tables, method):
    test = fit(tables).test_asymmetry(method)
    assert np.isnan(list(test)).all()
    assert noted(test, "needs three strata")


@doubts_allowed
@pytest.mark.parametrize("name", ["plot_funnel", "test_asymmetry"])
def test_refusals(name):
    for formula, keywords, message in [
        ("y ~ arm + age + strata(site)", {}, "needs each stratum's own estimate"),
        ("y ~ arm + strata(site)", {"cluster": "family"}, "needs each stratum's own estimate"),
        ("y ~ arm + strata(site)", {"sampling_weights": "w"}, "needs each stratum's own"),
        ("y ~ arm", {}, "compares studies"),
    ]:
        result = T.from_formula(formula, adjusted(), **keywords).fit()
        with pytest.raises(InputError, match=f"{name} {message}"):
            getattr(result, name)(level="dose1")
    result = T.from_formula("y ~ arm + strata(site)", adjusted()).fit()
    with pytest.raises(InputError, match="level="):
        getattr(result, name)()
    assert "dose2 vs control" in text_of(getattr(result, name)(level="dose2"))


@doubts_allowed
def test_rates_are_sent_to_eggers_test():
    result = StratifiedPersonTime.from_formula(
        "yes ~ arm + strata(trial)", bcg(), exposure="no"
    ).fit()
    with pytest.raises(InputError, match='For rates, use "egger"'):
        result.test_asymmetry("peters")
    assert 0 < result.test_asymmetry("egger").pvalue < 1


@pytest.mark.parametrize(("measure", "per"), [("odds_ratio", None), ("risk_difference", 100)])
def test_the_plot_draws_the_strata_the_estimate_and_the_contours(measure, per):
    result = trials().fit(measure, "random_effects")
    (ax,) = result.plot_funnel(per=per, labels={"yes": "tuberculosis"}).axes
    scaled = np.log if per is None else np.asarray
    rows = (per or 1) * result.strata_frame()[["estimate", "upper"]]
    points, _, pooled = ax.lines
    close(points.get_xdata(), rows.estimate)
    close(points.get_ydata(), (scaled(rows.upper) - scaled(rows.estimate)) / 1.959963984540054)
    close(pooled.get_xdata()[0], (per or 1) * result.summary_frame().estimate.iloc[0])
    corners = np.array([patch.get_xy()[0] for patch in ax.patches])
    close(2 * stats.norm.cdf(scaled(corners[:, 0]) / corners[:, 1]), [0.01, 0.05, 0.1])
    assert ax.yaxis_inverted()
    assert ax.get_title("left") == "Tuberculosis: vaccine vs control"


@pytest.mark.filterwarnings("ignore:.*is undefined")
def test_the_plot_owns_up_to_zeros_and_to_sparse_strata():
    result = fit(
        [[0, 50, 4, 46], [0, 20, 0, 20], [3, 97, 5, 95], [4, 60, 2, 70]], method="exact"
    )
    with pytest.warns(PtstatsWarning, match="lopsided"):
        figure = result.plot_funnel()
    assert [len(line.get_xdata()) for line in figure.axes[0].lines[:2]] == [2, 1]
    for text in ("Not drawn: 1 ", "Open points have 0.5 added", "Caution: Most strata"):
        assert text in text_of(figure)
    with pytest.raises(InputError, match="No stratum has an estimate"):
        fit([[0, 5, 0, 7], [0, 3, 0, 2]]).plot_funnel()


@pytest.mark.parametrize(("length", "is_whole"), [(75, True), (76, False)])
def test_a_long_title_is_wrapped_to_the_plot(length, is_whole):
    line = "two words".rjust(length, "x")
    (ax,) = trials().fit().plot_funnel(labels={"yes": f"{'x' * 75} {line} {'x' * 70}"}).axes
    assert (line in ax.get_title("left").splitlines()) == is_whole


@doubts_allowed
def test_each_caution_makes_the_figure_taller():
    quiet, cautioned = (
        fit(tables, "odds_ratio", "mh").plot_funnel().get_figheight()
        for tables in ([[30, 70, 20, 80]] * 3, [[1, 9, 1, 8]] * 3)
    )
    assert cautioned > quiet
