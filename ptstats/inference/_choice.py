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


def methods_of(comparison: Comparison, measure: str) -> dict[str, Method]:
    return methods_for(measure, comparison.name, comparison.variance.name)


def _measure(cells: Cells, name: Any) -> str:
    valid = cells.outcome.measures
    if name is None:
        return valid[0]
    if isinstance(name, str) and any(name == m.name or name in m.aliases for m in METHODS):
        raise InputError(
            f"{show(name)} is a method, and the first argument is the measure. Write "
            f'fit(method="{name}").'
        )
    choose("measure", name, valid)
    return str(name)


def find_method(comparison: Comparison, measure: str, name: Any) -> Method:
    """Find a method by its name or an alias, or from None the default."""
    cells, methods = comparison.cells, methods_of(comparison, measure)
    for method in methods.values():
        is_named = isinstance(name, str) and (
            name == method.name or measure in method.aliases.get(name, ())
        )
        if name is None or is_named:
            return method
    assert cells.groups is not None
    if isinstance(name, str) and name in methods_for(measure, comparison.name):
        raise InputError(
            f"Method {show(name)} assumes Poisson counts, so it cannot allow for cluster=. "
            f"Choose from {listing(methods)}."
        )
    if cells.groups.is_slope:
        raise InputError(
            f"{show(cells.groups.name)} is numeric, so it is a log-linear slope, and only "
            f'measure="{cells.outcome.measures[0]}", method="mle" fits it. Write '
            f"C({cells.groups.code}) to compare its levels."
        )
    raise unknown(f"{cells.outcome.measure_label(measure)} method", name, methods)


def _options(measure: str, method: Method, given: Mapping[str, Any]) -> dict[str, Any]:
    """Check a method's options, and fill in their defaults."""
    takes = {option.name: option for option in method.options}
    for name in given:
        if name not in option_names():
            hint = "alpha= goes to conf_int() or summary()." if name == "alpha" else ""
            raise unknown("keyword", name, takes or option_names(), hint)
        if name not in takes:
            others = methods_for(measure, method.compares, method.variance).values()
            owners = [m.name for m in others if name in [option.name for option in m.options]]
            offer = f"It belongs to {listing(owners)}." if owners else "Leave it out."
            raise InputError(f"Method {show(method.name)} has no option {name}=. {offer}")
        if takes[name].other is None or np.isscalar(given[name]):
            choose(
                f"value of {name}=", given[name], takes[name].words | takes[name].other_words
            )
    return {name: given.get(name, next(iter(option.words))) for name, option in takes.items()}


def choice_of(cells: Cells, measure: Any, method: Any, options: Mapping[str, Any]) -> Choice:
    """Validate a request for a fit, and fill in the defaults."""
    name = _measure(cells, measure)
    found = find_method(comparison_of(cells), name, method)
    return Choice(name, found.name, _options(name, found, options))
