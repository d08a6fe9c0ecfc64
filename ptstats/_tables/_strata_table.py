"""A review's table of studies: each stratum, their pooled estimate and their heterogeneity."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ptstats._data.values._bands import reading_order
from ptstats._formatting import label, percent
from ptstats._inference._analysis import LIMITS, Forest
from ptstats._notes import Note, distinct
from ptstats._tables import _journal_style as style
from ptstats._tables._captions import Captions
from ptstats._tables._report_table import ReportTable
from ptstats._tables._strata_rows import (
    Precision,
    StrataRows,
    notes_of_comparison,
    pooled_counts,
)
from ptstats._writers._layout import Footnote, Span, Stub, Table


def _frame(forest: Forest, position: int) -> pd.DataFrame:
    """Return one comparison's rows as numbers. The pooled row is last, and has no stratum."""
    strata, analysis = forest.strata, forest.pooled.analysis
    names = [*strata.counts, *LIMITS, "weight"]
    by_stratum = [*strata.counts.values(), *strata.limits, strata.weights]
    pooled = [*pooled_counts(forest, position).ravel(), *forest.pooled.limits[:, position]]
    pooled.append(strata.weights[position].sum())
    order = reading_order(analysis.strata.tolist())
    columns: dict[str, Any] = {
        "comparison": analysis.groups.parameter_names[position],
        "stratum": pd.Series([*analysis.strata[order], None], dtype=object),
    }
    for name, values, last in zip(names, by_stratum, pooled, strict=True):
        columns[name] = np.append(values[position, order], last)
    return pd.DataFrame(columns | {"used": np.append(strata.used[position, order], [True])})


def _rows(
    writer: StrataRows, forest: Forest, position: int, indent: int
) -> Iterator[list[str]]:
    every = np.arange(len(forest.pooled.analysis.strata))
    weights = forest.strata.weights[position]
    rows = list(writer.strata(forest, position, every, weights))
    rows.append(writer.total("Pooled", forest, position, percent(weights.sum())))
    for row in rows:
        # A table gives the weight first, so that the eye ends on the estimate.
        name, *counts, estimate, weight = row.cells
        yield [Stub(name, indent, bold=row.kind == "pooled"), *counts, weight, estimate]


def _statistics(writer: StrataRows, forest: Forest, position: int) -> list[str]:
    """Write a sentence each on one comparison's heterogeneity, prediction and test."""
    texts = [
        writer.homogeneity(forest, position),
        writer.prediction(forest.pooled, position),
        writer.effect_test(forest.pooled, position),
    ]
    return [f"{text}." for text in texts if text]


def strata_table(
    forest: Forest,
    *,
    per: float | None,
    digits: int,
    p_digits: int,
    title: str | None,
    labels: Any,
) -> ReportTable:
    """Make the table of ``Results.strata_table``, whose arguments these are."""
    pooled, positions = forest.pooled, forest.positions
    captions = Captions.of(pooled.analysis, labels)
    words, groups, unit = captions.words, captions.groups, captions.unit(per, pooled.counts)
    scale = unit.scale(is_ratio=captions.measure.is_ratio)
    writer = StrataRows(captions, [forest], Precision(scale, digits, p_digits))

    # Several comparisons are blocks under one header, which can name only their reference.
    in_blocks = len(positions) > 1
    arms = words.levels(groups, positions[0])
    arms = [words.heading("Compared group"), *arms[1:]] if in_blocks else arms
    estimate_heading = captions.full_estimate_heading(unit, pooled.alpha)
    header = [writer.stub_heading, *arms, words.heading("Weight"), estimate_heading]
    counts = Span(captions.fraction_heading() + words.by_group(groups), len(arms))
    body: list[list[str]] = []
    statistics, notes, of_the_data = [], list[Note](), captions.reading.notes
    for position in positions:
        name = words.comparison_heading(groups, position)
        body += [[Stub(name, bold=True), *[""] * (len(header) - 1)]] if in_blocks else []
        body += _rows(writer, forest, position, indent=int(in_blocks))
        sentences = _statistics(writer, forest, position)
        statistics += (
            [" ".join([f"{name}.", *sentences])] if in_blocks and sentences else sentences
        )
        # The notes on the data are true of every block, and the others of their own.
        notes += [
            note.about(f"For {name}") if in_blocks and note not in of_the_data else note
            for note in notes_of_comparison(forest, position)
        ]

    footnotes = [
        captions.method_footnote(),
        *statistics,
        Footnote(writer.limits_footnote(), estimate_heading),
        writer.totals_footnote([forest], positions),
        *captions.data_footnotes(names_event=title is not None),
        style.abbreviations(body, captions.measure_name),
        *captions.cautions(notes),
    ]
    data = pd.concat([_frame(forest, position) for position in positions], ignore_index=True)
    if per is not None and not captions.measure.is_ratio:
        data[LIMITS] *= per
    if title is None:
        which = words.term(groups.name) if in_blocks else words.comparison(groups, positions[0])
        subject = f" for {captions.event}" if captions.event else ""
        title = f"{captions.measure_name}{subject}, {'by ' * in_blocks}{which}"
    table = Table(label(title), header, body, [Span("", 1), counts, Span("", 2)])
    return ReportTable(table, data, footnotes, distinct(notes))
