"""Aligning standard weights and reference rates on the strata's labels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ptstats._errors import InputError, listing
from ptstats.data._keys import printed
from ptstats.data._numbers import amounts
from ptstats.methods._arrays import Array


def by_stratum(what: str, values: Any, strata: pd.Index) -> tuple[Array, list[Any]]:
    """Give a value for each stratum, and the labels of positive values left over."""
    if isinstance(values, Mapping):
        values = pd.Series(values)
    if not isinstance(values, pd.Series):
        raise InputError(
            f"{what} must be a pandas Series indexed by stratum, so that it aligns on "
            f"labels and not on order. The strata are {listing(strata)}."
        )
    if values.index.nlevels != strata.nlevels:
        raise InputError(
            f"{what} must be indexed by {listing(strata.names)}, but its index has "
            f"{values.index.nlevels} level(s)."
        )
    if strata.nlevels > 1 and set(values.index.names) == set(strata.names):
        values = values.reorder_levels(strata.names)
    if not values.index.is_unique:
        repeated = values.index[values.index.duplicated()].unique()
        raise InputError(f"{what} has more than one value for {listing(repeated)}.")

    # A dict matches by equality, where an IntervalIndex would match by containment.
    labels = list(values.index)
    places = {printed(label): i for i, label in enumerate(labels)}
    places |= {label: i for i, label in enumerate(labels)}
    found = [places.get(label, places.get(printed(label), -1)) for label in strata]
    given = np.append(amounts(what, values), np.nan)
    aligned = given[found]
    if np.isnan(aligned).any():
        raise InputError(
            f"{what} has no value for {listing(strata[np.isnan(aligned)])} of "
            f"{listing(strata.names)}. Its labels are {listing(values.index)}."
        )
    given[found] = 0
    return aligned, [labels[i] for i in np.flatnonzero(given > 0)]
