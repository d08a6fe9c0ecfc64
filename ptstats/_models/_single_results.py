"""What the fit of a single data set adds: its parts, and Wald tests of constraints."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd
from numpy.typing import ArrayLike

from ptstats._arguments import check_alpha
from ptstats._estimates import _result_frames
from ptstats._estimates._leave_one_out import leave_one_out
from ptstats._inference.hypotheses import _contrasts
from ptstats._keywords import known_keywords
from ptstats._models._base_results import ModelT
from ptstats._models._results_terms import WithTerms

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults

Constraint = str | Sequence[str] | ArrayLike | tuple[ArrayLike, ArrayLike]


class SingleResults(WithTerms[ModelT]):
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
            leave_one_out(self._fit, check_alpha(alpha), progress=progress)
        )

    @known_keywords
    def t_test(self, r_matrix: Constraint) -> "ContrastResults":
        """Test each of some linear constraints on ``params``, as statsmodels does.

        Parameters
        ----------
        r_matrix : str, array-like or tuple
            Constraints such as ``"use[T.current] = use[T.past]"``, a matrix R to test
            R b = 0, or a pair (R, q). Ratios are on the log scale. A constraint on two
            parameters needs a joint fit: ``method="mle"``, or another regression.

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
