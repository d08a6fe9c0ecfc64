"""The estimator for an outcome with any number of categories."""

from collections.abc import Sequence
from typing import Literal, Self, Unpack

import pandas as pd
from numpy.typing import ArrayLike

from ptstats._arguments import known_keywords
from ptstats._data.cells._outcomes import CATEGORICAL
from ptstats._data.read._read import read_arrays
from ptstats._data.read._tables import read_category_tables
from ptstats._inference._defaults import fit_request
from ptstats._models._model import StratifiedModel
from ptstats._models._rxc_results import RxCResults
from ptstats._models._subgroup_results import SubgroupResults
from ptstats._types import (
    CategoryMeasure,
    Column,
    Data,
    Environment,
    Label,
    Missing,
    ModelKeywords,
    Names,
    Values,
)


class StratifiedTableRxC(StratifiedModel[CategoryMeasure]):
    """Compare an ordered or nominal outcome between groups, within strata.

    Parameters
    ----------
    endog : array-like
        Each row's category.
    exog : array-like
        Each row's group.
    strata : array-like or DataFrame, optional
        Each row's stratum. Several columns are crossed.
    freq_weights, reference, missing, cluster, sampling_weights
        As for `from_formula`.

    Examples
    --------
    >>> from ptstats import StratifiedTableRxC
    >>> StratifiedTableRxC([1, 2, 3, 1, 2, 3], list("aaabbb"), freq_weights=[9, 5, 2, 3, 6, 8])
    <StratifiedTableRxC: y, 2 groups, 1 stratum>
    """

    _outcome = CATEGORICAL
    _keywords = ("freq_weights", "cluster", "sampling_weights", "survey_strata")

    @known_keywords
    def __init__(
        self,
        endog: Column,
        exog: Column,
        strata: Column | pd.DataFrame | None = None,
        *,
        freq_weights: Column | None = None,
        reference: Label = None,
        missing: Missing = None,
        cluster: Column | None = None,
        sampling_weights: Column | None = None,
    ) -> None:
        request = self._request(
            reference,
            missing,
            freq_weights=freq_weights,
            cluster=cluster,
            sampling_weights=sampling_weights,
        )
        self._hold(read_arrays(endog, exog, strata, request))

    @classmethod
    @known_keywords
    def from_formula(
        cls,
        formula: str,
        data: Data,
        subset: Column | None = None,
        *,
        freq_weights: str | Column | None = None,
        reference: Label = None,
        missing: Missing = None,
        eval_env: Environment = 0,
        cluster: Names | Column | None = None,
        sampling_weights: str | Column | None = None,
        survey_strata: str | Column | None = None,
    ) -> Self:
        """Build a model from ``category ~ group + covariates + strata(a, b, ...)``.

        Parameters
        ----------
        formula : str
            A patsy formula. Numbers and categoricals have an order; text gets one from
            ``C(outcome, levels=[...])``, lowest first. A formula is Python code: never
            take it from an untrusted source.
        data, subset, freq_weights, reference, missing, eval_env
            As for `StratifiedTable2x2.from_formula`.
        cluster, sampling_weights, survey_strata
            As there too. They allow only proportional odds, which is then the default.

        Examples
        --------
        >>> from ptstats import StratifiedTableRxC
        >>> data = {"pain": ["mild", "none", "severe", "mild"], "arm": ["A", "A", "B", "B"]}
        >>> StratifiedTableRxC.from_formula(
        ...     "C(pain, levels=['severe', 'mild', 'none']) ~ arm", data).cells.head(3)
          stratum arm    pain  count
        0     all   A  severe    0.0
        1     all   A    mild    1.0
        2     all   A    none    1.0
        """
        request = cls._request(
            reference,
            missing,
            freq_weights=freq_weights,
            cluster=cluster,
            sampling_weights=sampling_weights,
            survey_strata=survey_strata,
        )
        return cls._from_formula(formula, data, subset, eval_env, request)

    @classmethod
    @known_keywords
    def from_tables(
        cls,
        tables: ArrayLike | pd.DataFrame | Sequence[pd.DataFrame],
        *,
        strata: Column | None = None,
        groups: Sequence[Label] | None = None,
        missing: Missing = None,
    ) -> Self:
        """Build a model from typed tables.

        Parameters
        ----------
        tables : array-like
            A list with a table for each stratum, or one table. Rows are the groups, in
            order, and the last is the reference. Columns run from the lowest category.
        strata, groups : sequence, optional
            A label for each table, and for each row.
        missing : {"drop", "raise"}, optional
            Drop or refuse a table with a blank count. By default it is refused if the blank may
            mean 0.

        Examples
        --------
        >>> from ptstats import StratifiedTableRxC
        >>> StratifiedTableRxC.from_tables([[3, 15, 19], [18, 19, 12]]).exog_names
        ['group[T.row 1]']
        """
        return cls._from_cells(read_category_tables(tables, strata, groups, missing))

    @known_keywords
    def fit(
        self,
        measure: CategoryMeasure | None = None,
        method: Literal["mh", "proportional_odds"] | None = None,
        *,
        small_sample: bool | None = None,
        at: Values | None = None,
    ) -> RxCResults[Self]:
        """Estimate how often a group's person beats the reference's, within strata.

        A higher category wins, and a tie counts as half a win.

        Parameters
        ----------
        measure : {"win_odds", "win_probability", "odds_ratio"}, optional
            By default the win odds. With covariates, a curve, weights or clusters there is
            only the odds ratio, of being in a higher category.
        method : {"mh", "proportional_odds"}, optional
            Wins weight the strata as Mantel and Haenszel do. The odds ratio comes from a
            proportional-odds model.
        small_sample : bool, optional
            With clusters or sampling weights, the limits are from the bias-reduced sandwich and
            t. False gives the plain sandwich. A survey has its design's limits unless those
            fall short, or this is True.
        at : dict, optional
            The values of a curve's variable, or of a modifier, at which to give the effect.

        Returns
        -------
        RxCResults
            If the categories have no order, the estimate is NaN and only
            ``test_independence()`` applies.

        References
        ----------
        Brunner, Vandemeulebroecke and Mütze (2021); Gasparyan et al. (2021); DeLong, DeLong
        and Clarke-Pearson (1988); McCullagh (1980).

        Examples
        --------
        >>> from ptstats import StratifiedTableRxC
        >>> model = StratifiedTableRxC.from_tables([[3, 15, 19], [18, 19, 12]])
        >>> model.fit("win_probability").summary_frame().round(3)
                        estimate  lower  upper  statistic  pvalue
        group[T.row 1]     0.693  0.581  0.786      3.283   0.001
        """
        return RxCResults(
            self,
            fit_request(self._cells, measure, method, {"small_sample": small_sample, "at": at}),
        )

    @classmethod
    def fit_subgroups(
        cls,
        formula: str,
        data: Data,
        *,
        by: Names,
        measure: CategoryMeasure | None = None,
        method: Literal["mh", "proportional_odds"] | None = None,
        subset: Column | None = None,
        reference: Label = None,
        missing: Missing = None,
        eval_env: Environment = 0,
        **keywords: Unpack[ModelKeywords],
    ) -> SubgroupResults[RxCResults[Self]]:
        """Estimate the effect within each level of some variables.

        The arguments are those of `StratifiedTable2x2.fit_subgroups`.

        Examples
        --------
        >>> from ptstats import StratifiedTableRxC
        >>> data = {"score": [1, 2, 3] * 4, "arm": [*"aaabbb"] * 2, "sex": [*"FFFFFFMMMMMM"],
        ...         "n": [9, 5, 2, 3, 6, 8, 7, 7, 6, 6, 7, 7]}
        >>> subgroups = StratifiedTableRxC.fit_subgroups(
        ...     "score ~ arm", data, by="sex", freq_weights="n")
        >>> subgroups.summary_frame().estimate.round(2).tolist()
        [2.91, 1.14]
        """
        rows = formula, data, subset, eval_env, reference, missing
        reader, options = cls._read(cls.fit_subgroups, rows, keywords)
        return cls._fit_subgroups(RxCResults, reader, by, (measure, method, options))
