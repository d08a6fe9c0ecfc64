"""The table and the plot of many endpoints, as for adverse events."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ptstats._arguments import check_per
from ptstats._formatting import Figures, capital, label
from ptstats._keywords import known_keywords
from ptstats._limits import FOREST_LINES
from ptstats._notes import Warner, doubt
from ptstats.report._dot_plot import Dots, dot_plot
from ptstats.report._layout import Span, Stub, Table
from ptstats.report._report_table import ReportTable
from ptstats.views import _journal_style as style
from ptstats.views._endpoint_layout import EndpointLayout, Line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_FILTERED = "filtered out"


def _count_cell(
    layout: EndpointLayout,
    counts: tuple[float, float] | None,
    digits: int,
    *,
    shows_total: bool,
) -> str:
    if counts is None:
        return ""
    events, total = counts
    shown: str = style.amounts(np.array([events]))[0]
    if shows_total:
        shown += f"/{style.amounts(np.array([total]))[0]}"
    return Figures(f"{shown} ({layout.unit.own(events, total, digits)})")


def _arm_columns(layout: EndpointLayout, digits: int) -> list[tuple[str, str, list[str]]]:
    """Give each arm's spanning heading, heading and cells. A constant N goes above."""
    columns, base = [], layout.unit.inline_heading
    by_arm = zip(*map(layout.counts, layout.lines), strict=True)
    for arm, counts in zip(layout.arm_names, by_arm, strict=True):
        totals = np.unique([each[1] for each in counts if each])
        is_people = not layout.outcome.person_time
        shows_total = is_people and len(totals) > 1
        cells = [
            _count_cell(layout, each, digits, shows_total=shows_total)
            or (_FILTERED if line.rows else "")
            for line, each in zip(layout.lines, counts, strict=True)
        ]
        if is_people and not shows_total:
            arm += f" (N={style.amounts(totals)[0]})"
        columns.append((arm, f"{'n/N' if shows_total else 'n'} ({base})", cells))
    return columns


def _results(
    layout: EndpointLayout,
    marks: dict[str, str],
    pvalues: list[str],
    digits: int,
    line: Line,
    name: str,
) -> list[str]:
    if (row := line.rows.get(name)) is None:
        return [_FILTERED if line.rows else "", *[""] * len(pvalues)]
    decimals = digits + 1 if layout.analysis["is_ratio"] else digits
    estimate = style.with_limits(layout.figures(row), decimals)
    own = "".join(marks[text] for text in layout.doubts_of(row))
    return [
        Figures(f"{own} {estimate}".lstrip()),
        *(style.pvalue(row[name]) for name in pvalues),
    ]


@known_keywords
def endpoint_table(
    frame: pd.DataFrame, *, per: float = 100, digits: int = 1, title: str | None = None
) -> ReportTable:
    """Make a table of many endpoints, such as adverse events, from ``fit_many``'s frame.

    Parameters
    ----------
    frame : DataFrame
        From ``fit_many``, filtered or sorted as you like. With several ``by`` columns,
        terms are indented under their class.
    per : float
        The base of risks, rates and their differences. For risks, 100 gives percentages.
    digits : int
        The decimals of those figures. A ratio gets one more.
    title : str, optional
        Replaces the heading.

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
    Method: score, crude. The event is yes (out of yes + no). P is from Fisher's
    exact test.
    CI, confidence interval.
    """
    layout, digits = EndpointLayout(frame, check_per(per)), style.check_digits(digits)
    analysis, arms = layout.analysis, _arm_columns(layout, digits)
    pvalues = {"pvalue": "P"} | (
        {"pvalue_adjusted": "Adjusted P"} if "pvalue_adjusted" in frame else {}
    )
    results = partial(_results, layout, layout.marks, list(pvalues), digits)
    header = [" / ".join(map(label, analysis["by"])), *(heading for _, heading, _ in arms)]
    header += [style.ci_heading(layout.measure, analysis["alpha"]), *pvalues.values()] * len(
        layout.arms
    )
    spans = [Span("", 1), *(Span(arm, 1) for arm, _, _ in arms)]
    spans += [Span(" vs ".join(names), 1 + len(pvalues)) for names in layout.arms.values()]
    body = [
        [
            line.stub,
            *(cells[number] for _, _, cells in arms),
            *(cell for name in layout.arms for cell in results(line, name)),
        ]
        for number, line in enumerate(layout.lines)
    ]
    method = layout.method_sentence
    if analysis["test"]:
        test = "the exact conditional" if layout.outcome.person_time else "Fisher's exact"
        within = ", within strata" if analysis["stratifiers"] else ""
        method += f" P is from {test} test{within}."
    if "pvalue_adjusted" in pvalues:
        method += (
            f" Adjusted P is by the method {analysis['adjust']}, over every endpoint fitted."
        )
    title = f"{capital(analysis['measure'])} for each endpoint" if title is None else title
    footnotes = [method, style.abbreviations(body), *layout.cautions]
    notes = [doubt(text) for text in (*layout.marks, *analysis["data_doubts"])]
    notes += layout.filtering_doubts
    Warner().warn(layout.filtering_doubts)
    return ReportTable(Table(label(title), header, body, spans), frame.copy(), footnotes, notes)


@known_keywords
def plot_endpoints(
    frame: pd.DataFrame, ax: "Axes | None" = None, *, per: float = 100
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
    layout = EndpointLayout(frame, check_per(per))
    FOREST_LINES.check(len(layout.lines))
    Warner().warn(layout.filtering_doubts)
    marks, blank = layout.marks, np.full(3, np.nan)

    def marked(line: Line) -> Stub:
        own = dict.fromkeys(
            marks[text] for row in line.rows.values() for text in layout.doubts_of(row)
        )
        return Stub(" ".join([line.stub, *own]), bold=line.stub.bold)

    own = [
        [x[0] / x[1] if x and x[1] else np.nan for x in layout.counts(line)]
        for line in layout.lines
    ]
    estimates = [
        [
            layout.figures(line.rows[name]) if name in line.rows else blank
            for line in layout.lines
        ]
        for name in layout.arms
    ]
    heading = layout.unit.heading
    dots = Dots(
        lines=list(map(marked, layout.lines)),
        arms=layout.arm_names,
        own=layout.unit.per * np.array(own).T,
        estimates=np.swapaxes(estimates, 1, 2),
        own_label="Percentage with the event" if heading == "%" else heading,
        estimate_label=style.ci_heading(layout.measure, layout.analysis["alpha"]),
        footer=[layout.method_sentence, *layout.cautions],
    )
    return dot_plot(dots, ax, ratio=layout.analysis["is_ratio"])
