"""What a forest plot of strata shows, and what every forest plot shares.

The report layer draws it.
"""

import math
from collections.abc import Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ptstats._errors import InputError, show
from ptstats._inference._analysis import Estimates, Forest
from ptstats._limits import FOREST_LINES
from ptstats._notes import Note, distinct
from ptstats._plots._forest import Panel, Scale, forest
from ptstats._tables import _journal_style as style
from ptstats._tables._captions import Captions
from ptstats._tables._plots import Plot, PlotUnit
from ptstats._tables._strata_rows import Precision, StrataRows, notes_of_comparison

_LINES_AROUND_A_PANEL = 6  # for its title, headings, axis and small print


def check_lines(panels: int, lines: int) -> None:
    """Refuse a plot that would be too tall, given the number of lines in each panel."""
    FOREST_LINES.check(panels * (lines + _LINES_AROUND_A_PANEL))


def between_subgroups(overall: Estimates) -> str:
    """Name the test of interaction, which allows for any t limits that the fit has."""
    return "Welch's F test" if overall.uses_t else "the Wald test"


def _checked_xlim(xlim: Any, captions: Captions) -> tuple[float, float]:
    """Check the ends of the axis. They hold no effect, from which the sides are read."""
    ends = list(xlim) if isinstance(xlim, list | tuple) or np.ndim(xlim) == 1 else []
    null, is_ratio = captions.measure.no_effect, captions.measure.is_ratio
    if len(ends) == 2 and all(isinstance(end, Real) and math.isfinite(end) for end in ends):
        low, high = map(float, ends)
        if low <= null <= high and low < high and (low > 0 or not is_ratio):
            return low, high
    rule = "both above 0, as in (0.1, 10)" if is_ratio else "in the units of the axis"
    raise InputError(
        f"xlim={show(xlim)} is not valid: it must be a number on each side of {null:g}, the "
        f"lower first, and {rule}."
    )


def scale_of(captions: Captions, name: str, favours: Any, xlim: Any) -> Scale:
    """Describe the axis of a forest plot, checking the user's ``favours`` and ``xlim``."""
    is_pair = isinstance(favours, list | tuple) and len(favours) == 2
    if favours is not None and not (is_pair and all(isinstance(x, str) for x in favours)):
        raise InputError(
            'favours= must be words for the left side and the right, as ("drug", "placebo").'
        )
    sides = [f"{captions.words.heading('Favours')} {side}" for side in favours or ()]
    ends = None if xlim is None else _checked_xlim(xlim, captions)
    return Scale(name, captions.measure.is_ratio, captions.measure.no_effect, sides, ends)


class PlottedStrata(StrataRows):
    """The rows of strata on the scale of a plot, with its headings and its axis.

    ``pooled`` is the estimate over all the ``forests``, to which the decimals are suited.
    """

    def __init__(
        self,
        forests: Sequence[Forest],
        pooled: Estimates,
        per: float | None,
        labels: Any,
        p_digits: int,
    ) -> None:
        captions = Captions.of(pooled.analysis, labels)
        unit = PlotUnit(captions, pooled, per)
        super().__init__(captions, forests, Precision(unit.scale, unit.digits, p_digits))
        self._alpha, self._axis_label = pooled.alpha, f"{unit.measure}, {captions.method}"

    def header(self, position: int) -> list[str]:
        heading = self.words.heading(style.ci_heading("Estimate", self._alpha))
        arms = self.words.arms(self.captions.groups, position)
        return [self.stub_heading, *arms, heading, self.words.heading("Weight")]

    def plot(
        self, panels: Sequence[Panel], notes: Sequence[Note], favours: Any, xlim: Any
    ) -> Plot:
        scale = scale_of(self.captions, self._axis_label, favours, xlim)
        return Plot(partial(forest, panels, scale), distinct(notes))


def plot_forest(
    strata: Forest,
    most: int,
    *,
    per: float | None,
    labels: Any,
    favours: Any,
    xlim: Any,
    p_digits: int,
) -> Plot:
    """Lay out a panel for each comparison, with at ``most`` so many of its heaviest strata."""
    writer = PlottedStrata([strata], strata.pooled, per, labels, p_digits)
    count = len(strata.pooled.analysis.strata)
    captions, panels, every_note = writer.captions, [], list[Note]()
    omitted = f"The {most} heaviest of {count:,} strata are shown; the rest count too."
    for position in strata.positions:
        shown = strata.strata.heaviest(position, most)
        notes = notes_of_comparison(strata, position)
        rows = list(writer.strata(strata, position, shown, strata.strata.weights[position]))
        rows.append(writer.total("Pooled", strata, position))
        footer = [
            writer.limits_footnote(),
            omitted if most < count else "",
            writer.totals_footnote([strata], [position]),
            writer.homogeneity(strata, position),
            writer.prediction(strata.pooled, position),
            *captions.data_footnotes(names_event=False),
            *captions.cautions(notes),
        ]
        title, header = captions.panel_title(position), writer.header(position)
        panels.append(Panel(title, header, rows, list(filter(None, footer))))
        every_note += notes
    return writer.plot(panels, every_note, favours, xlim)
