"""Drawing a forest plot.

All its columns of text lie inside the Axes, so it fits wherever the Axes is put.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ptstats._formatting import width, wrap
from ptstats._plots._figure import (
    ACCENT,
    INK,
    axes_for,
    effect_range,
    literal,
    plain,
    pyplot,
    show_once,
    ticks,
)

_FONT, _ROW_INCHES, _PLOT_INCHES = 9.0, 0.24, 2.8
_EM_PER_CHARACTER, _LINE_IN_ROWS = 0.6, 0.65
_AXIS_ROWS = 2.9  # for the scale and its label, between the rows and the small print
_LONGEST_LABEL, _LONGEST_HEADING, _MOST_LINES = 34, 14, 4


@dataclass(frozen=True)
class Entry:
    """A line of the plot, on the natural scale.

    ``cells`` are the label and the counts, left of the scale, and then two texts right of
    it. ``weight`` sets the size of the square. A "remark" is one text across the page.
    """

    cells: Sequence[str]
    estimate: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    weight: float = np.nan
    kind: Literal["part", "pooled", "heading", "remark"] = "part"
    indented: bool = False
    dashed: bool = False


def _wrapped(text: str, room: int) -> list[str]:
    lines = wrap(text, room)
    return lines if len(lines) <= _MOST_LINES else [*lines[: _MOST_LINES - 1], "..."]


def _lines(row: Entry) -> list[list[str]]:
    """Give the lines of each of a row's cells."""
    if row.kind == "remark":
        return [["   " * row.indented + row.cells[0]]]
    name = [
        ("   " if row.indented else "") + line
        for line in _wrapped(row.cells[0], _LONGEST_LABEL)
    ]
    return [name, *([cell] for cell in row.cells[1:])]


def _height(cells: list[list[str]]) -> float:
    """Measure a row of cells, each a list of lines, in rows of one line."""
    return 1 + _LINE_IN_ROWS * (max(map(len, cells)) - 1)


@dataclass(frozen=True)
class Panel:
    """One comparison. ``header`` names each of a row's cells."""

    title: str
    header: Sequence[str]
    rows: Sequence[Entry]
    footer: Sequence[str]

    @property
    def in_columns(self) -> list[Entry]:
        return [row for row in self.rows if row.kind != "remark"]

    @property
    def heading_lines(self) -> list[list[str]]:
        """The lines of each heading, wrapped to about the width of its column."""
        columns = zip(*(_lines(row) for row in self.in_columns), strict=True)
        rooms = [max(width(line) for cell in column for line in cell) for column in columns]
        rooms[-2] = max(rooms[-2], len("Estimate (95% CI) "))
        return [
            _wrapped(name, max(room, _LONGEST_HEADING))
            for name, room in zip(self.header, rooms, strict=True)
        ]


@dataclass(frozen=True)
class EffectAxis:
    """The axis: its label, its value of no effect, and any words for its two sides.

    A ``ratio`` has a logarithmic axis. ``ends`` are the user's own, on the natural scale.
    """

    label: str
    ratio: bool
    no_effect: float
    favours: Sequence[str] = ()
    ends: tuple[float, float] | None = None
    margin: float | None = None


def _suitable_ends(rows: Sequence[Entry], scale: EffectAxis) -> tuple[float, float]:
    """Choose the ends of an axis that holds every estimate and diamond, and most limits."""
    limits = np.array([(row.lower, row.upper) for row in rows])
    is_pooled = [row.kind == "pooled" for row in rows]
    core = np.append(limits[is_pooled], [row.estimate for row in rows])
    core = core if scale.margin is None else np.append(core, scale.margin)
    # The range is worked out around 0, which for a ratio is the logarithm of no effect.
    shift = 0 if scale.ratio else scale.no_effect
    low, high = effect_range(
        list(core - shift), list(limits.ravel() - shift), ratio=scale.ratio
    )
    if scale.favours:  # each side needs room for its words
        low, high = min(low, -high / 3), max(high, -low / 3)
    low, high = _exp([low, high]) if scale.ratio else (low + shift, high + shift)
    return low, high


def _exp(values: Sequence[float]) -> np.ndarray:
    """Exponentiate, but stop short of overflow, which matplotlib cannot draw."""
    return np.exp(np.clip(values, -700, 700))


