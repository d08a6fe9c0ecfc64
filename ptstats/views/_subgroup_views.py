"""What the table and the forest plot of subgroups say."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ptstats._errors import counted
from ptstats._formatting import Figures, label
from ptstats._limits import FOREST_LINES
from ptstats.inference._estimates import LIMITS, Estimates, Subgroups
from ptstats.methods.core._arrays import Array
from ptstats.report._forest import Panel, Row, forest
from ptstats.report._layout import Span, Stub, Table
from ptstats.report._report_table import ReportTable
from ptstats.views import _journal_style as style
from ptstats.views._plots import LINES_AROUND_A_PANEL, Plot


@dataclass(frozen=True)
class _Line:
    """A line of the table or the plot. The arrays have a last axis of comparisons."""

    stub: Stub
    counts: Array | None = None  # events and total, of the group and then any reference
    figures: Array | None = None  # the estimate and its limits
    pvalues: list[float] | None = None


class SubgroupLayout:
    """The overall line, then a heading and the levels of each variable."""

    def __init__(self, found: Subgroups, per: float | None) -> None:
        self.found, self.analysis, self.per = found, found.overall.analysis, per
        self.groups, self.alpha = self.analysis.groups, found.overall.alpha
        self.is_ratio = self.analysis.measure.is_ratio
        self.unit = style.Unit(self.analysis.outcome, per, found.overall.counts)
        self.measure = self.unit.measure(self.analysis.measure_label, is_ratio=self.is_ratio)
        self.lines = [_Line(Stub("Overall", bold=True), *self._arrays(found.overall))]
        for variable in found.variables:
            pvalues = [test.pvalue for test in variable.tests]
            self.lines.append(_Line(Stub(label(variable.name), bold=True), pvalues=pvalues))
            counts, figures = self._arrays(variable.estimates)
            self.lines += [
                _Line(Stub(label(level), indent=1), counts[:, row], figures[:, row])
                for row, level in enumerate(variable.levels)
            ]

    def _arrays(self, found: Estimates) -> tuple[Array, Array]:
        counts = np.array(list(found.paired_counts.values()))
        return counts, found.limits * self.unit.scale(is_ratio=self.is_ratio)

    def _fraction(self, events: float, total: float) -> Figures:
        text = "/".join(style.amounts(np.array([x]))[0] for x in (events, total))
        if total and self.analysis.measure.shows_risks:
            text += f" ({self.unit.own(events, total)})"
        return Figures(text)

    def _counts(self, line: _Line, position: int) -> list[str]:
        if line.counts is None:
            return [""] * len(self.groups.arms(position))
        return [self._fraction(*arm) for arm in line.counts[:, position].reshape(-1, 2)]

    @property
    def _count_heading(self) -> str:
        outcome = self.analysis.outcome
        heading = f"{outcome.events_heading}/{outcome.total_heading.lower()}"
        base = self.unit.inline_heading
        return f"{heading} ({base})" if self.analysis.measure.shows_risks else heading

    def _results(self, line: _Line, position: int, digits: int) -> list[str]:
        """Write a line's estimate and its p-value for interaction."""
        if line.counts is None or line.figures is None:
            return ["", style.pvalue((line.pvalues or [])[position])]
        has_data = line.counts[1::2, position] > 0
        if not has_data.all():
            return ["one group only" if has_data.any() else "no data", ""]
        return [style.with_limits(line.figures[:, position], digits), ""]

    def _footnotes(self, rows: list[Any]) -> Iterator[str]:
        found, adjustment = self.found, style.adjustment(self.analysis.adjusting)
        yield (
            f"{style.method_sentence(self.analysis, f', {adjustment}')} P for interaction is "
            f"the Wald test of the subgroups' {found.tested}, unadjusted for multiple testing."
        )
        for variable in found.variables:
            if variable.unnamed:
                yield (
                    f"{label(variable.name)} is missing in {counted(variable.unnamed, 'row')}."
                )
        yield from style.counted_strata(found.overall, "The overall estimate")
        yield from style.data_footnotes(self.analysis)
        yield style.abbreviations(rows)
        yield from style.cautions(found.notes)

    def table(self, digits: int, title: str | None) -> ReportTable:
        positions = self.groups.positions(None)

        def each_arm_once(by_comparison: list[list[str]]) -> list[str]:
            return [arms[0] for arms in by_comparison] + by_comparison[0][1:]

        arms = each_arm_once([self.groups.arms(position) for position in positions])
        header = ["Subgroup", *arms]
        header += [style.ci_heading(self.measure, self.alpha), "P for interaction"] * len(
            positions
        )
        spans = [Span("", 1), Span(self._count_heading, len(arms))]
        spans += [Span(comparison, 2) for comparison in self.groups.comparisons]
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
            title = f"{style.default_title(self.analysis)}, in subgroups"
        data = self.found.frame.copy()
        if self.per is not None and not self.is_ratio:
            data[LIMITS] *= self.per
        table = Table(label(title), header, body, spans)
        return ReportTable(table, data, list(self._footnotes(body)), self.found.notes)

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
        positions, panels = self.groups.positions(level), []
        FOREST_LINES.check(len(positions) * (len(self.lines) + LINES_AROUND_A_PANEL))
        rows = [[self._row(line, position) for line in self.lines] for position in positions]
        legend = f"Counts are {self._count_heading.lower()}. Squares grow with the events."
        footer = [legend, *self._footnotes([row.cells for each in rows for row in each])]
        for position, own in zip(positions, rows, strict=True):
            header = ["Subgroup", *self.groups.arms(position)]
            header += [style.ci_heading("Estimate", self.alpha), "P for interaction"]
            title = style.panel_title(self.analysis, position)
            panels.append(
                Panel(title, header, own, footer if position == positions[-1] else [])
            )
        return Plot(
            partial(forest, panels, self.measure, ratio=self.is_ratio),
            self.found.notes,
        )
