"""What is summed over the rows of a cell.

A row's values have roles: "events", "nonevents", "people" (the total of those two), "time",
"weight" (how often the row is repeated) and "sampling" (a sampling weight). These functions
take a dict from role to column, where a column is an array or a lazy engine's expression.
"""

import operator
from collections.abc import Callable, Collection
from functools import reduce
from typing import Any

from ptstats._methods.regression._data import SQUARED, WEIGHTED

# Sums that every model carries to its methods, in ``Counts.sums``, if its rows have the roles
# that they need. A row's "total" is its time or its people. A new sum is a line here.
FURTHER_SUMS: dict[str, tuple[tuple[str, ...], Callable[..., Any]]] = {
    "events_squared": (("events", "total"), lambda events, total: events * events),
    "events_by_total": (("events", "total"), lambda events, total: events * total),
    "totals_squared": (("total",), lambda total: total * total),
}


def weightless(
    roles: Collection[str], is_zero: Callable[[str], Any], is_missing: Callable[[str], Any]
) -> Any:
    """Mark the rows that stand for nobody, because a weight or their total is 0.

    ``is_zero`` and ``is_missing`` mark the rows in which a role's value is so. ``roles``
    must not be empty, and has "events" whenever it has "nonevents" or "people".
    """
    marks = [is_zero(role) for role in ("weight", "sampling") if role in roles]
    if "nonevents" in roles:
        marks.append(is_zero("nonevents") & is_zero("events"))
    if "people" in roles:  # events among no people stay, to be refused
        marks.append(is_zero("people") & (is_zero("events") | is_missing("events")))
    return reduce(operator.or_, marks)


def further_sums(values: dict[str, Any]) -> dict[str, Any]:
    """Give each row's term in those of `FURTHER_SUMS` whose roles it has."""
    if "nonevents" in values:
        values = values | {"total": values["events"] + values["nonevents"]}
    elif "time" in values or "people" in values:
        values = values | {"total": values["time" if "time" in values else "people"]}
    return {
        name: term(*(values[role] for role in roles))
        for name, (roles, term) in FURTHER_SUMS.items()
        if all(role in values for role in roles)
    }


def summands(values: dict[str, Any], is_zero: Callable[[Any], Any]) -> dict[str, Any]:
    """Give each row's term in every sum, by the sum's name.

    There is a sum for each role, those of `FURTHER_SUMS`, and "timeless", the events in rows
    that have no time. Sampling weights add each of them again, times the weight and times its
    square. ``is_zero`` turns a column into 1 where it is 0, and 0 elsewhere.
    """
    terms = values | further_sums(values)
    if "time" in terms:
        terms["timeless"] = is_zero(terms["time"]) * terms.get("events", 1.0)
    sampling = terms.pop("sampling", None)
    # An outcome that is read as labels has no "events", and its weights are its sum.
    if "weight" in terms and "events" in terms:
        weight = terms.pop("weight")
        terms = {name: term * weight for name, term in terms.items()}
    if sampling is not None:
        plain = terms | {"rows": 1.0}
        for prefix, factor in ((WEIGHTED, sampling), (SQUARED, sampling * sampling)):
            terms |= {prefix + name: factor * term for name, term in plain.items()}
    return terms


def measured(values: dict[str, Any]) -> dict[str, Any]:
    """Give the columns whose least and greatest values the checks on the data need.

    They are the roles, "weight_fraction" (to find fractional weights), and "excess", by which
    the total or the second count exceeds the events.
    """
    if "weight" in values:  # shifted, so that a whole number less a rounding error is whole
        values = values | {"weight_fraction": (values["weight"] + 1e-9) % 1}
    for role in ("nonevents", "people"):
        if role in values:
            return values | {"excess": values[role] - values["events"]}
    return values
