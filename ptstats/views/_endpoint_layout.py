"""A frame from ``fit_many``, read back as an outline of terms under their classes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ptstats._errors import InputError, listing
from ptstats._formatting import label
from ptstats._notes import Note, doubt
from ptstats.data.cells._outcomes import EXPECTED, RATES, RISKS
from ptstats.data.values._labels import ANY
from ptstats.report._layout import Stub
from ptstats.views import _journal_style as style

_OUTCOMES = {type(outcome).__name__: outcome for outcome in (RISKS, RATES, EXPECTED)}


@dataclass(frozen=True)
class Line:
    """A term or a class, and its row of the frame for each comparison that it has."""

    stub: Stub
    rows: dict[str, dict[str, Any]]


def _outline(paths: list[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
    """Put each path after its parents, keeping the order in which they first come."""
    rank: dict[tuple[Any, ...], int] = {}
    for path in paths:
        for depth in range(len(path) + 1):
            rank.setdefault(path[:depth], len(rank))
    wanted = [path for path in rank if path or () in paths]
    return sorted(wanted, key=lambda path: [rank[path[: n + 1]] for n in range(len(path))])


class EndpointLayout:
    def __init__(self, frame: Any, per: float) -> None:
        analysis = frame.attrs.get("analysis") if isinstance(frame, pd.DataFrame) else None
        if not isinstance(analysis, dict):
            raise InputError(
                "This takes a frame from fit_many, whose attrs describe the analysis. "
                "Filtering and sorting keep them; merging and saving to a file do not."
            )
        if analysis["outcome"] not in _OUTCOMES:
            raise InputError("This shows risks or rates, and not an outcome with categories.")
        self.analysis, self.outcome = analysis, _OUTCOMES[analysis["outcome"]]
        by, total = analysis["by"], self.outcome.total_column
        flat = frame.reset_index() if any(frame.index.names) else frame
        several = ["comparison"] if len(analysis["arms"]) > 1 else []
        needed = [
            *by,
            *several,
            "events",
            total,
            "estimate",
            "lower",
            "upper",
            "pvalue",
            "note" if "doubtful" not in flat else "doubtful",
        ]
        if any(len(arms) > 1 for arms in analysis["arms"].values()):
            needed += ["reference_events", f"reference_{total}"]
        if lacking := [name for name in needed if name not in flat]:
            raise InputError(f"The frame lacks {listing(lacking)}. Keep fit_many's columns.")
        if flat.empty:
            raise InputError("The frame has no rows.")

        found: dict[tuple[Any, ...], dict[str, dict[str, Any]]] = {}
        for row in flat.to_dict("records"):
            path = tuple(row[name] for name in by)
            while analysis["has_subtotals"] and path and path[-1] == ANY:
                path = path[:-1]
            name = row["comparison"] if several else next(iter(analysis["arms"]))
            if name in found.setdefault(path, {}):
                raise InputError(
                    f"The frame has {listing(path)} twice. Show one analysis at a time."
                )
            found[path][name] = row
        self.lines = [
            Line(
                Stub(
                    label(path[-1]) if path else "Any event",
                    max(len(path) - 1, 0),
                    bold=len(path) < len(by),
                ),
                found.get(path, {}),
            )
            for path in _outline(list(found))
        ]
        shown = {name for rows in found.values() for name in rows}
        self.arms = {name: arms for name, arms in analysis["arms"].items() if name in shown}
        self.unit = style.Unit(self.outcome, per)
        self.measure = self.unit.measure(analysis["measure"], is_ratio=analysis["is_ratio"])

    @property
    def arm_names(self) -> list[str]:
        """The reference, if there is one, and then each group."""
        return [*next(iter(self.arms.values()))[1:], *(arms[0] for arms in self.arms.values())]

    def counts(self, line: Line) -> list[tuple[float, float] | None]:
        """Give a line's events and total in each of `arm_names`."""

        def of(row: dict[str, Any] | None, prefix: str) -> tuple[float, float] | None:
            total = f"{prefix}{self.outcome.total_column}"
            return None if row is None else (row[f"{prefix}events"], row[total])

        counts = [of(line.rows.get(name), "") for name in self.arms]
        if len(self.arm_names) > len(self.arms):
            counts.insert(0, of(next(iter(line.rows.values()), None), "reference_"))
        return counts

    def figures(self, row: dict[str, Any]) -> np.ndarray:
        scale = self.unit.scale(is_ratio=self.analysis["is_ratio"])
        return scale * np.array([row["estimate"], row["lower"], row["upper"]], float)

    def doubts_of(self, row: dict[str, Any]) -> list[str]:
        """Find a row's doubts in its note. If that was edited, any of them may be its own."""
        doubts = self.analysis["doubts"]
        own = [text for text in doubts if text in str(row.get("note"))]
        return own or (doubts if row.get("doubtful") else [])

    @property
    def filtering_doubts(self) -> list[Note]:
        """Find terms that have lost some of their arms, whose blanks would read as none."""
        lacking = [x.stub for x in self.lines if 0 < len(x.rows) < len(self.arms)]
        if not lacking:
            return []
        return [
            doubt(
                f"Some arms of {listing(lacking, 5)} were filtered out, which does not mean "
                "that they had no events.",
                "Keep or drop all the rows of a term together.",
            )
        ]

    @property
    def marks(self) -> dict[str, str]:
        """A letter for each doubt that the rows shown have."""
        rows = [row for line in self.lines for row in line.rows.values()]
        texts = dict.fromkeys(text for row in rows for text in self.doubts_of(row))
        return {text: f"[{chr(ord('a') + number)}]" for number, text in enumerate(texts)}

    @property
    def method_sentence(self) -> str:
        adjustment = style.adjustment(self.analysis["stratifiers"])
        event = style.event_sentence(
            self.outcome, self.analysis["event"], self.analysis["time_column"]
        )
        text = f"Method: {self.analysis['method']}, {adjustment}.{event}"
        if self.outcome is RATES:
            text += f" Rates are per {self.unit.per:,.10g} {label(self.analysis['time'])}."
        return text

    @property
    def cautions(self) -> list[str]:
        own = [f"{mark} Caution: {text}" for text, mark in self.marks.items()]
        shared = [f"Caution: {label(text)}" for text in self.analysis["data_doubts"]]
        return [
            *self.analysis["dropped"],
            *own,
            *shared,
            *style.cautions(self.filtering_doubts),
        ]
