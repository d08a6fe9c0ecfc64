"""A bare ``fit()`` gives limits that hold, says which they are, and is quiet."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special, stats

from ptstats import (
    InputError,
    PtstatsWarning,
    StratifiedPersonTime,
    StratifiedTable2x2,
    StratifiedTableRxC,
    datasets,
    endpoint_table,
    pool_imputations,
    tabulate_followup,
)
from ptstats._data.read import _read
from ptstats._methods.regression import _sandwich
from tests.helpers import LIMITS, close, doubts_allowed, fit, noted, row, text_of, varying

risks = StratifiedTable2x2.from_formula


def rates(formula, data, **given):
    return StratifiedPersonTime.from_formula(formula, data, exposure="t", **given)


def misses(frame, truth):
    return ((frame.lower > truth) | (frame.upper < truth)).mean()


# ---- Few events


@pytest.mark.parametrize(
    ("table", "measure", "expected"),
    [
        ([0, 15, 30, 270], "risk_difference", [-0.1, -0.137944, 0.071141]),
        ([20, 80, 0, 100], "odds_ratio", [np.inf, 8.121335, np.inf]),
        ([0, 1000, 30, 1000], "rate_ratio", [0, 0, 0.097472]),
    ],
)
def test_few_events_get_score_limits_that_are_corrected_for_skewness(table, measure, expected):
    result = fit(table, measure)
    close(row(result)[LIMITS], expected, 0, 1e-6)
    close(result.conf_int(0.1), fit(table, measure, "score", skew=True).conf_int(0.1))
    for view in (result.summary(), result.table(), result.plot_forest()):
        assert "from the score test, corrected for skewness" in text_of(view)
        assert "Caution" not in text_of(view)


def test_the_test_follows_the_limits():
    close(fit([0, 15, 30, 270], "risk_difference").pvalues, 0.165573, 0, 1e-6)
    result = fit([92, 8, 190, 10], "risk_difference")
    close(result.test_effect(-0.1, "larger").pvalue, 0.026461, 0, 1e-6)
    close(result.test_effect(row(result).lower).pvalue, 0.05, 1e-7)
    named = fit([92, 8, 190, 10], "risk_difference", "mh")
    close([result.params, result.bse], [named.params, named.bse])


@pytest.mark.parametrize(
    ("measure", "ample", "few"),
    [
        ("odds_ratio", [5, 95, 20, 80], [4, 96, 20, 80]),
        ("risk_ratio", [95, 5, 80, 20], [96, 4, 80, 20]),
        ("rate_ratio", [20, 9, 5, 9], [20, 9, 4, 9]),
        ("risk_difference", [50, 50, 60, 90], [51, 49, 60, 90]),
        ("rate_difference", [50, 9, 70, 9], [49, 9, 70, 9]),
    ],
)
@doubts_allowed
def test_the_line_between_few_events_and_ample(measure, ample, few):
    # Neither a stratum of one group, nor one without events, counts.
    for table, method in ((ample, {"method": "mh"}), (few, {"method": "score", "skew": True})):
        tables = [table, [30, 30, 0, 0], [0, 40, 0, 40]]
        close(fit(tables, measure).conf_int(), fit(tables, measure, **method).conf_int())


@pytest.mark.parametrize(
    ("both", "first", "second", "neither", "expected"),
    [(188, 5, 7, 0, [-0.0491, 0.0273]), (45, 0, 0, 5, [-0.0713, 0.0713])],
)
def test_pairs_get_tangos_limits(both, first, second, neither, expected):
    """The figures are from R's contingencytables."""
    kinds = [[1, 0, 1, 0], [1, 0, 0, 1], [0, 1, 1, 0], [0, 1, 0, 1]]
    tables = np.repeat(kinds, [both, first, second, neither], 0)
    for method in (None, "score"):
        result = fit(tables, "risk_difference", method)
        close(result.conf_int().iloc[0], expected, 0, 5e-5)
        assert noted(result, "Tango")
    if first:  # McNemar's test
        close(result.tvalues, (first - second) / np.sqrt(first + second))


