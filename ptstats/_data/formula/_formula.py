"""Parsing ``outcome ~ exposure + further terms + strata(a, b)``, and catching misreadings.

patsy splits the formula into terms, and each term into factors, which are Python expressions.
Nothing here looks at the data.
"""

import ast
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ptstats._errors import InputError

_SHAPE = "outcome ~ group + strata(a, b)"
# Says what was meant, from the first and last outcome and the right-hand side.
Misread = Callable[[str, str, str], str]


@dataclass(frozen=True)
class Term:
    """One variable of a formula, which patsy calls a factor.

    ``code`` is its text, as patsy names it, and ``origin`` its place in the formula. ``node``
    is the expression that gives its values, without any ``C()`` or ``rcs()`` around them.
    ``coding`` and ``spline`` are those calls, if it has one. ``is_literal`` marks a column with
    ``I()`` around it, which says to take it as it stands, whatever it looks like.
    """

    code: str
    node: ast.expr
    origin: Any
    coding: ast.Call | None = None
    spline: ast.Call | None = None
    is_literal: bool = False

    @property
    def column(self) -> str | None:
        """The name, if the values are those of a bare name or a quoted one."""
        return referenced_name(self.node)

    @cached_property
    def name(self) -> str:
        """The column or the expression, without any ``C()`` or ``rcs()``."""
        return self.column or ast.unparse(self.node)

    @cached_property
    def referenced_names(self) -> set[str]:
        """The names that could be columns. A name that is called is a function."""
        if self.column is not None:
            return {self.column}
        nodes = list(ast.walk(self.node))
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        names = (referenced_name(node) for node in nodes if node not in called)
        return {name for name in names if name is not None}

    def columns_among(self, names: Collection[Any]) -> set[str]:
        """Give those of some columns' names that the term refers to."""
        return {name for name in self.referenced_names if name in names}

    def variable(self, names: Collection[Any]) -> str:
        """Give the one column that the term is made from, or failing that its own name."""
        columns = self.columns_among(names)
        return columns.pop() if len(columns) == 1 else self.name

    def for_column(self, name: str) -> "Term":
        """Give the term for one of this term's columns alone."""
        return Term(name, ast.Call(ast.Name("Q"), [ast.Constant(name)], []), self.origin)

    def error(self, message: str) -> InputError:
        """Build an error that underlines this term in the formula."""
        return _pointing(message, self.origin)


@dataclass(frozen=True)
class Formula:
    """A formula's parts. ``group`` is the exposure: the first term outside ``strata()``.

    Each of the ``later_terms`` is one variable, or a product of several.
    """

    outcomes: list[Term]
    group: Term | None
    strata: list[Term]
    later_terms: list[tuple[Term, ...]]


def _pointing(message: str, origin: Any) -> InputError:
    """Build an error that underlines the part of the formula at fault."""
    return InputError(f"{message}\n{origin.caretize(indent=4)}" if origin else message)


def _is_call(node: ast.AST, name: str) -> bool:
    return isinstance(node, ast.Call) and getattr(node.func, "id", None) == name


def function_name(call: ast.Call) -> str:
    """Give the last part of what is called: "log" for ``np.log(x)``, "" if it has no name."""
    return getattr(call.func, "attr", getattr(call.func, "id", ""))


