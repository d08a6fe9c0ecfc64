"""Terms that learn from all the rows, such as a median or a spline."""

import ast
import copy
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._data.formula._formula import Term, function_name, referenced_name
from ptstats._data.frames._columns import Frame
from ptstats._errors import InputError
from ptstats._methods.core._arrays import Array
from ptstats._notes import doubt

# ---- Terms whose value in one row depends on the other rows, such as a median or a spline
#
# A row of counts stands for several people, and patsy and pandas know nothing of that. So such
# a term is worked out on the rows repeated, which gives exactly what a row for each person
# would.


MOST_PEOPLE = 2_000_000  # past which the rows are not repeated
_PROBE_ROWS = 50_000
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
        repeats = np.ceil(people * (_PROBE_ROWS / people.sum())).astype(np.intp)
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


# ---- A term of one column, with everything that it learnt from the data held fixed
#
# A curve is drawn by working out the model's terms at new values. ``bs(bmi, df=4)`` must then
# keep the knots that it chose from the data, and ``I(bmi - bmi.mean())`` the data's mean.
# patsy's own designs keep the first but not the second, and refuse to be pickled.


_COLUMN = "_column"
_ROWS_CHECKED = 30
_TOLERANCE = 1e-4  # of a column's range. The data's own may be in single precision.


@dataclass(frozen=True)
class _Transform:
    """One of patsy's stateful transforms, as its class and the attributes that it learnt."""

    kind: Any
    state: dict[str, Any]

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        transform = self.kind()
        vars(transform).update(self.state)
        return transform.transform(*arguments, **keywords)


def _run(expression: str, constants: dict[str, Any], values: Array) -> Any:
    """Evaluate a frozen expression, with ``values`` as its column."""
    return eval(expression, constants | {_COLUMN: pd.Series(values)})


@dataclass(frozen=True, eq=False)
class FrozenTerm:
    """The term ``code``, as an ``expression`` of one column and of named ``constants``.

    The constants are None after pickling, if they held something like a lambda.
    """

    code: str
    expression: str
    constants: dict[str, Any] | None

    def __getstate__(self) -> dict[str, Any]:
        try:
            pickle.dumps(self.constants)
        except (pickle.PicklingError, AttributeError, TypeError):
            return vars(self) | {"constants": None}
        return vars(self)

    def __call__(self, values: Array) -> Array:
        """Work the term out at some values of its column, shaped (columns, values)."""
        if self.constants is None:
            raise InputError(
                f"{self.code} uses a function of yours that was lost in pickling, so it cannot "
                "be worked out at new values. Build the model again."
            )
        try:
            # Callers refuse the NaN and infinity that a logarithm gives outside its range.
            with np.errstate(divide="ignore", invalid="ignore"):
                columns = _run(self.expression, self.constants, values)
        except NotImplementedError as error:  # which is how bs() says so
            raise InputError(
                f"{self.code} is undefined outside its outermost knots, which by default are "
                "the least and greatest values in the data. Choose values between them, or "
                "use rcs(), which goes on as a straight line."
            ) from error
        return np.asarray(columns).reshape(len(values), -1).T


class _Freezer(ast.NodeTransformer):
    """Swaps each part of an expression that does not vary by row for a constant."""

    def __init__(self, column: str, values: Array, env: Any) -> None:
        self.column, self.values, self.env = column, values, env
        self.constants: dict[str, Any] = {}

    def _constant(self, value: Any) -> ast.Name:
        name = f"_constant{len(self.constants)}"
        self.constants[name] = value
        return ast.Name(name)

    def _on_the_data(self, node: ast.AST) -> Any:
        return _run(ast.unparse(node), self.constants, self.values)

    def visit(self, node: ast.AST) -> ast.AST:
        """Freeze a node, from the inside out."""
        if not isinstance(node, ast.expr) or isinstance(node, ast.Constant | ast.Slice):
            return self.generic_visit(node)
        if referenced_name(node) == self.column:
            return ast.Name(_COLUMN)
        if all(referenced_name(part) != self.column for part in ast.walk(node)):
            # The caller may change a variable later, so keep a copy of a list or an array.
            value = self.env.eval(ast.unparse(node))
            return self._constant(value if callable(value) else copy.copy(value))
        self.generic_visit(node)
        if isinstance(node, ast.Call) and self._learnt_transform(node):
            return node
        if isinstance(node, ast.Call | ast.Attribute | ast.Subscript):
            value = self._on_the_data(node)
            is_sequence = isinstance(value, np.ndarray | pd.Series | pd.Index | list | tuple)
            if np.isscalar(value) or (is_sequence and len(value) != len(self.values)):
                return self._constant(value)  # a summary, such as a mean or some centiles
        return node

    def _learnt_transform(self, call: ast.Call) -> bool:
        """If a call is of a stateful transform, let it learn from the data, and keep that."""
        name = getattr(call.func, "id", "")
        kind = getattr(self.constants.get(name), "__patsy_stateful_transform__", None)
        if kind is None:
            return False
        transform = kind()
        # Running the call with this in the transform's place hands it the call's arguments.
        self.constants[name] = transform.memorize_chunk
        self._on_the_data(call)
        transform.memorize_finish()
        self.constants[name] = _Transform(kind, vars(transform))
        return True


def _gives(frozen: FrozenTerm, values: Array, expected: Array) -> bool:
    """Tell whether a term gives the ``expected`` columns, for all the values and for one alone.

    A rank or a set of quantile bands would change with the company that a value keeps.
    """
    for rows in (slice(None), slice(1), slice(-1, None)):
        columns = frozen(values[rows])
        if expected.dtype.kind == "f":
            slack = _TOLERANCE * np.ptp(expected, axis=1, keepdims=True) + 1e-12
            agrees = np.abs(columns - expected[:, rows]) <= slack
        else:
            agrees = columns == expected[:, rows]
        if not agrees.all():
            return False
    return True


def freeze(
    term: Term, column: str, values: Array, repeats: Array, columns: list[pd.Series], env: Any
) -> FrozenTerm:
    """Fix what a term of one ``column`` learns from the data, or refuse it by name.

    ``values`` are that column in each row, and ``repeats`` says how often the term saw each
    row. ``columns`` are the term's own in those rows, which the result must reproduce.
    """
    is_seen = ~np.isnan(values) & (repeats > 0)
    freezer = _Freezer(column, np.repeat(values[is_seen], repeats[is_seen]), env)
    rows = np.flatnonzero(is_seen & columns[0].notna().to_numpy())
    if not len(rows):
        raise term.error(f"No rows are left: {term.code} is missing in every one.")
    # The least and greatest values are where a term that learns is likeliest to differ.
    spread = rows[:: len(rows) // _ROWS_CHECKED + 1]
    rows = np.r_[rows[values[rows].argmin()], spread, rows[values[rows].argmax()]]
    expected = np.array([np.asarray(each.iloc[rows].tolist()) for each in columns])
    if expected.dtype.kind == "f" and np.isinf(expected).any():
        raise term.error(f"{term.code} has an infinite value. Recode it, or make it missing.")
    refusal = term.error(
        f"{term.code} cannot be worked out at new values of {column}, since it depends on the "
        "other rows, as a rank does. Make it a column, and use that as the variable."
    )
    try:
        expression = ast.unparse(freezer.visit(copy.deepcopy(term.node)))
        frozen = FrozenTerm(term.code, expression, freezer.constants)
        is_sound = _gives(frozen, values[rows], expected)
    except Exception as error:  # the user's own code may raise anything
        raise refusal from error
    if not is_sound:
        raise refusal
    return frozen
