"""Cohort records and reference rates as registers supply them."""

import numpy as np
import pandas as pd
import pytest

from ptstats import InputError, PtstatsWarning, StratifiedPersonTime, tabulate_followup
from tests.helpers import close, refusal_from


def tabulate(data, event="died", **options):
    birth = {"birth": "birth"} if "birth" in data else {}
    return tabulate_followup(data, entry="entry", exit="exit", event=event, **birth, **options)


def banded(labels, name="age"):
    data = {name: labels, "d": [10] * len(labels), "t": [1000.0] * len(labels)}
    return StratifiedPersonTime.from_formula(f"d ~ strata({name})", data, exposure="t")


@pytest.mark.parametrize(
    ("name", "bands", "reference", "inside"),
    [
        ("age", [60, 70], [60, 65, 70, 75, 80], "65, 75"),
        ("age", [60], [60, 65], "65"),
        ("year", [1990, 1992], [1990, 1991, 1992], "1991"),
        ("x", [0.0, 1.0], [0, 0.5, 1], "0.5"),
        ("age", ["60-69", "70+"], [60, 70, 90], "90"),
        ("age", pd.interval_range(60, 80, 2), [60, 65, 70], "65"),
    ],
)
def test_reference_bands_finer_than_the_datas_are_refused(name, bands, reference, inside):
    with pytest.raises(InputError, match=f"values at {inside}, which fall inside.*'{name}'"):
        banded(bands, name).smr(pd.Series(0.01, reference))


@pytest.mark.parametrize(
    ("name", "bands", "reference"),
    [("age", [60, 70], [50, 60, 70, 80]), ("sex", [1], [1, 2]), ("age", [1, 5], [0, 1, 5, 10])],
)
def test_reference_bands_that_match_are_quiet(name, bands, reference):
    close(banded(bands, name).smr(pd.Series(0.01, reference)).estimate, 1)


def test_a_tabulated_open_band_is_known_to_be_open():
    data = {"birth": [1900] * 2, "entry": [1960] * 2, "exit": [1995] * 2, "died": [1, 1]}
    cells = tabulate(data, age=[60, 70, np.inf])
    model = StratifiedPersonTime.from_formula(
        "events ~ strata(age)", cells, exposure="person_time"
    )
    with pytest.raises(InputError, match="values at 80, 90"):
        model.smr(pd.Series(0.03, [60, 70, 80, 90]))


def crossed(names=("sex", "agegp")):
    data = pd.MultiIndex.from_product([[1, 2]] * len(names), names=names).to_frame(index=False)
    data = data.assign(d=10, t=100.0 * 2 ** np.arange(len(data)))
    formula = f"d ~ strata({', '.join(names)})"
    return StratifiedPersonTime.from_formula(formula, data, exposure="t")


@pytest.mark.parametrize("names", [["age_group", "sex"], ["AGEGP", "Sex"], ["agegp", None]])
def test_levels_whose_names_match_are_matched(names):
    rates = pd.Series(
        [0.01, 0.02, 0.03, 0.04], pd.MultiIndex.from_product([[1, 2]] * 2, names=names)
    )
    close(crossed().smr(rates).expected, 1 + 6 + 8 + 32)


@pytest.mark.parametrize("names", [["b", "a", "sex"], ["sex", "sex", "c"]])
def test_a_clash_of_names_is_refused(names):
    rates = pd.Series(0.01, pd.MultiIndex.from_product([[1, 2]] * 3, names=names))
    with pytest.raises(InputError, match="rename_axis"):
        crossed(("sex", "agegp", "period")).smr(rates)


def test_reference_rates_in_another_unit_are_refused():
    with pytest.raises(InputError, match="per 100,000"):
        banded([60, 70]).smr({60: 1000, 70: 1000})
    assert banded([60, 70]).smr({60: 1e-5, 70: 1e-5}).estimate.iloc[0] == pytest.approx(1000)


def cohort(n=60):
    return pd.DataFrame(
        {"entry": 2000.0, "exit": 2001.0 + np.arange(n) % 5, "died": np.arange(n) % 3 == 0}
    )


@pytest.mark.parametrize("codes", [[0, 1, 2], [1, 2, 3], [0, 2003.5], [0, 0.5]])
def test_any_event_value_but_0_and_1_is_refused_and_its_advice_works(codes):
    data = cohort().assign(died=np.resize(codes, 60))
    with pytest.raises(InputError, match="other than 0 and 1"):
        tabulate(data)
    assert tabulate(data, "I(died)").events[0] == data.died.sum()
    assert tabulate(data.assign(died=data.died == codes[1])).events[0] == 60 / len(codes)


