"""Covariates, weights and clusters in every view, or refused by name."""

import re

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from ptstats import (
    InputError,
    StratifiedPersonTime,
    StratifiedTable2x2,
    StratifiedTableRxC,
)
from tests.helpers import LIMITS, adjusted, close, doubts_allowed, text_of

T, PT, RXC = StratifiedTable2x2, StratifiedPersonTime, StratifiedTableRxC
FULL = "y ~ arm + age + bmi + smoking + strata(site)"


def model(formula=FULL, **keywords):
    data = adjusted().astype({"arm": "category"})
    return T.from_formula(formula, data.assign(arm=data.arm.cat.as_ordered()), **keywords)


@pytest.mark.parametrize(
    ("formula", "keywords", "measure", "methods"),
    [
        (FULL, {}, "odds_ratio", ["mle", "unconditional", "marginal"]),
        ("y ~ arm + age", {}, "odds_ratio", ["unconditional", "mle", "marginal"]),
        (FULL, {"cluster": "family"}, "odds_ratio", ["unconditional", "marginal"]),
        ("y ~ arm", {"sampling_weights": "w"}, "risk_ratio", ["modified_poisson", "marginal"]),
        ("y ~ arm", {"cluster": "family"}, "risk_difference", ["marginal"]),
    ],
)
def test_the_defaults(formula, keywords, measure, methods):
    result = model(formula, **keywords).fit(measure)
    assert result.compare_methods().index.unique("method").tolist() == methods
    close(result.params, result.model.fit(measure, methods[0]).params)


def test_without_covariates_a_regression_is_fitted_only_by_name():
    plain = model("y ~ arm + strata(site)")
    assert "unconditional" not in plain.fit().compare_methods().index
    result = plain.fit(method="unconditional")
    close(result.params, result.to_glm().params[-2:], 1e-7)
    close(result.strata_frame().weight.sum(), 2)
    assert result.test_independence().name == "Wald test"
    assert (
        result.test_exact(level="dose1").pvalue == plain.fit().test_exact(level="dose1").pvalue
    )
    assert "risk ratio" in repr(plain.fit(method="modified_poisson"))


@pytest.mark.parametrize(
    "call",
    [
        lambda: model().fit(method="mh"),
        lambda: model().fit("risk_difference", "score"),
        lambda: model("y ~ arm", cluster="family").fit(method="mh"),
        lambda: model(sampling_weights="w").fit(method="mle"),
        lambda: RXC.from_formula("rating ~ arm + age", adjusted()).fit("win_odds"),
        lambda: PT.from_formula("y ~ arm + age", adjusted(), exposure=1).fit(method="exact"),
        lambda: PT.from_formula("y ~ arm", adjusted(), exposure=1, cluster="family").fit(
            method="negative_binomial"
        ),
    ],
)
def test_a_method_that_cannot_serve_names_one_that_can(call):
    with pytest.raises(
        InputError, match=r'cannot (adjust|allow) for .*Use measure="\w+", method="\w+"'
    ):
        call()


@pytest.mark.parametrize(
    "keywords", [{}, {"sampling_weights": "w"}], ids=["covariates", "weights"]
)
@pytest.mark.parametrize(
    "call",
    [
        lambda x: x.test_exact(level="dose1"),
        lambda x: x.test_homogeneity(level="dose1"),
        lambda x: x.heterogeneity(level="dose1"),
        lambda x: x.test_trend(method="score"),
        lambda x: x.test_independence(correction=True, level="dose1"),
        lambda x: x.strata_frame(),
        lambda x: x.plot_forest(),
        lambda x: x.plot_trend(),
    ],
)
def test_what_has_no_such_form_is_refused_by_name(keywords, call):
    result = model("y ~ arm + strata(site)" if keywords else FULL, **keywords).fit()
    with pytest.raises(InputError, match="sampling_weights=" if keywords else "covariates"):
        call(result)
    assert not re.search("Homogeneity|Strata: odds|CMH", str(result.summary()))


def test_only_the_sandwich_takes_weights_or_clusters():
    with pytest.raises(InputError, match=r"variance='ye' cannot allow.*variance='sandwich'"):
        model(cluster="family").fit("risk_difference", variance="ye")
    with pytest.raises(InputError, match='method="marginal"'):
        model().fit().marginal_risks()


def test_each_model_of_a_table_is_its_own_formula_on_the_same_rows():
    data = adjusted().assign(
        bmi=lambda d: d.bmi.mask(d.index < 5), arm=lambda d: d.arm.factorize(sort=True)[0]
    )
    result = T.from_formula(
        "y ~ C(arm) + bs(age, df=3) + bmi * smoking + strata(site)", data
    ).fit()
    models = {
        "Model 1": ["site"],
        "Model 2": ["site", "bmi"],
        "Model 3": ["age", "bmi", "smoking", "site"],
    }
    table = result.table(adjust=models, trend=True)
    terms = {"Model 1": "", "Model 2": "bmi +", "Model 3": "bs(age, df=3) + bmi * smoking +"}
    for heading, rows in table.data.groupby("model"):
        alone, slope = (
            T.from_formula(f"y ~ {group} + {terms[heading]} strata(site)", data.dropna()).fit(
                method="mle"
            )
            for group in ("C(arm)", "arm")
        )
        close(rows[LIMITS][1:], alone.summary_frame()[LIMITS], 1e-7)
        close(rows.pvalue_trend, slope.pvalues.iloc[0], 1e-7)
    assert "Model 2: Odds ratio (95% CI)" in table.to_frame()
    assert "Model 2: adjusted for site and bmi." in text_of(table)
    assert result.table().data.adjusted_for.unique().tolist() == ["", "site, age, bmi, smoking"]
    with pytest.raises(InputError, match="Did you mean 'smoking'"):
        result.table(adjust=[["smoke"]])
    with pytest.raises(InputError, match="only within an interaction"):
        model("y ~ arm + age:smoking").fit().table(adjust=[["age"]])


