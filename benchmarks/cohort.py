"""Tabulating follow-up beside R's pyears, and streaming a register through DuckDB."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import (
    Row,
    against,
    best,
    fresh_process,
    in_turns,
    megabytes,
    peak_memory,
    run_r,
    seconds,
)
from ptstats import tabulate_followup

R_PYEARS = """
birth <- x[, 1]; entry <- x[, 2]; exit <- x[, 3]; died <- x[, 4]
run <- function() pyears(Surv(exit - entry, died) ~ tcut(entry - birth, seq(0, 120, 5)) +
                         tcut(entry, seq(1960, 2020, 5)), scale = 1%s)
%s
time <- min(replicate(3, system.time(fit <<- run())[["elapsed"]]))
cat(time, t(fit$event), t(fit$pyears), if (!is.null(fit$expected)) t(fit$expected))
"""
R_RATES = (
    ", ratetable = rates, rmap = list(age = entry - birth, period = entry)",
    """ages <- 0:109; periods <- 1960:2019
rates <- outer(ages, periods, function(a, p) 1e-4 * exp(0.08 * a - 0.01 * (p - 1960)))
attributes(rates) <- list(dim = dim(rates), dimnames = list(age = ages, period = periods),
  type = c(2, 2), cutpoints = list(ages, periods), class = "ratetable")""",
)


def followup():
    rng, n = np.random.default_rng(0), 1_000_000
    entry = rng.uniform(1960, 1990, n)
    data = pd.DataFrame({"birth": entry - rng.uniform(20, 70, n), "entry": entry})
    data["exit"], data["died"] = entry + rng.uniform(0, 30, n), rng.integers(0, 2, n)
    bands = pd.MultiIndex.from_product(
        [range(110), range(1960, 2020)], names=["age", "period"]
    ).to_frame()
    rates = 1e-4 * np.exp(0.08 * bands.age - 0.01 * (bands.period - 1960))

    def tabulate(width=5, **more):
        more |= {"age": range(0, 121, width), "period": range(1960, 2021, width)}
        return tabulate_followup(
            data, entry="entry", exit="exit", event="died", birth="birth", **more
        )

    jobs = {
        "A million people by five-year age and period": ({}, ("", "")),
        "The same, with one-year population rates": ({"rates": rates}, R_RATES),
    }
    for job, (more, in_r) in jobs.items():
        ours, table = best(lambda more=more: tabulate(**more))
        peer = run_r(data, R_PYEARS % in_r, ["survival"])
        if peer is not None:
            cells = peer[1:].reshape(table.shape[1] - 2, -1).T
            np.testing.assert_allclose(table.iloc[:, 2:], cells[cells[:, 1] > 0], 1e-6)
        yield against(job, ours, "R's `pyears`", None if peer is None else peer[0])
    wide, narrow = peak_memory(tabulate), peak_memory(lambda: tabulate(1))
    peer, ratio = f"five-year bands {megabytes(wide)}", f"{narrow / wide:.2f} times as much"
    yield Row("Memory with one-year bands", megabytes(narrow), peer, ratio)
    yield text_stamps()


def text_stamps():
    rng, n = np.random.default_rng(0), 100_000
    entry = pd.Timestamp("1990") + pd.to_timedelta(rng.integers(0, 6 * 10**8, n), "s")
    exit = entry + pd.to_timedelta(rng.integers(0, 3 * 10**8, n), "s")
    text = pd.DataFrame({"entry": entry.astype(str), "exit": exit.astype(str)})
    text["died"] = rng.integers(0, 2, n)

    def tabulate(data):
        return tabulate_followup(
            data, entry="entry", exit="exit", event="died", period=range(1990, 2021, 5)
        )

    def converted(data):
        return tabulate(data.assign(**{x: pd.to_datetime(data[x]) for x in ("entry", "exit")}))

    (ours, table), (peer, expected) = in_turns([tabulate, converted], text)
    pd.testing.assert_frame_equal(table, expected, check_exact=True)
    job = "Follow-up from 100,000 text time stamps"
    return against(job, ours, "`pd.to_datetime` first", peer)


def register():
    import duckdb

    duckdb.sql("set enable_progress_bar = false")
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "records.parquet"))
        duckdb.sql(
            "select entry - (7300 + hash(i + 0.25) % 18000)::int birth, entry, "
            "entry + (hash(i + 0.5) % 10000)::int as exit, hash(i + 0.75) % 4 = 0 died, "
            "['F', 'M'][1 + i % 2] sex from (select i, date '1970-01-01' + "
            "(hash(i) % 10000)::int entry from range(50000000) t(i))"
        ).write_parquet(path)
        (took, *totals), memory = fresh_process(
            "import duckdb, time, ptstats; start = time.perf_counter()\n"
            "duckdb.sql('set enable_progress_bar = false')\n"
            f"table = ptstats.tabulate_followup(duckdb.read_parquet({path!r}), entry='entry', "
            "exit='exit', event='died', birth='birth', age=range(0, 121, 5), "
            "period=range(1970, 2031, 5), by='sex')\n"
            "print(time.perf_counter() - start, table.events.sum(), table.person_time.sum())"
        )
        query = "select sum(died::int), sum(exit - entry) / 365.25 from read_parquet(?)"
        np.testing.assert_allclose(totals, duckdb.execute(query, [path]).fetchone())
    job, spent = (
        "50 million records of Parquet tabulated, DuckDB",
        f"{seconds(took)}, {megabytes(memory)}",
    )
    yield Row(job, spent)
