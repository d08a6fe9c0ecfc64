"""The measures that a model can estimate, and the description of a fit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ptstats._data.cells._cells import Reading
from ptstats._data.cells._groups import Categories, Groups
from ptstats._data.cells._outcomes import Outcome
from ptstats._methods.categories._ranks import stratum_wins
from ptstats._methods.core import _stratum_effects as strata
from ptstats._methods.core._arrays import Array, exp
from ptstats._methods.core._stratum_effects import Effects

# ---- The contrasts of two groups that a model can estimate


@dataclass(frozen=True)
class Measure:
    """A way to contrast two groups, such as an odds ratio.

    Attributes
    ----------
    link : str
        The name of the statsmodels link under which it is a coefficient.
    effects : callable
        Takes the counts of a group and the reference, and gives each stratum's own estimate.
    bounds : pair of floats, optional
        The least and greatest values that a difference can take.
    shows_risks : bool
        Whether a table may show each group's risk beside it.
    null : float
        The value of no effect, on the scale that methods work on: the log scale for a ratio.
    """

    name: str
    person_time: bool
    link: str
    effects: Callable[[Any], Effects]
    bounds: tuple[float, float] | None = None
    shows_risks: bool = True
    null: float = 0.0

    @property
    def is_ratio(self) -> bool:
        return self.link != "Identity"

    @property
    def no_effect(self) -> float:
        """The null value, on the natural scale."""
        return 1.0 if self.is_ratio else self.null

    def natural(self, values: Array) -> Array:
        """Take values from the scale that methods work on to the one that people read."""
        return exp(values) if self.is_ratio else values

    def bounded(self, values: Array) -> Array:
        return values if self.bounds is None else np.clip(values, *self.bounds)


MEASURES = {
    measure.name: measure
    for measure in (
        Measure("rate_ratio", person_time=True, link="Log", effects=strata.rate_ratio),
        Measure(
            "rate_difference", person_time=True, link="Identity", effects=strata.difference
        ),
        # An odds ratio may come from a case-control study, which has no risks.
        Measure(
            "odds_ratio",
            person_time=False,
            link="Logit",
            effects=strata.odds_ratio,
            shows_risks=False,
        ),
        Measure("risk_ratio", person_time=False, link="Log", effects=strata.risk_ratio),
        Measure(
            "risk_difference",
            person_time=False,
            link="Identity",
            effects=strata.difference,
            bounds=(-1, 1),
        ),
    )
}
# Those of an outcome with ordered categories.
WIN_MEASURES = {
    measure.name: measure
    for measure in (
        Measure(
            "win_odds",
            person_time=False,
            link="Logit",
            effects=partial(stratum_wins, odds=True),
        ),
        Measure(
            "win_probability",
            person_time=False,
            link="Identity",
            effects=partial(stratum_wins, odds=False),
            bounds=(0, 1),
            null=0.5,
        ),
    )
}


def measure_named(name: str) -> Measure:
    return MEASURES.get(name) or WIN_MEASURES[name]


# ---- The description of a fit, and the names of the figures that it gives


DEFAULT_ALPHA = 0.05
COLUMNS = ["estimate", "lower", "upper", "statistic", "pvalue"]
LIMITS = COLUMNS[:3]


@dataclass(frozen=True)
class Analysis:
    """What was compared, and how.

    Attributes
    ----------
    reading : Reading
        What was read from the data, in words, with the notes on it.
    groups : Groups
        The exposure's own groups, or its slope, at however many points they are compared.
    method : str
        The method in words, with its options.
    clause : str
        What follows that in a footnote, such as " to the clusters of 'clinic'".
    strata : Index
        The strata's labels, with a level for each of the ``stratifiers``.
    test : str
        What the p-values are from, as in "the Wald test"; blank if there are none.
    footnotes : tuple of str
        What a reader must know of the data.
    categories : Categories or None
        The levels of an outcome that has several.
    """

    outcome: Outcome
    reading: Reading
    groups: Groups
    measure: Measure
    method: str
    clause: str
    stratifiers: tuple[str, ...]
    strata: pd.Index
    covariates: tuple[str, ...]
    test: str
    footnotes: tuple[str, ...]
    categories: Categories | None = None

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
