"""Results as data frames: the pooled effect, the strata, and methods side by side."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._data.cells._cells import Reading
from ptstats._errors import InputError, listing
from ptstats._estimates import _glm
from ptstats._estimates._effects import standardised_of
from ptstats._inference._analysis import COLUMNS, LIMITS
from ptstats._inference._checks import NO_VARIANCE
from ptstats._inference._choice import find_method
from ptstats._inference._comparisons import comparison_of
from ptstats._inference._defaults import fit_request
from ptstats._inference._fit import Fit
from ptstats._inference._pooled_fit import pooled_contrasts
from ptstats._inference._regression_checks import NOT_CORRECTED, RAISED, WIDENED
from ptstats._inference._stacking import stacked
from ptstats._inference.hypotheses._borrowed import assumes_one_effect
from ptstats._methods.core._arrays import Array, exp
from ptstats._methods.core._estimate import wald_limits, wald_z, z_tails
from ptstats._methods.regression._covariance import Contrasts
from ptstats._notes import Note, doubt, printed_among, store_notes
from ptstats._phrases import store_phrases

# ---- The same cells and measure, fitted by other methods


class OtherFits:
    """Several methods of one measure, and what more they have to say than the first ``fit``.

    ``methods`` is a list of names, or None or "all" for those that these cells usually get.

    Attributes
    ----------
    fits : dict
        Each method's fit, by name. When all were asked for, one that refuses the data is None.
    notes : list of Note
        Those that the first fit lacks, each headed by the methods that gave it.
    """

    def __init__(self, fit: Fit, methods: Any) -> None:
        every = methods is None or (isinstance(methods, str) and methods == "all")
        # With products, a marginal effect is an average, and not one of the others'
        # comparisons.
        alike = [
            name
            for name in fit.methods
            if fit.cells.products is None
            or (name == "marginal") == (fit.method.name == "marginal")
        ]
        names = alike if every else methods
        names = [names] if isinstance(names, str) else names
        if not isinstance(names, list | tuple) or not names:
            raise InputError('methods must be "all", or a list of method names.')
        cells, at = (
            fit.given_cells,
            fit.choice.points.as_option(fit.cells) if fit.choice.points else {},
        )
        if cells.is_overdispersed:  # each method allows for that if it can, and otherwise warns
            cells = replace(cells, is_overdispersed=False, scale=None)
        self.fits: dict[str, Fit | None] = {}
        methods_by_note: dict[Note, list[str]] = {}
        for method in (
            find_method(comparison_of(cells), fit.measure.name, name) for name in names
        ):
            # An alias and its method may both have been named.
            if method.name in self.fits:
                continue
            if fit.cells.products and method.name not in alike:
                raise InputError(
                    f"With products, methods {method.name!r} and {fit.method.name!r} "
                    "estimate different things: "
                    '"marginal" averages the effects that the others give apart. Fit '
                    "each alone."
                )
            # The user's options carry over to the other methods that have them.
            takes = [option.name for option in method.options]
            options = {name: x for name, x in fit.choice.options.items() if name in takes}
            try:
                other = fit
                if method is not fit.method:
                    other = fit_request(cells, fit.measure.name, method.name, options | at)
                self.fits[method.name], notes = other, other.notes()
            except InputError as refusal:
                if not every:
                    raise
                self.fits[method.name], notes = None, [doubt(str(refusal))]
            for note in notes:
                methods_by_note.setdefault(note, []).append(method.name)
        own = fit.notes()
        self.notes = [
            note.about(", ".join(who))
            for note, who in methods_by_note.items()
            if note not in own
        ]


# ---- Results as data frames: the pooled effect, the strata, and methods side by side
#
# A frame holds unrounded numbers on the natural scale. Its words go in its ``attrs``.


_COLUMN_INDEX = pd.Index(COLUMNS)


def noted(frame: pd.DataFrame, notes: Iterable[Note]) -> pd.DataFrame:
    """Leave notes on a frame, for a `Warner` to warn of and then turn into plain text."""
    frame.attrs["notes"] = tuple(notes)
    return frame


def described(
    frame: pd.DataFrame, reading: Reading, alpha: float, *footnotes: str
) -> pd.DataFrame:
    """Leave on a frame what a table of it should say: its alpha, footnotes and bands."""
    frame.attrs |= {"alpha": alpha, "footnotes": tuple(map(str, footnotes))}
    store_phrases(frame.attrs, footnotes)
    if reading.breaks:  # under another name, since "breaks" marks a tabulation
        frame.attrs["bands"] = reading.breaks
    return frame


def of_a_fit(frame: pd.DataFrame, fit: Fit, alpha: float, *footnotes: str) -> pd.DataFrame:
    """Describe a frame, and add the fit's doubts as plain text, since they have warned."""
    described(frame, fit.cells.reading, alpha, *footnotes)
    if fit.checked or fit.cells.reading.notes:
        store_notes(
            frame.attrs, printed_among([*fit.cells.reading.notes, *fit.worded(fit.checked)])
        )
    return frame


