"""A frame from ``fit_many``, read back as an outline of terms under their classes.

A line of the outline is named by a `Path`: its labels in the ``by`` columns, such as a class,
a term and a grade. A subtotal's path stops short. The frame has a row for each line and
comparison, and the user may have filtered, sorted or edited it since.
"""

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ptstats._arguments import check_per, number_between
from ptstats._data.cells._cells import Reading
from ptstats._data.cells._groups import Dose, Groups
from ptstats._data.cells._outcomes import CATEGORICAL, EXPECTED, RATES, RISKS
from ptstats._data.values._labels import ANY
from ptstats._errors import InputError, choose, listing
from ptstats._inference._analysis import LIMITS
from ptstats._inference._measures import measure_named
from ptstats._notes import Note, doubt
from ptstats._phrases import phrase_of
from ptstats._tables._captions import Captions
from ptstats._tables._outline import Path, outline
from ptstats._tables._words import Words
from ptstats._writers._layout import Stub

_OUTCOMES = {type(x).__name__: x for x in (RISKS, RATES, EXPECTED, CATEGORICAL)}

Rows = dict[int, dict[str, Any]]  # a row of the frame for each comparison, by its position
Counts = tuple[float, float] | None  # an arm's events and total; None if its row is gone


@dataclass(frozen=True)
class Line:
    """A term or a class, and the rows of the frame that it has."""

    stub: Stub
    rows: Rows


def _captions(attrs: Mapping[Hashable, Any], labels: Any) -> Captions:
    """Rebuild the description of the analysis from the plain values that the frame carries."""
    analysis = attrs["analysis"]
    event = phrase_of(attrs, analysis["reading"]["event"])
    reading = Reading(rows=0, **analysis["reading"] | {"event": event})
    levels = pd.Index(analysis["levels"])
    # The levels of a dose are not stored, since they can be as many as the rows.
    groups = (Groups if len(levels) else Dose)(labels=levels, **analysis["group"])
    return Captions(
        Words(labels, reading.columns, reading.breaks),
        _OUTCOMES[analysis["outcome"]],
        reading,
        groups,
        measure_named(analysis["measure"]),
        analysis["method"],
        phrase_of(attrs, analysis["clause"]),
        [phrase_of(attrs, text) for text in analysis["footnotes"]],
    )


