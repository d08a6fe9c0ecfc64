"""The dot plot of many endpoints: each arm's risk or rate, beside the estimates."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from ptstats._arguments import known_keywords
from ptstats._errors import InputError
from ptstats._estimates._rows import Row
from ptstats._formatting import wrap
from ptstats._limits import ENDPOINT_LINES
from ptstats._notes import Warner, doubt
from ptstats._plots._figure import (
    axes_for,
    effect_axis,
    literal,
    literal_legend,
    off_scale,
    small_print,
)
from ptstats._tables._builder import Line, lines_of
from ptstats._tables._captions import Captions, Options
from ptstats._tables._endpoints import (
    DOWN,
    arms_shown,
    endpoint_captions,
    endpoint_footnotes,
    levels_shown,
)
from ptstats._types import Labels

_COLOURS = ["#555555", "#1f5f99", "#d1701c", "#2b8a57", "#9b3f9e", "#b3352f"]
_MARKERS = "osD^vP"
_LONGEST_LABEL = 42
_LINES_TO_A_PAGE = 80  # past which a plot cannot be printed legibly

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _style(arm: int) -> dict[str, Any]:
    """Return the colour and marker of an arm, which both panels use."""
    return {
        "color": _COLOURS[arm % len(_COLOURS)],
        "marker": _MARKERS[arm % len(_MARKERS)],
        "ms": 4.5,
        "ls": "",
    }


def _estimates(
    ax: Any, estimates: np.ndarray, arms: int, y: np.ndarray, *, ratio: bool
) -> None:
    """Draw ``estimates``, shaped (comparisons, 3, lines), about the lines' heights ``y``.

    The comparisons are those of the last of so many ``arms``.
    """
    low, high = effect_axis(ax.xaxis, np.hstack(list(estimates)), 7, ratio=ratio)
    count = len(estimates)
    for number, (estimate, lower, upper) in enumerate(estimates):
        style = _style(arms - count + number)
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


def _label(captions: Captions, line: Line) -> str:
    """Put the letters of a line's notes on its label, as the plot prints no figures."""
    marks = (captions.marks.get(note) for row in line.rows for note in row.notes)
    text = " ".join([line.stub, *filter(None, dict.fromkeys(marks))])
    return "\n".join(wrap(text, _LONGEST_LABEL))


def _draw(captions: Captions, lines: Sequence[Line], ax: Any) -> Any:
    names, arms, unit = (
        [_label(captions, x) for x in lines],
        arms_shown(captions),
        captions.unit,
    )
    footer = [
        " ".join(endpoint_footnotes(captions)),
        *captions.cautions(captions.estimates.notes),
    ]
    heights = np.array([1 + 0.55 * name.count("\n") for name in names])
    y = heights.cumsum() - heights / 2
    # The constrained layout gives up when the labels are as wide as a panel.
    left = axes_for(ax, (10.5, 1.6 + 0.27 * heights.sum() + 0.2 * len(footer)), "tight")
    from mpl_toolkits.axes_grid1 import make_axes_locatable

    right = make_axes_locatable(left).append_axes("right", "100%", pad=0.25)
    rows = {arm: [line.find(level=arm) or Row() for line in lines] for arm in arms}
    handles = [
        left.plot([unit.per * row.rate for row in own], y, clip_on=False, **_style(number))[0]
        for number, own in enumerate(rows.values())
    ]
    left.set_xlim(left=0)
    estimates = np.array(
        [[row.limits for row in rows[level]] for level in levels_shown(captions)]
    )
    estimates = captions.scale * np.swapaxes(estimates, 1, 2)
    _estimates(right, estimates, len(arms), y, ratio=captions.measure.is_ratio)

    heading = unit.heading
    if unit.is_percent:
        heading = (
            f"{'Weighted percentage' if captions.is_weighted else 'Percentage'} with the event"
        )
    headings = captions.words.heading(heading), captions.estimate_heading(names_slope=True)
    for axes, name in zip((left, right), headings, strict=True):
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
    for text, line in zip(left.get_yticklabels(), lines, strict=True):
        text.set_fontweight("bold" if line.stub.bold else "normal")
    place: dict[str, Any] = {
        "loc": "lower left",
        "bbox_to_anchor": (0, 1),
        "ncols": min(len(handles), 3),
    }
    literal_legend(left, handles, list(arms.values()), fontsize=9, **place)
    small_print(left, footer, 110)
    return left.get_figure()


@known_keywords
def plot_endpoints(
    frame: pd.DataFrame,
    ax: "Axes | None" = None,
    *,
    per: float = 100,
    labels: Labels | None = None,
    at_least: float | None = None,
    sort: Literal["risk"] | None = None,
) -> "Figure":
    """Draw each arm's risk or rate beside the estimate and its limits, for many endpoints.

    Parameters
    ----------
    frame : DataFrame
        From ``fit_many``, filtered or sorted as you like.
    ax : matplotlib Axes, optional
        Divide this between the two panels, and do not make a new figure.
    per : float
        The base of risks, rates and their differences. For risks, 100 gives percentages.
    labels, at_least, sort
        As for `endpoint_table`.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> from ptstats import StratifiedTable2x2, plot_endpoints
    >>> counts = {"term": ["rash", "rash", "gout", "gout"], "arm": ["placebo", "drug"] * 2,
    ...           "yes": [3, 12, 2, 1], "no": [97, 88, 98, 99]}
    >>> rows = StratifiedTable2x2.fit_many(
    ...     "yes + no ~ arm", counts, by="term", reference="placebo",
    ...     measure="risk_difference", method="score", test="fisher")
    >>> [ax.get_xlabel() for ax in plot_endpoints(rows).axes]
    ['Percentage with the event', 'Risk difference, % points (95% CI)']
    """
    captions = endpoint_captions(frame, Options(per, labels=labels), at_least, sort)
    if not captions.outcome.has_events:
        raise InputError("This plot shows risks or rates. For categories, use endpoint_table.")
    lines = lines_of(captions, captions.rows, DOWN)
    ENDPOINT_LINES.check(len(lines))
    if len(lines) > _LINES_TO_A_PAGE:
        fact = f"The plot has {len(lines):,} lines, which is too long for a page."
        remedy = (
            "Keep the common endpoints with at_least=, such as 5 for 5%, or filter the frame."
        )
        Warner().warn([doubt(fact, remedy)])
    return _draw(captions, lines, ax)
