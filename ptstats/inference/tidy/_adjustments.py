"""The numbers of a paper's table: one fit under several adjustments."""

from collections.abc import Mapping
from typing import Any, get_args

from ptstats._arguments import column_names
from ptstats._errors import InputError, choose, unknown
from ptstats._types import TrendMethod
from ptstats.data.cells._cells import Cells
from ptstats.inference._estimates import Adjustments
from ptstats.inference._fit import Fit, fit_cells
from ptstats.inference.hypotheses._borrowed import prefers_wald
from ptstats.inference.hypotheses._trend import trend_test


def _names(cells: Cells, adjust: Any) -> list[list[str]]:
    every = list(cells.adjusting)
    if adjust is None:
        return [[], every] if len(cells.strata) > 1 or cells.covariates else [[]]
    lists = list(adjust.values()) if isinstance(adjust, Mapping) else adjust
    if not (lists and isinstance(lists, list | tuple)) or any(
        isinstance(x, str) for x in lists
    ):
        raise InputError(
            "adjust= must be a list of lists of stratifiers or covariates, one for "
            "each column, "
            f"or a dict of them by heading: {[[], every]} gives the crude and the adjusted "
            "estimates."
        )
    # A term answers to its own text, and to the column that it is made from.
    columns = cells.reading.columns
    known = {name: name for name in every} | {k: v for k, v in columns.items() if v in every}
    for name in cells.stratifiers:
        known.setdefault(columns.get(name, name), name)
    known |= {name: name for name in cells.stratifiers}
    found = [[] if names is None else column_names("adjust", names) for names in lists]
    if strangers := [name for names in found for name in names if name not in known]:
        hint = "adjust= takes the formula's covariates, and the variables in its strata()."
        raise unknown(
            "stratifier or covariate" if cells.covariates else "stratifier",
            strangers[0],
            every,
            hint,
        )
    return [list(dict.fromkeys(known[name] for name in names)) for names in found]


def _refitted(fit: Fit, names: list[str]) -> Fit:
    """Fit the same rows again, adjusted for only some of the stratifiers and covariates."""
    if set(names) == set(fit.cells.adjusting):
        return fit
    cells = fit.cells.adjusted_for(names)
    if not names and not fit.method.suits_one_stratum:
        return fit_cells(cells, fit.measure.name, None, {})
    if fit.cells is not fit.given_cells:
        raise InputError(
            "A standard population fixes the adjustment. In adjust=, give only [] and "
            f"{list(fit.cells.stratifiers)}, or fit again with other weights."
        )
    return Fit(cells, fit.choice)


def adjustments_of(fit: Fit, alpha: float, adjust: Any, *, trend: bool | str) -> Adjustments:
    choose("value of trend=", trend, (False, True, *get_args(TrendMethod)))
    names = _names(fit.cells, adjust)
    # Every column has the same test, even one that has lost its covariates.
    method = trend if isinstance(trend, str) else "mle" if prefers_wald(fit) else None
    fits = [_refitted(fit, each) for each in names]
    return Adjustments(
        fit.estimates(alpha),
        list(map(str, adjust)) if isinstance(adjust, Mapping) else [],
        names,
        [each.estimates(alpha) for each in fits],
        [trend_test(each, None, method) for each in fits] if trend else [],
    )
