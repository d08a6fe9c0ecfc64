"""A survey's design: its strata, and the number of sampling units in each.

The design is that of all the rows. A unit that the analysis leaves empty, through
``subset=``, a missing value or a weight of 0, still counts, with a score of 0.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._data.tally._tally import Tally
from ptstats._data.values._keys import Key, cleaned, combinations, in_order
from ptstats._data.values._labels import canonical
from ptstats._errors import counted
from ptstats._methods.core._arrays import Array
from ptstats._notes import Note, doubt


@dataclass(frozen=True, eq=False)
class Survey:
    """The ``labels`` of the design's strata, and the number of sampling ``units`` in each."""

    labels: pd.Index
    units: Array

    def places_of(self, key: Key) -> Array:
        """Give each entry's place among the design's strata, from a key that is in order."""
        # A label that Unicode spells in two ways may have only one of them in the rows used.
        place = {canonical(label): i for i, label in enumerate(self.labels.tolist())}
        return np.array([place[canonical(label)] for label in key.labels.tolist()])[key.codes]


def survey_of(every_row: Tally) -> Survey:
    """Count the sampling units in a tally of all the rows, by design stratum and cluster.

    Without clusters, a unit is a person if the tally has sums, which must then be numbers
    of people, and otherwise a row.
    """
    keys = [cleaned(key) for key in (*every_row.on("survey"), *every_row.on("cluster"))]
    has_clusters = len(keys) > 1
    units = every_row.rows
    if every_row.sums and not has_clusters:
        counts = {"events", "nonevents", "weight"} & every_row.sums.keys()
        units = np.sum([every_row.sums[name] for name in counts], axis=0)
    # A row that lacks its design stratum, its unit or its count belongs to no unit.
    is_known = np.all([key.codes >= 0 for key in (*keys, *every_row.gaps.values())], axis=0)
    entries = np.flatnonzero(is_known & (units > 0))
    if has_clusters and len(entries):  # keep one entry for each cluster
        entries = entries[combinations([key.take(entries) for key in keys], len(entries))[1]]
    strata = in_order(keys[0].take(entries))
    counted_units = np.bincount(strata.codes, None if has_clusters else units[entries])
    return Survey(strata.labels.rename(strata.name), counted_units)


def lone_unit_doubts(survey: Survey) -> Iterator[Note]:
    """Doubt design strata of one unit, within which no variance can be seen."""
    lone = survey.labels[survey.units <= 1]
    if len(lone):
        strata = counted(len(lone), "design stratum", "design strata")
        yield doubt(
            f"There is only one sampling unit in {strata} of "
            + say.column(lone.name)
            + ": "
            + say.values(lone)
            + ". Such a unit's variance is taken about the overall mean, which tends to "
            "overstate it.",
            "Merge each with a neighbouring design stratum, and give its unit a label that the "
            "units there do not have.",
        )
