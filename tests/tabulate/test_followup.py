"""From records to a table of events and person-time."""

import datetime as dt
from functools import partial

import numpy as np
import pandas as pd
import pytest

from ptstats import InputError, PtstatsWarning, StratifiedPersonTime, tabulate_followup
from tests.helpers import close, doubts_allowed, stored


def tabulate(data, **options):
    birth = {"birth": "birth"} if "birth" in data else {}
    return tabulate_followup(
        data, **{"entry": "entry", "exit": "exit", "event": "died"} | birth | options
    )


def test_against_pyears():
    scales = {
        "age": range(40, 81, 10),
        "period": range(1990, 2016, 5),
        "duration": [0, 2, 10, 100],
    }
    # The cohort is simulated, and some of it is followed into the future.
    table = tabulate(stored("cohort.csv"), exit="I(exit)", by="arm", **scales)
    expected = stored("pyears.csv").sort_values(["arm", "age", "period", "duration"])
    pd.testing.assert_frame_equal(table, expected.reset_index(drop=True), rtol=1e-9)
    model = StratifiedPersonTime.from_formula(
        "events ~ arm + strata(age, period)", table, exposure="person_time"
    )
    assert model.cells.events.sum() == expected.events.sum()


def test_on_paper():
    # A enters at 48 in 1998, turns 50 as 2000 begins, and dies in 2003.
    # B enters at 49.5 in 1996, turns 50 in mid-1996, changes exposure in 1999, and
    # has two events just as 2000 begins, which belong to the 1990s.
    data = {
        "birth": [1946.5, 1950, 1946.5],
        "entry": [1999, 1998, 1996],
        "exit": [2000, 2003, 1999],
        "died": [2, 1, 0],
        "exposed": [1, 0, 0],
    }
    table = tabulate(
        data, event="I(died)", age=[40, 50, np.inf], period=[1990, 2000, 2010], by=["exposed"]
    )
    assert table.columns.tolist() == ["exposed", "age", "period", "events", "person_time"]
    assert table.to_numpy().tolist() == [
        [0, 40, 1990, 0, 2 + 0.5],
        [0, 50, 1990, 0, 2.5],
        [0, 50, 2000, 1, 3],
        [1, 50, 1990, 2, 1],
    ]


def test_an_event_at_a_break_survives_binary_rounding():
    birth = np.round(np.arange(1940, 1960, 0.01), 2)
    data = {"birth": birth, "entry": np.round(birth + 45, 2), "exit": np.round(birth + 50.1, 2)}
    table = tabulate(data | {"died": np.ones(2000)}, age=[45, 50.1, 60])
    close(table, [[45, 2000, 2000 * 5.1]])


def test_an_event_without_follow_up_is_kept():
    data = {
        "entry": [2000, 2005, 2010, 2000],
        "exit": [2000, 2005, 2010, 2010],
        "died": [1, 1, 1, 0],
    }
    assert tabulate(data, period=[2000, 2005, 2010]).events.tolist() == [1, 2]
    table = tabulate(pd.DataFrame(data)[:3], duration=[0, 1])
    assert table.events.tolist() == [3] and "Kept 3 events" in table.attrs["notes"][0]


@doubts_allowed
@pytest.mark.parametrize("seed", range(10))
def test_time_and_events_are_conserved(seed):
    rng = np.random.default_rng(seed)
    n = 40_000 if seed == 0 else 200  # more than one chunk
    data = pd.DataFrame({"birth": rng.integers(3860, 3920, n) / 2, "died": rng.poisson(0.5, n)})
    data["entry"] = data.birth + rng.integers(0, 100, n) / 2
    data["exit"] = data.entry + rng.integers(0, 60, n) / 2
    scales = {
        "age": [0, *np.sort(rng.choice(np.arange(1, 90), 6, replace=False)), np.inf],
        "period": np.arange(1900, 2100, 7.5 if seed % 2 else 1.5),
        "duration": [0, 0.5, 3, 99],
    }
    summed = partial(tabulate, exit="I(exit)", event="I(died)")
    full = summed(data, **scales)
    close(
        full[["events", "person_time"]].sum(), [data.died.sum(), (data.exit - data.entry).sum()]
    )
    for name, edges in scales.items():
        close(
            summed(data, **{name: edges}),
            full.groupby(name, as_index=False)[["events", "person_time"]].sum(),
        )
    close(summed(data.sample(frac=1, random_state=0), **scales), full)

    # Cutting each record in two changes nothing on the age and period scales.
    del scales["duration"]
    middle = (data.entry + data.exit) / 2
    halves = pd.concat([data.assign(exit=middle, died=0), data.assign(entry=middle)])
    close(summed(halves, **scales), summed(data, **scales))


DATES = {
    "birth": ["1952-02-29", "1900-01-01"],
    "entry": ["1999-07-01", "1999-12-31"],
    "exit": ["2001-01-01", "2000-01-01"],
}


