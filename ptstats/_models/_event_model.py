"""What the models of rates and of risks share."""

from collections.abc import Sequence
from typing import Self, Unpack

import pandas as pd
from numpy.typing import ArrayLike

from ptstats._arguments import check_alpha, check_per, check_small_sample, known_keywords
from ptstats._data.read._tables import read_tables
from ptstats._estimates._group_frames import standardised_frame
from ptstats._inference._defaults import fit_request
from ptstats._models._model import MeasureT, StratifiedModel
from ptstats._models._results import Results
from ptstats._models._subgroup_results import SubgroupResults
from ptstats._types import (
    ByLabel,
    Column,
    Data,
    Environment,
    FitOptions,
    Label,
    MethodName,
    Missing,
    ModelKeywords,
    Names,
    PopulationName,
)


class EventModel(StratifiedModel[MeasureT]):
    """Events and a denominator, people or time, for each stratum and group."""

    @classmethod
    @known_keywords
    def from_tables(
        cls,
        tables: ArrayLike | pd.DataFrame | Sequence[pd.DataFrame],
        *,
        strata: Column | None = None,
        axis: int | None = None,
        groups: Sequence[Label] | None = None,
        totals: bool | None = None,
        missing: Missing = None,
    ) -> Self:
        """Build a model from typed tables. Row 1 is compared with row 2.

        Parameters
        ----------
        tables : array-like or statsmodels StratifiedTable
            One 2 x 2 table, a list of them, a 2 x 2 x k array, or rows of four:
            ``a b c d`` for tables, ``cases1 time1 cases2 time2`` for person-time.
            Column 1 is the event.
        strata : sequence, optional
            A label for each table. By default 1, 2, ...
        axis : int, optional
            The axis of a three-dimensional array that runs over the tables. A
            2 x 2 x 2 ndarray needs it.
        groups : pair of labels, optional
            The names of row 1 and row 2, such as ``("drug", "control")``.
        totals : bool, optional
            For tables: column 2 holds each group's total, and not its non-events.
        missing : {"drop", "raise"}, optional
            Drop or refuse a table with a blank count. By default it is refused if the blank may
            mean 0.

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> StratifiedTable2x2.from_tables([[10, 20], [5, 25]], strata=["men"]).cells
          stratum  group  events  total
        0     men  row 2     5.0   30.0
        1     men  row 1    10.0   30.0
        """
        return cls._from_cells(
            read_tables(
                cls._outcome, tables, strata, axis, groups, totals=totals, missing=missing
            )
        )

    def fit(
        self,
        measure: MeasureT | None = None,
        method: MethodName | None = None,
        **options: Unpack[FitOptions],
    ) -> Results[Self]:
        """Estimate a measure that the strata share.

        Parameters
        ----------
        measure : str, optional
            For person-time, ``"rate_ratio"`` (the default) or ``"rate_difference"``.
            For tables, ``"odds_ratio"`` (the default), ``"risk_ratio"`` or
            ``"risk_difference"``.
        method : str, optional
            By default it is Mantel-Haenszel, with score limits if events are few. A slope,
            covariates, weights, clusters, overdispersed rates, or several levels in matched
            sets get a regression.

            Every measure has ``"mh"``, ``"score"``, ``"mn"``,
            ``"inverse_variance"`` and ``"random_effects"``. Rate and odds ratios add
            ``"exact"``, ``"midp"``, ``"mixed"`` and ``"mle"``, which fits all the groups
            at once. Odds ratios add ``"peto"``, and every other measure has
            ``"standardized"``. Risk differences add ``"klingenberg"``, ``"minimum_risk"``,
            ``"summary_score"``, ``"newcombe"`` and ``"newcombe_mr"``.

            The regressions take covariates: ``"mle"`` and ``"negative_binomial"`` for rate
            ratios; ``"mle"`` (conditional), ``"unconditional"`` and ``"firth"`` for odds
            ratios; ``"modified_poisson"`` for risk ratios; and ``"marginal"`` for every
            measure. All but ``"marginal"`` also fit a slope or a curve. The first that applies
            is the default, but an odds ratio takes ``"unconditional"`` if there is no
            ``strata()``, or with weights or clusters in large strata.
        **options
            Each belongs to some methods, and its first value here is the default.

            - ``"score"``: ``skew=False`` or ``True``.
            - ``"exact"`` and ``"midp"``: ``boundary="central"`` or ``"one_sided"``.
            - ``"inverse_variance"`` and ``"random_effects"``: ``zeros="minimal"``, or
              ``"add_half"``, which is metafor's rule.
            - ``"random_effects"``: ``tau2="reml"``, ``"dl"`` or ``"pm"``, and
              ``hartung_knapp=None`` for the wider of the Hartung-Knapp and the normal
              limits, or ``True`` or ``False`` for one of them.
            - ``"standardized"``: ``weights="total"``, ``"exposed"``, ``"reference"``,
              ``"mh"``, or whatever `standardize` takes.
            - ``"minimum_risk"``: ``correction=True`` or ``False``.
            - ``"mixed"``: ``use_t=True`` or ``False``.
            - ``"marginal"``, for risks: ``variance="sandwich"``, ``"delta"`` or ``"ye"``.
            - Any regression whose variance is a sandwich: ``small_sample=None`` or ``True``
              for the bias-reduced sandwich and t limits, or ``False`` for the plain one. In a
              survey, None keeps the design's limits unless they are over 10% too narrow.
            - A curve, or a product with a number: ``at={"age": [40, 70]}``, the values at which
              to give the effect. By default they are a modifier's quartiles, or the 5th, 25th,
              75th and 95th centiles of a curve.

        Returns
        -------
        Results

        References
        ----------
        - ``mh``: Mantel and Haenszel (1959); Greenland and Robins (1985); Robins, Breslow
          and Greenland (1986); Sato (1989).
        - ``score``, ``mn``: Miettinen and Nurminen (1985); for skewness, Gart and Nam
          (1988); Laud (2017); for pairs, Tango (1998).
        - ``exact``, ``midp``: Gart (1970); Berry and Armitage (1995).
        - ``mle``: Breslow and Day (1980); Breslow and Day (1987).
        - ``peto``: Yusuf et al. (1985).
        - ``inverse_variance``: Woolf (1955).
        - ``random_effects``: Viechtbauer (2005); DerSimonian and Laird (1986); Paule and
          Mandel (1982); Hartung and Knapp (2001).
        - ``mixed``: Stijnen, Hamza and Ozdemir (2010).
        - ``standardized``: Rothman, Greenland and Lash (2008).
        - ``klingenberg``: Klingenberg (2014).
        - ``minimum_risk``: Mehrotra and Railkar (2000).
        - ``summary_score``: Agresti (2013).
        - ``newcombe``: Yan and Su (2010).
        - ``firth``: Firth (1993); Heinze and Schemper (2002).
        - ``modified_poisson``: Zou (2004).
        - ``marginal``: Ge et al. (2011); Ye et al. (2023).
        - With clusters: Liang and Zeger (1986).
        - ``small_sample``: Bell and McCaffrey (2002); Pustejovsky and Tipton (2018).

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> model = StratifiedTable2x2.from_tables([[10, 20, 5, 25], [8, 12, 4, 16]])
        >>> model.fit("risk_difference", "score").summary_frame().round(4)
                        estimate   lower   upper  statistic  pvalue
        group[T.row 1]      0.18  0.0045  0.3482     2.0096  0.0445
        """
        return Results(self, fit_request(self._cells, measure, method, options))

    @classmethod
    def fit_subgroups(
        cls,
        formula: str,
        data: Data,
        *,
        by: Names,
        measure: MeasureT | None = None,
        method: MethodName | None = None,
        subset: Column | None = None,
        reference: Label = None,
        missing: Missing = None,
        eval_env: Environment = 0,
        **keywords: Unpack[ModelKeywords],
    ) -> SubgroupResults[Results[Self]]:
        """Estimate the effect within each level of some variables, adjusted for the strata.

        Parameters
        ----------
        formula, data, subset, reference, missing, eval_env
            As for `from_formula`.
        by : str or list of str
            The columns that define subgroups. Each is taken in turn, and may also be a
            stratifier. A row that lacks one still counts overall and for the others.
        measure, method
            As for `fit`.
        **keywords
            The model's own keywords of `from_formula`, and the options of `fit`.

        Returns
        -------
        SubgroupResults

        Examples
        --------
        >>> from ptstats import StratifiedPersonTime, datasets
        >>> doctors = datasets.load("british_doctors").eval("older = age >= '65'")
        >>> subgroups = StratifiedPersonTime.fit_subgroups(
        ...     "deaths ~ smoking + strata(age)", doctors, by="older", exposure="person_years")
        >>> subgroups.summary_frame()[["events", "estimate", "lower", "upper"]].round(2)
                        events  estimate  lower  upper
        variable level
        older    False   342.0      1.84   1.34   2.53
                 True    288.0      1.13   0.85   1.49
        """
        rows = formula, data, subset, eval_env, reference, missing
        reader, options = cls._read(cls.fit_subgroups, rows, keywords)
        return cls._fit_subgroups(Results, reader, by, (measure, method, options))

    @known_keywords
    def standardize(
        self,
        weights: ByLabel | PopulationName,
        per: float = 1,
        alpha: float = 0.05,
        *,
        by: Names | None = None,
        small_sample: bool | None = None,
    ) -> pd.DataFrame:
        """Give each group's directly standardised rate or risk.

        With weights, clusters or a survey, it follows them, as the crude one does.

        Parameters
        ----------
        weights : str, Series or dict
            ``"who"``, ``"segi"``, ``"europe2013"`` or ``"us2000"``, which is summed into
            the data's age bands. Or a standard population in any unit, indexed by any of
            the stratifiers and the group. Name the levels of the index, unless it has one
            for each stratifier, in order. Stratifiers that it lacks are summed over.
        per : float
            The person-time or the people that the figure is for, such as 100,000.
        alpha : float
            0.05 gives 95% limits: gamma limits for a rate, and beta limits for a risk.
        by : str or list of str, optional
            Stratifiers to give the figure within. They lead the index, before the group.
        small_sample : bool, optional
            False leaves a sandwich uncorrected, as in `fit`. Without one, it gives a risk
            Wald's limits.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower``, ``upper`` and the counts in the strata that have weight.
            A group with no time or people in one of those gets NaN and a warning.

        References
        ----------
        Fay and Feuer (1997); Rothman, Greenland and Lash (2008).

        Examples
        --------
        >>> from ptstats import StratifiedPersonTime
        >>> model = StratifiedPersonTime([4, 30], None, ["young", "old"],
        ...                              exposure=[2000, 1000])
        >>> model.standardize({"young": 80, "old": 20}, per=1000).round(2)
               estimate  lower  upper  events  person_time
        group
        all         7.6   5.18   11.0    34.0       3000.0
        """
        frame = standardised_frame(
            self._cells,
            weights,
            check_per(per),
            check_alpha(alpha),
            by,
            check_small_sample(small_sample),
        )
        return self._deliver(frame)
