"""Several tables with the same rows, side by side."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import NamedTuple

from ptstats._errors import InputError, show
from ptstats._formatting import label
from ptstats._keywords import known_keywords
from ptstats._tables._joining import checked_tables, joined_table, tell_apart
from ptstats._tables._report_table import ReportTable
from ptstats._writers._layout import Span, Table, name_of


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
    layouts = [table._table for table in given]
    _check_rows(layouts)
    by_table, titles = list(map(_panels, layouts)), [layout.title for layout in layouts]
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
