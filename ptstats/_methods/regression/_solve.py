"""Fitting one data set, where coefficients may be undefined or infinite, and many at once."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ptstats._methods.core._arrays import Array, divide_or_zero
from ptstats._methods.likelihood._newton import Maximum, Moments, maximise
from ptstats._methods.regression._collinearity import (
    NEARLY_COLLINEAR,
    Rank,
    is_determined,
    rank_of,
    working_design,
)
from ptstats._methods.regression._design import Design
from ptstats._methods.regression._families import (
    Family,
    Logistic,
    ModifiedPoisson,
    OneCase,
    Poisson,
)

# ---- Fitting one data set, where coefficients may be undefined or infinite
#
# An *entry* is a row of the design matrix, with its events and its people or time. It *has
# room* if it could have had more events: it has a non-event, or is a count of a rate.
#
# Some terms *separate* the outcome if, along a direction of their coefficients, no stratum
# has an entry with room for an event above an entry that had one. The likelihood then rises
# for ever in that direction, and Newton's steps come to point along it. In the limit the
# entries off the boundary are fitted exactly, or *decided*, and the other coefficients are
# those of the rest.
#
# One rule gives the value of any contrast of the coefficients:
#
# - it is finite if the entries that remain determine it;
# - it is infinite if it must move, one way, for all the decided entries to be fitted exactly;
# - otherwise it is undefined.


TOLERANCE = 1e-8  # the last step is still taken, which leaves about its square
# A sample to start from has at least this many entries in all, and for each parameter. It is
# worth fitting if it takes no more than one entry in so many.
_SAMPLE, _ENTRIES_PER_PARAMETER, _LEAST_STEP = 20_000, 50, 5
_ON_THE_BOUNDARY = 1e-7  # as a share of the spread along the direction


@dataclass(frozen=True)
class Solution:
    """A likelihood at its maximum, or in its limit if some terms separate the outcome.

    Coefficients, contrasts and directions are those of the *working* columns, in which a nearly
    collinear column is replaced by its residual on the earlier ones. Contrasts are shaped
    (contrasts, working columns).
    """

    whole: Family  # the entries that have information, before any were decided
    family: Family  # those of them that no term decides
    maximum: Maximum | None  # of these; None if none are left, or the search failed
    whole_rank: Rank  # which columns can be fitted to `whole`
    rank: Rank  # and which to `family`
    transform: Array  # the given columns' coefficients are this times the working ones
    uncertain: Array  # marks the columns that were dropped on weak evidence
    directions: tuple[Array, ...] = ()  # that separate the outcome, in the order found
    converged: bool = True

    def failed(self) -> "Solution":
        """Give no figures, for a search that did not converge."""
        width = len(self.transform)
        return replace(self, maximum=None, rank=_no_rank(width), directions=(), converged=False)

    def separating_signs(self, contrasts: Array) -> Array:
        """Give 1 or -1 for each contrast that the search sent to infinity, and otherwise 0."""
        signs = np.zeros(len(contrasts))
        for direction in self.directions:
            moves = ~is_determined(contrasts, direction[None])
            moves &= ~is_determined(contrasts, self.rank.null)
            signs = np.where((signs == 0) & moves, np.sign(contrasts @ direction), signs)
        return signs

    def infinite_signs(self, contrasts: Array) -> Array:
        """Give 1 or -1 for each contrast that must be infinite, and otherwise 0.

        This is stricter than `separating_signs`, and costs a further fit for each candidate.
        """
        signs = self.separating_signs(contrasts) * is_determined(
            contrasts, self.whole_rank.null
        )
        for row in np.flatnonzero(signs):
            # If as much is decided with the contrast held at 0, its sign was an accident.
            held = _with_contrast_at_zero(self.whole, self.whole_rank.free, contrasts[row])
            signs[row] *= len(held.family.events) > len(self.family.events)
        return signs


def _no_rank(width: int) -> Rank:
    """Return the rank of a fit with no entries, in which no column is determined."""
    return Rank(np.zeros(width, bool), np.eye(width), np.eye(width))


def size_of(step: Array, covariance: Array) -> Array:
    """Return the root mean square by which a step moves the linear predictor, within strata.

    ``step`` is shaped (..., columns), and ``covariance`` is the columns' own, within strata.
    """
    return np.sqrt(
        np.maximum((step[..., None, :] @ covariance @ step[..., None])[..., 0, 0], 0)
    )


def _decided(family: Family, direction: Array) -> Array | None:
    """Mark the entries that a direction fits exactly; None unless it separates."""
    design, has_events, has_room = family.design, family.events > 0, family.has_room
    height = design.times(direction)
    # The direction separates if, in every stratum, no entry with room lies above one with an
    # event. The entries strictly beyond the boundary are then fitted exactly.
    lowest_event = -design.greatest(np.where(has_events, -height, -np.inf))
    highest_room = design.greatest(np.where(has_room, height, -np.inf))
    slack = _ON_THE_BOUNDARY * (design.greatest(height) + design.greatest(-height)).max()
    if (highest_room > lowest_event + slack).any():
        return None
    is_below = height < design.spread(lowest_event - slack)
    decided = is_below | (height > design.spread(highest_room + slack))
    return decided if decided.any() else None


class _SeparationSearch:
    """Looks for separation when Newton's method runs long, as its ``give_up`` callback.

    It tries each single column first, since those give exact directions, and then the latest
    step. ``decided`` and ``direction`` hold what it has found.
    """

    def __init__(self, family: Family, rank: Rank) -> None:
        self._family, self._covariance = family, rank.covariance
        self._untried = np.eye(len(rank.free))[rank.free]
        self.decided = np.zeros(len(family.events), bool)
        self.direction = np.zeros(len(rank.free))

    def _try(self, direction: Array) -> None:
        if (decided := _decided(self._family, direction)) is not None:
            self.decided |= decided
            self.direction += direction

    def __call__(self, step: Array) -> bool:
        """Tell whether to give up the search, since a direction has been found."""
        for direction in (*self._untried, *-self._untried):
            self._try(direction)
        self._untried = self._untried[:0]
        if not self.decided.any():
            self._try(step)
            # The finite coefficients have all but stopped, and are no part of the direction.
            moves = np.abs(step) * np.sqrt(np.diagonal(self._covariance))
            self.direction *= moves > 1e-5 * size_of(step, self._covariance)
        return bool(self.decided.any())


def _start(family: Family, rank: Rank) -> Array:
    """Give the point at which a search begins: for many entries, the fit to a sample of them.

    From there Newton's method needs about half as many passes over all the entries.
    """
    design, count = family.design, len(family.events)
    size = max(
        _SAMPLE, count // 16, _ENTRIES_PER_PARAMETER * (design.width + len(design.starts))
    )
    step = count // size
    if step < _LEAST_STEP or not family.can_be_sampled:
        return family.start()
    sample = family.where(np.arange(count) % step == 0).informative()
    if len(sample.design.starts) < len(design.starts):  # which would lack some intercepts
        return family.start()
    maximum = maximise(
        sample.moments,
        sample.start(),
        rank.free,
        events=sample.events.sum(),
        size=partial(size_of, covariance=rank.covariance),
        tolerance=TOLERANCE,
        # A long search suggests that a rare level separates the sample.
        give_up=lambda step: True,
    )
    return maximum.point if maximum.converged else family.start()


def solve(family: Family, allowed: Array | None = None) -> Solution:
    """Fit a likelihood. Only the ``allowed`` columns, by default all, get a coefficient."""
    width = family.design.width
    allowed = np.ones(width, bool) if allowed is None else allowed
    whole, nothing = family.informative(), _no_rank(width)
    if not len(whole.events):
        return Solution(whole, whole, None, nothing, nothing, np.eye(width), nothing.free)
    design, whole_rank, transform, uncertain = working_design(whole.design, allowed)
    family = whole = replace(whole, design=design)
    rank, maximum, directions = whole_rank, None, list[Array]()
    # Each round takes out the entries that one direction decides, and fits the rest afresh,
    # since those may be separated in turn.
    while len(family.events):
        search = _SeparationSearch(family, rank)
        maximum = maximise(
            family.moments,
            _start(family, rank),
            rank.free,
            events=family.events.sum(),
            size=partial(size_of, covariance=rank.covariance),
            # A further pass over many entries would change only the seventh digit of a
            # variance.
            tolerance=TOLERANCE * (10 if len(family.events) > _LEAST_STEP * _SAMPLE else 1),
            give_up=search if family.can_separate else None,
        )
        if not search.decided.any():
            break
        directions.append(search.direction)
        family, rank, maximum = family.where(~search.decided).informative(), nothing, None
        if len(family.events):
            rank = rank_of(family.design.covariance(), whole_rank.free)
    solved = Solution(
        whole, family, maximum, whole_rank, rank, transform, uncertain, tuple(directions)
    )
    return solved if maximum is None or maximum.converged else solved.failed()


def _with_contrast_at_zero(family: Family, allowed: Array, contrast: Array) -> Solution:
    """Fit with ``contrast`` held at 0, by writing one coefficient in terms of the others."""
    contrast, unit = contrast * allowed, np.eye(len(contrast))
    pivot = np.abs(contrast).argmax()
    design = family.design.where(slice(None))  # a copy, since a search moves the centres
    for column in np.flatnonzero(contrast * (1 - unit[pivot])):
        direction = unit[column] - unit[pivot] * contrast[column] / contrast[pivot]
        design = design.with_column(column, family.design.times(direction))
    return solve(replace(family, design=design), allowed & (unit[pivot] == 0))


# ---- A shortcut for many endpoints: Newton's steps for all the data sets of one shape at once
#
# Endpoints usually have the same people, and so the same numbers of entries in the same strata.
# Only a finite maximum of full rank is kept. A data set that is collinear, separates or is slow
# to converge is left for `_solve`, which fits it alone. A *run* is the entries of one stratum.


_FEWEST = 3  # data sets, for the shortcut to be worth it
_MOST_NUMBERS = 2**18  # in one design matrix, past which it gains nothing


class _Stacked(Design):
    """The designs of several data sets with the same runs. Every array has a leading axis."""

    def __init__(self, designs: Sequence[Design]) -> None:
        vars(self).update(vars(designs[0]))
        columns = np.array([np.vstack([x.by_entry() for x in each.blocks]) for each in designs])
        # Measured from its run's first entry, a column that is constant there is exactly 0.
        self.origins = columns[..., self.starts]
        self._columns = columns - self.spread(self.origins)
        self.centres = np.zeros(self.origins.shape)

    def times(self, coefficients: Array) -> Array:
        return (coefficients[:, None] @ self._columns)[:, 0]

    def products(self, weights: Array, *residuals: Array) -> tuple[Array, Array, Array]:
        # The columns are near their means already, so they are never centred again.
        self.centres[:] = 0
        weighted = self._columns * weights[:, None]
        scores = np.array([(self._columns @ each[..., None])[..., 0] for each in residuals])
        return self.sum(weighted), weighted @ self._columns.swapaxes(1, 2), scores


def _solve_alike(families: list[Family]) -> list[Solution | None]:
    """Solve likelihoods of one class with the same runs. None marks one that must go alone."""
    design = _Stacked([family.design for family in families])
    events = np.array([family.events for family in families])
    totals = np.array([family.totals for family in families])
    covariance = design.absorbed(np.ones(events.shape))[0] / events.shape[1]
    variances = np.diagonal(covariance, axis1=1, axis2=2)
    scale = divide_or_zero(variances > NEARLY_COLLINEAR, np.sqrt(np.abs(variances)))
    # The least eigenvalue of the correlations is near 0 if any column is collinear or constant.
    least = np.linalg.eigvalsh(covariance * scale[:, None] * scale[..., None])[:, 0]
    # A data set that is collinear has no free coefficients, so it holds up none of the others.
    is_full_rank = least > 100 * NEARLY_COLLINEAR
    free = np.repeat(is_full_rank[:, None], design.width, 1)
    stacked = type(families[0])(design, events, totals)
    maximum = maximise(
        stacked.moments,
        stacked.start(),
        free,
        events=events.sum(1),
        size=partial(size_of, covariance=covariance),
        tolerance=TOLERANCE,
        # A long search suggests separation, which only the solver of one data set can settle.
        give_up=lambda step: True,
    )

    def solved(place: int) -> Solution:
        """Take one data set out of the stack, as if it had been solved alone."""
        family, point, moments = families[place], maximum.point[place], maximum.moments
        family.design.centres = design.centres[place] + design.origins[place]
        if moments.intercepts is not None:  # which were fitted to columns less their origins
            point[design.width :] -= point[: design.width] @ design.origins[place]
        its_moments = Moments(
            moments.deviance[place],
            moments.score[place],
            moments.information[place],
            moments.variance[place],
        )
        at_maximum = Maximum(
            point, maximum.covariance[place], its_moments, maximum.converged[place]
        )
        rank = Rank(free[place], identity[:0], covariance[place])
        return Solution(family, family, at_maximum, rank, rank, identity, ~rank.free)

    identity, is_solved = np.eye(design.width), is_full_rank & maximum.converged
    return [solved(place) if is_solved[place] else None for place in range(len(families))]


def solve_together(families: Sequence[Family]) -> dict[int, Solution | None]:
    """Solve the likelihoods that can share the work, and return them by position in
    ``families``.

    A position that is absent, or holds None, is still to be solved.
    """
    alike = defaultdict[tuple[type, bytes], dict[int, Family]](dict)
    solved: dict[int, Solution | None] = {}
    for place, family in enumerate(families if len(families) >= _FEWEST else ()):
        is_small = 0 < len(family.events) * family.design.width <= _MOST_NUMBERS
        # A subclass may have changed `moments`, which then need not take a leading axis.
        if is_small and type(family) in (Poisson, ModifiedPoisson, OneCase, Logistic):
            kept = family.informative()
            alike[type(family), kept.design.lengths.tobytes()][place] = kept
    for (_, lengths), members in alike.items():
        if lengths and len(members) >= _FEWEST:
            solved |= dict(zip(members, _solve_alike(list(members.values())), strict=True))
    return solved
