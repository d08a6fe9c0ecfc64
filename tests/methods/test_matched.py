"""Conditional odds ratios, jointly and as a slope, and the exact test of trend."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from statsmodels.discrete.conditional_models import ConditionalLogit

from ptstats import InputError, PtstatsWarning, StratifiedPersonTime, StratifiedTable2x2
from ptstats._methods.exact import _exact, _exact_trend
from ptstats._methods.likelihood._slope import Slope
from tests.helpers import (
    BASE,
    LIMITS,
    cases,
    close,
    doubts_allowed,
    fit,
    matches,
    noted,
    row,
    warnings_from,
)


def model_of(a, n, term="C(x)", *, person_time=False):
    """Build a model from events and totals shaped (strata, groups)."""
    s, x = np.indices(np.shape(a)).reshape(2, -1)
    data = pd.DataFrame({"s": s, "x": x, "a": np.ravel(a), "n": np.ravel(n)})
    if person_time:
        return StratifiedPersonTime.from_formula(f"a ~ {term} + strata(s)", data, exposure="n")
    return StratifiedTable2x2.from_formula(f"a ~ {term} + strata(s)", data, totals="n")


def matched_sets(seed, sets=60, size=4, *, one_case=True):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(sets, size))
    propensity = 0.8 * x + rng.gumbel(size=x.shape)
    y = propensity == propensity.max(1, keepdims=True) if one_case else propensity > 1
    data = pd.DataFrame({"set": np.repeat(range(sets), size), "x": x.ravel(), "y": y.ravel()})
    return data.assign(band=np.digitize(data.x, [-0.8, 0, 0.8]))


def from_sets(term, data):
    return StratifiedTable2x2.from_formula(f"y ~ {term} + strata(set)", data)


@doubts_allowed
@cases("conditional_odds_ratios")
def test_the_stored_joint_fits(given, expected):
    result = model_of(given["a"], given["n"]).fit(method="mle")
    matches({"log_odds_ratio": result.params, "se": result.bse}, expected, 1e-8)


@doubts_allowed
@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("one_case", [True, False])
@pytest.mark.parametrize("seed", range(2))
def test_agreement_with_statsmodels_conditional_logit(seed, one_case):
    data = matched_sets(seed, one_case=one_case)
    designs = {"x": data[["x"]], "C(band)": pd.get_dummies(data.band, drop_first=True) * 1.0}
    for term, design in designs.items():
        ours = from_sets(term, data).fit(method="mle")
        peer = ConditionalLogit(data.y * 1, design, groups=data.set)
        close(peer.score(ours.params.to_numpy()), 0, atol=1e-9)
        close(ours.cov_params(), np.linalg.inv(-peer.hessian(ours.params.to_numpy())), 1e-5)


@pytest.mark.parametrize("scale", [1, 100, 100_000])
def test_two_groups_give_the_exact_methods_estimate_at_any_size(scale):
    tables = scale * np.array([*BASE, [1, 0, 0, 1], [2, 90, 1, 300]])
    joint = fit(tables, method="mle")
    close(joint.params, fit(tables, method="exact").params, 1e-9)
    close(joint.test_trend([0, 2], "mle").slope, joint.params / 2)
    close(joint.test_trend([0, 2], "mle").bse, joint.bse / 2, 1e-8)


def test_large_strata_approach_the_glm():
    model = model_of([[200, 320, 410], [90, 150, 260]], [[700, 650, 650], [1500, 1400, 1600]])
    result = model.fit(method="mle")
    close(result.params, result.to_glm().params.iloc[-2:], 1e-3)
    close(result.bse, result.to_glm().bse.iloc[-2:], 1e-3)


@doubts_allowed
@pytest.mark.parametrize("seed", range(5))
def test_properties(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(0, 9, (8, 4))
    a = rng.binomial(n, 0.4)
    for term in ("x", "C(x)"):
        result = model_of(a, n, term).fit(method="mle")
        padded = model_of([*a[::-1], [0] * 4, n[0]], [*n[::-1], n[0], n[0]], term)
        close(padded.fit(method="mle").summary_frame(), result.summary_frame())
        close(model_of(n - a, n, term).fit(method="mle").params, -result.params)
    other = model_of(a, n, "C(x, Treatment(3))").fit(method="mle")
    close(other.params, np.append(0, result.params[:2]) - result.params.iloc[2])
    slope = model_of(a, n, "x").fit().params
    close(model_of(a, n, "I(1e6 + 1000 * x)").fit().params * 1000, slope)


@doubts_allowed
def test_infinite_and_undefined_ratios_are_settled():
    n = [[2, 2, 0, 0, 0], [2, 0, 2, 0, 0], [2, 0, 0, 2, 0], [0, 0, 0, 0, 3]]
    a = [[1, 1, 0, 0, 0], [1, 0, 2, 0, 0], [1, 0, 0, 0, 0], [0, 0, 0, 0, 1]]
    close(model_of(a, n).fit(method="mle").params, [0, np.inf, -np.inf, np.nan])
    apart = model_of([[0, 1, 3], [0, 0, 2]], [[3, 3, 3]] * 2, "x").fit()
    close(row(apart)[LIMITS], [np.inf, np.nan, np.nan])
    assert noted(apart, "is infinite")


def test_a_group_that_never_meets_the_reference_is_fitted_quietly():
    n = [[1, 1, 0]] * 60 + [[0, 1, 1]] * 60
    a = [[1, 0, 0], [0, 1, 0], [0, 1, 0]] * 20 + [[0, 1, 0], [0, 0, 1], [0, 0, 1]] * 20
    close(model_of(a, n).fit(method="mle").summary_frame().estimate, [2, 4])


def test_pairwise_fits_of_matched_sets_warn_and_the_remedy_is_quiet():
    model = from_sets("C(band)", matched_sets(0, sets=400, size=2))
    for method in ("mh", "exact", "score"):
        with pytest.warns(PtstatsWarning, match='loses over a third.*method="mle"'):
            model.fit(method=method)
    assert not warnings_from(lambda: model.fit(method="mle").table())
    balanced = model_of([[20, 30, 40], [25, 35, 60]], [[100] * 3] * 2)
    assert not warnings_from(balanced.fit)


@doubts_allowed
def test_fit_many_fits_each_endpoint_alone():
    parts = [matched_sets(seed, one_case=not seed).assign(study=seed) for seed in range(3)]
    for term in ("x", "C(band)"):
        frame = StratifiedTable2x2.fit_many(
            f"y ~ {term} + strata(set)", pd.concat(parts), by="study", method="mle"
        )
        alone = [from_sets(term, part).fit(method="mle").summary_frame() for part in parts]
        close(frame[LIMITS], pd.concat(alone)[LIMITS], 1e-8)


def test_subgroups_of_a_slope_are_compared_by_their_likelihoods():
    data = matched_sets(0, sets=120, one_case=False).eval("half = set % 2")
    found = StratifiedTable2x2.fit_subgroups("y ~ x + strata(set)", data, by="half")

    def greatest(part):
        part = part[part.groupby("set").y.transform("nunique") == 2]
        peer = ConditionalLogit(part.y * 1, part[["x"]], groups=part.set)
        return peer.loglike(from_sets("x", part).fit().params.to_numpy())

    apart = sum(greatest(part) for _, part in data.groupby("half"))
    assert "Wald test of the subgroups' slopes" in found.table().as_csv()
    close(found.test_interaction(method="lr").statistic, 2 * (apart - greatest(data)), 1e-7)


@pytest.mark.parametrize("person_time", [False, True])
def test_a_continuous_dose_needs_only_its_occupied_cells(person_time):
    data = matched_sets(0, sets=2000, size=10, one_case=False)
    model = from_sets("x", data)
    if person_time:
        model = StratifiedPersonTime.from_formula("y ~ x + strata(set)", data, exposure=1)
    result = model.fit()
    assert len(model.cells) == len(result.test_trend().scores) == 20_000
    assert result.conf_int().iloc[0, 0] > 0.5
    assert "Per unit of x" in result.table().as_text()
    if not person_time:
        assert "Homogeneity" not in str(result.summary())


def test_what_a_slope_of_odds_cannot_do_is_refused():
    result = from_sets("x", matched_sets(0)).fit()
    for call in (
        lambda: result.test_homogeneity("breslow_day"),
        lambda: result.model.fit("risk_difference"),
        lambda: result.model.fit(method="mh"),
    ):
        with pytest.raises(InputError, match=r"C\(x\)"):
            call()
    with pytest.raises(InputError, match="whole counts"):
        model_of([[1.5, 2, 3]], [[9, 9, 9]], "x").fit()


@doubts_allowed
@cases("exact_trend")
def test_the_stored_exact_trends(given, expected):
    result = model_of(given["a"], given["n"], person_time=given["person_time"]).fit()
    test, larger, smaller = (
        result.test_trend(given["scores"], "exact", alternative=side)
        for side in ("two-sided", "larger", "less")
    )
    found = {"statistic": test.statistic, "slope": test.slope, "se": test.bse}
    found |= dict(zip(["lower", "upper"], test.conf_int(), strict=True))
    found |= {"p_doubled": test.pvalue, "p_greater": larger.pvalue, "p_less": smaller.pvalue}
    # These two p-values are not offered, but they check the rest of the distribution.
    informative = Slope(result._fit.cells.scored(np.array(given["scores"], float))).scored
    scored, unit = _exact_trend.on_whole_scores(informative)
    total, excess = _exact_trend.ScoreTotal(scored), (test.statistic - expected["mean"]) / unit
    distance = _exact._log_distance(total, int(np.sign(excess)), 0, total.observed - excess, 1)
    found |= {"p_mid_greater": np.exp(_exact.log_tails(total, 0, 0.5)[1])}
    matches(found | {"p_distance": np.exp(distance)}, expected, 1e-7)


def law_by_enumeration(a, n, scores, person_time):
    """Give every value of T and its probability under no trend."""
    distribution = {0: 1.0}
    for events, totals in zip(a.sum(1), n, strict=True):
        splits = np.array(list(itertools.product(range(events + 1), repeat=len(scores))))
        splits = splits[splits.sum(1) == events]
        each = special.comb(totals, splits)
        each = totals**splits / special.factorial(splits) if person_time else each
        grown = {}
        for (t, p), (more, q) in itertools.product(
            distribution.items(), zip(splits @ scores, each.prod(1), strict=True)
        ):
            grown[round(t + more, 9)] = grown.get(round(t + more, 9), 0) + p * q
        distribution = grown
    return np.array(list(distribution)), np.array(list(distribution.values()))


@doubts_allowed
@pytest.mark.parametrize("person_time", [False, True])
@pytest.mark.parametrize("scores", [[0, 1, 2, 3], [-0.3, 0.1, 2.5, 0.1], [1, 2, 5, 40]])
@pytest.mark.parametrize("seed", range(4))
def test_exact_tails_and_limits_solve_their_equations(seed, scores, person_time):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 5, (3, 4)) * (rng.random((3, 4)) < 0.9)
    a = rng.binomial(n, 0.4)
    a, n = np.vstack([a, a[0]]), np.vstack([n, n[0]])
    values, weights = law_by_enumeration(a, n, np.array(scores), person_time)
    gaps = np.round(values - (a @ scores).sum(), 7)

    def tail(side, slope):
        p = special.softmax(np.log(weights[weights > 0]) + slope * gaps[weights > 0])
        return p[side * gaps[weights > 0] >= 0].sum()

    result = model_of(a, n, person_time=person_time).fit()
    for side, alternative in ((1, "larger"), (-1, "smaller")):
        close(result.test_trend(scores, "exact", alternative=alternative).pvalue, tail(side, 0))
    lower, upper = pickle.loads(pickle.dumps(result.test_trend(scores, "exact"))).conf_int(0.1)
    close([tail(1, lower), tail(-1, upper)], 0.05, 1e-8)


@doubts_allowed
def test_the_exact_trend_keeps_its_precision_in_a_far_tail():
    a, n = [[20, 150, 280]], [[300] * 3]
    test = model_of(a, n).fit().test_trend([0, 1, 1], "exact", alternative="larger")
    close(test.pvalue, stats.hypergeom.sf(429, 900, 450, 600), 1e-8, 0)
    assert test.pvalue < 1e-80


@doubts_allowed
def test_an_exact_trend_without_information():
    test = model_of([[0, 0, 0], [2, 2, 2]], [[2, 2, 2]] * 2).fit().test_trend(method="exact")
    assert (test.pvalue, *test.conf_int()) == (1, -np.inf, np.inf)
    assert np.isnan(test.slope)
    assert noted(test, "no stratum has information")


def test_an_exact_trend_that_is_too_large_is_refused_with_remedies_that_work():
    data = matched_sets(0)
    large = model_of([[9000, 9100, 9200, 9300]], [[30_000] * 4]).fit()
    for result in (from_sets("x", data).fit(), large):
        with pytest.raises(InputError, match='Round the scores, or use method="score"'):
            result.test_trend(method="exact")
        assert 0 <= result.test_trend(method="score").pvalue < 0.05
    assert from_sets("x", data.round(1)).fit().test_trend(method="exact").pvalue < 0.05


@pytest.mark.parametrize("method", ["score", "mle"])
def test_a_one_sided_trend_says_its_side(method):
    result = model_of([[20, 30, 40], [25, 35, 36]], [[100] * 3] * 2).fit()
    both, larger, smaller = (
        result.test_trend(method=method, alternative=side)
        for side in ("two-sided", "greater", "smaller")
    )
    close([larger.pvalue, smaller.pvalue], [both.pvalue / 2, 1 - both.pvalue / 2])
    assert larger.null == "the odds do not rise over x"
    assert smaller.null == "the odds do not fall over x"


def test_the_reports_of_a_joint_fit_rest_on_that_fit():
    result = from_sets("C(band)", matched_sets(0, sets=400, size=2)).fit(method="mle")
    ratios = result.summary_frame()[LIMITS].iloc[2]
    close(result.attributable(level=3).loc["exposed"], 1 - 1 / ratios)
    exact = result.table(adjust=[["set"]], trend="exact")
    close(exact.data.pvalue_trend, result.test_trend(method="exact").pvalue, atol=0)
    assert "Trend test: exact conditional" in exact.as_csv()
    assert "Strata:" not in str(result.summary())
    assert "Homogeneity" not in str(result.summary())


def test_fractions_from_a_random_effects_fit_say_that_they_are_not_its_own():
    with pytest.warns(PtstatsWarning, match="ignore the variation"):
        fit(np.multiply(BASE, 5), method="random_effects").attributable()


@pytest.mark.parametrize(("sets_without_it", "warns"), [(2, False), (30, True)])
def test_the_warning_on_pairs_starts_at_a_third_of_the_information(sets_without_it, warns):
    """With s sets that lack the reference, a pair keeps (4 + s) / (4 + 2 s) of it."""
    n = [[40, 40, 0]] * 4 + [[40, 0, 40]] * 4 + [[0, 40, 40]] * sets_without_it
    model = model_of(np.floor_divide(n, 2), n)
    assert bool(warnings_from(lambda: model.fit(method="mh"))) == warns
    close(model.fit().bse, model.fit(method="mle" if warns else "mh").bse)
