"""The public face of a fit of rates or risks."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from ptstats._arguments import check_alpha
from ptstats._errors import InputError
from ptstats._estimates import _glm, _result_frames
from ptstats._estimates._impact_frames import attributable_frame, nnt_frame
from ptstats._estimates._result_frames import prediction_of
from ptstats._keywords import known_keywords
from ptstats._models._base_results import ModelT
from ptstats._models._results_reports import WithReports
from ptstats._models._results_tests import WithTests
from ptstats._models._single_results import SingleResults
from ptstats._types import (
    Label,
    MethodName,
)

if TYPE_CHECKING:
    from statsmodels.genmod.generalized_linear_model import GLMResultsWrapper


class Results(WithTests[ModelT], WithReports[ModelT], SingleResults[ModelT]):
    """A fitted measure, with its limits, tests, tables and plots. It is immutable.

    As in a statsmodels GLM, ``params``, ``bse`` and ``conf_int`` give ratios on the
    **log scale**. The frames and the summary are on the natural scale.

    Whatever concerns one comparison takes ``level=``, the group that is compared
    with the reference. It may be left out when there are only two groups.

    Examples
    --------
    >>> from ptstats import StratifiedTable2x2
    >>> res = StratifiedTable2x2.from_tables([[10, 20, 5, 25], [8, 12, 4, 16]]).fit()
    >>> res
    <Results: odds ratio, Mantel-Haenszel>
    >>> res.params.round(4).to_dict(), res.bse.round(4).to_dict()
    ({'group[T.row 1]': 0.9438}, {'group[T.row 1]': 0.4722})
    """

    @known_keywords
    def compare_methods(
        self, methods: Sequence[MethodName] | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Stack ``summary_frame`` for several methods of this measure.

        Parameters
        ----------
        methods : list of str, optional
            By default the stratified methods; or, where the data need one, the regressions.
            One that refuses the data then gives NaN and a warning.
        alpha : float
            0.05 gives 95% limits.

        Returns
        -------
        DataFrame
            Indexed by method, and by comparison if there are several. The other
            methods' notes are in ``attrs["notes"]``.

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> tables = [[10, 20, 5, 25], [8, 12, 4, 16]]
        >>> res = StratifiedTable2x2.from_tables(tables).fit()
        >>> res.compare_methods(["mh", "exact"]).round(4)
                estimate   lower   upper  statistic  pvalue
        method
        mh        2.5698  1.0184  6.4845     1.9986  0.0457
        exact     2.5210  0.9323  7.2522        NaN  0.0715
        """
        frame = _result_frames.methods_frame(self._fit, methods, check_alpha(alpha))
        return self._warner.deliver(frame)

    @property
    def dispersion(self) -> float:
        """The a of a negative-binomial fit's variance, mu + a mu^2; NaN for any other fit."""
        dispersion = self._fit.dispersion
        return float("nan" if dispersion is None else dispersion)

    @known_keywords
    def marginal_risks(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the risk if everyone were in each group, from a ``"marginal"`` fit.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% limits, which are Wald's.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, and the group's own ``events`` and ``total``.

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> model = StratifiedTable2x2.from_tables([[10, 20, 5, 25], [8, 12, 4, 16]])
        >>> model.fit("risk_difference", "marginal").marginal_risks().estimate.round(2).tolist()
        [0.18, 0.36]
        """
        return _result_frames.marginal_frame(self._fit, check_alpha(alpha), of_rates=False)

    @known_keywords
    def marginal_rates(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the rate if all the person-time were in each group.

        The fit must be ``"marginal"`` or ``"negative_binomial"``.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% limits, which are Wald's on the log scale.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, for one unit of time, and the group's own
            ``events`` and ``person_time``.

        Examples
        --------
        >>> from ptstats import StratifiedPersonTime, datasets
        >>> res = StratifiedPersonTime.from_formula(
        ...     "deaths ~ smoking + age", datasets.load("british_doctors"),
        ...     exposure="person_years").fit("rate_difference")
        >>> (1000 * res.marginal_rates().estimate).round(2).tolist()
        [2.99, 4.27]
        """
        return _result_frames.marginal_frame(self._fit, check_alpha(alpha), of_rates=True)

    @known_keywords
    def efficacy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give one minus the ratio, with its limits, as in a vaccine trial.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% limits.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, as fractions.

        Examples
        --------
        >>> from ptstats import StratifiedPersonTime
        >>> model = StratifiedPersonTime.from_tables([8, 2214, 162, 2222])
        >>> model.fit(method="exact").efficacy().round(3)
                        estimate  lower  upper
        group[T.row 1]      0.95    0.9  0.979
        """
        if not self._fit.measure.is_ratio:
            raise InputError("Efficacy is one minus a ratio. Fit a rate, risk or odds ratio.")
        # Subtracting from 1 swaps the limits.
        frame = 1 - self.summary_frame(alpha)[["estimate", "upper", "lower"]]
        return frame.set_axis(["estimate", "lower", "upper"], axis=1)

    @known_keywords
    def attributable(self, alpha: float = 0.05, *, level: Label = None) -> pd.DataFrame:
        """Give the fractions of events that the exposure accounts for, if it is causal.

        They come from the fitted ratio and its limits. A standardised or marginal ratio is
        first standardised to the exposed.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% limits.
        level : label, optional
            The comparison.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, for the events among the ``exposed``
            and for those in the whole ``population``. A protective exposure
            gives negative fractions.

        References
        ----------
        Miettinen (1974); Greenland (1987).

        Examples
        --------
        >>> from ptstats import StratifiedPersonTime
        >>> res = StratifiedPersonTime.from_tables([41, 28010, 15, 19017]).fit()
        >>> res.attributable().round(3)
                    estimate  lower  upper
        exposed        0.461  0.027  0.702
        population     0.338 -0.021  0.570
        """
        return self._warner.deliver(attributable_frame(self._fit, check_alpha(alpha), level))

    @known_keywords
    def nnt(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the number needed to treat, from a fitted risk difference D.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% limits.

        Returns
        -------
        DataFrame
            ``estimate`` is 1/D, and is negative if the group has fewer events than the
            reference. ``lower`` and ``upper`` are one over D's upper and lower limits.
            If those span 0, ``through_infinity`` is True, and the interval is what lies
            *outside* them. ``text`` says it in words.

        References
        ----------
        Altman (1998).

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> res = StratifiedTable2x2.from_tables([40, 60, 20, 80]).fit("risk_difference")
        >>> print(res.nnt().text.iloc[0])
        one more event for every 5.0 people (95% CI 3.1 to 13.5)
        """
        return nnt_frame(self._fit, check_alpha(alpha))

    @known_keywords
    def prediction_interval(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the range in which a new stratum's effect should lie, under random effects.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% limits.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper`` for each comparison, on the natural scale.

        References
        ----------
        Higgins, Thompson and Spiegelhalter (2009); Viechtbauer (2010).

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2, datasets
        >>> model = StratifiedTable2x2.from_formula(
        ...     "deaths + survivors ~ arm + strata(trial)",
        ...     datasets.load("aspirin"),
        ...     reference="placebo",
        ... )
        >>> model.fit(method="random_effects").prediction_interval().round(2)
                        lower  upper
        arm[T.aspirin]   0.62   1.22
        """
        limits = prediction_of(self._fit, check_alpha(alpha))
        if limits is None:
            raise InputError(
                "A prediction interval needs effects that vary between strata. Fit "
                'method="random_effects" or, for an odds or rate ratio, "mixed". They compare '
                "groups, without covariates, weights or clusters."
            )
        return pd.DataFrame(limits.T, self._fit.groups.parameter_names, ["lower", "upper"])

    def to_glm(self) -> "GLMResultsWrapper":
        """Fit the matching statsmodels GLM to the cells.

        It is Poisson or binomial, with the measure's link, any covariates, and an
        intercept for each stratum. Strata whose intercept would be infinite are left out. A
        modified Poisson or negative-binomial fit gives its own family. So a risk ratio's GLM
        is log-binomial, except after ``"modified_poisson"``, the default with covariates.
        Weights, clusters and overdispersed rows give it the same kind of variance as this fit.

        Returns
        -------
        GLMResults
            If the fit failed, or ended on a boundary, ``converged`` is False and
            there is a warning.

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> tables = [[10, 20, 5, 25], [8, 12, 4, 16]]
        >>> res = StratifiedTable2x2.from_tables(tables).fit()
        >>> res.to_glm().params.round(4).to_dict()
        {'strata(stratum)[1]': -1.6266, 'strata(stratum)[2]': -1.3643, 'group[T.row 1]': 0.944}
        """
        return self._warner.deliver(_glm.fit_glm(self._fit))

    @known_keywords
    def compare_glm(self, alpha: float = 0.05) -> pd.DataFrame:
        """Set this fit beside the matching GLM, on the natural scale.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% limits.

        Returns
        -------
        DataFrame
            The columns of ``summary_frame``, and ``converged``, for this method and
            for ``"glm"``. A GLM that did not converge gives NaN and a warning.

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> tables = [[10, 20, 5, 25], [8, 12, 4, 16]]
        >>> res = StratifiedTable2x2.from_tables(tables).fit()
        >>> res.compare_glm().round(4)
                estimate   lower   upper  statistic  pvalue  converged
        method
        mh        2.5698  1.0184  6.4845     1.9986  0.0457       True
        glm       2.5703  1.0184  6.4869     1.9986  0.0456       True
        """
        return self._warner.deliver(_result_frames.glm_frame(self._fit, check_alpha(alpha)))
