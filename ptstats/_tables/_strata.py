"""A review's table of studies. Its forest plot has the same rows and the same sentences."""

import math
import re
from collections.abc import Sequence

import pandas as pd

from ptstats._estimates._rows import Estimates, Row
from ptstats._formatting import MINUS, capital, confidence, percent
from ptstats._notes import Note
from ptstats._tables._builder import Line, lines_of, report_of, table_of
from ptstats._tables._captions import Captions, Options
from ptstats._tables._columns import TableColumns
from ptstats._tables._numbers import number, p_clause
from ptstats._tables._report_table import ReportTable
from ptstats._writers._layout import Heading


def _result(captions: Captions, test: Row) -> str:
    """Write a chi-squared test as "1.86 on 2 df, P = 0.394"."""
    p = p_clause(test.pvalue, captions.options.p_digits)
    return f"{number(test.statistic, 2)} on {test.df:.10g} df, {p}"


def _homogeneity(captions: Captions, line: Line) -> str:
    if (test := line.find(kind="homogeneity")) is None:
        return ""
    if math.isnan(test.pvalue):
        return "Homogeneity: undefined"
    parts = [f"{test.method}, {_result(captions, test)}"]
    if tau2 := line.find(kind="tau2"):
        # A variance is in squared units, so each further decimal of the estimates is two.
        digits = max(2 * captions.options.digits - 2, 2)
        parts.append(f"tau-squared {number(captions.scale**2 * tau2.estimate, digits)}")
    if i2 := line.find(kind="i2"):
        parts.append(f"I-squared {percent(i2.estimate)}")
        # A reader would otherwise work it out from Breslow-Day's statistic, and differ.
        if test.statistic != i2.statistic:
            parts[-1] += f" (Q = {number(i2.statistic, 2)} on {i2.df:.10g} df)"
    return f"Homogeneity: {'; '.join(parts)}"


def remarks_on(captions: Captions, line: Line) -> list[str]:
    """Write the heterogeneity, the tests and any prediction interval of a pooled line."""
    model, options = captions.estimates.fitted, captions.options
    remarks = [_homogeneity(captions, line)]
    if (pooled := line.find(kind="effect", is_total=True)) and "pvalue" not in model.lacks:
        statistic = f"{'t' if model.uses_t else 'z'} = {number(pooled.statistic, 2)}, "
        result = statistic * (not math.isnan(pooled.statistic))
        remarks.append(
            f"Test of no effect: {result}{p_clause(pooled.pvalue, options.p_digits)}"
        )
    if pooled and options.margin:
        result = p_clause(pooled.pvalue_margin, options.p_digits)
        remarks.append(f"Test of the margin: one-sided {result}")
    if between := line.find(kind="interaction"):
        result = (
            "undefined" if math.isnan(between.pvalue) else f"Q = {_result(captions, between)}"
        )
        remarks.append(f"Test between subgroups: {result}")
    if prediction := line.find(kind="prediction"):
        limits = (number(x, options.digits) for x in captions.shown(prediction.limits)[1:])
        remarks.append(
            f"{confidence(captions.alpha)} prediction interval: {' to '.join(limits)}"
        )
    # No user wrote these, so a hyphen before a digit is a minus sign.
    return [re.sub(r"-(?=\d)", MINUS, remark) for remark in remarks if remark]


def strata_heading(captions: Captions) -> Heading:
    text = " x ".join(captions.words.variables(captions.analysis.strata.names))
    return Heading(capital(text), text)


def strata_table(comparisons: Sequence[Estimates], options: Options) -> ReportTable:
    """Lay out the strata and their pooled estimate, in a block for each comparison."""
    first, in_blocks = comparisons[0], len(comparisons) > 1
    captions = Captions(first, options, comparisons)
    columns, words, groups = TableColumns(captions), captions.words, captions.groups
    lines, footnotes, notes = [], [captions.method_footnote()], list[Note]()
    for estimates in comparisons:
        name = words.comparison_heading(groups, estimates.rows[0].level)
        rows = (row._replace(section=name if in_blocks else None) for row in estimates.rows)
        lines += lines_of(captions, rows, ["section", "stratum", "name"])
        sentences = [f"{remark}." for remark in remarks_on(captions, lines[-1])]
        footnotes += (
            [" ".join([f"{name}.", *sentences])] if in_blocks and sentences else sentences
        )
        # The notes on the data are true of every block, and the others of their own.
        is_own = [
            in_blocks and note not in first.analysis.reading.notes for note in estimates.notes
        ]
        notes += [
            x.about(f"For {name}") if own else x
            for x, own in zip(estimates.notes, is_own, strict=True)
        ]

    level, compared = first.rows[0].level, {"is_reference": False}
    arms = [columns.arm(words.arm(groups, x), x) for x in groups.arms([level])]
    if in_blocks:  # under one header, which can name only their reference
        arms[0] = arms[0]._replace(heading=words.heading("Compared group"), where=compared)
    estimate = columns.estimate(
        captions.estimate_heading(names_slope=True), "effect", **compared
    )
    which = f"by {words.term(groups.name)}" if in_blocks else words.comparison(groups, level)
    table = table_of(
        options.title_or(f"{captions.subject}, {which}"),
        strata_heading(captions),
        lines,
        [
            (captions.over_groups(captions.fraction_heading()), arms),
            ("", [columns.weight(**compared), estimate]),
        ],
    )
    footnotes += [
        words.sentence(text) for estimates in comparisons for text in estimates.footnotes
    ]
    footnotes += captions.data_footnotes(names_event=captions.needs_event)
    data = pd.concat([estimates.data for estimates in comparisons], ignore_index=True)
    return report_of(captions, table, footnotes, notes, captions.scaled(data))
