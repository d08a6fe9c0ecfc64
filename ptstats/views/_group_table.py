"""The table of a paper: a row for each group, with crude and adjusted estimates.

`group_frame` lays the numbers out as a tidy frame, and `group_table` formats that.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ptstats._errors import InputError
from ptstats._formatting import Figures, capital, confidence, label
from ptstats._notes import distinct
from ptstats.data.cells._outcomes import RATES
from ptstats.inference._estimates import LIMITS, Adjustments
from ptstats.inference._test_results import TrendTest
from ptstats.report._layout import Footnote, OfSpan, Span, Table
from ptstats.report._report_table import ReportTable
from ptstats.views import _journal_style as style
from ptstats.views._captions import Captions

_MOST_CATEGORIES = 12


def _row_order(found: Adjustments) -> list[int]:
    groups = found.fitted.analysis.groups
    if found.trends and not groups.is_slope:
        return list(np.argsort(found.trends[0].scores.to_numpy(), kind="stable"))
    return groups.display_order


def group_frame(found: Adjustments) -> pd.DataFrame:
    """Give a row for each adjustment and group. The index is the place of each of those."""
    fitted, frames = found.fitted, []
    groups, outcome = fitted.analysis.groups, fitted.analysis.outcome
    at_reference = {"estimate": fitted.analysis.measure.no_effect}
    at_reference |= dict.fromkeys(["lower", "upper", "pvalue"], np.nan)
    for number, (names, each) in enumerate(zip(found.names, found.columns, strict=True)):
        columns = {"adjusted_for": ", ".join(names), "group": groups.row_labels}
        columns |= outcome.named(fitted.counts)
        columns |= {
            name: groups.by_row(each.figures[name], x) for name, x in at_reference.items()
        }
        if found.trends:
            columns["pvalue_trend"] = found.trends[number].pvalue
        if fitted.clusters is not None:
            columns["clusters"] = fitted.clusters
        for name, figures in (("observed", fitted.crude), ("standardised", each.standardised)):
            if figures is not None:
                columns |= dict(
                    zip([name, f"{name}_lower", f"{name}_upper"], figures, strict=True)
                )
        if found.headings:
            columns["model"] = found.headings[number]
        frames.append(pd.DataFrame(columns).iloc[_row_order(found)])
    return pd.concat(frames, keys=range(len(frames)))


class _Column(NamedTuple):
    heading: str
    cells: list[Any]
    for_trend: str = ""


class _Formatter:
    """Writes the columns of the frame as text, in blocks that each have a spanning heading."""

    def __init__(
        self, found: Adjustments, captions: Captions, per: float | None, digits: int
    ) -> None:
        self.found, self.captions, self.digits = found, captions, digits
        self.words, self.outcome = captions.words, captions.outcome
        self.unit, self.alpha = captions.unit(per, found.fitted.counts), found.fitted.alpha
        self.frame = group_frame(found)
        self.rows = self.frame.loc[0]

    def _amounts(self, heading: str, values: pd.Series, in_full: str = "") -> _Column:
        return _Column(
            self.words.heading(heading, in_full), style.amounts(values.to_numpy(float))
        )

    def _with_limits(self, rows: pd.DataFrame, name: str) -> list[Figures]:
        figures = self.unit.per * rows[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()
        return [style.with_limits(each, self.unit.digits) for each in figures]

    def cases_and_controls(self) -> Iterator[_Column]:
        cases, controls = self.rows["events"], self.rows["total"] - self.rows["events"]
        for heading, counts in (("Cases", cases), ("Controls", controls)):
            cells = [style.with_share(count, counts.sum()) for count in counts]
            if len(counts) == 1:  # a slope
                yield self._amounts(heading, counts)
            else:
                yield _Column(self.words.heading(heading, f"{heading}, n (%)"), cells)

    def counts(self) -> Iterator[_Column]:
        outcome, rows, totals = self.outcome, self.rows, self.rows[self.outcome.total_column]
        in_years = outcome is RATES and self.captions.reading.is_in_years
        if not outcome.has_events:
            yield self._amounts(outcome.total_heading, totals)
            return
        yield self._amounts(outcome.events_heading, rows["events"])
        if not self.captions.measure.shows_risks and "observed" not in rows:
            yield self._amounts("Non-events", totals - rows["events"])
            return
        yield self._amounts(outcome.total_heading, totals, "Person-years" if in_years else "")
        heading, cells = self.unit.heading, list(map(self.unit.own, rows["events"], totals))
        in_full = heading
        if in_years:
            in_full += " person-years" if self.unit.base else " per person-year"
        if "observed" in rows:
            in_full = style.ci_heading(in_full, self.alpha)
            cells = self._with_limits(rows, "observed")
        yield _Column(self.words.heading(heading, in_full), cells)

    def categories(self) -> Iterator[_Column]:
        fitted = self.found.fitted
        if fitted.by_category is not None and fitted.by_category.shape[1] <= _MOST_CATEGORIES:
            assert fitted.analysis.categories is not None
            levels = fitted.analysis.categories.labels
            people = fitted.by_category[self.rows.index]
            for level, counts in zip(levels, people.T, strict=True):
                cells = list(map(style.with_share, counts, people.sum(1)))
                yield _Column(self.words.value(levels.name, level), cells)

    def results(self, number: int) -> Iterator[_Column]:
        rows = self.frame.loc[number]
        each = self.found.columns[number]
        groups = self.captions.groups
        # Without adjustment or weights, a standardised figure is only the observed one again.
        if each.standardised is not None and (
            each.analysis.adjusting or each.analysis.reading.sampling_weights
        ):
            heading = in_full = f"Standardised {self.unit.inline_heading}"
            cells = [self.unit.own(x, 1) for x in rows["standardised"]]
            if "observed" in rows:
                in_full = style.ci_heading(heading, self.alpha)
                cells = self._with_limits(rows, "standardised")
            yield _Column(self.words.heading(heading, in_full), cells)
        scale = self.unit.scale(is_ratio=self.captions.measure.is_ratio)
        estimates = [style.with_limits(scale * x, self.digits) for x in rows[LIMITS].to_numpy()]
        pvalues = list(map(style.pvalue, rows["pvalue"]))
        if not groups.is_slope:
            place = rows.index.get_loc(groups.reference)
            null = scale * self.captions.measure.no_effect
            estimates[place] = Figures(f"{style.number(null, self.digits)} (reference)")
            pvalues[place] = Figures("")
        yield _Column(self.captions.estimate_heading(self.unit, self.alpha), estimates)
        trend = OfSpan(style.pvalue(rows["pvalue_trend"].iloc[0])) if self.found.trends else ""
        yield _Column(self.words.heading("P"), pvalues, trend)

    def heading(self, number: int) -> str:
        if self.found.headings:
            return self.words.heading(self.found.headings[number])
        return self.words.heading(capital(self.captions.adjustment(self.found.names[number])))

    def blocks(self, *, is_case_control: bool) -> list[tuple[str, list[_Column]]]:
        rows, names = self.rows, self.words.rows(self.captions.groups)
        stubs = _Column(
            self.words.term_heading(self.captions.groups.name),
            [names[place] for place in rows.index],
            self.words.heading("P for trend"),
        )
        counts = [stubs, *(self.cases_and_controls() if is_case_control else self.counts())]
        counts += [self._amounts("Clusters", rows["clusters"])] if "clusters" in rows else []
        blocks = [
            ("", counts),
            (f"{capital(self.captions.event)}, n (%)", list(self.categories())),
        ]
        blocks += [
            (self.heading(i), list(self.results(i))) for i in range(len(self.found.names))
        ]
        return [block for block in blocks if block[1]]


def _trend_footnote(test: TrendTest, captions: Captions) -> str:
    name = f"{test.name} ({test._kind})" if test._kind else test.name
    scores = test.scores.sort_values()
    steps = np.diff(scores)
    if captions.groups.is_slope:
        return f"{name}."
    if np.allclose(steps, steps[0]):
        return f"{name}, with equally spaced scores."
    return f"{name}, with the scores {style.in_a_list([f'{x:g}' for x in scores])}."


def _footnotes(table: _Formatter, *, names_event: bool) -> Iterator[str]:
    found, captions = table.found, table.captions
    columns = [each.analysis for each in found.columns]
    others = {each.method for each in columns} - {captions.method}
    yield captions.method_footnote(
        more=f"; for the crude estimate, {others.pop()}" if others else ""
    )
    tests = {each.test: table.heading(number) for number, each in enumerate(columns)}
    named = [f"{test} ({heading})" for test, heading in tests.items()]
    yield captions.test_footnote(style.in_a_list(named if len(tests) > 1 else list(tests)))
    yield from dict.fromkeys(_trend_footnote(test, captions) for test in found.trends)
    for number, names in enumerate(found.names if found.headings else ()):
        heading, adjustment = table.heading(number), captions.adjustment(names)
        if heading.lower() != adjustment.lower():
            yield Footnote(f"{heading} is {adjustment}.", heading)
    strata = dict.fromkeys(
        f"{len(each.strata):,}, by "
        f"{style.in_a_list(captions.words.variables(each.stratifiers))}"
        for each in columns
        if each.stratifiers
    )
    yield f"Strata: {'; '.join(strata)}." if strata else ""
    subjects = {
        table.heading(i)
        if found.headings
        else f"the estimate {captions.adjustment(names)}": each
        for i, (names, each) in enumerate(zip(found.names, found.columns, strict=True))
        if names
    }
    yield from captions.counted_footnotes(subjects)
    if found.fitted.crude is not None:
        kind = "Poisson" if captions.outcome.person_time else "binomial"
        yield f"Each group's observed figure has its exact {kind} {confidence(table.alpha)} CI."
    yield from captions.data_footnotes(names_event=names_event)


def group_table(
    found: Adjustments,
    per: float | None,
    digits: int,
    title: str | None,
    labels: Any,
    layout: Any,
) -> ReportTable:
    captions = Captions.of(found.fitted.analysis, labels)
    is_case_control = captions.is_case_control(layout)
    if is_case_control and found.fitted.crude is not None:
        raise InputError("A case-control study has no risks. Leave out group_limits=.")
    if is_case_control and found.fitted.standardised is not None:
        raise InputError(
            'A case-control study has no risks to average. Fit method="mle" or "unconditional".'
        )
    formatter = _Formatter(found, captions, per, digits)
    blocks = formatter.blocks(is_case_control=is_case_control)
    columns = [column for _, own in blocks for column in own]
    body = [list(row) for row in zip(*(column.cells for column in columns), strict=True)]
    body += [[column.for_trend for column in columns]] if found.trends else []
    notes = list(found.fitted.notes)
    for number, each in enumerate(found.columns):
        notes += [note.about(formatter.heading(number)) for note in each.notes]
        notes += found.trends[number].notes if found.trends else ()
    # The default title names the event, and in a case-control study so do the columns.
    names_event = title is not None and not is_case_control and captions.outcome.has_events
    footnotes = list(_footnotes(formatter, names_event=names_event))
    footnotes += [
        style.abbreviations(body, captions.measure_name),
        *captions.cautions(distinct(notes)),
    ]
    data = formatter.frame.reset_index(drop=True)
    if per is not None and not captions.measure.is_ratio:
        data[LIMITS] *= per
    spans = [Span(heading, len(own)) for heading, own in blocks]
    header = [column.heading for column in columns]
    table = Table(label(captions.title if title is None else title), header, body, spans)
    return ReportTable(table, data, footnotes, distinct(notes))
