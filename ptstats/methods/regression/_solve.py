"""Fitting one data set, where coefficients may be undefined or infinite.

Some terms *separate* the outcome if, along a direction of their coefficients, no stratum
has an entry with room for an event above an entry that had one. The likelihood then rises
for ever in that direction, and Newton's steps come to point along it. In the limit the
entries off the boundary are fitted exactly, and the other coefficients are those of the rest.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ptstats.methods.core._arrays import Array
from ptstats.methods.likelihood._newton import Maximum, maximise
from ptstats.methods.regression._design import independent_columns
from ptstats.methods.regression._families import Family

TOLERANCE = 1e-8  # the last step is still taken, which leaves about its square
_ON_THE_BOUNDARY = 1e-7  # as a share of the spread along the direction


@dataclass(frozen=True)
class Solved:
    """A fit. ``family`` holds the entries that no term decides, and ``maximum`` is theirs.

    The masks are over columns. Those ``dropped`` were determined by the strata or by earlier
    columns, and ``unknown`` ones have no estimate. ``signs`` is 1 or -1 for an infinite one.
    """

    family: Family
    maximum: Maximum | None
    free: Array
    dropped: Array
    unknown: Array
    signs: Array
    spread: Array  # the covariance of the columns
    converged: bool = True

    def unsettled(self) -> "Solved":
        """Give no figures, for a search that did not converge."""
        unknown = np.ones(len(self.free), bool)
        return replace(
            self, maximum=None, unknown=unknown, signs=0 * self.signs, converged=False
        )

    @property
    def point(self) -> Array:
        finite = np.nan if self.maximum is None else self.maximum.point[: len(self.free)]
        choices = [self.signs > 0, self.signs < 0, self.unknown]
        return np.select(choices, [np.inf, -np.inf, np.nan], finite)


def size_of(step: Array, spread: Array) -> Array:
    """Give the root mean square by which a step moves the linear predictor, within strata."""
    return np.sqrt(np.maximum(step @ spread @ step, 0))


def _decided(family: Family, direction: Array) -> Array | None:
    """Mark the entries that a direction fits exactly; None unless it separates."""
    design, has_events, has_room = family.design, family.events > 0, family.has_room
    height = design.times(direction)
    lowest = -design.greatest(np.where(has_events, -height, -np.inf))
    highest = design.greatest(np.where(has_room, height, -np.inf))
    slack = _ON_THE_BOUNDARY * (design.greatest(height) + design.greatest(-height)).max()
    if (highest > lowest + slack).any():
        return None
    decided = (height < design.spread(lowest - slack)) | (
        height > design.spread(highest + slack)
    )
    return decided if decided.any() else None


class _Search:
    """Watches a long search for separation: by single columns first, then along its steps."""

    def __init__(self, family: Family, free: Array, spread: Array) -> None:
        self._family, self._spread, self._untried = family, spread, np.flatnonzero(free)
        self.decided = np.zeros(len(family.events), bool)
        self.signs, self.is_single = np.zeros(len(free)), True

    def __call__(self, step: Array) -> bool:
        for column in self._untried:
            for sign in (1, -1):
                found = _decided(self._family, sign * (np.arange(len(step)) == column))
                if found is not None:
                    self.decided, self.signs[column] = self.decided | found, sign
        self._untried = self._untried[:0]
        if not self.signs.any() and (found := _decided(self._family, step)) is not None:
            moves = np.abs(step) * np.sqrt(np.diagonal(self._spread))
            self.signs = np.sign(step) * (moves > 1e-5 * size_of(step, self._spread))
            self.decided, self.is_single = found, False
        return bool(self.signs.any())


def _solve(family: Family, allowed: Array, compared: Array) -> tuple[Solved, Array]:
    """Also mark the infinite coefficients that were found along a mixed direction."""
    family, none = family.informative(), np.zeros(len(allowed), bool)
    dropped, unknown, signs, is_mixed = None, ~allowed, np.zeros(len(allowed)), none
    while len(family.events):
        spread = family.design.covariance()
        free, ties = independent_columns(spread, allowed)
        if dropped is None:
            # As in any regression, a covariate stands in for a later one that it determines.
            # But nothing may stand in for the group.
            dropped, allowed = allowed & ~free, free
            unknown = unknown | dropped | ties[compared].any(0)
        else:
            unknown = unknown | ties.any(0)
        search = _Search(family, free, spread)
        found = maximise(
            family.moments,
            family.start(),
            free,
            events=family.events.sum(),
            size=partial(size_of, spread=spread),
            tolerance=TOLERANCE,
            give_up=search,
        )
        if not search.signs.any():
            solved = Solved(family, found, free, dropped, unknown, signs, spread)
            return (solved, is_mixed) if found.converged else (solved.unsettled(), none)
        is_new = (signs == 0) & (search.signs != 0)
        signs = signs + is_new * search.signs
        is_mixed = is_mixed | (is_new & (not search.is_single))
        family = family.where(~search.decided).informative()
    dropped = none if dropped is None else dropped
    return Solved(family, None, none, dropped, ~none, signs, np.eye(len(none))), is_mixed


def solve(family: Family, comparisons: int) -> Solved:
    """Fit a family, whose last columns are the group's."""
    columns = np.arange(family.design.width)
    compared = columns >= len(columns) - comparisons
    solved, is_mixed = _solve(family, columns >= 0, compared)
    for column in np.flatnonzero(is_mixed & compared):
        # If the other terms decide as much without it, its sign was an accident of the search.
        without, _ = _solve(family, columns != column, compared)
        if len(without.family.events) <= len(solved.family.events):
            solved.signs[column] = 0
    return solved
