"""What the results of every model share: statsmodels' attributes, the terms and the table."""

import copy
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ptstats._arguments import check_alpha, known_keywords, positive_integer
from ptstats._errors import InputError, choose
from ptstats._estimates import _result_frames
from ptstats._estimates._adjustments import adjusted_estimates
from ptstats._estimates._curves import drawn_curve
from ptstats._estimates._joint_effects import interaction_frame, joint_estimates
from ptstats._estimates._leave_one_out import leave_one_out
from ptstats._estimates._strata import strata_estimates
from ptstats._estimates._subgroups import has_product, product_estimates
from ptstats._estimates._term_blocks import term_blocks
from ptstats._inference._fit import Fit
from ptstats._inference._fit_statistics import check_has_statistic, fit_statistics
from ptstats._inference._test_results import (
    HypothesisTest,
)
from ptstats._inference.hypotheses import _contrasts, _effect, _terms
from ptstats._inference.hypotheses._effect import checked_margin
from ptstats._methods.core._arrays import Array
from ptstats._notes import Note, Warner
from ptstats._plots._effects import plot_curve
from ptstats._plots._forests import check_lines, plot_strata, plot_subgroups
from ptstats._tables._captions import Options
from ptstats._tables._groups import group_table, joint_table
from ptstats._tables._joining import stack_tables
from ptstats._tables._report_table import ReportTable
from ptstats._tables._subgroups import subgroup_table
from ptstats._types import (
    Adjustments,
    Alternative,
    Label,
    Labels,
    TrendMethod,
)

if TYPE_CHECKING:
    import typing_extensions
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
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


