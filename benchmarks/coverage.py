"""Simulate each 95% interval's coverage and width. Run ``python -m benchmarks.coverage``.

Each cell gives the coverage in percent, the median width as a multiple of the score
interval's (on the log scale for ratios), and a W if most samples gave a warning. An
undefined interval counts as a miss. With heterogeneous effects the target is their
mean in the population of strata. Further tables give the error in each tail, and the
coverage with few trials and with recurrent events.
"""

import warnings
from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ptstats import InputError, PtstatsWarning, StratifiedPersonTime, StratifiedTable2x2
from ptstats._inference._analysis import MEASURES
from ptstats._inference._method_table import methods_for

SAMPLES, SEED = 2000, 2021


class Design(NamedTuple):
    strata: int
    sizes: tuple[int, int]  # the reference arm, then the compared arm
    risks: tuple[float, float]  # the range of the reference risk over strata
    spread: float = 0.0  # the between-strata standard deviation, over the effect
    in_reference: float = 0.0  # the share of a stratum's deviation that moves the reference


DESIGNS = {
    "Large strata": Design(5, (200, 200), (0.15, 0.4)),
    "Sparse strata": Design(50, (4, 4), (0.15, 0.4)),
    "Matched pairs": Design(100, (1, 1), (0.15, 0.4)),
    "Rare events": Design(5, (150, 150), (0.002, 0.008)),
    "Unequal arms": Design(8, (10, 60), (0.05, 0.2)),
    "Heterogeneous": Design(8, (200, 200), (0.15, 0.3), 0.6),
    "Sparse and heterogeneous": Design(20, (60, 60), (0.01, 0.05), 1.2),
    "The same, in both arms": Design(20, (60, 60), (0.01, 0.05), 1.2, 0.5),
}
LOPSIDED = ["Matched pairs", "Rare events", "Unequal arms"]
# The number of strata, and the people in each arm of one.
CLUSTERED = {"3 strata of 60 + 60": (3, 60), "3 of 10 + 10": (3, 10), "40 of 3 + 3": (40, 3)}


def simulate(measure, design, rng):
    """Give the samples as one long frame, and the true value on the working scale."""
    base = np.linspace(*design.risks, design.strata)
    truth = np.log(1.8) if measure.is_ratio else 0.5 * base.mean()
    effect = truth * (1 + design.spread * rng.standard_normal((SAMPLES, design.strata)))
    moved = design.in_reference * (truth - effect)
    shifts, base = np.stack([moved, moved + effect], -1), base[:, None]
    risks = {
        "Logit": special.expit(special.logit(base) + shifts),
        "Log": base * np.exp(shifts),
        "Identity": base + shifts,
    }[measure.link].clip(0, 1)
    sizes = np.broadcast_to(design.sizes, risks.shape)
    events = rng.poisson(sizes * risks) if measure.person_time else rng.binomial(sizes, risks)
    data = pd.DataFrame(
        np.indices(risks.shape).reshape(3, -1).T, columns=["sample", "s", "arm"]
    )
    return data.assign(y=events.ravel(), n=sizes.ravel(), rest=(sizes - events).ravel()), truth


def fit_each(fit_many, data):
    """Fit every sample. One that is refused has no limits, and the others go on without it."""
    try:
        return fit_many(data)
    except InputError:
        if (middle := data["sample"].mean()) == data["sample"].max():
            return pd.DataFrame({"lower": [np.nan], "upper": np.nan, "doubtful": True})
        halves = data.groupby(data["sample"] > middle)
        return pd.concat(fit_each(fit_many, half) for _, half in halves)


def intervals(measure, data, **fit):
    model, formula = StratifiedTable2x2, "y + rest ~ arm + strata(s)"
    if measure.person_time:
        model, formula, fit["exposure"] = StratifiedPersonTime, "y ~ arm + strata(s)", "n"
    table = fit_each(
        partial(model.fit_many, formula, by="sample", measure=measure.name, **fit), data
    )
    ends = table[["lower", "upper"]].to_numpy().T
    with np.errstate(divide="ignore"):  # a ratio's lower limit may be 0
        lower, upper = np.log(ends) if measure.is_ratio else ends
    return lower, upper, table.doubtful


def coverage_cell(lower, upper, warned, truth):
    covered = 100 * np.mean((lower <= truth) & (truth <= upper))
    return f"{covered:.1f}" + " W" * bool(np.mean(warned) > 0.5)


