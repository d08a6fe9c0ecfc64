"""Each remedy that a tabulation or a standard names, followed on the data that raised it."""

import re
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest

from ptstats import (
    InputError,
    PtstatsWarning,
    StratifiedPersonTime,
    _limits,
    datasets,
    tabulate_events,
    tabulate_followup,
)
from tests.helpers import close, refusal_from

# Two people, followed for 4 and 6 years from the ages of 50 and 60. The first dies.
PEOPLE = pd.DataFrame(
    {
        "born": [1950, 1940],
        "entry": 2000,
        "exit": [2004, 2006],
        "died": [1, 0],
        "sex": ["F", "M"],
    }
)
DATED = PEOPLE.assign(born="1950-01-01", entry="2000-01-01", exit=["2004-01-01", "2008-01-01"])
RATES = pd.DataFrame({"sex": ["F", "M"], "age": 40, "period": 2000, "rate": [0.1, 0.2]})
RATES = pd.concat([RATES, RATES.assign(period=2005)], ignore_index=True)
SUBJECTS = pd.DataFrame({"id": [1, 2], "arm": "A", "exit": 2.0})
EVENTS = pd.DataFrame({"id": 1, "term": "rash", "grade": [1, 3, 4], "onset": [0.5, 1, 2.5]})


def tabulate(data=PEOPLE, **options):
    return tabulate_followup(
        data, **{"entry": "entry", "exit": "exit", "event": "died"} | options
    )


def totals(data=PEOPLE, **options):
    table = tabulate(data, **options)
    return table.loc[:, table.columns.intersection(["events", "person_time", "expected"])].sum()


def listed(events=EVENTS, subjects=SUBJECTS, **options):
    return tabulate_events(
        subjects, events, **{"id": "id", "terms": "term", "by": "arm"} | options
    )


def by_age(ages, years=1000.0, name="age", **columns):
    cells = pd.DataFrame({name: ages, "d": 20, "t": years, **columns})
    formula = f"d ~ strata({', '.join([name, *columns])})"
    return StratifiedPersonTime.from_formula(formula, cells, exposure="t")


def refused(advice):
    return pytest.raises(InputError, match=re.escape(advice))


@contextmanager
def warned(advice):
    """Expect a warning with some advice, among any others. Give a list with its text."""
    texts = []
    with pytest.warns(PtstatsWarning) as caught:
        yield texts
    texts += [str(each.message) for each in caught if advice in str(each.message)]
    assert texts, [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("wrong", "advice", "right"),
    [
        ({"age": [40, 90]}, "needs birth=", {"birth": "born"}),
        ({"age": [40, 90]}, "or else entry_age=", {"entry_age": "aged"}),
        ({"birth": "born", "entry_age": "aged"}, "not both", {"entry_age": None}),
        ({"duration": 5}, "needs a list of breaks", {"duration": range(0, 15, 5)}),
        ({"duration": [0]}, "End with np.inf", {"duration": [0, np.inf]}),
        ({"duration": range(200_000)}, "wider bands", {"duration": range(10)}),
        ({"duration": ["2000-01-01", "2010-01-01"]}, "in years", {"duration": [0, 10]}),
        ({"event": "status"}, "True for the event", {"event": lambda d: d.status == "dead"}),
        ({"switches": {"on": 2002}}, "a column of dates", {"switches": {"on": "entry"}}),
        ({"switches": ["entry"]}, "a dict by name", {"switches": {"on": "entry"}}),
        (
            {"scales": {"s": [0, 9]}},
            "a column and breaks",
            {"scales": {"s": ("entry", [0, 9])}},
        ),
        (
            {"scales": {"age": ("born", [40, 90])}},
            "Use that",
            {"scales": None, "birth": "born", "age": [40, 90]},
        ),
        (
            {"scales": {"age": ("born", [40, 90])}},
            "rename the scale",
            {"scales": {"lived": ("born", [40, 90])}},
        ),
        (
            {"by": "sex", "switches": {"sex": "entry"}},
            "Rename one",
            {"switches": {"s": "entry"}},
        ),
    ],
)
def test_a_refused_argument(wrong, advice, right):
    data = PEOPLE.assign(aged=[50, 60], status=["dead", "emigrated"])
    with refused(advice):
        tabulate(data, **wrong)
    right = {name: value(data) if callable(value) else value for name, value in right.items()}
    close(totals(data, **wrong | right), [1, 10])


