"""Evaluating a formula's terms in patsy's environment, without its categorical coding.

An expression is missing wherever a variable in it is, so ``I(bmi > 30)`` is never
False for an unknown bmi.
"""

import ast
import builtins
import copy
import unicodedata
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ptstats._errors import InputError, own_depth, unknown
from ptstats.data._formula import Term, referenced_name
from ptstats.data._frames import Frame
from ptstats.data._keys import cleaned, decode, key_of
from ptstats.data._numbers import numbers
from ptstats.methods._arrays import Array

# A variable passed through one of these has had its missing values dealt with.
_MISSING_AWARE = frozenset(
    ["isna", "isnull", "notna", "notnull", "isnan", "fillna", "nan_to_num", "combine_first"]
)
_ARRAYS = (
    list,
    np.ndarray,
    pd.Series,
    pd.Index,
    pd.DataFrame,
    pd.api.extensions.ExtensionArray,
)


def environment(eval_env: Any) -> Any:
    """Capture the variables of whoever called ptstats, or ``eval_env`` calls above."""
    import patsy
    import patsy.builtins

    if isinstance(eval_env, int) and eval_env >= 0:
        try:
            eval_env = patsy.EvalEnvironment.capture(eval_env, reference=own_depth())
        except ValueError as error:
            raise InputError(f"eval_env={eval_env} is deeper than the stack.") from error
    if not isinstance(eval_env, patsy.EvalEnvironment):
        raise InputError("eval_env must be a stack depth or a patsy EvalEnvironment.")
    provided = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
    return eval_env.with_outer_namespace(provided | {"np": np, "pd": pd})


def find_column(name: str | None, names: list[Any]) -> Any:
    """Find a column by name. Python normalises identifiers, so 'µg' needs care."""
    if name is None or name in names:
        return name
    spelled = (n for n in names if unicodedata.normalize("NFKC", str(n)) == name)
    return next(spelled, None)


def unknown_column(term: Term, name: str, names: list[Any]) -> InputError:
    hint = 'Quote a name that has spaces or dots, as Q("age group").'
    return term.error(str(unknown("column", name, names, hint)))


def _run(term: Term, node: ast.expr, env: Any, variables: dict[str, Any]) -> Any:
    try:
        return env.eval(ast.unparse(node), inner_namespace=variables)
    except Exception as error:  # the user's own code may raise anything
        reason = f"{type(error).__name__}: {error}"
        raise term.error(f"Cannot evaluate {term.code} ({reason}).") from error


@dataclass(frozen=True)
class Coding:
    """What ``C(x, Treatment(reference), levels=...)`` asks for."""

    reference: Any = None
    levels: list[Any] | None = None


def coding_of(term: Term, env: Any) -> Coding | None:
    """Evaluate the arguments of the ``C()`` around a term, if there is one."""
    from patsy import Treatment

    if term.coding is None:
        return None

    def arguments(contrast: Any = None, levels: Any = None) -> tuple[Any, Any]:
        return contrast, None if levels is None else list(levels)

    call = ast.Call(ast.Name("C"), term.coding.args[1:], term.coding.keywords)
    contrast, levels = _run(term, call, env, {"C": arguments, "Treatment": Treatment})
    if not (contrast is None or contrast is Treatment or isinstance(contrast, Treatment)):
        raise term.error("Groups are compared with a reference: use Treatment() coding.")
    return Coding(getattr(contrast, "reference", None), levels)


def _for_arithmetic(column: pd.Series) -> pd.Series:
    """Give a column a dtype that NumPy and comparisons treat as its owner expects.

    Small integers would wrap round, NA has no truth value, and bytes equal no text.
    """
    dtype = column.dtype
    if dtype.kind == "f" or (dtype.kind in "iu" and column.hasnans):
        return pd.Series(numbers(str(column.name), column), column.index, copy=False)
    if dtype.kind == "i" or (
        dtype.kind == "u" and int(column.to_numpy().max(initial=0)) < 2**63
    ):
        return column.astype(np.int64)
    kind = pd.api.types.infer_dtype(column)
    if kind == "string" and getattr(dtype, "na_value", None) is pd.NA:
        return column.astype(object).where(column.notna(), None)
    return column.map(decode) if kind == "bytes" else column


