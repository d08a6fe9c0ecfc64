"""Each remedy for a doubtful regression, followed on the data that raised it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit

from ptstats import InputError, PtstatsWarning, StratifiedPersonTime, StratifiedTable2x2
from tests.helpers import close, varying, warnings_from

binary = StratifiedTable2x2.from_formula
WEIGHTS = pytest.mark.parametrize("given", [{}, {"sampling_weights": "w"}, {"cluster": "id"}])


def cohort(n=900, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"id": range(n), "x": np.arange(n) % 2, "z": rng.normal(size=n)})
    data["w"], data["level"] = rng.uniform(1, 2, n), rng.choice(list("ab"), n)
    return data.assign(y=1 * (rng.logistic(size=n) < 0.5 * data.x + 0.3 * data.z - 1))


def logit(formula, data, given=()):
    """Give statsmodels' coefficients, with any weights."""
    weights = data.w if "sampling_weights" in given else None
    return (
        smf.glm(formula, data, family=sm.families.Binomial(), var_weights=weights).fit().params
    )


def advice(call, words):
    """Give the one warning that has some words."""
    (said,) = (text for text in warnings_from(call) if words in text)
    return said


@WEIGHTS
def test_a_rare_level_that_separates_is_only_noted(given):
    data = cohort()
    data.loc[data.index[data.y == 0][:4], "level"] = "c"
    result = binary("y ~ x + level", data, **given).fit()
    assert any("separates the outcome" in note for note in result.notes)
    close(result.params, logit("y ~ x + level", data[data.level != "c"], given)["x"], 1e-6)


@WEIGHTS
def test_a_group_without_events_is_merged_and_the_score_method_is_named_only_if_it_runs(given):
    data = cohort().assign(x=lambda d: np.where(d.x, "low", "none"))
    data.loc[data.index[data.y == 0][:6], "x"] = "high"
    given = given | {"reference": "none"}
    said = advice(binary("y ~ x + level", data, **given).fit, "separates")
    assert "Merge small groups" in said
    assert ('method="score"' in said) == (len(given) == 1)
    assert np.isfinite(
        binary("y ~ x + level", data.replace("high", "low"), **given).fit().bse
    ).all()
    if len(given) == 1:
        stratified = binary("y ~ x + strata(level)", data, **given)
        fits = []
        warnings_from(lambda: fits.append(stratified.fit(method="score")))
        assert np.isfinite(fits[0].summary_frame().upper).all()


def test_a_covariate_that_determines_the_group_is_left_out():
    data = cohort().assign(twin=lambda d: 3.0 * d.x)
    assert "Leave out whichever" in advice(binary("y ~ x + twin + z", data).fit, "determine")
    close(binary("y ~ x + z", data).fit().params, logit("y ~ x + z", data)["x"], 1e-6)


