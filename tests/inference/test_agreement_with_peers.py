"""Analyses that are easily made to differ, or to fall short in silence, and their answers."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

from ptstats import (
    InputError,
    PtstatsWarning,
    StratifiedPersonTime,
    StratifiedTable2x2,
    StratifiedTableRxC,
    pool_imputations,
)
from tests.helpers import LIMITS, close, doubts_allowed, noted, text_of, varying, warnings_from

binary, rates = StratifiedTable2x2.from_formula, StratifiedPersonTime.from_formula


def years(seed=0, n=4000):
    """Draw an exposure and an outcome that both follow a cubic in the year."""
    rng = np.random.default_rng(seed)
    year = rng.integers(2005, 2021, n)
    u = (year - 2012.5) / 7.5
    level = 6 * u**3 - 4 * u
    x, y = 1 * (rng.random((2, n)) < expit(level))
    return pd.DataFrame({"year": year, "c": year - 2012, "x": x, "y": y})


def test_a_cubic_in_the_year_is_that_in_the_centred_year():
    data = years()
    expected = smf.logit("y ~ x + c + I(c**2) + I(c**3)", data).fit(disp=0)
    result = binary("y ~ x + year + I(year**2) + I(year**3)", data).fit()
    close([result.params, result.bse], [[expected.params["x"]], [expected.bse["x"]]], 1e-5)
    assert not noted(result, "Dropped")


def test_powers_that_cannot_be_told_apart_warn_and_centring_mends_them():
    data = years()

    def fitted(year):
        powers = " + ".join(f"I({year}**{k}.0)" for k in range(1, 7))
        return binary(f"y ~ x + {powers}", data).fit()

    with pytest.warns(PtstatsWarning, match="digits that a computer keeps.*Subtract"):
        fitted("year")
    expected = smf.logit("y ~ x + bs(c, df=6, degree=6)", data).fit(disp=0)
    close(fitted("(year - 2010)").params, expected.params["x"], 1e-6)


def test_only_what_is_exactly_collinear_is_dropped_quietly():
    result = binary("y ~ x + year + c", years()).fit()
    assert noted(result, "the strata or earlier terms determine")
    close(result.params, binary("y ~ x + year", years()).fit().params)


@pytest.mark.parametrize("time", [1e-3, 5e4, 1e5, 1e9])
@pytest.mark.parametrize("terms", ["x", "x + month"])
def test_overdispersion_is_seen_in_any_unit_of_time(time, terms):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"month": range(120), "x": np.arange(120) // 60, "t": time})
    data["y"] = rng.poisson(80 * rng.gamma(20, 1 / 20, 120))
    model = rates(f"y ~ {terms}", data, exposure="t")
    (said,) = warnings_from(model.fit)
    assert "vary more than Poisson counts" in said
    assert warnings_from(lambda: model.fit(method="negative_binomial")) == []


@doubts_allowed
@pytest.mark.parametrize("others", ["strata(sex)", "sex"])
def test_no_events_in_either_group_is_no_evidence(others):
    # The only events are among men, all of whom are in the reference group.
    data = pd.DataFrame({"sex": list("FFM"), "x": [0, 1, 0], "y": [0, 0, 20], "n": 100})
    for model in (
        binary(f"y ~ x + {others}", data, totals="n"),
        rates(f"y ~ x + {others}", data, exposure="n"),
    ):
        assert model.fit(method="mle").summary_frame()[LIMITS].isna().all(axis=None)


@doubts_allowed
def test_clustered_rates_have_one_standard_error():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.repeat(range(12), 4), "s": [*range(4)] * 12, "t": 1.0})
    data["x"], data["y"] = data.id % 2, rng.poisson(5 * rng.gamma(3, 1 / 3, 12)[data.id])
    glm = smf.poisson("y ~ x + C(s)", data).fit(
        disp=0, cov_type="cluster", cov_kwds={"groups": data.id}
    )
    halves = pd.concat(
        [data.assign(t=0.5, y=data.y // 2), data.assign(t=0.5, y=data.y - data.y // 2)]
    )
    for rows in (data, halves):
        for others in ("strata(s)", "C(s)", "I(s > 1) + strata(s)"):
            model = rates(f"y ~ x + {others}", rows, exposure="t", cluster="id")
            close(model.fit(small_sample=False).bse, glm.bse["x"], 1e-7)


def test_imputations_are_matched_by_label():
    data = varying()

    def fitted(levels):
        rows = data.assign(arm=pd.Categorical(data.arm, levels))
        return binary("y ~ arm + strata(sex)", rows, reference="control").fit()

    levels = sorted(data.arm.unique())
    same, mixed = (
        pool_imputations([fitted(levels), fitted(x)]) for x in (levels, levels[::-1])
    )
    close(mixed.summary_frame(), same.summary_frame())
    assert text_of(mixed.table()) == text_of(same.table())


def test_imputations_whose_ranks_are_in_other_orders_are_refused():
    data = varying().assign(rating=lambda d: d.rating.astype(str))
    ranks = sorted(data.rating.unique())
    fits = [
        StratifiedTableRxC.from_formula(
            "rating ~ smoker + age",
            data.assign(rating=pd.Categorical(data.rating, x, ordered=True)),
        ).fit()
        for x in (ranks, ranks[::-1])
    ]
    with pytest.raises(InputError, match="order"):
        pool_imputations(fits)


def test_a_slopes_risk_ratio_is_modified_poisson_with_or_without_a_covariate():
    data = varying()
    expected = smf.poisson("y ~ age", data).fit(disp=0, cov_type="HC0")
    result = binary("y ~ age", data).fit("risk_ratio", small_sample=False)
    close([result.params, result.bse], [[expected.params["age"]], [expected.bse["age"]]], 1e-6)
    assert "modified Poisson" in str(result.summary())


def test_a_test_of_independence_says_which_null_it_has():
    data = pd.DataFrame({"dose": [0, 1, 2] * 2, "sex": list("FFFMMM"), "y": [20, 60, 20] * 2})
    levels, slope = (
        binary(f"y ~ dose + {others}", data.assign(n=100), totals="n").fit().test_independence()
        for others in ("strata(sex)", "sex")
    )
    assert (levels.df, slope.df) == (2, 1)
    assert "log-linear trend" in slope.null and "trend" not in levels.null


@pytest.mark.parametrize(
    ("others", "method"), [("x", "marginal"), ("strata(x)", "standardized")], ids=str
)
def test_an_attributable_fraction_is_standardised_to_the_exposed(others, method):
    data = pd.DataFrame({"x": [0, 0, 1, 1], "exposed": [0, 1, 0, 1]})
    data["y"], data["n"] = [800, 500, 1000, 6000], [8000, 2000, 2000, 8000]
    result = binary(f"y ~ exposed + {others}", data, totals="n").fit("risk_ratio", method)
    # Without the exposure, these people would have had 200 + 4,000 events, and they had 6,500.
    close(result.attributable().estimate.iloc[0], 2300 / 6500, 1e-3)
    close(result.attributable().estimate.iloc[1], 2300 / 8300, 1e-3)


@doubts_allowed
def test_a_marginal_fit_weights_its_strata_by_their_people():
    model = StratifiedTable2x2.from_tables([[60, 40, 30, 70], [0, 400, 0, 400]])
    weights = model.fit("risk_difference", "marginal").strata_frame().weight
    close(weights / weights.sum(), [0.2, 0.8])


# ---- Designs whose limits fall short, and one whose limits do not


def paired(count, size, rng):
    """Give rows in ``count`` strata of ``size``, half of them exposed."""
    rows = np.arange(count * size)
    data = pd.DataFrame({"s": rows // size, "x": rows % 2, "t": 1.0})
    return data.assign(level=rng.normal(0, 0.5, count)[data.s], row=rows)


@pytest.mark.parametrize("others", ["C(pair)", "strata(pair)"])
def test_a_cluster_trial_in_pairs_has_the_df_of_a_paired_t_test(others):
    rng = np.random.default_rng(0)
    data = paired(25, 2, rng).rename(columns={"s": "pair"})
    data["y"] = rng.binomial(60, expit(data.level + rng.normal(0, 0.4, len(data))))
    model = binary(f"y ~ x + {others}", data.assign(n=60), totals="n", cluster="row")
    (said,) = warnings_from(lambda: model.fit(small_sample=False))
    assert said.endswith("Leave out small_sample=False.")
    corrected = model.fit().summary_frame()
    close(corrected.df, 24, 0.02)  # as for a paired t test


def test_a_small_weighted_table_of_rates_is_corrected():
    rng = np.random.default_rng(0)
    data = paired(12, 2, rng).assign(y=rng.poisson(40, 24), w=rng.uniform(1, 3, 24))
    model = rates("y ~ x + strata(s)", data, exposure="t", sampling_weights="w")
    with pytest.warns(PtstatsWarning, match="too narrow.*small_sample=False"):
        plain = model.fit(small_sample=False)
    assert model.fit().bse.item() > 1.3 * plain.bse.item()


def test_very_few_events_in_one_weighted_group_warn():
    rng = np.random.default_rng(0)
    data = paired(1, 800, rng).assign(w=rng.uniform(1, 3, 800))
    data["y"] = 1 * np.where(data.x, data.row < 2, data.row < 120)
    with pytest.warns(PtstatsWarning, match="A group has under 2 events"):
        binary("y ~ x", data, sampling_weights="w").fit("risk_difference")


def test_a_negative_binomial_in_pairs_warns_and_its_advice_covers():
    rng, covered = np.random.default_rng(0), []
    for sample in range(200):
        data = paired(50, 2, rng).assign(sample=sample)
        covered.append(
            data.assign(y=rng.poisson(8 * np.exp(data.level) * rng.gamma(3, 1 / 3, 100)))
        )
    with pytest.warns(PtstatsWarning, match='"mle", with cluster='):
        rates("y ~ x + strata(s)", covered[0], exposure="t").fit(method="negative_binomial")
    advised = StratifiedPersonTime.fit_many(
        "y ~ x + strata(s)",
        pd.concat(covered),
        by="sample",
        exposure="t",
        method="mle",
        cluster="s",
    )
    assert ((advised.lower < 1) & (advised.upper > 1)).mean() > 0.91


def test_proportional_odds_in_small_strata_is_refused_and_its_advice_is_quiet():
    rng = np.random.default_rng(0)
    data = paired(300, 12, rng)
    data["y"] = np.digitize(
        data.level + 0.8 * data.x + rng.logistic(size=len(data)), [-1, 0, 1]
    )
    ranks = StratifiedTableRxC.from_formula
    with pytest.raises(InputError, match=r'away from 1.*Merge strata.*"win_odds"'):
        ranks("y ~ x + strata(s)", data).fit("odds_ratio")
    with pytest.warns(PtstatsWarning, match="biased away from 1"):
        ranks("y ~ x + strata(s)", data).fit(method="proportional_odds")
    assert ranks("y ~ x + strata(s)", data).fit("win_odds").params.item() > 0
    lower, upper = (
        ranks("y ~ x + strata(I(s // 30))", data).fit("odds_ratio").conf_int().iloc[0]
    )
    assert lower < 0.8 < upper


def test_a_risk_ratio_in_a_matched_cohort_is_quiet():
    rng = np.random.default_rng(0)
    data = paired(300, 2, rng)
    data["y"] = 1 * (rng.random(600) < expit(data.level - 1) * (1 + data.x / 2))
    result = binary("y ~ x + strata(s)", data, cluster="s").fit("risk_ratio")
    close(np.exp(result.params), data.y[data.x == 1].sum() / data.y[data.x == 0].sum())
