"""The scores of ordered levels: given as a list or by label, or else the usual ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ptstats._data.cells._groups import Groups
from ptstats._data.values._bands import is_series, reading_order
from ptstats._data.values._labels import printed
from ptstats._data.values._readings import in_formula
from ptstats._errors import InputError, listing, show
from ptstats._methods.core._arrays import Array


def is_by_label(given: Any) -> bool:
    return isinstance(given, Mapping | pd.Series)


def scores_of(levels: pd.Index, given: Any, keyword: str = "scores") -> Array:
    """Return a score for each level: by default its value if numeric, and else 1, 2, ...

    ``given`` is None, a list in the levels' order, or a dict or Series by level. ``keyword`` is
    the argument that it came in, for any error.
    """
    if given is None:
        is_numeric = levels.dtype.kind in "iuf" and np.isfinite(levels).all()
        return levels.to_numpy(float) if is_numeric else np.arange(1.0, len(levels) + 1)
    if is_by_label(given):
        # A level may be named as it prints, as "(40, 50]" for an interval. An exact key wins.
        by_level = {printed(level): score for level, score in given.items()} | dict(
            given.items()
        )
        given = [by_level.get(level, by_level.get(printed(level), np.nan)) for level in levels]
    try:
        scores = np.array(given, float)
    except (TypeError, ValueError):
        scores = np.array(np.nan)  # refused below, in the same words as any other fault
    if scores.shape != levels.shape or not np.isfinite(scores).all() or not np.ptp(scores):
        raise InputError(
            f"{keyword}= must give a finite number, not all equal, for each of the levels "
            f"{listing(levels)}: a list in that order, or a dict by level."
        )
    return scores


def ordered_scores(groups: Groups, given: Any) -> Any:
    """Check that a trend's scores do not rest on the order of text which nobody put in order.

    Give the scores to use. Labels such as "5-9" and "10-19" have an order of their own.
    """
    labels = groups.labels.tolist()
    if is_by_label(given) or not groups.unordered:
        return given
    in_order = sorted(labels, key=str)
    in_order = [in_order[place] for place in reading_order(in_order)]
    if is_series(labels) and given is None and in_order != labels:
        return {level: score for score, level in enumerate(in_order, 1)}
    if len(labels) < 3 or (is_series(labels) and in_order == labels):
        return given
    raise InputError(
        f"The levels of {show(groups.name)} are text in no stated order: {listing(labels)}. "
        f"List them from the lowest, as C({in_formula(groups.name)}, levels=[...]), even if "
        "that is their order; or pass scores= as a dict by level."
    )
