"""The estimator for a binary outcome."""

from typing import Self

import pandas as pd

from ptstats._arguments import check_alpha, check_per, check_small_sample, known_keywords
from ptstats._data.cells._outcomes import RISKS
from ptstats._data.read._read import read_arrays
from ptstats._estimates._group_frames import crude_frame, intraclass_correlation
from ptstats._models._event_model import EventModel
from ptstats._types import Column, Data, Environment, Label, Missing, Names, RiskMeasure


class StratifiedTable2x2(EventModel[RiskMeasure]):
    """Compare the risk or odds of an event between groups, within strata.

    Parameters
    ----------
    endog : array-like
        One binary column, or two columns that count events and non-events.
    exog : array-like
        Each row's group. Numbers other than a pair such as 0 and 1 are fitted as a slope;
        to compare their levels, pass a ``pd.Categorical``.
    strata : array-like or DataFrame, optional
        Each row's stratum. Several columns are crossed.
    freq_weights, event, reference, missing, cluster, sampling_weights
        As for `from_formula`.

    Examples
    --------
    >>> from ptstats import StratifiedTable2x2
    >>> model = StratifiedTable2x2([1, 0, 1, 0], ["new", "new", "old", "old"],
    ...                            freq_weights=[18, 32, 9, 41], reference="old")
    >>> model.fit("risk_ratio").summary_frame().round(4)
                  estimate   lower   upper  statistic  pvalue
    group[T.new]       2.0  0.9956  4.0177     1.9476  0.0515
    """

    _outcome = RISKS
    _keywords = (
        "freq_weights",
        "event",
        "totals",
        "cluster",
        "sampling_weights",
        "survey_strata",
    )

    @known_keywords
    def __init__(
        self,
        endog: Column | pd.DataFrame,
        exog: Column | None,
        strata: Column | pd.DataFrame | None = None,
        *,
        freq_weights: str | Column | None = None,
        event: Label = None,
        reference: Label = None,
        missing: Missing = None,
        cluster: Column | None = None,
        sampling_weights: Column | None = None,
    ) -> None:
        request = self._request(
            reference,
            missing,
            freq_weights=freq_weights,
            event=event,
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
        event: Label = None,
        reference: Label = None,
        missing: Missing = None,
        eval_env: Environment = 0,
        totals: str | Column | None = None,
        cluster: Names | Column | None = None,
        sampling_weights: str | Column | None = None,
        survey_strata: str | Column | None = None,
    ) -> Self:
        """Build a model from ``outcome ~ group + covariates + strata(a, b, ...)``.

        Parameters
        ----------
        formula : str
            A patsy formula whose outcome is binary, or is ``events + nonevents``. The
            first term is the group, and any others are covariates. It is Python code: never
            take it from an untrusted source.
        data : data frame or dict of columns
            pandas, Polars, PyArrow, DuckDB or Spark. Rows may be people or counts.
        subset : array-like, optional
            The rows to use, as a boolean mask or index labels.
        freq_weights : str or array-like, optional
            The number of people that each row stands for.
        event : label, optional
            The value of the outcome that is the event. It is needed unless that is
            1, True, yes or Y. With two outcome columns, the name of either.
        reference : label, optional
            The group that the others are compared with. By default the first.
        missing : {"drop", "raise"}, optional
            Drop and count rows with a missing value, or refuse them. By default they are
            dropped, but a blank count is refused, since it may mean 0.
        eval_env : int or patsy.EvalEnvironment
            Where the formula finds variables that are not columns, as in patsy.
        totals : str or array-like, optional
            The number of people in each row, when the outcome counts their events.
        cluster : str, list of str or array-like, optional
            The family, clinic or other unit whose outcomes may be alike. Limits and tests
            are then robust. Several columns are crossed.
        sampling_weights : str or array-like, optional
            Survey or propensity weights. Estimates are then weighted, with sandwich limits.
            Counts stay unweighted.
        survey_strata : str or array-like, optional
            The strata of a survey's design. ``cluster`` then names the sampling units within
            them, and limits use t. The design is that of all the rows, so analyse a part of
            the survey with ``subset``, and do not filter the frame.

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2, datasets
        >>> StratifiedTable2x2.from_formula(
        ...     "deaths + survivors ~ arm + strata(trial)", datasets.load("aspirin"),
        ...     reference="placebo")
        <StratifiedTable2x2: deaths + survivors, 2 groups, 7 strata>
        """
        request = cls._request(
            reference,
            missing,
            freq_weights=freq_weights,
            event=event,
            totals=totals,
            cluster=cluster,
            sampling_weights=sampling_weights,
            survey_strata=survey_strata,
        )
        return cls._from_formula(formula, data, subset, eval_env, request)

    @known_keywords
    def risks(
        self,
        per: float = 1,
        alpha: float = 0.05,
        *,
        by: Names | None = None,
        small_sample: bool | None = None,
    ) -> pd.DataFrame:
        """Give each group's crude risk, with Clopper and Pearson's exact limits.

        With weights, clusters or a survey, the risk and its limits follow them. The limits are
        then symmetric on the logit scale, and the counts stay unweighted.

        Parameters
        ----------
        per : float
            The number of people that the risk is for: 100 gives percentages.
        alpha : float
            0.05 gives 95% limits.
        by : str or list of str, optional
            Stratifiers to give the figure within. They lead the index, before the group.
        small_sample : bool, optional
            False leaves a sandwich uncorrected, as in `fit`.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower``, ``upper``, ``events`` and ``total``.

        References
        ----------
        Clopper and Pearson (1934).

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> StratifiedTable2x2.from_tables([30, 70, 18, 82]).risks(per=100).round(1)
               estimate  lower  upper  events  total
        group
        row 2      18.0   11.0   26.9    18.0  100.0
        row 1      30.0   21.2   40.0    30.0  100.0
        """
        return self._deliver(
            crude_frame(
                self._cells,
                check_per(per),
                check_alpha(alpha),
                by,
                check_small_sample(small_sample),
            )
        )

    def icc(self) -> pd.Series:
        """Give the intraclass correlation of the outcome, which a cluster trial must report.

        It comes from a one-way analysis of variance of the clusters, within groups, and ignores
        any strata and covariates. Chance can make it negative.

        Returns
        -------
        Series
            ``icc``; the clusters' ``mean_size``; and ``design_effect``, which is
            1 + (mean_size - 1) icc.

        References
        ----------
        Donner and Klar (2000).

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> data = {"site": range(6), "arm": [*"aaabbb"], "y": [4, 9, 6, 8, 16, 11]}
        >>> data["n"] = [30] * 6
        >>> model = StratifiedTable2x2.from_formula("y ~ arm", data, totals="n", cluster="site")
        >>> model.icc().round(3).to_dict()
        {'icc': 0.029, 'mean_size': 30.0, 'design_effect': 1.831}
        """
        return intraclass_correlation(self._cells)
