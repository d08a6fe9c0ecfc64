"""The table and the plot of many endpoints, as for adverse events."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from ptstats._errors import InputError
from ptstats._formatting import Figures, label
from ptstats._keywords import known_keywords
from ptstats._limits import ENDPOINT_LINES
from ptstats._notes import Warner, doubt
from ptstats._plots._dot_plot import Dots, dot_plot
from ptstats._tables import _journal_style as style
from ptstats._tables._endpoint_layout import Counts, EndpointLayout, Line
from ptstats._tables._report_table import ReportTable
from ptstats._types import Labels
from ptstats._writers._layout import Footnote, Span, Stub, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FILTERED = "filtered out"
_LINES_TO_A_PAGE = 80  # past which a plot cannot be printed legibly
_ADJUSTMENTS = {
    "holm": "Holm's method",
    "bonferroni": "Bonferroni's method",
    "sidak": "Sidak's method",
    "simes-hochberg": "Hochberg's method",
    "hommel": "Hommel's method",
    "fdr_bh": "Benjamini and Hochberg's method",
    "fdr_by": "Benjamini and Yekutieli's method",
}


class _Cells:
    """Writes the lines of a layout as text. A ``position`` numbers one comparison."""

    def __init__(self, layout: EndpointLayout, digits: int, p_digits: int) -> None:
        self.layout, self.words = layout, layout.words
        self.digits, self.p_digits = digits, p_digits
        arms = [arm for line in layout.lines for arm in layout.counts(line.rows) if arm]
        # Those of the events and of the totals, which are the same all down the table.
        self._decimals = [style.decimals_for(amounts) for amounts in np.transpose(arms)]
        headings = {"pvalue": "P", "pvalue_adjusted": "Adjusted P"}
        self.pvalues = {
            name: self.words.heading(text)
            for name, text in headings.items()
            if name in layout.data
        }
        self.results_header = [layout.estimate_heading(), *self.pvalues.values()]
        self.stub_heading = self.words.heading(" / ".join(map(self.words.term, layout.by)))

    def results(self, line: Line, position: int) -> list[str]:
        """Write one comparison's estimate, after the letters of its doubts, and its P."""
        layout = self.layout
        if (row := line.rows.get(position)) is None:
            return [_FILTERED if line.rows else "", *[""] * len(self.pvalues)]
        # A difference has the decimals of the risks or rates, and a ratio one more.
        is_difference = layout.outcome.has_events and not layout.measure.is_ratio
        estimate = style.with_limits(layout.figures(row), self.digits + (not is_difference))
        marks = "".join(layout.marks[text] for text in layout.doubts_of(row))
        return [
            Figures(f"{marks} {estimate}".lstrip()),
            *(style.pvalue(row[name], self.p_digits) for name in self.pvalues),
        ]

    def _count(self, counts: Counts, sums: Counts, *, shows_total: bool) -> str:
        """Write one arm of one line, as "3 (3.0)" or "3/100 (3.0)"."""
        if counts is None or sums is None:
            return _FILTERED
        events, total = map(style.amount, counts, self._decimals)
        if not self.layout.outcome.has_events:
            return total
        shown = f"{events}/{total}" if shows_total else events
        return Figures(f"{shown} ({self.layout.unit.rate(*sums, self.digits)})")

    def _arms(self) -> Iterator[tuple[str, str, list[str]]]:
        """Yield each arm's spanning heading, its heading, and a cell for each line."""
        layout, outcome = self.layout, self.layout.outcome
        counts = [layout.counts(line.rows) for line in layout.lines]
        sums = [layout.sums(line.rows) for line in layout.lines]
        is_risk = outcome.has_events and not outcome.person_time
        for place, name in enumerate(layout.arm_names):
            totals = np.unique([arm[1] for arms in counts if (arm := arms[place])])
            # A number of people that is the same in every line goes in the heading.
            shows_total = is_risk and len(totals) > 1
            if is_risk and not shows_total:
                name += f" (N={style.amounts(totals)[0]})"
            cells = [
                self._count(counts[number][place], sums[number][place], shows_total=shows_total)
                if line.rows
                else ""
                for number, line in enumerate(layout.lines)
            ]
            heading = f"{'n/N' if shows_total else 'n'} ({layout.unit.inline_heading})"
            yield name, self.words.heading(heading if outcome.has_events else "N"), cells

    def by_arm(self, title: str) -> Table:
        """Lay out a row for each line: each arm's counts, and then each comparison."""
        layout, arms = self.layout, list(self._arms())
        header = [self.stub_heading, *(heading for _, heading, _ in arms)]
        header += self.results_header * len(layout.positions)
        spans = [Span("", 1), *(Span(arm, 1) for arm, _, _ in arms)]
        comparisons = (
            self.words.arms(layout.groups, position) for position in layout.positions
        )
        spans += [Span(" vs ".join(names), len(self.results_header)) for names in comparisons]
        body = [
            [
                line.stub,
                *(cells[number] for _, _, cells in arms),
                *(
                    cell
                    for position in layout.positions
                    for cell in self.results(line, position)
                ),
            ]
            for number, line in enumerate(layout.lines)
        ]
        return Table(title, header, body, spans)

    def _levels(self, line: Line) -> Iterator[list[str]]:
        """Give a line's cases and controls: in one row, or in one for each level."""
        layout, blank = self.layout, [""] * (2 + len(self.results_header))
        if not line.rows:
            yield [line.stub, *blank]
            return
        # Each is shaped (2, arms): the cases and the controls, from the events and the totals.
        counts, sizes = (
            np.diff(np.transpose(pairs), axis=0, prepend=0)
            for pairs in (np.array(layout.counts(line.rows)), np.array(layout.sums(line.rows)))
        )
        columns = map(style.with_shares, counts, sizes, sizes.sum(1))
        by_arm = list(zip(*columns, strict=True))
        if len(layout.positions) == 1:
            yield [line.stub, *by_arm[-1], *self.results(line, 0)]
            return
        yield [Stub(line.stub, line.stub.indent, bold=True), *blank]
        null = style.reference(1, self.digits + 1)
        results = [[null, *blank[3:]], *(self.results(line, i) for i in layout.positions)]
        names = self.words.rows(layout.groups)
        places = [layout.groups.reference, *layout.groups.compared]
        for arm, place in enumerate(places):
            if counts[:, arm].any():  # or else the level is another exposure's
                yield [Stub(names[place], line.stub.indent + 1), *by_arm[arm], *results[arm]]

    def by_outcome(self, title: str) -> Table:
        """Lay out the cases and the controls, where each line is an exposure."""
        layout = self.layout
        if any(0 < len(line.rows) < len(layout.groups.levels) for line in layout.lines):
            raise InputError(
                'layout="case_control" needs every level of each exposure, for its '
                "percentages. Keep or drop all the rows of one together."
            )
        shown = layout.captions.count_and_share
        counts = [
            self.words.heading(name, f"{name}, {shown}") for name in ("Cases", "Controls")
        ]
        body = [row for line in layout.lines for row in self._levels(line)]
        return Table(title, [self.stub_heading, *counts, *self.results_header], body)


