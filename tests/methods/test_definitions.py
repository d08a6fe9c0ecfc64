"""Each method against its defining equation, written out plainly here."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from ptstats import StratifiedPersonTime
from ptstats._methods.core._counts import Pairs
from ptstats._methods.pooled._score import given_risk_difference
from tests.helpers import BASE, LIMITS, close, doubts_allowed, fit, random_tables, row

pytestmark = doubts_allowed
Z = stats.norm.isf(0.025)
seeds = pytest.mark.parametrize("seed", range(6))


def test_base_tables_on_paper():
    # R = 10*25/60 + 8*16/40 = 221/30 and S = 20*5/60 + 12*4/40 = 86/30.
    close(row(fit(BASE)).estimate, 221 / 86)
    # Both strata have a risk ratio of 2, and weights 15 and 10 on 1/6 and 1/5.
    close(row(fit(BASE, "risk_ratio")).estimate, 2)
    close(row(fit(BASE, "risk_difference")).estimate, (15 / 6 + 10 / 5) / 25)


def test_person_time_on_paper():
    # Equal times halve every term: R = 20/2, S = 10/2, and the null variance is 30/4.
    result = fit([[12, 100, 4, 100], [8, 50, 6, 50]], "rate_ratio")
    close([np.exp(result.params.iloc[0]), result.bse.iloc[0] ** 2], [2, 7.5 / 50])
    close(result.test_independence().statistic, (20 - 15 - 0.5) ** 2 / 7.5)


@seeds
@pytest.mark.parametrize("measure", ["risk_difference", "rate_difference"])
def test_inverse_variance_differences(seed, measure):
    tables = random_tables(np.random.default_rng(seed), measure)
    tables[0, ::2] = 0  # no variance, so 0.5 is added in the variance only
    filled = tables + np.outer(np.arange(4) == 0, [0.5, 0.5 * (measure[1] == "i")] * 2)
    if measure == "risk_difference":
        (a, b, c, d), (e, f, g, h) = tables.T, filled.T
        y, v = a / (a + b) - c / (c + d), e * f / (e + f) ** 3 + g * h / (g + h) ** 3
    else:
        (a, s, c, t), (e, _, g, _) = tables.T, filled.T
        y, v = a / s - c / t, e / s**2 + g / t**2
    result = fit(tables, measure, "inverse_variance")
    close([*result.params, *result.bse], [np.average(y, weights=1 / v), sum(1 / v) ** -0.5])


@seeds
def test_minimum_risk_weights_minimise_squared_error(seed):
    tables = random_tables(np.random.default_rng(seed))
    a, b, c, d = tables.T
    diff, v = a / (a + b) - c / (c + d), a * b / (a + b) ** 3 + c * d / (c + d) ** 3
    target = np.average(diff, weights=tables.sum(1))
    u = fit(tables, "risk_difference", "minimum_risk").strata_frame().weight.to_numpy()
    gradient = u * v + (u @ diff - target) * diff
    close(u.sum(), 1)
    close(gradient, gradient[0])  # Lagrange's condition


def best_risks(a, b, c, d, first_of):
    """Maximise two binomial likelihoods over the second risk, by brute force."""

    def loss(q2):
        q1 = first_of(q2)
        return -special.xlogy([a, b, c, d], [q1, 1 - q1, q2, 1 - q2]).sum()

    grid = [q for q in np.linspace(0, 1, 2001) if 0 <= first_of(q) <= 1]
    bounds = (max(min(grid) - 5e-4, 0), min(max(grid) + 5e-4, 1))
    found = optimize.minimize_scalar(
        lambda q: loss(q) if 0 <= first_of(q) <= 1 else 1e9,
        bounds=bounds,
        method="bounded",
        options={"xatol": 1e-12},
    )
    return first_of(found.x), found.x


@seeds
@pytest.mark.parametrize("measure", ["risk_difference", "risk_ratio"])
def test_score_limits_solve_miettinen_and_nurminens_equation(seed, measure):
    tables = random_tables(np.random.default_rng(seed), low=0, high=9) + np.array([0, 1, 1, 0])

    def z(x):
        ratio, shift = (x, 0) if measure == "risk_ratio" else (1, x)
        score = variance = 0
        for a, b, c, d in tables:
            n1, n2, n = a + b, c + d, a + b + c + d
            q1, q2 = best_risks(a, b, c, d, lambda q: ratio * q + shift)
            v = q1 * (1 - q1) / n1 + ratio**2 * q2 * (1 - q2) / n2
            score += n1 * n2 / n * (a / n1 - ratio * c / n2 - shift)
            variance += (n1 * n2 / n) ** 2 * v * n / (n - 1)
        return score / np.sqrt(variance)

    # The brute-force maximum is good to about the square root of the precision.
    close([z(x) for x in row(fit(tables, measure, "score"))[LIMITS]], [0, Z, -Z], 1e-6, 1e-9)


@seeds
def test_score_odds_ratio_uses_exact_moments(seed):
    tables = random_tables(np.random.default_rng(seed), high=200).astype(int)

    def z(psi):
        moments = [
            stats.nchypergeom_fisher(a + b + c + d, a + b, a + c, psi).stats()
            for a, b, c, d in tables
        ]
        mean, variance = np.sum(moments, axis=0)
        return (tables[:, 0].sum() - mean) / np.sqrt(variance)

    close([z(x) for x in row(fit(tables, method="score"))[LIMITS]], [0, Z, -Z], 1e-6, 1e-6)


@pytest.mark.parametrize("n", [1e3, 1e6, 1e9])
def test_constrained_risks_keep_their_precision_for_rare_events(n):
    x = Pairs(*np.array([[3.0], [n], [1.0], [2 * n]]), person_time=False)
    for value in (-2 / n, 1e-3 / n, 5 / n):
        q1, q2 = given_risk_difference(x, np.array([value]))
        close(3 / q1 + 1 / q2, (n - 3) / (1 - q1) + (2 * n - 1) / (1 - q2), 1e-11)
        close(q1 - q2, value, 1e-9, 0)


def test_rare_risks_behave_as_rates():
    risk = row(fit([3, 1e9 - 3, 0, 1e9], "risk_difference", "score"))[LIMITS]
    close(risk, row(fit([3, 1e9, 0, 1e9], "rate_difference", "score"))[LIMITS], 1e-6, 0)


@seeds
def test_klingenberg_limits_solve_their_quadratic(seed):
    tables = random_tables(np.random.default_rng(seed))
    a, b, c, d = tables.T
    n1, n2, n = a + b, c + d, tables.sum(1)
    p = sum((n1**2 * c - n2**2 * a + n1 * n2 * (n2 - n1) / 2) / n**2)
    q, w = sum((a * d + b * c) / (2 * n)), sum(n1 * n2 / n)
    estimate, *limits = row(fit(tables, "risk_difference", "klingenberg"))[LIMITS]
    for x in limits:
        close((estimate - x) ** 2, Z**2 * (x * p + q) / w**2)


@seeds
def test_newcombe_from_stratified_wilson_limits(seed):
    tables = random_tables(np.random.default_rng(seed))
    events, sizes = tables[:, ::2].T, (tables[:, ::2] + tables[:, 1::2]).T
    w = sizes.prod(0) / sizes.sum(0)
    w, ends = w / w.sum(), []
    for a, n in zip(events, sizes, strict=True):
        v = a * (n - a) / n**3
        level = 1 - 2 * stats.norm.sf(Z * np.sqrt(w**2 @ v) / (w @ np.sqrt(v)))
        tests = [stats.binomtest(int(k), int(m)) for k, m in zip(a, n, strict=True)]
        limits = w @ [test.proportion_ci(level, "wilson") for test in tests]
        ends.append(sum(w**2 / n) * limits * (1 - limits))
    estimate, lower, upper = row(fit(tables, "risk_difference", "newcombe"))[LIMITS]
    close([estimate - lower, upper - estimate], Z * np.sqrt(ends[0] + ends[1][::-1]))


def test_summary_score_pools_score_intervals_at_its_own_alpha():
    ends = np.array([row(fit(t, "risk_difference", "score"), 0.2)[LIMITS[1:]] for t in BASE])
    expected = np.average(ends.mean(1), weights=np.diff(ends).ravel() ** -2)
    result = fit(BASE, "risk_difference", "summary_score")
    close(row(result, 0.2).estimate, expected)
    assert result.params.iloc[0] == row(result).estimate != row(result, 0.2).estimate


@pytest.mark.parametrize("seed", range(30))
def test_reml_finds_the_highest_peak(seed):
    rng = np.random.default_rng(seed)
    tables = np.ceil(
        np.exp(rng.uniform(0, 7, (rng.integers(2, 6), 1))) * rng.uniform(1, 4, (1, 4))
    )
    tables *= np.ceil(rng.uniform(0, 2.2, tables.shape))
    y, v = np.log(tables) @ [1, -1, -1, 1], (1 / tables).sum(1)

    def likelihood(tau2):
        w = 1 / (v + tau2)
        return np.log(w).sum() - np.log(w.sum()) - w @ (y - np.average(y, weights=w)) ** 2

    best = max(map(likelihood, [0, *np.geomspace(1e-6, 100, 500)]))
    assert likelihood(fit(tables).heterogeneity().tau2) >= best - 1e-9


def test_least_squares_trends_are_weighted_regressions():
    rng = np.random.default_rng(3)
    y, t, x = rng.integers(1, 40, 12), rng.uniform(50, 90, 12), np.tile([1, 2, 4, 9], 3)
    s = np.repeat(range(3), 4)
    result = StratifiedPersonTime(y, x, s, exposure=t).fit()
    for method, intercepts in (("wls", np.eye(3)[s]), ("wls_pooled", np.ones(12))):
        design = np.column_stack([x, intercepts])
        covariance = np.linalg.inv(design.T * y @ design)
        test = result.test_trend(method=method)
        close(test.slope, (covariance @ design.T @ (y * np.log(y / t)))[0])
        close(test.bse**2, covariance[0, 0])


def test_score_trend_limits_invert_its_test():
    y, t, x = np.array([1, 0, 4, 9]), np.array([50, 40, 60, 30]), np.array([1, 2, 3, 5])
    test = StratifiedPersonTime(y, x, exposure=t).fit().test_trend(method="score")
    for slope, z in zip([0, *test.conf_int()], [test.statistic, Z, -Z], strict=True):
        p = special.softmax(np.log(t) + slope * x)
        close(y @ (x - p @ x) / np.sqrt(y.sum() * p @ (x - p @ x) ** 2), z)


def test_i_squared_rules_for_small_q():
    two = fit(BASE).heterogeneity()
    assert (two.i2, two.i2_lower) == (0, 0)
    assert np.isnan(two.i2_upper)
    assert "no upper limit" in two.notes[0]
    five = fit([[10, 20, 5, 25]] * 5).heterogeneity()
    close(five.i2_upper, 1 - np.exp(-2 * Z * np.sqrt((1 - 1 / 27) / 6)))
