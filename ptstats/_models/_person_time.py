"""The estimator for events in person-time."""

from typing import Self

import pandas as pd

from ptstats._arguments import check_alpha, check_per, check_small_sample, known_keywords
from ptstats._data.cells._outcomes import RATES
from ptstats._data.read._read import read_arrays
from ptstats._estimates._group_frames import crude_frame, smr_frame
from ptstats._models._event_model import EventModel
from ptstats._types import (
    ByLabel,
    Column,
    Data,
    Environment,
    Label,
    Missing,
    Names,
    RateMeasure,
    Scale,
)


class StratifiedPersonTime(EventModel[RateMeasure]):
    """Compare incidence rates between groups, within strata.

    Parameters
    ----------
    endog : array-like
        The events in each row.
    exog : array-like or None
        Each row's group. Numbers other than a pair such as 0 and 1 are fitted as a slope;
        to compare their levels, pass a ``pd.Categorical``. If you want only `rates`,
        `standardize` or `smr`, pass None.
    strata : array-like or DataFrame, optional
        Each row's stratum. Several columns are crossed.
    exposure : array-like
        The person-time in each row.
    reference, missing, cluster, sampling_weights, scale
        As for `from_formula`.

    Examples
    --------
    >>> from ptstats import StratifiedPersonTime
    >>> model = StratifiedPersonTime([30, 60], ["new", "old"], exposure=[543, 515],
    ...                              reference="old")
    >>> model.fit().summary_frame().round(4)
                  estimate   lower  upper  statistic  pvalue
    group[T.new]    0.4742  0.3059  0.735    -3.3366  0.0008
    """

    _outcome = RATES
    _keywords = (
        "exposure",
        "expected",
        "cluster",
        "sampling_weights",
        "survey_strata",
        "scale",
    )

    @known_keywords
    def __init__(
        self,
        endog: Column | pd.DataFrame,
        exog: Column | None,
        strata: Column | pd.DataFrame | None = None,
        *,
        exposure: str | Column | None = None,
        reference: Label = None,
        missing: Missing = None,
        cluster: Column | None = None,
        sampling_weights: Column | None = None,
        scale: Scale = None,
    ) -> None:
        request = self._request(
            reference,
            missing,
            exposure=exposure,
            cluster=cluster,
            sampling_weights=sampling_weights,
            scale=scale,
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
        exposure: str | Column | None = None,
        reference: Label = None,
        missing: Missing = None,
        eval_env: Environment = 0,
        expected: str | Column | None = None,
        cluster: Names | Column | None = None,
        sampling_weights: str | Column | None = None,
        survey_strata: str | Column | None = None,
        scale: Scale = None,
    ) -> Self:
        """Build a model from ``events ~ group + covariates + strata(a, b, ...)``.

        Parameters
        ----------
        formula : str
            A patsy formula. The first term is the group, and any others are covariates. It
            is Python code: never take it from an untrusted source.
        data : data frame or dict of columns
            pandas, Polars, PyArrow, DuckDB or Spark. Rows may be people or counts.
        subset : array-like, optional
            The rows to use, as a boolean mask or index labels.
        exposure : str or array-like
            The person-time, not its logarithm. A timedelta is counted in years, and one
            number serves for every row.
        reference : label, optional
            The group that the others are compared with. By default the first.
        missing : {"drop", "raise"}, optional
            Drop and count rows with a missing value, or refuse them. By default they are
            dropped, but a blank count is refused, since it may mean 0.
        eval_env : int or patsy.EvalEnvironment
            Where the formula finds variables that are not columns, as in patsy.
        expected : str or array-like, optional
            The events expected from reference rates, in place of ``exposure``. Fits and
            tests then compare SMRs.
        cluster : str, list of str or array-like, optional
            The person, or other unit, whose events may cluster. Limits and tests are
            then robust. Several columns are crossed.
        sampling_weights : str or array-like, optional
            Survey or propensity weights. Estimates are then weighted, with sandwich limits.
            Counts stay unweighted.
        survey_strata : str or array-like, optional
            The strata of a survey's design. ``cluster`` then names the sampling units within
            them, and limits use t. The design is that of all the rows, so analyse a part of
            the survey with ``subset``, and do not filter the frame.
        scale : {1, "X2"}, optional
            1 gives Poisson limits, for rows that are the cells of a table. ``"X2"`` gives
            quasi-Poisson limits, from Pearson's chi-squared and t. By default the limits are
            Poisson's, unless 20 or more rows are overdispersed at P < 0.01. Each row is then
            taken as a cluster, with a warning.

        Examples
        --------
        >>> from ptstats import StratifiedPersonTime, datasets
        >>> StratifiedPersonTime.from_formula(
        ...     "cases ~ use + strata(age)", datasets.load("oral_contraceptives"),
        ...     exposure="person_years", reference="never")
        <StratifiedPersonTime: cases, 3 groups, 5 strata>
        """
        request = cls._request(
            reference,
            missing,
            exposure=exposure,
            expected=expected,
            cluster=cluster,
            sampling_weights=sampling_weights,
            survey_strata=survey_strata,
            scale=scale,
        )
        return cls._from_formula(formula, data, subset, eval_env, request)

    @known_keywords
    def rates(
        self,
        per: float = 1,
        alpha: float = 0.05,
        *,
        by: Names | None = None,
        small_sample: bool | None = None,
    ) -> pd.DataFrame:
        """Give each group's crude rate, with exact Poisson limits.

        With weights, clusters or a survey, the rate and its limits follow them. The limits are
        then symmetric on the log scale, and the counts stay unweighted.

        Parameters
        ----------
        per : float
            The amount of person-time that the rate is for, such as 100,000.
        alpha : float
            0.05 gives 95% limits.
        by : str or list of str, optional
            Stratifiers to give the figure within. They lead the index, before the group.
        small_sample : bool, optional
            False leaves a sandwich uncorrected, as in `fit`.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower``, ``upper``, ``events`` and ``person_time``.

        References
        ----------
        Garwood (1936).

        Examples
        --------
        >>> from ptstats import StratifiedPersonTime
        >>> StratifiedPersonTime([14], None, exposure=[4000]).rates(per=1000).round(2)
               estimate  lower  upper  events  person_time
        group
        all         3.5   1.91   5.87    14.0       4000.0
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

    @known_keywords
    def smr(
        self,
        reference_rates: ByLabel | None = None,
        alpha: float = 0.05,
        *,
        by: Names | None = None,
        small_sample: bool | None = None,
    ) -> pd.DataFrame:
        """Give each group's observed over expected events, with exact Poisson limits.

        Parameters
        ----------
        reference_rates : Series or dict, optional
            Events for **one** unit of person-time, indexed by any of the stratifiers
            and the group. Name the levels of the index, unless it has one for each
            stratifier, in order. A model built with ``expected=`` takes none.
        alpha : float
            0.05 gives 95% limits.
        by : str or list of str, optional
            Stratifiers to give the figure within. They lead the index, before the group.
        small_sample : bool, optional
            False leaves a sandwich uncorrected, as in `fit`.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower``, ``upper``, ``observed``, ``expected``, and the exact
            two-sided ``pvalue`` of an SMR of 1.

        References
        ----------
        Breslow and Day (1987); Garwood (1936).

        Examples
        --------
        >>> from ptstats import StratifiedPersonTime
        >>> model = StratifiedPersonTime([4, 30], None, ["young", "old"],
        ...                              exposure=[2000, 1000])
        >>> model.smr({"young": 0.001, "old": 0.015}).round(2)
               estimate  lower  upper  observed  expected  pvalue
        group
        all         2.0   1.39   2.79      34.0      17.0     0.0
        """
        return self._deliver(
            smr_frame(
                self._cells,
                reference_rates,
                check_alpha(alpha),
                by,
                check_small_sample(small_sample),
            )
        )
