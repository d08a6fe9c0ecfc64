"""The kinds of outcome. Each knows its columns, sums, checks and words."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ptstats import _phrases as say
from ptstats._data.cells._groups import event_rows, is_binary, refuse_spoilt_numbers
from ptstats._data.tally._tally import FURTHER_SUMS, Tally
from ptstats._data.values import _readings
from ptstats._data.values._keys import Key, in_order
from ptstats._data.values._labels import truth
from ptstats._errors import InputError, counted, listing, show
from ptstats._methods.core._arrays import Array
from ptstats._notes import Note


@dataclass(frozen=True)
class SummedColumns:
    """The names of the columns that are summed, and the user's ``event=``.

    ``outcomes`` are those left of the ~, and ``amounts`` maps a role, such as "time", to its
    column. The ``literal`` columns are taken as they stand.
    """

    outcomes: list[str]
    amounts: dict[str, str]
    event: Any = None
    literal: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Summed:
    """Each entry's sums by name, what the event is in words, and any notes on them.

    ``categories`` has each entry's category, for an outcome that has no event.
    """

    values: dict[str, Array]
    event: str
    notes: list[Note] = field(default_factory=list)
    categories: Key | None = None


def _further(tally: Tally) -> dict[str, Array]:
    """Pick the sums that variances need, which pass through to the methods as they are."""
    return {name: tally.sums[name] for name in FURTHER_SUMS if name in tally.sums}


def _outcome_key(tally: Tally, columns: SummedColumns) -> Key | None:
    """Give the outcome if it was read as labels, and not as a count."""
    key = next(iter(tally.on("outcome")), None)
    if key is not None and columns.event is None:
        refuse_spoilt_numbers(key.name, in_order(key).labels, partial(tally.row_of, key.name))
    return key


def _refuse_misread_events(tally: Tally, columns: SummedColumns, *, is_everyone: bool) -> None:
    """Refuse a censoring flag as the outcome, and endpoints that ``is_everyone`` had."""
    name = columns.outcomes[0]
    if columns.event is not None or name in columns.literal:
        return
    as_it_stands = _readings.literal(name)
    _readings.refuse_censoring(name, f"I({_readings.in_formula(name)} == 0)", as_it_stands)
    if is_everyone and tally.on("endpoint"):
        raise InputError(
            f"Every row of {show(name)} is an event. If this is a listing of events, use "
            "tabulate_events to add those at risk who had none. If everyone at risk had one, "
            f"write {as_it_stands}."
        )


class Outcome(ABC):
    """A kind of outcome."""

    # The events are Poisson counts in time, and not binomial counts among people.
    person_time: ClassVar[bool]
    # The role of each keyword that gives an amount, and the most columns left of the ~.
    keywords: ClassVar[dict[str, str]]
    most_columns: ClassVar[int] = 1
    needs_group: ClassVar[bool] = False  # without one, there is still an overall risk or rate
    has_slope: ClassVar[bool] = True
    # The sums that a table shows.
    amounts: ClassVar[tuple[str, ...]] = ("events", "totals")
    subject: ClassVar[str] = "Event"
    # The measures, of which the first is the default and the one that exact methods fit.
    measures: ClassVar[tuple[str, ...]]
    # What a group has; the denominator as a column, a heading, a short heading and a noun.
    quantity: ClassVar[str]
    total_column: ClassVar[str]
    total_heading: ClassVar[str]
    total_word: ClassVar[str]
    total_noun: ClassVar[str]
    events_heading: ClassVar[str] = "Events"
    # The least base of that figure in a table.
    usual_per: ClassVar[float]
    # The test of independence, and why it can be doubtful.
    independence_test: ClassVar[str]
    corrects_continuity: ClassVar[bool] = False
    small_sample_fault: ClassVar[str]
    # What the model's own variance assumes.
    independent_units: ClassVar[str]
    # What "add 0.5" adds to, and the link of a trend.
    corrected_counts: ClassVar[str]
    trend_model: ClassVar[str]

    def __reduce__(self) -> str:
        """Pickle and copy by name, since there is one of each kind."""
        return type(self).__name__.upper()

    @abstractmethod
    def roles(self, columns: SummedColumns, *, is_text: bool) -> list[str]:
        """Give the role of each outcome column; none if the outcome is read as labels."""

    @abstractmethod
    def summed(self, tally: Tally, columns: SummedColumns) -> Summed:
        """Turn a tally of complete rows into "events", "totals" and any further sums."""

    @abstractmethod
    def misread_formula(self, first: str, last: str, right: str) -> str:
        """Say what was probably meant by a formula with too much left of the ~."""

    @property
    def has_events(self) -> bool:
        return "events" in self.amounts

    def named(self, sums: Mapping[str, Any]) -> dict[str, Any]:
        """Pick the `amounts` from some sums, under their names in a frame."""
        return {self.total_column if x == "totals" else x: sums[x] for x in self.amounts}

    def measure_label(self, name: str) -> str:
        return name.replace("_", " ")

    def axis_label(
        self, event: str, time: str | None, per: float | None, *, shows_risks: bool
    ) -> str:
        """Label the axis of a plot of each group's own figure."""
        text = f"{'Risk of' if shows_risks else 'Proportion with'} {event}"
        return f"{text}, per {per:,.10g}" if per else text

    @property
    def conditional_measure(self) -> str:
        return self.measure_label(self.measures[0])


