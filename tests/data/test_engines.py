"""Each real engine gives what pandas gives. Spark runs under its own marker."""

import datetime as dt
import os
import re
import sys
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from ptstats import (
    InputError,
    StratifiedPersonTime,
    StratifiedTable2x2,
    StratifiedTableRxC,
    tabulate_events,
    tabulate_followup,
)
from tests.data.reading import cells_of, cohort
from tests.helpers import (
    close,
    doubts_allowed,
    people,
    refusal_from,
    register,
    warnings_from,
)

pytestmark = doubts_allowed
LAZY = ["polars_lazy", "duckdb", pytest.param("spark", marks=pytest.mark.spark)]
EAGER = ["dict", "arrow", "polars"]
every_engine = pytest.mark.parametrize("engine", EAGER + LAZY, indirect=True)
lazy_engines = pytest.mark.parametrize("engine", LAZY, indirect=True)


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    os.environ |= {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    from pyspark.sql import SparkSession

    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
    }
    session = SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()
    yield session
    session.stop()


@pytest.fixture
def engine(request):
    """Give a function from an Arrow table to the engine's own frame."""
    if request.param == "spark":
        return request.getfixturevalue("spark").createDataFrame
    if request.param.startswith("pandas"):
        return in_pandas if request.param == "pandas_arrow" else pa.Table.to_pandas
    if request.param == "duckdb":
        import duckdb

        return duckdb.from_arrow
    if request.param.startswith("polars"):
        import polars as pl

        return pl.LazyFrame if request.param == "polars_lazy" else pl.DataFrame
    return pa.Table.to_pydict if request.param == "dict" else lambda table: table


def trial():
    rng, n = np.random.default_rng(0), 600

    def column(values, kind=None):
        return pa.array(values, kind, mask=rng.random(n) < 0.02, from_pandas=False)

    time = np.where(rng.random(n) < 0.03, np.nan, rng.integers(0, 40, n) / 8)
    return pa.table(
        {
            "y": column(rng.random(n) < 0.3),
            "flag": column(rng.choice(["Y", "N", "n", ""], n)),
            "count": column(rng.poisson(1, n), pa.int32()),
            "t": column(time, pa.float32()),
            "span": column(rng.integers(1, 900, n) * 86_400_000_000, pa.duration("us")),
            "cost": column(rng.integers(1, 9, n)).cast(pa.decimal128(22, 2)),
            "arm": column(rng.choice(["low", "high", "placebo"], n)),
            "dose": column(rng.choice([0.0, 1.5, 4.0, np.nan], n)),
            "age group": column(rng.integers(0, 3, n)),
            "a.b": column(rng.choice([dt.date(2020, 1, 1), dt.date(2021, 1, 1)], n)),
            "中心": column(rng.choice([b"x", b"y"], n).tolist()),
        }
    )


def in_pandas(table):
    return table.to_pandas(types_mapper=pd.ArrowDtype)


@every_engine
@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        (
            StratifiedTable2x2,
            'y ~ arm + strata(Q("age group"), 中心)',
            {"reference": "placebo"},
        ),
        (
            StratifiedTable2x2,
            'flag ~ C(Q("age group"), Treatment(2))',
            {"freq_weights": "count"},
        ),
        (
            StratifiedTable2x2,
            'count + cost ~ arm + strata(Q("a.b"))',
            {"freq_weights": "I(t)", "missing": "drop"},
        ),
        (StratifiedPersonTime, "y ~ dose + strata(arm)", {"exposure": "t"}),
        (
            StratifiedPersonTime,
            "flag ~ C(arm, levels=['placebo', 'low', 'high'])",
            {"exposure": "t"},
        ),
        (
            StratifiedPersonTime,
            "count ~ y + strata(dose)",
            {"exposure": "span", "missing": "drop"},
        ),
        (
            StratifiedPersonTime,
            "count ~ y + dose + arm",
            {"exposure": "span", "missing": "drop"},
        ),
        (
            StratifiedTable2x2,
            'y ~ arm + dose + strata(Q("age group"))',
            {"sampling_weights": "cost"},
        ),
    ],
)
def test_same_summary_as_pandas(engine, model, formula, options):
    theirs, ours = (
        model.from_formula(formula, convert(trial()), **options).fit()
        for convert in (engine, in_pandas)
    )
    close(theirs.summary_frame(), ours.summary_frame())
    assert str(theirs.summary()) == str(ours.summary())
    assert ours.notes[0].startswith(("Dropped", "'span'", "Left out"))


