"""The dot plot of many endpoints: each arm's risk or rate, beside the estimates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ptstats._formatting import wrap
from ptstats._plots._drawing import plot
from ptstats._plots._figure import (
    check_axes,
    effect_axis,
    literal,
    literal_legend,
    off_scale,
    pyplot,
    small_print,
)
from ptstats._writers._layout import Stub

_COLOURS = ["#555555", "#1f5f99", "#d1701c", "#2b8a57", "#9b3f9e", "#b3352f"]
_MARKERS = "osD^vP"
_LONGEST_LABEL = 42


@dataclass(frozen=True)
class Dots:
    """The numbers and the words of the plot, which has a line for each endpoint.

    ``rates`` has each arm's risk or rate, shaped (arms, lines). ``estimates`` is shaped
    (comparisons, 3, lines), for the estimate and its limits. The comparisons are those of the
    last arms, in order.
    """

    lines: Sequence[Stub]
    arms: Sequence[str]
    rates: np.ndarray
    estimates: np.ndarray
    rate_label: str
    estimate_label: str
    footer: Sequence[str]


def _style(arm: int) -> dict[str, Any]:
    """Return the colour and marker of an arm, which both panels use."""
    return {
        "color": _COLOURS[arm % len(_COLOURS)],
        "marker": _MARKERS[arm % len(_MARKERS)],
        "ms": 4.5,
        "ls": "",
    }


def _two_axes(ax: Any, height: float) -> tuple[Any, Any]:
    """Divide an Axes in two, or given None make a figure of some height in inches."""
    plt = pyplot()
    from mpl_toolkits.axes_grid1 import make_axes_locatable

    if ax is None:
        # The constrained layout gives up when the labels are as wide as a panel.
        _, ax = plt.subplots(figsize=(10.5, height), layout="tight")
    check_axes(ax)
    return ax, make_axes_locatable(ax).append_axes("right", "100%", pad=0.25)


def _estimates(ax: Any, dots: Dots, y: np.ndarray, *, ratio: bool) -> None:
    """Draw each comparison's estimates and limits, about the lines' heights ``y``."""
    low, high = effect_axis(ax.xaxis, np.hstack(list(dots.estimates)), 7, ratio=ratio)
    count = len(dots.estimates)
    for number, (estimate, lower, upper) in enumerate(dots.estimates):
        style = _style(len(dots.arms) - count + number)
        # A line's comparisons are spread about its middle, so that none hides another.
        heights = y + 0.6 * (number - (count - 1) / 2) / count
        lower, upper = (np.where(np.isnan(estimate), np.nan, limit) for limit in (lower, upper))
        ax.hlines(
            heights, np.clip(lower, low, high), np.clip(upper, low, high), style["color"], lw=1
        )
        ax.plot(
            np.where((low <= estimate) & (estimate <= high), estimate, np.nan), heights, **style
        )
        arrows = off_scale(np.array([estimate, lower, upper]), low, high)
        for edge, marker, beyond in zip((low, high), "<>", arrows, strict=True):
            ax.plot(
                np.full(beyond.sum(), edge),
                heights[beyond],
                clip_on=False,
                **style | {"marker": marker},
            )


@plot
def dot_plot(dots: Dots, ax: Any, *, ratio: bool) -> Any:
    """Draw the plot in an Axes, or given None in a new figure, and return the figure."""
    names = ["\n".join(wrap(line, _LONGEST_LABEL)) for line in dots.lines]
    heights = np.array([1 + 0.55 * name.count("\n") for name in names])
    y = heights.cumsum() - heights / 2
    left, right = _two_axes(ax, 1.6 + 0.27 * heights.sum() + 0.2 * len(dots.footer))
    handles = [
        left.plot(rates, y, clip_on=False, **_style(arm))[0]
        for arm, rates in enumerate(dots.rates)
    ]
    left.set_xlim(left=0)
    _estimates(right, dots, y, ratio=ratio)
    for axes, name in ((left, dots.rate_label), (right, dots.estimate_label)):
        axes.set(ylim=(heights.sum(), 0), yticks=[])
        axes.set_xlabel(name, **literal())
        axes.spines[["right", "top"]].set_visible(False)
        # Stripes on alternate lines carry the eye from one panel to the other.
        for middle, height in zip(y[::2], heights[::2], strict=True):
            axes.axhspan(
                middle - height / 2, middle + height / 2, color="0.96", lw=0, zorder=-1
            )
    left.set_yticks(y, names, fontsize=8.5, **literal())
    left.tick_params(axis="y", length=0)
    for text, line in zip(left.get_yticklabels(), dots.lines, strict=True):
        text.set_fontweight("bold" if line.bold else "normal")
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": min(len(handles), 3)}
    literal_legend(left, handles, dots.arms, fontsize=9, **place)
    small_print(left, dots.footer, 110)
    return left.get_figure()
