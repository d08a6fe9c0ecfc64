"""Every group at every level of a modifier against one reference, and additive interaction."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._errors import InputError, listing, show
from ptstats._estimates._adjustments import MOST_CATEGORIES
from ptstats._estimates._effects import category_rows, effect_rows, model_of
from ptstats._estimates._result_frames import (
    contrast_frame,
    described,
    method_footnote,
    noted,
    variance_notes,
)
from ptstats._estimates._rows import Estimates, Row, rows_from
from ptstats._estimates._subgroups import modifier_points, product_footnote
from ptstats._inference._analysis import LIMITS
from ptstats._inference._fit import Fit
from ptstats._inference._pooled_fit import pooled_contrasts
from ptstats._inference._ranges import band_words, banded_by
from ptstats._inference._varying import VaryingComparison
from ptstats._methods.core._arrays import Array
from ptstats._methods.regression._covariance import Contrasts
from ptstats._notes import Note, distinct, doubt

_FIGURES = [*LIMITS, "pvalue"]
# RERI comes from the ratios against one reference, and the other from those within levels.
_INTERACTIONS = {"joint": "Additive (RERI)", "effect": "Multiplicative (ratio of ratios)"}


def joint_comparison(fit: Fit, purpose: str) -> VaryingComparison:
    """Give the comparisons of a fit that has joint effects, or say why it has none."""
    comparison, products, covariates = fit.comparison, fit.cells.products, fit.cells.covariates
    if not (isinstance(comparison, VaryingComparison) and products and covariates):
        exposure = "bands" if fit.cells.curve else fit.groups.code
        raise InputError(
            f"{purpose} needs the ratio in each level of a modifier. "
            + "Cut the curve's variable into bands. " * bool(fit.cells.curve)
            + (
                f"Write a product, as in {exposure} * sex, and fit it by a method other than "
                '"marginal".'
            )
        )
    if fit.groups.is_slope:
        raise InputError(
            f"{purpose} compares groups. Band {show(fit.groups.name)}, or write "
            f"C({fit.groups.code})."
        )
    if len(comparison.at) < 2:
        raise InputError(f"{purpose} needs two values or more in at=.")
    variables = dict(zip(covariates.terms, map(set, covariates.variables_of), strict=True))
    modifying = set.union(*(variables[term] for term in products.terms))
    if others := [
        term
        for term, used in variables.items()
        if used & modifying and term not in products.terms
    ]:
        raise InputError(
            f"{purpose} needs the whole effect of {show(comparison.variable_name)}, and "
            f"part of it is in {listing(others)}. Leave that out of the formula."
        )
    return comparison


def _joint_rows(comparison: VaryingComparison) -> Array:
    """Give each cell's contrast with the reference group at the first point.

    They are shaped (points, 1 + comparisons, columns), and the reference group comes first.
    """
    columns, products = comparison.columns, comparison.cells.products
    assert products is not None and products.modifier is not None
    held = products.modifier.columns(comparison.at)
    changes = np.zeros((len(columns.covariate_terms), len(comparison.at)))
    changes[columns.modifiers] = held - held[:, :1]
    of_modifier = columns.covariate_effects(changes)[:, None]
    of_exposure = comparison.contrasts(comparison.at).reshape(
        len(comparison.at), -1, columns.width
    )
    return np.concatenate([of_modifier, of_modifier + of_exposure], 1)


def _later_cells(fit: Fit) -> Contrasts:
    """Estimate the log ratio of the cells of `_joint_rows` past the first point, flattened."""
    assert isinstance(fit.comparison, VaryingComparison)
    rows = _joint_rows(fit.comparison)[1:]
    return fit.coefficients.contrasts(rows.reshape(-1, rows.shape[-1]))


def _interaction(fit: Fit, *, is_additive: bool) -> Contrasts:
    """Estimate RERI, or the log of the ratio of ratios, for each later point and comparison."""
    assert isinstance(fit.comparison, VaryingComparison)
    rows = _joint_rows(fit.comparison)
    # Both factors, the exposure alone and the modifier alone, each (interactions, columns).
    factors = np.array(np.broadcast_arrays(rows[1:, 1:], rows[:1, 1:], rows[1:, :1]))
    factors, signs = factors.reshape(3, -1, rows.shape[-1]), np.array([1, -1, -1])
    if not is_additive:
        return fit.coefficients.contrasts(np.tensordot(signs, factors, 1))
    ratios = np.exp([fit.coefficients.values(each) for each in factors])
    gradient = np.tensordot(signs, np.nan_to_num(ratios)[..., None] * factors, 1)
    reri = signs @ ratios + 1
    return fit.coefficients.with_limits(reri, gradient)


def interaction_frame(fit: Fit, alpha: float, *, is_additive: bool = True) -> pd.DataFrame:
    """Give RERI (Hosmer and Lemeshow 1992), or the ratio of ratios, as a frame."""
    comparison = joint_comparison(fit, "Additive interaction")
    contrasts = pooled_contrasts(fit, partial(_interaction, is_additive=is_additive))
    names = fit.groups.parameter_names[len(comparison.columns.exposure) :]
    frame, notes = (
        contrast_frame(contrasts, names, alpha, is_log=not is_additive),
        list(fit.all_notes),
    )
    if is_additive:
        notes += _reri_doubts(fit, comparison, contrasts.point)
    notes += variance_notes(contrasts, [say.parameter(name) for name in names])
    return noted(described(frame, fit.cells.reading, alpha, method_footnote(fit)), notes)


def _undefined_reri(comparison: VaryingComparison) -> Note:
    cells, modifier = comparison.cells, say.column(comparison.variable_name)
    assert cells.covariates is not None
    if not cells.covariates.vary_within_strata(comparison.columns.modifiers, cells.sums.axes):
        return doubt(
            "RERI is undefined, since the strata absorb the effect of " + modifier + " itself. "
            "Only the ratios within its levels, and their ratio, can be estimated.",
            "Take it out of strata(), unless the study was matched on it. "
            "test_interaction() does not need it.",
        )
    return doubt(
        "RERI is undefined, since one of its three ratios is. A cell may have no events.",
        "Merge small groups or levels, if that makes sense.",
    )


def _reri_doubts(fit: Fit, comparison: VaryingComparison, reri: Array) -> Iterator[Note]:
    """Doubt a RERI that lacks the modifier's own effect, and say what it assumes."""
    cells, name = comparison.cells, comparison.variable_name
    assert cells.covariates and cells.products
    if np.isnan(reri).any():
        yield _undefined_reri(comparison)
    elif comparison.variable is not None and (bands := banded_by(cells)) is not None:
        fact, remedy = band_words(name, bands)
        yield doubt(fact + " RERI and the joint ratios need the whole of it.", remedy)
    if fit.measure.name == "odds_ratio":
        yield Note(
            "RERI from odds ratios is that of the risks only if the outcome is rare.",
            'In a cohort or a trial, fit "risk_ratio".',
            footnote=True,
        )


