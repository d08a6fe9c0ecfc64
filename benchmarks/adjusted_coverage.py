"""Simulate the coverage of adjusted fits. Run ``python -m benchmarks.adjusted_coverage``.

People lie in four strata, and have a normal covariate that raises the outcome. It also makes
them likelier to be exposed, unless they are randomised. Each fit's model is the true one.
"""

import warnings
from collections import defaultdict
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from benchmarks.coverage import SAMPLES, SEED, coverage_cell, print_table
from ptstats import (
    PtstatsWarning,
    StratifiedPersonTime,
    StratifiedTable2x2,
    StratifiedTableRxC,
    pool_imputations,
)

SIZES, RATIO, IN_A_CLUSTER = (100, 400, 1000), 1.8, 5
EFFECT = np.log(RATIO)


def baseline(stratum, x):
    return -1.5 + 0.3 * stratum + 0.6 * x


def population_risks():
    """Integrate each arm's risk over the strata and the covariate."""
    x, weights = np.polynomial.hermite_e.hermegauss(60)
    levels = baseline(np.arange(4)[:, None], x)
    return [np.average(expit(levels + shift).mean(0), weights=weights) for shift in (0, EFFECT)]


def samples(size, rng, *, randomised=False, clustered=False):
    rows = SAMPLES * size
    data = pd.DataFrame({"sample": np.arange(rows) // size, "s": rng.integers(0, 4, rows)})
    data["x"], data["t"] = rng.normal(size=rows), rng.uniform(0.5, 1.5, rows)
    propensity = expit(0 if randomised else 0.5 * data.x)
    data["arm"], luck = (rng.random(rows) < propensity) * 1, rng.logistic(size=rows)
    if clustered:  # a cluster shares its arm, and most of its members share their luck
        data["id"] = data.index % size // IN_A_CLUSTER
        first = data.index - data.index % IN_A_CLUSTER
        data["arm"] = data.id % 2
        luck = np.where(rng.random(rows) < 0.6, luck[first], luck)
    level = baseline(data.s, data.x) + EFFECT * data.arm
    risk = np.exp(-2.2 + 0.15 * data.s + 0.3 * data.x.clip(-3, 3) + EFFECT * data.arm)
    mean = data.t * np.exp(level + 1)
    return data.assign(
        y=1 * (level + luck > 0),
        rank=np.digitize(level + luck, [-2, -1, 0, 1]),
        log_linear=1 * (rng.random(rows) < risk),
        count=rng.poisson(mean),
        frail=rng.poisson(mean * rng.gamma(2, 0.5, rows)),
        w=1 / np.where(data.arm, propensity, 1 - propensity),
    )


def fitted(model, outcome, data, terms="arm + x + strata(s)", **fit):
    rows = model.fit_many(f"{outcome} ~ {terms}", data, by="sample", **fit)
    return rows.lower, rows.upper, rows.doubtful


def imputed(data, rng, count=10):
    """Lose outcomes at random given arm and stratum, and impute them from the posterior."""
    lost = rng.random(len(data)) < 0.15 + 0.05 * data.s + 0.1 * data.arm
    cells = data.assign(yes=data.y * ~lost, no=(1 - data.y) * ~lost, lost=lost * 1)
    sums = (
        cells.groupby(["sample", "s", "arm"])[["yes", "no", "lost"]].sum().unstack(fill_value=0)
    )
    limits = []
    for _, own in sums.groupby("sample"):
        yes, no, gaps = (own[name].to_numpy()[:, ::-1] for name in ("yes", "no", "lost"))
        drawn = rng.binomial(gaps, rng.beta(yes + 0.5, no + 0.5, (count, *yes.shape)))
        tables = np.stack([yes + drawn, no + gaps - drawn], -1)
        fits = [StratifiedTable2x2.from_tables(x.reshape(-1, 4)) for x in tables]
        pooled = pool_imputations([model.fit("risk_difference") for model in fits])
        limits.append([*pooled.conf_int().iloc[0], any(x.doubt for x in pooled.notes)])
    return np.transpose(limits)


def lines_for(size, rng):
    cohort, trial = samples(size, rng), samples(size, rng, randomised=True)
    clusters, (low, high) = samples(size, rng, clustered=True), population_risks()
    binary = partial(fitted, StratifiedTable2x2, "y")
    rates = partial(fitted, StratifiedPersonTime, exposure="t")
    marginal = partial(binary, measure="risk_difference", method="marginal")
    yield "Rates, `mle`", rates("count", cohort), RATIO
    yield "`negative_binomial`", rates("frail", cohort, method="negative_binomial"), RATIO
    yield "Odds, `mle`", binary(cohort), RATIO
    yield "`unconditional`", binary(cohort, method="unconditional"), RATIO
    yield "`firth`", binary(cohort, method="firth"), RATIO
    found = fitted(StratifiedTable2x2, "log_linear", cohort, measure="risk_ratio")
    yield "`modified_poisson`", found, RATIO
    yield "`proportional_odds`", fitted(StratifiedTableRxC, "rank", cohort), RATIO
    yield "`marginal` difference", marginal(cohort), high - low
    yield "`marginal` risk ratio", marginal(cohort, measure="risk_ratio"), high / low
    odds_ratio = np.exp(logit(high) - logit(low))
    yield "`marginal` odds ratio", marginal(cohort, measure="odds_ratio"), odds_ratio
    for name in ("sandwich", "delta", "ye"):
        yield f"A trial's difference, `{name}`", marginal(trial, variance=name), high - low
    yield "Odds, propensity weights", binary(cohort, "arm", sampling_weights="w"), odds_ratio
    yield "Odds, clusters of 5", binary(clusters, cluster="id"), RATIO
    yield "Difference, clusters of 5", marginal(clusters, cluster="id"), high - low
    yield "`mh` difference, 10 imputations", imputed(trial, rng), high - low


def a_handful_of_events():
    """Try thresholds for the floor under a sandwich, on a weighted slope in 25 clusters."""
    lines, expected_events, size = defaultdict(list), (3, 5, 10, 20, 40), 200
    for events in expected_events:
        rng, index = np.random.default_rng([SEED, events]), np.arange(SAMPLES * size)
        data = pd.DataFrame({"sample": index // size, "id": index % size // 8})
        data["x"] = rng.normal(size=len(data) // 8).repeat(8)
        data["y"] = 1 * (rng.random(len(data)) < expit(logit(events / size) + 0.3 * data.x))
        data["w"] = rng.lognormal(0, 0.7, len(data))
        for threshold in (0, 5, 10, 20):
            with mock.patch("ptstats._methods.regression._sandwich.HANDFUL", threshold):
                lower, upper, _ = fitted(
                    StratifiedTable2x2, "y", data, "x", cluster="id", sampling_weights="w"
                )
            missed = (np.exp(0.3) < lower) | (upper < np.exp(0.3))
            lines[f"A floor under {threshold} events"].append(f"{100 * missed.mean():.1f}")
    print_table("Misses with few events", [f"{x} events" for x in expected_events], lines)


if __name__ == "__main__":
    warnings.simplefilter("ignore", PtstatsWarning)
    lines = defaultdict(list)
    for size in SIZES:
        for name, found, truth in lines_for(size, np.random.default_rng([SEED, size])):
            lines[name].append(coverage_cell(*found, truth))
    print_table("Adjusted fits", [f"{size:,} people" for size in SIZES], lines)

    a_handful_of_events()
