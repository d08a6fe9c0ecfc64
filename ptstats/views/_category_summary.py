"""What the summary of groups by categories says."""

from typing import Any

import numpy as np

from ptstats import _formatting as write
from ptstats._formatting import label
from ptstats._limits import CONTRASTS, GROUPS
from ptstats._notes import Note, distinct
from ptstats.inference._category_tests import correlation, general_association, mean_scores
from ptstats.inference._fitting import CategoryFit
from ptstats.report._layout import Table
from ptstats.views._summary import (
    TEST_HEADER,
    facts_table,
    pooled_table,
    row_of_test,
    strata_tables,
)

_MOST_LEVELS = 20


def _distribution(fit: CategoryFit) -> Table:
    assert fit.cells.categories is not None
    people, levels = fit.tables.sum(0).T, fit.cells.categories.labels
    shares = people / np.where(people.any(0), people.sum(0), np.nan)
    rows = [
        [
            label(level),
            *(
                f"{write.count(n)} ({write.percent(p)})"
                for n, p in zip(counts, parts, strict=True)
            ),
        ]
        for level, counts, parts in zip(levels, people, shares, strict=True)
    ]
    return Table(
        "People in each category", [label(levels.name), *map(label, fit.groups.labels)], rows
    )


def summarise_categories(fit: CategoryFit, alpha: float, title: str | None) -> Any:
    from ptstats.report._statsmodels_summary import Summary

    assert fit.cells.categories is not None
    _, groups, categories = fit.tables.shape
    tables, tests, notes = [facts_table(fit, title)], [], list(fit.all_notes)
    if max(groups, categories) <= _MOST_LEVELS:
        tables.append(_distribution(fit))
    if fit.cells.categories.ordered:
        rows = [
            (comparison, fit, position) for position, comparison in enumerate(fit.comparisons)
        ]
        tables.append(pooled_table(fit, rows, "", alpha, None))
        if len(fit.cells.strata) > 1:
            tables += strata_tables(fit, alpha, None)
        if not fit.groups.unordered:
            tests.append(correlation(fit, None, None, None))
        if groups <= GROUPS.most:
            tests.append(mean_scores(fit, None, None))
    if groups * categories <= CONTRASTS.most:
        tests.append(general_association(fit, None))
    else:
        notes.append(Note("There are too many categories for the test of general association."))
    if tests:
        tables.append(Table("Tests", TEST_HEADER, [row_of_test("", test) for test in tests]))
    return Summary(tables, distinct([*notes, *(note for test in tests for note in test.notes)]))
