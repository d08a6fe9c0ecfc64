"""What the table and the forest plot of subgroups say."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ptstats._data.values._bands import reading_order
from ptstats._formatting import Figures, label
from ptstats._inference._analysis import LIMITS, Estimates, Subgroups
from ptstats._methods.core._arrays import Array
from ptstats._plots._forest import Panel, Row, forest
from ptstats._tables import _journal_style as style
from ptstats._tables._captions import Captions
from ptstats._tables._forests import between_subgroups, check_lines, scale_of
from ptstats._tables._plots import Plot
from ptstats._tables._report_table import ReportTable
from ptstats._writers._layout import Footnote, Heading, Span, Stub, Table


@dataclass(frozen=True)
class _Line:
    """A line of the table or the plot: a subgroup's figures, or a variable's p-values.

    Attributes
    ----------
    counts : array, shaped (arms, amounts, comparisons)
        The events and total of the compared group, and then of any reference. A value of a
        numeric modifier has figures, but no counts.
    sums : array, shaped alike
        What their percentages or rates come from: the counts, or their weighted sums.
    figures : array, shaped (3, comparisons)
        The estimate and its limits, as they are printed.
    pvalues : list of float
        Each comparison's p-value for interaction.
    """

    stub: Stub
    counts: Array | None = None
    sums: Array | None = None
    figures: Array | None = None
    pvalues: list[float] | None = None


class SubgroupLayout:
    """The overall line, then a heading and the levels of each variable.

    A ``position`` numbers one comparison.
    """

    def __init__(
        self,
        subgroups: Subgroups,
        per: float | None,
        labels: Any,
        p_digits: int,
        layout: Any = None,
    ) -> None:
        self.subgroups, self.per, self.p_digits = subgroups, per, p_digits
        self.captions = captions = Captions.of(subgroups.overall.analysis, labels)
        self.groups, self.words = captions.groups, captions.words
        self.unit = captions.unit(per, subgroups.overall.counts)
        self.alpha = subgroups.overall.alpha
        self._is_case_control = captions.is_case_control(layout)
        self._shows_risks = captions.measure.shows_risks and captions.outcome.has_events
        self.lines = list(self._lines())
        self._fraction = style.Fractions(
            [self._shown(line.counts) for line in self.lines if line.counts is not None]
        )

    def _arrays(self, estimates: Estimates) -> list[Array]:
        """Return a `_Line`'s arrays. Any axis of subgroups comes before the comparisons."""
        counts = estimates.by_arm(estimates.counts)
        has_weighted_risks = self._shows_risks and estimates.weighted
        sums = estimates.by_arm(estimates.weighted or {}) if has_weighted_risks else counts
        scale = self.unit.scale(is_ratio=self.captions.measure.is_ratio)
        return [counts, sums, scale * estimates.limits]

    def _lines(self) -> Iterator[_Line]:
        stub = Stub(self.words.heading("Overall"), bold=True)
        counts, sums, figures = self._arrays(self.subgroups.overall)
        yield _Line(stub, counts, sums, figures)
        for variable in self.subgroups.variables:
            stub = Stub(self.words.term_heading(variable.name), bold=True)
            yield _Line(stub, pvalues=[test.pvalue for test in variable.tests])
            arrays, levels = self._arrays(variable.estimates), variable.levels.tolist()
            for place in reading_order(levels):
                stub = Stub(self.words.level(variable, place), indent=1)
                counts, sums, figures = (array[..., place, :] for array in arrays)
                if variable.is_numeric:
                    yield _Line(stub, figures=figures)
                else:
                    yield _Line(stub, counts, sums, figures)

    def _shown(self, counts: Array) -> Array:
        """Turn events and totals into cases and controls, if the layout has those."""
        if not self._is_case_control:
            return counts
        return np.stack([counts[:, 0], counts[:, 1] - counts[:, 0]], axis=1)

    def _counts(self, line: _Line, position: int) -> list[str]:
        """Write each arm's counts, as "10/30 (33.3)"."""
        if line.counts is None or line.sums is None:
            return [""] * len(self.words.arms(self.groups, position))
        cells: list[str] = []
        counts = self._shown(line.counts)
        for arm, sums in zip(counts[..., position], line.sums[..., position], strict=True):
            rate = f" ({self.unit.rate(*sums)})" if self._shows_risks and arm[-1] else ""
            cells.append(Figures(self._fraction(arm) + rate))
        return cells

    @property
    def _count_heading(self) -> Heading:
        if self._is_case_control:
            return self.words.heading("Cases/controls")
        rate = f" ({self.unit.inline_heading})" if self._shows_risks else ""
        return self.captions.fraction_heading(rate)

    def _results(self, line: _Line, position: int, digits: int) -> list[str]:
        """Write a line's estimate and its p-value for interaction, of which one is blank."""
        if line.figures is None:
            return ["", style.pvalue((line.pvalues or [])[position], self.p_digits)]
        if line.counts is not None and not (has_data := line.counts[:, -1, position] > 0).all():
            return ["one group only" if has_data.any() else "no data", ""]
        return [style.with_limits(line.figures[:, position], digits), ""]

    def _footnotes(self, rows: list[Any], *, names_event: bool) -> Iterator[str]:
        subgroups, captions, overall = self.subgroups, self.captions, self.subgroups.overall
        yield captions.method_footnote(overall.analysis.adjusting)
        test = (
            f"{between_subgroups(overall)} of the subgroups' {subgroups.tested}, unadjusted "
            "for multiple testing"
        )
        if subgroups.product_test:
            test = subgroups.product_test
            yield captions.product_footnote(subgroups.variables[0].name)
            yield "The overall estimate is from the same model without the product."
        yield Footnote(
            f"P for interaction is from {test}.", self.words.heading("P for interaction")
        )
        for variable in subgroups.variables:
            yield captions.missing_footnote(variable.name, variable.unnamed)
        if overall.clusters is not None:
            counts: list[str] = list(style.amounts(overall.clusters))
            if not self.groups.is_slope:
                counts = [
                    f"{n} for {self.words.group(self.groups, i)}" for i, n in enumerate(counts)
                ]
            yield f"Clusters: {'; '.join(counts)}."
        subject = "the model" if subgroups.product_test else "the overall estimate"
        yield from captions.counted_footnotes({subject: overall})
        rates_per = self.unit.per if captions.reading.is_in_years else None
        yield from captions.data_footnotes(names_event=names_event, rates_per=rates_per)
        yield style.abbreviations(rows, captions.measure_name)
        yield from captions.cautions(subgroups.notes)

    def table(self, digits: int, title: str | None) -> ReportTable:
        """Lay out each arm's counts, and then each comparison's estimate and p-value."""
        groups, words, positions = self.groups, self.words, self.groups.positions(None)

        def each_arm_once(by_comparison: list[list[str]]) -> list[str]:
            # Every comparison has the same reference, which comes last.
            return [arms[0] for arms in by_comparison] + by_comparison[0][1:]

        arms = each_arm_once([words.levels(groups, position) for position in positions])
        results = [
            self.captions.estimate_heading(self.unit, self.alpha),
            words.heading("P for interaction"),
        ]
        header = [words.heading("Subgroup"), *arms, *results * len(positions)]
        spans = [Span("", 1), Span(self._count_heading + words.by_group(groups), len(arms))]
        spans += [Span(words.comparison_heading(groups, position), 2) for position in positions]
        body = []
        for line in self.lines:
            row = [line.stub, *each_arm_once([self._counts(line, i) for i in positions])]
            for position in positions:
                row += self._results(line, position, digits)
            body.append(row)
        # The default title names the event, and in a case-control study so do the columns.
        names_event = title is not None and not self._is_case_control
        footnotes = list(self._footnotes(body, names_event=names_event))
        data = self.subgroups.frame.copy()
        if self.per is not None and not self.captions.measure.is_ratio:
            data[LIMITS] *= self.per
        if title is None:
            title = f"{self.captions.title}, in subgroups"
            if self.subgroups.product_test:  # named, so that stacked blocks can be told apart
                variable = self.subgroups.variables[0]
                where = "at values" if variable.is_numeric else "in subgroups"
                title = f"{self.captions.title}, {where} of {words.term(variable.name)}"
        return ReportTable(
            Table(label(title), header, body, spans), data, footnotes, self.subgroups.notes
        )

    def _row(self, line: _Line, position: int) -> Row:
        cells = [line.stub, *self._counts(line, position), *self._results(line, position, 2)]
        if line.figures is None:
            return Row(cells, kind="heading")
        estimate, lower, upper = line.figures[:, position]
        if np.isnan(estimate):  # whose exact limits, 0 and infinity, say nothing
            return Row(cells, indented=bool(line.stub.indent))
        if not line.stub.indent:
            return Row(cells, estimate, lower, upper, kind="pooled")
        events = 1.0 if line.counts is None else line.counts[:, 0, position].sum()
        return Row(cells, estimate, lower, upper, weight=events, indented=True)

    def plot(self, level: Any, favours: Any, xlim: Any) -> Plot:
        """Lay out a panel for the comparison that ``level`` names, or for each of them."""
        words, captions, positions = self.words, self.captions, self.groups.positions(level)
        check_lines(len(positions), len(self.lines))
        rows = {i: [self._row(line, i) for line in self.lines] for i in positions}
        size = "events" if captions.outcome.has_events else "people"
        legend = f"Counts: {self._count_heading}."
        if not self.subgroups.variables[0].is_numeric:
            legend += f" Squares grow with the {size}."
        cells = [row.cells for panel in rows.values() for row in panel]
        footer = [legend, *filter(None, self._footnotes(cells, names_event=False))]
        results = [style.ci_heading("Estimate", self.alpha), "P for interaction"]
        panels = []
        for position in positions:
            header = [words.heading("Subgroup"), *words.arms(self.groups, position)]
            header += map(words.heading, results)
            small_print = footer if position == positions[-1] else []
            panels.append(
                Panel(captions.panel_title(position), header, rows[position], small_print)
            )
        scale = scale_of(captions, captions.measure_in(self.unit), favours, xlim)
        return Plot(partial(forest, panels, scale), self.subgroups.notes)