@every_engine
def test_fit_many(engine):
    theirs, ours = (
        StratifiedTable2x2.fit_many("y ~ arm + strata(dose)", convert(trial()), by="age group")
        for convert in (engine, in_pandas)
    )
    pd.testing.assert_frame_equal(theirs, ours)


@every_engine
def test_rates_without_any_term(engine):
    model = StratifiedPersonTime.from_formula("y ~ 1", engine(pa.table(people())), exposure="t")
    close(model.rates().estimate, 27 / 200)


@every_engine
@pytest.mark.parametrize(
    ("bad", "message"), [(-0.5, "-0.5"), (np.inf, "inf"), ("1,2", "numbers")]
)
def test_bad_amounts_are_refused_even_if_their_sum_is_good(engine, bad, message):
    data = pa.table(people().assign(t=[bad] + [type(bad)(2)] * 99))
    with pytest.raises(InputError, match=f"'t'.*{message}"):
        StratifiedPersonTime.from_formula("y ~ arm", engine(data), exposure="t")


@every_engine
def test_an_empty_frame(engine):
    with pytest.raises(InputError, match="No rows are left"):
        StratifiedPersonTime.from_formula(
            "y ~ arm", engine(pa.table(people())[:0]), exposure="t"
        )


@pytest.mark.parametrize("engine", EAGER, indirect=True)
def test_eager_frames_take_expressions_and_arrays(engine):
    theirs, ours = (
        StratifiedTable2x2.from_formula(
            "y ~ I(dose > 1)",
            convert(trial()),
            np.arange(600) > 50,
            freq_weights=np.arange(600),
        ).cells
        for convert in (engine, in_pandas)
    )
    pd.testing.assert_frame_equal(theirs, ours)
    table = tabulate_followup(
        engine(pa.table(people())), entry="y", exit="t", event="y", by="arm"
    )
    assert table.person_time.tolist() == [91, 82]


@lazy_engines
@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ I(dose > 1)", {}, "Make it a column first"),
        ("y ~ arm", {"freq_weights": np.ones(600)}, "Make it a column first"),
        ("y ~ arm", {"subset": np.ones(600, bool)}, "Filter"),
        ("y ~ arms", {}, "Did you mean 'arm'"),
        ("y ~ arm", {"missing": "raise"}, "rows with a missing value in 'arm', 'y'"),
    ],
)
def test_lazy_refusals(engine, formula, options, message):
    with pytest.raises(InputError, match=message):
        StratifiedTable2x2.from_formula(formula, engine(trial()), **options)


@lazy_engines
def test_only_cells_are_collected_and_only_once(engine, monkeypatch):
    import narwhals as nw

    sizes, collect = [], nw.LazyFrame.collect

    def counting(self, *args, **options):
        frame = collect(self, *args, **options)
        sizes.append(len(frame))
        return frame

    monkeypatch.setattr(nw.LazyFrame, "collect", counting)
    frame = engine(pa.table(people()))
    StratifiedPersonTime.from_formula("y ~ arm + strata(site)", frame, exposure="t")
    tabulate_followup(frame, entry="y", exit="t", event="y")
    assert sizes == [4]


def test_declared_level_orders_are_kept():
    import duckdb
    import polars as pl

    data = people().astype({"arm": pd.CategoricalDtype(["unused", "drug", "control"])})
    enum = pl.DataFrame(people()).cast({"arm": pl.Enum(["unused", "drug", "control"])})
    ordered = data.assign(arm=data.arm.cat.as_ordered())
    for frame in (pa.table(ordered), enum, enum.lazy(), duckdb.from_df(data)):
        assert StratifiedTable2x2.from_formula("y ~ arm", frame).exog_names == [
            "arm[T.control]"
        ]
    loose = pl.DataFrame(people()).cast({"arm": pl.Categorical})
    for frame in (loose, loose.lazy(), pa.table(data)):
        assert StratifiedTable2x2.from_formula("y ~ arm", frame).exog_names == ["arm[T.drug]"]


