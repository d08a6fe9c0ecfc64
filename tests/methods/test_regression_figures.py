"""Small samples, surveys, products and curves, against stored outside figures."""

import json

import numpy as np
import polars as pl
import pytest
from scipy import special, stats

import ptstats
from tests.helpers import ROOT, close, doubts_allowed, noted, varying

CASES = json.loads((ROOT / "tests/reference/methods/varying.json").read_text())
FIGURES, DF = 2e-4, 1e-3  # R stops its iterations sooner than we do


def model_of(case, lazily=False):
    data, keywords = varying(), dict(case["keywords"])
    if "exposure" in keywords and "cluster" not in keywords:  # whose peer is a Poisson GLM
        keywords["scale"] = 1
    if "subset" in keywords:
        keywords["subset"] = data.eval(keywords["subset"])
    if lazily and "subset" in keywords:  # a lazy frame takes weights of 0 in its place
        data["w"] *= keywords.pop("subset")
    data = pl.from_pandas(data).lazy() if lazily else data
    return getattr(ptstats, case["model"]).from_formula(case["formula"], data, **keywords)


def check_group_figures(frame, expected, df, link):
    close(frame.estimate, expected["estimate"], FIGURES)
    estimate = np.array(expected["estimate"])
    slope = estimate * (1 - estimate) if link is special.logit else estimate
    margin = stats.t.isf(0.025, df) * np.array(expected["se"]) / slope
    close(link(frame.upper) - link(frame.estimate), margin, FIGURES)
    close(link(frame.estimate) - link(frame.lower), margin, FIGURES)


def check(case, model):
    # The peers' sandwiches are not corrected, unless the case says so.
    result, expected = (
        model.fit(**{"small_sample": False} | case["fit"]),
        dict(case["expected"]),
    )
    close(result.params, expected.pop("params"), FIGURES)
    close(result.bse, expected.pop("bse"), FIGURES)
    if (df := expected.pop("df", None)) is not None:
        close(result.summary_frame().df, df, 0, DF)
    for name, figure in expected.items():
        test, _, method = name.partition("_")
        if name in ("risks", "rates"):
            link = special.logit if name == "risks" else np.log
            check_group_figures(getattr(model, name)(small_sample=False), figure, df, link)
        elif name == "standardized":
            check_group_figures(
                model.standardize({0: 1, 1: 2}, small_sample=False), figure, df, special.logit
            )
        elif name == "joint":
            joint = result.wald_test(np.eye(2))
            close([joint.df_denom, joint.pvalue], figure, FIGURES)
            close(result.test_independence().pvalue, figure[1], FIGURES)
            assert noted(result.test_independence(), "F(2, 12)")
        elif name == "marginal":
            is_rate = "exposure" in case["keywords"]
            frame = result.marginal_rates() if is_rate else result.marginal_risks()
            close(frame.estimate, figure, FIGURES)
        elif name == "reri":
            close(result.additive_interaction().iloc[0, :3], figure, FIGURES)
        elif name == "terms_lr":
            close(
                result.test_terms("lr").statistic[list(figure)], list(figure.values()), FIGURES
            )
        else:
            found = getattr(result, f"test_{test}")(*filter(None, [method]))
            close(found.statistic, figure, FIGURES)


@doubts_allowed
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_stored_figures(case):
    check(case, model_of(case))


@doubts_allowed
@pytest.mark.parametrize(
    "case",
    [case for case in CASES if not any(x in case["formula"] for x in ("bs(", "I("))],
    ids=lambda case: case["name"],
)
def test_a_lazy_engine_gives_them_too(case):
    check(case, model_of(case, lazily=True))