@known_keywords
def endpoint_table(
    frame: pd.DataFrame,
    *,
    per: float = 100,
    digits: int = 1,
    title: str | None = None,
    labels: Labels | None = None,
    at_least: float | None = None,
    sort: Literal["risk"] | None = None,
    layout: Literal["case_control"] | None = None,
    p_digits: int = 3,
) -> ReportTable:
    """Make a table of many endpoints, such as adverse events, from ``fit_many``'s frame.

    Parameters
    ----------
    frame : DataFrame
        From ``fit_many``, filtered or sorted as you like. With several ``by`` columns,
        terms are indented under their class. A frame that has lost some is a flat list.
    per : float
        The base of risks, rates and their differences. For risks, 100 gives percentages.
    digits : int
        The decimals of those figures. A ratio gets one more.
    title : str, optional
        Replaces the heading.
    labels : dict, optional
        Words for a column's name, a ``(column, value)`` pair or a heading.
    at_least : float, optional
        Show only the terms whose figure reaches this in some arm, such as 5 for 5%.
    sort : {"risk"}, optional
        Put the commonest first, over all arms, within each class.
    layout : {"case_control"}, optional
        For odds ratios: count the cases and the controls at each level of exposure.
    p_digits : int
        The decimals of P.

    Returns
    -------
    ReportTable
        n (%) for each arm, with N in its heading; then each comparison. A doubtful
        estimate is marked, and has a footnote.

    Examples
    --------
    >>> from ptstats import StratifiedTable2x2, endpoint_table
    >>> counts = {"term": ["rash", "rash", "gout", "gout"], "arm": ["placebo", "drug"] * 2,
    ...           "yes": [3, 12, 2, 1], "no": [97, 88, 98, 99]}
    >>> rows = StratifiedTable2x2.fit_many(
    ...     "yes + no ~ arm", counts, by="term", reference="placebo",
    ...     measure="risk_difference", method="score", test="fisher")
    >>> endpoint_table(rows)
    Risk difference for each endpoint
    ===================================================
          placebo       drug
          (N=100)    (N=100)            drug vs placebo
          -------  ---------  -------------------------
                              Risk difference, %
    term    n (%)      n (%)     points (95% CI)      P
    ---------------------------------------------------
    gout  2 (2.0)    1 (1.0)  -1.0 (-6.1 to 3.7)  1.000
    rash  3 (3.0)  12 (12.0)   9.0 (1.9 to 17.2)  0.029
    ===================================================
    Method: score, crude.
    P is from Fisher's exact test.
    Outcome: yes.
    CI, confidence interval.
    """
    endpoints = EndpointLayout(frame, per, labels, at_least, sort)
    cells = _Cells(endpoints, style.check_digits(digits), style.check_p_digits(p_digits))
    captions = endpoints.captions
    is_case_control = captions.is_case_control(layout)
    title = label(f"{captions.measure_name} for each endpoint" if title is None else title)
    table = cells.by_outcome(title) if is_case_control else cells.by_arm(title)
    method, *footnotes = endpoints.footnotes(names_event=not is_case_control)
    footnotes = [method, captions.test_footnote(endpoints.analysis["test"]), *footnotes]
    if is_case_control and len(endpoints.groups.labels) == 2:
        footnotes.append(f"The counts are of the exposed: {endpoints.arm_names[-1]}.")
    if adjusted := cells.pvalues.get("pvalue_adjusted"):
        how = _ADJUSTMENTS.get(name := endpoints.analysis["adjust"], f"the method {name}")
        footnotes.append(
            Footnote(f"Adjusted P is by {how}, over every endpoint fitted.", adjusted)
        )
    footnotes += [style.abbreviations(table.rows, captions.measure_name), *endpoints.cautions]
    Warner().warn(endpoints.filtering_doubts)
    return ReportTable(table, endpoints.data, footnotes, endpoints.notes)


