"""What the results of a regression say of its terms: covariates, products and curves."""

from typing import Literal

import pandas as pd

from ptstats._arguments import check_alpha
from ptstats._estimates import _result_frames
from ptstats._estimates._joint_effects import interaction_frame
from ptstats._inference._test_results import HypothesisTest
from ptstats._inference.hypotheses import _terms
from ptstats._keywords import known_keywords
from ptstats._models._base_results import BaseResults, ModelT


class WithTerms(BaseResults[ModelT]):
    """These methods serve pooled imputations too, whose tests are pooled as chi-squareds."""

    @known_keywords
    def covariate_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give a row for each column of the covariates, as ratios.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% limits.

        Returns
        -------
        DataFrame
            The columns of `summary_frame`. For a ``"marginal"`` fit these are the ratios
            of the model that it averages. A covariate that was dropped has NaN. As in a GLM, a
            modifier's own ratio is that in the reference group.

        Examples
        --------
        >>> from ptstats import StratifiedPersonTime, datasets
        >>> res = StratifiedPersonTime.from_formula(
        ...     "deaths ~ smoking + age", datasets.load("british_doctors"),
        ...     exposure="person_years").fit()
        >>> res.covariate_frame().estimate.round(1).tolist()
        [4.4, 13.8, 28.5, 40.5]
        """
        return self._warner.deliver(
            _result_frames.covariate_frame(self._fit, check_alpha(alpha))
        )

    @known_keywords
    def test_terms(self, method: Literal["wald", "lr"] = "wald") -> pd.DataFrame:
        """Test each term of a regression, together with the products that contain it.

        Parameters
        ----------
        method : {"wald", "lr"}
            The likelihood-ratio test is for fits without a sandwich variance.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``pvalue``, with a row for each term outside
            ``strata()``, in the formula's order.

        Examples
        --------
        >>> from ptstats import StratifiedPersonTime, datasets
        >>> res = StratifiedPersonTime.from_formula(
        ...     "deaths ~ smoking + age", datasets.load("british_doctors"),
        ...     exposure="person_years").fit()
        >>> res.test_terms("lr").round(3)
                 statistic   df  pvalue
        term
        smoking     11.857  1.0   0.001
        age        893.844  4.0   0.000
        """
        return self._warner.deliver(_terms.terms_frame(self._fit, method))

    @known_keywords
    def test_interaction(self, method: Literal["wald", "lr"] = "wald") -> HypothesisTest:
        """Test all the products of the exposure at once, as in ``x * sex``.

        Parameters
        ----------
        method : {"wald", "lr"}
            The likelihood-ratio test is for fits without a sandwich variance.

        Returns
        -------
        HypothesisTest

        Examples
        --------
        >>> from ptstats import StratifiedPersonTime, datasets
        >>> doctors = datasets.load("british_doctors").eval("older = age >= '65'")
        >>> StratifiedPersonTime.from_formula(
        ...     "deaths ~ smoking * older + strata(age)", doctors,
        ...     exposure="person_years").fit().test_interaction()
        Wald test of interaction
          Null: the rate ratio for smoking does not vary with older
          chi2 = 5.2089, df = 1, p = 0.0225
        """
        return self._warner.deliver(_terms.interaction_test(self._fit, method))

    @known_keywords
    def test_linearity(self, method: Literal["wald", "lr"] = "wald") -> HypothesisTest:
        """Test a curve, such as ``rcs(bmi, 4)``, against a straight line.

        Parameters
        ----------
        method : {"wald", "lr"}
            The likelihood-ratio test is for fits without a sandwich variance.

        Returns
        -------
        HypothesisTest

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> data = {"dose": [0, 1, 2, 3, 4], "ill": [30, 18, 15, 21, 40], "n": [100] * 5}
        >>> StratifiedTable2x2.from_formula(
        ...     "ill ~ dose + I(dose**2)", data, totals="n").fit().test_linearity()
        Wald test of linearity
          Null: the log odds ratio is a straight line in dose
          chi2 = 18.4110, df = 1, p = 1.8e-05
        """
        return self._warner.deliver(_terms.linearity_test(self._fit, method))

    @known_keywords
    def additive_interaction(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the relative excess risk due to interaction (RERI), from a product.

        With A and B for the ratios of each factor alone, and AB for that of both, it is
        AB - A - B + 1. The reference is the reference group at the modifier's first level.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% limits, which are by the delta method.

        Returns
        -------
        DataFrame
            The columns of `summary_frame`, for each comparison at each later level of the
            modifier. It is NaN, with a warning, if the strata absorb the modifier's own effect.

        References
        ----------
        Hosmer and Lemeshow (1992).

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> data = {"smoker": [0, 1, 0, 1], "drinker": [0, 0, 1, 1],
        ...         "cases": [30, 45, 40, 120], "controls": [200, 150, 160, 140]}
        >>> res = StratifiedTable2x2.from_formula(
        ...     "cases + controls ~ smoker * drinker", data).fit()
        >>> res.additive_interaction().estimate.round(2).to_dict()
        {'smoker[T.1]:drinker[1]': 3.05}
        """
        return self._warner.deliver(interaction_frame(self._fit, check_alpha(alpha)))
