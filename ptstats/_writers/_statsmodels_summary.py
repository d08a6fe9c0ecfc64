"""A statsmodels Summary that renders through our own, safe, formats.

statsmodels' tables escape no HTML and only some LaTeX, quote no CSV and misalign
Chinese. This module is slow to import, so it is imported when first needed.
"""

import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from ptstats._formatting import Number, label, paragraph
from ptstats._notes import Note
from ptstats._writers import _html, _latex, _rtf, _text
from ptstats._writers._layout import Table
from ptstats._writers._saving import save_report


def _contents(table: SimpleTable) -> Table:
    """Read the cells as they now stand, since a user may edit them."""

    def text(cell: Any) -> str:
        return cell.data if isinstance(cell.data, Number) else label(cell.data)

    rows = [[text(cell) for cell in row] for row in table]
    has_header = len(table) > 1 and table[0].datatype == "header"
    header = rows.pop(0) if has_header else None
    return Table(label(table.title or ""), header, rows)


class _SafeTable(SimpleTable):
    """One of a summary's tables, which a user can also edit and export alone."""

    def __init__(self, table: Table) -> None:
        header = list(table.header) if table.header else None
        super().__init__([list(row) for row in table.rows], header, title=table.title)

    def as_text(self, **_: Any) -> str:
        return _text.as_text(_contents(self))

    def as_html(self, **_: Any) -> str:
        return _html.html_table(_contents(self))

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        return _latex.latex_table(_contents(self), centred=center)

    def as_csv(self, **_: Any) -> str:
        return _text.csv_table(_contents(self))


def _text_notes(notes: Iterable[str]) -> str:
    return "\n".join(["Notes", *(paragraph(note, "- ") for note in notes)])


def _csv_notes(notes: Iterable[str]) -> str:
    return _text.csv_rows([note] for note in ["Notes", *notes])


class Summary(summary.Summary):
    """A statsmodels Summary: tables, then notes, as text, HTML, LaTeX, RTF or CSV.

    Examples
    --------
    >>> from ptstats import StratifiedTable2x2
    >>> summary = StratifiedTable2x2.from_tables([30, 70, 18, 82]).fit().summary()
    >>> [table.title for table in summary.tables]
    ['Odds ratio: Mantel-Haenszel', 'Groups', 'Pooled odds ratio', 'Tests']
    """

    extra_txt: str | None

    def __init__(self, tables: Sequence[Table], notes: Sequence[Note]) -> None:
        super().__init__()
        self.notes = tuple(notes)
        self.tables = [_SafeTable(table) for table in tables]
        self.add_extra_txt(notes)

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Add notes below the tables, keeping those already there."""
        earlier = [self.extra_txt] if self.extra_txt else []
        self.extra_txt = "\n".join([*earlier, *map(label, etext)]) or None

    def _tables_and_notes(self) -> tuple[list[Table], list[str]]:
        notes = self.extra_txt.split("\n") if self.extra_txt else []
        return [_contents(table) for table in self.tables], list(map(label, notes))

    def _render(self, method: str, notes: Callable[[list[str]], str]) -> str:
        """Write each table by its own ``method``, and then the notes by ``notes``."""
        parts = [getattr(table, method)() for table in self.tables]
        if self.extra_txt:
            parts.append(notes(self.extra_txt.split("\n")))
        return "\n\n".join(parts)

    def as_text(self) -> str:
        """Render as text that fits 80 columns."""
        return self._render("as_text", _text_notes)

    def as_html(self) -> str:
        """Render as an HTML fragment."""
        return self._render("as_html", _html.html_notes)

    def as_latex(self) -> str:
        """Render as LaTeX, which needs the booktabs package."""
        return self._render("as_latex_tabular", _latex.latex_notes)

    def as_rtf(self) -> str:
        """Render as a whole RTF document, laid out as in Word.

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> summary = StratifiedTable2x2.from_tables([30, 70, 18, 82]).fit().summary()
        >>> "Pooled odds ratio" in summary.as_rtf()
        True
        """
        return _rtf.rtf_file(*self._tables_and_notes())

    def as_csv(self) -> str:
        """Render as CSV, with a blank line between tables."""
        return self._render("as_csv", _csv_notes)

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
        ...     res.summary().save(f"{folder}/results.html")
        """
        save_report(self, path, *self._tables_and_notes())

    def __repr__(self) -> str:
        return self.as_text()
