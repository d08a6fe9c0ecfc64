"""Awkward frames that must give the clean result, for both models."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from ptstats import InputError, StratifiedPersonTime, StratifiedTable2x2
from tests.helpers import (
    BASE,
    FORMULA,
    close,
    doubts_allowed,
    noted,
    people,
    refusal_from,
    row,
)


def is_clean(model):
    """Check for BASE's answers. With two years each, rates are half the risks."""
    if isinstance(model, StratifiedTable2x2):
        expected = {"odds_ratio": 221 / 86, "risk_ratio": 2, "risk_difference": 0.18}
    else:
        expected = {"rate_ratio": 2, "rate_difference": 0.09}
    close([row(model.fit(measure)).estimate for measure in expected], list(expected.values()))
    assert sorted(model.cells.events) == [4, 5, 8, 10]


@pytest.mark.parametrize(
    "coding",
    [(0, 1), (0.0, 1.0), (False, True), ("no", "yes"), ("N", "Y"), ("n", "y"), ("0", "1"),
     ("FALSE", "True"), ("No ", "YES"), (b"N", b"Y")],
)  # fmt: skip
def test_outcome_codings(build, coding):
    is_clean(build(people().assign(y=lambda d: [coding[y] for y in d.y])))


def test_letter_case_may_vary_within_an_outcome(build):
    data = people()
    is_clean(
        build(
            data.assign(
                y=[["no", "Yes", "NO", "yes"][y + 2 * (i % 2)] for i, y in enumerate(data.y)]
            )
        )
    )


def test_event_names_any_other_coding():
    data = people().assign(
        status=lambda d: d.y + 1, fate=lambda d: np.where(d.y, "dead", "alive")
    )
    is_clean(StratifiedTable2x2.from_formula("status ~ arm + strata(site)", data, event=2))
    model = StratifiedTable2x2.from_formula("fate ~ arm + strata(site)", data, event="dead")
    is_clean(model)
    assert "fate = dead" in str(model.fit().summary())
    flipped = StratifiedTable2x2.from_formula(FORMULA, data, event=0)
    close(row(flipped.fit()).estimate, 86 / 221)


def test_event_may_name_the_second_column():
    data = {"g": [0, 1], "dead": [5, 10], "alive": [25, 20]}
    model = StratifiedTable2x2.from_formula("dead + alive ~ g", data, event="alive")
    close(row(model.fit("risk_ratio")).estimate, 20 / 25)


def test_shuffled_rows_a_repeated_index_and_unused_categories(build):
    data = people().sample(frac=1, random_state=0)
    data = pd.concat([data[:50].reset_index(drop=True), data[50:].reset_index(drop=True)])
    data["arm"] = pd.Categorical(data.arm, ["aspirin", "control", "drug"])
    data["site"] = pd.Categorical(data.site, ["south", "west", "north"])
    model = build(data)
    is_clean(model)
    assert model.fit().strata_frame().index.tolist() == ["south", "north"]


NUMERIC = ["Int64", "Float64", "UInt8", "int8", "int32", "uint64", "float16", "float32", object,
           "category", "int64[pyarrow]", "double[pyarrow]", Decimal]  # fmt: skip
TEXT = ["string", object, "category", "string[pyarrow]", pd.ArrowDtype(pa.string()),
        pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string())), bytes]  # fmt: skip


def cast(column, dtype):
    if dtype is bytes:
        return column.map(str.encode)
    return column.map(Decimal) if dtype is Decimal else column.astype(dtype)


@pytest.mark.parametrize("dtype", [*NUMERIC, "boolean", "bool[pyarrow]"], ids=str)
def test_numeric_dtypes(build, dtype):
    data = people().assign(
        arm=lambda d: (d.arm == "drug") * 1, site=lambda d: (d.site == "south") * 1
    )
    columns = ["y", "arm", "site"] + ["t"] * ("bool" not in str(dtype))
    data = data.assign(**{name: cast(data[name], dtype) for name in columns})
    is_clean(build(data))
    is_clean(build(data, "y ~ I(arm == 1) + strata(site)"))


