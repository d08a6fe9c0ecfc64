"""Rubin's rules: against R's mice, by their equations, and in every view."""

import json
import pickle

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
    estimate_table,
    pool_imputations,
)
from tests.helpers import (
    BASE,
    LIMITS,
    ROOT,
    adjusted,
    close,
    doubts_allowed,
    fit,
    text_of,
    warnings_from,
)

T = StratifiedTable2x2
MICE = json.loads((ROOT / "tests/reference/methods/adjusted.json").read_text())["imputations"]
FULL = "y ~ arm + age + strata(site)"


def mice_fits(measure="risk_difference", method="mh"):
    tables = [[[a, n - a, c, m - c] for a, n, c, m in rows] for rows in MICE["tables"]]
    return [fit(each, measure, method) for each in tables]


def imputed(count=4):
    """Draw a fifth of each outcome afresh, as an imputation would."""
    rng, data = np.random.default_rng(0), adjusted()
    data["arm"] = pd.Categorical(data.arm, ordered=True)
    gaps = np.flatnonzero(rng.random(len(data)) < 0.2)
    for _ in range(count):
        filled = data.copy()
        for name in ("y", "rating", "events"):
            filled.loc[gaps, name] = rng.choice(data[name], len(gaps))
        yield filled


def regressions(formula=FULL, *request, **keywords):
    return [T.from_formula(formula, x, **keywords).fit(*request) for x in imputed()]


def test_against_mice():
    pooled, expected = pool_imputations(mice_fits()), MICE["expected"]
    found = pooled.summary_frame().iloc[0]
    close(
        [found.estimate, found.df, found.fmi], [expected[x] for x in ("estimate", "df", "fmi")]
    )
    close(pooled.bse.iloc[0], expected["se"])
    close(pooled.test_independence().pvalue, expected["cmh_p"], 1e-8)
    close(pooled.table(test="cmh").data.pvalue.iloc[-1], expected["cmh_p"], 1e-8)
    close(pooled.test_effect().df, expected["df"])


@doubts_allowed
@pytest.mark.parametrize(
    "fits",
    [
        lambda: mice_fits("odds_ratio"),
        regressions,
        lambda: regressions(FULL, "risk_difference", "marginal", cluster="family"),
        lambda: regressions("y ~ age + strata(site)"),
        lambda: [StratifiedTableRxC.from_formula("rating ~ arm", x).fit() for x in imputed()],
        lambda: [
            StratifiedPersonTime.from_formula("events ~ arm + age", x, exposure="years").fit(
                method="negative_binomial"
            )
            for x in imputed()
        ],
    ],
)
def test_the_equations_hold_for_any_fit_and_every_view_shows_them(fits):
    each = fits()
    pooled, m = pool_imputations(each), len(each)
    points = np.array([x.params for x in each])
    within, between = np.mean([x.bse**2 for x in each], 0), points.var(0, ddof=1)
    r = (1 + 1 / m) * between / within
    df, se = (m - 1) * (1 + 1 / r) ** 2, np.sqrt(within * (1 + r))
    fmi = (r + 2 / (df + 3)) / (r + 1)
    # Pooling gives no more degrees of freedom than the complete data have.
    df = np.minimum(df, np.min([x.summary_frame().get("df", df) for x in each], 0))
    close(pooled.conf_int(0.1).T, stats.t.interval(0.9, df, points.mean(0), se), 1e-7)
    close(pooled.pvalues, 2 * stats.t.sf(abs(points.mean(0)) / se, df), 1e-7)
    close(np.diag(pooled.cov_params()), se**2)
    frame, table = pooled.summary_frame(), pooled.table(trend=True)
    close(frame.fmi, fmi)
    close(table.data[LIMITS].iloc[-1], frame[LIMITS].iloc[-1])
    for view in (table, pooled.summary(), estimate_table(frame)):
        assert f"Counts are averages over the {m} imputed data sets." in text_of(view)
        assert "Rubin's rules" in text_of(view)
    assert 0 <= pooled.test_independence().pvalue <= 1
    close(pool_imputations(each[::-1]).summary_frame(), frame, 1e-7)
    close(pickle.loads(pickle.dumps(pooled)).summary_frame(), frame)


def test_a_table_averages_the_counts_and_pools_each_column_and_trend():
    each = regressions()
    table = pool_imputations(each).table(adjust=[[], ["site", "age"]], trend=True).data
    close(table.events, np.mean([x.table().data.events for x in each], 0))
    crude = pool_imputations(regressions("y ~ arm", "odds_ratio", "mle")).summary_frame()
    close(table[LIMITS][1:3], crude[LIMITS], 1e-7)
    slopes = pool_imputations(regressions("y ~ I(arm.cat.codes) + age + strata(site)"))
    close(table.pvalue_trend.iloc[-1], slopes.pvalues.iloc[0], 1e-6)


