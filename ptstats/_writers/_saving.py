"""Saving a report in the format that a file's suffix names."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ptstats._errors import InputError, choose
from ptstats._writers._html import html_page
from ptstats._writers._layout import Table
from ptstats._writers._replacing import replace_file


def _content(report: Any, suffix: str, tables: Sequence[Table], notes: Sequence[str]) -> bytes:
    """Give the bytes of the file that a suffix names."""
    if suffix == ".docx":
        # Only here, since python-docx is optional.
        from ptstats._writers._word import word_file

        return word_file(tables, notes)
    if suffix == ".html":
        text = html_page(tables[0].title, report.as_html())
    elif suffix == ".csv":  # the byte-order mark tells Excel that it is UTF-8
        text = f"\ufeff{report.as_csv()}\n"
    elif suffix == ".rtf":
        text = report.as_rtf()
    else:
        text = (report.as_latex() if suffix == ".tex" else report.as_text()) + "\n"
    return text.replace("\n", os.linesep).encode("utf-8")


def save_report(report: Any, path: Any, tables: Sequence[Table], notes: Sequence[str]) -> None:
    """Save a report that has ``as_text`` and its like. Word takes the tables themselves."""
    if not isinstance(path, str | os.PathLike):
        raise InputError('path must be the name of a file, such as "table.docx".')
    file = Path(path)
    suffix = file.suffix.lower()
    choose("suffix", suffix, (".docx", ".rtf", ".html", ".tex", ".csv", ".txt"))
    replace_file(file, _content(report, suffix, tables, notes))