def outcome_of(call):
    """Give what a user sees: the cells, notes and warnings, or else the error."""
    seen = {}

    def run():
        try:
            result = call().fit()
        except InputError as error:
            # Only rows in memory can be named.
            seen["error"] = re.sub(r"row \d+", "a row", str(error))
        else:
            cells = result.model.cells
            seen["cells"] = cells.iloc[:, :-2].astype(str).to_numpy().tolist()
            seen["amounts"] = cells.iloc[:, -2:].round(9).to_numpy().tolist()
            seen["notes"] = result.notes

    seen["warnings"] = warnings_from(run)
    return seen


def random_columns(rng, n=240):
    """Draw a table whose columns each take one of their possible dtypes and faults."""

    def column(*choices, gaps=(0, 0, 0.03, 0.2)):
        values, kind = choices[rng.integers(len(choices))]
        drawn = [values[i] for i in rng.integers(len(values), size=n)]
        return pa.array(drawn, kind, mask=rng.random(n) < rng.choice(gaps), from_pandas=False)

    days = [dt.timedelta(days=9), dt.timedelta(days=100), dt.timedelta(days=2000)]
    decimals = [Decimal("0.10"), Decimal("5.70"), Decimal("2.00")], pa.decimal128(9, 2)
    labels = [
        (["a", "b", "c", ""], pa.string()),
        (["Z\xfcrich", "Zu\u0308rich", "Bern", "bern"], pa.string()),
        ([b"x", b"y"], pa.binary()),
        (["Y", ""], pa.string()),
        ([True, False], pa.bool_()),
        ([-3, 7, 100], pa.int8()),
        ([0.25, 5.5, np.nan], pa.float32()),
        ([5.397605346934028e-79, 1.0], pa.float64()),
        ([dt.date(2020, 1, 1), dt.date(1999, 5, 5)], pa.date32()),
        (days, pa.duration("us")),
        decimals,
    ]
    return pa.table(
        {
            "Y ": column(
                ([True, False], pa.bool_()),
                ([0, 1], pa.int16()),
                ([1.0, np.nan], pa.float64()),
                ([5.397605346934028e-79, 1.0], pa.float64()),
                (["Y", "N", "n"], pa.string()),
                (["Y", ""], pa.string()),
                ([1, 2, 3], pa.int64()),
                (["0", "1", "#N/A"], pa.string()),
            ),
            "g": column(*labels),
            "s": column(*labels),
            "n": column(
                ([1, 3, 40], pa.int32()),
                ([3, 40], pa.int64()),
                ([0.0, 0.5, 4.0], pa.float32()),
                ([2.0, -1.0], pa.float64()),
                (["2", "#DIV/0!"], pa.string()),
                decimals,
                gaps=(0, 0, 0.03),
            ),
            "t": column(
                (days, pa.duration("us")), ([0.0, 1.5, np.nan], pa.float64()), decimals
            ),
        }
    )


@every_engine
@pytest.mark.parametrize("seed", range(8))
def test_every_engine_gives_the_same_cells_notes_and_errors(engine, seed):
    rng = np.random.default_rng(seed)
    for read in (
        lambda data: StratifiedTable2x2.from_formula("y ~ C(g) + strata(s)", data),
        lambda data: StratifiedTable2x2.from_formula("y ~ C(g)", data, freq_weights="n"),
        lambda data: StratifiedTable2x2.from_formula("y ~ C(g)", data, totals="n"),
        lambda data: StratifiedTable2x2.from_formula("y + n ~ C(s)", data),
        lambda data: StratifiedPersonTime.from_formula(
            "y ~ C(g) + strata(s)", data, exposure="t"
        ),
        lambda data: StratifiedPersonTime.from_formula("y ~ C(s)", data, exposure="n"),
    ):
        table = random_columns(rng)
        theirs = outcome_of(partial(read, engine(table)))
        assert theirs == outcome_of(partial(read, in_pandas(table))), table.schema


