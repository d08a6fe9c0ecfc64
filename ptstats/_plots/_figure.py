"""What the plots share: matplotlib itself, literal text, and plain log ticks."""

import math
import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any
from weakref import WeakSet

import numpy as np

from ptstats._errors import InputError
from ptstats._estimates._rows import Estimates
from ptstats._formatting import wrap
from ptstats._tables._captions import Captions, Options

_FIGURES: WeakSet[Any] = WeakSet()  # those that a notebook should show only once
INK, ACCENT = "#222222", "#1f5f99"
_CJK_FONTS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "Source Han Sans SC",
    "PingFang SC",
    "Microsoft YaHei",
    "SimHei",
    "WenQuanYi Zen Hei",
    "Arial Unicode MS",
)


def pyplot() -> Any:
    """Import matplotlib, which is optional, or say how to install it."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Run 'pip install matplotlib', or install the plot "
            'extra from a clone of ptstats: pip install ".[plot]".'
        ) from error
    return plt


def _shell() -> Any:
    """Return the running IPython shell, if any, without importing IPython."""
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None


def _close_if_shown() -> None:
    """Close a figure that was a cell's value, or the inline backend would show it again."""
    plt, shown = pyplot(), getattr(_shell().last_execution_result, "result", None)
    if any(shown is figure for figure in _FIGURES) and "inline" in plt.get_backend():
        plt.close(shown)


def show_once(figure: Any) -> None:
    """In a notebook, arrange that a figure which is a cell's value is not shown twice."""
    if (shell := _shell()) is not None:
        _FIGURES.add(figure)
        # The backend shows the open figures from this same list, so ours must come first.
        after_a_cell = shell.events.callbacks["post_execute"]
        if _close_if_shown not in after_a_cell:
            after_a_cell.insert(0, _close_if_shown)


def axes_for(ax: Any, size: tuple[float, float], layout: str = "constrained") -> Any:
    """Check the user's Axes, or given None make a figure of some size in inches."""
    if ax is None:
        _, ax = pyplot().subplots(figsize=size, layout=layout)
    if not isinstance(ax, pyplot().Axes):
        raise InputError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
    show_once(ax.get_figure())
    return ax


def in_plain_units(estimates: Estimates, options: Options) -> Options:
    """Leave a difference unscaled unless ``per`` was given, as the plots of one fit do.

    Its decimals keep the figures that a table would show: 0.0525 for its 5.25%.
    """
    if options.per is not None:
        return options
    usual = Captions(estimates, options).scale
    return replace(options, per=1, digits=min(2 + round(math.log10(usual)), 12))


def characters_across(ax: Any) -> int:
    """Measure a figure's width in characters, of which about ten fit in an inch."""
    return int(10 * ax.figure.bbox.width / ax.figure.dpi)


def captioned(
    ax: Any, title: str, x: str, y: str, footer: Sequence[str], room: int = 100
) -> Any:
    """Write the title, the axes' labels and the small print, and return the figure."""
    lines = wrap(title, characters_across(ax))
    ax.set_title("\n".join(lines), loc="left", fontsize="medium", **literal())
    ax.set_xlabel(x, **literal())
    ax.set_ylabel(y, **literal())
    small_print(ax, footer, room)
    return ax.get_figure()


@cache
def _fallback_fonts() -> list[str]:
    """Find an installed font for Chinese and Japanese, which the default font lacks."""
    from matplotlib.font_manager import fontManager

    installed = {font.name for font in fontManager.ttflist}
    return [name for name in _CJK_FONTS if name in installed][:1]


def literal() -> dict[str, Any]:
    """Give text properties under which $ is a dollar sign and Chinese has glyphs."""
    family = [*pyplot().rcParams["font.family"], *_fallback_fonts()]
    return {"parse_math": False, "usetex": False, "fontfamily": family}


def small_print(ax: Any, lines: Sequence[str], room: int = 100) -> None:
    """Write lines under an Axes and its label."""
    if lines:
        text = "\n".join(line for each in lines for line in wrap(each, room))
        place = {"xycoords": ("axes fraction", ax.xaxis.label), "textcoords": "offset points"}
        ax.annotate(
            text, (0, 0), (0, -6), va="top", fontsize=8, color="0.3", **place, **literal()
        )


