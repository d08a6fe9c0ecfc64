"""What the plots of groups, a curve, a trend, categories and a funnel show.

The report layer draws them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ptstats._data.cells._outcomes import RATES
from ptstats._errors import counted
from ptstats._formatting import capital, confidence
from ptstats._inference._analysis import CurvePoints, Estimates, Funnel, TrendPoints, heaviest
from ptstats._limits import PLOTTED_CATEGORIES, PLOTTED_GROUPS
from ptstats._methods.core._arrays import divide_or_zero
from ptstats._notes import Note, distinct
from ptstats._plots import _trend_plot
from ptstats._plots._category_plot import Bars, category_plot
from ptstats._plots._curve_plot import Curves, curve_plot
from ptstats._plots._funnel_plot import FunnelPoints, funnel_plot
from ptstats._plots._group_plot import Levels, group_plot
from ptstats._tables import _journal_style as style
from ptstats._tables._captions import Captions


@dataclass(frozen=True)
class Plot:
    """A plot that is ready to be drawn in an Axes, or in a new figure given None."""

    draw: Callable[[Any], Any]
    notes: Sequence[Note]


class PlotUnit:
    """The scale of a plot of one fit, on which a difference is scaled only if asked.

    ``scale`` is the factor on the estimates, ``measure`` names them, and ``digits`` are their
    decimals. Those keep the figures that a table would show: 0.0525 for its 5.25%.
    """

    def __init__(self, captions: Captions, estimates: Estimates, per: float | None) -> None:
        unit, is_ratio = captions.unit(per or 1), captions.measure.is_ratio
        self.scale = unit.scale(is_ratio=is_ratio)
        self.measure = captions.measure_in(unit)
        self.digits = 2
        if per is None and not is_ratio:
            self.digits += round(math.log10(captions.unit(None, estimates.counts).per))


def plot_groups(estimates: Estimates, per: float | None, labels: Any) -> Plot:
    """Lay out each group's estimate and limits, with the reference at no effect."""
    captions, groups = Captions.of(estimates.analysis, labels), estimates.analysis.groups
    PLOTTED_GROUPS.check(len(groups.labels))
    unit, words, order = (
        PlotUnit(captions, estimates, per),
        captions.words,
        groups.display_order,
    )
    at_reference, names = [captions.measure.no_effect, np.nan, np.nan], words.rows(groups)
    values = np.array(list(map(groups.by_row, unit.scale * estimates.limits, at_reference)))
    adjusting = estimates.analysis.adjusting
    # A long adjustment does not fit in the title, so the small print has it.
    method = captions.method_footnote(adjusting if captions.is_long(adjusting) else None)
    method = " ".join([method, *captions.data_footnotes(names_event=False)])
    levels = Levels(
        labels=[names[place] for place in order],
        values=values[:, order],
        reference=order.index(groups.reference),
        title=f"{captions.title}, {captions.short_adjustment(adjusting)}",
        variable=words.term_heading(groups.name),
        measure=words.heading(style.ci_heading(unit.measure, estimates.alpha)),
        footer=[method, *captions.cautions(estimates.notes)],
    )
    return Plot(partial(group_plot, levels, ratio=captions.measure.is_ratio), estimates.notes)


def plot_curve(points: CurvePoints, labels: Any, p_digits: int) -> Plot:
    """Lay out the effect along a curve or a modifier, with a line for each comparison."""
    fitted = points.fitted
    captions = Captions.of(fitted.analysis, labels)
    words, groups, name = captions.words, captions.groups, points.variable
    lines = [words.comparison(groups, i) for i in range(points.limits.shape[-1])]
    PLOTTED_GROUPS.check(len(lines))
    title, compared = captions.title, ""
    if points.reference is not None:
        compared = f"The reference is {words.value(name, points.reference)} (open circle). "
    else:
        effect = f", {lines[0]}," if len(lines) == 1 else ","
        title = f"{captions.subject}{effect} by {words.term(name)}"
    spread = "person-time" if captions.outcome is RATES else captions.outcome.total_noun
    tests = "; ".join(
        words.heading(heading) + style.p_clause(test.pvalue, p_digits).removeprefix("P")
        for heading, test in points.tests.items()
    )
    footer = [
        f"{tests} (by {points.test}).",
        f"{compared}Shading shows the pointwise {confidence(fitted.alpha)} CI, and bars the "
        f"distribution of {spread}.",
        " ".join(
            filter(
                None,
                [
                    captions.method_footnote(fitted.analysis.adjusting),
                    words.sentence(points.shape),
                    *captions.data_footnotes(names_event=False),
                ],
            )
        ),
        *captions.cautions(points.notes),
    ]
    curves = Curves(
        x=points.x,
        limits=points.limits,
        names=lines,
        reference=points.reference,
        values=points.values,
        amounts=points.amounts,
        title=title,
        variable=words.term_heading(name),
        measure=captions.estimate_heading(captions.unit(1), fitted.alpha),
        footer=footer,
    )
    return Plot(partial(curve_plot, curves), points.notes)


