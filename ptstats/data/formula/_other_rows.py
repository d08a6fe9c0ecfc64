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
from ptstats._notes import doubt
from ptstats.data.formula._formula import Term, function_name
from ptstats.data.frames._columns import Frame
from ptstats.methods.core._arrays import Array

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


def on_repeated_rows(evaluate: Evaluate, frame: Frame, repeats: Array) -> list[pd.Series]:
    """Work out a term with each row taken ``repeats`` times. One not taken is missing."""
    columns = evaluate(frame.take(np.repeat(np.arange(len(repeats)), repeats)))
    last_copy = np.maximum(np.cumsum(repeats) - 1, 0)
    return [masked(x.iloc[last_copy].set_axis(frame.selected), repeats == 0) for x in columns]


def whole_people(people: Array) -> Array | None:
    """Give each row's people as integers, unless they are fractional or too many to repeat."""
    whole = np.round(people)
    is_repeatable = 0 < whole.sum() <= MOST_PEOPLE and np.allclose(people, whole, 0, 1e-7)
    return whole.astype(np.intp) if is_repeatable else None


def _differ(first: pd.Series, second: pd.Series) -> bool:
    """Tell whether two columns differ by more than their origin, where both are known."""
    known = (first.notna() & second.notna()).to_numpy()
    if first.dtype.kind != "f" or second.dtype.kind != "f":
        return bool((first.to_numpy(object)[known] != second.to_numpy(object)[known]).any())
    one, other = (x.to_numpy(float)[known] for x in (first, second))
    finite = np.isfinite(one) & np.isfinite(other)
    one, other = one[finite], other[finite]
    return len(one) > 0 and bool(np.ptp(one - other) > 1e-9 * np.ptp(one))


def for_each_person(
    evaluate: Evaluate, term: Term, frame: Frame, people: Array
) -> list[pd.Series]:
    """Work out a term as if each row were its ``people``, or else doubt it if that matters."""
    repeats = whole_people(people)
    if repeats is not None:
        return on_repeated_rows(evaluate, frame, repeats)
    columns = evaluate(frame)
    # Repeating the rows roughly in proportion shows whether the counts make a difference.
    in_proportion = np.ceil(people * (_PEOPLE_IN_A_TRIAL / people.sum())).astype(np.intp)
    if any(map(_differ, columns, on_repeated_rows(evaluate, frame, in_proportion))):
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
