"""Look for silent misses in designs drawn at random. Run ``python -m benchmarks.sweep [seed]``.

A *silent miss* is a sample whose 95% limits leave out the truth, and that gives no warning. In
every design the fitted model is the true one, and the analysis declares the clusters and the
weights that the data have. So a miss is the fault of the limits, and not of the analyst.
"""

import sys
import warnings
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr

from ptstats import PtstatsWarning, StratifiedPersonTime, StratifiedTable2x2, StratifiedTableRxC

DESIGNS, SEED = 200, 2027
SAMPLES, SAMPLES_AGAIN = 300, 2000  # a design that looks poor is simulated again, afresh
LOOKS_POOR, MOST_SILENT, SOUND = 0.075, 0.10, 0.94
MOST_ROWS = 2500

ROBUST = ("clusters", "weights", "both", "survey")
ANY = ("plain", *ROBUST)


class Analysis(NamedTuple):
    outcome: str  # "count", "binary" or "rank"
    measure: str
    method: str
    link: str  # of the true model
    samplings: tuple[str, ...]


ANALYSES = [
    Analysis("count", "rate_ratio", "mh", "log", ("plain", "clusters")),
    Analysis("count", "rate_ratio", "mle", "log", ANY),
    Analysis("count", "rate_ratio", "mle", "log", ROBUST),
    Analysis("count", "rate_ratio", "negative_binomial", "log", ("plain",)),
    Analysis("count", "rate_ratio", "marginal", "log", ANY),
    Analysis("count", "rate_difference", "marginal", "log", ANY),
    Analysis("binary", "odds_ratio", "mh", "logit", ("plain",)),
    Analysis("binary", "odds_ratio", "mle", "logit", ("plain",)),
    Analysis("binary", "odds_ratio", "unconditional", "logit", ANY),
    Analysis("binary", "odds_ratio", "unconditional", "logit", ROBUST),
    Analysis("binary", "risk_ratio", "modified_poisson", "log", ANY),
    Analysis("binary", "risk_difference", "marginal", "logit", ANY),
    Analysis("binary", "risk_ratio", "marginal", "logit", ANY),
    Analysis("binary", "odds_ratio", "marginal", "logit", ANY),
    Analysis("rank", "odds_ratio", "proportional_odds", "logit", ANY),
]


@dataclass(frozen=True)
class Design:
    analysis: Analysis
    sampling: str  # one of ANY; "both" is clusters and weights, and "survey" adds its strata
    small_sample: bool
    term: str  # "groups", "slope", "product" or "curve"
    units: int  # clusters, or people if there are none
    size: float  # of the average cluster
    size_spread: float  # the standard deviation of the log of a cluster's size
    correlation: float  # within a cluster: of the latent outcome, or the variance of a frailty
    exposed_whole: bool  # whether a cluster is exposed as one
    strata: int
    strata_cross: bool  # whether the strata cut across the clusters, or else hold them whole
    weight_spread: float  # the standard deviation of the log of a weight
    covariates: int
    exposed: float  # the share of people
    baseline: float  # the typical risk, or count in a row
    effect: float  # the log of the ratio

    def __str__(self):
        analysis, parts = self.analysis, [f"{self.units} people"]
        if self.has_clusters:
            parts = [
                f"{self.units} clusters of {self.size:.0f} (spread {self.size_spread:.1f}, "
                f"correlation {self.correlation:.2f}), exposed "
                + ("whole" if self.exposed_whole else "by row")
            ]
        parts += [f"weights of spread {self.weight_spread:.1f}"] * bool(self.weight_spread)
        parts += [f"{self.strata} strata" + " across" * self.strata_cross]
        return (
            f"{analysis.method} {analysis.measure} of a {analysis.outcome}, {self.term}, "
            f"{self.sampling}{', small_sample' * self.small_sample}: {', '.join(parts)}, "
            f"{self.covariates} covariates, {self.exposed:.0%} exposed, baseline "
            f"{self.baseline:.2f}, ratio {np.exp(self.effect):.2f}"
        )

    @property
    def has_clusters(self):
        return self.sampling in ("clusters", "both", "survey")


