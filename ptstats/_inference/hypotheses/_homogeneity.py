"""Whether the strata share one effect, and by how much they differ.

Each test is of one comparison of a group with the reference, which ``position`` numbers.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from ptstats._arguments import positive_integer
from ptstats._errors import InputError, choose, show
from ptstats._inference._checks import corrected, sparse_strata
from ptstats._inference._fit import Fit
from ptstats._inference._placed_notes import PlacedNote
from ptstats._inference._test_results import Heterogeneity, HypothesisTest, ZelenTest
from ptstats._inference.hypotheses._effect import exact_pair
from ptstats._methods.core._arrays import Array
from ptstats._methods.exact import _exact, _zelen
from ptstats._methods.likelihood import _slope
from ptstats._methods.pooled import _pooling
from ptstats._methods.pooled._homogeneity import breslow_day, i_squared
from ptstats._methods.pooled._score import score_q
from ptstats._notes import Note
from ptstats._progress import progress_bar

_NAMES = {
    "q": "Cochran's Q test",
    "score": "Score test of equal differences",
    "breslow_day": "Breslow-Day test",
    "tarone": "Breslow-Day-Tarone test",
    "lr": "Likelihood-ratio test",
}
_TOO_FEW = "Homogeneity is undefined: it needs two strata with information."
_SPARSE = "homogeneity in sparse strata"  # the subject of that note
_DEFAULT_SEED = 0


def _null(fit: Fit, measure: str, position: int) -> str:
    return f"the {measure}, {fit.groups.comparisons[position]}, is the same in every stratum"


def _exact_advice(fit: Fit, position: int) -> str:
    """Name Zelen's test, if these data can have it."""
    if not fit.comparison.can_test_exactly:
        return ""
    level = f", level={show(fit.groups.levels[position])}" if len(fit.groups.levels) > 1 else ""
    return (
        f"For {fit.cells.outcome.conditional_measure}s, use "
        f'test_homogeneity("zelen", n_resamples=10_000{level}).'
    )


def _notes(fit: Fit, position: int, used: Array, method: str) -> list[Note]:
    """Return the notes of a chi-squared test. ``used`` marks its strata, as (1, strata)."""
    # The checks take a row for every comparison, though only this one's is worded.
    used = np.broadcast_to(used, (len(fit.groups.levels), used.shape[-1]))
    placed = list(fit.comparison.left_out(used, fit.method.unused_reason))
    if method == "q":  # which rests on the strata's own estimates
        placed.append(corrected(fit.check_context, fit.effects.corrected))
    if method != "score":
        consequence = "tests and measures of homogeneity are doubtful."
        advice = (
            _exact_advice(fit, position)
            if fit.measure.is_ratio
            else 'Use test_homogeneity("score").'
        )
        placed += sparse_strata(fit.check_context, used, consequence, advice, topic=_SPARSE)
    placed.append(PlacedNote(used.sum(-1) < 2, _TOO_FEW))
    return fit.worded(placed, position)


def _chi_squared(fit: Fit, method: str, position: int) -> HypothesisTest:
    """Run Cochran's Q, the score or likelihood-ratio test, or Breslow and Day's."""
    fit.comparison.require(_NAMES[method], "plain counts")
    # Only Q and the score test are of the fitted measure. The others are of the odds ratio or
    # the rate ratio.
    measure = fit.cells.outcome.conditional_measure
    if method == "q":
        measure, effects = fit.analysis.measure_label, fit.effects.comparison(position)
        statistics, used = _pooling.cochran_q(effects), effects.used
    elif method == "score":
        measure = fit.analysis.measure_label
        statistics, used = score_q(fit.cells.counts.comparison(position))
    elif method == "lr":
        statistics, used = _slope.likelihood_ratio(fit.comparison.as_slope(position))
    else:
        fit.comparison.require(f"The {_NAMES[method]}", "groups")
        counts = fit.cells.counts.comparison(position)
        statistics, used = breslow_day(counts, tarone=method == "tarone")
    df = max(int(used.sum()) - 1, 0)
    statistic = float(statistics[0]) if df else np.nan
    notes = _notes(fit, position, used, method)
    if df and np.isnan(statistic):
        notes.append(Note(f"Homogeneity is undefined: the pooled {measure} is 0 or infinite."))
    return HypothesisTest(
        name="Peto's Q test" if (method, fit.method.name) == ("q", "peto") else _NAMES[method],
        null=_null(fit, measure, position),
        statistic=statistic,
        pvalue=float(scipy.special.chdtrc(df, statistic)),
        df=df,
        notes=tuple(notes),
    )


def _tau2_test(fit: Fit, position: int) -> HypothesisTest:
    """Test that a mixed model's variance between strata is 0, by the likelihood ratio."""
    estimate = fit.estimate()
    assert estimate.tau2_test is not None
    statistic, notes = float(estimate.tau2_test[position]), fit.notes(position)
    if estimate.used[position].sum() < 2:
        statistic, notes = np.nan, [*notes, Note(_TOO_FEW)]
    halved = Note("Tau-squared cannot be negative, so p is half that of chi-squared.")
    return HypothesisTest(
        name="Likelihood-ratio test of tau-squared",
        null=_null(fit, fit.analysis.measure_label, position),
        statistic=statistic,
        pvalue=1.0 if statistic == 0 else float(scipy.special.chdtrc(1, statistic) / 2),
        df=1,
        notes=(*notes, halved) if statistic > 0 else tuple(notes),
    )