def test_the_covariance_of_two_comparisons_includes_that_between_imputations():
    each = regressions()
    between = np.cov(np.array([x.params for x in each]).T)
    expected = np.mean([x.cov_params() for x in each], 0) + 1.25 * between
    close(pool_imputations(each).cov_params(), expected)


def test_a_joint_test_is_transformed_on_its_own_degrees_of_freedom():
    each = regressions()
    z = np.array([((x.test_independence().statistic / 2) ** (1 / 3) - 8 / 9) * 3 for x in each])
    r = 1.25 * z.var(ddof=1)
    expected = stats.t.sf(z.mean() / np.sqrt(1 + r), 3 * (1 + 1 / r) ** 2)
    close(pool_imputations(each).test_independence().pvalue, expected)


def test_identical_fits_pool_to_themselves():
    one = fit(BASE)
    frame = pool_imputations([one] * 3).summary_frame()
    close(frame.iloc[:, :5], one.summary_frame(), 1e-7)
    assert frame[["df", "fmi"]].iloc[0].tolist() == [np.inf, 0]


@doubts_allowed
def test_pooling_gives_no_more_degrees_of_freedom_than_a_fit_has():
    one = fit([*BASE, [30, 10, 10, 30]], method="random_effects", hartung_knapp=True)
    close(pool_imputations([one, one]).conf_int(), one.conf_int())


@pytest.mark.parametrize(
    ("fits", "message"),
    [
        (lambda: fit(BASE), "two or more"),
        (lambda: [fit(BASE)], "two or more"),
        (lambda: [fit(BASE), pool_imputations(mice_fits())], "two or more"),
        (lambda: [fit(BASE), fit(BASE, "risk_ratio")], "Fit 2 differs .* measure"),
        (lambda: [fit(BASE), fit(BASE, method="mle")], "its method"),
        (lambda: regressions()[:1] + regressions(reference="dose1"), "its comparisons"),
        (lambda: regressions()[:1] + regressions(event=0), "its outcome"),
        (lambda: regressions()[:1] + regressions(FULL + " + bmi"), "its adjustment"),
        (lambda: regressions()[:1] + regressions(FULL + " + I(age**2)"), "its adjustment"),
        (
            lambda: [
                fit(BASE, "risk_ratio", "standardized", weights={1: 1, 2: x}) for x in (1, 2)
            ],
            "its standard",
        ),
        (lambda: mice_fits(method="mn"), "'mn' has no standard error.*method=\"mh\""),
    ],
)
def test_fits_that_cannot_be_pooled_are_refused(fits, message):
    with pytest.raises(InputError, match=message):
        pool_imputations(fits())


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"test": "fisher"}, 'Use test="cmh"'),
        ({"group_limits": True}, "group_limits="),
        ({"trend": "exact"}, "trend=True"),
    ],
)
def test_what_needs_whole_counts_is_refused(option, message):
    with pytest.raises(InputError, match=message):
        pool_imputations(mice_fits()).table(**option)


def test_fits_of_different_sizes_warn_and_the_table_says_so():
    with pytest.warns(PtstatsWarning, match="differ in size, from 100 to 101"):
        pooled = pool_imputations([fit(BASE), fit([BASE[0], [9, 12, 4, 16]])])
    assert "Caution: The imputed data sets differ in size" in text_of(pooled.table())


def test_a_doubt_about_some_imputations_is_counted_and_warns_no_more():
    with pytest.warns(PtstatsWarning):
        each = [fit([a, 50 - a, 3, 47], method="mh") for a in (4, 9, 10)]
    assert not warnings_from(lambda: pool_imputations(each).table())
    assert "In 1 of 3 imputations: " in text_of(pool_imputations(each).table())


def test_an_infinite_estimate_leaves_nothing_to_pool():
    with pytest.warns(PtstatsWarning, match="nothing can be pooled"):
        pooled = pool_imputations([fit([30, 20, a, 50 - a]) for a in (0, 1)])
    assert pooled.summary_frame().isna().all(axis=None)
    assert "NE" in text_of(pooled.table())
    assert "undefined" in text_of(pooled.summary())


def test_so_does_a_finite_estimate_that_has_no_standard_error():
    tables = [[0, 0, 20], [20, 0, 0]], [[1, 2, 17], [16, 3, 1]]
    with pytest.warns(PtstatsWarning, match="decided alike"):
        each = [StratifiedTableRxC.from_tables([x]).fit("win_probability") for x in tables]
    assert each[0].params.iloc[0] == 1
    with pytest.warns(PtstatsWarning, match="nothing can be pooled"):
        assert pool_imputations(each).params.isna().all()


@pytest.mark.parametrize("name", ["strata_frame", "leave_one_out", "t_test", "wald_test"])
def test_what_needs_one_data_set_is_refused_by_name(name):
    fits = [StratifiedTable2x2.from_tables([a, 50 - a, 15, 35]).fit() for a in (24, 27)]
    with pytest.raises(InputError, match=f"{name} has no form for pooled"):
        getattr(pool_imputations(fits), name)(*[[[1]]] * name.endswith("test"))
