"""A user's request for a fit, checked against the table of methods.

`choice_of` takes the arguments of ``fit`` as they were typed. It fills in the defaults that
suit the data, or refuses the request and says what these data do allow.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ptstats._data.cells._cells import Cells
from ptstats._errors import InputError, choose, listing, show, unknown
from ptstats._inference._comparisons import Comparison, comparison_of
from ptstats._inference._method import Method, Option
from ptstats._inference._method_table import METHODS, methods_for, option_names
from ptstats._inference._varying import Points, checked_points


@dataclass(frozen=True)
class Choice:
    """A measure, a method and all its options, by name."""

    measure: str
    method: str
    options: dict[str, Any]
    points: Points | None = None  # where an effect that varies is estimated
    is_named: bool = True  # the user named the method, so its limits are its own


def _regressions(comparison: Comparison, measure: str) -> dict[str, Method]:
    """Return the regressions that fit a measure with this kind of variance, by name."""
    # Proportional odds is listed under "categories", and serves a slope on them too.
    compares = comparison.name if comparison.cells.outcome.has_events else "categories"
    methods = methods_for(measure, compares, comparison.variance.name, regression=True)
    is_conditional = measure == "odds_ratio" and "mle" in methods
    if (
        is_conditional
        and comparison.variance.is_sandwich
        and not comparison.has_one_case_in_each_set
    ):
        del methods["mle"]
    return methods


def usual_methods(comparison: Comparison, measure: str) -> dict[str, Method]:
    """Give the methods that are compared side by side, the default first."""
    # No stratified method fits a slope on categories, so that too takes a regression.
    if not comparison.needs_regression and (
        comparison.cells.outcome.has_events or not comparison.groups.is_slope
    ):
        return methods_for(measure, comparison.name, comparison.variance.name)
    methods = {name: x for name, x in _regressions(comparison, measure).items() if x.is_usual}
    if "unconditional" in methods and not comparison.cells.stratifiers:
        return {"unconditional": methods["unconditional"]} | methods  # nothing to condition on
    if comparison.cells.covariates or comparison.cells.curve:
        return methods
    # Mantel and Haenszel's rates have a variance for clusters too, though it is not corrected.
    stratified = methods_for(measure, comparison.name, comparison.variance.name)
    return methods | {name: x for name, x in stratified.items() if not x.is_regression}


def every_method(comparison: Comparison, measure: str) -> dict[str, Method]:
    """Give the usual methods and then the regressions, which can always be fitted by name."""
    return usual_methods(comparison, measure) | _regressions(comparison, measure)


def a_regression_for(comparison: Comparison, measure: str) -> str:
    """Name a regression that these cells allow, to follow "Fit" in a message's advice."""
    if regressions := _regressions(comparison, measure):
        return f'method="{next(iter(regressions))}"'
    return 'the odds ratio by method="proportional_odds"'  # wins have no regression


def _measure(comparison: Comparison, name: Any, method: Any) -> str:
    """Check the name of a measure, and return it.

    If it is None, return the first that the named regression fits:
    ``method="modified_poisson"`` alone asks for a risk ratio. Failing that, return the first
    that has any method for these data.
    """
    valid = comparison.cells.outcome.measures
    if name is None:
        regressions = [each for each in METHODS if each.name == method and each.is_regression]
        served = [
            measure
            for measure in valid
            if any(measure in each.functions for each in regressions)
        ]
        return served[0] if served else next(x for x in valid if usual_methods(comparison, x))
    if isinstance(name, str) and any(name == m.name or name in m.aliases for m in METHODS):
        raise InputError(
            f"{show(name)} is a method, and the first argument is the measure. Write "
            f'fit(method="{name}").'
        )
    choose("measure", name, valid)
    return str(name)


def _is_named(method: Method, measure: str, name: Any) -> bool:
    """Tell whether ``name`` is the method's own, or an alias that it has for this measure."""
    return isinstance(name, str) and (
        name == method.name or measure in method.aliases.get(name, ())
    )


def _refusal(comparison: Comparison, measure: str, name: Any) -> InputError:
    """Build the error for a method that cannot be had for these cells.

    ``name`` is the method asked for. If it is None, the measure has no method at all.
    """
    cells, groups, outcome = comparison.cells, comparison.groups, comparison.cells.outcome
    methods, label = every_method(comparison, measure), outcome.measure_label(measure)
    # Offer the measure's other methods; or, if it has none, those of the other measures.
    offers = [
        f'measure="{other}", method=' + " or ".join(f'"{each}"' for each in available)
        for other in ([measure] if methods else outcome.measures)
        if (available := every_method(comparison, other))
    ]
    offer = f"Use {'; or '.join(offers)}."
    subject = f"The {label}" if name is None else f"Method {show(name)}"
    # Narrow down the rows of the table, to find which demand rules the method out: first its
    # name and measure, then the kind of comparison, then covariates, and last the variance.
    named = [
        m
        for m in METHODS
        if measure in m.functions and (name is None or _is_named(m, measure, name))
    ]
    suited = [m for m in named if comparison.name in m.compares]
    if not named and not groups.is_slope:
        return unknown(f"{label} method", name, methods)
    if (cells.curve or cells.products) and not any(m.is_regression for m in suited):
        other = "Or band the exposure" if cells.curve else "Or leave out the product"
        return InputError(
            f"{subject} cannot fit an effect that varies. {offer} {other}; fit_subgroups "
            "fits any method in each level of a variable."
        )
    if groups.is_slope and not suited:
        return InputError(
            f"{show(groups.name)} is numeric, so it is a log-linear slope, which only a "
            f"regression of a ratio fits. {offer} Or write C({groups.code}) to compare "
            "its levels."
        )
    if not suited:
        return unknown(f"{label} method", name, methods)
    if cells.covariates and not any(m.is_regression for m in suited):
        return InputError(
            f"{subject} cannot adjust for covariates. {offer} Or put them in strata()."
        )
    return InputError(
        f"{subject} assumes {outcome.independent_units}, so it cannot allow for "
        f"{comparison.variance.keyword}. {offer}"
    )


