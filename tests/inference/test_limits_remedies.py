"""Each remedy for a job that is too large, followed under the limit that refused the job."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

from ptstats import (
    InputError,
    StratifiedPersonTime,
    StratifiedTable2x2,
    StratifiedTableRxC,
    _limits,
    plot_endpoints,
    tabulate_followup,
)
from tests.helpers import BASE, close, fit, register, text_of

binary = StratifiedTable2x2.from_formula
ordinal = StratifiedTableRxC.from_formula


def rates(formula, data, **given):
    return StratifiedPersonTime.from_formula(formula, data, exposure="t", **given)


@pytest.fixture
def lower(monkeypatch):
    """Lower a limit in place, so that every module that imported it sees the change."""
    return lambda name, most: monkeypatch.setitem(vars(getattr(_limits, name)), "most", most)


@pytest.fixture
def data():
    """Give 2,400 people, with two arms, six doses, twelve sites and sixty clinics."""
    rng, n = np.random.default_rng(0), 2400
    sizes = {"arm": 2, "dose": 6, "site": 12, "clinic": 60, "grade": 12, "y": 2, "y2": 2}
    data = pd.DataFrame({name: rng.integers(size, size=n) for name, size in sizes.items()})
    data["id"], data["age"], data["t"] = range(n), rng.normal(size=n), rng.uniform(1, 2, n)
    return data.assign(old=1 * (data.age > 0), band=data.dose // 2, region=data.site // 6)


def refused(words):
    return pytest.raises(InputError, match=words)


def glm(formula, data, *, of_rates=False):
    """Give statsmodels' logistic fit, or its Poisson one."""
    if of_rates:
        return smf.glm(formula, data, family=sm.families.Poisson(), exposure=data.t).fit()
    return smf.glm(formula, data, family=sm.families.Binomial()).fit()


def stratified(data, group="arm", level=1, strata="site"):
    """Give statsmodels' Mantel-Haenszel analysis of one level against level 0."""
    pair = data[data[group].isin([0, level])]
    tables = [
        pd.crosstab(x[group], x.y).to_numpy() for _, x in pair.groupby(strata, observed=True)
    ]
    return sm.stats.StratifiedTable(tables)


# ---- Fits and tests


def test_too_many_cells_are_banded_or_analysed_in_parts(lower, data):
    lower("CELLS", 20)
    with refused("band it, or analyse the data in parts"):
        binary("y ~ arm + strata(site)", data).fit()
    banded = binary("y ~ arm + strata(region)", data).fit()
    close(banded.params, stratified(data, strata="region").logodds_pooled)
    part = data[data.region == 0]
    close(binary("y ~ arm + strata(site)", part).fit().params, stratified(part).logodds_pooled)


def test_too_many_groups_are_compared_in_pairs(lower, data):
    lower("GROUPS", 5)
    model, pair = binary("y ~ C(dose) + strata(site)", data), stratified(data, "dose")
    with refused('by method="mh"'):
        model.fit(method="mle")
    result = model.fit(method="mh")
    close(result.params.iloc[0], pair.logodds_pooled)
    with refused("pass level="):
        result.test_independence()
    close(
        result.test_independence(correction=False, level=1).statistic,
        pair.test_null_odds().statistic,
    )


def test_too_many_covariances_give_way_to_standard_errors_or_to_parts(lower, data):
    lower("COVARIANCES", 30)
    model = binary("y ~ C(dose) + strata(site)", data)
    with refused('method="mh" and its bse'):
        model.fit(method="mle")
    close(model.fit(method="mh").bse.iloc[0], stratified(data, "dose").logodds_pooled_se)

    def by_region(rows):
        return StratifiedTable2x2.fit_many("y ~ C(dose) + age", rows, by="region")

    with refused("fit the endpoints in parts"):
        by_region(data)
    part = data[data.region == 0]
    close(np.log(by_region(part).estimate), glm("y ~ C(dose) + age", part).params[1:6], 1e-6)