def _refuse_options(fit: Fit, asked: list[str]) -> None:
    """Refuse those of the options of `table`, such as "trend=", that its rows do not allow."""
    if has_product(fit):
        refused, advice = asked, "Leave it out, or fit the formula without the product."
        reason = "the table of a product"
        if asked == ["covariates="]:
            advice = "covariate_frame() and test_terms() give the other terms."
    elif fit.cells.curve:
        refused = [name for name in asked if name not in ("adjust=", "covariates=")]
        reason, advice = "the table of a curve", "Leave it out, or fit the exposure in bands."
    else:
        refused = [name for name in asked if name == "trend=" and "covariates=" in asked]
        reason, advice = "covariates=True", "Make a table for each exposure, and stack them."
    if refused:
        raise InputError(f"{refused[0]} is not for {reason}. {advice}")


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

    @cached_property
    def _statistics(self) -> dict[str, float]:
        return fit_statistics(self._fit)  # which fits the model again, so it is kept

    def _statistic(self, name: str) -> float:
        check_has_statistic(self._fit, name)
        return self._statistics[name]

    @property
    def llf(self) -> float:
        """The log likelihood of a regression, as in a GLM of the same rows."""
        return self._statistic("llf")

    @property
    def aic(self) -> float:
        """Akaike's information criterion. It counts any intercepts of the strata."""
        return self._statistic("aic")

    @property
    def deviance(self) -> float:
        """The deviance of a Poisson or logistic regression, over the rows of the data."""
        return self._statistic("deviance")

    @property
    def pearson_chi2(self) -> float:
        """Pearson's chi-squared for a Poisson or logistic regression, over the rows."""
        return self._statistic("pearson_chi2")

    @property
    def df_resid(self) -> float:
        """The rows less the parameters, for a Poisson or logistic regression."""
        return self._statistic("df_resid")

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

    # ---- The fit's parts, and tests of constraints

    def _of_one_data_set(self, purpose: str) -> Fit:
        if len(self._fit.single_fits) > 1:
            raise InputError(
                f"{purpose} has no form for pooled imputations. Call it on each fit."
            )
        return self._fit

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
        return _result_frames.strata_frame(
            self._of_one_data_set("strata_frame"), check_alpha(alpha)
        )

    @known_keywords
    def leave_one_out(self, alpha: float = 0.05, *, progress: bool = False) -> pd.DataFrame:
        """Give the pooled effect without each stratum in turn.

        Mantel-Haenszel takes one pass over any number of strata. Other methods, and fits with
        clusters or categories, are fitted again for each, up to 500 strata.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% limits.
        progress : bool
            Show a progress bar for the fits.

        Returns
        -------
        DataFrame
            The columns of `summary_frame`, indexed as `strata_frame` is.

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> tables = [[10, 20, 5, 25], [8, 12, 4, 16], [30, 20, 15, 35]]
        >>> res = StratifiedTable2x2.from_tables(tables).fit()
        >>> res.leave_one_out().estimate.round(2).tolist()
        [3.26, 3.14, 2.57]
        """
        return self._warner.deliver(
            leave_one_out(
                self._of_one_data_set("leave_one_out"), check_alpha(alpha), progress=progress
            )
        )

    @known_keywords
    def t_test(self, r_matrix: Constraint) -> "ContrastResults":
        """Test each of some linear constraints on ``params``, as statsmodels does.

        Parameters
        ----------
        r_matrix : str, array-like or tuple
            Constraints such as ``"use[T.current] = use[T.past]"``, a matrix R to test
            R b = 0, or a pair (R, q). Ratios are on the log scale. A constraint on two
            parameters needs a joint fit: ``method="mle"``, or another regression. Text may also
            use the names in `covariate_frame`, as in ``"lag0 + lag1 + lag2 = 0"``.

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
        return self._warner.deliver(
            _contrasts.t_test(self._of_one_data_set("t_test"), r_matrix)
        )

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
        return self._warner.deliver(
            _contrasts.wald_test(self._of_one_data_set("wald_test"), r_matrix, scalar=scalar)
        )

    # ---- A regression's terms: covariates, products and curves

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
            The columns of `summary_frame`. For a ``"marginal"`` fit these are the ratios
            of the model that it averages. A covariate that was dropped has NaN. As in a GLM, a
            modifier's own ratio is that in the reference group.

        Examples
        --------
        >>> from ptstats import StratifiedPersonTime, datasets
        >>> res = StratifiedPersonTime.from_formula(
        ...     "deaths ~ smoking + age", datasets.load("british_doctors"),
        ...     exposure="person_years").fit()
        >>> res.covariate_frame().estimate.round(1).tolist()
        [4.4, 13.8, 28.5, 40.5]
        """
        return self._warner.deliver(
            _result_frames.covariate_frame(self._fit, check_alpha(alpha))
        )

    @known_keywords
    def test_terms(self, method: Literal["wald", "lr"] = "wald") -> pd.DataFrame:
        """Test each term of a regression, together with the products that contain it.

        Parameters
        ----------
        method : {"wald", "lr"}
            The likelihood-ratio test is for fits without a sandwich variance.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``pvalue``, with a row for each term outside
            ``strata()``, in the formula's order.

        Examples
        --------
        >>> from ptstats import StratifiedPersonTime, datasets
        >>> res = StratifiedPersonTime.from_formula(
        ...     "deaths ~ smoking + age", datasets.load("british_doctors"),
        ...     exposure="person_years").fit()
        >>> res.test_terms("lr").round(3)
                 statistic   df  pvalue
        term
        smoking     11.857  1.0   0.001
        age        893.844  4.0   0.000
        """
        return self._warner.deliver(_terms.terms_frame(self._fit, method))

    @known_keywords
    def test_interaction(self, method: Literal["wald", "lr"] = "wald") -> HypothesisTest:
        """Test all the products of the exposure at once, as in ``x * sex``.

        Parameters
        ----------
        method : {"wald", "lr"}
            The likelihood-ratio test is for fits without a sandwich variance.

        Returns
        -------
        HypothesisTest

        Examples
        --------
        >>> from ptstats import StratifiedPersonTime, datasets
        >>> doctors = datasets.load("british_doctors").eval("older = age >= '65'")
        >>> StratifiedPersonTime.from_formula(
        ...     "deaths ~ smoking * older + strata(age)", doctors,
        ...     exposure="person_years").fit().test_interaction()
        Wald test of interaction
          Null: the rate ratio for smoking does not vary with older
          chi2 = 5.2089, df = 1, p = 0.0225
        """
        return self._warner.deliver(_terms.interaction_test(self._fit, method))

    @known_keywords
    def test_linearity(self, method: Literal["wald", "lr"] = "wald") -> HypothesisTest:
        """Test a curve, such as ``rcs(bmi, 4)``, against a straight line.

        Parameters
        ----------
        method : {"wald", "lr"}
            The likelihood-ratio test is for fits without a sandwich variance.

        Returns
        -------
        HypothesisTest

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> data = {"dose": [0, 1, 2, 3, 4], "ill": [30, 18, 15, 21, 40], "n": [100] * 5}
        >>> StratifiedTable2x2.from_formula(
        ...     "ill ~ dose + I(dose**2)", data, totals="n").fit().test_linearity()
        Wald test of linearity
          Null: the log odds ratio is a straight line in dose
          chi2 = 18.4110, df = 1, p = 1.8e-05
        """
        return self._warner.deliver(_terms.linearity_test(self._fit, method))

    @known_keywords
    def additive_interaction(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the relative excess risk due to interaction (RERI), from a product.

        With A and B for the ratios of each factor alone, and AB for that of both, it is
        AB - A - B + 1. The reference is the reference group at the modifier's first level.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% limits, which are by the delta method.

        Returns
        -------
        DataFrame
            The columns of `summary_frame`, for each comparison at each later level of the
            modifier. It is NaN, with a warning, if the strata absorb the modifier's own effect.

        References
        ----------
        Hosmer and Lemeshow (1992).

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> data = {"smoker": [0, 1, 0, 1], "drinker": [0, 0, 1, 1],
        ...         "cases": [30, 45, 40, 120], "controls": [200, 150, 160, 140]}
        >>> res = StratifiedTable2x2.from_formula(
        ...     "cases + controls ~ smoker * drinker", data).fit()
        >>> res.additive_interaction().estimate.round(2).to_dict()
        {'smoker[T.1]:drinker[1]': 3.05}
        """
        return self._warner.deliver(interaction_frame(self._fit, check_alpha(alpha)))

    # ---- The table for a paper, and the plots of a varying effect

    @known_keywords
    def table(
        self,
        alpha: float = 0.05,
        *,
        per: float | None = None,
        adjust: Adjustments | None = None,
        trend: bool | TrendMethod = False,
        digits: int = 2,
        title: str | None = None,
        labels: Labels | None = None,
        layout: Literal["case_control", "joint"] | None = None,
        test: Literal["cmh", "fisher"] | None = None,
        group_limits: bool = False,
        p_digits: int = 3,
        covariates: bool = False,
        efficacy: bool = False,
        margin: float | None = None,
        alternative: Alternative | None = None,
    ) -> ReportTable:
        """Make the table for a paper: a row for each group, with the reference.

        A product has the layout of subgroups, with P for interaction. A curve has a row for
        each value of ``at=``, with P overall and for non-linearity. Neither takes ``trend``,
        ``test`` or ``group_limits``, and a product does not take ``adjust`` or ``covariates``.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% limits.
        per : float, optional
            The base of rates, risks and their differences, such as 1000. By default
            risks are percentages, and rates take a power of ten that suits them.
        adjust : list of lists of str, or dict of them, optional
            The stratifiers and covariates to adjust for in each column. By default none,
            or only the matched sets, and then all. A dict gives the columns their headings,
            such as "Model 1". Every column uses the same rows of data.
        trend : bool or str
            Add the p-value of `test_trend` under each column. To choose its method, name
            it, as in ``trend="exact"``.
        digits : int
            The decimals of the estimates.
        title : str, optional
            Replaces the heading.
        labels : dict, optional
            Words for a column's name, a ``(column, value)`` pair or one of our headings.
        layout : {"case_control", "joint"}, optional
            The first is for an odds ratio: it counts the cases and the controls, each as n (%
            of its column). The second is for a product: it sets every group in every level
            against one reference, and adds RERI and the ratio of ratios.
        test : {"cmh", "fisher"}, optional
            Take P from the Cochran-Mantel-Haenszel test, as `test_independence` gives it, or
            from the exact test, two-sided by likelihood. By default it is the method's own.
        group_limits : bool
            Give each group's risk or rate its limits. They are exact, or else allow for any
            weights, clusters and survey design.
        p_digits : int
            The decimals of P.
        covariates : bool
            Add a block for each covariate, crude and adjusted. A spline gets one row, with its
            P. Each column of ``adjust`` must then have all of the covariates, or none.
        efficacy : bool
            Show 100 (1 - ratio) in place of a ratio, as in a vaccine trial.
        margin : float, optional
            A margin to test, on the scale of `test_effect`: -0.1 for a risk difference of 10
            points, or 0.7 for an efficacy of 30%.
        alternative : {"larger", "smaller"}, optional
            What the measure is, against the margin, if the null is false. By default it is on
            the side of no effect, which is non-inferiority; with ``efficacy``, the ratio is
            smaller.

        Returns
        -------
        ReportTable
            Its ``data`` has ``adjusted_for`` ("" if crude), ``group``, the counts,
            ``estimate``, ``lower``, ``upper``, ``pvalue``, and ``pvalue_trend`` if
            asked for. There, a difference is scaled only if you give ``per``. A product's has
            a row for each level and comparison.

        References
        ----------
        Knol and VanderWeele (2012).

        Examples
        --------
        >>> from ptstats import StratifiedPersonTime, datasets
        >>> res = StratifiedPersonTime.from_formula(
        ...     "cases ~ use + strata(age)", datasets.load("oral_contraceptives"),
        ...     exposure="person_years", reference="never").fit()
        >>> res.table(per=100_000).to_frame().iloc[1].tolist()[:5]
        ['current', '180', '75,643', '237.96', '1.25 (1.05 to 1.50)']
        """
        fit, alpha = self._fit, check_alpha(alpha)
        choose("value of trend=", trend, (False, True, *get_args(TrendMethod)))
        choose("value of group_limits=", group_limits, (False, True))
        choose("value of covariates=", covariates, (False, True))
        if layout is not None:
            hint = "Leave it out for the usual layout."
            choose("layout", layout, ["case_control", "joint"], hint)
        asked = {
            "adjust=": adjust is not None,
            "trend=": bool(trend),
            "test=": test is not None,
            "group_limits=": group_limits,
            "covariates=": covariates,
        }
        _refuse_options(fit, [name for name, is_asked in asked.items() if is_asked])
        tested = checked_margin(fit.measure, margin, alternative, efficacy=efficacy)
        if (efficacy or tested) and (
            layout == "joint" or covariates or (tested and fit.cells.curve)
        ):
            raise InputError(
                "efficacy= and margin= are for the exposure alone, so not for "
                "covariates=True or "
                'layout="joint", and a curve takes no margin. Leave them out.'
            )
        counts = None if layout == "joint" else layout
        options = Options(per, digits, p_digits, labels, title, counts, efficacy, tested)
        if layout == "joint":
            table = joint_table(joint_estimates(fit, alpha), options)
        elif has_product(fit):
            table = subgroup_table(product_estimates(fit, alpha, tested), options)
        elif covariates:
            blocks = term_blocks(fit, alpha, adjust, test, group_limits=group_limits)
            table = stack_tables((group_table(x, options) for x in blocks), title=title)
        else:
            found = adjusted_estimates(
                fit, alpha, adjust, test, trend=trend, group_limits=group_limits, margin=tested
            )
            table = group_table(found, options)
        return self._warner.deliver(table)

    @known_keywords
    def plot_forest(
        self,
        ax: "Axes | None" = None,
        *,
        alpha: float = 0.05,
        level: Label = None,
        per: float | None = None,
        max_strata: int = 40,
        labels: Labels | None = None,
        favours: tuple[str, str] | None = None,
        xlim: tuple[float, float] | None = None,
        p_digits: int = 3,
        efficacy: bool = False,
        margin: float | None = None,
        alternative: Alternative | None = None,
    ) -> "Figure":
        """Draw the strata and the pooled estimate, in a panel for each comparison.

        With a product, it draws the overall effect and that in each level of the modifier.
        Pooled imputations and outcomes with categories have only that plot.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Draw here, stacking the panels, and not in a new figure.
        alpha : float
            0.05 gives 95% limits.
        level : label, optional
            Draw this comparison alone.
        per : float, optional
            Scale a difference, as in ``per=100`` for percentage points.
        max_strata : int
            The most strata to draw. Past it, those with most weight are drawn.
        labels : dict, optional
            Words for a column's name, a ``(column, value)`` pair or one of our headings.
        favours : pair of str, optional
            Words for the left side and the right, such as ``("drug", "placebo")``.
        xlim : pair of float, optional
            The ends of the axis, in its own units, such as ``(0.1, 10)``. Arrows mark limits
            that run past them.
        p_digits : int
            The decimals of P.
        efficacy, margin, alternative
            As for `table`. The margin is drawn as a dashed line.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> tables = [[10, 20, 5, 25], [8, 12, 4, 16]]
        >>> res = StratifiedTable2x2.from_tables(tables).fit()
        >>> res.plot_forest().axes[0].get_xlabel()
        'Odds ratio, Mantel-Haenszel'
        """
        fit, alpha, most = (
            self._fit,
            check_alpha(alpha),
            positive_integer("max_strata", max_strata),
        )
        tested = checked_margin(fit.measure, margin, alternative, efficacy=efficacy)
        options = Options(
            per, p_digits=p_digits, labels=labels, efficacy=efficacy, margin=tested
        )
        if has_product(fit):
            estimates = self._warner.deliver(product_estimates(fit, alpha, tested))
            return plot_subgroups(estimates, options, ax, level, favours, xlim)
        fit.comparison.require(
            "plot_forest, which draws the strata's own estimates,", "own strata"
        )
        if len(fit.single_fits) > 1 or fit.cells.categories:
            raise InputError(
                "For pooled imputations or an outcome with categories, plot_forest draws only "
                f"a product, such as {fit.groups.code} * sex. Use table()."
            )
        positions = fit.groups.positions(level)
        check_lines(len(positions), min(len(fit.cells.strata), most))
        panels = [
            self._warner.deliver(strata_estimates(fit, alpha, i, most, tested))
            for i in positions
        ]
        return plot_strata(panels, options, ax, favours, xlim)

    @known_keywords
    def plot_curve(
        self,
        ax: "Axes | None" = None,
        alpha: float = 0.05,
        labels: Labels | None = None,
        *,
        p_digits: int = 3,
    ) -> "Figure":
        """Draw the effect along a curve or a numeric modifier, over the spread of the data.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Draw here, and not in a new figure.
        alpha : float
            0.05 gives a 95% band, which is pointwise.
        labels : dict, optional
            Words for a column's name, a ``(column, value)`` pair or one of our headings.
        p_digits : int
            The decimals of P.

        Returns
        -------
        matplotlib Figure
            It runs from the 1st centile to the 99th, or further to reach the reference and
            the values in ``at=``.

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> data = {"dose": [0, 1, 2, 3, 4], "ill": [30, 18, 15, 21, 40], "n": [100] * 5}
        >>> res = StratifiedTable2x2.from_formula("ill ~ rcs(dose, 3)", data, totals="n").fit()
        >>> res.plot_curve().axes[0].get_ylabel()
        'Odds ratio (95% CI)'
        """
        options = Options(p_digits=p_digits, labels=labels)
        return plot_curve(
            self._warner.deliver(drawn_curve(self._fit, check_alpha(alpha))), options, ax
        )
