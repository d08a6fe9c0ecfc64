"""Subsets, fills and bands that could each give a wrong number without a word."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from ptstats import (
    InputError,
    StratifiedPersonTime,
    StratifiedTable2x2,
    datasets,
    tabulate_events,
    tabulate_followup,
)
from tests.helpers import close, doubts_allowed, people, row

PEOPLE = people().assign(x=lambda d: (d.arm == "drug") * 1)


def by_age(ages):
    data = {"age": ages, "y": np.resize([10, 100], len(ages)), "t": [1000] * len(ages)}
    return StratifiedPersonTime.from_formula("y ~ strata(age)", data, exposure="t")


@pytest.mark.parametrize("resampled", [False, True])
@pytest.mark.parametrize("term", ["I(x > 0)", "np.where(x > 0, 1, 0)", "I(gappy > 0)"])
@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, dict])
def test_a_subset_as_long_as_the_data_is_applied_once(kind, term, resampled):
    data = PEOPLE[["y", "x"]].assign(gappy=PEOPLE.x.where(PEOPLE.index % 20 > 0))
    rows = np.random.default_rng(0).choice(len(data), len(data), replace=resampled)
    given = kind({name: data[name].to_numpy() for name in data})
    found = StratifiedTable2x2.from_formula(f"y ~ {term}", given, subset=rows)
    expected = StratifiedTable2x2.from_formula(f"y ~ {term}", data.iloc[rows])
    close(found.cells[["events", "total"]], expected.cells[["events", "total"]])


@pytest.mark.parametrize(
    ("filled", "rows"),
    [("a.fillna(b)", 95), ("a.combine_first(b)", 95), ("a.fillna(b).fillna(0)", 100)],
)
def test_a_gap_that_another_column_does_not_fill_stays_missing(filled, rows):
    data = PEOPLE.assign(
        a=PEOPLE.x.where(PEOPLE.index >= 8), b=PEOPLE.x.where(PEOPLE.index < 3)
    )
    assert StratifiedTable2x2.from_formula(f"y ~ I({filled} > 0)", data).fit().nobs == rows


@doubts_allowed
def test_a_changed_standard_is_no_longer_the_named_one():
    model, who = by_age(list(range(0, 101, 5))), datasets.standard_population("who")
    with pytest.raises(InputError, match="no value for 5, 15"):
        model.standardize(who.groupby(who.index // 10 * 10).sum())
    assert "WHO" not in " ".join(model.standardize(who * 0 + 1).attrs["notes"])
    assert "WHO" in " ".join(model.standardize(who.loc[40:][::-1]).attrs["notes"])


@pytest.mark.parametrize(
    "bands",
    [
        ["70-74", "75-79", "85+"],
        pd.IntervalIndex.from_tuples([(70, 75), (75, 80), (85, 90)], closed="left"),
    ],
)
def test_time_in_a_stated_gap_of_the_rates_is_refused(bands):
    rates = pd.Series([0.01, 0.02, 0.03], pd.Index(bands, name="age"))

    def expected(exit):
        data = {"born": [1900], "entry": [1979], "exit": [exit], "y": [0]}
        return tabulate_followup(
            data, entry="entry", exit="exit", birth="born", event="y", rates=rates
        ).expected

    close(expected(1980), 0.02)
    with pytest.raises(InputError, match="no value for 80"):
        expected(1980.5)


def test_a_band_does_not_take_the_figure_of_a_narrower_one():
    with pytest.raises(InputError, match="no value for '40-59', '60-79'"):
        by_age(["40-59", "60-79"]).smr({"40-44": 0.005, "60-64": 0.02})
    close(by_age(["40-59", "60-79"]).smr({"40-60": 0.01, "60-80": 0.1}).estimate, 1)


def test_over_an_age_begins_a_year_later():
    with pytest.raises(InputError, match="does not line up"):
        by_age(["<=65", ">65"]).standardize("who")
    close(
        by_age(["<=64", ">64"]).standardize("who"), by_age(["0-64", "65+"]).standardize("who")
    )


def test_a_listing_keeps_the_order_of_categorical_arms():
    subjects = PEOPLE.assign(
        id=PEOPLE.index, arm=pd.Categorical(PEOPLE.arm, ["drug", "control"])
    )
    events = subjects[subjects.y == 1].assign(term="rash")
    cells = tabulate_events(subjects, events, id="id", terms="term", by="arm")
    frame = StratifiedTable2x2.fit_many("events + nonevents ~ arm", cells, by="term")
    close(
        frame.estimate, row(StratifiedTable2x2.from_formula("y ~ arm", subjects).fit()).estimate
    )
