"""The plot of rates or risks by level and stratum, with the fitted trend."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ptstats._plots._drawing import plot
from ptstats._plots._figure import (
    check_axes,
    literal,
    literal_legend,
    plain,
    pyplot,
    small_print,
    ticks,
)

_MARKERS = "osD^P*Xh"
MOST_STRATA = len(_MARKERS)
_MOST_TICKS = 12


@dataclass(frozen=True)
class Series:
    """One stratum, with a value for each level; NaN where the level is absent."""

    label: str
    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    fitted: np.ndarray


@dataclass(frozen=True)
class Captions:
    """The plot's title, the labels of its axes, its legend's title and its small print."""

    title: str
    x: str
    y: str
    legend: str
    cautions: Sequence[str]


def _rate_axis(ax: Any, strata: Sequence[Series]) -> float:
    """Set a log axis, on which the trend is straight, and give the height of 0."""
    values = np.concatenate([[s.estimate, s.lower, s.upper, s.fitted] for s in strata])
    values = values[values > 0]
    low, high = (values.min() / 1.5, values.max() * 1.2) if values.size else (0.1, 1)
    ax.set_yscale("log")
    ax.set_ylim(low / (high / low) ** 0.03, high)
    marks = ticks(low, high, 9, logarithmic=True)
    ax.set_yticks(marks, [plain(mark) for mark in marks])
    ax.minorticks_off()
    return float(low)


@plot
def trend_plot(
    scores: np.ndarray,
    levels: Sequence[str],
    strata: Sequence[Series],
    captions: Captions,
    ax: Any,
    *,
    logarithmic: bool,
) -> Any:
    """Draw each stratum's points, limits and fitted line, and return the figure.

    ``scores`` places the ``levels`` along the x axis. Given None for ``ax``, it makes a figure.
    """
    if ax is None:
        _, ax = pyplot().subplots(figsize=(7.5, 4.8), layout="constrained")
    check_axes(ax)
    floor = _rate_axis(ax, strata) if logarithmic else 0.0
    # The strata are set a little apart, so that their limits do not hide each other.
    gap = np.diff(np.unique(scores)).min()
    shifts = (np.arange(len(strata)) - (len(strata) - 1) / 2) * gap * 0.055
    handles, labels, order = [], [], np.argsort(scores)
    for series, shift, marker in zip(strata, shifts, _MARKERS[: len(strata)], strict=True):
        # A rate of 0 has no place on a log axis, so it is a triangle at the foot.
        x, zero = scores + shift, logarithmic & (series.estimate == 0)
        shown = np.where(zero, np.nan, series.estimate)
        (points,) = ax.plot(x, shown, marker=marker, ls="", ms=5)
        colour = points.get_color()
        ax.vlines(x, np.maximum(series.lower, floor), series.upper, colour, lw=0.9, alpha=0.7)
        ax.plot(x[zero], np.full(zero.sum(), floor), "v", mfc="white", color=colour)
        drawn = order[series.fitted[order] > 0]
        ax.plot(x[drawn], series.fitted[drawn], color=colour, lw=1.4)
        handles.append(points)
        labels.append(series.label)
    if logarithmic and any((series.estimate == 0).any() for series in strata):
        handles += ax.plot([], [], "v", mfc="white", color="0.3")
        labels.append("no events")

    if len(levels) <= _MOST_TICKS:
        crowded = sum(map(len, levels)) > 55
        slant = {"rotation": 30, "ha": "right"} if crowded else {}
        ax.set_xticks(scores, levels, **literal(), **slant)
    ax.set_xlabel(captions.x, **literal())
    small_print(ax, captions.cautions)
    ax.set_ylabel(captions.y, **literal())
    ax.set_title(captions.title, loc="left", fontsize="medium", **literal())
    ax.spines[["right", "top"]].set_visible(False)
    legend = literal_legend(ax, handles, labels, loc="upper left", bbox_to_anchor=(1, 1))
    legend.set_title(captions.legend)
    legend.get_title().set(**literal())
    return ax.get_figure()
