"""Tabulating follow-up beside R's pyears."""

import numpy as np
import pandas as pd

from benchmarks.measure import Row, against, best, megabytes, peak_memory, run_r
from ptstats import tabulate_followup

R_PYEARS = """
birth <- x[, 1]; entry <- x[, 2]; exit <- x[, 3]; died <- x[, 4]
run <- function() pyears(Surv(exit - entry, died) ~ tcut(entry - birth, seq(0, 120, 5)) +
                         tcut(entry, seq(1970, 2030, 5)), scale = 1)
time <- min(replicate(3, system.time(fit <<- run())[["elapsed"]]))
cat(time, t(fit$event), t(fit$pyears))
"""


def followup():
    rng, n = np.random.default_rng(0), 1_000_000
    entry = rng.uniform(1970, 2000, n)
    data = pd.DataFrame({"birth": entry - rng.uniform(20, 70, n), "entry": entry})
    data["exit"], data["died"] = entry + rng.uniform(0, 30, n), rng.integers(0, 2, n)

    def tabulate(width=5):
        bands = {"age": range(0, 121, width), "period": range(1970, 2031, width)}
        return tabulate_followup(
            data, entry="entry", exit="exit", event="died", birth="birth", **bands
        )

    ours, table = best(tabulate)
    peer = run_r(data, R_PYEARS, ["survival"])
    if peer is not None:
        cells = peer[1:].reshape(2, -1).T
        np.testing.assert_allclose(
            table[["events", "person_time"]], cells[cells[:, 1] > 0], 1e-6
        )
    job = "A million people by five-year age and period"
    yield against(job, ours, "R's `pyears`", None if peer is None else peer[0], 3)
    wide, narrow = peak_memory(tabulate), peak_memory(lambda: tabulate(1))
    peer, ratio = f"five-year bands {megabytes(wide)}", f"{narrow / wide:.2f} times as much"
    yield Row(
        "Memory with one-year bands",
        megabytes(narrow),
        peer,
        ratio,
        "no growth",
        narrow < 1.1 * wide,
    )
