"""Tables as CSV, in which a user's text stays text."""

import re
from collections.abc import Iterable, Sequence

from ptstats._formatting import Number
from ptstats._writers._layout import Table

_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]\d+)?", re.ASCII)
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")  # and their full-width forms


def _inert(cell: str) -> str:
    """Put an apostrophe before anything that a spreadsheet would run."""
    if cell.lstrip().startswith(_FORMULA_STARTS) and not _PLAIN_NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell


def csv_rows(rows: Iterable[Sequence[str]]) -> str:
    """Quote all text, so that no locale's separator can split it, and no number."""

    def field(cell: str) -> str:
        if not cell or (isinstance(cell, Number) and _PLAIN_NUMBER.fullmatch(cell)):
            return cell
        return '"' + _inert(cell).replace('"', '""') + '"'

    return "\n".join(",".join(map(field, row)) for row in rows)


def csv_table(table: Table) -> str:
    """Write the title, the headings as a frame names them, and the rows."""
    return csv_rows([[table.title], *([table.flat_names] if table.header else []), *table.rows])
