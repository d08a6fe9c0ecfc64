"""The plot of an estimate and its limits at each level of the group."""

from typing import Any

import numpy as np

from ptstats._estimates._rows import Estimates
from ptstats._formatting import wrap
from ptstats._limits import PLOTTED_GROUPS
from ptstats._plots._figure import (
    ACCENT,
    axes_for,
    captioned,
    characters_across,
    effect_axis,
    in_plain_units,
    literal,
    off_scale,
)
from ptstats._tables._captions import Captions, Options

# Limits beyond these would flatten the other levels, so they get an arrow: a ratio this far
# from both 1 and its estimate, and a difference this many times the typical limit.
_EXTREME_RATIO, _EXTREME_DIFFERENCE = 1000, 100


def _ordinary_limits(values: np.ndarray, *, ratio: bool) -> list[float]:
    """Return the finite limits that the axis should hold: all but the extreme ones."""
    estimates, limits = np.tile(values[0], 2), values[1:].ravel()
    is_finite = np.isfinite(limits) & ((limits > 0) | (not ratio))
    estimates, limits = estimates[is_finite], limits[is_finite]
    if ratio:
        centres = np.where(np.isfinite(estimates) & (estimates > 0), estimates, 1)
        distances = np.minimum(abs(np.log(limits)), abs(np.log(limits) - np.log(centres)))
        return list(limits[distances <= np.log(_EXTREME_RATIO)])
    sizes = abs(limits[limits != 0])
    typical = np.median(sizes) if sizes.size else 0
    return list(limits[abs(limits) <= _EXTREME_DIFFERENCE * typical])


def plot_groups(estimates: Estimates, options: Options, ax: Any) -> Any:
    """Draw each group's estimate and limits, with the reference at no effect."""
    captions, rows = Captions(estimates, in_plain_units(estimates, options)), estimates.rows
    words, groups, ratio = captions.words, captions.groups, captions.measure.is_ratio
    PLOTTED_GROUPS.check(count := len(rows))
    ax = axes_for(ax, (float(np.clip(1.1 * count + 1.5, 6, 14)), 4.6))
    estimate, lower, upper = values = captions.scale * np.transpose([x.limits for x in rows])
    ordinary = _ordinary_limits(values, ratio=ratio)
    low, high = effect_axis(ax.yaxis, values, 8, ratio=ratio, holding=ordinary)
    ax.set_xlim(-0.5, count - 0.5)

    x, is_reference = np.arange(count), np.array([row.is_reference for row in rows])
    shown = (low <= estimate) & (estimate <= high) & ~is_reference
    ax.vlines(x, np.clip(lower, low, high), np.clip(upper, low, high), ACCENT, lw=1.3)
    ax.plot(x[shown], estimate[shown], "s", color=ACCENT)
    ax.plot(x[is_reference], estimate[is_reference], "s", color=ACCENT, mfc="white")
    arrows = off_scale(values, low, high)
    for edge, marker, beyond in zip((low, high), "v^", arrows, strict=True):
        ax.plot(x[beyond], np.full(beyond.sum(), edge), marker, color=ACCENT, clip_on=False)

    width = characters_across(ax)
    names = [
        wrap(words.level(groups, row.level), max(width // count, 8))
        + ["(reference)"] * row.is_reference
        for row in rows
    ]
    ax.set_xticks(x, list(map("\n".join, names)), **literal())
    ax.spines[["right", "top"]].set_visible(False)
    adjusting = estimates.analysis.adjusting
    # A long adjustment does not fit in the title, so the small print has it.
    method = captions.method_footnote(adjusting if captions.is_long(adjusting) else None)
    method = " ".join([method, *captions.data_footnotes(names_event=False)])
    return captioned(
        ax,
        f"{captions.title}, {captions.short_adjustment(adjusting)}",
        words.term_heading(groups.name),
        captions.estimate_heading(),
        [method, *captions.cautions(estimates.notes)],
        int(1.35 * width),
    )
