"""Tests of interaction with t limits and several comparisons, and strata that are divided."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.stats.oneway import anova_generic

from ptstats import InputError, PtstatsWarning, StratifiedPersonTime, StratifiedTable2x2
from ptstats._methods.pooled._homogeneity import equal_effects, gail_simon
from tests.helpers import (
    LIMITS,
    adjusted,
    bcg,
    close,
    doubts_allowed,
    noted,
    refusal_from,
    text_of,
)
from tests.tables.test_reviews import FORMULA, by_allocation, lines

T = StratifiedTable2x2
HARTUNG_KNAPP = {"method": "random_effects", "hartung_knapp": True}


@doubts_allowed
@pytest.mark.parametrize("choice", [HARTUNG_KNAPP, {"method": "mixed", "use_t": True}], ids=str)
def test_with_t_limits_it_is_welchs_analysis_of_variance(choice):
    subgroups = by_allocation(**choice)
    each = [T.from_formula(FORMULA, rows).fit(**choice) for _, rows in bcg().groupby("alloc")]
    y, se, df = np.transpose(
        [[x.params.iloc[0], x.bse.iloc[0], x.test_effect().df] for x in each]
    )
    welch = anova_generic(y, se**2 * (df + 1), df + 1, use_var="unequal")
    test = subgroups.test_interaction()
    close(test.pvalue, welch.pvalue, 1e-6)
    assert test.pvalue > stats.chi2.sf(test.statistic, 2)
    assert noted(test, f"on 2 and {welch.df[1]:.1f} df")
    for view in (subgroups.table(), subgroups.plot_forest(strata=True)):
        assert f"{test.pvalue:.3f}" in text_of(view)
        assert "Welch's F test" in text_of(view)


@doubts_allowed
def test_gail_and_simon_allow_for_t_limits_too():
    data = bcg()
    is_random = data.alloc == "random"
    data.loc[is_random, "arm"] = data.arm.map({"vaccine": "control", "control": "vaccine"})
    subgroups = by_allocation(data, **HARTUNG_KNAPP)
    rows = subgroups.summary_frame()
    z = np.sign(rows.statistic) * stats.norm.isf(rows.pvalue / 2)
    close(list(subgroups.test_interaction(method="gail_simon")), gail_simon(z, np.ones(3)))


@doubts_allowed
def test_a_subgroup_of_one_study_has_no_t_limits_and_so_no_test():
    data = bcg().assign(alloc=lambda x: x.alloc.where(x.trial != 4, "alone"))
    test = by_allocation(data, method="mixed", use_t=True).test_interaction()
    assert np.isnan(test.pvalue)
    assert noted(test, "'alone' gives no Wald limits")


def test_the_joint_f_test_holds_its_size_with_uncertain_covariances():
    rng, sizes, pvalues = np.random.default_rng(0), np.array([10, 12, 20]), []
    for _ in range(2000):
        samples = [
            rng.normal(0, spread, (n, 2)) @ [[1, 0.5], [0, 1]]
            for n, spread in zip(sizes, (3, 1, 1), strict=True)
        ]
        means = np.array([x.mean(0) for x in samples])
        test = equal_effects(
            means, np.array([np.cov(x.T) / len(x) for x in samples]), sizes - 1
        )
        f = stats.f.sf(test.statistic / test.divisor, test.df, test.denominator_df)
        pvalues.append([f, stats.chi2.sf(test.statistic, test.df)])
    by_f, by_chi_squared = (np.array(pvalues) < 0.05).mean(0)
    assert 0.035 < by_f < 0.065  # three standard errors of the simulation
    assert by_chi_squared > 0.09


def by_smoking(data=None, **options):
    return StratifiedPersonTime.fit_subgroups(
        "y ~ arm + strata(site)",
        adjusted() if data is None else data,
        by="smoking",
        exposure="years",
        **options,
    )


def test_the_joint_test_is_the_glms_test_of_the_products():
    data = pd.concat([adjusted()] * 2, ignore_index=True)
    data = data.astype(dict.fromkeys(["arm", "site", "smoking"], object))
    glm = smf.glm(
        "y ~ (arm + site) * smoking", data, family=sm.families.Poisson(), exposure=data.years
    ).fit(tol=1e-12)
    expected = glm.wald_test_terms(scalar=True).table.loc["arm:smoking"]
    own, borrowed = (by_smoking(data, method=name).test_interaction() for name in ("mle", "mh"))
    for test in (own, borrowed):
        close([*test, test.df], expected, 1e-6)
        assert test.null.startswith("every comparison's rate ratio is the same")
    assert not own.notes
    assert noted(borrowed, "compares Poisson maximum likelihood estimates")


@doubts_allowed
def test_a_comparison_that_a_subgroup_lacks_costs_a_degree_of_freedom():
    data = adjusted().query("not (smoking == 'past' and arm == 'dose1')")
    data = data.astype(dict.fromkeys(["arm", "site", "smoking"], object))
    products = {
        f"p{i}": (data.arm == arm) & (data.smoking == level)
        for i, (arm, level) in enumerate(
            [("dose1", "never"), ("dose2", "never"), ("dose2", "past")]
        )
    }
    glm = smf.glm(
        "y ~ arm + site * smoking + p0 + p1 + p2",
        data.assign(**products).astype(dict.fromkeys(products, float)),
        family=sm.families.Poisson(),
        exposure=data.years,
    ).fit(tol=1e-12)
    test = by_smoking(data, method="mle").test_interaction()
    close(
        [test.statistic, test.df], [glm.wald_test("p0, p1, p2", scalar=True).statistic, 3], 1e-6
    )
    assert noted(test, "undefined comparisons of 'past'")


@doubts_allowed
@pytest.mark.parametrize(
    "choice", [{"method": "random_effects"}, {"measure": "rate_difference"}]
)
def test_a_method_with_no_joint_fit_is_refused_by_name(choice):
    subgroups = by_smoking(**choice)
    with pytest.raises(InputError, match=r"method '\w+' does not give. Name one with level="):
        subgroups.test_interaction()
    assert subgroups.test_interaction(level="dose1").df == 2


def pairs(count=300):
    """Draw matched pairs whose sex is the same, and whose smoking need not be."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"set": np.repeat(range(count), 2), "case": [1, 0] * count})
    data["x"] = rng.binomial(1, 0.3 + 0.25 * data.case)
    return data.assign(sex=data.set % 2, smokes=rng.integers(0, 2, 2 * count))


