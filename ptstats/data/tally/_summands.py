"""What is summed over the rows of a cell.

A row's values have roles: "events", "nonevents", "people", "time", "weight" (a number of
people) and "sampling" (a sampling weight). These
functions take arrays or a lazy engine's expressions alike.
"""

from collections.abc import Callable
from typing import Any

from ptstats.methods.regression._data import SQUARED, WEIGHTED

# Sums that every model carries to its methods, in ``Counts.sums``, if its rows have
# the roles that they need. A new sum is a line here.
FURTHER_SUMS: dict[str, tuple[tuple[str, ...], Callable[..., Any]]] = {
    "events_squared": (("events", "time"), lambda events, time: events * events),
    "events_by_time": (("events", "time"), lambda events, time: events * time),
    "time_squared": (("time",), lambda time: time * time),
}


def further_sums(values: dict[str, Any]) -> dict[str, Any]:
    return {
        name: term(*(values[role] for role in roles))
        for name, (roles, term) in FURTHER_SUMS.items()
        if all(role in values for role in roles)
    }


def summands(values: dict[str, Any], is_zero: Callable[[Any], Any]) -> dict[str, Any]:
    """Give each row's term in every sum."""
    terms = values | further_sums(values)
    if "time" in terms:
        terms["timeless"] = is_zero(terms["time"]) * terms.get("events", 1.0)
    sampling = terms.pop("sampling", None)
    if "weight" in terms and "events" in terms:
        weight = terms.pop("weight")
        terms = {name: term * weight for name, term in terms.items()}
    if sampling is not None:
        plain = terms | {"rows": 1.0}
        for prefix, factor in ((WEIGHTED, sampling), (SQUARED, sampling * sampling)):
            terms |= {prefix + name: factor * term for name, term in plain.items()}
    return terms


def measured(values: dict[str, Any]) -> dict[str, Any]:
    """Give the values whose least and greatest are wanted."""
    if "weight" in values:  # shifted, so that a whole number less a rounding error is whole
        values = values | {"weight_fraction": (values["weight"] + 1e-9) % 1}
    for role in ("nonevents", "people"):
        if role in values:
            return values | {"excess": values[role] - values["events"]}
    return values
