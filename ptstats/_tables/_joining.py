"""What stacking and merging share: the tables' names, and their notes and data in one."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from ptstats._errors import InputError
from ptstats._notes import distinct
from ptstats._tables._footnotes import joined_notes
from ptstats._tables._report_table import ReportTable
from ptstats._writers._layout import Table


def checked_tables(tables: Any, refusal: str) -> list[ReportTable]:
    """Give the tables as a list, or raise ``refusal`` unless it is one or more of ours."""
    given = list(tables) if isinstance(tables, Iterable) else []
    if not given or not all(isinstance(table, ReportTable) for table in given):
        raise InputError(refusal)
    return given


def tell_apart(names: Sequence[str]) -> bool:
    """Say whether each table has a name, and no two have the same."""
    return all(names) and len(set(names)) == len(names)


def joined_table(
    layout: Table, tables: Sequence[ReportTable], names: Sequence[str], column: str
) -> ReportTable:
    """Give a joined ``layout`` the footnotes, notes and data of the ``tables`` in it.

    Each table's name goes before the footnotes that are not true of all, and into ``column``
    of the data.
    """
    frames = []
    for table, name in zip(tables, names, strict=True):
        frame = table.data
        if not frame.columns.is_unique:  # which concat cannot align
            frame.columns = pd.RangeIndex(frame.shape[1])
        frames.append(frame.assign(**{column: name}) if name else frame)
    # Without a name, a note of one table would read as true of all.
    in_notes = [name or f"Part {number}" for number, name in enumerate(names, 1)]
    return ReportTable(
        layout,
        pd.concat(frames, ignore_index=not any(frames[0].index.names)),
        joined_notes([table._footnotes for table in tables], in_notes),
        distinct(note for table in tables for note in table.notes),
    )
