"""Further clocks, switches, several causes, people with several records, and calendars."""

import datetime as dt
import re
import tracemalloc
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ptstats import InputError, PtstatsWarning, StratifiedPersonTime, tabulate_followup
from ptstats._limits import TABLE_ENTRIES
from tests.helpers import close, doubts_allowed, refusal_from, register


def tabulate(data, event="died", **options):
    birth = {"birth": "birth"} if "birth" in data else {}
    return tabulate_followup(data, entry="entry", exit="exit", event=event, **birth, **options)


def dying_once(data):
    last = ~data.id.duplicated(keep="last")
    return data.assign(died=data.died * last, cause=data.cause.where(last, "none"))


def test_a_further_clock_and_a_switch_on_paper():
    data = {
        "entry": [2000, 2000, 2000, 2004],
        "exit": [2010, 2004, 2006, 2004],
        "died": [1, 1, 0, 1],
        "hired": [1995, 2000, 1980, 1980],
        "began": [2003, 2004, None, 2004],  # two die on the day that they begin
    }
    table = tabulate(
        data, scales={"employed": ("hired", [0, 10, np.inf])}, switches={"drug": "began"}
    )
    assert table.columns.tolist() == ["employed", "drug", "events", "person_time"]
    assert table.to_numpy().tolist() == [
        [0, False, 1, 3 + 4],
        [0, True, 0, 2],
        [10, False, 1, 6],
        [10, True, 1, 5],
    ]


def test_several_causes_and_events_as_arrays():
    data = register()
    causes = {"heart": data.cause == "heart", "any": "died"}
    table = tabulate(data, causes, by="sex")
    assert table.columns.tolist() == ["sex", "heart", "any", "person_time"]
    close(
        table[["heart", "person_time"]],
        tabulate(data, (data.cause == "heart")[::-1], by="sex").iloc[:, 1:],
    )
    close(table["any"], data.groupby("sex").died.sum())
    (note,) = tabulate(data, causes, duration=[0, 5]).attrs["notes"]
    assert re.search(r"events? of 'heart', \d+ events of 'any' and", note)


OPTIONS = {
    "age": [0, 50, 60.5, np.inf],
    "period": [1900, 1995, 2000.25, 2100],
    "duration": [0, 0.5, 3, np.inf],
    "scales": {"employed": ("hired", [-np.inf, 0, 10, np.inf])},
    "switches": {"drug": "began"},
    "by": "sex",
    "id": "id",
    "calendar": True,
}


@pytest.mark.parametrize("seed", range(24))
def test_time_and_events_are_conserved_under_every_combination(seed):
    rng, data = np.random.default_rng(seed), dying_once(register(seed))
    chosen = {name: value for name, value in OPTIONS.items() if rng.random() < 0.6}
    if rng.random() < 0.5:
        chosen["rates"] = pd.Series(0.02, pd.Index(range(0, 90, 7), name="age"))
    table = tabulate(data, {"all": "died", "heart": data.cause == "heart"}, **chosen)
    days = (data.exit - data.entry).dt.days + ("calendar" in chosen)
    totals = [data.died.sum(), (data.cause == "heart").sum(), days.sum() / 365.25]
    close(table[["all", "heart", "person_time"]].sum(), totals)
    if "rates" in chosen:
        close(table.expected, 0.02 * table.person_time)
    shuffled = data.sample(frac=1, random_state=seed)
    pd.testing.assert_frame_equal(
        tabulate(shuffled, {"all": "died", "heart": data.cause == "heart"}, **chosen), table
    )


def completed_years(born, day):
    return day.year - born.year - ((day.month, day.day) < (born.month, born.day))


def test_a_calendar_agrees_with_counting_each_day():
    data = dying_once(register(n=25))
    data.loc[:4, "birth"] = pd.Timestamp("1944-02-29")
    time, events = Counter(), Counter()
    first = data.groupby("id").entry.transform("min")
    for row, start in zip(data.itertuples(), first, strict=True):
        for day in pd.date_range(row.entry, row.exit):
            cell = (
                completed_years(row.birth, day),
                day.year,
                completed_years(start, day),
                day > row.began,
            )
            time[cell] += 1
        events[cell] += row.died
    table = tabulate(
        data,
        age=range(120),
        period=range(1980, 2030),
        duration=range(60),
        id="id",
        calendar=True,
        switches={"drug": "began"},
    )
    close(table, [[*cell, events[cell], time[cell] / 365.25] for cell in sorted(time)])


