"""Several tables as one: stacked in blocks, or merged side by side."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import takewhile, zip_longest
from typing import Any, NamedTuple

import pandas as pd

from ptstats._arguments import known_keywords
from ptstats._errors import InputError, listing, show
from ptstats._formatting import Figures, label
from ptstats._notes import distinct
from ptstats._tables._report_table import ReportTable, joined_notes
from ptstats._writers._layout import Span, Stub, Table, as_stub, name_of

# ---- What stacking and merging share: the tables' names, and their notes and data in one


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


# ---- Several tables as blocks of one


_JOINING_WORDS = {"and", "at", "by", "for", "in", "of", "the", "with"}  # which end no title


def _common_header(tables: list[Table]) -> list[str]:
    """Give the headings of the columns of figures, or refuse tables whose columns differ."""
    # A slope's one row has bare counts of cases, which can stand under the groups' shares.
    first, *others = (
        [heading.removesuffix(", n (%)") for heading in table.flat_header[1:]]
        for table in tables
    )
    for number, headings in enumerate(others, 2):
        if headings != first:
            extra = [heading for heading in headings if heading not in first]
            lacking = [heading for heading in first if heading not in headings]
            raise InputError(
                f"The columns of table {number} differ from those of the first. It has "
                f"{listing(extra or headings)}, where the first has "
                f"{listing(lacking or first)}. Give them the same per=, and the same headings "
                "with adjust= as a dict; or drop a column with without()."
            )
    by_column = zip(*(table.header or () for table in tables), strict=True)
    return [max(headings, key=len) for headings in by_column][1:]


def _block_names(tables: list[Table]) -> list[str]:
    """Name each block by its first heading or, if those repeat, by its title.

    Titles that repeat too are numbered, so that each footnote can name its own block.
    """

    def repeat(names: list[str]) -> bool:
        return len(set(filter(None, names))) < len(list(filter(None, names)))

    if not repeat(names := [(table.header or [""])[0] for table in tables]):
        return names
    if not repeat(titles := [table.title for table in tables]):
        return titles
    return [f"{title} ({number})" for number, title in enumerate(titles, 1)]


def _shared_title(tables: list[Table]) -> str:
    """Give the words that the titles begin with, up to the "by" that names an exposure."""
    starts = [table.title.split(" by ")[0].split(" ") for table in tables]
    shared = takewhile(lambda words: len(set(words)) == 1, zip(*starts, strict=False))
    words = [same[0] for same in shared]
    while words and words[-1].lower() in _JOINING_WORDS:
        words.pop()
    return " ".join(words).rstrip(",")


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
        Each footnote stands once. Those that are true of only some blocks are gathered under
        the blocks' names. Its ``data`` gains the column ``block``.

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
    given = checked_tables(
        tables, "stack_tables takes a list of tables, such as those from table()."
    )
    layouts = [table._table for table in given]
    header, names, rows = _common_header(layouts), _block_names(layouts), list[list[str]]()
    for name, layout in zip(names, layouts, strict=True):
        rows += [[Stub(name, bold=True), *[""] * len(header)]] if name else []
        for first, *cells in layout.rows:
            stub = as_stub(first)
            rows.append([Stub(stub, stub.indent + bool(name), bold=stub.bold), *cells])
    title = _shared_title(layouts) if title is None else label(title)
    return joined_table(
        Table(title, ["", *header], rows, layouts[0].spans), given, names, "block"
    )


# ---- Several tables with the same rows, side by side


_LACKING = Figures("")  # a cell of a term that a table lacks
_FREE_OF_THE_MODEL = ("", "Crude", "Unadjusted", "Matched")  # by spanning heading


class _Panel(NamedTuple):
    """Columns that move as one: those under a spanning heading, or one that has none.

    A P that happens to be the same in two tables thus stays beside each one's estimate.
    ``columns`` has the cells of each, from top to bottom.
    """

    span: Span
    headings: tuple[str, ...]
    columns: tuple[tuple[str, ...], ...]


def _panels(table: Table) -> list[_Panel]:
    """Divide the columns after the row labels into panels."""
    header, columns = table.header or (), list(zip(*table.rows, strict=True))
    panels, start = [], 0
    for span in table.spans or [Span("", len(header))]:
        under = list(range(max(start, 1), start + span.columns))
        for places in [under] if name_of(span.text) else [[place] for place in under]:
            panels.append(
                _Panel(
                    span._replace(columns=len(places)),
                    tuple(header[place] for place in places),
                    tuple(columns[place] for place in places),
                )
            )
        start += span.columns
    return panels


def _by_term(table: Table) -> dict[str, list[Sequence[str]]] | None:
    """Give a table's rows by term, or None unless every row is under a term's heading."""
    terms: dict[str, list[Sequence[str]]] = {}
    for row in table.rows:
        if not as_stub(row[0]).indent:
            if row[0] in terms or any(row[1:]):
                return None
            terms[row[0]] = []
        if not terms:
            return None
        terms[next(reversed(terms))].append(row)
    return terms


def _with_every_term(tables: Sequence[Table]) -> list[Table]:
    """Give each table blank rows for the terms that only others have, as in nested models."""
    each = [terms for table in tables if (terms := _by_term(table)) is not None]
    if len(each) < len(tables):
        return list(tables)
    examples = {name: rows for terms in each for name, rows in terms.items()}
    padded = []
    for table, terms in zip(tables, each, strict=True):
        blank = [_LACKING] * (len(table.names) - 1)
        rows = [
            row if name in terms else [row[0], *blank]
            for name, example in examples.items()
            for row in terms.get(name, example)
        ]
        padded.append(replace(table, rows=rows))
    return padded


def _with_counts_filled(by_table: Sequence[list[_Panel]]) -> list[list[_Panel]]:
    """Fill a table's blank rows in the panels that agree in every table, as counts do.

    A model's own estimates are never filled from another's, even if they agree.
    """
    filled = [list(panels) for panels in by_table]
    for place, same in enumerate(zip(*(panels[:-1] for panels in by_table), strict=False)):
        if len({(panel.span, panel.headings) for panel in same}) > 1:
            continue
        if name_of(same[0].span.text) not in _FREE_OF_THE_MODEL:
            continue
        cells = [
            [
                {cell for cell in row if cell is not _LACKING}
                for row in zip(*columns, strict=True)
            ]
            for columns in zip(*(panel.columns for panel in same), strict=True)
        ]
        if all(len(options) == 1 for column in cells for options in column):
            columns = tuple(tuple(options.pop() for options in column) for column in cells)
            for panels in filled:
                panels[place] = panels[place]._replace(columns=columns)
    return filled


def _check_rows(tables: Sequence[Table]) -> None:
    """Refuse tables whose row labels differ, and name the first difference."""
    first = [row[0] for row in tables[0].rows]
    for number, table in enumerate(tables, 1):
        pairs = zip_longest((row[0] for row in table.rows), first)
        for row, pair in enumerate(pairs, 1):
            if pair[0] != pair[1]:
                here, there = ("nothing" if text is None else show(text) for text in pair)
                raise InputError(
                    f"The rows of table {number} differ from those of the first. In row {row} "
                    f"it has {here}, where the first has {there}. Give them the same labels=, "
                    "trend= and reference, or join them with stack_tables."
                )


def _shared(by_table: Sequence[list[_Panel]], *, are_headed: bool) -> list[_Panel]:
    """Find the panels whose headings and cells are the same in every table."""
    shared = [panel for panel in by_table[0] if all(panel in panels for panels in by_table)]
    for panels in by_table if are_headed else ():
        # A heading needs a column under it, as when two analyses agree to the last digit.
        if all(panel in shared for panel in panels):
            shared.remove(panels[-1])
    return shared


def _look_alike(tables: Sequence[Table], by_table: Sequence[list[_Panel]]) -> bool:
    """Say whether a reader could not tell from their headings which table columns are of."""
    shared = _shared(by_table, are_headed=False)
    headings = [
        (panel.span, panel.headings)
        for panels in by_table
        for panel in panels
        if panel not in shared
    ]
    return len(set(headings)) < len(headings) or len({t.names[0] for t in tables}) > 1


def _under(heading: str, panel: _Panel) -> _Panel:
    """Put a panel under a table's heading, above any spanning heading that it has."""
    above = ": ".join(filter(None, [heading, panel.span.above]))
    return panel._replace(span=panel.span._replace(above=above))


