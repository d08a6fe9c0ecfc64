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
from ptstats.methods.core._arrays import Array
from ptstats.report._layout import OfSpan, Span, Table
from ptstats.report._report_table import ReportTable
from ptstats.views import _journal_style as style
from ptstats.views._captions import Captions

_MOST_CATEGORIES = 12


def _row_order(adjustments: Adjustments) -> list[int]:
    """Return the groups' positions from top to bottom. A trend puts them in its own order."""
    groups = adjustments.fitted.analysis.groups
    if adjustments.trends and not groups.is_slope:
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
        if fitted.weighted and outcome.has_events:
            named = outcome.named(fitted.weighted)
            columns |= {f"weighted_{name}": sums for name, sums in named.items()}
        frames.append(pd.DataFrame(columns).iloc[_row_order(adjustments)])
    return pd.concat(frames, keys=range(len(frames)))


def _with_limit_names(name: str) -> list[str]:
    return [name, f"{name}_lower", f"{name}_upper"]


class _Column(NamedTuple):
    """A heading, a cell for each group, and the cell in any last row of tests of trend."""

    heading: str
    cells: list[Any]
    for_trend: str = ""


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
        self.words, self.outcome = captions.words, captions.outcome
        self.digits, self.p_digits = digits, p_digits
        self.unit, self.alpha = captions.unit(per, self.fitted.counts), self.fitted.alpha
        self.frame = group_frame(adjustments)
        self.rows = self.frame.loc[0]  # the counts are the same under every adjustment

    def _amounts(self, heading: str, values: pd.Series, in_full: str = "") -> _Column:
        return _Column(
            self.words.heading(heading, in_full), style.amounts(values.to_numpy(float))
        )

    def _with_limits(self, rows: pd.DataFrame, name: str) -> list[Figures]:
        figures = self.unit.per * rows[_with_limit_names(name)].to_numpy()
        return [style.with_limits(each, self.unit.digits) for each in figures]

    def _sums(self) -> tuple[Array, Array]:
        """Return the events and totals behind each row's percentage or rate."""
        sums = self.fitted.weighted or self.fitted.counts
        return sums["events"][self.rows.index], sums["totals"][self.rows.index]

    def cases_and_controls(self) -> Iterator[_Column]:
        """Count the cases and the controls, each with its share of its column."""
        cases, (events, totals) = self.rows["events"], self._sums()
        for heading, counts, sizes in (
            ("Cases", cases, events),
            ("Controls", self.rows["total"] - cases, totals - events),
        ):
            if len(counts) == 1:  # a slope, whose one row is 100%
                yield self._amounts(heading, counts)
            else:
                in_full = f"{heading}, {self.captions.count_and_share}"
                cells = style.with_shares(counts.to_numpy(float), sizes, sizes.sum())
                yield _Column(self.words.heading(heading, in_full), cells)

    def counts(self) -> Iterator[_Column]:
        """Give the events, their denominator, and each group's observed risk or rate."""
        outcome, rows, totals = self.outcome, self.rows, self.rows[self.outcome.total_column]
        in_years = outcome is RATES and self.captions.reading.is_in_years
        if not outcome.has_events:
            yield self._amounts(outcome.total_heading, totals)
            return
        yield self._amounts(outcome.events_heading, rows["events"])
        has_limits = "observed" in rows
        if not self.captions.measure.shows_risks and not has_limits:
            # An odds ratio may be from a case-control study, where a risk means nothing.
            yield self._amounts("Non-events", totals - rows["events"])
            return
        yield self._amounts(outcome.total_heading, totals, "Person-years" if in_years else "")
        heading, time = self.unit.heading, ""
        if in_years:
            time = " person-years" if self.unit.base else " per person-year"
        if self.captions.is_weighted or not has_limits:
            cells = list(map(self.unit.rate, *self._sums()))
            yield _Column(self.words.heading(heading, heading + time), cells)
        if has_limits:
            if self.captions.is_weighted:  # exact limits are those of the plain counts
                heading = f"Unweighted {self.unit.quantity}"
            in_full = style.ci_heading(heading + time, self.alpha)
            cells = self._with_limits(rows, "observed")
            yield _Column(self.words.heading(heading, in_full), cells)

    def categories(self) -> Iterator[_Column]:
        """Count the people in each category of the outcome, with their share of the group."""
        fitted = self.fitted
        if fitted.by_category is not None and fitted.by_category.shape[1] <= _MOST_CATEGORIES:
            assert fitted.analysis.categories is not None
            levels = fitted.analysis.categories.labels
            people = fitted.by_category[self.rows.index]  # (groups, categories)
            sizes = fitted.weighted["totals"][self.rows.index] if fitted.weighted else people
            for place, level in enumerate(levels):
                cells = style.with_shares(people[:, place], sizes[:, place], sizes.sum(1))
                yield _Column(self.words.value(levels.name, level), cells)

    def _standardised(self, number: int) -> Iterator[_Column]:
        rows, estimates = self.frame.loc[number], self.adjustments.columns[number]
        has_limits = "observed" in rows
        # Without adjustment, a standardised figure is only the observed one again. But with
        # weights it is the one whose limits allow for them.
        is_new = estimates.analysis.adjusting or (self.captions.is_weighted and has_limits)
        if estimates.standardised is not None and is_new:
            heading = in_full = f"Standardised {self.unit.quantity}"
            cells = [self.unit.rate(figure, 1) for figure in rows["standardised"]]
            if has_limits:
                in_full = style.ci_heading(heading, self.alpha)
                cells = self._with_limits(rows, "standardised")
            yield _Column(self.words.heading(heading, in_full), cells)

    def results(self, number: int) -> Iterator[_Column]:
        """Give one adjustment's estimates and p-values, after any standardised figures."""
        yield from self._standardised(number)
        rows, groups = self.frame.loc[number], self.captions.groups
        scale = self.unit.scale(is_ratio=self.captions.measure.is_ratio)
        estimates = [
            style.with_limits(scale * limits, self.digits) for limits in rows[LIMITS].to_numpy()
        ]
        pvalues = [style.pvalue(p, self.p_digits) for p in rows["pvalue"]]
        if not groups.is_slope:
            place = rows.index.get_loc(groups.reference)
            null = scale * self.captions.measure.no_effect
            estimates[place] = Figures(f"{style.number(null, self.digits)} (reference)")
            pvalues[place] = Figures("")
        yield _Column(self.captions.estimate_heading(self.unit, self.alpha), estimates)
        trend = ""
        if self.adjustments.trends:
            trend = OfSpan(style.pvalue(rows["pvalue_trend"].iloc[0], self.p_digits))
        yield _Column(self.words.heading("P"), pvalues, trend)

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

    def blocks(self, *, is_case_control: bool) -> list[tuple[str, list[_Column]]]:
        """Return each spanning heading with its columns, from left to right."""
        rows, names, captions = self.rows, self.words.rows(self.captions.groups), self.captions
        stubs = _Column(
            self.words.term_heading(captions.groups.name),
            [names[place] for place in rows.index],
            self.words.heading("P for trend"),
        )
        counts = [stubs, *(self.cases_and_controls() if is_case_control else self.counts())]
        counts += [self._amounts("Clusters", rows["clusters"])] if "clusters" in rows else []
        blocks = [
            ("", counts),
            (f"{capital(captions.event)}, {captions.count_and_share}", list(self.categories())),
        ]
        for number in range(len(self.adjustments.names)):
            blocks.append((self.heading(number), list(self.results(number))))
        return [(heading, columns) for heading, columns in blocks if columns]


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
    yield from (_trend_footnote(test, captions) for test in table.adjustments.trends)


