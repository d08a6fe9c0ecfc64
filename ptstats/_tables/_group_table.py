"""The table of a paper: a row for each group, with crude and adjusted estimates.

A curve has a row for each of some values instead.
`group_frame` lays the numbers out as a tidy frame, and `group_table` formats that.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ptstats._errors import InputError
from ptstats._formatting import Figures, capital, confidence
from ptstats._inference._analysis import LIMITS, Adjustments, CurveRows
from ptstats._inference._test_results import HypothesisTest, TrendTest
from ptstats._notes import Note, distinct
from ptstats._tables import _journal_style as style
from ptstats._tables._captions import Captions
from ptstats._tables._count_columns import Block, Column, CountColumns, table_of
from ptstats._tables._report_table import ReportTable
from ptstats._writers._layout import OfSpan


def _row_order(adjustments: Adjustments) -> list[int]:
    """Return the groups' positions from top to bottom. A trend puts them in its own order."""
    groups = adjustments.fitted.analysis.groups
    if groups.is_slope:  # or a curve, which also has one row of counts
        return [0]
    if adjustments.trends:
        return list(np.argsort(adjustments.trends[0].scores.to_numpy(), kind="stable"))
    return groups.display_order


def group_frame(adjustments: Adjustments) -> pd.DataFrame:
    """Return a row for each adjustment and group, indexed by the position of each."""
    fitted, frames = adjustments.fitted, []
    groups, outcome = fitted.analysis.groups, fitted.analysis.outcome
    at_reference = {"estimate": fitted.analysis.measure.no_effect}
    at_reference |= dict.fromkeys(["lower", "upper", "pvalue"], np.nan)
    for number, estimates in enumerate(adjustments.columns):
        columns: dict[str, Any] = {"adjusted_for": ", ".join(adjustments.names[number])}
        columns |= {"group": groups.row_labels, **outcome.named(fitted.counts)}
        for name, figure in at_reference.items():
            columns[name] = groups.by_row(estimates.figures[name], figure)
        if adjustments.trends:
            columns["pvalue_trend"] = adjustments.trends[number].pvalue
        if fitted.clusters is not None:
            columns["clusters"] = fitted.clusters
        by_group = {"observed": fitted.crude, "standardised": estimates.standardised}
        for name, figures in by_group.items():
            if figures is not None:
                columns |= dict(zip(_with_limit_names(name), figures, strict=True))
        if adjustments.headings:
            columns["model"] = adjustments.headings[number]
        if fitted.data_rows is not None:
            columns["rows"] = fitted.data_rows
        if fitted.weighted and outcome.has_events:
            named = outcome.named(fitted.weighted)
            columns |= {f"weighted_{name}": sums for name, sums in named.items()}
        frames.append(pd.DataFrame(columns).iloc[_row_order(adjustments)])
    return pd.concat(frames, keys=range(len(frames)))


def _with_limit_names(name: str) -> list[str]:
    return [name, f"{name}_lower", f"{name}_upper"]


def _curve_frame(adjustments: Adjustments, curve: CurveRows) -> pd.DataFrame:
    """Return, for each adjustment, a row of everyone's counts and then one for each value."""
    fitted, frames = adjustments.fitted, []
    for number, estimates in enumerate(adjustments.columns):
        rows = {
            value: {name: estimates.figures[name][place] for name in [*LIMITS, "pvalue"]}
            for place, value in enumerate(curve.values)
        }
        if curve.values:
            rows[curve.reference] = {"estimate": fitted.analysis.measure.no_effect}
        counts = {
            name: x[0] for name, x in fitted.analysis.outcome.named(fitted.counts).items()
        }
        frame = pd.DataFrame(
            [counts, *({"group": value} | rows[value] for value in sorted(rows))],
            columns=["adjusted_for", "group", *counts, *LIMITS, "pvalue"],
        )
        frame["adjusted_for"] = ", ".join(adjustments.names[number])
        frame["pvalue_overall"] = curve.overall[number].pvalue
        if curve.linearity:
            frame["pvalue_nonlinearity"] = curve.linearity[number].pvalue
        if adjustments.headings:
            frame["model"] = adjustments.headings[number]
        frames.append(frame)
    return pd.concat(frames, keys=range(len(frames)))


