"""The columns that tables and forest plots are made of. Each method gives one, or a few."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ptstats._estimates._rows import Kind, Row
from ptstats._formatting import Figures, capital, percent
from ptstats._methods.core._arrays import Array
from ptstats._tables._builder import Spanned, TableColumn
from ptstats._tables._captions import Captions
from ptstats._tables._numbers import (
    amount,
    ci_heading,
    decimals_for,
    number,
    pvalue,
    with_limits,
    with_share,
)
from ptstats._writers._layout import Heading, OfSpan

_COUNTED: tuple[Kind, ...] = ("effect", "count")


class TableColumns:
    """Makes columns for the rows of some estimates.

    Keywords such as ``model=1`` or ``level="drug"`` pick the row of each line that is written.
    """

    def __init__(self, captions: Captions) -> None:
        self.captions, self.words, self.unit = captions, captions.words, captions.unit
        self.outcome, self.options = captions.outcome, captions.options
        self._counted = [
            row for row in captions.rows if row.has_counts and row.kind in _COUNTED
        ]
        # Events have one number of decimals all through a table, and so do their totals.
        self._decimals = {
            name: decimals_for(np.array([getattr(row, name) for row in self._counted]))
            for name in ("events", "total", "clusters", "data_rows")
        }

    def _heading(self, text: str, in_full: str = "") -> Heading:
        return self.words.heading(text, in_full)

    def _amount(self, row: Row, name: str) -> str:
        return amount(getattr(row, name), self._decimals[name])

    def _non_events(self, row: Row) -> str:
        return amount(
            row.total - row.events, max(self._decimals["events"], self._decimals["total"])
        )

    def _of_counts(
        self, heading: str, write: Callable[[Row], str], **where: Any
    ) -> TableColumn:
        """Make a column that is blank on the lines which have no counts."""
        return TableColumn(
            heading, lambda row: write(row) if row.has_counts else "", where, _COUNTED
        )

    # ---- Estimates and tests

    def estimate_text(self, row: Row) -> str:
        """Write an estimate with its limits, after the letters of its notes."""
        shown, digits = self.captions.shown, self.options.digits
        if row.is_reference:
            return Figures(
                f"{number(float(shown(self.captions.measure.no_effect)), digits)} (reference)"
            )
        text = with_limits(shown(row.limits), digits)
        return row.gap or Figures(f"{self.captions.marks_of(row)} {text}".lstrip())

    def estimate(self, heading: str = "", kind: Kind = "effect", **where: Any) -> TableColumn:
        heading = heading or self.captions.estimate_heading()
        return TableColumn(heading, self.estimate_text, where, (kind,))

    def pvalue(
        self, heading: str = "P", kind: Kind = "effect", field: str = "pvalue", **where: Any
    ) -> TableColumn:
        """Give each estimate's P, and that of any test which has a line of its own."""

        def write(row: Row) -> str:
            text = pvalue(getattr(row, field), self.options.p_digits)
            return (
                OfSpan(text)
                if row.kind == "test"
                else Figures("" if row.is_reference else text)
            )

        return TableColumn(self._heading(heading), write, where, (kind, "test"))

    def margin(self, **where: Any) -> list[TableColumn]:
        """Give the one-sided P for any margin."""
        if self.options.margin is None:
            return []
        column = self.pvalue(field="pvalue_margin", **where)
        return [column._replace(heading=self.captions.margin_heading, kinds=("effect",))]

    def weight(self, **where: Any) -> TableColumn:
        def write(row: Row) -> str:
            return "not pooled" if row.is_left_out else Figures(percent(row.weight))

        return TableColumn(self._heading("Weight"), write, where)

    # ---- Each group's own figures, on a line for each group

    def own_figure(self, heading: str, in_full: str, kind: Kind, **where: Any) -> TableColumn:
        """Give a group's risk or rate, with limits if the table has them for observed ones."""
        unit = self.unit
        if any(row.kind == "observed" for row in self.captions.rows):
            in_full = ci_heading(in_full, self.captions.alpha)
            return TableColumn(
                self._heading(heading, in_full),
                lambda row: with_limits(unit.per * row.limits, unit.digits),
                where,
                (kind,),
            )
        heading = self._heading(heading, in_full)
        if kind == "observed":
            return self._of_counts(heading, lambda row: unit.written(row.rate))
        return TableColumn(heading, lambda row: unit.written(row.estimate), where, (kind,))

    def cases_and_controls(self, **where: Any) -> list[TableColumn]:
        """Count the cases and the controls, each with its share of its column."""
        sums: dict[Any, Array] = defaultdict(lambda: np.zeros(2))

        def sizes(row: Row) -> Array:
            return np.array([row.weighted_events, row.weighted_total - row.weighted_events])

        for row in self._counted:
            sums[row.endpoint, row.model] += sizes(row)

        def write(side: int, row: Row) -> str:
            count = self._non_events(row) if side else self._amount(row, "events")
            if self.captions.groups.is_slope:  # whose one row is 100%
                return count
            return with_share(count, sizes(row)[side], sums[row.endpoint, row.model][side])

        shares = "" if self.captions.groups.is_slope else f", {self.captions.count_and_share}"
        return [
            self._of_counts(self._heading(name, name + shares), partial(write, side), **where)
            for side, name in enumerate(["Cases", "Controls"])
        ]

    def _count(self, name: str, heading: str) -> TableColumn:
        return self._of_counts(heading, partial(self._amount, name=name))

    def _events_and_totals(self) -> list[TableColumn]:
        outcome, captions = self.outcome, self.captions
        total = self._count("total", captions.total_heading)
        if not outcome.has_events:
            return [total]
        events = self._count("events", self._heading(outcome.events_heading))
        if not (
            captions.measure.shows_risks or any(x.kind == "observed" for x in captions.rows)
        ):
            # An odds ratio may be from a case-control study, where a risk means nothing.
            return [events, self._of_counts(self._heading("Non-events"), self._non_events)]
        time = " person-years" if self.unit.base else " per person-year"
        heading = self.unit.heading
        return [
            events,
            total,
            self.own_figure(heading, heading + time * captions.is_in_years, "observed"),
        ]

    def counts(self) -> list[Spanned]:
        """Give each group's counts, and then its people in any categories of the outcome."""
        if not self._counted:
            return []
        captions = self.captions
        counts = (
            self.cases_and_controls() if captions.is_case_control else self._events_and_totals()
        )
        units = {
            "clusters": self._heading("Clusters"),
            "data_rows": self._heading("Rows", "Observations"),
        }
        for name, heading in units.items():
            if not math.isnan(getattr(self._counted[0], name)):
                counts.append(self._count(name, heading))

        in_categories = [row for row in captions.rows if row.kind == "category"]
        decimals = decimals_for(np.array([row.events for row in in_categories]))

        def write(row: Row) -> str:
            return with_share(
                amount(row.events, decimals), row.weighted_events, row.weighted_total
            )

        scale = captions.analysis.categories
        categories = [
            TableColumn(
                self.words.value(scale.labels.name, x), write, {"category": x}, ("category",)
            )
            for x in dict.fromkeys(row.category for row in in_categories)
            if scale
        ]
        return [
            ("", counts),
            (f"{capital(captions.event)}, {captions.count_and_share}", categories),
        ]

    # ---- The same, in a column for each group

    def arm(
        self, heading: str, level: Any, *, total: bool = True, rate_digits: int | None = None
    ) -> TableColumn:
        """Give one group's counts in one cell, as "10/30 (33.3)".

        The ``total`` may be left out. The risk or rate follows if it is given ``rate_digits``.
        """

        def write(row: Row) -> str:
            if not self.outcome.has_events:
                return self._amount(row, "total")
            text = self._amount(row, "events")
            if self.captions.is_case_control:
                text += f"/{self._non_events(row)}"
            elif total:
                text += f"/{self._amount(row, 'total')}"
            if rate_digits is not None and (row.total or not total):
                text += f" ({number(self.unit.per * row.rate, rate_digits)})"
            return Figures(text)

        return self._of_counts(heading, write, level=level)