def _adjustment_footnotes(table: _Formatter) -> Iterator[str]:
    """Say what each column is adjusted for, and how much of the data it rests on."""
    captions, subjects, strata = table.captions, {}, {}
    for number, estimates in enumerate(table.adjustments.columns):
        names, heading = table.adjustments.names[number], table.heading(number)
        subject = f"the estimate {captions.adjustment(names)}"
        if table.is_explained_below(number):
            yield captions.adjustment_footnote(heading, names)
            is_adjective = heading.lower().endswith("adjusted")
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
        kind = "Poisson" if table.outcome.person_time else "binomial"
        figure = "unweighted figure" if table.captions.is_weighted else "observed figure"
        yield f"Each group's {figure} has its exact {kind} {confidence(table.alpha)} CI."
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
    formatter = _Formatter(adjustments, captions, per, digits, p_digits)
    blocks = formatter.blocks(is_case_control=is_case_control)
    columns = [column for _, block in blocks for column in block]
    body = [list(row) for row in zip(*(column.cells for column in columns), strict=True)]
    body += [[column.for_trend for column in columns]] if adjustments.trends else []

    # The fit's own notes come first, so a column is named only for what is new in it.
    notes = list(fitted.notes)
    for number, estimates in enumerate(adjustments.columns):
        notes += [note.about(formatter.heading(number)) for note in estimates.notes]
        notes += adjustments.trends[number].notes if adjustments.trends else ()
    # The default title names the event, and in a case-control study so do the columns.
    names_event = title is not None and not is_case_control and captions.outcome.has_events
    footnotes = list(dict.fromkeys(_footnotes(formatter, names_event=names_event)))
    footnotes += [
        style.abbreviations(body, captions.measure_name),
        *captions.cautions(distinct(notes)),
    ]
    data = formatter.frame.reset_index(drop=True)
    if per is not None and not captions.measure.is_ratio:
        data[LIMITS] *= per
    spans = [Span(heading, len(block)) for heading, block in blocks]
    header = [column.heading for column in columns]
    table = Table(label(captions.title if title is None else title), header, body, spans)
    return ReportTable(table, data, footnotes, distinct(notes))
