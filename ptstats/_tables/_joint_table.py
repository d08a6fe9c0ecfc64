"""The table of two factors against one reference, as Knol and VanderWeele (2012) advise.

It has a block of rows for each level of the modifier, and then the measures of interaction.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ptstats._formatting import Figures
from ptstats._inference._analysis import LIMITS, Estimates, JointEffects
from ptstats._methods.core._arrays import Array
from ptstats._tables import _journal_style as style
from ptstats._tables._captions import Captions
from ptstats._tables._count_columns import Block, Column, CountColumns, table_of
from ptstats._tables._report_table import ReportTable
from ptstats._writers._layout import Abbreviations, Stub

_FIGURES = [*LIMITS, "pvalue"]


def _one_row_for_each_cell(within: Estimates) -> Estimates:
    """Join the axes of the levels and the groups, in all of the counts."""

    def flat(array: Array) -> Array:
        return array.reshape(-1, *array.shape[2:])

    return replace(
        within,
        counts={name: flat(x) for name, x in within.counts.items()},
        weighted=within.weighted and {name: flat(x) for name, x in within.weighted.items()},
        by_category=None if within.by_category is None else flat(within.by_category),
    )


class _JointLayout:
    """Writes the table's columns. A cell is one group in one level of the modifier."""

    def __init__(
        self, effects: JointEffects, labels: Any, per: float | None, digits: int, p_digits: int
    ) -> None:
        self.effects, self.modifier = effects, effects.within
        self.digits, self.p_digits = digits, p_digits
        self.captions = captions = Captions.of(self.modifier.estimates.analysis, labels)
        self.words, self.groups = captions.words, captions.groups
        self.unit = captions.unit(per, effects.fitted.counts)
        self.order = self.groups.display_order
        own = np.array([self.modifier.estimates.figures[name] for name in _FIGURES])
        self.within = self.groups.by_row(own, np.nan)  # (figures, levels, groups)
        name, levels = self.modifier.name, self.modifier.levels.tolist()
        self.levels = [
            f"{self.words.term_heading(name)}: {self.words.value(name, x)}" for x in levels
        ]

    def _under_levels(self, cells: Any) -> list[str]:
        """Spread a text for each cell down a column, with a blank beside each level's name."""
        cells, size = list(cells), len(self.order)
        return [x for i in range(0, len(cells), size) for x in ["", *cells[i : i + size]]]

    def _interactions(self) -> Iterator[tuple[Stub, Array | None, Array | None]]:
        """Yield the rows at the foot: a label, and its figures in one or other of the spans."""
        effects, words = self.effects, self.words
        for later, position in np.ndindex(effects.additive.shape[1:]):
            heading: str = words.heading("Interaction")
            if effects.additive[0].size > 1:
                group = words.group(self.groups, int(self.groups.compared[position]))
                level = words.value(
                    self.modifier.name, self.modifier.levels.tolist()[later + 1]
                )
                heading += f" of {group} with {words.term(self.modifier.name)} = {level}"
            yield Stub(heading, bold=True), None, None
            additive = words.heading("Additive (RERI)")
            yield Stub(additive, 1), effects.additive[:, later, position], None
            ratio = words.heading("Multiplicative (ratio of ratios)")
            yield Stub(ratio, 1), None, effects.multiplicative[:, later, position]

    def _written(self, figures: Array | None) -> tuple[str, str]:
        if figures is None:
            return "", ""
        return style.with_limits(figures[:3], self.digits), style.pvalue(
            figures[3], self.p_digits
        )

    def _results(self, figures: Array, references: int, foot: list[Any]) -> list[Column]:
        """Write the estimates and P. So many of the first levels have a reference row."""
        cells = [
            (style.reference(1, self.digits), Figures(""))
            if level < references and group == self.groups.reference
            else self._written(figures[:, level, group])
            for level in range(len(self.levels))
            for group in self.order
        ]
        headings = [
            self.captions.estimate_heading(self.unit, self.effects.fitted.alpha),
            self.words.heading("P"),
        ]
        return [
            Column(
                heading,
                [
                    *self._under_levels(x[i] for x in cells),
                    *(self._written(x)[i] for x in foot),
                ],
            )
            for i, heading in enumerate(headings)
        ]

    def blocks(self) -> list[Block]:
        words, names, count = self.words, self.words.rows(self.groups), len(self.levels)
        labels, additive, multiplicative = map(list, zip(*self._interactions(), strict=True))
        stubs = [
            stub
            for level in self.levels
            for stub in [Stub(level, bold=True), *(Stub(names[i], 1) for i in self.order)]
        ]
        first = Column(words.term_heading(self.groups.name), stubs + labels)
        blocks: list[Block] = [("", [first])]
        if not self.modifier.is_numeric:
            order = [level * len(names) + i for level in range(count) for i in self.order]
            cells = _one_row_for_each_cell(self.modifier.estimates)
            blocks = [
                (
                    heading,
                    [
                        x if x is first else x._replace(cells=self._under_levels(x.cells))
                        for x in columns
                    ],
                )
                for heading, columns in CountColumns(
                    self.captions, self.unit, cells, order
                ).blocks(first)
            ]
        within = f"Within levels of {words.term(self.modifier.name)}"
        return [
            *blocks,
            (
                words.heading("Against one reference"),
                self._results(self.effects.joint, 1, additive),
            ),
            (words.heading(within), self._results(self.within, count, multiplicative)),
        ]

    def frame(self) -> pd.DataFrame:
        """Return a row for each cell, with any interaction that it has with the reference."""
        effects, groups = self.effects, self.groups
        columns: dict[str, Any] = {
            "level": self.modifier.levels.repeat(len(groups.labels)),
            "group": groups.labels.tolist() * len(self.levels),
        }
        if not self.modifier.is_numeric:
            counts = self.captions.outcome.named(self.modifier.estimates.counts)
            columns |= {name: x.ravel() for name, x in counts.items()}
        joint, within = effects.joint.copy(), self.within.copy()
        joint[0, 0, groups.reference] = within[0, :, groups.reference] = 1
        figures = {"": joint, "within_": within}
        for prefix, later in (("reri_", effects.additive), ("ratio_", effects.multiplicative)):
            figures[prefix] = np.insert(groups.by_row(later, np.nan), 0, np.nan, 1)
        for prefix, array in figures.items():
            columns |= {
                prefix + name: x.ravel() for name, x in zip(_FIGURES, array, strict=True)
            }
        return pd.DataFrame(columns)


