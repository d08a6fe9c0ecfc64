"""Tests of the pooled effect, of independence and of overdispersion."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from ptstats._arguments import check_alternative, number_between
from ptstats._errors import InputError, choose
from ptstats._formatting import label
from ptstats._inference._analysis import DEFAULT_ALPHA, Measure
from ptstats._inference._checks import small_total
from ptstats._inference._comparisons import comparison_of, whole_counts
from ptstats._inference._fit import Fit
from ptstats._inference._placed_notes import PlacedNote
from ptstats._inference._stacking import stacked
from ptstats._inference._test_results import ExactTest, HypothesisTest, IndependenceTest
from ptstats._inference.hypotheses._borrowed import (
    likelihood_fit,
    prefers_wald,
    stricter_than_each,
    stricter_than_the_fit,
)
from ptstats._inference.hypotheses._contrasts import wald_of_all, wald_pvalue
from ptstats._inference.hypotheses._terms import exposure_test
from ptstats._inference.hypotheses._trend import scores_of
from ptstats._methods.categories._ranks import mean_score_z
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._association import (
    LEAST_VARIANCE,
    NullModel,
    corrected_z,
    joint_test,
    pairwise_z,
)
from ptstats._methods.core._counts import Counts
from ptstats._methods.core._estimate import z_tails
from ptstats._methods.exact import _exact
from ptstats._methods.exact._exact import Comparisons
from ptstats._methods.regression._covariance import WaldTest
from ptstats._methods.regression._linear import dispersion_of
from ptstats._notes import Note, doubt, doubts_among

# ---- Tests of the pooled effect: the method's own, the exact one, and independence
#
# A ``position`` numbers one comparison of a group with the reference. Where it may be None,
# that asks for all the groups at once.


_RELATION = {"two-sided": "", "larger": "at most ", "smaller": "at least "}


_IMPLAUSIBLE_RATIO = 5  # as a margin for efficacy, where it is far likelier to be a percentage


def _log_ratio(value: Any, name: str = "value") -> float:
    rule = "a positive ratio on the natural scale (1e-100 to 1e100), not its logarithm"
    return math.log(number_between(name, value, 1e-100, 1e100, rule))


def _null(fit: Fit, measure: str, position: int, value: float, alternative: str) -> str:
    """Word the null hypothesis, as in "the odds ratio, drug vs placebo, is at most 1"."""
    return (
        f"the {measure}, {fit.groups.comparisons[position]}, is "
        f"{_RELATION[alternative]}{value:g}"
    )


def _disagree(fit: Fit, position: int, value: float, pvalues: Array) -> bool:
    """Tell whether the limits and the test give clearly different verdicts on a value."""
    lower, upper = (limit[position] for limit in fit.limits(DEFAULT_ALPHA))
    excess = pvalues[position] - DEFAULT_ALPHA
    # The margin passes over a value that lies on a limit, to within the solver's error.
    return bool((excess if lower <= value <= upper else -excess) < -1e-6)


def _on_working_scale(name: str, value: Any, measure: Measure) -> float:
    """Check a value of the measure, and take its logarithm if that is what methods work on."""
    if measure.is_ratio:
        return _log_ratio(value, name)
    if measure.bounds is None:
        return number_between(name, value, -1e100, 1e100, "a finite number")
    low, high = measure.bounds
    rule = f"between {low:g} and {high:g}, such as {measure.null - 0.1:g}"
    return number_between(name, value, low, high, rule)


class Margin(NamedTuple):
    """A margin on the natural scale, and the side of it that the alternative lies on."""

    value: float
    alternative: str

    def pvalues(self, fit: Fit) -> Array:
        """Give each comparison's one-sided P, by the fitted method's own test."""
        if (test := fit.estimate().test) is None:
            raise InputError(
                f"margin= needs a test, and method {fit.choice.method!r} has none. Fit "
                'method="score".'
            )
        return test(_on_working_scale("margin", self.value, fit.measure)).against(
            self.alternative
        )


def checked_margin(
    measure: Measure, margin: Any, alternative: Any, *, efficacy: bool
) -> Margin | None:
    """Check a table's ``margin=`` and ``alternative=``, which by default is non-inferiority."""
    if margin is None:
        if alternative is not None:
            raise InputError(
                "alternative= says which side of a margin to test. Give margin= too."
            )
        return None
    is_below = _on_working_scale("margin", margin, measure) < measure.null
    if efficacy and measure.is_ratio and margin >= _IMPLAUSIBLE_RATIO:
        raise InputError(
            f"margin={margin:g} is read as a ratio, even with efficacy=True. For an "
            "efficacy of "
            f"{margin:g}%, pass margin={1 - margin / 100:g}."
        )
    if alternative is None:
        if margin == measure.no_effect and not efficacy:
            raise InputError(
                'This margin is no effect. Pass alternative="larger" or "smaller".'
            )
        # Efficacy is always to be shown high, which is a ratio that is low.
        alternative = "larger" if is_below and not efficacy else "smaller"
    if (alternative := check_alternative(alternative)) == "two-sided":
        raise InputError(
            'A margin\'s test is one-sided. Pass alternative="larger" or "smaller".'
        )
    return Margin(float(margin), alternative)


