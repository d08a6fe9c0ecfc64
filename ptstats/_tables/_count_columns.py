"""The columns of counts at the left of a table, and a table built from its columns."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

from ptstats._data.cells._outcomes import RATES
from ptstats._formatting import capital, label
from ptstats._inference._analysis import Estimates
from ptstats._methods.core._arrays import Array
from ptstats._tables import _journal_style as style
from ptstats._tables._captions import Captions
from ptstats._writers._layout import Span, Table

_MOST_CATEGORIES = 12


class Column(NamedTuple):
    """A heading and its cells from the top. The column is blank below the last of them."""

    heading: str
    cells: Sequence[str]


Block = tuple[str, list[Column]]  # a spanning heading, and the columns under it


def table_of(title: str, blocks: Sequence[Block]) -> Table:
    """Set blocks side by side, leaving out those that have no columns."""
    columns = [column for _, block in blocks for column in block]
    rows = zip_longest(*(column.cells for column in columns), fillvalue="")
    spans = [Span(heading, len(block)) for heading, block in blocks if block]
    header = [column.heading for column in columns]
    return Table(label(title), header, list(map(list, rows)), spans)


class CountColumns:
    """Writes the counts of some estimates, whose rows are shown in some ``order``."""

    def __init__(
        self, captions: Captions, unit: style.Unit, fitted: Estimates, order: Sequence[int]
    ) -> None:
        self.captions, self.words, self.outcome = captions, captions.words, captions.outcome
        self.unit, self.fitted, self.order = unit, fitted, list(order)
        self.counts = {name: x[self.order] for name, x in fitted.counts.items()}
        # What each row's percentage or rate comes from.
        self.sums = {
            name: x[self.order] for name, x in (fitted.weighted or fitted.counts).items()
        }

    def _amounts(self, heading: str, values: Array, in_full: str = "") -> Column:
        return Column(self.words.heading(heading, in_full), style.amounts(values.astype(float)))

    def with_limits(self, heading: str, in_full: str, figures: Array) -> Column:
        """Write risks or rates with their limits, from an array shaped (3, rows)."""
        rows = self.unit.per * figures.T[self.order]
        return Column(
            self.words.heading(heading, style.ci_heading(in_full, self.fitted.alpha)),
            [style.with_limits(each, self.unit.digits) for each in rows],
        )

    def _cases_and_controls(self) -> Iterator[Column]:
        """Count the cases and the controls, each with its share of its column."""
        (cases, people), (events, totals) = self.counts.values(), self.sums.values()
        for heading, counts, sizes in (
            ("Cases", cases, events),
            ("Controls", people - cases, totals - events),
        ):
            if len(counts) == 1:  # a slope, whose one row is 100%
                yield self._amounts(heading, counts)
            else:
                in_full = f"{heading}, {self.captions.count_and_share}"
                cells = style.with_shares(counts, sizes, sizes.sum())
                yield Column(self.words.heading(heading, in_full), cells)

    def _events_and_totals(self) -> Iterator[Column]:
        """Give the events, their denominator, and each group's observed risk or rate."""
        outcome, totals, crude = self.outcome, self.counts["totals"], self.fitted.crude
        in_years = outcome is RATES and self.captions.reading.is_in_years
        if not outcome.has_events:
            yield self._amounts(outcome.total_heading, totals)
            return
        yield self._amounts(outcome.events_heading, self.counts["events"])
        if not self.captions.measure.shows_risks and crude is None:
            # An odds ratio may be from a case-control study, where a risk means nothing.
            yield self._amounts("Non-events", totals - self.counts["events"])
            return
        yield self._amounts(outcome.total_heading, totals, "Person-years" if in_years else "")
        heading, time = self.unit.heading, ""
        if in_years:
            time = " person-years" if self.unit.base else " per person-year"
        if crude is None:
            cells = list(map(self.unit.rate, self.sums["events"], self.sums["totals"]))
            yield Column(self.words.heading(heading, heading + time), cells)
        else:
            yield self.with_limits(heading, heading + time, crude)

    def _categories(self) -> Iterator[Column]:
        """Count the people in each category of the outcome, with their share of the group."""
        fitted = self.fitted
        if fitted.by_category is not None and fitted.by_category.shape[1] <= _MOST_CATEGORIES:
            assert fitted.analysis.categories is not None
            levels = fitted.analysis.categories.labels
            people = fitted.by_category[self.order]  # (rows, categories)
            sizes = self.sums["totals"] if fitted.weighted else people
            for place, level in enumerate(levels):
                cells = style.with_shares(people[:, place], sizes[:, place], sizes.sum(1))
                yield Column(self.words.value(levels.name, level), cells)

    def blocks(self, stubs: Column, *, is_case_control: bool = False) -> list[Block]:
        """Return the rows' labels with their counts, and then any categories."""
        counts = self._cases_and_controls() if is_case_control else self._events_and_totals()
        units = {"Clusters": self.fitted.clusters, "Rows": self.fitted.data_rows}
        further = [
            self._amounts(name, x[self.order]) for name, x in units.items() if x is not None
        ]
        shares = f"{capital(self.captions.event)}, {self.captions.count_and_share}"
        return [("", [stubs, *counts, *further]), (shares, list(self._categories()))]
