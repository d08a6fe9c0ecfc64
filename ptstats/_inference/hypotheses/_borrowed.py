"""Numbers that come from another model than the one that was fitted, and notes on them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy

from ptstats._data.cells._cells import Cells
from ptstats._inference._analysis import DEFAULT_ALPHA
from ptstats._inference._choice import choice_of
from ptstats._inference._fit import Fit
from ptstats._inference._placed_notes import PlacedNote
from ptstats._methods.core._arrays import Array
from ptstats._methods.pooled._pooling import cochran_q, degrees_of_freedom
from ptstats._notes import Note


def likelihood_fit(fit: Fit, cells: Cells) -> Fit:
    """Fit changed ``cells`` by the likelihood that a fit's Wald tests rest on.

    A test of trend, say, needs the groups as a slope. A regression keeps its own method. A
    marginal fit gives way to the model that it averages, and a stratified method to "mle".
    """
    measure, method = fit.measure.name, fit.method.name
    if not fit.is_regression or method == "marginal":  # which has no slope of its own
        is_logistic = fit.is_regression and not cells.outcome.person_time
        measure, method = cells.outcome.measures[0], "unconditional" if is_logistic else "mle"
    # A marginal fit has a sandwich even where its logistic model has none.
    has_sandwich = fit.comparison.variance.is_sandwich or method == fit.method.name
    options = {"small_sample": fit.small_sample if has_sandwich else None}
    return Fit(
        cells, replace(choice_of(cells, measure, method, options), is_named=fit.choice.is_named)
    )


def prefers_wald(fit: Fit) -> bool:
    """Tell whether a fit's usual tests come from a likelihood, and not from its counts."""
    return fit.is_regression or not fit.comparison.offers("plain counts")


def assumes_one_effect(fit: Fit, claim: str, remedy: str) -> list[Note]:
    """Return a note that a test ignores the variation between strata, if the fit allows for it.

    ``claim`` says what the test assumes. The note warns only if tau-squared is above 0.
    """
    tau2 = fit.estimate().tau2
    if tau2 is None:
        return []
    fact = f"{claim}, so unlike the estimates it ignores the variation between strata."
    return [Note(fact, remedy, doubt=bool((tau2 > 0).any()))]


_ANY_STRATUM = (
    "Tests of independence and exact tests ask whether any stratum has an effect. They ignore "
    "the variation between strata, and are no test of the mean effect.",
    "For that, use the fit's own p-values.",
)


def stricter_than_each(
    fit: Fit, pvalue: Array | float, value: float = 0.0
) -> Iterator[PlacedNote]:
    """Doubt a test that every stratum has one value, beside a fit of their mean effect.

    Both are valid, for different questions. That is a doubt only if the strata plainly differ,
    and this test rejects where the fit's own does not. ``pvalue`` is the test's, for each
    comparison or for all, and ``value`` is its null log ratio.
    """
    estimate = fit.estimate()
    if estimate.tau2 is not None and estimate.test is not None:
        homogeneity_p = scipy.special.chdtrc(
            degrees_of_freedom(fit.effects.used), cochran_q(fit.effects)
        )
        # A ratio other than 1 has no counterpart on the scale of a difference.
        own_p = estimate.test(value if fit.measure.is_ratio else 0.0).two_sided
        where = (np.maximum(pvalue, homogeneity_p) < DEFAULT_ALPHA) & (own_p >= DEFAULT_ALPHA)
        if where.any():
            yield PlacedNote(where, *_ANY_STRATUM, doubt=True)


def stricter_than_the_fit(
    fit: Fit, pvalue: float, position: int | None, value: float = 0.0
) -> list[Note]:
    """Return the note for one such test, after a fit of random effects.

    It is the doubt of `stricter_than_each` if that applies, and otherwise says only what the
    test asks. ``position`` numbers the comparison, and is None for a joint test.
    """
    if fit.estimate().tau2 is None:
        return []
    return fit.worded(stricter_than_each(fit, pvalue, value), position) or [Note(*_ANY_STRATUM)]
