"""The bias-reduced sandwich and a survey's, against their definitions and properties."""

import tracemalloc

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from scipy import linalg, special, stats

from ptstats import (
    InputError,
    PtstatsWarning,
    StratifiedPersonTime,
    StratifiedTable2x2,
    StratifiedTableRxC,
)
from ptstats._methods.regression import _leverage, _sandwich
from tests.helpers import LIMITS, close, doubts_allowed, noted, varying, warnings_from

NARROW = "corrected ones would be over 10% wider"


def clinics(count=14, seed=0, strata="across"):
    """Draw clinics of unequal size, which lie across the strata, inside them, or hold them."""
    rng = np.random.default_rng(seed)
    clinic = np.repeat(np.arange(count), rng.integers(6, 30, count))
    data, n = pd.DataFrame({"clinic": clinic, "t": rng.uniform(1, 2, len(clinic))}), len(clinic)
    data["g"] = rng.integers(0, 3, n) if strata == "inside" else clinic % 3
    data["s"] = {
        "across": rng.integers(0, 3, n),
        "around": clinic // 7,
        "inside": np.minimum(clinic, count - 3),  # all but one stratum is a single clinic
    }[strata]
    data["x"], data["w"] = rng.normal(size=n), rng.uniform(0.5, 2, n)
    level = 0.3 * data.x + rng.normal(0, 0.3, count)[clinic]
    luck = rng.logistic(size=n)
    return data.assign(
        y=1 * (level + luck > 0),
        count=rng.poisson(data.t * np.exp(level)),
        rank=np.digitize(level + luck, [-1, 0.5]),
    )


def by_definition(scores, informations, contrasts):
    """Give the covariance of some contrasts, and their joint df, with every matrix in full.

    This is Pustejovsky and Tipton (2018), from each cluster's score and information.
    """
    inverse_root = np.linalg.inv(np.linalg.cholesky(informations.sum(0)))
    leverages = inverse_root @ informations @ inverse_root.T
    values, vectors = np.linalg.eigh(np.eye(len(inverse_root)) - leverages)
    powers = np.where(values > 1e-9, np.maximum(values, 1e-9) ** -0.5, 0)
    a = (vectors * powers[:, None]) @ vectors.swapaxes(1, 2) @ inverse_root @ contrasts.T
    terms = np.einsum("gps,gp->gs", a, scores @ inverse_root.T)

    def p(a, s, t):
        pulls = leverages @ a
        return np.diag((a[..., s] * pulls[..., t]).sum(1)) - pulls[..., s] @ pulls[..., t].T

    q = range(len(contrasts))
    expected = np.array([[np.trace(p(a, s, t)) for t in q] for s in q])
    a = a @ np.linalg.inv(linalg.sqrtm(expected))
    total = sum(
        np.trace(p(a, s, s) @ p(a, t, t)) + np.trace(p(a, s, t) @ p(a, s, t))
        for s in q
        for t in q
    )
    return terms.T @ terms, len(q) * (len(q) + 1) / total


def glm_parts(data, family, weights):
    """Give each cluster's score and information, with the two groups' columns first."""
    x = np.asarray(patsy.dmatrix("C(g) + x + C(s)", data))
    x = np.c_[x[:, 1:3], x[:, :1], x[:, 3:]]
    y, more = (data["count"], {"exposure": data.t}) if family == "Poisson" else (data.y, {})
    fit = sm.GLM(y, x, getattr(sm.families, family)(), var_weights=weights, **more).fit(
        tol=1e-13
    )
    members = np.eye(data.clinic.max() + 1)[data.clinic].T * np.asarray(weights)
    variance = np.asarray(fit.family.variance(fit.mu))
    return members * np.asarray(y - fit.mu) @ x, np.einsum(
        "gi,ij,ik->gjk", members * variance, x, x
    )


