"""Notes that are true of some comparisons, as sentences or as a frame's note column."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._errors import counted, listing
from ptstats._notes import Note
from ptstats.data.values._keys import Key, combinations
from ptstats.methods.core._arrays import Array

_MOST_NAMED = 5


@dataclass(frozen=True)
class PlacedNote:
    """A sentence, and a mask of the comparisons that it is true of.

    With ``about_strata``, the mask has a further axis of strata, and the sentence a
    ``{strata}`` to fill in. ``about_test`` marks a note on the method's own test alone.
    Notes with one ``topic`` warn once between them.
    """

    where: Array
    fact: str
    remedy: str = ""
    doubt: bool = False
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
    """Word the notes of one data set, for one comparison or for all."""
    notes = []
    positions = range(len(comparisons)) if only is None else [only]
    for note in placed:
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
            subjects = [note.topic] if note.topic else [(text, member) for member in members]
            if len(members) < len(positions):
                named = (comparisons[member] for member in members)
                text = "For " + say.listed(named, len(members), _MOST_NAMED) + ": " + text
            notes.append(Note(text, note.remedy, doubt=note.doubt, subjects=subjects))
    return notes


def note_column(placed: list[PlacedNote], dropped: Array) -> tuple[Array, list[str]]:
    """Word each distinct set of notes once, and give every row its own.

    Return the rows' plain texts, and the distinct ones as phrases, for `store_phrases`.
    """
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
