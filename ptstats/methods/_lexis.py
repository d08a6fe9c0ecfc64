"""Splitting follow-up at the breaks of several time scales."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ptstats.methods._arrays import Array

_CHUNK = 2**14


@dataclass(frozen=True)
class Scale:
    """A clock that reads 0 at each record's ``origin``, or at time 0 if None."""

    breaks: Array
    origin: Array | None = None


def _first_band(scale: Scale, start: Array, instant: Array, tolerance: float) -> Array:
    """Find the band in which follow-up begins; 0 is before the first break."""
    band = np.searchsorted(scale.breaks, start + tolerance, side="right")
    # No band begins at the last break, so an event there without follow-up is kept
    # in the band that ends there.
    on_last = instant & (np.abs(start - scale.breaks[-1]) <= tolerance)
    return band - on_last


def split_followup(
    entry: Array,
    exit: Array,
    events: Array,
    group: Array,
    groups: int,
    scales: Sequence[Scale],
    tolerance: float,
    report: Callable[[int], None],
) -> tuple[Array, Array]:
    """Sum events and time into arrays shaped (groups, bands + 2, bands + 2, ...).

    The first and last band of each scale hold what falls outside its breaks. Times
    within ``tolerance`` of a break are on it. Everyone in a chunk moves to their
    next boundary together, so no split records are built.
    """
    shape = (groups, *(len(scale.breaks) + 1 for scale in scales))
    strides = [int(np.prod(shape[k + 1 :])) for k in range(len(shape))]
    event_sums, time_sums = np.zeros((2, int(np.prod(shape))))
    tops = [np.append(scale.breaks, np.inf) for scale in scales]

    for first in range(0, len(entry), _CHUNK):
        chunk = slice(first, first + _CHUNK)
        now, end, count = entry[chunk], exit[chunk], events[chunk]
        cell = group[chunk].astype(np.intp) * strides[0]
        origins, bands = [], []
        for scale, stride in zip(scales, strides[1:], strict=True):
            origin = None if scale.origin is None else scale.origin[chunk]
            start = now if origin is None else now - origin
            bands.append(_first_band(scale, start, end - now <= tolerance, tolerance))
            origins.append(origin)
            cell += stride * bands[-1]

        row = np.arange(len(now))
        last_cell = cell.copy()
        while len(now):
            edges = [
                top[band] if origin is None else top[band] + origin
                for top, band, origin in zip(tops, bands, origins, strict=True)
            ]
            stop = end
            for edge in edges:
                stop = np.minimum(stop, edge)
            going = stop < end - tolerance
            stop = np.where(going, stop, end)
            np.add.at(time_sums, cell, stop - now)
            last_cell[row] = cell
            reached = stop + tolerance
            for band, edge, stride in zip(bands, edges, strides[1:], strict=True):
                crossed = edge <= reached
                band += crossed
                cell += stride * crossed
            keep = np.flatnonzero(going)
            now, end, cell, row = stop[keep], end[keep], cell[keep], row[keep]
            bands = [band[keep] for band in bands]
            origins = [None if origin is None else origin[keep] for origin in origins]
        np.add.at(event_sums, last_cell, count)
        report(min(first + _CHUNK, len(entry)))
    return event_sums.reshape(shape), time_sums.reshape(shape)
