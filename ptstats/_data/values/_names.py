"""Finding a column by name, and guessing why one is not there."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from ptstats._data.values._labels import folded
from ptstats._errors import InputError, listing, show, unknown
from ptstats._notes import Note

_SEPARATORS = {";": '";"', "\t": r'"\t"', "|": '"|"', ",": '","'}
# What pandas, Polars and DuckDB call a column that has no heading.
_NO_HEADING = re.compile(r"Unnamed: \d+|_duplicated_\d+|column_?\d+|")
# A UTF-8 byte-order mark, read as Latin-1.
_MISREAD_MARK = "\xef\xbb\xbf"


def exact_column(name: Any, names: Sequence[Any]) -> Any:
    """Give the column of that name among ``names``, or None.

    Python normalises the names in a formula, so a column 'µg' is also sought in that form.
    """
    if name is None or name in names:
        return name
    spelled = (n for n in names if unicodedata.normalize("NFKC", str(n)) == name)
    return next(spelled, None)


def near_column(name: Any, names: Sequence[Any], notes: list[Note]) -> Any:
    """Give the column of that name, or the only one that differs in case or space, or None.

    A near match is added to ``notes``.
    """
    exact = exact_column(name, names)
    if exact is not None or not isinstance(name, str):
        return exact
    alike = [n for n in names if folded(str(n).removeprefix(_MISREAD_MARK)) == folded(name)]
    if len(alike) > 1:
        raise InputError(
            f"No column is named {show(name)}, and {listing(alike)} each nearly are. "
            "Name one exactly."
        )
    if not alike:
        return None
    notes.append(Note(f"Read the column {show(alike[0])} for {show(name)}."))
    return alike[0]


def repeated_column(name: Any) -> InputError:
    return InputError(f"Two columns are named {show(name)}. Rename one.")


def _likely_cause(name: str, names: Sequence[Any], first_values: Sequence[Any]) -> str:
    """Say how the file seems to have been misread, or give "" if there is no sign of that."""
    wanted = folded(name)
    # With the wrong separator, a whole header line becomes one column's name.
    for separator, typed in _SEPARATORS.items():
        for heading in names:
            parts = [folded(part).strip("\"'") for part in str(heading).split(separator)]
            if len(parts) > 1 and (wanted in parts or (len(names) == 1 and len(parts) > 2)):
                return f"The file seems to have another separator: read it with sep={typed}."
    # With a title above the header, the name turns up among the first rows instead.
    cells = [part for value in first_values for part in re.split("[;,\t|]", str(value))]
    unnamed = sum(bool(_NO_HEADING.fullmatch(str(heading))) for heading in names)
    if wanted in map(folded, cells) or unnamed > max(1, len(names) / 2):
        return (
            "The header seems to lie lower in the file, as under a title: read it with "
            "skiprows= or header=."
        )
    return ""


def unknown_column(
    name: Any, names: Sequence[Any], first_values: Sequence[Any] = (), hint: str = ""
) -> InputError:
    """Build the error for an absent column. ``first_values`` are from the top rows."""
    return unknown("column", name, names, _likely_cause(name, names, first_values) or hint)
