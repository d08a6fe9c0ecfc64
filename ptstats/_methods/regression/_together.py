"""A shortcut for many endpoints: Newton's steps for all the data sets of one shape at once.

Endpoints usually have the same people, and so the same numbers of entries in the same strata.
Only a finite maximum of full rank is kept. A data set that is collinear, separates or is slow
to converge is left for `_solve`, which fits it alone. A *run* is the entries of one stratum.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np

from ptstats._methods.core._arrays import Array, divide_or_zero
from ptstats._methods.likelihood._newton import Maximum, Moments, maximise
from ptstats._methods.regression._collinearity import NEARLY_COLLINEAR, Rank
from ptstats._methods.regression._design import Design
from ptstats._methods.regression._families import (
    Family,
    Logistic,
    ModifiedPoisson,
    OneCase,
    Poisson,
)
from ptstats._methods.regression._solve import TOLERANCE, SolvedModel, size_of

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


def _solve_alike(families: list[Family]) -> list[SolvedModel | None]:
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

    def solved(place: int) -> SolvedModel:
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
        return SolvedModel(family, family, at_maximum, rank, rank, identity, ~rank.free)

    identity, is_solved = np.eye(design.width), is_full_rank & maximum.converged
    return [solved(place) if is_solved[place] else None for place in range(len(families))]


def solve_together(families: Sequence[Family]) -> dict[int, SolvedModel | None]:
    """Solve the likelihoods that can share the work, and return them by position in
    ``families``.

    A position that is absent, or holds None, is still to be solved.
    """
    alike = defaultdict[tuple[type, bytes], dict[int, Family]](dict)
    solved: dict[int, SolvedModel | None] = {}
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
