"""The numbers of a paper's table: one fit under several adjustments."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._arguments import column_names
from ptstats._data.cells._cells import Cells
from ptstats._data.cells._outcomes import EXPECTED
from ptstats._errors import InputError, unknown
from ptstats._estimates._curves import curve_rows
from ptstats._estimates._own_figures import own_figures
from ptstats._inference._analysis import Adjustments, Estimates
from ptstats._inference._fit import Fit
from ptstats._inference._overdispersion import OVERDISPERSION
from ptstats._inference._pooled_fit import PooledFit
from ptstats._inference._test_results import TrendTest
from ptstats._inference.hypotheses._borrowed import prefers_wald
from ptstats._inference.hypotheses._categories import correlation
from ptstats._inference.hypotheses._imputed import pooled_pvalues, pooled_trend
from ptstats._inference.hypotheses._pvalues import pvalues_by
from ptstats._inference.hypotheses._scores import scores_of
from ptstats._inference.hypotheses._trend import trend_test
from ptstats._notes import distinct


def adjusting_names(cells: Cells, adjust: Any) -> list[list[str]]:
    """Check ``adjust=``, and list the stratifiers and covariates of each column."""
    every = list(cells.adjusting)
    if adjust is None:
        return [[], every] if len(cells.strata) > 1 or cells.covariates else [[]]
    lists = list(adjust.values()) if isinstance(adjust, Mapping) else adjust
    if not (lists and isinstance(lists, list | tuple)) or any(
        isinstance(x, str) for x in lists
    ):
        raise InputError(
            "adjust= must be a list of lists of stratifiers or covariates, one for each "
            f"column, or a dict of them by heading: {[[], every]} gives the crude and the "
            "adjusted estimates."
        )
    # A term answers to its own text, and to the column that it is made from.
    columns = cells.reading.columns
    known = {term: [name] for term, name in columns.items() if name in every}
    known |= {name: [name] for name in every}
    for name in cells.stratifiers:
        if (column := columns.get(name, name)) != name and column not in cells.stratifiers:
            known.setdefault(column, []).append(name)
    found = [[] if names is None else column_names("adjust", names) for names in lists]
    if strangers := [name for names in found for name in names if name not in known]:
        hint = "adjust= takes the formula's covariates, and the variables in its strata()."
        raise unknown(
            "stratifier or covariate" if cells.covariates else "stratifier",
            strangers[0],
            every,
            hint,
        )
    return [list(dict.fromkeys(x for name in names for x in known[name])) for names in found]


def _with_test(fit: Fit, found: Estimates, test: str) -> Estimates:
    other = pooled_pvalues(fit, test) if isinstance(fit, PooledFit) else pvalues_by(fit, test)
    notes = [*found.notes, *fit.worded(other.placed)]
    return replace(
        found,
        analysis=replace(found.analysis, test=other.name),
        figures=found.figures | {"statistic": other.statistic, "pvalue": other.pvalue},
        notes=distinct(notes),
    )


def _with_group_limits(fit: Fit, found: Estimates) -> Estimates:
    outcome = fit.cells.outcome
    if not outcome.has_events:
        raise InputError("group_limits= is for a risk or a rate, and not for categories.")
    if isinstance(fit, PooledFit):
        raise InputError("group_limits= has exact limits, which averaged counts do not allow.")
    cells, sums = fit.cells, fit.cells.sums
    everyone = np.zeros(len(sums), np.intp)
    if fit.groups.is_slope:  # whose table has one row
        sums = sums.with_axis("group", everyone, 1)
    if fit.method.row_variance is not None:  # a negative binomial's rows are not Poisson counts
        cells = replace(cells, scale=None, is_overdispersed=True)
    own = own_figures(
        cells, sums.with_axis("level", everyone, 1), None, found.alpha, fit.small_sample
    )
    # The fit has said whatever is to be said of how the rows vary.
    notes = [note for note in own.notes if OVERDISPERSION not in note.subjects]
    return replace(
        found, crude=own.limits[:, 0], crude_kind=own.kind, notes=(*found.notes, *notes)
    )


def _with_data_rows(fit: Fit, found: Estimates) -> Estimates:
    """Count each group's rows for a negative binomial, whose variance is that between them."""
    if fit.method.row_variance is None:
        return found
    each = []
    for sums in (single.cells.sums for single in fit.single_fits):
        rows = sums.values["rows"]
        group = sums.axes["group"]
        each.append(
            [rows.sum()]
            if fit.groups.is_slope
            else np.bincount(group.places, rows, group.length)
        )
    return replace(found, data_rows=np.mean(each, 0))


def _trend(fit: Fit, method: str | None) -> TrendTest:
    has_slope = fit.cells.outcome.has_events or fit.is_regression
    if isinstance(fit, PooledFit):
        if method not in (None, "mle"):
            raise InputError("Pooled imputations have one test of trend. Pass trend=True.")
        return pooled_trend(fit, [_trend(x, "mle" if has_slope else None) for x in fit.fits])
    if has_slope:
        return trend_test(fit, None, method)
    if method not in (None, "score"):
        raise InputError("An outcome with categories has one test of trend. Pass trend=True.")
    scores = pd.Series(scores_of(fit.groups.labels, None), fit.cells.group_index)
    found = replace(correlation(fit, None, None, None), name="Trend test: CMH correlation")
    return TrendTest(**vars(found), scores=scores)


def adjustments_of(
    fit: Fit, alpha: float, adjust: Any, test: Any, *, trend: bool | str, group_limits: bool
) -> Adjustments:
    """Gather the columns of ``Results.table``, whose arguments these are."""
    names = adjusting_names(fit.cells, adjust)
    fitted = _with_data_rows(fit, fit.estimates(alpha))
    if fit.cells.products:  # of a marginal fit, whose one effect does not show them
        terms = say.joined(", ", (say.column(x, x) for x in fit.cells.products.terms))
        fact = "The model that is averaged lets the effect vary with " + terms + "."
        analysis = replace(fitted.analysis, footnotes=(fact, *fitted.analysis.footnotes))
        fitted = replace(fitted, analysis=analysis)
    fits = [fit.adjusted_for(each) for each in names]
    columns = [_with_data_rows(each, each.estimates(alpha)) for each in fits]
    if test is not None:
        columns = list(map(partial(_with_test, test=test), fits, columns))
    # An SMR is an estimate in its own right, so it has limits.
    is_smr = fit.cells.outcome is EXPECTED and not isinstance(fit, PooledFit)
    # Every column has the same test, even one that has lost its covariates.
    method = trend if isinstance(trend, str) else "mle" if prefers_wald(fit) else None
    return Adjustments(
        _with_group_limits(fit, fitted) if group_limits or is_smr else fitted,
        list(map(str, adjust)) if isinstance(adjust, Mapping) else [],
        names,
        columns,
        [_trend(each, method) for each in fits] if trend else [],
        curve_rows(fit, fits) if fit.cells.curve else None,
    )
