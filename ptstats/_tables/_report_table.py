"""The table that goes in a paper, and its footnotes."""

import os
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ptstats._errors import InputError, choose
from ptstats._formatting import label
from ptstats._notes import Note
from ptstats._writers._html import html_footnotes, html_table
from ptstats._writers._latex import latex_table
from ptstats._writers._layout import Abbreviations, Apart, Table, name_of
from ptstats._writers._rtf import rtf_file
from ptstats._writers._saving import save_report
from ptstats._writers._text import csv_rows, csv_table, wide_text

# ---- The kinds of footnote, and how those of several tables become one list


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


# ---- The table that goes in a paper


def _users_notes(texts: Iterable[str]) -> list[TableNote]:
    """Check the footnotes that a user wrote, and leave out blank ones."""
    notes = []
    for text in texts:
        if not isinstance(text, str):
            raise InputError(f"A footnote must be text, not a {type(text).__name__}.")
        notes += [TableNote(label(text), is_apart=True)] if text else []
    return notes


class ReportTable:
    """A table with a title, spanning headings and footnotes, ready for a journal.

    It prints, shows in a notebook, and saves to Word and other formats.

    Examples
    --------
    >>> from ptstats import StratifiedTable2x2
    >>> model = StratifiedTable2x2.from_tables([30, 70, 18, 82], groups=["new", "old"])
    >>> model.fit("risk_ratio").table(title="Cure by treatment")
    Cure by treatment
    ======================================================
    Group  Events  Total     %  Risk ratio (95% CI)      P
    ------------------------------------------------------
    old        18    100  18.0     1.00 (reference)
    new        30    100  30.0  1.67 (1.00 to 2.79)  0.052
    ======================================================
    Method: Mantel-Haenszel, crude. P is from the Wald test.
    CI, confidence interval.
    """

    def __init__(
        self,
        table: Table,
        data: pd.DataFrame,
        footnotes: Sequence[str | TableNote],
        notes: Sequence[Note],
    ) -> None:
        self._table, self._data, self._notes = table, data, tuple(notes)
        self._footnotes = [placed(footnote) for footnote in footnotes if footnote]

    @property
    def _printed_notes(self) -> list[str]:
        return printed_notes(self._footnotes)

    @property
    def data(self) -> pd.DataFrame:
        """The figures behind the table, unrounded."""
        return self._data.copy()

    @property
    def notes(self) -> tuple[Note, ...]:
        """Sentences on what was dropped, corrected, undefined or doubtful."""
        return self._notes

    def to_frame(self) -> pd.DataFrame:
        """Give the cells as they are printed.

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> table = StratifiedTable2x2.from_tables([30, 70, 18, 82]).fit().table()
        >>> table.to_frame().iloc[1].tolist()
        ['row 1', '30', '70', '1.95 (1.00 to 3.80)', '0.049']
        """
        rows = [[str(cell) for cell in row] for row in self._table.rows]
        return pd.DataFrame(rows, columns=self._table.flat_names)

    def without(self, *headings: str) -> "ReportTable":
        """Give a new table that lacks some columns.

        Parameters
        ----------
        *headings : str
            Each is a column's heading, which drops every column that has it; a spanning
            heading; or both together, as `to_frame` writes them.

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> table = StratifiedTable2x2.from_tables([30, 70, 18, 82]).fit().table()
        >>> table.without("P", "Non-events").to_frame().columns.tolist()
        ['group', 'Events', 'Crude: Odds ratio (95% CI)']
        """
        table = self._table
        ways = [table.header or (), table.names, table.flat_header, table.flat_names]
        # For each column, every text that a user may call it by.
        called = [
            set(filter(None, [*texts, *over, *named, ": ".join(over), ": ".join(named)]))
            for over, named, *texts in zip(
                table.headings_over(), table.headings_over(name_of), *ways, strict=True
            )
        ]
        for heading in headings:
            choose("heading", heading, sorted(set().union(*called[1:])))
        # The row labels always stay.
        kept = [i for i, names in enumerate(called) if not i or names.isdisjoint(headings)]
        if len(kept) == 1:
            raise InputError("That would leave the table without a column of figures.")
        less = table.only(kept)
        left = {
            "",
            *(less.header or ()),
            *(text for over in less.headings_over() for text in over),
        }
        footnotes = [note for note in map(placed, self._footnotes) if note.about in left]
        gone = {span.above for span in table.spans} - left
        return ReportTable(less, self._data, without_parts(footnotes, gone), self._notes)

    def with_note(self, text: str) -> "ReportTable":
        """Give a new table with one more footnote.

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> table = StratifiedTable2x2.from_tables([30, 70, 18, 82]).fit().table()
        >>> table.with_note("Data to June 2024.").as_text().splitlines()[-1]
        'Data to June 2024.'
        """
        footnotes = [*self._footnotes, *_users_notes([text])]
        return ReportTable(self._table, self._data, footnotes, self._notes)

    def with_notes(self, notes: str | Iterable[str]) -> "ReportTable":
        """Give a new table with these footnotes in place of all that it has.

        The cautions go too, so that you can word them for your reader. Each has already been
        a warning, and stays in the table's ``notes``.

        Parameters
        ----------
        notes : str or list of str
            Each is printed as given. An empty list leaves the table without footnotes.

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> table = StratifiedTable2x2.from_tables([30, 70, 18, 82]).fit().table()
        >>> table.with_notes(["Unadjusted.", "Wald limits."]).as_text().splitlines()[-2:]
        ['Unadjusted.', 'Wald limits.']
        """
        is_one = isinstance(notes, str) or not isinstance(notes, Iterable)
        texts: Any = [notes] if is_one else notes
        return ReportTable(self._table, self._data, _users_notes(texts), self._notes)

    def as_text(self) -> str:
        """Render as text, as wide as the figures need.

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> table = StratifiedTable2x2.from_tables([30, 70, 18, 82]).fit().table()
        >>> "1.95" in table.as_text()
        True
        """
        return wide_text(self._table, self._printed_notes)

    def as_html(self) -> str:
        """Render as an HTML fragment.

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> table = StratifiedTable2x2.from_tables([30, 70, 18, 82]).fit().table()
        >>> table.as_html()[:6]
        '<table'
        """
        return f"{html_table(self._table)}\n{html_footnotes(self._printed_notes)}"

    def as_latex(self) -> str:
        """Render as LaTeX, which needs only the booktabs package.

        A table too wide or too long for a page of the article class goes on to further ones.

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> table = StratifiedTable2x2.from_tables([30, 70, 18, 82]).fit().table()
        >>> "toprule" in table.as_latex()
        True
        """
        return latex_table(self._table, self._printed_notes)

    def as_rtf(self) -> str:
        """Render as a whole RTF document, laid out as in Word.

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> table = StratifiedTable2x2.from_tables([30, 70, 18, 82]).fit().table()
        >>> "1.95 (1.00 to 3.80)" in table.as_rtf()
        True
        """
        return rtf_file([self._table], self._printed_notes)

    def as_csv(self) -> str:
        """Render as CSV: the title, the table, a blank line and the footnotes.

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> table = StratifiedTable2x2.from_tables([30, 70, 18, 82]).fit().table()
        >>> print(table.as_csv().splitlines()[3])
        "row 1","30","70","1.95 (1.00 to 3.80)","0.049"
        """
        return f"{csv_table(self._table)}\n\n{csv_rows([note] for note in self._printed_notes)}"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file, in the format that its suffix names.

        Parameters
        ----------
        path : str or Path
            Ends in ``.docx``, ``.rtf``, ``.html``, ``.tex``, ``.csv`` or ``.txt``. Word files
            need python-docx, which is the ``word`` extra. If the save fails, a file that was
            there is kept.

        Examples
        --------
        >>> import tempfile
        >>> from ptstats import StratifiedTable2x2
        >>> res = StratifiedTable2x2.from_tables([30, 70, 18, 82]).fit()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     res.table().save(f"{folder}/results.html")
        """
        save_report(self, path, [self._table], self._printed_notes)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()
