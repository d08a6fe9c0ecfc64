"""Count how often the default limits miss, in designs drawn at random.

Run ``python -m benchmarks.sweep [seed [designs]]``. A miss is a sample whose 95% limits leave
out the truth, whether or not it gave a warning. Each design is judged on its comparison, and on
whichever of these it has: a covariate, RERI, and a group's own and standardised risk or rate.
"""

import multiprocessing
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.sweep_designs import (
    COVARIATE_EFFECT,
    draw_design,
    draw_outcomes,
    draw_people,
    true_mean,
)
from ptstats import (
    InputError,
    PtstatsWarning,
    StratifiedPersonTime,
    StratifiedTable2x2,
    StratifiedTableRxC,
)

DESIGNS, SEED = 200, 2031
SAMPLES, SAMPLES_AGAIN = 200, 1000  # a design that looks poor is simulated again, afresh
LOOKS_POOR, MOST_MISSES, SOUND = 0.10, 0.10, 0.93
MODELS = {
    "count": StratifiedPersonTime,
    "binary": StratifiedTable2x2,
    "rank": StratifiedTableRxC,
}
STANDARD = {0: 1, 1: 2}  # of the two bands


def model_of(design, data, terms):
    given = {}
    for applies, keywords in (
        (design.analysis.outcome == "count", {"exposure": "t"}),
        (design.has_clusters, {"cluster": "id"}),
        (design.sampling == "clustered pairs", {"cluster": "s"}),
        (design.weight_spread, {"sampling_weights": "w"}),
        ("survey" in design.sampling, {"survey_strata": "region"}),
        (design.sampling == "part of a survey", {"subset": data.part}),
        (terms[0].startswith("rcs"), {"reference": 0}),
    ):
        given |= keywords if applies else {}
    return MODELS[design.analysis.outcome].from_formula(
        f"y ~ {' + '.join(terms)}", data, **given
    )


def fit_of(design, data):
    first = {"product": "x * sex", "curve": "rcs(x, [-1.2, -0.4, 0.4, 1.2])", "levels": "C(x)"}
    terms = [first.get(design.term, "x"), *(f"z{j}" for j in range(design.covariates))]
    model = model_of(design, data, terms + ["strata(s)"] * (design.strata > 1))
    at = {"at": {"x": [1]}} if design.term == "curve" else {}
    return model.fit(design.analysis.measure, design.analysis.method, **at)


def true_comparison(design, data):
    """Give the truth for the last comparison, on the natural scale."""
    analysis = design.analysis
    if analysis.method == "marginal":
        low, high = (true_mean(design, data, x) for x in (0, 1))
        return high / low if analysis.measure.endswith("ratio") else high - low
    step = design.step * (3 if design.term == "levels" else 1)
    return step if analysis.link == "identity" else np.exp(step)


def targets(design, data):
    """Give what is judged, by name: its truth, and a function from a sample to its frame.

    That function also takes the sample's fit. The last row of the frame is judged.
    """
    found = {
        "comparison": (true_comparison(design, data), lambda rows, fit: fit.summary_frame())
    }
    if design.covariates:
        found["covariate"] = (
            np.exp(COVARIATE_EFFECT),
            lambda rows, fit: fit.covariate_frame().loc[["z0"]],
        )
    if design.term == "product" and design.analysis.method != "marginal":
        # Against the unexposed of sex 0, whose own term is 0.2.
        exposure, sex, both = np.exp([design.step - 0.3, -0.2, design.step - 0.2])
        found["RERI"] = both - exposure - sex + 1, lambda rows, fit: fit.additive_interaction()
    has_own = design.term in ("groups", "product") and design.analysis.outcome != "rank"
    if has_own and not (design.is_matched or design.sampling == "trials"):
        crude = "rates" if design.analysis.outcome == "count" else "risks"
        found["own"] = (
            true_mean(design, data, 1, data.x == 1),
            lambda rows, fit: getattr(fit.model, crude)(),
        )
        bands = [true_mean(design, data, 1, (data.x == 1) & (data.band == x)) for x in STANDARD]
        found["standardised"] = (
            np.average(bands, 0, list(STANDARD.values())),
            partial(standardised, design),
        )
    return found


