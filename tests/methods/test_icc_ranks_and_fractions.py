"""The intraclass correlation, the exact Wilcoxon test, and fractions over several levels."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ptstats import InputError, StratifiedTable2x2, StratifiedTableRxC
from tests.helpers import ROOT, close, doubts_allowed

CLINICS = pd.read_csv(ROOT / "examples/data/clinics.csv")
DOSES = pd.DataFrame({"dose": range(4), "y": [15, 51, 243, 89], "n": [294, 105, 446, 127]})


def test_icc_is_the_same_from_people_and_from_counts():
    counts = CLINICS.groupby(["clinic", "arm"]).quit.agg(quit="sum", n="size").reset_index()
    for data, options in [(CLINICS, {}), (counts, {"totals": "n"})]:
        model = StratifiedTable2x2.from_formula("quit ~ arm", data, cluster="clinic", **options)
        close(model.icc(), [0.003141, 55.5625, 1.171397], atol=5e-7)


def test_icc_needs_clusters():
    with pytest.raises(InputError, match="cluster"):
        StratifiedTable2x2.from_formula("quit ~ arm", CLINICS).icc()


def exact_wilcoxon(values, groups):
    return StratifiedTableRxC(values, groups).fit().test_mean_scores(method="exact").pvalue


@doubts_allowed  # about the limits of the fit, which so few people cannot give
def test_six_who_all_rank_above_six_others():
    close(exact_wilcoxon(np.arange(12), [0] * 6 + [1] * 6), 2 / 924)


@doubts_allowed
@pytest.mark.parametrize("seed", range(3))
def test_exact_wilcoxon_agrees_with_scipy(seed):
    values = np.random.default_rng(seed).permutation(13)
    expected = stats.mannwhitneyu(values[:5], values[5:], method="exact").pvalue
    close(exact_wilcoxon(values, [0] * 5 + [1] * 8), expected)


def test_the_population_fraction_is_that_of_all_the_doses():
    result = StratifiedTable2x2.from_formula("y ~ C(dose)", DOSES, totals="n").fit("risk_ratio")
    population = result.attributable().loc["population"]
    close(population["estimate"], 0.875397, atol=5e-7)
    assert population["lower"] < population["estimate"] < population["upper"]


def test_a_surveys_fraction_is_the_weighted_excess_risk():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.integers(0, 3, 900), "w": rng.uniform(1, 5, 900)})
    data = data.assign(
        y=rng.binomial(1, 0.2 + 0.15 * data.x), unit=data.index % 30, area=data.index % 3
    )
    model = StratifiedTable2x2.from_formula(
        "y ~ C(x)", data, sampling_weights="w", cluster="unit", survey_strata="area"
    )
    population = model.fit("risk_ratio").attributable().loc["population"]
    overall, unexposed = (np.average(d.y, weights=d.w) for d in (data, data[data.x == 0]))
    close(population["estimate"], 1 - unexposed / overall, rtol=1e-7)
    assert 0 < population["lower"] < population["estimate"] < population["upper"] < 1


def test_one_level_has_its_own_fraction_among_the_exposed():
    result = StratifiedTable2x2.from_formula("y ~ C(dose)", DOSES, totals="n").fit("risk_ratio")
    found = result.attributable(level=2)
    assert found.index.tolist() == ["exposed", "population"]
    close(found.loc["exposed", "estimate"], 1 - (15 / 294) / (243 / 446))


@doubts_allowed
def test_strata_that_tell_nothing_leave_the_exact_test_as_it_was():
    """The second stratum has one group, and everyone in the third has the same score."""
    telling = [[0, 1, 3], [3, 2, 0]]
    alone, among = (
        StratifiedTableRxC.from_tables(tables)
        .fit()
        .test_mean_scores([-1, 0, 1], method="exact")
        for tables in ([telling], [telling, [[1, 2, 1], [0, 0, 0]], [[0, 2, 0], [0, 3, 0]]])
    )
    # All three top scores and one of the three zeros, among the 126 ways to choose four of
    # nine.
    close([alone.pvalue, among.pvalue], 2 * 3 / 126)
    assert alone.statistic == 3


def test_all_the_doses_have_the_limits_of_any_dose():
    each, merged = (
        StratifiedTable2x2.from_formula("y ~ C(dose)", data, totals="n").fit("risk_ratio")
        for data in (DOSES, DOSES.assign(dose=[0, 1, 1, 1]))
    )
    close(*(x.attributable().loc["population"] for x in (each, merged)), rtol=1e-3)


@pytest.mark.parametrize("method", ["mh", "standardized"])
@pytest.mark.parametrize(
    ("exposed", "unexposed"), [((520, 980), (1050, 450)), ((9, 51), (30, 70))]
)
def test_a_protective_fraction_has_the_delta_methods_limits(exposed, unexposed, method):
    """With one table, 1 less the fraction is the unexposed risk over everyone's."""
    cells = np.array([*exposed, *unexposed], float)

    def log_remainder(x):
        return np.log(x[2] / (x[2] + x[3]) * x.sum() / (x[0] + x[2]))

    gradient = [log_remainder(cells + step).imag / 1e-20 for step in 1e-20j * np.eye(4)]
    margin = stats.norm.ppf(0.975) * np.sqrt(np.square(gradient) @ cells)
    expected = 1 - np.exp(log_remainder(cells) + np.array([0, margin, -margin]))
    found = StratifiedTable2x2.from_tables(cells).fit("risk_ratio", method).attributable()
    close(found.loc["population"], expected, 1e-6)


def test_a_protective_fraction_holds_its_coverage_in_strata_of_different_risk():
    rng, risks, shares = np.random.default_rng(0), np.array([0.1, 0.9]), np.array([0.25, 0.7])
    truth, hits = 1 - risks.sum() / (risks @ (1 - shares / 2)), 0
    chances = [shares * risks / 2, shares * (1 - risks / 2)]
    chances += [(1 - shares) * risks, (1 - shares) * (1 - risks)]
    for tables in rng.poisson(400 * np.transpose(chances), (300, 2, 4)):
        frame = StratifiedTable2x2.from_tables(tables).fit("risk_ratio").attributable()
        hits += frame.lower["population"] <= truth <= frame.upper["population"]
    assert 0.92 < hits / 300 < 0.98


def test_a_protective_fraction_in_confounded_strata_is_near_the_delta_methods():
    tables = np.array([[5, 95, 3000, 27000], [1200, 1800, 40, 10]], float)

    def log_remainder(x):
        """The unexposed risks, applied to everyone, over the events that occurred."""
        return np.log(x[:, 2] / x[:, 2:].sum(1) @ x.sum(1) / x[:, ::2].sum())

    steps = 1e-20j * np.eye(8).reshape(8, 2, 4)
    gradient = [log_remainder(tables + step).imag / 1e-20 for step in steps]
    found = StratifiedTable2x2.from_tables(tables).fit("risk_ratio", "standardized")
    _, lower, upper = np.log1p(-found.attributable().loc["population"])
    se = (lower - upper) / (2 * stats.norm.ppf(0.975))
    # Ours weights the strata by their events, whatever weights the method gives them.
    close(se, np.sqrt(np.square(gradient) @ tables.ravel()), 0.02)
