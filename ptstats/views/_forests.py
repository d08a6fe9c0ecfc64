"""What a forest plot of strata shows. The report layer draws it."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ptstats import _formatting as write
from ptstats._errors import InputError
from ptstats._limits import FOREST_LINES
from ptstats._notes import Note, distinct
from ptstats.data.values._bands import reading_order
from ptstats.inference._estimates import Estimates, Forest
from ptstats.inference._test_results import HypothesisTest
from ptstats.methods.core._arrays import Array
from ptstats.report._forest import Panel, Row, Scale, forest
from ptstats.views import _journal_style as style
from ptstats.views._captions import Captions
from ptstats.views._plots import Plot, PlotUnit

_LINES_AROUND_A_PANEL = 6
# The mark on each kind of limits that are not Wald's own.
_MARKS = {"": "", "score": "*", "corrected": "\N{DAGGER}"}


def check_lines(panels: int, lines: int) -> None:
    FOREST_LINES.check(panels * (lines + _LINES_AROUND_A_PANEL))


def scale_of(captions: Captions, name: str, favours: Any) -> Scale:
    is_pair = isinstance(favours, list | tuple) and len(favours) == 2
    if favours is not None and not (is_pair and all(isinstance(x, str) for x in favours)):
        raise InputError(
            'favours= must be words for the left side and the right, as ("drug", "placebo").'
        )
    sides = [f"{captions.words.heading('Favours')} {x}" for x in favours or ()]
    return Scale(name, captions.measure.is_ratio, captions.measure.no_effect, sides)


def result_of(test: HypothesisTest) -> str:
    return f"{style.number(test.statistic, 2)} on {test.df} df, {style.p_clause(test.pvalue)}"


class StrataRows:
    """Writes the strata of fits that share a measure as the rows of a forest plot."""

    def __init__(self, pooled: Estimates, labels: Any, per: float | None) -> None:
        self.captions, self.pooled = Captions.of(pooled.analysis, labels), pooled
        self.words, self.unit = self.captions.words, PlotUnit(self.captions, pooled, per)
        self.kinds: set[str] = set()

    def header(self, position: int) -> list[str]:
        names = self.words.variables(self.pooled.analysis.strata.names)
        heading = self.words.heading(style.ci_heading("Estimate", self.pooled.alpha))
        arms = self.words.arms(self.captions.groups, position)
        return [" x ".join(names), *arms, heading, self.words.heading("Weight")]

    def _fractions(self, counts: Array) -> list[str]:
        """Write each arm's events and total as "10/30"."""
        arms = counts.reshape(-1, len(self.captions.outcome.amounts))
        return ["/".join(style.amounts(np.array([x]))[0] for x in arm) for arm in arms]

    def strata(
        self,
        found: Forest,
        position: int,
        shown: Array,
        weights: Array,
        *,
        indented: bool = False,
    ) -> Iterator[Row]:
        labels = found.pooled.analysis.strata
        counts = np.array(list(found.strata.counts.values()))
        for i in shown[reading_order(labels[shown].tolist())]:
            figures = self.unit.scale * found.strata.limits[:, position, i]
            kind = found.kinds[position, i]
            self.kinds.add(kind)
            text = style.with_limits(figures, self.unit.digits) + _MARKS[kind]
            cells = [
                self.words.values(labels.names, labels[i]),
                *self._fractions(counts[:, position, i]),
            ]
            estimate, lower, upper = figures
            yield Row(
                [*cells, text, write.percent(weights[i])],
                estimate,
                lower,
                upper,
                weights[i],
                indented=indented,
                dashed=bool(kind),
            )

    def total(
        self,
        name: str,
        found: Estimates,
        position: int,
        weight: str = "",
        *,
        indented: bool = False,
    ) -> Row:
        counts = np.array(list(found.paired_counts.values()))[:, position]
        estimate, lower, upper = figures = self.unit.scale * found.limits[:, position]
        cells = [
            self.words.heading(name),
            *self._fractions(counts),
            style.with_limits(figures, self.unit.digits),
            weight,
        ]
        return Row(cells, estimate, lower, upper, kind="pooled", indented=indented)

    def homogeneity(self, found: Forest, position: int) -> str:
        if (own := found.homogeneity.get(position)) is None:
            return ""
        if np.isnan(own.test.pvalue):
            return "Homogeneity: undefined"
        parts, tau2 = [f"{own.test.name}, {result_of(own.test)}"], own.measures.tau2
        if found.pooled.prediction is not None:
            parts.append(
                "tau-squared "
                f"{style.number(self.unit.scale**2 * tau2, 2 * self.unit.digits - 2)}"
            )
        if own.is_from_q:
            parts.append(f"I-squared {write.percent(own.measures.i2)}")
        return f"Homogeneity: {'; '.join(parts)}"

    def prediction(self, found: Estimates, position: int) -> str:
        if found.prediction is None:
            return ""
        ends = (
            style.number(x, self.unit.digits)
            for x in self.unit.scale * found.prediction[:, position]
        )
        return f"{write.confidence(found.alpha)} prediction interval: {' to '.join(ends)}"

    def limits_footnote(self) -> str:
        """Say what the limits of the strata written so far are."""
        if reason := self.pooled.analysis.variance.no_strata_limits:
            return f"The strata have no limits of their own, since {reason}."
        kinds = {
            "score": "Score limits, since a count is 0.",
            "corrected": "With 0.5 added for a zero.",
        }
        marked = [
            f"{_MARKS[kind]} {text}" for kind, text in kinds.items() if kind in self.kinds
        ]
        return " ".join(["The strata have Wald limits.", *marked])

    def plot(self, panels: Sequence[Panel], notes: Sequence[Note], favours: Any) -> Plot:
        name = f"{self.unit.measure}, {self.captions.method}"
        return Plot(
            partial(forest, panels, scale_of(self.captions, name, favours)), distinct(notes)
        )


def notes_of_panel(found: Forest, position: int) -> list[Note]:
    own = found.homogeneity.get(position)
    return [*found.notes[position], *(own.test.notes if own else ())]


def plot_forest(found: Forest, most: int, per: float | None, labels: Any, favours: Any) -> Plot:
    writer, count = StrataRows(found.pooled, labels, per), len(found.pooled.analysis.strata)
    captions, panels, notes = writer.captions, [], list[Note]()
    for position in found.notes:
        shown, own = found.strata.heaviest(position, most), notes_of_panel(found, position)
        rows = list(writer.strata(found, position, shown, found.strata.weights[position]))
        rows.append(writer.total("Pooled", found.pooled, position))
        omitted = f"The {most} heaviest of {count:,} strata are shown; all are pooled."
        footer = [
            writer.limits_footnote(),
            omitted if most < count else "",
            writer.homogeneity(found, position),
            writer.prediction(found.pooled, position),
            *captions.data_footnotes(names_event=False),
            *captions.cautions(own),
        ]
        panels.append(
            Panel(
                captions.panel_title(position),
                writer.header(position),
                rows,
                list(filter(None, footer)),
            )
        )
        notes += own
    return writer.plot(panels, notes, favours)
