"""Plain records of what was estimated. Views read these, and never a fit.

So whatever can fill them in gets every table and plot, and no view can pick another method.
Figures are on the natural scale.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ptstats._data.cells._cells import Reading
from ptstats._data.cells._groups import Categories, Groups
from ptstats._data.cells._outcomes import Outcome
from ptstats._inference._measures import Measure
from ptstats._inference._test_results import Heterogeneity, HypothesisTest, TrendTest
from ptstats._inference._variance import Variance
from ptstats._methods.core._arrays import Array
from ptstats._notes import Note

DEFAULT_ALPHA = 0.05
COLUMNS = ["estimate", "lower", "upper", "statistic", "pvalue"]
LIMITS = COLUMNS[:3]


def heaviest(weights: Array, most: int) -> Array:
    """Return the places of the ``most`` heaviest strata, in their own order."""
    return np.sort(np.argsort(-np.nan_to_num(weights), kind="stable")[:most])


@dataclass(frozen=True)
class Analysis:
    """What was compared, and how.

    Attributes
    ----------
    reading : Reading
        What was read from the data, in words, with the notes on it.
    categories : Categories or None
        The levels of an outcome that has several.
    method : str
        The method in words, with its options.
    strata : Index
        The strata's labels, with a level for each of the ``stratifiers``.
    test : str
        What the p-values are from, as in "the Wald test"; blank if there are none.
    footnotes : tuple of str
        What a reader must know of the data.
    """

    outcome: Outcome
    reading: Reading
    groups: Groups
    categories: Categories | None
    measure: Measure
    method: str
    variance: Variance
    stratifiers: tuple[str, ...]
    strata: pd.Index
    covariates: tuple[str, ...] = ()
    test: str = ""
    footnotes: tuple[str, ...] = ()

    def claim(self, singular: str, plural: str) -> str:
        """Begin a null hypothesis, as "the risk is" or "the odds are", given the two verbs.

        An odds ratio may be from a study that has no risks.
        """
        if self.outcome.has_events and not self.measure.shows_risks:
            return f"the odds {plural}"
        return f"the {self.outcome.quantity} {singular}"

    @property
    def adjusting(self) -> tuple[str, ...]:
        """The stratifiers, then the covariates."""
        return tuple(dict.fromkeys([*self.stratifiers, *self.covariates]))

    @property
    def measure_label(self) -> str:
        return self.outcome.measure_label(self.measure.name)


@dataclass(frozen=True)
class Estimates:
    """The numbers of an analysis. A leading axis, "...", is one of endpoints or subgroups.

    A "row" below is one of a table: a group, or the one slope.

    Attributes
    ----------
    figures : dict of arrays, shaped (..., comparisons)
        The `COLUMNS`.
    se : array, shaped (..., comparisons)
        The standard errors, which for a ratio are those of its logarithm.
    counts : dict of arrays, shaped (..., rows)
        The unweighted "events" and "totals".
    paired_counts : dict of arrays, shaped (..., comparisons)
        The same for each group and the reference, under their names in a frame.
    lacks : set of str
        Those of the `COLUMNS`, or "se", that the method never has.
    counted : dict of float, or None
        The part of the counts that lies in strata which the method used, if that is not all.
    prediction : array, shaped (2, ..., comparisons), or None
        The limits for the effect in a new stratum.
    clusters : array, shaped (rows,), or None
        The number of clusters.
    standardised, crude : array, shaped (3, rows), or None
        Each group's standardised risk, or its observed one, with the lower and upper limit.
    crude_kind : str
        What the limits of ``crude`` are, as in "exact Poisson".
    data_rows : array, shaped (rows,), or None
        The number of rows of data, for a method whose variance rests on them.
    """

    analysis: Analysis
    alpha: float
    figures: dict[str, Array]
    se: Array
    counts: dict[str, Array]
    paired_counts: dict[str, Array]
    notes: tuple[Note, ...]
    lacks: frozenset[str] = frozenset()
    uses_t: bool = False
    counted: dict[str, float] | None = None
    prediction: Array | None = None
    clusters: Array | None = None
    standardised: Array | None = None
    crude: Array | None = None
    by_category: Array | None = None  # people, shaped (groups, categories)
    # With sampling weights, the weighted sums behind ``counts``. For an outcome with
    # categories, their "totals" are shaped (..., groups, categories).
    weighted: dict[str, Array] | None = None
    crude_kind: str = ""
    data_rows: Array | None = None

    @property
    def limits(self) -> Array:
        """The estimates, the lower limits and the upper, along a first axis."""
        return np.array([self.figures[name] for name in LIMITS])

    def by_arm(self, sums: dict[str, Array]) -> Array:
        """Pair the groups' ``counts``, or their ``weighted`` sums, with the reference's.

        The result is shaped (arms, amounts, ..., comparisons). The arms are the compared
        group and then the reference; a slope has one arm, of everyone.
        """
        groups, amounts = self.analysis.groups, np.array(list(sums.values()))
        if groups.is_slope:
            return amounts[None]
        references = np.full_like(groups.compared, groups.reference)
        return np.array([amounts[..., groups.compared], amounts[..., references]])


@dataclass(frozen=True)
class CurveRows:
    """What the table of a curve has in place of groups.

    Attributes
    ----------
    values : list of float
        The value that each comparison sets against the ``reference``, rounded for print. A
        covariate's curve has none, and shows only its test.
    shape, test : str
        A sentence that says how the curve was fitted, and the kind of its tests in words.
    overall, linearity : list of HypothesisTest
        For each column, the tests of no effect and of a straight line. A covariate's curve has
        only the first.
    """

    values: list[float]
    reference: float
    shape: str
    test: str
    overall: list[HypothesisTest]
    linearity: list[HypothesisTest]


@dataclass(frozen=True)
class Adjustments:
    """The columns of a table: one analysis under several adjustments.

    ``fitted`` is the user's own fit. The lists have an item for each column: the user's own
    heading, the variables that it is adjusted for, its estimates, and its test of trend.
    ``headings`` and ``trends`` are empty if there are none.
    """

    fitted: Estimates
    headings: list[str]
    names: list[list[str]]
    columns: list[Estimates]
    trends: list[TrendTest]
    curve: CurveRows | None = None
    name: str = ""  # of the variable that heads the rows, if it is not the groups' own


@dataclass(frozen=True)
class Strata:
    """Each stratum's counts and its own figures, shaped (comparisons, strata).

    ``limits`` has a first axis of the estimate, the lower limit and the upper. ``weights`` are
    shares of the pooled estimate, and ``used`` marks the strata that were pooled.
    """

    counts: dict[str, Array]
    limits: Array
    weights: Array
    used: Array

    def heaviest(self, position: int, most: int) -> Array:
        """Return the places of the ``most`` heaviest strata, in their own order."""
        return heaviest(self.weights[position], most)


@dataclass(frozen=True)
class Homogeneity:
    """The usual test that one comparison is the same in every stratum, and the measures.

    ``is_from_q`` is False for a mixed model, whose own tau-squared has no I-squared to match.
    """

    test: HypothesisTest
    measures: Heterogeneity
    is_from_q: bool


@dataclass(frozen=True)
class Forest:
    """The strata of some comparisons, and their pooled estimates.

    ``notes`` and ``homogeneity`` are keyed by the position of the comparison. ``kinds`` is
    shaped (comparisons, strata), and says what each stratum's limits are: "score",
    "corrected" for 0.5 added, or blank for Wald's own.
    """

    pooled: Estimates
    strata: Strata
    kinds: Array
    notes: dict[int, list[Note]]
    homogeneity: dict[int, Homogeneity]

    @property
    def positions(self) -> list[int]:
        """The comparisons to show."""
        return list(self.notes)


@dataclass(frozen=True)
class TrendPoints:
    """The points of a plot of trend.

    ``values`` is shaped (4, groups, strata): each cell's rate or risk, its two limits and its
    fitted value. ``events`` has each stratum's total.
    """

    analysis: Analysis
    alpha: float
    test: TrendTest
    values: Array
    events: Array
    notes: tuple[Note, ...]


@dataclass(frozen=True)
class Variable:
    """The subgroups of one variable.

    ``estimates`` has a leading axis of its ``levels``. ``tests`` has each comparison's test of
    interaction, and ``unnamed`` counts the rows in which the variable is missing. The levels of
    one that ``is_numeric`` are points on its scale, which have no counts of their own.
    """

    name: str
    levels: pd.Index
    estimates: Estimates
    tests: list[HypothesisTest]
    unnamed: int
    is_numeric: bool = False


@dataclass(frozen=True)
class Subgroups:
    """An overall estimate, and its subgroups by some variables.

    ``tested`` says whose estimates the tests of interaction compare, as in "Mantel-Haenszel
    estimates". ``frame`` has the subgroups' numbers in tidy form. If they are all from one
    model, with a product, then ``product_test`` names its test of interaction instead.
    """

    overall: Estimates
    variables: list[Variable]
    tested: str
    frame: pd.DataFrame
    notes: tuple[Note, ...]
    product_test: str = ""


@dataclass(frozen=True)
class JointEffects:
    """Every group at every level of a modifier, against one reference.

    Attributes
    ----------
    within : Variable
        The modifier, with the comparisons and the counts in each of its levels.
    joint : array, shaped (4, levels, groups)
        Each cell's estimate, limits and p-value, against the reference group at the first
        level. That cell itself is NaN.
    additive, multiplicative : array, shaped (4, later levels, comparisons)
        The same figures for RERI, and for the ratio of ratios.
    """

    fitted: Estimates
    within: Variable
    joint: Array
    additive: Array
    multiplicative: Array
    notes: tuple[Note, ...]


@dataclass(frozen=True)
class CurvePoints:
    """The effect along a curve, or along a numeric modifier, of the column ``variable``.

    Attributes
    ----------
    x : array, shaped (points,)
    limits : array, shaped (3, points, comparisons)
        The estimate and its pointwise limits.
    values, amounts : array
        The variable's distinct values, and the people or the person-time at each.
    reference : float or None
        The value with which a curve compares the others; None for a modifier.
    shape, test : str
        A sentence that says how the variable was fitted, and the kind of its tests in words.
    tests : dict
        The tests to quote, under their headings.
    """

    fitted: Estimates
    variable: str
    x: Array
    limits: Array
    values: Array
    amounts: Array
    reference: float | None
    shape: str
    test: str
    tests: dict[str, HypothesisTest]
    notes: tuple[Note, ...]


@dataclass(frozen=True)
class Review:
    """The strata within the subgroups of one variable, as a systematic review draws them.

    Attributes
    ----------
    forests : list of Forest
        One for each of the variable's levels.
    overall : Forest
        The fit that pools all the rows of those forests.
    shares : array, shaped (subgroups, comparisons, strata)
        Each row's share of that fit's weight.
    tested : str
        Whose estimates the test between subgroups compares.
    """

    variable: Variable
    forests: list[Forest]
    overall: Forest
    shares: Array
    tested: str
    notes: tuple[Note, ...]


@dataclass(frozen=True)
class Funnel:
    """The strata of one comparison that have an effect and a standard error.

    ``effects`` and ``se`` are shaped (strata,), and are on the log scale for ratios.
    """

    pooled: Estimates
    position: int
    effects: Array
    se: Array
    corrected: Array  # marks the strata that had 0.5 added
    notes: tuple[Note, ...]


@dataclass(frozen=True)
class Overview:
    """All that a summary shows. Whatever is None or empty is left out of it.

    Attributes
    ----------
    levels, weighted_levels : dict of arrays
        The counts in each group, and any weighted sums. They are shaped (groups,), or
        (groups, categories).
    methods : dict
        Other methods' estimates under their names; None for one that refused the data.
    variation : list of Homogeneity
        One for each comparison, if the fit lets the effect vary.
    tests : list of (str, HypothesisTest)
        Each with the words that go before its name.
    imputation : array, shaped (2, comparisons)
        The degrees of freedom, and the fraction of missing information.
    """

    estimates: Estimates
    levels: dict[str, Array] | None
    methods: dict[str, Estimates | None]
    strata: Strata | None
    variation: list[Homogeneity]
    tests: list[tuple[str, HypothesisTest]]
    notes: tuple[Note, ...]
    covariates: pd.DataFrame | None = None
    dispersion: float | None = None
    imputation: Array | None = None
    weighted_levels: dict[str, Array] | None = None
    is_regression: bool = False  # so its estimate is not one that pools the strata's
