"""Plain records of what was estimated. Views read these, and never a fit.

So whatever can fill them in gets every table and plot, and no view can pick another method.
Figures are on the natural scale.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ptstats._notes import Note
from ptstats.data.cells._cells import Reading
from ptstats.data.cells._groups import Categories, Groups
from ptstats.data.cells._outcomes import Outcome
from ptstats.inference._measures import Measure
from ptstats.inference._test_results import Heterogeneity, HypothesisTest, TrendTest
from ptstats.inference._variance import Variance
from ptstats.methods.core._arrays import Array

DEFAULT_ALPHA = 0.05
COLUMNS = ["estimate", "lower", "upper", "statistic", "pvalue"]
LIMITS = COLUMNS[:3]


def heaviest(weights: Array, most: int) -> Array:
    """Pick the strata with most weight, and keep them in their own order."""
    return np.sort(np.argsort(-np.nan_to_num(weights), kind="stable")[:most])


@dataclass(frozen=True)
class Analysis:
    """What was compared, and how.

    ``method`` is in words, with its options, and ``test`` names what its p-values are from.
    ``footnotes`` are what a reader must know of the data.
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
        """Begin a null hypothesis. An odds ratio may be from a study that has no risks."""
        if self.outcome.has_events and not self.measure.shows_risks:
            return f"the odds {plural}"
        return f"the {self.outcome.quantity} {singular}"

    @property
    def adjusting(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.stratifiers, *self.covariates]))

    @property
    def measure_label(self) -> str:
        return self.outcome.measure_label(self.measure.name)


@dataclass(frozen=True)
class Estimates:
    """The numbers of an analysis, shaped (..., comparisons).

    ``figures`` has the `COLUMNS`, and ``lacks`` names those, or "se", that the method does
    not have. ``counts`` has the outcome's amounts for each group, and ``paired_counts`` has
    them as a frame does. ``counted`` is the part of them that lies in strata which the
    method used, if that is not all. ``prediction`` has the limits for a new stratum.
    ``clusters`` counts those of each group, and ``standardised`` has each group's
    standardised figure and its limits. ``crude`` has its observed one, if that was asked for.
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
class Adjustments:
    """The columns of a table: one analysis under several adjustments, with any trend tests.

    ``headings`` are the user's own for them, if any.
    """

    fitted: Estimates
    headings: list[str]
    names: list[list[str]]
    columns: list[Estimates]
    trends: list[TrendTest]


@dataclass(frozen=True)
class Strata:
    """Each stratum's counts and its own figures, shaped (comparisons, strata)."""

    counts: dict[str, Array]
    limits: Array
    weights: Array
    used: Array

    def heaviest(self, position: int, most: int) -> Array:
        return heaviest(self.weights[position], most)


@dataclass(frozen=True)
class Homogeneity:
    """The usual test for one comparison, and the measures from Q unless the fit has its own."""

    test: HypothesisTest
    measures: Heterogeneity
    is_from_q: bool


@dataclass(frozen=True)
class Forest:
    """The strata of some comparisons, with the notes and any test of each, by position.

    ``kinds`` says, for each stratum, what its limits are if they are not Wald's own.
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
    """Each cell's rate or risk, its limits and its fitted value, as (4, groups, strata)."""

    analysis: Analysis
    alpha: float
    test: TrendTest
    values: Array
    events: Array
    notes: tuple[Note, ...]


@dataclass(frozen=True)
class Variable:
    """The subgroups of one variable, on a leading axis, and each comparison's test of them."""

    name: str
    levels: pd.Index
    estimates: Estimates
    tests: list[HypothesisTest]
    unnamed: int


@dataclass(frozen=True)
class Subgroups:
    """``tested`` says whose estimates the tests compare. ``frame`` is the tidy form."""

    overall: Estimates
    variables: list[Variable]
    tested: str
    frame: pd.DataFrame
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
    """All that a summary shows.

    ``levels`` has the amounts in each group, and by category if there are any. ``methods``
    maps the words for other methods to their estimates, or to None if they refused the data.
    ``tests`` each have a heading. ``imputation`` has each comparison's degrees of freedom and
    its fraction of missing information.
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
