"""The table of many endpoints, as for adverse events."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from ptstats._arguments import check_per, known_keywords
from ptstats._errors import InputError
from ptstats._estimates._endpoints import endpoint_estimates
from ptstats._formatting import capital
from ptstats._tables._builder import Line, Spanned, TableColumn, lines_of, report_of, table_of
from ptstats._tables._captions import Captions, Options
from ptstats._tables._columns import TableColumns
from ptstats._tables._numbers import amounts
from ptstats._tables._report_table import ReportTable
from ptstats._types import Labels
from ptstats._writers._layout import Footnote

DOWN = ["section", "endpoint"]
_FILTERED = "filtered out"


def endpoint_captions(frame: Any, options: Options, at_least: Any, sort: Any) -> Captions:
    """Read a frame from ``fit_many``, for a table or a plot."""
    per = check_per(options.per)
    estimates = endpoint_estimates(frame, per, at_least, sort)
    has_events = estimates.analysis.outcome.has_events
    # A difference has the decimals of the risks or rates, and a ratio one more.
    digits = options.digits + (estimates.analysis.measure.is_ratio or not has_events)
    return Captions(
        estimates, replace(options, per=per if has_events else 1, digits=min(digits, 12))
    )


def levels_shown(captions: Captions) -> list[Any]:
    """List the compared groups that the frame still has."""
    present = {row.level for row in captions.rows}
    return [level for level in captions.groups.levels if level in present]


def arms_shown(captions: Captions) -> dict[Any, str]:
    """Name the reference, if there is one, and then each group."""
    groups, levels = captions.groups, levels_shown(captions)
    return {x: captions.words.group(groups, x) for x in [*groups.arms([]), *levels]}


def endpoint_footnotes(captions: Captions, *, names_event: bool = True) -> list[str]:
    return [
        captions.method_footnote(captions.analysis.adjusting),
        *captions.data_footnotes(names_event=names_event, names_base=True),
        *captions.own_footnotes,
    ]


def _results(columns: TableColumns, **where: Any) -> list[TableColumn]:
    """Give the estimates, their P and any adjusted P."""
    captions = columns.captions
    results = [
        columns.estimate(captions.estimate_heading(names_slope=True), **where),
        columns.pvalue(**where),
    ]
    if "Adjusted P" in captions.estimates.facts:
        results.append(columns.pvalue("Adjusted P", field="pvalue_adjusted", **where))
    return results


def _by_arm(columns: TableColumns, digits: int) -> Iterator[Spanned]:
    """Give each arm's counts, and then each comparison."""
    captions, outcome, words = columns.captions, columns.outcome, columns.words
    for level, name in (arms := arms_shown(captions)).items():
        totals = np.unique([row.total for row in captions.estimates.where(level=level)])
        is_risk = outcome.has_events and not outcome.person_time
        # A number of people that is the same in every line goes in the heading.
        shows_total = is_risk and len(totals) > 1
        name += f" (N={amounts(totals)[0]})" if is_risk and not shows_total else ""
        heading = f"{'n/N' if shows_total else 'n'} ({columns.unit.inline_heading})"
        heading = words.heading(heading if outcome.has_events else "N")
        arm = columns.arm(heading, level, total=shows_total, rate_digits=digits)
        yield name, [arm._replace(absent=_FILTERED)]
    for level in levels_shown(captions):
        estimate, *pvalues = _results(columns, level=level)
        name = " vs ".join(arms[arm] for arm in captions.groups.arms([level]))
        yield name, [estimate._replace(absent=_FILTERED), *pvalues]


def _by_outcome(columns: TableColumns) -> tuple[list[Line], list[Spanned]]:
    """Give the cases and controls of each exposure: on one line, or on one for each level."""
    captions, groups = columns.captions, columns.captions.groups
    sizes = Counter((row.section, row.endpoint) for row in captions.rows)
    if min(sizes.values()) < len(groups.row_levels):
        raise InputError(
            'layout="case_control" needs every level of each exposure, for its percentages. '
            "Keep or drop all the rows of one together."
        )
    if len(groups.levels) == 1:
        lines = lines_of(captions, captions.estimates.where(is_reference=False), DOWN)
    else:  # in which a level that nobody has is another exposure's
        rows = (row._replace(is_total=False) for row in captions.rows if row.total)
        lines = lines_of(captions, rows, [*DOWN, "level"])
    return lines, [("", [*columns.cases_and_controls(), *_results(columns)])]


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
                                Risk difference,
    Term    n (%)      n (%)   % points (95% CI)      P
    ---------------------------------------------------
    gout  2 (2.0)    1 (1.0)  -1.0 (-6.1 to 3.7)  1.000
    rash  3 (3.0)  12 (12.0)   9.0 (1.9 to 17.2)  0.029
    ===================================================
    Method: score, crude. P is from Fisher's exact test. Outcome: yes.
    CI, confidence interval.
    """
    options = Options(per, digits, p_digits, labels, title, layout)
    captions = endpoint_captions(frame, options, at_least, sort)
    estimates, columns, words = captions.estimates, TableColumns(captions), captions.words
    if captions.is_case_control:
        lines, blocks = _by_outcome(columns)
    else:
        lines, blocks = lines_of(captions, estimates.rows, DOWN), list(_by_arm(columns, digits))
    terms = " / ".join(map(words.term, estimates.variables))
    corner = words.heading(terms, capital(terms))
    title = options.title_or(f"{captions.measure_name} for each endpoint")
    method, *footnotes = endpoint_footnotes(captions, names_event=not captions.is_case_control)
    footnotes = [method, captions.test_footnote(estimates.analysis.test), *footnotes]
    if captions.is_case_control and len(captions.groups.labels) == 2:
        exposed = words.group(captions.groups, captions.groups.levels[0])
        footnotes.append(f"The counts are of the exposed: {exposed}.")
    if how := estimates.facts.get("Adjusted P"):
        text = f"Adjusted P is by {how}, over every endpoint fitted."
        footnotes.append(Footnote(text, words.heading("Adjusted P")))
    table = table_of(title, corner, lines, blocks)
    return report_of(captions, table, footnotes, estimates.notes, estimates.data)
