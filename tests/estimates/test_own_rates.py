"""Crude rates, direct standardisation and SMRs."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ptstats import InputError, PtstatsWarning, StratifiedPersonTime, StratifiedTable2x2
from tests.helpers import LIMITS, close


def test_standardised_rate_against_epitools():
    events = [1, 0, 1, 2, 8, 21, 46, 103, 254, 371, 212]
    time = 1000 * np.array([38, 150, 322, 344, 443, 379, 256, 189, 136, 57, 12])
    weights = pd.Series(
        [15343, 64718, 170355, 181677, 162066, 139237, 117811, 80294, 48426, 17303, 2770]
    )
    data = {"deaths": events, "t": time, "age": range(11)}
    model = StratifiedPersonTime.from_formula("deaths ~ strata(age)", data, exposure="t")
    found = model.standardize(weights[::-1], per=100_000).iloc[0]
    close(found[LIMITS], [32.955865, 30.923668, 35.107355], 0, 5e-7)  # ageadjust.direct


def test_smr_against_statsdirect_and_poisson_test():
    found = StratifiedPersonTime([14], None, ["a"], exposure=[1000]).smr({"a": 0.0044966004})
    close(found.iloc[0, :5], [3.113463, 1.702159, 5.223862, 14, 4.4966004], 0, 5e-7)


def test_crude_limits_solve_the_poisson_tails():
    rates = StratifiedPersonTime([0, 7], ["a", "b"], exposure=[50, 80]).rates(10, alpha=0.1)
    close(rates.estimate, [0, 70 / 80])
    close(stats.poisson.cdf([0, 7], rates.upper * [5, 8]), 0.05)
    close([rates.lower["a"], stats.poisson.sf(6, rates.lower["b"] * 8)], [0, 0.05])


def lexis(unit=1, **changes):
    index = pd.MultiIndex.from_product(
        [[40, 50], [1990, 2000], ["x", "y"]], names=["age", "period", "g"]
    )
    data = index.to_frame(index=False).assign(d=[0, 1, 0, 5, 0, 9, 0, 4], t=unit * 100.0)
    data = data.assign(**changes)
    return StratifiedPersonTime.from_formula("d ~ g + strata(age, period)", data, exposure="t")


def standard():
    index = pd.MultiIndex.from_product([[2000.0, 1990.0], [50, 40]], names=["period", "age"])
    return pd.Series([0.04, 0.03, 0.02, 0.01], index)


def test_alignment_on_a_multiindex_in_any_order():
    close(lexis().standardize(standard()).estimate, [0, (4 * 4 + 3 * 5 + 2 * 9 + 1) / 1000])
    more = pd.concat([standard(), standard().rename({40: 70, 50: 80}, level="age")])
    close(lexis().smr(more)[["observed", "expected"]], [[0, 10], [19, 10]])


def test_weights_like_the_time_give_the_crude_rate_in_any_unit():
    close(lexis().standardize(0 * standard() + 3), lexis().rates())
    close(
        lexis(365).standardize(standard(), per=365)[LIMITS],
        lexis().standardize(standard())[LIMITS],
    )


def test_a_stratum_without_time_is_not_taken_as_a_rate_of_zero():
    with pytest.warns(PtstatsWarning, match=r"'x' is undefined.*\(40, 1990\)"):
        found = lexis(t=[0] + [100] * 7).standardize(standard())
    assert found.estimate.isna().tolist() == [True, False]


def test_dropped_rows_warn_because_a_frame_shows_no_notes():
    with pytest.warns(PtstatsWarning, match="Dropped 1 row"):
        lexis(t=[np.nan] + [100] * 7).rates()


def test_labels_match_as_they_print():
    model = StratifiedPersonTime(
        [3, 9], None, pd.cut([30, 60], [20, 50, 90]), exposure=[10, 10]
    )
    close(model.smr({"(50, 90]": 0.5, "(20, 50]": 0.1}).estimate, 2)


def test_a_standard_wider_than_the_data_is_refused():
    with pytest.raises(InputError, match=r"that the data lack: \(2000.0, 50"):
        lexis(age=40).standardize(standard())


@pytest.mark.parametrize("method", ["standardize", "smr"])
@pytest.mark.parametrize(
    ("values", "message"),
    [
        (standard()[1:], r"no value for \(50, 2000\)"),
        (standard().to_numpy(), "indexed by stratum"),
        (standard()[:2].droplevel(0).rename_axis(None), "indexed by 'age', 'period'"),
        (pd.concat([standard(), standard()[:1]]), "more than one value"),
        (-standard(), "not negative"),
    ],
)
def test_refusals(method, values, message):
    with pytest.raises(InputError, match=message):
        getattr(lexis(), method)(values)


def test_risks_are_the_twin_of_rates():
    data = {"sex": list("FFMM"), "g": [0, 1] * 2, "d": [0, 7, 12, 20], "n": [15, 30, 40, 20]}
    model = StratifiedTable2x2.from_formula("d ~ g + strata(sex)", data, totals="n")
    found = model.risks(100, 0.1, by="sex")
    assert found.index.names == ["sex", "g"]
    assert found.columns.tolist() == [*LIMITS, "events", "total"]
    exact = [
        stats.binomtest(d, n).proportion_ci(0.9)
        for d, n in zip(data["d"], data["n"], strict=True)
    ]
    close(found[["lower", "upper"]], 100 * np.array(exact))
    close(model.risks().estimate, [12 / 55, 27 / 50])


def test_by_gives_what_each_level_gives_alone():
    weights = pd.Series({40: 3, 50: 1}).rename_axis("age")
    for call in (
        lambda model, **by: model.rates(10, **by),
        lambda model, **by: model.standardize(weights, 10, **by),
        lambda model, **by: model.smr(standard()[1990], **by),
    ):
        found, cells = call(lexis(), by="period"), lexis().cells
        assert found.index.names == ["period", "g"]
        for period, rows in cells.groupby("period"):
            alone = StratifiedPersonTime.from_formula(
                "events ~ g + strata(age, period)", rows, exposure="person_time"
            )
            close(found.loc[period], call(alone))
    close(
        lexis().standardize({40: 3, 50: 1}, by="period"),
        lexis().standardize(weights, by="period"),
    )
    with pytest.raises(InputError, match=r"Unknown stratifier 'g'.*strata\(\)"):
        lexis().rates(by="g")


def test_stratifiers_that_the_weights_lack_are_summed_over():
    found = lexis().standardize(pd.Series({40: 3, 50: 1}).rename_axis("age"))
    close(found.estimate["y"], 0.75 * 6 / 200 + 0.25 * 13 / 200)
    assert "'period' is summed over" in found.attrs["notes"][0]


def test_a_level_of_by_that_lacks_a_weighted_stratum_is_undefined():
    model = StratifiedPersonTime(
        [5, 6, 7], None, pd.DataFrame({"sex": list("FFM"), "age": [1, 2, 1]}), exposure=[9] * 3
    )
    with pytest.warns(PtstatsWarning, match=r"\('M', 'all'\) is undefined.* in 2"):
        assert model.standardize({1: 1, 2: 1}, by="sex").estimate.isna().tolist() == [
            False,
            True,
        ]
