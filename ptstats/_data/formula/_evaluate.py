"""Evaluating a formula's terms in patsy's environment, without its categorical coding.

An expression is missing wherever a variable in it is, so ``I(bmi > 30)`` is never
False for an unknown bmi. But as in R and SQL, true or missing is true, and false and missing is
false. A flag has no missing values: its blanks mean no.
"""

import ast
import contextlib
import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial, reduce
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from ptstats._data.formula._expressions import (
    Variables,
    absent_column,
    missing_rows,
    operand,
    run,
    run_with_columns,
)
from ptstats._data.formula._formula import Term, function_name
from ptstats._data.formula._other_rows import (
    Standardize,
    calls_over_rows,
    masked,
    on_some_rows,
)
from ptstats._data.frames._columns import Frame, as_series
from ptstats._data.values._keys import cleaned, flag_note, key_of, yes_label
from ptstats._data.values._labels import opposite, truth
from ptstats._data.values._names import exact_column, near_column
from ptstats._errors import InputError, own_depth
from ptstats._limits import COLUMNS, DESIGN_ENTRIES
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._splines import KNOT_CENTILES


@cache
def _standardize() -> Any:
    import patsy

    return patsy.stateful_transform(Standardize)


def environment(eval_env: Any) -> Any:
    """Capture the variables of whoever called ptstats, or ``eval_env`` calls above.

    Behind them come patsy's functions, ``np`` and ``pd``, so a formula needs no imports.
    """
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
    provided |= dict.fromkeys(["standardize", "scale"], _standardize())
    return eval_env.with_outer_namespace(provided | {"np": np, "pd": pd})


@dataclass(frozen=True)
class Coding:
    """What ``C(x, Treatment(reference), levels=...)`` asks for."""

    reference: Any = None
    levels: list[Any] | None = None


def coding_arguments(term: Term, env: Any) -> tuple[Any, list[Any] | None]:
    """Evaluate the contrast and the levels of the ``C()`` around a term."""
    from patsy import Treatment

    if term.coding is None:
        return None, None

    def arguments(contrast: Any = None, levels: Any = None) -> tuple[Any, Any]:
        return contrast, None if levels is None else list(levels)

    # Call C() without its variable, and with a stand-in that hands back its arguments.
    call = ast.Call(ast.Name("C"), term.coding.args[1:], term.coding.keywords)
    return run(term, call, env, {"C": arguments, "Treatment": Treatment})


def coding_of(term: Term, env: Any) -> Coding | None:
    """Give the coding of a term that is compared with a reference, if it has a ``C()``."""
    from patsy import Treatment

    if term.coding is None:
        return None
    contrast, levels = coding_arguments(term, env)
    if not (contrast is None or contrast is Treatment or isinstance(contrast, Treatment)):
        raise term.error("Groups are compared with a reference: use Treatment() coding.")
    return Coding(getattr(contrast, "reference", None), levels)


def knots_of(term: Term, env: Any) -> int | tuple[float, ...] | None:
    """Give the knots, or their number, that an ``rcs()`` around a term asks for."""
    if term.spline is None:
        return None
    asked = run(term, term.spline.args[1], env, {}) if len(term.spline.args) > 1 else 4
    if isinstance(asked, Integral) and asked in KNOT_CENTILES:
        return int(asked)
    knots = np.asarray(asked, object)
    if knots.ndim != 1 or len(knots) < 3 or not all(isinstance(x, Real) for x in knots):
        raise term.error("rcs() takes from 3 to 7 knots, or a list of at least three numbers.")
    if not (np.diff(knots.astype(float)) > 0).all():
        raise term.error("The knots of rcs() must be in increasing order, with none repeated.")
    COLUMNS.check(len(knots) - 1)
    return tuple(map(float, knots))


def spline_columns(term: Term, env: Any) -> int:
    """Count the columns of any spline of patsy's in a term, without working them out."""
    sizes = []
    calls = [node for node in ast.walk(term.node) if isinstance(node, ast.Call)]
    for call in (call for call in calls if function_name(call) in ("bs", "cr", "cc")):
        arguments = dict(zip(["x", "df", "knots"], call.args, strict=False))
        arguments |= {str(keyword.arg): keyword.value for keyword in call.keywords}
        for name, size_of in (("df", int), ("knots", len)):
            # An argument that needs the data, or is None, is left to patsy.
            with contextlib.suppress(
                InputError, KeyError, TypeError, OverflowError, ValueError
            ):
                sizes.append(size_of(run(term, arguments[name], env, {})))
                break
    # te() crosses its splines.
    return math.prod(sizes) if "te" in map(function_name, calls) else max(sizes, default=0)


def _is_spoilt_by_gaps(term: Term) -> bool:
    """Tell whether a term calls a function over the rows. pandas' methods skip gaps."""
    return any(
        isinstance(call.func, ast.Name)
        or getattr(getattr(call.func, "value", None), "id", "") in ("np", "numpy", "patsy")
        for call in calls_over_rows(term)
    )


def _as_flag(name: str, frame: Frame, constants: list[str]) -> pd.Series | None:
    """Read the column ``name`` as a flag, with no in its blanks; None if it is not one.

    The no is spelt as in the expression's ``constants``, so that ``flag == "No"`` finds it.
    """
    key = cleaned(key_of(name, frame.every_row.column(name)))
    yes = yes_label(key)
    if yes is None:
        return None
    no = opposite(yes)
    if isinstance(yes, str):
        no = next((text for text in constants if truth(text) is False or not text.strip()), no)
    codes = key.codes if frame.rows is None else key.codes[frame.rows]
    frame.notes.append(flag_note(name, yes, int((codes < 0).sum())))
    return pd.Series(pd.Index([*key.labels.tolist(), no])[codes], frame.selected)