def effect_range(
    core: Sequence[float], limits: Sequence[float], *, ratio: bool
) -> tuple[float, float]:
    """Return the ends of an axis that spans no effect, the ``core`` values and most limits.

    The values are on the natural scale, where a difference's no effect is 0. For a ratio, the
    ends are logarithms.
    """

    def finite(values: Sequence[float]) -> np.ndarray:
        array = np.array(values, float)
        array = np.log(array[array > 0]) if ratio else array
        return array[np.isfinite(array)]

    inner = np.append(finite(core), 0)
    every = np.append(finite(limits), inner)
    # One very wide interval would squeeze the rest, so limits get only so much room.
    slack = max(1.5 * np.ptp(inner), np.median(np.abs(every))) or np.inf
    low = max(every.min(), inner.min() - slack)
    high = min(every.max(), inner.max() + slack)
    # Leave room for an interval with an open end to run into.
    if ratio and 0 in core:
        low -= np.log(3)
    if ratio and np.inf in core:
        high += np.log(3)
    margin = 0.06 * (high - low) or 1.0
    return low - margin, high + margin


def plain(value: float) -> str:
    """Write a tick label without an exponent."""
    return np.format_float_positional(value + 0, 6, fractional=False, trim="-")


def ticks(low: float, high: float, most: int, *, logarithmic: bool) -> list[float]:
    """Choose at ``most`` so many round values between two ends, evenly spread on the axis."""
    from matplotlib.ticker import MaxNLocator

    if not logarithmic or high / low < 3:
        values = MaxNLocator(most - 1, steps=[1, 2, 5, 10]).tick_values(low, high)
        return [value for value in np.round(values, 15) if low <= value <= high]
    decades = range(int(np.floor(np.log10(low))), int(np.ceil(np.log10(high))) + 1)
    # Each choice is the leading digits within a decade, and the step between decades. They run
    # from the most ticks to the fewest.
    choices = [((1, 1.5, 2, 3, 5, 7), 1), ((1, 2, 5), 1), ((1, 3), 1)]
    for leads, stride in choices + [((1,), stride) for stride in range(1, 100)]:
        marks = [k * 10.0**d for d in decades if d % stride == 0 for k in leads]
        marks = [value for value in marks if low <= value <= high]
        if len(marks) <= most:
            break
    return marks


def effect_axis(
    axis: Any, values: np.ndarray, most: int, *, ratio: bool, holding: Sequence[float] = ()
) -> tuple[float, float]:
    """Scale an x or y axis for some estimates, rule no effect across it, and return its ends.

    ``values`` is shaped (3, estimates), for the estimate and its limits. The axis holds every
    estimate, most limits and the values in ``holding``, and has at ``most`` so many ticks.
    """
    core, limits = [*values[0], *holding], list(values[1:].ravel())
    ends = np.array(effect_range(core, limits, ratio=ratio))
    low, high = np.exp(ends) if ratio else ends
    ax, name = axis.axes, axis.axis_name
    ax.set(**{f"{name}scale": "log" if ratio else "linear", f"{name}lim": (low, high)})
    marks = ticks(low, high, most, logarithmic=ratio)
    axis.set_ticks(marks, [plain(mark) for mark in marks])
    ax.minorticks_off()
    rule = ax.axvline if name == "x" else ax.axhline
    rule(1.0 if ratio else 0.0, color="0.55", lw=0.7, zorder=0)
    return low, high


def off_scale(values: np.ndarray, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """Mark the estimates that need an arrowhead at the low end, and at the high end.

    ``values`` is shaped (3, estimates), for the estimate and its limits.
    """
    estimate, lower, upper = values
    return (lower < low) | (estimate < low), (upper > high) | (estimate > high)


def literal_legend(
    ax: Any, handles: Sequence[Any], labels: Sequence[str], title: str = "", **place: Any
) -> None:
    """Add a legend whose labels are printed as given."""
    # Labels are set afterwards, as a legend drops those that start with "_".
    legend = ax.legend(handles, ["-"] * len(handles), frameon=False, **place)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **literal())
    legend.set_title(title)
    legend.get_title().set(**literal())
