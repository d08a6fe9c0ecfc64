"""Regression: outside figures, defining equations, and what must not matter."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, special, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

import ptstats
from ptstats import PtstatsWarning, StratifiedPersonTime, StratifiedTable2x2, StratifiedTableRxC
from ptstats._methods.regression._design import Block, Design
from tests.helpers import LIMITS, ROOT, adjusted, close, doubts_allowed, noted, warnings_from

T, PT, RXC = StratifiedTable2x2, StratifiedPersonTime, StratifiedTableRxC
STORED = json.loads((ROOT / "tests/reference/methods/adjusted.json").read_text())["fits"]
EVERY_CASE = pytest.mark.parametrize("case", STORED, ids=lambda case: case["name"])


def keywords_of(case, **more):
    """Give a case's keywords. The peers' limits are not widened for overdispersion."""
    keywords = case["keywords"] | more
    if "exposure" in keywords and not keywords.keys() & {"cluster", "sampling_weights"}:
        keywords["scale"] = 1
    return keywords


def fitted(case, data=None, **more):
    """Fit a case without the correction for few clusters, which the peers lack."""
    data = adjusted() if data is None else data
    model = getattr(ptstats, case["model"]).from_formula(
        case["formula"], data, **keywords_of(case, **more)
    )
    return model.fit(small_sample=False, **case["fit"])


@EVERY_CASE
def test_stored_figures(case):
    result, expected = fitted(case), case["expected"]
    close(result.params, expected["params"], 1e-7)
    # R stops its iterations sooner than we do. The negative binomial is held tighter below.
    close(result.bse, expected["bse"], 1e-4 if "dispersion" in expected else 1e-6)
    if "wald" in expected:
        close(result.test_independence().statistic, expected["wald"], 1e-6)
        age = result.covariate_frame().loc["age"]
        close(
            [np.log(age.estimate), np.log(age.estimate) / age.statistic], expected["age"], 1e-6
        )
    if "risks" in expected:
        close(result.marginal_risks().estimate, expected["risks"], 1e-7)
    close(getattr(result, "dispersion", np.nan), expected.get("dispersion", np.nan), 1e-7)


@doubts_allowed
@EVERY_CASE
def test_what_must_not_matter(case):
    data, base = adjusted(), fitted(case)
    same = [
        data.sample(frac=1, random_state=0),
        data.assign(years=data.years * 365, w=data.w * 1e6),
    ]
    if "cr(" not in case["formula"]:
        same.append(data.assign(age=data.age + 1e10, bmi=data.bmi * 1e-6))
    if case["fit"]["method"] == "mle" and "sampling_weights" not in case["keywords"]:
        same.append(pd.concat([data, data[:9].assign(site="Z", family=-1, y=0, events=0)]))
    for other in same:
        close(fitted(case, other).summary_frame(), base.summary_frame(), 1e-7)
    swapped = fitted(case, reference="dose1")
    close(
        [-swapped.params.iloc[0], swapped.bse.iloc[0]],
        [base.params.iloc[0], base.bse.iloc[0]],
        1e-7,
    )


@doubts_allowed
@EVERY_CASE
def test_endpoints_and_subgroups_are_fitted_as_if_alone(case):
    data = adjusted().assign(half=lambda d: d.family % 2)
    if "cr(" in case["formula"]:
        data = pd.concat([data.assign(half=0), data.assign(half=1, y=1 - data.y)])
    model = getattr(ptstats, case["model"])
    given = keywords_of(case, small_sample=False) | case["fit"]
    many = model.fit_many(case["formula"], data, by="half", **given)
    for half, rows in data.groupby("half"):
        close(many.loc[half, LIMITS], fitted(case, rows).summary_frame()[LIMITS], 1e-7)


def test_the_conditional_fit_maximises_the_sum_over_every_choice_of_cases():
    data = adjusted()[:120].assign(set=lambda d: d.index // 6, arm=lambda d: d.arm != "control")
    result = T.from_formula("y ~ arm + age + bmi + strata(set)", data).fit()
    beta = [*np.log(result.covariate_frame().estimate), *result.params]
    score, information = np.zeros(3), np.zeros((3, 3))
    for _, rows in data.groupby("set"):
        x = rows[["age", "bmi", "arm"]].to_numpy(float)
        sums = np.array(
            [x[list(k)].sum(0) for k in itertools.combinations(range(6), rows.y.sum())]
        )
        p = special.softmax(sums @ beta)
        score += rows.y @ x - p @ sums
        information += np.cov(sums.T, aweights=p, ddof=0) if len(p) > 1 else 0
    close(score, 0, atol=1e-8)
    close(result.bse**2, np.linalg.inv(information)[2, 2], 1e-7)


@pytest.mark.parametrize("method", ["mle", "unconditional"])
def test_in_a_large_stratum_the_two_logistic_fits_agree(method):
    data = adjusted().assign(n=20_000)
    result = T.from_formula("y ~ arm + age", data, freq_weights="n").fit(method=method)
    peer = smf.glm(
        "y ~ arm + age", data, family=sm.families.Binomial(), freq_weights=data.n
    ).fit()
    close([result.params, result.bse], [peer.params[1:3], peer.bse[1:3]], 1e-5)


@pytest.mark.parametrize(
    "choice",
    [{}, {"method": "unconditional"}, {"measure": "risk_ratio"}]
    + [{"measure": "risk_difference", "variance": x} for x in ("sandwich", "delta", "ye")],
    ids=str,
)
@pytest.mark.parametrize("weights", [None, "w"])
def test_rows_of_counts_are_their_people(choice, weights):
    if weights and choice.get("variance") in ("delta", "ye"):
        weights = None
    data = adjusted().assign(w=lambda d: 1.0 + (d.smoking == "never"))
    keys, right = ["arm", "smoking", "site", "w"], "arm + smoking + strata(site)"
    counts = data.groupby(keys, as_index=False).y.agg(y="sum", n="size").eval("no = n - y")
    given = {"sampling_weights": weights}
    expected = T.from_formula(f"y ~ {right}", data, **given).fit(**choice).summary_frame()
    for model in (
        T.from_formula(f"y ~ {right}", counts, totals="n", **given),
        T.from_formula(f"y + no ~ {right}", counts, **given),
        T.from_formula(
            f"y ~ {right}",
            data.groupby([*keys, "y"], as_index=False).size(),
            freq_weights="size",
            **given,
        ),
    ):
        close(model.fit(**choice).summary_frame(), expected, 1e-7)


@doubts_allowed
@pytest.mark.parametrize("right", ["arm + age", "arm"])
def test_the_negative_binomial_is_the_peak_of_statsmodels_likelihood(right):
    data = adjusted()
    model = PT.from_formula(f"events ~ {right} + strata(site)", data, exposure="years")
    result = model.fit(method="negative_binomial")
    family = sm.families.NegativeBinomial(alpha=result.dispersion)
    formula = f"events ~ {right} + site"
    point = [
        *smf.glm(formula, data, family=family, exposure=data.years).fit(tol=1e-13).params,
        result.dispersion,
    ]
    peer = smf.negativebinomial(formula, data, exposure=data.years)
    peer._transparams, point = False, np.array(point)
    close(peer.score(point), 0, atol=1e-4)
    close(result.params, point[1:3], 1e-6, 1e-8)
    close(result.bse, np.sqrt(np.diag(np.linalg.inv(-peer.hessian(point))))[1:3], 1e-7)
    assert not noted(result, "overdispersed")
    close(result.to_glm().params[-2:], result.params, 1e-6)
    assert "Dispersion" in str(result.summary())


def test_without_overdispersion_the_negative_binomial_is_the_poisson_fit():
    data = adjusted().assign(events=lambda d: np.floor(2 * d.years))
    model = PT.from_formula("events ~ arm + age", data, exposure="years")
    result = model.fit(method="negative_binomial")
    assert result.dispersion == 0 and noted(result, "this is the Poisson fit")
    close(result.summary_frame(), model.fit().summary_frame())


def test_proportional_odds_against_statsmodels_and_as_a_logistic_model():
    data = adjusted().assign(arm=lambda d: (d.arm != "control") * 1)
    result = RXC.from_formula("rating ~ arm + age", data).fit()
    peer = OrderedModel(data.rating, data[["arm", "age"]], distr="logit")
    peer = peer.fit(
        method="newton", start_params=peer.fit(disp=False, method="bfgs").params, disp=False
    )
    close([*result.params, *result.bse], [peer.params["arm"], peer.bse["arm"]], 1e-4)
    close(RXC.from_formula("I(-rating) ~ arm + age", data).fit().params, -result.params)
    unused = data.assign(rating=pd.Categorical(data.rating * 2, range(12), ordered=True))
    close(RXC.from_formula("rating ~ arm + age", unused).fit().params, result.params)
    two = [
        model.from_formula("y ~ arm + age", data).fit().summary_frame() for model in (RXC, T)
    ]
    close(*two, 1e-7)


@pytest.mark.parametrize(
    "formula", ["y ~ age + arm + bmi", "y ~ age + arm + bmi + strata(site)"]
)
def test_a_slope_is_the_coefficient_that_it_has_as_a_covariate(formula):
    slope = T.from_formula(formula, adjusted()).fit()
    other = T.from_formula(formula.replace("age + arm", "arm + age"), adjusted()).fit()
    close(slope.summary_frame(), other.covariate_frame().loc[["age"]], 1e-7)
    close(slope.test_trend().pvalue, slope.pvalues.iloc[0])


@doubts_allowed
def test_the_dispersion_with_covariates_is_dean_and_lawlesss():
    data = adjusted()
    peer = smf.glm(
        "events ~ arm + age + site", data, family=sm.families.Poisson(), exposure=data.years
    ).fit(tol=1e-12)
    terms = (data.events - peer.mu) ** 2 - data.events + peer.get_hat_matrix_diag() * peer.mu
    result = PT.from_formula("events ~ arm + age + strata(site)", data, exposure="years").fit()
    close(
        result.test_dispersion().statistic, terms.sum() / np.sqrt(2 * (peer.mu**2).sum()), 1e-6
    )


def test_counts_that_a_covariate_explains_are_not_overdispersed():
    rng = np.random.default_rng(0)
    data = adjusted().assign(events=lambda d: rng.poisson(np.exp((d.age - 40) / 10)))
    PT.from_formula("events ~ arm + age", data, exposure=1).fit()


def test_the_weighted_joint_test_uses_f():
    result = T.from_formula("y ~ arm + age", adjusted(), cluster="family").fit(
        small_sample=False
    )
    test, g = result.test_independence(), adjusted().family.nunique()
    close(test.pvalue, stats.f.sf(test.statistic * (g - 2) / (2 * (g - 1)), 2, g - 2))


# ---- What is undefined or infinite

FAMILIES = {
    "conditional": lambda right, d: T.from_formula(f"y ~ {right} + strata(site)", d).fit(),
    "logistic": lambda right, d: T.from_formula(f"y ~ {right}", d).fit(),
    "modified Poisson": lambda right, d: T.from_formula(f"y ~ {right}", d).fit("risk_ratio"),
    "Poisson": lambda right, d: PT.from_formula(f"y ~ {right}", d, exposure="years").fit(),
    "negative binomial": lambda right, d: PT.from_formula(
        f"events ~ {right}", d, exposure="years"
    ).fit(method="negative_binomial"),
    "proportional odds": lambda right, d: RXC.from_formula(f"rating ~ {right}", d).fit(),
}
EVERY_FAMILY = pytest.mark.parametrize("fit", FAMILIES.values(), ids=FAMILIES)


def without_events(data, rows):
    return data.assign(
        y=data.y * ~rows, events=data.events * ~rows, rating=data.rating.mask(rows, 1)
    )


@EVERY_FAMILY
@pytest.mark.parametrize("level", ["a", "z"], ids=["the reference level", "another level"])
def test_a_separating_level_gives_the_fit_to_the_other_rows(fit, level):
    data = adjusted().assign(kind=lambda d: np.where(d.index < 15, level, d.smoking))
    data = without_events(data, data.kind == level)
    result = fit("arm + age + kind", data)
    assert noted(result, "separates the outcome")
    close(result.summary_frame(), fit("arm + age + kind", data[15:]).summary_frame(), 1e-6)
    frame = result.covariate_frame()
    assert frame.estimate.iloc[-1] == (np.inf if level == "a" else 0)
    assert frame.lower.isna().iloc[-1]


@EVERY_FAMILY
@pytest.mark.parametrize(("arm", "signs"), [("dose1", [-1, 0]), ("control", [1, 1])])
def test_a_group_without_events_is_infinite_and_never_large(fit, arm, signs):
    data = without_events(adjusted(), adjusted().arm == arm)
    with pytest.warns(PtstatsWarning, match="'arm' separates"):
        result = fit("arm + age", data)
    assert (np.sign(result.params) * np.isinf(result.params)).tolist() == signs
    assert result.bse.isna().tolist() == list(map(bool, signs))


@pytest.mark.parametrize("name", ["conditional", "logistic", "proportional odds"])
@pytest.mark.parametrize("right", ["arm + age", "arm + u + v"])
def test_complete_separation_leaves_the_group_undefined(name, right):
    data = adjusted().assign(age=lambda d: d.age + d.bmi / 100)
    data = data.assign(
        y=data.age > 60,
        rating=pd.cut(data.age, 4, labels=False),
        u=data.age + data.bmi,
        v=data.bmi,
    )
    with pytest.warns(PtstatsWarning, match="not separated hold no information"):
        result = FAMILIES[name](right, data)
    assert result.summary_frame().isna().all(axis=None)
    assert not np.isfinite(np.log(result.covariate_frame().estimate.replace(0, np.inf))).any()


@doubts_allowed
@pytest.mark.parametrize("seed", range(60))
def test_in_tiny_data_the_estimate_is_finite_just_when_no_direction_moves_it(seed):
    """A linear program says how far the group's coefficient can go without lowering the fit."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {"g": [0, 1] * 6, "u": rng.integers(0, 3, 12), "v": rng.normal(size=12).round(1)}
    )
    data["y"] = np.r_[0, 1, rng.random(10) < special.expit(data.g + data.u - 1.5)[2:]].astype(
        int
    )
    x = np.column_stack([data.g, data.u, data.v, np.ones(12)])
    rising = -(2 * data.y.to_numpy() - 1)[:, None] * x
    moves = [
        -optimize.linprog(
            [-sign, 0, 0, 0], rising, np.zeros(12), bounds=[(-1, 1)] + [(None, None)] * 3
        ).fun
        > 0.5
        for sign in (1, -1)
    ]
    found = T.from_formula("y ~ g + u + v", data).fit().params.iloc[0]
    if not any(moves):
        assert abs(found) < 50
    elif not all(moves):
        assert found == (np.inf if moves[0] else -np.inf) or np.isnan(found)
    else:
        assert not np.isfinite(found)


