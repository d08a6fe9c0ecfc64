"""Tests of trend across ordered groups, and the scores of the groups."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ptstats._arguments import check_alternative
from ptstats._data.cells._groups import Groups
from ptstats._data.values._labels import is_series, printed, reading_order
from ptstats._data.values._readings import in_formula
from ptstats._errors import InputError, choose, listing, show
from ptstats._formatting import label
from ptstats._inference._checks import few_for_a_trend
from ptstats._inference._comparisons import whole_counts
from ptstats._inference._fit import Fit
from ptstats._inference._test_results import TrendTest
from ptstats._inference.hypotheses._borrowed import (
    assumes_one_effect,
    likelihood_fit,
    prefers_wald,
)
from ptstats._methods.core._arrays import Array, Interval
from ptstats._methods.core._counts import ScoredCells
from ptstats._methods.core._estimate import Estimate, Tails, wald_limits, z_tails
from ptstats._methods.exact._exact import exact_limit, log_tails
from ptstats._methods.exact._exact_trend import ScoreTotal, on_whole_scores
from ptstats._methods.likelihood._slope import Slope, least_squares, trend_z
from ptstats._notes import Note, doubt, doubts_among

# ---- The scores of ordered levels: given as a list or by label, or else the usual ones


def is_by_label(given: Any) -> bool:
    return isinstance(given, Mapping | pd.Series)


def scores_of(levels: pd.Index, given: Any, keyword: str = "scores") -> Array:
    """Return a score for each level: by default its value if numeric, and else 1, 2, ...

    ``given`` is None, a list in the levels' order, or a dict or Series by level. ``keyword`` is
    the argument that it came in, for any error.
    """
    if given is None:
        is_numeric = levels.dtype.kind in "iuf" and np.isfinite(levels).all()
        return levels.to_numpy(float) if is_numeric else np.arange(1.0, len(levels) + 1)
    if is_by_label(given):
        # A level may be named as it prints, as "(40, 50]" for an interval. An exact key wins.
        by_level = {printed(level): score for level, score in given.items()} | dict(
            given.items()
        )
        given = [by_level.get(level, by_level.get(printed(level), np.nan)) for level in levels]
    try:
        scores = np.array(given, float)
    except (TypeError, ValueError):
        scores = np.array(np.nan)  # refused below, in the same words as any other fault
    if scores.shape != levels.shape or not np.isfinite(scores).all() or not np.ptp(scores):
        raise InputError(
            f"{keyword}= must give a finite number, not all equal, for each of the levels "
            f"{listing(levels)}: a list in that order, or a dict by level."
        )
    return scores


def ordered_scores(groups: Groups, given: Any) -> Any:
    """Check that a trend's scores do not rest on the order of text which nobody put in order.

    Give the scores to use. Labels such as "5-9" and "10-19" have an order of their own.
    """
    labels = groups.labels.tolist()
    if is_by_label(given) or not groups.unordered:
        return given
    in_order = sorted(labels, key=str)
    in_order = [in_order[place] for place in reading_order(in_order)]
    if is_series(labels) and given is None and in_order != labels:
        return {level: score for score, level in enumerate(in_order, 1)}
    if len(labels) < 3 or (is_series(labels) and in_order == labels):
        return given
    raise InputError(
        f"The levels of {show(groups.name)} are text in no stated order: {listing(labels)}. "
        f"List them from the lowest, as C({in_formula(groups.name)}, levels=[...]), even if "
        "that is their order; or pass scores= as a dict by level."
    )


# ---- Tests of trend across ordered groups
#
# Each group gets a score, and the test is of the slope of the log rate or log odds on it. Plain
# counts are tested directly. A fit with covariates, weights or clusters is fitted again with
# the scores as its exposure.


# The first of each is the default.
_FOR_RATES = {
    "mle": "Poisson maximum likelihood",
    "score": "score",
    "wls": "least squares within strata",
    "wls_pooled": "least squares, ignoring strata",
    "exact": "exact conditional",
}
_FOR_TABLES = {
    "score": "CMH correlation",
    "mle": "conditional maximum likelihood",
    "exact": "exact conditional",
}
_CLAIMS = {
    "two-sided": ("has no trend", "have no trend"),
    "larger": ("does not rise", "do not rise"),
    "smaller": ("does not fall", "do not fall"),
}
# The gap between the pooled and the stratified slope, in standard errors of the
# latter, at which we warn.
_MATERIAL = 0.5

# The tails of a test, and the fields of its result that describe the slope.
TrendFigures = tuple[Tails, dict[str, Any]]


def _score_limits(scored: ScoredCells, alpha: float) -> Interval:
    """Invert the score test. Unlike a closure, this lets the result be pickled."""
    return Slope(scored).score_limits(alpha)


def _exact_limits(total: ScoreTotal | None, unit: float, alpha: float) -> list[float]:
    """Return exact limits for the slope. ``total`` is None if no stratum has information.

    Its scores were divided by ``unit`` to make them integers, which is undone here.
    """
    if total is None:
        return [-np.inf, np.inf]
    return [
        exact_limit(total, k, alpha, 1.0, one_sided_at_an_end=False) / unit for k in (-1, 1)
    ]


def _exact_test(scored: ScoredCells, informative: ScoredCells) -> TrendFigures:
    """Test the sum of the events' scores against its exact conditional distribution.

    The statistic is summed over all the cells. Its distribution comes from the ``informative``
    strata alone, since the others add a constant.
    """
    observed = np.array(scored.events @ scored.scores)
    total, unit, tails = None, 1.0, (0.0, 0.0)  # the tails are logarithms, so both are 1
    if len(informative.starts):
        whole, unit = on_whole_scores(informative)
        total = ScoreTotal(whole)
        tails = log_tails(total, 0.0, 1.0)
    limits = partial(_exact_limits, total, unit)
    return Tails(observed, *np.exp(tails)), {"_limits": limits}


def _least_squares(
    scored: ScoredCells, method: str, fitted: TrendFigures, notes: list[Note]
) -> TrendFigures:
    """Test the least-squares slope, and add a doubt to ``notes`` if it is far from ``fitted``.

    ``fitted`` is the test of the maximum-likelihood slope.
    """
    slope, se = least_squares(scored, pooled=method == "wls_pooled")
    if empty := int((scored.events == 0).sum()):
        notes.append(Note(f"Least squares leaves out cells without events: {empty:,}."))
    stratified = fitted[1]["slope"]
    # Written with `not`, so that an infinite or undefined Poisson slope is doubted too.
    if not np.isnan(slope) and not abs(slope - stratified) <= _MATERIAL * fitted[1]["bse"]:
        fault = "ignores the strata" if method == "wls_pooled" else "suits large counts"
        text = (
            f"This slope, {slope:.4g}, {fault}, and differs from the stratified "
            f"Poisson slope, {round(stratified, 12) + 0:.4g}."
        )
        notes.append(doubt(text, 'Use method="mle".'))
    return _wald_test(slope, se)


def _wald_test(slope: float, se: float, df: Array | None = None) -> TrendFigures:
    limits = partial(wald_limits, np.array(slope), np.array(se), df=df)
    fields: dict[str, Any] = {"slope": slope, "bse": se, "_limits": limits}
    if df is not None:
        fields |= {"df": float(df), "_symbol": "t"}
    return z_tails(np.array(slope / se), df), fields


def _test_of(estimate: Estimate) -> TrendFigures:
    """Return the Wald test of a fit whose one comparison is a slope."""
    assert estimate.se is not None
    df = None if estimate.df is None else estimate.df[0]
    return _wald_test(float(estimate.point[0]), float(estimate.se[0]), df)


def _slope_test(scored: ScoredCells, method: str, notes: list[Note]) -> TrendFigures:
    """Test by a method that reports a slope, and add to the notes."""
    slope = Slope(scored)
    tails, fields = _test_of(slope.estimate())
    if method in ("wls", "wls_pooled"):
        return _least_squares(scored, method, (tails, fields), notes)
    if method == "score":
        return z_tails(trend_z(scored)[0]), fields | {"_limits": partial(_score_limits, scored)}
    if method == "exact":
        tails, own = _exact_test(scored, slope.scored)
        return tails, fields | own
    return tails, fields


def _from_counts(fit: Fit, x: Array, method: str, notes: list[Note]) -> TrendFigures:
    """Test plain counts on the groups' scores ``x``, and add any doubts to ``notes``."""
    if method != "exact":
        notes += fit.worded(few_for_a_trend(fit.check_context))
    scored = fit.cells.scored(x)
    # These count the ways to share out the events, which fractions do not have.
    if method == "exact" or (method == "mle" and not scored.person_time):
        scored = whole_counts(fit.cells, scored, f"The trend method {method!r}")
    if method == "score" and not scored.person_time:  # Mantel's test, which has no slope
        return z_tails(trend_z(scored)[0]), {}
    return _slope_test(scored, method, notes)


