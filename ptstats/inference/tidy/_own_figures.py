"""Each group's own risk or rate, crude or standardised, with the limits that its data allow."""

from typing import NamedTuple

import numpy as np

from ptstats._notes import Note, doubt
from ptstats.data.cells._cells import Cells
from ptstats.inference._overdispersion import overdispersion_doubts
from ptstats.inference._variance import variance_of
from ptstats.methods.core._arrays import Array, critical_value
from ptstats.methods.core._association import LEAST_EVENTS
from ptstats.methods.core._counts import Counts
from ptstats.methods.core._rates import crude_limits
from ptstats.methods.core._sums import Sums
from ptstats.methods.pooled._standardised import standardised
from ptstats.methods.regression._design_based import design_based
from ptstats.methods.regression._sandwich import TOO_NARROW
from ptstats.methods.regression._units import survey_df


class OwnFigures(NamedTuple):
    """Estimates and their limits, shaped (3, levels, groups), and words for those limits."""

    limits: Array
    kind: str  # as in "with exact Poisson limits"
    doubts: list[Note]


def _from_the_design(cells: Cells, sums: Sums, standard: Array, alpha: float) -> OwnFigures:
    units, outcome = cells.survey.units if cells.survey else None, cells.outcome
    figures = design_based(sums, standard, units, alpha, person_time=outcome.person_time)
    is_known, doubts = ~np.isnan(figures.estimate), []
    has_limits = ~np.isnan(figures.lower)
    if (is_known & ~has_limits).any():
        fact = "A group has no limits, since its outcome does not vary between sampling units."
        doubts.append(doubt(fact, "Merge small groups, if that makes sense."))
    if (has_limits & (figures.events < LEAST_EVENTS)).any():
        events = "events" if outcome.person_time else "events or non-events"
        fact = (
            f"A group has under {LEAST_EVENTS} {events}, allowing for any weights, so its "
            "limits are doubtful."
        )
        doubts.append(doubt(fact, "Merge small groups, if that makes sense."))
    # As for a fit, the limits are doubted if t would make them much wider than they are.
    own = critical_value(0.05, None if units is None else np.array(survey_df(units)))
    widening = critical_value(0.05, np.maximum(figures.units - 1, 1)) / own
    if (has_limits & (widening > TOO_NARROW)).any():
        fact = (
            "A group rests on few clusters or influential rows, so its limits are too narrow."
        )
        remedy = (
            f'Fit method="marginal" with small_sample=True, and use '
            f"marginal_{outcome.quantity}s()."
        )
        if cells.survey is not None or cells.groups is None:  # that fit would be refused
            remedy = "Report it within a larger group."
        doubts.append(doubt(fact, remedy))
    scale = "log" if outcome.person_time else "logit"
    kind = f"{'design-based' if cells.survey else 'robust'} {scale}"
    return OwnFigures(np.array(figures[:3]), kind, doubts)


def crude_figures(cells: Cells, sums: Sums, alpha: float) -> OwnFigures:
    """Give the crude figure of each level and group of some sums, over all their strata."""
    if variance_of(cells).is_sandwich:
        sums = sums.with_axis("stratum", np.zeros(len(sums), np.intp), 1)
        return _from_the_design(cells, sums, np.ones((*sums.shape("level", "group"), 1)), alpha)
    is_rate, counts = (
        cells.outcome.person_time,
        sums.dense("level", "group", only=["events", "totals"]),
    )
    limits = crude_limits(counts["events"], counts["totals"], alpha, person_time=is_rate)
    kind = "exact Poisson" if is_rate else "exact binomial"
    return OwnFigures(np.array(limits), kind, list(overdispersion_doubts(cells)))


def standardised_figures(
    cells: Cells, sums: Sums, counts: Counts, weights: Array, alpha: float
) -> OwnFigures:
    """Give the figures that are standardised to ``weights``, for some sums and their counts."""
    if variance_of(cells).is_sandwich:
        return _from_the_design(cells, sums, weights, alpha)
    limits, doubts = (
        np.array(standardised(counts, weights, alpha)),
        list(overdispersion_doubts(cells)),
    )
    if counts.person_time:
        return OwnFigures(limits, "Fay and Feuer's gamma", doubts)
    events, people = counts.events.sum(-1), counts.totals.sum(-1)
    if (np.minimum(events, people - events) < LEAST_EVENTS).any():
        fact = (
            f"A group has under {LEAST_EVENTS} events or non-events, so its Wald limits are "
            "doubtful."
        )
        doubts.append(doubt(fact, "risks() gives exact limits, without standardising."))
    return OwnFigures(limits, "Wald", doubts)
