"""Saving a report in the format that its suffix names. A failure keeps the old file."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ptstats._errors import InputError, choose
from ptstats._writers._html import html_page
from ptstats._writers._layout import Table

# ---- Writing a file so that a failure, as on a full disk, leaves the old one as it was


def _overwrite(file: Path, content: bytes) -> None:
    """Write into the file itself. It is truncated last, so the old bytes can be put back."""
    old = file.read_bytes()
    try:
        with file.open("r+b") as stream:
            stream.write(content)
            stream.truncate()
    except BaseException:
        with file.open("r+b") as stream:
            stream.write(old)
            stream.truncate()
        raise


def _replace(file: Path, content: bytes) -> None:
    """Write a draft beside the file, and rename it only when it is complete."""
    draft = file.with_name(f".ptstats-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as stream:
            if file.exists():  # before the content, which may be private
                if hasattr(os, "chown"):
                    old = file.stat()
                    # The group and then the user, since we may have permission to set only one.
                    for owner in ((-1, old.st_gid), (old.st_uid, -1)):
                        with contextlib.suppress(OSError):
                            os.chown(draft, *owner)
                shutil.copymode(file, draft)
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())  # some file systems report a full disk only now
        draft.replace(file)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def replace_file(path: Path, content: bytes) -> None:
    """Write ``content`` to ``path``, keeping an old file's permissions and links."""
    file = Path(os.path.realpath(path))  # so that a symbolic link stays one
    if path.exists() and not path.is_file():  # a pipe or a device has nothing to keep
        path.write_bytes(content)
        return
    if file.exists():
        path.open("r+b").close()  # renaming would get round a file's being read-only
        # Renaming would also part hard links, and needs permission to write in the folder.
        if file.stat().st_nlink > 1 or not os.access(file.parent, os.W_OK):
            _overwrite(file, content)
            return
    try:
        _replace(file, content)
    except OSError as error:
        if error.errno is None:
            raise
        # Name the user's file, and not the draft.
        raise type(error)(error.errno, error.strerror, str(path)) from None


# ---- Saving a report in the format that a file's suffix names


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
