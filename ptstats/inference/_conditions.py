"""The words for each condition that a method can mark in its estimate."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from ptstats.inference._checks import Check
from ptstats.inference._placed_notes import PlacedNote

if TYPE_CHECKING:
    from ptstats.inference._fit import Fit


def _when(condition: str, fact: str, remedy: str = "", *, doubt: bool) -> Check:
    """Make a check that words one of an estimate's conditions."""

    def check(fit: "Fit") -> Iterator[PlacedNote]:
        where = fit.estimate().conditions.get(condition)
        if where is not None and where.any():
            yield PlacedNote(where, fact, remedy, doubt=doubt)

    return check


negative_weights = _when(
    "negative weights",
    "Some minimum risk weights are negative, which can distort the result.",
    'Use method="score".',
    doubt=True,
)
no_wilson_quantile = _when(
    "no Wilson quantile",
    "The stratified Newcombe limits are undefined, as when one group's risks are all 0 or 1.",
    'Use method="score".',
    doubt=False,
)
one_stratum = _when(
    "few strata",
    "One stratum cannot show variation between strata: tau-squared is taken as 0, and "
    "the limits that rest on it are undefined.",
    doubt=False,
)
narrowed = _when(
    "narrowed",
    "The Hartung-Knapp interval is narrower than the common-effect one, as happens when "
    "strata agree by chance.",
    "Compare hartung_knapp=False.",
    doubt=True,
)
weighted_gap = _when(
    "undefined",
    "A stratum that has weight lacks one of the groups, so the standardised figures are "
    "undefined.",
    'Merge strata, or pass weights="mh".',
    doubt=True,
)
small_cells = _when(
    "small cells",
    "The groups have few people in each stratum, so the limits of standardised risks are "
    "too narrow.",
    'Use method="mh".',
    doubt=True,
)
too_skewed = _when(
    "too skewed",
    "The score is too skewed at no effect for its correction to give a p-value. The "
    "limits stand.",
    "For a test, use test_exact().",
    doubt=False,
)
small_strata = _when(
    "small strata",
    "The strata are small, so this odds ratio is biased away from 1, as a logistic GLM's is.",
    'Use method="score".',
    doubt=True,
)
no_order = _when(
    "undefined",
    "The outcome's categories are text in no stated order, so only the test of general "
    "association applies.",
    "To order them, make it an ordered categorical, or write "
    "C(outcome, levels=[...]) from the lowest.",
    doubt=False,
)
no_spread = _when(
    "no variance",
    "Every pair is decided alike, so there are no limits.",
    "test_mean_scores() is a test.",
    doubt=False,
)
peto_bias = _when(
    "biased",
    "Peto's odds ratio is biased for large effects or unequal groups, and here it is far "
    "from Mantel and Haenszel's.",
    'Use method="mh".',
    doubt=True,
)
unbounded = _when(
    "unbounded",
    "The mixed model is undefined: every stratum has a zero cell, so its likelihood may "
    "rise without bound.",
    'For a common ratio, use method="exact".',
    doubt=True,
)
unsettled = _when(
    "unsettled",
    "The mixed model did not converge, so it gives no figures.",
    'Use method="exact" for a common ratio.',
    doubt=True,
)
rough_tau2 = _when(
    "rough tau2",
    "Under ten strata say little about tau-squared, so the mixed model's limits are too "
    "narrow if their effects do differ.",
    doubt=False,
)
no_robust_variance = _when(
    "no variance",
    "The clusters leave no robust variance, so there are no limits.",
    doubt=True,
)