@pytest.mark.parametrize(
    ("limit", "most", "words"),
    [
        ("COVARIANCES", 20, "Merge groups"),
        ("COLUMNS", 4, "band an exposure"),
    ],
)
def test_a_regression_on_too_many_groups_has_them_merged(lower, data, limit, most, words):
    lower(limit, most)
    with refused(words):
        binary("y ~ C(dose) + age", data, cluster="clinic").fit()
    result = binary("y ~ C(band) + age", data, cluster="clinic").fit()
    close(result.params, glm("y ~ C(band) + age", data).params[1:3], 1e-6)


@pytest.mark.parametrize(("limit", "most"), [("COLUMNS", 8), ("DESIGN_ENTRIES", 10_000)])
def test_a_covariate_with_many_levels_goes_in_the_strata(lower, data, limit, most):
    lower(limit, most)
    with refused(r"many levels in strata\(\)"):
        binary("y ~ arm + age + C(site)", data, cluster="clinic").fit()
    result = binary("y ~ arm + age + strata(site)", data, cluster="clinic").fit()
    close(result.params, glm("y ~ arm + age + C(site)", data).params["arm"], 1e-6)


def test_a_large_design_has_its_continuous_covariates_banded(lower, data):
    lower("DESIGN_ENTRIES", 10_000)
    with refused("band the continuous ones"):
        binary("y ~ arm + age + C(site)", data).fit()
    result = binary("y ~ arm + old + C(site)", data).fit()
    close(result.params, glm("y ~ arm + old + C(site)", data).params["arm"], 1e-6)


def test_an_outcome_with_many_categories_is_banded(lower, data):
    lower("COLUMNS", 8)
    with refused("outcome with many"):
        ordinal("grade ~ arm + age", data).fit("odds_ratio")
    data["y"] = data.grade // 6  # with two categories, proportional odds is logistic regression
    result = ordinal("y ~ arm + age", data).fit("odds_ratio")
    close(result.params, glm("y ~ arm + age", data).params["arm"], 1e-6)


def test_huge_counts_take_a_sandwich_in_place_of_the_negative_binomial(lower, data):
    data = data[:200].assign(y=lambda d: 10 * d.grade)
    lower("EVENTS_IN_A_ROW", 50)
    with refused('method="mle", with cluster= naming each row'):
        rates("y ~ arm", data).fit(method="negative_binomial")
    result = rates("y ~ arm", data, cluster="id").fit(method="mle", small_sample=False)
    poisson = glm("y ~ arm", data, of_rates=True).model
    expected = poisson.fit(cov_type="cluster", cov_kwds={"groups": data.id})
    close([*result.params, *result.bse], [expected.params["arm"], expected.bse["arm"]], 1e-6)


def test_a_wide_conditional_distribution_gives_way_to_mantel_haenszel(lower):
    tables = np.array(BASE) * 100
    exact = fit(tables, method="exact").conf_int()
    lower("SUPPORT", 50)
    with refused('method="mh" is accurate'):
        fit(tables, method="exact").conf_int()
    close(fit(tables, method="mh").conf_int(), exact, 0.01)


def test_zelens_test_is_sampled_and_with_fewer_draws(lower):
    result = fit([[3, 5, 2, 7], [4, 4, 1, 6], [2, 6, 5, 3], [5, 3, 2, 6]] * 2, method="exact")
    exact = result.test_homogeneity("zelen").pvalue
    lower("ZELEN_STATES", 5)
    with refused("Pass n_resamples=10_000"):
        result.test_homogeneity("zelen")
    lower("DRAWS", 80_000)
    with refused("Pass a smaller n_resamples"):
        result.test_homogeneity("zelen", n_resamples=20_000)
    sampled = result.test_homogeneity("zelen", n_resamples=10_000, rng=0)
    close(sampled.pvalue, exact, atol=0.015)  # three of the largest standard error