def _is_missing(column: pd.Series) -> Array:
    if column.dtype.kind in "OU":
        return cleaned(key_of(str(column.name), column)).codes < 0
    if column.dtype.kind == "f":  # Arrow keeps NaN apart from null
        return np.isnan(numbers(str(column.name), column))
    return column.isna().to_numpy()


class _Variables(ast.NodeTransformer):
    """Swaps each column, and each array of the caller's, for a placeholder.

    Called names are left alone, so a column may be named ``C`` or ``I``.
    """

    def __init__(self, term: Term, frame: Frame, env: Any) -> None:
        self.term, self.frame, self.env = term, frame, env
        self.values: dict[str, Any] = {}
        self.handled: set[str] = set()
        self.needs_every_row = False
        self._placeholders: dict[str, str] = {}
        self._bound = {
            getattr(node, "arg", None) or getattr(node, "id", None)
            for node in ast.walk(term.node)
            if isinstance(node, ast.arg) or isinstance(getattr(node, "ctx", 0), ast.Store)
        }

    def _placeholder(self, spelling: str, value: Any) -> ast.Name:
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
            and find_column(name, self.frame.names) is None
            for name in names
        )

    def _callers(self, node: ast.expr) -> ast.expr | None:
        """Swap a variable of the caller's, if it may have a value for each row."""
        value, what = _run(self.term, node, self.env, {}), ast.unparse(node)
        if not isinstance(value, _ARRAYS) or getattr(value, "ndim", 1) == 0:
            return None
        every_row = len(value) == len(self.frame.index)
        self.needs_every_row |= every_row
        if getattr(value, "ndim", 1) > 1:
            return None
        if isinstance(value, pd.Series):
            if every_row:
                value = replace(self.frame, rows=None).align(value, what)
            elif len(value) == len(self.frame.selected):
                value = self.frame.align(value, what)
            value = _for_arithmetic(value)
        return self._placeholder(what, value)

    def _variable(self, node: ast.expr, name: str) -> ast.expr:
        column = find_column(name, self.frame.names)
        if column is not None:
            return self._placeholder(name, _for_arithmetic(self.frame.column(column)))
        if name in self.env.namespace:
            return self._callers(node) or node
        if not hasattr(builtins, name):
            raise unknown_column(self.term, name, self.frame.names)
        return node

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return node if node.id in self._bound else self._variable(node, node.id)

    def _part_of(self, node: ast.Attribute | ast.Subscript) -> ast.AST:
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
        if getattr(node.func, "attr", getattr(node.func, "id", "")) in _MISSING_AWARE:
            self.handled |= {getattr(part, "id", "") for part in ast.walk(node)}
        return node


def evaluate(term: Term, frame: Frame, env: Any) -> pd.Series:
    """Give a term's value in each selected row."""
    column = find_column(term.column, frame.names)
    if column is not None:
        return frame.column(column)
    if term.column is not None and not hasattr(env.namespace.get(term.column), "__len__"):
        raise unknown_column(term, term.column, frame.names)

    variables = _Variables(term, frame, env)
    node = variables.visit(copy.deepcopy(term.node))
    if variables.needs_every_row and frame.rows is not None:
        return frame.align(evaluate(term, replace(frame, rows=None), env), term.code)
    raw = _run(term, node, env, variables.values)
    result = frame.align(raw, term.code)
    missing = np.zeros(len(result), bool)
    for name, value in variables.values.items():
        if name not in variables.handled and len(value) == len(raw):
            missing |= _is_missing(frame.align(value, term.code))
    if not missing.any():
        return result
    if isinstance(result.dtype, np.dtype) and result.dtype.kind in "iub":
        result = result.convert_dtypes()  # so that 1 and True stay as they are
    return result.mask(missing)
