"""What the forest plots show: strata, subgroups, or a review's strata within subgroups."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ptstats._errors import InputError, show
from ptstats._estimates._rows import Estimates
from ptstats._formatting import label, typeset
from ptstats._limits import FOREST_LINES
from ptstats._plots._figure import in_plain_units
from ptstats._plots._forest_canvas import EffectAxis, Entry, Panel, forest
from ptstats._tables._builder import Line, TableColumn, lines_of
from ptstats._tables._captions import Captions, Options
from ptstats._tables._columns import TableColumns
from ptstats._tables._numbers import abbreviations, ci_heading, p_clause
from ptstats._tables._strata import remarks_on, strata_heading
from ptstats._tables._subgroups import (
    DOWN,
    arm_column,
    count_heading,
    interaction_column,
    subgroup_footnotes,
)
from ptstats._writers._layout import Table

_LINES_AROUND_A_PANEL = 6  # for its title, headings, axis and small print


def check_lines(panels: int, lines: int) -> None:
    """Refuse a plot that would be too tall, given the number of lines in each panel."""
    FOREST_LINES.check(panels * (lines + _LINES_AROUND_A_PANEL))


def _checked_xlim(xlim: Any, null: float, *, is_ratio: bool) -> tuple[float, float]:
    """Check the ends of the axis. They hold no effect, from which the sides are read."""
    ends = list(xlim) if isinstance(xlim, list | tuple) or np.ndim(xlim) == 1 else []
    if len(ends) == 2 and all(isinstance(end, Real) and math.isfinite(end) for end in ends):
        low, high = map(float, ends)
        if low <= null <= high and low < high and (low > 0 or not is_ratio):
            return low, high
    rule = "both above 0, as in (0.1, 10)" if is_ratio else "in the units of the axis"
    raise InputError(
        f"xlim={show(xlim)} is not valid: it must be a number on each side of {null:g}, the "
        f"lower first, and {rule}."
    )


def _scale(captions: Captions, name: str, favours: Any, xlim: Any) -> EffectAxis:
    """Describe the axis, checking the user's ``favours`` and ``xlim``."""
    is_pair = isinstance(favours, list | tuple) and len(favours) == 2
    if favours is not None and not (is_pair and all(isinstance(x, str) for x in favours)):
        raise InputError(
            'favours= must be words for the left side and the right, as ("drug", "placebo").'
        )
    sides = [f"{captions.words.heading('Favours')} {label(side)}" for side in favours or ()]
    is_ratio, margin = (
        captions.measure.is_ratio and not captions.options.efficacy,
        captions.options.margin,
    )
    null = float(captions.shown(captions.measure.no_effect))
    ends = None if xlim is None else _checked_xlim(xlim, null, is_ratio=is_ratio)
    return EffectAxis(
        name,
        is_ratio,
        null,
        sides,
        ends,
        float(captions.shown(margin.value)) if margin else None,
    )


def _entry(captions: Captions, line: Line, level: Any, columns: Sequence[TableColumn]) -> Entry:
    """Write one line, and place its square or its diamond."""
    cells, indented = (
        [line.stub, *(typeset(x.cell(line)) for x in columns)],
        line.stub.indent > 0,
    )
    effect = line.find(kind="effect", level=level)
    # The exact limits of an undefined estimate are 0 and infinity, which say nothing.
    if effect is None or math.isnan(effect.estimate):
        return Entry(cells, kind="heading" if line.stub.bold else "part", indented=indented)
    estimate, lower, upper = captions.shown(effect.limits)
    if effect.is_total:
        return Entry(cells, estimate, lower, upper, kind="pooled", indented=indented)
    size = effect.weight
    if effect.stratum is None:  # a subgroup has no weight, so its square grows with its counts
        arms = (line.find(kind="effect", level=x) for x in captions.groups.arms([level]))
        name = "events" if captions.outcome.has_events else "total"
        size = sum(getattr(arm, name) for arm in arms) if effect.has_counts else 1.0
    return Entry(
        cells, estimate, lower, upper, size, indented=indented, dashed=bool(effect.notes)
    )


