"""A user's request for a fit, checked against the table of methods."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ptstats._errors import InputError, choose, listing, show, unknown
from ptstats.data.cells._cells import Cells
from ptstats.inference._comparisons import Comparison, comparison_of
from ptstats.inference._method import Method
from ptstats.inference._method_table import METHODS, methods_for, option_names


@dataclass(frozen=True)
class Choice:
    """A measure, a method and all its options, by name."""

    measure: str
    method: str
    options: dict[str, Any]


def usual_methods(comparison: Comparison, measure: str) -> dict[str, Method]:
    """Give the methods that are compared side by side, the default first."""
    kind = (measure, comparison.name, comparison.variance.name)
    regression = comparison.needs_regression
    methods = methods_for(*kind, regression=regression)
    if "unconditional" in methods and not comparison.cells.stratifiers:
        return {"unconditional": methods["unconditional"]} | methods  # nothing to condition on
    return methods


def every_method(comparison: Comparison, measure: str) -> dict[str, Method]:
    """Add the regressions, which can always be fitted by name."""
    compares = comparison.name if comparison.cells.outcome.has_events else "categories"
    regressions = methods_for(measure, compares, comparison.variance.name, regression=True)
    if compares != comparison.name:  # a trend in an outcome with categories
        return regressions
    usual = usual_methods(comparison, measure)
    return usual | {name: method for name, method in regressions.items() if name not in usual}


def _measure(comparison: Comparison, name: Any, method: Any) -> str:
    valid = comparison.cells.outcome.measures
    if name is None:
        own = [x for m in METHODS if m.name == method and m.is_regression for x in m.functions]
        served = [x for x in valid if x in own]
        return served[0] if served else next(x for x in valid if usual_methods(comparison, x))
    if isinstance(name, str) and any(name == m.name or name in m.aliases for m in METHODS):
        raise InputError(
            f"{show(name)} is a method, and the first argument is the measure. Write "
            f'fit(method="{name}").'
        )
    choose("measure", name, valid)
    return str(name)


def _is_named(method: Method, measure: str, name: Any) -> bool:
    return isinstance(name, str) and (
        name == method.name or measure in method.aliases.get(name, ())
    )


def _refusal(comparison: Comparison, measure: str, name: Any) -> InputError:
    """Say why a method, or from None a measure, cannot be had for these cells."""
    cells, groups, outcome = comparison.cells, comparison.groups, comparison.cells.outcome
    methods, label = every_method(comparison, measure), outcome.measure_label(measure)
    offers = [
        f'measure="{x}", method=' + " or ".join(f'"{m}"' for m in found)
        for x in ([measure] if methods else outcome.measures)
        if (found := every_method(comparison, x))
    ]
    offer = f"Use {'; or '.join(offers)}."
    subject = f"The {label}" if name is None else f"Method {show(name)}"
    kinds = [m for m in METHODS if measure in m.functions and comparison.name in m.compares]
    kinds = [m for m in kinds if name is None or _is_named(m, measure, name)]
    if groups.is_slope and (not kinds or (name is None and methods)):
        return InputError(
            f"{show(groups.name)} is numeric, so it is a log-linear slope, which "
            f'measure="{outcome.measures[0]}", method="mle" fits. Write C({groups.code}) to '
            "compare its levels."
        )
    if not kinds:
        return unknown(f"{label} method", name, methods)
    if cells.covariates and not any(m.is_regression for m in kinds):
        return InputError(
            f"{subject} cannot adjust for covariates. {offer} Or put them in strata()."
        )
    keywords = ("sampling_weights=", "cluster=")
    return InputError(
        f"{subject} assumes {outcome.independent_units}, so it cannot allow for "
        f"{keywords[not cells.reading.sampling_weights]}. {offer}"
    )


def find_method(comparison: Comparison, measure: str, name: Any) -> Method:
    """Find a method by its name or an alias, or from None the default."""
    usual = usual_methods(comparison, measure)
    if name is None and usual:
        return next(iter(usual.values()))
    for method in every_method(comparison, measure).values():
        if _is_named(method, measure, name) or (
            name is None and not comparison.groups.is_slope
        ):
            return method
    raise _refusal(comparison, measure, name)


def _options(
    comparison: Comparison, measure: str, method: Method, given: Mapping[str, Any]
) -> dict[str, Any]:
    """Check a method's options, and fill in their defaults."""
    takes = {option.name: option for option in method.options}
    for name in given:
        if name not in option_names():
            hint = "alpha= goes to conf_int() or summary()." if name == "alpha" else ""
            raise unknown("keyword", name, takes or option_names(), hint)
        if name not in takes:
            others = every_method(comparison, measure).values()
            owners = [m.name for m in others if name in [option.name for option in m.options]]
            offer = f"It belongs to {listing(owners)}." if owners else "Leave it out."
            raise InputError(f"Method {show(method.name)} has no option {name}=. {offer}")
        if takes[name].other is None or np.isscalar(given[name]):
            choose(
                f"value of {name}=", given[name], takes[name].words | takes[name].other_words
            )
        if (
            comparison.variance.is_sandwich
            and np.isscalar(given[name])
            and given[name] in takes[name].needs_plain_sample
        ):
            raise InputError(
                f"{name}={show(given[name])} cannot allow for sampling_weights= or cluster=. "
                f"Use {name}={show(next(iter(takes[name].words)))}."
            )
    return {name: given.get(name, next(iter(option.words))) for name, option in takes.items()}


def choice_of(cells: Cells, measure: Any, method: Any, options: Mapping[str, Any]) -> Choice:
    """Validate a request for a fit, and fill in the defaults."""
    comparison = comparison_of(cells)
    name = _measure(comparison, measure, method if isinstance(method, str) else None)
    found = find_method(comparison, name, method)
    if found.is_regression and cells.categories and not cells.categories.ordered:
        raise InputError(
            "Proportional odds need ordered categories. Make the outcome an ordered "
            "categorical, or write C(outcome, levels=[...]) from the lowest."
        )
    return Choice(name, found.name, _options(comparison, name, found, options))
