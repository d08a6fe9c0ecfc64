"""The tables and plots that Results offers."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, get_args

from ptstats._arguments import check_alpha, positive_integer
from ptstats._errors import InputError, choose
from ptstats._estimates._adjustments import adjusted_estimates
from ptstats._estimates._curves import drawn_curve
from ptstats._estimates._effects import estimates_of
from ptstats._estimates._joint_effects import joint_estimates
from ptstats._estimates._strata import strata_estimates, trend_estimates
from ptstats._estimates._subgroups import has_product, product_estimates
from ptstats._estimates._summary import summary_estimates
from ptstats._estimates._term_blocks import term_blocks
from ptstats._inference._fit import Fit
from ptstats._keywords import known_keywords
from ptstats._models._base_results import BaseResults, ModelT
from ptstats._models._results_studies import WithStudies
from ptstats._plots._curve import plot_curve
from ptstats._plots._forests import check_lines, plot_strata, plot_subgroups
from ptstats._plots._groups import plot_groups
from ptstats._plots._trend import MOST_STRATA, plot_trend
from ptstats._tables._captions import Options
from ptstats._tables._groups import group_table, joint_table
from ptstats._tables._report_table import ReportTable
from ptstats._tables._stacking import stack_tables
from ptstats._tables._subgroups import subgroup_table
from ptstats._tables._summary import summary_of
from ptstats._types import (
    Adjustments,
    Label,
    Labels,
    MethodName,
    Scores,
    TrendMethod,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ptstats._writers._statsmodels_summary import Summary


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


class WithTable(BaseResults[ModelT]):
    """The table for a paper and the plots of a varying effect, which all results have."""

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
        options = Options(
            per, digits, p_digits, labels, title, None if layout == "joint" else layout
        )
        if layout == "joint":
            table = joint_table(joint_estimates(fit, alpha), options)
        elif has_product(fit):
            table = subgroup_table(product_estimates(fit, alpha), options)
        elif covariates:
            blocks = term_blocks(fit, alpha, adjust, test, group_limits=group_limits)
            table = stack_tables((group_table(x, options) for x in blocks), title=title)
        else:
            found = adjusted_estimates(
                fit, alpha, adjust, test, trend=trend, group_limits=group_limits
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
        options = Options(per, p_digits=p_digits, labels=labels)
        if has_product(fit):
            estimates = self._warner.deliver(product_estimates(fit, alpha))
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
            self._warner.deliver(strata_estimates(fit, alpha, i, most)) for i in positions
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


class WithReports(WithTable[ModelT], WithStudies[ModelT]):
    """The summary and the plots of one fit of risks or rates."""

    @known_keywords
    def summary(
        self,
        alpha: float = 0.05,
        *,
        methods: Literal["all"] | Sequence[MethodName] | None = None,
        per: float | None = None,
        title: str | None = None,
    ) -> "Summary":
        """Report the estimate, the strata, the tests and the notes.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% limits.
        methods : "all" or list of str, optional
            Show these methods side by side.
        per : float, optional
            Scale rates, risks and their differences, as in ``per=100_000``.
        title : str, optional
            Replaces the heading.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            It prints, shows in a notebook, and has ``as_text()``, ``as_html()``,
            ``as_latex()`` and ``as_csv()``.

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> tables = [[10, 20, 5, 25], [8, 12, 4, 16]]
        >>> res = StratifiedTable2x2.from_tables(tables).fit()
        >>> print(res.summary().tables[2].as_csv())
        "Pooled odds ratio"
        ,"Estimate","Lower 95%","Upper 95%","SE of log","z","P-value"
        "row 1 vs row 2",2.5698,1.0184,6.4845,0.4722,1.9986,0.0457
        """
        estimates = summary_estimates(self._fit, check_alpha(alpha), methods)
        return self._warner.deliver(summary_of(estimates, per, title))

    @known_keywords
    def plot_groups(
        self,
        ax: "Axes | None" = None,
        *,
        alpha: float = 0.05,
        per: float | None = None,
        labels: Labels | None = None,
    ) -> "Figure":
        """Draw the adjusted estimate at each level of the group, and the reference.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Draw here, and not in a new figure.
        alpha : float
            0.05 gives 95% limits.
        per : float, optional
            Scale a difference, as in ``per=100`` for percentage points.
        labels : dict, optional
            Words for a column's name, a ``(column, value)`` pair or one of our headings.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> from ptstats import StratifiedPersonTime, datasets
        >>> res = StratifiedPersonTime.from_formula(
        ...     "cases ~ use + strata(age)", datasets.load("oral_contraceptives"),
        ...     exposure="person_years", reference="never").fit()
        >>> res.plot_groups().axes[0].get_ylabel()
        'Rate ratio (95% CI)'
        """
        self._fit.comparison.require("plot_groups", "groups")
        estimates = self._warner.deliver(estimates_of(self._fit, check_alpha(alpha)))
        return plot_groups(estimates, Options(per, labels=labels), ax)

    @known_keywords
    def plot_trend(
        self,
        ax: "Axes | None" = None,
        *,
        alpha: float = 0.05,
        scores: Scores | None = None,
        per: float | None = None,
        labels: Labels | None = None,
        p_digits: int = 3,
    ) -> "Figure":
        """Draw rates or risks by level and stratum, with exact limits and the trend.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Draw here, and not in a new figure.
        alpha : float
            0.05 gives 95% limits.
        scores : list, dict or Series, optional
            As for `test_trend`.
        per : float, optional
            Scale the rates or risks, as in ``per=100_000``.
        labels : dict, optional
            Words for a column's name, a ``(column, value)`` pair or one of our headings.
        p_digits : int
            The decimals of P.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> from ptstats import StratifiedPersonTime, datasets
        >>> res = StratifiedPersonTime.from_formula(
        ...     "deaths ~ level + strata(age)", datasets.load("nickel"),
        ...     exposure="person_years").fit()
        >>> res.plot_trend().axes[0].get_ylabel()
        'deaths per person-year'
        """
        options = Options(per, p_digits=p_digits, labels=labels)
        estimates = trend_estimates(self._fit, check_alpha(alpha), scores, MOST_STRATA)
        return plot_trend(self._warner.deliver(estimates), options, ax)