class _Formatter:
    """Writes the columns of the frame as text, in blocks that each have a spanning heading.

    A ``number`` is the position of one adjustment, such as 0 for the crude estimates.
    """

    def __init__(
        self,
        adjustments: Adjustments,
        captions: Captions,
        per: float | None,
        digits: int,
        p_digits: int,
    ) -> None:
        self.adjustments, self.fitted, self.captions = adjustments, adjustments.fitted, captions
        self.words, self.digits, self.p_digits = captions.words, digits, p_digits
        self.unit, self.alpha = captions.unit(per, self.fitted.counts), self.fitted.alpha
        self.order = _row_order(adjustments)
        self.counts = CountColumns(captions, self.unit, self.fitted, self.order)

    @cached_property
    def frame(self) -> pd.DataFrame:
        return group_frame(self.adjustments)

    def stubs(self) -> list[str]:
        names = self.words.rows(self.captions.groups)
        trend = [self.words.heading("P for trend")] if self.adjustments.trends else []
        return [*(names[place] for place in self.order), *trend]

    def tests(self, number: int) -> list[HypothesisTest]:
        """List the tests of one adjustment that have rows of their own, under the estimates."""
        return list(self.adjustments.trends[number : number + 1])

    def test_footnotes(self) -> Iterator[str]:
        return (_trend_footnote(test, self.captions) for test in self.adjustments.trends)

    def _figures(self, rows: pd.DataFrame, reference: int | None) -> list[list[str]]:
        """Write the estimates and the p-values of some rows. One may be the ``reference``."""
        scale = self.unit.scale(is_ratio=self.captions.measure.is_ratio)
        estimates: list[str] = [
            style.with_limits(scale * limits, self.digits) for limits in rows[LIMITS].to_numpy()
        ]
        pvalues: list[str] = [style.pvalue(p, self.p_digits) for p in rows["pvalue"]]
        if reference is not None:
            null = scale * self.captions.measure.no_effect
            estimates[reference] = style.reference(null, self.digits)
            pvalues[reference] = Figures("")
        return [estimates, pvalues]

    def figures(self, number: int) -> list[list[str]]:
        """Write one adjustment's column of estimates, and its column of p-values."""
        groups = self.captions.groups
        reference = None if groups.is_slope else self.order.index(groups.reference)
        return self._figures(self.frame.loc[number], reference)

    def _standardised(self, number: int) -> Iterator[Column]:
        estimates = self.adjustments.columns[number]
        # Without adjustment, a standardised figure is only the observed one again. But a
        # negative binomial weights the rows otherwise than by their time.
        is_new = estimates.analysis.adjusting or estimates.data_rows is not None
        if estimates.standardised is not None and is_new:
            heading = f"Standardised {self.unit.quantity}"
            if self.fitted.crude is not None:
                yield self.counts.with_limits(heading, heading, estimates.standardised)
            else:
                figures = estimates.standardised[0, self.order]
                cells = [self.unit.rate(figure, 1) for figure in figures]
                yield Column(self.words.heading(heading), cells)

    def results(self, number: int) -> Iterator[Column]:
        """Give one adjustment's estimates and p-values, after any standardised figures."""
        yield from self._standardised(number)
        estimates, pvalues = self.figures(number)
        pvalues += [OfSpan(style.pvalue(x.pvalue, self.p_digits)) for x in self.tests(number)]
        yield Column(self.captions.estimate_heading(self.unit, self.alpha), estimates)
        yield Column(self.words.heading("P"), pvalues)

    def heading(self, number: int) -> str:
        """Return the spanning heading of one adjustment."""
        if self.adjustments.headings:
            return self.words.heading(self.adjustments.headings[number])
        every = self.adjustments.names
        text = capital(self.captions.short_adjustment(every[number]))
        long = [place for place, names in enumerate(every) if self.captions.is_long(names)]
        if number in long and len(long) > 1:  # or they would all be "Adjusted"
            text = f"Model {long.index(number) + 1}"
        return self.words.heading(text)

    def is_explained_below(self, number: int) -> bool:
        """Tell whether an adjustment's heading may not list its variables."""
        names = self.adjustments.names[number]
        return bool(self.adjustments.headings) or self.captions.is_long(names)

    def blocks(self, *, is_case_control: bool) -> list[Block]:
        """Return each spanning heading with its columns, from left to right."""
        name = self.adjustments.name or self.captions.groups.name
        stubs = Column(self.words.term_heading(name), self.stubs())
        blocks = self.counts.blocks(stubs, is_case_control=is_case_control)
        for number in range(len(self.adjustments.names)):
            blocks.append((self.heading(number), list(self.results(number))))
        return blocks


class _CurveFormatter(_Formatter):
    """Writes a row of everyone's counts, a row for each value of a curve, and its tests."""

    @property
    def curve(self) -> CurveRows:
        assert self.adjustments.curve is not None
        return self.adjustments.curve

    @cached_property
    def frame(self) -> pd.DataFrame:
        return _curve_frame(self.adjustments, self.curve)

    def stubs(self) -> list[str]:
        words, name = self.words, self.captions.groups.name
        if not self.curve.values:
            return [words.heading("As a curve")]
        values = [words.point(name, value) for value in self.frame.loc[0]["group"].iloc[1:]]
        tests = ["P overall", *(["P for non-linearity"] if self.curve.linearity else [])]
        return [words.heading("All"), *values, *map(words.heading, tests)]

    def tests(self, number: int) -> list[HypothesisTest]:
        return [self.curve.overall[number], *self.curve.linearity[number : number + 1]]

    def test_footnotes(self) -> Iterator[str]:
        yield self.words.sentence(self.curve.shape)
        overall = "P overall" if self.curve.values else "Its P"
        bends = ", and P for non-linearity from that of its departure from a straight line"
        yield (
            f"{overall} is from {self.curve.test} of all its terms"
            f"{bends if self.curve.linearity else ''}."
        )

    def figures(self, number: int) -> list[list[str]]:
        if not self.curve.values:  # the test then stands in the one row
            return [[], []]
        rows = self.frame.loc[number].iloc[1:]
        reference = rows["group"].tolist().index(self.curve.reference)
        return [["", *cells] for cells in self._figures(rows, reference)]