def standardised(design, rows, fit):
    others = [f"z{j}" for j in range(design.covariates)] + ["C(s)"] * (1 < design.strata < 7)
    return model_of(design, rows, ["x", *others, "strata(band)"]).standardize(STANDARD)


def observed(call):
    """Give a call's result, or None if it is refused, and the warnings that it gave."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PtstatsWarning)
        try:
            result = call()
        except InputError:
            result = None
    return result, [str(warning.message) for warning in caught]


def simulate(design, samples, rng):
    """Give a row for each target: the shares of samples that have limits, miss and warn."""
    data = draw_people(design, samples, rng)
    data["y"] = draw_outcomes(design, data, rng)
    judged, records = targets(design, data), []
    for sample, rows in data.groupby("sample"):
        fit, of_the_fit = observed(partial(fit_of, design, rows))
        for name, (truths, frame_of) in judged.items():
            frame, own = observed(partial(frame_of, rows, fit)) if fit else (None, [])
            lower, upper = (np.nan, np.nan) if frame is None else frame.to_numpy()[-1, 1:3]
            truth = np.broadcast_to(truths, samples)[sample]
            said = of_the_fit if name == "comparison" else own
            has_limits = not np.isnan(lower) and not np.isnan(upper)
            # Overdispersed rows always warn, since the warning is how the user learns of them.
            said = [
                x
                for x in said
                if design.sampling != "overdispersed" or "Poisson counts" not in x
            ]
            records.append(
                (name, has_limits, truth < lower or upper < truth, has_limits and bool(said))
            )
    shares = pd.DataFrame(records, columns=["target", "limits", "missed", "warned"])
    return (
        shares.groupby("target", as_index=False)
        .mean()
        .assign(design=str(design), samples=samples)
    )


def try_design(seed, number):
    rng = np.random.default_rng([seed, number])
    design = draw_design(rng)
    shares = simulate(design, SAMPLES, rng)
    if shares.missed.max() > LOOKS_POOR:
        shares = simulate(design, SAMPLES_AGAIN, rng)
    return shares.assign(number=number)


def report(results):
    error = np.sqrt(MOST_MISSES * (1 - MOST_MISSES) / results.samples)
    results = results.assign(
        is_over=results.missed > MOST_MISSES,
        is_well_over=results.missed > MOST_MISSES + 2 * error,
    )
    print(f"\n### {results.number.nunique()} random designs\n")
    print(
        "| Limits of | Designs | Have limits | Median misses | Most | Over 10% | By two "
        "standard errors | Sound designs | Warn in |"
    )
    print("|---" * 9 + "|")
    for target, rows in results.groupby("target", sort=False):
        sound = rows[(rows.limits > 0) & (rows.missed <= (1 - SOUND) * rows.limits)]
        print(
            f"| {target} | {len(rows)} | {rows.limits.mean():.1%} | "
            f"{rows.missed.median():.1%} | "
            f"{rows.missed.max():.1%} | {rows.is_over.sum()} | {rows.is_well_over.sum()} | "
            f"{len(sound)} | {sound.warned.sum() / sound.limits.sum():.1%} |"
        )
    for column in ("missed", "warned"):
        print("\n| Design | Limits of | Have limits | Miss | Warn |\n|---|---|---|---|---|")
        for row in results.nlargest(10, column).itertuples():
            print(
                f"| {row.design} | {row.target} | {row.limits:.0%} | {row.missed:.1%} | "
                f"{row.warned:.1%} |"
            )


if __name__ == "__main__":
    seed = int(sys.argv[1]) if sys.argv[1:] else SEED
    designs = int(sys.argv[2]) if sys.argv[2:] else DESIGNS
    with multiprocessing.Pool() as pool:
        report(
            pd.concat(pool.map(partial(try_design, seed), range(designs), 1), ignore_index=True)
        )
