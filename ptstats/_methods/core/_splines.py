"""Centiles of a weighted distribution, and the basis of a restricted cubic spline."""

import numpy as np

from ptstats._methods.core._arrays import Array

# The centiles at which to put each number of knots (Harrell 2015).
KNOT_CENTILES = {
    3: (10, 50, 90),
    4: (5, 35, 65, 95),
    5: (5, 27.5, 50, 72.5, 95),
    6: (5, 23, 41, 59, 77, 95),
    7: (2.5, 18.33, 34.17, 50, 65.83, 81.67, 97.5),
}
_ROUNDING = 1e-10  # of a cumulative share of the time


def distribution(values: Array, amounts: Array) -> tuple[Array, Array]:
    """Give the distinct values in order, and the sum of the amounts at each."""
    if amounts.min() == amounts.max():  # a plain sort is several times as fast as an argsort
        distinct, counts = np.unique(values, return_counts=True)
        return distinct.astype(float), counts * float(amounts[0])
    distinct, place = np.unique(values, return_inverse=True)
    return distinct.astype(float), np.bincount(place, amounts)


def centiles(values: Array, amounts: Array, percents: Array, *, person_time: bool) -> Array:
    """Give centiles of sorted ``values``, with the people or the person-time at each.

    For people they are those of `numpy.quantile` on a row for each person. Time has no natural
    unit to interpolate over, so its centile is the value at which the cumulative time reaches
    that share, or the mean of two values if the share falls exactly between them.
    """
    shares, cumulative = np.asarray(percents, float) / 100, np.cumsum(amounts)

    def value_at(position: Array) -> Array:
        places = np.searchsorted(cumulative, position, side="right")
        return values[np.minimum(places, len(values) - 1)]

    if person_time:
        below, above = (
            value_at((shares + x) * cumulative[-1]) for x in (-_ROUNDING, _ROUNDING)
        )
        return (below + above) / 2
    # With the people in a row, numbered from 0, a centile lies between two neighbours.
    person, fraction = np.divmod(shares * max(cumulative[-1] - 1, 0), 1)
    below, above = value_at(person), value_at(person + 1)
    return below + fraction * (above - below)


def restricted_cubic_basis(values: Array, knots: Array) -> Array:
    """Give the columns of a natural cubic spline, shaped (knots - 1, values).

    The first is the value itself. Each of the others is a cube that starts at one knot, less
    the cubes at the last two knots that make it straight beyond them. Dividing by the square of
    the knots' range keeps every column in the value's own unit (Harrell 2015).
    """
    past = np.maximum(values - knots[:, None], 0)
    cubes = past * past * past
    share = ((knots[-1] - knots[:-2]) / (knots[-1] - knots[-2]))[:, None]
    bends = cubes[:-2] - share * cubes[-2] + (share - 1) * cubes[-1]
    return np.vstack([values, bends / (knots[-1] - knots[0]) ** 2])
