"""What Results offers to a review, whose strata are studies."""

from typing import TYPE_CHECKING, Literal

from ptstats._arguments import check_alpha
from ptstats._errors import InputError
from ptstats._estimates._strata import funnel_estimates, strata_estimates
from ptstats._inference._test_results import HypothesisTest
from ptstats._inference.hypotheses._asymmetry import asymmetry_test
from ptstats._keywords import known_keywords
from ptstats._models._base_results import BaseResults, ModelT
from ptstats._plots._funnel import plot_funnel
from ptstats._tables._captions import Options
from ptstats._tables._report_table import ReportTable
from ptstats._tables._strata import strata_table
from ptstats._types import Label, Labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class WithStudies(BaseResults[ModelT]):
    """The table of studies, the funnel plot and its tests."""

    @known_keywords
    def strata_table(
        self,
        alpha: float = 0.05,
        *,
        level: Label = None,
        per: float | None = None,
        digits: int = 2,
        p_digits: int = 3,
        title: str | None = None,
        labels: Labels | None = None,
    ) -> ReportTable:
        """Make a review's table of studies, with the pooled row and the heterogeneity.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% limits.
        level : label, optional
            Show this comparison alone. By default each has a block.
        per : float, optional
            The base of a difference, such as 1000. By default risks are percentages, and
            rates take a power of ten that suits them.
        digits, p_digits : int
            The decimals of the estimates, and of P.
        title : str, optional
            Replaces the heading.
        labels : dict, optional
            Words for a column's name, a ``(column, value)`` pair or one of our headings.

        Returns
        -------
        ReportTable
            Its figures are those of `plot_forest`. Its ``data`` has ``comparison``,
            ``stratum`` (None in a pooled row) and the columns of `strata_frame`. There, a
            difference is scaled only if you give ``per``.

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> tables = [[10, 20, 5, 25], [8, 12, 4, 16]]
        >>> res = StratifiedTable2x2.from_tables(tables).fit()
        >>> res.strata_table().to_frame().iloc[-1].tolist()
        ['Pooled', '18/50', '9/50', '100.0%', '2.57 (1.02 to 6.48)']
        """
        fit, alpha = self._fit, check_alpha(alpha)
        options = Options(per, digits, p_digits, labels, title)
        fit.comparison.require(
            "strata_table, which lists the strata's own estimates,", "own strata"
        )
        if not fit.cells.stratifiers:
            raise InputError("strata_table lists studies. Name them in the formula's strata().")
        each = [strata_estimates(fit, alpha, i) for i in fit.groups.positions(level)]
        return self._warner.deliver(strata_table(each, options))

    @known_keywords
    def plot_funnel(
        self,
        ax: "Axes | None" = None,
        *,
        level: Label = None,
        per: float | None = None,
        labels: Labels | None = None,
    ) -> "Figure":
        """Draw each stratum's effect against its standard error, on contours of significance.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Draw here, and not in a new figure.
        level : label, optional
            The comparison, if there are more than two groups.
        per : float, optional
            Scale a difference, as in ``per=100`` for percentage points.
        labels : dict, optional
            Words for a column's name, a ``(column, value)`` pair or one of our headings.

        Returns
        -------
        matplotlib Figure
            The points are those that ``method="inverse_variance"`` would pool. The line is
            this fit's own estimate.

        References
        ----------
        Peters et al. (2008).

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> tables = [[10, 20, 5, 25], [16, 24, 8, 32], [30, 20, 15, 35]]
        >>> res = StratifiedTable2x2.from_tables(tables).fit()
        >>> res.plot_funnel().axes[0].get_ylabel()
        'Standard error of the log ratio'
        """
        if self._fit.choice.points is not None:  # a product or a curve
            self._fit.comparison.require("plot_funnel", "own strata")
        estimates = self._warner.deliver(funnel_estimates(self._fit, level))
        return plot_funnel(estimates, Options(per, labels=labels), ax)

    @known_keywords
    def test_asymmetry(
        self, method: Literal["egger", "peters"] = "egger", *, level: Label = None
    ) -> HypothesisTest:
        """Test that small strata find the same effect as large ones, as in a funnel plot.

        Parameters
        ----------
        method : {"egger", "peters"}
            Egger's test regresses the effects on their standard errors. Peters' test, for
            tables, regresses them on 1/people. Prefer it for odds ratios, which are
            correlated with their standard errors even without bias.
        level : label, optional
            The comparison, if there are more than two groups.

        Returns
        -------
        HypothesisTest
            The statistic is the slope's t. It warns with under ten strata.

        References
        ----------
        Egger et al. (1997); Peters et al. (2006).

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> tables = [[10 + k, 20 * k, 12, 22 * k] for k in range(1, 11)]
        >>> StratifiedTable2x2.from_tables(tables).fit().test_asymmetry("peters").df
        8
        """
        return self._warner.deliver(asymmetry_test(self._fit, method, level))
