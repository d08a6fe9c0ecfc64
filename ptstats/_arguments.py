"""Checks on the arguments that many methods share, and a clear error for a misspelt keyword."""

import functools
import inspect
import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeVar

from ptstats._errors import InputError, choose, show, unknown

# ---- Checks on the arguments that many methods share


def number_between(name: str, value: Any, low: float, high: float, rule: str) -> float:
    """Return the argument ``name`` as a float, if it is strictly between two bounds.

    Otherwise refuse it. ``rule`` completes the error's "it must be ...".
    """
    # Python counts True as a number, and NaN fails the comparison.
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        raise InputError(f"{name}={show(value)} is not valid: it must be {rule}.")
    return float(value)


def check_alpha(alpha: Any) -> float:
    # Beyond one half it is far likelier to be a confidence level, such as 0.95.
    rule = "above 0 and at most 0.5. For 95% limits pass alpha=0.05"
    return number_between("alpha", alpha, 1e-300, math.nextafter(0.5, 1), rule)


def check_per(per: Any) -> float:
    return number_between("per", per, 0, math.inf, "a positive number, such as 1000")


def check_alternative(alternative: Any) -> str:
    """Give statsmodels' name for an alternative, from that or from SciPy's."""
    own = {"greater": "larger", "less": "smaller"}
    choose("alternative", alternative, ("two-sided", "larger", "smaller", *own))
    return str(own.get(alternative, alternative))


def column_names(what: str, names: Any) -> list[str]:
    """Accept one column name or several."""
    listed = [names] if isinstance(names, str) else names
    if not isinstance(listed, list | tuple) or not all(isinstance(n, str) for n in listed):
        raise InputError(f"{what} must be a column name or a list of column names.")
    return list(dict.fromkeys(listed))  # each once, in the order given


def check_optional_per(per: Any) -> float | None:
    return None if per is None else check_per(per)


def some_column_names(what: str, names: Any) -> list[str]:
    """Accept one column name or several, but not none."""
    listed = column_names(what, names)
    if not listed:
        raise InputError(f"{what}= must name at least one column.")
    return listed


def positive_integer(name: str, value: Any, hint: str = "") -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise InputError(
            f"{name}={show(value)} is not valid: it must be a positive integer{hint}."
        )
    return int(value)


def check_small_sample(value: Any) -> bool | None:
    if value is not None:
        choose("value of small_sample=", value, (False, True))
    return None if value is None else bool(value)


def check_missing(missing: Any) -> None:
    if missing is not None:
        choose("value of missing=", missing, ("drop", "raise"))


# ---- A clear error for a misspelt keyword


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
