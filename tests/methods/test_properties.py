"""Seeded properties that every method must have."""

import numpy as np
import pytest

from ptstats._inference._analysis import MEASURES
from ptstats._inference._method_table import methods_for
from tests.helpers import (
    DEGENERATE,
    FITS,
    LIMITS,
    close,
    doubts_allowed,
    fit,
    random_tables,
    row,
)

pytestmark = doubts_allowed
every_fit = pytest.mark.parametrize(("measure", "method"), FITS)
# Minimum risk is left out: its test of 0 uses another variance than its limits.
INVERTIBLE = [f for f in FITS if f[1] not in ("newcombe", "newcombe_mr", "minimum_risk")]


def samples(measure, count=4, **sizes):
    rng = np.random.default_rng(7)
    return [random_tables(rng, measure, **sizes) for _ in range(count)]


@every_fit
def test_swapping_the_groups_mirrors_the_result(measure, method):
    for tables in samples(measure) + samples(measure, low=0, high=4):
        one, other = fit(tables, measure, method), fit(tables[:, [2, 3, 0, 1]], measure, method)
        close(other.params, -one.params, 1e-8, 1e-10)
        close(other.conf_int(), -one.conf_int().to_numpy()[:, ::-1], 1e-8, 1e-10)
        close(other.pvalues, one.pvalues, 1e-7)


@every_fit
def test_order_of_strata_and_empty_strata_change_nothing(measure, method):
    tables = samples(measure)[0]
    padded = np.vstack([[0, 0, 0, 0], tables[::-1], [3, 9, 0, 0]])
    # Any other standard would give the stratum of one group a weight.
    options = {"weights": "mh"} if method == "standardized" else {}
    one, other = (fit(each, measure, method, **options) for each in (tables, padded))
    close(row(other), row(one))
    close(list(other.test_independence()), list(one.test_independence()))
    close(list(other.test_homogeneity()), list(one.test_homogeneity()))
    strata = other.strata_frame()
    assert strata.used.tolist() == [False, True, True, True, True, False]
    close(strata.weight.sum(), 1)
    assert "2 strata (1, 6)" in other.notes[0]


@pytest.mark.parametrize(("measure", "method"), [f for f in FITS if f[0].startswith("rate")])
@pytest.mark.parametrize("unit", [1e-6, 365.25, 3e7])
def test_the_unit_of_time_scales_differences_only(measure, method, unit):
    tables = samples(measure)[1]
    one, other = fit(tables, measure, method), fit(tables * [1, unit, 1, unit], measure, method)
    scale = 1 if measure == "rate_ratio" else unit
    close(row(other)[LIMITS] * scale, row(one)[LIMITS], 1e-8)
    close(other.pvalues, one.pvalues, 1e-7)
    close(list(other.test_homogeneity()), list(one.test_homogeneity()))


@pytest.mark.parametrize(("measure", "method"), INVERTIBLE)
def test_an_interval_excludes_a_value_just_when_its_test_rejects(measure, method):
    for tables in samples(measure, 3) + samples(measure, 5, strata=3, low=0, high=3):
        result = fit(tables, measure, method)
        alpha = 0.05 if method == "summary_score" else 0.1
        lower, upper = result.conf_int(alpha).iloc[0]
        if not lower < upper:
            continue
        edges = [x for x in (lower, upper) if np.isfinite(x)]
        step = np.ptp(edges) if len(edges) == 2 else 1
        for value in [x + k * step for x in edges for k in (-2, -0.3, -1e-6, 1e-6, 0.3, 2)]:
            if measure == "risk_difference" and abs(value) >= 1:
                continue
            natural = np.exp(value) if MEASURES[measure].is_ratio else value
            assert (result.test_effect(natural).pvalue < alpha) == (not lower <= value <= upper)
            assert (result.test_effect(natural, "larger").pvalue < alpha / 2) == (value < lower)
            assert (result.test_effect(natural, "smaller").pvalue < alpha / 2) == (
                value > upper
            )


@pytest.mark.parametrize(
    "options",
    [
        {"method": "minimum_risk"},
        {"method": "minimum_risk", "correction": False},
        {"method": "random_effects", "hartung_knapp": True},
    ],
)
def test_limits_with_options_have_a_p_value_of_alpha(options):
    result = fit(samples("risk_difference")[0], "risk_difference", **options)
    for limit in result.conf_int().iloc[0]:
        close(result.test_effect(limit).pvalue, 0.05)


@pytest.mark.parametrize("measure", MEASURES)
def test_the_score_test_of_no_effect_is_the_independence_test(measure):
    for tables in samples(measure) + samples(measure, 10, low=0, high=3):
        result = fit(tables, measure, "score")
        independence = result.test_independence(correction=False)
        close(result.tvalues**2, independence.statistic)
        close(result.pvalues, independence.pvalue, 1e-7)


@pytest.mark.parametrize("method", methods_for("risk_difference"))
def test_swapping_the_outcomes_negates_a_risk_difference(method):
    tables = samples("risk_difference", low=0, high=6)[0]
    one = fit(tables, "risk_difference", method)
    other = fit(tables[:, [1, 0, 3, 2]], "risk_difference", method)
    close(other.conf_int(), -one.conf_int().to_numpy()[:, ::-1])


@every_fit
def test_degenerate_data_give_nan_with_a_note_and_no_numpy_warning(measure, method):
    for tables in DEGENERATE[: 5 if MEASURES[measure].person_time else None]:
        result = fit(tables, measure, method)
        estimate, lower, upper = row(result)[LIMITS]
        assert not (lower > estimate + 1e-12 or upper < estimate - 1e-12)
        if np.isnan([estimate, lower, upper, *result.pvalues]).any():
            assert result.notes
        others = ["lr"] if MEASURES[measure].person_time else ["tarone"]
        tests = [result.test_homogeneity(name) for name in ["q", "zelen", *others]]
        for test in [
            *tests,
            result.test_independence(),
            result.test_trend(),
            result.test_exact(),
        ]:
            assert 0 <= test.pvalue <= 1 or test.notes
        assert "nan" not in str(result.summary()).lower()
