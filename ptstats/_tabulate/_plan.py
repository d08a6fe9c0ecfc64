"""The arguments of a tabulation, checked once for every batch of records."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ptstats._data.tally._sources import Wanted
from ptstats._data.values._labels import folded
from ptstats._data.values._names import near_column
from ptstats._data.values._numbers import DAYS_PER_YEAR
from ptstats._errors import InputError, choose, show
from ptstats._limits import CELLS, TABLE_ENTRIES
from ptstats._methods.core._arrays import Array
from ptstats._tabulate._dates import Order
from ptstats._tabulate._key_columns import optional_name, refuse_repeated_names
from ptstats._tabulate._population_rates import PopulationRates
from ptstats._tabulate._times import Breaks, TimeAxis


@dataclass(frozen=True)
class Timing:
    """The columns that begin and end a record, and how to read them."""

    entry: str | None
    exit: str
    unit: str
    calendar: bool

    def __post_init__(self) -> None:
        choose("unit", self.unit, ("years", "days"))
        choose("value of calendar=", self.calendar, (False, True))

    def axis(self, *, dated: bool) -> TimeAxis:
        """Give the axis of the records' times, once it is known whether they are dates."""
        in_days = dated or self.unit == "days"
        return TimeAxis(dated, DAYS_PER_YEAR if in_days else 1.0, bool(self.calendar))


@dataclass(frozen=True)
class Plan:
    """What to tabulate. Most fields are the arguments of `tabulate_followup`, checked.

    ``events`` has the source of each column of events, and ``breaks`` those of each of the
    table's scales. ``origins`` names the column from which each of the user's further scales
    runs, and ``switches`` that of each switch. ``orders`` says whether days or months come
    first in each column of text dates, if that was found beforehand. ``enums`` are the ``by``
    columns that a lazy frame holds as enums. The ``literal`` columns are taken as they stand.
    """

    timing: Timing
    events: dict[str, Wanted]
    breaks: dict[str, Breaks]
    origins: dict[str, str]
    switches: dict[str, str]
    birth: str | None
    entry_age: str | None
    by: list[str]
    id: str | None
    rates: PopulationRates | None
    orders: dict[str, Order] = field(default_factory=dict)
    enums: tuple[str, ...] = ()
    literal: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        self._check_age()
        expected = self.rates.references if self.rates else ()
        added = [*self.breaks, *self.switches, *self.events, "person_time", *expected]
        refuse_repeated_names([*self.by, *added])
        # Each scale has a band before its first break, and one after its last.
        bands = [len(self.breaks[n].values) + 1 for n in self.breaks] + [2] * len(self.switches)
        CELLS.check(np.prod(bands, dtype=float))

    def _check_age(self) -> None:
        """Refuse a scale of age without one way to know people's ages."""
        if not optional_name("entry_age", self.entry_age):
            if "age" in self.scales and self.birth is None:
                raise InputError(
                    "A scale of age needs birth=, the column of birth dates or years, or else "
                    "entry_age=."
                )
        elif self.birth is not None:
            raise InputError("Give birth= or entry_age=, not both.")
        elif self.timing.calendar:
            raise InputError(
                "entry_age= cannot go with calendar=True, under which age turns on birthdays. "
                "Give birth=, or leave out calendar= and add a day to each exit to keep that "
                "day at risk."
            )

    @property
    def scales(self) -> list[str]:
        """The table's scales, and any that only the rates have."""
        return list(dict.fromkeys([*self.breaks, *(self.rates.breaks if self.rates else ())]))

    @property
    def keys(self) -> list[str]:
        """The ``by`` columns, and any that only the rates have."""
        return list(dict.fromkeys([*self.by, *(self.rates.columns if self.rates else ())]))

    @property
    def needed_times(self) -> list[str]:
        """The columns of times without which a record cannot be placed."""
        birth = self.birth if "age" in self.scales else None
        origins = [self.origins[scale] for scale in self.started_scales]
        names = [self.timing.entry, self.timing.exit, birth, *origins]
        return list(dict.fromkeys(name for name in names if name is not None))

    @property
    def started_scales(self) -> list[str]:
        """The further scales that have no band for a person whose clock never starts."""
        return [name for name in self.origins if self.breaks[name].values[0] > -np.inf]

    @property
    def finite_times(self) -> list[str]:
        """The columns of times in which infinity is an error. For a switch it means never."""
        return list(dict.fromkeys([*self.needed_times, *self.origins.values()]))

    @property
    def time_columns(self) -> list[str]:
        """Every column of times that must be read."""
        names = [*self.finite_times, self.birth, *self.switches.values()]
        return list(dict.fromkeys(name for name in names if name is not None))

    def check_size(self, cells: int) -> None:
        """Refuse too many occupied cells, each of which has an entry in every column."""
        CELLS.check(cells)
        expected = self.rates.references if self.rates else ()
        columns = [*self.keys, *self.scales, *self.switches, *self.events, *expected]
        TABLE_ENTRIES.check(cells * (len(columns) + 1))  # and the person-time

    def is_id(self, name: str) -> bool:
        """Say whether a column is the one that names the person, however it is capitalised."""
        return self.id is not None and folded(name) == folded(self.id)

    def check_rate_columns(self, names: list[Any]) -> None:
        for name in self.rates.columns if self.rates else ():
            if near_column(name, names, []) is None:
                raise InputError(
                    f'rates= is indexed by {show(name)}, which is not "age", "period" or a '
                    "column of the data. Rename that level with rename_axis."
                )

    def fine_edges(self, axis: TimeAxis) -> dict[str, Array]:
        """Give the edges at which to split follow-up, on each scale and then each switch.

        A scale has its own breaks and the rates' too, since each cell needs one rate. A switch
        is a clock that starts on its date, with one edge at 0.
        """
        sources = [self.breaks, self.rates.breaks if self.rates else {}]
        edges = {
            name: np.unique(
                np.concatenate([each[name].on(axis) for each in sources if name in each])
            )
            for name in self.scales
        }
        return edges | dict.fromkeys(self.switches, np.zeros(1))


