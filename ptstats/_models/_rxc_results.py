"""The public face of a fit of groups by categories."""

from typing import TYPE_CHECKING, Literal

from ptstats._arguments import check_alpha, known_keywords
from ptstats._estimates._effects import category_estimates
from ptstats._estimates._summary import summary_estimates
from ptstats._inference._test_results import HypothesisTest
from ptstats._inference.hypotheses import _categories
from ptstats._limits import PLOTTED_CATEGORIES
from ptstats._models._base_results import BaseResults, ModelT
from ptstats._plots._observed import plot_categories
from ptstats._tables._captions import Options
from ptstats._tables._summary import summary_of
from ptstats._types import Label, Labels, RankScores, Scores

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ptstats._writers._statsmodels_summary import Summary


class RxCResults(BaseResults[ModelT]):
    """Win odds, a win probability or proportional odds, with their tests. It is immutable.

    ``params``, ``bse`` and ``conf_int`` give ratios on the **log scale**. With covariates,
    the tests are Wald tests from the proportional-odds model, and not SAS's three CMH tests.

    Examples
    --------
    >>> from ptstats import StratifiedTableRxC
    >>> tables = [[[3, 15, 19, 22], [18, 19, 12, 8]], [[5, 9, 14, 12], [11, 13, 9, 6]]]
    >>> res = StratifiedTableRxC.from_tables(tables, groups=["drug", "placebo"]).fit()
    >>> res.summary_frame().round(3)
                   estimate  lower  upper  statistic  pvalue
    group[T.drug]     2.251  1.609  3.149      4.734     0.0
    """

    @known_keywords
    def test_independence(self, *, level: Label = None) -> HypothesisTest:
        """Test for general association, which needs no order of groups or categories.

        Parameters
        ----------
        level : label, optional
            Test this group and the reference alone. By default, all the groups.

        Returns
        -------
        HypothesisTest

        References
        ----------
        Landis, Heyman and Koch (1978).

        Examples
        --------
        >>> from ptstats import StratifiedTableRxC
        >>> tables = [[[3, 15, 19, 22], [18, 19, 12, 8]], [[5, 9, 14, 12], [11, 13, 9, 6]]]
        >>> res = StratifiedTableRxC.from_tables(tables, groups=["drug", "placebo"]).fit()
        >>> res.test_independence()
        Cochran-Mantel-Haenszel test: general association
          Null: within strata, the distribution of category is the same for drug vs
          placebo
          chi2 = 23.7813, df = 3, p = 2.8e-05
        """
        return self._warner.deliver(_categories.general_association(self._fit, level))

    @known_keywords
    def test_mean_scores(
        self,
        outcome_scores: Scores | RankScores | None = None,
        *,
        level: Label = None,
        method: Literal["exact"] | None = None,
    ) -> HypothesisTest:
        """Test that the groups have one mean score: SAS's "row mean scores differ".

        For two groups, ``"modridit"`` gives van Elteren's test.

        Parameters
        ----------
        outcome_scores : list, dict or str, optional
            A number for each category, in order or by label; or ``"rank"``, ``"ridit"``
            or ``"modridit"``, which come from each stratum's own margin. By default the
            categories if they are numbers, and otherwise 1, 2, ...
        level : label, optional
            Test this group and the reference alone. By default, all the groups.
        method : {"exact"}, optional
            For two groups, the exact Wilcoxon test within strata. The scores are then ranks by
            default, and P is twice the smaller tail.

        Returns
        -------
        HypothesisTest

        References
        ----------
        Landis, Heyman and Koch (1978); van Elteren (1960).

        Examples
        --------
        >>> from ptstats import StratifiedTableRxC
        >>> tables = [[[3, 15, 19, 22], [18, 19, 12, 8]], [[5, 9, 14, 12], [11, 13, 9, 6]]]
        >>> res = StratifiedTableRxC.from_tables(tables, groups=["drug", "placebo"]).fit()
        >>> res.test_mean_scores("modridit")
        Cochran-Mantel-Haenszel test: row mean scores
          Null: within strata, the mean score of category is the same for drug vs
          placebo
          chi2 = 22.9746, df = 1, p = 1.6e-06
          Note: 'category' is scored by its modified ridits in each stratum.
        """
        return self._warner.deliver(
            _categories.mean_scores(self._fit, outcome_scores, level, method)
        )

    @known_keywords
    def test_trend(
        self,
        scores: Scores | RankScores | None = None,
        *,
        outcome_scores: Scores | RankScores | None = None,
        level: Label = None,
    ) -> HypothesisTest:
        """Test for a correlation of the groups' scores with the outcome's.

        Parameters
        ----------
        scores : list, dict or str, optional
            The groups' scores, given as the outcome's are.
        outcome_scores : list, dict or str, optional
            A number for each category, in order or by label; or ``"rank"``, ``"ridit"``
            or ``"modridit"``, which come from each stratum's own margin. By default the
            categories if they are numbers, and otherwise 1, 2, ...
        level : label, optional
            Test this group and the reference alone. By default, all the groups.

        Returns
        -------
        HypothesisTest
            Its statistic is z, whose square SAS prints as "nonzero correlation".

        References
        ----------
        Mantel (1963); Landis, Heyman and Koch (1978).

        Examples
        --------
        >>> from ptstats import StratifiedTableRxC
        >>> tables = [[[3, 15, 19, 22], [18, 19, 12, 8]], [[5, 9, 14, 12], [11, 13, 9, 6]]]
        >>> res = StratifiedTableRxC.from_tables(tables, groups=["drug", "placebo"]).fit()
        >>> round(res.test_trend({"placebo": 0, "drug": 1}).statistic, 3)
        4.808
        """
        return self._warner.deliver(
            _categories.correlation(self._fit, scores, outcome_scores, level)
        )

    @known_keywords
    def summary(self, alpha: float = 0.05, *, title: str | None = None) -> "Summary":
        """Report the categories, the estimate, the strata, the tests and the notes.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% limits.
        title : str, optional
            Replaces the heading.

        Returns
        -------
        Summary

        Examples
        --------
        >>> from ptstats import StratifiedTableRxC
        >>> tables = [[[3, 15, 19, 22], [18, 19, 12, 8]], [[5, 9, 14, 12], [11, 13, 9, 6]]]
        >>> res = StratifiedTableRxC.from_tables(tables, groups=["drug", "placebo"]).fit()
        >>> print(res.summary().tables[-1].as_csv())
        "Tests"
        ,"Chi-squared","df","P-value"
        "CMH: correlation",23.1216,1,1.5e-06
        "CMH: row mean scores",23.1216,1,1.5e-06
        "CMH: general association",23.7813,3,2.8e-05
        """
        found = summary_estimates(self._fit, check_alpha(alpha))
        return self._warner.deliver(summary_of(found, None, title))

    @known_keywords
    def plot_categories(
        self, ax: "Axes | None" = None, *, labels: Labels | None = None
    ) -> "Figure":
        """Draw each group's shares in the categories, as stacked bars.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Draw here, and not in a new figure.
        labels : dict, optional
            Words for a column's name, a ``(column, value)`` pair or one of our headings.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> from ptstats import StratifiedTableRxC
        >>> res = StratifiedTableRxC.from_tables([[3, 15, 19], [18, 19, 12]]).fit()
        >>> res.plot_categories().axes[0].get_xlabel()
        'Percentage of the group'
        """
        PLOTTED_CATEGORIES.check(max(self._fit.cells.sums.shape("group", "category")))
        estimates = self._warner.deliver(category_estimates(self._fit))
        return plot_categories(estimates, Options(labels=labels), ax)
