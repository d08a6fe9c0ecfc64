"""The plot of a ratio along a numeric variable, with its band, over a histogram of the data."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np

from ptstats._formatting import wrap
from ptstats._plots._drawing import plot
from ptstats._plots._figure import (
    ACCENT,
    check_axes,
    effect_axis,
    literal,
    literal_legend,
    pyplot,
    small_print,
)

_BARS = 40
_WIDEST = 20  # the most that a limit on the axis may be from its estimate, as a factor
_STRIP = 0.16  # the share of the Axes' height that the histogram takes
# The lines differ in their dashes too, for a journal that prints in grey.
_STYLES = ((ACCENT, "-"), ("#b3541e", "--"), ("#2e7d4f", "-."), ("#6b4c9a", ":"))


@dataclass(frozen=True)
class Curves:
    """The numbers and the words of the plot.

    ``limits`` is shaped (3, points, lines), for the estimate and its limits at each ``x``.
    ``names`` label the lines. The data have ``amounts`` at each of their distinct ``values``.
    ``variable`` and ``measure`` label the two axes.
    """

    x: np.ndarray
    limits: np.ndarray
    names: Sequence[str]
    reference: float | None
    values: np.ndarray
    amounts: np.ndarray
    title: str
    variable: str
    measure: str
    footer: Sequence[str]


def _histogram(ax: Any, curves: Curves) -> None:
    """Draw the spread of the data along the foot of the Axes."""
    # Each bar takes a whole number of the data's steps, or rounded values would make a comb.
    (low, high), step = curves.x[[0, -1]], np.diff(curves.values).min()
    width = step * np.ceil((high - low) / _BARS / step)
    start = curves.values[np.searchsorted(curves.values, low).clip(max=len(curves.values) - 1)]
    edges = np.arange(start - step / 2 - width, high + width, width)
    heights = np.histogram(curves.values, edges, weights=curves.amounts)[0]
    ax.bar(
        edges[:-1],
        0.9 * _STRIP * heights / (heights.max() or 1),
        width,
        align="edge",
        color="0.82",
        edgecolor="white",
        lw=0.4,
        transform=ax.get_xaxis_transform(),
    )


@plot
def curve_plot(curves: Curves, ax: Any) -> Any:
    """Draw the plot in an Axes, or given None in a new figure, and return the figure."""
    if ax is None:
        _, ax = pyplot().subplots(figsize=(6.5, 5.2), layout="constrained")
    check_axes(ax)
    _histogram(ax, curves)
    values = curves.limits.reshape(3, -1)
    # The axis holds the whole band, unless that would flatten the line.
    held = np.clip(values[1:], values[0] / _WIDEST, values[0] * _WIDEST).ravel()
    low, high = effect_axis(ax.yaxis, values, 8, ratio=True, holding=list(held))
    ax.set_ylim(low / (high / low) ** (_STRIP / (1 - _STRIP)), high)
    ax.set_xlim(curves.x[0], curves.x[-1])
    lines = []
    for figures, (colour, dashes) in zip(np.moveaxis(curves.limits, -1, 0), cycle(_STYLES)):
        ax.fill_between(
            curves.x, *np.clip(figures[1:], *ax.get_ylim()), color=colour, alpha=0.18, lw=0
        )
        lines += ax.plot(curves.x, figures[0], color=colour, ls=dashes, lw=1.6)
    if curves.reference is not None:
        ax.plot([curves.reference], [1], "o", color=ACCENT, mfc="white", ms=5, clip_on=False)
    if len(lines) > 1:
        literal_legend(ax, lines, curves.names, loc="best")

    # In characters, of which about ten fit in an inch.
    width = int(10 * ax.figure.bbox.width / ax.figure.dpi)
    ax.set_xlabel(curves.variable, **literal())
    ax.set_ylabel(curves.measure, **literal())
    title = "\n".join(wrap(curves.title, width))
    ax.set_title(title, loc="left", fontsize="medium", **literal())
    ax.spines[["right", "top"]].set_visible(False)
    small_print(ax, curves.footer, int(1.45 * width))
    return ax.get_figure()