class EndpointLayout:
    """What the table and the plot of endpoints share. The arguments are `endpoint_table`'s.

    Attributes
    ----------
    lines : list of Line
        From top to bottom.
    positions : list of int
        The comparisons that the frame still has.
    by : list of str
        The columns of ``fit_many``'s ``by`` that it still has.
    data : DataFrame
        Its rows that are shown.
    """

    def __init__(self, frame: Any, per: float, labels: Any, at_least: Any, sort: Any) -> None:
        analysis = frame.attrs.get("analysis") if isinstance(frame, pd.DataFrame) else None
        if not isinstance(analysis, dict):
            raise InputError(
                "This takes a frame from fit_many, whose attrs describe the analysis. "
                "Filtering and sorting keep them; merging and saving to a file do not."
            )
        if analysis.get("varies"):
            raise InputError(
                "endpoint_table and plot_endpoints show one effect for each group, and this "
                "formula has a product or a curve. Use estimate_table."
            )
        self.analysis, self.captions = analysis, _captions(frame.attrs, labels)
        self._attrs = frame.attrs
        self.words, self.outcome = self.captions.words, self.captions.outcome
        self.groups, self.measure = self.captions.groups, self.captions.measure
        self.unit = self.captions.unit(check_per(per) if self.outcome.has_events else 1)
        self._prefixes = [""] if self.groups.is_slope else ["", "reference_"]
        # Percentages and rates come from the columns that begin with this.
        is_weighted = self.captions.is_weighted and self.outcome.has_events
        self._sums_prefix = "weighted_" if is_weighted else ""
        self._rows_of = self._read(frame)
        self.positions = sorted(
            {position for rows in self._rows_of.values() for position in rows}
        )
        self.at_least = at_least
        if not self.outcome.has_events and (at_least is not None or sort is not None):
            raise InputError("at_least= and sort= need a risk or a rate, and not categories.")
        if at_least is not None:
            self._keep_common(
                number_between("at_least", at_least, -1e-300, math.inf, "a number such as 5")
            )
        if sort is not None:
            choose("value of sort=", sort, ["risk"], "Leave it out for the frame's own order.")
        paths = outline(list(self._rows_of), None if sort is None else self._size)
        self.lines = [Line(self._stub(path), self._rows_of.get(path, {})) for path in paths]
        self.data = frame.iloc[
            sorted(row["place"] for line in self.lines for row in line.rows.values())
        ].copy()

    def _read(self, frame: pd.DataFrame) -> dict[Path, Rows]:
        """Check the frame's columns, and gather its rows under their lines."""
        flat = frame.reset_index() if any(frame.index.names) else frame
        names = self.analysis["comparisons"]
        self.by = [name for name in self.analysis["by"] if name in flat]
        amounts = self.outcome.named(dict.fromkeys(self.outcome.amounts, np.zeros(0)))
        needed = [
            *(self.by or self.analysis["by"]),
            *["comparison"] * (len(names) > 1),
            *LIMITS,
        ]
        kinds = ["", self._sums_prefix]
        needed += [
            kind + arm + name
            for kind in dict.fromkeys(kinds)
            for arm in self._prefixes
            for name in amounts
        ]
        needed += ["pvalue", "doubtful" if "doubtful" in flat else "note"]
        if lacking := [name for name in needed if name not in flat]:
            raise InputError(f"The frame lacks {listing(lacking)}. Keep fit_many's columns.")
        if flat.empty:
            raise InputError("The frame has no rows.")
        # Elsewhere "Any" is a label like any other.
        has_subtotals = self.captions.reading.tabulated or len(self.analysis["by"]) > 1
        position_of, entries = {name: i for i, name in enumerate(names)}, []
        for place, row in enumerate(flat.to_dict("records")):
            labels = enumerate(row[name] for name in self.by)
            path = tuple(step for step in labels if not (has_subtotals and step[1] == ANY))
            position = position_of[row.get("comparison", names[0])]
            entries.append((path, position, row | {"place": place}))
        times = Counter((path, position) for path, position, _ in entries)
        repeated = [path for (path, _), count in times.items() if count > 1]
        if len(self.by) < len(self.analysis["by"]) and () in repeated:
            # Without their classes, the classes' subtotals cannot be told apart.
            entries = [(path, position, row) for path, position, row in entries if path]
            repeated = list(filter(None, repeated))
        for path in repeated[:1]:
            named = listing([label for _, label in path] or [ANY])
            raise InputError(f"The frame has {named} twice. Show one analysis at a time.")
        rows: dict[Path, Rows] = {}
        for path, position, row in entries:
            rows.setdefault(path, {})[position] = row
        return rows

    def _term_of(self, path: Path) -> Path:
        """Leave out a path's grade, if it has one."""
        return tuple(step for step in path if self.by[step[0]] != self.captions.reading.grade)

    def _stub(self, path: Path) -> Stub:
        """Label a line. A class is bold, and each level below it is indented once more."""
        terms = len([name for name in self.by if name != self.captions.reading.grade])
        is_term = path == self._term_of(path)
        if not path:  # if the frame has lost a level, this may be the subtotal of one class
            is_of_all = len(self.by) == len(self.analysis["by"])
            return Stub(self.words.heading("Any event" if is_of_all else "Any"), bold=terms > 0)
        text = self.words.value(self.by[path[-1][0]], path[-1][1])
        # A path that skips the first column divides "Any event", and is indented under it.
        indent = len(path) - (path[0][0] == 0)
        return Stub(text, indent, bold=is_term and len(path) < terms)

    def _keep_common(self, least: float) -> None:
        """Keep the terms that reach a figure in some arm, with their classes and grades."""
        terms = set(map(self._term_of, self._rows_of))
        parents = {term[:depth] for term in terms for depth in range(len(term))}
        reaching = {
            self._term_of(path)
            for path, rows in self._rows_of.items()
            for events, total in filter(None, self.sums(rows))
            # 5 of 100 must reach 5%, whatever the rounding.
            if total and self.unit.per * events >= least * total * (1 - 1e-12)
        }
        common = reaching - parents  # a class is kept only for the sake of its terms
        if not common:
            raise InputError(
                f"No endpoint reaches at_least={least:g}, per {self.unit.per:,g}, in any arm."
            )
        kept = {term[:depth] for term in common for depth in range(len(term) + 1)}
        self._rows_of = {
            path: rows for path, rows in self._rows_of.items() if self._term_of(path) in kept
        }

    def _size(self, path: Path) -> float:
        """Give a term's figure in all the arms together. Grades keep their own order."""
        if path != self._term_of(path):
            return 0.0
        if path not in self._rows_of:  # a class without a subtotal goes by its commonest term
            return max(self._size(term) for term in self._rows_of if term[: len(path)] == path)
        events, total = np.sum(list(filter(None, self.sums(self._rows_of[path]))), 0)
        return events / total if total else 0.0

    @property
    def arm_names(self) -> list[str]:
        """The reference, if there is one, and then each group."""
        arms = [self.words.arms(self.groups, position) for position in self.positions]
        return [*arms[0][1:], *(names[0] for names in arms)]

    def sums(self, rows: Rows) -> list[Counts]:
        """Return what each arm's risk or rate comes from: its `counts`, weighted if need be."""
        return self.counts(rows, self._sums_prefix)

    def counts(self, rows: Rows, kind: str = "") -> list[Counts]:
        """Return the events and the total in each of `arm_names`, from columns of one kind."""

        def of(row: dict[str, Any] | None, prefix: str) -> Counts:
            if row is None:
                return None
            return row.get(f"{prefix}events", np.nan), row[prefix + self.outcome.total_column]

        # Each of a line's rows repeats the reference's counts, so any will do.
        reference = [
            of(next(iter(rows.values()), None), kind + arm) for arm in self._prefixes[1:]
        ]
        return [*reference, *(of(rows.get(position), kind) for position in self.positions)]

    def figures(self, row: dict[str, Any]) -> np.ndarray:
        """Return a row's estimate and limits, on the scale that is printed."""
        scale = self.unit.scale(is_ratio=self.measure.is_ratio)
        return scale * np.array([row[name] for name in LIMITS], float)

    def estimate_heading(self) -> str:
        return self.captions.full_estimate_heading(self.unit, self.analysis["alpha"])

    def _row_footnotes(self, row: dict[str, Any]) -> list[str]:
        return [text for text in self.analysis["row_footnotes"] if text in str(row.get("note"))]

    @cached_property
    def _shared_footnotes(self) -> list[str]:
        """The footnotes that every estimate shown has, which so need no letter."""
        rows = [row for line in self.lines for row in line.rows.values()]
        each = [self._row_footnotes(row) for row in rows if not pd.isna(row["estimate"])]
        return [
            text
            for text in self.analysis["row_footnotes"]
            if each and all(text in x for x in each)
        ]

    def doubts_of(self, row: dict[str, Any]) -> list[str]:
        """Find a row's footnotes and doubts. If its note was edited, it may have any doubt."""
        doubts = list(self.analysis["doubts"])
        in_note = [text for text in doubts if text in str(row.get("note"))]
        footnotes = [x for x in self._row_footnotes(row) if x not in self._shared_footnotes]
        return footnotes + (in_note or (doubts if row.get("doubtful") else []))

    @cached_property
    def marks(self) -> dict[str, str]:
        """A letter for each doubt that the rows shown have."""
        rows = [row for line in self.lines for row in line.rows.values()]
        texts = dict.fromkeys(text for row in rows for text in self.doubts_of(row))
        return {text: f"[{chr(ord('a') + number)}]" for number, text in enumerate(texts)}

    @property
    def filtering_doubts(self) -> list[Note]:
        """Find terms that have lost some of their arms, whose blanks would read as none."""
        lacking = [line.stub for line in self.lines if 0 < len(line.rows) < len(self.positions)]
        fact = (
            f"Some arms of {listing(lacking, 5)} were filtered out, which does not mean that "
            "they had no events."
        )
        remedy = "Keep or drop all the rows of a term together, as at_least= does."
        return [doubt(fact, remedy)] if lacking else []

    @property
    def notes(self) -> list[Note]:
        """The doubts on the data and on the rows shown."""
        facts = self.analysis["doubts"] | self.analysis["data_doubts"]
        texts = (*self.marks, *self.analysis["data_doubts"])
        # Each stored text is a fact, a space and a remedy.
        stored = [
            doubt(phrase_of(self._attrs, facts[text]), text[len(facts[text]) + 1 :])
            if text in facts
            else Note(text, footnote=True)
            for text in texts
        ]
        return [*stored, *self.filtering_doubts]

    def footnotes(self, *, names_event: bool = True) -> Iterator[str]:
        """Say how the figures were got, and which rows are shown."""
        captions, unit = self.captions, self.unit
        yield captions.method_footnote(self.analysis["adjusting"])
        yield from self._shared_footnotes
        yield from captions.data_footnotes(names_event=names_event, rates_per=unit.per)
        if captions.reading.grade in self.by:
            yield "A subject counts once for each term, under their worst grade."
        if self.at_least is not None:
            least = f"{self.at_least:g}" + ("%" if unit.is_percent else unit.base)
            yield (
                f"Terms are shown if they reach {least} in any arm. Subtotals count every term."
            )

    @property
    def cautions(self) -> list[str]:
        """Word the doubts. Those on rows come first in `notes`, and each has its letter."""
        notes, count = self.notes, len(self.marks)
        marked = zip(self.marks.values(), notes, strict=False)
        lettered = [f"{mark} {self.captions.cautions([note])[0]}" for mark, note in marked]
        return [*lettered, *self.captions.cautions(notes[count:])]
