"""What the figure of a systematic review shows: studies within subgroups."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ptstats import _formatting as write
from ptstats import _phrases as say
from ptstats._errors import counted
from ptstats._notes import Note, distinct, doubts_among
from ptstats.data.values._bands import reading_order
from ptstats.inference._estimates import Estimates, Forest, Review, Variable
from ptstats.methods.core._arrays import Array
from ptstats.report._forest import Panel, Row
from ptstats.views import _journal_style as style
from ptstats.views._forests import StrataRows, check_lines, notes_of_panel, result_of
from ptstats.views._plots import Plot

_LINES_AROUND_A_SUBGROUP = 4


def _present(found: Forest, position: int) -> Array:
    """Find the strata that have anyone, or any time, in a comparison."""
    return np.flatnonzero(np.any([x[position] for x in found.strata.counts.values()], 0))


def _effect_test(found: Estimates, position: int) -> str:
    if "pvalue" in found.lacks:
        return ""
    statistic, pvalue = (found.figures[name][position] for name in ("statistic", "pvalue"))
    symbol = "t" if found.uses_t else "z"
    shown = "" if np.isnan(statistic) else f"{symbol} = {style.number(statistic, 2)}, "
    return f"Test of no effect: {shown}{style.p_clause(pvalue)}"


def _remarks(*texts: str, indented: bool = False) -> list[Row]:
    return [Row([text], kind="remark", indented=indented) for text in texts if text]


class _ReviewPanel:
    """One comparison, in the subgroups of one variable."""

    def __init__(
        self, writer: StrataRows, found: Review, variable: Variable, position: int
    ) -> None:
        self.writer = writer
        self.found = found
        self.variable = variable
        self.position = position
        self.parts = found.parts[variable.name]
        self.shown = [_present(part, position) for part in self.parts]
        # A stratum has a share of the overall estimate only if it lies whole in one subgroup.
        places = np.concatenate(self.shown)
        self.is_nested = len(np.unique(places)) == len(places) and not variable.unnamed

    def _weights(self, part: Forest) -> Array:
        if not self.is_nested:
            return part.strata.weights[self.position]
        overall = self.found.overall
        places = overall.pooled.analysis.strata.get_indexer(part.pooled.analysis.strata)
        return overall.strata.weights[self.position, places]

    def _subgroup(self, place: int) -> Iterator[Row]:
        writer, position, variable = self.writer, self.position, self.variable
        part, shown, words = self.parts[place], self.shown[place], writer.words
        name = words.value(variable.name, variable.levels[place])
        heading = f"{words.term_heading(variable.name)}: {name}"
        yield Row([heading, *[""] * (len(writer.header(position)) - 1)], kind="heading")
        if not len(shown):
            yield from _remarks("No data", indented=True)
            return
        weights = self._weights(part)
        yield from writer.strata(part, position, shown, weights, indented=True)
        share = write.percent(weights[shown].sum())
        yield writer.total("Subtotal", part.pooled, position, share, indented=True)
        homogeneity = writer.homogeneity(part, position) if len(shown) > 1 else ""
        yield from _remarks(homogeneity, _effect_test(part.pooled, position), indented=True)

    def rows(self) -> Iterator[Row]:
        writer, overall, position = self.writer, self.found.overall, self.position
        for place in reading_order(self.variable.levels.tolist()):
            yield from self._subgroup(place)
        whole = write.percent(1) if self.is_nested else ""
        yield writer.total("Overall", overall.pooled, position, whole)
        between = self.variable.tests[position]
        yield from _remarks(
            writer.homogeneity(overall, position),
            _effect_test(overall.pooled, position),
            "Test between subgroups: "
            + ("undefined" if np.isnan(between.pvalue) else f"Q = {result_of(between)}"),
            writer.prediction(overall.pooled, position),
        )

    @property
    def notes(self) -> list[Note]:
        notes = [
            *self.found.subgroups.notes,
            *notes_of_panel(self.found.overall, self.position),
        ]
        for level, part, shown in zip(
            self.variable.levels, self.parts, self.shown, strict=True
        ):
            if len(shown) > 1 and (own := part.homogeneity.get(self.position)):
                topic = "For " + say.subgroup(self.variable.name, level)
                notes += [note.about(topic) for note in doubts_among(own.test.notes)]
        return list(distinct(notes))

    def panel(self) -> Panel:
        writer, captions, rows = self.writer, self.writer.captions, list(self.rows())
        unnamed, name = self.variable.unnamed, writer.words.term(self.variable.name)
        footer = [
            "Weights are shares of "
            f"{'the overall estimate' if self.is_nested else 'a subtotal'}. "
            f"The test between subgroups compares their {self.found.subgroups.tested}.",
            writer.limits_footnote(),
            f"{name} is missing in {counted(unnamed, 'row')}." if unnamed else "",
            *captions.data_footnotes(names_event=False),
            *captions.cautions(self.notes),
        ]
        title, header = captions.panel_title(self.position), writer.header(self.position)
        return Panel(title, header, rows, list(filter(None, footer)))


def plot_review(found: Review, per: float | None, labels: Any, favours: Any) -> Plot:
    writer = StrataRows(found.overall.pooled, labels, per)
    panels = [
        _ReviewPanel(writer, found, variable, position)
        for variable in found.subgroups.variables
        for position in found.overall.notes
    ]
    lines = [sum(len(x) + _LINES_AROUND_A_SUBGROUP for x in each.shown) for each in panels]
    check_lines(len(panels), max(lines))
    notes = [note for each in panels for note in each.notes]
    return writer.plot([each.panel() for each in panels], notes, favours)
