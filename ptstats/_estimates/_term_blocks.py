"""The blocks of a table of all a model's terms.

Each covariate in turn changes places with the exposure. That leaves the model as it was, and
gives the covariate all that an exposure has: counts, a crude estimate, and its own warnings.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._data.cells._cells import Cells
from ptstats._data.cells._covariates import Covariates
from ptstats._data.cells._curve import Curve
from ptstats._data.cells._groups import Dose, Groups
from ptstats._data.cells._variable import Basis, Variable
from ptstats._errors import InputError, listing
from ptstats._estimates._adjustments import adjusted_data, adjusted_estimates, adjusting_names
from ptstats._estimates._curves import curve_sentence, joint_test_name
from ptstats._estimates._rows import Estimates
from ptstats._inference._checks import UNDEFINED
from ptstats._inference._fit import Fit
from ptstats._inference._model_columns import ModelColumns
from ptstats._inference._pooled_fit import PooledFit
from ptstats._inference._varying import Points
from ptstats._methods.core._arrays import Array
from ptstats._notes import Note

_OTHERS = "the other variables in the table"


def _as_exposure(cells: Cells, own: Array) -> tuple[Groups, Array, Curve | None]:
    """Describe the covariate columns at the places ``own`` as an exposure.

    Return its groups, each pattern's place among them, and its curve if it is one.
    """
    covariates = cells.covariates
    assert covariates is not None
    terms, (name,) = [covariates.terms[i] for i in own], covariates.variables_of[own[0]]
    if len(set(terms)) == 1 and (coded := covariates.coded.get(terms[0])):
        groups = Groups(coded.name, terms[0], coded.levels, coded.reference)
        return groups, coded.level_of_pattern.astype(np.intp), None
    columns = covariates.matrix[own]
    axis = 1 if len(own) > 1 else None  # NumPy sorts plain numbers far more quickly than rows
    _, first, places = np.unique(columns, axis=axis, return_index=True, return_inverse=True)
    raw = columns[:, first].T * covariates.scales[own] + covariates.centres[own]
    places = places.ravel()
    if len(own) == 1 and len(raw) == 2 and terms[0] == name:  # such as 0 and 1
        # Rounding undoes the error of centring and scaling.
        levels = raw[:, 0].round(11 - int(np.log10(np.abs(raw).max()))) + 0.0
        return Groups(name, name, pd.Index(levels)), places, None
    if len(own) == 1:
        return Dose(terms[0], terms[0], pd.Index(raw[:, 0])), places, None
    # The variable's own values were not kept. Numbering its distinct rows is enough for a test.
    numbers = pd.Index(np.arange(len(raw), dtype=float))
    amounts = np.bincount(
        places[cells.sums.axes["pattern"].places], cells.sums.values["totals"]
    )
    basis = Basis(terms[0], levels=numbers, coding=raw)
    variable = Variable(name, numbers.to_numpy(), amounts, cells.outcome.person_time, (basis,))
    names = [covariates.names[i] for i in own]
    curve = Curve(variable, list(dict.fromkeys(terms)), names, 0.0, (), terms)
    return Dose(name, terms[0], numbers), places, curve


def _swapped(cells: Cells, variable: str) -> Cells:
    """Make one covariate the exposure, and the exposure the first of the covariates."""
    old, sums = cells.covariates, cells.sums
    assert old is not None and cells.groups is not None
    is_own = np.array([used == (variable,) for used in old.variables_of])
    groups, group_of_pattern, curve = _as_exposure(cells, np.flatnonzero(is_own))
    # A new pattern is an old one in one of the old groups.
    pairs, places = np.unique(sums.cell_numbers("pattern", "group"), return_inverse=True)
    pattern, group = np.divmod(pairs, sums.axes["group"].length)
    exposure, kept = ModelColumns(cells).exposure.take(group, 1), np.flatnonzero(~is_own)
    centres, spread = exposure.mean(1), exposure.std(1)
    scales, code = np.where(spread > 0, spread, 1.0), cells.groups.code
    names = cells.curve.names if cells.curve else cells.groups.parameter_names
    covariates = Covariates(
        np.vstack([((exposure.T - centres) / scales).T, old.matrix[kept].take(pattern, 1)]),
        np.concatenate([centres, old.centres[kept]]),
        np.concatenate([scales, old.scales[kept]]),
        [*names, *(old.names[i] for i in kept)],
        [code] * len(names) + [old.terms[i] for i in kept],
        [(code,)] * len(names) + [old.variables_of[i] for i in kept],
    )
    new_group = group_of_pattern[sums.axes["pattern"].places]
    sums = sums.with_axis("group", new_group, len(groups.labels))
    sums = sums.with_axis("pattern", places, len(pairs))
    return replace(
        cells, sums=sums, groups=groups, covariates=covariates, curve=curve, reread=None
    )


def _fit_of(fit: Fit, variable: str) -> Fit:
    """Fit the same model, with one of its covariates as the exposure."""
    fits = []
    for single in fit.single_fits:
        cells = _swapped(single.cells, variable)
        points = Points((1.0,), 0.0) if cells.curve else None
        fits.append(Fit(cells, replace(single.choice, points=points)))
    return PooledFit(fits) if isinstance(fit, PooledFit) else fits[0]


def _checked_covariates(fit: Fit) -> Covariates:
    covariates = fit.cells.covariates
    assert covariates is not None
    if fit.method.name == "marginal":
        raise InputError(
            "covariates=True would set the covariates' conditional ratios beside a marginal "
            "effect. Use covariate_frame(), or fit a ratio by another method."
        )
    pairs = zip(covariates.terms, covariates.variables_of, strict=True)
    if crossed := list(dict.fromkeys(term for term, used in pairs if len(used) > 1)):
        raise InputError(
            f"covariates=True gives each variable one effect, and with {listing(crossed)} it "
            "has several. Use covariate_frame() and test_terms()."
        )
    varying = {
        used
        for used, row in zip(covariates.variables_of, covariates.matrix, strict=True)
        if np.ptp(row)
    }
    if constant := [name for name in covariates.variables if (name,) not in varying]:
        raise InputError(
            f"covariates=True has nothing to compare in {listing(constant)}, with one value "
            "only in the rows used. Leave that out of the formula."
        )
    return covariates


def _columns(fit: Fit, adjust: Any) -> Iterator[tuple[list[str], bool]]:
    """Yield each column's stratifiers, and whether it has the covariates too."""
    stratifiers, covariates = fit.cells.stratifiers, set(_checked_covariates(fit).variables)
    for names in adjusting_names(fit.cells, adjust):
        is_full = covariates <= set(names)
        if not (is_full or set(names) <= set(stratifiers)):
            raise InputError(
                "With covariates=True, each column of adjust= must have all of the covariates "
                f"or none of them, and one has {listing(names)}."
            )
        yield [name for name in names if name in stratifiers], is_full


