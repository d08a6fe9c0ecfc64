"""Splitting follow-up at the breaks of several time scales."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ptstats.data.values._numbers import DAYS_PER_YEAR
from ptstats.methods.core._arrays import Array
from ptstats.tabulate._anniversaries import Anniversaries
from ptstats.tabulate._totals import Totals

_CHUNK = 2**14
_FEW_BREAKS = 64


@dataclass(frozen=True)
class Scale:
    """A clock that reads 0 at each record's ``origin``, or at time 0 if None.

    With ``anniversaries``, times are whole days since 1970 and the breaks are in years.
    ``last`` is the table's last break, which those of the rates may go past.
    """

    breaks: Array
    origin: Array | None = None
    anniversaries: bool = False
    last: float = np.inf


def _first_band(scale: Scale, start: Array, instant: Array, tolerance: float) -> Array:
    """Find the band in which follow-up begins; 0 is before the first break."""
    breaks = scale.breaks
    if len(breaks) < _FEW_BREAKS:  # counting beats a search, whose branches stall
        passed = start + tolerance >= breaks[:, None]
        band = passed.view(np.uint8).sum(0, np.uint8).astype(np.intp)
    else:
        band = np.searchsorted(breaks, start + tolerance, side="right")
    # No band begins at the last break, so an event there without follow-up is kept
    # in the band that ends there.
    if scale.last < np.inf and instant.any():
        on_last = instant & (np.abs(start - scale.last) <= tolerance)
        band[on_last] = np.searchsorted(breaks, scale.last)
    return band


@dataclass(frozen=True)
class _Clock:
    """A scale's upper edges, and each record's origin and present band on it."""

    tops: Array
    origin: Array | Anniversaries | None
    band: Array
    stride: int

    def next_edge(self, records: int) -> Array:
        edge = self.tops.take(self.band[:records], mode="wrap")  # the quickest; none wraps
        if isinstance(self.origin, Anniversaries):
            return self.origin.after(edge)
        return edge if self.origin is None else edge + self.origin[:records]


def _start_clock(
    scale: Scale, records: Array, now: Array, instant: Array, stride: int, tolerance: float
) -> _Clock:
    tops = np.append(scale.breaks, np.inf)
    origin = None if scale.origin is None else scale.origin[records]
    start = now if origin is None else now - origin
    if origin is None or not scale.anniversaries:
        return _Clock(tops, origin, _first_band(scale, start, instant, tolerance), stride)
    # No anniversary is three days from its mean, so start there and step forwards.
    band = np.searchsorted(scale.breaks, (start - 3) / DAYS_PER_YEAR, side="right")
    clock = _Clock(tops, Anniversaries.of(origin), band, stride)
    while (passed := clock.next_edge(len(now)) <= now).any():
        band += passed
    return clock


def _longest_first(lengths: Array) -> Array:
    """Order records so that those still followed are always near the front.

    A rough order serves, and NumPy sorts single bytes in linear time.
    """
    rank = (127 * lengths / (np.abs(lengths).max() or 1)).astype(np.int8)
    return np.argsort(-rank, kind="stable")


def _follow(
    now: Array, end: Array, cell: Array, clocks: list[_Clock], tolerance: float, totals: Totals
) -> None:
    """Add each record's time to the cells it crosses, and leave ``cell`` at its last."""
    nearly_end, n = end - tolerance, len(now)
    while n:
        edges = [clock.next_edge(n) for clock in clocks]
        stop = functools.reduce(np.minimum, edges, end[:n])
        going = stop < nearly_end[:n]
        totals.add(0, cell[:n], stop - now[:n])
        now[:n] = stop
        reached = stop + tolerance
        for clock, edge in zip(clocks, edges, strict=True):
            crossed = (going & (edge <= reached)).astype(np.intp)
            clock.band[:n] += crossed
            crossed *= clock.stride
            cell[:n] += crossed
        n = n - int(going[::-1].argmax()) if going.any() else 0
    totals.add(0, cell, end - now)  # what is left after a break just before the end


def split_followup(
    entry: Array,
    exit: Array,
    events: Sequence[Array],
    group: Array,
    scales: Sequence[Scale],
    tolerance: float,
    totals: Totals,
    advance: Callable[[int], object],
) -> None:
    """Add time, then each kind of event, to cells numbered as (groups, bands + 2, ...).

    The first and last band of each scale hold what falls outside its breaks. Times
    within ``tolerance`` of a break are on it. Everyone in a chunk moves to their
    next boundary together, so no split records are built.
    """
    shape = [len(scale.breaks) + 1 for scale in scales]
    strides = [math.prod(shape[k:]) for k in range(len(shape) + 1)]
    for first in range(0, len(entry), _CHUNK):
        chunk = slice(first, first + _CHUNK)
        records = first + _longest_first(exit[chunk] - entry[chunk])
        now, end = entry[records], exit[records]
        cell, instant = group[records] * strides[0], end - now <= tolerance
        clocks = [
            _start_clock(scale, records, now, instant, stride, tolerance)
            for scale, stride in zip(scales, strides[1:], strict=True)
        ]
        for clock in clocks:
            cell += clock.stride * clock.band
        _follow(now, end, cell, clocks, tolerance, totals)
        for kind, counts in enumerate(events, 1):
            totals.add(kind, cell, counts[records])
        advance(len(records))
