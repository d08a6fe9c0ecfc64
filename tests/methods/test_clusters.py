"""Robust limits when clusters lie within strata, across them, or contain them."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ptstats import InputError, PtstatsWarning, StratifiedPersonTime
from tests.covering import covering
from tests.every_method import CASES, Analysis
from tests.helpers import close, doubts_allowed, noted


def clustered(data, formula="y ~ g + strata(s)"):
    return StratifiedPersonTime.from_formula(formula, data, exposure="t", cluster="id")


def villages(pairs=12):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"id": range(2 * pairs), "g": ["a", "b"] * pairs, "t": 100.0})
    return data.assign(s=data.id // 2, y=4 * rng.poisson(rng.gamma(4, 3, 2 * pairs) + 1))


@doubts_allowed
@pytest.mark.parametrize("measure", ["rate_ratio", "rate_difference"])
def test_cutting_matched_villages_into_age_bands_leaves_the_error(measure):
    data = villages()
    bands = pd.concat([data.assign(y=data.y // 4, t=25.0, age=age) for age in range(4)])
    close(
        clustered(bands, "y ~ g + strata(s, age)").fit(measure, "mh").bse,
        clustered(data).fit(measure, "mh").bse,
    )


def test_few_matched_sets_warn_although_each_group_has_ten_clusters():
    with pytest.warns(PtstatsWarning, match="under 20 independent clusters"):
        clustered(villages(12)).fit(method="mh")
    clustered(villages(20)).fit(method="mh")
    clustered(villages(12)).fit()


def spanning(rng, clusters=12, groups=8):
    data = pd.DataFrame(np.indices((clusters, groups)).reshape(2, -1).T, columns=["id", "g"])
    return data.assign(t=1.0, y=rng.poisson(rng.gamma(10, 3, len(data))))


@doubts_allowed
def test_the_joint_test_takes_its_p_value_from_f():
    result = clustered(spanning(np.random.default_rng(0)), "y ~ C(g)").fit(small_sample=False)
    test, wald = result.test_independence(), result.wald_test(np.eye(7))
    close([test.pvalue, wald.pvalue], stats.f.sf(test.statistic * 5 / (7 * 11), 7, 5))
    close(wald.statistic, test.statistic)
    assert noted(test, "F(7, 5)") and noted(result.summary(), "F(7, 5)")


@doubts_allowed
def test_the_joint_test_keeps_its_size():
    rng = np.random.default_rng(0)
    fits = (clustered(spanning(rng), "y ~ C(g)").fit() for _ in range(200))
    assert 2 <= sum(fit.test_independence().pvalue < 0.05 for fit in fits) <= 16


@doubts_allowed
def test_the_joint_test_needs_more_clusters_than_comparisons():
    result = clustered(spanning(np.random.default_rng(0), 7), "y ~ C(g)").fit(method="mle")
    for call in (result.test_independence, lambda: result.wald_test(np.eye(7))):
        with pytest.raises(InputError, match=r"needs more clusters.*level="):
            call()
    assert result.test_independence(level=1).pvalue > 0
    assert noted(result.summary(), "needs more clusters")


def test_strata_inside_a_cluster_cost_no_degrees_of_freedom():
    data = villages(40).assign(id=lambda d: d.s)
    result = clustered(data).fit(small_sample=False)
    a, b = (data.y[data.g == g].to_numpy() for g in "ab")
    p = b.sum() / (a + b).sum()
    meat = ((b - p * (a + b)) ** 2).sum() * 40 / 39
    close(result.bse, np.sqrt(meat) / ((a + b).sum() * p * (1 - p)))


@doubts_allowed
@pytest.mark.parametrize(
    ("y", "g"), [([4, 5, 3, 8], "abcc"), ([8, 1, 8, 3, 8], "abccc"), ([0] * 5, "abccc")]
)
@pytest.mark.parametrize("method", ["mh", "mle"])
def test_a_group_of_one_cluster_has_no_limits_and_numpy_is_quiet(y, g, method):
    data = {"y": y, "g": list(g), "t": np.ones(len(y)), "id": range(len(y))}
    result = clustered(data, "y ~ g").fit(method=method)
    assert result.summary_frame()[["lower", "upper", "pvalue"]].isna().all(axis=None)
    assert np.isnan(result.test_independence().pvalue)
    assert "undefined" in str(result.summary())
    assert np.isnan(result.test_trend({"a": 1, "b": 2, "c": 3}).pvalue) == (not any(y))


def small_sample_factor(case, data):
    """Give the part that depends on the rows, which only Poisson regression has."""
    is_poisson = case.measure.startswith("rate") and case.method in ("mle", "marginal")
    if not is_poisson or case.variance != "clusters" or case.options.get("small_sample", True):
        return 1
    strata = (data.groupby(["half", "s"]).id.nunique() > 1).sum()
    rows = len(data.drop_duplicates(["half", "s", "g", "id", *["x"] * case.covariate]))
    return (rows - 1) / (rows - strata - len(case.term) // 3 - 1 - case.covariate)


@doubts_allowed
@pytest.mark.parametrize(
    ("case", "layout", "finer"),
    covering(
        itertools.product(
            [case for case in CASES if case.cluster],
            ["within", "across", "containing", "matched"],
            [False, True],
        ),
        lambda x: (*x[0], x[1:]),
    ),
    ids=str,
)
def test_identical_parts_of_a_cluster_add_no_information(case, layout, finer):
    analysis = Analysis(case, per_cell=1200)
    data = analysis.data.assign(y=lambda d: 3 * d.y, n=lambda d: 3 * d.n)
    if layout == "across":
        data["id"] = data.k + 12 * (data.g + 3 * data.half)
    elif layout != "within":  # a stratum for each set of three rows, one from each group
        data["s"] = data.s * 12 + data.k
        data["id"] = data.s if layout == "containing" else data.id
    parts = pd.concat([data.assign(y=data.y // 3, n=data.n // 3, part=i) for i in range(3)])
    parts["s"] += 1000 * parts.part * finer
    whole, cut = analysis.fit(data), analysis.fit(parts)
    close(cut.params, whole.params, 1e-7)
    factors = small_sample_factor(case, parts) / small_sample_factor(case, data)
    close(cut.bse, whole.bse * np.sqrt(factors), 1e-6)


@doubts_allowed
def test_matched_pairs_beside_a_large_stratum_each_add_their_own_square():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"s": [*np.repeat(range(5), 2), *[5] * 20], "g": [0, 1] * 15})
    data = data.assign(y=rng.poisson(6, 30), t=1.0, id=range(30))
    found = StratifiedPersonTime.from_formula(
        "y ~ g + strata(s)", data, exposure="t", cluster="id"
    ).fit("rate_difference", "mh")
    # Each pair has the weight 1/2, and the stratum of ten and ten has 5.
    pairs, large = np.diff(data.y[:10].to_numpy().reshape(5, 2)), data[10:].groupby("g").y
    squares = ((pairs - found.params.iloc[0]) ** 2).sum() / 4 + 25 * large.var().sum() / 10
    close(found.bse, np.sqrt(squares) / 7.5)
