"""What the results of every model share: statsmodels' attributes and Wald tests."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ptstats._arguments import check_alpha
from ptstats._keywords import known_keywords
from ptstats._notes import Note, Warner
from ptstats._types import (
    Alternative,
    Label,
)
from ptstats.inference._fit import Fit
from ptstats.inference._test_results import (
    HypothesisTest,
)
from ptstats.inference.hypotheses import _contrasts, _effect
from ptstats.inference.tidy import _result_frames
from ptstats.methods.core._arrays import Array

if TYPE_CHECKING:
    import typing_extensions
    from statsmodels.stats.contrast import ContrastResults

    # With a default, a user's bare "Results" passes mypy's strict mode.
    ModelT = typing_extensions.TypeVar("ModelT", covariant=True, default=Any)
    ResultsT = typing_extensions.TypeVar(
        "ResultsT", bound="BaseResults", covariant=True, default=Any
    )
else:
    ResultsT = TypeVar("ResultsT", covariant=True)
    ModelT = TypeVar("ModelT", covariant=True)

Constraint = str | Sequence[str] | ArrayLike | tuple[ArrayLike, ArrayLike]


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

    def __init__(self, model: ModelT, fit: Fit) -> None:
        warner = Warner(already_given=fit.given_cells.reading.notes)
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
    def covariate_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give a row for each column of the covariates, as ratios.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% limits.

        Returns
        -------
        DataFrame
            The columns of `summary_frame`. For a ``"marginal"`` fit these are the odds
            ratios of its logistic model. A covariate that was dropped has NaN.

        Examples
        --------
        >>> from ptstats import StratifiedPersonTime, datasets
        >>> res = StratifiedPersonTime.from_formula(
        ...     "deaths ~ smoking + age", datasets.load("british_doctors"),
        ...     exposure="person_years").fit()
        >>> res.covariate_frame().estimate.round(1).tolist()
        [4.4, 13.8, 28.5, 40.5]
        """
        return _result_frames.covariate_frame(self._fit, check_alpha(alpha))

    @known_keywords
    def strata_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give a row for each stratum, and for each comparison if there are several.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% limits.

        Returns
        -------
        DataFrame
            The group's counts and the reference's; the stratum's own ``estimate``
            with Wald ``lower`` and ``upper``; its ``weight`` in the pooled estimate,
            as a fraction; and whether it was ``used``. A stratum with a zero has no
            Wald limits, unless the method itself adds 0.5 to it.

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> tables = [[10, 20, 5, 25], [8, 12, 4, 16]]
        >>> res = StratifiedTable2x2.from_tables(tables).fit()
        >>> res.strata_frame()[["events", "total", "estimate", "weight"]].round(3)
                 events  total  estimate  weight
        stratum
        1          10.0   30.0     2.500   0.581
        2           8.0   20.0     2.667   0.419
        """
        return _result_frames.strata_frame(self._fit, check_alpha(alpha))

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

    @known_keywords
    def t_test(self, r_matrix: Constraint) -> "ContrastResults":
        """Test each of some linear constraints on ``params``, as statsmodels does.

        Parameters
        ----------
        r_matrix : str, array-like or tuple
            Constraints such as ``"use[T.current] = use[T.past]"``, a matrix R to test
            R b = 0, or a pair (R, q). Ratios are on the log scale. A constraint on two
            parameters needs a joint fit, ``method="mle"``.

        Returns
        -------
        statsmodels ContrastResults

        Examples
        --------
        >>> from ptstats import StratifiedPersonTime
        >>> model = StratifiedPersonTime([50, 40, 25], ["a", "b", "c"], exposure=[9, 9, 9])
        >>> test = model.fit(method="mle").t_test("group[T.b] = group[T.c]")
        >>> print(test.effect.round(4), f"{test.pvalue:.4f}")
        [0.47] 0.0653
        """
        return self._warner.deliver(_contrasts.t_test(self._fit, r_matrix))

    @known_keywords
    def wald_test(self, r_matrix: Constraint, *, scalar: bool = True) -> "ContrastResults":
        """Test some linear constraints on ``params`` jointly, as statsmodels does.

        Parameters
        ----------
        r_matrix : str, array-like or tuple
            As for `t_test`.
        scalar : bool
            Give the statistic as a number, and not as a 1 x 1 array.

        Returns
        -------
        statsmodels ContrastResults

        Examples
        --------
        >>> from ptstats import StratifiedPersonTime
        >>> model = StratifiedPersonTime([50, 40, 25], ["a", "b", "c"], exposure=[9, 9, 9])
        >>> test = model.fit(method="mle").wald_test("group[T.b] = 0, group[T.c] = 0")
        >>> print(f"{test.statistic:.3f} {test.pvalue:.4f}")
        8.009 0.0182
        """
        return self._warner.deliver(_contrasts.wald_test(self._fit, r_matrix, scalar=scalar))
