"""What the frame, the table and the forest plot of subgroups say."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ptstats._errors import counted, listing, show
from ptstats._formatting import Figures, label
from ptstats._limits import FOREST_LINES
from ptstats._notes import Note, distinct, doubt
from ptstats.inference._fit import COLUMNS, Fit
from ptstats.inference._interaction_tests import interaction_test, tested_fit
from ptstats.inference._stacking import stacked
from ptstats.methods._arrays import Array
from ptstats.report._forest import Panel, Row, forest
from ptstats.report._layout import Span, Stub, Table
from ptstats.report._report_table import ReportTable
from ptstats.views import _journal_style as style
from ptstats.views._group_table import default_title
from ptstats.views._plots import LINES_AROUND_A_PANEL, Plot
from ptstats.views._result_frames import comparison_index
from ptstats.views._row_notes import note_column, own_notes


def _levels(fit: Fit) -> pd.Index:
    assert fit.cells.endpoints is not None
    return fit.cells.endpoints.labels


def subgroup_notes(overall: Fit, fits: dict[str, Fit]) -> tuple[Note, ...]:
    """Give the overall fit's notes, and one for each kind of doubt about subgroups."""
    notes = list(overall.all_notes)
    doubted: dict[str, list[str]] = {}
    for name, fit in fits.items():
        assert fit.cells.endpoints is not None
        notes += fit.cells.reading.notes
        if unnamed := fit.cells.endpoints.unnamed:
            text = f"{show(name)} is missing in {counted(unnamed, 'row')}"
            notes.append(Note(f"{text}, which count everywhere but in its own subgroups."))
        for note in fit.checked:
            if note.doubt:
                levels = _levels(fit)[note.where.any(-1)]
                doubted.setdefault(note.text, []).extend(f"{name} = {label(x)}" for x in levels)
    notes += [
        doubt(f"For {listing(where, 5, written=str)}: {text}")
        for text, where in doubted.items()
        if where
    ]
    return distinct(notes)


def subgroup_frame(fits: dict[str, Fit], alpha: float) -> pd.DataFrame:
    parts: list[dict[str, Array]] = []
    for fit in fits.values():
        columns = fit.total_counts()
        columns |= fit.columns(alpha)
        shape = columns["estimate"].shape
        parts.append(
            columns | {"note": note_column(own_notes(fit), np.zeros(shape)).reshape(shape)}
        )
    variables = [name for name, fit in fits.items() for _ in _levels(fit)]
    levels = pd.Index(
        [x for fit in fits.values() for x in _levels(fit)], object, tupleize_cols=False
    )
    index = pd.MultiIndex.from_arrays([variables, levels], names=["variable", "level"])
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return stacked(joined, index, comparison_index(fit))


@dataclass(frozen=True)
class _Line:
    """A line of the table or the plot. The arrays have a last axis of comparisons."""

    stub: Stub
    counts: Array | None = None  # events and total, of the group and then any reference
    figures: Array | None = None  # the estimate and its limits
    pvalues: list[float] | None = None