def test_dates_that_cannot_be_read():
    data = DATED.assign(entry="01/02/2000", exit="01/02/2004")
    with refused('pd.to_datetime(column, format="%d/%m/%Y")'):
        tabulate(data)
    for name in ("entry", "exit"):
        data[name] = pd.to_datetime(data[name], format="%d/%m/%Y")
    close(totals(data), [1, 8])


def test_dates_among_numbers_and_dates_without_an_entry():
    with refused("all of them as dates, or all as numbers"):
        tabulate(DATED.assign(entry=2000))
    with refused("need entry="):
        tabulate(DATED, entry=None)
    close(totals(DATED), [1, 12])
    close(totals(DATED.assign(entry=2000, exit=[2004, 2008])), [1, 12])


def test_whole_days():
    days = PEOPLE.assign(entry=0, exit=[1460, 1460], aged=50)
    with refused('unit="days"'):
        tabulate(days)
    close(totals(days, unit="days"), [1, 2920 / 365.25])
    with refused('numbers with unit="days"'):
        tabulate(days, calendar=True)
    close(totals(days, calendar=True, unit="days"), [1, 8])
    with refused("Give birth=, or leave out calendar= and add a day to each exit"):
        tabulate(days, calendar=True, unit="days", entry_age="aged")
    close(totals(days.assign(exit=days.exit + 1), unit="days", entry_age="aged"), [1, 8])
    close(totals(days.assign(born=-18262), calendar=True, unit="days", birth="born"), [1, 8])


def test_times_that_are_impossible():
    still_followed = PEOPLE.assign(exit=[2004, 9999])
    with refused("'still followed'"):
        tabulate(still_followed)
    close(totals(still_followed.replace(9999, 2006)), [1, 10])
    backwards = PEOPLE.assign(exit=[2004, 1999])
    with refused("in 1 row: 1. Correct or drop them"):
        tabulate(backwards)
    close(totals(backwards.drop(1)), [1, 4])


def test_a_blank_date_that_means_never():
    data = PEOPLE.assign(hired=[1990, None])
    with warned("begin the breaks of 'employed' with -np.inf"):
        tabulate(data, scales={"employed": ("hired", [0, np.inf])})
    table = tabulate(data, scales={"employed": ("hired", [-np.inf, 0, np.inf])})
    close(table.person_time, [6, 4])


@pytest.mark.parametrize("censored", [[0, 1], [False, True], ["No", "Yes"], ["N", "Y"]])
def test_a_flag_of_censoring(censored):
    data = PEOPLE.assign(censored=censored)
    for event in ("censored", data.censored):
        with refused("data['censored'] == 0 in event="):
            tabulate(data, event=event)
    no = censored[0] if isinstance(censored[0], str) else 0
    assert tabulate(data, event=data["censored"] == no, by="sex").events.tolist() == [1, 0]


def test_an_event_that_can_happen_only_once():
    spells = PEOPLE.assign(id=1, entry=[2000, 2004], died=1)
    with refused("flag only the person's last spell"):
        tabulate(spells, id="id")
    close(totals(spells.assign(died=[0, 1]), id="id"), [1, 6])


def test_a_column_that_the_event_decides():
    data = pd.DataFrame({"cause": ["heart"] * 20 + ["lung"] * 10 + ["alive"] * 70, "exit": 1})
    data = data.assign(entry=0, died=data.cause != "alive")
    with refused("leave it out of by=, and pass a dict of the kinds"):
        tabulate(data, by="cause")
    table = tabulate(data, event={cause: data.cause == cause for cause in ("heart", "lung")})
    assert table.to_numpy().tolist() == [[20, 10, 100]]


def test_an_event_in_a_cell_without_time():
    data = pd.DataFrame({"entry": 0, "exit": [0, 5], "died": 1, "site": ["a", "b"]})
    table = tabulate(data, by="site")
    assert "merged with another" in table.attrs["notes"][0]
    with pytest.raises(InputError):
        StratifiedPersonTime.from_formula(
            "events ~ strata(site)", table, exposure="person_time"
        )
    merged = table.replace("a", "b")
    model = StratifiedPersonTime.from_formula(
        "events ~ strata(site)", merged, exposure="person_time"
    )
    close(model.cells[["events", "person_time"]], [[2, 5]])