class _Page:
    """The measurements that all of a plot's panels share.

    ``widths`` are those of the columns of text, in ems. ``inches`` and ``characters`` measure
    the whole width, and ``ends`` are those of the axis. Heights are in rows.
    """

    def __init__(self, panels: Sequence[Panel], scale: EffectAxis) -> None:
        self.scale = scale
        self.axis_rows = _AXIS_ROWS + 0.9 * bool(scale.favours)
        rows_of_text = [
            cells
            for panel in panels
            for cells in (panel.heading_lines, *map(_lines, panel.in_columns))
        ]
        characters = [
            max(width(line) for cell in column for line in cell)
            for column in zip(*rows_of_text, strict=True)
        ]
        self.widths = _EM_PER_CHARACTER * (1.08 * np.array(characters) + 2)  # bold, and a gap
        inches = self.widths.sum() * _FONT / 72
        self.inches = inches + max(_PLOT_INCHES, 0.4 * inches)
        rows = [row for panel in panels for row in panel.rows]
        # A remark is never wrapped. Its small letters are narrower than a column's figures.
        remark = max((width(row.cells[0]) for row in rows if row.kind == "remark"), default=0)
        self.inches = max(self.inches, 0.9 * remark * _EM_PER_CHARACTER * _FONT / 72)
        self.characters = int(self.inches * 72 / _FONT / _EM_PER_CHARACTER)
        self.ends = scale.ends or _suitable_ends(rows, scale)

    def title(self, panel: Panel) -> list[str]:
        return wrap(panel.title, int(self.characters / 1.1))

    def footer(self, panel: Panel) -> list[str]:
        return [line for text in panel.footer for line in wrap(text, self.characters)]

    def height(self, panel: Panel) -> float:
        parts = [[self.title(panel)], panel.heading_lines, *map(_lines, panel.rows)]
        return sum(map(_height, parts)) + 0.75 * len(self.footer(panel)) + self.axis_rows


