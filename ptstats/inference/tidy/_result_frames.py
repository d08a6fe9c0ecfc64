"""Results as data frames: the pooled effect, the strata, and methods side by side."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ptstats._errors import InputError
from ptstats._notes import Note, doubt, doubts_among, store_notes
from ptstats._phrases import store_phrases
from ptstats.data.cells._cells import Reading
from ptstats.inference._estimates import COLUMNS, LIMITS, Strata
from ptstats.inference._fit import Fit
from ptstats.inference._stacking import stacked
from ptstats.inference.hypotheses._borrowed import assumes_one_effect
from ptstats.inference.tidy import _glm
from ptstats.inference.tidy._other_fits import OtherFits
from ptstats.methods.core._arrays import Array, exp
from ptstats.methods.core._estimate import wald_limits, wald_z, z_tails

_COLUMN_INDEX = pd.Index(COLUMNS)


def noted(frame: pd.DataFrame, notes: Iterable[Note]) -> pd.DataFrame:
    frame.attrs["notes"] = tuple(notes)
    return frame


def described(
    frame: pd.DataFrame, reading: Reading, alpha: float, *footnotes: str
) -> pd.DataFrame:
    """Leave on a frame what a table of it should say."""
    footnotes = (*footnotes, *reading.dropped_footnotes)
    frame.attrs |= {"alpha": alpha, "footnotes": tuple(map(str, footnotes))}
    store_phrases(frame.attrs, footnotes)
    if reading.breaks:  # under another name, since "breaks" marks a tabulation
        frame.attrs["bands"] = reading.breaks
    return frame


def of_a_fit(frame: pd.DataFrame, fit: Fit, alpha: float, *footnotes: str) -> pd.DataFrame:
    """Add the fit's doubts too, which have warned already."""
    if fit.checked or fit.cells.reading.notes:
        store_notes(
            frame.attrs, doubts_among([*fit.cells.reading.notes, *fit.worded(fit.checked)])
        )
    return described(frame, fit.cells.reading, alpha, *footnotes)


def comparison_index(fit: Fit) -> pd.Index:
    return pd.Index(fit.groups.parameter_names, name="comparison")


def summary_frame(fit: Fit, alpha: float) -> pd.DataFrame:
    # One array and ready-made labels take pandas a tenth of the time of a dict.
    values = np.array(list(fit.columns(alpha).values())).T
    frame = pd.DataFrame(
        values, fit.groups.parameter_index.view(), _COLUMN_INDEX.view(), copy=False
    )
    return of_a_fit(frame, fit, alpha, method_footnote(fit))


def method_footnote(fit: Fit) -> str:
    analysis = fit.analysis
    method = f"Method: {analysis.method}."
    return f"{method} P is from {analysis.test}." if analysis.test else method


def covariate_frame(fit: Fit, alpha: float) -> pd.DataFrame:
    covariates, further = fit.cells.covariates, fit.estimate().further
    if covariates is None:
        return pd.DataFrame(columns=COLUMNS, dtype=float)
    point, se = further["coefficients"], np.sqrt(further["variances"])
    z = wald_z(point, se)
    values = [*exp([point, *wald_limits(point, se, alpha)]), z, z_tails(z).two_sided]
    return of_a_fit(
        pd.DataFrame(np.transpose(values), covariates.names, COLUMNS),
        fit,
        alpha,
        "P is from the Wald test.",
    )


def marginal_risks(fit: Fit, alpha: float) -> pd.DataFrame:
    found = fit.estimates(alpha)
    if fit.method.name != "marginal" or found.standardised is None:
        raise InputError(
            'Marginal risks come from method="marginal", in StratifiedTable2x2. For a '
            "standard population, use the model's standardize()."
        )
    columns = dict(zip(LIMITS, found.standardised, strict=True)) | fit.cells.outcome.named(
        found.counts
    )
    return of_a_fit(
        pd.DataFrame(columns, fit.cells.group_index),
        fit,
        alpha,
        f"Method: {found.analysis.method}.",
    )


def has_strata(fit: Fit) -> bool:
    """Tell whether the strata have estimates of their own."""
    is_proportional = fit.method.is_regression and not fit.cells.outcome.has_events
    return fit.comparison.offers("own strata") and not is_proportional


def strata_of(fit: Fit, alpha: float) -> Strata:
    """A stratum with a zero shows its corrected effect only if the method pools that."""
    fit.comparison.require("A stratum's own estimate", "own strata")
    if not has_strata(fit):
        raise InputError("The strata have no proportional odds of their own. Fit the win odds.")
    effects, estimate, comparison = fit.effects, fit.estimate(alpha), fit.comparison
    poolable = effects.used & (~effects.corrected | (estimate.corrected is not None))
    se = np.where(poolable, np.sqrt(comparison.variance.if_independent(effects.v)), np.nan)
    limits = map(fit.measure.bounded, wald_limits(effects.y, se, alpha))
    return Strata(
        comparison.paired_counts("stratum"),
        fit.measure.natural(np.array([np.where(poolable, effects.y, effects.raw), *limits])),
        np.where(estimate.used, estimate.weights, 0.0),
        estimate.used,
    )


def strata_frame(fit: Fit, alpha: float) -> pd.DataFrame:
    strata = strata_of(fit, alpha)
    columns = strata.counts | dict(zip(LIMITS, strata.limits, strict=True))
    columns |= {"weight": strata.weights, "used": strata.used}
    frame = stacked(columns, comparison_index(fit), fit.cells.strata)
    return of_a_fit(frame, fit, alpha, "Each stratum has its own Wald limits.")


def _side_by_side(fit: Fit, rows: dict[str, dict[str, Array] | None]) -> pd.DataFrame:
    """Stack each method's columns; None gives a row of NaN."""
    blank = dict.fromkeys(COLUMNS, np.full(len(fit.groups.levels), np.nan))
    columns = {c: np.array([(row or blank)[c] for row in rows.values()]) for c in COLUMNS}
    return stacked(columns, pd.Index(list(rows), name="method"), comparison_index(fit))


def methods_frame(fit: Fit, methods: Any, alpha: float) -> pd.DataFrame:
    others = OtherFits(fit, methods)
    rows = {name: each.columns(alpha) if each else None for name, each in others.fits.items()}
    return noted(described(_side_by_side(fit, rows), fit.cells.reading, alpha), others.notes)


def glm_frame(fit: Fit, alpha: float) -> pd.DataFrame:
    """Set a fit beside its GLM, whose row is NaN if it failed."""
    glm = _glm.fit_glm(fit) if _glm.kept_strata(fit).any() else None
    columns = None
    if glm is not None and glm.converged:
        lower, upper = np.asarray(glm.conf_int(alpha)).T
        values = [fit.measure.natural(np.asarray(x)) for x in (glm.params, lower, upper)]
        values += [np.asarray(glm.tvalues), np.asarray(glm.pvalues)]
        columns = {
            name: x[-len(fit.groups.levels) :] for name, x in zip(COLUMNS, values, strict=True)
        }
    frame = _side_by_side(fit, {fit.choice.method: fit.columns(alpha), "glm": columns})
    frame["converged"] = np.repeat([True, columns is not None], len(fit.groups.levels))
    described(frame, fit.cells.reading, alpha)
    if glm is None:
        return noted(frame, [doubt(_glm.NOTHING_TO_FIT)])
    # Side by side, the difference from a fit of varying effects is plain to see.
    expected = assumes_one_effect(fit, *_glm.ONE_EFFECT)
    return noted(frame, [Note(x.fact) if x in expected else x for x in glm.notes])
