"""Population rates by age, period and other columns, and the events that they predict."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ptstats._data.standards._weights import Reference
from ptstats._data.tally._missing import LARGE_SHARE
from ptstats._data.values._keys import Key
from ptstats._data.values._labels import bands_of, folded, stated_gaps
from ptstats._errors import InputError, counted, listing, show, unknown
from ptstats._methods.core._arrays import Array
from ptstats._notes import Note
from ptstats._tabulate._times import Breaks, whole_if_possible

SCALES = ("age", "period")


def _with_holes(lows: Array) -> Array:
    """Put back the edges that a regular run of sorted lower edges skips.

    Rates for ages 40, 45, 55 and 60 lack a band, and those for 45 must not cover for it.
    """
    gaps = np.diff(lows)
    if len(gaps) < 2:
        return lows
    steps, times = np.unique(gaps, return_counts=True)
    step = steps[times.argmax()]
    # A wide band is usual at either end, as for children in a table of adults, so a hole
    # needs regular bands on both sides. Single years have no such last band.
    follows_a_step = np.append([False], gaps[:-1] == step)
    precedes_a_step = np.append(gaps[1:] == step, step == 1)
    is_hole = (gaps > step) & (gaps % step == 0) & follows_a_step & precedes_a_step
    holes = [np.arange(lows[i], lows[i + 1], step) for i in np.flatnonzero(is_hole)]
    return np.unique(np.concatenate([lows, *holes]))


def _breaks(key: Key) -> Breaks:
    """Give the breaks of the rates' ages or periods, from their labels.

    The last age band is open. The last period is as long as the one before, or else a year.
    """
    bands = bands_of(key.labels.tolist())
    if not bands:
        raise InputError(
            f"The {key.name} of rates= must be the lower edge of each band, in years, but it "
            f"has {listing(key.labels)}."
        )
    lows = np.sort([band.low for band in bands])
    has_tops = all(band.high is not None for band in bands)
    lows = np.union1d(lows, stated_gaps(bands)) if has_tops else _with_holes(lows)
    last = max(bands, key=lambda band: band.low)
    top = 2 * lows[-1] - lows[-2] if len(lows) > 1 else lows[-1] + 1
    top = max(top, last.high or top)
    return Breaks(key.name, np.append(lows, np.inf if key.name == "age" else top))


def _series(rates: Any, events: Sequence[str]) -> dict[str, pd.Series]:
    """Name each Series of rates for the column of expected events that it gives."""
    if isinstance(rates, pd.Series):
        return {"expected": rates}
    if not isinstance(rates, pd.DataFrame):
        raise InputError(
            "rates= must be a pandas Series or DataFrame, indexed by age and period."
        )
    if list(events) == ["events"]:
        if rates.shape[1] == 1:
            return {"expected": rates.iloc[:, 0]}
        # The example uses this frame's own columns, since any that it left out would repeat.
        *levels, rate = sorted(rates.columns, key=lambda name: "rate" in folded(name)) or [""]
        indexing = "" if all(rates.index.names) else f".set_index([{listing(levels)}])"
        raise InputError(
            f"rates= has the columns {listing(rates.columns)}, but there is one event. Pass "
            f"a Series, as with rates{indexing}[{show(rate)}]."
        )
    for name in events:
        if name not in rates.columns:
            raise unknown("column of rates=", name, rates.columns, "Each event needs one.")
    return {f"expected_{name}": rates[name] for name in events}


@dataclass(frozen=True)
class PopulationRates:
    """The rates for each column of expected events, and the breaks that they share.

    ``columns`` are the other levels of their index, such as sex, which are columns of the data.
    """

    references: dict[str, Reference]
    breaks: dict[str, Breaks]
    columns: list[str]

    @classmethod
    def of(cls, rates: Any, events: Sequence[str]) -> "PopulationRates":
        series = _series(rates, events)
        if not all(isinstance(name, str) for name in rates.index.names):
            raise InputError(
                'Each level of the index of rates= needs a name: "age", "period" or a column '
                "of the data. Name them with set_index or rename_axis."
            )
        names = [folded(n) if folded(n) in SCALES else n for n in rates.index.names]
        references = {
            column: Reference.of("rates=", values, [names], [])
            for column, values in series.items()
        }
        keys = next(iter(references.values())).keys
        breaks = {key.name: _breaks(key) for key in keys if key.name in SCALES}
        return cls(references, breaks, [name for name in names if name not in SCALES])

    def _scale_key(self, name: str, band: Array, years: Array) -> tuple[Key, list[Note]]:
        """Label each cell with the lower edge of its band of the rates.

        ``band`` numbers those from 1, with 0 before the first, and ``years`` has each cell's
        time.
        """
        edges = self.breaks[name].values
        lows = whole_if_possible(edges[:-1])
        if early := years[band == 0].sum():
            raise InputError(
                f"{counted(round(early, 6), 'person-year')} lie before the first {name} of "
                f"rates=, {show(lows[0])}. Extend the rates, or begin the {name} breaks there."
            )
        notes = []
        if late := years[band > len(lows)].sum():
            notes.append(
                Note(
                    f"{counted(round(late, 6), 'person-year')} lie past the last period of "
                    f"the rates, which ends in {edges[-1]:g}, and take its rates.",
                    "Extend the rates, or end the period breaks there.",
                    doubt=bool(late > LARGE_SHARE * years.sum()),
                )
            )
        return Key(name, np.clip(band - 1, 0, len(lows) - 1), lows), notes

    def expected(
        self, years: Array, bands: Mapping[str, Array], columns: Mapping[str, Key]
    ) -> tuple[dict[str, Array], list[Note]]:
        """Give each column of expected events, which is time times rate, and any doubts.

        ``years``, the ``bands`` on each scale and the other key ``columns`` have an entry for
        each cell.
        """
        keys, notes = {name: columns[name] for name in self.columns}, list[Note]()
        for name in self.breaks:
            keys[name], scale_notes = self._scale_key(name, bands[name], years)
            notes += scale_notes
        expected = {}
        for column, reference in self.references.items():
            rates = reference.values_at(reference.positions(keys), keys, years > 0)
            expected[column] = years * rates
        return expected, notes
