"""The numbers of a paper's table: one fit under several adjustments."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, get_args

import numpy as np
import pandas as pd

from ptstats._arguments import column_names
from ptstats._errors import InputError, choose, unknown
from ptstats._notes import distinct
from ptstats._types import TrendMethod
from ptstats.data.cells._cells import Cells
from ptstats.data.cells._outcomes import EXPECTED
from ptstats.inference._estimates import Adjustments, Estimates
from ptstats.inference._fit import Fit
from ptstats.inference._pooled_fit import PooledFit
from ptstats.inference._test_results import TrendTest
from ptstats.inference.hypotheses._borrowed import prefers_wald
from ptstats.inference.hypotheses._categories import correlation
from ptstats.inference.hypotheses._imputed import pooled_pvalues, pooled_trend
from ptstats.inference.hypotheses._pvalues import pvalues_by
from ptstats.inference.hypotheses._scores import scores_of
from ptstats.inference.hypotheses._trend import trend_test
from ptstats.methods.core._rates import crude_limits


def _names(cells: Cells, adjust: Any) -> list[list[str]]:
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
    events, totals = found.counts.values()
    crude = np.array(crude_limits(events, totals, found.alpha, person_time=outcome.person_time))
    doubts = fit.comparison.variance.ignored_by("The limits of the observed figures")
    return replace(found, crude=crude, notes=(*found.notes, *doubts))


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
    choose("value of trend=", trend, (False, True, *get_args(TrendMethod)))
    choose("value of group_limits=", group_limits, (False, True))
    names, fitted = _names(fit.cells, adjust), fit.estimates(alpha)
    fits = [fit.adjusted_for(each) for each in names]
    columns = [each.estimates(alpha) for each in fits]
    if test is not None:
        columns = list(map(partial(_with_test, test=test), fits, columns))
    # An SMR is an estimate in its own right, so it has limits wherever they would hold.
    is_plain = not (fit.comparison.variance.ignored_by("") or isinstance(fit, PooledFit))
    is_smr = fit.cells.outcome is EXPECTED and is_plain
    # Every column has the same test, even one that has lost its covariates.
    method = trend if isinstance(trend, str) else "mle" if prefers_wald(fit) else None
    return Adjustments(
        _with_group_limits(fit, fitted) if group_limits or is_smr else fitted,
        list(map(str, adjust)) if isinstance(adjust, Mapping) else [],
        names,
        columns,
        [_trend(each, method) for each in fits] if trend else [],
    )
