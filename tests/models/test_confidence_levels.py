"""Every public method that takes alpha uses it, and says which level it used."""

import inspect
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ptstats import StratifiedPersonTime, StratifiedTable2x2, datasets
from tests.helpers import BASE, FITS, adjusted, close, doubts_allowed, fit, varying

pytestmark = doubts_allowed
SPREAD = [[30, 70, 20, 80], [45, 55, 20, 80], [22, 78, 25, 75], [60, 90, 30, 120]]
DOCTORS = datasets.load("british_doctors")
BY_AGE = pd.Series(0.004, DOCTORS.age.unique())


def doctors():
    return StratifiedPersonTime.from_formula(
        "deaths ~ smoking + strata(age)", DOCTORS, exposure="person_years"
    )


def limits_in(result):
    """Give the lower and upper limits of any result."""
    if isinstance(result, tuple):
        return np.array([result])
    if hasattr(result, "i2"):
        return np.array(
            [[result.i2_lower, result.i2_upper], [result.tau2_lower, result.tau2_upper]]
        )
    frame = getattr(result, "data", result)
    return frame[[0, 1] if 0 in frame else ["lower", "upper"]].dropna().to_numpy()


def subgroups():
    formula = "deaths ~ smoking + strata(age)"
    return StratifiedPersonTime.fit_subgroups(
        formula, DOCTORS, by="age", exposure="person_years"
    )


def many(alpha):
    data = DOCTORS.assign(no=lambda d: d.person_years)
    return StratifiedTable2x2.fit_many("deaths + no ~ smoking", data, by="age", alpha=alpha)


WITH_LIMITS = {
    "marginal_rates": lambda alpha: fit(BASE, "rate_ratio", "marginal").marginal_rates(alpha),
    "additive_interaction": lambda alpha: (
        StratifiedTable2x2.from_formula("y ~ smoker * sex", varying())
        .fit()
        .additive_interaction(alpha)
    ),
    "conf_int": lambda alpha: fit(SPREAD).conf_int(alpha),
    "summary_frame": lambda alpha: fit(SPREAD).summary_frame(alpha),
    "strata_frame": lambda alpha: fit(SPREAD).strata_frame(alpha),
    "strata_table": lambda alpha: fit(SPREAD).strata_table(alpha),
    "leave_one_out": lambda alpha: fit(SPREAD).leave_one_out(alpha),
    "compare_methods": lambda alpha: fit(SPREAD).compare_methods(alpha=alpha),
    "compare_glm": lambda alpha: fit(SPREAD).compare_glm(alpha),
    "prediction_interval": lambda alpha: fit(
        SPREAD, method="random_effects"
    ).prediction_interval(alpha),
    "efficacy": lambda alpha: fit(SPREAD).efficacy(alpha),
    "heterogeneity": lambda alpha: fit(np.multiply(SPREAD, 5)).heterogeneity(alpha),
    "trend": lambda alpha: doctors().fit().test_trend().conf_int(alpha),
    "rates": lambda alpha: doctors().rates(alpha=alpha),
    "standardize": lambda alpha: doctors().standardize(BY_AGE, alpha=alpha),
    "smr": lambda alpha: doctors().smr(BY_AGE, alpha),
    "fit_many": many,
    "risks": lambda alpha: fit(SPREAD).model.risks(alpha=alpha),
    "table": lambda alpha: fit(SPREAD).table(alpha),
    "attributable": lambda alpha: fit(SPREAD).attributable(alpha),
    "nnt": lambda alpha: fit(SPREAD, "risk_difference").nnt(alpha),
    "marginal_risks": lambda alpha: fit(SPREAD, method="marginal").marginal_risks(alpha),
    "covariate_frame": lambda alpha: (
        StratifiedTable2x2.from_formula("y ~ arm + age", adjusted())
        .fit()
        .covariate_frame(alpha)
    ),
    "subgroups": lambda alpha: subgroups().summary_frame(alpha),
}
WITH_WORDS = {
    "summary": lambda alpha: fit(SPREAD, method="random_effects").summary(alpha, methods="all"),
    "plot_forest": lambda alpha: fit(SPREAD, method="random_effects").plot_forest(alpha=alpha),
    "table": lambda alpha: fit(SPREAD).table(alpha),
    "strata_table": lambda alpha: fit(SPREAD, method="random_effects").strata_table(alpha),
    "plot_groups": lambda alpha: fit(SPREAD).plot_groups(alpha=alpha),
    "nnt": lambda alpha: fit(SPREAD, "risk_difference").nnt(alpha).text.iloc[0],
    "subgroup table": lambda alpha: subgroups().table(alpha),
    "subgroup plot": lambda alpha: subgroups().plot_forest(alpha=alpha),
    "plot_trend": lambda alpha: fit(SPREAD).plot_trend(alpha=alpha),
    "plot_curve": lambda alpha: (
        StratifiedTable2x2.from_formula("y ~ arm * age", adjusted())
        .fit()
        .plot_curve(alpha=alpha)
    ),
}