def endpoints():
    data = {"term": np.repeat(list("abc"), 2), "arm": [0, 1] * 3, "n": 100}
    return pd.DataFrame(data).assign(y=[0, 20, 30, 40, 3, 9])


def test_each_endpoint_is_judged_alone_and_the_table_says_which():
    frame = StratifiedTable2x2.fit_many(
        "y ~ arm", endpoints(), by="term", totals="n", adjust="holm"
    )
    for term, rows in endpoints().groupby("term"):
        alone = row(risks("y ~ arm", rows, totals="n").fit())
        close(frame.loc[term, alone.index], alone)
    close(frame.pvalue_adjusted["a"], 3 * frame.pvalue["a"])
    table = endpoint_table(frame)
    assert ["[a]" in cell for cell in table.to_frame().filter(like="CI").iloc[:, 0]] == [
        True,
        False,
        True,
    ]
    assert "[a] Some counts are small" in text_of(table)
    subgroups = StratifiedTable2x2.fit_subgroups("y ~ arm", endpoints(), by="term", totals="n")
    assert "For term = a, term = c: Some counts are small" in text_of(subgroups.table())


def test_leaving_out_a_stratum_may_leave_few_events():
    tables = np.array([[20, 80, 10, 90], [2, 98, 1, 99], [1, 99, 2, 98]])
    found = fit(tables).leave_one_out()
    close(found, [row(fit(np.delete(tables, i, 0))) for i in range(3)])


