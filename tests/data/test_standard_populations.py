"""Standard populations by name, and age bands as people write them."""

import numpy as np
import pandas as pd
import pytest

from ptstats import (
    InputError,
    StratifiedPersonTime,
    datasets,
    tabulate_followup,
)
from tests.helpers import close, register

WHO = datasets.standard_population("who")


def banded(labels, name="age"):
    data = {name: labels, "d": 10 * np.arange(1, len(labels) + 1), "t": [1000.0] * len(labels)}
    return StratifiedPersonTime.from_formula(f"d ~ strata({name})", data, exposure="t")


@pytest.mark.parametrize(
    ("name", "total", "at_60", "last"),
    [
        ("who", 100_035, 3720, 100),
        ("segi", 100_000, 4000, 85),
        ("europe2013", 100_000, 6000, 95),
        ("us2000", 1_000_000, 38_793, 85),
    ],
)
def test_the_published_totals(name, total, at_60, last):
    people = datasets.standard_population(name)
    assert (people.sum(), people[60], people.index[-1], people.index.name) == (
        total,
        at_60,
        last,
        "age",
    )


@pytest.mark.parametrize(
    "labels",
    [
        [0, 5, 45, 85],
        ["0-4", "5-44", "45-84", "85+"],
        ["<5", "5 to 44 years", "45\u201384", "85 and over"],
        ["[0,5)", "[5,45)", "[45,85)", ">=85"],
        pd.IntervalIndex.from_breaks([0, 5, 45, 85, np.inf], closed="left"),
    ],
    ids=["edges", "hyphens", "words", "R", "intervals"],
)
def test_a_standard_is_summed_into_wider_bands(labels):
    weights = [WHO[0], WHO.loc[5:40].sum(), WHO.loc[45:80].sum(), WHO.loc[85:].sum()]
    found = banded(labels, "agegp").standardize("who", 1000)
    close(found.estimate, np.average([10, 20, 30, 40], weights=weights))
    assert all(
        f"covers ages {ages}" in found.attrs["notes"][0] for ages in ("0-4;", "5-44;", "85+.")
    )
    by_edge = pd.Series([1, 2, 3, 4], [0, 5, 45, 85])
    close(banded(labels).standardize(by_edge, 1000).estimate, 30)


def test_narrower_bands_are_merged_into_the_standards():
    found = banded([0, 1, 5, 85, 90]).standardize("segi", 1000)
    close(found.estimate, np.average([15, 30, 45], weights=[12_000, 87_500, 500]))


def test_a_standard_that_the_data_do_not_cover_is_refused_and_its_advice_works():
    with pytest.raises(InputError, match=r'do not cover.*\("who"\).loc\[40:100\]'):
        banded([40, "60+"]).standardize("who")

    close(
        banded([40, "60+"]).standardize(WHO.loc[40:100]).estimate,
        np.average([0.01, 0.02], weights=[WHO.loc[40:55].sum(), WHO.loc[60:].sum()]),
    )


def test_a_tabulated_band_that_is_closed_is_not_silently_taken_as_open():
    data = register().assign(birth=lambda d: d.entry - pd.Timedelta(days=47 * 365))
    cells = tabulate_followup(
        data,
        entry="entry",
        exit="exit",
        event="died",
        birth="birth",
        age=[40, 50, 60],
        by="sex",
    )
    model = StratifiedPersonTime.from_formula(
        "events ~ sex + strata(age)", cells, exposure="person_time"
    )
    with pytest.raises(InputError, match=r"\.loc\[40:55\]"):
        model.standardize(WHO.loc[40:])
    found = model.standardize(WHO.loc[40:55])
    assert "50 covers ages 50-59" in found.attrs["notes"][0]
    ratio = model.fit(method="standardized", weights=WHO.loc[40:55]).summary_frame().estimate
    close(ratio, found.estimate["M"] / found.estimate["F"])


def test_a_named_standard_in_a_fit_with_other_stratifiers():
    data = pd.MultiIndex.from_product(
        [[0, 50], [1, 2], ["x", "y"]], names=["age", "site", "g"]
    ).to_frame(index=False)
    model = StratifiedPersonTime.from_formula(
        "d ~ g + strata(site, age)",
        data.assign(d=range(20, 28)).replace({"age": {50: "50+"}}),
        exposure=100,
    )
    result, each = (
        model.fit("rate_difference", "standardized", weights="segi"),
        model.standardize("segi"),
    )
    close(result.params, each.estimate.diff().iloc[1])
    assert "Segi world standard" in repr(result)
    assert result.table().data.adjusted_for.unique().tolist() == ["", "age"]


@pytest.mark.parametrize(
    ("labels", "name", "message"),
    [
        ([18, 30, 50], "who", "band 18-29.*does not line up"),
        ([0, 42, 50], "who", "band 0-41"),
        (["young", "old"], "who", "needs ages"),
        ([0, 50], "europe", "Did you mean 'europe2013'"),
    ],
)
def test_refusals(labels, name, message):
    with pytest.raises(InputError, match=message):
        banded(labels).standardize(name)


@pytest.mark.parametrize("name", ["who", "europe2013"])
def test_single_years_whose_last_is_inside_a_band_of_the_standard(name):
    weights = datasets.standard_population(name).loc[:95].copy()
    weights[95] = datasets.standard_population(name).loc[95:].sum()
    band = np.searchsorted(weights.index, range(100), side="right")
    rates = pd.Series(np.arange(1, 101) / 100).groupby(band).mean()
    found = banded(list(range(100))).standardize(name)
    close(found.estimate, np.average(rates, weights=weights))
    assert "95 covers ages 95+" in found.attrs["notes"][0]


def test_a_band_is_not_merged_across_a_gap():
    with pytest.raises(InputError, match=r"band 7\+.*does not line up"):
        banded(["0-4", "7+"]).standardize("who")
