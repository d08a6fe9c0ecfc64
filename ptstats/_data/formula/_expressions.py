"""Running a term's Python expression on the data's columns, without its silent pitfalls."""

import ast
import builtins
import contextlib
import datetime as dt
import math
from collections.abc import Callable, Collection
from decimal import Decimal
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ptstats._data.formula._formula import Term, function_name, referenced_name
from ptstats._data.frames._columns import Frame
from ptstats._data.values._keys import cleaned, key_of
from ptstats._data.values._labels import canonical, decode
from ptstats._data.values._names import exact_column, near_column
from ptstats._data.values._numbers import numbers, true_zeros
from ptstats._errors import InputError
from ptstats._methods.core._arrays import Array

# ---- SummedColumns made fit for a formula's expressions, whatever their dtype or engine


def kind_of(values: Any) -> str:
    """Say what a column holds, as pandas does: "string", "decimal", "date" and so on."""
    return str(pd.api.types.infer_dtype(values)) if isinstance(values, pd.Series) else ""


def _is_text(column: pd.Series) -> bool:
    return column.dtype.kind in "OU" and kind_of(column) not in ("decimal", "date", "boolean")


def missing_rows(column: pd.Series) -> Array:
    """Mark a column's missing values, which include blank text."""
    if column.dtype.kind in "OU":
        return cleaned(key_of(str(column.name), column)).codes < 0
    if column.dtype.kind == "f":  # Arrow keeps NaN apart from null
        return np.isnan(numbers(str(column.name), column))
    return column.isna().to_numpy()


def _respelt(column: pd.Series, constants: Collection[str]) -> pd.Series:
    """Spell equivalent text one way: as the expression does, if it names that text."""
    labels = key_of(str(column.name), column).labels
    text = [label for label in labels.tolist() if isinstance(label, str)]
    if all(x.isascii() and x == x.strip() for x in [*text, *constants]):
        return column
    spelling = {
        canonical(label): label for label in [*sorted(map(str.strip, text)), *constants]
    }
    changes = {label: spelling[canonical(label)] for label in text}
    if all(old == new for old, new in changes.items()):
        return column
    return column.astype(object).map(lambda label: changes.get(label, label))


def operand(column: pd.Series, constants: Collection[str], *, sees_gaps: bool) -> pd.Series:
    """Give a column a dtype that NumPy and comparisons treat as its owner expects.

    Small integers would wrap round, NA has no truth value, and bytes equal no text.
    ``constants`` are the strings written in the expression. ``sees_gaps`` says that it deals
    with missing values itself.
    """
    dtype, kind = column.dtype, kind_of(column)
    if dtype.kind == "f" or (dtype.kind in "iu" and column.hasnans):
        values = numbers(str(column.name), column)
        # Widened, a single-precision 5.7 would be less than 5.7.
        if dtype.kind == "f" and dtype.itemsize == 4:
            values = values.astype(np.float32, copy=False)
        return pd.Series(values, column.index, copy=False)
    if dtype.kind == "i" or (
        dtype.kind == "u" and int(column.to_numpy().max(initial=0)) < 2**63
    ):
        return column.astype(np.int64)
    if kind == "boolean":
        column = column.astype("boolean")
        # The result is masked afterwards, so a gap may take either value here.
        return column if sees_gaps else column.fillna(value=False).astype(bool)
    if not _is_text(column):
        return column
    is_loose_category = isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered
    if kind == "bytes":
        column = column.map(decode)
    elif kind == "string" and getattr(dtype, "na_value", None) is pd.NA:
        column = column.astype(object).where(column.notna(), None)
    elif sees_gaps and is_loose_category:  # which fillna could give no new label
        column = column.astype(object)
    if sees_gaps:
        column = column.mask(missing_rows(column))
    return _respelt(column, constants)


def as_objects(column: pd.Series) -> pd.Series:
    """Hold decimals or dates as Python does. Gaps, masked later, take any valid value."""
    column = column.astype(object)
    return column.where(column.notna(), next(iter(column.dropna()), None))


