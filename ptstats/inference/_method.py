"""What a row of the method table holds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ptstats.data.cells._cells import Cells
from ptstats.inference._checks import Check
from ptstats.inference._variance import Variance
from ptstats.methods.core._estimate import Estimate

Function = Callable[..., Estimate]


@dataclass(frozen=True)
class Option:
    """A keyword of `fit`. ``words`` maps each value, the default first, to its label.

    ``other`` takes any further value. It gives the cells to fit and the value to pass on.
    ``other_words`` label the names that it takes.
    """

    name: str
    words: dict[Any, str]
    other: Callable[[Cells, Any], tuple[Cells, Any]] | None = None
    other_words: dict[str, str] = field(default_factory=dict)
    needs_plain_sample: tuple[Any, ...] = ()  # the values that take no weights or clusters

    def is_listed(self, value: Any) -> bool:
        return np.isscalar(value) and value in self.words

    def label(self, value: Any) -> str:
        return (
            (self.words | self.other_words)[value]
            if np.isscalar(value)
            else f"given {self.name}"
        )


@dataclass(frozen=True)
class Method:
    """A way to estimate some measures, with a function for each.

    The function takes the arrays of a `Comparison` that it ``compares`` by, with what one of
    its ``variances`` adds to them, or else a ``Regression``; then the options, by keyword.
    ``checks`` say when its answer is doubtful.
    """

    name: str
    label: str
    functions: dict[str, Function]
    checks: tuple[Check, ...] = ()
    options: tuple[Option, ...] = ()
    compares: tuple[str, ...] = ("groups",)
    variances: tuple[str, ...] = ("model",)
    is_regression: bool = False  # and so takes covariates
    row_variance: type[Variance] | None = None  # if it models each row's own count
    aliases: dict[str, tuple[str, ...]] = field(default_factory=dict)  # and their measures
    statistic: str = "z"
    test: str = "the Wald test"  # as a footnote names it
    needs_whole_counts: bool = False
    serves_small_counts: bool = False  # so that warnings recommend it
    unused_reason: str = "with under two people"  # for strata that have information
    suits_one_stratum: bool = True  # or else a crude estimate is Mantel and Haenszel's
    inverts_a_score: bool = False  # which need not be monotone
    takes_total: bool = False  # and so leaves out each stratum in one pass
    takes_alpha: bool = False  # its estimate, and not only its limits, depends on alpha
    homogeneity: str | None = None  # its default test, if not the measure's
