"""The table of a paper: a row for each group, with crude and adjusted estimates."""

from typing import Any, get_args

import numpy as np
import pandas as pd

from ptstats._errors import InputError, choose
from ptstats._formatting import Figures, capital, label
from ptstats._notes import distinct
from ptstats._types import TrendMethod
from ptstats.inference._fit import Fit
from ptstats.inference._fitting import fit_cells, fit_choice
from ptstats.inference._slope_fit import SlopeFit
from ptstats.inference._trend_tests import trend_test
from ptstats.methods._arrays import Array
from ptstats.report._layout import Span, Table
from ptstats.report._report_table import ReportTable
from ptstats.views import _journal_style as style

_FIGURES = ["estimate", "lower", "upper", "pvalue"]


def _adjustments(fit: Fit, adjust: Any) -> list[list[str]]:
    cells = fit.cells
    if adjust is None:
        return [[], list(cells.stratifiers)] if len(cells.strata) > 1 else [[]]
    if not (adjust and isinstance(adjust, list | tuple)) or any(
        isinstance(x, str) for x in adjust
    ):
        raise InputError(
            "adjust= must be a list of lists of stratifiers, one for each column: "
            f"{[[], list(cells.stratifiers)]} gives the crude and the adjusted estimates."
        )
    return [cells.stratifiers_named("adjust", names) for names in adjust]


def _refitted(fit: Fit, names: list[str]) -> Fit:
    """Fit the same rows again, adjusted for only some of the stratifiers."""
    if set(names) == set(fit.cells.stratifiers):
        return fit
    cells = fit.cells.adjusted_for(names)
    if not names and not fit.method.suits_one_stratum:
        return fit_cells(cells, fit.measure.name, None, {})
    if fit.cells is not fit.given_cells:
        raise InputError(
            "A standard population fixes the adjustment. In adjust=, give only [] and "
            f"{list(fit.cells.stratifiers)}, or fit again with other weights."
        )
    return fit_choice(cells, fit.choice)


class _Rows:
    """The table's rows: the groups and the reference, or the one slope."""

    def __init__(self, fit: Fit) -> None:
        groups = fit.groups
        self.reference: int | None = None
        if isinstance(fit, SlopeFit):
            self.order, self.labels = [0], pd.Index([capital(fit.comparisons[0])])
            self.events, self.totals = np.array(fit.cells.margin())[:, None]
        else:
            self.order, self.reference = groups.display_order, groups.reference
            self.labels = groups.labels[self.order]
            self.events, self.totals = np.array(fit.cells.margin("group"))[:, self.order]

    def spread(self, by_comparison: Array, at_reference: float) -> Array:
        if self.reference is None:
            return by_comparison
        return np.insert(by_comparison, self.reference, at_reference)[self.order]

    def is_reference(self, row: int) -> bool:
        return self.order[row] == self.reference


def _count_columns(fit: Fit, rows: _Rows, unit: style.Unit) -> dict[str, list[Figures]]:
    if not fit.measure.shows_risks:
        return {
            "Events": style.amounts(rows.events),
            "Non-events": style.amounts(rows.totals - rows.events),
        }
    return {
        fit.outcome.events_heading: style.amounts(rows.events),
        fit.outcome.total_heading: style.amounts(rows.totals),
        unit.heading: list(map(unit.own, rows.events, rows.totals)),
    }


def _method_footnote(fit: Fit, fits: list[Fit]) -> str:
    text = f"Method: {fit.description}"
    if others := {each.description for each in fits} - {fit.description}:
        text += f"; for the crude estimate, {others.pop()}"
    if cluster := fit.cells.reading.cluster:
        text += f" to the clusters of {cluster}"
    text += f".{style.event_sentence(fit.cells)}"
    strata = [
        f"{len(each.cells.strata):,}, by {style.in_a_list(each.cells.stratifiers)}"
        for each in fits
        if each.cells.stratifiers
    ]
    return f"{text} Strata: {'; '.join(strata)}." if strata else text


def default_title(fit: Fit) -> str:
    measure, event = capital(fit.measure_label), fit.cells.reading.event_name
    subject = measure if event == "events" else f"{measure} for {event},"
    return f"{subject} by {fit.groups.name}"


def group_table(
    fit: Fit,
    alpha: float,
    per: float | None,
    adjust: Any,
    digits: int,
    title: str | None,
    *,
    trend: bool | str,
) -> ReportTable:
    choose("value of trend=", trend, (False, True, *get_args(TrendMethod)))
    adjustments, rows, measure = _adjustments(fit, adjust), _Rows(fit), fit.measure
    fits = [_refitted(fit, names) for names in adjustments]
    unit = style.Unit(fit.outcome, per, rows.events, rows.totals)
    counts = _count_columns(fit, rows, unit)
    header = [label(fit.groups.name), *counts]
    body = [
        [label(name), *cells]
        for name, *cells in zip(rows.labels, *counts.values(), strict=True)
    ]
    spans, trend_row = [Span("", len(header))], ["P for trend", *[""] * len(counts)]
    notes, footnotes, frames = list(fit.all_notes), [_method_footnote(fit, fits)], []

    for names, each in zip(adjustments, fits, strict=True):
        found, heading = each.columns(alpha), capital(style.adjustment(names))
        figures = {name: rows.spread(found[name], np.nan) for name in _FIGURES}
        figures["estimate"] = rows.spread(found["estimate"], measure.no_effect)
        limits = np.array([figures[name] for name in _FIGURES[:3]]).T
        for row, cells in enumerate(body):
            if rows.is_reference(row):
                cells += [Figures(f"{style.number(limits[row, 0], digits)} (reference)"), ""]
            else:
                shown = limits[row] * unit.scale(is_ratio=measure.is_ratio)
                cells += [
                    style.with_limits(shown, digits),
                    style.pvalue(figures["pvalue"][row]),
                ]
        header += [
            style.ci_heading(unit.measure(fit.measure_label, is_ratio=measure.is_ratio), alpha),
            "P",
        ]
        spans.append(Span(heading, 2))
        notes += [note.about(heading) for note in each.notes()]
        if names:
            footnotes += style.counted_strata(each, f"The estimate {style.adjustment(names)}")
        if per is not None and not measure.is_ratio:
            figures |= {name: per * figures[name] for name in _FIGURES[:3]}
        frame = pd.DataFrame(
            {"adjusted_for": ", ".join(names), "group": rows.labels, "events": rows.events}
            | {fit.outcome.total_column: rows.totals}
            | figures
        )
        if trend:
            test = trend_test(each, None, trend if isinstance(trend, str) else None)
            frame["pvalue_trend"] = test.pvalue
            trend_row += ["", style.pvalue(test.pvalue)]
            notes += test.notes
        frames.append(frame)

    if trend:
        body.append(trend_row)
        footnotes.append(f"{test.name}. {test._scores_text()}.")
    footnotes += style.dropped_rows(fit.cells)
    footnotes += [style.abbreviations(body), *style.cautions(distinct(notes))]
    if title is None:
        title = default_title(fit)
    table = Table(label(title), header, body, spans)
    return ReportTable(table, pd.concat(frames, ignore_index=True), footnotes, distinct(notes))
