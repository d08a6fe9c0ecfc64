"""Trial data as ADaM, joins and meta-analysis files leave them."""

import numpy as np
import pandas as pd
import pytest

from ptstats import InputError, PtstatsWarning, StratifiedPersonTime, StratifiedTable2x2
from tests.helpers import (
    BASE,
    FORMULA,
    close,
    fit,
    noted,
    people,
    refusal_from,
    row,
    warnings_from,
)

T, PT = StratifiedTable2x2, StratifiedPersonTime
XPT_ZERO = 5.397605346934028e-79


def flagged(yes="Y", blank=""):
    """45 of 100 on the drug are flagged, and 15 of 100 controls."""
    marks = [yes] * 45 + [blank] * 55 + [yes] * 15 + [blank] * 85
    return pd.DataFrame({"FL": marks, "arm": ["drug"] * 100 + ["control"] * 100, "t": 1.0})


@pytest.mark.parametrize(
    ("yes", "blank"),
    [("Y", ""), ("Y", None), (b"Y", b""), ("Yes", " "), (1, np.nan), (True, None)],
)
def test_a_flags_blanks_mean_no(build, yes, blank):
    model = build(flagged(yes, blank), "FL ~ arm")
    assert noted(model.fit(), "read as a flag") and noted(model.fit(), "140 rows")
    assert model.cells.iloc[:, -2:].to_numpy().tolist() == [[15, 100], [45, 100]]
    with pytest.raises(InputError, match="140 rows with a missing value in 'FL'"):
        build(flagged(yes, blank), "FL ~ arm", missing="raise")


@pytest.mark.parametrize("dtype", [object, "category", "string"])
@pytest.mark.parametrize(
    ("term", "events"),
    [
        ('I(FL == "Y")', [15, 45]),
        ('I(FL != "Y")', [85, 55]),
        ('I(FL == "N")', [85, 55]),
        ('I(FL == "")', [85, 55]),
        ('I((FL == "Y") & (t > 0))', [15, 45]),
    ],
)
def test_a_flag_inside_an_expression(build, term, events, dtype):
    data = flagged().astype({"FL": dtype})
    assert build(data, f"{term} ~ arm").cells.events.tolist() == events
    with pytest.raises(InputError, match="missing value"):
        build(data, f"{term} ~ arm", missing="raise")


@pytest.mark.parametrize(("yes", "blank"), [("Y", ""), (1, np.nan)])
def test_a_flag_as_a_group_or_a_stratum(build, yes, blank):
    clean = people()
    data = clean.assign(
        arm=[yes if arm == "drug" else blank for arm in clean.arm],
        site=[yes if site == "north" else blank for site in clean.site],
    )
    result = build(data).fit()
    assert sum("read as a flag" in note for note in result.notes) == 2
    close(row(result), row(build(clean).fit()))


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize("term", ['FL.fillna("N")', "FL.notna()"])
def test_filling_a_flag_is_quiet(build, term, dtype):
    data = flagged().astype({"FL": dtype})
    assert build(data, f"{term} ~ arm").cells.events.tolist() == [15, 45]


def test_a_subset_does_not_make_a_flag_of_a_yes_no_column():
    data = flagged()
    data.loc[len(data)] = ["N", "other", 1.0]
    said = warnings_from(lambda: T.from_formula("FL ~ arm", data, data.arm != "other"))
    assert said[0].startswith("Dropped 140 rows")
    assert not any("flag" in text for text in said)


def test_dropping_over_a_tenth_of_the_rows_warns_and_its_advice_works(build):
    data = people().assign(cause=lambda d: np.where(d.y, "cvd", None))
    data.loc[[12, 13, 40], "cause"] = "cancer"
    with pytest.warns(PtstatsWarning, match="Dropped 70 rows.*70% of the rows.*fillna"):
        build(data, 'I(cause == "cvd") ~ arm')
    model = build(data, 'I(cause.fillna("") == "cvd") ~ arm + strata(site)')
    close(model.cells.iloc[:, -2:], build(people()).cells.iloc[:, -2:])


@pytest.mark.parametrize(
    "read",
    [
        lambda data: PT.from_formula("d ~ g + strata(s)", data, exposure="m"),
        lambda data: T.from_formula("d + m ~ g + strata(s)", data),
        lambda data: T.from_formula("d ~ g + strata(s)", data, totals="m"),
    ],
    ids=["person-time", "two counts", "totals"],
)
def test_a_blank_count_is_refused(read):
    data = pd.DataFrame({"s": np.repeat(range(10), 2), "g": [0, 1] * 10, "m": 50})
    data["d"] = [np.nan, *range(10, 29)]
    with pytest.raises(InputError, match=r"'d' is a count, and is blank in 1 row.*fillna"):
        read(data)
    assert warnings_from(lambda: read(data.fillna(0))) == []


