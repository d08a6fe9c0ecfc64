"""Figures and phrases as journals print them."""

import math
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from ptstats._errors import InputError, show
from ptstats._formatting import Figures, capital, confidence, label, rounded
from ptstats.data.cells._outcomes import Outcome
from ptstats.methods.core._arrays import Array
from ptstats.report._layout import Abbreviations

NOT_ESTIMABLE = Figures("NE")


def check_digits(digits: Any) -> int:
    if (
        isinstance(digits, bool)
        or not isinstance(digits, Integral)
        or not 0 <= int(digits) <= 12
    ):
        raise InputError(f"digits={show(digits)} is not valid: it must be from 0 to 12.")
    return int(digits)


def number(value: float, digits: int) -> Figures:
    """Round a number, but give one that is not 0 at least one figure of its own."""
    if math.isnan(value):
        return NOT_ESTIMABLE
    if math.isinf(value):
        return Figures("infinity" if value > 0 else "-infinity")
    if 1e-9 < abs(value) < 0.5 * 10.0**-digits:
        digits = -math.floor(math.log10(abs(value)))
    return Figures(f"{rounded(value, digits):,.{digits}f}")


def with_limits(figures: Array, digits: int) -> Figures:
    """Write "0.67 (0.35 to 1.28)"."""
    estimate, lower, upper = figures
    if math.isnan(estimate):
        return NOT_ESTIMABLE
    limits = f"{number(lower, digits)} to {number(upper, digits)}"
    if math.isnan(lower) and math.isnan(upper):
        limits = NOT_ESTIMABLE
    return Figures(f"{number(estimate, digits)} ({limits})")


def pvalue(p: float) -> Figures:
    if math.isnan(p):
        return NOT_ESTIMABLE
    return Figures("<0.001" if p < 0.001 else f"{rounded(p, 3):.3f}")


def p_clause(p: float) -> str:
    text = pvalue(p)
    return f"P < {text[1:]}" if text.startswith("<") else f"P = {text}"


def amounts(values: Array) -> list[Figures]:
    """Write a column of counts or of time, with one number of decimals."""
    if np.allclose(values, np.rint(values), rtol=0, atol=1e-7):
        return [number(value, 0) for value in np.rint(values)]
    return [number(value, 0 if values.max() >= 1e4 else 1) for value in values]


class Unit:
    """The base of the rates or risks in a table, and of their differences."""

    def __init__(
        self, outcome: Outcome, per: float | None, counts: dict[str, Array] | None = None
    ) -> None:
        self.outcome = outcome
        self.per = outcome.usual_per if per is None else per
        if not self.per:  # the least usual base that puts the overall rate at 1 or more
            assert counts is not None
            events = counts["events"].sum()
            rate = events / counts["totals"].sum() if events else 1.0
            power = max(math.ceil(-math.log10(rate)), 0)
            self.per = 10.0 ** (power + (power in (1, 4)))  # nobody counts per 10 or 10,000
        self._is_percent = self.per == 100 and not outcome.person_time
        self.digits = 1 if self._is_percent else 2

    @property
    def base(self) -> str:
        return "" if self.per == 1 else f" per {self.per:,.10g}"

    @property
    def heading(self) -> str:
        return capital(self.inline_heading)

    @property
    def inline_heading(self) -> str:
        """The heading as it stands in brackets, or inside a sentence."""
        return "%" if self._is_percent else self.outcome.quantity + self.base

    def scale(self, *, is_ratio: bool) -> float:
        """Give the factor on an estimate. A ratio has no base."""
        return 1.0 if is_ratio else self.per

    def measure(self, name: str, *, is_ratio: bool) -> str:
        if is_ratio:
            return capital(name)
        return capital(name) + (", % points" if self._is_percent else self.base)

    def own(self, events: float, totals: float, digits: int | None = None) -> Figures:
        """Write a group's own rate or risk."""
        value = self.per * events / totals if totals else math.nan
        return number(value, self.digits if digits is None else digits)


def ci_heading(measure: str, alpha: float) -> str:
    return f"{measure} ({confidence(alpha)} CI)"


def in_a_list(names: Sequence[Any]) -> str:
    """Write "a, b and c"."""
    *first, last = map(label, names)
    return f"{', '.join(first)} and {last}" if first else last


def abbreviations(rows: Iterable[Sequence[str]], heading: str = "") -> str:
    """Spell out those in a table's cells, and in a ``heading`` of it."""
    has_gap = any(isinstance(c, Figures) and NOT_ESTIMABLE in c for row in rows for c in row)
    spelt = ["CI, confidence interval"]
    spelt += ["NE, not estimable"] if has_gap else []
    spelt += ["SMR, standardised mortality ratio"] if "SMR" in heading else []
    return Abbreviations(*spelt)


def with_share(count: float, total: float) -> Figures:
    """Write "12 (4.8)", a count and its percentage of a total."""
    share = number(100 * count / total if total else math.nan, 1)
    return Figures(f"{amounts(np.array([count]))[0]} ({share})")
