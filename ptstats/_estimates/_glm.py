"""The statsmodels GLM that matches a fit.

Its columns are an intercept for each stratum, then the covariates, then the exposure and its
products. They are in the user's units, and not centred and scaled as our own regression's are.
"""

import warnings
from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ptstats._errors import InputError
from ptstats._formatting import label
from ptstats._inference._fit import Fit
from ptstats._inference.hypotheses._borrowed import assumes_one_effect
from ptstats._limits import GLM_COLUMNS, GLM_ENTRIES
from ptstats._methods.core._arrays import Array, divide_or_zero, normalise
from ptstats._methods.core._association import is_biased_by_small_strata
from ptstats._methods.core._sums import Sums
from ptstats._methods.regression._covariance import (
    Contrasts,
    Covariance,
    Gradient,
    ModelCovariance,
)
from ptstats._methods.regression._data import WEIGHTED, with_products
from ptstats._methods.regression._design import Block, Design
from ptstats._methods.regression._families import Terms
from ptstats._methods.regression._linear import quasi_scale
from ptstats._methods.regression._sandwich import Sandwich
from ptstats._methods.regression._units import Units
from ptstats._notes import Note, doubt

# A fitted cell within this many events of a boundary is on it.
_BOUNDARY = 1e-7
_UNKNOWN_VARIANCE = 1e300
ONE_EFFECT = "The GLM assumes one effect", "Report the fit's own limits."
NOTHING_TO_FIT = "No GLM can be fitted: the outcome varies in no stratum."


def kept_strata(fit: Fit) -> Array:
    """Mark the strata whose intercept is finite. The others say nothing about the effect.

    A ratio needs some events, and an odds ratio some non-events too.
    """
    events, totals = fit.cells.margin("stratum")
    if not fit.measure.is_ratio:
        return totals > 0
    return (events > 0) & ((events < totals) | (fit.measure.link != "Logit"))


def _rows(fit: Fit, kept: Array) -> Sums:
    """Give the GLM's rows: the occupied cells, weighted if the fit is."""
    sums = fit.cells.sums
    prefix = WEIGHTED if fit.cells.reading.sampling_weights else ""
    values = {name: sums.values[prefix + name] for name in ("events", "totals")}
    rows = Sums(sums.axes, values | {"rows": sums.values.get("rows", np.ones(len(sums)))})
    # The negative binomial models each row's own count, so its rows cannot be added up.
    if not fit.method.row_variance:
        rows = rows.merged("stratum", "group", *["pattern"] * bool(fit.cells.covariates))
    return rows.where(kept[rows.axes["stratum"].places] & (rows.values["totals"] > 0))


def _used(fit: Fit) -> Array:
    """Mark the covariates' columns that our own fit did not drop as collinear.

    The rest are left out, since statsmodels would share a coefficient among them.
    """
    covariates = fit.cells.covariates
    return (
        ~fit.coefficients.dropped[: len(covariates.names)] if covariates else np.zeros(0, bool)
    )


def _columns(fit: Fit, rows: Sums) -> Array:
    """Give the columns other than the intercepts, shaped (columns, entries of ``rows``)."""
    raw, model, covariates = (
        np.zeros((0, len(rows))),
        fit.comparison.columns,
        fit.cells.covariates,
    )
    if covariates:
        scaled = covariates.matrix[:, rows.axes["pattern"].places]
        raw = scaled * covariates.scales[:, None] + covariates.centres[:, None]
    own = with_products(model.exposure[:, rows.axes["group"].places], raw[model.modifiers])
    return np.vstack([raw[_used(fit)], own])


def _design(fit: Fit, rows: Sums, kept: Array) -> pd.DataFrame:
    """Return the design matrix, with a row for each entry of ``rows``.

    ``kept`` marks the strata that have an intercept.
    """
    cells, strata, covariates = fit.cells, fit.cells.strata[kept], fit.cells.covariates
    prefix = f"strata({', '.join(cells.stratifiers)})"
    names = (
        [f"{prefix}[{label(name)}]" for name in strata] if cells.stratifiers else ["Intercept"]
    )
    own_names = exposure_names(fit)
    names += [*compress(covariates.names if covariates else [], _used(fit)), *own_names]
    GLM_COLUMNS.check(len(names))
    GLM_ENTRIES.check(len(rows) * len(names))
    # Number the strata again without the gaps.
    stratum = (np.cumsum(kept) - 1)[rows.axes["stratum"].places]
    columns = [np.arange(len(strata))[:, None] == stratum, _columns(fit, rows)]
    return pd.DataFrame(np.vstack(columns, dtype=float).T, columns=names)