@pytest.mark.parametrize("dtype", TEXT, ids=str)
def test_text_dtypes(build, dtype):
    data = people().assign(y=lambda d: np.where(d.y, "Y", "N"))
    data = data.assign(**{name: cast(data[name], dtype) for name in ["y", "arm", "site"]})
    is_clean(build(data, reference="control"))
    is_clean(build(data, 'y ~ I(arm == "drug") + strata(site)'))


def test_bytes_that_hold_numbers_are_decoded():
    is_clean(
        StratifiedPersonTime.from_formula(FORMULA, people().assign(t=b"2.0"), exposure="t")
    )


def test_counts_do_not_overflow():
    data = pd.DataFrame(
        {"g": [1, 0] * 2, "a": [60000, 30000] * 2, "b": [60000] * 4}, dtype="uint16"
    )
    model = StratifiedTable2x2.from_formula("a + b ~ g", data, freq_weights="b")
    close(row(model.fit()).estimate, 2)
    assert model.cells.total.tolist() == [2 * 90000 * 60000, 2 * 120000 * 60000]
    small = pd.DataFrame({"g": [0, 1], "a": [100, 120], "b": [100, 100]}, dtype="int8")
    assert StratifiedTable2x2.from_formula("a + I(a + b) ~ g", small).cells.total[1] == 340


@pytest.mark.parametrize("column", ["y", "arm", "site"])
@pytest.mark.parametrize("gap", [None, np.nan, pd.NA, pd.NaT, "", "  ", b""], ids=repr)
def test_missing_values_drop_the_row(build, column, gap):
    data = pd.concat([people(), people().iloc[[0, 70]]], ignore_index=True).astype(object)
    data.loc[[100, 101], column] = gap
    model = build(data)
    is_clean(model)
    result = model.fit()
    assert noted(result, f"Dropped 2 rows with a missing value in '{column}'")
    assert (result.nobs, len(result.strata_frame())) == (100, 2)
    with pytest.raises(ValueError, match=f"2 rows with a missing value in '{column}'"):
        build(data, missing="raise")


def test_nan_in_an_arrow_column_is_missing(build):
    data = pd.concat([people(), people()[:1]], ignore_index=True)
    values = pa.array([*(people().site == "north") * 1.0, np.nan], from_pandas=False)
    is_clean(build(data.assign(site=pd.arrays.ArrowExtensionArray(values))))


@pytest.mark.parametrize("seed", range(25))
def test_any_mix_of_dtypes_order_and_gaps(build, seed):
    rng = np.random.default_rng(seed)
    clean = people().assign(w=1)
    data = pd.concat([clean, clean.sample(8, random_state=seed)], ignore_index=True)
    nullable = ["Int64", "Float64", "float32", object, "category", "int64[pyarrow]", Decimal]
    for name in data:
        options = TEXT[:-2] if name in ("arm", "site") else nullable
        data[name] = cast(data[name], options[rng.integers(len(options))])
    size = "w" if isinstance(build(clean), StratifiedTable2x2) else "t"
    holes = rng.choice(["y", "arm", "site", size], 8)
    for name in set(holes):
        data[name] = data[name].mask(np.append(np.zeros(100, bool), holes == name))
    model = build(data.sample(frac=1, random_state=seed), size=size)
    is_clean(model)
    assert noted(model.fit(), "Dropped 8 rows")


@pytest.mark.parametrize("dtype", [float, "Float64", "UInt8", "int64[pyarrow]", object])
@pytest.mark.parametrize(
    "term", ["I(bmi > 30)", "np.where(bmi > 30, 1, 0)", "I(outside > 30)", "I(data.bmi > 30)",
             'I(data["bmi"] > 30)', 'I(Q("bmi") > 30)', "pd.cut(bmi, [0, 30, 99])"],
)  # fmt: skip
def test_an_expression_is_missing_where_its_variable_is(build, term, dtype):
    data = pd.concat([people(), people()[:3]], ignore_index=True)
    data["bmi"] = np.where(data.arm == "drug", 35, 22)
    data["bmi"] = data.bmi.where(data.index < 100).astype(dtype)
    outside = data.bmi.to_numpy(float, na_value=np.nan)  # noqa: F841
    is_clean(build(data, f"y ~ {term} + strata(site)"))


