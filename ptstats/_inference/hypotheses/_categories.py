"""The three Cochran-Mantel-Haenszel tests of groups by categories.

General association scores neither side, the test of mean scores scores the categories, and the
correlation test scores both.
"""

import math
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ptstats._errors import InputError, choose, listing, show
from ptstats._formatting import label
from ptstats._inference._checks import few_people
from ptstats._inference._comparisons import CategoryComparison, is_fractional
from ptstats._inference._fit import Fit
from ptstats._inference._test_results import HypothesisTest
from ptstats._inference.hypotheses._effect import independence_test
from ptstats._inference.hypotheses._trend import (
    is_by_label,
    ordered_scores,
    scores_of,
    trend_test,
)
from ptstats._methods.categories._ranks import (
    RANK_SCORES,
    chi_squared,
    excess_and_covariance,
    stratum_scores,
)
from ptstats._methods.core._arrays import Array, divide_or_zero
from ptstats._methods.core._association import LEAST_EXPECTED
from ptstats._methods.core._counts import ScoredCells
from ptstats._methods.core._estimate import wald_z, z_tails
from ptstats._methods.exact._exact import log_tails
from ptstats._methods.exact._exact_trend import ScoreTotal, on_whole_scores
from ptstats._notes import Note, doubt

_UNDEFINED = Note("The margins fix every stratum, so the test is undefined.")
_RANK_WORDS = dict(zip(RANK_SCORES, ["ranks", "ridits", "modified ridits"], strict=True))


def _scores_with_note(levels: pd.Index, given: Any, keyword: str) -> tuple[Array | str, Note]:
    """Return the scores of the groups or the categories, and a note that shows them.

    Rank scores differ between strata, so for those only their name is returned. ``keyword`` is
    the argument that ``given`` came in, for any error.
    """
    if isinstance(given, str):
        choose(f"value of {keyword}=", given, RANK_SCORES)
        return given, Note(
            f"{show(levels.name)} is scored by its {_RANK_WORDS[given]} in each stratum."
        )
    scores = scores_of(levels, given, keyword)
    pairs = [f"{label(level)} = {score:g}" for level, score in zip(levels, scores, strict=True)]
    return scores, Note(f"{show(levels.name)} is scored {listing(pairs, 12, written=str)}.")


class _Tables:
    """The people in all the groups, or in the one that ``level`` names and the reference.

    ``tables`` is shaped (strata, groups, categories). ``groups`` has those groups' positions,
    and ``who`` names them. ``notes`` gathers the test's notes as it is set up.
    """

    def __init__(self, fit: Fit, level: Any) -> None:
        fit.comparison.require("A Cochran-Mantel-Haenszel test", "plain counts")
        assert fit.cells.categories and isinstance(fit.comparison, CategoryComparison)
        self.categories = fit.cells.categories
        self.groups = np.arange(len(fit.groups.labels))
        self.who = f"all levels of {label(fit.groups.name)}"
        position = None if level is None else fit.groups.position(level)
        if position is not None or len(fit.groups.levels) == 1:
            self.groups = np.sort([fit.groups.reference, fit.groups.compared[position or 0]])
            self.who = fit.groups.comparisons[position or 0]
        self.tables = fit.comparison.tables[:, self.groups]
        self.notes = fit.worded(few_people(fit.check_context), position)

    def outcome_scores(self, given: Any) -> Array | str:
        """Return the categories' scores, and add a note that shows them."""
        levels = self.categories.labels
        if not (self.categories.ordered or is_by_label(given)):
            raise InputError(
                f"The categories of {show(levels.name)} are text in no stated order: "
                f"{listing(levels)}. Pass outcome_scores= as a dict by category, or make it "
                "an ordered categorical."
            )
        scores, note = _scores_with_note(levels, given, "outcome_scores")
        self.notes.append(note)
        return scores

    def chi_squared_test(
        self, name: str, null: str, columns: Array | str | None
    ) -> HypothesisTest:
        """Compare the groups on the categories' scores, ``columns``; or from None, on each."""
        statistic, df = chi_squared(self.tables, None, columns)
        return HypothesisTest(
            name=f"Cochran-Mantel-Haenszel test: {name}",
            null=f"within strata, {null} is the same for {self.who}",
            statistic=statistic,
            pvalue=float(scipy.special.chdtrc(df, statistic)),
            df=df,
            notes=tuple(self.notes if df else [*self.notes, _UNDEFINED]),
        )


