"""What the results of every model share: statsmodels' attributes."""

import copy
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
import pandas as pd

from ptstats._arguments import check_alpha
from ptstats._estimates import _result_frames
from ptstats._inference._fit import Fit
from ptstats._inference._test_results import (
    HypothesisTest,
)
from ptstats._inference.hypotheses import _contrasts, _effect
from ptstats._keywords import known_keywords
from ptstats._methods.core._arrays import Array
from ptstats._notes import Note, Warner
from ptstats._types import (
    Alternative,
    Label,
)

if TYPE_CHECKING:
    import typing_extensions

    # With a default, a user's bare "Results" passes mypy's strict mode.
    ModelT = typing_extensions.TypeVar("ModelT", covariant=True, default=Any)
    ResultsT = typing_extensions.TypeVar(
        "ResultsT", bound="BaseResults", covariant=True, default=Any
    )
else:
    ResultsT = TypeVar("ResultsT", covariant=True)
    ModelT = TypeVar("ModelT", covariant=True)


class Immutable:
    """Refuses changes. Its constructor sets attributes through ``vars``."""

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"Results are immutable: cannot set {name!r}.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"Results are immutable: cannot delete {name!r}.")


class BaseResults(Immutable, Generic[ModelT]):
    """A fit behind statsmodels' names. It is immutable."""

    _model: ModelT
    _fit: Fit
    _warner: Warner

    def __init__(self, model: ModelT, fit: Fit, warned: Iterable[Note] = ()) -> None:
        warner = Warner(already_given=[*fit.given_cells.reading.notes, *warned])
        if fit.choice.points is not None:
            # statsmodels' summary_col takes the names of params from the model, and those of a
            # product or a curve depend on the fit.
            model = copy.copy(model)
            vars(model)["_fitted_names"] = fit.groups.parameter_names
        vars(self).update(_model=model, _fit=fit, _warner=warner)
        warner.warn(fit.cells.reading.notes)
        if fit.checked:  # the other notes are worded only if someone asks
            warner.warn(fit.worded(fit.checked))

    def __repr__(self) -> str:
        return f"<Results: {self._fit.analysis.measure_label}, {self._fit.analysis.method}>"

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(values, self._fit.groups.parameter_names, copy=True)

    @property
    def model(self) -> ModelT:
        """The model that was fitted."""
        return self._model

    @property
    def nobs(self) -> int:
        """The number of rows of data used, as in a GLM."""
        return self._fit.cells.reading.rows

    @property
    def notes(self) -> tuple[Note, ...]:
        """Sentences on what was dropped, corrected, undefined or doubtful."""
        return self._fit.all_notes

    @property
    def params(self) -> pd.Series:
        """The estimate of each comparison; the logarithm of a ratio."""
        return self._series(self._fit.estimate().point)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of ``params``; NaN if the method has none."""
        return self._series(self._fit.se())

    @property
    def tvalues(self) -> pd.Series:
        """The method's own z (or t) statistics of no effect; NaN if it has none."""
        return self._series(self._fit.null_test()[0])

    @property
    def pvalues(self) -> pd.Series:
        """The method's own two-sided p-values of no effect; NaN if it has no test."""
        return self._series(self._fit.null_test()[1])

    @property
    def df_model(self) -> int:
        """The number of ``params``. The strata's intercepts are not among them."""
        return len(self._fit.groups.levels)

    @property
    def use_t(self) -> bool:
        """Whether limits and tests use Student's t, as with Hartung-Knapp, or the normal."""
        return self._fit.estimate().df is not None

    @known_keywords
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the confidence limits of ``params``, on the log scale for ratios.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% limits.

        Returns
        -------
        DataFrame
            The lower limit in column 0 and the upper in column 1.

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> tables = [[10, 20, 5, 25], [8, 12, 4, 16]]
        >>> res = StratifiedTable2x2.from_tables(tables).fit()
        >>> res.conf_int().round(4)
                             0       1
        group[T.row 1]  0.0182  1.8694
        """
        return pd.DataFrame(
            np.transpose(self._fit.limits(check_alpha(alpha))), self._fit.groups.parameter_names
        )

    @known_keywords
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give a row for each comparison, on the natural scale.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% limits. The summary score estimate depends on it.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower``, ``upper``, ``statistic`` and ``pvalue``.

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> tables = [[10, 20, 5, 25], [8, 12, 4, 16]]
        >>> res = StratifiedTable2x2.from_tables(tables).fit()
        >>> res.summary_frame().round(4)
                        estimate   lower   upper  statistic  pvalue
        group[T.row 1]    2.5698  1.0184  6.4845     1.9986  0.0457
        """
        return _result_frames.summary_frame(self._fit, check_alpha(alpha))

    @known_keywords
    def test_effect(
        self,
        value: float | None = None,
        alternative: Alternative = "two-sided",
        *,
        level: Label = None,
    ) -> HypothesisTest:
        """Test a value of the measure, by the fitted method's own test.

        Parameters
        ----------
        value : float, optional
            The null value on the natural scale, such as a non-inferiority margin.
            By default no effect.
        alternative : {"two-sided", "larger", "smaller"}, or SciPy's "greater" and "less"
            What the measure is, against the value, if the null is false.
        level : label, optional
            The comparison.

        Returns
        -------
        HypothesisTest

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> model = StratifiedTable2x2.from_tables([82, 18, 80, 20])
        >>> model.fit("risk_difference", "score").test_effect(-0.1, "larger")
        Test of the risk difference: score
          Null: the risk difference, row 1 vs row 2, is at most -0.1
          z = 2.1274, p = 0.0167
        """
        return self._warner.deliver(_effect.effect_test(self._fit, value, alternative, level))

    def cov_params(self) -> pd.DataFrame:
        """Give the covariance of ``params``.

        Returns
        -------
        DataFrame
            A joint fit, such as ``method="mle"``, has every entry. The other methods
            compare each group with the reference alone, and have NaN off the diagonal.

        Examples
        --------
        >>> from ptstats import StratifiedPersonTime
        >>> model = StratifiedPersonTime([50, 40, 25], ["a", "b", "c"], exposure=[9, 9, 9])
        >>> model.fit(method="mle").cov_params()
                    group[T.b]  group[T.c]
        group[T.b]       0.045        0.02
        group[T.c]       0.020        0.06
        """
        names = self._fit.groups.parameter_names
        return pd.DataFrame(_contrasts.covariance_of(self._fit), names, names, copy=True)
