"""Guards on arithmetic that Python and NumPy get wrong in silence for a statistician.

``^`` is an exclusive or, where R has a power, and integers wrap round past 9e18.
"""

import ast
import math
from functools import lru_cache
from typing import Any

import numpy as np

from ptstats._data.formula._formula import function_name
from ptstats._errors import InputError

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
