"""The strata's effects for a funnel plot, and the tests of its asymmetry."""

from typing import Any

import numpy as np
import scipy

from ptstats._errors import InputError, choose, counted
from ptstats._inference._checks import corrected, sparse_strata
from ptstats._inference._fit import Fit
from ptstats._inference._test_results import HypothesisTest
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._stratum_effects import Effects
from ptstats._methods.pooled import _homogeneity
from ptstats._notes import Note, doubt

_NAMES = {"egger": "Egger's test of asymmetry", "peters": "Peters' test of asymmetry"}
_ENOUGH_STRATA = 10


def _effects(fit: Fit, purpose: str) -> Effects:
    """Return the strata's effects as inverse variance has them, as (comparisons, strata)."""
    if not fit.comparison.offers("own strata", "plain counts"):
        raise InputError(
            f"{purpose} needs each stratum's own estimate and standard error, which a fit "
            "with covariates, clusters, sampling weights or overdispersion does not have."
        )
    if len(fit.cells.strata) < 2:
        raise InputError(f"{purpose} compares studies. Name them in the formula's strata().")
    # A fit with a rule for zeros keeps it. Peto's effects are its own, and are not used.
    return fit.effects if "zeros" in fit.choice.options else fit.comparison.effects(fit.measure)


def _notes(fit: Fit, effects: Effects, position: int, used: Array) -> list[Note]:
    """Say which strata were left out or corrected. ``used`` is shaped as the effects are."""
    placed = [
        *fit.comparison.left_out(used, "with no standard error"),
        corrected(fit.check_context, effects.corrected & used),
        *sparse_strata(
            fit.check_context,
            used,
            "their effects and standard errors can make a funnel lopsided.",
            "",
        ),
    ]
    return fit.worded(placed, position)


def funnel_effects(fit: Fit, position: int) -> tuple[Effects, list[Note]]:
    """Return one comparison's effect in each stratum, for a funnel plot, and the notes."""
    effects = _effects(fit, "plot_funnel")
    if not effects.used[position].any():
        raise InputError("No stratum has an estimate and a standard error to draw.")
    return effects[position], _notes(fit, effects, position, effects.used)


def asymmetry_test(fit: Fit, method: str, level: Any) -> HypothesisTest:
    """Test that one comparison's effect is unrelated to the size of the stratum.

    Egger's test regresses the effects on their standard errors, and Peters' on one over the
    number of people. Both refer the slope to t.
    """
    choose("asymmetry method", method, _NAMES)
    effects, position = _effects(fit, "test_asymmetry"), fit.groups.position(level)
    used = effects.used
    if method == "egger":
        kept = effects[position][used[position]]
        test, predictor = _homogeneity.egger(kept.y, kept.v), "standard error"
    elif fit.cells.outcome.person_time:
        raise InputError('Peters\' test needs numbers of people. For rates, use "egger".')
    else:
        counts = fit.comparison.paired_counts("stratum")
        # A slope has no reference group, and its counts are everyone's already.
        events, people = (
            counts[name] + counts.get(f"reference_{name}", 0) for name in ("events", "total")
        )
        # A stratum whose outcome never varies has a weight of 0, and is no degree of freedom.
        used = used & (events > 0) & (events < people)
        columns = (x[position, used[position]] for x in (effects.y, events, people))
        test, predictor = _homogeneity.peters(*columns), "size"

    notes, count = _notes(fit, effects, position, used), int(used[position].sum())
    if np.isnan(test.statistic):
        fact = (
            f"The test is undefined: it needs three strata that differ in their {predictor}, "
            "and whose effects do not lie on a line."
        )
        notes.append(Note(fact))
    elif count < _ENOUGH_STRATA:
        fact = (
            f"With {counted(count, 'stratum', 'strata')}, a test of asymmetry has too little "
            "power to tell bias from chance. Ten are usually asked for."
        )
        notes.append(doubt(fact))
    return HypothesisTest(
        name=_NAMES[method],
        null=f"the {fit.analysis.measure_label}, {fit.groups.comparisons[position]}, is "
        f"unrelated to the stratum's {predictor}",
        statistic=test.statistic,
        pvalue=float(2 * scipy.special.stdtr(test.df, -abs(test.statistic))),
        df=test.df,
        notes=tuple(notes),
        _symbol="t",
    )
