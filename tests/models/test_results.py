"""The Results object, beside statsmodels'."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.iolib.summary2 import summary_col

from ptstats import PtstatsWarning, StratifiedPersonTime, StratifiedTable2x2, datasets
from tests.helpers import BASE, FITS, LIMITS, close, doubts_allowed, fit, noted, people, row


def contraceptives(term="use", **options):
    data = datasets.load("oral_contraceptives")
    formula = f"cases ~ {term} + strata(age)"
    return StratifiedPersonTime.from_formula(formula, data, exposure="person_years", **options)


@pytest.mark.parametrize(
    "term", ["arm", "C(arm)", "C(arm, Treatment('drug'))", "C(arm, Treatment(reference=-1))",
             "I(arm == 'drug')", "x", "C(x)", "C(arm, levels=['drug', 'control'])"],
)  # fmt: skip
def test_names_and_signs_are_patsys(term):
    data = people().astype({"arm": object}).assign(x=lambda d: 1 + (d.arm == "drug"))
    ours = StratifiedTable2x2.from_formula(f"y ~ {term}", data).fit()
    peer = smf.glm(f"y ~ {term}", data, family=sm.families.Binomial()).fit(tol=1e-12)
    pd.testing.assert_series_equal(ours.params, peer.params[1:])
    pd.testing.assert_frame_equal(ours.conf_int(0.1), peer.conf_int(0.1)[1:])
    assert ours.nobs == peer.nobs


def test_each_group_is_compared_with_the_reference_alone():
    result = contraceptives(reference="never").fit()
    assert result.params.index.tolist() == ["use[T.current]", "use[T.past]"]
    data = datasets.load("oral_contraceptives")
    pair = contraceptives(reference="never", subset=data.use != "current").fit()
    close(result.summary_frame().iloc[1], row(pair))
    close(result.strata_frame().loc["use[T.past]"], pair.strata_frame())
    for name in ("test_effect", "test_independence", "test_homogeneity", "test_exact"):
        close(list(getattr(result, name)(level="past")), list(getattr(pair, name)()))
    close(result.heterogeneity(level="use[T.past]").q, pair.heterogeneity().q)
    assert result.test_independence().df == 2


def test_trend_does_not_depend_on_the_reference():
    scores = {"never": 0, "past": 1, "current": 2}
    one, other = (
        contraceptives(reference=r).fit().test_trend(scores) for r in ("never", "past")
    )
    close(list(one), list(other))
    assert "current = 2, never = 0, past = 1" in str(one)


def test_the_papers_trend_warns_when_strata_confound_it():
    model = StratifiedPersonTime(
        [40, 10, 2, 20, 100, 400], [1, 2, 3] * 2, [1] * 3 + [2] * 3,
        exposure=[40000, 10000, 2000, 2000, 10000, 40000],
    )  # fmt: skip
    with pytest.warns(PtstatsWarning, match=r"0\.6178, ignores the strata"):
        model.fit().test_trend(method="wls_pooled")


@doubts_allowed
def test_a_joint_fit_with_groups_at_the_boundary():
    # b has no events; d meets only c, and is tied to the reference through it.
    model = StratifiedPersonTime(
        [10, 0, 20, 5, 15, 3], list("abccde"), [1, 1, 1, 2, 2, 3], exposure=[100.0] * 6
    )
    result = model.fit(method="mle")
    close(np.exp(result.params), [0, 2, 6, np.nan])
    close(result.bse["group[T.d]"] ** 2, 1 / 10 + 1 / 20 + 1 / 5 + 1 / 15)
    assert noted(result, "For b vs a: The estimated rate ratio is 0")


@pytest.mark.parametrize(("measure", "method"), FITS)
@doubts_allowed
def test_results_pickle(measure, method):
    result = fit(BASE, measure, method)
    text = str(result.summary())
    copy = pickle.loads(pickle.dumps(result))
    assert str(copy.summary()) == text
    pd.testing.assert_frame_equal(copy.model.cells, result.model.cells)


def test_formula_results_and_tests_pickle():
    result = contraceptives("C(use, Treatment('never'))").fit()
    trend = result.test_trend({"current": 3, "never": 1, "past": 2}, "score")
    for thing in (result, trend, result.test_independence(), result.summary()):
        assert repr(pickle.loads(pickle.dumps(thing))) == repr(thing)


def test_results_are_immutable():
    result = fit(BASE)
    with pytest.raises(AttributeError):
        result.params = 1
    with pytest.raises(AttributeError):
        result.test_effect().pvalue = 1
    before = str(result.summary())
    for frame in (result.params, result.conf_int(), result.summary_frame()):
        frame.iloc[0] = 7
    assert str(result.summary()) == before


def test_summary_col_sets_results_beside_a_glm():
    result = contraceptives(reference="never").fit()
    table = summary_col([result, result.to_glm()], model_names=["MH", "GLM"]).tables[0]
    assert table.loc["use[T.current]"].tolist() == ["0.3350", "0.3324"]


@pytest.mark.parametrize(
    "measure", ["odds_ratio", "risk_ratio", "risk_difference", "rate_ratio", "rate_difference"]
)
def test_the_glm_of_one_stratum_is_its_wald_interval(measure):
    frame = fit([30, 70, 18, 82], measure, "inverse_variance").compare_glm(0.1)
    close(frame.loc["glm"], frame.loc["inverse_variance"].astype(float), 1e-7)


def test_the_glm_of_cells_equals_the_glm_of_people():
    data = people().astype({"arm": object, "site": object})
    peer = smf.glm("y ~ arm + site", data, family=sm.families.Binomial()).fit(tol=1e-13)
    ours = fit([*BASE, [0, 9, 0, 9], [3, 4, 0, 0]]).to_glm()
    close(
        [ours.params.iloc[-1], ours.bse.iloc[-1]], [peer.params.iloc[1], peer.bse.iloc[1]], 1e-7
    )
    assert ours.converged


@pytest.mark.filterwarnings("ignore:.*is undefined")
@pytest.mark.parametrize(
    ("tables", "measure"),
    [
        ([[9, 21, 0, 30], [12, 8, 0, 20]], "odds_ratio"),
        ([[30, 0, 25, 5], [10, 40, 2, 48]], "risk_ratio"),
        ([[0, 40, 1, 39], [5, 45, 30, 20]], "risk_difference"),
        ([[0, 40, 1, 39], [5, 45, 30, 20]], "rate_difference"),
        ([[9, 21, 0, 0], [0, 0, 12, 8]], "rate_ratio"),
        ([[0, 21, 0, 30]], "odds_ratio"),
    ],
)
def test_a_glm_that_does_not_converge_says_so(tables, measure):
    with pytest.warns(PtstatsWarning, match="GLM did not converge|No GLM"):
        frame = fit(tables, measure, "score").compare_glm()
    assert frame.converged.tolist() == [True, False]
    assert frame.loc["glm", LIMITS].isna().all()


@pytest.mark.parametrize(
    ("tables", "measure", "message"),
    [
        ([3, 100, 5, 100], "rate_ratio", r'variance.*under 5.*"exact"'),
        ([3, 10, 2, 10], "odds_ratio", r'Mantel-Fleiss.*"exact"'),
        ([3, 10, 2, 10], "risk_difference", r'Mantel-Fleiss.*"score"'),
        ([30, 0, 0, 30], "risk_difference", r'no width.*"score"'),
    ],
)
def test_a_doubtful_number_warns_once_at_the_users_line(tables, measure, message):
    with pytest.warns(PtstatsWarning, match=message) as caught:
        result = fit(tables, measure, "mh")
        result.test_independence()
        result.summary()
    assert [warning.filename.endswith("helpers.py") for warning in caught] == [True]
    assert noted(result, str(caught[0].message))


def test_an_exact_fit_does_not_warn_but_its_large_sample_test_does():
    result = fit([3, 100, 5, 100], "rate_ratio", "exact")
    assert result.bse.isna().all()
    assert noted(result, "no standard error")
    with pytest.warns(PtstatsWarning, match="under 5"):
        result.test_independence()


def test_score_warns_only_when_a_tiny_expectation_drives_it():
    fit([3, 100, 0, 100], "rate_ratio", "score")
    with pytest.warns(PtstatsWarning, match="less than one event"):
        fit([1, 1, 0, 1000], "rate_ratio", "score")


@pytest.mark.filterwarnings("ignore:.*is undefined")
def test_a_trend_in_few_events_warns():
    model = StratifiedPersonTime([0, 0, 1], list("abc"), exposure=[1000, 10, 10])
    with pytest.warns(PtstatsWarning, match="fewer than 10 events"):
        model.fit(method="exact").test_trend({"a": 1, "b": 2, "c": 3}, "score")


def test_the_joint_test_of_a_slope_warns_on_a_small_level():
    result = StratifiedPersonTime([300, 200, 1], [1, 2, 3], exposure=[30000, 20000, 1]).fit()
    with pytest.warns(PtstatsWarning, match="under 5"):
        result.test_independence()


def test_a_stratum_with_an_infinite_slope_counts_in_q():
    as_groups, as_slope = (
        StratifiedPersonTime(
            [50, 50, 0, 150, 50, 50], x * 3, [0, 0, 1, 1, 2, 2], exposure=[9] * 6
        )
        for x in ([0, 1], [0, 2])
    )
    close(list(as_slope.fit().test_homogeneity()), list(as_groups.fit().test_homogeneity()))


@doubts_allowed
def test_a_score_that_is_not_monotone():
    result = fit([[0, 24, 0, 1267], [0, 11, 1, 1]], "risk_difference", "score")
    assert row(result).pvalue < 0.05
    assert row(result).upper < 0
    assert noted(result.test_effect(0.05), "not monotone")


def test_klingenberg_far_from_the_estimate_has_no_variance():
    with pytest.warns(PtstatsWarning, match="z is infinite"):
        fit([10, 990, 20, 1980], "risk_difference", "klingenberg").test_effect(-0.1)


def test_stratum_wise_methods_warn_on_matched_pairs():
    model = StratifiedTable2x2.from_tables([[1, 0, 0, 1]] * 15 + [[0, 1, 1, 0]] * 6)
    model.fit("risk_difference")
    with pytest.warns(PtstatsWarning, match="is biased"):
        model.fit("risk_difference", "summary_score")


def test_negative_minimum_risk_weights_warn():
    tables = [[0, 78, 2, 174], [92, 0, 49, 3], [24, 33, 145, 10]]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = fit(tables, "risk_difference", "newcombe_mr")
    assert result.strata_frame().weight.min() < 0
    assert any("weights are negative" in str(warning.message) for warning in caught)


@doubts_allowed
def test_only_a_method_that_adds_a_half_shows_it():
    tables = [[4, 100, 0, 100], [9, 100, 6, 100]]
    assert fit(tables, "rate_ratio").strata_frame().estimate[1] == np.inf
    corrected = fit(tables, "rate_ratio", "inverse_variance")
    close(corrected.strata_frame().estimate, [9, 1.5])
    assert noted(corrected, "Added 0.5 to each count of 1 stratum (1)")


def test_compare_methods_keeps_options_and_survives_a_refusal():
    result = fit(np.add(BASE, 0.5), method="random_effects", tau2="dl")
    with pytest.warns(PtstatsWarning, match="whole counts"):
        frame = result.compare_methods()
    assert frame.estimate.isna().tolist()[:6] == [False, False, True, True, True, False]
    close(frame.loc["random_effects"], row(result))
    assert result.compare_methods(["logit"]).index.tolist() == ["inverse_variance"]


def test_efficacy_swaps_the_limits():
    result = fit(BASE, "risk_ratio", "score")
    close(result.efficacy(0.1).iloc[0], 1 - row(result, 0.1)[["estimate", "upper", "lower"]])


def test_the_rate_differences_glm_has_one_rate_as_its_null_model():
    difference, ratio = (
        contraceptives().fit(m).to_glm() for m in ("rate_difference", "rate_ratio")
    )
    close(
        [difference.null_deviance, difference.llnull], [ratio.null_deviance, ratio.llnull], 1e-7
    )
