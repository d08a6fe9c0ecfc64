"""Each stratum's own effect and its Wald variance, with the rules for zero cells."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ptstats.methods.core._arrays import Array, divide, divide_or_zero, log
from ptstats.methods.core._counts import Pairs


@dataclass(frozen=True)
class Effects:
    """Effects shaped (..., comparisons, strata). Ratios are on the log scale.

    ``raw`` is the effect as observed, which may be infinite or undefined. ``y``
    and ``v`` are the effect and variance to pool: they differ from the observed
    ones where ``corrected``, and are 0 and 1 where not ``used``.
    """

    raw: Array
    y: Array
    v: Array
    used: Array
    corrected: Array

    def __getitem__(self, index: Any) -> "Effects":
        return Effects(**{name: x[index] for name, x in vars(self).items()})

    def comparison(self, position: int) -> "Effects":
        """Keep one comparison, and its axis."""
        return self[..., [position], :]

    def weights(self, tau2: Array | float = 0.0) -> Array:
        return self.used / (self.v + np.expand_dims(tau2, -1))


EffectsOf = Callable[[Pairs], Effects]


def effects(raw: Array, y: Array, v: Array, used: Array, corrected: Array) -> Effects:
    """Build the effects, with harmless values in the strata that are not used."""
    return Effects(raw, np.where(used, y, 0), np.where(used, v, 1), used, corrected)


def _ratio(x: Pairs, zero: Array, formula: Callable[[Pairs], tuple[Array, Array]]) -> Effects:
    """Drop strata with an empty column, and add 0.5 to those with a zero."""
    corrected = x.informative & zero
    ratio, variance = formula(x.plus_half(corrected))
    raw = formula(x)[0] if corrected.any() else ratio
    return effects(log(raw), log(ratio), variance, x.informative, corrected)


def rate_ratio(x: Pairs) -> Effects:
    def formula(x: Pairs) -> tuple[Array, Array]:
        return divide(x.p1, x.p2), divide_or_zero(1, x.a1) + divide_or_zero(1, x.a2)

    return _ratio(x, x.a1 * x.a2 == 0, formula)


def risk_ratio(x: Pairs) -> Effects:
    def formula(x: Pairs) -> tuple[Array, Array]:
        return divide(x.p1, x.p2), divide_or_zero(1 - x.p1, x.a1) + divide_or_zero(
            1 - x.p2, x.a2
        )

    return _ratio(x, x.a1 * x.a2 == 0, formula)


def odds_ratio(x: Pairs) -> Effects:
    def formula(x: Pairs) -> tuple[Array, Array]:
        variance = (
            divide_or_zero(1, x.a1)
            + divide_or_zero(1, x.b1)
            + divide_or_zero(1, x.a2)
            + divide_or_zero(1, x.b2)
        )
        return divide(x.a1 * x.b2, x.b1 * x.a2), variance

    return _ratio(x, x.a1 * x.a2 * x.b1 * x.b2 == 0, formula)


def mean_variance(p: Array, n: Array, *, person_time: bool) -> Array:
    """Give the variance of one group's observed rate or risk, if the true is p."""
    return divide_or_zero(p if person_time else p * (1 - p), n)


def difference_variance(x: Pairs, p1: Array | None = None, p2: Array | None = None) -> Array:
    """Give the variance of a difference at p1 and p2, by default the observed."""
    first = mean_variance(x.p1 if p1 is None else p1, x.n1, person_time=x.person_time)
    return first + mean_variance(x.p2 if p2 is None else p2, x.n2, person_time=x.person_time)


def difference(x: Pairs) -> Effects:
    """Keep empty columns. Where the variance is 0, add 0.5 in the variance only."""
    corrected = x.present & (difference_variance(x) == 0)
    y = np.where(x.present, x.p1 - x.p2, np.nan)
    variance = difference_variance(x.plus_half(corrected))
    return effects(y, y, variance, x.present, corrected)


def with_halves(effects_of: EffectsOf, x: Pairs) -> Effects:
    """Follow metafor: add 0.5 to every stratum with a zero, and leave none out for it."""
    cells = [x.a1, x.a2] if x.person_time else [x.a1, x.a2, x.b1, x.b2]
    zero = x.present & (np.min(cells, axis=0) == 0)
    return replace(effects_of(x.plus_half(zero)), raw=effects_of(x).raw, corrected=zero)
