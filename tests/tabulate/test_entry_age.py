"""Ages at entry, in place of dates of birth."""

import numpy as np
import pandas as pd
import pytest

from ptstats import InputError, PtstatsWarning, tabulate_followup
from tests.helpers import close, doubts_allowed, register

AGES = {"age": [0, 50, 60, np.inf]}
PEOPLE = pd.DataFrame({"age": [48, 50], "t": [2.0, 12.0], "died": [1, 1]})


def tabulate(data=PEOPLE, **options):
    options = {"exit": "t", "event": "died", "entry_age": "age"} | AGES | options
    return tabulate_followup(data, **options)


@pytest.mark.parametrize(("unit", "year"), [("years", 1), ("days", 365.25)])
def test_ages_are_in_years_whatever_the_unit(unit, year):
    table = tabulate(PEOPLE.assign(t=PEOPLE.t * year), unit=unit)
    close(table, [[0, 1, 2], [50, 0, 10], [60, 1, 2]])


def test_age_may_be_the_time_scale_itself():
    close(tabulate(PEOPLE.assign(t=PEOPLE.age + PEOPLE.t), entry="age"), tabulate())


@doubts_allowed
def test_the_same_table_as_from_dates_of_birth():
    data = register().assign(age=lambda d: (d.entry - d.birth).dt.days / 365.25)
    rates = pd.Series(np.arange(1, 21) / 200, pd.Index(range(0, 100, 5), name="age"))
    options = {"entry": "entry", "exit": "exit", "id": "id", "event": "I(died)", "rates": rates}
    options |= {"period": range(1990, 2020, 5), "duration": [0, 3, 99]}
    found = tabulate(data, **options)
    expected = tabulate(data, **options, entry_age=None, birth="birth")
    pd.testing.assert_frame_equal(found, expected)
    assert found.attrs == expected.attrs
    assert tabulate(data.assign(age=data.age // 1), **options).attrs == expected.attrs


def test_a_single_precision_age_can_end_on_a_break():
    ages = np.arange(400, 499) / 10
    data = {"age": ages.astype(np.float32), "t": 50 - ages, "died": np.ones(99)}
    assert tabulate(data).events.tolist() == [99]


def test_a_baseline_age_on_every_spell_is_refused_and_the_advice_works():
    data = pd.DataFrame({"id": 1, "age": 48, "start": [0, 4], "t": [4, 6], "died": [0, 1]})
    with pytest.raises(InputError, match=r"over a year short.*1 row: 1.*each record's own"):
        tabulate(data, entry="start", id="id")
    table = tabulate(data.assign(age=data.age + data.start), entry="start", id="id")
    close(table, [[0, 0, 2], [50, 1, 4]])


def test_missing_and_impossible_ages():
    with pytest.warns(PtstatsWarning, match="Dropped 1 row with a missing value in 'age'"):
        tabulate(PEOPLE.assign(age=[48, None]))
    assert tabulate(PEOPLE.assign(age=[48, None]), age=None).events[0] == 2
    with pytest.raises(InputError, match=r"Age passes 125.*always read as years"):
        tabulate(PEOPLE.assign(age=18_000), unit="days")


@pytest.mark.parametrize(
    ("age", "options", "message"),
    [
        (50, {"birth": "age"}, "not both"),
        (50, {"calendar": True, "unit": "days"}, "entry_age= cannot go with calendar=True"),
        (50, {"entry_age": PEOPLE.age}, "one column"),
        (-9, {}, "'age' is negative or infinite in 2 rows"),
        (np.inf, {}, "'age' is negative or infinite"),
        ("90+", {}, "'age' must hold numbers"),
        (pd.Timestamp("1950"), {}, "'age' must hold numbers"),
    ],
)
def test_refusals(age, options, message):
    with pytest.raises(InputError, match=message):
        tabulate(PEOPLE.assign(age=age), **options)
