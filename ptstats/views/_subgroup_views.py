"""What the table and the forest plot of subgroups say."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ptstats._errors import counted
from ptstats._formatting import Figures, label
from ptstats.data.values._bands import reading_order
from ptstats.inference._estimates import LIMITS, Estimates, Subgroups
from ptstats.methods.core._arrays import Array
from ptstats.report._forest import Panel, Row, forest
from ptstats.report._layout import Footnote, Span, Stub, Table
from ptstats.report._report_table import ReportTable
from ptstats.views import _journal_style as style
from ptstats.views._captions import Captions
from ptstats.views._forests import check_lines, scale_of
from ptstats.views._plots import Plot


@dataclass(frozen=True)
class _Line:
    """A line of the table or the plot. The arrays have a last axis of comparisons."""

    stub: Stub
    counts: Array | None = None  # shaped (arms, amounts): the group, then any reference
    figures: Array | None = None  # the estimate and its limits
    pvalues: list[float] | None = None


class SubgroupLayout:
    """The overall line, then a heading and the levels of each variable."""

    def __init__(self, found: Subgroups, per: float | None, labels: Any) -> None:
        self.found, self.per, self.alpha = found, per, found.overall.alpha
        self.captions = captions = Captions.of(found.overall.analysis, labels)
        self.groups, self.words = captions.groups, captions.words
        self.unit = captions.unit(per, found.overall.counts)
        self._shows_risks = captions.measure.shows_risks and captions.outcome.has_events
        overall = Stub(self.words.heading("Overall"), bold=True)
        self.lines = [_Line(overall, *self._arrays(found.overall))]
        for variable in found.variables:
            pvalues, name = [test.pvalue for test in variable.tests], variable.name
            self.lines.append(
                _Line(Stub(self.words.term_heading(name), bold=True), pvalues=pvalues)
            )
            (counts, figures) = self._arrays(variable.estimates)
            levels = variable.levels.tolist()
            self.lines += [
                _Line(
                    Stub(self.words.value(name, levels[i]), indent=1),
                    counts[:, :, i],
                    figures[:, i],
                )
                for i in reading_order(levels)
            ]

    def _arrays(self, found: Estimates) -> tuple[Array, Array]:
        counts = np.array(list(found.paired_counts.values()))
        counts = counts.reshape(-1, len(self.captions.outcome.amounts), *counts.shape[1:])
        return counts, found.limits * self.unit.scale(is_ratio=self.captions.measure.is_ratio)

    def _fraction(self, arm: Array) -> Figures:
        text = "/".join(style.amounts(np.array([x]))[0] for x in arm)
        if arm[-1] and self._shows_risks:
            text += f" ({self.unit.own(*arm)})"
        return Figures(text)

    def _counts(self, line: _Line, position: int) -> list[str]:
        if line.counts is None:
            return [""] * len(self.words.arms(self.groups, position))
        return list(map(self._fraction, line.counts[..., position]))

    @property
    def _count_heading(self) -> str:
        outcome = self.captions.outcome
        heading = f"{outcome.events_heading}/{outcome.total_heading.lower()}"
        heading += f" ({self.unit.inline_heading})" if self._shows_risks else ""
        return self.words.heading(heading if outcome.has_events else outcome.total_heading)

    def _results(self, line: _Line, position: int, digits: int) -> list[str]:
        """Write a line's estimate and its p-value for interaction."""
        if line.counts is None or line.figures is None:
            return ["", style.pvalue((line.pvalues or [])[position])]
        has_data = line.counts[:, -1, position] > 0
        if not has_data.all():
            return ["one group only" if has_data.any() else "no data", ""]
        return [style.with_limits(line.figures[:, position], digits), ""]

    def _footnotes(self, rows: list[Any], *, names_event: bool) -> Iterator[str]:
        found, captions = self.found, self.captions
        yield captions.method_footnote(found.overall.analysis.adjusting)
        yield Footnote(
            f"P for interaction is the Wald test of the subgroups' {found.tested}, unadjusted "
            "for multiple testing.",
            self.words.heading("P for interaction"),
        )
        for variable in found.variables:
            if variable.unnamed:
                yield (
                    f"{self.words.term(variable.name)} is missing in "
                    f"{counted(variable.unnamed, 'row')}."
                )
        if (clusters := found.overall.clusters) is not None:
            each = zip(style.amounts(clusters), self.words.rows(self.groups), strict=True)
            yield f"Clusters: {'; '.join(f'{name}, {count}' for count, name in each)}."
        yield from captions.counted_footnotes({"the overall estimate": found.overall})
        rates_per = self.unit.per if captions.reading.is_in_years else None
        yield from captions.data_footnotes(names_event=names_event, rates_per=rates_per)
        yield style.abbreviations(rows, captions.measure_name)
        yield from captions.cautions(found.notes)

    def table(self, digits: int, title: str | None) -> ReportTable:
        positions, words = self.groups.positions(None), self.words

        def each_arm_once(by_comparison: list[list[str]]) -> list[str]:
            return [arms[0] for arms in by_comparison] + by_comparison[0][1:]

        arms = each_arm_once([words.arms(self.groups, position) for position in positions])
        results = [
            self.captions.estimate_heading(self.unit, self.alpha),
            words.heading("P for interaction"),
        ]
        header = [words.heading("Subgroup"), *arms, *results * len(positions)]
        spans = [Span("", 1), Span(self._count_heading, len(arms))]
        spans += [Span(words.comparison(self.groups, position), 2) for position in positions]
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
        footnotes = list(self._footnotes(body, names_event=title is not None))
        data = self.found.frame.copy()
        if self.per is not None and not self.captions.measure.is_ratio:
            data[LIMITS] *= self.per
        title = f"{self.captions.title}, in subgroups" if title is None else title
        return ReportTable(
            Table(label(title), header, body, spans), data, footnotes, self.found.notes
        )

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
            cells, estimate, lower, upper, line.counts[:, 0, position].sum(), indented=True
        )

    def plot(self, level: Any, favours: Any) -> Plot:
        positions = self.groups.positions(level)
        words = self.words
        captions = self.captions
        panels = []
        check_lines(len(positions), len(self.lines))
        rows = [[self._row(line, position) for line in self.lines] for position in positions]
        size = "events" if captions.outcome.has_events else "people"
        legend = f"Counts are {self._count_heading.lower()}. Squares grow with the {size}."
        cells = [row.cells for each in rows for row in each]
        footer = [legend, *filter(None, self._footnotes(cells, names_event=False))]
        for position, own in zip(positions, rows, strict=True):
            header = [words.heading("Subgroup"), *words.arms(self.groups, position)]
            header += map(
                words.heading, [style.ci_heading("Estimate", self.alpha), "P for interaction"]
            )
            panels.append(
                Panel(
                    captions.panel_title(position),
                    header,
                    own,
                    footer if position == positions[-1] else [],
                )
            )
        scale = scale_of(captions, captions.measure_in(self.unit), favours)
        return Plot(partial(forest, panels, scale), self.found.notes)
