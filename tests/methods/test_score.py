"""Miettinen and Nurminen's own score, and the correction for skewness."""

import numpy as np
import pytest
from scipy import stats

from ptstats import PtstatsWarning
from ptstats._inference._analysis import MEASURES
from tests.helpers import (
    BASE,
    DEGENERATE,
    LIMITS,
    cases,
    close,
    doubts_allowed,
    fit,
    from_rows,
    matches,
    random_tables,
    row,
)

Z = stats.norm.isf(0.025)


@doubts_allowed
@cases("scas")
def test_stored_skewness_corrections(given, expected):
    found = row(
        from_rows(given["rows"], given["measure"]).fit(given["measure"], "score", skew=True)
    )
    matches(dict(found[LIMITS]) | {"p": found.pvalue}, expected)


@pytest.mark.parametrize("seed", range(5))
def test_corrected_rate_ratio_limits_solve_their_equation(seed):
    tables = random_tables(np.random.default_rng(seed), "rate_ratio", high=6)
    a, s, c, t = tables.T
    for x, z in zip(
        row(fit(tables, "rate_ratio", "score", skew=True))[LIMITS], [0, Z, -Z], strict=True
    ):
        mean, variance, skew = stats.binom(a + c, x * s / (x * s + t)).stats("mvs")
        g = (skew * variance**1.5).sum() / (6 * variance.sum() ** 1.5)
        close(z + g * (z**2 - 1), (a - mean).sum() / np.sqrt(variance.sum()), 1e-8, 1e-10)


@doubts_allowed
@pytest.mark.parametrize("measure", MEASURES)
def test_corrected_limits_mirror_and_hold_every_value_that_is_not_rejected(measure):
    rng = np.random.default_rng(3)
    samples = [random_tables(rng, measure, strata=2, low=0, high=4) for _ in range(12)]
    for tables in [*samples, *map(np.array, DEGENERATE[:5])]:
        one, other = (
            fit(x, measure, "score", skew=True) for x in (tables, tables[:, [2, 3, 0, 1]])
        )
        close(other.conf_int(), -one.conf_int().to_numpy()[:, ::-1], 1e-7, 1e-9)
        close(other.params, -one.params, 1e-7, 1e-9)
        lower, upper = one.conf_int().iloc[0]
        assert not (lower > one.params.iloc[0] or upper < one.params.iloc[0])
        if one.pvalues.iloc[0] > 0.05:
            assert lower <= 0 <= upper


def test_a_corrected_ratio_is_above_0_without_events_and_has_no_unit():
    found = row(fit([0, 100, 6, 100], "rate_ratio", "score", skew=True))
    assert (found.lower, found.estimate > 0) == (0, True)
    close(row(fit([0, 1e8, 6, 1e8], "rate_ratio", "score", skew=True)), found)
    assert "corrected for skewness" in repr(fit(BASE, method="score", skew=True))


def test_a_score_too_skewed_to_correct_has_a_p_that_agrees_with_its_limits():
    result = fit([[30, 0, 0, 1], [3, 40, 0, 3]], "odds_ratio", "score", skew=True)
    assert row(result).pvalue < 0.05
    assert 1 < row(result).lower < row(result).estimate < row(result).upper


@pytest.mark.parametrize("measure", ["risk_difference", "risk_ratio", "rate_difference"])
def test_mn_is_the_score_method_for_three_measures(measure):
    close(row(fit(BASE, measure, "mn")), row(fit(BASE, measure, "score")))


def test_the_mn_odds_ratio_is_the_glms_and_warns_in_small_strata():
    close(fit(BASE, method="mn").params, fit(BASE).to_glm().params.iloc[-1], 1e-8)
    pairs = [[1, 0, 0, 1]] * 30 + [[0, 1, 1, 0]] * 10
    with pytest.warns(PtstatsWarning, match='biased.*method="score"'):
        close(row(fit(pairs, method="mn")).estimate, 9)
    close(row(fit(pairs, method="score")).estimate, 3)


@pytest.mark.parametrize("seed", range(4))
def test_mn_rate_ratio_limits_solve_their_equation(seed):
    tables = random_tables(np.random.default_rng(seed), "rate_ratio")
    a, s, c, t = tables.T
    for x, z in zip(row(fit(tables, "rate_ratio", "mn"))[LIMITS], [0, Z, -Z], strict=True):
        w, q = s * t / (s + t), (a + c) / (x * s + t)
        close(w @ (a / s - x * c / t) / np.sqrt(w**2 @ (x * q / s + x**2 * q / t)), z)