def print_table(title, columns, lines):
    print(f"\n### {title}\n\n| Method | {' | '.join(columns)} |")
    print("|---" * (len(columns) + 1) + "|")
    for name, cells in lines.items():
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def variants(measure):
    fits = {"the default": {"method": None}}
    fits |= {f"`{name}`": {"method": name} for name in methods_for(measure.name)}
    if measure.name not in ("odds_ratio", "rate_ratio"):
        del fits["`mn`"]  # it is `score`
    fits["`score`, `skew=True`"] = {"method": "score", "skew": True}
    for name, options in {
        '`tau2="pm"`': {"tau2": "pm"},
        '`zeros="add_half"`': {"zeros": "add_half"},
    }.items():
        fits[f"`random_effects`, {name}"] = {"method": "random_effects", **options}
    return fits


def report(measure):
    """Print a measure's coverage, and give its lines for the table of tails."""
    fits, title = variants(measure), measure.name.replace("_", " ").capitalize()
    lines, tails = defaultdict(list), defaultdict(list)
    for number, (label, design) in enumerate(DESIGNS.items()):
        data, truth = simulate(measure, design, np.random.default_rng([SEED, number]))
        found = {name: intervals(measure, data, **fit) for name, fit in fits.items()}
        widths = {
            name: np.nanmedian(upper - lower) if np.isfinite(lower).any() else np.nan
            for name, (lower, upper, _) in found.items()
        }
        for name, (lower, upper, warned) in found.items():
            covered = 100 * np.mean((lower <= truth) & (truth <= upper))
            width = widths[name] / widths["`score`"]
            shown = "undefined" if np.isnan(width) else f"{covered:.1f} ({width:.2f})"
            lines[name].append(shown + " W" * bool(warned.mean() > 0.5))
            if label in LOPSIDED and fits[name]["method"] in ("score", "mn"):
                errors = 100 * np.mean([lower > truth, upper < truth], 1)
                tails[f"{title}, {name}"].append("{:.1f} / {:.1f}".format(*errors))
    print_table(title, DESIGNS, lines)
    return tails


def few_trials():
    """The heterogeneous design for odds ratios, with fewer trials, and without its spread."""
    measure, lines = MEASURES["odds_ratio"], defaultdict(list)
    designs = {
        f"{count} that {verb}": Design(count, (200, 200), (0.15, 0.3), spread)
        for verb, spread in (("differ", 0.6), ("agree", 0.0))
        for count in (3, 5, 8)
    }
    fits = {
        "`random_effects`": {"method": "random_effects"},
        "`random_effects`, `hartung_knapp=True`": {
            "method": "random_effects",
            "hartung_knapp": True,
        },
        "`random_effects`, `hartung_knapp=False`": {
            "method": "random_effects",
            "hartung_knapp": False,
        },
        "`mixed`": {"method": "mixed"},
        "`mixed`, `use_t=False`": {"method": "mixed", "use_t": False},
    }
    for number, design in enumerate(designs.values()):
        data, truth = simulate(measure, design, np.random.default_rng([SEED, 100 + number]))
        for name, fit in fits.items():
            lines[name].append(coverage_cell(*intervals(measure, data, **fit), truth))
    print_table("Few trials", designs, lines)


def clustered():
    """Give each person a gamma frailty of variance 1, and 2 events a year in the reference."""
    fits = {
        "Ratio, the default": ("rate_ratio", {}),
        "Ratio, `cluster=`": ("rate_ratio", {"cluster": "id"}),
        'Ratio, `scale="X2"`': ("rate_ratio", {"scale": "X2"}),
        "Ratio, `scale=1`": ("rate_ratio", {"scale": 1}),
        "Difference, the default": ("rate_difference", {}),
    }
    lines, rng = defaultdict(list), np.random.default_rng(SEED)
    for strata, size in CLUSTERED.values():
        index = np.indices((SAMPLES, strata, 2, size)).reshape(4, -1).T
        data = pd.DataFrame(index, columns=["sample", "s", "arm", "id"])
        data["id"], data["n"] = (
            data.index % (2 * strata * size),
            rng.uniform(0.5, 1.5, len(data)),
        )
        data["y"] = rng.poisson(data.n * (2 + data.arm) * rng.exponential(size=len(data)))
        for name, (measure, fit) in fits.items():
            lower, upper, _ = intervals(MEASURES[measure], data, **fit)
            truth = np.log(1.5) if measure == "rate_ratio" else 1
            lines[name].append(f"{100 * np.mean((lower <= truth) & (truth <= upper)):.1f}")
    print_table("Recurrent events", CLUSTERED, lines)


if __name__ == "__main__":
    warnings.simplefilter("ignore", PtstatsWarning)
    errors = {name: x for each in MEASURES.values() for name, x in report(each).items()}
    print_table("The error in each tail", LOPSIDED, errors)
    few_trials()
    clustered()