@EVERY_FAMILY
def test_a_determined_covariate_is_dropped_with_a_note(fit):
    data = adjusted().assign(months=lambda d: 12 * d.age + 3, one=0.1, word="all")
    result = fit("arm + age + months + one + word", data)
    close(result.summary_frame(), fit("arm + age", data).summary_frame(), 1e-7)
    assert all(noted(result, f"Dropped '{name}'") for name in ("months", "one", "word"))
    assert result.covariate_frame().estimate.isna().tolist() == [False, True, True, True]


@EVERY_FAMILY
def test_covariates_that_determine_the_group_leave_it_undefined(fit):
    data = adjusted().assign(treated=lambda d: d.arm == "dose2")
    with pytest.warns(PtstatsWarning, match="determine the group"):
        result = fit("arm + age + treated", data)
    assert result.params.isna().tolist() == [False, True]
    assert result.covariate_frame().estimate.isna().tolist() == [False, True]
    close(result.params.iloc[0], fit("arm + age", data).params.iloc[0], 1e-7)


def test_a_matching_variable_is_dropped():
    data = adjusted().assign(mean_age=lambda d: d.groupby("family").age.transform("mean"))
    assert noted(
        T.from_formula("y ~ arm + mean_age + strata(family)", data).fit(), "Dropped 'mean_age'"
    )