def effect_test(fit: Fit, value: Any, alternative: str, level: Any) -> HypothesisTest:
    """Test a value of the measure, on the natural scale, by the fitted method's own test."""
    alternative = check_alternative(alternative)
    position, estimate, measure = fit.groups.position(level), fit.estimate(), fit.measure
    if estimate.test is None:
        raise InputError(
            f'Method {fit.choice.method!r} gives limits but no test. Fit method="score" '
            'or "mh" to test a value.'
        )
    value = measure.no_effect if value is None else value
    working = _on_working_scale("value", value, measure)
    tails = estimate.test(working)
    pvalue = tails.against(alternative)[position]
    notes = fit.notes(position)
    if np.isnan(pvalue) and not notes:
        notes.append(Note("The statistic is undefined here, since it has no variance."))
    if np.isinf(tails.statistic[position]):
        text = "The estimated variance is not positive at this value, so z is infinite."
        notes.append(doubt(text, 'Use method="score".'))
    if fit.method.inverts_a_score and _disagree(fit, position, working, tails.two_sided):
        text = "The score is not monotone in these data: this test and the 95% limits disagree."
        notes.append(doubt(text, "Trust the test, and see strata_frame() for the cause."))
    df = float(np.nan_to_num(tails.arrays[-1][position], posinf=np.inf))
    return HypothesisTest(
        name=f"Test of the {fit.analysis.measure_label}: {fit.analysis.method}",
        null=_null(fit, fit.analysis.measure_label, position, value, alternative),
        statistic=float(tails.statistic[position]),
        pvalue=float(pvalue),
        df=None if math.isinf(df) else int(df) if df.is_integer() else df,
        notes=tuple(notes),
        _symbol=fit.method.statistic if math.isinf(df) else "t",
    )


def exact_pair(fit: Fit, position: int, purpose: str) -> Counts:
    """Give one comparison's whole counts, for an exact method."""
    fit.comparison.require(purpose, "groups", "plain counts")
    return whole_counts(fit.cells, fit.cells.counts.comparison(position), purpose)


def exact_test(fit: Fit, value: Any, alternative: str, level: Any, *, midp: bool) -> ExactTest:
    """Test a common odds or rate ratio exactly, from the counts and whatever was fitted.

    The p-values are held as logarithms until the end, since they can underflow.
    """
    alternative = check_alternative(alternative)
    choose("value of midp=", midp, (False, True))
    measure, position = fit.cells.outcome.conditional_measure, fit.groups.position(level)
    counts = exact_pair(fit, position, "The exact test")
    exact = _exact.exact_test(counts, _log_ratio(value), midp=midp)
    side = {"larger": 1, "smaller": -1}.get(alternative, exact.side)
    log_p = one_sided = exact.log_larger if side == 1 else exact.log_smaller
    if alternative == "two-sided":
        # Twice the smaller tail, which agrees with the exact limits.
        log_p = min(math.log(2) + min(exact.log_smaller, exact.log_larger), 0.0)
    notes = stricter_than_the_fit(fit, math.exp(log_p), position, _log_ratio(value))
    if not counts.pairs.informative.any():
        notes.append(Note("The margins fix every stratum, so the data carry no information."))
    if math.exp(log_p) == 0:
        notes.append(Note(f"The p-value underflows; its natural logarithm is {log_p:.2f}."))
    return ExactTest(
        name=f"{'Mid-p' if midp else 'Exact'} conditional test",
        null=_null(fit, measure, position, value, alternative),
        statistic=exact.observed,
        mean=exact.mean,
        point_probability=math.exp(exact.log_point),
        pvalue=math.exp(log_p),
        log_pvalue=log_p,
        pvalue_one_sided=math.exp(one_sided),
        pvalue_minlike=math.exp(exact.log_minlike),
        pvalue_distance=math.exp(exact.log_distance),
        notes=tuple(notes),
        _symbol="S",
    )