def test_a_variable_that_breaks_matched_sets_is_refused_and_one_that_was_matched_does_not():
    data, formula = pairs(), "case ~ x + strata(set)"
    differs = data.groupby("set").nunique() > 1
    lost, informative = (differs.x & differs.smokes).sum(), differs.x.sum()
    with pytest.raises(InputError, match=rf"{lost} of the {informative} .* x \* smokes"):
        T.fit_subgroups(formula, data, by="smokes")
    assert "matched sets" in refusal_from(lambda: T.fit_many(formula, data, by="smokes"))
    assert (
        len(T.fit_subgroups(formula, data, by="I(smokes)").summary_frame().loc["smokes"]) == 2
    )
    assert not any(note.doubt for note in T.fit_subgroups(formula, data, by="sex").notes)


def test_the_product_term_keeps_the_matched_sets_whole():
    data = pairs()
    result = T.from_formula("case ~ x * smokes + strata(set)", data).fit()
    columns = data[["x", "smokes"]].assign(both=data.x * data.smokes)
    x, _, both = (
        ConditionalLogit(data.case, columns, groups=data.set)
        .fit(method="newton", disp=False)
        .params
    )
    close(result.params, [x, x + both], 1e-6)


def test_ordinary_strata_are_quiet_even_with_rare_events():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(0, [2, 60, 4], (6000, 3)), columns=["x", "site", "age"])
    data["y"] = rng.binomial(1, 0.02 + 0.01 * data.age)
    assert not any(
        x.doubt for x in T.fit_subgroups("y ~ x + strata(site)", data, by="age").notes
    )


def test_a_balanced_trial_is_quiet_though_a_strong_risk_factor_moves_its_odds_ratio():
    data = pd.DataFrame(np.indices((2, 2, 2)).reshape(3, -1).T, columns=["s", "risk", "arm"])
    data["y"] = np.round(5000 / (1 + np.exp(2 - 3 * data.risk - data.arm)))
    subgroups = T.fit_subgroups("y ~ arm + strata(s)", data, by="risk", totals=[5000] * 8)
    assert subgroups.overall.params.iloc[0] < 0.7  # though it is 1 in each subgroup
    assert not subgroups.notes


def test_a_dose_that_differs_between_a_studys_rows_warns_too():
    with pytest.warns(PtstatsWarning, match="adding up their parts"):
        by_risk(split_study().assign(arm=lambda x: 5 * x.arm), measure="odds_ratio")


