"""Array arithmetic for cells that may be empty.

Each helper silences the one operation whose infinite or undefined result is the
answer that we want, so that any other NumPy warning still shows.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

Array = NDArray[Any]
Total = Callable[[Array], Array]  # `over_strata` or `without_each`
Interval = tuple[Array, Array]


def divide(top: Any, bottom: Any) -> Array:
    """Divide, with x/0 infinite and 0/0 undefined."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.divide(top, bottom)


def divide_or_zero(top: Any, bottom: Any) -> Array:
    """Divide, with 0 where the divisor is 0: an empty stratum adds nothing."""
    out = np.zeros(np.broadcast_shapes(np.shape(top), np.shape(bottom)))
    return np.divide(top, bottom, out=out, where=bottom != 0)


def log(values: Any) -> Array:
    """Take logarithms, with log(0) minus infinity."""
    with np.errstate(divide="ignore"):
        return np.log(values)


def exp(values: Any) -> Array:
    """Undo a logarithm, with infinity past the largest float."""
    with np.errstate(over="ignore"):
        return np.exp(values)


def total(values: Array) -> Array:
    """Sum over strata, keeping the axis so that the sum broadcasts back."""
    return values.sum(-1, keepdims=True)


def normalise(weights: Array) -> Array:
    """Scale weights to sum to one over strata; undefined if they are all 0."""
    return divide(weights, total(weights))


def over_strata(values: Array) -> Array:
    """Sum over the last axis, the strata, and drop it."""
    return values.sum(-1)


def without_each(values: Array) -> Array:
    """Sum over all the strata but one, for each in turn.

    Taking each from the total would lose the small ones beside a large one.
    """
    before, after = np.zeros((2, *values.shape))
    before[..., 1:] = values[..., :-1].cumsum(-1)
    after[..., :-1] = values[..., :0:-1].cumsum(-1)[..., ::-1]
    return before + after


def varies_within(blocks: Array, values: Array, count: int) -> Array:
    """Mark which of ``count`` blocks hold more than one value. Each entry has one of each."""
    # Whichever value is written last stands for its block, and any other differs from it.
    example = np.zeros(count, values.dtype)
    example[blocks] = values
    return np.bincount(blocks, values != example[blocks], count) > 0


def finite_df(df: Array | float) -> Array:
    """Cap degrees of freedom where t is the normal, since older SciPy refuses infinity."""
    return np.asarray(np.minimum(df, 1e12))


def critical_value(alpha: float, df: Array | None = None) -> Any:
    """Give the upper alpha/2 point of the normal, or of Student's t."""
    if df is None:
        return -scipy.special.ndtri(alpha / 2)
    return -scipy.special.stdtrit(finite_df(df), alpha / 2)
