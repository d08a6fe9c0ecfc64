"""Each real engine gives what pandas gives. Spark runs under its own marker."""

import datetime as dt
import os
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from ptstats import InputError, StratifiedPersonTime, StratifiedTable2x2, tabulate_followup
from tests.helpers import close, doubts_allowed, people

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
        (StratifiedTable2x2, 'count + cost ~ arm + strata(Q("a.b"))', {"freq_weights": "t"}),
        (StratifiedPersonTime, "y ~ dose + strata(arm)", {"exposure": "t"}),
        (
            StratifiedPersonTime,
            "flag ~ C(arm, levels=['placebo', 'low', 'high'])",
            {"exposure": "t"},
        ),
        (StratifiedPersonTime, "count ~ y + strata(dose)", {"exposure": "span"}),
    ],
)
def test_same_summary_as_pandas(engine, model, formula, options):
    theirs, ours = (
        model.from_formula(formula, convert(trial()), **options).fit()
        for convert in (engine, in_pandas)
    )
    close(theirs.summary_frame(), ours.summary_frame())
    assert str(theirs.summary()) == str(ours.summary())
    assert ours.notes[0].startswith(("Dropped", "'span'"))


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
    with pytest.raises(InputError, match="never collects"):
        tabulate_followup(frame, entry="y", exit="t", event="y")
    assert sizes == [4]


def test_declared_level_orders_are_kept():
    import duckdb
    import polars as pl

    data = people().astype({"arm": pd.CategoricalDtype(["unused", "drug", "control"])})
    enum = pl.DataFrame(people()).cast({"arm": pl.Enum(["unused", "drug", "control"])})
    for frame in (pa.table(data), enum, enum.lazy(), duckdb.from_df(data)):
        assert StratifiedTable2x2.from_formula("y ~ arm", frame).exog_names == [
            "arm[T.control]"
        ]
    loose = pl.DataFrame(people()).cast({"arm": pl.Categorical})
    for frame in (loose, loose.lazy()):
        assert StratifiedTable2x2.from_formula("y ~ arm", frame).exog_names == ["arm[T.drug]"]