@doubts_allowed
def test_clusters_that_span_subgroups_are_sent_to_the_product_term():
    subgroups = T.fit_subgroups("y ~ arm", adjusted(), by="smoking", cluster="family")
    test = subgroups.test_interaction()
    assert noted(test, "product term arm * smoking")
    product = T.from_formula("y ~ arm * smoking", adjusted(), cluster="family").fit()
    assert not noted(product.test_interaction(), "several subgroups")
    close(np.exp(product.params), subgroups.summary_frame().estimate, 1e-6)


def split_study():
    """Every row has a risk ratio of 1, but study C's arms are unequal in its two rows."""
    rows = [
        ("A", "low", 10, 100, 10, 100),
        ("B", "high", 40, 100, 40, 100),
        ("C", "low", 40, 800, 10, 200),
        ("C", "high", 80, 200, 320, 800),
    ]
    return pd.DataFrame(
        [(*row[:2], arm, *row[at : at + 2]) for row in rows for arm, at in ((1, 2), (0, 4))],
        columns=["study", "risk", "arm", "y", "n"],
    )


def by_risk(data, strata="study", **options):
    options = {"totals": "n", "measure": "risk_ratio"} | options
    return T.fit_subgroups(f"y ~ arm + strata({strata})", data, by="risk", **options)


def test_a_study_in_two_subgroups_warns_until_its_rows_are_strata():
    with pytest.warns(PtstatsWarning, match=r"0\.45, against 1\.00 .* Add risk to strata\(\)"):
        subgroups = by_risk(split_study())
    assert "Caution: Some strata lie in several subgroups of risk" in text_of(subgroups.table())
    close(by_risk(split_study(), "study, risk").overall.params, [0])


@doubts_allowed
@pytest.mark.parametrize("method", ["mh", "random_effects", "score", "standardized"])
def test_the_figures_overall_pools_the_rows_that_it_draws(method):
    data = split_study().assign(y=lambda x: x.y + x.index)
    figure = by_risk(data, method=method).plot_forest(strata=True)
    apart = by_risk(data, "risk, study", method=method).overall
    close(
        figure.axes[0].patches[-1].get_xy()[[1, 0, 2], 0], apart.summary_frame()[LIMITS].iloc[0]
    )
    weights = [
        line.split(" | ")[-1] for line in lines(figure) if line[:3] in ("A |", "B |", "C |")
    ]
    assert weights == [f"{x:.1%}" for x in apart.strata_frame().weight]
    assert "Some strata lie" not in text_of(figure)


@doubts_allowed
def test_a_divided_stratum_shares_its_weight_in_a_standard():
    weights = {"A": 1, "B": 1, "C": 2}
    figure = by_risk(split_study(), method="standardized", weights=weights).plot_forest(
        strata=True
    )
    assert any(x.startswith("Overall") and "| 1.00 (" in x for x in lines(figure))


def test_a_study_with_no_subgroup_is_not_in_the_figures_overall():
    data = bcg().assign(alloc=lambda x: x.alloc.where(x.trial != 8))
    figure = by_allocation(data).plot_forest(strata=True)
    drawn = T.from_formula(FORMULA, data.dropna()).fit().summary_frame()[LIMITS].iloc[0]
    close(figure.axes[0].patches[-1].get_xy()[[1, 0, 2], 0], drawn)
    assert "pools only the rows drawn" in text_of(figure)


def by_level(events, **options):
    """Fit three arms of 100 people in each of some subgroups."""
    data = (
        pd.DataFrame({"y": np.ravel(events)}).eval("level = index // 3").eval("arm = index % 3")
    )
    return T.fit_subgroups("y ~ C(arm)", data.assign(n=100), by="level", totals="n", **options)


@doubts_allowed
def test_an_infinite_ratio_is_sent_to_the_likelihood_ratio_test():
    subgroups = by_level([[20, 30, 40], [20, 0, 40]], method="mle")
    assert noted(subgroups.test_interaction(), 'Use method="lr", with level=')
    assert subgroups.test_interaction(method="lr", level=1).pvalue < 0.001


def test_merging_levels_with_few_events_ends_the_doubt():
    with pytest.warns(PtstatsWarning, match="doubtful"):
        sparse = by_level([[20, 30, 40], [2, 3, 2], [15, 25, 30]], method="mh")
    with pytest.warns(PtstatsWarning, match="Levels with few events can be merged"):
        sparse.test_interaction(level=1)
    assert not by_level([[20, 30, 40], [17, 28, 32]]).test_interaction(level=1).notes
