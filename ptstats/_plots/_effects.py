"""The plots of an effect at each level of the group, and along a numeric variable."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np

from ptstats._estimates._rows import Estimates, Row
from ptstats._formatting import confidence, wrap
from ptstats._limits import PLOTTED_GROUPS
from ptstats._plots._figure import (
    ACCENT,
    axes_for,
    captioned,
    characters_across,
    effect_axis,
    in_plain_units,
    literal,
    literal_legend,
    off_scale,
)
from ptstats._tables._captions import Captions, Options
from ptstats._tables._numbers import p_clause

# ---- The plot of an estimate and its limits at each level of the group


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


# ---- The plot of a ratio along a numeric variable, with its band, over a histogram of the data


_WIDEST = 20  # the most that a limit on the axis may be from its estimate, as a factor
_STRIP = 0.16  # the share of the Axes' height that the histogram takes
# The lines differ in their dashes too, for a journal that prints in grey.
_STYLES = ((ACCENT, "-"), ("#b3541e", "--"), ("#2e7d4f", "-."), ("#6b4c9a", ":"))


def _histogram(ax: Any, bars: Sequence[Row]) -> None:
    """Draw the spread of the data along the foot of the Axes."""
    heights = np.array([bar.total for bar in bars])
    ax.bar(
        [bar.lower for bar in bars],
        0.9 * _STRIP * heights / (heights.max() or 1),
        bars[0].upper - bars[0].lower,
        align="edge",
        color="0.82",
        edgecolor="white",
        lw=0.4,
        transform=ax.get_xaxis_transform(),
    )


def _footer(captions: Captions) -> list[str]:
    estimates, words, (name,) = captions.estimates, captions.words, captions.estimates.variables
    tests = estimates.where(kind="test")
    results = "; ".join(
        words.heading(str(test.name)) + p_clause(test.pvalue, captions.options.p_digits)[1:]
        for test in tests
    )
    reference = "".join(
        f"The reference is {words.value(name, row.by_level)} (open circle). "
        for row in estimates.where(is_reference=True)
    )
    method = [
        captions.method_footnote(estimates.analysis.adjusting),
        *captions.own_footnotes,
        *captions.data_footnotes(names_event=False),
    ]
    return [
        f"{results} (by {tests[0].method}).",
        f"{reference}Shading shows the pointwise {confidence(estimates.alpha)} CI, and "
        "bars the "
        f"distribution of {captions.outcome.total_noun}.",
        " ".join(method),
        *captions.cautions(estimates.notes),
    ]


def plot_curve(estimates: Estimates, options: Options, ax: Any) -> Any:
    """Draw the effect along a curve or a modifier, with a line for each comparison."""
    captions, (name,) = Captions(estimates, options), estimates.variables
    words, groups = captions.words, captions.groups
    PLOTTED_GROUPS.check(len(groups.levels))
    ax = axes_for(ax, (6.5, 5.2))
    _histogram(ax, estimates.where(kind="count"))
    effects = estimates.where(kind="effect")
    values = np.transpose([row.limits for row in effects])
    # The axis holds the whole band, unless that would flatten the line.
    held = np.clip(values[1:], values[0] / _WIDEST, values[0] * _WIDEST).ravel()
    low, high = effect_axis(ax.yaxis, values, 8, ratio=True, holding=list(held))
    ax.set_ylim(low / (high / low) ** (_STRIP / (1 - _STRIP)), high)
    ax.set_xlim(effects[0].at, effects[-1].at)
    lines, names = [], [words.comparison(groups, level) for level in groups.levels]
    for level, (colour, dashes) in zip(groups.levels, cycle(_STYLES)):
        rows = estimates.where(kind="effect", level=level)
        x, (estimate, *limits) = (
            [row.at for row in rows],
            np.transpose([x.limits for x in rows]),
        )
        ax.fill_between(x, *np.clip(limits, *ax.get_ylim()), color=colour, alpha=0.18, lw=0)
        lines += ax.plot(x, estimate, color=colour, ls=dashes, lw=1.6)
    title = f"{captions.subject},{f' {names[0]},' * (len(names) == 1)} by {words.term(name)}"
    for reference in estimates.where(is_reference=True):
        ax.plot([reference.at], [1], "o", color=ACCENT, mfc="white", ms=5, clip_on=False)
        title = captions.title
    if len(lines) > 1:
        literal_legend(ax, lines, names, loc="best")
    ax.spines[["right", "top"]].set_visible(False)
    axes = words.term_heading(name), captions.estimate_heading()
    return captioned(ax, title, *axes, _footer(captions), int(1.45 * characters_across(ax)))
