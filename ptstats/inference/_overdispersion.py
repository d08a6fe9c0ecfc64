"""The doubt that rows vary more than Poisson counts, as people with recurrent events do.

Nothing here looks at the size of the person-time, so its unit cannot matter.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ptstats import _phrases as say
from ptstats._notes import Note, doubt
from ptstats.data.cells._cells import Cells
from ptstats.data.values._doubts import MANY_ROWS
from ptstats.inference._checks import CheckContext
from ptstats.inference._placed_notes import PlacedNote
from ptstats.methods.core._arrays import Array
from ptstats.methods.core._sums import Sums
from ptstats.methods.likelihood._dispersion import about_ratios, within_cells
from ptstats.methods.pooled._mantel_haenszel import rate_ratio
from ptstats.methods.regression._fits import RegressionEstimate
from ptstats.methods.regression._linear import poisson

# Rows with more events than this, on average, are taken for cells of a population's table.
_MOST_FOR_A_PERSON = 50


def _fact(cells: Cells) -> str:
    return say.column(cells.reading.outcome) + (
        " is overdispersed: its rows vary more than Poisson counts would, so limits are too "
        "narrow and p-values too small."
    )


def _remedy(context: CheckContext | None = None) -> str:
    """Advise on each thing that the rows may be, naming only methods that suit the fit."""
    recurrent = studies = ""
    if context and context.measure.is_ratio and context.comparison.has_whole_counts:
        recurrent = ', or fit method="negative_binomial"'
    if context and "random_effects" in context.methods:
        studies = '; if they are studies, fit method="random_effects"'
    return (
        f"For recurrent events, name the person with cluster={recurrent}. If the rows are "
        f"cells of a table, add what they differ by to strata(){studies}."
    )


def _with_a_row_for_each_cell(cells: Cells) -> Cells:
    """Merge the rows of each of the model's cells into one.

    The rows of a tabulation differ by age and period, rightly, and are no sample of a cell.
    """
    axes = ["endpoint", "stratum", "group", *["pattern"] * bool(cells.covariates)]
    merged = cells.sums.merged(*axes)
    events, time = merged.values["events"], merged.values["totals"]
    one_row = {
        "events_squared": events**2,
        "events_by_time": events * time,
        "time_squared": time**2,
    }
    return replace(cells, sums=Sums(merged.axes, merged.values | one_row))


def _about_the_model(context: CheckContext, cells: Cells) -> Array:
    """Mark the data sets whose rows vary too much about one effect for all the strata.

    ``cells`` are the fit's own, or those with their rows merged.
    """
    estimate, groups = context.estimate, context.comparison.groups
    # A regression has tested its own residuals, so it is fitted again only for merged rows.
    if isinstance(estimate, RegressionEstimate):
        if cells is not context.cells:
            estimate = poisson(context.comparison.on(cells).regression)
        return np.asarray(estimate.conditions.overdispersed.any(-1))
    endpoint, group = cells.sums.cell_numbers("endpoint"), cells.sums.axes["group"].places
    if groups.is_slope:
        scores = groups.labels.to_numpy(float)
        log_ratios = (
            np.nan_to_num(estimate.point, posinf=0, neginf=0).ravel()[endpoint]
            * (scores - scores.mean())[group]
        )
    else:
        # The test is about a model of ratios, so a difference borrows Mantel and Haenszel's.
        point = estimate.point if context.measure.is_ratio else rate_ratio(cells.counts).point
        log_ratios = groups.by_row(point, 0.0).reshape(-1, len(groups.labels))[endpoint, group]
    return about_ratios(cells.sums, log_ratios).is_overdispersed


def overdispersed(context: CheckContext, *, has_one_effect: bool) -> Iterator[PlacedNote]:
    """Check any fit that takes the events to be Poisson counts.

    A method that lets the effect differ between strata is judged only within its cells.
    """
    cells, reading = context.cells, context.cells.reading
    # Counts of 0 or 1 cannot be overdispersed, a few rows cannot show it, and a widened
    # variance allows for it already.
    if (
        not reading.may_recur
        or reading.rows < MANY_ROWS
        or context.comparison.variance.is_widened
    ):
        return
    rows = reading.rows if cells.endpoints is None else cells.endpoints.rows
    if reading.tabulated:
        cells = _with_a_row_for_each_cell(cells)
        rows = np.bincount(cells.sums.cell_numbers("endpoint"), minlength=np.size(rows))
    is_overdispersed = (
        _about_the_model(context, cells)
        if has_one_effect
        else within_cells(cells.sums).is_overdispersed
    )
    if (marked := is_overdispersed & (rows >= MANY_ROWS)).any():
        shape = context.estimate.point.shape
        where = np.broadcast_to(marked.reshape(*shape[:-1], 1), shape)
        yield PlacedNote(
            where, _fact(cells), _remedy(context), doubt=True, topic="overdispersion"
        )


def overdispersion_doubts(cells: Cells) -> Iterator[Note]:
    """Doubt the Poisson limits of the groups' own rates, if the rows may be people."""
    reading = cells.reading
    if not reading.may_recur or reading.tabulated or reading.rows < MANY_ROWS:
        return
    are_people = cells.sums.values["events"].sum() <= _MOST_FOR_A_PERSON * reading.rows
    if are_people and within_cells(cells.sums).is_overdispersed:
        yield doubt(_fact(cells), _remedy())
