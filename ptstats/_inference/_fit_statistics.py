"""A regression's log likelihood and goodness of fit, as in a GLM of the user's own rows."""

import numpy as np
import scipy

from ptstats._inference._fit import Fit
from ptstats._methods.core._arrays import Array
from ptstats._methods.regression._data import DataSet
from ptstats._methods.regression._firth import firth_family
from ptstats._methods.regression._fits import solve_each
from ptstats._methods.regression._linear import logistic_family, poisson_family

_GLMS = ("mle", "unconditional", "marginal")
_LIKELIHOODS = (*_GLMS, "firth", "negative_binomial", "proportional_odds")


def _log_factorial(count: Array) -> Array:
    return np.asarray(scipy.special.gammaln(count + 1))


def _rows(data_set: DataSet) -> Array:
    """Count the user's rows in each entry. Without a count of them, each row is one person."""
    totals = data_set.unweighted("totals")
    return (
        data_set.unweighted("rows") * (totals > 0)
        if "rows" in data_set.data.sums.values
        else totals
    )


def _of_a_glm(fit: Fit) -> dict[str, float]:
    """Fit the Poisson or logistic likelihood with only identical rows merged, and sum it.

    A row that is fitted exactly, as in a stratum without events, adds nothing but a degree of
    freedom.
    """
    cells, is_rate = fit.cells, fit.cells.outcome.person_time
    cells = cells.row_by_row("This statistic") if "rows" in cells.sums.values else cells
    family_of = firth_family if fit.method.name == "firth" else logistic_family
    (model,) = solve_each(
        fit.comparison.on(cells).regression, poisson_family if is_rate else family_of
    )
    family, maximum, rows = model.solved.family, model.solved.maximum, _rows(model.data_set)
    predictor = (
        family.linear_predictor(maximum.point) if maximum else np.zeros(len(family.events))
    )
    copies = rows[family.kept]
    events, totals = family.events / copies, family.totals / copies
    expected = totals * family.mean(predictor)
    if is_rate:
        llf = scipy.special.xlogy(events, expected) - expected - _log_factorial(events)
        deviance, variance = 2 * scipy.special.kl_div(events, expected), expected
    else:
        others, not_expected = totals - events, totals * family.mean(-predictor)
        llf = _log_factorial(totals) - _log_factorial(events) - _log_factorial(others)
        llf += events * scipy.special.log_expit(predictor) + others * scipy.special.log_expit(
            -predictor
        )
        deviance = 2 * (
            scipy.special.rel_entr(events, expected)
            + scipy.special.rel_entr(others, not_expected)
        )
        variance = expected * not_expected / totals
    parameters = model.solved.whole_rank.free.sum() + _occupied_strata(fit)
    scale = 1.0 if model.solved.converged else np.nan
    return {
        "llf": scale * float(copies @ llf),
        "deviance": scale * float(copies @ deviance),
        "pearson_chi2": scale * float(copies @ ((events - expected) ** 2 / variance)),
        "df_resid": float(rows.sum() - parameters),
        "parameters": float(parameters),
    }


def _occupied_strata(fit: Fit) -> int:
    return int(np.count_nonzero(fit.cells.amounts("stratum")["totals"]))


def _of_another_likelihood(fit: Fit) -> dict[str, float]:
    """Give the log likelihood of a conditional, negative-binomial or proportional-odds fit."""
    coefficients, sums = fit.coefficients, fit.cells.sums.values
    llf, parameters = -coefficients.deviance / 2, coefficients.rank
    if fit.method.name == "negative_binomial":  # whose deviance leaves out these constants
        events, time = (sums[name] / sums["rows"] for name in ("events", "totals"))
        llf += sums["rows"] @ (scipy.special.xlogy(events, time) - _log_factorial(events))
        parameters += 1  # the dispersion
    if fit.method.name != "mle":  # which conditions the strata's intercepts away
        parameters += _occupied_strata(fit)
    return {"llf": float(llf), "parameters": parameters}


def _is_glm(fit: Fit) -> bool:
    is_conditional = fit.method.name == "mle" and not fit.cells.outcome.person_time
    return fit.method.name in _GLMS and not is_conditional


def check_has_statistic(fit: Fit, name: str) -> None:
    """Raise `AttributeError` unless a fit has the statistic of this name in statsmodels."""
    method, cells = fit.method.name, fit.cells
    if len(fit.single_fits) > 1 or cells.reading.sampling_weights:
        raise AttributeError(
            f"Weighted fits and pooled imputations have no likelihood, so no {name}."
        )
    if method not in _LIKELIHOODS:
        raise AttributeError(
            f"Method {method!r} maximises no likelihood of the data, so it has no {name}. "
            "For a GLM, "
            'fit a rate ratio by method="mle", or an odds ratio by method="unconditional".'
        )
    if not _is_glm(fit) and name not in ("llf", "aic"):
        raise AttributeError(
            f"A fit by {fit.method.label} has llf and aic, but is no GLM and has no {name}."
        )


def fit_statistics(fit: Fit) -> dict[str, float]:
    """Work out all the statistics that a fit has, by their names in statsmodels."""
    is_by_row = _is_glm(fit) or fit.method.name == "firth"
    found = _of_a_glm(fit) if is_by_row else _of_another_likelihood(fit)
    return found | {"aic": 2 * (found["parameters"] - found["llf"])}
