"""Parsing ``outcome ~ group + covariates + strata(a, b)``, and catching misreadings."""

import ast
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

from ptstats._errors import InputError

_SHAPE = "outcome ~ group + strata(a, b)"
# Says what was meant, from the first and last outcome and the right-hand side.
Misread = Callable[[str, str, str], str]


@dataclass(frozen=True)
class Term:
    """One variable of a formula.

    ``code`` is the term as patsy names it. ``node`` gives its values, without any
    ``C()`` around them; ``coding`` is that call, if there is one.
    """

    code: str
    node: ast.expr
    origin: Any
    coding: ast.Call | None = None

    @property
    def column(self) -> str | None:
        """The name, if the term is a bare name or a quoted one."""
        return referenced_name(self.node)

    @property
    def name(self) -> str:
        return self.column or ast.unparse(self.node)

    def columns_among(self, names: Collection[Any]) -> set[str]:
        """Give the columns that the term refers to. A name that is called is a function."""
        nodes = list(ast.walk(self.node))
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        found = (referenced_name(node) for node in nodes if node not in called)
        return {name for name in found if name is not None and name in names}

    def variable(self, names: Collection[Any]) -> str:
        """Give the one column that the term is made from, or failing that its own name."""
        columns = self.columns_among(names)
        return columns.pop() if len(columns) == 1 else self.name

    def error(self, message: str) -> InputError:
        return _pointing(message, self.origin)


@dataclass(frozen=True)
class Formula:
    outcomes: list[Term]
    group: Term | None
    strata: list[Term]
    covariates: list[tuple[Term, ...]]  # each is a variable, or an interaction of several


def _pointing(message: str, origin: Any) -> InputError:
    """Build an error that underlines the part of the formula at fault."""
    return InputError(f"{message}\n{origin.caretize(indent=4)}" if origin else message)


def _is_call(node: ast.AST, name: str) -> bool:
    return isinstance(node, ast.Call) and getattr(node.func, "id", None) == name