def _as_one_row(block: Estimates, fit: Fit) -> Estimates:
    """Keep the counts and the test of a covariate's curve, whose points mean nothing."""
    curve = fit.cells.curve
    assert curve is not None
    terms: list[str] = [say.column(term, term) for term in curve.terms]
    if len(terms) == 1 and terms[0].startswith(f"rcs({curve.variable.name},"):
        terms = [f"a restricted cubic spline with {len(curve.names) + 1} knots"]
    kept = (row for row in block.rows if row.at is None and row.name != "P for non-linearity")
    tested = f"Its P is from {joint_test_name(fit)} of all its terms."
    return replace(
        block,
        rows=[row._replace(level=None, name="As a curve") for row in kept],
        footnotes=[curve_sentence(terms), tested, *block.footnotes[2:]],
    )


def _without_doubt_if_absorbed(notes: Iterable[Note]) -> tuple[Note, ...]:
    """Explain, with no warning, a covariate that the strata absorb as a matching factor."""
    absorbed = Note("The strata hold no information on its effect.", footnote=True)
    return tuple(absorbed if UNDEFINED in note.subjects else note for note in notes)


def term_blocks(
    fit: Fit, alpha: float, adjust: Any, test: Any, *, group_limits: bool
) -> list[Estimates]:
    """Gather a block for the exposure and for each covariate. All have the same headings."""
    if fit.cells.covariates is None:  # as in the first of some nested models
        return [
            adjusted_estimates(fit, alpha, adjust, test, trend=False, group_limits=group_limits)
        ]
    columns, blocks = list(_columns(fit, adjust)), []
    names = [[*strata, *[_OTHERS] * is_full] for strata, is_full in columns]
    headings = list(map(str, adjust)) if isinstance(adjust, Mapping) else [None] * len(names)
    if adjust is None:
        crude = "Unadjusted" if fit.cells.reading.sampling_weights else "Crude"
        headings = ["Matched" if names[0] else crude, "Adjusted"]
    for variable in (None, *_checked_covariates(fit).variables):
        own = fit if variable is None else _fit_of(fit, variable)
        assert own.cells.covariates is not None
        others = own.cells.covariates.variables
        lists = [[*strata, *(others if is_full else ())] for strata, is_full in columns]
        block = adjusted_estimates(
            own, alpha, lists, test, trend=False, group_limits=group_limits
        )
        models = [
            replace(model, heading=heading, adjusted_for=each)
            for model, heading, each in zip(block.models, headings, names, strict=True)
        ]
        if variable is not None:
            block = _as_one_row(block, own) if own.cells.curve else block
            block = replace(
                block, notes=[x for x in block.notes if UNDEFINED not in x.subjects]
            )
            models = [replace(x, notes=_without_doubt_if_absorbed(x.notes)) for x in models]
        # A slope has no standardised rate, and the blocks must have the same columns.
        rows = [row for row in block.rows if row.kind != "standardised"]
        # The row of a slope says what it is per, so I(age / 10) can be headed "age".
        name = own.groups.name
        if own.groups.is_slope and (column := own.cells.reading.columns.get(name)):
            name = name if variable is None and column in others else column
        block = replace(block, rows=rows, models=models, variables=[name])
        blocks.append(replace(block, data=adjusted_data(block)))
    return blocks