@pytest.mark.parametrize(
    "variable",
    [
        "wide.bmi",
        "wide.loc[:, 'bmi']",
        "narrow.bmi",
        "box['bmi']",
        "np.array(listed)",
        "turned",
    ],
)
def test_a_callers_variable_of_any_shape_keeps_its_missing_values(build, variable):
    wide = pd.concat([people(), people()[:9]], ignore_index=True)
    wide["bmi"] = np.where(wide.index >= 100, np.nan, np.where(wide.arm == "drug", 35, 22))
    narrow = wide[:105]
    box, listed, turned = {"bmi": narrow.bmi.to_numpy()}, list(narrow.bmi), narrow.bmi[::-1]  # noqa: F841
    formula = f"y ~ I({variable} > 30) + strata(site)"
    is_clean(build(narrow.drop(columns="bmi"), formula))
    is_clean(build(wide.drop(columns="bmi"), formula, subset=wide.index < 105))


def test_subset_labels_of_a_multiindex(build):
    data = pd.concat({"keep": people(), "drop": people()[:30]})
    is_clean(build(data, subset=data.index[:100]))


def test_a_reference_may_be_typed_as_it_prints(build):
    drug = people().arm == "drug"
    for arm, reference in [
        (np.where(drug, 0.05, 0.1).astype("float32"), 0.1),
        (pd.to_datetime(np.where(drug, "2020-01-01", "2020-01-06")), "2020-01-06"),
        (pd.cut(np.where(drug, 1, 7), [0, 5, 9]), "(5, 9]"),
    ]:
        is_clean(
            build(people().assign(arm=arm), "y ~ C(arm) + strata(site)", reference=reference)
        )


def test_a_formula_may_deal_with_missing_values_itself(build):
    data = people().assign(dose=lambda d: np.where(d.arm == "drug", 5, np.nan))
    is_clean(build(data, "y ~ I(dose.fillna(0) > 0) + strata(site)"))
    is_clean(build(data, "y ~ dose.notna() + strata(site)"))


@pytest.mark.parametrize(
    ("names", "formula"),
    [
        (("死亡", "组别", "中心"), "死亡 ~ 组别 + strata(中心)"),
        (("décès", "\N{MICRO SIGN}g", "région"), "décès ~ \N{MICRO SIGN}g + strata(région)"),
        (
            ("a.b", "the arm", "age group"),
            'Q("a.b") ~ C(Q("the arm")) + strata(Q("age group"))',
        ),
        (("I", "C", "strata"), "I(I > 0) ~ C(C) + strata(strata)"),
        (
            ("pd", "Q", "Treatment"),
            "pd ~ C(Q, Treatment('control')) + strata(pd.Series(Treatment))",
        ),
    ],
)
def test_column_names(build, names, formula):
    is_clean(
        build(
            people().rename(columns=dict(zip(["y", "arm", "site"], names, strict=True))),
            formula,
        )
    )


@pytest.mark.parametrize(
    "labels",
    [
        pd.to_datetime(["2020-01-01", "2021-01-01"]),
        pd.to_datetime(["2020-01-01", "2021-01-01"], utc=True),
        [dt.date(2020, 1, 1), dt.date(2021, 1, 1)],
        pd.period_range("2020", periods=2, freq="Y"),
        pd.interval_range(0, 2),
        [1, "unknown"],
        [("a", 1), ("b", 2)],
        [-(2**62), 2**62],
        [0.5, np.inf],
    ],
    ids=lambda labels: type(labels[1]).__name__,
)
def test_kinds_of_strata(build, labels):
    data = people()
    model = build(data.assign(site=[labels[int(site == "south")] for site in data.site]))
    is_clean(model)
    assert model.fit().strata_frame().index.tolist() == list(labels)
    assert "Strata" in str(model.fit().summary())


