"""Notes that are true of some comparisons, as sentences or as a frame's note column."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._data.values._keys import Key, combinations
from ptstats._errors import counted, listing
from ptstats._methods.core._arrays import Array
from ptstats._notes import Note

_MOST_NAMED = 5


@dataclass(frozen=True)
class PlacedNote:
    """A sentence, and a mask ``where`` of the comparisons that it is true of.

    The mask is shaped (..., comparisons), so one note serves any number of endpoints. ``fact``,
    ``remedy``, ``doubt`` and ``footnote`` are as in a `Note`.

    With ``about_strata``, the mask has a further axis of strata, and the fact has a
    ``{strata}`` to fill in. ``about_test`` marks a note on the method's own test alone. Notes
    with one ``topic`` warn once between them.
    """

    where: Array
    fact: str
    remedy: str = ""
    doubt: bool = False
    footnote: bool = False
    about_strata: bool = False
    about_test: bool = False
    topic: str | None = None

    @property
    def text(self) -> str:
        return str(Note(self.fact, self.remedy))


def strata_note(where: Array, text: str) -> PlacedNote:
    return PlacedNote(where, text, about_strata=True)


def in_words(
    placed: Iterable[PlacedNote], comparisons: list[str], strata: pd.Index, only: int | None
) -> list[Note]:
    """Word the notes of one data set, for the comparison at position ``only`` or for all.

    ``comparisons`` and ``strata`` are the labels to name them by.
    """
    notes = []
    positions = range(len(comparisons)) if only is None else [only]
    for note in placed:
        # Comparisons that come to the same sentence share one note.
        wordings: dict[str, list[int]] = {}
        for position in positions:
            where, text = note.where[position], note.fact
            if not where.any():
                continue
            if note.about_strata:
                number = counted(where.sum(), "stratum", "strata")
                text = text.format(strata=f"{number} ({listing(strata[where], _MOST_NAMED)})")
            wordings.setdefault(text, []).append(position)
        for text, members in wordings.items():
            # The subjects leave out the "For ..." below, so a doubt that was given for all the
            # comparisons does not warn again when one of them is tested.
            named = [comparisons[member] for member in members]
            subjects = [note.topic] if note.topic else [(text, str(name)) for name in named]
            if len(members) < len(positions):
                text = "For " + say.listed(named, len(members), _MOST_NAMED) + ": " + text
            notes.append(
                Note(
                    text,
                    note.remedy,
                    doubt=note.doubt,
                    footnote=note.footnote,
                    subjects=subjects,
                )
            )
    return notes


def note_column(placed: list[PlacedNote], dropped: Array) -> tuple[Array, list[str]]:
    """Return the text of a frame's note column, with a row for each endpoint and comparison.

    ``dropped`` counts each row's missing values, and is shaped as the notes' masks are. Also
    return the distinct texts as phrases, for `store_phrases`.
    """
    # A row's text depends only on these counts. Thousands of rows share a few combinations of
    # them, so each combination is worded once, from an example row.
    numbers = [dropped] + [n.where.sum(-1) if n.about_strata else n.where for n in placed]
    numbers = [np.ravel(x).astype(np.intp) for x in numbers]
    keys = [Key("", x, pd.RangeIndex(x.max() + 1)) for x in numbers]
    kind, examples = combinations(keys, dropped.size)

    def words(row: int) -> str:
        lost, *times = (x[row] for x in numbers)
        parts = [f"Dropped {counted(lost, 'row')} with a missing value."] if lost else []
        for note, number in zip(placed, times, strict=True):
            if number:
                fact = note.fact
                if note.about_strata:
                    fact = fact.format(strata=counted(number, "stratum", "strata"))
                parts.append(fact + say.aside(f" {note.remedy}") if note.remedy else fact)
        return say.joined(" ", parts)

    phrases = [words(row) for row in examples]
    return np.array(list(map(str, phrases)), object)[kind], phrases