def exposure_names(fit: Fit) -> list[str]:
    """Name the GLM's last columns: the exposure's own, and then their products."""
    cells = fit.cells
    assert cells.groups is not None
    own = cells.curve.names if cells.curve else cells.groups.parameter_names
    modifiers = fit.comparison.columns.modifiers
    covariates = cells.covariates.names if cells.covariates else []
    return [*own, *(f"{name}:{covariates[column]}" for column in modifiers for name in own)]


def _model(fit: Fit, rows: Sums, design: pd.DataFrame) -> Any:
    """Give the GLM."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    link, name = getattr(families.links, fit.measure.link)(), fit.cells.reading.outcome
    events, totals = rows.values["events"], rows.values["totals"]
    if (dispersion := fit.dispersion) is not None and dispersion > 0:
        # An entry sums identical rows, so dividing by their number gives them back.
        GLM_ENTRIES.check(rows.values["rows"].sum() * design.shape[1])
        entry = np.repeat(np.arange(len(rows)), np.rint(rows.values["rows"]).astype(np.intp))
        each = design.iloc[entry].reset_index(drop=True)
        count, time = ((x / rows.values["rows"])[entry] for x in (events, totals))
        family = families.NegativeBinomial(link, float(dispersion))
        return GLM(pd.Series(count, name=name), each, family, exposure=time)
    if not (fit.cells.outcome.person_time or fit.method.name == "modified_poisson"):
        both = pd.DataFrame({"events": events, "nonevents": totals - events})
        return GLM(both, design, families.Binomial(link))
    counts = pd.Series(events, name=name)
    if fit.measure.is_ratio:
        return GLM(counts, design, families.Poisson(link), exposure=totals)
    # With the identity link time cannot be an offset, so it scales every column.
    return GLM(counts, design.mul(totals, axis=0), families.Poisson(link))


def _fault(fit: Fit, result: Any, totals: Array) -> str | None:
    """Say why a GLM's numbers cannot be used, whatever statsmodels reports; or give None."""
    if result.df_model + 1 < len(result.params):
        return "a group cannot be separated from the strata"
    fitted = np.asarray(result.mu)
    # How far each fitted count is from 0, or for a binomial from all of its people.
    room = (
        fitted
        if type(result.family).__name__ != "Binomial"
        else np.minimum(fitted, 1 - fitted) * totals
    )
    if not (room > _BOUNDARY).all():
        return "a fitted value reached the edge of its range"
    return None if result.converged else "it ran out of iterations"


def _small_strata_doubts(fit: Fit) -> Iterator[Note]:
    events, people = fit.cells.margin("stratum")
    # Weight each stratum by its information on the odds ratio.
    weights = normalise(divide_or_zero(events * (people - events), people))
    if fit.measure.link == "Logit" and is_biased_by_small_strata(people, weights):
        without = ", without weights or clusters" * fit.comparison.variance.is_sandwich
        yield doubt(
            "The strata are small, so the GLM's odds ratio is biased away from 1. In matched "
            "pairs it is the square of the right one.",
            f'Use method="mle", which conditions on the strata{without}.',
        )


def _notes(fit: Fit, fault: str | None) -> Iterator[Note]:
    """Say why the GLM failed, if it did, and how it differs from the fit."""
    if fault:
        other = 'try method="score"' if "score" in fit.methods else "report the fit's own"
        advice = f"Do not use its numbers; {other}."
        yield doubt(f"The GLM did not converge: {fault}.", advice)
    yield from _small_strata_doubts(fit)
    if fit.method.name == "marginal":
        yield Note(
            "The GLM's effect is conditional on the other terms, where this fit's is marginal."
        )
    yield from assumes_one_effect(fit, *ONE_EFFECT)


def _sandwich(fit: Fit, result: Any, kept: Array) -> tuple[Covariance, Gradient]:
    """Give the GLM the fit's own kind of sandwich, and the gradient of all its coefficients."""
    (data_set,), count = fit.regression.data_sets(), int(kept.sum())
    entries = np.flatnonzero(kept[data_set.places("stratum")])
    rows = fit.cells.sums.where(data_set.order[entries])
    GLM_ENTRIES.check(len(rows) * (len(result.params) - count) / 8)
    columns, params = _columns(fit, rows), result.params.to_numpy()
    design = Design([Block(columns, np.arange(len(rows)))], rows.axes["stratum"].places)
    stratum, link = design.spread(np.arange(count)), result.family.link
    predictor = params[stratum] + params[count:] @ columns
    mean, slope = link.inverse(predictor), link.inverse_deriv(predictor)
    variance = mean * (1 - mean) if type(result.family).__name__ == "Binomial" else mean
    information = data_set.weighted("totals")[entries] * slope**2 / variance
    design.centre(information)
    inverse = np.linalg.inv(design.absorbed(information)[0])
    true_variance = mean if fit.cells.outcome.person_time else np.maximum(mean * (1 - mean), 0)
    terms = Terms(
        entries,
        stratum,
        information,
        by_event=slope / variance,
        by_total=-mean * slope / variance,
        dispersion=true_variance / variance,
        columns=design.rows,
        strata=design.strata,
        stratum_information=design.sum(information),
    )
    # The sandwich's intercepts are those at the columns' centres, and the GLM's are at 0.
    gradient = Gradient(
        np.vstack([-design.centres.T, np.eye(len(columns))]), np.eye(len(params), count)
    )
    own = fit.coefficients.covariance
    factor = own.factor if isinstance(own, Sandwich) else None
    return Sandwich(Units(data_set), terms, inverse, factor), gradient