def test_a_fraction_of_a_year_on_a_calendar_is_whole_days():
    data = {"entry": ["2020-01-01"], "exit": ["2020-12-31T18:00"], "died": [1]}
    table = tabulate(data, duration=[0, 30 / 365.25, 0.5, 1], calendar=True)
    close(table.person_time * 365.25, [30, 153, 183])


def test_days_from_zero():
    data = {"days": [365.25, 730.5, 22_000], "died": [1, 1, 0]}
    table = tabulate_followup(
        data, exit="days", event="died", unit="days", duration=[0, 1, np.inf]
    )
    close(table, [[0, 1, 3], [1, 1, 22_000 / 365.25]])
    sas = {"birth": [3000], "entry": [22_000], "exit": [22_084], "died": [1]}
    close(tabulate(sas, unit="days", age=[50, 55]), [[50, 1, 84 / 365.25]])
    close(tabulate(sas, unit="days", calendar=True).person_time, 85 / 365.25)


def test_with_an_id_duration_runs_from_the_first_entry():
    data = {
        "id": ["a", "b", "a"],
        "entry": [2004, 2000, 2000],
        "exit": [2008, 2001, 2003],
        "died": [1, 0, 0],
    }
    assert tabulate(data, duration=[0, 5, 10], id="id").to_numpy().tolist() == [
        [0, 0, 5],
        [5, 1, 3],
    ]
    assert tabulate(data, duration=[0, 5, 10]).to_numpy().tolist() == [[0, 1, 8]]
    with pytest.raises(InputError, match=r"'id' overlap in 1 row: 0 \(id 'a'\)"):
        tabulate(data | {"entry": [2002, 2000, 2000]}, id="id")
    with pytest.warns(PtstatsWarning, match="1 row with a missing value in 'id'"):
        tabulate(data | {"id": ["a", None, "a"]}, id="id")


def test_records_that_touch_overlap_only_on_a_calendar():
    days = [dt.date(2020, 1, day) for day in (1, 5, 9)]
    data = {"id": [1, 1], "entry": days[:2], "exit": days[1:], "died": [0, 1]}
    close(tabulate(data, id="id").person_time * 365.25, 8)
    with pytest.raises(InputError, match="day of exit is still at risk"):
        tabulate(data, id="id", calendar=True)


def test_a_stated_order_of_text_reaches_the_table():
    data = register().assign(sex=lambda d: pd.Categorical(d.sex, ["M", "F"], ordered=True))
    assert tabulate(data, by="sex").sex.cat.categories.tolist() == ["M", "F"]


@doubts_allowed
@pytest.mark.parametrize("at_once", [0, 18_000], ids=["sparse", "in parts"])
def test_many_classes_and_fine_bands_take_less_memory(monkeypatch, at_once):
    options = {"by": "id", "age": range(0, 120, 5), "period": range(1980, 2030)}
    whole = tabulate(register(), **options)
    monkeypatch.setattr("ptstats._tabulate._partial._ENTRIES_AT_ONCE", at_once)
    monkeypatch.setattr("ptstats._tabulate._partial._DENSE_PER_RECORD", 10**6)
    monkeypatch.setattr("ptstats._tabulate._lexis._WAITING", 100)
    pd.testing.assert_frame_equal(tabulate(register(), **options), whole)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scales": {"x": "hired"}}, "a column and breaks"),
        ({"scales": {"age": ("hired", [0, 1])}}, "own keyword"),
        ({"switches": ["began"]}, "dict by name"),
        ({"switches": {"sex": "began"}, "by": "sex"}, "two columns named 'sex'"),
        ({"switches": {"drug": "id"}}, "all of them as dates"),
        ({"event": {}}, "at least one"),
        ({"event": [0, 1]}, "2 values"),
        ({"unit": "months"}, "'years', 'days'"),
        ({"entry": None}, "need entry="),
        ({"entry": "id", "exit": "id", "calendar": True}, 'unit="days"'),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        tabulate_followup(
            register(), **{"entry": "entry", "exit": "exit", "event": "died"} | options
        )


