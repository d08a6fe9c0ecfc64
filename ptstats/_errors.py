"""The package's exception and warning, and the wording that their messages share."""

import difflib
import inspect
import os
from collections.abc import Callable, Collection, Iterable
from itertools import islice
from typing import Any

import numpy as np

_FOLDER = os.path.dirname(__file__) + os.sep


class InputError(ValueError):
    """Data or arguments that cannot be analysed, or work past a stated limit.

    Examples
    --------
    >>> from ptstats import InputError, StratifiedTable2x2
    >>> try:
    ...     StratifiedTable2x2.from_tables([10, 20, 5, 25]).fit("risk_ration")
    ... except InputError as error:
    ...     print(error)
    Unknown measure 'risk_ration'. Did you mean 'risk_ratio'? Choose from
    'odds_ratio', 'risk_ratio', 'risk_difference'.
    """


class PtstatsWarning(UserWarning):
    """A result that was computed but should not be trusted as it stands.

    Examples
    --------
    Stop a script at the first doubtful number:

    >>> import warnings
    >>> from ptstats import PtstatsWarning, StratifiedTable2x2
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", PtstatsWarning)
    ...     StratifiedTable2x2.from_tables([2, 8, 1, 9]).fit(method="mh")
    Traceback (most recent call last):
    ptstats._errors.PtstatsWarning: The Mantel-Fleiss criterion is not met...
    """


def own_depth() -> int:
    """Count our frames between the function that asks and the user's code.

    That is how far up the stack a warning must point, or a formula look for its variables.
    """
    frame, depth = inspect.currentframe(), -1
    while frame and frame.f_code.co_filename.startswith(_FOLDER):
        frame, depth = frame.f_back, depth + 1
    return depth


def show(value: Any) -> str:
    """Write a value as a user would type it, without NumPy's type names."""
    if isinstance(value, tuple):
        return f"({', '.join(map(show, value))})"
    return repr(str(value)) if isinstance(value, str) else str(value)


def listing(
    values: Collection[Any], most: int = 10, written: Callable[[Any], str] = show
) -> str:
    """List the first values and count the rest."""
    text = ", ".join(map(written, islice(values, most)))
    return text if len(values) <= most else f"{text} and {len(values) - most:,} more"


def counted(number: float, singular: str, plural: str | None = None) -> str:
    """Join a number to its noun: '1 row', '2 rows'."""
    return f"{number:,.10g} {singular if number == 1 else plural or singular + 's'}"


def unknown(what: str, value: Any, valid: Iterable[Any], hint: str = "") -> InputError:
    """Build the error for a name that is not among the valid ones."""
    choices = list(valid)
    # The search for a near match is slow, and the choices may be a million labels.
    by_text = {str(choice).casefold(): choice for choice in choices[:1000]}
    near = difflib.get_close_matches(str(value).casefold(), by_text, n=1)
    guess = f" Did you mean {show(by_text[near[0]])}?" if near else ""
    offer = f"Choose from {listing(choices, 20)}." if choices else "There are none."
    return InputError(f"Unknown {what} {show(value)}.{guess} {offer} {hint}".rstrip())


def choose(what: str, value: Any, valid: Collection[Any], hint: str = "") -> None:
    """Refuse a value that is not one of the valid ones."""
    # `in` would raise for a list, or compare an array element by element.
    if not (np.isscalar(value) and value in valid):
        raise unknown(what, value, valid, hint)