@doubts_allowed
@pytest.mark.parametrize("sparsely", [False, True], ids=["by eigenvalues", "by the series"])
@pytest.mark.parametrize("weighted", [False, True], ids=["plain", "weighted"])
@pytest.mark.parametrize("strata", ["across", "around", "inside"])
@pytest.mark.parametrize("family", ["Binomial", "Poisson"])
def test_the_correction_is_its_definition(family, strata, weighted, sparsely, monkeypatch):
    if sparsely:  # as if there were thousands of strata and clusters
        monkeypatch.setattr(_leverage, "_MOST_DECOMPOSED", 0)
        monkeypatch.setattr(_leverage, "_BATCH", 1)
        monkeypatch.setattr(_sandwich, "_SMALL", 0)
    data = clinics(42 if sparsely else 14, strata=strata)
    given = {"cluster": "clinic"} | ({"sampling_weights": "w"} if weighted else {})
    if family == "Poisson":
        model = StratifiedPersonTime.from_formula(
            "count ~ C(g) + x + strata(s)", data, exposure="t", **given
        )
    else:
        model = StratifiedTable2x2.from_formula("y ~ C(g) + x + strata(s)", data, **given)
    result = model.fit(small_sample=True, method="mle" if family == "Poisson" else None)
    parts = glm_parts(data, family, data.w if weighted else np.ones(len(data)))
    unit = np.eye(parts[0].shape[1])
    covariance, joint_df = by_definition(*parts, unit[:2])
    close(result.cov_params(), covariance, 1e-6)
    close(
        result.summary_frame().df, [by_definition(*parts, unit[[k]])[1] for k in (0, 1)], 1e-6
    )
    close(result.wald_test(np.eye(2)).df_denom, joint_df - 1, 1e-6)
    variance, df = by_definition(*parts, unit[[1]] - unit[[0]])
    statistic = result.params.diff().iloc[1] / np.sqrt(variance.item())
    close(result.t_test([-1, 1]).pvalue, 2 * stats.t.sf(abs(statistic), df), 1e-6)


@doubts_allowed
def test_two_ranks_have_the_correction_of_logistic_regression():
    data, given = clinics(), {"cluster": "clinic", "sampling_weights": "w"}
    ranks, odds = (
        model.from_formula("y ~ C(g) + x + strata(s)", data, **given).fit(small_sample=True)
        for model in (StratifiedTableRxC, StratifiedTable2x2)
    )
    close(ranks.summary_frame()[[*LIMITS, "df"]], odds.summary_frame()[[*LIMITS, "df"]], 1e-6)


@doubts_allowed
def test_two_groups_of_equal_clusters_have_the_df_of_a_t_test():
    data = pd.DataFrame({"clinic": range(12), "g": [0, 1] * 6, "n": 50})
    data["y"] = [10, 14, 14, 10, 20, 12, 12, 20, 16, 9, 9, 16]
    model = StratifiedTable2x2.from_formula("y ~ g", data, totals="n", cluster="clinic")
    frame = model.fit("risk_difference", small_sample=True).summary_frame()
    test = stats.ttest_ind(data.y[1::2] / 50, data.y[::2] / 50)
    close(frame.df, 10)
    close(frame[["lower", "upper"]].iloc[0], test.confidence_interval(), 1e-7)


