"""The funnel plot: each study's effect against its standard error, on contours of P.

Studies that are missing from the unshaded middle suggest that results which were not
significant went unpublished (Peters and others 2008).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from ptstats._errors import counted
from ptstats._estimates._rows import Estimates, Row
from ptstats._plots._figure import (
    ACCENT,
    INK,
    axes_for,
    captioned,
    in_plain_units,
    literal_legend,
    plain,
    ticks,
)
from ptstats._tables._captions import Captions, Options

# From the middle outwards: each band's least two-sided P, its grey and its words.
_BANDS = [
    (0.1, "1.0", "P > 0.10"),
    (0.05, "0.72", "0.05 < P < 0.10"),
    (0.01, "0.84", "0.01 < P < 0.05"),
]
_OUTSIDE = "0.94", "P < 0.01"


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


def _footer(captions: Captions, points: Sequence[Row]) -> list[str]:
    lost = len(captions.analysis.strata) - len(points)
    sentences = [
        "The points are "
        f"{counted(len(points), *map(captions.words.heading, ('stratum', 'strata')))}. "
        "Shading shows each one's "
        "two-sided P.",
        *[f"Not drawn: {lost:,} with no estimate or no standard error."] * bool(lost),
        *["Open points have 0.5 added for a zero."] * any(row.method for row in points),
        captions.method_footnote(),
        *captions.data_footnotes(names_event=False),
    ]
    return [" ".join(sentences), *captions.cautions(captions.estimates.notes)]


def plot_funnel(estimates: Estimates, options: Options, ax: Any) -> Any:
    """Draw each stratum's effect against its standard error."""
    captions, (*points, total) = (
        Captions(estimates, in_plain_units(estimates, options)),
        estimates.rows,
    )
    words, ratio, footer = captions.words, captions.measure.is_ratio, _footer(captions, points)
    shown, se = captions.scale * np.transpose([(row.estimate, row.se) for row in points])
    is_open, pooled = (
        np.array([bool(row.method) for row in points]),
        captions.scale * total.estimate,
    )
    ax, depth = axes_for(ax, (7.5, 4.8 + 0.25 * len(footer))), 1.08 * se.max()
    keys = _contours(ax, depth, ratio=ratio)
    names = [*(text for _, _, text in _BANDS), _OUTSIDE[1]]
    for marked, face in ((~is_open, INK), (is_open, "white")):
        ax.plot(shown[marked], se[marked], "o", ms=4.5, color=INK, mfc=face)
    if np.isfinite(pooled) and (pooled > 0 or not ratio):
        keys.append(ax.axvline(pooled, color=ACCENT, lw=1.1, ls="--"))
        names.append(words.heading("Pooled"))
        shown = np.append(shown, pooled)

    # The axis is symmetric about no effect, so that a gap on one side can be seen.
    widest = -scipy.special.ndtri(_BANDS[-1][0] / 2) * depth
    reach = max(widest, 1.06 * np.abs(np.log(shown) if ratio else shown).max())
    low, high = np.exp([-reach, reach]) if ratio else (-reach, reach)
    # The most precise studies go at the top.
    ax.set(xscale="log" if ratio else "linear", xlim=(low, high), ylim=(depth, 0))
    marks = ticks(low, high, 9, logarithmic=ratio)
    ax.set_xticks(marks, [plain(mark) for mark in marks])
    ax.minorticks_off()
    literal_legend(ax, keys, names, loc="upper left", bbox_to_anchor=(1, 1), fontsize=9)
    error = "Standard error of the log ratio" if ratio else "Standard error"
    axes = words.heading(captions.measure_in_unit), words.heading(error)
    return captioned(ax, captions.panel_title(total.level), *axes, footer, 90)