class SubgroupLayout:
    """The overall line, then a heading and the levels of each variable."""

    def __init__(
        self,
        overall: Fit,
        fits: dict[str, Fit],
        notes: tuple[Note, ...],
        alpha: float,
        per: float | None,
    ) -> None:
        self.overall, self.fits, self.alpha, self.per = overall, fits, alpha, per
        self.unit = style.Unit(overall.outcome, per, *overall.cells.margin("group"))
        self.measure = self.unit.measure(
            overall.measure_label, is_ratio=overall.measure.is_ratio
        )
        self.notes = list(notes)
        self.lines = [_Line(Stub("Overall", bold=True), *self._arrays(overall))]
        for name, fit in fits.items():
            tests = [interaction_test(fit, "wald", each) for each in fit.names]
            self.notes += [note for test in tests for note in test.notes if note.doubt]
            self.lines.append(
                _Line(Stub(label(name), bold=True), pvalues=[t.pvalue for t in tests])
            )
            counts, figures = self._arrays(fit)
            self.lines += [
                _Line(Stub(label(level), indent=1), counts[:, row], figures[:, row])
                for row, level in enumerate(_levels(fit))
            ]

    def _arrays(self, fit: Fit) -> tuple[Array, Array]:
        counts = np.array(list(fit.total_counts().values()))
        figures = np.array([fit.columns(self.alpha)[name] for name in COLUMNS[:3]])
        return counts, figures * self.unit.scale(is_ratio=fit.measure.is_ratio)

    def _fraction(self, events: float, total: float) -> Figures:
        text = "/".join(style.amounts(np.array([x]))[0] for x in (events, total))
        if total and self.overall.measure.shows_risks:
            text += f" ({self.unit.own(events, total)})"
        return Figures(text)

    def _counts(self, line: _Line, position: int) -> list[str]:
        if line.counts is None:
            return [""] * len(self.overall.groups.arms(position))
        return [self._fraction(*arm) for arm in line.counts[:, position].reshape(-1, 2)]

    @property
    def _count_heading(self) -> str:
        outcome = self.overall.outcome
        heading = f"{outcome.events_heading}/{outcome.total_heading.lower()}"
        base = self.unit.inline_heading
        return f"{heading} ({base})" if self.overall.measure.shows_risks else heading

    def _results(self, line: _Line, position: int, digits: int) -> list[str]:
        """Write a line's estimate and its p-value for interaction."""
        if line.counts is None or line.figures is None:
            return ["", style.pvalue((line.pvalues or [])[position])]
        has_data = line.counts[1::2, position] > 0
        if not has_data.all():
            return ["one group only" if has_data.any() else "no data", ""]
        return [style.with_limits(line.figures[:, position], digits), ""]

    def _footnotes(self, rows: list[Any]) -> Iterator[str]:
        fit = self.overall
        tested = f"{tested_fit(fit).method.label} estimates"
        tested = "slopes" if fit.groups.design == "slope" else tested
        yield (
            f"Method: {fit.description}, {style.adjustment(fit.cells.stratifiers)}."
            f"{style.event_sentence(fit.cells)} P for interaction is the Wald test of the "
            f"subgroups' {tested}, unadjusted for multiple testing."
        )
        for name, each in self.fits.items():
            if each.cells.endpoints and (unnamed := each.cells.endpoints.unnamed):
                yield f"{label(name)} is missing in {counted(unnamed, 'row')}."
        yield from style.counted_strata(fit, "The overall estimate")
        yield from style.dropped_rows(fit.cells)
        yield style.abbreviations(rows)
        yield from style.cautions(distinct(self.notes))

    def table(self, digits: int, title: str | None) -> ReportTable:
        fit, positions = self.overall, range(len(self.overall.names))

        def each_arm_once(by_comparison: list[list[str]]) -> list[str]:
            return [arms[0] for arms in by_comparison] + by_comparison[0][1:]

        arms = each_arm_once([fit.groups.arms(position) for position in positions])
        header = ["Subgroup", *arms]
        header += [style.ci_heading(self.measure, self.alpha), "P for interaction"] * len(
            positions
        )
        spans = [Span("", 1), Span(self._count_heading, len(arms))]
        spans += [Span(comparison, 2) for comparison in fit.comparisons]
        body = [
            [
                line.stub,
                *each_arm_once([self._counts(line, position) for position in positions]),
                *(
                    cell
                    for position in positions
                    for cell in self._results(line, position, digits)
                ),
            ]
            for line in self.lines
        ]
        if title is None:
            title = f"{default_title(fit)}, in subgroups"
        data = subgroup_frame(self.fits, self.alpha)
        if self.per is not None and not fit.measure.is_ratio:
            data[COLUMNS[:3]] *= self.per
        table = Table(label(title), header, body, spans)
        return ReportTable(table, data, list(self._footnotes(body)), distinct(self.notes))

    def _row(self, line: _Line, position: int) -> Row:
        cells = [line.stub, *self._counts(line, position), *self._results(line, position, 2)]
        if line.counts is None or line.figures is None:
            return Row(cells, kind="heading")
        estimate, lower, upper = line.figures[:, position]
        if np.isnan(estimate):  # whose exact limits, 0 and infinity, say nothing
            return Row(cells, indented=bool(line.stub.indent))
        if not line.stub.indent:
            return Row(cells, estimate, lower, upper, kind="pooled")
        return Row(
            cells, estimate, lower, upper, line.counts[::2, position].sum(), indented=True
        )

    def plot(self, level: Any) -> Plot:
        fit, panels = self.overall, []
        positions = range(len(fit.names)) if level is None else [fit.position(level)]
        FOREST_LINES.check(len(positions) * (len(self.lines) + LINES_AROUND_A_PANEL))
        rows = [[self._row(line, position) for line in self.lines] for position in positions]
        legend = f"Counts are {self._count_heading.lower()}. Squares grow with the events."
        footer = [legend, *self._footnotes([row.cells for each in rows for row in each])]
        for position, own in zip(positions, rows, strict=True):
            header = ["Subgroup", *fit.groups.arms(position)]
            header += [style.ci_heading("Estimate", self.alpha), "P for interaction"]
            title = f"{label(fit.cells.reading.event_name)}: {fit.groups.title(position)}"
            panels.append(
                Panel(title, header, own, footer if position == positions[-1] else [])
            )
        return Plot(
            partial(forest, panels, self.measure, ratio=fit.measure.is_ratio),
            distinct(self.notes),
        )