def test_a_table_past_its_limit(monkeypatch):
    monkeypatch.setattr(
        "ptstats._tabulate._plan.TABLE_ENTRIES", replace(_limits.TABLE_ENTRIES, most=30)
    )
    with refused("Use wider bands, or fewer by= columns"):
        tabulate(duration=range(9), by="sex")
    close(totals(duration=[0, 4, 8], by="sex"), [1, 10])
    close(totals(duration=range(9)), [1, 10])


def test_lazy_frames(monkeypatch):
    lazy = pl.from_pandas(PEOPLE).lazy()
    with refused("Make each a column first"):
        tabulate(lazy, event=PEOPLE.sex == "F")
    close(totals(lazy.with_columns(woman=pl.col("sex") == "F"), event="woman"), [1, 10])
    monkeypatch.delattr(pl.LazyFrame, "collect_batches", raising=False)
    with refused("pass the frame's collect()"):
        tabulate(lazy)
    close(totals(lazy.collect()), [1, 10])


@pytest.mark.parametrize(
    "columns", [["sex", "age", "period", "rate"], ["period", "sex", "rate"]]
)
def test_rates_as_they_come_from_a_file(columns):
    with refused("Pass a Series") as error:
        tabulate(birth="born", rates=RATES[columns])
    rates = eval(re.search(r"as with (.*)\.$", str(error.value))[1], {"rates": RATES[columns]})
    close(totals(birth="born", rates=rates), [1, 10, 1.6])


def test_indexed_rates_with_a_further_column():
    rates = RATES.set_index(["sex", "age", "period"]).assign(people=1000)
    with refused("as with rates['rate']."):
        tabulate(birth="born", rates=rates)
    close(totals(birth="born", rates=rates["rate"]), [1, 10, 1.6])


def test_rates_whose_levels_have_other_names():
    rates = RATES.set_index(["sex", "age", "period"]).rate
    for names in ([None] * 3, ["sex", "age", "year"]):
        with refused("rename_axis"):
            tabulate(birth="born", rates=rates.rename_axis(names))
        renamed = rates.rename_axis(names).rename_axis(["sex", "age", "period"])
        close(totals(birth="born", rates=renamed), [1, 10, 1.6])


def test_time_outside_the_rates():
    def rates(*years):
        return pd.Series(0.1, pd.Index(years, name="period"))

    with refused("2002. Extend the rates, or begin the period breaks there"):
        tabulate(rates=rates(2002, 2004))
    close(totals(rates=rates(2002, 2004), period=[2002, 2006]), [1, 6, 0.6])
    with warned("ends in 2004, and take its rates. Extend the rates, or end the period breaks"):
        tabulate(rates=rates(2000, 2002))
    close(totals(rates=rates(2000, 2002), period=[2000, 2004]), [1, 8, 0.8])
    close(totals(rates=rates(2000, 2002, 2004)), [1, 10, 1])


def test_a_listing_and_its_subjects_in_the_wrong_order():
    with refused("Check that subjects comes before events"):
        listed(SUBJECTS, EVENTS)
    assert listed().events.tolist() == [1, 1]


def test_grades_with_onsets():
    with refused("needs exit="):
        listed(onset="onset")
    with refused("For grades, keep the events that began during follow-up"):
        listed(worst="grade", onset="onset", exit="exit")
    during = EVENTS[EVENTS.onset <= 2]
    grades = listed(during, worst="grade", exit="exit").query("term == 'rash'")
    assert dict(zip(grades.grade, grades.events, strict=True)) == {"Any": 1, 1: 0, 3: 1}
    close(listed(during[during.grade >= 3], onset="onset", exit="exit").person_time, 3)


def test_a_blank_grade_as_the_worst():
    events = EVENTS.assign(grade=[1, None, 3], id=[1, 1, 2])
    assert "fill in the highest grade first" in listed(events, worst="grade").attrs["notes"][0]
    table = listed(events.fillna(events.grade.max()), worst="grade").query("term == 'rash'")
    assert table.events.tolist() == [2, 0, 2]