def find_method(comparison: Comparison, measure: str, name: Any) -> Method:
    """Return the row of the method table with this name or alias. None asks for the default."""
    if name is None and (usual := usual_methods(comparison, measure)):
        return next(iter(usual.values()))
    for method in every_method(comparison, measure).values():
        if name is None or _is_named(method, measure, name):
            return method
    raise _refusal(comparison, measure, name)


def _refuse_option(
    comparison: Comparison, measure: str, method: Method, name: str
) -> InputError:
    """Build the error for an option that a method lacks, naming the methods that have it."""
    takes = [option.name for option in method.options]
    if name not in option_names():
        hint = "alpha= goes to conf_int() or summary()." if name == "alpha" else ""
        return unknown("keyword", name, takes or option_names(), hint)
    is_sandwich = comparison.variance.is_sandwich
    owners = [
        other.name
        for other in every_method(comparison, measure).values()
        for option in other.options
        if option.name == name and (is_sandwich or not option.needs_robust_sample)
    ]
    offer = f"It belongs to {listing(owners)}." if owners else "Leave it out."
    if name == "small_sample" and not is_sandwich:
        offer = f"It corrects a sandwich variance, and this fit has none. {offer}"
    return InputError(f"Method {show(method.name)} has no option {name}=. {offer}")


def _check_value(comparison: Comparison, option: Option, value: Any) -> None:
    """Refuse a value that an option does not take, or that these data do not allow."""
    # A standard population is checked later, when it is matched to the strata.
    if option.other is not None and not np.isscalar(value):
        return
    if value is None and option.is_listed(None):  # which asks for the default
        return
    choose(
        f"value of {option.name}=",
        value,
        [x for x in option.words | option.other_words if x is not None],
    )
    given, default = f"{option.name}={show(value)}", show(next(iter(option.words)))
    if comparison.variance.is_sandwich and value in option.needs_plain_sample:
        raise InputError(
            f"{given} cannot allow for sampling_weights= or cluster=. Use "
            f"{option.name}={default}."
        )
    if not comparison.variance.is_sandwich and value in option.needs_robust_sample:
        raise InputError(
            f"{given} corrects a sandwich variance, and this fit has none: that comes with "
            "cluster= or sampling_weights=. Leave it out."
        )


def _options(
    comparison: Comparison, measure: str, method: Method, given: Mapping[str, Any]
) -> dict[str, Any]:
    """Check a method's options, and fill in their defaults."""
    takes = {option.name: option for option in method.options}
    for name, value in given.items():
        if name in takes:
            _check_value(comparison, takes[name], value)
        elif not (
            name == "small_sample" and (value is None or value is False)
        ):  # which asks for nothing
            raise _refuse_option(comparison, measure, method, name)
    # The first value that an option lists is its default.
    options = {
        name: given.get(name, next(iter(option.words))) for name, option in takes.items()
    }
    # NumPy's booleans, and 0 and 1, become the built-in ones that the methods look for.
    options |= {
        name: bool(x)
        for name, x in options.items()
        if takes[name].is_listed(x) and x in (False, True)
    }
    if options.get("small_sample") and options.get("variance", "sandwich") != "sandwich":
        raise InputError(
            f"small_sample=True corrects the sandwich, and not "
            f"variance={show(options['variance'])}. Leave out one or the other."
        )
    return options


def _points(cells: Cells, method: Method, at: Any) -> Points | None:
    """Check ``at=``, and return the values at which an effect that varies is to be estimated.

    Return None for a fit with one effect for each comparison. A marginal fit is one of those
    even if it has products, since it averages over them.
    """
    if cells.curve is None and (cells.products is None or method.name == "marginal"):
        if at is not None:
            reason = (
                "A marginal effect is averaged over everyone"
                if cells.products
                else "This formula has neither"
            )
            raise InputError(
                "at= is for a curve, as in rcs(bmi, 4), or a product, as in x * age. "
                f"{reason}, so leave it out."
            )
        return None
    # The products have no one modifier when they involve several variables.
    if cells.products is not None and cells.products.modifier is None:
        can_average = cells.outcome.has_events and not (cells.groups and cells.groups.is_slope)
        average = ', or average over them all with method="marginal"' * can_average
        raise InputError(
            f"Method {show(method.name)} takes one modifier, and the formula has the products "
            f"{listing(cells.products.names)}. Keep one at a time{average}."
        )
    return checked_points(cells, at)


def choice_of(cells: Cells, measure: Any, method: Any, options: Mapping[str, Any]) -> Choice:
    """Validate a request for a fit, and fill in the defaults."""
    comparison = comparison_of(cells)
    name = _measure(comparison, measure, method if isinstance(method, str) else None)
    chosen = find_method(comparison, name, method)
    if chosen.is_regression and cells.categories and not cells.categories.ordered:
        raise InputError(
            "Proportional odds need ordered categories. Make the outcome an ordered "
            "categorical, or write C(outcome, levels=[...]) from the lowest."
        )
    others = {key: value for key, value in options.items() if key != "at"}
    points = _points(cells, chosen, options.get("at"))
    return Choice(
        name,
        chosen.name,
        _options(comparison, name, chosen, others),
        points,
        method is not None,
    )
