"""The description of a fit, and the names of the figures that it gives."""

from dataclasses import dataclass

import pandas as pd

from ptstats._data.cells._cells import Reading
from ptstats._data.cells._groups import Categories, Groups
from ptstats._data.cells._outcomes import Outcome
from ptstats._inference._measures import Measure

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
