"""Notes on a result, and the one place that turns the doubtful ones into warnings."""

import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Self, TypeVar

from ptstats._errors import PtstatsWarning, own_depth
from ptstats._phrases import Phrase, phrase_of, store_phrases

_Result = TypeVar("_Result")


class Note(str):
    """A sentence that travels with a result. A ``doubt`` also gives a warning.

    Tables and plots print each doubt as a caution. They also print a ``footnote``, which says
    how some of the numbers were got, and does not warn.

    It has two parts. The ``fact`` is for a paper's reader, and holds no code. The
    ``remedy`` is for the analyst. As a string, the note is both. A fact that names a column
    or a value is built with `ptstats._phrases`, so that a table can use the user's labels.

    ``subjects`` say what the note is about, so that a doubt which comes up again in
    other words does not warn twice. By default its subject is its own text.
    """

    fact: str
    remedy: str
    doubt: bool
    footnote: bool
    subjects: frozenset[Hashable]

    def __new__(
        cls,
        fact: str,
        remedy: str = "",
        *,
        doubt: bool = False,
        footnote: bool = False,
        subjects: Iterable[Hashable] = (),
    ) -> Self:
        note = super().__new__(cls, f"{fact} {remedy}" if remedy else fact)
        # A phrase keeps its pieces, but a note that is passed as the fact becomes plain text.
        note.fact = fact if isinstance(fact, Phrase) else str(fact)
        note.remedy, note.doubt, note.footnote = remedy, doubt, footnote
        note.subjects = frozenset(subjects) or frozenset([str(note)])
        return note

    def about(self, topic: str) -> "Note":
        """Put a topic in front. The result is still the same note, and warns once."""
        fact = topic + ": " + self.fact
        return Note(
            fact, self.remedy, doubt=self.doubt, footnote=self.footnote, subjects=self.subjects
        )


def doubt(fact: str, remedy: str = "") -> Note:
    """Make a note that also warns: a number was computed, but should not be trusted."""
    return Note(fact, remedy, doubt=True)


def doubts_among(notes: Iterable[Note]) -> list[Note]:
    return [note for note in notes if note.doubt]


def printed_among(notes: Iterable[Note]) -> list[Note]:
    """Keep the notes that a table or a plot prints."""
    return [note for note in notes if note.doubt or note.footnote]


def distinct(notes: Iterable[Note]) -> tuple[Note, ...]:
    """Leave out each note whose subjects the earlier ones have covered."""
    kept, covered = [], set[Hashable]()
    for note in notes:
        if not note.subjects <= covered:
            kept.append(note)
            covered |= note.subjects
    return tuple(kept)


def store_notes(attrs: dict[Hashable, Any], notes: Sequence[Note]) -> None:
    """Leave notes on a frame. It may be stored, and must then open without our classes."""
    attrs["notes"] = tuple(map(str, notes))
    if doubts := doubts_among(notes):
        attrs["cautions"] = tuple(str(note.fact) for note in doubts)
        store_phrases(attrs, (note.fact for note in doubts))
    if footnotes := [note.fact for note in notes if note.footnote]:
        attrs["footnotes"] = tuple(
            dict.fromkeys([*attrs.get("footnotes", ()), *map(str, footnotes)])
        )
        store_phrases(attrs, footnotes)


def notes_of(attrs: Mapping[Hashable, Any]) -> tuple[Note, ...]:
    """Read back the notes that `store_notes` left on a frame."""
    texts, cautions = attrs.get("notes"), attrs.get("cautions", ())
    facts = (*cautions, *attrs.get("footnotes", ()))
    notes = []
    for text in map(str, texts if isinstance(texts, list | tuple) else ()):
        # Only a printed note's fact is stored apart. Its whole text is that, a space and the
        # remedy.
        fact = next((fact for fact in facts if text.startswith(fact)), None)
        if fact is None:
            notes.append(Note(text))
        else:
            is_doubt, remedy = fact in cautions, text[len(fact) + 1 :]
            notes.append(
                Note(phrase_of(attrs, fact), remedy, doubt=is_doubt, footnote=not is_doubt)
            )
    return tuple(notes)


class Warner:
    """Warns of each doubt once, at the user's line. No other code gives a warning.

    ``already_given`` are the notes of an earlier step, such as the model's for its results.
    """

    def __init__(self, already_given: Iterable[Note] = ()) -> None:
        self._given: set[Hashable] = set()
        for note in doubts_among(already_given):
            self._given |= note.subjects

    def warn(self, notes: Iterable[Note]) -> None:
        """Warn of each doubt that has a subject which no earlier warning covered."""
        for note in doubts_among(notes):
            if not note.subjects <= self._given:
                warnings.warn(str(note), PtstatsWarning, stacklevel=own_depth() + 1)
                self._given |= note.subjects

    def deliver(self, result: _Result) -> _Result:
        """Warn of the doubts that a result carries, on its way to the user.

        A frame carries them in its ``attrs``, where they then become plain text. Anything else
        has them as its ``notes``.
        """
        carrier: Any = result
        if hasattr(carrier, "attrs"):
            self.warn(carrier.attrs["notes"])
            store_notes(carrier.attrs, carrier.attrs["notes"])
        else:
            self.warn(carrier.notes)
        return result
