"""Arrays shaped (outer, inner) as a frame with a row for each pair."""

import numpy as np
import pandas as pd

from ptstats._methods.core._arrays import Array


def stacked(columns: dict[str, Array], outer: pd.Index, inner: pd.Index) -> pd.DataFrame:
    """Return a frame with a column for each array, which is shaped (``outer``, ``inner``).

    The index has the levels of both. One named "comparison" is left out when it has a single
    value, so that a frame of two groups is indexed by stratum or method alone.
    """
    parts = [outer.repeat(len(inner)), inner[np.tile(range(len(inner)), len(outer))]]
    kept = [
        part
        for part, index in zip(parts, (outer, inner), strict=True)
        if len(index) > 1 or index.name != "comparison"
    ] or parts[:1]
    # Crossed strata have a level for each stratifier.
    levels = [part.get_level_values(i) for part in kept for i in range(part.nlevels)]
    index = kept[0] if len(kept) == 1 else pd.MultiIndex.from_arrays(levels)
    return pd.DataFrame({name: np.ravel(x) for name, x in columns.items()}, index)