class Risks(Outcome):
    """People who did or did not have an event."""

    person_time = False
    keywords: ClassVar = {
        "totals": "people",
        "freq_weights": "weight",
        "sampling_weights": "sampling",
    }
    most_columns = 2
    measures = ("odds_ratio", "risk_ratio", "risk_difference")
    quantity, total_column, total_heading, total_word = "risk", "total", "People", "people"
    total_noun, usual_per = "people", 100
    independent_units = "independent people"
    independence_test = "Cochran-Mantel-Haenszel test"
    small_sample_fault = "The Mantel-Fleiss criterion is not met"
    corrected_counts, trend_model = "each cell", "Logistic"

    def roles(self, columns: SummedColumns, *, is_text: bool) -> list[str]:
        if "people" not in columns.amounts:
            return ["events", "nonevents"] if len(columns.outcomes) == 2 else []
        if len(columns.outcomes) > 1:
            raise InputError(
                f"With totals= the outcome is one count of events: '{columns.outcomes[0]} "
                "~ ...'."
            )
        if columns.event is not None:
            raise InputError(
                "With totals= the outcome counts the events, so leave out event=. For the "
                "other outcome, write I(total - events) as the outcome."
            )
        return ["events"]

    def _two_counts(self, tally: Tally, columns: SummedColumns) -> Summed:
        """Sum ``events + nonevents``. ``event=`` may name the second column as the event."""
        first, second = columns.outcomes
        event = first if columns.event is None else columns.event
        if event not in columns.outcomes:
            raise InputError(
                f"Unknown event {show(event)}. With two outcome columns, event= names "
                f"one of them: {listing(columns.outcomes)}."
            )
        sums = tally.sums
        values = {
            "events": sums["events" if event == first else "nonevents"],
            "totals": sums["events"] + sums["nonevents"],
        }
        further = _further(tally)
        if (
            event != first
        ):  # the further sums are of the first column, which is the total less it
            yy, yn, nn = (
                further[x] for x in ("events_squared", "events_by_total", "totals_squared")
            )
            further |= {"events_squared": nn - 2 * yn + yy, "events_by_total": nn - yn}
        _readings.refuse_added_total(first, second, tally.ranges["excess"], columns.literal)
        event = say.column(event, event) + say.aside(f" (out of {first} + {second})")
        return Summed(values | further, event)

    def summed(self, tally: Tally, columns: SummedColumns) -> Summed:
        if len(columns.outcomes) == 2:
            return self._two_counts(tally, columns)
        name, key = columns.outcomes[0], _outcome_key(tally, columns)
        if key is not None:
            # The outcome was a key, so each entry's people all had the event, or none did.
            is_event, event = event_rows(key, columns.event)
            totals = tally.sums.get("weight", tally.rows.astype(float))
            events = is_event * totals
        elif tally.ranges["excess"][0] < 0:
            raise InputError(
                f"{show(name)} exceeds its total, {show(columns.amounts['people'])}, in "
                f"{tally.row_of(name, None)}. Correct it; or, if both columns count "
                "outcomes, write 'events + nonevents ~ ...' without totals=."
            )
        else:
            events, totals = tally.sums["events"], tally.sums["people"]
            event = say.column(name, name) + say.aside(f" (out of {columns.amounts['people']})")
        _refuse_misread_events(tally, columns, is_everyone=bool((events == totals).all()))
        return Summed({"events": events, "totals": totals} | _further(tally), event)

    def misread_formula(self, first: str, last: str, right: str) -> str:
        return (
            "The outcome is one binary variable, or events + nonevents. Did you mean "
            f"'{first} ~ {right}', totals={last!r}? For events per person-time use "
            "StratifiedPersonTime with exposure=."
        )


