"""Standardised risks and rates, attributable fractions and numbers needed to treat."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ptstats import (
    InputError,
    PtstatsWarning,
    StratifiedPersonTime,
    StratifiedTable2x2,
    datasets,
)
from tests.helpers import (
    BASE,
    LIMITS,
    cases,
    close,
    doubts_allowed,
    fit,
    from_rows,
    matches,
    noted,
    row,
)

Z = stats.norm.isf(0.025)


@doubts_allowed
@cases("standardised")
def test_stored_standardised_cases(given, expected):
    kind = "rate" if given["person_time"] else "risk"
    model, weights = from_rows(given["rows"], f"{kind}_ratio"), given["weights"]
    _, n1, _, n2 = np.transpose(given["rows"])
    if isinstance(weights, str):
        numbers = {"total": n1 + n2, "reference": n2, "mh": n1 * n2 / (n1 + n2)}[weights]
    else:
        numbers, weights = weights, dict(enumerate(weights, 1))
    for contrast in ("difference", "ratio"):
        result = model.fit(f"{kind}_{contrast}", "standardized", weights=weights)
        found = {f"{contrast}_{name}": row(result)[name] for name in LIMITS}
        matches(found | {f"{contrast}_se": result.bse}, expected)
    each = model.standardize(dict(enumerate(numbers, 1)), small_sample=False)
    matches({"value2": each.estimate.iloc[0], "value1": each.estimate.iloc[1]}, expected)
    if kind == "risk":
        se = (each.upper - each.estimate) / Z
        matches({"se2": se.iloc[0], "se1": se.iloc[1]}, expected)


def three_arms():
    data = pd.DataFrame({"s": np.repeat(["x", "y"], 3), "g": list("abc") * 2})
    return data.assign(d=[10, 30, 20, 25, 12, 40], n=[100, 200, 50, 300, 40, 90])


@pytest.mark.parametrize(
    ("weights", "for_b", "for_c"),
    [
        ("total", [350, 430], [350, 430]),
        ("exposed", [200, 40], [50, 90]),
        ("reference", [100, 300], [100, 300]),
    ],
)
def test_each_population_with_three_groups(weights, for_b, for_c):
    model = StratifiedTable2x2.from_formula("d ~ g + strata(s)", three_arms(), totals="n")
    a, b, c = (three_arms().d / three_arms().n).to_numpy().reshape(2, 3).T
    result = model.fit("risk_difference", "standardized", weights=weights)
    close(result.params, [np.average(b - a, weights=for_b), np.average(c - a, weights=for_c)])
    assert f"direct standardisation ({weights} population)" in repr(result)


def test_a_weighted_stratum_that_lacks_a_group_is_never_rescaled():
    tables = [*BASE, [3, 9, 0, 0]]
    with pytest.warns(PtstatsWarning, match='lacks one of the groups.*weights="mh"'):
        result = fit(tables, "risk_ratio", "standardized")
    assert row(result).isna().all()
    assert not noted(result, "no stratum has information")
    close(row(fit(tables, "risk_ratio", "standardized", weights="mh")).estimate, 2)
    dropped = fit(
        [*BASE, [3, 9, 4, 9]], "risk_ratio", "standardized", weights={1: 1, 2: 1, 3: 0}
    )
    assert noted(dropped, "Left out 1 stratum (3), with no weight")


def test_standardised_risks_in_matched_pairs_warn():
    with pytest.warns(PtstatsWarning, match="too narrow"):
        fit([[2, 0, 1, 1], [1, 1, 0, 2], [1, 1, 1, 1]] * 20, "risk_difference", "standardized")


def test_weights_that_differ_by_group_cannot_compare_groups():
    model = StratifiedPersonTime.from_formula("d ~ g + strata(s)", three_arms(), exposure="n")
    weights = three_arms().set_index(["g", "s"]).n
    close(model.standardize(weights).estimate, model.rates().estimate)
    with pytest.raises(InputError, match="same for each"):
        model.fit(method="standardized", weights=weights)
    with pytest.raises(InputError, match=r"Did you mean 'total'"):
        model.fit(method="standardized", weights="totals")


@doubts_allowed
@cases("attributable_fraction")
def test_stored_attributable_fractions(given, expected):
    model = from_rows(given["rows"], given["measure"])
    frame = model.fit(given["measure"]).attributable()
    assert frame.index.tolist() == ["exposed", "population"]
    for who, (estimate, lower, upper) in frame.iterrows():
        matches({who: estimate, f"{who}_lower": lower, f"{who}_upper": upper}, expected)


@doubts_allowed
def test_attributable_fractions_at_the_edges():
    close(fit([9, 100, 0, 100], "rate_ratio", "mh").attributable(), [[1, np.nan, np.nan]] * 2)
    assert fit([0, 100, 9, 100], "rate_ratio").attributable().estimate.tolist()[0] == -np.inf
    close(fit([10, 100, 20, 100], "rate_ratio").attributable().estimate, [-1, -1 / 3])
    with pytest.raises(InputError, match="come from a ratio"):
        fit(BASE, "risk_difference").attributable()
    result = StratifiedPersonTime.from_formula("d ~ g", three_arms(), exposure="n").fit()
    close(
        result.attributable(level="c").estimate,
        (1 - 35 / 400 / (60 / 140)) * np.array([1, 60 / three_arms().d.sum()]),
    )


@doubts_allowed
@cases("number_needed_to_treat")
def test_stored_numbers_needed_to_treat(given, expected):
    found = (
        from_rows(given["rows"], "risk_difference").fit("risk_difference", "mh").nnt().iloc[0]
    )
    figures = {"nnt": found.estimate, "from_upper": found.lower, "from_lower": found.upper}
    matches(figures | {"through_infinity": found.through_infinity}, expected)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ([20, 80, 40, 60], "one fewer event for every 5.0 people (95% CI 3.1 to 13.2)"),
        (
            [30, 70, 20, 80],
            "one more event for every 10.0 people (95% CI one more for every 4.6, through "
            "infinity, to one fewer for every 52.0)",
        ),
        ([20, 80, 20, 80], "no difference in events (95% CI one more for every 9.0, through"),
    ],
)
def test_a_number_needed_to_treat_in_words(table, words):
    found = fit(table, "risk_difference", "mh").nnt().iloc[0]
    assert found.text.startswith(words)
    assert found.through_infinity == ("infinity" in found.text or "through" in words)
    with pytest.raises(InputError, match="risk difference"):
        fit(table).nnt()


def test_a_standard_for_some_ages_counts_only_those():
    doctors, younger = datasets.load("british_doctors"), slice(35, 60)
    standard = datasets.standard_population("who").loc[younger]
    every_age, those_ages = (
        StratifiedPersonTime.from_formula(
            "deaths ~ smoking + strata(age)", data, exposure="person_years"
        ).standardize(standard)
        for data in (doctors, doctors[doctors.age.isin(["35-44", "45-54", "55-64"])])
    )
    close(every_age, those_ages)