@known_keywords
def merge_tables(
    tables: Iterable[ReportTable] | Mapping[str, ReportTable], *, title: str | None = None
) -> ReportTable:
    """Set tables that have the same rows side by side, as for two measures or outcomes.

    Parameters
    ----------
    tables : dict or list of ReportTable
        A dict's keys become spanning headings, above any that the tables have. If a list's
        columns could not be told apart, they are headed by their tables' titles, or numbered.
        Tables of several terms, as from ``covariates=True``, may lack some, and are blank
        there.
    title : str, optional
        By default, the tables' own titles.

    Returns
    -------
    ReportTable
        Columns that are the same in all stand once; those under a spanning heading do so only
        together. Each footnote stands once, and names its tables unless it is true of all.
        Its ``data`` has each table's rows in turn, and gains the column ``table``.

    Examples
    --------
    >>> from ptstats import StratifiedTable2x2, merge_tables
    >>> model = StratifiedTable2x2.from_tables([30, 70, 18, 82], groups=["new", "old"])
    >>> ratio, difference = (model.fit(x).table() for x in ("risk_ratio", "risk_difference"))
    >>> both = merge_tables({"Relative": ratio, "Absolute": difference}).without("P")
    >>> both.to_frame().iloc[1].tolist()
    ['new', '30', '100', '30.0', '1.67 (1.00 to 2.79)', '12.00 (0.13 to 23.76)']
    """
    given = checked_tables(
        tables.values() if isinstance(tables, Mapping) else tables,
        "merge_tables takes a list or a dict of tables, such as those from table().",
    )
    layouts = _with_every_term([table._table for table in given])
    _check_rows(layouts)
    by_table = _with_counts_filled(list(map(_panels, layouts)))
    titles = [layout.title for layout in layouts]
    if isinstance(tables, Mapping):
        names, are_headed = list(map(label, tables)), True
    else:
        names = titles if tell_apart(titles) else [f"({i + 1})" for i in range(len(titles))]
        are_headed = _look_alike(layouts, by_table)

    shared = _shared(by_table, are_headed=are_headed)
    # Shared panels go first, as counts do. But those that end the first table, as a P may,
    # stay at the end.
    last = max((i for i, panel in enumerate(by_table[0]) if panel not in shared), default=-1)
    trailing = by_table[0][last + 1 :] if last >= 0 else []
    panels = [panel for panel in shared if panel not in trailing]
    for name, of_table in zip(names, by_table, strict=True):
        heading = name if are_headed else ""
        panels += [_under(heading, panel) for panel in of_table if panel not in shared]
    panels += trailing

    corners = [(layout.header or [""])[0] for layout in layouts]
    columns = [column for panel in panels for column in panel.columns]
    merged = Table(
        "; ".join(filter(None, dict.fromkeys(titles))) if title is None else label(title),
        [
            corners[0] if len(set(corners)) == 1 else "",
            *(heading for panel in panels for heading in panel.headings),
        ],
        [[row[0], *cells] for row, *cells in zip(layouts[0].rows, *columns, strict=True)],
        [Span("", 1), *(panel.span for panel in panels)],
    )
    return joined_table(merged, given, names, "table")
