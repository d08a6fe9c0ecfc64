"""Tests of the pooled effect: the method's own, the exact one, and independence."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ptstats._arguments import check_alternative, number_between
from ptstats._errors import InputError, choose
from ptstats._formatting import label
from ptstats._notes import Note, doubt
from ptstats.inference._borrowed import stricter_than_the_fit
from ptstats.inference._checks import small_total
from ptstats.inference._contrasts import joint_pvalue, require_enough_clusters
from ptstats.inference._fit import DEFAULT_ALPHA, Fit
from ptstats.inference._stacking import stacked
from ptstats.inference._test_results import ExactTest, HypothesisTest, IndependenceTest
from ptstats.methods import _exact
from ptstats.methods._arrays import Array
from ptstats.methods._association import (
    ENOUGH,
    NullModel,
    corrected_z,
    joint_test,
    quadratic_form,
)
from ptstats.methods._counts import Counts
from ptstats.methods._estimate import z_tails
from ptstats.methods._robust import Clusters, joint_fit

_RELATION = {"two-sided": "", "larger": "at most ", "smaller": "at least "}


def _log_ratio(value: Any) -> float:
    rule = "a positive ratio on the natural scale (1e-100 to 1e100), not its logarithm"
    return math.log(number_between("value", value, 1e-100, 1e100, rule))


def _null(fit: Fit, measure: str, position: int, value: float, alternative: str) -> str:
    return f"the {measure}, {fit.comparisons[position]}, is {_RELATION[alternative]}{value:g}"


def _disagree(fit: Fit, position: int, value: float, pvalues: Array) -> bool:
    """Tell whether the limits and the test give clearly different verdicts on a value."""
    lower, upper = (limit[position] for limit in fit.limits(DEFAULT_ALPHA))
    excess = pvalues[position] - DEFAULT_ALPHA
    return bool((excess if lower <= value <= upper else -excess) < -1e-6)


def effect_test(fit: Fit, value: Any, alternative: str, level: Any) -> HypothesisTest:
    alternative = check_alternative(alternative)
    position, estimate, measure = fit.position(level), fit.estimate(), fit.measure
    if estimate.test is None:
        raise InputError(
            f'Method {fit.choice.method!r} gives limits but no test. Fit method="score" '
            'or "mh" to test a value.'
        )
    value = measure.no_effect if value is None else value
    if measure.is_ratio:
        working = _log_ratio(value)
    elif measure.bounds is None:
        working = number_between("value", value, -1e100, 1e100, "a finite number")
    else:
        low, high = measure.bounds
        rule = f"between {low:g} and {high:g}, such as {measure.null - 0.1:g}"
        working = number_between("value", value, low, high, rule)
    tails = estimate.test(working)
    pvalue = tails.against(alternative)[position]
    notes = fit.notes(position)
    if np.isnan(pvalue) and not notes:
        notes.append(
            Note("The statistic is undefined here: it has no variance, or too much skew.")
        )
    if np.isinf(tails.statistic[position]):
        text = "The estimated variance is not positive at this value, so z is infinite."
        notes.append(doubt(f'{text} Use method="score".'))
    if fit.method.inverts_a_score and _disagree(fit, position, working, tails.two_sided):
        text = "The score is not monotone in these data: this test and the 95% limits disagree."
        notes.append(doubt(f"{text} Trust the test, and see strata_frame() for the cause."))
    df = None if estimate.df is None else int(np.nan_to_num(estimate.df[position]))
    test = HypothesisTest(
        name=f"Test of the {fit.measure_label}: {fit.description}",
        null=_null(fit, fit.measure_label, position, value, alternative),
        statistic=float(tails.statistic[position]),
        pvalue=float(pvalue),
        df=df,
        notes=tuple(notes),
        _symbol=fit.method.statistic if df is None else "t",
    )
    return test


def exact_test(fit: Fit, value: Any, alternative: str, level: Any, *, midp: bool) -> ExactTest:
    alternative = check_alternative(alternative)
    choose("value of midp=", midp, (False, True))
    measure, position = fit.outcome.conditional_measure, fit.position(level)
    counts = fit.pair(position, "The exact test")
    found = _exact.exact_test(counts, _log_ratio(value), midp=midp)
    side = {"larger": 1, "smaller": -1}.get(alternative, found.side)
    log_p = one_sided = found.log_larger if side == 1 else found.log_smaller
    if alternative == "two-sided":
        log_p = min(math.log(2) + min(found.log_smaller, found.log_larger), 0.0)
    notes = stricter_than_the_fit(fit, math.exp(log_p), position, _log_ratio(value))
    if not counts.pairs.informative.any():
        notes.append(Note("The margins fix every stratum, so the data carry no information."))
    if math.exp(log_p) == 0:
        notes.append(Note(f"The p-value underflows; its natural logarithm is {log_p:.2f}."))
    return ExactTest(
        name=f"{'Mid-p' if midp else 'Exact'} conditional test",
        null=_null(fit, measure, position, value, alternative),
        statistic=found.observed,
        mean=found.mean,
        point_probability=math.exp(found.log_point),
        pvalue=math.exp(log_p),
        log_pvalue=log_p,
        pvalue_one_sided=math.exp(one_sided),
        pvalue_minlike=math.exp(found.log_minlike),
        pvalue_distance=math.exp(found.log_distance),
        notes=tuple(notes),
        _symbol="S",
    )


def _robust_wald(fit: Fit, position: int | None) -> tuple[float, int, Array | None]:
    """Test that the Poisson fit's ratios are all 1, for every group or for one pair."""
    cells, groups = fit.cells, fit.groups
    place = cells.sums.axes["group"].places
    sums, reference = cells.sums, groups.reference
    if position is not None and len(fit.names) > 1:
        is_compared = place == fit.counts.compared[position]
        sums = sums.with_axis("group", is_compared * 1, 2).where(
            is_compared | (place == reference)
        )
        reference = 0
    counts = Counts(sums.dense("group", "stratum"), person_time=True, reference=reference)
    estimate = joint_fit((counts, Clusters.of(sums)))
    assert estimate.covariance is not None and estimate.se is not None
    known = ~np.isnan(estimate.point)
    require_enough_clusters(int(known.sum()), estimate.clusters)
    if np.isnan(estimate.se[known]).any():
        return np.nan, int(known.sum()), None
    found = quadratic_form(estimate.point[known], estimate.covariance[known][:, known])
    return *found, estimate.clusters


