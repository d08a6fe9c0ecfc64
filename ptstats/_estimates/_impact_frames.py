"""What an effect amounts to: attributable fractions and numbers needed to treat."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ptstats._errors import InputError
from ptstats._estimates._result_frames import noted
from ptstats._formatting import confidence
from ptstats._inference._analysis import COLUMNS, LIMITS
from ptstats._inference._choice import every_method
from ptstats._inference._fit import Fit, fit_cells
from ptstats._methods.core._arrays import Array, critical_value, divide
from ptstats._methods.core._estimate import Estimate
from ptstats._methods.pooled._standardised import (
    exposed_fraction,
    fraction_limits,
    greenland_variance,
    population_fraction,
    risk_slopes,
)
from ptstats._methods.regression._covariance import Gradient
from ptstats._methods.regression._data import WEIGHTED
from ptstats._methods.regression._fits import RegressionEstimate
from ptstats._methods.regression._sandwich import Sandwich
from ptstats._notes import Note, doubt

_ROUNDING = 1e-13  # what summing or solving may leave of a difference of 0


def _standardised_to_the_exposed(fit: Fit, position: int) -> Estimate | None:
    """Estimate a standardised ratio again, in the group whose events are being attributed.

    A ratio standardised to anyone else need not be theirs. None is for a ratio that is common
    to all the strata, and so is theirs already.
    """
    function = fit.method.functions[fit.measure.name]
    if fit.method.name == "standardized":
        return function(fit.cells.counts, weights="exposed")
    if fit.method.name == "marginal":
        # Ye's variance is of an average over everyone, so the sandwich stands in for it.
        variance = "delta" if fit.choice.options.get("variance") == "delta" else "sandwich"
        return function(
            fit.regression, variance=variance, population=fit.groups.compared[position]
        )
    return None


def _robust_variance(
    estimates: Mapping[int, Estimate], fraction: float, by_log_ratio: Array, by_events: Array
) -> tuple[float, Array | None]:
    """Give a population fraction's sandwich variance, and its degrees of freedom.

    The fraction moves with the log ratio of each comparison in ``estimates``, and also with
    each event that is sampled.
    """
    gradients = []
    for (position, estimate), slope in zip(estimates.items(), by_log_ratio, strict=True):
        assert isinstance(estimate, RegressionEstimate) and estimate.comparisons is not None
        assert estimate.comparisons.source is not None
        sandwich, gradient = estimate.comparisons.source
        gradients.append(gradient.of(np.array([position])).combined(np.array([[slope]])))
    assert isinstance(sandwich, Sandwich)
    parts: list[Any] = [
        None if x[0] is None else np.sum(x, 0) for x in zip(*gradients, strict=True)
    ]
    # The derivatives are in the user's weights, which the sandwich has rescaled.
    direct = by_events[sandwich.data_set.places("group")] * sandwich.data_set.mean_weight
    total = Gradient(*parts)._replace(direct_by_event=direct[None])
    found = sandwich.contrasts(np.array([fraction]), total)
    return float(found.variances[0]), found.df


def _correlation(fit: Fit, positions: list[int]) -> Array:
    """Give the correlation of some log ratios, which comes from the reference that they share.

    A method that compares each group with the reference alone borrows that of a regression.
    """
    if len(positions) == 1:
        return np.ones((1, 1))
    if (covariance := fit.estimate().covariance) is None:
        methods = every_method(fit.comparison, fit.measure.name)
        name = next(name for name, method in methods.items() if method.is_regression)
        covariance = fit_cells(fit.cells, fit.measure.name, name, {}).estimate().covariance
    assert covariance is not None
    se = np.sqrt(np.diagonal(covariance))
    return divide(covariance, np.outer(se, se))[np.ix_(positions, positions)]


def _population(
    fit: Fit, estimates: Mapping[int, Estimate], se: Array, alpha: float
) -> list[float]:
    """Give the share of all the events that is due to some groups' exposure, with limits.

    ``estimates`` has the estimate to use for the comparison at each of some positions.
    """
    name = WEIGHTED + "events" if fit.cells.reading.sampling_weights else "events"
    events, groups = (
        fit.cells.sums.dense("group", only=[name])[name],
        fit.groups.compared[list(estimates)],
    )
    log_ratios, covariance = np.zeros(len(events)), np.zeros((len(events),) * 2)
    log_ratios[groups] = [estimate.point[position] for position, estimate in estimates.items()]
    fraction, by_log_ratio, by_events = population_fraction(log_ratios, events)
    variance, df = np.nan, None
    if not fit.comparison.variance.is_widened:
        covariance[np.ix_(groups, groups)] = _correlation(fit, list(estimates)) * np.outer(
            se, se
        )
        by_log_ratio = by_log_ratio * np.isin(np.arange(len(events)), groups)
        reference = fit.groups.reference
        variance_with = partial(
            greenland_variance, by_log_ratio, by_events, covariance, events, reference
        )
        variance = variance_with()
        if fit.measure.name == "risk_ratio":
            # Greenland's variance, which SAS gives, is for rare events. With common ones it is
            # somewhat too large if the exposure is harmful, but far too small if it protects.
            by_stratum = fit.cells.margin("group", "stratum")
            slopes = risk_slopes(*by_stratum, np.diagonal(covariance), reference)
            variance = np.maximum(variance, variance_with(slopes))
    elif fit.comparison.variance.is_sandwich and fit.is_regression and np.isfinite(se).all():
        variance, df = _robust_variance(estimates, fraction, by_log_ratio[groups], by_events)
    return [fraction, *fraction_limits(fraction, variance, alpha, df)]


def attributable_frame(fit: Fit, alpha: float, level: Any) -> pd.DataFrame:
    """Return the fractions of events due to the exposure, among the exposed and overall.

    The first is 1 - 1/ratio, for each group. The second adds up those fractions, each times its
    group's share of the events (Miettinen 1974).
    """
    if not fit.measure.is_ratio:
        raise InputError(
            "Attributable fractions come from a ratio. Fit a rate, risk or odds ratio."
        )
    fit.comparison.require("An attributable fraction", "groups")
    positions, estimates, rows, errors = fit.groups.positions(level), {}, [], []
    for position in positions:
        restandardised = _standardised_to_the_exposed(fit, position)
        estimates[position] = estimate = restandardised or fit.estimate(alpha)
        limits = restandardised.limits(alpha) if restandardised else fit.limits(alpha)
        log_ratio = np.array([estimate.point, *limits])[:, position]
        se = np.nan if estimate.se is None else estimate.se[position]
        if estimate.se is None and np.isfinite(log_ratio).all():
            # A method without a standard error lends the width of its limits.
            se = (log_ratio[2] - log_ratio[1]) / (2 * critical_value(alpha))
        rows.append(exposed_fraction(log_ratio))
        errors.append(se)
    population, is_one = (
        _population(fit, estimates, np.array(errors), alpha),
        len(positions) == 1,
    )
    names = ["exposed"] if is_one else fit.groups.levels
    frame = pd.DataFrame(
        [*rows, population], pd.Index([*names, "population"], tupleize_cols=False), LIMITS
    )
    compared = " and ".join(fit.groups.comparisons[position] for position in positions)
    standard = ", standardised to the exposed" if restandardised else ""
    notes = [
        Note(
            f"The fractions come from the {fit.method.label} {fit.analysis.measure_label}, "
            f"{compared}{standard}. "
            "The population fraction is of the events in all the groups, which must represent "
            "that population's."
        ),
        *fit.notes(positions[0] if is_one else None),
    ]
    if fit.estimate().prediction is not None:
        fact = (
            "The fractions apply the mean ratio to every stratum, so their estimates ignore "
            "the variation between strata."
        )
        notes.append(doubt(fact, "Read them as those of a typical stratum."))
    if fit.comparison.variance.is_widened and not fit.has_sandwich:
        fact = (
            "This method gives the population fraction no limits, as its events are not "
            "independent."
        )
        notes.append(doubt(fact, 'Use method="mle", with cluster= naming each person.'))
    elif np.isnan(population).any():
        notes.append(doubt("These data leave the population fraction or its limits undefined."))
    return noted(frame, notes)


def _people(number: float) -> str:
    return "infinity" if np.isinf(number) else f"{abs(number):,.1f}"


def _side(number: float) -> str:
    return "more" if number > 0 else "fewer"


def _in_words(number: float, lower: float, upper: float, alpha: float, *, through: bool) -> str:
    """Word a number needed to treat and its limits. ``through`` says that they span infinity.

    It avoids "benefit" and "harm": only the user knows whether the event is good.
    """
    if np.isnan(number):
        return "undefined"
    text = f"one {_side(number)} event for every {_people(number)} people"
    if np.isinf(number):
        text = "no difference in events"
    if np.isnan([lower, upper]).any():
        return text
    if through:
        span = f"one more for every {_people(lower)}, through infinity, to one fewer for "
        span += f"every {_people(upper)}"
    else:
        span = " to ".join(map(_people, sorted([abs(lower), abs(upper)])))
    return f"{text} ({confidence(alpha)} CI {span})"


def nnt_frame(fit: Fit, alpha: float) -> pd.DataFrame:
    """Return one over each risk difference, with its limits and a sentence (Altman 1998)."""
    if fit.measure.name != "risk_difference":
        raise InputError(
            "A number needed to treat is one over a risk difference. Fit "
            '"risk_difference" with StratifiedTable2x2.'
        )
    difference, low, high = (fit.columns(alpha)[name] for name in COLUMNS[:3])
    difference = np.where(np.abs(difference) < _ROUNDING, 0.0, difference)
    frame = pd.DataFrame(
        {
            "estimate": divide(1, difference),
            # Taking reciprocals swaps the limits.
            "lower": divide(1, high),
            "upper": divide(1, low),
            "through_infinity": (low <= 0) & (high >= 0),
        },
        fit.groups.parameter_names,
    )
    frame["text"] = [
        _in_words(row.estimate, row.lower, row.upper, alpha, through=row.through_infinity)
        for row in frame.itertuples()
    ]
    return frame