@doubts_allowed
@pytest.mark.parametrize("measure", ["odds_ratio", "risk_ratio", "risk_difference"])
def test_the_correction_ignores_the_scale_of_weights_and_the_names_of_clusters(measure):
    def fitted(data, cluster):
        model = StratifiedTable2x2.from_formula(
            "y ~ C(g) + x + strata(s)", data, cluster=cluster, sampling_weights="w"
        )
        return model.fit(measure, small_sample=True).summary_frame()[[*LIMITS, "df"]]

    data = clinics()
    changed = data.assign(w=data.w * 1e4, town=data.clinic // 4, street=-(data.clinic % 4))
    close(fitted(changed, ["town", "street"]), fitted(data, "clinic"), 1e-7)


@pytest.mark.parametrize("seed", range(30))
def test_a_plain_sandwich_warns_just_when_the_correction_would_widen_it_by_a_tenth(seed):
    rng = np.random.default_rng(seed)
    data = clinics(int(rng.integers(20, 90)), seed, rng.choice(["across", "around"]))
    data["g"], data["w"] = 1 * (data.g > 0), rng.lognormal(0, rng.uniform(0, 1), len(data))
    model = StratifiedPersonTime.from_formula(
        "count ~ g + x + strata(s)", data, exposure="t", cluster="clinic", sampling_weights="w"
    )
    fits = []
    said = warnings_from(lambda: fits.append(model.fit(small_sample=False)))
    plain, corrected = (np.ptp(x.conf_int().to_numpy()) for x in (*fits, model.fit()))
    assert [NARROW in text for text in said] == [True] * int(corrected / plain > 1.1)


@pytest.mark.parametrize("strata", ["across", "around", "inside"])
def test_the_bound_on_the_df_of_a_large_fit_is_close_and_errs_low(strata, monkeypatch):
    model = StratifiedTable2x2.from_formula(
        "y ~ C(g) + x + strata(s)", clinics(60, strata=strata), cluster="clinic"
    )

    def df():
        result = model.fit()
        return np.array([*result.summary_frame().df, result.wald_test(np.eye(2)).df_denom])

    exact = df()
    monkeypatch.setattr(_sandwich, "_MOST_FOR_ONE", 0)
    assert ((0.85 * exact < df()) & (df() <= exact)).all()


def test_estimates_that_are_too_many_to_take_at_once_have_the_same_df(monkeypatch):
    model = StratifiedTable2x2.from_formula("y ~ C(g) + x", clinics(), cluster="clinic")
    together = model.fit().summary_frame()
    monkeypatch.setattr(_sandwich, "_MOST_AT_ONCE", 14 * 4)
    close(model.fit().summary_frame(), together)


@pytest.mark.parametrize(
    ("terms", "given", "view"),
    [
        ("C(level) + x", {"sampling_weights": "w"}, "test_terms"),
        ("g + x + strata(s)", {"cluster": "hundred"}, "summary_frame"),
        ("g + x + strata(level)", {"cluster": "four"}, "summary_frame"),
    ],
)
def test_the_correction_takes_under_three_times_the_memory_of_a_plain_fit(terms, given, view):
    rng, n = np.random.default_rng(0), 60_000
    sizes = {"y": 2, "g": 2, "level": 40, "s": 1000, "hundred": 100, "four": 4}
    data = pd.DataFrame({name: rng.integers(0, size, n) for name, size in sizes.items()})
    data = data.assign(x=rng.normal(size=n), w=rng.uniform(1, 2, n))

    def peak(**keywords):
        tracemalloc.start()
        model = StratifiedTable2x2.from_formula(f"y ~ {terms}", data, **keywords)
        getattr(model.fit(method="unconditional"), view)()
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak()  # which imports whatever is needed
    assert peak(**given) < 3 * peak()


@pytest.mark.parametrize(
    ("given", "choice", "words"),
    [
        ({}, {"method": "mle"}, "sandwich"),
        ({"cluster": "clinic"}, {"method": "mh"}, "mle"),
        ({}, {"method": "negative_binomial"}, "small_sample"),
    ],
)
def test_the_correction_is_refused_by_name(given, choice, words):
    model = StratifiedPersonTime.from_formula(
        "events ~ arm", varying(), exposure="years", **given
    )
    with pytest.raises(InputError, match=words):
        model.fit(small_sample=True, **choice)


# ---- Surveys


def survey_variance(scores, data):
    """Sum the scores in each unit, and add up their spread within the design's strata."""
    totals = pd.DataFrame(scores).groupby([data.region, data.psu]).sum()
    return sum(
        len(units) * np.cov(units.T) if len(units) > 1 else units.T @ units
        for _, units in totals.groupby("region")
    )


def surveyed(data, **given):
    design = {"cluster": "psu", "survey_strata": "region", "sampling_weights": "w"}
    return StratifiedTable2x2.from_formula("y ~ smoker + age", data, **design | given)


@doubts_allowed
@pytest.mark.parametrize("design", ["whole", "lone unit", "empty unit", "no clusters"])
def test_a_surveys_variance_is_its_definition(design):
    data, given = varying(), {}
    first = data.region == 0
    if design == "lone unit":
        data.loc[first, "psu"] = 0
    elif design == "empty unit":
        data.loc[first & (data.psu == data.psu[0]), "w"] = 0
    elif design == "no clusters":
        data["psu"], given = data.index, {"cluster": None}
    result = surveyed(data, **given).fit(small_sample=False)
    x = np.c_[data.smoker, data.age, np.ones(len(data))]
    risk = (
        sm.GLM(data.y, x, sm.families.Binomial(), var_weights=data.w + 1e-300).fit(tol=1e-13).mu
    )
    bread = np.linalg.inv((x.T * (data.w * risk * (1 - risk)).to_numpy()) @ x)
    meat = survey_variance(x * (data.w * (data.y - risk)).to_numpy()[:, None], data)
    close(result.bse, np.sqrt((bread @ np.asarray(meat) @ bread)[0, 0]), 1e-6)
    close(
        result.summary_frame().df,
        data[data.w > 0].groupby(["region", "psu"]).ngroups - data.region.nunique(),
    )
    assert noted(result, "one sampling unit") == (design == "lone unit")


@doubts_allowed
def test_a_subset_a_subgroup_and_missing_values_all_keep_the_design():
    data = varying()
    kept = (data.clinic % 3 > 0) & (data.sex == "F")
    expected = surveyed(data.assign(w=data.w * kept)).fit().summary_frame()[[*LIMITS, "df"]]
    for model in (surveyed(data, subset=kept), surveyed(data.assign(age=data.age.where(kept)))):
        close(model.fit().summary_frame()[[*LIMITS, "df"]], expected)
    subgroups = StratifiedTable2x2.fit_subgroups(
        "y ~ smoker + age",
        data.assign(kept=kept),
        by="kept",
        cluster="psu",
        survey_strata="region",
        sampling_weights="w",
    )
    close(subgroups.summary_frame().loc["kept"].iloc[[1]][[*LIMITS, "df"]], expected)


@doubts_allowed
def test_weighted_risks_without_a_survey_have_one_stratum_and_normal_limits():
    data = varying().assign(region=0, psu=lambda d: d.clinic)
    frame = surveyed(data, survey_strata=None).risks(small_sample=False)
    for level, row in enumerate(frame.itertuples()):
        weights = data.w * (data.smoker == level)
        risk = np.average(data.y, weights=weights)
        se = np.sqrt(survey_variance(weights * (data.y - risk) / weights.sum(), data))
        margins = np.array([0, -1, 1]) * stats.norm.isf(0.025) * se / (risk * (1 - risk))
        close(
            [row.estimate, row.lower, row.upper], special.expit(special.logit(risk) + margins)
        )


def test_a_weighted_marginal_rate_counts_its_covariates_as_sampled():
    rng, n, samples = np.random.default_rng(0), 300, 200
    data = pd.DataFrame(
        {"sample": np.repeat(range(samples), n), "x": np.arange(n * samples) % 2}
    )
    data = data.assign(z=rng.integers(0, 2, len(data)), w=rng.uniform(1, 2, len(data)), t=1.0)
    data["y"] = rng.poisson(5 * 3**data.x * 4**data.z)  # the difference is 10 or 40, so 25
    given = {
        "by": "sample",
        "exposure": "t",
        "sampling_weights": "w",
        "measure": "rate_difference",
    }
    corrected = StratifiedPersonTime.fit_many("y ~ x + z", data, **given)
    assert 0.92 < ((corrected.lower < 25) & (corrected.upper > 25)).mean() < 0.98


def test_a_survey_gives_an_overall_prevalence():
    data, design = (
        varying(),
        {"cluster": "psu", "survey_strata": "region", "sampling_weights": "w"},
    )
    model = StratifiedTable2x2.from_formula("y ~ strata(sex)", data, **design)
    by_group = StratifiedTable2x2.from_formula("y ~ sex", data, **design).risks()
    close(model.risks().estimate, np.average(data.y, weights=data.w))
    close(model.risks(by="sex"), by_group)
    close(model.standardize({"F": 1, "M": 1}).estimate, by_group.estimate.mean())
    with pytest.raises(InputError, match=r"no group to compare.*risks\(\)"):
        model.fit()


@doubts_allowed
def test_a_survey_is_advised_to_keep_its_rows_with_missing_values():
    data = varying()
    data["age"] = data.age.where(data.clinic % 3 > 0)
    with pytest.warns(PtstatsWarning, match="give those rows a sampling weight of 0"):
        dropped = surveyed(data).fit()
    close(
        surveyed(data.assign(w=data.w * data.age.notna())).fit().summary_frame(),
        dropped.summary_frame(),
    )
    with pytest.raises(InputError, match="survey_strata= takes one column"):
        surveyed(data, survey_strata=["region", "sex"])
