"""Splitting follow-up at the breaks of several time scales, and summing it by cell."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ptstats._data.values._numbers import DAYS_PER_YEAR
from ptstats._methods.core._arrays import Array
from ptstats._tabulate._times import Anniversaries

# ---- Running totals of several sums over numbered cells, which may be too many to list
#
# Both classes are used alike. ``add(which, cells, amounts)`` adds each amount to its cell of
# one sum, and ``occupied()`` gives the totals at the end.


# The amounts that may gather before they are merged.
_WAITING = 2**21


class DenseTotals:
    """An array with every sum of every cell."""

    def __init__(self, sums: int, cells: int) -> None:
        self._values = np.zeros((sums, cells))

    def add(self, which: int, cells: Array, amounts: Array) -> None:
        np.add.at(self._values[which], cells, amounts)

    def occupied(self) -> tuple[Array, Array]:
        """Give the cells that hold anything, and their values as (sums, cells)."""
        cells = np.flatnonzero((self._values > 0).any(0))
        return cells, self._values[:, cells]


class SparseTotals:
    """The amounts as they come, merged from time to time. ``check`` limits the cells."""

    def __init__(self, sums: int, check: Callable[[int], None]) -> None:
        nothing: tuple[Array, Array] = np.zeros(0, np.int64), np.zeros(0)
        self._pieces = [[nothing] for _ in range(sums)]
        self._waiting, self._check = [0] * sums, check

    def add(self, which: int, cells: Array, amounts: Array) -> None:
        some = np.flatnonzero(amounts)
        self._pieces[which].append((cells[some], amounts[some]))
        self._waiting[which] += len(some)
        # Waiting for as many as are merged already keeps the work linear.
        if self._waiting[which] > max(_WAITING, len(self._pieces[which][0][0])):
            self._merged(which)

    def _merged(self, which: int) -> tuple[Array, Array]:
        """Add up what one sum has gathered. Return its cells, each once, and their totals."""
        cells, amounts = map(np.concatenate, zip(*self._pieces[which], strict=True))
        place, cells = pd.factorize(cells)
        self._check(len(cells))
        self._pieces[which], self._waiting[which] = [(cells, np.bincount(place, amounts))], 0
        return self._pieces[which][0]

    def occupied(self) -> tuple[Array, Array]:
        """Give the cells that hold anything, and their values as (sums, cells)."""
        merged = [self._merged(which) for which in range(len(self._pieces))]
        place, cells = pd.factorize(np.concatenate([of_sum for of_sum, _ in merged]))
        self._check(len(cells))
        values, first = np.zeros((len(merged), len(cells))), 0
        for row, (_, amounts) in zip(values, merged, strict=True):
            row[place[first : first + len(amounts)]] = amounts
            first += len(amounts)
        kept = (values > 0).any(0)
        return cells[kept], values[:, kept]


Totals = DenseTotals | SparseTotals


# ---- Splitting follow-up at the breaks of several time scales
#
# On a Lexis diagram a record is a line that crosses the bands of each scale (Breslow and Day
# 1987). All the records of a chunk move together to their next crossing, and each adds the time
# of that step to the cell that it was in. So no split records are built.


# Records at a time: few enough that their arrays stay in the processor's cache.
_CHUNK = 2**14
_FEW_BREAKS = 64


@dataclass(frozen=True)
class Scale:
    """A clock that reads 0 at each record's ``origin``, or at time 0 if None.

    With ``anniversaries``, times are whole days since 1970 and the breaks are in years.
    ``last`` is the table's last break, though the reference rates may have later ones.
    """

    breaks: Array
    origin: Array | None = None
    anniversaries: bool = False
    last: float = np.inf


def _first_band(scale: Scale, start: Array, instant: Array, tolerance: float) -> Array:
    """Find the band in which each record begins; 0 is before the first break.

    ``start`` is the scale's reading at entry, and ``instant`` marks records with no follow-up.
    """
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
    """A scale's upper edges, and each record's origin and present band on it.

    Moving up one band adds ``stride`` to the number of a record's cell.
    """

    tops: Array
    origin: Array | Anniversaries | None
    band: Array
    stride: int

    def next_edge(self, records: int) -> Array:
        """Give the time at which each of the first ``records`` leaves its present band."""
        edge = self.tops.take(self.band[:records], mode="wrap")  # the quickest; none wraps
        if isinstance(self.origin, Anniversaries):
            return self.origin.after(edge)
        return edge if self.origin is None else edge + self.origin[:records]


def _start_clock(
    scale: Scale, records: Array, now: Array, instant: Array, stride: int, tolerance: float
) -> _Clock:
    """Set a scale's clock for some ``records``, which enter at the times ``now``."""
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
    """Add each record's time to the cells that it crosses.

    ``now``, ``end`` and ``cell`` have an entry for each record, the longest roughly first.
    ``now`` and ``cell`` are changed in place, so that ``cell`` ends as the one that takes the
    events.
    """
    nearly_end, active = end - tolerance, len(now)
    while active:
        edges = [clock.next_edge(active) for clock in clocks]
        stop = functools.reduce(np.minimum, edges, end[:active])
        going = stop < nearly_end[:active]
        totals.add(0, cell[:active], stop - now[:active])
        now[:active] = stop
        # Several clocks can turn at one moment.
        reached = stop + tolerance
        for clock, edge in zip(clocks, edges, strict=True):
            crossed = (going & (edge <= reached)).astype(np.intp)
            clock.band[:active] += crossed
            crossed *= clock.stride
            cell[:active] += crossed
        # Leave out the records after the last that is still going.
        active = active - int(going[::-1].argmax()) if going.any() else 0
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
    """Add each record's time and events to ``totals``: time as sum 0, and then each kind.

    Parameters
    ----------
    entry, exit, group : arrays of shape (records,)
        The times that begin and end each record, and the number of its group.
    events : sequence of arrays of shape (records,)
        The events of each kind, which happen at exit.
    scales : sequence of Scale
        Cells are numbered as in an array shaped (groups, bands of each scale, ...). A
        scale's first and last bands hold what falls outside its breaks.
    tolerance : float
        A time this near to a break is on it.
    advance : callable
        Told how many more records are done.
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
