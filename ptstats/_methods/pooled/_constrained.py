"""Maximum-likelihood risks and rates of each stratum, given their contrast.

A score test takes its variance at these (Miettinen and Nurminen 1985). Each public function
gives those of group 1 and of the reference, shaped as the pairs are.

``pairs`` holds each group (1) beside the reference (2): ``a`` events and ``b`` non-events among
``n`` people or time, with the risk or rate ``p``.
"""

import numpy as np
import scipy

from ptstats._methods.core._arrays import Array, divide, divide_or_zero
from ptstats._methods.core._counts import Pairs


def _larger_first(pairs: Pairs, value: Array) -> tuple[Array, ...]:
    """Give a1, n1, a2 and n2, with the groups swapped wherever the difference is negative."""
    swap = value < 0
    choices = (
        (pairs.a1, pairs.a2),
        (pairs.n1, pairs.n2),
        (pairs.a2, pairs.a1),
        (pairs.n2, pairs.n1),
    )
    return tuple(np.where(swap, other, kept) for kept, other in choices)


def _in_order(smaller: Array, value: Array) -> tuple[Array, Array]:
    """Give both groups' risks or rates, from the smaller and their difference."""
    return smaller + np.maximum(value, 0), smaller + np.maximum(-value, 0)


def given_rate_difference(pairs: Pairs, value: Array) -> tuple[Array, Array]:
    """Give the two rates that differ by the value and best fit each stratum.

    The smaller, q, solves T q^2 + (T d - m) q - a d = 0. T is the stratum's time, m its events,
    d the size of the difference, and a the events of the group with the smaller rate.
    """
    a, d = np.where(value < 0, pairs.a1, pairs.a2), np.abs(value)
    middle = pairs.n * d - pairs.events
    root = np.sqrt(middle**2 + 4 * pairs.n * a * d)
    smaller = np.where(
        middle > 0,
        divide_or_zero(2 * a * d, middle + root),
        divide_or_zero(root - middle, 2 * pairs.n),
    )
    return _in_order(smaller, value)


def given_risk_ratio(pairs: Pairs, ratio: Array) -> tuple[Array, Array]:
    """Give the two risks that have this ratio and best fit each stratum.

    The reference's is the smaller root of a quadratic, taken in a form without cancellation.
    """
    first, second = ratio * (pairs.n1 + pairs.a2), pairs.n2 + pairs.a1
    root = np.sqrt((first - second) ** 2 + 4 * ratio * pairs.b1 * pairs.b2)
    q2 = divide_or_zero(2 * pairs.events, first + second + root)
    return np.minimum(ratio * q2, 1), np.minimum(q2, 1)


def _cubic_root(a1: Array, n1: Array, a2: Array, n2: Array, d: Array) -> Array:
    """Give the smaller risk by Miettinen and Nurminen's (1985) closed form."""
    n, m = n1 + n2, a1 + a2
    # The likelihood equation is a cubic with three real roots. This is the trigonometric
    # solution, and the angle picks the root that is a risk.
    third = divide_or_zero((n1 + 2 * n2) * d - n - m, 3 * n)
    linear = divide_or_zero((n2 * d - n - 2 * a2) * d + m, n)
    q = third**3 - third * linear / 2 + divide_or_zero(a2 * d * (1 - d), 2 * n)
    p = np.copysign(np.sqrt(np.maximum(third**2 - linear / 3, 0)), q)
    angle = (np.pi + np.arccos(np.clip(divide_or_zero(q, p**3), -1, 1))) / 3
    return np.clip(2 * p * np.cos(angle) - third, 0, 1 - d)


def _score(q: Array, cells: list[Array], d: Array) -> tuple[Array, Array]:
    """Give the score and the information for the smaller risk, q, when the other is q + d.

    ``cells`` are the events and non-events of the group with the larger risk, and then the
    other's.
    """
    risks = (q + d, 1 - d - q, q, 1 - q)
    terms = [divide_or_zero(count, risk) for count, risk in zip(cells, risks, strict=True)]
    information = sum(
        divide_or_zero(term, risk) for term, risk in zip(terms, risks, strict=True)
    )
    return terms[0] - terms[1] + terms[2] - terms[3], np.asarray(information)


def given_risk_difference(pairs: Pairs, value: Array) -> tuple[Array, Array]:
    """Give the two risks that differ by the value and best fit each stratum.

    The closed form loses half its digits near 0 and 1, which is where rare events
    put it. So maxima on the boundary are settled first, a Newton step polishes the
    rest, and bisection takes over wherever that step was not tiny.
    """
    a1, n1, a2, n2 = _larger_first(pairs, value)
    d = np.broadcast_to(np.abs(value), a1.shape)
    cells, top = [a1, n1 - a1, a2, n2 - a2], 1 - d
    # The maximum is on a boundary if the score there points out of the range.
    at_zero = (top == 0) | (a2 == 0) & (a1 * top <= d * (cells[1] + cells[3] * top))
    at_top = (a1 == n1) & (cells[3] * top <= d * (a2 + a1 * top))

    q = _cubic_root(a1, n1, a2, n2, d)
    step = divide(*_score(q, cells, d))
    rough = ~(np.abs(step) < 1e-7 * np.minimum(q, top - q)) & ~at_zero & ~at_top
    q = np.where(at_zero, 0.0, np.where(at_top, top, q + step))
    if rough.any():
        cells, d, top = [count[rough] for count in cells], d[rough], top[rough]
        logit = np.zeros(d.shape)
        # Bisect on the logit of q over its range, which keeps relative precision at both ends.
        for half_width in 18 / 2.0 ** np.arange(52):
            slope, _ = _score(top * scipy.special.expit(logit), cells, d)
            logit += half_width * np.sign(slope)
        q[rough] = top * scipy.special.expit(logit)
    q1, q2 = _in_order(q, value)
    return np.minimum(q1, 1), np.minimum(q2, 1)
