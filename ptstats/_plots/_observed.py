"""Plots of the data themselves: rates or risks with their trend, and categories."""

from typing import Any

import numpy as np

from ptstats._estimates._rows import Estimates
from ptstats._formatting import capital, confidence, rounded, wrap
from ptstats._plots._figure import (
    axes_for,
    captioned,
    literal,
    literal_legend,
    plain,
    pyplot,
    ticks,
)
from ptstats._tables._captions import Captions, Options
from ptstats._tables._numbers import amounts, p_clause

# ---- The plot of rates or risks by level and stratum, with the fitted trend


_MARKERS = "osD^P*Xh"
MOST_STRATA = len(_MARKERS)
_MOST_TICKS = 12


def _rate_axis(ax: Any, values: np.ndarray) -> float:
    """Set a log axis, on which the trend is straight, and give the height of 0."""
    values = values[values > 0]
    low, high = (values.min() / 1.5, values.max() * 1.2) if values.size else (0.1, 1)
    ax.set_yscale("log")
    ax.set_ylim(low / (high / low) ** 0.03, high)
    marks = ticks(low, high, 9, logarithmic=True)
    ax.set_yticks(marks, [plain(mark) for mark in marks])
    ax.minorticks_off()
    return float(low)


def _axis_label(captions: Captions) -> str:
    reading, words = captions.reading, captions.words
    time = "person-years" if reading.is_in_years else words.term(reading.time or "")
    text = captions.outcome.axis_label(
        captions.event or "events",
        time,
        captions.options.per,
        shows_risks=captions.measure.shows_risks,
    )
    return words.heading(text)


def plot_trend(estimates: Estimates, options: Options, ax: Any) -> Any:
    """Draw each stratum's points, limits and fitted line."""
    captions, (test,) = Captions(estimates, options), estimates.where(kind="test")
    words, groups, strata = captions.words, captions.groups, estimates.analysis.strata
    observed, per, logarithmic = (
        estimates.where(kind="observed"),
        options.per or 1,
        captions.outcome.person_time,
    )
    # The rows are in order of stratum, and then of level.
    count = len(groups.labels)
    limits = per * np.reshape([row.limits for row in observed], (-1, count, 3))
    fitted = per * np.reshape(
        [row.estimate for row in estimates.where(kind="fitted")], (-1, count)
    )
    scores = np.array([row.at for row in observed[:count]])
    names = [words.values(strata.names, row.stratum) for row in observed[::count]]

    ax = axes_for(ax, (7.5, 4.8))
    floor = _rate_axis(ax, np.append(limits, fitted)) if logarithmic else 0.0
    # The strata are set a little apart, so that their limits do not hide each other.
    gap = np.diff(np.unique(scores)).min()
    shifts = (np.arange(len(names)) - (len(names) - 1) / 2) * gap * 0.055
    handles, order = [], np.argsort(scores)
    for own, line, shift, marker in zip(limits, fitted, shifts, _MARKERS, strict=False):
        # A rate of 0 has no place on a log axis, so it is a triangle at the foot.
        (estimate, lower, upper), x = own.T, scores + shift
        zero = logarithmic & (estimate == 0)
        (points,) = ax.plot(x, np.where(zero, np.nan, estimate), marker=marker, ls="", ms=5)
        colour = points.get_color()
        ax.vlines(x, np.maximum(lower, floor), upper, colour, lw=0.9, alpha=0.7)
        ax.plot(x[zero], np.full(zero.sum(), floor), "v", mfc="white", color=colour)
        drawn = order[line[order] > 0]
        ax.plot(x[drawn], line[drawn], color=colour, lw=1.4)
        handles.append(points)

    legend = " x ".join(words.variables(strata.names))
    if len(names) < len(strata):
        legend += f"\n({len(names)} of {len(strata):,}, with\nthe most events)"
    if logarithmic and (limits[..., 0] == 0).any():
        handles += ax.plot([], [], "v", mfc="white", color="0.3")
        names.append("no events")
    literal_legend(ax, handles, names, legend, loc="upper left", bbox_to_anchor=(1, 1))
    if count <= _MOST_TICKS:
        levels = [words.value(groups.name, level) for level in groups.labels]
        slant = {"rotation": 30, "ha": "right"} if sum(map(len, levels)) > 55 else {}
        ax.set_xticks(scores, levels, **literal(), **slant)
    ax.spines[["right", "top"]].set_visible(False)
    title = (
        f"{captions.outcome.trend_model} trend, "
        f"{p_clause(test.pvalue, options.p_digits)}; exact "
        f"{confidence(estimates.alpha)} limits"
    )
    footer = [f"{test.method}.", *captions.cautions(estimates.notes)]
    return captioned(ax, title, words.term_heading(groups.name), _axis_label(captions), footer)


# ---- The plot of each group's shares in the categories of an outcome, as stacked bars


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