def _wald(fit: Fit, position: int | None) -> WaldTest:
    """Test that a likelihood's ratios are all 1, for every group or for one."""
    if position is None and fit.choice.points is not None:
        return exposure_test(fit)
    if not fit.is_regression:  # Mantel-Haenszel with clusters, which has no joint covariance
        cells = fit.cells if position is None else fit.cells.pair(position)
        fit, position = likelihood_fit(fit, cells.as_groups()), None
    among = np.arange(len(fit.groups.levels)) == position if position is not None else np.True_
    return wald_of_all(fit.estimate(), np.asarray(among))


def _counts(fit: Fit, position: int | None) -> Counts:
    return fit.cells.counts if position is None else fit.cells.counts.comparison(position)


def _by_stratum(fit: Fit, position: int | None, correction: Any) -> pd.DataFrame:
    """Return each stratum's observed and expected events under independence, with its own z.

    The frame is empty if the strata have no figures of their own, as with covariates.
    """
    if not (fit.comparison.offers("own strata") and fit.cells.outcome.has_events):
        return pd.DataFrame(columns=["observed", "expected", "variance", "z", "pvalue"])
    counts = _counts(fit, position)
    null, rows = NullModel.of(counts), counts.compared
    variance = fit.comparison.variance.if_independent(null.variance[rows])
    z = corrected_z(null.excess[rows], variance, correction)
    columns = {"observed": null.observed[rows], "expected": null.expected[rows]}
    columns |= {"variance": variance, "z": z, "pvalue": z_tails(z).two_sided}
    compared = pd.Index(fit.groups.labels[rows] if len(rows) > 1 else [0], name="comparison")
    return stacked(columns, compared, fit.cells.strata)


def _score(counts: Counts, correction: Any) -> tuple[float, int]:
    """Return the Cochran-Mantel-Haenszel chi-squared and its degrees of freedom."""
    null, rows = NullModel.of(counts), counts.compared
    if len(rows) > 1:
        return joint_test(null)
    excess, variance = null.excess[rows].sum(), null.variance[rows].sum()
    return float(corrected_z(excess, variance, correction) ** 2), 1


def _within(fit: Fit) -> str:
    return (
        "within strata" if fit.cells.covariates is None else "given the strata and covariates"
    )


def _no_association(fit: Fit, position: int | None, *, is_joint: bool) -> str:
    """Word the null. For a numeric exposure it depends on the test.

    A regression tests the slope, whereas the counts are tested for any difference between
    levels.
    """
    groups, claim = fit.groups, fit.analysis.claim
    if fit.choice.points is not None and position is None:
        return f"{claim('does', 'do')} not depend on {label(groups.name)}"
    if fit.choice.points is not None:
        return f"{claim('is', 'are')} the same for {groups.comparisons[position or 0]}"
    if groups.is_slope and fit.is_regression:
        return f"{claim('has', 'have')} no log-linear trend over {label(groups.name)}"
    every_level = f"all levels of {label(groups.name)}"
    who = every_level if is_joint or groups.is_slope else groups.comparisons[position or 0]
    return f"{claim('is', 'are')} the same for {who}"


def independence_test(fit: Fit, correction: Any, level: Any) -> IndependenceTest:
    """Test for no association: from the counts if they are plain, and else by Wald's test."""
    outcome, groups = fit.cells.outcome, fit.groups
    choose("value of correction=", correction or False, (True, False, "uncapped"))
    position = None if level is None else groups.position(level)
    # With only two groups, the one comparison is the whole table.
    pair = position if len(groups.levels) > 1 or fit.choice.points else None
    joint = pair is None and len(groups.labels) > 2
    if correction:
        fit.comparison.require("A continuity correction", "plain counts")
    if joint and correction:
        raise InputError(
            "The joint test of several groups has no continuity correction. Leave out "
            "correction=, or name one comparison with level=."
        )
    # Asking for a correction asks for the test of the counts, even after a regression.
    if correction or not prefers_wald(fit):
        if correction is None:
            correction = outcome.corrects_continuity and not joint
        test = WaldTest(*_score(_counts(fit, pair), correction))
        name, reason = outcome.independence_test, "The margins fix every stratum"
        name += {True: ", corrected", False: "", "uncapped": ", corrected (uncapped)"}[
            correction
        ]
    else:
        test = _wald(fit, pair)
        name, reason = "Wald test", "A comparison has no standard error"
        name = f"Robust {name}" if fit.comparison.variance.is_sandwich else name
    by_stratum = _by_stratum(fit, pair, correction)
    statistic, df, *_ = test
    pvalue, notes = wald_pvalue(test, uses_t=fit.estimate().df is not None)
    if fit.is_regression and not correction:
        notes += doubts_among(fit.notes(position))
    else:
        notes += fit.worded(small_total(fit.check_context, not np.isnan(statistic)), position)
    notes += stricter_than_the_fit(fit, pvalue, position)
    if np.isnan(statistic):
        notes.append(Note(f"{reason}, so the test is undefined."))
    elif (by_stratum["variance"] < LEAST_VARIANCE).any() and len(fit.cells.strata) > 1:
        fact = f"In by_stratum, z is doubtful where the variance is under {LEAST_VARIANCE}."
        notes.append(Note(fact, subjects=["by_stratum"]))
    return IndependenceTest(
        name=name,
        null=f"{_within(fit)}, {_no_association(fit, position, is_joint=joint)}",
        statistic=statistic,
        pvalue=pvalue,
        df=df,
        notes=tuple(notes),
        by_stratum=by_stratum,
    )