@doubts_allowed
def test_marginal_risks_keep_those_whom_a_stratum_or_a_covariate_decides():
    data = adjusted().assign(site=lambda d: d.site.mask(d.index < 20, "none"))
    data = without_events(data, data.site == "none")
    rest = T.from_formula("y ~ arm + age + strata(site)", data[20:]).fit("risk_difference")
    for right in ("strata(site)", "site"):
        result = T.from_formula(f"y ~ arm + age + {right}", data).fit("risk_difference")
        close(
            result.marginal_risks().estimate,
            rest.marginal_risks().estimate * (1 - 20 / len(data)),
            1e-7,
        )
    none = without_events(data, data.arm == "dose1")
    result = T.from_formula("y ~ arm + age", none).fit("risk_difference")
    assert result.params.isna().all() and noted(result, "no standardised risks")


def test_too_few_events_warn_and_in_matched_sets_name_mle():
    data = adjusted()
    with pytest.warns(PtstatsWarning, match="so many parameters.*Leave out"):
        T.from_formula("y ~ arm + age + bmi + smoking", data[:36]).fit()
    model = T.from_formula("y ~ arm + age + strata(family)", data)
    with pytest.warns(PtstatsWarning, match='biased away from 1.*method="mle"'):
        model.fit(method="unconditional")
    model.fit(method="mle")