def test_the_zero_of_an_xpt_file_is_zero(build):
    clean = people().assign(arm=lambda d: (d.arm == "drug") * 1.0, y=lambda d: d.y * 1.0)
    data = clean.assign(CNSR=1 - clean.y).replace(0.0, XPT_ZERO)
    outside = data.CNSR.to_numpy()  # noqa: F841
    for outcome in ("y", "I(CNSR == 0)", "I(outside == 0)"):
        model = build(data, f"{outcome} ~ C(arm) + strata(site)", reference=0)
        pd.testing.assert_frame_equal(model.cells, build(clean).cells, check_exact=True)


def test_a_double_zero_study_from_an_xpt_file():
    tables = np.array([*BASE, [0, 30, 0, 30]], float)
    found = fit(np.where(tables, tables, XPT_ZERO), "risk_difference", "inverse_variance")
    close(row(found), row(fit(tables, "risk_difference", "inverse_variance")))


@pytest.mark.parametrize("name", ["CNSR", "censored", "os_censor", "OSCNSR"])
def test_an_outcome_named_like_censoring_is_refused(build, name):
    data = people().assign(**{name: lambda d: 1 - d.y})
    with pytest.raises(InputError, match=rf"censoring.*I\({name} == 0\)"):
        build(data, f"{name} ~ arm")
    assert build(data, f"I({name} == 0) ~ arm").cells.events.tolist() == [9, 18]


def test_no_message_takes_censoring_for_the_event():
    data = people().assign(CNSR=np.resize([0, 1, 2], 100), uncensored=lambda d: d.y)
    for codes in (data.CNSR, data.CNSR.clip(1), 2 * data.y):
        with pytest.raises(InputError, match=r"I\(CNSR == 0\)") as error:
            T.from_formula("CNSR ~ arm", data.assign(CNSR=codes))
        assert "event=" not in str(error.value)
    T.from_formula("uncensored ~ arm", data)
    T.from_formula("CNSR ~ arm", data.assign(CNSR=1 - data.y), event=0)


def studies(total="n"):
    events, rest = np.reshape(BASE, (4, 2)).T
    return pd.DataFrame(
        {
            "study": [1, 1, 2, 2],
            "arm": ["drug", "control"] * 2,
            "ev": events,
            total: events + rest,
        }
    )


@pytest.mark.parametrize("name", ["n", "N", "total", "n_total", "sampleSize", "patients"])
@pytest.mark.parametrize("left", ["ev + {}", "{} + ev"])
def test_a_total_read_as_non_events_is_refused_and_its_advice_works(name, left):
    with pytest.raises(InputError, match=f"'ev ~ ...' with totals='{name}'"):
        T.from_formula(f"{left.format(name)} ~ arm + strata(study)", studies(name))
    model = T.from_formula("ev ~ arm + strata(study)", studies(name), totals=name)
    close(row(model.fit()), row(fit(BASE)))
    assert f"ev (out of {name})" in str(model.fit().summary())


def test_counts_that_cannot_be_totals_are_quiet():
    T.from_formula("ev + n_alive ~ arm", studies("n_alive"))
    T.from_formula("ev + n ~ arm", studies().assign(n=[30, 30, 20, 3]))


def test_totals_as_an_array_a_number_and_in_fit_many():
    data = studies()
    expected = T.from_formula("ev ~ arm", data, totals="n").cells
    for totals in (data.n[::-1], data.n.tolist(), 25):
        pd.testing.assert_frame_equal(
            T.from_formula("ev ~ arm", data, totals=totals).cells, expected
        )
    twice = T.from_formula("ev ~ arm", data, totals="n", freq_weights=[2] * 4)
    close(twice.cells.total, 2 * expected.total)
    table = T.fit_many("ev ~ arm", data, by="study", totals="n", method="score")
    assert table.total.tolist() == [30, 20]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("ev + (n - ev) ~ arm", {}, "does not subtract.*totals="),
        ("ev + n - ev ~ arm", {}, "does not subtract.*totals="),
        ("ev / n ~ arm", {}, "'ev ~ arm', totals='n'"),
        ("ev + n ~ arm", {"totals": "n"}, "one count of events"),
        ("ev ~ arm", {"totals": "n", "event": 1}, "leave out event="),
        ("ev ~ arm", {"totals": [30, 30, 7, 30]}, "exceeds its total.*row 2"),
    ],
)
def test_refusals_about_totals(formula, options, message):
    with pytest.raises(InputError, match=message):
        T.from_formula(formula, studies(), **options)


