"""The titles, headings and footnotes of an analysis, as sentences for a paper's reader."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ptstats._arguments import check_optional_per
from ptstats._data.cells._outcomes import RATES, RISKS
from ptstats._errors import InputError, choose
from ptstats._estimates._rows import Estimates, Model, Row
from ptstats._formatting import MINUS, capital, in_a_list
from ptstats._inference._analysis import LIMITS
from ptstats._inference.hypotheses._effect import Margin
from ptstats._methods.core._arrays import Array
from ptstats._notes import Note, doubts_among, printed_among
from ptstats._tables._numbers import Unit, amounts, check_digits, ci_heading
from ptstats._tables._words import Words
from ptstats._writers._layout import Apart, Footnote, Heading

_MOST_IN_A_HEADING = 6  # variables, past which a footnote lists them


@dataclass(frozen=True)
class Options:
    """The arguments that say how a table or a plot looks. They are checked when it is made."""

    per: float | None = None
    digits: int = 2
    p_digits: int = 3
    labels: Any = None
    title: str | None = None
    layout: str | None = None
    efficacy: bool = False
    margin: Margin | None = None

    def __post_init__(self) -> None:
        check_optional_per(self.per)
        check_digits(self.digits)
        choose("value of efficacy=", self.efficacy, (False, True))
        check_digits(self.p_digits, "p_digits", least=1)  # or every P would be "<1"
        if self.layout is not None:
            choose(
                "layout", self.layout, ["case_control"], "Leave it out for the usual layout."
            )

    def title_or(self, usual: str) -> str:
        return usual if self.title is None else self.title


class Captions:
    """Words some estimates, in the user's labels.

    ``parts`` are all the estimates that a table or a plot shows, if there are several.

    Attributes
    ----------
    rows : list of Row
        Those of all the parts.
    unit : Unit
        The base of risks, rates and differences. ``scale`` is the factor on an estimate.
    marks : dict
        A letter for each note that only some of the estimates have.
    """

    def __init__(
        self, estimates: Estimates, options: Options, parts: Sequence[Estimates] = ()
    ) -> None:
        self.estimates, self.options, self.alpha = estimates, options, estimates.alpha
        self.rows = [row for part in parts or [estimates] for row in part.rows]
        self.analysis = analysis = estimates.analysis
        self.outcome, self.reading = analysis.outcome, analysis.reading
        self.groups, self.measure = analysis.groups, analysis.measure
        self.words = Words(options.labels, self.reading.columns, self.reading.breaks)
        self.unit = Unit(
            self.outcome, options.per, estimates.fitted.amounts, is_weighted=self.is_weighted
        )
        self.scale = 1.0 if self.measure.is_ratio else self.unit.per
        if options.efficacy and not (self.measure.is_ratio and self.outcome.has_events):
            raise InputError(
                "efficacy=True is one minus a ratio. Fit a rate, risk or odds ratio."
            )
        self.is_case_control = options.layout == "case_control"
        if self.is_case_control and (self.outcome is not RISKS or self.measure.shows_risks):
            raise InputError(
                'layout="case_control" is for the odds ratio of a StratifiedTable2x2, '
                "since such "
                "a study has no risks or rates."
            )
        effects = [row for row in self.rows if row.kind == "effect" and not row.is_reference]
        known = [row for row in effects if not math.isnan(row.estimate)]
        notes = dict.fromkeys(note for row in effects for note in row.notes)
        self._of_every_row = [
            note
            for note in notes
            if known and note.footnote and all(note in x.notes for x in known)
        ]
        lettered = (note for note in notes if note not in self._of_every_row)
        self.marks = {note: f"[{chr(ord('a') + i)}]" for i, note in enumerate(lettered)}

    def shown(self, values: Any) -> Array:
        """Take a value, or an estimate and its limits, to the scale that is printed."""
        if not self.options.efficacy:
            return self.scale * np.asarray(values)
        efficacy = 100 * (1 - np.asarray(values))
        return (
            efficacy[[0, 2, 1]] if efficacy.ndim else efficacy
        )  # subtracting swaps the limits

    @property
    def margin_text(self) -> str:
        """The margin, as it is printed."""
        assert self.options.margin is not None
        return f"{self.shown(self.options.margin.value):.10g}".replace("-", MINUS)

    @property
    def margin_footnote(self) -> str:
        """Say what the margin's test is of; blank if there is no margin."""
        if (margin := self.options.margin) is None:
            return ""
        side = "above" if (margin.alternative == "larger") != self.options.efficacy else "below"
        name, unit = "efficacy", "%"
        if not self.options.efficacy:
            name, unit = self.analysis.measure_label, ""
        if not self.measure.is_ratio:
            unit = " percentage points" if self.unit.is_percent else self.unit.base
        text = (
            f"P for margin is one-sided, for the {name} being {side} {self.margin_text}{unit}."
        )
        return Footnote(text, self.margin_heading)

    @property
    def margin_heading(self) -> Heading:
        is_in_points = self.unit.is_percent and not self.measure.is_ratio
        unit = "%" if self.options.efficacy else " points" if is_in_points else ""
        return self.words.heading("P for margin", f"P for margin of {self.margin_text}{unit}")

    def marks_of(self, row: Row) -> str:
        return "".join(self.marks.get(note, "") for note in row.notes)

    def scaled(self, data: pd.DataFrame) -> pd.DataFrame:
        """Put a table's ``data`` on any base that the user gave, or add the efficacy to it."""
        if self.options.efficacy:
            efficacy = self.shown(data[LIMITS].to_numpy(float).T)
            names = ["efficacy", "efficacy_lower", "efficacy_upper"]
            return data.assign(**dict(zip(names, efficacy, strict=True)))
        if self.options.per is None or self.measure.is_ratio:
            return data
        return data.assign(**{name: self.scale * data[name] for name in LIMITS})

    @property
    def is_in_years(self) -> bool:
        return self.outcome is RATES and self.reading.is_in_years

    @property
    def needs_event(self) -> bool:
        """Whether only a footnote can name the event. Our titles do, and so do "Cases"."""
        has_own_title = self.options.title is not None
        return has_own_title and not self.is_case_control and self.outcome.has_events

    @property
    def own_footnotes(self) -> list[str]:
        """Those that came with the estimates, and those on efficacy and a margin."""
        texts = [self.words.sentence(text) for text in self.estimates.footnotes if text]
        if self.options.efficacy:
            texts.append(
                f"Efficacy is 100 \N{MULTIPLICATION SIGN} (1 {MINUS} "
                f"{self.analysis.measure_label})."
            )
        return [*texts, *filter(None, [self.margin_footnote])]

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
        name = "efficacy" if self.options.efficacy else self.analysis.measure_label
        return str(self.words.heading(capital(name)))

    @property
    def measure_in_unit(self) -> str:
        name = self.unit.measure(self.measure_name, is_ratio=self.measure.is_ratio)
        return name + ", %" * self.options.efficacy

    def estimate_heading(self, *, names_slope: bool = False) -> Heading:
        """Head the estimates. With ``names_slope``, say what any slope is per."""
        text = self.measure_in_unit
        if names_slope and self.groups.is_slope:
            text += f" {self.words.comparison(self.groups, None)}"
        return self.words.heading(ci_heading(text, self.alpha))

    @property
    def total_heading(self) -> Heading:
        """Head the denominators. Those of risks may be people, visits or eyes."""
        printed = "Person-years" * self.is_in_years if self.outcome.person_time else "Total"
        return self.words.heading(self.outcome.total_heading, printed)

    def fraction_heading(self, more: str = "") -> Heading:
        """Head counts that are written as "10/30". An outcome with categories has no events."""
        outcome = self.outcome
        if not outcome.has_events:
            return self.total_heading
        # It is printed with the words that head those counts in their own columns.
        events = self.words.heading(outcome.events_heading)
        total = self.total_heading
        is_ours = total.name == outcome.total_heading
        plain = f"{outcome.events_heading}/{outcome.total_heading.lower()}{more}"
        return self.words.heading(
            plain, f"{events}/{total.lower() if is_ours else total}{more}"
        )

    def over_groups(self, heading: Heading) -> Heading:
        """Make a heading of counts span the groups, and name their variable if they need it."""
        by = self.words.by_group(self.groups)
        # A frame has the printed unit of time, but calls the total of a risk "people".
        name = heading if self.outcome.person_time else heading.replace("/total", "/people")
        return Heading(heading + by, name + by)

    @property
    def subject(self) -> str:
        """The start of a title, such as "Rate ratio for death"."""
        return f"{self.measure_name} for {self.event}" if self.event else self.measure_name

    @property
    def title(self) -> str:
        return (
            f"{self.subject}{',' if self.event else ''} by {self.words.term(self.groups.name)}"
        )

    def panel_title(self, level: Any) -> str:
        """Name the event and one comparison, for a plot."""
        title = self.words.comparison(self.groups, level)
        return capital(f"{self.event}: {title}" if self.event else title)

    def adjustment(self, names: Sequence[str]) -> str:
        """Describe an estimate that is adjusted for some variables, or for none."""
        if names:
            return f"adjusted for {in_a_list(self.words.variables(names))}"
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
        return (
            "Method: "
            f"{self.analysis.method}{self.words.sentence(self.analysis.clause)}{adjustment}{more}."
        )

    def test_footnote(self, test: str) -> Footnote:
        """Name the test behind the column "P". The footnote goes if that column does."""
        text = f"P is from {test}." if test else "This method gives no test."
        return Footnote(text, self.words.heading("P"))

    def data_footnotes(self, *, names_event: bool, names_base: bool = False) -> Iterator[str]:
        """Say what was counted, and how.

        ``names_event`` is for a title that may not. ``names_base`` is for rates whose headings
        lack their unit of time.
        """
        rates_per = self.unit.per if names_base else None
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
        yield from map(self.words.sentence, self.analysis.footnotes)

    def _used(self, model: Model) -> str:
        """Say how much of the data an estimate rests on; blank if no stratum was left out."""
        if model.used is None:
            return ""
        time = self.time_unit or "units of time"
        totals = self.outcome.total_noun if self.outcome.person_time else "observations"
        nouns = {
            "totals": time if self.outcome is RATES else self.words.heading(totals),
            "events": "events" if self.measure.shows_risks else "cases",
        }
        parts = []
        for name in filter(model.used.__contains__, nouns):
            used, every = model.used[name], model.amounts[name]
            part, whole = amounts(np.array([used, every]))
            parts.append(f"{'all' if used == every else f'{part} of'} {whole} {nouns[name]}")
        return (
            f"{in_a_list(parts)}; the rest are in {self.words.heading('strata')} that hold no "
            "information."
        )

    def used_footnotes(self, subjects: Mapping[str, Model]) -> Iterator[str]:
        """Name together the estimates that rest on the same part of the data.

        The keys of ``subjects`` are their names in a sentence, such as "the overall estimate".
        """
        sharing: dict[str, list[str]] = {}
        for subject, model in subjects.items():
            sharing.setdefault(self._used(model), []).append(subject)
        for text, names in sharing.items():
            if text:
                verb = "rests" if len(names) == 1 else "rest"
                yield f"{capital(in_a_list(names))} {verb} on {text}"

    def cautions(self, notes: Iterable[Note]) -> list[str]:
        """Word the doubts and footnotes of a table or a plot, which has no warnings."""

        def worded(note: Note) -> str:
            return "Caution: " * note.doubt + self.words.sentence(note.fact)

        printed = printed_among([*self._of_every_row, *notes])
        texts = [worded(note) for note in printed if not note.doubt]
        texts += [Apart(f"{mark} {worded(note)}") for note, mark in self.marks.items()]
        return list(dict.fromkeys([*texts, *(Apart(worded(x)) for x in doubts_among(printed))]))
