"""The statsmodels GLM that matches a fit."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ptstats._errors import InputError
from ptstats._formatting import label
from ptstats._limits import GLM_COLUMNS, GLM_ENTRIES
from ptstats._notes import Note, doubt
from ptstats.inference._fit import Fit
from ptstats.inference.hypotheses._borrowed import assumes_one_effect
from ptstats.methods.core._arrays import Array, divide_or_zero, normalise
from ptstats.methods.core._association import is_biased_by_small_strata

# A fitted cell within this many events of a boundary is on it.
_BOUNDARY = 1e-7
ONE_EFFECT = "The GLM assumes one effect", "Report the fit's own limits."
NOTHING_TO_FIT = "No GLM can be fitted: the outcome varies in no stratum."


def kept_strata(fit: Fit) -> Array:
    """Leave out strata whose intercept would be infinite; they inform nothing."""
    events, totals = fit.cells.margin("stratum")
    if not fit.measure.is_ratio:
        return totals > 0
    return (events > 0) & ((events < totals) | (fit.measure.link != "Logit"))


def _design(fit: Fit, group: Array, stratum: Array, strata: pd.Index) -> pd.DataFrame:
    GLM_COLUMNS.check(len(strata) + len(fit.groups.levels))
    GLM_ENTRIES.check(len(group) * (len(strata) + len(fit.groups.levels)))
    terms = fit.groups.design_columns(group)
    intercepts = stratum[:, None] == np.arange(len(strata))
    prefix = f"strata({', '.join(fit.cells.stratifiers)})"
    names = [f"{prefix}[{label(name)}]" for name in strata]
    names = names if fit.cells.stratifiers else ["Intercept"]
    return pd.DataFrame(
        np.hstack([intercepts, terms], dtype=float), columns=names + fit.groups.parameter_names
    )


def _model(fit: Fit, events: Array, totals: Array, design: pd.DataFrame) -> Any:
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    link, name = getattr(families.links, fit.measure.link)(), fit.cells.reading.outcome
    if not fit.cells.outcome.person_time:
        both = pd.DataFrame({"events": events, "nonevents": totals - events})
        return GLM(both, design, families.Binomial(link))
    if fit.measure.is_ratio:
        return GLM(
            pd.Series(events, name=name), design, families.Poisson(link), exposure=totals
        )
    # With the identity link time cannot be an offset, so it scales every column.
    return GLM(pd.Series(events, name=name), design.mul(totals, axis=0), families.Poisson(link))


def _fault(fit: Fit, result: Any, totals: Array) -> str | None:
    """Say why a GLM's numbers cannot be used, whatever statsmodels reports."""
    if result.df_model + 1 < len(result.params):
        return "a group cannot be separated from the strata"
    fitted = np.asarray(result.mu)
    room = fitted if fit.cells.outcome.person_time else np.minimum(fitted, 1 - fitted) * totals
    if not (room > _BOUNDARY).all():
        return "a fitted rate or risk reached the edge of its range"
    return None if result.converged else "it ran out of iterations"


def _small_strata_doubts(fit: Fit) -> Iterator[Note]:
    events, people = fit.cells.margin("stratum")
    weights = normalise(divide_or_zero(events * (people - events), people))
    if fit.measure.link == "Logit" and is_biased_by_small_strata(people, weights):
        yield doubt(
            "The strata are small, so the GLM's odds ratio is biased away from 1. In matched "
            "pairs it is the square of the right one.",
            'Use method="mle", which conditions on the strata.',
        )


def fit_glm(fit: Fit) -> Any:
    from statsmodels.tools.sm_exceptions import DomainWarning, PerfectSeparationWarning

    kept = kept_strata(fit)
    if not kept.any():
        raise InputError(NOTHING_TO_FIT)
    cells = fit.cells.sums.merged("stratum", "group")
    cells = cells.where(kept[cells.axes["stratum"].places] & (cells.values["totals"] > 0))
    stratum = (np.cumsum(kept) - 1)[cells.axes["stratum"].places]
    design = _design(fit, cells.axes["group"].places, stratum, fit.cells.strata[kept])
    events, totals = fit.cells.margin("stratum")
    overall = divide_or_zero(
        events + 0.25, totals + (0 if fit.cells.outcome.person_time else 0.5)
    )[kept]
    events, totals = cells.values["events"], cells.values["totals"]

    with warnings.catch_warnings():
        # The measure chooses the link, and _fault judges separation and rank.
        warnings.simplefilter("ignore", DomainWarning)
        warnings.simplefilter("ignore", PerfectSeparationWarning)
        warnings.filterwarnings("ignore", "The design matrix is rank-deficient")
        # A saturated fit divides by 0 degrees of freedom for a scale that is unused.
        warnings.filterwarnings("ignore", category=RuntimeWarning, module=".*regression")
        # A step outside the link's range, which _fault reports if the fit ends there.
        warnings.filterwarnings("ignore", category=RuntimeWarning, module=".*genmod")
        model = _model(fit, events, totals, design)
        start = np.append(model.family.link(overall), np.zeros(len(fit.groups.levels)))
        unit = 1.0 if fit.measure.is_ratio else overall.max()
        try:
            result = model.fit(start, maxiter=100, tol_criterion="params", atol=1e-10 * unit)
            fault = _fault(fit, result, totals)
        except (ValueError, np.linalg.LinAlgError):
            result, fault = model.fit(start, maxiter=0), "its iterations broke down"
    if fit.cells.outcome.person_time and not fit.measure.is_ratio:
        # statsmodels' null model would give every cell one count, and not one rate.
        result._results._cache["null"] = totals * events.sum() / totals.sum()
    result.converged = result._results.converged = fault is None
    advice = 'Do not use its numbers; try method="score".'
    result.notes = (
        *([doubt(f"The GLM did not converge: {fault}.", advice)] if fault else []),
        *_small_strata_doubts(fit),
        *assumes_one_effect(fit, *ONE_EFFECT),
        *fit.comparison.variance.ignored_by("The GLM's errors"),
    )
    return result