def two_groups(values, kind=None, **more):
    """Give 20 rows at each of two values, with 4 and 12 events."""
    y = [1] * 4 + [0] * 16 + [1] * 12 + [0] * 8
    return pa.table({"y": y, "h": pa.array([values[0]] * 20 + [values[1]] * 20, kind), **more})


def events_by(term, data):
    return StratifiedTable2x2.from_formula(f"y ~ {term}", data).cells.events.tolist()


eager_engines = pytest.mark.parametrize(
    "engine", [*EAGER, "pandas", "pandas_arrow"], indirect=True
)


@eager_engines
@pytest.mark.parametrize(
    "term",
    ["I(h >= 5.7)", "I(h == 5.7)", "I(5.7 <= h)", "I(h * 1.5 > 8.5)", "I(h - 5.4 >= 0.3)",
     "I(np.log(h) > 1.72)", "h.between(5.7, 9)", "I(h == Decimal('5.7'))"],
)  # fmt: skip
def test_expressions_on_decimals(engine, term):
    assert events_by(term, engine(two_groups([Decimal("5.4"), Decimal("5.7")]))) == [4, 12]


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float[pyarrow]"])
def test_single_precision_compares_as_it_prints(dtype):
    data = two_groups([5.4, 5.7]).to_pandas().astype({"h": dtype})
    assert events_by("I(h >= 5.7)", data) == [4, 12]


@eager_engines
@pytest.mark.parametrize(
    "term",
    ["I(h >= dt.date(2021, 1, 1))", "I(h == '2021-01-01')", "I(h == pd.Timestamp('2021'))",
     "I(h.dt.year > 2020)", "h.isin([dt.date(2021, 1, 1)])"],
)  # fmt: skip
def test_expressions_on_dates(engine, term):
    data = engine(two_groups([dt.date(2020, 1, 1), dt.date(2021, 1, 1)]))
    assert events_by(term, data) == [4, 12]
    assert StratifiedTable2x2.from_formula("y ~ h", data).cells.h[0] == dt.date(2020, 1, 1)


@eager_engines
def test_a_boolean_with_a_null_can_be_negated(engine):
    table = pa.concat_tables(
        [two_groups([False, True]), two_groups([None] * 2, pa.bool_())[:1]]
    )
    cells = StratifiedTable2x2.from_formula("y ~ I(~h)", engine(table)).cells
    assert cells.iloc[:, 1:3].to_numpy().tolist() == [[False, 12], [True, 4]]


@pytest.mark.parametrize(
    "engine", ["arrow", "polars", "polars_lazy", "pandas", "pandas_arrow"], indirect=True
)
@pytest.mark.parametrize("years", [400, 400_000])
def test_a_long_duration_does_not_wrap_round(engine, years):
    span = pa.array([years * 31_557_600_000] * 40, pa.duration("ms"))
    data = engine(two_groups([0, 1], t=span))
    close(
        StratifiedPersonTime.from_formula("y ~ h", data, exposure="t").cells.person_time,
        20 * years,
    )


@pytest.mark.parametrize("engine", ["arrow", "duckdb", "pandas_arrow"], indirect=True)
def test_the_accidental_order_of_a_dictionary_or_enum_does_not_score_a_trend(engine):
    table = two_groups(["5 mg", "25 mg"])
    data = engine(table.set_column(1, "h", table["h"].dictionary_encode()))
    if hasattr(data, "project"):
        data = data.project("y, h::enum('5 mg', '25 mg') as h")
    test = StratifiedTable2x2.from_formula("y ~ h", data).fit().test_trend()
    assert test.scores.to_dict() == {"5 mg": 1, "25 mg": 2}


def sql(engine, table, columns):
    frame = engine(table)
    return (
        frame.project(", ".join(columns))
        if hasattr(frame, "project")
        else frame.selectExpr(*columns)
    )


sql_engines = pytest.mark.parametrize("engine", LAZY[1:], indirect=True)


