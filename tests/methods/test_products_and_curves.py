"""Effects that vary: published figures, defining equations and properties."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

from ptstats import (
    InputError,
    PtstatsWarning,
    StratifiedPersonTime,
    StratifiedTable2x2,
    StratifiedTableRxC,
    pool_imputations,
)
from tests.helpers import LIMITS, close, doubts_allowed, noted, varying

binary = StratifiedTable2x2.from_formula
# Rothman and Keller (1972): cancer of the mouth and pharynx.
ORAL_CANCER = pd.DataFrame(
    {
        "alcohol": [0, 1, 0, 1],
        "smoking": [0, 0, 1, 1],
        "cases": [3, 6, 8, 225],
        "controls": [20, 12, 18, 166],
    }
)
MODELS = {
    "odds": lambda terms, data, **given: binary(f"y ~ {terms}", data, **given),
    "rates": lambda terms, data, **given: StratifiedPersonTime.from_formula(
        f"events ~ {terms}", data, exposure="years", **given
    ),
    "ranks": lambda terms, data, **given: StratifiedTableRxC.from_formula(
        f"rating ~ {terms}", data, **given
    ),
}
EVERY_MODEL = pytest.mark.parametrize("kind", MODELS)
pytestmark = doubts_allowed


def test_reri_for_oral_cancer():
    result = binary("cases + controls ~ alcohol * smoking", ORAL_CANCER).fit()
    close(
        result.additive_interaction()[LIMITS].iloc[0], [3.73985, -1.83668, 9.31638], 1e-5
    )  # R
    swapped = binary("cases + controls ~ smoking * alcohol", ORAL_CANCER).fit()
    close(swapped.additive_interaction(), result.additive_interaction(), 1e-7)


def test_reri_is_undefined_if_the_strata_absorb_the_modifier():
    data = varying()
    result = binary("y ~ smoker * sex + strata(sex)", data).fit()
    assert np.isfinite(result.bse).all()
    with pytest.warns(PtstatsWarning, match=r"RERI is undefined.*Take it out of strata\(\)"):
        assert result.additive_interaction().estimate.isna().all()
    assert binary("y ~ smoker * sex", data).fit().additive_interaction().estimate.notna().all()


@pytest.mark.parametrize(
    ("terms", "choice", "compared", "reference"),
    [
        (
            "arm * age + sex",
            {"age": [40, 70]},
            {"arm": ["high", "low"] * 2, "age": [40, 40, 70, 70]},
            {"arm": "control"},
        ),
        ("bmi * sex + age", None, {"bmi": 1, "sex": ["F", "M"]}, {"bmi": 0}),
        ("bs(bmi, df=4) + sex", {"bmi": [22, 30]}, {"bmi": [22, 30]}, {"bmi": 25}),
        ("bmi + I(bmi**2) + sex", {"bmi": [22, 30]}, {"bmi": [22, 30]}, {"bmi": 25}),
    ],
)
def test_a_comparison_is_the_difference_between_two_rows(terms, choice, compared, reference):
    data = varying()
    glm = smf.glm(f"y ~ {terms}", data, family=sm.families.Binomial()).fit(tol=1e-12)
    design = patsy.dmatrix(terms, data).design_info
    rows = pd.DataFrame({"sex": "F", "age": 50} | compared)
    first, second = (patsy.dmatrix(design, x) for x in (rows, rows.assign(**reference)))
    difference = np.asarray(first) - np.asarray(second)
    given = {"reference": 25} if "*" not in terms.replace("**", "") else {}
    result = binary(f"y ~ {terms}", data, **given).fit(**{"at": choice} if choice else {})
    close(result.params, difference @ glm.params, 1e-6)
    close(result.cov_params(), difference @ glm.cov_params().to_numpy() @ difference.T, 1e-6)


@pytest.mark.parametrize("kind", ["odds", "rates"])
def test_a_product_within_its_own_strata_is_a_fit_for_each_level(kind):
    data = varying()
    result = MODELS[kind]("arm * sex + strata(sex, region)", data).fit(method="mle")
    alone = [
        MODELS[kind]("arm + strata(region)", rows).fit(method="mle")
        for _, rows in data.groupby("sex")
    ]
    close(result.summary_frame(), pd.concat([x.summary_frame() for x in alone]), 1e-6)
    difference = alone[0].params - alone[1].params
    covariance = alone[0].cov_params() + alone[1].cov_params()
    close(
        result.test_interaction().statistic,
        difference @ np.linalg.solve(covariance, difference),
        1e-6,
    )


@EVERY_MODEL
@pytest.mark.parametrize("given", [{}, {"cluster": "clinic", "sampling_weights": "w"}])
def test_tests_do_not_depend_on_the_values_shown_or_on_the_basis(kind, given):
    data = varying()
    product = MODELS[kind]("smoker * age + sex", data, **given)
    close(
        *(product.fit(at={"age": at}).test_interaction().statistic for at in ([50], [40, 60]))
    )
    cubics = [
        MODELS[kind](f"{terms} + sex", data, **given).fit()
        for terms in ("bmi + I(bmi**2) + I(bmi**3)", "bs(bmi, df=3)")
    ]
    close(*(x.summary_frame() for x in cubics), 1e-6)
    for test in ("test_linearity", "test_independence"):
        close(*(getattr(x, test)().statistic for x in cubics), 1e-6)


@EVERY_MODEL
def test_another_reference_shifts_a_curve(kind):
    at, data = {"bmi": [21, 24, 33]}, varying()
    first = MODELS[kind]("rcs(bmi, 4) + age", data, reference=27).fit(at=at)
    second = MODELS[kind]("rcs(bmi, 4) + age", data, reference=21).fit(at={"bmi": [24, 33]})
    close(second.params, first.params[1:] - first.params.iloc[0], 1e-7)
    assert second.params.index.tolist() == ["bmi[24]", "bmi[33]"]


def test_a_marginal_effect_averages_over_every_product():
    data, formula = varying(), "y ~ smoker * (age + sex)"
    glm = smf.logit(formula, data).fit(disp=0)
    low, high = (glm.predict(data.assign(smoker=x)).mean() for x in (0, 1))
    close(binary(formula, data).fit("risk_difference").params, high - low, 1e-7)


def test_marginal_rates_are_the_mean_of_the_fitted_rates():
    data = varying()
    result = MODELS["rates"]("smoker * age + strata(region)", data).fit("rate_difference")
    glm = smf.poisson("events ~ smoker * age + C(region)", data, exposure=data.years).fit(
        disp=0
    )
    means = [
        glm.predict(data.assign(smoker=x), exposure=data.years).sum() / data.years.sum()
        for x in (0, 1)
    ]
    close(result.marginal_rates().estimate, means, 1e-6)
    close(result.params, means[1] - means[0], 1e-6)


def test_a_comparison_that_the_data_lack_is_undefined_and_the_others_stand():
    data = varying().query("not (sex == 'M' and arm == 'high')")
    with pytest.warns(PtstatsWarning, match="lacks one of the groups"):
        result = binary("y ~ arm * sex", data).fit()
    assert result.params.isna().tolist() == [False, False, True, False]
    close(
        result.params[:2],
        binary("y ~ arm", data[data.sex == "F"]).fit(method="unconditional").params,
        1e-6,
    )
    assert result.test_interaction().df == 1


@pytest.mark.parametrize("terms", ["smoker * sex + age", "rcs(bmi, [21, 25, 29]) + age"])
def test_imputations_pool_by_rubins_rules(terms):
    data, rng = varying(), np.random.default_rng(0)
    given, choice = (
        ({"reference": 25}, {"at": {"bmi": [22, 30]}}) if "rcs" in terms else ({}, {})
    )
    fits = [
        binary(
            f"y ~ {terms}", data.assign(y=data.y ^ (rng.random(len(data)) < 0.05)), **given
        ).fit(**choice)
        for _ in range(5)
    ]
    pooled, points = pool_imputations(fits), np.array([fit.params for fit in fits])
    within = np.mean([fit.bse**2 for fit in fits], 0)
    close(pooled.params, points.mean(0))
    close(pooled.bse**2, within + 1.2 * points.var(0, ddof=1))
    assert 0 < (pooled.test_linearity() if given else pooled.test_interaction()).pvalue < 1
    frame = pooled.test_terms()
    assert frame.df.tolist() == fits[0].test_terms().df.tolist()
    close(stats.chi2.sf(frame.statistic, frame.df), frame.pvalue)


def test_many_endpoints_have_each_ones_own_products():
    data = varying()
    many = StratifiedTable2x2.fit_many("y ~ smoker * sex + age", data, by="policy")
    for policy, rows in data.groupby("policy"):
        close(
            many.loc[policy][LIMITS],
            binary("y ~ smoker * sex + age", rows).fit().summary_frame()[LIMITS],
            1e-7,
        )


def test_terms_are_tested_with_the_products_that_contain_them():
    data = varying()
    frame = binary("y ~ smoker * sex + age", data).fit().test_terms("lr")
    full = smf.logit("y ~ smoker * sex + age", data).fit(disp=0).llf
    smaller = {
        "smoker": "sex + age",
        "sex": "smoker + age",
        "smoker:sex": "smoker + sex + age",
        "age": "smoker * sex",
    }
    assert sorted(frame.index) == sorted(smaller)
    for term, others in smaller.items():
        statistic = 2 * (full - smf.logit(f"y ~ {others}", data).fit(disp=0).llf)
        df = 2 if term in ("smoker", "sex") else 1
        close(frame.loc[term], [statistic, df, stats.chi2.sf(statistic, df)], 1e-6)


@pytest.mark.parametrize(
    ("terms", "choice", "words"),
    [
        ("smoker * (age + sex)", {}, '"marginal"'),
        ("smoker * sex", {"method": "mh"}, "fit_subgroups"),
        ("smoker * sex", {"method": "exact"}, "fit_subgroups"),
        ("rcs(bmi, 4) * sex", {}, "curve"),
        ("rcs(bmi, [21, 21, 29])", {}, "knots"),
        ("rcs(smoker, 4)", {}, "values|knots"),
        ("rcs(bmi, 4)", {"method": "marginal"}, "marginal"),
        ("rcs(bmi, 4)", {"at": {"age": [50]}}, "bmi"),
        ("rcs(bmi, 4)", {"at": {"bmi": [30, 30]}}, "twice"),
        ("rcs(bmi, 4)", {"at": {"bmi": [np.nan]}}, "finite"),
        ("rcs(bmi, 4)", {"at": [30]}, "dict"),
        ("smoker * sex", {"at": {"sex": ["X"]}}, "level"),
        ("smoker + age", {"at": {"age": [50]}}, "at="),
    ],
)
def test_bad_input_is_refused_by_name(terms, choice, words):
    with pytest.raises(InputError, match=words):
        binary(f"y ~ {terms}", varying()).fit(**choice)


def test_a_reference_outside_the_data_is_not_silent():
    with pytest.warns(PtstatsWarning, match="reference"):
        result = binary("y ~ rcs(bmi, 4)", varying(), reference=2.3).fit()
    assert noted(result, "reference")


def test_imputed_curves_are_compared_at_the_mean_of_their_centiles():
    data = varying()
    fits = [
        binary("y ~ rcs(bmi, 3)", data.assign(bmi=data.bmi + shift)).fit() for shift in (-1, 1)
    ]
    assert pool_imputations(fits).params.index.equals(
        binary("y ~ rcs(bmi, 3)", data).fit().params.index
    )


def test_each_value_of_a_numeric_modifier_has_its_groups_counts():
    data = varying()
    many = StratifiedTable2x2.fit_many("y ~ arm * age", data, by="sex", at={"age": [45, 60]})
    events = data.groupby(["sex", "arm"]).y.sum().unstack()
    assert many.events.tolist() == np.tile(events[["high", "low"]], 2).ravel().tolist()
