"""The plot of each group's shares in the categories of an outcome, as stacked bars."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ptstats._formatting import rounded, wrap
from ptstats._plots._drawing import plot
from ptstats._plots._figure import check_axes, literal, literal_legend, pyplot, small_print

_NARROWEST_LABELLED = 4  # percent


@dataclass(frozen=True)
class Bars:
    """``percent`` is shaped (groups, categories). ``ordered`` ones get one shade, darkening."""

    groups: Sequence[str]
    categories: Sequence[str]
    percent: np.ndarray
    ordered: bool
    title: str
    outcome: str
    axis: str
    footer: Sequence[str]


@plot
def category_plot(bars: Bars, ax: Any) -> Any:
    """Draw the plot in an Axes, or given None in a new figure, and return the figure."""
    plt, (groups, count) = pyplot(), bars.percent.shape
    if ax is None:
        # In inches. The last term is for a legend that is taller than the bars.
        height = (
            1.5 + 0.6 * groups + 0.2 * len(bars.footer) + 0.2 * max(count - 2 * groups - 3, 0)
        )
        _, ax = plt.subplots(figsize=(8.5, height), layout="constrained")
    check_axes(ax)
    colours = plt.get_cmap("tab20")(np.arange(count) % 20)
    if bars.ordered:
        colours = plt.get_cmap("Blues")(np.linspace(0.08, 0.92, count))
    y, lefts, handles = np.arange(groups), bars.percent.cumsum(1) - bars.percent, []
    for widths, left, colour in zip(bars.percent.T, lefts.T, colours, strict=True):
        handles.append(ax.barh(y, widths, 0.62, left, color=colour, ec="0.3", lw=0.5))
        # The figures must show against their bar.
        ink = "white" if colour[:3].mean() < 0.55 else "black"
        for row in np.flatnonzero(widths >= _NARROWEST_LABELLED):
            middle, text = left[row] + widths[row] / 2, f"{rounded(widths[row], 0):.0f}"
            ax.text(middle, row, text, ha="center", va="center", color=ink, fontsize=9)
    ax.set(xlim=(0, 100), ylim=(groups - 0.5, -0.5))
    ax.set_yticks(y, ["\n".join(wrap(name, 24)) for name in bars.groups], **literal())
    ax.tick_params(axis="y", length=0)
    ax.set_xlabel(bars.axis, **literal())
    ax.set_title(bars.title, loc="left", fontsize="medium", **literal())
    ax.spines[["left", "right", "top"]].set_visible(False)
    legend = literal_legend(
        ax, handles, bars.categories, loc="upper left", bbox_to_anchor=(1, 1)
    )
    legend.set_title(bars.outcome)
    legend.get_title().set(**literal())
    small_print(ax, bars.footer)
    return ax.get_figure()
