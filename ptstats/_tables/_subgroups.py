"""The table of subgroups, or of a modifier's levels. Its forest plot has the same parts."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ptstats._estimates._rows import Estimates
from ptstats._tables._builder import Spanned, TableColumn, lines_of, report_of, table_of
from ptstats._tables._captions import Captions, Options
from ptstats._tables._columns import TableColumns
from ptstats._tables._numbers import amounts
from ptstats._tables._report_table import ReportTable
from ptstats._writers._layout import Footnote, Heading

DOWN = ["by", "by_level", "at", "name"]


def _shows_rates(captions: Captions) -> bool:
    return captions.measure.shows_risks and captions.outcome.has_events


def count_heading(captions: Captions) -> Heading:
    if captions.is_case_control:
        return captions.words.heading("Cases/controls")
    return captions.fraction_heading(
        f" ({captions.unit.inline_heading})" * _shows_rates(captions)
    )


def arm_column(columns: TableColumns, heading: str, level: Any) -> TableColumn:
    digits = columns.unit.digits if _shows_rates(columns.captions) else None
    return columns.arm(heading, level, rate_digits=digits)


def interaction_column(columns: TableColumns, level: Any) -> TableColumn:
    return columns.pvalue("P for interaction", "interaction", level=level)


def subgroup_footnotes(captions: Captions, *, names_event: bool) -> Iterator[str]:
    estimates, words = captions.estimates, captions.words
    yield captions.method_footnote(estimates.analysis.adjusting)
    tested = estimates.where(kind="interaction")[0].method
    yield Footnote(f"P for interaction is from {tested}.", words.heading("P for interaction"))
    yield from captions.own_footnotes
    if overall := [
        row for row in estimates.where(is_total=True) if not math.isnan(row.clusters)
    ]:
        counts: list[str] = list(amounts(np.array([row.clusters for row in overall])))
        if not captions.groups.is_slope:
            names = (words.group(captions.groups, row.level) for row in overall)
            counts = [f"{count} for {name}" for count, name in zip(counts, names, strict=True)]
        yield f"Clusters: {'; '.join(counts)}."
    subject = "the model" if estimates.variables else "the overall estimate"
    yield from captions.used_footnotes({subject: estimates.fitted})
    yield from captions.data_footnotes(names_event=names_event, names_base=captions.is_in_years)


def subgroup_table(estimates: Estimates, options: Options) -> ReportTable:
    """Lay out each group's counts, and then each comparison's estimate and its test."""
    captions = Captions(estimates, options)
    columns, words, groups = TableColumns(captions), captions.words, captions.groups
    arms = [arm_column(columns, words.arm(groups, x), x) for x in groups.arms(groups.levels)]
    blocks: list[Spanned] = [(captions.over_groups(count_heading(captions)), arms)]
    for level in groups.levels:
        results = [columns.estimate(level=level), *columns.margin(level=level)]
        results.append(interaction_column(columns, level))
        blocks.append((words.comparison_heading(groups, level), results))
    title = f"{captions.title}, in subgroups"
    for modifier in estimates.variables:  # named, so that stacked blocks can be told apart
        where = "in subgroups" if estimates.rows[-1].at is None else "at values"
        title = f"{captions.title}, {where} of {words.term(modifier)}"
    lines = lines_of(captions, estimates.rows, DOWN)
    table = table_of(options.title_or(title), words.heading("Subgroup"), lines, blocks)
    footnotes = subgroup_footnotes(captions, names_event=captions.needs_event)
    return report_of(
        captions, table, footnotes, estimates.notes, captions.scaled(estimates.data)
    )
