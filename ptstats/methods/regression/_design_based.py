"""Each group's own risk or rate, with limits that follow the weights, clusters and design.

A figure is a weighted mean of its cells' risks or rates: of one cell if it is crude, and of
several if it is standardised. Its variance is the sandwich of that mean. There is a figure for
each group at each *level* of any ``by=`` variable, and a *cell* is its part in one stratum.

The data are *entries*, each the sums of some rows. A row with y events in n people or units of
time, and the weight w, adds w (y ``by_event`` + n ``by_total``) to its figure's score.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ptstats.methods.core._arrays import Array, divide, divide_or_zero, exp, log, normalise
from ptstats.methods.core._estimate import wald_limits
from ptstats.methods.core._sums import Sums
from ptstats.methods.regression._data import SQUARED, WEIGHTED
from ptstats.methods.regression._units import second_moments, survey_df, survey_factors

_FIGURE = ("level", "group")


class DesignBased(NamedTuple):
    """Some figures, each shaped (levels, groups), and how much data they rest on."""

    estimate: Array
    lower: Array
    upper: Array
    units: Array  # the number of equal clusters or rows that would be as precise
    events: Array  # likewise, of the rarer outcome


def _prefixes(sums: Sums) -> tuple[str, str]:
    """Return the prefixes that name the sums times the weights, and times their squares."""
    return (WEIGHTED, SQUARED) if WEIGHTED + "totals" in sums.values else ("", "")


def _total(sums: Sums, by_entry: Array, *axes: str) -> Array:
    """Add up a value for each entry, into an array over ``axes``."""
    return Sums(sums.axes, {"totals": by_entry}).dense(*axes)["totals"]


def _sum_of_squared_scores(
    sums: Sums, by_event: Array, by_total: Array, *, person_time: bool
) -> Array:
    """Sum the squared scores of each figure's units, in each stratum of any survey.

    ``by_event`` and ``by_total`` are shaped (entries,). The result is shaped (levels, groups),
    with a last axis of the survey's strata if there are any.
    """
    once, twice = _prefixes(sums)
    if "cluster" in sums.axes:
        scores = (
            by_event * sums.values[once + "events"] + by_total * sums.values[once + "totals"]
        )
        units = Sums(sums.axes, {"totals": scores}).merged(*_FIGURE, "survey", "cluster")
        return _total(units, units.values["totals"] ** 2, *_FIGURE, "survey")
    # Each person or row is a unit. An entry's sums of y y, y n and n n give their squares.
    yy, yn, nn = (sums.values[twice + name] for name in second_moments(person_time=person_time))
    squares = by_event**2 * yy + 2 * by_event * by_total * yn + by_total**2 * nn
    return _total(sums, squares, *_FIGURE, "survey")


def design_based(
    sums: Sums, standard: Array, survey_units: Array | None, alpha: float, *, person_time: bool
) -> DesignBased:
    """Give the figures of sums that have the axes "level", "group" and "stratum".

    ``standard`` has the strata's weights, on those three axes. ``survey_units`` counts the
    sampling units in each stratum of a survey, if the sums have that axis too.
    """
    once, twice = _prefixes(sums)
    events, totals = sums.values[once + "events"], sums.values[once + "totals"]
    cell_events, cell_totals = (_total(sums, x, *_FIGURE, "stratum") for x in (events, totals))
    shares, means = normalise(standard), divide_or_zero(cell_events, cell_totals)
    # A stratum that the standard weights, and the group lacks, leaves no figure.
    has_gap = ((shares > 0) & (cell_totals == 0)).any(-1)
    estimate = np.where(has_gap, np.nan, (shares * means).sum(-1))

    cell = sums.cell_numbers(*_FIGURE, "stratum")
    # A row's score is its cell's share times w (y - mean x n), over the cell's total.
    by_event = divide_or_zero(np.nan_to_num(shares), cell_totals).ravel()[cell]
    by_total = -by_event * means.ravel()[cell]
    squares = _sum_of_squared_scores(sums, by_event, by_total, person_time=person_time)
    df = None
    if survey_units is None:
        count = (
            len(np.unique(sums.axes["cluster"].places))
            if "cluster" in sums.axes
            else sums.values["rows" if person_time else "totals"].sum()
        )
        variance = squares * survey_factors(np.array(count))[0]
    else:
        on_squares, on_sums = survey_factors(survey_units)
        by_stratum = _total(sums, by_event * events + by_total * totals, *_FIGURE, "survey")
        variance = squares @ on_squares - by_stratum**2 @ on_sums
        df = np.array(survey_df(survey_units))

    # Limits are symmetric in the log rate or the log odds, and this is the delta method's
    # divisor for that scale.
    slope = estimate if person_time else estimate * (1 - estimate)
    # A variance of 0, as from one cluster or no events, is no evidence of precision.
    se = divide(np.sqrt(np.where(variance > 1e-20 * slope**2, variance, np.nan)), slope)
    se = np.where(slope > 0, se, np.nan)
    if person_time:
        limits = exp(wald_limits(log(estimate), se, alpha, df))
    else:
        limits = scipy.special.expit(wald_limits(scipy.special.logit(estimate), se, alpha, df))

    # The units' shares in a figure add up to 1, so Kish's count is 1 over their sum of squares.
    sizes = _sum_of_squared_scores(sums, 0 * by_event, by_event, person_time=person_time)
    # The same count among the events, and for a risk among the non-events too.
    counts = [[sums.values[prefix + "events"] for prefix in (once, twice)]]
    if not person_time:
        counts.append(
            [sums.values[x + "totals"] - sums.values[x + "events"] for x in (once, twice)]
        )
    effective = [
        divide_or_zero(
            _total(sums, by_event * first, *_FIGURE) ** 2,
            _total(sums, by_event**2 * second, *_FIGURE),
        )
        for first, second in counts
    ]
    units = divide_or_zero(1, sizes.reshape(*estimate.shape, -1).sum(-1))
    return DesignBased(estimate, limits[0], limits[1], units, np.min(effective, 0))
