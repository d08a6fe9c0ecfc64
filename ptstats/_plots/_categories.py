"""The plot of each group's shares in the categories of an outcome, as stacked bars."""

from typing import Any

import numpy as np

from ptstats._estimates._rows import Estimates
from ptstats._formatting import capital, rounded, wrap
from ptstats._plots._figure import (
    axes_for,
    captioned,
    literal,
    literal_legend,
    pyplot,
)
from ptstats._tables._captions import Captions, Options
from ptstats._tables._numbers import amounts

_NARROWEST_LABELLED = 4  # percent


def plot_categories(estimates: Estimates, options: Options, ax: Any) -> Any:
    """Draw a bar for each group, divided among the categories."""
    captions, scale = Captions(estimates, options), estimates.analysis.categories
    assert scale is not None
    words, plt, groups = captions.words, pyplot(), estimates.where(kind="count")
    # The rows are in order of category, and then of group.
    shares = np.nan_to_num([100 * row.rate for row in estimates.where(kind="category")])
    percent, count = shares.reshape(-1, len(groups)), len(scale.labels)
    footer = [
        *map(words.sentence, estimates.analysis.footnotes),
        *captions.cautions(estimates.notes),
    ]
    # In inches. The last term is for a legend that is taller than the bars.
    height = 1.5 + 0.6 * len(groups) + 0.2 * (len(footer) + max(count - 2 * len(groups) - 3, 0))
    ax = axes_for(ax, (8.5, height))
    colours = plt.get_cmap("tab20")(np.arange(count) % 20)
    if scale.ordered:  # one shade, darkening
        colours = plt.get_cmap("Blues")(np.linspace(0.08, 0.92, count))
    y, lefts, handles = np.arange(len(groups)), percent.cumsum(0) - percent, []
    for widths, left, colour in zip(percent, lefts, colours, strict=True):
        handles.append(ax.barh(y, widths, 0.62, left, color=colour, ec="0.3", lw=0.5))
        # The figures must show against their bar.
        ink = "white" if colour[:3].mean() < 0.55 else "black"
        for row in np.flatnonzero(widths >= _NARROWEST_LABELLED):
            middle, text = left[row] + widths[row] / 2, f"{rounded(widths[row], 0):.0f}"
            ax.text(middle, row, text, ha="center", va="center", color=ink, fontsize=9)
    sizes = amounts(np.array([row.total for row in groups]))
    names = [
        f"{words.level(captions.groups, row.level)} (N={size})"
        for row, size in zip(groups, sizes, strict=True)
    ]
    ax.set(xlim=(0, 100), ylim=(len(groups) - 0.5, -0.5))
    ax.set_yticks(y, ["\n".join(wrap(name, 24)) for name in names], **literal())
    ax.tick_params(axis="y", length=0)
    ax.spines[["left", "right", "top"]].set_visible(False)
    names = [words.value(scale.labels.name, category) for category in scale.labels]
    literal_legend(ax, handles, names, captions.event, loc="upper left", bbox_to_anchor=(1, 1))
    title = f"{capital(captions.event)}, by {words.term(captions.groups.name)}"
    axis = f"{'Weighted percentage' if captions.is_weighted else 'Percentage'} of the group"
    return captioned(ax, title, words.heading(axis), "", footer)