def _trend_footnote(test: TrendTest, captions: Captions) -> str:
    name = f"{test.name} ({test._kind})" if test._kind else test.name
    scores = test.scores.sort_values()
    steps = np.diff(scores)
    if captions.groups.is_slope:
        return f"{name}."
    if np.allclose(steps, steps[0]):
        return f"{name}, with equally spaced scores."
    return f"{name}, with the scores {style.in_a_list([f'{score:g}' for score in scores])}."


def _method_footnotes(table: _Formatter) -> Iterator[str]:
    """Name the method and the tests, and any column that has other ones."""
    captions = table.captions
    analyses = [estimates.analysis for estimates in table.adjustments.columns]
    # Random effects, say, have no crude form, so that column is by the default method.
    others = {analysis.method for analysis in analyses} - {captions.method}
    yield captions.method_footnote(
        more=f"; for the {captions.adjustment([])} estimate, {others.pop()}" if others else ""
    )
    tests = {analysis.test: table.heading(number) for number, analysis in enumerate(analyses)}
    named = [f"{test} ({heading})" for test, heading in tests.items()]
    yield captions.test_footnote(style.in_a_list(named if len(tests) > 1 else list(tests)))
    yield from table.test_footnotes()


def _adjustment_footnotes(table: _Formatter) -> Iterator[str]:
    """Say what each column is adjusted for, and how much of the data it rests on."""
    captions, subjects, strata = table.captions, {}, {}
    for number, estimates in enumerate(table.adjustments.columns):
        names, heading = table.adjustments.names[number], table.heading(number)
        subject = f"the estimate {captions.adjustment(names)}"
        if table.is_explained_below(number):
            yield captions.adjustment_footnote(heading, names)
            is_adjective = heading.lower().endswith(("adjusted", "matched"))
            subject = f"the {heading.lower()} estimate" if is_adjective else heading
        if names:
            subjects[subject] = estimates
        if stratifiers := estimates.analysis.stratifiers:
            by = style.in_a_list(captions.words.variables(stratifiers))
            strata[by] = f"{len(estimates.analysis.strata):,}, by {by}"
    yield f"Strata: {'; '.join(strata.values())}." if strata else ""
    yield from captions.counted_footnotes(subjects)


def _footnotes(table: _Formatter, *, names_event: bool) -> Iterator[str]:
    yield from _method_footnotes(table)
    yield from _adjustment_footnotes(table)
    if table.fitted.crude is not None:
        figure = "weighted figure" if table.captions.is_weighted else "observed figure"
        kind = table.fitted.crude_kind
        yield f"Each group's {figure} has its {kind} {confidence(table.alpha)} CI."
    yield from table.captions.data_footnotes(names_event=names_event)


def group_table(
    adjustments: Adjustments,
    *,
    per: float | None,
    digits: int,
    p_digits: int,
    title: str | None,
    labels: Any,
    layout: Any,
) -> ReportTable:
    """Make the table of ``Results.table``, whose arguments these are."""
    fitted = adjustments.fitted
    captions = Captions.of(fitted.analysis, labels)
    is_case_control = captions.is_case_control(layout)
    if is_case_control and fitted.crude is not None:
        raise InputError("A case-control study has no risks. Leave out group_limits=.")
    if is_case_control and fitted.standardised is not None:
        raise InputError(
            'A case-control study has no risks to average. Fit method="mle" or "unconditional".'
        )
    kind = _CurveFormatter if adjustments.curve else _Formatter
    formatter = kind(adjustments, captions, per, digits, p_digits)
    table = table_of(
        captions.title if title is None else title,
        formatter.blocks(is_case_control=is_case_control),
    )

    # The fit's own notes come first, so a column is named only for what is new in it.
    # A footnote says how some numbers were got, so it names its column unless all have it.
    notes = [note for note in fitted.notes if not note.footnote]
    for number, estimates in enumerate(adjustments.columns):
        for note in estimates.notes:
            is_shared = all(note in other.notes for other in adjustments.columns)
            if note.footnote:
                notes.append(
                    note
                    if is_shared
                    else Note(note.about(formatter.heading(number)).fact, footnote=True)
                )
            else:
                notes.append(note.about(formatter.heading(number)))
        notes += [note for test in formatter.tests(number) for note in test.notes]
    # The default title names the event, and in a case-control study so do the columns.
    names_event = title is not None and not is_case_control and captions.outcome.has_events
    footnotes = list(dict.fromkeys(_footnotes(formatter, names_event=names_event)))
    footnotes += [
        style.abbreviations(table.rows, captions.measure_name),
        *captions.cautions(distinct(notes)),
    ]
    data = formatter.frame.reset_index(drop=True)
    if per is not None and not captions.measure.is_ratio:
        data[LIMITS] *= per
    return ReportTable(table, data, footnotes, distinct(notes))