@pytest.mark.parametrize("calendar", [False, True])
def test_a_clock_without_a_date_never_starts(calendar):
    data = register()
    options = {"scales": {"since": ("began", [-np.inf, 0, 2, np.inf])}, "calendar": calendar}
    table = tabulate(data, **options)
    assert table.events.sum() == data.died.sum()
    close(table, tabulate(data.fillna({"began": pd.Timestamp("2100")}), **options))
    assert tabulate(data.assign(began=None), **options).since.tolist() == [-np.inf]


def test_a_blank_date_with_a_finite_first_break_is_dropped_with_advice():
    data = {"entry": [0, 0], "exit": [4, 3], "died": [1, 1], "began": [0, None]}
    with pytest.warns(PtstatsWarning, match="Dropped 1 row.*1 event.*'since' with -np.inf"):
        close(tabulate(data, scales={"since": ("began", [0, 9])}), [[0, 1, 4]])
    kept = tabulate(data, scales={"since": ("began", [-np.inf, 0, 9])})
    close(kept, [[-np.inf, 1, 3], [0, 1, 4]])


def test_several_events_for_a_person_are_refused_and_the_advice_works():
    spells = pd.DataFrame({"id": np.repeat(range(40), 5), "entry": [0, 1, 2, 3, 4] * 40})
    spells = spells.assign(exit=spells.entry + 1, arm=spells.id % 2, died=spells.id < 9)
    once = spells.died & (spells.entry == 4)
    kinds = {"fall": "died", "death": once, "fit": spells.id == 0}
    text = refusal_from(lambda: tabulate(spells, kinds, id="id", by="arm"))
    assert text.startswith("9 people have more than one event in 'died'")
    assert "add 'id' to by=, and pass cluster='id'" in text
    assert "last spell" in text

    assert tabulate(spells, {"a": once, "b": spells.entry == 0}, id="id").a[0] == 9
    cells = tabulate(spells, id="id", by=["arm", "id"])
    found, expected = (
        StratifiedPersonTime.from_formula(formula, data, exposure=time, cluster="id").fit()
        for formula, data, time in (
            ("events ~ arm", cells, "person_time"),
            ("died ~ arm", spells, 1),
        )
    )
    close(found.summary_frame(), expected.summary_frame())


@pytest.mark.parametrize(("kinds", "by"), [(30, []), (1, ["site"])])
def test_many_switches_take_memory_only_for_occupied_cells(kinds, by, monkeypatch):
    rng, drugs = np.random.default_rng(0), [f"drug{i}" for i in range(24)]
    data = pd.DataFrame(rng.uniform(0, 9, (2000, 24)), columns=drugs)
    data = data.assign(entry=0, exit=1, died=data.index % 2, site=data.index)
    events = {f"kind{i}": "died" for i in range(kinds)}
    options = {"switches": dict(zip(drugs, drugs, strict=True)), "by": by}
    tracemalloc.start()
    table = tabulate(data, events, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7
    close(table[["kind0", "person_time"]].sum(), [1000, 2000])
    close(table.person_time[table.drug7].sum(), (1 - data.drug7).clip(0).sum())
    monkeypatch.setattr(
        "ptstats._tabulate._plan.TABLE_ENTRIES", replace(TABLE_ENTRIES, most=999)
    )
    with pytest.raises(InputError, match="999 entries"):
        tabulate(data, events, **options)


def test_a_table_takes_under_three_times_the_memory_that_its_limit_counts():
    entry = np.random.default_rng(0).uniform(0, 1, 5000)
    data = pd.DataFrame({"entry": entry, "exit": entry + 20, "died": 0, "id": range(5000)})
    doses = [f"dose{i}" for i in range(8)]
    data = data.assign(**dict.fromkeys(doses, entry))
    tracemalloc.start()
    table = tabulate(data, by=["id", *doses], period=range(22), duration=range(21))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * 8 * table.size