def general_association(fit: Fit, level: Any) -> HypothesisTest:
    """Test that the groups have one distribution over the categories, within strata."""
    if not fit.comparison.offers("plain counts"):
        # Covariates, weights and clusters need the Wald test of the proportional-odds model.
        return independence_test(fit, None, level)
    compared = _Tables(fit, level)
    tables = compared.tables
    # Row total x column total / stratum total, summed over strata, as (groups, categories).
    expected = tables.sum(2).T @ divide_or_zero(tables.sum(1), tables.sum((1, 2))[:, None])
    if (expected[expected > 0] < LEAST_EXPECTED).sum() > (expected > 0).sum() / 2:
        compared.notes.append(
            doubt(
                f"Most cells expect under {LEAST_EXPECTED} people over all the "
                "strata, so the test of general association is doubtful.",
                "Merge rare categories; or, if they have an order, use test_mean_scores().",
            )
        )
    outcome = label(compared.categories.labels.name)
    return compared.chi_squared_test(
        "general association", f"the distribution of {outcome}", None
    )


def _exact_scores(fit: Fit, compared: _Tables, given: Any, null: str) -> HypothesisTest:
    """Refer the compared group's sum of scores to its distribution over all allocations."""
    tables = compared.tables
    if len(compared.groups) != 2:
        raise InputError('method="exact" compares two groups. Name one with level=.')
    if is_fractional(tables).any():
        raise InputError('method="exact" needs whole numbers of people.')
    compared.notes = []  # which were of the large-sample test
    people, own = tables.sum(1), tables[:, int(compared.groups[0] == fit.groups.reference)]
    scores = stratum_scores(compared.outcome_scores("rank" if given is None else given), people)
    # A stratum tells nothing unless it has both groups, and scores that differ.
    spread = np.where(people > 0, scores, -np.inf).max(1) - np.where(
        people > 0, scores, np.inf
    ).min(1)
    varies = (tables.sum(2) > 0).all(1) & (spread > 0)
    stratum, category = np.nonzero(people * varies[:, None])
    pvalue = 1.0
    if varies.any():
        sums = {"events": own[stratum, category], "totals": people[stratum, category]}
        cells = ScoredCells(
            sums, scores[stratum, category], stratum, (len(people),), person_time=False
        )
        try:
            total = ScoreTotal(on_whole_scores(cells)[0])
        except InputError as error:
            raise InputError(
                "The exact test would take too long with so many people, or with scores that "
                "share no "
                "coarse unit. Leave out method=, for the large-sample test."
            ) from error
        pvalue = min(1.0, 2 * math.exp(min(log_tails(total, 0.0, 1.0))))
    return HypothesisTest(
        name="Exact Wilcoxon test"
        if given is None or isinstance(given, str)
        else "Exact test of mean scores",
        null=f"within strata, {null} is the same for {compared.who}",
        statistic=float((own * scores).sum()),
        pvalue=pvalue,
        notes=tuple(compared.notes),
        _symbol="T",
    )


def mean_scores(
    fit: Fit, outcome_scores: Any, level: Any, method: Any = None
) -> HypothesisTest:
    """Test that the groups have one mean score of the outcome, within strata."""
    compared = _Tables(fit, level)
    null = f"the mean score of {label(compared.categories.labels.name)}"
    if method is not None:
        choose("method", method, ["exact"], "Leave it out for the large-sample test.")
        return _exact_scores(fit, compared, outcome_scores, null)
    return compared.chi_squared_test(
        "row mean scores", null, compared.outcome_scores(outcome_scores)
    )


def correlation(fit: Fit, scores: Any, outcome_scores: Any, level: Any) -> HypothesisTest:
    """Test for a linear trend in the outcome's score over the groups' scores, within strata."""
    if not fit.comparison.offers("plain counts"):
        if outcome_scores is not None or level is not None or isinstance(scores, str):
            raise InputError(
                "With covariates, weights or clusters the trend is a slope in the "
                "proportional-odds model, which takes numbers as scores=, and no "
                "outcome_scores= or level=."
            )
        return trend_test(fit, scores, None)
    compared = _Tables(fit, level)
    columns = compared.outcome_scores(outcome_scores)
    rows, note = _scores_with_note(
        fit.cells.group_index, ordered_scores(fit.groups, scores), "scores"
    )
    rows = rows if isinstance(rows, str) else rows[compared.groups]
    excess, variance = excess_and_covariance(compared.tables, rows, columns)
    z = wald_z(excess[0], np.sqrt(variance[0, 0]))
    notes = [*compared.notes, note]
    outcome = label(compared.categories.labels.name)
    return HypothesisTest(
        name="Cochran-Mantel-Haenszel test: correlation",
        null=f"within strata, {outcome} has no trend over {compared.who}",
        statistic=float(z),
        pvalue=float(z_tails(z).two_sided),
        notes=tuple([*notes, _UNDEFINED] if np.isnan(z) else notes),
        _symbol="z",
    )
