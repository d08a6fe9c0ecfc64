"""The kinds of footnote, and how those of several tables become one list."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from ptstats._formatting import label
from ptstats._writers._layout import Abbreviations


@dataclass(frozen=True)
class PlacedNote:
    """A footnote, and the part of its table that it is true of.

    Attributes
    ----------
    text : str
    about : str
        The heading of the columns that it explains, or blank if it is about no column.
    is_users : bool
        Whether the user wrote it. Such a note is always printed alone, as given.
    abbreviations : tuple of str
        If it is the list of abbreviations, each of them with its meaning.
    parts : tuple of tuple of str
        Empty if the note is true of the whole table. Each stacking or merging that leaves it
        true of only some of the joined tables puts their names in front.
    """

    text: str
    about: str = ""
    is_users: bool = False
    abbreviations: tuple[str, ...] = ()
    parts: tuple[tuple[str, ...], ...] = ()


def placed(footnote: "str | PlacedNote") -> PlacedNote:
    """Read a footnote as a view gives it: a string, a `Footnote` or `Abbreviations`."""
    if isinstance(footnote, PlacedNote):
        return footnote
    spelt = footnote.spelt if isinstance(footnote, Abbreviations) else ()
    return PlacedNote(label(footnote), getattr(footnote, "about", ""), abbreviations=spelt)


def joined_notes(
    by_table: Sequence[Sequence[PlacedNote]], names: Sequence[str]
) -> list[PlacedNote]:
    """Give each footnote of several tables once, with the names of those that it is true of.

    The notes that are true of all come first, and one list of abbreviations comes last.
    """
    holders: dict[PlacedNote, list[str]] = {}
    for name, notes in zip(names, by_table, strict=True):
        for note in dict.fromkeys(notes):
            holders.setdefault(note, []).append(name)
    of_all, of_some = [], dict[tuple[str, ...], list[PlacedNote]]()
    for note, whose in holders.items():
        if note.abbreviations:
            continue
        if len(whose) == len(names):
            of_all.append(note)
        else:
            parts = (tuple(whose), *note.parts)
            of_some.setdefault(parts[0], []).append(replace(note, parts=parts))
    spelt = [each for note in holders for each in note.abbreviations]
    last = [placed(Abbreviations(*dict.fromkeys(spelt)))] if spelt else []
    return [*of_all, *(note for notes in of_some.values() for note in notes), *last]


def without_parts(notes: Iterable[PlacedNote], gone: Collection[str]) -> list[PlacedNote]:
    """Strike some merged tables' names out, and drop the notes that were only of those."""
    struck = (
        replace(
            note,
            parts=tuple(
                tuple(name for name in names if name not in gone) for names in note.parts
            ),
        )
        for note in notes
    )
    return [note for note in struck if all(note.parts)]


def printed_notes(notes: Iterable[PlacedNote]) -> list[str]:
    """Write the footnotes. Our sentences about one part of a table make one paragraph."""
    paragraphs: list[str] = []
    open_parts: tuple[tuple[str, ...], ...] = ()  # those of a paragraph that may run on
    for note in notes:
        if note.parts and note.parts == open_parts and not note.is_users:
            paragraphs[-1] += f" {note.text}"
        else:
            whose = "; ".join(", ".join(names) for names in note.parts)
            paragraphs.append(f"{whose}: {note.text}" if whose else note.text)
        open_parts = () if note.is_users else note.parts
    return paragraphs
