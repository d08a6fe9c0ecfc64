"""The strata of a fit and their pooled estimate as text, for a forest plot or a table.

A ``position`` numbers one comparison.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ptstats import _formatting as write
from ptstats._data.values._bands import reading_order
from ptstats._formatting import Figures
from ptstats._inference._analysis import Estimates, Forest
from ptstats._inference._test_results import HypothesisTest
from ptstats._methods.core._arrays import Array
from ptstats._notes import Note
from ptstats._plots._forest import Row
from ptstats._tables import _journal_style as style
from ptstats._tables._captions import Captions

# The mark and the footnote for each kind of limits that are not Wald's own.
_MARKS = {
    "score": ("*", "Score limits, since a count is 0."),
    "corrected": ("\N{DAGGER}", "With 0.5 added for a zero."),
}


class Precision(NamedTuple):
    """The factor on the estimates, their decimals, and the decimals of p-values."""

    scale: float
    digits: int
    p_digits: int


def notes_of_comparison(forest: Forest, position: int) -> list[Note]:
    """Return the notes on one comparison's fit, and on any test of its homogeneity."""
    homogeneity = forest.homogeneity.get(position)
    return [*forest.notes[position], *(homogeneity.test.notes if homogeneity else ())]


def counts_by_arm(forest: Forest) -> Array:
    """Return the strata's counts, shaped (arms, amounts, comparisons, strata)."""
    counts = np.array(list(forest.strata.counts.values()))
    return counts.reshape(-1, len(forest.pooled.analysis.outcome.amounts), *counts.shape[1:])


def pooled_counts(forest: Forest, position: int) -> Array:
    """Sum the counts of the strata that were pooled, as (arms, amounts).

    A study with only another drug's controls, say, adds nothing to the estimate.
    """
    return counts_by_arm(forest)[:, :, position][..., forest.strata.used[position]].sum(-1)


class StrataRows:
    """Writes the strata of some ``forests``, which share a measure, as rows of text.

    Each row's cells are its name, each arm's counts, its estimate and its weight.
    """

    def __init__(
        self, captions: Captions, forests: Sequence[Forest], precision: Precision
    ) -> None:
        self.captions, self.words = captions, captions.words
        self.scale, self.digits, self.p_digits = precision
        self._analysis = forests[0].pooled.analysis
        self._fraction = style.Fractions(list(map(counts_by_arm, forests)))
        self._kinds_written: set[str] = set()

    @property
    def stub_heading(self) -> str:
        """The variables that name the strata. A label takes a capital, as at any head."""
        names = self._analysis.strata.names
        text = " x ".join(self.words.variables(names))
        return self.words.term_heading(names[0]) if text == self.words.term(names[0]) else text

    def strata(
        self,
        forest: Forest,
        position: int,
        shown: Array,
        weights: Array,
        *,
        indented: bool = False,
    ) -> Iterator[Row]:
        """Write the strata at the places ``shown``. ``weights`` has one for every stratum."""
        labels, counts = forest.pooled.analysis.strata, counts_by_arm(forest)
        for place in shown[reading_order(labels[shown].tolist())]:
            estimate, lower, upper = figures = (
                self.scale * forest.strata.limits[:, position, place]
            )
            kind = forest.kinds[position, place]
            self._kinds_written.add(kind)
            mark = _MARKS[kind][0] if kind else ""
            is_pooled = forest.strata.used[position, place]
            cells = [
                self.words.values(labels.names, labels[place]),
                *map(self._fraction, counts[..., position, place]),
                Figures(style.with_limits(figures, self.digits) + mark),
                Figures(write.percent(weights[place])) if is_pooled else "not pooled",
            ]
            yield Row(
                cells,
                estimate,
                lower,
                upper,
                weights[place],
                indented=indented,
                dashed=bool(kind),
            )

    def total(
        self,
        name: str,
        forest: Forest,
        position: int,
        weight: str = "",
        *,
        indented: bool = False,
    ) -> Row:
        """Write the pooled estimate, under one of our headings such as "Subtotal"."""
        estimate, lower, upper = figures = self.scale * forest.pooled.limits[:, position]
        cells = [
            self.words.heading(name),
            *map(self._fraction, pooled_counts(forest, position)),
            style.with_limits(figures, self.digits),
            Figures(weight),
        ]
        return Row(cells, estimate, lower, upper, kind="pooled", indented=indented)

    def result_of(self, test: HypothesisTest) -> str:
        """Write a chi-squared test as "1.86 on 2 df, P = 0.394"."""
        pvalue = style.p_clause(test.pvalue, self.p_digits)
        return f"{style.number(test.statistic, 2)} on {test.df} df, {pvalue}"

    def effect_test(self, pooled: Estimates, position: int) -> str:
        """Write the test of no effect; blank if the method has none."""
        if "pvalue" in pooled.lacks:
            return ""
        statistic, pvalue = (pooled.figures[name][position] for name in ("statistic", "pvalue"))
        symbol = "t" if pooled.uses_t else "z"
        shown = "" if np.isnan(statistic) else f"{symbol} = {style.number(statistic, 2)}, "
        return f"Test of no effect: {shown}{style.p_clause(pvalue, self.p_digits)}"

    def homogeneity(self, forest: Forest, position: int) -> str:
        """Write the test and the measures of homogeneity; blank if the fit has none."""
        if (homogeneity := forest.homogeneity.get(position)) is None:
            return ""
        test, measures = homogeneity.test, homogeneity.measures
        if np.isnan(test.pvalue):
            return "Homogeneity: undefined"
        parts = [f"{test.name}, {self.result_of(test)}"]
        if forest.pooled.prediction is not None:  # the effects are taken to vary
            # A variance is in squared units, so each further decimal of the estimates is two.
            digits = max(2 * self.digits - 2, 2)
            parts.append(f"tau-squared {style.number(self.scale**2 * measures.tau2, digits)}")
        if homogeneity.is_from_q:
            parts.append(f"I-squared {write.percent(measures.i2)}")
            # A reader would otherwise work it out from Breslow-Day's statistic, and differ.
            if test.statistic != measures.q:
                parts[-1] += f" (Q = {style.number(measures.q, 2)} on {measures.df} df)"
        return f"Homogeneity: {'; '.join(parts)}"

    def prediction(self, pooled: Estimates, position: int) -> str:
        """Write the prediction interval; blank if the strata share one effect."""
        if pooled.prediction is None:
            return ""
        ends = self.scale * pooled.prediction[:, position]
        limits = " to ".join(style.number(end, self.digits) for end in ends)
        return f"{write.confidence(pooled.alpha)} prediction interval: {limits}"

    def limits_footnote(self) -> str:
        """Say what the limits of the strata written so far are."""
        if reason := self._analysis.variance.no_strata_limits:
            return f"The strata have no limits of their own, since {reason}."
        marked = [" ".join(_MARKS[kind]) for kind in _MARKS if kind in self._kinds_written]
        return " ".join(["The strata have Wald limits.", *marked])

    @staticmethod
    def totals_footnote(forests: Sequence[Forest], positions: Sequence[int]) -> str:
        """Explain totals that leave out some strata's counts; blank if none do."""
        for forest in forests:
            left_out = counts_by_arm(forest).any((0, 1)) & ~forest.strata.used
            if left_out[list(positions)].any():
                return "Totals leave out the strata that were not pooled."
        return ""