def joint_table(
    effects: JointEffects,
    *,
    per: float | None,
    digits: int,
    p_digits: int,
    title: str | None,
    labels: Any,
) -> ReportTable:
    """Make the table of ``Results.table(layout="joint")``, whose arguments these are."""
    layout = _JointLayout(effects, labels, per, digits, p_digits)
    captions, analysis, modifier = layout.captions, effects.fitted.analysis, effects.within.name
    usual = f"{captions.title} and {captions.words.term(modifier)}"
    table = table_of(usual if title is None else title, layout.blocks())
    reri = "RERI is 0 if the two effects add up, and its limits are by the delta method."
    if captions.outcome.has_events and not captions.measure.shows_risks:
        reri += " From odds ratios, it stands for risks only if the outcome is rare."
    # The default title names the event, and so does a heading such as "Cases" from the user.
    events = captions.outcome.events_heading
    is_named = captions.words.heading(events) != events
    footnotes = [
        captions.method_footnote(
            [name for name in analysis.adjusting if name != modifier] or None
        ),
        captions.product_footnote(modifier),
        captions.test_footnote(analysis.test),
        reri,
        *captions.counted_footnotes({"the model": effects.fitted}),
        *captions.data_footnotes(names_event=title is not None and not is_named),
        Abbreviations(
            *style.abbreviations(table.rows, captions.measure_name).spelt,
            "RERI, relative excess risk due to interaction",
        ),
        *captions.cautions(effects.notes),
    ]
    return ReportTable(table, layout.frame(), footnotes, effects.notes)