@known_keywords
def plot_endpoints(
    frame: pd.DataFrame,
    ax: "Axes | None" = None,
    *,
    per: float = 100,
    labels: Labels | None = None,
    at_least: float | None = None,
    sort: Literal["risk"] | None = None,
) -> "Figure":
    """Draw each arm's risk or rate beside the estimate and its limits, for many endpoints.

    Parameters
    ----------
    frame : DataFrame
        From ``fit_many``, filtered or sorted as you like.
    ax : matplotlib Axes, optional
        Divide this between the two panels, and do not make a new figure.
    per : float
        The base of risks, rates and their differences. For risks, 100 gives percentages.
    labels, at_least, sort
        As for `endpoint_table`.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> from ptstats import StratifiedTable2x2, plot_endpoints
    >>> counts = {"term": ["rash", "rash", "gout", "gout"], "arm": ["placebo", "drug"] * 2,
    ...           "yes": [3, 12, 2, 1], "no": [97, 88, 98, 99]}
    >>> rows = StratifiedTable2x2.fit_many(
    ...     "yes + no ~ arm", counts, by="term", reference="placebo",
    ...     measure="risk_difference", method="score", test="fisher")
    >>> [ax.get_xlabel() for ax in plot_endpoints(rows).axes]
    ['Percentage with the event', 'Risk difference, % points (95% CI)']
    """
    layout = EndpointLayout(frame, per, labels, at_least, sort)
    if not layout.outcome.has_events:
        raise InputError("This plot shows risks or rates. For categories, use endpoint_table.")
    ENDPOINT_LINES.check(len(layout.lines))
    too_long = doubt(
        f"The plot has {len(layout.lines):,} lines, which is too long for a page.",
        "Keep the common endpoints with at_least=, such as 5 for 5%, or filter the frame.",
    )
    Warner().warn(
        [*layout.filtering_doubts, *[too_long] * (len(layout.lines) > _LINES_TO_A_PAGE)]
    )
    blank = np.full(3, np.nan)

    def marked(line: Line) -> Stub:
        """Put the letters of a line's doubts on its label, as the plot prints no figures."""
        marks = (
            layout.marks[text] for row in line.rows.values() for text in layout.doubts_of(row)
        )
        return Stub(" ".join([line.stub, *dict.fromkeys(marks)]), bold=line.stub.bold)

    rates = [
        [arm[0] / arm[1] if arm and arm[1] else np.nan for arm in layout.sums(line.rows)]
        for line in layout.lines
    ]
    estimates = [
        [layout.figures(line.rows[i]) if i in line.rows else blank for line in layout.lines]
        for i in layout.positions
    ]
    heading = layout.unit.heading
    if layout.unit.is_percent:
        percentage = "Weighted percentage" if layout.captions.is_weighted else "Percentage"
        heading = f"{percentage} with the event"
    dots = Dots(
        lines=list(map(marked, layout.lines)),
        arms=layout.arm_names,
        rates=layout.unit.per * np.array(rates).T,
        estimates=np.swapaxes(estimates, 1, 2),
        rate_label=layout.words.heading(heading),
        estimate_label=layout.estimate_heading(),
        footer=[" ".join(layout.footnotes()), *layout.cautions],
    )
    return dot_plot(dots, ax, ratio=layout.measure.is_ratio)