def comparison_index(fit: Fit) -> pd.Index:
    return pd.Index(fit.groups.parameter_names, name="comparison")


def summary_frame(fit: Fit, alpha: float) -> pd.DataFrame:
    # One array and ready-made labels take pandas a tenth of the time of a dict.
    values = np.array(list(fit.columns(alpha).values())).T
    frame = pd.DataFrame(
        values, fit.groups.parameter_index.view(), _COLUMN_INDEX.view(), copy=False
    )
    for name, column in fit.df_column.items():
        frame[name] = column
    return of_a_fit(frame, fit, alpha, method_footnote(fit))


def method_footnote(fit: Fit) -> str:
    analysis = fit.analysis
    method = f"Method: {analysis.method}."
    return f"{method} P is from {analysis.test}." if analysis.test else method


def contrast_frame(
    contrasts: Contrasts, names: Any, alpha: float, *, is_log: bool = True
) -> pd.DataFrame:
    """Give the columns of ``summary_frame`` for contrasts of a regression's coefficients."""
    point, se, df = contrasts.point, np.sqrt(contrasts.variances), contrasts.df
    limits, tails = wald_limits(point, se, alpha, df), z_tails(wald_z(point, se), df)
    if contrasts.profiled:
        limits, tails = contrasts.profiled.limits(alpha), contrasts.profiled.test(0.0)
    figures = np.array([point, *limits])
    values = [*(exp(figures) if is_log else figures), tails.statistic, tails.two_sided]
    frame = pd.DataFrame(np.transpose(values), names, COLUMNS)
    return frame if df is None else frame.assign(df=df)


def variance_notes(contrasts: Contrasts, names: list[str]) -> list[Note]:
    """Say which of some estimates have no limits, or limits from another variance."""
    notes = []
    for where, note in (
        (np.isnan(contrasts.variances), doubt(NO_VARIANCE)),
        (contrasts.is_narrow, doubt(*NOT_CORRECTED)),
        (contrasts.is_widened, Note(WIDENED, footnote=True)),
        (contrasts.is_raised, Note(RAISED, footnote=True)),
    ):
        if marked := list(compress(names, where & np.isfinite(contrasts.point))):
            fact = "For " + say.listed(marked, len(marked)) + ": " + note.fact
            notes.append(Note(fact, note.remedy, doubt=note.doubt, footnote=note.footnote))
    return notes


def _per_unit(names: list[str], fit: Fit) -> Contrasts:
    """Estimate the coefficient of each of some covariate columns, as a GLM would give it."""
    own = fit.cells.covariates.names if fit.cells.covariates else []
    if sorted(own) != sorted(names):
        raise InputError(
            "The imputed data sets code their covariates differently, in "
            f"{listing(sorted(set(own) ^ set(names)))}. Give each one the same levels, "
            "in one order."
        )
    # Pick the columns by name, since each imputation may have them in its own order.
    changes = np.eye(len(own))[:, [own.index(name) for name in names]]
    columns = fit.comparison.columns
    return fit.coefficients.of_covariates(
        columns.covariate_effects(changes), columns.covariate_terms
    )


def covariate_frame(fit: Fit, alpha: float) -> pd.DataFrame:
    """Return the ratio for one unit of each covariate column, pooled over any imputations."""
    covariates = fit.cells.covariates
    if covariates is None:
        return noted(pd.DataFrame(columns=COLUMNS, dtype=float), [])
    contrasts = pooled_contrasts(fit, partial(_per_unit, covariates.names))
    frame = contrast_frame(contrasts, covariates.names, alpha)
    notes = variance_notes(contrasts, [say.parameter(name) for name in covariates.names])
    if (undefined := frame.index[frame["estimate"].isna()]).size:
        listed = say.listed(map(say.parameter, undefined), len(undefined), 5)
        fact = "The data cannot tell the effect of " + listed + " from that of other terms."
        notes.append(Note(fact, footnote=True))
    described(frame, fit.cells.reading, alpha, f"P is from {fit.analysis.test}.")
    return noted(frame, [*printed_among(fit.all_notes), *notes])