def draw_design(rng):
    def pick(choices):
        return choices[rng.integers(len(choices))]

    def log_uniform(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high)))

    analysis = pick(ANALYSES)
    sampling, is_regression = pick(analysis.samplings), analysis.method != "mh"
    has_clusters = sampling in ("clusters", "both", "survey")
    units = round(log_uniform(8, 400) if has_clusters else log_uniform(60, MOST_ROWS))
    terms = ["groups", "groups", "product"]
    if analysis.method != "marginal":
        terms += ["curve"] if analysis.outcome == "rank" else ["slope", "curve"]
    strata_cross = has_clusters and rng.random() < 0.3
    most_strata = 12 if strata_cross else min(units // 2, 300)
    highest = {"count": 10, "binary": 0.5 if analysis.link == "logit" else 0.2, "rank": 0.7}
    return Design(
        analysis,
        sampling,
        is_regression and sampling in ("clusters", "weights", "both") and rng.random() < 0.5,
        pick(terms) if is_regression else "groups",
        units,
        size=log_uniform(3, min(60, MOST_ROWS / units)) if has_clusters else 1,
        size_spread=pick([0, rng.uniform(0, 1)]) * has_clusters,
        correlation=rng.uniform(0.02, 0.4) * has_clusters,
        exposed_whole=has_clusters and rng.random() < 0.6,
        strata=pick(
            [1, min(int(rng.integers(2, 7)), most_strata), round(log_uniform(2, most_strata))]
        ),
        strata_cross=strata_cross,
        weight_spread=rng.uniform(0.2, 1) * (sampling in ("weights", "both", "survey")),
        covariates=pick([0, 1, 2, 5]) * is_regression,
        exposed=pick([0.5, rng.uniform(0.1, 0.5)]),
        baseline=log_uniform(0.03, highest[analysis.outcome]),
        effect=pick([0, rng.uniform(-1, 1), rng.uniform(-1, 1)]),
    )


def draw_people(design, samples, rng):
    """Give the rows of every sample, without outcomes, and the unit that each row is in."""
    spread = design.size_spread
    sizes = design.size * rng.lognormal(-(spread**2) / 2, spread, samples * design.units)
    unit = np.repeat(np.arange(len(sizes)), np.maximum(sizes.round(), 1).astype(int))
    rows, label = len(unit), unit % design.units
    data = pd.DataFrame({"sample": unit // design.units, "id": label})
    data["s"] = rng.integers(design.strata, size=rows) if design.strata_cross else label
    data["s"] %= design.strata
    data["region"] = label % max(design.units // 4, 1)
    data["w"] = rng.lognormal(0, design.weight_spread, rows)
    data["t"], data["sex"] = rng.uniform(0.5, 1.5, rows), 1 * (rng.random(rows) < 0.4)

    # Units are allocated by turns within a stratum, so that pairs have one of each group.
    by_unit = design.exposed_whole or not design.has_clusters
    owner = unit if by_unit else np.arange(rows)
    start = rng.random((samples, design.strata))[data["sample"], label % design.strata]
    phase = start + design.exposed * (label // design.strata if by_unit else owner)
    if design.term in ("slope", "curve"):
        data["x"] = rng.uniform(-1.5, 1.5, owner.max() + 1)[owner]
    else:
        data["x"] = 1 * (phase % 1 < design.exposed)
    for j in range(design.covariates):  # the first is a confounder
        data[f"z{j}"] = rng.uniform(-1.5, 1.5, rows) + 0.4 * (j == 0) * data.x
    return data, unit


def predictor(design, data, x):
    """Give the true linear predictor of each row, if its exposure were ``x``."""
    level = (
        logit(design.baseline) if design.analysis.link == "logit" else np.log(design.baseline)
    )
    others = 0.3 * np.sin(data.s) + sum(
        0.4 / (1 + j) ** 2 * data[f"z{j}"] for j in range(design.covariates)
    )
    effect = design.effect * x * (0.5 if design.term in ("slope", "curve") else 1)
    if design.term == "product":  # the effect is `design.effect` in the smaller sex
        effect = effect + (1 - data.sex) * (0.2 - 0.3 * x)
    return np.asarray(level + others + effect)


def mean_outcome(design, data, x):
    eta = predictor(design, data, x)
    return expit(eta) if design.analysis.link == "logit" else np.exp(eta)


def draw_outcomes(design, data, unit, rng):
    """Give outcomes that follow the model row by row, and are alike within a cluster."""
    rows, units, mean = len(unit), unit[-1] + 1, mean_outcome(design, data, data.x)
    if design.analysis.outcome == "count":
        is_frail = design.analysis.method == "negative_binomial"
        variance = rng.uniform(0.1, 1) if is_frail else design.correlation
        frailty = rng.gamma(1 / variance, variance, units)[unit] if variance else 1
        return rng.poisson(data.t * mean * frailty)
    shared = np.sqrt(design.correlation) * rng.normal(size=units)[unit]
    luck = ndtr(shared + np.sqrt(1 - design.correlation) * rng.normal(size=rows))
    if design.analysis.outcome == "binary":
        return 1 * (luck < mean)
    return np.digitize(logit(mean) - logit(luck), [-0.5, 0.3, 1.2])


def true_value(design, data):
    """Give the truth on the natural scale. A marginal one is that of the population.

    But marginal rates without a sandwich are, by definition, those of each sample's own rows.
    """
    analysis = design.analysis
    if analysis.method != "marginal":
        return np.exp(design.effect * (0.5 if design.term in ("slope", "curve") else 1))
    low, high = (mean_outcome(design, data, x).mean() for x in (0, 1))
    if analysis.outcome == "count" and design.sampling == "plain":
        total = partial(np.bincount, data["sample"])
        low, high = (
            total(data.t * mean_outcome(design, data, x)) / total(data.t) for x in (0, 1)
        )
    if analysis.measure == "odds_ratio":
        return np.exp(logit(high) - logit(low))
    return high / low if analysis.measure.endswith("ratio") else high - low


def fit_samples(design, data):
    """Give a row for each sample: the last comparison, if there are several."""
    analysis = design.analysis
    first = {"product": "x * sex", "curve": "rcs(x, [-1.2, -0.4, 0.4, 1.2])"}.get(
        design.term, "x"
    )
    terms = [first, *(f"z{j}" for j in range(design.covariates))]
    terms += ["strata(s)"] * (design.strata > 1)
    given = {"measure": analysis.measure, "method": analysis.method}
    for applies, keywords in (
        (analysis.outcome == "count", {"exposure": "t"}),
        (design.has_clusters, {"cluster": "id"}),
        (design.weight_spread, {"sampling_weights": "w"}),
        (design.sampling == "survey", {"survey_strata": "region"}),
        (design.small_sample, {"small_sample": True}),
        (design.term == "curve", {"reference": 0, "at": {"x": [1]}}),
    ):
        given |= keywords if applies else {}
    model = {
        "count": StratifiedPersonTime,
        "binary": StratifiedTable2x2,
        "rank": StratifiedTableRxC,
    }[analysis.outcome]
    rows = model.fit_many(f"y ~ {' + '.join(terms)}", data, by="sample", **given)
    return rows.groupby("sample").tail(1)


def simulate(design, samples, rng):
    """Give the shares of samples that cover the truth, warn, and miss in silence.

    Undefined limits do not cover. They mislead nobody, so they are not a silent miss either.
    """
    data, unit = draw_people(design, samples, rng)
    rows = fit_samples(design, data.assign(y=draw_outcomes(design, data, unit, rng)))
    truth = true_value(design, data)
    covers = (rows.lower <= truth) & (truth <= rows.upper)
    misses = (truth < rows.lower) | (rows.upper < truth)
    return {
        "design": design,
        "samples": samples,
        "covered": covers.mean(),
        "warned": rows.doubtful.mean(),
        "warned_of_width": rows.note.str.contains("too narrow").mean(),
        "silent": (misses & ~rows.doubtful).mean(),
    }


def try_design(seed, number):
    rng = np.random.default_rng([seed, number])
    design = draw_design(rng)
    shares = simulate(design, SAMPLES, rng)
    return simulate(design, SAMPLES_AGAIN, rng) if shares["silent"] > LOOKS_POOR else shares


def report(results):
    error = np.sqrt(MOST_SILENT * (1 - MOST_SILENT) / results.samples)
    sound = results[results.covered >= SOUND]
    print(f"\n### {len(results)} random designs\n")
    print(
        f"Silent misses: median {results.silent.median():.1%}, most {results.silent.max():.1%}."
    )
    print(
        f"Over {MOST_SILENT:.0%}: {(results.silent > MOST_SILENT).sum()} designs, and by more "
        f"than two standard errors: {(results.silent > MOST_SILENT + 2 * error).sum()}."
    )
    print(
        f"{len(sound)} designs cover {SOUND:.0%} or more. They warn in "
        f"{sound.warned.mean():.0%} of samples, and of narrow limits in "
        f"{sound.warned_of_width.mean():.0%}. {(sound.warned > 0.5).sum()} of them warn "
        "in most."
    )
    print("\n| Design | Covers | Warns | Misses in silence |\n|---|---|---|---|")
    for row in results.nlargest(5, "silent").itertuples():
        print(f"| {row.design} | {row.covered:.1%} | {row.warned:.1%} | {row.silent:.1%} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", PtstatsWarning)
    seed = int(sys.argv[1]) if sys.argv[1:] else SEED
    report(pd.DataFrame([try_design(seed, number) for number in range(DESIGNS)]))