@pytest.mark.parametrize("measure", ["risk_difference", "risk_ratio", "odds_ratio"])
def test_a_small_arm_has_limits_that_hold(measure):
    rng, samples = np.random.default_rng(0), 1000
    data = pd.DataFrame({"sample": np.arange(2 * samples) // 2, "arm": [0, 1] * samples})
    data["n"] = np.where(data.arm, 15, 300)
    frame = StratifiedTable2x2.fit_many(
        "y ~ arm",
        data.assign(y=rng.binomial(data.n, 0.1)),
        by="sample",
        totals="n",
        measure=measure,
    )
    assert frame.lower.notna().all()
    assert misses(frame, measure != "risk_difference") < 0.07


def test_six_who_all_rank_above_six_others_have_the_rank_tests_p():
    with pytest.warns(PtstatsWarning, match="no limits|under 10 people"):
        result = StratifiedTableRxC.from_formula(
            "y ~ g", {"y": range(12), "g": np.arange(12) // 6}
        ).fit()
    peer = stats.mannwhitneyu(range(6), range(6, 12), method="asymptotic", use_continuity=False)
    close(result.pvalues, peer.pvalue)
    assert "P is from the rank test" in text_of(result.table())


def test_a_standardised_risk_allows_for_a_heavy_stratum_without_events():
    rng, sizes, chances, standard = (
        np.random.default_rng(0),
        [15, 500],
        [0.1, 0.2],
        {0: 1, 1: 1},
    )
    data = pd.DataFrame(np.indices((1000, 2)).reshape(2, -1).T, columns=["sample", "s"])
    data["n"], data["y"] = np.tile(sizes, 1000), rng.binomial(sizes, chances, (1000, 2)).ravel()
    model = risks("y ~ strata(sample, s)", data, totals="n")
    found = model.standardize(pd.Series(standard).rename_axis("s"), by="sample")
    assert misses(found, 0.15) < 0.05
    # With all the weight on one stratum, they are the exact limits.
    first = risks("y ~ strata(s)", data[:2], totals="n")
    close(first.standardize({0: 0, 1: 1})[LIMITS], first.risks(by="s")[LIMITS][1:], 1e-7)


# ---- Effects that vary between strata


def test_random_effects_have_the_wider_of_two_intervals():
    model = risks(
        "deaths + survivors ~ arm + strata(trial)",
        datasets.load("aspirin"),
        reference="placebo",
    )
    result = model.fit("risk_ratio", "random_effects")
    close(row(result)[["lower", "upper"]], [0.767071, 1.021414], 0, 1e-6)
    alike = [[30, 70, 20, 80], [31, 69, 20, 80], [30, 70, 21, 79]]
    normal = fit(alike, method="random_effects", hartung_knapp=False)
    close(fit(alike, method="random_effects").summary_frame(), normal.summary_frame())


def test_the_test_of_equal_differences_keeps_its_size_in_small_sites():
    rng, rejected = np.random.default_rng(0), 0
    for _ in range(300):
        events = rng.binomial(14, [0.35, 0.25], (20, 2))
        tables = np.column_stack(
            [events[:, 0], 14 - events[:, 0], events[:, 1], 14 - events[:, 1]]
        )
        test = fit(tables, "risk_difference").test_homogeneity()
        rejected += test.pvalue < 0.05
    assert test.name == "Score test of equal differences"
    assert 3 <= rejected <= 21


def test_the_score_test_of_homogeneity_by_hand():
    """The differences are 0.2 and -0.2, so each variance is that at a difference of 0."""
    test = fit([[6, 4, 4, 6], [3, 7, 5, 5]], "risk_difference").test_homogeneity("score")
    close(test.statistic, sum(0.04 / (p * (1 - p) * 0.2 * 20 / 19) for p in (0.5, 0.4)))
    with pytest.raises(InputError, match="for a difference"):
        fit([[6, 4, 4, 6], [3, 7, 5, 5]]).test_homogeneity("score")


def test_a_small_subgroup_without_events_is_no_evidence_of_interaction():
    data = pd.DataFrame(
        {"sex": list("FFMM"), "arm": [0, 1] * 2, "n": [300, 15, 300, 300], "y": [30, 0, 30, 30]}
    )
    found = StratifiedTable2x2.fit_subgroups(
        "y ~ arm", data, by="sex", totals="n", measure="risk_difference"
    )
    assert found.test_interaction().pvalue > 0.1


# ---- Clusters, weights and surveys


def test_villages_of_unequal_size():
    """The limits are from clubSandwich's CR2."""
    years = [3105, 31, 613, 229, 257, 325, 54, 320, 170, 11193, 506, 284]
    years += [305, 207, 140, 273, 653, 318, 1051, 330, 413, 1893, 696, 243]
    cases = [131, 1, 32, 8, 19, 17, 1, 8, 10, 439, 25, 33]
    cases += [20, 9, 7, 18, 27, 18, 23, 6, 8, 120, 5, 17]
    data = pd.DataFrame({"arm": [0, 1] * 12, "village": range(24), "t": years, "y": cases})
    result = rates("y ~ arm", data, cluster="village").fit()
    close(row(result)[["lower", "upper"]], [0.6884, 1.9103], 1e-3)
    assert "bias-reduced sandwich, t limits" in text_of(result.table())


def clinics(rural=1):
    """Give both arms in every clinic, and no effect of anything."""
    rng, clinic = np.random.default_rng(0), np.repeat(range(30), 2)
    data = pd.DataFrame({"clinic": clinic, "x": [0, 1] * 30, "n": 50, "rural": clinic < rural})
    return data.assign(y=rng.binomial(50, rng.beta(6, 14, 30)[clinic]))


def in_clinics(terms, data, **given):
    return risks(f"y ~ {terms}", data, totals="n", cluster="clinic", **given)


def test_whatever_rests_on_one_cluster_has_no_limits():
    result = in_clinics("x + rural", clinics()).fit()
    with pytest.warns(PtstatsWarning, match="rural.*rests on one cluster"):
        assert result.covariate_frame().iloc[0, 1:].isna().all()
    assert result.test_terms().pvalue.isna().tolist() == [False, True]
    with pytest.warns(PtstatsWarning, match="rests on one cluster"):
        product = in_clinics("x * rural", clinics()).fit()
        assert product.additive_interaction().lower.isna().all()
    assert np.isnan(product.test_interaction().pvalue)


def test_a_covariate_has_the_limits_that_it_would_have_as_the_exposure():
    data = clinics(rural=2)
    first = in_clinics("rural + x", data).fit().summary_frame()
    close(in_clinics("x + rural", data).fit().covariate_frame(), first, 1e-7)
    assert first.df.item() < 2


def test_own_risks_are_corrected_as_marginal_ones_are():
    model = in_clinics("rural", clinics(rural=5))
    close(model.risks(), model.fit("risk_difference").marginal_risks(), 1e-7)


def test_a_standardised_risk_needs_two_units_in_each_stratum():
    standard = {False: 1, True: 1}
    assert in_clinics("x + strata(rural)", clinics(2)).standardize(standard).lower.notna().all()
    with pytest.warns(PtstatsWarning, match="only one independent unit in some stratum"):
        assert (
            in_clinics("x + strata(rural)", clinics()).standardize(standard).lower.isna().all()
        )


def test_a_part_of_a_survey_has_the_df_of_the_units_that_hold_it():
    data = clinics().eval("stratum = clinic // 2")
    model = in_clinics("x", data, survey_strata="stratum", subset=data.stratum < 3)
    assert row(model.fit()).df == 3


def test_a_sandwich_of_a_handful_of_events_is_no_less_than_the_model_expects(monkeypatch):
    data = pd.DataFrame({"x": np.linspace(-1, 1, 400), "t": 1.0, "id": np.arange(400) // 10})
    data["y"] = 1 * data.index.isin([300, 311, 322, 333, 344])
    result = rates("y ~ x", data, cluster="id").fit()
    close(result.bse, rates("y ~ x", data).fit().bse, 1e-7)
    close(result.test_terms().pvalue, result.pvalues, 1e-7)
    assert "the model's is used" in text_of(result.table())
    monkeypatch.setattr(_sandwich, "HANDFUL", 0)
    assert rates("y ~ x", data, cluster="id").fit().bse.item() < result.bse.item() / 2


def test_smrs_follow_the_weights_and_clusters():
    data = varying().assign(t=lambda d: d.years)
    reference = {"F": 0.5, "M": 0.8}
    given = {"sampling_weights": "w", "cluster": "clinic"}
    found = rates("events ~ strata(sex)", data, **given).smr(reference)
    expected = data.t * data.sex.map(reference)
    close(found.estimate, data.w @ data.events / (data.w @ expected))
    close(found[LIMITS], rates("events ~ 1", data.assign(t=expected), **given).rates()[LIMITS])


@pytest.mark.parametrize("measure", ["risk_difference", "risk_ratio", "odds_ratio"])
def test_the_glm_has_the_same_sandwich(measure):
    model = risks("y ~ smoker", varying(), sampling_weights="w", cluster="clinic")
    result = model.fit(measure)
    close(*result.compare_glm()[[*LIMITS, "pvalue"]].to_numpy(), 1e-6)
    close(result.to_glm().conf_int().iloc[-1], result.conf_int().iloc[0], 1e-6)


@doubts_allowed
def test_a_population_fraction_has_the_sandwich_of_one_less_the_ratio_of_two_risks():
    """The fraction is 1 - the unexposed's risk / everyone's, whose score is easily written."""
    data = varying()
    model = risks("y ~ smoker", data, sampling_weights="w", cluster="clinic")
    found = model.fit("risk_ratio", small_sample=False).attributable().loc["population"]

    def log_risk(weights):
        risk = np.average(data.y, weights=weights)
        return np.log(risk), weights * (data.y - risk) / (weights @ data.y)

    (low, first), (everyone, second) = log_risk(data.w * (1 - data.smoker)), log_risk(data.w)
    scores = (first - second).groupby(data.clinic).sum()

    margins = np.array([0, 1, -1]) * special.ndtri(0.975) * np.sqrt(len(scores) * scores.var())
    close(found, 1 - np.exp(low - everyone + margins), 1e-6)


def test_a_pickled_model_has_its_correction():
    model = rates("events ~ arm", varying().assign(t=lambda d: d.years), sampling_weights="w")
    close(pickle.loads(pickle.dumps(model)).fit().summary_frame(), model.fit().summary_frame())


def test_weights_on_cells_of_follow_up_need_the_people():
    people = varying().assign(start=0, id=lambda d: d.index)
    given = {"entry": "start", "exit": "years", "event": "y"}

    def weighted(by, **more):
        cells = tabulate_followup(people, by=by, **given)
        return StratifiedPersonTime.from_formula(
            "events ~ smoker", cells, exposure="person_time", sampling_weights="w", **more
        )

    with pytest.raises(InputError, match="id in by="):
        weighted(["smoker", "w"])
    expected = rates("y ~ smoker", people.assign(t=people.years), sampling_weights="w").fit()
    close(
        weighted(["smoker", "w", "id"], cluster="id").fit().conf_int(),
        expected.conf_int(),
        1e-6,
    )


# ---- Overdispersion


def attacks(spread=1.0, n=200, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": np.arange(n) % 2, "s": np.arange(n) // 50, "id": range(n)})
    data = data.assign(t=rng.uniform(0.5, 2, n), z=rng.normal(size=n))
    return data.assign(y=rng.poisson(2 * data.t * rng.gamma(1 / spread, spread, n)))


@pytest.mark.parametrize("terms", ["x + strata(s)", "x + z", "z"])
@pytest.mark.parametrize("choice", [{}, {"method": "mle"}])
def test_overdispersed_rows_are_fitted_as_clusters(terms, choice):
    with pytest.warns(PtstatsWarning, match="scale=1.*cluster=") as caught:
        result = rates(f"y ~ {terms}", attacks()).fit(**choice)
        table = result.table()
    assert len(caught) == 1
    named = rates(f"y ~ {terms}", attacks(), cluster="id").fit(**choice)
    close(result.summary_frame(), named.summary_frame(), 1e-7)
    close(table.data[LIMITS], named.table().data[LIMITS], 1e-7)
    close(pickle.loads(pickle.dumps(result)).conf_int(), result.conf_int())


@doubts_allowed
@pytest.mark.parametrize("most_apart", [0, 1000])
@pytest.mark.parametrize(
    "choice", [("rate_ratio", "mh"), ("rate_difference", "mh"), ("rate_difference",)]
)
def test_so_they_are_by_other_methods_and_in_other_engines(choice, most_apart, monkeypatch):
    monkeypatch.setattr(_read, "MOST_ROWS_APART", most_apart)
    data, rtol = attacks(), 1e-7 if most_apart else 0.01
    named = rates("y ~ x + strata(s)", data, cluster="id")
    for rows in (data, pl.from_pandas(data).lazy()):
        model = rates("y ~ x + strata(s)", rows)
        close(model.fit(*choice).bse, named.fit(*choice).bse, rtol)
        close(model.rates(), named.rates(), rtol)


@doubts_allowed
def test_the_limits_of_overdispersed_rows_are_never_inside_poissons():
    data = attacks(n=400)
    data.loc[data.s >= 6, "y"] = np.rint(2 * data.t)  # these vary far less than Poisson counts
    data["g"] = np.where(data.s >= 6, data.x, 2)
    close(
        rates("y ~ C(g)", data).fit().bse.iloc[0],
        rates("y ~ C(g)", data, scale=1).fit().bse.iloc[0],
    )


def test_a_crude_column_follows_the_full_model():
    data = attacks().assign(y=lambda d: np.random.default_rng(0).poisson(d.t * 3**d.s))
    crude = rates("y ~ x + strata(s)", data).fit().table().data[LIMITS][:2]
    close(crude, rates("y ~ x", data, scale=1).fit().table().data[LIMITS])
    with pytest.raises(InputError, match=r"times as wide.*scale=1.*cluster="):
        rates("y ~ x", data).fit()


def test_rows_that_cannot_be_overdispersed_or_are_too_few_keep_poissons_limits():
    for data in (
        attacks()[:19],
        attacks().assign(y=lambda d: 1 * (d.y > 2), t=lambda d: d.t**6),
    ):
        close(rates("y ~ x", data).fit().bse, rates("y ~ x", data, scale=1).fit().bse)


def test_first_deaths_are_never_overdispersed():
    rng, n = np.random.default_rng(0), 20_000
    people = pd.DataFrame({"x": np.arange(n) % 2, "start": 0, "died": 1})
    people["end"] = np.minimum(10 * rng.weibull(np.where(people.x, 0.6, 2)), 30)
    cells = tabulate_followup(
        people, entry="start", exit="end", event="died", by="x", duration=range(31)
    )
    found = StratifiedPersonTime.from_formula("events ~ x", cells, exposure="person_time").fit()
    close(found.bse, np.sqrt(4 / n))


@pytest.mark.parametrize("terms", ["x + C(s)", "x + z + C(s)"])
def test_quasi_poisson_limits_are_statsmodels(terms):
    data = attacks()
    peer = smf.glm(f"y ~ {terms}", data, family=sm.families.Poisson(), exposure=data.t).fit(
        scale="X2", use_t=True, tol=1e-12
    )
    model = rates(f"y ~ {terms.replace('C(', 'strata(')}", data, scale="X2")
    result = model.fit(method="mle")
    close(result.conf_int().iloc[0], peer.conf_int().loc["x"], 1e-7)
    close(result.test_terms().pvalue, peer.pvalues[list(result.test_terms().index)], 1e-6)
    close(result.to_glm().conf_int().loc["x"], peer.conf_int().loc["x"], 1e-7)
    close(
        np.log(model.rates().upper / model.rates().estimate),
        stats.t.isf(0.025, peer.df_resid) * np.sqrt(peer.scale / data.groupby("x").y.sum()),
        1e-7,
    )
    assert "quasi-Poisson" in text_of(result.table())
    if "z" not in terms:
        close(
            model.fit().bse,
            rates("y ~ x + strata(s)", data, scale=1).fit().bse * np.sqrt(peer.scale),
            1e-7,
        )
        with pytest.raises(InputError, match='scale="X2"'):
            model.fit(method="exact")


@pytest.mark.parametrize("scale", [2, "x2", True, [1]])
def test_another_scale_is_refused(scale):
    with pytest.raises(InputError, match="scale="):
        rates("y ~ x", attacks(), scale=scale)


@doubts_allowed
def test_each_endpoint_is_judged_alone_for_overdispersion():
    parts = {"a": attacks(), "b": attacks(1e-6), "c": attacks(seed=1)}
    data = pd.concat(parts, names=["term"]).reset_index(0)
    frame = StratifiedPersonTime.fit_many("y ~ x + strata(s)", data, by="term", exposure="t")
    assert frame.doubtful.tolist() == [True, False, True]
    for term, rows in parts.items():
        alone = row(rates("y ~ x + strata(s)", rows).fit())
        close(frame.loc[term, alone.index], alone, 1e-7)


@doubts_allowed
def test_subgroups_and_imputations_follow_rows_that_are_overdispersed():
    data = attacks().assign(few=lambda d: d.id < 16)
    given = {"by": "few", "exposure": "t"}
    found = StratifiedPersonTime.fit_subgroups("y ~ x", data, **given)
    named = StratifiedPersonTime.fit_subgroups("y ~ x", data, cluster="id", **given)
    close(found.summary_frame()[LIMITS], named.summary_frame()[LIMITS], 1e-7)
    pooled = pool_imputations([rates("y ~ x", rows).fit() for rows in (attacks(1e-6), data)])
    assert "robust" in repr(pooled.summary())


def test_grouped_risks_keep_their_limits_and_warn_if_they_vary_grossly():
    data = clinics().assign(y=lambda d: np.where(d.clinic % 2, 5, 30))
    with pytest.warns(PtstatsWarning, match="over 4 times.*cluster="):
        result = risks("y ~ x", data, totals="n").fit()
    close(
        result.bse, risks("y ~ x", data.groupby("x").sum().reset_index(), totals="n").fit().bse
    )
    risks("y ~ x", clinics(), totals="n").fit()
    risks("y ~ x + strata(clinic)", data, totals="n").fit().table()