def test_typed_totals_and_groups():
    frame = pd.DataFrame([[10, 30, 5, 30], [8, 20, 4, 20]], columns=["ai", "n1i", "ci", "n2i"])
    with pytest.raises(InputError, match="totals=True"):
        T.from_tables(frame)
    result = T.from_tables(frame, totals=True, groups=("drug", "control")).fit()
    close(row(result), row(fit(BASE)))
    assert result.params.index.tolist() == ["group[T.drug]"]
    assert "drug with control (the reference)" in str(result.summary())
    with pytest.raises(InputError, match="put each after its group's events"):
        T.from_tables(frame[["ai", "ci", "n1i", "n2i"]])
    with pytest.raises(InputError, match="totals=True"):
        T.from_tables(pd.DataFrame([[10, 30], [5, 30]], columns=["events", "total"]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: T.from_tables([31, 30, 5, 30], totals=True), "Table 1 has more events"),
        (lambda: T.from_tables(BASE, totals="n"), "totals="),
        (lambda: PT.from_tables(BASE, totals=True), "Leave out totals="),
        (lambda: T.from_tables(BASE, groups=["a", "a"]), "2 different labels"),
        (lambda: T.from_tables(BASE, groups=["a", "b", "c"]), "2 different labels"),
        (lambda: PT.from_tables([3, 0, 1, 9]), "events but no person-time"),
        (lambda: T.from_tables([1, None, 2, 3], missing="drop"), "No tables are left"),
    ],
)
def test_refusals_of_typed_tables(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_typed_row_with_a_missing_count_is_dropped():
    tables = [BASE[0], [4, None, 6, 7], BASE[1]]
    assert "blank in table 2" in refusal_from(lambda: T.from_tables(tables))
    result = T.from_tables(tables, strata=list("abc"), missing="drop").fit()
    assert noted(result, "Dropped 1 table with a missing value: 'b'")
    close(row(result), row(fit(BASE)))
    assert result.strata_frame().index.tolist() == ["a", "c"]


@pytest.mark.parametrize("model", [T, PT])
def test_a_listing_alone_lacks_its_denominators(model):
    listing = pd.DataFrame({"term": ["rash"] * 30 + ["gout"] * 30, "arm": [0, 1] * 30, "y": 1})
    options = {"exposure": np.ones(60)} if model is PT else {}
    said = refusal_from(lambda: model.fit_many("y ~ arm", listing, by="term", **options))
    assert "use tabulate_events" in said


def test_two_tables_with_a_column_of_totals():
    tables = [[[10, 20, 30], [5, 25, 30]], [[8, 12, 20], [4, 16, 20]]]
    with pytest.raises(
        InputError, match=r"last column of the tables is the sum of the others.*axis=2"
    ):
        T.from_tables(tables)
    assert warnings_from(lambda: T.from_tables(tables, axis=2)) == []
    with pytest.raises(InputError, match="must be 2 x 2"):
        T.from_tables([pd.DataFrame(t, columns=["dead", "alive", "All"]) for t in tables])


def test_a_list_of_scores_on_sorted_text_is_refused():
    scored = {"Placebo": 0, "5 mg": 5, "25 mg": 25, "100 mg": 100}
    data = {"arm": list(scored), "yes": [10, 14, 30, 70], "no": [90, 86, 70, 30]}
    result = T.from_formula("yes + no ~ arm", data).fit()
    with pytest.raises(InputError, match=r"'100 mg', '25 mg', '5 mg', 'Placebo'.*dict"):
        result.test_trend([0, 5, 25, 100])
    assert result.test_trend(scored).notes == ()
    assert result.test_trend(scored).statistic > 9


def test_small_codes_without_a_zero_are_refused_and_the_summary_gives_the_greatest():
    data = people().assign(y=np.resize([1, 2, 3], 100))
    with pytest.raises(InputError, match=r"from 1 to 3.*I\(y == 3\)"):
        PT.from_formula(FORMULA, data, exposure="t")
    summary = (
        PT.from_formula(FORMULA, data.assign(y=np.resize([0, 0, 1, 1, 2], 100)), exposure="t")
        .fit()
        .summary()
    )
    assert "y, summed (at most 2 in a row)" in str(summary)
