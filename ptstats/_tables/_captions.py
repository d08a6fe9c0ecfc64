"""The titles, headings and footnotes of an analysis, as sentences for a paper's reader."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ptstats._data.cells._cells import Reading
from ptstats._data.cells._groups import Groups
from ptstats._data.cells._outcomes import RATES, RISKS, Outcome
from ptstats._errors import InputError, choose, counted
from ptstats._formatting import capital
from ptstats._inference._analysis import Analysis, Estimates
from ptstats._inference._measures import Measure
from ptstats._notes import Note, printed_among
from ptstats._tables import _journal_style as style
from ptstats._tables._words import Words
from ptstats._writers._layout import Footnote, Heading

_MOST_IN_A_HEADING = 6  # variables, past which a footnote lists them


@dataclass(frozen=True)
class Captions:
    """Words one analysis, in the user's labels.

    Attributes
    ----------
    method : str
        The method in words, such as "logistic regression, robust".
    clause : str
        What follows that in a footnote, such as " to the clusters of clinic".
    facts : sequence of str
        What a reader must know of the data, such as the rows that were dropped.
    """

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
        """Check the argument ``layout=``, and tell whether it asks for cases and controls."""
        if layout is not None:
            choose("layout", layout, ["case_control"], "Leave it out for the usual layout.")
            if self.outcome is not RISKS or self.measure.shows_risks:
                raise InputError(
                    'layout="case_control" is for the odds ratio of a StratifiedTable2x2, '
                    "since such a study has no risks or rates."
                )
        return layout is not None

    def unit(self, per: float | None, counts: dict[str, Any] | None = None) -> style.Unit:
        """Return the base of the table's rates or risks. See `Unit` for the arguments."""
        return style.Unit(self.outcome, per, counts, is_weighted=self.is_weighted)

    @property
    def is_weighted(self) -> bool:
        return bool(self.reading.sampling_weights)

    @property
    def count_and_share(self) -> str:
        """The heading of a count that has a percentage after it."""
        return "n (weighted %)" if self.is_weighted else "n (%)"

    @property
    def event(self) -> str:
        """What is counted; blank if the data do not say."""
        return self.words.event(self.reading.event)

    @property
    def measure_name(self) -> str:
        return str(self.words.heading(capital(self.outcome.measure_label(self.measure.name))))

    def measure_in(self, unit: style.Unit) -> str:
        return unit.measure(self.measure_name, is_ratio=self.measure.is_ratio)

    def estimate_heading(self, unit: style.Unit, alpha: float) -> Heading:
        return self.words.heading(style.ci_heading(self.measure_in(unit), alpha))

    def full_estimate_heading(self, unit: style.Unit, alpha: float) -> Heading:
        """Head the estimates of a table whose rows and spans do not say what a slope is per."""
        slope = f" {self.words.comparison(self.groups, 0)}" if self.groups.is_slope else ""
        return self.words.heading(style.ci_heading(self.measure_in(unit) + slope, alpha))

    def fraction_heading(self, more: str = "") -> Heading:
        """Head counts that are written as "10/30". An outcome with categories has no events."""
        outcome = self.outcome
        if not outcome.has_events:
            return self.words.heading(outcome.total_heading)
        # It is printed with the words that head those counts in their own columns.
        in_years = outcome is RATES and self.reading.is_in_years
        events = self.words.heading(outcome.events_heading)
        total = self.words.heading(outcome.total_heading, "Person-years" * in_years)
        is_ours = total.name == outcome.total_heading
        return self.words.heading(
            f"{outcome.events_heading}/{outcome.total_heading.lower()}{more}",
            f"{events}/{total.lower() if is_ours else total}{more}",
        )

    @property
    def subject(self) -> str:
        """The start of a title, such as "Rate ratio for death"."""
        return f"{self.measure_name} for {self.event}" if self.event else self.measure_name

    @property
    def title(self) -> str:
        return (
            f"{self.subject}{',' if self.event else ''} by {self.words.term(self.groups.name)}"
        )

    def panel_title(self, position: int) -> str:
        """Name the event and the comparison at some position, for a plot."""
        title = self.words.comparison(self.groups, position)
        return capital(f"{self.event}: {title}" if self.event else title)

    def adjustment(self, names: Sequence[str]) -> str:
        """Describe an estimate that is adjusted for some variables, or for none."""
        if names:
            return f"adjusted for {style.in_a_list(self.words.variables(names))}"
        if self.reading.survey_strata:  # whose weights adjust for nothing
            return "unadjusted"
        # Propensity weights are themselves an adjustment, so such an estimate is not crude.
        return "weighted" if self.is_weighted else "crude"

    def is_long(self, names: Sequence[str]) -> bool:
        """Tell whether an adjustment has too many variables to list in a heading."""
        return len(self.words.variables(names)) > _MOST_IN_A_HEADING

    def short_adjustment(self, names: Sequence[str]) -> str:
        return "adjusted" if self.is_long(names) else self.adjustment(names)

    def adjustment_footnote(self, heading: str, names: Sequence[str]) -> str:
        """Say what the column with some heading is adjusted for; blank if the heading does."""
        adjustment, said = self.adjustment(names), heading.lower()
        if said == adjustment.lower() or (said == "unadjusted" and adjustment == "crude"):
            return ""
        if not names:
            text = "weighted, with no other adjustment" if self.is_weighted else "unadjusted"
            return Footnote(f"{heading}: {text}.", heading)
        if said == "adjusted" or said.endswith("ly adjusted"):  # "Fully adjusted for age."
            return Footnote(f"{heading}{adjustment.removeprefix('adjusted')}.", heading)
        return Footnote(f"{heading}: {adjustment}.", heading)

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
        """Name the method, then any variables that it is ``adjusting`` for, then ``more``."""
        # The name of a weighted method already says that it is.
        is_said = adjusting is None or (self.is_weighted and not adjusting)
        adjustment = "" if is_said else f", {self.adjustment(adjusting or ())}"
        return f"Method: {self.method}{self.words.sentence(self.clause)}{adjustment}{more}."

    def product_footnote(self, modifier: str) -> str:
        exposure, modifier = self.words.term(self.groups.name), self.words.term(modifier)
        return f"Estimates are from one model, with the product of {exposure} and {modifier}."

    def test_footnote(self, test: str) -> Footnote:
        """Name the test behind the column "P". The footnote goes if that column does."""
        text = f"P is from {test}." if test else "This method gives no test."
        return Footnote(text, self.words.heading("P"))

    def data_footnotes(
        self, *, names_event: bool, rates_per: float | None = None
    ) -> Iterator[str]:
        """Say what was counted, and how.

        ``names_event`` is for a title that may not. ``rates_per`` is the base of any rates
        whose headings lack their unit of time.
        """
        if names_event and self.event:
            yield f"Outcome: {self.event}."
        if self.outcome is RATES and rates_per == 1 and self.reading.is_in_years:
            yield "Rates are per person-year."
        elif self.outcome is RATES and rates_per:
            yield f"Rates are per {rates_per:,.10g} {self.time_unit or 'units of time'}."
        elif self.outcome is RATES and self.time_unit and not self.reading.is_in_years:
            yield f"Person-time is in {self.time_unit}."
        if not self.outcome.has_events and self.measure.is_ratio:
            yield "A ratio above 1 means higher categories than in the reference group."
        yield from map(self.words.sentence, self.facts)

    def _counted(self, estimates: Estimates) -> str:
        """Say how much of the data an estimate rests on; blank if no stratum was left out."""
        if estimates.counted is None:
            return ""
        time = self.time_unit or "units of time"
        nouns = {
            "totals": time if self.outcome is RATES else self.outcome.total_noun,
            "events": "events" if self.measure.shows_risks else "cases",
        }
        parts = []
        for name in filter(estimates.counted.__contains__, nouns):
            used, every = estimates.counted[name], estimates.counts[name].sum()
            part, whole = style.amounts(np.array([used, every]))
            parts.append(f"{'all' if used == every else f'{part} of'} {whole} {nouns[name]}")
        return f"{style.in_a_list(parts)}."

    def counted_footnotes(self, subjects: Mapping[str, Estimates]) -> Iterator[str]:
        """Name together the estimates that rest on the same part of the data.

        The keys of ``subjects`` are their names in a sentence, such as "the overall estimate".
        """
        sharing: dict[str, list[str]] = {}
        for subject, estimates in subjects.items():
            sharing.setdefault(self._counted(estimates), []).append(subject)
        for text, names in sharing.items():
            if text:
                verb = "rests" if len(names) == 1 else "rest"
                yield f"{capital(style.in_a_list(names))} {verb} on {text}"
        if any(sharing):  # a sentence of its own, which joined tables then say only once
            yield "Strata that hold no information do not count towards an estimate."

    def missing_footnote(self, variable: str, rows: int) -> str:
        """Count the rows that lie in no subgroup of a variable; blank if there are none."""
        name = self.words.term_heading(variable)
        return f"{name} is missing in {counted(rows, 'row')}." if rows else ""

    def cautions(self, notes: Iterable[Note]) -> list[str]:
        """Word the doubts and footnotes of a table or a plot, which has no warnings."""
        printed = sorted(printed_among(notes), key=lambda note: note.doubt)
        return list(
            dict.fromkeys(
                "Caution: " * note.doubt + self.words.sentence(note.fact) for note in printed
            )
        )
