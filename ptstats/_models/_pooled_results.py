"""The public face of an analysis of imputed data sets."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal

import pandas as pd

from ptstats._arguments import check_alpha, known_keywords
from ptstats._errors import InputError
from ptstats._estimates._summary import summary_estimates
from ptstats._inference._pooled_fit import PooledFit
from ptstats._inference._test_results import HypothesisTest
from ptstats._inference.hypotheses._imputed import pooled_independence
from ptstats._models._base_results import BaseResults, ModelT
from ptstats._models._results import Results
from ptstats._models._rxc_results import RxCResults
from ptstats._notes import doubts_among, store_notes
from ptstats._phrases import store_phrases
from ptstats._tables._summary import summary_of
from ptstats._types import Label

if TYPE_CHECKING:
    from ptstats._writers._statsmodels_summary import Summary


class PooledResults(BaseResults[ModelT]):
    """Fits to imputed data sets, pooled by Rubin's rules. It is immutable.

    ``model`` and ``nobs`` are those of the first fit. The counts in a table are averages.

    Examples
    --------
    >>> from ptstats import StratifiedTable2x2, pool_imputations
    >>> fits = [StratifiedTable2x2.from_tables([a, 50 - a, 15, 35]).fit() for a in (24, 27, 25)]
    >>> pool_imputations(fits)
    <Results: odds ratio, Rubin's rules over 3 imputations, each by Mantel-Haenszel>
    """

    _fit: PooledFit

    @known_keywords
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give a row for each comparison, on the natural scale.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% limits.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower``, ``upper``, ``statistic``, ``pvalue``, the ``df`` of t, and
            ``fmi``, the fraction of missing information.

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2 as T, pool_imputations
        >>> fits = [T.from_tables([a, 50 - a, 15, 35]).fit() for a in (24, 27, 25)]
        >>> pool_imputations(fits).summary_frame()[["estimate", "fmi"]].round(2)
                        estimate   fmi
        group[T.row 1]       2.4  0.11
        """
        frame, pooled = super().summary_frame(alpha), self._fit.estimate()
        frame["df"], frame["fmi"] = pooled.df, pooled.missing_information
        footnotes = self._fit.analysis.footnotes
        frame.attrs["footnotes"] = (frame.attrs["footnotes"][0], *map(str, footnotes))
        store_phrases(frame.attrs, footnotes)
        store_notes(frame.attrs, doubts_among(self.notes))
        return frame

    @known_keywords
    def test_independence(
        self, correction: bool | Literal["uncapped"] | None = None, *, level: Label = None
    ) -> HypothesisTest:
        """Pool each fit's own `test_independence`, whose arguments these are.

        Returns
        -------
        HypothesisTest
            Each chi-squared becomes a normal deviate. The statistic is t, and the p-value
            is its upper tail.

        References
        ----------
        Wilson and Hilferty (1931); Rubin (1987).

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2 as T, pool_imputations
        >>> fits = [T.from_tables([a, 50 - a, 15, 35]).fit() for a in (24, 27, 25)]
        >>> round(pool_imputations(fits).test_independence().pvalue, 3)
        0.046
        """
        return self._warner.deliver(pooled_independence(self._fit, correction, level))

    @known_keywords
    def summary(
        self, alpha: float = 0.05, *, per: float | None = None, title: str | None = None
    ) -> "Summary":
        """Report the pooled estimate, the missing information and the notes.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% limits.
        per : float, optional
            Scale rates, risks and their differences, as in ``per=100``.
        title : str, optional
            Replaces the heading.

        Returns
        -------
        statsmodels.iolib.summary.Summary

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2 as T, pool_imputations
        >>> fits = [T.from_tables([a, 50 - a, 15, 35]).fit() for a in (24, 27, 25)]
        >>> "Missing information" in str(pool_imputations(fits).summary())
        True
        """
        found = summary_estimates(self._fit, check_alpha(alpha))
        return self._warner.deliver(summary_of(found, per, title))


@known_keywords
def pool_imputations(
    results: Iterable[Results[ModelT] | RxCResults[ModelT]],
) -> PooledResults[ModelT]:
    """Pool the fits to several imputed data sets. ptstats does not impute.

    Parameters
    ----------
    results : list of Results or RxCResults
        Two or more, with the same formula, measure and method. The method must have
        standard errors.

    Returns
    -------
    PooledResults

    References
    ----------
    Rubin (1987).

    Examples
    --------
    >>> from ptstats import StratifiedTable2x2, pool_imputations
    >>> fits = [StratifiedTable2x2.from_tables([a, 50 - a, 15, 35]).fit() for a in (24, 27, 25)]
    >>> pool_imputations(fits).table().to_frame().iloc[1].tolist()
    ['row 1', '25.3', '24.7', '2.40 (1.00 to 5.73)', '0.049']
    """
    given = list(results) if isinstance(results, Iterable) else []
    if len(given) < 2 or not all(isinstance(each, Results | RxCResults) for each in given):
        raise InputError(
            "pool_imputations takes a list of two or more results of fit(), one for each "
            "imputed data set."
        )
    warned = [note for each in given for note in each.notes]
    return PooledResults(given[0].model, PooledFit([each._fit for each in given]), warned)