class Rates(Outcome):
    """Events in person-time."""

    person_time = True
    keywords: ClassVar = {"exposure": "time", "sampling_weights": "sampling"}
    measures = ("rate_ratio", "rate_difference")
    quantity, total_column = "rate", "person_time"
    total_heading, total_word = "Person-time", "time"
    total_noun, usual_per = "person-time", 0
    independent_units = "Poisson counts"
    independence_test, corrects_continuity = "Person-time test", True
    small_sample_fault = "The variance of the number of events is under 5"
    corrected_counts, trend_model = "each count", "Log-linear"

    def roles(self, columns: SummedColumns, *, is_text: bool) -> list[str]:
        if "time" not in columns.amounts:
            raise InputError("Give the person-time as exposure=: a column name or array.")
        return [] if is_text else ["events"]

    def summed(self, tally: Tally, columns: SummedColumns) -> Summed:
        name, key = columns.outcomes[0], _outcome_key(tally, columns)
        timeless, event = tally.sums["timeless"], name
        if key is None:
            events = tally.sums["events"]
        elif is_binary(labels := in_order(key).labels):
            is_event, event = event_rows(key, None)
            events, timeless = is_event * tally.rows.astype(float), timeless[is_event]
        else:
            raise InputError(
                f"The outcome {show(name)} must count events or be yes/no, but has the "
                f"text {listing(labels)}. Convert it to numbers, or say which value is "
                f"the event, as in I({name} == "
                f"{show(_readings.likeliest_event(list(labels)))})."
            )
        notes = []
        if timeless.any():
            notes.append(
                Note(
                    f"Counted {counted(timeless.sum(), 'event')} in rows with no "
                    f"{self.total_noun}."
                )
            )
        time, rows = columns.amounts["time"], tally.rows.sum()
        ends = tally.ranges.get("events", (0, 1))
        _refuse_misread_events(
            tally, columns, is_everyone=events.sum() == rows and ends[1] <= 1
        )
        if time not in columns.literal:
            keyword = next(word for word, role in self.keywords.items() if role == "time")
            _readings.refuse_log_time(time, keyword, tally.ranges["time"][1])
        # Cells that were tabulated already can hold small counts and no 0 by chance.
        if key is None and name not in columns.literal and time != self.total_column:
            squares = tally.sums["events_squared"].sum()
            _readings.refuse_status_codes(name, rows, ends, events.sum(), squares)
        values = {"events": events, "totals": tally.sums["time"]} | _further(tally)
        if key is not None:  # each row has one event or none
            values |= {
                "events_squared": events,
                "events_by_total": is_event * tally.sums["time"],
            }
        return Summed(values, event, notes)

    def axis_label(
        self, event: str, time: str | None, per: float | None, *, shows_risks: bool
    ) -> str:
        if per:
            return f"{event} per {per:,.10g} {time}"
        return f"{event} per {'person-year' if time == 'person-years' else f'unit of {time}'}"

    def misread_formula(self, first: str, last: str, right: str) -> str:
        return (
            f"The outcome is one count of events. Did you mean '{first} ~ {right}', with "
            f"the person-time in exposure= alone? To add two counts, write I({first} + {last})."
        )


class Expected(Rates):
    """Events against those expected from reference rates, whose ratio is an SMR."""

    keywords: ClassVar = {"expected": "time", "sampling_weights": "sampling"}
    quantity, total_column = "SMR", "expected"
    total_heading, total_word, events_heading = "Expected", "expected", "Observed"
    total_noun, usual_per = "expected events", 1
    independence_test = "Poisson test"

    def measure_label(self, name: str) -> str:
        return name.replace("rate_", "SMR ")

    def summed(self, tally: Tally, columns: SummedColumns) -> Summed:
        summed = super().summed(tally, columns)
        if (name := columns.outcomes[0]) not in columns.literal:
            observed, expected = (summed.values[x].sum() for x in self.amounts)
            _readings.refuse_hundredfold(name, observed, expected, _readings.literal(name))
        return summed

    def axis_label(
        self, event: str, time: str | None, per: float | None, *, shows_risks: bool
    ) -> str:
        return f"SMR for {event}" + (f", times {per:,.10g}" if per else "")


class Categorical(Outcome):
    """People in any number of categories, which may have an order. None is the event."""

    person_time, has_slope, needs_group = False, False, True
    amounts = ("totals",)
    keywords: ClassVar = {"freq_weights": "weight", "sampling_weights": "sampling"}
    measures = ("win_odds", "win_probability", "odds_ratio")
    quantity, independent_units = "distribution", "independent people"
    total_column, total_heading, total_word, total_noun = "total", "People", "people", "people"
    subject, usual_per = "Outcome", 1

    def roles(self, columns: SummedColumns, *, is_text: bool) -> list[str]:
        return []

    def summed(self, tally: Tally, columns: SummedColumns) -> Summed:
        (key,) = tally.on("outcome")
        if not key.ordered:  # a stated scale keeps its unused levels, and so its spacing
            key = in_order(key)
        if (
            not key.declared
            and len(key.labels) == 2
            and {*map(truth, key.labels)} == {False, True}
        ):
            order = np.argsort([bool(truth(label)) for label in key.labels])
            key = replace(key.recoded(np.argsort(order), key.labels[order]), ordered=True)
        totals = tally.sums.get("weight", tally.rows.astype(float))
        values = {"totals": totals} | _further(tally)
        return Summed(values, key.name, categories=key)

    def misread_formula(self, first: str, last: str, right: str) -> str:
        return (
            "The outcome is one column of categories. If the rows are counts, give each "
            "category a row, and pass the counts as freq_weights=."
        )


RISKS, RATES, EXPECTED, CATEGORICAL = Risks(), Rates(), Expected(), Categorical()