class _Canvas:
    """An Axes with a scale in the middle and columns of text on each side.

    Its y runs down from 0 to ``height``, in rows. Text is placed across it by fractions of its
    width: ``anchors`` has the left edge of the labels, and the right edge of each other column.
    """

    def __init__(self, ax: Any, page: _Page, height: float) -> None:
        self.ax, self.page, ratio = ax, page, page.scale.ratio
        figure = ax.get_figure()
        box = ax.get_position().transformed(figure.transSubfigure)
        across, down = 72 * box.size / figure.dpi  # in points
        # The user's own Axes may be too small for the usual type, in either direction.
        self.font = min(_FONT, _FONT * across / (72 * page.inches), 0.56 * down / height)
        # The last two columns stand right of the scale, and the rest left of it.
        edges = np.cumsum(page.widths) * self.font / across
        left, right = edges[-3], 1 - (edges[-1] - edges[-3])
        self.anchors = [0, *edges[1:-2], 1 - (edges[-1] - edges[-2]), 1]
        left += 0.015

        # The Axes runs on under the text, so that the scale's ends fall at left and right.
        self.low, self.high = page.ends
        low, high = np.log(page.ends) if ratio else page.ends
        whole_width = (high - low) / (right - left)
        limits = [low - left * whole_width, high + (1 - right) * whole_width]
        self.middle = (left + right) / 2
        ax.set_xscale("log" if ratio else "linear")
        ax.set(xlim=_exp(limits) if ratio else limits, ylim=(height, 0), yticks=[])
        room = (right - left) * across / self.font
        values = ticks(self.low, self.high, int(np.clip(room / 3.2, 3, 7)), logarithmic=ratio)
        # Long labels, such as 0.00005, would run into each other.
        if sum(len(plain(value)) + 2 for value in values) * _EM_PER_CHARACTER > room:
            values = ticks(self.low, self.high, 4, logarithmic=ratio)
        ax.set_xticks(values, [plain(value) for value in values])
        ax.tick_params(labelsize=self.font)
        ax.minorticks_off()
        ax.grid(visible=False)
        ax.spines[["left", "right", "top"]].set_visible(False)
        ax.spines["bottom"].set_bounds(self.low, self.high)

    def _write(self, top: float, cells: list[list[str]], **style: Any) -> float:
        """Write a row of cells below a height, and give the height of its middle."""
        y = top + _height(cells) / 2
        style |= literal() | {"fontsize": self.font, "va": "center"}
        for x, lines in zip(self.anchors[: len(cells)], cells, strict=True):
            where, text = self.ax.get_yaxis_transform(), "\n".join(lines)
            if text:
                self.ax.text(x, y, text, transform=where, ha="right" if x else "left", **style)
        return y

    def _interval(self, y: float, row: Entry, size: float, colour: str = INK) -> None:
        """Draw a square on its limits, with an arrowhead where they run off the scale."""
        ends = np.clip([row.lower, row.upper], self.low, self.high)
        self.ax.plot(ends, [y, y], color=colour, lw=1, ls=(0, (3, 1.5)) if row.dashed else "-")
        if self.low <= row.estimate <= self.high:
            self.ax.plot(row.estimate, y, marker="s", ms=size * self.font, color=colour)
        for edge, marker, beyond in (
            (self.low, "<", row.lower < self.low or row.estimate < self.low),
            (self.high, ">", row.upper > self.high or row.estimate > self.high),
        ):
            if beyond:
                self.ax.plot(edge, y, marker=marker, ms=0.55 * self.font, color=colour)

    def _diamond(self, y: float, row: Entry) -> None:
        """Draw a pooled estimate. A diamond that was cut short would misstate its limits."""
        x = np.array([row.lower, row.estimate, row.upper, row.estimate])
        if self.low <= x.min() and x.max() <= self.high:
            self.ax.fill(x, y + np.array([0, -0.38, 0, 0.38]), color=ACCENT, lw=0.5)
        else:
            self._interval(y, row, 0.6, ACCENT)

    def panel(self, top: float, panel: Panel) -> None:
        """Draw one panel, from the height ``top`` down."""
        title = [self.page.title(panel)]
        self._write(top, title, fontweight="bold", color=ACCENT)
        top += _height(title)
        self._write(top, panel.heading_lines, fontweight="bold")
        rule = top = top + _height(panel.heading_lines)
        self.ax.axhline(rule, color=INK, lw=0.6)
        top += 0.2
        weights = np.nan_to_num([abs(row.weight) for row in panel.rows])
        # A square's area goes with its weight, above a least size that can still be seen.
        sizes = 0.25 + 0.75 * np.sqrt(weights / (weights.max(initial=0) or 1))
        for row, size in zip(panel.rows, sizes, strict=True):
            style: dict[str, Any] = (
                {"fontweight": "bold"} if row.kind in ("pooled", "heading") else {}
            )
            if row.kind == "remark":  # on white, since it may reach the line of no effect
                style = {"color": "0.3", "bbox": {"fc": "white", "ec": "none", "pad": 1}}
            y = self._write(top, _lines(row), **style)
            if row.kind == "pooled":
                self._diamond(y, row)
            elif row.kind == "part":
                self._interval(y, row, size)
            top += _height(_lines(row))
        null = self.page.scale.no_effect
        self.ax.plot([null, null], [rule, top + 0.2], color="0.55", lw=0.7, zorder=0)
        if (margin := self.page.scale.margin) is not None and self.low <= margin <= self.high:
            self.ax.plot(
                [margin, margin], [rule, top + 0.2], color=ACCENT, lw=0.9, ls="--", zorder=0
            )
        # Where panels share an Axes, the last one's scale serves them all.
        self.ax.spines["bottom"].set_position(("data", top + 0.2))
        for words, side, across in zip(
            self.page.scale.favours, ("right", "left"), (-4, 4), strict=False
        ):
            self.ax.annotate(
                words,
                (null, top + 0.2),
                (across, -3.9 * self.font),
                textcoords="offset points",
                ha=side,
                va="center",
                fontsize=self.font,
                annotation_clip=False,
                **literal(),
            )
        for number, line in enumerate(self.page.footer(panel)):
            self._write(top + self.page.axis_rows - 0.6 + 0.75 * number, [[line]], color="0.3")


def forest(panels: Sequence[Panel], scale: EffectAxis, ax: Any) -> Any:
    """Draw each panel in an Axes of its own, or all of them in the one given."""
    page = _Page(panels, scale)
    if ax is None:
        heights = [_ROW_INCHES * page.height(panel) + 0.2 for panel in panels]
        figure = pyplot().figure(figsize=(page.inches + 0.4, sum(heights)))
        show_once(figure)
        placed = []
        for panel, tall, top in zip(panels, heights, np.cumsum(heights), strict=True):
            box = np.array([0.2, sum(heights) - top + 0.1, page.inches, tall - 0.2])
            placed.append(
                (figure.add_axes(box / np.tile(figure.get_size_inches(), 2)), [panel])
            )
    else:
        placed = [(axes_for(ax, (0, 0)), list(panels))]
    for axes, mine in placed:
        *tops, bottom = np.cumsum([0, *map(page.height, mine)])
        canvas = _Canvas(axes, page, bottom)
        for top, panel in zip(tops, mine, strict=True):
            canvas.panel(top, panel)
        axes.set_xlabel(scale.label, x=canvas.middle, fontsize=canvas.font, **literal())
    return placed[0][0].get_figure()
