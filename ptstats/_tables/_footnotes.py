"""The kinds of footnote, and how those of several tables become one list."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from ptstats._formatting import label
from ptstats._writers._layout import Abbreviations, Apart


@dataclass(frozen=True)
class TableNote:
    """A footnote, and the part of its table that it is true of.

    Attributes
    ----------
    text : str
    about : str
        The heading of the columns that it explains, or blank if it is about no column.
    is_apart : bool
        Whether it has a line of its own, as do cautions and the user's own notes.
    abbreviations : tuple of str
        If it is the list of abbreviations, each of them with its meaning.
    parts : tuple of tuple of str
        Empty if the note is true of the whole table. Each stacking or merging that leaves it
        true of only some of the joined tables puts their names in front.
    """

    text: str
    about: str = ""
    is_apart: bool = False
    abbreviations: tuple[str, ...] = ()
    parts: tuple[tuple[str, ...], ...] = ()


def placed(footnote: "str | TableNote") -> TableNote:
    """Read a footnote as a view gives it: a string, a `Footnote` or `Abbreviations`."""
    if isinstance(footnote, TableNote):
        return footnote
    spelt = footnote.spelt if isinstance(footnote, Abbreviations) else ()
    return TableNote(
        label(footnote), getattr(footnote, "about", ""), isinstance(footnote, Apart), spelt
    )


def joined_notes(
    by_table: Sequence[Sequence[TableNote]], names: Sequence[str]
) -> list[TableNote]:
    """Give each footnote of several tables once, with the names of those that it is true of.

    The notes that are true of all come first, and one list of abbreviations comes last.
    """
    holders: dict[TableNote, list[str]] = {}
    for name, notes in zip(names, by_table, strict=True):
        for note in dict.fromkeys(notes):
            holders.setdefault(note, []).append(name)
    of_all, of_some = [], dict[tuple[str, ...], list[TableNote]]()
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


def without_parts(notes: Iterable[TableNote], gone: Collection[str]) -> list[TableNote]:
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


def printed_notes(notes: Iterable[TableNote]) -> list[str]:
    """Write the footnotes. Our sentences about one part of a table make one paragraph."""
    paragraphs: list[str] = []
    open_parts = None  # those of a paragraph that may run on
    for note in notes:
        if note.parts == open_parts and not note.is_apart:
            paragraphs[-1] += f" {note.text}"
        else:
            whose = "; ".join(", ".join(names) for names in note.parts)
            paragraphs.append(f"{whose}: {note.text}" if whose else note.text)
        open_parts = None if note.is_apart else note.parts
    return paragraphs