def test_too_many_covariates_are_cut():
    data = cohort(70).assign(many=lambda d: d.id // 2 % 12)
    said = advice(binary("y ~ x + z + C(many)", data).fit, "for each parameter")
    assert said.endswith("Leave out some covariates, or merge their rare levels.")
    assert warnings_from(binary("y ~ x + z + C(many // 6)", data).fit) == []


def test_matched_sets_stay_conditional_with_clusters_or_weights():
    # 60 pairs in which only the case is exposed, 20 the reverse, and 70 that agree.
    exposure = [[1, 0]] * 60 + [[0, 1]] * 20 + [[1, 1]] * 30 + [[0, 0]] * 40
    data = pd.DataFrame(
        {"x": np.ravel(exposure), "y": [1, 0] * 150, "set": np.arange(300) // 2}
    )
    for given in ({"cluster": "set"}, {"sampling_weights": np.ones(300)}):
        result = binary("y ~ x + strata(set)", data, **given).fit()
        close(np.exp(result.params), 3, 1e-7)
        close(result.bse, np.sqrt(1 / 60 + 1 / 20), 0.01)
        close(
            result.table(adjust=[[], ["set"]]).data.estimate.iloc[[1, 3]],
            [90 / 60 * 100 / 50, 3],
            1e-7,
        )
    uneven = binary("y ~ x + strata(set)", data, sampling_weights=1.0 + data.index % 3)
    with pytest.raises(InputError, match='method="mle", without weights or clusters'):
        uneven.fit()
    close(np.exp(binary("y ~ x + strata(set)", data).fit(method="mle").params), 3, 1e-7)


def test_matched_sets_written_as_a_covariate_are_moved_into_strata():
    rng, data = np.random.default_rng(0), pd.DataFrame({"set": np.repeat(range(40), 2)})
    data["x"], data["n"] = [0, 1] * 40, 7
    data["y"] = 1 + rng.binomial(5, expit(2.5 * data.x - 1.25))
    said = advice(binary("y ~ x + C(set)", data, totals="n").fit, "biased away from 1")
    assert "Matched sets belong in strata()" in said
    assert warnings_from(binary("y ~ x + strata(set)", data, totals="n").fit) == []


def test_a_negative_binomial_with_many_sparse_strata_becomes_a_clustered_poisson():
    rng, rows = np.random.default_rng(0), np.arange(400)
    data = pd.DataFrame({"s": rows // 2, "x": rows % 2, "t": 1.0})
    data["y"] = rng.poisson(rng.gamma(2, 0.5, 400))
    model = StratifiedPersonTime.from_formula("y ~ x + strata(s)", data, exposure="t")
    said = advice(lambda: model.fit(method="negative_binomial"), "for each parameter")
    assert 'method="mle", with cluster= naming each row or matched set' in said
    model = StratifiedPersonTime.from_formula(
        "y ~ x + strata(s)", data, exposure="t", cluster="s"
    )
    close(np.exp(model.fit(method="mle").params), data.y[1::2].sum() / data.y[::2].sum())


def test_a_survey_with_few_units_behind_an_estimate_is_corrected():
    data = varying()
    data = data.assign(x=1 * ((data.region < 3) & (data.psu == data.psu.min())))
    design = binary("y ~ x", data, cluster="psu", survey_strata="region", sampling_weights="w")
    with pytest.warns(PtstatsWarning, match="Leave out small_sample=False"):
        plain = design.fit(small_sample=False)
    corrected = design.fit()
    close(corrected.summary_frame(), design.fit(small_sample=True).summary_frame())
    assert corrected.summary_frame().df.item() < 4 < plain.summary_frame().df.item()
    assert "from the bias-reduced sandwich" in " ".join(str(corrected.table()).split())


@pytest.mark.parametrize("kept", ["both groups", "one group"])
def test_a_thin_level_of_a_modifier_is_merged(kept):
    data = cohort()
    rows = data.index[(data.x == 0) | (kept == "both groups")][
        : 8 if kept == "both groups" else 14
    ]
    data.loc[rows, "level"] = "c"
    said = " ".join(warnings_from(binary("y ~ x * level", data).fit))
    assert "Merge small levels" in said if kept == "both groups" else "Merge it with" in said
    merged = data.replace("c", "b")
    expected = logit("y ~ level + x:level", merged).filter(like="x:")
    close(binary("y ~ x * level", merged).fit().params, expected, 1e-6)


def test_a_curve_with_too_many_knots_is_simplified():
    data = cohort(26)
    said = advice(binary("y ~ rcs(z, 7)", data).fit, "for each parameter")
    assert said.endswith("Use a simpler curve, with fewer knots.")
    assert warnings_from(binary("y ~ rcs(z, 3)", data).fit) == []


@pytest.mark.parametrize("formula", ["y ~ rcs(z, 3)", "y ~ x * z"])
def test_values_outside_the_data_are_brought_within_it(formula):
    model = binary(formula, cohort())
    said = advice(lambda: model.fit(at={"z": [1, 9]}), "extrapolation")
    assert said.endswith("Keep at= within that range.") and "9" in said.split(":")[0]
    assert warnings_from(lambda: model.fit(at={"z": [1, 2]})) == []