def _coefficients(fit: Fit, result: Any, kept: Array) -> tuple[Contrasts, bool]:
    """Give the GLM's coefficients the fit's kind of variance, and tell if that is its own."""
    point, gradient = result.params.to_numpy(), Gradient(np.eye(len(result.params)))
    is_robust = fit.comparison.variance.is_sandwich or fit.method.name == "modified_poisson"
    if is_robust:
        covariance, gradient = _sandwich(fit, result, kept)
    else:
        scale, df = quasi_scale(fit.regression) if fit.cells.scale == "X2" else (1.0, None)
        matrix = scale * result.cov_params().to_numpy()
        covariance = ModelCovariance(matrix, None if df is None else float(df))
    return covariance.contrasts(point, gradient), not is_robust and fit.cells.scale != "X2"


def fit_glm(fit: Fit) -> Any:
    """Fit the GLM, and return statsmodels' results with our own ``converged`` and ``notes``."""
    return glm_and_coefficients(fit)[0]


def glm_and_coefficients(fit: Fit) -> tuple[Any, Contrasts | None]:
    """Give what `fit_glm` does, and the coefficients with their limits unless it failed."""
    from statsmodels.tools.sm_exceptions import DomainWarning, PerfectSeparationWarning

    from ptstats._estimates._glm_results import restated

    kept = kept_strata(fit)
    if not kept.any():
        raise InputError(NOTHING_TO_FIT)
    rows = _rows(fit, kept)
    design = _design(fit, rows, kept)
    events, totals = fit.cells.margin("stratum")
    # Start from no effects and each stratum's own risk or rate, moved off 0 and 1. From
    # statsmodels' own start, a log or identity link often steps out of range.
    overall = divide_or_zero(
        events + 0.25, totals + (0 if fit.cells.outcome.person_time else 0.5)
    )[kept]
    events, totals = rows.values["events"], rows.values["totals"]

    with warnings.catch_warnings():
        # The measure chooses the link, and _fault judges separation and rank.
        warnings.simplefilter("ignore", DomainWarning)
        warnings.simplefilter("ignore", PerfectSeparationWarning)
        warnings.filterwarnings("ignore", "The design matrix is rank-deficient")
        # A saturated fit divides by 0 degrees of freedom for a scale that is unused.
        warnings.filterwarnings("ignore", category=RuntimeWarning, module=".*regression")
        # A step outside the link's range, which _fault reports if the fit ends there.
        warnings.filterwarnings("ignore", category=RuntimeWarning, module=".*genmod")
        model = _model(fit, rows, design)
        start = np.append(model.family.link(overall), np.zeros(design.shape[1] - len(overall)))
        # A difference is in the data's own unit, so its tolerance must be too.
        unit = 1.0 if fit.measure.is_ratio else overall.max()
        try:
            result = model.fit(start, maxiter=100, tol_criterion="params", atol=1e-10 * unit)
            fault = _fault(fit, result, totals)
        except (ValueError, np.linalg.LinAlgError):
            result, fault = model.fit(start, maxiter=0), "its iterations broke down"
    null_counts = coefficients = covariance = df = None
    if fit.cells.outcome.person_time and not fit.measure.is_ratio:
        # statsmodels' null model would give every cell one count, and not one rate.
        null_counts = totals * events.sum() / totals.sum()
    if fault is None:
        coefficients, is_its_own = _coefficients(fit, result, kept)
        if not is_its_own:
            # statsmodels would spread a NaN to every contrast, so a variance that rests on one
            # cluster is made too large to mislead.
            covariance = np.nan_to_num(coefficients.covariance)
            covariance[np.diag(np.isnan(coefficients.variances))] = _UNKNOWN_VARIANCE
        if coefficients.df is not None:  # statsmodels has one for all, so take the exposure's
            df = float(np.fmin.reduce(coefficients.df[-len(exposure_names(fit)) :]))
    result = restated(
        result, converged=fault is None, null_counts=null_counts, covariance=covariance, df=df
    )
    result.notes = tuple(_notes(fit, fault))
    return result, coefficients