def independence_test(fit: Fit, correction: Any, level: Any) -> IndependenceTest:
    outcome, groups = fit.outcome, fit.groups
    choose("value of correction=", correction or False, (True, False, "uncapped"))
    position = None if level is None else fit.position(level)
    counts = (
        fit.counts
        if position is None or len(fit.names) == 1
        else fit.counts.comparison(position)
    )
    joint = counts.events.shape[0] > 2
    if correction:
        fit.require_independence("A continuity correction")
    if joint and correction:
        raise InputError(
            "The joint test of several groups has no continuity correction. Leave out "
            "correction=, or name one comparison with level=."
        )
    if correction is None:
        correction = outcome.corrects_continuity and fit.assumes_independence and not joint

    null, rows = NullModel.of(counts), counts.compared
    excess, variance = null.excess[rows], null.variance[rows]
    clusters = None
    if not fit.assumes_independence:
        statistic, df, clusters = _robust_wald(fit, position)
        variance = np.full(variance.shape, np.nan)
    elif joint:
        statistic, df = joint_test(null)
    else:
        statistic, df = float(corrected_z(excess.sum(), variance.sum(), correction) ** 2), 1
    z = corrected_z(excess, variance, correction)
    columns = {"observed": null.observed[rows], "expected": null.expected[rows]}
    columns |= {"variance": variance, "z": z, "pvalue": z_tails(z).two_sided}
    compared = pd.Index(groups.labels[rows] if joint else [0], name="comparison")

    pvalue, notes = joint_pvalue(statistic, df, clusters)
    notes += fit.worded(small_total(fit, not np.isnan(statistic)), position)
    notes += stricter_than_the_fit(fit, pvalue, position)
    if np.isnan(statistic):
        reason = (
            "The margins fix every stratum"
            if fit.assumes_independence
            else "A ratio has no robust variance"
        )
        notes.append(Note(f"{reason}, so the test is undefined."))
    elif (variance < ENOUGH).any() and variance.shape[-1] > 1:
        notes.append(
            Note(f"In by_stratum, z is doubtful where the variance is under {ENOUGH}.")
        )
    name = outcome.independence_test if fit.assumes_independence else "Robust Wald test"
    name += {True: ", corrected", False: "", "uncapped": ", corrected (uncapped)"}[correction]
    who = f"all levels of {label(groups.name)}" if joint else fit.comparisons[position or 0]
    test = IndependenceTest(
        name=name,
        null=f"within strata, the {outcome.quantity} is the same for {who}",
        statistic=statistic,
        pvalue=pvalue,
        df=df,
        notes=tuple(notes),
        by_stratum=stacked(columns, compared, fit.cells.strata),
    )
    return test