def as_numpy(column: pd.Series) -> pd.Series:
    """Hold decimals as floats, or dates as datetime64."""
    if kind_of(column) == "date":
        return column.astype("datetime64[s]")
    return pd.Series(numbers(str(column.name), column), column.index)


def beside_objects(value: Any, other: Any) -> Any:
    """Make a number or a time comparable with ``other``, a column of decimals or dates."""
    kind = kind_of(other)
    if kind == "decimal" and isinstance(value, float):
        # By way of text, 5.7 becomes exactly the decimal 5.7.
        return Decimal(str(value))
    if kind == "date" and isinstance(value, str | dt.datetime | np.datetime64):
        with contextlib.suppress(ValueError):  # other text equals no date
            time = pd.Timestamp(value)
            return time.date() if time == time.normalize() else time
    return value


def beside_numpy(value: Any, other: Any) -> Any:
    """Make a decimal or a date comparable with ``other``, a column of floats or datetime64."""
    if isinstance(value, Decimal):
        return float(value)
    is_times = isinstance(other, pd.Series) and other.dtype.kind == "M"
    return pd.Timestamp(value) if is_times and type(value) is dt.date else value


# ---- Guards on arithmetic that Python and NumPy get wrong in silence for a statistician
#
# ``^`` is an exclusive or, where R has a power, and integers wrap round past 9e18.


_POWER_FUNCTIONS = frozenset(["power", "pow", "square", "multiply", "mul"])


def _exclusive_or(left: Any, right: Any) -> Any:
    """Allow ``^`` between yes/no values only, whether they are booleans or 0 and 1."""
    for side in (left, right):
        values = np.asarray(side)
        if values.dtype.kind in "iuf" and not np.isin(values[~np.isnan(values)], (0, 1)).all():
            raise InputError(
                "In Python ^ is an exclusive or, and not a power. Write **, as in I(age**2)."
            )
    return left ^ right


def _is_integers(value: Any) -> bool:
    return isinstance(value, int) or getattr(getattr(value, "dtype", None), "kind", "") in (
        "i",
        "u",
    )


def _largest(value: Any) -> float:
    """Give the greatest size among some integers, and at least 1."""
    return float(np.abs(np.asarray(value, float)).max(initial=1))


def _widened(value: Any, bits: float) -> Any:
    """Give integers a type that holds a result of so many bits."""
    if isinstance(value, int):
        return value if bits < 63 else float(value)
    return value.astype(np.int64 if bits < 63 else float)


def _times(left: Any, right: Any) -> Any:
    """Multiply, in floating point if the product of integers could wrap round."""
    if _is_integers(left) and _is_integers(right):
        left = _widened(left, math.log2(_largest(left) * _largest(right)))
    return left * right


def _power(base: Any, exponent: Any) -> Any:
    """Raise to a power, in floating point if integers could wrap round or give a fraction."""
    if _is_integers(base) and _is_integers(exponent):
        bits = math.log2(_largest(base)) * _largest(exponent)
        base = _widened(base, math.inf if np.any(exponent < 0) else bits)
    return base**exponent


def _as_floats(value: Any) -> Any:
    return _widened(value, math.inf) if _is_integers(value) else value


# What a guarded expression needs in its namespace.
GUARDS = {guard.__name__: guard for guard in (_exclusive_or, _times, _power, _as_floats)}
_GUARD_OF = {ast.BitXor: "_exclusive_or", ast.Mult: "_times", ast.Pow: "_power"}


class _Guarded(ast.NodeTransformer):
    def visit(self, node: ast.AST) -> Any:
        # These have a scope of their own, from which the guards cannot be seen.
        scopes = ast.Lambda | ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp
        return node if isinstance(node, scopes) else super().visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if guard := _GUARD_OF.get(type(node.op)):
            return ast.Call(ast.Name(guard), [node.left, node.right], [])
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        if function_name(node) in _POWER_FUNCTIONS and node.args:
            node.args[0] = ast.Call(ast.Name("_as_floats"), [node.args[0]], [])
        return node


@lru_cache(maxsize=256)
def guarded(code: str) -> str:
    """Rewrite an expression so that its ``^``, products and powers go through the `GUARDS`."""
    return ast.unparse(_Guarded().visit(ast.parse(code, mode="eval")))