@sql_engines
@pytest.mark.parametrize("twin", ["h", "H"])
def test_a_name_that_the_engine_cannot_tell_apart_is_refused(engine, twin):
    data = sql(engine, two_groups([0, 1]), ["y", "h as g", "h", f"1 - h as {twin}"])
    with pytest.raises(InputError, match=r"'h'.*Rename one"):
        events_by("h", data)
    assert events_by("g", data) == [4, 12]


@sql_engines
def test_intervals(engine):
    table = two_groups([dt.date(2002, 1, 1), dt.date(2010, 1, 1)])
    if hasattr(engine(table), "project"):
        spans = ["age(h, date '2000-01-01') as t", "to_days(h - date '2000-01-01') as days"]
    else:
        spans = ["make_ym_interval(year(h) - 2000) as t", "h - date '2000-01-01' as days"]
    data = sql(engine, table, ["y", *spans])
    for exposure, years in (("t", [2, 10]), ("days", [731 / 365.25, 3653 / 365.25])):
        cells = StratifiedPersonTime.from_formula("y ~ days", data, exposure=exposure).cells
        close(cells.person_time / 20, years)
        assert cells.days.dt.days.tolist() == [731, 3653]


def test_zoned_times_and_dates_without_arrow(monkeypatch):
    import polars as pl

    monkeypatch.setattr("ptstats._data.frames._columns.has_arrow", lambda: False)
    times = pd.to_datetime(["2019-12-31 23:00", "2020-01-01 01:00"]).tz_localize("Asia/Tokyo")
    data = pl.DataFrame(pd.DataFrame({"entry": times[:1], "exit": times[1:], "died": 1}))
    table = tabulate_followup(
        data, entry="entry", exit="exit", event="died", period=[2019, 2020, 2021]
    )
    assert table.events.tolist() == [0, 1]
    dates = pl.DataFrame(two_groups([dt.date(2020, 1, 1), dt.date(2021, 1, 1)]))
    assert type(StratifiedTable2x2.from_formula("y ~ h", dates).cells.h[0]) is dt.date


def test_odd_but_valid_frames_are_read():
    import polars as pl

    table = two_groups([0, 1])
    codes = pa.array([0] * 20 + [1] * 19 + [2], pa.uint8())
    with_null = table.set_column(
        1, "h", pa.DictionaryArray.from_arrays(codes, ["a", "b", None])
    )
    repeated = table.append_column("x", table["h"]).append_column("x", table["h"])
    wide = pl.DataFrame(table).cast(pl.Int128)
    for data in (with_null, repeated, wide, wide.lazy()):
        assert events_by("h", data) == [4, 12]
    assert events_by('Q("^t$")', pl.LazyFrame(table.rename_columns(["y", "^t$"]))) == [4, 12]
    with pytest.raises(InputError, match="Two columns are named 'x'"):
        events_by("x", repeated)


def tabulation_of(data, options):
    seen = {}

    def run():
        try:
            table = tabulate_followup(
                data, entry="entry", exit="exit", **{"birth": "birth"} | options
            )
            seen["table"] = table.round(8).to_dict("list"), table.attrs
        except InputError as error:
            seen["error"] = str(error)

    seen["warnings"] = warnings_from(run)
    return seen


def changed(data, column, rows, value):
    data.loc[rows, column] = value
    return data


