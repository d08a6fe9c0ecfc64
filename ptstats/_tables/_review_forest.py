"""What the figure of a systematic review shows: studies within subgroups."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ptstats import _formatting as write
from ptstats import _phrases as say
from ptstats._data.values._bands import reading_order
from ptstats._inference._analysis import Review
from ptstats._notes import Note, distinct, doubts_among
from ptstats._plots._forest import Panel, Row
from ptstats._tables._forests import PlottedStrata, between_subgroups, check_lines
from ptstats._tables._plots import Plot
from ptstats._tables._strata_rows import counts_by_arm, notes_of_comparison

_LINES_AROUND_A_SUBGROUP = 4  # for its heading, its subtotal and two tests


def _remarks(*texts: str, indented: bool = False) -> list[Row]:
    """Make a line across the page of each text that is not blank."""
    return [Row([text], kind="remark", indented=indented) for text in texts if text]


class _ReviewPanel:
    """The comparison at one position, in the subgroups of one variable."""

    def __init__(self, writer: PlottedStrata, review: Review, position: int) -> None:
        self.writer, self.review, self.position = writer, review, position
        self.variable = review.variable
        # Each subgroup's forest has every study. Those drawn have someone, or some time, in it.
        self.shown = [
            np.flatnonzero(counts_by_arm(forest)[:, :, position].any((0, 1)))
            for forest in review.forests
        ]

    def _subgroup(self, place: int) -> Iterator[Row]:
        """Write one subgroup's heading, studies, subtotal and tests."""
        writer, position, variable = self.writer, self.position, self.variable
        forest, shown, words = self.review.forests[place], self.shown[place], writer.words
        name = words.value(variable.name, variable.levels[place])
        heading = f"{words.term_heading(variable.name)}: {name}"
        yield Row([heading, *[""] * (len(writer.header(position)) - 1)], kind="heading")
        if not len(shown):
            yield from _remarks("No data", indented=True)
            return
        shares = self.review.shares[place, position]
        yield from writer.strata(forest, position, shown, shares, indented=True)
        share = write.percent(shares.sum())
        yield writer.total("Subtotal", forest, position, share, indented=True)
        homogeneity = writer.homogeneity(forest, position) if len(shown) > 1 else ""
        yield from _remarks(
            homogeneity, writer.effect_test(forest.pooled, position), indented=True
        )

    def rows(self) -> Iterator[Row]:
        writer, overall, position = self.writer, self.review.overall, self.position
        for place in reading_order(self.variable.levels.tolist()):
            yield from self._subgroup(place)
        yield writer.total("Overall", overall, position, write.percent(1))
        between = self.variable.tests[position]
        result = "undefined" if np.isnan(between.pvalue) else f"Q = {writer.result_of(between)}"
        yield from _remarks(
            writer.homogeneity(overall, position),
            writer.effect_test(overall.pooled, position),
            f"Test between subgroups: {result}",
            writer.prediction(overall.pooled, position),
        )

    @property
    def notes(self) -> list[Note]:
        """The notes on the fits, and the doubts about each test of homogeneity drawn."""
        review, position = self.review, self.position
        notes = [*review.notes, *notes_of_comparison(review.overall, position)]
        for level, forest, shown in zip(
            self.variable.levels, review.forests, self.shown, strict=True
        ):
            if len(shown) > 1 and (homogeneity := forest.homogeneity.get(position)):
                topic = "For " + say.subgroup(self.variable.name, level)
                notes += [note.about(topic) for note in doubts_among(homogeneity.test.notes)]
        return list(distinct(notes))

    def panel(self) -> Panel:
        # The rows come first, since the footnote on limits explains the marks in them.
        writer, review, rows = self.writer, self.review, list(self.rows())
        captions, variable = writer.captions, self.variable
        missing = captions.missing_footnote(variable.name, variable.unnamed)
        footer = [
            "Weights are shares of the overall estimate. The test between subgroups is "
            f"{between_subgroups(review.overall.pooled)} of their {review.tested}.",
            writer.limits_footnote(),
            writer.totals_footnote(review.forests, [self.position]),
            f"{missing} The overall estimate pools only the rows drawn." if missing else "",
            *captions.data_footnotes(names_event=False),
            *captions.cautions(self.notes),
        ]
        title, header = captions.panel_title(self.position), writer.header(self.position)
        return Panel(title, header, rows, list(filter(None, footer)))


def plot_review(
    reviews: Sequence[Review],
    *,
    per: float | None,
    labels: Any,
    favours: Any,
    xlim: Any,
    p_digits: int,
) -> Plot:
    """Lay out a panel for each subgroup variable and comparison."""
    forests = [forest for review in reviews for forest in review.forests]
    writer = PlottedStrata(forests, reviews[0].overall.pooled, per, labels, p_digits)
    panels = [
        _ReviewPanel(writer, review, position)
        for review in reviews
        for position in review.overall.positions
    ]
    lines = [
        sum(len(shown) + _LINES_AROUND_A_SUBGROUP for shown in panel.shown) for panel in panels
    ]
    check_lines(len(panels), max(lines))
    notes = [note for panel in panels for note in panel.notes]
    return writer.plot([panel.panel() for panel in panels], notes, favours, xlim)