def _interaction_rows(fit: Fit, alpha: float, points: Sequence[dict[str, Any]]) -> list[Row]:
    """Give RERI and the ratio of ratios, for each comparison at each later point."""
    groups = fit.analysis.groups
    labels = []
    for point in points[1:]:
        for level in groups.levels:
            section = say.heading("Interaction")
            if len(points) > 2 or len(groups.levels) > 1:
                where = say.subgroup(point["by"], point["by_level"])
                section += " of " + groups.called(level) + " with " + where
            labels.append({"section": section})
    rows = []
    for kind, name in _INTERACTIONS.items():
        frame = interaction_frame(fit, alpha, is_additive=kind == "joint")
        rows += rows_from(labels, {x: frame[x] for x in _FIGURES}, kind=kind, name=name)
    return rows


def _joint_data(estimates: Estimates, levels: Sequence[Any]) -> pd.DataFrame:
    """Give a row for each cell, with any interaction that it has with the reference."""
    groups, records = estimates.analysis.groups, []
    counts = estimates.analysis.outcome.named({"events": "events", "totals": "total"})
    cells = {(row.kind, row.by_level, row.level): row for row in estimates.rows}
    interactions = [iter(estimates.where(name=name)) for name in _INTERACTIONS.values()]
    for level in levels:
        for group in groups.row_levels:
            within = cells["effect", level, group]
            record = {"level": level, "group": group}
            if within.has_counts:
                record |= {name: getattr(within, field) for name, field in counts.items()}
            interacts = level != levels[0] and not within.is_reference
            reri, ratio = (next(rows) if interacts else Row() for rows in interactions)
            joint = cells["joint", level, group]
            prefixed = {"": joint, "within_": within, "reri_": reri, "ratio_": ratio}
            for prefix, row in prefixed.items():
                record |= {prefix + name: getattr(row, name) for name in _FIGURES}
            records.append(record)
    return pd.DataFrame(records)


def joint_estimates(fit: Fit, alpha: float) -> Estimates:
    """Gather each cell against one reference and within its level, and the interactions."""
    comparison = joint_comparison(fit, 'layout="joint"')
    groups, name, points = fit.analysis.groups, comparison.variable_name, modifier_points(fit)
    within = effect_rows(fit, alpha, points)
    if comparison.variable is not None:  # whose values here head blocks, as levels do
        within = [row._replace(at=None, by_level=row.at) for row in within]
        points = [{"by": name, "by_level": point["at"]} for point in points]
    # At the first point, the joint ratios are the fit's own.
    joint = [row._replace(kind="joint") for row in within[: len(groups.labels)]]
    later = contrast_frame(pooled_contrasts(fit, _later_cells), None, alpha)
    levels = [groups.reference_level, *groups.levels]
    labels = [point | {"level": level} for point in points[1:] for level in levels]
    joint += rows_from(labels, {x: later[x] for x in _FIGURES}, kind="joint")
    interactions = _interaction_rows(fit, alpha, points)
    reri = np.array([row.estimate for row in interactions if row.kind == "joint"])
    comparisons = [single.comparison for single in fit.single_fits]
    categories = (
        category_rows(comparisons, MOST_CATEGORIES, points) if within[0].has_counts else []
    )
    estimates = Estimates(
        [*within, *joint, *categories, *interactions],
        alpha,
        model_of(fit),
        distinct([*fit.all_notes, *_reri_doubts(fit, comparison, reri)]),
        variables=[name],
        footnotes=[
            product_footnote(fit, name),
            "RERI is 0 if the two effects add up, and its limits are by the delta method.",
        ],
    )
    return replace(estimates, data=_joint_data(estimates, [x["by_level"] for x in points]))