RATES = pd.Series(
    0.05, pd.MultiIndex.from_product([["F", "M"], [1980, 1990]], names=["sex", "period"])
)
STREAMED = {
    "every clock": (
        lambda data: data,
        {
            "age": [45, 60, 70],
            "duration": [0, 2, np.inf],
            "id": "id",
            "calendar": True,
            "by": "sex",
        }
        | {"scales": {"employed": ("hired", [0, 9, 99])}, "switches": {"drug": "began"}},
    ),
    "several events for a person": (lambda data: data.assign(died=1), {"id": "id"}),
    "the id kept for clusters": (lambda data: data, {"id": "id", "by": "id"}),
    "a clock that never starts": (
        lambda data: data,
        {"scales": {"since": ("began", [-np.inf, 0, 99])}},
    ),
    "ages at entry": (
        lambda data: changed(data.assign(aged=40.0 + data.id % 30), "aged", [5], None),
        {"birth": None, "entry_age": "aged", "age": [0, 50, 60, 99], "id": "id"},
    ),
    "rates and causes": (
        lambda data: data.assign(heart=data.cause == "heart"),
        {"event": {"all": "died", "heart": "heart"}, "rates": RATES},
    ),
    "flags and gaps": (
        lambda data: changed(changed(data, "exit", [3, 150], None), "id", [9], None).assign(
            died=data.died.replace(0, None), smokes=np.where(data.index % 7, "", "Y")
        ),
        {"by": ["smokes", "cause"], "id": "id"},
    ),
    "dates that one row settles": (
        lambda data: data.assign(entry=["01/02/1989"] * 199 + ["13/02/1989"]),
        {"period": range(1989, 1991)},
    ),
    "dates in two orders": (
        lambda data: data.assign(entry=["02/13/1989"] * 100 + ["13/02/1989"] * 100),
        {},
    ),
    "an exit before entry": (
        lambda data: changed(data, "exit", [7, 120, 199], pd.Timestamp("1980")),
        {"id": "id"},
    ),
    "an overlap": (lambda data: changed(data, "id", [60, 140], 3), {"id": "id"}),
    "a negative count": (lambda data: changed(data, "died", [170], -1), {}),
    "a sex without rates": (lambda data: changed(data, "sex", [170], "X"), {"rates": RATES}),
    "no rows": (lambda data: data[:0], {}),
}


@lazy_engines
@pytest.mark.parametrize(("change", "options"), STREAMED.values(), ids=STREAMED)
def test_streaming_gives_the_table_notes_and_errors_of_memory(
    engine, change, options, monkeypatch
):
    monkeypatch.setattr("ptstats._tabulate._streams.BATCH_ROWS", 31)
    data = change(register().astype({"id": "Int64"}))
    dates = {name: data[name].dt.date for name in data if data[name].dtype.kind == "M"}
    table, options = pa.table(data.assign(**dates)), {"event": "died"} | options
    assert tabulation_of(engine(table), options) == tabulation_of(table, options)


@lazy_engines
def test_streaming_refuses_arrays_and_shows_progress(engine, capsys):
    data = engine(pa.table(people()))
    with pytest.raises(InputError, match="Make each a column"):
        tabulate_followup(data, exit="t", event=np.ones(100))
    tabulate_followup(data, exit="t", event="y", progress=True)
    assert "100 records" in capsys.readouterr().err


@every_engine
@pytest.mark.parametrize("outcome", ["count", "cost", "C(Q('age group'), levels=[2, 0, 1])"])
def test_an_outcome_of_many_categories(engine, outcome):
    table, formula = trial(), f"{outcome} ~ arm + strata(y)"
    found, expected = (
        StratifiedTableRxC.from_formula(formula, data).fit()
        for data in (engine(table), in_pandas(table))
    )
    close(found.summary_frame(), expected.summary_frame())
    close(found.test_mean_scores().statistic, expected.test_mean_scores().statistic)


@pytest.mark.parametrize("engine", EAGER, indirect=True)
def test_a_listing_of_events(engine):
    subjects = pa.table({"id": [1, 2, 3, 4], "arm": ["A", "A", "B", "B"]})
    events = pa.table({"id": [1, 1, 3], "term": ["rash", "rash", "gout"]})
    table = tabulate_events(engine(subjects), engine(events), id="id", terms="term", by="arm")
    assert table.episodes.tolist() == [2, 1, 0, 1, 2, 0]


@sql_engines
def test_a_collation_that_ignores_case_is_set_aside(engine, monkeypatch):
    monkeypatch.setattr("ptstats._tabulate._streams.BATCH_ROWS", 3)
    table = two_groups(["a", "A"], entry=[*range(20)] * 2, exit=[*range(1, 21)] * 2)
    collation = "nocase" if hasattr(engine(table), "project") else "UTF8_LCASE"
    data = sql(engine, table, ["y", f"h collate {collation} as h", "entry", "exit"])
    assert events_by("I(h)", data) == [12, 4]
    assert "differ only by case" in refusal_from(lambda: events_by("h", data))
    options = {
        "entry": "entry",
        "exit": "exit",
        "event": "I(y)",
        "id": "h",
        "duration": [0, 9, 99],
    }
    close(tabulate_followup(data, **options), tabulate_followup(table, **options))