def _estimate_column(columns: TableColumns, level: Any) -> TableColumn:
    heading = columns.words.heading(ci_heading("Estimate", columns.captions.alpha))
    return columns.estimate(heading, level=level)


def _strata_panel(captions: Captions) -> Panel:
    """Lay out one comparison's strata, with remarks under each pooled estimate."""
    estimates, words, groups = captions.estimates, captions.words, captions.groups
    level, columns = estimates.where(is_total=True)[0].level, TableColumns(captions)
    shown = [columns.arm(words.group(groups, x), x) for x in groups.arms([level])]
    shown += [_estimate_column(columns, level), columns.weight(level=level)]
    entries = []
    for line in lines_of(captions, estimates.rows, ["by_level", "stratum", "name"]):
        entries.append(entry := _entry(captions, line, level, shown))
        remarks = remarks_on(captions, line)
        entries += [Entry([text], kind="remark", indented=entry.indented) for text in remarks]
    footer = [
        *["The dashed line is the margin."] * bool(captions.options.margin),
        *dict.fromkeys(captions.own_footnotes),
        *captions.data_footnotes(names_event=False),
        *captions.cautions(estimates.notes),
    ]
    header = [strata_heading(captions), *(column.heading for column in shown)]
    return Panel(captions.panel_title(level), header, entries, footer)


def plot_strata(
    panels: Sequence[Estimates], options: Options, ax: Any, favours: Any, xlim: Any
) -> Any:
    """Draw the strata of some comparisons, which may lie within subgroups."""
    each = [Captions(estimates, in_plain_units(panels[0], options)) for estimates in panels]
    name = f"{each[0].measure_in_unit}, {each[0].analysis.method}"
    scale, laid_out = _scale(each[0], name, favours, xlim), list(map(_strata_panel, each))
    check_lines(len(panels), max(len(panel.rows) for panel in laid_out))
    return forest(laid_out, scale, ax)


def plot_subgroups(
    estimates: Estimates, options: Options, ax: Any, level: Any, favours: Any, xlim: Any
) -> Any:
    """Draw the subgroups, in a panel for each comparison or for that which ``level`` names."""
    captions = Captions(estimates, options)
    columns, words, groups = TableColumns(captions), captions.words, captions.groups
    levels = [groups.levels[position] for position in groups.positions(level)]
    lines, panels = lines_of(captions, estimates.rows, DOWN), []
    check_lines(len(levels), len(lines))
    for each in levels:
        shown = [arm_column(columns, words.group(groups, x), x) for x in groups.arms([each])]
        shown += [_estimate_column(columns, each), interaction_column(columns, each)]
        header = [words.heading("Subgroup"), *(column.heading for column in shown)]
        entries = [_entry(captions, line, each, shown) for line in lines]
        panels.append(Panel(captions.panel_title(each), header, entries, []))
    legend = f"Counts: {count_heading(captions)}."
    if estimates.rows[-1].has_counts:
        legend += (
            f" Squares grow with the {'events' if captions.outcome.has_events else 'people'}."
        )
    if options.margin:
        overall = (estimates.where(name="Overall", level=each)[0] for each in levels)
        results = " and ".join(p_clause(row.pvalue_margin, options.p_digits) for row in overall)
        legend += f" The dashed line is the margin, for which the overall {results}."
    cells = [entry.cells for panel in panels for entry in panel.rows]
    footer = [
        legend,
        *subgroup_footnotes(captions, names_event=False),
        abbreviations(Table("", [captions.measure_name], cells)),
        *captions.cautions(estimates.notes),
    ]
    panels[-1] = replace(panels[-1], footer=footer)
    return forest(panels, _scale(captions, captions.measure_in_unit, favours, xlim), ax)
