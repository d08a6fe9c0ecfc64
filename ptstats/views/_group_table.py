"""The table of a paper: a row for each group, with crude and adjusted estimates.

`group_frame` lays the numbers out as a tidy frame, and `group_table` formats that.
"""

import numpy as np
import pandas as pd

from ptstats._formatting import Figures, capital, label
from ptstats._notes import distinct
from ptstats.inference._estimates import LIMITS, Adjustments, Analysis
from ptstats.report._layout import Span, Table
from ptstats.report._report_table import ReportTable
from ptstats.views import _journal_style as style

_NOT_AT_REFERENCE = ["lower", "upper", "pvalue"]


def group_frame(found: Adjustments) -> pd.DataFrame:
    """Give a row for each adjustment and group. The index numbers the adjustments."""
    analysis, frames = found.fitted.analysis, []
    groups, counts = analysis.groups, analysis.outcome.named(found.fitted.counts)
    at_reference = {"estimate": analysis.measure.no_effect}
    at_reference |= dict.fromkeys(_NOT_AT_REFERENCE, float("nan"))
    for number, (names, each) in enumerate(zip(found.names, found.columns, strict=True)):
        columns = {"adjusted_for": ", ".join(names), "group": groups.row_labels}
        columns |= {name: values[groups.display_order] for name, values in counts.items()}
        columns |= {
            name: groups.by_row(each.figures[name], x) for name, x in at_reference.items()
        }
        if found.trends:
            columns["pvalue_trend"] = found.trends[number].pvalue
        if each.clusters is not None:
            columns["clusters"] = each.clusters[groups.display_order]
        if each.standardised is not None:
            columns["standardised"] = each.standardised[0, groups.display_order]
        if found.headings:
            columns["model"] = found.headings[number]
        frames.append(pd.DataFrame(columns, [number] * len(groups.row_labels)))
    return pd.concat(frames)


def _count_columns(
    analysis: Analysis, rows: pd.DataFrame, unit: style.Unit
) -> dict[str, list[Figures]]:
    outcome = analysis.outcome
    events, totals = rows["events"].to_numpy(), rows[outcome.total_column].to_numpy()
    if not analysis.measure.shows_risks:
        return {"Events": style.amounts(events), "Non-events": style.amounts(totals - events)}
    return {
        outcome.events_heading: style.amounts(events),
        outcome.total_heading: style.amounts(totals),
        unit.heading: list(map(unit.own, events, totals)),
    }


def _results(
    analysis: Analysis, rows: pd.DataFrame, scale: float, digits: int
) -> list[list[str]]:
    """Write each row's estimate and p-value, under one adjustment."""
    marks = analysis.groups.by_row(np.zeros(len(analysis.groups.levels)), 1)
    return [
        [Figures(f"{style.number(limits[0], digits)} (reference)"), ""]
        if is_reference
        else [style.with_limits(scale * limits, digits), style.pvalue(pvalue)]
        for is_reference, limits, pvalue in zip(
            marks, rows[LIMITS].to_numpy(), rows["pvalue"], strict=True
        )
    ]


def _footnotes(found: Adjustments) -> list[str]:
    analysis, columns = found.fitted.analysis, [each.analysis for each in found.columns]
    clause = ""
    if others := {each.method for each in columns} - {analysis.method}:
        clause = f"; for the crude estimate, {others.pop()}"
    method = style.method_sentence(analysis, clause)
    strata = [
        f"{len(each.strata):,}, by {style.in_a_list(each.stratifiers)}"
        for each in columns
        if each.stratifiers
    ]
    footnotes = [f"{method} Strata: {'; '.join(strata)}." if strata else method]
    for heading, names in zip(found.headings, found.names, strict=False):
        footnotes.append(f"{heading} is {style.adjustment(names)}.")
    for names, each in zip(found.names, found.columns, strict=True):
        if names:
            footnotes += style.counted_strata(each, f"The estimate {style.adjustment(names)}")
    footnotes += [f"{test.name}. {test._scores_text()}." for test in found.trends[-1:]]
    return [*footnotes, *style.data_footnotes(analysis)]


def group_table(
    found: Adjustments, per: float | None, digits: int, title: str | None
) -> ReportTable:
    frame, analysis = group_frame(found), found.fitted.analysis
    unit = style.Unit(analysis.outcome, per, found.fitted.counts)
    is_ratio, first = analysis.measure.is_ratio, frame.loc[[0]]
    counts = _count_columns(analysis, first, unit)
    if "clusters" in first:
        counts["Clusters"] = style.amounts(first["clusters"].to_numpy())
    header = [label(analysis.groups.name), *counts]
    body = [
        [label(name), *cells]
        for name, *cells in zip(first["group"], *counts.values(), strict=True)
    ]
    spans, notes = [Span("", len(header))], list(found.fitted.notes)
    trend_row = ["P for trend", *[""] * len(counts)]
    measure = unit.measure(analysis.measure_label, is_ratio=is_ratio)
    for number, (names, each) in enumerate(zip(found.names, found.columns, strict=True)):
        rows, heading = frame.loc[[number]], capital(style.adjustment(names))
        heading, width = found.headings[number] if found.headings else heading, len(header)
        if each.standardised is not None:
            header.append(f"Standardised {unit.inline_heading}")
            body = [
                [*cells, unit.own(x, 1)]
                for cells, x in zip(body, rows["standardised"], strict=True)
            ]
            trend_row.append("")
        results = _results(analysis, rows, unit.scale(is_ratio=is_ratio), digits)
        body = [cells + more for cells, more in zip(body, results, strict=True)]
        header += [style.ci_heading(measure, each.alpha), "P"]
        spans.append(Span(label(heading), len(header) - width))
        notes += [note.about(heading) for note in each.notes]
        if found.trends:
            trend_row += ["", style.pvalue(rows["pvalue_trend"].iloc[0])]
            notes += found.trends[number].notes
    body += [trend_row] if found.trends else []
    footnotes = [
        *_footnotes(found),
        style.abbreviations(body),
        *style.cautions(distinct(notes)),
    ]
    if per is not None and not is_ratio:
        frame[LIMITS] *= per
    table = Table(
        label(style.default_title(analysis) if title is None else title), header, body, spans
    )
    return ReportTable(table, frame.reset_index(drop=True), footnotes, distinct(notes))