def referenced_name(node: ast.AST) -> str | None:
    """Give the variable that ``x`` or ``Q("x")`` refers to."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Call) and _is_call(node, "Q") and len(node.args) == 1:
        value = getattr(node.args[0], "value", None)
        return value if isinstance(value, str) else None
    return None


def _unwrapped(term: Term) -> Term:
    node = term.node
    if isinstance(node, ast.Call) and _is_call(node, "C") and node.args:
        return replace(term, node=node.args[0], coding=node)
    return term


def _term(factor: Any) -> Term:
    try:
        node = ast.parse(factor.code.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError) as error:
        raise _pointing(
            f'The term is not valid Python. Quote an odd column name, as Q("age group"),'
            f" and separate stratifiers with commas: {_SHAPE}.",
            factor.origin,
        ) from error
    return _unwrapped(Term(factor.code, node, factor.origin))


def _operands(node: ast.expr) -> list[str]:
    if isinstance(node, ast.BinOp):
        return _operands(node.left) + _operands(node.right)
    return [ast.unparse(node)]


def _stratifiers(term: Term) -> list[Term]:
    assert isinstance(term.node, ast.Call)
    arguments = term.node.args
    if term.node.keywords or not arguments:
        raise term.error("strata() takes one or more variables, and no keywords.")
    if any(isinstance(node, ast.BinOp) for node in arguments):
        names = [name for node in arguments for name in _operands(node)]
        wrapped = ", ".join(
            f"I({ast.unparse(node)})" if isinstance(node, ast.BinOp) else ast.unparse(node)
            for node in arguments
        )
        has_number = any(name[0].isdigit() for name in names)
        crossed = "" if has_number else f" Did you mean strata({', '.join(names)})?"
        raise term.error(
            f"Inside strata() an operator does arithmetic, not crossing.{crossed} For the "
            f"arithmetic write strata({wrapped})."
        )
    return [_unwrapped(Term(ast.unparse(n), n, term.origin)) for n in arguments]


def _describe(formula: str) -> Any:
    import patsy

    if not isinstance(formula, str):
        raise InputError(f"The formula must be a string such as '{_SHAPE}'.")
    try:
        return patsy.ModelDesc.from_formula(formula)
    except Exception as error:  # patsy lets tokenizer errors and assertions through
        reason = getattr(error, "message", None) or "it is not well formed"
        raise _pointing(
            f"Cannot read the formula: {reason}. It should look like '{_SHAPE}'. "
            'Quote an odd column name, as Q("age group").',
            getattr(error, "origin", None),
        ) from error


def _distinct(patsy_terms: list[Any]) -> list[Term]:
    factors = (factor for term in patsy_terms for factor in term.factors)
    return [_term(factor) for factor in dict.fromkeys(factors)]


def _outcomes(description: Any, right: str, most: int, misread: Misread) -> list[Term]:
    left = description.lhs_termlist
    outcomes = _distinct(left)
    if not outcomes:
        raise InputError(f"The formula has no outcome. It should look like '{_SHAPE}'.")
    first, last = outcomes[0], outcomes[-1]
    plain = all(len(term.factors) == 1 for term in left)
    if not plain or len(outcomes) > most:
        raise last.error(misread(first.code, last.code, right))
    if _is_call(first.node, "cbind"):
        raise first.error(f"Did you mean 'events + nonevents ~ {right}'?")
    return outcomes


def _refuse_subtraction(formula: str) -> None:
    """Catch a minus in the outcome, which in a formula removes a term."""
    from patsy.parse_formula import parse_formula

    pending = parse_formula(formula).args[:-1]
    while pending:
        node = pending.pop()
        if node.type == "-":
            raise _pointing(
                "In a formula a minus removes a term, and does not subtract. "
                "For arithmetic write I(a - b). For a table of events out of a total, write "
                "'events ~ ...' and pass totals=.",
                node.origin,
            )
        pending = [*pending, *node.args]


def _covariates(
    patsy_terms: list[Any], others: list[Term], meant: Callable[[str, list[str]], str]
) -> list[tuple[Term, ...]]:
    """Give the terms after the group, which is the first of the ``others`` outside strata()."""
    group, by_code, covariates = others[0], {term.code: term for term in others}, []
    for codes in ([factor.code for factor in term.factors] for term in patsy_terms):
        factors = tuple(by_code[code] for code in codes if code in by_code)
        if not factors or codes == [group.code]:
            continue
        if len(factors) < len(codes):
            hint = meant(group.code, [term.code for term in factors if term is not group])
            raise factors[-1].error(
                f"A term cannot interact with strata(). {hint} For the effect in each level, "
                "use fit_subgroups(..., by=)."
            )
        if any(term is group or term.columns_among([group.column]) for term in factors):
            raise factors[-1].error(
                f"The first term, {group.code}, is the group. It has one effect, so it cannot "
                "be in an interaction or in another term. For the effect in each level of a "
                "variable, use fit_subgroups(..., by=)."
            )
        covariates.append(factors)
    return covariates


def parse(formula: str, most_outcomes: int, misread: Misread) -> Formula:
    """Split a formula into its outcome, its group, its covariates and its stratifiers."""
    description = _describe(formula)
    _refuse_subtraction(formula)
    terms = _distinct(description.rhs_termlist)
    outcomes = _outcomes(description, " + ".join(t.code for t in terms), most_outcomes, misread)
    left = " + ".join(term.code for term in outcomes)
    strata = [s for t in terms if _is_call(t.node, "strata") for s in _stratifiers(t)]
    strata = list({term.name: term for term in strata}.values())
    others = [term for term in terms if not _is_call(term.node, "strata")]

    def meant(group: str, extra: list[str]) -> str:
        names = ", ".join(extra + [term.code for term in strata])
        return f"Did you mean '{left} ~ {group} + strata({names})'?"

    for term in others:
        if _is_call(term.node, "offset"):
            raise term.error(
                "Leave offset() out of the formula. StratifiedPersonTime takes the time "
                "from exposure= alone, without a logarithm."
            )
        if isinstance(term.node, ast.BinOp) and isinstance(term.node.op, ast.BitOr):
            group, *extra = _operands(term.node)
            extra += [other.code for other in others if other is not term]
            raise term.error(f"In a formula | is a bitwise or. {meant(group, extra)}")
    products = [term for term in description.rhs_termlist if term.factors]
    covariates = _covariates(products, others, meant) if others else []
    if all(term.factors for term in description.rhs_termlist):
        raise InputError(
            "Every stratum has its own intercept, which cannot be removed. Leave out "
            "the '0 +' or '- 1'."
        )
    if others and others[0].name in [term.name for term in strata]:
        raise others[0].error("The group cannot also be a stratifier.")
    return Formula(outcomes, others[0] if others else None, strata, covariates)