@pytest.mark.parametrize(
    "convert",
    [
        list,
        lambda days: [dt.date.fromisoformat(day) for day in days],
        lambda days: [f"{day}T00:00:00" for day in days],
        lambda days: pd.Categorical(days),
        *(
            lambda days, unit=unit: np.array(days, f"datetime64[{unit}]")
            for unit in ("D", "s", "ms", "us")
        ),
    ],
    ids=["ISO text", "dates", "text with a time", "categorical", "D", "s", "ms", "us"],
)
@pytest.mark.parametrize(
    "period",
    [[1999, 2000, 2001], ["1999-01-01", dt.date(2000, 1, 1), pd.Timestamp("2001"), np.inf]],
)
def test_dates(convert, period):
    data = {name: convert(days) for name, days in DATES.items()} | {"died": ["yes", "Y"]}
    table = tabulate(data, period=period, age=[0, 48, np.inf])
    assert table.events.tolist() == [0, 0, 1, 1]
    # 48 years of 365.25 days after a leap day is 29 February 2000.
    close(table.person_time * 365.25, [184, 59, 1, 307])
    assert str(table.period[0]).startswith("1999")


def test_nanoseconds_and_time_zones_read_as_wall_clock():
    data = pd.DataFrame({k: pd.to_datetime(DATES[k]).as_unit("ns") for k in ("entry", "exit")})
    data["exit"] = data.exit.dt.tz_localize("Asia/Shanghai")
    close(tabulate(data.assign(died=1)).person_time * 365.25, 551)


def test_nothing_is_lost_silently():
    data = {
        "entry": [1988, 1995, 1995, None],
        "exit": [1992, 2004, 1998, 1999],
        "died": [0, 1, 1, 1],
        "sex": ["f", "f", "", "m"],
    }
    with pytest.warns(PtstatsWarning) as caught:
        table = tabulate(data, period=[1990, 2000], by="sex")
    assert [str(warning.message) for warning in caught] == [table.attrs["notes"][0]]
    assert table.attrs["notes"] == (
        "Dropped 2 rows with a missing value in 'entry', 'sex', which held 2 events and "
        "3 person-years, and unknown time in 1 row. That is 50% of the rows.",
        "Left out 0 events and 2 person-years before the first period break.",
        "Left out 1 event and 4 person-years after the last period break.",
    )
    assert table.to_numpy().tolist() == [["f", 1990, 0, 7]]


def test_days_passed_as_years_are_noticed():
    with pytest.raises(InputError, match=r"unit=.days."):
        tabulate({"entry": [14000], "exit": [15500], "died": [0]})


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"exit": [2001, 1999]}, {}, "exit .* before entry .* 1 row: 'q'"),
        ({"birth": [2002, 2003]}, {}, "entry .* before birth .* 2 rows: 'p', 'q'"),
        ({"exit": [np.inf, 2005]}, {}, "'exit' is infinite"),
        ({"exit": ["2001-01-01", "03/04/2020"]}, {}, "'03/04/2020' in row 'q'.*ambiguous"),
        ({"exit": ["2001-02-30", "2002-01-01"]}, {}, "'2001-02-30'"),
        ({"exit": ["2001-01-01", "2002-01-01"]}, {}, "all of them as dates"),
        ({"died": [1, -1]}, {}, "'died' has the value -1"),
        ({"died": ["dead", "alive"]}, {}, "'alive', 'dead'"),
        ({"died": [np.nan, np.nan]}, {}, "No rows are left"),
        ({}, {"age": [50, 40]}, "increasing"),
        ({}, {"ages": [0, 99]}, "Did you mean 'age'"),
        ({}, {"age": 5}, "list of breaks"),
        ({}, {"period": ["2000-01-01", "2001-01-01"]}, "in years"),
        ({"age": 1}, {"age": [0, 99], "by": "age"}, "Rename"),
        ({}, {"age": range(9999), "period": range(9999)}, "limit of 20,000,000 cells"),
    ],
)
def test_refusals(changes, options, message):
    data = pd.DataFrame({"birth": 1950, "entry": 2000, "exit": 2005, "died": 0}, ["p", "q"])
    with pytest.raises(InputError, match=message):
        tabulate(data.assign(**changes), **options)


def test_age_needs_birth():
    with pytest.raises(InputError, match="needs birth="):
        tabulate({"entry": [0], "exit": [1], "died": [0]}, age=[0, 9])


def test_progress(capsys):
    data = {"entry": np.zeros(20_000), "exit": np.ones(20_000), "died": np.zeros(20_000)}
    tabulate(data)
    assert capsys.readouterr() == ("", "")
    tabulate(data, progress=True)
    assert "20000/20000" in capsys.readouterr().err


def test_a_fractional_period_break_falls_inside_its_year():
    data = {"entry": ["2001-01-01"], "exit": ["2002-01-01"], "died": [1]}
    table = tabulate(data, period=[2001, 2001.2, 2002])
    close(table.person_time * 365.25, [73, 292])
    assert table.period.tolist() == [2001, 2001.2]
