"""Many rows, strata and endpoints, beside pandas and statsmodels."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

from benchmarks.measure import (
    Row,
    against,
    best,
    fresh_process,
    in_turns,
    megabytes,
    peak_memory,
    seconds,
)
from ptstats import InputError, StratifiedPersonTime, StratifiedTable2x2

FORMULA = "y ~ arm + strata(site)"


def people(rows, strata):
    rng = np.random.default_rng(0)
    arm = rng.integers(0, 2, rows)
    y = (rng.random(rows) < 0.2 + 0.05 * arm).astype(np.int64)
    return pd.DataFrame({"y": y, "arm": arm, "site": rng.integers(0, strata, rows)})


def limits(data):
    return StratifiedTable2x2.from_formula(FORMULA, data).fit().summary_frame().iloc[0, :3]


def stratified_table(tables):
    table = sm.stats.StratifiedTable(tables.transpose(1, 2, 0).astype(float))
    return table.oddsratio_pooled, *table.oddsratio_pooled_confint()


def by_hand(data):
    cells = data.groupby(["site", "arm"]).y.agg(["sum", "size"])
    counts = np.column_stack([cells["sum"], cells["size"] - cells["sum"]])
    return stratified_table(counts.reshape(-1, 2, 2)[:, ::-1])


def as_text(numbers):
    names = pd.array([f"site {i}" for i in range(10_000)], "str")
    arms = pd.array(["control", "drug"], "str")
    return numbers.assign(site=names[numbers.site], arm=arms[numbers.arm])


def text():
    import polars as pl

    data = as_text(people(10_000_000, 10_000))
    in_polars = pl.from_pandas(data)

    def bare(_):
        return in_polars.group_by("site", "arm").agg(yes=pl.sum("y"), people=pl.len())

    calls = [limits, lambda _: limits(in_polars), bare]
    (ours, answer), (from_polars, same), (peer, cells) = in_turns(calls, data)
    cells = cells.sort("site", "arm").select("yes", no=pl.col("people") - pl.col("yes"))
    expected = stratified_table(cells.to_numpy().reshape(-1, 2, 2)[:, ::-1])
    np.testing.assert_allclose([answer, same], [expected] * 2)
    job, name = "Ten million rows of text keys, in pandas", "Polars' bare `group_by`"
    yield against(job, ours, name, peer)
    yield against("The same, in Polars", from_polars, name, peer)


def rows():
    numbers = people(10_000_000, 10_000)
    for keys, data in (("integer", numbers), ("text", as_text(numbers))):
        (ours, answer), (peer, expected) = in_turns([limits, by_hand], data)
        np.testing.assert_allclose(answer, expected)
        job = f"Ten million rows, 10,000 strata, {keys} keys"
        yield against(job, ours, "groupby and `StratifiedTable`", peer)
        memory, size = peak_memory(lambda d=data: limits(d)), data.memory_usage().sum()
        columns, ratio = f"the columns {megabytes(size)}", f"{memory / size:.0%} of them"
        yield Row("The same, extra memory", megabytes(memory), columns, ratio)
        if keys == "integer":
            site, arm, y = (data[name].to_numpy() for name in ("site", "arm", "y"))
            floor = best(lambda s=site, a=arm, y=y: np.bincount(4 * s + 2 * a + y))[0]
            yield against("The same, beside the floor", ours, "bare `bincount`", floor)


def subgroups():
    data, names = people(10_000_000, 10_000), [f"v{i}" for i in range(10)]
    rng = np.random.default_rng(1)
    data = data.assign(
        **{name: rng.integers(0, 2 + i % 3, len(data)) for i, name in enumerate(names)}
    )

    def every(data):
        return StratifiedTable2x2.fit_subgroups(FORMULA, data, by=names).summary_frame()

    (many, frame), (one, _) = in_turns([every, limits], data)
    np.testing.assert_allclose(
        frame.loc[("v0", 1), "estimate"], limits(data[data.v0 == 1]).estimate
    )
    job = "Subgroups of ten variables, ten million rows"
    yield Row(job, seconds(many), f"one fit {seconds(one)}", f"{many / one:.1f} times as long")


def endpoints():
    rng, shape = np.random.default_rng(0), (10_000, 10, 2)
    data = pd.DataFrame(np.indices(shape).reshape(3, -1).T, columns=["term", "site", "arm"])
    data["yes"] = rng.binomial(100, 0.1, len(data))
    data["no"] = 100 - data.yes
    # The loop is handed its tables ready made; fit_many starts from the frame.
    tables = data[["yes", "no"]].to_numpy().reshape(*shape, 2)[:, :, ::-1]
    formula = "yes + no ~ arm + strata(site)"
    ours, answer = best(lambda: StratifiedTable2x2.fit_many(formula, data, by="term"))
    peer, expected = best(lambda: [stratified_table(stack) for stack in tables], 2)
    np.testing.assert_allclose(answer[["estimate", "lower", "upper"]], expected)
    yield against("10,000 endpoints of 10 strata", ours, "loop over ready-made tables", peer)

    def from_the_frame():
        counts = (rows[["yes", "no"]].to_numpy() for _, rows in data.groupby("term"))
        return [stratified_table(x.reshape(-1, 2, 2)[:, ::-1]) for x in counts]

    peer = best(from_the_frame, 1)[0]
    yield against("The same, both from the frame", ours, "loop over `groupby`", peer)


def slope():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"s": np.repeat(range(1000), 4), "x": np.tile(range(4), 1000)})
    data["t"] = rng.uniform(500, 1500, 4000)
    data["y"] = rng.poisson(data.t * 0.01 * np.exp(0.1 * data.x))

    def ours():
        fit = StratifiedPersonTime.from_formula("y ~ x + strata(s)", data, exposure="t").fit()
        return fit.conf_int().loc["x"]

    def glm():
        model = smf.glm("y ~ x + C(s)", data, family=sm.families.Poisson(), exposure=data.t)
        return model.fit().conf_int().loc["x"]

    (mine, answer), (peer, expected) = best(ours), best(glm, 2)
    np.testing.assert_allclose(answer, expected)
    yield against("Trend slope, 1,000 strata", mine, "statsmodels GLM", peer)


def parquet():
    import duckdb

    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "rows.parquet"))
        duckdb.sql(
            "select (hash(i) % 10000)::int site, (i % 2)::int arm, "
            "(hash(i + 0.5) % 100 < 20 + 5 * (i % 2))::int y from range(100000000) t(i)"
        ).write_parquet(path)
        (took, *answer), memory = fresh_process(
            "import duckdb, time, ptstats; start = time.perf_counter()\n"
            "duckdb.sql('set enable_progress_bar = false')\n"
            f"model = ptstats.StratifiedTable2x2.from_formula({FORMULA!r}, "
            f"duckdb.read_parquet({path!r}))\n"
            "row = model.fit().summary_frame().iloc[0, :3]\n"
            "print(time.perf_counter() - start, *row)"
        )
        query = "select sum(y), sum(1 - y) from read_parquet(?) "
        query += "group by site, arm order by site, arm desc"
        peer, cells = best(lambda: duckdb.execute(query, [path]).fetchall(), 1)
    np.testing.assert_allclose(answer, stratified_table(np.reshape(cells, (-1, 2, 2))))
    yield against("A hundred million rows of Parquet, DuckDB", took, "its bare query", peer)
    yield Row("The same, whole process", megabytes(memory))


def growth():
    small, large = (people(10 * strata, strata) for strata in (100_000, 1_000_000))
    for what, measure, write in (
        ("time", lambda data: best(lambda: limits(data), 3)[0], seconds),
        ("memory", lambda data: peak_memory(lambda: limits(data)), megabytes),
    ):
        few, many = measure(small), measure(large)
        job, peer = f"A million strata of 10 rows, {what}", f"100,000 strata {write(few)}"
        ratio = f"{many / few:.1f} times as much"
        yield Row(job, write(many), peer, ratio)

    def refused():
        try:
            StratifiedTable2x2.from_formula(
                "y ~ C(site) + strata(id)", small.assign(id=small.index)
            )
        except InputError:
            return True

    took, answer = best(refused, 1)
    assert answer
    yield Row("Refusing 10^11 cells from a million rows", seconds(took))


def importing():
    def load(module):
        code = f"from time import time; t = time(); import {module}; print(time() - t)"
        return min(fresh_process(code)[0][0] for _ in range(7))

    yield against(
        "`import ptstats`", load("ptstats"), "`statsmodels.api`", load("statsmodels.api")
    )