def test_an_exact_trend_has_its_scores_rounded_or_gives_way_to_the_score_test(data):
    result = binary("y ~ C(band)", data[:300]).fit()
    scores = [0, np.sqrt(1.01), np.pi - 1.1]
    with refused('Round the scores, or use method="score"'):
        result.test_trend(scores, "exact")
    rows = data[:300]
    z = stats.pearsonr(np.take(scores, rows.band), rows.y)[0] * np.sqrt(len(rows) - 1)
    pvalue = 2 * stats.norm.sf(abs(z))
    close(result.test_trend(scores, "score").pvalue, pvalue)
    # Given the margins, the cases in the three bands are multivariate hypergeometric.
    sizes, total = np.bincount(rows.band), rows.y.sum()
    middle, top = np.indices(sizes[1:] + 1).reshape(2, -1)
    cases = np.column_stack([total - middle - top, middle, top])
    chances = stats.multivariate_hypergeom.pmf(cases, sizes, total)
    tail = chances[middle + 2 * top >= rows.band @ rows.y].sum()
    close(result.test_trend(np.round(scores), "exact", alternative="larger").pvalue, tail)


def test_many_nominal_categories_are_tested_by_their_mean_scores(lower, data):
    lower("CONTRASTS", 20)
    result = ordinal("grade ~ arm", data).fit()
    with refused(r"use test_mean_scores\(\)"):
        result.test_independence()
    expected = (len(data) - 1) * stats.pearsonr(data.arm, data.grade)[0] ** 2
    close(result.test_mean_scores().statistic, expected)


def test_many_unordered_categories_are_merged(lower, data):
    lower("CONTRASTS", 20)
    data["cause"] = np.array(list("abcdefghijkl"))[data.grade]
    with refused("otherwise merge categories"):
        ordinal("cause ~ arm", data).fit().test_independence()
    data["cause"] = data.cause.clip(upper="e")
    pearson = stats.chi2_contingency(pd.crosstab(data.arm, data.cause))[0]
    test = ordinal("cause ~ arm", data).fit().test_independence()
    close(test.statistic, pearson * (len(data) - 1) / len(data))


@pytest.mark.parametrize(("limit", "most"), [("GLM_COLUMNS", 10), ("GLM_ENTRIES", 100)])
def test_a_large_glm_gives_way_to_the_methods_that_absorb_strata(lower, data, limit, most):
    lower(limit, most)
    formula, in_full = "y ~ arm + old + strata(site)", "y ~ arm + old + C(site)"
    risks = binary(formula, data, cluster="clinic")
    for model, method, of_rates in (
        (rates(formula, data), "mle", True),
        (risks, "unconditional", False),
    ):
        with refused(f'"{method}" for'):
            model.fit().to_glm()
        expected = glm(in_full, data, of_rates=of_rates).params["arm"]
        close(model.fit(method=method).params, expected, 1e-6)
    result = binary(formula, data).fit("risk_ratio")
    with refused(r"its figures are in summary_frame\(\)"):
        result.to_glm()
    modified_poisson = glm(in_full, data.assign(t=1), of_rates=True)
    close(np.log(result.summary_frame().estimate), modified_poisson.params["arm"], 1e-6)


def test_many_subgroups_are_banded_or_go_to_fit_many(lower, data):
    lower("SUBGROUPS", 8)
    with refused("as with pd.cut, or use fit_many"):
        StratifiedTable2x2.fit_subgroups("y ~ arm", data, by="site")
    data["cut"] = pd.cut(data.site, [-1, 5, 11])
    banded = StratifiedTable2x2.fit_subgroups("y ~ arm", data, by="cut").summary_frame()
    many = StratifiedTable2x2.fit_many("y ~ arm", data, by="site")
    for frame, by in ((banded, "cut"), (many, "site")):
        expected = [
            stratified(x, strata=by).oddsratio_pooled
            for _, x in data.groupby(by, observed=True)
        ]
        close(frame.estimate[-len(expected) :], expected)


