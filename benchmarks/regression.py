"""Regression on ten continuous covariates, beside pyfixest, statsmodels and clogit."""

import importlib.util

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
    run_r,
    seconds,
)
from ptstats import StratifiedPersonTime, StratifiedTable2x2

NAMES = [f"x{i}" for i in range(10)]
TERMS = " + ".join(["g", *NAMES])
R_CLOGIT = f"""
d <- as.data.frame(x); names(d) <- c({", ".join(map(repr, [*NAMES, "g", "s", "y"]))})
f <- y ~ {TERMS} + strata(s)
run <- function(method) system.time(fit <<- clogit(f, d, method = method))[["elapsed"]]
cat(min(replicate(3, run("exact")), replicate(3, run("breslow"))), coef(fit)[1])
"""


def rows(n):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({name: rng.normal(size=n) for name in NAMES})
    data["g"], data["s"] = rng.integers(0, 2, n), rng.integers(0, 1000, n)
    eta = 0.3 * data.g + 0.1 * data[NAMES].sum(axis=1) - 1
    data["t"] = rng.uniform(0.5, 1.5, n)
    data["count"] = rng.poisson(data.t * np.exp(eta + np.sin(data.s) / 2))
    return data.assign(y=1 * (rng.logistic(size=n) < eta), log_t=np.log(data.t), eta=eta)


def poisson(data):
    formula = f"count ~ {TERMS} + strata(s)"
    return StratifiedPersonTime.from_formula(formula, data, exposure="t").fit().summary_frame()


def logistic(data):
    return StratifiedTable2x2.from_formula(f"y ~ {TERMS}", data).fit().summary_frame()


def fepois(data):
    import pyfixest

    return pyfixest.fepois(f"count ~ {TERMS} | s", data, offset="log_t", vcov="iid").coef()["g"]


def logit(data):
    return smf.logit(f"y ~ {TERMS}", data).fit(disp=False).params["g"]


def regression():
    data, matrix = rows(1_000_000), 8 * 11 * 1_000_000
    for job, ours, name, peer in [
        (
            "Poisson regression, a million rows, 1,000 strata",
            poisson,
            "pyfixest's `fepois`",
            fepois,
        ),
        ("Logistic regression, a million rows", logistic, "statsmodels' `logit`", logit),
    ]:
        if peer is fepois and importlib.util.find_spec("pyfixest") is None:
            mine, theirs = best(lambda ours=ours: ours(data))[0], None
        else:
            (mine, answer), (theirs, expected) = in_turns([ours, peer], data, 3)
            np.testing.assert_allclose(np.log(answer.estimate.iloc[0]), expected, 1e-5)
        yield against(job, mine, name, theirs)
        peak = peak_memory(lambda ours=ours: ours(data))
        yield Row(
            "The same, extra memory",
            megabytes(peak),
            f"the matrix {megabytes(matrix)}",
            f"{peak / matrix:.1f} times as much",
        )
        tenth = best(lambda ours=ours: ours(data[:100_000]))[0]
        yield Row(
            "The same, growth",
            seconds(mine),
            f"100,000 rows {seconds(tenth)}",
            f"{mine / tenth:.1f} times as long",
        )


def matched_regression():
    data = rows(100_000).assign(s=np.repeat(range(20_000), 5))
    luck = data.eta + np.random.default_rng(1).gumbel(size=len(data))
    data["y"] = 1 * (luck == luck.groupby(data.s).transform("max"))
    formula = f"y ~ {TERMS} + strata(s)"
    ours, answer = best(
        lambda: StratifiedTable2x2.from_formula(formula, data).fit().summary_frame()
    )
    peer = run_r(data[[*NAMES, "g", "s", "y"]], R_CLOGIT, ["survival"])
    if peer is not None:
        np.testing.assert_allclose(np.log(answer.estimate.iloc[0]), peer[1], 1e-6)
    job = "20,000 matched sets of five, with ten covariates"
    yield against(job, ours, "R's `clogit`", None if peer is None else peer[0])


def clustered():
    """A million rows in 20,000 clusters, by default, and so with the corrected sandwich."""
    data = rows(1_000_000).assign(id=np.random.default_rng(1).integers(0, 20_000, 1_000_000))

    def ours(data):
        return StratifiedTable2x2.from_formula(f"y ~ {TERMS}", data, cluster="id").fit().bse

    def peer(data):
        robust = {"cov_type": "cluster", "cov_kwds": {"groups": data.id}}
        return smf.logit(f"y ~ {TERMS}", data).fit(disp=False, **robust).bse["g"]

    (mine, answer), (theirs, expected) = in_turns([ours, peer], data, 3)
    np.testing.assert_allclose(answer, expected, 1e-3)
    job = "Logistic regression, a million rows in 20,000 clusters"
    yield against(job, mine, "statsmodels' `logit`", theirs)

    def across_strata():
        model = StratifiedTable2x2.from_formula(f"y ~ {TERMS} + strata(s)", data, cluster="id")
        return model.fit().summary_frame()

    time, peak = best(across_strata, 1)[0], peak_memory(across_strata)
    job = "The same across 1,000 strata"
    yield Row(job, f"{seconds(time)}, {megabytes(peak)}")


WEIGHTED = f"""
import time
from benchmarks.regression import StratifiedTable2x2, rows
data, start = rows(5_000_000), time.perf_counter()
StratifiedTable2x2.from_formula("y ~ {TERMS}", data, sampling_weights="t").fit().summary_frame()
print(time.perf_counter() - start)
"""


def weighted():
    (time,), peak = fresh_process(WEIGHTED)
    job = "Five million weighted rows, with ten covariates"
    yield Row(job, f"{seconds(time)}, {megabytes(peak)} with the data")


def adjusted_endpoints():
    """The peer is handed ready arrays, and we read the long frame."""
    people, count, rng = rows(500), 1000, np.random.default_rng(1)
    outcomes = 1 * (rng.logistic(size=(count, 500)) < people.eta.to_numpy())
    data = people.loc[np.tile(people.index, count), ["g", *NAMES[:5]]].reset_index(drop=True)
    data["endpoint"], data["y"] = np.repeat(range(count), 500), outcomes.ravel()
    design = np.c_[people[["g", *NAMES[:5]]], np.ones(500)]
    formula = f"y ~ g + {' + '.join(NAMES[:5])}"

    def ours(data):
        return np.log(StratifiedTable2x2.fit_many(formula, data, by="endpoint").estimate)

    def peer(data):
        fits = (sm.Logit(y, design).fit(disp=False) for y in outcomes)
        return np.array([(fit.params[0], fit.bse[0]) for fit in fits])[:, 0]

    (mine, answer), (theirs, expected) = in_turns([ours, peer], data, 3)
    np.testing.assert_allclose(answer, expected, 1e-5, 1e-8)
    job = "1,000 endpoints of 500 people, with five covariates"
    yield against(job, mine, "a loop over statsmodels' `Logit`", theirs)
