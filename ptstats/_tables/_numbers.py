"""Figures and phrases as journals print them."""

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from ptstats._data.cells._outcomes import Outcome
from ptstats._errors import InputError, show
from ptstats._formatting import Figures, capital, confidence, rounded
from ptstats._methods.core._arrays import Array
from ptstats._writers._layout import Abbreviations, Table

NOT_ESTIMABLE = Figures("NE")
_MOST_DECIMALS = 12
_ROUNDING = 1e-9  # what arithmetic may leave of 0


def check_digits(digits: Any, name: str = "digits", least: int = 0) -> int:
    """Check an argument that gives a number of decimals."""
    is_whole = isinstance(digits, Integral) and not isinstance(digits, bool)
    if not (is_whole and least <= int(digits) <= 12):
        raise InputError(f"{name}={show(digits)} is not valid: it must be from {least} to 12.")
    return int(digits)


def _to_decimals(value: float, digits: int) -> Figures:
    """Round a number. It keeps its sign, which says on which side of 0 a limit is."""
    if math.isnan(value):
        return NOT_ESTIMABLE
    size = "infinity" if math.isinf(value) else f"{rounded(abs(value), digits):,.{digits}f}"
    return Figures(f"-{size}" if value < -_ROUNDING else size)


def number(value: float, digits: int) -> Figures:
    """Round a number, but give one that is not 0 at least one figure of its own."""
    if _ROUNDING < abs(value) < 0.5 * 10.0**-digits:
        digits = -math.floor(math.log10(abs(value)))
    return _to_decimals(value, digits)


def with_limits(figures: Array, digits: int) -> Figures:
    """Write an estimate and its two limits as "0.67 (0.35 to 1.28)", with the same decimals.

    They get more than ``digits`` if the limits would look alike, as those of a slope may, or if
    an estimate that is surely not 0 would look like it.
    """
    estimate, lower, upper = map(float, figures)
    if math.isnan(estimate):
        return NOT_ESTIMABLE
    if math.isnan(lower) and math.isnan(upper):
        return Figures(f"{number(estimate, digits)} ({NOT_ESTIMABLE})")
    while digits < _MOST_DECIMALS and upper - lower > 1e-12:
        is_hidden = (lower > 0 or upper < 0) and rounded(estimate, digits) == 0
        if not is_hidden and rounded(lower, digits) != rounded(upper, digits):
            break
        digits += 1
    written = (_to_decimals(value, digits) for value in (estimate, lower, upper))
    return Figures("{} ({} to {})".format(*written))


def pvalue(p: float, digits: int) -> Figures:
    """Write "0.031", or "<0.001" for a p-value below the last decimal."""
    if math.isnan(p):
        return NOT_ESTIMABLE
    least = float(f"1e-{digits}")
    return Figures(f"<{least:.{digits}f}" if p < least else f"{rounded(p, digits):.{digits}f}")


def p_clause(p: float, digits: int) -> str:
    """Write "P = 0.031" or "P < 0.001"."""
    text = pvalue(p, digits)
    return f"P < {text[1:]}" if text.startswith("<") else f"P = {text}"


def decimals_for(values: Array) -> int:
    """Choose the decimals for a column of counts or of time: one, if any is worth showing."""
    values = values[~np.isnan(values)]
    is_whole = np.allclose(values, np.rint(values), rtol=0, atol=1e-7)
    return 0 if is_whole or values.max() >= 1e4 else 1


def amount(value: float, decimals: int) -> Figures:
    """Write a count or an amount of time. Sums of fractions can miss 0 by a rounding error."""
    return number(0.0 if abs(value) <= 1e-7 else value, decimals)


def amounts(values: Array) -> list[Figures]:
    """Write a column of counts or of time, with one number of decimals."""
    decimals = decimals_for(values)
    return [amount(value, decimals) for value in values]


def _suited_base(outcome: Outcome, counts: Mapping[str, float]) -> float:
    """Choose the least usual base that puts the overall rate or risk at 1 or more.

    So risks are percentages unless they are under 1%. An SMR has no base.
    """
    if outcome.usual_per == 1 or not counts["events"]:
        return outcome.usual_per or 1.0
    power = max(math.ceil(-math.log10(counts["events"] / counts["totals"])), 0)
    # Nobody counts per 10, or per 10,000.
    return max(outcome.usual_per, 10.0 ** (power + (power in (1, 4))))


class Unit:
    """The base of the rates or risks in a table, and of their differences.

    ``per`` is the user's base, or None for one that suits all the ``counts``.
    """

    def __init__(
        self,
        outcome: Outcome,
        per: float | None,
        counts: Mapping[str, float],
        *,
        is_weighted: bool = False,
    ) -> None:
        self.outcome, self._is_weighted = outcome, is_weighted
        self.per = _suited_base(outcome, counts) if per is None else per
        self.is_percent = self.per == 100 and not outcome.person_time
        self.digits = 1 if self.is_percent else 2

    @property
    def base(self) -> str:
        """The words that follow "rate", such as " per 1,000"."""
        return "" if self.per == 1 else f" per {self.per:,.10g}"

    @property
    def quantity(self) -> str:
        """What a group's figure is: "%", or such as "rate per 1,000"."""
        return "%" if self.is_percent else self.outcome.quantity + self.base

    @property
    def inline_heading(self) -> str:
        """The heading of the groups' observed figures, as it stands in brackets."""
        return f"weighted {self.quantity}" if self._is_weighted else self.quantity

    @property
    def heading(self) -> str:
        return capital(self.inline_heading)

    def measure(self, name: str, *, is_ratio: bool) -> str:
        """Head a column of estimates, as "Odds ratio" or "Risk difference, % points"."""
        if is_ratio:
            return capital(name)
        return capital(name) + (", % points" if self.is_percent else self.base)

    def written(self, rate: float) -> Figures:
        """Write a group's rate or risk on this base."""
        return number(self.per * rate, self.digits)


def ci_heading(measure: str, alpha: float) -> str:
    return f"{measure} ({confidence(alpha)} CI)"


def abbreviations(table: Table) -> Abbreviations:
    """Spell out those in a table's headings, labels and figures."""
    figures = (cell for row in table.rows for cell in row if isinstance(cell, Figures))
    spelt = ["CI, confidence interval"]
    spelt += ["NE, not estimable"] * any(NOT_ESTIMABLE in cell for cell in figures)
    spelt += ["SMR, standardised mortality ratio"] * any("SMR" in x for x in table.header or ())
    has_reri = any(row[0].endswith("(RERI)") for row in table.rows)
    return Abbreviations(*spelt, *["RERI, relative excess risk due to interaction"] * has_reri)


def with_share(count: str, part: float, whole: float) -> Figures:
    """Write "12 (4.8)": a count, and a ``part`` as a percentage of a ``whole``.

    The part is the count itself, or with sampling weights its weighted sum.
    """
    return Figures(f"{count} ({number(100 * part / whole if whole > 0 else math.nan, 1)})")