# ---- Running a term's Python expression, with the data's columns in place of its names


# A variable passed through one of these has had its missing values dealt with.
_FILLING = frozenset(["fillna", "combine_first"])
_MISSING_AWARE = _FILLING | {"isna", "isnull", "notna", "notnull", "isnan", "nan_to_num"}
_ARRAYS = (
    list,
    np.ndarray,
    pd.Series,
    pd.Index,
    pd.DataFrame,
    pd.api.extensions.ExtensionArray,
)


def absent_column(term: Term, error: Callable[..., InputError], name: str) -> InputError:
    """Build the error for a name that is no column. ``error`` is the frame's own builder."""
    hint = 'Quote a name that has spaces or dots, as Q("age group").'
    return term.error(str(error(name, hint=hint)))


def sees_gaps(term: Term) -> bool:
    """Tell whether a term deals with missing values itself, as ``bmi.fillna(0)`` does."""
    calls = (node for node in ast.walk(term.node) if isinstance(node, ast.Call))
    return any(function_name(call) in _MISSING_AWARE for call in calls)


def run(term: Term, node: ast.expr, env: Any, variables: dict[str, Any]) -> Any:
    """Run part of a term in the caller's environment, with some ``variables`` of our own."""
    try:
        return env.eval(guarded(ast.unparse(node)), inner_namespace=variables | GUARDS)
    except InputError as error:
        raise term.error(str(error)) from error
    except Exception as error:  # the user's own code may raise anything
        reason = f"{type(error).__name__}: {error}"
        raise term.error(f"Cannot evaluate {term.code} ({reason}).") from error


class Variables(ast.NodeTransformer):
    """Swaps each column, and each array of the caller's, for a placeholder.

    After a visit, ``values`` has what each placeholder stands for. ``handled`` are those whose
    missing values the expression deals with, and ``needs_every_row`` says that it uses an array
    with a value for every row of the data, whatever the subset.

    Called names are left alone, so a column may be named ``C`` or ``I``.
    """

    def __init__(self, term: Term, frame: Frame, env: Any) -> None:
        self.term, self.frame, self.env = term, frame, env
        self.values: dict[str, Any] = {}
        self.columns: dict[str, str] = {}  # the name behind each column's placeholder
        self.handled: set[str] = set()
        self.fills: list[ast.Call] = []  # the outermost calls that fill gaps
        self.needs_every_row = False
        self._placeholders: dict[str, str] = {}
        # The names that a lambda or a comprehension binds are no columns.
        self._bound = {
            getattr(node, "arg", None) or getattr(node, "id", None)
            for node in ast.walk(term.node)
            if isinstance(node, ast.arg) or isinstance(getattr(node, "ctx", 0), ast.Store)
        }

    def _placeholder(self, spelling: str, value: Any) -> ast.Name:
        """Give the name that stands for a value: the same one each time it is spelt alike."""
        name = self._placeholders.setdefault(spelling, f"_column{len(self.values)}")
        self.values[name] = value
        return ast.Name(name)

    def _is_callers(self, node: ast.AST) -> bool:
        """Tell whether a node only picks out a caller's variable, as df["x"] does."""
        parts = list(ast.walk(node))
        names = [part.id for part in parts if isinstance(part, ast.Name)]
        return not any(isinstance(part, ast.Call) for part in parts) and all(
            name in self.env.namespace
            and name not in self._bound
            and exact_column(name, self.frame.names) is None
            for name in names
        )

    def _callers(self, node: ast.expr) -> ast.expr | None:
        """Swap a variable of the caller's if it may be a column, or give None."""
        value, what = run(self.term, node, self.env, {}), ast.unparse(node)
        if not isinstance(value, _ARRAYS) or getattr(value, "ndim", 1) == 0:
            return None
        every_row = len(value) == len(self.frame.index)
        self.needs_every_row |= every_row
        is_nested = isinstance(value, list) and any(np.ndim(part) for part in value[:1])
        if getattr(value, "ndim", 1) > 1 or is_nested:
            return None
        if self.frame.is_for_selection(len(value)):
            column = self.frame.align(value, what)
            value = column if isinstance(value, pd.Series) else true_zeros(column.to_numpy())
        elif isinstance(value, pd.Series):
            if every_row:
                value = self.frame.every_row.align(value, what)
            elif len(value) == len(self.frame.selected):
                value = self.frame.align(value, what)
        elif isinstance(value, np.ndarray):
            value = true_zeros(value)
        return self._placeholder(what, value)

    def _variable(self, node: ast.expr, name: str) -> ast.expr:
        """Seek a name as a column, then in the caller's variables, then in another case."""
        if exact_column(name, self.frame.names) is None:
            if name in self.env.namespace:
                return self._callers(node) or node
            if hasattr(builtins, name):
                return node
            if near_column(name, self.frame.names, []) is None:
                raise absent_column(self.term, self.frame.unknown, name)
        placeholder = self._placeholder(name, self.frame.column(name))
        self.columns[placeholder.id] = name
        return placeholder

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return node if node.id in self._bound else self._variable(node, node.id)

    def _part_of(self, node: ast.Attribute | ast.Subscript) -> ast.AST:
        """Visit ``a.b`` or ``a[b]``, which may pick an array out of the caller's own frame."""
        name = getattr(node.value, "id", None)
        if name in {"pd", "np"} and not hasattr(pd.Series, getattr(node, "attr", "loc")):
            return node  # pd.cut is a function even beside a column named pd
        swapped = self._callers(node) if self._is_callers(node) else None
        return swapped or self.generic_visit(node)

    visit_Attribute = visit_Subscript = _part_of

    def visit_Call(self, node: ast.Call) -> ast.expr:
        name = referenced_name(node)
        if name is not None:
            return self._variable(node, name)
        if not isinstance(node.func, ast.Name):
            node.func = self.visit(node.func)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        function = function_name(node)
        # Every variable inside such a call, as bmi in bmi.fillna(0), has its gaps handled.
        if function in _MISSING_AWARE:
            parts = list(ast.walk(node))
            names = {getattr(part, "id", "") for part in parts}
            self.handled |= names
            self.fills = [call for call in self.fills if call not in parts]
            if function in _FILLING and not names & self._bound:
                self.fills.append(node)
        return node


