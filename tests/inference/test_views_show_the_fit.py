"""Every view's numbers are the fit's own, or it says whose they are."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ptstats import (
    InputError,
    PtstatsWarning,
    StratifiedPersonTime,
    StratifiedTable2x2,
    StratifiedTableRxC,
    endpoint_table,
)
from tests.every_method import EVERY_PAIR_OF_CHOICES, Analysis
from tests.helpers import (
    BCG,
    LIMITS,
    bcg,
    close,
    doubts_allowed,
    fit,
    noted,
    text_of,
    warnings_from,
)

T = StratifiedTable2x2


def printed(figures, scale=1):
    values = scale * figures[LIMITS]
    return "{:.2f} ({:.2f} to {:.2f})".format(*(values + 1e-9 * np.sign(values)))


@doubts_allowed
@EVERY_PAIR_OF_CHOICES
def test_frames_tables_and_plots_show_the_fits_own_numbers(case):
    analysis = Analysis(case, per_cell=400)
    result = analysis.fit()
    own, is_ratio = result.summary_frame(), case.is_ratio
    scale, per = (1, {}) if is_ratio else (100, {"per": 100})
    close(result.table().data.dropna(subset="lower")[LIMITS][-len(own) :], own[LIMITS])
    label = result.summary().tables[0].title.split(": ")[1]
    subgroups = analysis.subgroups()
    # Plots are slow, and read the same rows as tables, so a method's variants do without them.
    plots = [subgroups.plot_forest(**per)] if case.is_plain else []
    for view in (result.table(**per), subgroups.table(**per), *plots):
        assert label in text_of(view)
        assert all(printed(row, scale) in text_of(view) for _, row in own.iterrows())
    many = analysis.many()
    for half, rows in analysis.data.groupby("half"):
        alone = analysis.fit(rows).summary_frame()[LIMITS]
        close(many.loc[[half], LIMITS], alone, 1e-6)
        close(subgroups.summary_frame().loc["half"].loc[[half], LIMITS], alone, 1e-6)
    assert label in text_of(endpoint_table(many))
    if case.term == "C(g)" and case.is_plain:
        (ax,) = result.plot_groups().axes
        close(next(x for x in ax.lines if x.get_marker() == "s").get_ydata(), own.estimate)
        assert label in text_of(ax.figure)
    # A marginal fit's attributable fraction standardises the ratio to the exposed instead.
    if case.term == "C(g)" and is_ratio and case.method != "marginal":
        close(result.attributable(level=1).loc["exposed"], 1 - 1 / own[LIMITS].iloc[0])
    if is_ratio:
        close(result.efficacy().estimate, 1 - own.estimate)
    if case.measure == "risk_difference":
        close(result.nnt().estimate, 1 / own.estimate)


@doubts_allowed
@EVERY_PAIR_OF_CHOICES
def test_tests_are_the_fits_own_or_are_named(case):
    analysis = Analysis(case, per_cell=400)
    result, subgroups = analysis.fit(), analysis.subgroups()
    name = result.params.index[0]
    if result.pvalues.notna().all():
        close(result.test_effect(level=name).pvalue, result.pvalues[name])
    test = subgroups.test_interaction(level=name)
    if result.bse.isna().all():
        with pytest.raises(InputError, match="no standard error"):
            result.t_test(f"{name} = 0")
        assert noted(test, "compares Mantel-Haenszel estimates")
        assert "subgroups' Mantel-Haenszel estimates" in text_of(subgroups.table())
    else:
        contrast = result.t_test(f"{name} = 0")
        close(contrast.pvalue, result.wald_test(f"{name} = 0").pvalue)
        if case.method == "firth":  # whose own limits and P are from the profile likelihood
            close(contrast.tvalue, result.params[name] / result.bse[name])
        else:
            close(contrast.pvalue, result.pvalues[name])
            close(contrast.conf_int(), result.conf_int().loc[[name]])
        fits = [analysis.fit(rows) for _, rows in analysis.data.groupby("half")]
        gap, variance = (
            np.diff([x.params[name] for x in fits]),
            sum(x.bse[name] ** 2 for x in fits),
        )
        close(test.statistic, gap**2 / variance, 1e-6)
    trend = result.test_trend()
    assert trend.name in text_of(result.table(trend=True))
    assert (
        result.test_independence().name.split()[0]
        in "Cochran-Mantel-Haenszel Person-time Robust Wald"
    )


@EVERY_PAIR_OF_CHOICES
def test_a_borrowed_test_warns_where_it_would_reverse_the_conclusion(case):
    """The strata's effects differ so much that their mean is in doubt, but no common one is."""
    analysis = Analysis(case, per_cell=4000, effects=[1.1, 1.0, -0.8, 0.6, -0.3, 0.1])
    calls = [lambda x: x.test_trend(), lambda x: x.test_independence()]
    for call in calls:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PtstatsWarning)
            result = analysis.fit()
        found = []
        said = warnings_from(lambda: found.append(call(result)))  # noqa: B023
        own = result.pvalues.min()
        if found[0].pvalue < 0.001 and own > 0.05:
            assert any("variation between strata" in text for text in said)
        assert found[0].pvalue < 0.001 or not own < 0.001 or case.variance != "model"