def test_subset_with_full_length_and_reordered_sizes(build):
    data = pd.concat([people(), people()[:30]], ignore_index=True).set_axis(range(500, 630))
    keep = pd.Series(data.index < 600, data.index)
    unit = 1 if isinstance(build(people()), StratifiedTable2x2) else 2
    size = pd.Series(np.where(keep, unit, -9), data.index)
    for subset in (keep, keep.to_numpy(), keep[::-1], data.index[:100], list(keep)):
        for given in (size.to_numpy(), size[::-1], size[keep], size.to_numpy()[:100]):
            is_clean(build(data, size=given, subset=subset))
    arm = data.arm.to_numpy()  # noqa: F841
    is_clean(build(data.drop(columns="arm"), subset=keep))


def test_a_subset_comes_before_an_expression(build):
    data = pd.concat([people(), people()], ignore_index=True)
    data["dose"] = (data.arm == "drug") + 100 * (data.index >= 100)
    is_clean(build(data, "y ~ I(dose > dose.mean()) + strata(site)", subset=data.index < 100))


def test_series_align_on_their_index():
    data = people()
    shuffled = data.sample(frac=1, random_state=1)
    is_clean(StratifiedTable2x2(data.y, shuffled.arm, data.site[::-1]))
    is_clean(StratifiedTable2x2(data.y.to_numpy(), data.arm, shuffled.site))
    is_clean(StratifiedPersonTime(data.y, shuffled.arm, data[["site"]], exposure=shuffled.t))
    is_clean(StratifiedTable2x2.from_formula(FORMULA, dict(data) | {"arm": shuffled.arm}))


def test_strata_that_cannot_be_used_are_named(build):
    extra = pd.DataFrame({"site": ["lone", "x", "x"], "arm": "drug", "y": [1, 0, 1], "t": 2.0})
    result = build(pd.concat([people(), extra])).fit()
    close(row(result), row(build(people()).fit()))
    assert noted(result, "2 strata ('lone', 'x'), lacking one group")


@pytest.mark.parametrize(
    "dtype", ["timedelta64[s]", "timedelta64[ns]", object, "duration[us][pyarrow]"]
)
def test_person_time_as_a_timedelta(dtype):
    data = people().assign(t=pd.Timedelta(days=730.5))
    model = StratifiedPersonTime.from_formula(FORMULA, data.astype({"t": dtype}), exposure="t")
    is_clean(model)
    assert noted(model.fit(), "years of 365.25 days")


def test_an_event_without_follow_up_is_counted():
    data = people()
    data.loc[[0, 1], "t"] = [0, 4]
    for outcome in (data.y, np.where(data.y, "yes", "no")):
        model = StratifiedPersonTime.from_formula(FORMULA, data.assign(y=outcome), exposure="t")
        is_clean(model)
        assert noted(model.fit(), "Counted 1 event in rows with no person-time")


def test_the_callers_data_are_neither_changed_nor_shared(build):
    data = people().astype({"site": object})
    data.loc[3, "site"] = None
    before = data.copy(deep=True)
    model = build(data, "y ~ C(arm) + strata(site, I(t > 0))")
    pd.testing.assert_frame_equal(data, before)
    data.loc[:, "y"] = 0
    cells = model.cells
    cells.loc[:, "events"] = 0
    assert model.cells.events.sum() == 26


@pytest.mark.parametrize("column", ["arm", "site"])
def test_labels_that_look_alike_are_refused(build, column):
    data = people()
    data.loc[:4, column] = data.loc[0, column].title() + " "
    with pytest.raises(InputError, match=f"'{column}' has labels that differ only by case"):
        build(data)
    assert build(data, FORMULA.replace(column, f"I({column})")).cells[column].nunique() == 3


def test_a_total_row_is_noticed(build):
    with pytest.raises(InputError, match="'Total' in 'site' are the sum of the others"):
        build(pd.concat([people(), people().assign(site="Total")]))

    is_clean(build(people().replace("north", "Total hip")))


