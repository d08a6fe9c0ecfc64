"""The frozen results of tests."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ptstats import _formatting as write
from ptstats._arguments import check_alpha
from ptstats._formatting import paragraph
from ptstats._notes import Note


def _printed(title: str, lines: list[str], notes: tuple[Note, ...]) -> str:
    body = [paragraph(line, "  ") for line in lines + [f"Note: {n}" for n in notes]]
    return "\n".join([paragraph(title), *body])


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class HypothesisTest:
    """A test. It prints in words, and unpacks to ``(statistic, pvalue)``.

    Attributes
    ----------
    name, null : str
        The test, and its null hypothesis in words.
    statistic, pvalue : float
        NaN if the data leave them undefined; ``notes`` then says why.
    df : int or None
        The degrees of freedom, of a chi-squared or t statistic; a float for imputations.
    notes : tuple of str
        What was left out, corrected, undefined or doubtful.

    Examples
    --------
    >>> from ptstats import StratifiedTable2x2
    >>> res = StratifiedTable2x2.from_tables([[10, 20, 5, 25], [8, 12, 4, 16]]).fit()
    >>> statistic, pvalue = res.test_effect()
    >>> print(f"{statistic:.3f} {pvalue:.4f}")
    1.999 0.0457
    """

    name: str
    null: str
    statistic: float
    pvalue: float
    df: float | None = None
    notes: tuple[Note, ...] = ()
    _symbol: str = "chi2"  # what the statistic is printed as

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))

    def to_frame(self) -> pd.DataFrame:
        """Give the test as one row. Every test has the same columns, so that they stack.

        Returns
        -------
        DataFrame
            ``test``, ``null``, ``statistic``, ``df``, ``pvalue`` and ``note``.

        Examples
        --------
        >>> import pandas as pd
        >>> from ptstats import StratifiedTable2x2
        >>> res = StratifiedTable2x2.from_tables([[10, 20, 5, 25], [8, 12, 4, 16]]).fit()
        >>> tests = [res.test_independence(), res.test_homogeneity()]
        >>> pd.concat(test.to_frame() for test in tests)[["test", "df", "pvalue"]].round(3)
                                   test   df  pvalue
        0  Cochran-Mantel-Haenszel test  1.0   0.044
        0              Breslow-Day test  1.0   0.946
        """
        row = {
            "test": self.name,
            "null": self.null,
            "statistic": float(self.statistic),
            "df": np.nan if self.df is None else float(self.df),
            "pvalue": float(self.pvalue),
            "note": " ".join(self.notes),
        }
        return pd.DataFrame([row])

    def _result(self) -> str:
        """Write the statistic, its degrees of freedom and the p-value on one line."""
        # The exact tests' totals are S and T, and Zelen's statistic is a probability.
        number = {"S": write.count, "T": write.count, "probability": write.pvalue}.get(
            self._symbol, write.statistic
        )
        df = "" if self.df is None else f", df = {round(self.df, 1):.10g}"
        return (
            f"{self._symbol} = {number(self.statistic)}{df}, {write.pvalue_clause(self.pvalue)}"
        )

    def _details(self) -> list[str]:
        """Return any further lines that this kind of test prints."""
        return []

    def __repr__(self) -> str:
        lines = [f"Null: {self.null}", self._result(), *self._details()]
        return _printed(self.name, lines, self.notes)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class IndependenceTest(HypothesisTest):
    """A test of no association.

    Attributes
    ----------
    by_stratum : DataFrame
        The compared group's ``observed`` and ``expected`` events in each stratum,
        with ``variance``, ``z`` and ``pvalue``. In a joint test each group is set
        against all the others.

    Examples
    --------
    >>> from ptstats import StratifiedPersonTime
    >>> res = StratifiedPersonTime.from_tables([9, 2935, 239, 135130]).fit()
    >>> res.test_independence().by_stratum.round(3)
             observed  expected  variance      z  pvalue
    stratum
    1             9.0     5.272      5.16  1.421   0.155
    """

    by_stratum: pd.DataFrame


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ZelenTest(HypothesisTest):
    """Zelen's test. Its statistic is the point probability.

    Attributes
    ----------
    point_probability : float
        The probability of the observed tables, given their margins and total.
    n_resamples : int or None
        The number of Monte Carlo draws; None if the p-value is exact.
    pvalue_se : float
        The Monte Carlo standard error of the p-value; 0 if it is exact.

    Examples
    --------
    >>> from ptstats import StratifiedTable2x2
    >>> res = StratifiedTable2x2.from_tables([[0, 2, 2, 0], [2, 0, 0, 3]]).fit(method="exact")
    >>> round(res.test_homogeneity("zelen").point_probability, 4)
    0.0357
    """

    point_probability: float
    n_resamples: int | None
    pvalue_se: float

    def _details(self) -> list[str]:
        if self.n_resamples is None:
            return []
        error = write.fixed(self.pvalue_se)
        return [f"Monte Carlo standard error {error}, from {self.n_resamples:,} draws"]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ExactTest(HypothesisTest):
    """An exact conditional test. Its statistic is S, the compared group's events.

    Attributes
    ----------
    mean, point_probability : float
        The mean of S under the null, and the probability of the observed S.
    pvalue_one_sided : float
        The tail that the alternative names. For a two-sided test, the upper tail if
        S exceeds its mean and otherwise the lower.
    pvalue, log_pvalue : float
        The one-sided p-value, or for a two-sided test twice the smaller tail, which
        agrees with the exact limits. Its logarithm stays finite if it underflows.
    pvalue_minlike, pvalue_distance : float
        Always two-sided: the probability of the values no likelier than S, and of
        those at least as far from the mean.

    Examples
    --------
    >>> from ptstats import StratifiedTable2x2
    >>> res = StratifiedTable2x2.from_tables([[900, 100, 100, 900]] * 2).fit()
    >>> test = res.test_exact()
    >>> test.pvalue, round(test.log_pvalue, 2)
    (0.0, -1473.7)
    """

    mean: float
    point_probability: float
    pvalue_one_sided: float
    pvalue_minlike: float
    pvalue_distance: float
    log_pvalue: float

    def _details(self) -> list[str]:
        p = write.pvalue
        return [
            f"Mean of S {write.statistic(self.mean)}, point probability "
            f"{p(self.point_probability)}, one-sided p {p(self.pvalue_one_sided)}",
            f"Two-sided p by likelihood {p(self.pvalue_minlike)}, by distance "
            f"{p(self.pvalue_distance)}",
        ]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TrendTest(HypothesisTest):
    """A test of trend. Its statistic is z; for the exact test, the sum of the events' scores.

    Attributes
    ----------
    scores : Series
        The score of each level.
    slope, bse : float
        The change in the log rate or log odds for a unit of score, and its standard
        error. The score and exact tests report the maximum-likelihood ones, except that
        the score test of tables has NaN.

    Examples
    --------
    >>> from ptstats import StratifiedPersonTime, datasets
    >>> res = StratifiedPersonTime.from_formula(
    ...     "deaths ~ C(level) + strata(age)", datasets.load("nickel"),
    ...     exposure="person_years").fit("rate_ratio", "score")
    >>> trend = res.test_trend()
    >>> [round(x, 4) for x in (trend.slope, *trend.conf_int())]
    [0.2604, -0.0343, 0.555]
    """

    scores: pd.Series
    slope: float = np.nan
    bse: float = np.nan
    _kind: str = ""  # "Wald", for a table's footnote, if the name does not say which test
    _limits: Callable[[float], Any] | None = None  # takes alpha; None if there is no slope

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """Give the slope's lower and upper limit, which agree with the two-sided test."""
        alpha = check_alpha(alpha)
        lower, upper = np.ravel(self._limits(alpha)) if self._limits else (np.nan, np.nan)
        return float(lower), float(upper)

    def _scores_text(self) -> str:
        shown = [f"{write.label(k)} = {v:g}" for k, v in self.scores.iloc[:12].items()]
        return f"Scores: {', '.join(shown)}{', ...' if len(self.scores) > 12 else ''}"

    def _details(self) -> list[str]:
        lines = [self._scores_text()]
        if self._limits is None:
            return lines
        values = [self.slope, self.bse, *self.conf_int()]
        slope, se, lower, upper = map(write.formatter(values), values)
        return [f"Slope {slope} (SE {se}), 95% limits {lower} to {upper}", *lines]


