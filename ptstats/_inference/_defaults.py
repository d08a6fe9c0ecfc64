"""From a user's request to a fit whose limits hold.

`choice_of` settles what it can from the formula and the keywords. Three things can be known
only from the counts, and are settled here:

- Rows of rates that vary more than Poisson counts are fitted as clusters.
- Several levels in matched sets are fitted at once, if comparing them in pairs would waste
  much.
- An odds ratio is refused if an intercept for each small stratum would bias it.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ptstats._data.cells._cells import Cells
from ptstats._errors import InputError
from ptstats._inference._analysis import DEFAULT_ALPHA
from ptstats._inference._checks import loses_information
from ptstats._inference._choice import choice_of, every_method
from ptstats._inference._combined_fit import CombinedFit
from ptstats._inference._comparisons import comparison_of
from ptstats._inference._fit import Fit, fit_cells
from ptstats._inference._overdispersion import (
    MOST_WIDENING,
    can_show_overdispersion,
    dispersion,
    is_marked,
    too_wide,
)
from ptstats._inference._regression_checks import small_strata_remedy
from ptstats._methods.core._arrays import Array, critical_value, divide_or_zero


def _overdispersed(fit: Fit) -> Array:
    """Mark the data sets whose rows vary more than the fit's variance allows for."""
    cells = fit.given_cells
    suspect = can_show_overdispersion(cells) & (not fit.comparison.variance.is_widened)
    if not suspect.any():
        return np.asarray(suspect)
    # A Poisson regression has tested its own residuals, so it need not be fitted again.
    if cells.needs_fitted_values and cells.outcome.person_time and fit.is_regression:
        return np.asarray(suspect & fit.estimate().conditions.overdispersed.any(-1))
    return np.asarray(suspect & is_marked(cells, dispersion(cells)))


def _as_clusters(poisson: Fit, options: Mapping[str, Any]) -> Fit:
    """Fit overdispersed rows as if ``cluster=`` named each one.

    Risks keep their own limits and warn, as does a named method that has no such variance.
    """
    cells, choice = replace(poisson.given_cells, is_overdispersed=True), poisson.choice
    if not cells.outcome.person_time:
        return Fit(cells, choice)
    if choice.is_named and choice.method not in every_method(
        comparison_of(cells), choice.measure
    ):
        return Fit(replace(cells, scale=1), choice)
    return fit_cells(cells, choice.measure, choice.method if choice.is_named else None, options)


def _refuse_a_wide_gap(poisson: Fit, widened: Fit, where: Array) -> None:
    """Refuse rows that vary so much that they may as well be the cells of a table."""
    if not widened.comparison.variance.is_widened:
        return
    estimate = widened.estimate()
    width = widened.se() * critical_value(DEFAULT_ALPHA, estimate.df)
    usual = poisson.se()[where].reshape(width.shape) * critical_value(DEFAULT_ALPHA)
    if (widening := np.nan_to_num(divide_or_zero(width, usual)).max()) > MOST_WIDENING:
        raise too_wide(widened.cells, widening)


def _refuse_small_strata(fit: Fit) -> None:
    """Refuse an odds ratio that the strata's intercepts inflate, as they double it in pairs."""
    estimate = fit.estimate()
    is_biased = estimate.conditions.small_strata & estimate.conditions.mostly_intercepts
    # Among many endpoints, a few that are biased by chance have a warning of their own.
    if np.any(is_biased) and is_biased.any(-1).mean() > 0.5:
        raise InputError(
            "The strata are so small that an intercept for each would bias the odds ratio away "
            "from 1; in matched pairs it is the square of the right one. "
            f"{small_strata_remedy(fit.check_context)} For that fit all the same, pass "
            f'method="{fit.method.name}".'
        )


def fit_request(cells: Cells, measure: Any, method: Any, options: Mapping[str, Any]) -> Fit:
    """Fit what the user asked for, and choose whatever they left out to suit the data."""
    usual = fit_cells(cells, measure, method, options)
    if method is None and usual.method.name in ("unconditional", "proportional_odds"):
        _refuse_small_strata(usual.packed)
    overdispersed = _overdispersed(usual.packed)
    is_lossy = np.zeros(overdispersed.shape, bool)
    if method is None and usual.method.name == "mh":
        marked = loses_information(usual.packed.comparison, usual.methods)
        is_lossy = np.asarray(marked.any(-1) & ~overdispersed)
    if not (overdispersed | is_lossy).any():
        return usual

    def of(where: Array) -> Cells:
        return cells if where.all() else cells.of_endpoints(where)

    parts = []
    if (rest := ~(overdispersed | is_lossy)).any():
        parts.append((rest, Fit(of(rest), usual.choice)))
    if is_lossy.any():
        parts.append(
            (
                is_lossy,
                Fit(
                    of(is_lossy),
                    replace(choice_of(cells, usual.measure.name, "mle", {}), is_named=False),
                ),
            )
        )
    if overdispersed.any():
        widened = _as_clusters(Fit(of(overdispersed), usual.choice), options)
        _refuse_a_wide_gap(usual.packed, widened.packed, overdispersed)
        parts.append((overdispersed, widened))
    return parts[0][1] if len(parts) == 1 else CombinedFit(cells, parts)


def fit_subgroups_of(
    overall: Fit, cells: Cells, measure: Any, method: Any, options: Mapping[str, Any]
) -> Fit:
    """Fit the subgroups of one variable.

    Each is judged alone, unless the rates of the ``overall`` fit are overdispersed. A subgroup
    has fewer rows in which to show that, and is no less likely to be so.
    """
    if overall.cells.is_overdispersed and cells.outcome.person_time:
        return Fit(
            replace(cells, is_overdispersed=True, scale=overall.cells.scale), overall.choice
        )
    return fit_request(cells, measure, method, options)