# ---- The p-values of a table, when they are to come from another test than the method's own


class PValues(NamedTuple):
    """A test of each comparison: its name for a footnote, its figures and its doubts.

    ``statistic`` and ``pvalue`` are shaped (..., comparisons). An exact test's statistic is
    NaN.
    """

    name: str
    statistic: Array
    pvalue: Array
    placed: list[PlacedNote]


def _fisher(fit: Fit) -> PValues:
    purpose, cells = "Fisher's test", fit.cells
    fit.comparison.require(purpose, "groups", "plain counts")
    pvalue = Comparisons(whole_counts(cells, cells.counts, purpose)).fisher()
    name = "the exact conditional test" if cells.outcome.person_time else "Fisher's exact test"
    name += ", within strata" if cells.stratifiers else ""
    return PValues(name, np.full(pvalue.shape, np.nan), pvalue, [])


def _cochran_mantel_haenszel(fit: Fit) -> PValues:
    """Give what the tests of independence, or of mean scores, give for each comparison."""
    purpose, cells = "The Cochran-Mantel-Haenszel test", fit.cells
    name = "the Cochran-Mantel-Haenszel test"
    placed: list[PlacedNote] = []
    if cells.categories is None:
        fit.comparison.require(purpose, "groups", "plain counts")
        z = pairwise_z(cells.counts.pairs, correction=cells.outcome.corrects_continuity)
        name += (
            " for person-time, with a continuity correction"
            if cells.outcome.person_time
            else ""
        )
        placed += small_total(fit.check_context, ~np.isnan(z))
    else:
        fit.comparison.require(purpose, "plain counts")
        rankings = fit.comparison.arrays
        z = mean_score_z(
            rankings.first, rankings.second, scores_of(cells.categories.labels, None)
        )
        # A mean score means nothing for categories that have no order.
        z, name = np.where(rankings.ordered, z, np.nan), f"{name} of mean scores"
    return PValues(name, z, z_tails(z).two_sided, placed)


def pvalues_by(fit: Fit, test: Any) -> PValues:
    """Test each comparison by the test that the user named in ``test=``."""
    choose("value of test=", test, ["cmh", "fisher"], "Leave it out for the method's own test.")
    tested = _fisher(fit) if test == "fisher" else _cochran_mantel_haenszel(fit)
    return tested._replace(placed=[*tested.placed, *stricter_than_each(fit, tested.pvalue)])


# ---- The test that rows vary no more than Poisson counts


def dispersion_test(fit: Fit) -> HypothesisTest:
    """Test the rows about a Poisson regression on the fit's terms, whatever method it used."""
    if not fit.cells.outcome.person_time:
        raise InputError("test_dispersion() is for counts of events, in StratifiedPersonTime.")
    cells = fit.given_cells  # before any standard population merged the strata
    if cells.reading.sampling_weights:
        fit.comparison.require("test_dispersion()", "own strata")
    z, ratio = map(float, dispersion_of(comparison_of(cells).regression))
    if np.isnan(z):
        notes = [Note("The test is undefined: the Poisson fit leaves nothing to vary.")]
    else:
        notes = [Note(f"The rows vary {ratio:.2f} times as much as Poisson counts would.")]
    # The squares add up to no more than the counts only if no count is above 1.
    if cells.sums.values["events_squared"].sum() <= cells.sums.values["events"].sum():
        notes.append(
            doubt("No row has more than one event, so the test says nothing about recurrence.")
        )
    return HypothesisTest(
        name="Dean-Lawless test of overdispersion",
        null="the rows are Poisson counts about the fitted rates",
        statistic=z,
        pvalue=float(scipy.special.ndtr(-z)),
        notes=tuple(notes),
        _symbol="z",
    )
