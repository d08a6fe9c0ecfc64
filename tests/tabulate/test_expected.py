"""Expected events from population rates, and models that compare SMRs."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

from ptstats import InputError, PtstatsWarning, StratifiedPersonTime, tabulate_followup
from tests.helpers import (
    LIMITS,
    close,
    doubts_allowed,
    register,
    stored,
)

PT = StratifiedPersonTime


def national(ages=range(0, 100), periods=range(1985, 2025)):
    index = pd.MultiIndex.from_product(
        [periods, ["F", "M"], ages], names=["period", "sex", "age"]
    )
    table = index.to_frame()
    return (
        5e-4
        * np.exp(0.08 * table.age - 0.01 * (table.period - 1985))
        * (1 + (table.sex == "M"))
    )


def tabulate(data=None, event="died", exit="exit", **options):
    data = register() if data is None else data
    return tabulate_followup(
        data, entry="entry", exit=exit, event=event, birth="birth", **options
    )


def test_on_paper():
    # She turns 50 in mid-2000, and the rates change as 2001 begins.
    data = {"birth": [1950.5], "entry": [1999], "exit": [2003], "died": [1]}
    rates = pd.Series({(45, 1996): 0.1, (50, 1996): 0.2, (50, 2001): 0.4}).rename_axis(
        ["age", "period"]
    )
    table = tabulate(data, rates=rates, duration=[0, 1, 9])
    close(table, [[0, 0, 1, 0.1], [1, 1, 3, 0.05 + 0.1 + 0.8]])


def test_against_pyears_with_a_rate_table():
    ages, periods = np.meshgrid(np.arange(0, 120, 5), np.arange(1950, 2050, 10))
    index = pd.MultiIndex.from_arrays([ages.ravel(), periods.ravel()], names=["age", "period"])
    rates = pd.Series((1e-3 * np.exp(0.05 * ages - 0.01 * (periods - 1950))).ravel(), index)
    table = tabulate(stored("cohort.csv"), rates=rates, by="arm", exit="I(exit)")
    close(table.expected, stored("expected.csv").expected, 1e-9)


@pytest.mark.parametrize(
    "bands",
    [
        {},
        {"age": range(0, 121, 10)},
        {"age": [0, 52.3, np.inf], "period": [1900, 1997.5, 2100]},
    ],
)
def test_expected_events_do_not_depend_on_the_tables_bands(bands):
    fine = tabulate(age=range(120), period=range(1985, 2025), by="sex")
    model = PT.from_formula("events ~ strata(age, period, sex)", fine, exposure="person_time")
    close(tabulate(rates=national(), **bands).expected.sum(), model.smr(national()).expected)


def test_rates_finer_than_the_cells_are_refused_and_the_advice_works():
    coarse = {"age": range(0, 121, 5), "period": range(1985, 2026, 5), "by": "sex"}
    formula = "events ~ strata(age, period, sex)"
    with pytest.raises(InputError, match=r"tabulate_followup as rates=.*expected="):
        PT.from_formula(formula, tabulate(**coarse), exposure="person_time").smr(national())
    cells = tabulate(rates=national(), **coarse)
    right = PT.from_formula(formula, cells, expected="expected").smr()
    close(right.expected, cells.expected.sum())


def test_rates_for_each_cause_and_ages_as_people_write_them():
    data = register()
    rates = national([0, 50, 70])
    frame = pd.DataFrame({"heart": rates / 2, "any": rates, "unused": rates})
    frame = frame.rename({0: "<50", 50: "50-69", 70: "70+"}, level="age")
    table = tabulate(data, {"heart": data.cause == "heart", "any": "died"}, rates=frame)
    assert table.columns.tolist() == [
        "heart",
        "any",
        "person_time",
        "expected_heart",
        "expected_any",
    ]
    close(table.iloc[0, -2:], tabulate(rates=rates).expected[0] * np.array([0.5, 1]))


def test_time_past_the_last_period_takes_its_rates_with_a_warning():
    flat = pd.Series(0.05, pd.Index([1985, 1990, 1995], name="period"))
    with pytest.warns(
        PtstatsWarning, match="past the last period of the rates, which ends in 2000"
    ):
        table = tabulate(rates=flat)
    close(table.expected, 0.05 * table.person_time)
    with pytest.raises(InputError, match="per 100,000"):
        tabulate(rates=1e5 * national())


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        (national().drop("M", level="sex"), "no value for 'M' of 'sex'"),
        (national().drop(1997, level="period"), "no value for 1997 of 'period'"),
        (national().drop((1997, "F", 55)), r"no value for \('F', 1997, 55\)"),
        (national(periods=range(1995, 2025)), "before the first period of rates=, 1995"),
        (national(ages=range(60, 99)), "before the first age of rates=, 60"),
        (national().rename_axis(["year", "sex", "age"]), "'year', which is not.*rename_axis"),
        (national().rename_axis([None, "sex", "age"]), "needs a name"),
        (national().to_dict(), "Series or DataFrame"),
    ],
    ids=[
        "a sex",
        "a year",
        "a cell",
        "early years",
        "young ages",
        "a name",
        "no name",
        "a dict",
    ],
)
def test_what_the_rates_lack_is_named(rates, message):
    with pytest.raises(InputError, match=message):
        tabulate(rates=rates)


# Lung cancer in the nickel data of R's Epi package, by years since first employed.
NICKEL = pd.DataFrame(
    {
        "years": [0, 20, 30, 40, 50],
        "sex": list("FFMMM"),
        "d": [6, 35, 55, 31, 10],
        "e": [0.5553, 3.1533, 7.6051, 9.2323, 6.9902],
    }
)


def test_smrs_need_no_rates_and_are_compared_as_by_a_glm():
    model = PT.from_formula("d ~ C(years)", NICKEL, expected="e")
    smr = model.smr()
    close(smr.estimate, NICKEL.d / NICKEL.e)
    close(smr.pvalue, np.minimum(1, 2 * stats.poisson.sf(NICKEL.d - 1, NICKEL.e)), 1e-9, 0)
    assert model.cells.columns[-1] == "expected"
    glm = smf.glm("d ~ years", NICKEL, family=sm.families.Poisson(), exposure=NICKEL.e).fit()
    trend = model.fit(method="score").test_trend()
    close([trend.slope, trend.bse], [glm.params.iloc[1], glm.bse.iloc[1]], 1e-6)
    assert "the SMR has no trend" in trend.null


def test_the_smrs_p_value_agrees_with_its_limits():
    for events in (0, 3, 19):
        row = PT([events], None, ["a"], exposure=[10]).smr({"a": 1}).iloc[0]
        limits = PT([events], None, ["a"], exposure=[10]).smr({"a": 1}, row.pvalue).iloc[0]
        close(limits.lower if events > 10 else limits.upper, 1)


@doubts_allowed
def test_every_view_speaks_of_smrs():
    result = PT.from_formula("d ~ sex", NICKEL, expected="e").fit()
    text = str(result.summary())
    for words in ("SMR ratio: Mantel-Haenszel", "Observed", "Expected", "SMR"):
        assert words in text
    assert not any(word in text.lower() for word in ("rate ", "person-time"))
    cells = result.table().to_frame()
    assert cells.columns[1:5].tolist() == [
        "Observed",
        "Expected",
        "SMR",
        "Crude: SMR ratio (95% CI)",
    ]
    assert cells.iloc[0, 1:4].tolist() == ["41", "3.7", "11.06 (7.93 to 15.00)"]
    assert result.plot_trend().axes[0].get_ylabel() == "SMR for d"
    many = PT.fit_many("d ~ C(years)", NICKEL.assign(k=1), by="k", expected="e")
    assert "reference_expected" in many


def test_an_smr_by_sex_against_rates_for_each_sex():
    cells = tabulate(age=range(120), period=range(1985, 2025), by="sex")
    by_stratum = PT.from_formula(
        "events ~ strata(sex, age, period)", cells, exposure="person_time"
    )
    by_group = PT.from_formula(
        "events ~ sex + strata(age, period)", cells, exposure="person_time"
    )
    direct = PT.from_formula(
        "events ~ sex", tabulate(rates=national(), by="sex"), expected="expected"
    )
    close(by_stratum.smr(national(), by="sex")[LIMITS], direct.smr()[LIMITS])
    close(by_group.smr(national()), direct.smr())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PT.from_formula("d ~ sex", NICKEL, expected="e", exposure="e"), "not both"),
        (lambda: PT.from_formula("d ~ sex", NICKEL, expected="e").rates(), r"smr\(\)"),
        (
            lambda: PT.from_formula("d ~ sex", NICKEL, expected="e").smr({"all": 1}),
            "without rates",
        ),
        (
            lambda: PT.from_formula("d ~ sex", NICKEL, expected="e").standardize({"all": 1}),
            r"smr\(\)",
        ),
        (lambda: PT.from_formula("d ~ sex", NICKEL, exposure="e").smr(), "expected="),
    ],
    ids=["both", "rates", "reference rates", "standardize", "no rates"],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("scale", [{"age": [50, 55, 60]}, {"period": [2000, 2005, 2010]}])
def test_an_event_without_time_on_the_last_break_is_kept_whatever_the_rates(scale):
    data = {"birth": [1950] * 2, "entry": [2000, 2010], "exit": [2010] * 2, "died": [0, 1]}
    table = tabulate(data | {"sex": ["F", "F"]}, rates=national(), **scale)
    assert table.events.tolist() == [0, 1]