def test_a_table_shows_marginal_risks_clusters_and_that_its_counts_are_unweighted():
    result = model(sampling_weights="w", cluster="family").fit("risk_difference")
    table = result.table(adjust={"Full": ["site", "age", "bmi", "smoking"]})
    cells, data = table.to_frame(), adjusted().groupby("arm")
    assert cells["Full: Standardised %"].tolist() == [
        f"{100 * x:.1f}" for x in result.marginal_risks().estimate
    ]
    assert cells["Clusters"].tolist() == data.family.nunique().astype(str).tolist()
    assert cells["Events"].tolist() == data.y.sum().astype(str).tolist()
    for view in (table, result.plot_groups()):
        assert "weighted by w. Counts are unweighted." in text_of(view)
        assert "to the clusters of family" in text_of(view)
    assert "Counts are unweighted" in result.model.risks().attrs["footnotes"][1]


def test_limits_of_the_further_frames_follow_alpha():
    result = model().fit("risk_ratio", "marginal", small_sample=False)
    wide, narrow = (result.marginal_risks(alpha) for alpha in (0.05, 0.3173105078629141))
    close((wide.upper - wide.estimate) / (narrow.upper - narrow.estimate), 1.959964, 1e-6)
    age = result.covariate_frame(0.3173105078629141).loc["age"]
    close(np.log(age.upper / age.estimate), np.log(age.estimate) / age.statistic)
    text = text_of(result.summary())
    assert (
        "Covariates age, bmi, smoking" in text and "Covariates: conditional odds ratio" in text
    )
    assert f"Standardised risk {'=' * 80} Estimate Lower 95%" in text


def test_the_glm_has_the_covariates():
    data = adjusted()
    result = model().fit(method="unconditional")
    peer = smf.glm(
        "y ~ arm + age + bmi + smoking + site", data, family=sm.families.Binomial()
    ).fit()
    names = ["age", "smoking[T.past]", "arm[T.dose2]"]
    close(result.to_glm().params[names], peer.params[names], 1e-7)
    for choice in (("odds_ratio", "unconditional"), ("risk_ratio", "modified_poisson")):
        both = model().fit(*choice).compare_glm()
        close(both.loc["glm", LIMITS], both.loc[choice[1], LIMITS], 1e-6)
    both = model(sampling_weights="w").fit().compare_glm()
    close(both.loc["glm", LIMITS], both.loc["unconditional", LIMITS], 1e-6)


def test_contrasts_and_the_weighted_attributable_fraction():
    result = model(sampling_weights="w").fit("risk_ratio")
    other = model(sampling_weights="w", reference="dose1").fit("risk_ratio")
    close(
        result.t_test("arm[T.dose2] = arm[T.dose1]").pvalue, other.pvalues["arm[T.dose2]"], 1e-7
    )
    events = adjusted().eval("w * y").groupby(adjusted().arm).sum()
    found = result.attributable(level="dose1").estimate
    close(found["population"] / found["exposed"], events.dose1 / events.sum())


@doubts_allowed
def test_subgroups_may_be_a_covariate():
    data = adjusted()
    found = T.fit_subgroups(FULL, data, by="smoking", measure="risk_ratio")
    alone = T.from_formula(
        "y ~ arm + age + bmi + strata(site)", data[data.smoking == "past"]
    ).fit("risk_ratio")
    close(
        found.summary_frame().loc[("smoking", "past"), LIMITS],
        alone.summary_frame()[LIMITS],
        1e-7,
    )
    assert "adjusted for site, age, bmi and smoking" in text_of(found.table())
    with pytest.raises(InputError, match="covariates"):
        T.fit_subgroups(FULL, data, by="smoking").test_interaction(method="lr", level="dose1")


def test_an_ordinal_outcome_has_adjusted_wald_tests():
    data = adjusted().assign(arm=lambda d: d.arm.factorize(sort=True)[0])
    result = RXC.from_formula("rating ~ arm + age + strata(site)", data).fit()
    close(result.test_independence().statistic, result.wald_test(np.eye(2)).statistic)
    as_covariate = RXC.from_formula(
        "rating ~ I(age > 0.5 * age.max()) + age + arm + strata(site)", data
    )
    assert result.test_trend().name == "Trend test: proportional odds"
    assert (
        abs(
            result.test_trend().statistic
            - as_covariate.fit().covariate_frame().statistic["arm"]
        )
        < 0.2
    )
    assert "Covariates: odds ratio" in str(result.summary())
    with pytest.raises(InputError, match="covariates"):
        result.test_mean_scores()
    with pytest.raises(InputError, match="ordered categories"):
        RXC.from_formula("smoking ~ arm + age", data).fit()
