"""Running a term's Python expression, with the data's columns in place of its names."""

import ast
import builtins
import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ptstats._data.formula import _operands
from ptstats._data.formula._arithmetic import GUARDS, guarded
from ptstats._data.formula._formula import Term, function_name, referenced_name
from ptstats._data.formula._operands import kind_of
from ptstats._data.frames._columns import Frame
from ptstats._data.values._names import exact_column, near_column
from ptstats._data.values._numbers import true_zeros
from ptstats._errors import InputError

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
        objects = {name: _operands.as_objects(values[name]) for name in special}
        with contextlib.suppress(InputError):  # as for .dt.year, which dates lack
            return run(
                term, node, env, values | objects | {"_beside": _operands.beside_objects}
            )
    arrays = {name: _operands.as_numpy(values[name]) for name in special}
    return run(term, node, env, values | arrays | {"_beside": _operands.beside_numpy})