@pytest.mark.parametrize(("events", "warns"), [(5, True), (6, False)])
@pytest.mark.parametrize("rarer", [0, 1])
def test_the_line_is_two_of_the_rarer_outcome_for_each_parameter(events, warns, rarer):
    data = pd.DataFrame({"g": [0, 1] * 50, "x": np.arange(100) % 7})
    data["y"] = data.index.isin(range(0, 9 * events, 9)) == rarer
    assert (
        bool(warnings_from(lambda: T.from_formula("y ~ g + x + I(x**2)", data).fit())) == warns
    )


def test_pairs_of_clusters_in_strata_warn_if_the_sandwich_is_not_corrected():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"clinic": np.repeat(range(60), 40)})
    data = data.assign(pair=data.clinic // 2, arm=data.clinic % 2, y=rng.random(2400) < 0.4)
    with pytest.warns(PtstatsWarning, match="too narrow.*small_sample=False"):
        T.from_formula("y ~ arm + strata(pair)", data, cluster="clinic").fit(small_sample=False)
    T.from_formula("y ~ arm + strata(pair)", data, cluster="clinic").fit()


def test_a_search_that_does_not_end_gives_no_figures(monkeypatch):
    monkeypatch.setattr("ptstats._methods.likelihood._newton._MOST_ITERATIONS", 1)
    with pytest.warns(PtstatsWarning, match="did not converge"):
        result = T.from_formula("y ~ arm + age", adjusted()).fit()
    assert result.summary_frame().isna().all(axis=None)
    assert result.covariate_frame().isna().all(axis=None)


@doubts_allowed
@EVERY_FAMILY
@pytest.mark.parametrize("value", [0, 1])
def test_an_outcome_that_never_varies_has_a_summary(fit, value):
    result = fit("arm + age", adjusted().assign(y=value, events=0, rating=value, years=1))
    assert not (result.params.abs() > 1e-9).any()
    assert "Rows used" in str(result.summary())


def test_the_spread_that_judges_steps_and_constant_columns_is_the_covariance_within_strata():
    rng, stratum = np.random.default_rng(0), np.repeat([0, 1, 2], 20)
    columns = rng.normal(size=(2, 60)) + stratum
    within = columns.T - pd.DataFrame(columns.T).groupby(stratum).transform("mean")
    design = Design([Block(columns, np.arange(60))], stratum)
    close(design.covariance(), np.cov(within.T, ddof=0))