def test_no_method_that_takes_alpha_is_left_out_here():
    for owner in (StratifiedPersonTime, StratifiedTable2x2, type(fit(BASE))):
        for name, method in inspect.getmembers(owner, inspect.isroutine):
            if not name.startswith("_") and "alpha" in inspect.signature(method).parameters:
                assert name in WITH_LIMITS | WITH_WORDS


@pytest.mark.parametrize("name", WITH_LIMITS)
def test_a_smaller_alpha_widens_every_interval(name):
    wide, usual, narrow = (limits_in(WITH_LIMITS[name](alpha)) for alpha in (0.01, 0.05, 0.2))
    for outer, inner in ((wide, usual), (usual, narrow)):
        assert len(outer)
        assert ((outer - inner) * [-1, 1] > 0).all()


def words_in(result):
    if not hasattr(result, "findobj"):
        return str(result)
    return " ".join(
        text.get_text() for text in result.findobj(lambda x: hasattr(x, "get_text"))
    )


@pytest.mark.parametrize("name", WITH_WORDS)
@pytest.mark.parametrize(("alpha", "level"), [(0.01, "99%"), (0.025, "97.5%")])
def test_limits_are_labelled_with_their_own_level(name, alpha, level):
    words = words_in(WITH_WORDS[name](alpha))
    assert level in words
    assert not re.search(r"(?<![\d.])95%", words)


def cells_of(table):
    return [[cell.data for cell in row] for row in table]


def test_the_summary_prints_the_frames_numbers_at_that_level():
    result = fit(np.multiply(SPREAD, 5), method="random_effects")
    _, _, pooled, variation, strata, _ = map(cells_of, result.summary(0.01).tables)
    assert pooled[0][1:4] == ["Estimate", "Lower 99%", "Upper 99%"]
    close(pooled[1][1:4], result.summary_frame(0.01).iloc[0, :3], 0, 5e-5)
    frame = result.strata_frame(0.01)
    close([line[1:8] for line in strata[1:]], frame.iloc[:, :7], 0, 5e-5)
    assert f"{result.heterogeneity(0.01).i2_lower:.1%} to" in variation[0][1]


def test_a_stratums_limits_are_walds_at_that_level():
    frame = fit(BASE).strata_frame(0.01)
    se = np.sqrt((1 / np.array(BASE)).sum(1))
    close(np.log(frame.upper / frame.estimate), stats.norm.isf(0.005) * se)


def test_per_scales_tau_squared_by_its_square():
    result = fit(SPREAD, "risk_difference", "random_effects")
    variation = cells_of(result.summary(per=100).tables[3])
    close(variation[1][1].split()[0], result.heterogeneity().tau2 * 100**2, 1e-3)


@pytest.mark.parametrize("method", [m for measure, m in FITS if measure == "risk_difference"])
def test_a_risk_difference_stays_between_minus_one_and_one(method):
    tables = np.array([[9, 1, 0, 10], [5, 0, 1, 9], [3, 0, 0, 2]])
    for each in (tables, tables[:, [2, 3, 0, 1]]):
        result = fit(each, "risk_difference", method)
        for frame in (
            result.summary_frame(0.001),
            result.strata_frame(0.001),
            result.conf_int(0.001),
        ):
            assert (np.abs(limits_in(frame)) <= 1).all()