def test_events_named_like_censoring_or_held_as_a_flag():
    with pytest.raises(InputError, match="censoring flag"):
        tabulate(cohort().rename(columns={"died": "CNSR"}), "CNSR")
    for yes, blank in (("Y", ""), (1, np.nan)):
        marks = [yes if died else blank for died in cohort().died]
        table = tabulate(cohort().assign(died=marks, smokes=marks[::-1]), by="smokes")
        assert len(table.attrs["notes"]) == 2
        assert (table.events.sum(), table.person_time.sum(), len(table)) == (20, 180, 2)


@pytest.mark.parametrize("survivors", [None, "alive"])
def test_a_by_column_that_the_event_decides_is_refused(survivors):
    data = cohort()
    data["cause"] = np.where(data.died, np.resize(["cvd", "cancer"], 60), survivors)
    said = refusal_from(lambda: tabulate(data, by="cause"))
    assert "'cause' seems to be decided by the event" in said


def test_an_identifier_or_a_strong_risk_factor_is_not_decided_by_the_event():
    data = cohort().assign(id=range(60), frail=lambda d: d.died | (d.index < 5))
    assert len(tabulate(data, by=["id", "frail"])) == 60


def test_a_weight_on_a_sliver_of_time_warns():
    birth = pd.date_range("1930-01-01", periods=400, freq="7D")
    entry = birth + pd.DateOffset(years=65)
    data = {"birth": birth, "entry": entry, "exit": entry + pd.Timedelta(days=1500)}
    cells = tabulate(data | {"died": np.arange(400) % 2}, age=[60, 65, 70])
    model = StratifiedPersonTime.from_formula(
        "events ~ strata(age)", cells, exposure="person_time"
    )
    with pytest.warns(PtstatsWarning, match="weight of 60 rests on next to no person-time"):
        model.standardize({60: 5, 65: 4})
    close(model.standardize({60: 0, 65: 4}).estimate, model.rates().estimate, 1e-3)


@pytest.mark.parametrize(
    "record",
    [
        {"birth": 3000, "entry": 22000, "exit": 22084},
        {"entry": 22000, "exit": 22084},
        {"entry": 300, "exit": 384},
        {"birth": "1800-01-01", "entry": "2000-01-01", "exit": "2001-01-01"},
    ],
)
def test_an_age_or_year_that_cannot_be_is_refused(record):
    with pytest.raises(InputError, match=r"in 1 row: 0.*unit=.days"):
        tabulate(pd.DataFrame([record | {"died": 0}]))


@pytest.mark.parametrize(
    ("entry", "exit"),
    [
        (
            pd.Timestamp("2020-06-01 12:00", tz="UTC"),
            pd.Timestamp("2020-06-02 19:00", tz="Asia/Bangkok"),
        ),
        ("2020-06-01T12:00Z", "2020-06-02T19:00+07:00"),
        (
            pd.Timestamp("2020-03-28 12:00", tz="Europe/Oslo"),
            pd.Timestamp("2020-03-29 13:00", tz="Europe/Oslo"),
        ),
    ],
    ids=["two zones", "text", "summer time"],
)
def test_elapsed_time_is_right_across_zones(entry, exit):
    table = tabulate(pd.DataFrame({"entry": [entry], "exit": [exit], "died": [1]}))
    close(table.person_time * 365.25 * 24, 24)


def test_a_zoned_calendar_year_begins_at_local_midnight():
    days = pd.to_datetime(["2019-07-01", "2020-01-01"]).tz_localize("Europe/Oslo")
    data = {"birth": ["2019-07-01"], "entry": days[:1], "exit": days[1:], "died": [1]}
    assert tabulate(data, period=[2019, 2020, 2021]).period.tolist() == [2019]


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float[pyarrow]"])
def test_the_tolerance_follows_the_dtype(dtype):
    for first in (0, 1940):
        entry = first + np.arange(1, 100) / 10
        data = pd.DataFrame({"entry": entry, "exit": entry + 5}).astype(dtype).assign(died=1)
        assert tabulate(data, duration=[0, 5, 10]).events.tolist() == [99]


@pytest.mark.parametrize(
    "form",
    [
        "%Y/%m/%d",
        "%d %b %Y",
        "%d%b%Y",
        "%d.%m.%Y",
        "%m/%d/%Y",
        "%B %d, %Y",
        "%d-%b-%Y",
        "%d%b%Y:%H:%M:%S",
    ],
)
def test_dates_with_one_reading(form):
    dates = pd.DataFrame(
        {
            "entry": pd.to_datetime(["1990-01-15", "1990-03-04"]),
            "exit": pd.to_datetime(["1991-05-06", "1995-09-30"]),
        }
    )
    text = dates.apply(lambda column: column.dt.strftime(form).str.upper())
    close(tabulate(text.assign(died=1)), tabulate(dates.assign(died=1)))