def _generator(n_resamples: Any, rng: Any) -> np.random.Generator:
    """Check the arguments of the Monte Carlo test, and return its source of draws."""
    positive_integer("n_resamples", n_resamples, ", such as 10_000")
    try:
        return np.random.default_rng(_DEFAULT_SEED if rng is None else rng)
    except (TypeError, ValueError) as error:
        raise InputError("rng must be a seed or a numpy.random.Generator.") from error


def _zelen_test(
    fit: Fit, position: int, n_resamples: Any, rng: Any, *, progress: bool
) -> ZelenTest:
    """Run Zelen's test: exactly, or by Monte Carlo if ``n_resamples`` is given."""
    measure = fit.cells.outcome.conditional_measure
    exact = n_resamples is None and rng is None
    generator = None if exact else _generator(n_resamples, rng)
    pairs = exact_pair(fit, position, "Zelen's test").pairs
    strata = _exact.informative_strata(pairs[0])
    left_out = fit.comparison.left_out(fit.cells.counts.pairs.informative, "")
    notes = tuple(fit.worded(left_out, position))
    pvalue, error, point = 1.0, 0.0, 1.0
    if len(strata.a1) < 2:
        notes += (Note("Fewer than two strata can vary, so no other outcome is possible."),)
    else:
        if generator is None:
            pvalue = _zelen.exact_pvalue(strata)
        else:
            with progress_bar(n_resamples, "draws", wanted=progress) as advance:
                pvalue, error = _zelen.sampled_pvalue(strata, n_resamples, generator, advance)
        point = _zelen.point_probability(strata)
    return ZelenTest(
        name="Zelen's exact test" if exact else "Zelen's test, by Monte Carlo",
        null=_null(fit, measure, position),
        statistic=point,
        pvalue=pvalue,
        point_probability=point,
        n_resamples=n_resamples,
        pvalue_se=error,
        notes=notes,
        _symbol="probability",
    )


def homogeneity_test(
    fit: Fit,
    method: str | None,
    level: Any,
    n_resamples: Any = None,
    rng: Any = None,
    *,
    progress: bool = False,
) -> HypothesisTest:
    """Run the test that ``method`` names, or from None the usual one for the fit."""
    is_named, is_ratio = method is not None, fit.measure.is_ratio
    if method is None:
        has_tables = fit.measure.name == "odds_ratio" and not fit.groups.is_slope
        usual = "breslow_day" if has_tables else "q" if is_ratio else "score"
        method = fit.method.homogeneity or usual
    elif method == "score" and is_ratio:
        raise InputError(
            'test_homogeneity("score") is for a difference. For a ratio, use "q" or "zelen".'
        )
    else:
        own = ["lr"] if fit.cells.outcome.person_time else ["breslow_day", "tarone"]
        choose("homogeneity method", method, ["q", *["score"] * (not is_ratio), *own, "zelen"])
    position = fit.groups.position(level)
    if method == "zelen":
        return _zelen_test(fit, position, n_resamples, rng, progress=progress)
    if n_resamples is not None or rng is not None:
        raise InputError('n_resamples= and rng= belong to test_homogeneity("zelen").')
    if method == "tau2":
        return _tau2_test(fit, position)
    test = _chi_squared(fit, method, position)
    if is_named or not any(_SPARSE in note.subjects for note in test.notes):
        return test
    # In matched pairs, for one, Breslow and Day's test rejects whatever the truth.
    fact = "Homogeneity is undefined: the strata are too sparse for a large-sample test."
    note = Note(fact, _exact_advice(fit, position))
    return replace(test, statistic=np.nan, pvalue=np.nan, notes=(note,))


def heterogeneity(fit: Fit, alpha: float, level: Any) -> Heterogeneity:
    """Return Q, I-squared and tau-squared for one comparison, with their limits."""
    position = fit.groups.position(level)
    q = _chi_squared(fit, "q", position)
    notes = list(q.notes)
    effects = fit.effects.comparison(position)
    df = q.df or 0
    fitted_tau2 = fit.estimate().tau2
    tau2 = (
        float(_pooling.reml(effects)[0] if fitted_tau2 is None else fitted_tau2[position])
        if df
        else np.nan
    )
    limits = (float(limit[0]) for limit in _pooling.q_profile(effects, alpha))
    if fit.estimate().tau2_test is not None:
        notes.append(
            Note(
                "Tau-squared is the mixed model's. Its limits and I-squared come from Q, "
                "and can disagree with it. For the model's own test, use test_homogeneity()."
            )
        )
    i2, lower, upper = i_squared(q.statistic, df or np.nan, alpha)
    if df and np.isnan(upper):
        notes.append(Note("With two strata and Q at most 1, I-squared has no upper limit."))
    return Heterogeneity(i2, lower, upper, tau2, q.statistic, int(df), tuple(notes), *limits)
