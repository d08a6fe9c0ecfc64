"""The one solver of likelihoods: Newton's method, with step halving.

Leading axes are separate data sets, which are solved side by side.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ptstats._methods.core._arrays import Array

_MOST_ITERATIONS, _MOST_HALVINGS = 200, 30
_LONGEST_STEP = 3.0  # in the linear predictor; a quadratic is a poor guide further than that
_USUAL_ITERATIONS = 10  # a maximum that exists is nearly always found in fewer


class Intercepts(NamedTuple):
    """How each stratum's intercept moves in one of Newton's steps.

    It moves by ``steps``, less the coefficients' own step times ``means``. The intercepts'
    block of the information is diagonal, so they are eliminated and never inverted.
    """

    steps: Array  # (..., strata): the step if the coefficients stayed as they are
    means: Array  # (..., coefficients, strata): the columns' means, weighted by information


class Moments(NamedTuple):
    """A likelihood at one point."""

    deviance: Array  # (...)
    score: Array  # (..., coefficients)
    information: Array  # (..., coefficients, coefficients)
    variance: Array  # each cell's part in the information
    intercepts: Intercepts | None = None  # if they are fitted, and not conditioned away


class Maximum(NamedTuple):
    """Where the search ended. The covariance is 0 for the coefficients that were not free."""

    point: Array
    covariance: Array
    moments: Moments
    converged: Array


def _largest(step: Array) -> Array:
    return np.abs(step).max(-1)


def maximise(
    moments_at: Callable[[Array], Moments],
    start: Array,
    free: Array,
    *,
    events: Array | float,
    size: Callable[[Array], Array] = _largest,
    tolerance: float = 1e-11,
    give_up: Callable[[Array], bool] | None = None,
) -> Maximum:
    """Maximise over the ``free`` coefficients, and any intercepts after them in ``start``.

    ``free`` is a mask shaped (..., coefficients). ``events`` is each data set's total, which
    sets the rounding error of its deviance. ``size`` measures a step in the linear predictor,
    and the search ends when that is under ``tolerance``. ``give_up`` sees each step once the
    search has run long, and can end it.
    """
    count, both_free = free.shape[-1], free[..., :, None] & free[..., None, :]
    point, here = start, moments_at(start)
    for iteration in range(_MOST_ITERATIONS):
        try:  # a coefficient that is not free gets a row of the identity, and then of zeros
            inverse = both_free * np.linalg.inv(
                np.where(both_free, here.information, np.eye(count))
            )
        except np.linalg.LinAlgError:
            return Maximum(point, both_free * np.nan, here, np.zeros(free.shape[:-1], bool))
        step = (inverse @ here.score[..., None])[..., 0]
        length = size(step)
        if here.intercepts is not None:
            alone = np.clip(here.intercepts.steps, -_LONGEST_STEP, _LONGEST_STEP)
            length = np.maximum(length, _largest(alone))
            carried = (step[..., None, :] @ here.intercepts.means)[..., 0, :]
            step = np.concatenate([step, alone - carried], -1)
        if not (length >= tolerance).any():
            break
        if iteration >= _USUAL_ITERATIONS and give_up and give_up(step[..., :count]):
            break
        # The longest step grows with the coefficients, so that a far maximum is reached.
        longest = np.maximum(size(point[..., :count]), _LONGEST_STEP)
        step *= (longest / np.maximum(length, longest))[..., None]
        # Near the maximum a step changes the deviance by less than its rounding error.
        allowed = here.deviance + 1e-12 * (np.abs(here.deviance) + events + 1)
        for _ in range(_MOST_HALVINGS):
            del here  # its arrays are as long as the data
            here = moments_at(point + step)
            is_worse = ~(here.deviance <= allowed)
            if not is_worse.any():
                break
            step = np.where(is_worse[..., None], step / 2, step)
        point = point + step
    return Maximum(point + step, inverse, here, np.asarray(length < 1e-7))
