"""Study designs drawn at random, and samples of each with their true values.

In every design the fitted model is the true one, and the analysis declares the clusters and the
weights that the data have. So a miss is the fault of the limits, and not of the analyst.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr

MOST_ROWS = 2500

CLUSTERED = ("clusters", "weighted clusters", "survey", "part of a survey")
ROBUST = ("weights", *CLUSTERED)
ANY = ("plain", "plain", *ROBUST)


class Analysis(NamedTuple):
    outcome: str  # "count", "binary" or "rank"
    measure: str
    method: str | None  # named only if it answers another question than the default does
    link: str  # of the true model
    samplings: tuple[str, ...]
    is_regression: bool = True  # so that it may have covariates, a slope, a product or a curve


ANALYSES = [
    Analysis(
        "count",
        "rate_ratio",
        None,
        "log",
        ("plain", "overdispersed", "clusters"),
        is_regression=False,
    ),
    Analysis("count", "rate_difference", None, "identity", ("plain",), is_regression=False),
    Analysis("count", "rate_ratio", None, "log", (*ANY, "overdispersed", "overdispersed")),
    Analysis("count", "rate_ratio", None, "log", ROBUST),
    Analysis("count", "rate_ratio", "negative_binomial", "log", ("overdispersed",)),
    Analysis("count", "rate_difference", "marginal", "log", (*ANY, "overdispersed")),
    Analysis("count", "rate_ratio", "random_effects", "log", ("trials",), is_regression=False),
    Analysis(
        "binary", "odds_ratio", None, "logit", ("plain", "matched sets"), is_regression=False
    ),
    Analysis("binary", "risk_ratio", None, "log", ("plain",), is_regression=False),
    Analysis(
        "binary",
        "risk_difference",
        None,
        "identity",
        ("plain", "matched sets"),
        is_regression=False,
    ),
    Analysis("binary", "odds_ratio", None, "logit", ("matched sets", "clustered pairs")),
    Analysis("binary", "odds_ratio", None, "logit", ANY),
    Analysis("binary", "odds_ratio", None, "logit", ROBUST),
    Analysis("binary", "risk_ratio", None, "log", ANY),
    Analysis("binary", "risk_difference", "marginal", "logit", ANY),
    Analysis("binary", "risk_ratio", "marginal", "logit", ANY),
    Analysis(
        "binary", "odds_ratio", "random_effects", "logit", ("trials",), is_regression=False
    ),
    Analysis("binary", "odds_ratio", "mixed", "logit", ("trials",), is_regression=False),
    Analysis("rank", "odds_ratio", None, "logit", ANY),
]


@dataclass(frozen=True)
class Design:
    analysis: Analysis
    sampling: str
    term: str  # "groups", "levels", "slope", "product" or "curve"
    units: int  # clusters, or people if there are none
    size: float  # of the average cluster
    size_spread: float  # the standard deviation of the log of a cluster's size
    correlation: float  # within a cluster: of the latent outcome, or the variance of a frailty
    exposed_whole: bool  # whether a cluster is exposed as one
    strata: int
    strata_cross: bool  # whether the strata cut across the clusters, or else hold them whole
    weight_spread: float  # the standard deviation of the log of a weight
    time_spread: float  # and of the log of a person's time
    covariates: int
    exposed: float  # the share of people
    baseline: float  # the typical risk, or count in a row
    effect: float  # the log of the ratio
    effect_spread: float  # its standard deviation between trials

    def __str__(self):
        analysis, parts = self.analysis, [f"{self.units} people"]
        if self.has_clusters:
            parts = [
                f"{self.units} clusters of {self.size:.0f} (spread {self.size_spread:.1f}, "
                f"correlation {self.correlation:.2f}), exposed "
                + ("whole" if self.exposed_whole else "by row")
            ]
        parts += [f"frailty {self.correlation:.2f}"] * (self.sampling == "overdispersed")
        parts += [f"weights of spread {self.weight_spread:.1f}"] * bool(self.weight_spread)
        parts += [f"{self.strata} strata" + " across" * self.strata_cross]
        return (
            f"{analysis.method or 'default'} {analysis.measure} of a {analysis.outcome}, "
            f"{self.term}, {self.sampling}: {', '.join(parts)}, {self.covariates} covariates, "
            f"{self.exposed:.0%} exposed, baseline {self.baseline:.2f}, ratio "
            f"{np.exp(self.effect):.2f}"
        )

    @property
    def has_clusters(self):
        return self.sampling in CLUSTERED

    @property
    def is_matched(self):
        return self.sampling in ("matched sets", "clustered pairs")

    @property
    def step(self):
        """The effect of a rise of 1 in the exposure, on the scale of the link."""
        if self.analysis.link == "identity":
            return self.effect * self.baseline / 2
        return self.effect * (0.5 if self.term in ("levels", "slope", "curve") else 1)


def draw_design(rng):
    def pick(choices):
        return choices[rng.integers(len(choices))]

    def log_uniform(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high)))

    analysis = pick(ANALYSES)
    sampling = pick(analysis.samplings)
    has_clusters = sampling in CLUSTERED
    units = round(log_uniform(8, 400) if has_clusters else log_uniform(60, MOST_ROWS))
    terms = ["groups"]
    if analysis.is_regression:
        terms += ["groups", "product"]
    if analysis.is_regression and analysis.method != "marginal":
        terms += ["curve"] if analysis.outcome == "rank" else ["slope", "curve"]
    strata_cross = has_clusters and rng.random() < 0.3
    most = 12 if strata_cross else min(units // 2, 300)
    strata = pick([1, min(int(rng.integers(2, 7)), most), round(log_uniform(2, most))])
    highest = {"count": 10, "binary": 0.5 if analysis.link == "logit" else 0.2, "rank": 0.7}
    baseline, exposed = (
        log_uniform(0.03, highest[analysis.outcome]),
        pick([0.5, rng.uniform(0.1, 0.5)]),
    )
    if sampling == "trials":
        strata, units = int(rng.integers(2, 9)), round(log_uniform(1000, MOST_ROWS))
        baseline, exposed = rng.uniform(0.15, 0.5), 0.5
    elif sampling in ("matched sets", "clustered pairs"):
        size = 2 if sampling == "clustered pairs" else pick([2, 2, 3, 5])
        strata, baseline, exposed = units // size, rng.uniform(0.1, 0.4), 0.5
        units, terms = strata * size, terms + ["levels"] * (analysis.link == "logit")
    correlation = rng.uniform(0.02, 0.4) * has_clusters
    return Design(
        analysis,
        sampling,
        pick(terms),
        units,
        size=log_uniform(3, min(60, MOST_ROWS / units)) if has_clusters else 1,
        size_spread=pick([0, rng.uniform(0, 1), rng.uniform(0, 1.2)]) * has_clusters,
        correlation=rng.uniform(0.1, 1) if sampling == "overdispersed" else correlation,
        exposed_whole=has_clusters and rng.random() < 0.6,
        strata=strata,
        strata_cross=strata_cross,
        weight_spread=rng.uniform(0.2, 1) * (sampling in ROBUST and sampling != "clusters"),
        time_spread=pick([0.3, 0.3, 0.8]),
        covariates=pick([0, 1, 2, 5]) * analysis.is_regression,
        exposed=exposed,
        baseline=baseline,
        effect=pick([0, rng.uniform(-1, 1), rng.uniform(-1, 1)]),
        effect_spread=rng.uniform(0, 0.5) * (sampling == "trials"),
    )


def draw_people(design, samples, rng):
    """Give the rows of every sample, without outcomes. ``unit`` is unique over the samples."""
    spread = design.size_spread
    sizes = design.size * rng.lognormal(-(spread**2) / 2, spread, samples * design.units)
    unit = np.repeat(np.arange(len(sizes)), np.maximum(sizes.round(), 1).astype(int))
    rows, label = len(unit), unit % design.units
    data = pd.DataFrame({"sample": unit // design.units, "unit": unit, "id": label})
    data["s"] = rng.integers(design.strata, size=rows) if design.strata_cross else label
    data["s"] %= design.strata
    regions = max(design.units // 4, 1)
    data["region"] = label % regions
    # The part of a survey has most of the people in half of its regions.
    data["part"] = (data.region <= regions // 2) & (rng.random(rows) < 0.7)
    data["part"] |= design.sampling != "part of a survey"
    data["w"] = rng.lognormal(0, design.weight_spread, rows)
    data["t"] = rng.lognormal(-(design.time_spread**2) / 2, design.time_spread, rows)
    data["sex"], data["band"] = 1 * (rng.random((2, rows)) < 0.4)

    # Units are allocated by turns within a stratum, so that pairs have one of each group.
    by_unit = design.exposed_whole or not design.has_clusters
    owner = unit if by_unit else np.arange(rows)
    start = rng.random((samples, design.strata))[data["sample"], label % design.strata]
    phase = start + design.exposed * (label // design.strata if by_unit else owner)
    if design.term in ("slope", "curve"):
        data["x"] = rng.uniform(-1.5, 1.5, owner.max() + 1)[owner]
    elif design.term == "levels":
        data["x"] = rng.integers(4, size=rows)
    else:
        data["x"] = 1 * (phase % 1 < design.exposed)
    for j in range(design.covariates):  # the first is a confounder
        data[f"z{j}"] = rng.uniform(-1.5, 1.5, rows) + 0.4 * (j == 0) * data.x
    own = rng.normal(0, design.effect_spread, (samples, design.strata))
    return data.assign(own_effect=own[data["sample"], data.s])


COVARIATE_EFFECT = 0.4  # of the first; the others have less


def mean_outcome(design, data, x):
    """Give the true risk or rate of each row, if its exposure were ``x``."""
    others = 0.3 * np.sin(data.s) + sum(
        COVARIATE_EFFECT / (1 + j) ** 2 * data[f"z{j}"] for j in range(design.covariates)
    )
    effect = (design.step + data.own_effect) * x
    if design.term == "product":  # the effect is `design.step` in the smaller sex
        effect = effect + (1 - data.sex) * (0.2 - 0.3 * x)
    if design.analysis.link == "identity":
        return design.baseline * np.exp(others) + effect
    if design.analysis.link == "log":
        return design.baseline * np.exp(others + effect)
    return expit(logit(design.baseline) + others + effect)


def draw_outcomes(design, data, rng):
    """Give outcomes that follow the model row by row, and are alike within a cluster."""
    unit, mean = data.unit.to_numpy(), mean_outcome(design, data, data.x)
    rows, units, alike = len(unit), unit[-1] + 1, design.correlation
    if design.analysis.outcome == "count":
        frailty = rng.gamma(1 / alike, alike, units)[unit] if alike else 1
        return rng.poisson(data.t * mean * frailty)
    shared = np.sqrt(alike) * rng.normal(size=units)[unit]
    luck = ndtr(shared + np.sqrt(1 - alike) * rng.normal(size=rows))
    if design.analysis.outcome == "binary":
        return 1 * (luck < mean)
    return np.digitize(logit(mean) - logit(luck), [-0.5, 0.3, 1.2])


def true_mean(design, data, x, where=True):
    """Give each sample's true risk or rate among some rows, if their exposure were ``x``.

    It is that of the population. But Poisson limits are for the person-time in hand, so plain
    counts are judged against the rate of each sample's own rows.
    """
    size = (data.t if design.analysis.outcome == "count" else 1.0) * (data.part & where)
    expected = size * mean_outcome(design, data, x)
    totals, events = (np.bincount(data["sample"], each) for each in (size, expected))
    if design.analysis.outcome == "count" and design.sampling == "plain":
        return events / np.where(totals > 0, totals, np.nan)
    return np.full(len(totals), events.sum() / totals.sum())
