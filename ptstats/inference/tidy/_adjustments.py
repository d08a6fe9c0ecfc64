"""The numbers of a paper's table: one fit under several adjustments."""

from typing import Any, get_args

from ptstats._errors import InputError, choose
from ptstats._types import TrendMethod
from ptstats.inference._estimates import Adjustments
from ptstats.inference._fit import Fit, fit_cells
from ptstats.inference.hypotheses._trend import trend_test


def _names(fit: Fit, adjust: Any) -> list[list[str]]:
    cells = fit.cells
    if adjust is None:
        return [[], list(cells.stratifiers)] if len(cells.strata) > 1 else [[]]
    if not (adjust and isinstance(adjust, list | tuple)) or any(
        isinstance(x, str) for x in adjust
    ):
        raise InputError(
            "adjust= must be a list of lists of stratifiers, one for each column: "
            f"{[[], list(cells.stratifiers)]} gives the crude and the adjusted estimates."
        )
    return [cells.stratifiers_named("adjust", names) for names in adjust]


def _refitted(fit: Fit, names: list[str]) -> Fit:
    """Fit the same rows again, adjusted for only some of the stratifiers."""
    if set(names) == set(fit.cells.stratifiers):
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
    names, method = _names(fit, adjust), trend if isinstance(trend, str) else None
    fits = [_refitted(fit, each) for each in names]
    return Adjustments(
        fit.estimates(alpha),
        names,
        [each.estimates(alpha) for each in fits],
        [trend_test(each, None, method) for each in fits] if trend else [],
    )
