"""The funnel plot: each study's effect against its standard error, on contours of P.

Studies that are missing from the unshaded middle suggest that results which were not
significant went unpublished (Peters and others 2008).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from ptstats._formatting import wrap
from ptstats._plots._drawing import plot
from ptstats._plots._figure import (
    ACCENT,
    INK,
    check_axes,
    literal,
    literal_legend,
    plain,
    pyplot,
    small_print,
    ticks,
)

# From the middle outwards: each band's least two-sided P, its grey and its words.
_BANDS = [
    (0.1, "1.0", "P > 0.10"),
    (0.05, "0.72", "0.05 < P < 0.10"),
    (0.01, "0.84", "0.01 < P < 0.05"),
]
_OUTSIDE = "0.94", "P < 0.01"


@dataclass(frozen=True)
class FunnelPoints:
    """The studies, as arrays shaped (studies,), and the plot's words.

    ``effects`` and ``pooled`` are on the natural scale. A ratio's ``se`` is that of its
    logarithm. ``is_open`` marks the studies to draw as rings.
    """

    effects: np.ndarray
    se: np.ndarray
    is_open: np.ndarray
    pooled: float
    title: str
    effect_label: str
    se_label: str
    pooled_label: str
    footer: Sequence[str]


def _contours(ax: Any, depth: float, *, ratio: bool) -> list[Any]:
    """Shade the bands of P down to some standard error, and return their keys for a legend."""
    from matplotlib.patches import Patch

    ax.set_facecolor(_OUTSIDE[0])
    # Each band is a triangle with its apex at no effect. The narrower lie on the wider.
    for pvalue, grey, _ in _BANDS[::-1]:
        corners = -scipy.special.ndtri(pvalue / 2) * depth * np.array([-1, 0, 1])
        ax.fill(np.exp(corners) if ratio else corners, [depth, 0, depth], color=grey, lw=0)
    greys = [*(grey for _, grey, _ in _BANDS), _OUTSIDE[0]]
    return [Patch(facecolor=grey, edgecolor="0.5", lw=0.5) for grey in greys]


@plot
def funnel_plot(points: FunnelPoints, ax: Any, *, ratio: bool) -> Any:
    """Draw the plot in an Axes, or given None in a new figure, and return the figure."""
    if ax is None:
        height = 4.8 + 0.25 * len(points.footer)
        _, ax = pyplot().subplots(figsize=(7.5, height), layout="constrained")
    check_axes(ax)
    depth = 1.08 * points.se.max()
    keys = _contours(ax, depth, ratio=ratio)
    names = [*(words for _, _, words in _BANDS), _OUTSIDE[1]]
    for marked, face in ((~points.is_open, INK), (points.is_open, "white")):
        ax.plot(points.effects[marked], points.se[marked], "o", ms=4.5, color=INK, mfc=face)
    shown = points.effects
    if np.isfinite(points.pooled) and (points.pooled > 0 or not ratio):
        keys.append(ax.axvline(points.pooled, color=ACCENT, lw=1.1, ls="--"))
        names.append(points.pooled_label)
        shown = np.append(shown, points.pooled)

    # The axis is symmetric about no effect, so that a gap on one side can be seen.
    widest = -scipy.special.ndtri(_BANDS[-1][0] / 2) * depth
    reach = max(widest, 1.06 * np.abs(np.log(shown) if ratio else shown).max())
    low, high = np.exp([-reach, reach]) if ratio else (-reach, reach)
    # The most precise studies go at the top.
    ax.set(xscale="log" if ratio else "linear", xlim=(low, high), ylim=(depth, 0))
    marks = ticks(low, high, 9, logarithmic=ratio)
    ax.set_xticks(marks, [plain(mark) for mark in marks])
    ax.minorticks_off()
    ax.set_xlabel(points.effect_label, **literal())
    ax.set_ylabel(points.se_label, **literal())
    ax.set_title("\n".join(wrap(points.title, 75)), loc="left", fontsize="medium", **literal())
    literal_legend(ax, keys, names, loc="upper left", bbox_to_anchor=(1, 1), fontsize=9)
    small_print(ax, points.footer, 90)
    return ax.get_figure()