def trend_test(
    fit: Fit, scores: Any, method: str | None, alternative: str = "two-sided"
) -> TrendTest:
    """Test a trend over the groups' ``scores``, which are by default their values or ranks."""
    if fit.choice.points is not None:
        fit.comparison.require("The test of trend", "groups")
    if fit.cells.products is not None:
        raise InputError("The test of trend is of one slope, so leave the products out for it.")
    names = _FOR_RATES if fit.cells.outcome.person_time else _FOR_TABLES
    if method is None:
        method = "mle" if prefers_wald(fit) else next(iter(names))
    choose("trend method", method, names)
    alternative = check_alternative(alternative)
    if method != "mle":
        fit.comparison.require(f"The trend method {method!r}", "plain counts")
    values = scores_of(fit.groups.labels, ordered_scores(fit.groups, scores))
    claim = "The test of trend assumes one slope for all strata"
    notes = [*assumes_one_effect(fit, claim, "Judge each level by its own limits.")]
    name, remedy = names[method], ""
    if method == "mle" and prefers_wald(fit):
        is_own = fit.groups.is_slope and scores is None
        as_slope = fit if is_own else likelihood_fit(fit, fit.cells.as_slope(values))
        (tails, fields), name = _test_of(as_slope.estimate()), as_slope.analysis.method
        notes += doubts_among(as_slope.notes())
    else:
        tails, fields = _from_counts(fit, values, method, notes)
        remedy = 'It has no Wald test; use method="score".' if method == "mle" else ""
    slope = fields.get("slope", 0.0)
    if math.isinf(slope):
        notes.append(
            Note("All events are at one end of the scores, so the slope is infinite.", remedy)
        )
    elif math.isnan(slope) or np.isnan(tails.statistic):
        notes.append(Note("The trend is undefined: no stratum has information on it."))
    fields.setdefault("_symbol", "T" if method == "exact" else "z")
    subject = fit.analysis.claim(*_CLAIMS[alternative])
    return TrendTest(
        name=f"Trend test: {name}",
        null=f"{subject} over {label(fit.groups.name)}",
        statistic=float(tails.statistic),
        pvalue=float(tails.against(alternative)),
        scores=pd.Series(values, fit.cells.group_index, name="score"),
        notes=tuple(notes),
        _kind={"score": "", "exact": ""}.get(method, "Wald"),
        **fields,
    )