def by_allocation(method="random_effects", measure="risk_ratio"):
    formula = "yes + no ~ arm + strata(trial)"
    options = {"hartung_knapp": False} if method == "random_effects" else {}
    return T.fit_subgroups(
        formula, bcg(), by="alloc", measure=measure, method=method, **options
    )


@doubts_allowed
def test_subgroups_of_a_random_effects_fit_against_metafor():
    found = by_allocation()
    close(list(found.test_interaction()), [1.861446, 0.394269], 1e-5)
    assert found.table().to_frame().iloc[1, -1] == "0.394"
    assert "subgroups' random effects estimates" in text_of(found.table())
    assert found.test_interaction(method="gail_simon").statistic == 0


@doubts_allowed
@pytest.mark.parametrize("method", ["random_effects", "mixed"])
def test_the_likelihood_ratio_warns_that_it_ignores_the_variation(method):
    found = by_allocation(method, "odds_ratio")
    assert found.test_interaction().pvalue > 0.05
    (said,) = warnings_from(lambda: found.test_interaction(method="lr"))
    assert "assumes one ratio" in said


@doubts_allowed
def test_subgroups_of_a_joint_fit_compare_groups_that_never_meet():
    rows = itertools.product("FM", [("x", "a"), ("x", "b"), ("y", "b"), ("y", "c")])
    data = pd.DataFrame([(sex, *cell) for sex, cell in rows], columns=["sex", "s", "g"])
    data["y"] = [40, 60, 50, 90, 45, 50, 70, 60]
    found = StratifiedPersonTime.fit_subgroups(
        "y ~ g + strata(s)", data, by="sex", exposure=100, method="mle"
    )
    gap = np.log(60 / 40 * 90 / 50) - np.log(50 / 45 * 60 / 70)
    close(
        found.test_interaction(level="c").pvalue, stats.chi2.sf(gap**2 / (1 / data.y).sum(), 1)
    )
    assert not noted(found.overall, "Left out")
    assert (
        "reference alone"
        in warnings_from(lambda: found.test_interaction(method="lr", level="c"))[0]
    )


def test_a_trend_under_random_effects_says_that_it_assumes_one_slope():
    result = fit(BCG[list("abcd")].to_numpy(), "risk_ratio", "random_effects")
    with pytest.warns(PtstatsWarning, match="assumes one slope"):
        table = result.table(trend=True)
    assert "Caution: The test of trend assumes one slope" in text_of(table)


@doubts_allowed
def test_attributable_fractions_follow_the_fit():
    tables = [[40, 1000, 10, 10000], [100, 10000, 10, 1000]]
    result = fit(tables, "rate_ratio", "standardized", weights="exposed")
    close(result.attributable().estimate["exposed"], 39 / 140)
    result = fit([8, 100, 0, 100], "rate_ratio", "exact")
    close(
        result.attributable().loc["exposed"],
        [1, 1 - 1 / result.summary_frame().lower.iloc[0], 1],
    )
    common = fit([41, 28010, 15, 19017], "rate_ratio")
    close(common.model.fit(method="score").attributable(), common.attributable(), atol=0.02)


def test_a_win_probability_has_one_test():
    result = StratifiedTableRxC.from_tables([[3, 5, 29], [18, 19, 12]]).fit("win_probability")
    close(result.t_test("group[T.row 1] = 0.5").statistic, result.tvalues.iloc[0])
    close(result.t_test("-2 * group[T.row 1] = -1").statistic, -result.tvalues.iloc[0])
    with pytest.raises(InputError, match=r"= 0\.5"):
        result.t_test("group[T.row 1]")


@pytest.mark.parametrize("view", ["to_glm", "compare_glm"])
def test_the_glm_of_matched_pairs_warns(view):
    result = fit([[1, 0, 0, 1]] * 30 + [[0, 1, 1, 0]] * 10)
    with pytest.warns(PtstatsWarning, match='square.*method="mle"'):
        getattr(result, view)()