def _named(keyword: str, given: Any, example: str) -> dict[str, Any]:
    """Check that an argument is a dict whose keys are names. None gives an empty one."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(f"{keyword}= must be a dict by name, such as {example}.")
    return dict(given)


def events_of(event: Any) -> dict[str, Wanted]:
    """Name each column of events that the result will have."""
    if not isinstance(event, Mapping):
        return {"events": Wanted.given("event", event)}
    named = _named("event", event, '{"lung": "died_lung"}')
    if not named:
        raise InputError("event= must name at least one kind of event.")
    return {
        name: Wanted.named(given)
        if isinstance(given, str)
        else replace(Wanted.given(name, given), keyword="event")
        for name, given in named.items()
    }


def switches_of(switches: Any) -> dict[str, str]:
    example = '{"insulin": "insulin_began"}'
    named = _named("switches", switches, example)
    if not all(isinstance(column, str) for column in named.values()):
        raise InputError(f"switches= must map each name to a column of dates, as in {example}.")
    return named


def scales_of(usual: dict[str, Any], scales: Any) -> tuple[dict[str, Breaks], dict[str, str]]:
    """Give every scale's breaks, and the column from which each further one runs."""
    breaks = {
        name: Breaks.of(name, given) for name, given in usual.items() if given is not None
    }
    example, origins = '{"employed": ("hired", [0, 20, np.inf])}', {}
    for name, given in _named("scales", scales, example).items():
        if name in usual:
            raise InputError(
                f"{show(name)} has its own keyword. Use that, or rename the scale."
            )
        if not (
            isinstance(given, list | tuple) and len(given) == 2 and isinstance(given[0], str)
        ):
            raise InputError(
                f"scales= must map each name to a column and breaks, as in {example}."
            )
        origins[name], breaks[name] = given[0], Breaks.of(name, given[1])
    return breaks, origins