def marginal_frame(fit: Fit, alpha: float, *, of_rates: bool) -> pd.DataFrame:
    """Give each group's marginal risk or rate, beside its own counts."""
    limits = standardised_of(fit, alpha)
    # Direct standardisation has each group's figure too, but that is not a marginal one.
    if limits is None or not fit.is_regression or of_rates != fit.cells.outcome.person_time:
        source = (
            'rates come from method="marginal" or "negative_binomial", in StratifiedPersonTime'
            if of_rates
            else 'risks come from method="marginal", in StratifiedTable2x2'
        )
        raise InputError(
            f"Marginal {source}, and are for groups. For a standard population, use the "
            "model's standardize()."
        )
    counts = fit.cells.outcome.named(fit.comparison.counts())
    frame = pd.DataFrame(dict(zip(LIMITS, limits, strict=True)) | counts, fit.cells.group_index)
    return of_a_fit(frame, fit, alpha, f"Method: {fit.analysis.method}.")


def prediction_of(fit: Fit, alpha: float) -> Array | None:
    """Give any limits for the effect in a new stratum, shaped (2, comparisons)."""
    if (prediction := fit.estimate().prediction) is None:
        return None
    return fit.measure.natural(fit.measure.bounded(np.array(prediction(alpha))))


def has_strata(fit: Fit) -> bool:
    """Tell whether the strata have estimates of their own."""
    is_proportional = fit.method.is_regression and not fit.cells.outcome.has_events
    return fit.comparison.offers("own strata") and not is_proportional


def strata_columns(fit: Fit, alpha: float) -> dict[str, Array]:
    """Return each stratum's counts, own estimate with Wald limits, and weight.

    These are the columns of ``strata_frame``, each shaped (comparisons, strata).
    """
    fit.comparison.require("A stratum's own estimate", "own strata")
    if not has_strata(fit):
        raise InputError("The strata have no proportional odds of their own. Fit the win odds.")
    effects, estimate, comparison = fit.effects, fit.estimate(alpha), fit.comparison
    # A stratum with a zero shows its corrected effect only if the method pools that. Otherwise
    # it shows its raw one, such as 0 or infinity, without limits.
    poolable = effects.used & (~effects.corrected | (estimate.corrected is not None))
    se = np.where(poolable, np.sqrt(comparison.variance.if_independent(effects.v)), np.nan)
    limits = map(fit.measure.bounded, wald_limits(effects.y, se, alpha))
    own = fit.measure.natural(np.array([np.where(poolable, effects.y, effects.raw), *limits]))
    return (
        comparison.paired_counts("stratum")
        | dict(zip(LIMITS, own, strict=True))
        | {"weight": np.where(estimate.used, estimate.weights, 0.0), "used": estimate.used}
    )


def strata_frame(fit: Fit, alpha: float) -> pd.DataFrame:
    frame = stacked(strata_columns(fit, alpha), comparison_index(fit), fit.cells.strata)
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
    if fit.cells.products is not None and fit.choice.points is None:
        raise InputError(
            "With products, a marginal effect has no coefficient in the GLM to stand beside. "
            "For the model that it averages, call to_glm() on the marginal "
            f"{fit.cells.outcome.conditional_measure}."
        )
    glm, coefficients = (
        _glm.glm_and_coefficients(fit) if _glm.kept_strata(fit).any() else (None, None)
    )
    columns = None
    if glm is not None and coefficients is not None:
        # The comparisons involve only the last columns, which are the exposure's.
        matrix = fit.comparison.raw_contrasts
        whole = np.zeros((len(matrix), len(glm.params)))
        whole[:, -matrix.shape[1] :] = matrix
        contrasts = coefficients.function(whole @ coefficients.point, whole)
        figures = contrast_frame(contrasts, None, alpha, is_log=fit.measure.is_ratio)
        columns = {name: figures[name].to_numpy() for name in COLUMNS}
    frame = _side_by_side(fit, {fit.choice.method: fit.columns(alpha), "glm": columns})
    frame["converged"] = np.repeat([True, columns is not None], len(fit.groups.levels))
    described(frame, fit.cells.reading, alpha)
    if glm is None:
        return noted(frame, [doubt(_glm.NOTHING_TO_FIT)])
    # Side by side, the difference from a fit of varying effects is plain to see.
    expected = assumes_one_effect(fit, *_glm.ONE_EFFECT)
    return noted(frame, [Note(x.fact) if x in expected else x for x in glm.notes])
