"""What a row of the method table holds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ptstats._data.cells._cells import Cells
from ptstats._inference._checks import Check
from ptstats._inference._variance import Variance
from ptstats._methods.core._estimate import Estimate

Function = Callable[..., Estimate]


@dataclass(frozen=True)
class Option:
    """A keyword of `fit`.

    ``words`` maps each of its values, the default first, to the words that name it in a table.
    """

    name: str
    words: dict[Any, str]
    # Takes the cells and any further value, such as a standard population. It gives the cells
    # to fit, and the value to pass to the method.
    other: Callable[[Cells, Any], tuple[Cells, Any]] | None = None
    other_words: dict[str, str] = field(default_factory=dict)  # for the names that it takes
    needs_plain_sample: tuple[Any, ...] = ()  # the values that take no weights or clusters
    needs_robust_sample: tuple[Any, ...] = ()  # the values that need one or the other

    def is_listed(self, value: Any) -> bool:
        """Tell whether a value is one of ``words``, and so needs no work by ``other``."""
        return (value is None or np.isscalar(value)) and value in self.words

    def label(self, value: Any) -> str:
        """Return the words for a value, which follow the method's name in a footnote."""
        return (
            (self.words | self.other_words)[value]
            if value is None or np.isscalar(value)
            else f"given {self.name}"
        )


@dataclass(frozen=True)
class Method:
    """A way to estimate some measures, with a function for each.

    A stratified method's function takes `Comparison.stratified_input`. A regression's takes a
    `Regression`. Any options follow, by keyword.
    """

    name: str
    label: str  # in a table's footnote
    functions: dict[str, Function]  # by the name of the measure
    checks: tuple[Check, ...] = ()  # which say when its answer is doubtful
    options: tuple[Option, ...] = ()
    aliases: dict[str, tuple[str, ...]] = field(default_factory=dict)  # and their measures

    # The row that is fitted in this one's place when it is the default, and was not named.
    as_default: "Method | None" = None

    is_usual: bool = (
        True  # it is among those compared side by side, and is not too slow for that
    )

    # ---- What data it takes
    compares: tuple[str, ...] = ("groups",)  # names of kinds of `Comparison`
    variances: tuple[str, ...] = ("model",)  # names of kinds of `Variance`
    is_regression: bool = False  # and so takes covariates
    # For a regression: functions that give the same answer sooner, for all the endpoints at
    # once, when there are no covariates and no sandwich. They go by the kind of comparison.
    shortcuts: dict[str, Function] = field(default_factory=dict)
    row_variance: type[Variance] | None = None  # if it models each row's own count
    needs_whole_counts: bool = False
    has_sandwich: bool = False  # even without weights or clusters

    # ---- What the tests, views and advice need to know of it
    statistic: str = "z"  # the symbol of its test's statistic; only z goes in a frame
    test: str = "the Wald test"  # as a footnote names it
    homogeneity: str | None = None  # its default test, if not the measure's
    serves_small_counts: bool = False  # so that warnings recommend it
    unused_reason: str = "with under two people"  # for strata that have information
    # It estimates one effect that all the strata share. If not, a crude estimate is Mantel and
    # Haenszel's, and differences between the strata are no sign of overdispersion.
    has_one_effect: bool = True
    inverts_a_score: bool = False  # which need not be monotone
    takes_total: bool = False  # and so leaves out each stratum in one pass
    takes_alpha: bool = False  # its estimate, and not only its limits, depends on alpha