@dataclass(frozen=True, repr=False)
class Heterogeneity:
    """How much the strata's effects differ, on the log scale for ratios.

    Attributes
    ----------
    i2, i2_lower, i2_upper : float
        I-squared and its limits, as fractions. They always come from Q, and not from
        ``tau2``, as metafor's do.
    tau2 : float
        The variance between strata: the fit's own if it has one, and otherwise by REML.
    tau2_lower, tau2_upper : float
        Its Q-profile limits, which do not depend on how ``tau2`` was estimated.
    q, df : float, int
        Cochran's Q and its degrees of freedom.
    notes : tuple of str
        What was left out, corrected, undefined or doubtful.

    Examples
    --------
    >>> from ptstats import StratifiedTable2x2
    >>> res = StratifiedTable2x2.from_tables([[16, 11, 5, 20], [12, 16, 7, 19]]).fit()
    >>> round(res.heterogeneity().i2, 4)
    0.3247
    """

    i2: float
    i2_lower: float
    i2_upper: float
    tau2: float
    q: float
    df: int
    notes: tuple[Note, ...]
    tau2_lower: float = np.nan
    tau2_upper: float = np.nan

    def __repr__(self) -> str:
        lines = [
            f"I-squared = {i2_text(self.i2, self.i2_lower, self.i2_upper)}",
            f"Tau-squared = {tau2_text(self.tau2, self.tau2_lower, self.tau2_upper)}",
            f"Q = {write.statistic(self.q)}, df = {self.df}",
        ]
        return _printed("Heterogeneity", lines, self.notes)


def i2_text(i2: float, lower: float, upper: float) -> str:
    """Write I-squared and its limits."""
    limits = f" ({write.percent(lower)} to {write.percent(upper)})"
    return write.percent(i2) + ("" if np.isnan(i2) else limits)


def tau2_text(tau2: float, lower: float, upper: float) -> str:
    """Write tau-squared and its limits."""
    number = write.formatter([tau2, lower, upper])
    limits = f" (from Q: {number(lower)} to {number(upper)})"
    return number(tau2) + ("" if np.isnan(upper) else limits)
