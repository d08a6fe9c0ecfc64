"""The plot of an estimate and its limits at each level of the group."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ptstats._formatting import wrap
from ptstats._plots._drawing import plot
from ptstats._plots._figure import (
    ACCENT,
    check_axes,
    effect_axis,
    literal,
    off_scale,
    pyplot,
    small_print,
)

# Limits beyond these would flatten the other levels, so they get an arrow: a ratio this far
# from both 1 and its estimate, and a difference this many times the typical limit.
_EXTREME_RATIO, _EXTREME_DIFFERENCE = 1000, 100


@dataclass(frozen=True)
class Levels:
    """The numbers and the words of the plot.

    ``values`` is shaped (3, levels), for the estimate and its limits. ``reference`` is the
    place of that level. ``variable`` and ``measure`` label the two axes.
    """

    labels: Sequence[str]
    values: np.ndarray
    reference: int
    title: str
    variable: str
    measure: str
    footer: Sequence[str]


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


@plot
def group_plot(levels: Levels, ax: Any, *, ratio: bool) -> Any:
    """Draw the plot in an Axes, or given None in a new figure, and return the figure."""
    count = len(levels.labels)
    if ax is None:
        inches = float(np.clip(1.1 * count + 1.5, 6, 14))
        _, ax = pyplot().subplots(figsize=(inches, 4.6), layout="constrained")
    check_axes(ax)
    estimate, lower, upper = levels.values
    ordinary = _ordinary_limits(levels.values, ratio=ratio)
    low, high = effect_axis(ax.yaxis, levels.values, 8, ratio=ratio, holding=ordinary)
    ax.set_xlim(-0.5, count - 0.5)

    x, is_reference = np.arange(count), np.arange(count) == levels.reference
    shown = (low <= estimate) & (estimate <= high) & ~is_reference
    ax.vlines(x, np.clip(lower, low, high), np.clip(upper, low, high), ACCENT, lw=1.3)
    ax.plot(x[shown], estimate[shown], "s", color=ACCENT)
    ax.plot(x[is_reference], estimate[is_reference], "s", color=ACCENT, mfc="white")
    arrows = off_scale(levels.values, low, high)
    for edge, marker, beyond in zip((low, high), "v^", arrows, strict=True):
        ax.plot(x[beyond], np.full(beyond.sum(), edge), marker, color=ACCENT, clip_on=False)

    # In characters, of which about ten fit in an inch.
    width = int(10 * ax.figure.bbox.width / ax.figure.dpi)
    names = [
        "\n".join([*wrap(name, max(width // count, 8)), *(["(reference)"] if is_base else [])])
        for name, is_base in zip(levels.labels, is_reference, strict=True)
    ]
    ax.set_xticks(x, names, **literal())
    ax.set_xlabel(levels.variable, **literal())
    ax.set_ylabel(levels.measure, **literal())
    ax.set_title(
        "\n".join(wrap(levels.title, width)), loc="left", fontsize="medium", **literal()
    )
    ax.spines[["right", "top"]].set_visible(False)
    small_print(ax, levels.footer, int(1.35 * width))
    return ax.get_figure()