def plot_trend(points: TrendPoints, per: float | None, labels: Any, p_digits: int) -> Plot:
    """Lay out the rates or risks at each level, for the strata with the most events."""
    captions, test = Captions.of(points.analysis, labels), points.test
    words, outcome, strata = captions.words, captions.outcome, points.analysis.strata
    reading = captions.reading
    time = "person-years" if reading.is_in_years else words.term(reading.time or "")
    measure = outcome.axis_label(
        captions.event or "events", time, per, shows_risks=captions.measure.shows_risks
    )
    shown = heaviest(points.events, _trend_plot.MOST_STRATA)
    series = [
        _trend_plot.Series(
            words.values(strata.names, strata[i]), *((per or 1) * points.values[..., i])
        )
        for i in shown
    ]
    legend = " x ".join(words.variables(strata.names))
    if len(shown) < len(strata):
        legend += f"\n({len(shown)} of {len(strata):,}, with\nthe most events)"
    title = (
        f"{outcome.trend_model} trend, {style.p_clause(test.pvalue, p_digits)}; exact "
        f"{confidence(points.alpha)} limits"
    )
    footer = [f"{test.name}.", *captions.cautions(points.notes)]
    texts = _trend_plot.Captions(
        title, words.term_heading(captions.groups.name), words.heading(measure), legend, footer
    )
    levels = [words.value(captions.groups.name, level) for level in captions.groups.labels]
    draw = partial(
        _trend_plot.trend_plot,
        test.scores.to_numpy(),
        levels,
        series,
        texts,
        logarithmic=outcome.person_time,
    )
    return Plot(draw, points.notes)


def plot_categories(estimates: Estimates, labels: Any) -> Plot:
    """Lay out each group's percentages in the categories of the outcome."""
    captions, categories = (
        Captions.of(estimates.analysis, labels),
        estimates.analysis.categories,
    )
    assert categories is not None and estimates.by_category is not None
    PLOTTED_CATEGORIES.check(max(estimates.by_category.shape))
    words, groups, order = captions.words, captions.groups, captions.groups.display_order
    people, names = estimates.by_category[order], words.rows(groups)
    sums = estimates.weighted["totals"][order] if estimates.weighted else people
    sizes = style.amounts(people.sum(1))
    axis = f"{'Weighted percentage' if estimates.weighted else 'Percentage'} of the group"
    bars = Bars(
        groups=[f"{names[place]} (N={size})" for place, size in zip(order, sizes, strict=True)],
        categories=[words.value(categories.labels.name, level) for level in categories.labels],
        percent=100 * divide_or_zero(sums, sums.sum(1, keepdims=True)),
        ordered=categories.ordered,
        title=f"{capital(captions.event)}, by {words.term(groups.name)}",
        outcome=captions.event,
        axis=words.heading(axis),
        footer=[*map(words.sentence, captions.facts), *captions.cautions(estimates.notes)],
    )
    return Plot(partial(category_plot, bars), estimates.notes)


def plot_funnel(funnel: Funnel, per: float | None, labels: Any) -> Plot:
    """Lay out each stratum's effect against its standard error."""
    pooled = funnel.pooled
    captions = Captions.of(pooled.analysis, labels)
    unit, words, measure = PlotUnit(captions, pooled, per), captions.words, captions.measure
    error = "Standard error of the log ratio" if measure.is_ratio else "Standard error"
    count = len(pooled.analysis.strata)
    footer = [
        f"The points are {counted(len(funnel.se), 'stratum', 'strata')}. Shading shows each "
        "one's two-sided P.",
        f"Not drawn: {count - len(funnel.se):,} with no estimate or no standard error."
        if len(funnel.se) < count
        else "",
        "Open points have 0.5 added for a zero." if funnel.corrected.any() else "",
        captions.method_footnote(),
        *captions.data_footnotes(names_event=False),
    ]
    points = FunnelPoints(
        effects=unit.scale * measure.natural(funnel.effects),
        se=unit.scale * funnel.se,
        is_open=funnel.corrected,
        pooled=float(unit.scale * pooled.figures["estimate"][funnel.position]),
        title=captions.panel_title(funnel.position),
        effect_label=words.heading(unit.measure),
        se_label=words.heading(error),
        pooled_label=words.heading("Pooled"),
        footer=[" ".join(filter(None, footer)), *captions.cautions(funnel.notes)],
    )
    return Plot(partial(funnel_plot, points, ratio=measure.is_ratio), distinct(funnel.notes))
