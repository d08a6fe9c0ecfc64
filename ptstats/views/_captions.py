"""The titles, headings and footnotes of an analysis, as sentences for a paper's reader."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ptstats._errors import InputError, choose
from ptstats._formatting import capital
from ptstats._notes import Note, doubts_among
from ptstats.data.cells._cells import Reading
from ptstats.data.cells._groups import Groups
from ptstats.data.cells._outcomes import RATES, RISKS, Outcome
from ptstats.inference._estimates import Analysis, Estimates
from ptstats.inference._measures import Measure
from ptstats.report._layout import Footnote, Heading
from ptstats.views import _journal_style as style
from ptstats.views._words import Words


@dataclass(frozen=True)
class Captions:
    """``method`` is in words, and ``clause`` follows it. ``facts`` are about the data."""

    words: Words
    outcome: Outcome
    reading: Reading
    groups: Groups
    measure: Measure
    method: str
    clause: str
    facts: Sequence[str]

    @classmethod
    def of(cls, analysis: Analysis, labels: Any) -> "Captions":
        reading = analysis.reading
        return cls(
            Words(labels, reading.columns, reading.breaks),
            analysis.outcome,
            reading,
            analysis.groups,
            analysis.measure,
            analysis.method,
            analysis.variance.clause,
            analysis.footnotes,
        )

    def is_case_control(self, layout: Any) -> bool:
        if layout is not None:
            choose("layout", layout, ["case_control"], "Leave it out for the usual layout.")
            if self.outcome is not RISKS or self.measure.shows_risks:
                raise InputError(
                    'layout="case_control" is for the odds ratio of a StratifiedTable2x2, '
                    "since such a study has no risks or rates."
                )
        return layout is not None

    def unit(self, per: float | None, counts: dict[str, Any] | None = None) -> style.Unit:
        return style.Unit(self.outcome, per, counts)

    @property
    def event(self) -> str:
        return self.words.event(self.reading.event)

    @property
    def measure_name(self) -> str:
        return str(self.words.heading(capital(self.outcome.measure_label(self.measure.name))))

    def measure_in(self, unit: style.Unit) -> str:
        return unit.measure(self.measure_name, is_ratio=self.measure.is_ratio)

    def estimate_heading(self, unit: style.Unit, alpha: float) -> Heading:
        return self.words.heading(style.ci_heading(self.measure_in(unit), alpha))

    @property
    def title(self) -> str:
        subject = f"{self.measure_name} for {self.event}," if self.event else self.measure_name
        return f"{subject} by {self.words.term(self.groups.name)}"

    def panel_title(self, position: int) -> str:
        title = self.words.comparison(self.groups, position)
        return capital(f"{self.event}: {title}" if self.event else title)

    def adjustment(self, names: Sequence[str]) -> str:
        return (
            f"adjusted for {style.in_a_list(self.words.variables(names))}" if names else "crude"
        )

    @property
    def time_unit(self) -> str | None:
        """What the person-time is counted in, as far as we know."""
        time = self.reading.time
        if self.reading.is_in_years:
            return "person-years"
        if time is None or time in ("exposure", "column 2", "person_time"):
            return None  # which are our own names, for numbers that came with none
        name = self.words.term(time)
        return f"units of {name}" if name == time else name

    def method_footnote(self, adjusting: Sequence[str] | None = None, more: str = "") -> str:
        adjustment = "" if adjusting is None else f", {self.adjustment(adjusting)}"
        return f"Method: {self.method}{self.words.sentence(self.clause)}{adjustment}{more}."

    def test_footnote(self, test: str) -> Footnote:
        text = f"P is from {test}." if test else "This method gives no test."
        return Footnote(text, self.words.heading("P"))

    def data_footnotes(
        self, *, names_event: bool, rates_per: float | None = None
    ) -> Iterator[str]:
        """Say what was counted, if the title may not, and how."""
        if names_event and self.event:
            yield f"Outcome: {self.event}."
        if self.outcome is RATES and rates_per:
            yield f"Rates are per {rates_per:,.10g} {self.time_unit or 'units of time'}."
        elif self.outcome is RATES and self.time_unit and not self.reading.is_in_years:
            yield f"Person-time is in {self.time_unit}."
        if not self.outcome.has_events and self.measure.is_ratio:
            yield "A ratio above 1 means higher categories than in the reference group."
        yield from map(self.words.sentence, self.facts)

    def _counted(self, found: Estimates) -> str:
        """Say how much of the data an estimate rests on, if strata were left out of it."""
        if found.counted is None:
            return ""
        time = self.time_unit or "units of time"
        nouns = {
            "totals": time if self.outcome is RATES else self.outcome.total_noun,
            "events": "events" if self.measure.shows_risks else "cases",
        }
        parts = []
        for name in filter(found.counted.__contains__, nouns):
            part, whole = style.amounts(
                np.array([found.counted[name], found.counts[name].sum()])
            )
            is_whole = found.counted[name] == found.counts[name].sum()
            parts.append(f"{'all' if is_whole else f'{part} of'} {whole} {nouns[name]}")
        return f"{style.in_a_list(parts)}; the other strata hold no information."

    def counted_footnotes(self, subjects: Mapping[str, Estimates]) -> Iterator[str]:
        """Name together the estimates that rest on the same part of the data."""
        sharing: dict[str, list[str]] = {}
        for subject, found in subjects.items():
            sharing.setdefault(self._counted(found), []).append(subject)
        for text, names in sharing.items():
            if text:
                verb = "rests" if len(names) == 1 else "rest"
                yield f"{capital(style.in_a_list(names))} {verb} on {text}"

    def cautions(self, notes: Iterable[Note]) -> list[str]:
        """Word the doubts for a table or a plot, which travels without the warnings."""
        facts = (self.words.sentence(note.fact) for note in doubts_among(notes))
        return [f"Caution: {fact}" for fact in dict.fromkeys(facts)]
