"""The hypothesis tests that Results offers."""

from typing import Literal, overload

import numpy as np

from ptstats._arguments import check_alpha
from ptstats._inference._test_results import (
    ExactTest,
    Heterogeneity,
    HypothesisTest,
    IndependenceTest,
    TrendTest,
    ZelenTest,
)
from ptstats._inference.hypotheses import _effect, _homogeneity
from ptstats._inference.hypotheses._dispersion import dispersion_test
from ptstats._inference.hypotheses._trend import trend_test
from ptstats._keywords import known_keywords
from ptstats._models._base_results import BaseResults, ModelT
from ptstats._types import Alternative, HomogeneityMethod, Label, Scores, TrendMethod


class WithTests(BaseResults[ModelT]):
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
