"""Likelihoods, goodness of fit and contrasts of covariates, against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from ptstats import InputError, StratifiedPersonTime, StratifiedTable2x2, merge_tables
from tests.helpers import BASE, adjusted, close, stored

NAMES = ["llf", "aic", "deviance", "pearson_chi2", "df_resid"]
BIRTHS = stored("birthwt.csv")


def statistics(result):
    return [getattr(result, name) for name in NAMES]


def logistic(formula):
    return StratifiedTable2x2.from_formula(formula, BIRTHS).fit()


def test_logistic_figures():
    expected = [-111.439676, 230.879353, 222.879353, 186.059540, 185]
    close(statistics(logistic("low ~ smoke + age + lwt")), expected, rtol=1e-8)


@pytest.mark.parametrize("copies", [1, 2])
def test_poisson_figures_count_every_row_and_the_intercepts_of_strata(copies):
    data = pd.concat(
        [adjusted().assign(site=lambda d: d.index % 4)] * copies, ignore_index=True
    )
    ours = StratifiedPersonTime.from_formula(
        "events ~ arm + age + strata(site)", data, exposure="years", scale=1
    ).fit()
    theirs = smf.glm(
        "events ~ arm + age + C(site)", data, exposure=data.years, family=sm.families.Poisson()
    ).fit()
    close(statistics(ours), statistics(theirs), rtol=1e-7)


def test_identical_rows_each_count():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"x": rng.integers(0, 2, 400), "z": rng.choice([*"abc"], 400), "t": 2.0}
    )
    data = data.assign(y=rng.integers(0, 2, 400), count=rng.negative_binomial(2, 0.5, 400))
    ours = StratifiedTable2x2.from_formula("y ~ x + z", data).fit()
    theirs = smf.glm("y ~ x + z", data, family=sm.families.Binomial()).fit()
    close(statistics(ours), statistics(theirs), rtol=1e-7)
    model = StratifiedPersonTime.from_formula("count ~ x + z", data, exposure="t")
    theirs = smf.negativebinomial("count ~ x + z", data, exposure=data.t).fit(disp=0)
    close(model.fit(method="negative_binomial").llf, theirs.llf, rtol=1e-6)


def test_rows_of_counts_have_the_likelihood_of_their_binomials():
    data = pd.DataFrame({"x": [0, 1] * 3, "z": [1, 1, 2, 2, 4, 4], "y": [3, 6, 5, 9, 9, 11]})
    data["rest"] = 20 - data.y
    ours = StratifiedTable2x2.from_formula("y + rest ~ x + z", data).fit()
    theirs = smf.glm("y + rest ~ x + z", data, family=sm.families.Binomial()).fit()
    close(statistics(ours), statistics(theirs), rtol=1e-7)


@pytest.mark.parametrize("copies", [1, 2])
def test_negative_binomial_likelihood(copies):
    data, formula = pd.concat([adjusted()] * copies, ignore_index=True), "events ~ arm + age"
    model = StratifiedPersonTime.from_formula(formula, data, exposure="years")
    ours = model.fit(method="negative_binomial")
    theirs = smf.negativebinomial(formula, data, exposure=data.years).fit(
        method="nm", maxiter=5000, xtol=1e-8, ftol=1e-12, disp=0
    )
    close([ours.llf, ours.aic], [theirs.llf, theirs.aic], rtol=1e-6)


@pytest.mark.parametrize("name", NAMES)
def test_a_method_without_a_likelihood_has_none(name):
    with pytest.raises(AttributeError, match=name):
        getattr(StratifiedTable2x2.from_tables(BASE).fit(), name)


def test_contrasts_of_covariates():
    formula = "low ~ smoke + age + lwt"
    ours, theirs = logistic(formula), smf.logit(formula, BIRTHS).fit(disp=0)
    found, expected = (fit.t_test("age + lwt = 0") for fit in (ours, theirs))
    close(
        [found.effect.item(), found.sd.item()],
        [expected.effect.item(), expected.sd.item()],
        1e-6,
    )
    close(ours.t_test(np.eye(1)).pvalue, ours.pvalues)  # a matrix is of the comparisons alone
    joint = "age = 0, lwt = 0"
    close(ours.wald_test(joint).pvalue, theirs.wald_test(joint, scalar=True).pvalue, rtol=1e-6)


def test_nested_models_are_blank_for_the_terms_that_they_lack():
    small, large = (
        logistic(formula).table(covariates=True).without("P")
        for formula in ("low ~ smoke + age", "low ~ smoke + age + lwt")
    )
    last = merge_tables({"Small": small, "Large": large}).to_frame().iloc[-1].tolist()
    assert last[-2:] == ["", large.to_frame().iloc[-1, -1]]


def test_tables_of_other_rows_are_not_taken_for_nested_models():
    one, other = (
        StratifiedTable2x2.from_tables(BASE, groups=[name, "none"]).fit().table()
        for name in ("tea", "milk")
    )
    with pytest.raises(InputError, match="rows of table 2 differ"):
        merge_tables([one, other])