def test_text_that_differs_only_in_a_number_is_scored_in_its_order(build):
    data = pd.concat([people()] * 3).assign(arm=np.tile(["5mg", "10mg", "20mg", "5mg"], 75))
    result = build(data).fit()

    ordered = build(data, "y ~ C(arm, levels=['5mg', '10mg', '20mg']) + strata(site)").fit()
    close(list(ordered.test_trend()), list(result.test_trend()))


def test_a_status_coded_1_2_is_not_silently_summed():
    with pytest.raises(InputError, match=r"I\(y == 2\)"):
        StratifiedPersonTime.from_formula(FORMULA, people().eval("y = y + 1"), exposure="t")


@doubts_allowed
def test_many_rows_and_sparse_keys_agree_with_a_groupby():
    rng, n = np.random.default_rng(0), 600_000  # more than one chunk
    data = pd.DataFrame({"y": rng.poisson(0.3, n), "t": rng.uniform(0, 2, n)})
    data["g"], data["a"] = rng.integers(0, 2, n), rng.integers(-5, 5000, n)
    data["b"] = (data.a * 7919 % 5003 + data.index // 400_000) / 2
    for keys in (["a"], ["b"], ["a", "b"]):
        formula = f"y ~ g + strata({', '.join(keys)})"
        cells = StratifiedPersonTime.from_formula(formula, data, exposure="t").cells
        expected = data.groupby([*keys, "g"])[["y", "t"]].sum().reset_index()
        close(cells[cells.person_time > 0], expected)


@pytest.mark.parametrize(
    ("tables", "axis"),
    [
        (BASE, None),
        (np.array(BASE), None),
        (pd.DataFrame(BASE), None),
        (np.reshape(BASE, (2, 2, 2)).tolist(), None),
        (list(np.reshape(BASE, (2, 2, 2))), None),
        (np.reshape(BASE, (2, 2, 2)), 0),
        (np.reshape(BASE, (2, 2, 2)).transpose(1, 2, 0), 2),
    ],
)
def test_shapes_of_tables(tables, axis):
    is_clean(StratifiedTable2x2.from_tables(tables, axis=axis, strata=["z", "a"]))


def test_three_tables_need_no_axis():
    stack = np.reshape([*BASE, [1, 2, 3, 4]], (3, 2, 2))
    first, last = (StratifiedTable2x2.from_tables(x) for x in (stack, stack.transpose(1, 2, 0)))
    pd.testing.assert_frame_equal(first.cells, last.cells)


def test_a_crosstab_with_the_event_second_is_refused():
    with pytest.raises(InputError, match="first would be the event"):
        StratifiedTable2x2.from_tables(pd.crosstab(people().arm, people().y))


def test_labelled_tables_show_their_labels_and_must_agree():
    frames = [
        pd.DataFrame(np.reshape(t, (2, 2)), ["drug", "control"], ["dead", "alive"])
        for t in BASE
    ]
    text = str(StratifiedTable2x2.from_tables(frames).fit().summary())
    assert "drug with control (the reference)" in text
    assert "column 1, 'dead'" in text
    with pytest.raises(ValueError, match="labels differ"):
        StratifiedTable2x2.from_tables([frames[0], frames[1][::-1]])
    data = people()
    table = pd.crosstab([data.site, data.t], [data.arm, data.y])
    assert "[:, [1, 0, 3, 2]]" in refusal_from(lambda: StratifiedTable2x2.from_tables(table))
    model = StratifiedTable2x2.from_tables(table.iloc[:, [1, 0, 3, 2]])
    assert model.cells.stratum[0] == ("north", 2)


def test_long_arrays():
    arm, site = ["drug", "control"] * 2, ["n", "n", "s", "s"]
    counts = np.reshape(BASE, (4, 2))
    for endog in (counts, counts.tolist(), pd.DataFrame(counts), list(counts.T)):
        is_clean(StratifiedTable2x2(endog, arm, site))
    is_clean(StratifiedTable2x2(counts, np.array(arm), np.column_stack([site, site])))
    data = people()
    is_clean(
        StratifiedTable2x2(data.y.to_numpy(">f8"), data.arm.to_numpy("S"), list(data.site))
    )