class _Comparable(ast.NodeTransformer):
    """Passes each operand that is not a column through ``_beside(operand, other)``.

    That converts a constant to the type of the column beside it, such as text to a date.
    """

    def _beside(self, value: ast.expr, other: ast.expr) -> ast.expr:
        if any(getattr(part, "id", "").startswith("_column") for part in ast.walk(value)):
            return value
        return ast.Call(ast.Name("_beside"), [value, other], [])

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        left, right = self.visit(node.left), self.visit(node.right)
        return ast.BinOp(self._beside(left, right), node.op, self._beside(right, left))

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        left, right = self.visit(node.left), self.visit(node.comparators[0])
        rest = [self._beside(right, left), *node.comparators[1:]]
        return ast.Compare(self._beside(left, right), node.ops, rest)


def run_with_columns(term: Term, node: ast.expr, env: Any, variables: Variables) -> Any:
    """Run an expression. Decimals and dates stay exact where it allows that."""
    values = variables.values
    kinds = {name: kind_of(value) for name, value in values.items()}
    special = [name for name, kind in kinds.items() if kind in ("decimal", "date")]
    if not special:
        return run(term, node, env, values)
    calls = [part for part in ast.walk(node) if isinstance(part, ast.Call)]
    only_operators = all(getattr(call.func, "id", "") in ("I", "abs") for call in calls)
    # A function or another column would bring floats, which no decimal equals.
    stays_exact = "decimal" not in kinds.values() or (
        only_operators and "floating" not in kinds.values()
    )
    node = _Comparable().visit(node)
    if stays_exact and not variables.handled.intersection(special):
        objects = {name: as_objects(values[name]) for name in special}
        with contextlib.suppress(InputError):  # as for .dt.year, which dates lack
            return run(term, node, env, values | objects | {"_beside": beside_objects})
    arrays = {name: as_numpy(values[name]) for name in special}
    return run(term, node, env, values | arrays | {"_beside": beside_numpy})