def referenced_name(node: ast.AST) -> str | None:
    """Give the variable that ``x`` or ``Q("x")`` refers to."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Call) and _is_call(node, "Q") and len(node.args) == 1:
        value = getattr(node.args[0], "value", None)
        return value if isinstance(value, str) else None
    return None


def _without_coding(term: Term) -> Term:
    """Move any ``C()`` around a term into its ``coding``, and take ``I()`` off a column."""
    node = term.node
    if isinstance(node, ast.Call) and _is_call(node, "C") and node.args:
        term = replace(term, node=node.args[0], coding=node)
    node = term.node
    inside = node.args if isinstance(node, ast.Call) and _is_call(node, "I") else []
    if len(inside) == 1 and referenced_name(inside[0]) is not None:
        term = replace(term, node=inside[0], is_literal=True)
    return term


def _without_spline(term: Term) -> Term:
    """Move any ``rcs()`` around a term into its ``spline``."""
    node = term.node
    if not (isinstance(node, ast.Call) and _is_call(node, "rcs")) or term.coding:
        return term
    if node.keywords or len(node.args) not in (1, 2):
        raise term.error(
            "rcs() takes a variable, and then the number of knots or a list of them, with no "
            "keywords: rcs(bmi, 4) or rcs(bmi, [21, 25, 29])."
        )
    return replace(term, node=node.args[0], spline=node)


def _refuse_nested_splines(terms: list[Term]) -> None:
    """Refuse any ``rcs()`` that is still inside a term once it has been unwrapped."""
    for term in terms:
        if "rcs" in term.code and any(_is_call(node, "rcs") for node in ast.walk(term.node)):
            raise term.error(
                "rcs() gives several columns, so it must be a whole term on the right of the "
                "~, outside strata(). Put any arithmetic inside it, as in rcs(np.log(bmi), 4)."
            )


def _term(factor: Any) -> Term:
    """Parse the Python expression of one of patsy's factors."""
    try:
        node = ast.parse(factor.code.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError) as error:
        raise _pointing(
            f'The term is not valid Python. Quote an odd column name, as Q("age group"),'
            f" and separate stratifiers with commas: {_SHAPE}.",
            factor.origin,
        ) from error
    return _without_coding(Term(factor.code, node, factor.origin))


def _operands(node: ast.expr) -> list[str]:
    """Give the text of what the operators of an expression join: a, b and c for a * b + c."""
    if isinstance(node, ast.BinOp):
        return _operands(node.left) + _operands(node.right)
    return [ast.unparse(node)]


def _stratifiers(term: Term) -> list[Term]:
    """Give the arguments of one ``strata()``."""
    assert isinstance(term.node, ast.Call)
    arguments = term.node.args
    if term.node.keywords or not arguments:
        raise term.error("strata() takes one or more variables, and no keywords.")
    if any(isinstance(node, ast.BinOp) for node in arguments):
        # strata(a + b) would add the two columns, and merge strata in silence.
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
    return [_without_coding(Term(ast.unparse(node), node, term.origin)) for node in arguments]


def _describe(formula: str) -> tuple[Any, Any]:
    """Give patsy's tree of the formula's operators, and its lists of terms."""
    import patsy
    from patsy.parse_formula import parse_formula

    if not isinstance(formula, str):
        raise InputError(f"The formula must be a string such as '{_SHAPE}'.")
    try:
        tree = parse_formula(formula)
        return tree, patsy.ModelDesc.from_formula(tree)
    except Exception as error:  # patsy lets tokenizer errors and assertions through
        reason = getattr(error, "message", None) or "it is not well formed"
        raise _pointing(
            f"Cannot read the formula: {reason}. It should look like '{_SHAPE}'. "
            'Quote an odd column name, as Q("age group").',
            getattr(error, "origin", None),
        ) from error


def _variables(patsy_terms: list[Any]) -> list[Term]:
    """Give each variable of some terms once, in the formula's order."""
    factors = (factor for term in patsy_terms for factor in term.factors)
    return [_term(factor) for factor in dict.fromkeys(factors)]


def _outcomes(description: Any, right: str, most: int, misread: Misread) -> list[Term]:
    """Give the variables left of the ~. ``right`` is the other side's text, for messages."""
    left = description.lhs_termlist
    outcomes = _variables(left)
    if not outcomes:
        raise InputError(f"The formula has no outcome. It should look like '{_SHAPE}'.")
    first, last = outcomes[0], outcomes[-1]
    has_product = any(len(term.factors) != 1 for term in left)
    if has_product or len(outcomes) > most:
        raise last.error(misread(first.code, last.code, right))
    if _is_call(first.node, "cbind"):
        raise first.error(f"Did you mean 'events + nonevents ~ {right}'?")
    return outcomes


def _nodes(*trees: Any) -> Iterator[Any]:
    """Yield every node of some of patsy's trees of operators."""
    pending = list(trees)
    while pending:
        node = pending.pop()
        pending += node.args
        yield node


def _refuse_subtraction(tree: Any) -> None:
    """Catch a minus in the outcome, which in a formula removes a term."""
    for node in _nodes(*tree.args[:-1]):
        if node.type == "-":
            raise _pointing(
                "In a formula a minus removes a term, and does not subtract. "
                "For arithmetic write I(a - b). For a table of events out of a total, write "
                "'events ~ ...' and pass totals=.",
                node.origin,
            )


