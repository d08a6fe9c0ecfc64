"""The contrasts of two groups that a model can estimate."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ptstats._methods.categories._wins import stratum_wins
from ptstats._methods.core import _stratum_effects as strata
from ptstats._methods.core._arrays import Array, exp
from ptstats._methods.core._stratum_effects import Effects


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