def is_variable(term: Term, frame: Frame, env: Any) -> bool:
    """Tell whether a term is a bare name for the caller's array, and not for a column."""
    if term.column is None or exact_column(term.column, frame.names) is not None:
        return False
    value = env.namespace.get(term.column)
    return hasattr(value, "__len__") and not isinstance(value, str | type)


def _prepare_operands(
    variables: Variables, node: ast.expr, frame: Frame, *, fill_flags: bool
) -> dict[str, Any]:
    """Make the values of an expression's ``variables`` fit for it, in place.

    Return a mask of the missing rows for each variable whose gaps the expression ignores.
    """
    literals = [part.value for part in ast.walk(node) if isinstance(part, ast.Constant)]
    constants = [value for value in literals if isinstance(value, str)]
    unhandled = {}
    for name, value in variables.values.items():
        sees_gaps = name in variables.handled
        if not sees_gaps:
            gaps = missing_rows(as_series(value, variables.term.code))
            flag = None
            if fill_flags and name in variables.columns and gaps.any():
                flag = _as_flag(variables.columns[name], frame, constants)
            if flag is not None:
                value = flag
            elif gaps.any():
                unhandled[name] = gaps
        if isinstance(value, pd.Series):
            variables.values[name] = operand(value, constants, sees_gaps=sees_gaps)
    return unhandled


def _logic(node: ast.AST) -> tuple[bool, list[ast.expr]] | None:
    """Give the value that settles an "or" or an "and", and its operands; else None."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr | ast.BitAnd):
        return isinstance(node.op, ast.BitOr), [node.left, node.right]
    if isinstance(node, ast.Call) and function_name(node) in ("logical_or", "logical_and"):
        return function_name(node) == "logical_or", node.args
    return None


def _gaps_in(
    node: ast.AST,
    gaps: dict[str, Array],
    fills: list[ast.Call],
    value_of: Callable[[ast.expr], Any],
) -> Array:
    """Mark the rows in which part of an expression is missing; False if there are none.

    ``gaps`` are those of the variables. ``fills`` are the calls that fill gaps, and
    ``value_of`` runs any part.
    """
    if isinstance(node, ast.Name):
        return gaps.get(node.id, np.zeros((), bool))
    logic = _logic(node)
    parts = logic[1] if logic else list(ast.iter_child_nodes(node))
    of_parts = [_gaps_in(part, gaps, fills, value_of) for part in parts]
    missing = reduce(np.logical_or, of_parts, np.zeros((), bool))
    if isinstance(node, ast.Call) and node in fills:
        # One column may fill only some of another's gaps.
        filled = value_of(node)
        missing = missing | (
            filled.isna().to_numpy() if isinstance(filled, pd.Series) else False
        )
    if logic and missing.any():
        for part, is_missing in zip(logic[1], of_parts, strict=True):
            values = np.asarray(value_of(part))
            if values.dtype == bool:
                missing = missing & ~((values == logic[0]) & ~is_missing)
    return missing


def evaluate(
    term: Term, frame: Frame, env: Any, *, fill_flags: bool, is_covariate: bool = False
) -> list[pd.Series]:
    """Give a term's columns over the selected rows: one, or several for a spline.

    ``fill_flags`` reads the blanks of a flag as no. A covariate is always worked out from the
    rows without gaps, and any other term only if a gap would spoil it.
    """
    again = partial(evaluate, term, env=env, fill_flags=fill_flags, is_covariate=is_covariate)
    if term.column is not None and not is_variable(term, frame, env):
        if near_column(term.column, frame.names, []) is None:
            raise absent_column(term, frame.unknown, term.column)
        return [frame.column(term.column)]

    COLUMNS.check(width := spline_columns(term, env))
    DESIGN_ENTRIES.check(width * len(frame.selected))
    variables = Variables(term, frame, env)
    node = variables.visit(copy.deepcopy(term.node))
    # A caller's array for all the rows cannot meet columns that are cut to the subset.
    if variables.needs_every_row and frame.rows is not None:
        return [frame.align(column, term.code) for column in again(frame.every_row)]
    unhandled = _prepare_operands(variables, node, frame, fill_flags=fill_flags)
    has_logic = any(map(_logic, ast.walk(node)))
    needs_complete_rows = unhandled and (
        (is_covariate and not has_logic) or _is_spoilt_by_gaps(term)
    )
    if needs_complete_rows and not variables.needs_every_row:
        # One gap would spoil a whole spline or mean, so work those out from the other rows.
        gaps_in = [x for x in unhandled.values() if len(x) == len(frame.selected)]
        if gaps_in and not (lacking := np.any(gaps_in, 0)).all():
            return on_some_rows(again, frame, ~lacking)

    def value_of(part: ast.expr) -> Any:
        return run_with_columns(term, copy.deepcopy(part), env, variables)

    result = value_of(node)
    parts = [result]
    if getattr(result, "ndim", 1) == 2:
        parts = (
            [x for _, x in result.items()]
            if isinstance(result, pd.DataFrame)
            else list(result.T)
        )
    columns = [frame.align_result(part, term.code) for part in parts]
    # A comparison with NaN is False, so the gaps have to be put back.
    gaps = {name: x for name, x in unhandled.items() if len(x) == len(result)}
    missing = _gaps_in(node, gaps, variables.fills, value_of)
    if np.ndim(missing) == 0:
        return columns
    like_result = pd.Series(missing, result.index) if hasattr(result, "iloc") else missing
    missing = frame.align_result(like_result, term.code).to_numpy()
    return [masked(column, missing) for column in columns]
