"""What the plots of one fit show. The report layer draws it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ptstats import _formatting as write
from ptstats._arguments import positive_integer
from ptstats._formatting import capital, label
from ptstats._limits import FOREST_LINES, PLOTTED_GROUPS
from ptstats._notes import Note, distinct
from ptstats.inference._estimates import Estimates, Forest, TrendPoints
from ptstats.methods.core._arrays import Array
from ptstats.report._forest import Panel, Row, forest
from ptstats.report._group_plot import Levels, group_plot
from ptstats.report._trend_plot import MOST_STRATA, Captions, Series, trend_plot
from ptstats.views import _journal_style as style
from ptstats.views._summary import heaviest, prediction, scale_and_unit, stratifiers

LINES_AROUND_A_PANEL = 6


@dataclass(frozen=True)
class Plot:
    """A plot that is ready to be drawn in an Axes, or in a new figure given None."""

    draw: Callable[[Any], Any]
    notes: Sequence[Note]


def fractions(counts: Array) -> list[str]:
    """Write events and totals, which alternate, as "10/30"."""
    return [f"{write.count(a)}/{write.count(n)}" for a, n in counts.reshape(-1, 2)]


def _estimate_texts(values: Array) -> list[str]:
    """Write rows of an estimate and its limits, with one number of decimals."""
    usual, texts = write.formatter(values, least=2), []

    def number(value: float) -> str:
        is_small = 1e-5 <= abs(value) < 1 and "e" in usual(value)
        return (
            np.format_float_positional(value, 1, fractional=False) if is_small else usual(value)
        )

    for estimate, lower, upper in values:
        limits = (
            "" if np.isnan([lower, upper]).all() else f" ({number(lower)}, {number(upper)})"
        )
        texts.append(f"{number(estimate)}{limits}".replace("inf", "\N{INFINITY}"))
    return texts


def _forest_footer(found: Forest, position: int, shown: Array, scale: float) -> list[str]:
    pooled, count = found.pooled, len(found.pooled.analysis.strata)
    has_gaps = np.isnan(found.strata.limits[1, position, shown]).any()
    footer = [
        "The strata have Wald limits" + (", and none where a count is 0." if has_gaps else ".")
    ]
    if reason := pooled.analysis.variance.no_strata_limits:
        footer = [f"The strata have no limits of their own, since {reason}."]
    if len(shown) < count:
        footer.append(
            f"The {len(shown)} heaviest of {count:,} strata are shown; all are pooled."
        )
    if homogeneity := found.homogeneity.get(position):
        test = homogeneity.test
        text = f"{test.name}, {test._result()}"
        if homogeneity.is_from_q:
            text += f"; I-squared {write.percent(homogeneity.measures.i2)}"
        footer.append(f"Homogeneity: {'undefined' if np.isnan(test.pvalue) else text}")
    if interval := prediction(pooled, position, scale):
        footer.append(f"{write.confidence(pooled.alpha)} prediction interval: {interval}")
    return footer


def _forest_panel(
    found: Forest, position: int, most: int, scale: float
) -> tuple[Panel, list[Note]]:
    strata, analysis = found.strata, found.pooled.analysis
    counts, weights = (
        np.array(list(strata.counts.values()))[:, position],
        strata.weights[position],
    )
    shown = heaviest(weights, most)
    values = scale * np.vstack(
        [strata.limits[:, position, shown].T, found.pooled.limits[:, position]]
    )
    *texts, pooled_text = _estimate_texts(values)
    rows = [
        Row(
            [
                label(analysis.strata[i]),
                *fractions(counts[:, i]),
                text,
                write.percent(weights[i]),
            ],
            estimate,
            lower,
            upper,
            weights[i],
        )
        for i, text, (estimate, lower, upper) in zip(shown, texts, values[:-1], strict=True)
    ]
    total = ["Pooled", *fractions(counts.sum(-1)), pooled_text, ""]
    estimate, lower, upper = values[-1]
    rows.append(Row(total, estimate, lower, upper, kind="pooled"))
    notes = list(found.notes[position])
    if homogeneity := found.homogeneity.get(position):
        notes += homogeneity.test.notes
    header = [stratifiers(analysis), *analysis.groups.arms(position)]
    header += [style.ci_heading("Estimate", found.pooled.alpha), "Weight"]
    footer = [*_forest_footer(found, position, shown, scale), *style.cautions(notes)]
    return Panel(style.panel_title(analysis, position), header, rows, footer), notes


def check_forest_size(panels: int, strata: int, most: Any) -> None:
    FOREST_LINES.check(
        panels * (min(strata, positive_integer("max_strata", most)) + LINES_AROUND_A_PANEL)
    )


def plot_forest(found: Forest, most: int, per: float | None) -> Plot:
    analysis = found.pooled.analysis
    scale, unit = scale_and_unit(analysis, per)
    made = [_forest_panel(found, position, most, scale) for position in found.notes]
    measure = f"{capital(analysis.measure_label)}{unit}, {analysis.method}"
    draw = partial(
        forest, [panel for panel, _ in made], measure, ratio=analysis.measure.is_ratio
    )
    return Plot(draw, distinct(note for _, notes in made for note in notes))


def plot_groups(found: Estimates, per: float | None) -> Plot:
    analysis, groups = found.analysis, found.analysis.groups
    PLOTTED_GROUPS.check(len(groups.labels))
    scale, unit = scale_and_unit(analysis, per)
    at_reference = [analysis.measure.no_effect, np.nan, np.nan]
    levels = Levels(
        labels=list(map(label, groups.row_labels)),
        values=np.array(list(map(groups.by_row, scale * found.limits, at_reference))),
        reference=groups.display_order.index(groups.reference),
        title=label(f"{style.default_title(analysis)}, {style.adjustment(analysis.adjusting)}"),
        variable=label(groups.name),
        measure=style.ci_heading(capital(analysis.measure_label) + unit, found.alpha),
        footer=[
            f"Method: {analysis.method}{analysis.variance.clause}.",
            *style.data_footnotes(analysis),
            *style.cautions(found.notes),
        ],
    )
    return Plot(partial(group_plot, levels, ratio=analysis.measure.is_ratio), found.notes)


def plot_trend(found: TrendPoints, per: float | None) -> Plot:
    analysis, test = found.analysis, found.test
    outcome, reading, strata = analysis.outcome, analysis.reading, analysis.strata
    measure = outcome.axis_label(
        reading.event, reading.time, per, shows_risks=analysis.measure.shows_risks
    )
    shown = heaviest(found.events, MOST_STRATA)
    series = [Series(label(strata[i]), *((per or 1) * found.values[..., i])) for i in shown]
    legend = stratifiers(analysis)
    if len(shown) < len(strata):
        legend += f"\n({len(shown)} of {len(strata):,}, with\nthe most events)"
    title = f"{outcome.trend_model} trend, {write.pvalue_clause(test.pvalue)}; "
    title += f"exact {write.confidence(found.alpha)} limits"
    footer = [f"{test.name}.", *style.cautions(found.notes)]
    captions = Captions(title, label(analysis.groups.name), label(measure), legend, footer)
    levels, x = list(map(label, analysis.groups.labels)), test.scores.to_numpy()
    draw = partial(trend_plot, x, levels, series, captions, logarithmic=outcome.person_time)
    return Plot(draw, found.notes)
