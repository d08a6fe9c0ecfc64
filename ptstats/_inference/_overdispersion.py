"""Whether the rows vary more than Poisson or binomial counts would.

Nothing here looks at the size of the person-time, so its unit cannot matter.
"""

from collections.abc import Iterator

import numpy as np

from ptstats import _phrases as say
from ptstats._data.cells._cells import Cells
from ptstats._data.values._readings import MANY_ROWS
from ptstats._errors import InputError, show
from ptstats._inference._checks import CheckContext
from ptstats._inference._comparisons import comparison_of
from ptstats._inference._placed_notes import PlacedNote
from ptstats._methods.core._arrays import Array
from ptstats._methods.likelihood._dispersion import Dispersion, within_cells
from ptstats._methods.regression._linear import dispersion_of
from ptstats._notes import Note

# Limits this many times as wide as Poisson's are likelier to mean a missing predictor.
MOST_WIDENING = 3
_MOST_BINOMIAL_RATIO = 4  # of the rows' variance to that of binomial counts
OVERDISPERSION = "overdispersion"  # the subject of its warning


def can_show_overdispersion(cells: Cells) -> Array:
    """Mark the data sets whose rows are to be judged: enough of them, and not all 0 or 1."""
    if not cells.may_be_overdispersed:
        return np.zeros(cells.sums.shape("endpoint"), bool)
    endpoints = cells.endpoints
    rows = cells.reading.rows if endpoints is None else endpoints.rows - endpoints.dropped
    sums = cells.sums.dense("endpoint", only=["events", "events_squared"])
    return np.asarray(
        (rows >= MANY_ROWS) & (sums["events_squared"] > sums["events"] * (1 + 1e-12))
    )


def dispersion(cells: Cells) -> Dispersion:
    """Test the rows of each data set about the model's terms.

    Without covariates or a slope, only rows of one stratum and group are compared. Strata that
    disagree about the effect are another matter.
    """
    if cells.needs_fitted_values:
        return dispersion_of(comparison_of(cells).regression)
    return within_cells(cells.sums, is_binomial=not cells.outcome.person_time)


def is_marked(cells: Cells, found: Dispersion) -> Array:
    """Mark the data sets that are overdispersed.

    Grouped risks are counts of independent people unless the user says otherwise, so only a
    gross excess counts against them.
    """
    is_gross = cells.outcome.person_time | (found.ratio > _MOST_BINOMIAL_RATIO)
    return np.asarray(found.is_significant & is_gross)


def too_wide(cells: Cells, widening: float) -> InputError:
    """Build the error for rows that vary too much to tell what they are."""
    return InputError(
        f"The rows of {show(cells.reading.outcome)} vary so much more than Poisson counts that "
        f"allowing for it would make the limits {widening:.1f} times as wide. If the rows are "
        "cells of a table, add what they differ by to strata(), or pass scale=1 for Poisson "
        "limits. If each row is a person or another independent unit, name it with cluster=."
    )


def overdispersion_doubt(cells: Cells) -> Note:
    """Say that the rows are overdispersed, and whether the limits allow for it."""
    fact = (
        "The "
        + say.heading("counts", "rows")
        + " of "
        + say.column(cells.reading.outcome)
        + " vary "
    )
    if not cells.outcome.person_time:
        fact += (
            f"over {_MOST_BINOMIAL_RATIO} times as much as counts of independent people would."
        )
        remedy = (
            "If each row is a cluster, such as a clinic, name it with cluster=. If the "
            "rows are "
            "cells of a table, add what they differ by to strata()."
        )
    elif cells.scale is None:
        fact += "more than Poisson counts, so each is taken as a cluster to allow for that."
        remedy = (
            "If the rows are cells of a table, pass scale=1 for Poisson limits. If they are "
            "people, or several belong to one, name the person with cluster=."
        )
    else:
        fact += (
            "more than the Poisson counts that this method assumes, so its limits are "
            "too narrow."
        )
        remedy = (
            "Leave out method= for limits that allow for it. If the rows are cells of a table, "
            "pass scale=1."
        )
    return Note(fact, remedy, doubt=True, subjects=[OVERDISPERSION])


def overdispersed(context: CheckContext) -> Iterator[PlacedNote]:
    """Warn of every comparison, if the rows were found to be overdispersed."""
    if context.cells.is_overdispersed:
        note, where = (
            overdispersion_doubt(context.cells),
            np.ones(context.estimate.point.shape, bool),
        )
        yield PlacedNote(where, note.fact, note.remedy, doubt=True, topic=OVERDISPERSION)
