"""Terms whose value in one row depends on the other rows, such as a median or a spline.

A row of counts stands for several people, and patsy and pandas know nothing of that. So such a
term is worked out on the rows repeated, which gives exactly what a row for each person would.
"""

import ast
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._data.formula._formula import Term, function_name
from ptstats._data.frames._columns import Frame
from ptstats._errors import InputError
from ptstats._methods.core._arrays import Array
from ptstats._notes import doubt

MOST_PEOPLE = 2_000_000  # past which the rows are not repeated
_PEOPLE_IN_A_TRIAL = 50_000
# Functions and methods that a gap does not spoil, and that repeating a row does not change.
_ROW_WISE = frozenset(
    [
        "I",
        "Q",
        "abs",
        "between",
        "clip",
        "cut",
        "digitize",
        "eq",
        "ge",
        "gt",
        "le",
        "lt",
        "ne",
        "fillna",
        "isin",
        "isna",
        "isnull",
        "notna",
        "notnull",
        "replace",
        "round",
        "select",
        "where",
        "mask",
        "contains",
        "startswith",
        "endswith",
        "lower",
        "upper",
        "strip",
    ]
)

Evaluate = Callable[[Frame], list[pd.Series]]


def calls_over_rows(term: Term) -> list[ast.Call]:
    """Give a term's calls that may look at other rows: all but those known not to."""
    calls = (node for node in ast.walk(term.node) if isinstance(node, ast.Call))
    return [
        call
        for call in calls
        if function_name(call) not in _ROW_WISE
        and not isinstance(vars(np).get(function_name(call)), np.ufunc)
    ]


def masked(column: pd.Series, missing: Array) -> pd.Series:
    """Make a column missing in some rows."""
    if not missing.any():
        return column
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iub":
        column = column.convert_dtypes()  # so that 1 and True stay as they are
    return column.mask(missing)


def _one_copy(columns: list[pd.Series], frame: Frame, repeats: Array) -> list[pd.Series]:
    """Go back from repeated rows to the frame's own. A row that was not taken is missing."""
    last_copy = np.maximum(np.cumsum(repeats) - 1, 0)
    return [masked(x.iloc[last_copy].set_axis(frame.selected), repeats == 0) for x in columns]


def on_some_rows(evaluate: Evaluate, frame: Frame, is_taken: Array) -> list[pd.Series]:
    """Work out a term from the rows that a mask marks. It is missing in the others."""
    return _one_copy(evaluate(frame.take(np.flatnonzero(is_taken))), frame, is_taken * 1)


def _follows_the_order(column: pd.Series, repeats: Array) -> bool:
    """Tell whether the copies of a row differ, as they do for a lag or a running total."""
    ends = np.cumsum(repeats)[repeats > 0]
    first, last = (column.iloc[rows] for rows in (ends - repeats[repeats > 0], ends - 1))
    has_other_gaps = (first.isna().to_numpy() != last.isna().to_numpy()).any()
    return bool(has_other_gaps) or _differ(first, last, but_for_origin=False)


def whole_people(people: Array) -> Array | None:
    """Give each row's people as integers, unless they are fractional or too many to repeat."""
    whole = np.round(people)
    is_repeatable = 0 < whole.sum() <= MOST_PEOPLE and np.allclose(people, whole, 0, 1e-7)
    return whole.astype(np.intp) if is_repeatable else None


def _differ(first: pd.Series, second: pd.Series, *, but_for_origin: bool = True) -> bool:
    """Tell whether two columns differ where both are known. A shift of origin may not count."""
    known = first.notna().to_numpy() & second.notna().to_numpy()
    if first.dtype.kind != "f" or second.dtype.kind != "f":
        return bool((first.to_numpy(object)[known] != second.to_numpy(object)[known]).any())
    one, other = (x.to_numpy(float)[known] for x in (first, second))
    finite = np.isfinite(one) & np.isfinite(other)
    one, other = one[finite], other[finite]
    if not len(one):
        return False
    gap = np.ptp(one - other) if but_for_origin else np.abs(one - other).max()
    return bool(gap > 1e-9 * np.ptp(one))


def for_each_person(
    evaluate: Evaluate, term: Term, frame: Frame, people: Array
) -> list[pd.Series]:
    """Work out a term as if each row were its ``people``, or else doubt it if that matters."""
    repeats = whole_people(people)
    is_exact = repeats is not None
    if repeats is None:  # repeating the rows roughly in proportion shows if the counts matter
        repeats = np.ceil(people * (_PEOPLE_IN_A_TRIAL / people.sum())).astype(np.intp)
    try:
        repeated = evaluate(frame.take(np.repeat(np.arange(len(repeats)), repeats)))
    except InputError:  # as when the people's quantiles tie, and the rows' do not
        columns = evaluate(frame)
    else:
        # A lag is about the rows themselves, and means nothing for people.
        if any(_follows_the_order(column, repeats) for column in repeated):
            return evaluate(frame)
        by_people = _one_copy(repeated, frame, repeats)
        if is_exact:
            return by_people
        columns = evaluate(frame)
        if not any(map(_differ, columns, by_people)):
            return columns
    frame.notes.append(
        doubt(
            say.column(term.code, term.code)
            + " was worked out from the rows, each counted once whatever its number of "
            "people, so it is not what a row for each person would give.",
            "Write its numbers into the formula, as in I((age - 50) / 10) or "
            "bs(age, knots=[50, 60]). Or use rcs(), whose knots count people.",
        )
    )
    return columns


class Standardize:
    """The stateful transform ``standardize``. patsy's own loops over the rows in Python."""

    def memorize_chunk(self, x: Any, *_: Any, **__: Any) -> None:
        values = np.asarray(x, float)
        self.count, self.mean, self.variance = len(values), values.mean(0), values.var(0)

    def memorize_finish(self) -> None:
        """Do nothing, since all the rows come in one chunk."""

    def transform(
        self, x: Any, center: bool = True, rescale: bool = True, ddof: int = 0
    ) -> Any:
        x = x.astype(float) if isinstance(x, pd.Series | pd.DataFrame) else np.asarray(x, float)
        x = x - self.mean if center else x
        return x / np.sqrt(self.variance * self.count / (self.count - ddof)) if rescale else x