def _refuse_lost_powers(tree: Any) -> None:
    """Catch ``age**2`` and ``age:age``, which patsy reduces to ``age`` in silence."""
    for node in _nodes(tree.args[-1]):
        # Each of these operators crosses the terms on its two sides.
        if node.type not in ("**", "*", ":", "/"):
            continue
        left, right = (
            {leaf.token.extra for leaf in _nodes(side) if leaf.type == "PYTHON_EXPR"}
            for side in node.args
        )
        if node.type == "**":  # (a + b)**2 is the products of a and b, and is meant
            power, squared = node.args[1].token.extra, left if len(left) == 1 else set()
        else:
            power, squared = "2", left & right if 1 in (len(left), len(right)) else set()
        for code in squared:
            if power != "1" and not code.startswith("C("):  # a category is its own square
                raise _pointing(
                    f"In a formula {node.type} crosses terms, and {code} crossed with itself "
                    f"is only {code}. For the power write I({code}**{power}).",
                    node.origin,
                )


def _later_terms(
    patsy_terms: list[Any], variables: list[Term], left: str, strata: list[Term]
) -> list[tuple[Term, ...]]:
    """Give the terms after the exposure, from the ``variables`` that are outside strata()."""
    exposure, by_code, terms = variables[0], {term.code: term for term in variables}, []
    for codes in ([factor.code for factor in term.factors] for term in patsy_terms):
        factors = tuple(by_code[code] for code in codes if code in by_code)
        # The codes that are not among the variables are calls of strata().
        if factors and len(factors) < len(codes):
            names = [term.code for term in strata]
            # Strata are levels, and without C() numbered ones would be a slope.
            levels = names[0] if strata[0].coding else f"C({names[0]})"
            crossed = " * ".join([*(term.code for term in factors), levels])
            right = crossed if exposure in factors else f"{exposure.code} + {crossed}"
            raise factors[-1].error(
                "A term cannot interact with strata(). Name the variable in both places, as in "
                f"'{left} ~ {right} + strata({', '.join(names)})'."
            )
        terms += [factors] if factors else []
    if len(terms[0]) > 1:
        crossed = " * ".join(term.code for term in terms[0])
        raise exposure.error(
            f"The first term is the exposure, so it must be one variable. Write '{left} ~ "
            f"{crossed}', with the exposure first."
        )
    return terms[1:]


def parse(formula: str, most_outcomes: int, misread: Misread, *, has_rcs: bool) -> Formula:
    """Split a formula into its outcome, its exposure, its later terms and its stratifiers.

    ``most_outcomes`` is the number of columns allowed left of the ~. ``has_rcs`` says that
    ``rcs()`` is ours, and no function of the caller's.
    """
    tree, description = _describe(formula)
    _refuse_subtraction(tree)
    _refuse_lost_powers(tree)
    terms = _variables(description.rhs_termlist)
    outcomes = _outcomes(description, " + ".join(t.code for t in terms), most_outcomes, misread)
    left = " + ".join(term.code for term in outcomes)
    strata = [s for t in terms if _is_call(t.node, "strata") for s in _stratifiers(t)]
    strata = list({term.name: term for term in strata}.values())
    others = [term for term in terms if not _is_call(term.node, "strata")]
    for term in others:
        if _is_call(term.node, "offset"):
            raise term.error(
                "Leave offset() out of the formula. StratifiedPersonTime takes the time "
                "from exposure= alone, without a logarithm."
            )
        if isinstance(term.node, ast.BinOp) and isinstance(term.node.op, ast.BitOr):
            group, *names = _operands(term.node)
            names += [other.code for other in [*others, *strata] if other is not term]
            raise term.error(
                "In a formula | is a bitwise or. Did you mean "
                f"'{left} ~ {group} + strata({', '.join(names)})'?"
            )
    if has_rcs:
        others = [_without_spline(term) for term in others]
        _refuse_nested_splines([*outcomes, *others, *strata])
    later = _later_terms(description.rhs_termlist, others, left, strata) if others else []
    if all(term.factors for term in description.rhs_termlist):  # the intercept has none
        raise InputError(
            "Every stratum has its own intercept, which cannot be removed. Leave out "
            "the '0 +' or '- 1'."
        )
    if others and others[0].name in [term.name for term in strata]:
        raise others[0].error("The group cannot also be a stratifier.")
    return Formula(outcomes, others[0] if others else None, strata, later)
