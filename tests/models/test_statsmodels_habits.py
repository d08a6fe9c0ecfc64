"""Covariances, Wald tests and small attributes, beside the Poisson GLM's."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ptstats import InputError, StratifiedPersonTime, datasets
from tests.helpers import BASE, close, doubts_allowed, fit, row

FORMULA = "cases ~ use + strata(age)"
SPREAD = [[30, 70, 20, 80], [45, 55, 20, 80], [22, 78, 25, 75], [60, 90, 30, 120]]
EQUAL = "use[T.current] = use[T.past]"


def contraceptives(method="mle", reference="never"):
    data = datasets.load("oral_contraceptives")
    model = StratifiedPersonTime.from_formula(
        FORMULA, data, exposure="person_years", reference=reference
    )
    return model.fit(method=method)


def test_a_joint_fit_has_the_glms_covariance():
    result = contraceptives()
    names = result.params.index
    pd.testing.assert_frame_equal(
        result.cov_params(), result.to_glm().cov_params().loc[names, names]
    )
    assert (result.df_model, result.use_t, result.model.formula) == (2, False, FORMULA)
    assert fit(BASE).model.formula is None


def test_a_pairwise_fit_knows_only_the_diagonal():
    result = contraceptives("mh")
    close(
        result.cov_params(),
        [[result.bse.iloc[0] ** 2, np.nan], [np.nan, result.bse.iloc[1] ** 2]],
    )
    assert contraceptives("score").cov_params().isna().all(axis=None)


@pytest.mark.parametrize(
    "constraint", [EQUAL, "use[T.current] = 0.1, use[T.past]", "2 * use[T.past] = 1"]
)
def test_t_and_wald_tests_are_the_glms(constraint):
    result = contraceptives()
    ours, theirs = result.t_test(constraint), result.to_glm().t_test(constraint)
    pd.testing.assert_frame_equal(
        ours.summary_frame(alpha=0.1), theirs.summary_frame(alpha=0.1)
    )
    assert np.shape(ours.tvalue) == np.shape(theirs.tvalue)
    assert str(ours) == str(theirs)
    for scalar in (True, False):
        ours, theirs = (
            each.wald_test(constraint, scalar=scalar) for each in (result, result.to_glm())
        )
        close(ours.statistic, theirs.statistic, 1e-7)
        close([ours.pvalue, ours.df_denom], [theirs.pvalue, theirs.df_denom], 1e-7)


def test_constraints_as_arrays():
    result = contraceptives()
    close(result.t_test([1, -1]).pvalue, result.t_test(EQUAL).pvalue)
    close(result.wald_test((np.eye(2), result.params)).statistic, 0)


def test_an_unknown_covariance_is_refused_and_both_remedies_work():
    result = contraceptives("mh")
    close(result.t_test("use[T.current], use[T.past]").pvalue, result.pvalues)
    for call in (lambda: result.t_test(EQUAL), lambda: result.wald_test(np.eye(2))):
        with pytest.raises(InputError, match=r'method="mle".*reference='):
            call()
    close(
        contraceptives(reference="past").pvalues.iloc[0], contraceptives().t_test(EQUAL).pvalue
    )
    with pytest.raises(InputError, match="no standard error"):
        contraceptives("score").t_test("use[T.past]")
    with pytest.raises(InputError, match=r"parameters are use\[T.current\]"):
        result.t_test("dose = 0")


@doubts_allowed
def test_an_infinite_parameter_spoils_only_its_own_contrasts():
    result = StratifiedPersonTime([20, 0, 30], list("abc"), exposure=[9] * 3).fit(method="mle")
    close(result.t_test(np.eye(2)).pvalue, result.pvalues)
    assert np.isnan(result.wald_test(np.eye(2)).pvalue)


def test_hartung_knapp_uses_t():
    result = fit(SPREAD, method="random_effects", hartung_knapp=True)
    assert result.use_t
    close([result.t_test([1]).pvalue, result.wald_test([1]).pvalue], row(result).pvalue)
    close(result.t_test([1]).conf_int(), result.conf_int())


def test_the_prediction_interval_is_on_the_natural_scale():
    result = fit(SPREAD, method="random_effects")
    margin = stats.t.isf(0.025, len(SPREAD) - 1) * np.sqrt(
        result.heterogeneity().tau2 + result.bse.iloc[0] ** 2
    )
    found = result.prediction_interval()
    close(
        found.loc["group[T.row 1]", ["lower", "upper"]],
        row(result).estimate * np.exp([-margin, margin]),
    )
    with pytest.raises(InputError, match='method="random_effects"'):
        fit(SPREAD).prediction_interval()


def test_tests_stack():
    result = fit(SPREAD)
    tests = [
        result.test_effect(),
        result.test_independence(),
        result.test_exact(),
        result.test_trend(),
    ]
    frame = pd.concat([test.to_frame() for test in tests])
    assert frame.columns.tolist() == ["test", "null", "statistic", "df", "pvalue", "note"]
    close(frame[["statistic", "pvalue"]], [list(test) for test in tests])


def test_editing_a_frames_labels_changes_no_later_frame():
    frame = fit(BASE).summary_frame()
    frame.index.name = frame.columns.name = "mine"
    again = fit(BASE).summary_frame()
    assert again.index.name is again.columns.name is None
