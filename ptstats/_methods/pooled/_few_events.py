"""The default for tables and person-time: Mantel-Haenszel, with score limits if events are few.

Wald's limits take their variance at the estimate. With few events that variance is smallest
just when the estimate is furthest out, and with none in a group there are no limits at all. A
score test takes its variance at the value under test, and so has neither fault.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from ptstats._methods.core._arrays import Array, Total, over_strata
from ptstats._methods.core._counts import Counts, Pairs
from ptstats._methods.core._estimate import Conditions, Estimate, overlaid
from ptstats._methods.pooled._score import are_matched_pairs

# A ratio's Wald limits are on the log scale, where they hold with far fewer events.
FEW_FOR_A_RATIO, FEW_FOR_A_DIFFERENCE = 5, 50


def has_few_events(pairs: Pairs, *, is_ratio: bool, total: Total = over_strata) -> Array:
    """Mark the comparisons in which either group has few events, or few non-events.

    Only the strata that hold both groups, and in which the outcome varies, are counted.
    """
    x = pairs.only(pairs.informative)
    counts = [x.a1, x.a2] if x.person_time else [x.a1, x.a2, x.b1, x.b2]
    # The margin allows for the rounding error of counts that were summed from fractions.
    least = (FEW_FOR_A_RATIO if is_ratio else FEW_FOR_A_DIFFERENCE) - 1e-7
    return np.asarray(np.min([total(each) for each in counts], 0) < least)


def with_score_limits(
    counts: Counts,
    *,
    mantel_haenszel: Callable[[Counts], Estimate],
    score: Callable[..., Estimate],
    is_ratio: bool,
    needs_whole_counts: bool,
) -> Estimate:
    """Give the ``mantel_haenszel`` estimate, with the ``score`` method's limits where need be.

    The score is corrected for skewness, except that matched pairs have Tango's own limits.
    """
    estimate, pairs = mantel_haenszel(counts), counts.pairs
    few = has_few_events(pairs, is_ratio=is_ratio) & ~np.isnan(estimate.point)
    if not few.any():
        return estimate
    if needs_whole_counts:
        amounts = np.array([pairs.a1, pairs.n1, pairs.a2, pairs.n2])
        few &= (np.abs(amounts - np.rint(amounts)) < 1e-7).all((0, -1))
        pairs = pairs.each(np.rint)
    paired = few & are_matched_pairs(pairs) & (not is_ratio)

    def by_score(where: Array, *, skew: bool) -> Callable[[], Estimate]:
        return cache(lambda: score(Counts.of_pairs(pairs[where]), skew=skew))

    estimate = overlaid(estimate, few & ~paired, by_score(few & ~paired, skew=True))
    estimate = overlaid(estimate, paired, by_score(paired, skew=False))
    conditions = Conditions(
        zero_width=estimate.conditions.zero_width & ~few,
        score_limits=few & ~paired,
        paired_limits=paired,
    )
    return replace(estimate, conditions=conditions)
