"""Several tables as blocks of one."""

from collections.abc import Iterable
from itertools import takewhile

from ptstats._errors import InputError, listing
from ptstats._formatting import label
from ptstats._keywords import known_keywords
from ptstats._tables._joining import checked_tables, joined_table
from ptstats._tables._report_table import ReportTable
from ptstats._writers._layout import Stub, Table, as_stub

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