def test_terms_and_grades_with_the_name_of_a_subtotal():
    with refused("Rename it"):
        listed(EVENTS.assign(term="Any"))
    assert listed(EVENTS.assign(term="Any site")).term.tolist() == ["Any", "Any site"]
    grades = pd.Categorical(["Any", "Bad", "Bad"], ordered=True)
    with refused("Rename it"):
        listed(EVENTS.assign(grade=grades), worst="grade")
    renamed = EVENTS.assign(grade=grades.rename_categories({"Any": "Mild"}))
    assert listed(renamed, worst="grade").events.tolist() == [1, 0, 1] * 2


@pytest.mark.parametrize(
    "ages", [["40-49", "50-59"], ["40-49", "60-69"], ["0-9", "60+"], ["40-44", "50-54", "55+"]]
)
@pytest.mark.parametrize("name", ["who", "us2000"])
def test_a_named_standard_that_the_data_do_not_cover(ages, name):
    model = by_age(ages, 1000.0 * np.arange(1, len(ages) + 1))
    said = refusal_from(lambda: model.standardize(name))
    weights = eval(
        re.search(r"weights=(.*?)(, with the|\. For one)", said)[1],
        {"datasets": datasets, "pd": pd},
    )
    bands = [
        (int(x.split("-")[0].rstrip("+")), 200 if "+" in x else int(x.split("-")[1]))
        for x in ages
    ]
    people = [datasets.standard_population(name).loc[low:high].sum() for low, high in bands]
    rates = 20 / (1000.0 * np.arange(1, len(ages) + 1))
    close(model.standardize(weights).estimate, np.average(rates, weights=people))


def test_narrow_bands_with_a_gap_between_them():
    with refused("with the ages in those bands"):
        by_age(["40-41", "42-44", "60-64"]).standardize("who")
    banded = by_age(["40-44", "40-44", "60-64"])
    with refused("weights=pd.Series({40: 6590, 60: 3720}).rename_axis('age')"):
        banded.standardize("who")
    close(banded.standardize(pd.Series({40: 6590, 60: 3720}).rename_axis("age")).estimate, 0.02)


def test_ages_that_a_named_standard_cannot_find_or_fit():
    with refused("Name just one of them 'age'"):
        by_age([0, 50], name="band", site="a").standardize("who")
    close(by_age([0, "50+"], site="a").standardize("who").estimate, 0.02)
    for ages, other in (([0, 50], [0, 0]), ([0, 0], [0, 50])):
        with refused("Name just one of them 'age'"):
            by_age(ages, name="age_now", age_at_entry=other).standardize("who")
    close(by_age([0, "50+"], age_at_entry=0).standardize("who").estimate, 0.02)
    with refused("Use such edges, or pass weights of your own"):
        by_age([0, 52]).standardize("who")
    close(by_age([0, 52], [1e3, 2e3]).standardize(pd.Series({0: 3, 52: 1})).estimate, 0.0175)


def test_weights_that_do_not_suit_the_strata():
    model, weights = by_age([40, 50], [1e3, 2e3]), pd.Series({40: 3, 50: 1, 60: 1})
    with refused("must be a pandas Series"):
        model.standardize([3, 1])
    with refused("drop them from weights"):
        model.standardize(weights)
    close(model.standardize(weights.drop(60)).estimate, 0.0175)
    two_ways = by_age([40, 50], [1e3, 2e3], sex="F")
    with refused("rename_axis"):
        two_ways.standardize(weights.drop(60))
    close(two_ways.standardize(weights.drop(60).rename_axis("age")).estimate, 0.0175)


def test_a_weight_that_rests_on_next_to_no_time():
    cells = pd.DataFrame({"age": [40, 50], "d": [20, 0], "t": [1000, 1e-6]})

    def rate(data, weights):
        model = StratifiedPersonTime.from_formula("d ~ strata(age)", data, exposure="t")
        return model.standardize(pd.Series(weights)).estimate

    with warned("Merge it with a neighbour, or give it a weight of 0"):
        rate(cells, {40: 1, 50: 1})
    close(rate(cells, {40: 1, 50: 0}), 0.02)
    close(rate(cells.assign(age=40), {40: 2}), 20 / (1000 + 1e-6))