def test_a_refusal_closes_duckdbs_stream(monkeypatch):
    import duckdb

    readers, read = [], duckdb.DuckDBPyRelation.to_arrow_reader

    def recording(relation, rows):
        readers.append(read(relation, rows))
        return readers[-1]

    monkeypatch.setattr(duckdb.DuckDBPyRelation, "to_arrow_reader", recording)
    monkeypatch.setattr("ptstats._tabulate._streams.BATCH_ROWS", 10)
    data = duckdb.connect().sql("select 1 as t, i - 1 as y from range(100) t(i)")
    with pytest.raises(InputError, match="the value -1"):
        tabulate_followup(data, exit="t", event="y")
    with pytest.raises(pa.ArrowInvalid, match="closed"):
        readers[0].read_next_batch()


def test_a_polars_too_old_to_stream(monkeypatch):
    import polars as pl

    monkeypatch.delattr(pl.LazyFrame, "collect_batches")
    with pytest.raises(InputError, match="Polars is too old"):
        tabulate_followup(pl.LazyFrame(people()), exit="t", event="y")


def test_a_duckdb_enum_keeps_its_order_through_a_tabulation(monkeypatch):
    import duckdb

    monkeypatch.setattr("ptstats._tabulate._streams.BATCH_ROWS", 31)
    data = duckdb.from_df(people()).project("y, t, arm::enum('none', 'drug', 'control') as arm")
    cells = tabulate_followup(data, exit="t", event="y", by="arm")
    direct = StratifiedPersonTime.from_formula("y ~ arm", data, exposure="t").fit()
    found = StratifiedPersonTime.from_formula(
        "events ~ arm", cells, exposure="person_time"
    ).fit()
    pd.testing.assert_series_equal(found.params, direct.params)
    assert found.test_trend().notes == direct.test_trend().notes


@lazy_engines
def test_the_order_of_text_dates_is_proved_without_collecting_them(engine, monkeypatch):
    import narwhals as nw

    sizes, collect = [], nw.LazyFrame.collect

    def counting(self, *args, **options):
        sizes.append(len(frame := collect(self, *args, **options)))
        return frame

    monkeypatch.setattr(nw.LazyFrame, "collect", counting)
    monkeypatch.delattr(nw.LazyFrame, "unique")
    stamps = pd.date_range("2001-01-12", periods=2000, freq="min")
    text = stamps.strftime("  %d/%m/%Y %H:%M")
    data = engine(pa.table({"entry": text, "exit": ["2002-01-01"] * 2000, "y": [0] * 2000}))
    table = tabulate_followup(data, entry="entry", exit="exit", event="y")
    close(table.person_time, sum((pd.Timestamp("2002") - stamps) / pd.Timedelta(days=365.25)))
    assert sizes == [2, 1]


@lazy_engines
@pytest.mark.parametrize("cluster", [None, ["clinic", "sex"]])
def test_a_survey_with_a_curve_and_rows_that_stand_for_nobody(engine, cluster):
    data = cohort().assign(n=lambda d: d.k - 1, y=lambda d: d.y * (d.k > 1), USUBJID=range(400))
    data["w"] = data.w.mask(data.region == 1, 0).mask(data.index == 2)
    design = {"sampling_weights": "w", "survey_strata": "region", "cluster": cluster}
    theirs, ours = (
        cells_of("y ~ rcs(age) + sex", rows, totals="n", **design)
        for rows in (engine(pa.Table.from_pandas(data)), data)
    )
    assert theirs.reading == ours.reading and theirs.curve.knots == ours.curve.knots
    close(theirs.survey.units, ours.survey.units)
    for name, sums in ours.sums.dense("survey", "cluster", "group").items():
        close(theirs.sums.dense("survey", "cluster", "group")[name], sums)