@pytest.mark.parametrize(
    "entries",
    [["03.04.1990", "05.06.1990"], ["15/01/1990", "01/15/1990"], ["15JAN90", "16JAN90"]],
)
def test_dates_with_two_readings_are_refused(entries):
    with pytest.raises(InputError, match="ambiguous"):
        tabulate({"entry": entries, "exit": ["2000-01-01"] * 2, "died": [0, 1]})


@pytest.mark.parametrize(
    "breaks", [np.linspace(0, 100, 10**6), range(10**12)], ids=["array", "range"]
)
def test_a_million_breaks_are_refused(breaks):
    with pytest.raises(InputError, match="limited to 100,000 breaks"):
        tabulate(cohort(), duration=breaks)


def test_a_long_reference_with_the_datas_own_bands_is_quiet():
    index = pd.MultiIndex.from_product([[60, 65], range(1990, 2020)], names=["age", "period"])
    close(banded([60, 65]).smr(pd.Series(0.01, index.levels[0])).estimate, 1)
    cells = index.to_frame(index=False).assign(d=10, t=1000)
    model = StratifiedPersonTime.from_formula("d ~ strata(age, period)", cells, exposure="t")
    close(model.smr(pd.Series(0.01, index)).estimate, 1)


@pytest.mark.parametrize(
    "text",
    ["2001-02-29", "1900-02-29", "2001-04-31", "2001-13-01", "2001-00-10", "2001-01-00",
     "0000-01-01", "2001-01-01 24:00", "2001-01-01 12:60", "2001-01-01 12:30:60",
     "2001-01-01 13:30 PM", "2001-01-01 12:30+25:00", "2001-01-01\0", "1 Foo 2001", "2001-01",
     "2001-01-01 12:30\xe9Z", "2001-01-01 0:30 AM", "2001-01-01 10.5", "2001-01-01 10.75",
     "2001-01-01 10,30", "2001-01-01 10:30.5", "2001-01-01 10-15", "2001-01-01 10:30 EST"],
)  # fmt: skip
def test_one_invalid_date_among_valid_ones_is_named(text):
    entries = ["2000-02-29", "2001-01-02 12:30", text, "2001-01-01 12:30:01"]
    with pytest.raises(InputError, match="in row 2, which is not a valid date"):
        tabulate(pd.DataFrame({"entry": entries, "exit": "2005-01-01", "died": 0}))


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("2003-04-05 12:30:01", "2003-04-05 12:30:01"),
        ("\xa0 2003/4/5 9:05 ", "2003-04-05 09:05"),
        ("2003-04-05T12:30:01,25", "2003-04-05 12:30:01.25"),
        ("2003-04-05T12:30:01.123456789", "2003-04-05 12:30:01.123456"),
        ("2003-04-05T1230", "2003-04-05 12:30"),
        ("\uff12\uff10\uff10\uff13-04-05", "2003-04-05"),
        ("2003-04-05 10.30", "2003-04-05 10:30"),
        ("05-APR-2003 09.30.15.000000 PM", "2003-04-05 21:30:15"),
        ("2003-04-05 12:30 AM", "2003-04-05 00:30"),
        ("2003-04-05 12:30pm", "2003-04-05 12:30"),
        ("Apr 5, 2003, 1:05\u202fp.m.", "2003-04-05 13:05"),
        ("2003-04-05 9 am", "2003-04-05 09:00"),
        (b"5th April 1903", "1903-04-05"),
    ],
)
def test_text_of_many_shapes_gives_the_very_numbers_of_typed_dates(text, meant):
    def years(entries):
        data = pd.DataFrame({"entry": entries, "exit": "2003-04-06", "died": 0, "row": [1, 2]})
        return tabulate(data, by="row").person_time.tolist()

    typed = [pd.Timestamp("2001-12-31"), pd.Timestamp(meant)]
    assert years(["31.12.2001", text]) == years(typed)


@pytest.mark.parametrize(
    "entry", ["UTC", "00:00 UTC", "12:00:00 AM GMT", "01:30 UTC+01:30", "01:00 +0100"]
)
def test_a_trailing_utc_is_a_zone(entry):
    data = {"entry": [f"2003-04-05 {entry}"], "exit": ["2003-04-05 10:00-02:00"], "died": [0]}
    close(tabulate(data).person_time, 0.5 / 365.25)
