"""statsmodels' results of a GLM, with our own covariance. This module is slow to import."""

from typing import Any

from statsmodels.genmod.generalized_linear_model import GLMResults, GLMResultsWrapper

from ptstats._methods.core._arrays import Array


class _Results(GLMResults):
    """Results whose null model may be given."""

    null_counts: Array | None = None

    @property
    def null(self) -> Array:
        return super().null if self.null_counts is None else self.null_counts


def restated(
    fitted: Any,
    *,
    converged: bool,
    null_counts: Array | None,
    covariance: Array | None,
    df: float | None,
) -> Any:
    """Give the results of a ``fitted`` GLM again, with any ``covariance`` in place of its own.

    ``df`` is that of t limits. ``null_counts`` are the fitted values of the null model, if
    statsmodels' own would not do.
    """
    params, inverse = (x.to_numpy() for x in (fitted.params, fitted.normalized_cov_params))
    results = _Results(fitted.model, params, inverse, fitted.scale, use_t=df is not None)
    for name in ("method", "mle_settings", "fit_history"):
        setattr(results, name, getattr(fitted, name))
    results.converged, results.null_counts = converged, null_counts
    if covariance is not None:
        results.cov_params_default, results.cov_type = covariance, "robust"
        results.cov_kwds = {"description": "The covariance is that of the ptstats fit."}
    if df is not None:
        results.df_resid_inference = df
    return GLMResultsWrapper(results)
