"""The public face of a fit of rates or risks."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, overload

import numpy as np
import pandas as pd

from ptstats._arguments import check_alpha, known_keywords
from ptstats._errors import InputError
from ptstats._estimates import _glm, _result_frames
from ptstats._estimates._effects import estimates_of
from ptstats._estimates._impact_frames import attributable_frame, nnt_frame
from ptstats._estimates._result_frames import prediction_of
from ptstats._estimates._strata import funnel_estimates, strata_estimates, trend_estimates
from ptstats._estimates._summary import summary_estimates
from ptstats._inference._test_results import (
    ExactTest,
    Heterogeneity,
    HypothesisTest,
    IndependenceTest,
    TrendTest,
    ZelenTest,
)
from ptstats._inference.hypotheses import _effect, _homogeneity
from ptstats._inference.hypotheses._asymmetry import asymmetry_test
from ptstats._inference.hypotheses._effect import dispersion_test
from ptstats._inference.hypotheses._trend import trend_test
from ptstats._models._base_results import BaseResults, ModelT
from ptstats._plots._effects import plot_groups
from ptstats._plots._funnel import plot_funnel
from ptstats._plots._observed import MOST_STRATA, plot_trend
from ptstats._tables._captions import Options
from ptstats._tables._report_table import ReportTable
from ptstats._tables._strata import strata_table
from ptstats._tables._summary import summary_of
from ptstats._types import (
    Alternative,
    HomogeneityMethod,
    Label,
    Labels,
    MethodName,
    Scores,
    TrendMethod,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.genmod.generalized_linear_model import GLMResultsWrapper

    from ptstats._writers._statsmodels_summary import Summary


class Results(BaseResults[ModelT]):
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
            One comparison. Without it, several levels each have a row in place of ``exposed``,
            and the population's fraction is that of them all.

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

    # ---- Tests

    @known_keywords
    def test_independence(
        self, correction: bool | Literal["uncapped"] | None = None, *, level: Label = None
    ) -> IndependenceTest:
        """Test that group and outcome are independent within strata.

        After a regression, or with clusters, it is Wald's test of the fit's own model.

        Parameters
        ----------
        correction : {True, False, "uncapped"}, optional
            The continuity correction of 0.5: by default True for person-time and
            False for tables (the Cochran-Mantel-Haenszel test). True stops at 0.
            ``"uncapped"`` overshoots it, as Hu and Hu (2021) and statsmodels do.
        level : label, optional
            The comparison. Without it, more than two groups get the joint test on
            k - 1 degrees of freedom, which has no correction.

        Returns
        -------
        IndependenceTest

        References
        ----------
        Cochran (1954); Mantel and Haenszel (1959); Mantel and Fleiss (1980); Hu and Hu
        (2021).

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> tables = [[10, 20, 5, 25], [8, 12, 4, 16]]
        >>> res = StratifiedTable2x2.from_tables(tables).fit()
        >>> res.test_independence()
        Cochran-Mantel-Haenszel test
          Null: within strata, the odds are the same for row 1 vs row 2
          chi2 = 4.0387, df = 1, p = 0.0445
          Note: In by_stratum, z is doubtful where the variance is under 5.
        """
        return self._warner.deliver(_effect.independence_test(self._fit, correction, level))

    @known_keywords
    def test_exact(
        self,
        value: float = 1,
        alternative: Alternative = "two-sided",
        midp: bool = False,
        *,
        level: Label = None,
    ) -> ExactTest:
        """Test a common odds ratio or rate ratio exactly, whatever was fitted.

        Parameters
        ----------
        value : float
            The null odds ratio (tables) or rate ratio (person-time).
        alternative : {"two-sided", "larger", "smaller"}, or SciPy's "greater" and "less"
            What the ratio is, against the value, if the null is false.
        midp : bool
            Count half the probability of whatever ties with the observed total.
        level : label, optional
            The comparison.

        Returns
        -------
        ExactTest

        References
        ----------
        Gart (1970); Mehta, Patel and Gray (1985); Berry and Armitage (1995).

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> tables = [[10, 20, 5, 25], [8, 12, 4, 16]]
        >>> res = StratifiedTable2x2.from_tables(tables).fit()
        >>> res.test_exact()
        Exact conditional test
          Null: the odds ratio, row 1 vs row 2, is 1
          S = 18, p = 0.0715
          Mean of S 13.5000, point probability 0.0239, one-sided p 0.0358
          Two-sided p by likelihood 0.0715, by distance 0.0715
        """
        test = _effect.exact_test(self._fit, value, alternative, level, midp=midp)
        return self._warner.deliver(test)

    @overload
    def test_homogeneity(
        self,
        method: Literal["zelen"],
        *,
        level: Label = None,
        n_resamples: int | None = None,
        rng: int | np.random.Generator | None = None,
        progress: bool = False,
    ) -> ZelenTest: ...

    @overload
    def test_homogeneity(
        self,
        method: HomogeneityMethod | None = None,
        *,
        level: Label = None,
        n_resamples: int | None = None,
        rng: int | np.random.Generator | None = None,
        progress: bool = False,
    ) -> HypothesisTest: ...

    @known_keywords
    def test_homogeneity(
        self,
        method: HomogeneityMethod | None = None,
        *,
        level: Label = None,
        n_resamples: int | None = None,
        rng: int | np.random.Generator | None = None,
        progress: bool = False,
    ) -> HypothesisTest:
        """Test that the strata share one effect.

        Parameters
        ----------
        method : str, optional
            ``"q"`` tests the fitted measure, and so does ``"score"`` for a difference. Any fit
            of tables also has the odds-ratio tests ``"breslow_day"``, ``"tarone"`` and
            ``"zelen"``; any of person-time has the rate-ratio tests ``"lr"`` and ``"zelen"``.
            The default is ``"breslow_day"`` for an odds ratio, ``"score"`` for a difference,
            and otherwise ``"q"``. For a ratio in sparse strata it is undefined. A ``"peto"``
            fit gives Peto's Q, and a ``"mixed"`` fit tests that its tau-squared is 0.
        level : label, optional
            The comparison.
        n_resamples : int, optional
            Get Zelen's p-value from this many conditional Monte Carlo draws. Without
            it the test is exact, or is refused if it is too large.
        rng : int or numpy.random.Generator, optional
            The source of the draws. The default is a fixed seed.
        progress : bool
            Show a progress bar for the draws.

        Returns
        -------
        HypothesisTest or ZelenTest

        References
        ----------
        Cochran (1954); Breslow and Day (1980); Tarone (1985); Zelen (1971).

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> tables = [[10, 20, 5, 25], [8, 12, 4, 16]]
        >>> res = StratifiedTable2x2.from_tables(tables).fit()
        >>> res.test_homogeneity()
        Breslow-Day test
          Null: the odds ratio, row 1 vs row 2, is the same in every stratum
          chi2 = 0.0046, df = 1, p = 0.9461
        """
        return self._warner.deliver(
            _homogeneity.homogeneity_test(
                self._fit, method, level, n_resamples, rng, progress=progress
            )
        )

    @known_keywords
    def heterogeneity(self, alpha: float = 0.05, *, level: Label = None) -> Heterogeneity:
        """Measure how much the fitted measure differs between strata.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% limits for I-squared and tau-squared.
        level : label, optional
            The comparison.

        Returns
        -------
        Heterogeneity

        References
        ----------
        Higgins and Thompson (2002); Viechtbauer (2007).

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> model = StratifiedTable2x2.from_tables([[16, 11, 5, 20], [12, 16, 7, 19]])
        >>> model.fit().heterogeneity()
        Heterogeneity
          I-squared = 32.5% (0.0% to 76.8%)
          Tau-squared = 0.18 (from Q: 0.00 to 561.09)
          Q = 1.4808, df = 1
        """
        return self._warner.deliver(
            _homogeneity.heterogeneity(self._fit, check_alpha(alpha), level)
        )

    @known_keywords
    def test_trend(
        self,
        scores: Scores | None = None,
        method: TrendMethod | None = None,
        *,
        alternative: Alternative = "two-sided",
    ) -> TrendTest:
        """Test for a trend over all the groups, in their order.

        Parameters
        ----------
        scores : list, dict or Series, optional
            A number for each level, in order or by label. By default the levels if
            they are numbers, and otherwise 1, 2, ...
        method : str, optional
            Both models have ``"mle"``, the default for person-time; ``"score"``, the
            default for tables, where it is the CMH correlation test; and ``"exact"``,
            which is refused if it would take more than a few seconds. Person-time also
            has ``"wls"``, and ``"wls_pooled"``, the formula of Hu and Hu (2021), which
            ignores the strata. After a regression the default is ``"mle"``, which fits the
            scores as a slope in that model. Covariates, weights and clusters allow no other.
        alternative : {"two-sided", "larger", "smaller"}, or SciPy's "greater" and "less"
            What the slope is, against 0, if the null is false.

        Returns
        -------
        TrendTest

        References
        ----------
        Mantel (1963); Breslow and Day (1987); Mehta, Patel and Senchaudhuri (1992); Hu and
        Hu (2021).

        Examples
        --------
        >>> from ptstats import StratifiedPersonTime, datasets
        >>> StratifiedPersonTime.from_formula(
        ...     "deaths ~ level + strata(age)", datasets.load("nickel"),
        ...     exposure="person_years").fit().test_trend()
        Trend test: Poisson maximum likelihood
          Null: the rate has no trend over level
          z = 1.7317, p = 0.0833
          Slope 0.2604 (SE 0.1503), 95% limits -0.0343 to 0.5550
          Scores: 1 = 1, 2 = 2, 3 = 3, 4 = 4
        """
        return self._warner.deliver(trend_test(self._fit, scores, method, alternative))

    def test_dispersion(self) -> HypothesisTest:
        """Test whether the rows vary more than Poisson counts would.

        Give a row to each person, or to each of a person's periods. If they do vary
        more, build the model with ``cluster=``, or fit ``method="negative_binomial"``.

        Returns
        -------
        HypothesisTest
            Its statistic is z, and its p-value is the upper tail.

        References
        ----------
        Dean and Lawless (1989).

        Examples
        --------
        >>> from ptstats import StratifiedPersonTime
        >>> attacks = [0, 1, 14, 2, 0, 9, 1, 0, 12, 0, 3, 1]
        >>> model = StratifiedPersonTime(attacks, ["a", "b"] * 6, exposure=1)
        >>> model.fit().test_dispersion()
        Dean-Lawless test of overdispersion
          Null: the rows are Poisson counts about the fitted rates
          z = 11.8134, p = 1.7e-32
          Note: The rows vary 7.22 times as much as Poisson counts would.
        """
        return self._warner.deliver(dispersion_test(self._fit))

    # ---- The summary and the plots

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

    # ---- For a review, whose strata are studies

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