def test_too_many_refits_give_way_to_mantel_haenszel(lower, data):
    lower("REFITS", 5)
    model = binary("y ~ arm + strata(site)", data)
    with refused('method="mh" takes any number'):
        model.fit(method="mle").leave_one_out()
    expected = [stratified(data[data.site != site]).oddsratio_pooled for site in range(12)]
    close(model.fit(method="mh").leave_one_out().estimate, expected)


def test_too_many_breaks_are_widened(lower):
    lower("BREAKS", 50)
    people = register()

    def tabulate(breaks):
        return tabulate_followup(
            people, entry="entry", exit="exit", event="died", duration=breaks
        )

    with refused("Use wider bands, such as years"):
        tabulate(np.arange(120) / 12)
    days = (people.exit - people.entry).dt.days.sum()
    close(tabulate(range(11)).person_time.sum(), days / 365.25)


# ---- The bias-reduced sandwich


# ---- Plots


def test_many_points_of_a_curve_are_plotted(lower, data):
    lower("POINTS", 10)
    model = binary("y ~ arm * age", data)
    with refused(r"use plot_curve\(\)"):
        model.fit(at={"age": np.linspace(-1, 1, 11)})
    lines = model.fit().plot_curve().axes[0].lines
    age, ratio = max(lines, key=lambda line: len(line.get_xdata())).get_data()
    params = glm("y ~ arm * age", data).params
    assert len(age) > 10
    close(np.log(ratio), params["arm"] + params["arm:age"] * age, atol=1e-7)


def test_many_groups_are_banded_or_drawn_from_the_frame(lower, data):
    lower("PLOTTED_GROUPS", 4)
    result = binary("y ~ C(dose)", data).fit()
    with refused(r"Band them, or draw from summary_frame\(\)"):
        result.plot_groups()
    close(np.log(result.summary_frame().estimate), glm("y ~ C(dose)", data).params[1:], 1e-6)
    banded = binary("y ~ C(band)", data).fit()
    drawn = np.concatenate([line.get_ydata() for line in banded.plot_groups().axes[0].lines])
    for ratio in np.exp(glm("y ~ C(band)", data).params[1:]):
        assert np.isclose(drawn, ratio).any()


def test_many_categories_are_banded_for_their_plot(lower, data):
    lower("PLOTTED_CATEGORIES", 4)
    with refused("Band them first"):
        ordinal("grade ~ arm", data).fit().plot_categories()
    data["grade"] //= 4
    bars = ordinal("grade ~ arm", data).fit().plot_categories().axes[0].patches
    widths = np.sort([bar.get_width() for bar in bars])
    shares = pd.crosstab(data.arm, data.grade, normalize="index").to_numpy()
    close(2 * widths / widths.sum(), np.sort(shares, None))


def test_a_tall_forest_is_drawn_by_level_or_with_fewer_strata(lower, data):
    lower("FOREST_LINES", 30)
    result = binary("y ~ C(band) + strata(site)", data).fit()
    with refused("with level=, or fewer strata"):
        result.plot_forest()
    expected = stratified(data, "band").oddsratio_pooled
    assert f"{expected:.2f}" in text_of(result.plot_forest(level=1))
    expected = stratified(data, "band", strata="region").oddsratio_pooled
    merged = binary("y ~ C(band) + strata(region)", data).fit()
    assert f"{expected:.2f}" in text_of(merged.plot_forest())


def test_a_tall_plot_of_endpoints_keeps_the_common_ones_or_some_rows(lower, data):
    data["term"] = data.dose.map("Term {}".format)
    data.loc[(data.dose > 1) & (data.grade > 2), "y"] = 0  # which leaves those terms at 12%
    frame = StratifiedTable2x2.fit_many("y ~ arm", data, by="term")
    lower("ENDPOINT_LINES", 4)
    with refused("with at_least=, or filter the frame"):
        plot_endpoints(frame)
    for figure in (plot_endpoints(frame, at_least=30), plot_endpoints(frame[:2])):
        assert [f"Term {i}" in text_of(figure) for i in range(6)] == [True] * 2 + [False] * 4
