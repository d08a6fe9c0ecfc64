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
from ptstats.inference._clustered import poisson_doubts
from ptstats.inference._fit import COLUMNS, Fit
from ptstats.inference._homogeneity_tests import heterogeneity, homogeneity_test
from ptstats.inference._trend_tests import trend_test
from ptstats.methods._arrays import Array
from ptstats.methods._rates import crude_limits
from ptstats.methods._trend import fitted_rates, fitted_risks
from ptstats.report._forest import Panel, Row, forest
from ptstats.report._group_plot import Levels, group_plot
from ptstats.report._trend_plot import MOST_STRATA, Captions, Series, trend_plot
from ptstats.views._group_table import default_title
from ptstats.views._journal_style import adjustment, cautions, ci_heading
from ptstats.views._result_frames import heaviest, strata_columns
from ptstats.views._summary import has_homogeneity_test, prediction, scale_and_unit, stratifiers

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


def _forest_panel(
    fit: Fit, strata: dict[str, Array], position: int, alpha: float, most: int, scale: float
) -> tuple[Panel, list[Note]]:
    counts = np.array(list(fit.counts_by_comparison().values()))[:, position]
    weights, pooled = strata["weight"][position], fit.columns(alpha)
    shown = heaviest(weights, most)
    values = (
        scale
        * np.array([[*strata[k][position, shown], pooled[k][position]] for k in COLUMNS[:3]]).T
    )
    *texts, pooled_text = _estimate_texts(values)
    rows = [
        Row(
            [
                label(fit.cells.strata[i]),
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

    notes = [*fit.cells.reading.notes, *fit.notes(position)]
    footer = ["The strata have Wald limits"]
    footer[0] += ", and none where a count is 0." if np.isnan(values[:-1, 1]).any() else "."
    if not fit.assumes_independence:
        footer = ["The strata have no limits of their own, since their events are clustered."]
    if len(shown) < len(weights):
        footer.append(
            f"The {len(shown)} heaviest of {len(weights):,} strata are shown; all are pooled."
        )
    if has_homogeneity_test(fit):
        test = homogeneity_test(fit, None, fit.names[position])
        found = f"{test.name}, {test._result()}"
        if fit.estimate().tau2_test is None:
            i2 = heterogeneity(fit, alpha, fit.names[position]).i2
            found += f"; I-squared {write.percent(i2)}"
        footer.append(f"Homogeneity: {'undefined' if np.isnan(test.pvalue) else found}")
        notes += test.notes
    if interval := prediction(fit, position, alpha, scale):
        footer.append(f"{write.confidence(alpha)} prediction interval: {interval}")
    header = [
        stratifiers(fit),
        *fit.groups.arms(position),
        ci_heading("Estimate", alpha),
        "Weight",
    ]
    title = f"{label(fit.cells.reading.event_name)}: {fit.groups.title(position)}"
    return Panel(title, header, rows, [*footer, *cautions(notes)]), notes


def plot_forest(fit: Fit, alpha: float, level: Any, most: Any, per: float | None) -> Plot:
    most = positive_integer("max_strata", most)
    positions = range(len(fit.names)) if level is None else [fit.position(level)]
    FOREST_LINES.check(
        len(positions) * (min(len(fit.cells.strata), most) + LINES_AROUND_A_PANEL)
    )
    strata, (scale, unit) = strata_columns(fit, alpha), scale_and_unit(fit, per)
    made = [_forest_panel(fit, strata, position, alpha, most, scale) for position in positions]
    measure = f"{capital(fit.measure_label)}{unit}, {fit.description}"
    draw = partial(forest, [panel for panel, _ in made], measure, ratio=fit.measure.is_ratio)
    return Plot(draw, distinct(note for _, notes in made for note in notes))


def plot_groups(fit: Fit, alpha: float, per: float | None) -> Plot:
    fit.require_groups("plot_groups")
    PLOTTED_GROUPS.check(len(fit.groups.labels))
    groups, found, (scale, unit) = fit.groups, fit.columns(alpha), scale_and_unit(fit, per)
    at_reference = [fit.measure.no_effect, np.nan, np.nan]
    values = np.insert(
        scale * np.array([found[k] for k in COLUMNS[:3]]), groups.reference, at_reference, 1
    )
    order = groups.display_order
    levels = Levels(
        labels=[label(groups.labels[position]) for position in order],
        values=values[:, order],
        reference=order.index(groups.reference),
        title=label(f"{default_title(fit)}, {adjustment(fit.cells.stratifiers)}"),
        variable=label(groups.name),
        measure=ci_heading(capital(fit.measure_label) + unit, alpha),
        footer=[f"Method: {fit.description}.", *cautions(fit.all_notes)],
    )
    return Plot(partial(group_plot, levels, ratio=fit.measure.is_ratio), fit.all_notes)


def plot_trend(fit: Fit, alpha: float, scores: Any, per: float | None) -> Plot:
    counts, cells, reading = fit.counts, fit.cells, fit.cells.reading
    test = trend_test(fit, scores, None)
    x = test.scores.to_numpy()
    observed = crude_limits(counts.events, counts.totals, alpha, person_time=counts.person_time)
    fitted = (
        fitted_rates(counts, x, test.slope) if counts.person_time else fitted_risks(counts, x)
    )
    measure = fit.outcome.axis_label(
        reading.event, reading.time, per, shows_risks=fit.measure.shows_risks
    )
    shown = heaviest(counts.events.sum(0), MOST_STRATA)
    series = [
        Series(
            label(cells.strata[i]),
            *((per or 1) * values[:, i] for values in (*observed, fitted)),
        )
        for i in shown
    ]
    legend = stratifiers(fit)
    if len(shown) < len(cells.strata):
        legend += f"\n({len(shown)} of {len(cells.strata):,}, with\nthe most events)"
    title = f"{fit.outcome.trend_model} trend, {write.pvalue_clause(test.pvalue)}; "
    title += f"exact {write.confidence(alpha)} limits"
    notes = distinct(
        [*fit.all_notes, *test.notes, *poisson_doubts(cells, "The points' limits")]
    )
    footer = [f"{test.name}.", *cautions(notes)]
    captions = Captions(title, label(fit.groups.name), label(measure), legend, footer)
    levels = [label(level) for level in fit.groups.labels]
    draw = partial(trend_plot, x, levels, series, captions, logarithmic=counts.person_time)
    return Plot(draw, notes)
