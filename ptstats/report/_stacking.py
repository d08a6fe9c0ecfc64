"""Several tables as blocks of one."""

from collections.abc import Iterable
from itertools import takewhile

import pandas as pd

from ptstats._errors import InputError, listing
from ptstats._formatting import label
from ptstats._keywords import known_keywords
from ptstats._notes import distinct
from ptstats.report._layout import Footnote, Stub, Table, as_stub
from ptstats.report._report_table import ReportTable


def _check_columns(tables: list[Table]) -> None:
    first = tables[0].flat_header[1:]
    for number, own in enumerate((table.flat_header[1:] for table in tables), 1):
        if own != first:
            extra = [x for x in own if x not in first]
            lacking = [x for x in first if x not in own]
            found = (
                f"It has {listing(extra or own)}, where the first has "
                f"{listing(lacking or first)}."
            )
            raise InputError(
                f"The columns of table {number} differ from those of the first. {found} Give "
                "them the same per=, and the same headings with adjust= as a dict."
            )


def _block_names(tables: list[Table]) -> list[str]:
    """Name each block by its first heading or, if those repeat, by its title."""
    names = [(table.header or [""])[0] for table in tables]
    is_repeated = len(set(filter(None, names))) < len(list(filter(None, names)))
    return [table.title for table in tables] if is_repeated else names


def _shared_title(tables: list[Table]) -> str:
    starts = [table.title.split(" by ")[0].split(" ") for table in tables]
    shared = takewhile(lambda words: len(set(words)) == 1, zip(*starts, strict=False))
    return " ".join(words[0] for words in shared).removesuffix(" for").rstrip(",")


def _footnotes(tables: list[ReportTable], names: list[str]) -> list[Footnote]:
    """Give each footnote once, with the blocks that it is true of, unless that is all."""
    blocks: dict[Footnote, list[int]] = {}
    for number, table in enumerate(tables):
        for footnote in table._footnotes:
            blocks.setdefault(footnote, []).append(number)
    abbreviations = [text for text in blocks if text.startswith("CI, ")]
    footnotes = []
    for text, own in blocks.items():
        if text not in abbreviations:
            is_of_all = len(set(own)) == len(tables)
            whose = "" if is_of_all else ", ".join(filter(None, (names[i] for i in own)))
            footnotes.append(Footnote(f"{whose}: {text}" if whose else text, text.about))
    return footnotes + sorted(abbreviations, key=len)[-1:]


@known_keywords
def stack_tables(tables: Iterable[ReportTable], *, title: str | None = None) -> ReportTable:
    """Join tables that have the same columns, as for several exposures.

    Parameters
    ----------
    tables : list of ReportTable
        Each becomes a block, under its first heading; or under its title, if two have the
        same first heading.
    title : str, optional
        By default, what the tables' own titles begin with.

    Returns
    -------
    ReportTable
        Each footnote stands once, and names its blocks unless it is true of all. Its
        ``data`` gains the column ``block``.

    Examples
    --------
    >>> from ptstats import StratifiedTable2x2, stack_tables
    >>> def block(counts, name):
    ...     model = StratifiedTable2x2.from_tables(counts, groups=["Yes", "No"])
    ...     return model.fit().table(labels={"group": name})
    >>> both = stack_tables([block([30, 70, 18, 82], "Tea"), block([20, 60, 28, 92], "Milk")])
    >>> both.to_frame().iloc[:, 0].tolist()
    ['Tea', 'No', 'Yes', 'Milk', 'No', 'Yes']
    """
    given = list(tables) if isinstance(tables, Iterable) else []
    if not given or not all(isinstance(table, ReportTable) for table in given):
        raise InputError("stack_tables takes a list of tables, such as those from table().")
    own = [table._table for table in given]
    _check_columns(own)
    names, header, rows = _block_names(own), own[0].header or [""], list[list[str]]()
    for name, table in zip(names, own, strict=True):
        rows += [[Stub(name, bold=True), *[""] * len(header[1:])]] if name else []
        for first, *cells in table.rows:
            stub = as_stub(first)
            rows.append([Stub(stub, stub.indent + bool(name), bold=stub.bold), *cells])
    frames = [
        table.data.assign(block=name) if name else table.data
        for table, name in zip(given, names, strict=True)
    ]
    return ReportTable(
        Table(
            _shared_title(own) if title is None else label(title),
            ["", *header[1:]],
            rows,
            own[0].spans,
        ),
        pd.concat(frames, ignore_index=not any(frames[0].index.names)),
        _footnotes(given, names),
        distinct(note for table in given for note in table.notes),
    )
