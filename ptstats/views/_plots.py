"""What the plots of groups, of a trend and of categories show. The report layer draws them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ptstats._formatting import capital, confidence
from ptstats._limits import PLOTTED_CATEGORIES, PLOTTED_GROUPS
from ptstats._notes import Note
from ptstats.inference._estimates import Estimates, TrendPoints, heaviest
from ptstats.methods.core._arrays import divide_or_zero
from ptstats.report import _trend_plot
from ptstats.report._category_plot import Bars, category_plot
from ptstats.report._group_plot import Levels, group_plot
from ptstats.views import _journal_style as style
from ptstats.views._captions import Captions


@dataclass(frozen=True)
class Plot:
    """A plot that is ready to be drawn in an Axes, or in a new figure given None."""

    draw: Callable[[Any], Any]
    notes: Sequence[Note]


class PlotUnit:
    """The scale of a plot of one fit, on which a difference is scaled only if asked.

    Its figures have the digits that a table would show, wherever the point falls.
    """

    def __init__(self, captions: Captions, found: Estimates, per: float | None) -> None:
        unit, is_ratio = captions.unit(per or 1), captions.measure.is_ratio
        self.scale = unit.scale(is_ratio=is_ratio)
        self.measure = captions.measure_in(unit)
        self.digits = 2
        if per is None and not is_ratio:
            self.digits += round(math.log10(captions.unit(None, found.counts).per))


def plot_groups(found: Estimates, per: float | None, labels: Any) -> Plot:
    captions, groups = Captions.of(found.analysis, labels), found.analysis.groups
    PLOTTED_GROUPS.check(len(groups.labels))
    unit, words, order = PlotUnit(captions, found, per), captions.words, groups.display_order
    at_reference, names = [captions.measure.no_effect, np.nan, np.nan], words.rows(groups)
    method = " ".join([captions.method_footnote(), *captions.data_footnotes(names_event=False)])
    levels = Levels(
        labels=[names[place] for place in order],
        values=np.array(list(map(groups.by_row, unit.scale * found.limits, at_reference)))[
            :, order
        ],
        reference=order.index(groups.reference),
        title=f"{captions.title}, {captions.adjustment(found.analysis.adjusting)}",
        variable=words.term_heading(groups.name),
        measure=words.heading(style.ci_heading(unit.measure, found.alpha)),
        footer=[method, *captions.cautions(found.notes)],
    )
    return Plot(partial(group_plot, levels, ratio=captions.measure.is_ratio), found.notes)


def plot_trend(found: TrendPoints, per: float | None, labels: Any) -> Plot:
    captions, test = Captions.of(found.analysis, labels), found.test
    words, outcome, strata = captions.words, captions.outcome, found.analysis.strata
    time = (
        "person-years"
        if captions.reading.is_in_years
        else words.term(captions.reading.time or "")
    )
    measure = outcome.axis_label(
        captions.event or "events", time, per, shows_risks=captions.measure.shows_risks
    )
    shown = heaviest(found.events, _trend_plot.MOST_STRATA)
    series = [
        _trend_plot.Series(
            words.values(strata.names, strata[i]), *((per or 1) * found.values[..., i])
        )
        for i in shown
    ]
    legend = " x ".join(words.variables(strata.names))
    if len(shown) < len(strata):
        legend += f"\n({len(shown)} of {len(strata):,}, with\nthe most events)"
    title = (
        f"{outcome.trend_model} trend, {style.p_clause(test.pvalue)}; exact "
        f"{confidence(found.alpha)} limits"
    )
    footer = [f"{test.name}.", *captions.cautions(found.notes)]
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
    return Plot(draw, found.notes)


def plot_categories(found: Estimates, labels: Any) -> Plot:
    captions, categories = Captions.of(found.analysis, labels), found.analysis.categories
    assert categories is not None and found.by_category is not None
    PLOTTED_CATEGORIES.check(max(found.by_category.shape))
    words, groups, order = captions.words, captions.groups, captions.groups.display_order
    people, names = found.by_category[order], words.rows(groups)
    sizes = style.amounts(people.sum(1))
    bars = Bars(
        groups=[f"{names[place]} (N={size})" for place, size in zip(order, sizes, strict=True)],
        categories=[words.value(categories.labels.name, level) for level in categories.labels],
        percent=100 * divide_or_zero(people, people.sum(1, keepdims=True)),
        ordered=categories.ordered,
        title=f"{capital(captions.event)}, by {words.term(groups.name)}",
        outcome=captions.event,
        axis=words.heading("Percentage of the group"),
        footer=[*map(words.sentence, captions.facts), *captions.cautions(found.notes)],
    )
    return Plot(partial(category_plot, bars), found.notes)
