"""A clear error for a misspelt keyword."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from ptstats._errors import unknown

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

# What users of the other model, or of other libraries, reach for.
_HINTS = {
    "offset": "StratifiedPersonTime takes the time from exposure= alone, without a logarithm.",
    "exposure": "Person-time belongs to StratifiedPersonTime.",
    "weights": "Survey or propensity weights go in sampling_weights=, and numbers of people "
    "in freq_weights=.",
    "event": "Person-time sums its outcome; for a coded one write I(status == 2).",
}


def known_keywords(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Turn an unknown keyword into an error that offers the valid ones."""
    valid = [n for n in inspect.signature(function).parameters if n not in ("self", "cls")]

    @functools.wraps(function)
    def checked(*args: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        for name in keywords:
            if name not in valid:
                raise unknown("keyword", name, valid, _HINTS.get(name, ""))
        return function(*args, **keywords)

    return checked
