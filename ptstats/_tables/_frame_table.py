"""Any frame of text or numbers as a table, such as the Table 1 that ``tableone`` computes."""

import math
import re
from collections.abc import Hashable, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from ptstats._arguments import known_keywords
from ptstats._errors import InputError
from ptstats._formatting import Figures, Number, fixed, label, rounded
from ptstats._notes import doubts_among, notes_of
from ptstats._tables._report_table import ReportTable
from ptstats._tables._words import Words
from ptstats._types import Labels
from ptstats._writers._layout import Apart, Span, Stub, Table

# Text such as "-1.1 (1.0)", which must not wrap, and whose every hyphen is a minus sign.
_FIGURES = re.compile(r"(?:[\d .,%<>()\[\]/]|(?:^|(?<=[ (\[,]))-(?=\d)){1,40}", re.ASCII)
_MOST_DECIMALS = 6
# The columns in which tableone describes a whole variable, and not one of its levels.
_OF_A_VARIABLE = re.compile(r"Missing|Test|P-Value( \(adjusted\))?|SMD \(.*\)")
_GROUPED_BY = "Grouped by "


def _is_missing(value: Any) -> bool:
    return bool(pd.api.types.is_scalar(value) and pd.isna(value))


def _decimals(values: Sequence[Any]) -> int:
    """Choose one number of decimals for a column.

    That is the fewest that lose nothing, if the user has rounded the values. Otherwise a
    typical value gets three significant digits.
    """
    # By way of text, since a float32's 0.1 is 0.100000001 as a float.
    sizes = np.array([abs(float(str(value))) for value in values if 0 < abs(value) < math.inf])
    for decimals in range(_MOST_DECIMALS + 1):
        if np.allclose(sizes.round(decimals), sizes, rtol=1e-12, atol=0):
            return decimals
    return min(max(2 - math.floor(math.log10(np.median(sizes))), 0), _MOST_DECIMALS)


def _value(words: Words, name: Any, value: Any) -> str:
    """Write a value of the column or index level ``name``. Text changes only by a label."""
    if _is_missing(value):
        return ""
    if isinstance(value, str):
        return words.own_value(name, value) or label(value)
    return words.value(name, value) if isinstance(value, Hashable) else label(value)


def _cells(words: Words, name: Any, column: pd.Series) -> list[str]:
    values = list(column.array)
    decimals = _decimals([value for value in values if isinstance(value, float | np.floating)])

    def cell(value: Any) -> str:
        is_number = pd.api.types.is_integer(value) or pd.api.types.is_float(value)
        if not is_number or _is_missing(value) or words.own_value(name, value):
            text = _value(words, name, value)
            return Figures(text) if _FIGURES.fullmatch(text) else text
        if pd.api.types.is_integer(value):
            return Number(value)
        if 0 < abs(value) < 0.5 * 10.0**-decimals:  # such as a small P, which is not 0
            return fixed(value, decimals)
        return Number(f"{rounded(value, decimals):.{decimals}f}")

    return list(map(cell, values))


def _outline(paths: Sequence[Sequence[str]], cells: Sequence[Sequence[str]]) -> list[list[str]]:
    """Put each row under its parents, in the frame's order.

    ``paths`` has each row's labels from the outermost level in, and ``cells`` its cells. A
    path's blank levels are left out, so ("Age", "") is one row, and not a heading with a row.
    """
    rows, above = list[list[str]](), list[str]()
    for full_path, figures in zip(paths, cells, strict=True):
        path = list(filter(None, full_path)) or [""]
        for depth, text in enumerate(path):
            stub = Stub(text, depth, bold=depth == 0 and len(full_path) > 1)
            if depth == len(path) - 1:
                rows.append([stub, *figures])
            elif path[: depth + 1] != above[: depth + 1]:
                rows.append([stub, *[""] * len(figures)])
        above = path
    return rows


def _headings(paths: Sequence[Sequence[str]]) -> tuple[list[str], list[Span]]:
    """Give the header and spans of columns, from each one's labels, outermost first."""
    # Without blanks, each path ends in the column's own heading. Two rows can stand above it.
    padded = [["", "", *(list(filter(None, path)) or [""])] for path in paths]
    over = [(path[-2], ": ".join(filter(None, path[:-2]))) for path in padded]
    spans = [Span(str(text), len(list(run)), above) for (text, above), run in groupby(over)]
    return [path[-1] for path in padded], spans


def _label_paths(words: Words, index: pd.Index) -> list[list[str]]:
    """Word the entries of an index. Those of an unnamed level may be columns' names."""

    def worded(name: Any, value: Any) -> str:
        if index.nlevels > 1 and _is_missing(value):  # as a blank it would pass for its parent
            return words.heading("Missing")
        if name is None and isinstance(value, str) and value:
            return words.column_heading(value)
        return _value(words, name, value)

    entries = index if isinstance(index, pd.MultiIndex) else zip(index)
    return [list(map(worded, index.names, entry)) for entry in entries]


def _original(text: str) -> Any:
    """Give back the boolean or the whole number of which tableone has made text."""
    if re.fullmatch(r"-?(0|[1-9]\d*)\.0", text):
        return int(text[:-2])
    return {"True": True, "False": False}.get(text, text)


def _tableone_rows(words: Words, frame: pd.DataFrame) -> list[list[str]]:
    """Lay out tableone's rows, which are indexed by ("sex, n (%)", "F") and the like."""
    names = frame.columns.get_level_values(-1)
    of_variable = [bool(_OF_A_VARIABLE.fullmatch(str(name))) for name in names]
    columns = (_cells(words, None, column) for _, column in frame.items())
    entries = zip(frame.index, zip(*columns, strict=True), strict=True)
    rows: list[list[str]] = []
    for variable, run in groupby(entries, lambda entry: str(entry[0][0])):
        name, _, statistic = variable.rpartition(", ")
        if not statistic.startswith(("n (%)", "mean ", "median ")):
            name, statistic = variable, ""
        text: str = words.column_heading(variable)
        if statistic and text == variable:
            text = f"{words.column_heading(name)}, {statistic}"
        levels = [(level, cells) for (_, level), cells in run]
        first_level, first_cells = levels[0]
        # A measurement has one row with no level, but blank text is a level like any other.
        has_levels = bool(first_level) or len(levels) > 1 or statistic.startswith("n (%)")
        # tableone prints a variable's P beside its first level, as if it were that level's.
        kept = (
            c if whole or not has_levels else ""
            for c, whole in zip(first_cells, of_variable, strict=True)
        )
        rows.append([Stub(text, bold=True), *kept])
        for level, cells in levels if has_levels else ():
            kept = ("" if whole else c for c, whole in zip(cells, of_variable, strict=True))
            rows.append([Stub(_value(words, name, _original(level)) or "(blank)", 1), *kept])
    return rows


def _tableone_columns(words: Words, columns: pd.Index) -> list[list[str]]:
    """Word tableone's headings, in which the values of a column stand under "Grouped by"."""
    paths = _label_paths(words, columns)
    for path, entry in zip(paths, columns, strict=True):
        if isinstance(entry, tuple) and str(entry[0]).startswith(_GROUPED_BY):
            name = entry[0].removeprefix(_GROUPED_BY)
            if path[0] == entry[0]:
                path[0] = _GROUPED_BY + words.term(name)
            if path[-1] == entry[-1]:
                path[-1] = _value(words, name, _original(entry[-1]))
    return paths


def _checked(frame: Any) -> pd.DataFrame:
    """Refuse what is not a frame with cells. Label rows that are only numbered by a column."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"frame_table takes a pandas DataFrame, not a {type(frame).__name__}. Pass a "
            "TableOne's .tableone, a Series' .to_frame() or a Polars frame's .to_pandas()."
        )
    if frame.empty:
        raise InputError("The frame has no rows, or no columns.")
    is_numbered = frame.index.names == [None] and set(frame.index) == set(range(len(frame)))
    if is_numbered and frame.index.dtype.kind in "iu" and frame.shape[1] > 1:
        return frame.iloc[:, 1:].set_axis(pd.Index(frame.iloc[:, 0], tupleize_cols=False))
    return frame


@known_keywords
def frame_table(
    frame: pd.DataFrame, *, title: str | None = None, labels: Labels | None = None
) -> ReportTable:
    """Make a table of any frame of text or numbers, such as ``TableOne(...).tableone``.

    Parameters
    ----------
    frame : DataFrame
        Its index labels the rows, nested if it has several levels. If the rows are only
        numbered from 0, the first column does. Further levels of its columns become spanning
        headings. Text is printed as given, and missing values as blanks. Numbers keep the
        decimals that you rounded them to, and otherwise get about three significant digits.
    title : str, optional
    labels : dict, optional
        Words for a column's name, a ``(column, value)`` pair or a heading. They also reach
        the variables, levels and groups in the output of ``tableone``.

    Returns
    -------
    ReportTable
        Its ``data`` is the frame.

    Examples
    --------
    >>> import pandas as pd
    >>> from ptstats import frame_table
    >>> sites = pd.DataFrame({"site": ["Lyon", "Oslo"], "n": [120, 85], "age": [61.5, 58.0]})
    >>> frame_table(sites, title="Sites", labels={"site": "site", "age": "age"})
    Sites
    ===============
    Site    n   Age
    ---------------
    Lyon  120  61.5
    Oslo   85  58.0
    ===============
    """
    shown = _checked(frame)
    words = Words(labels, {}, frame.attrs.get("bands", {}))
    if ("n", "") in list(shown.index):  # tableone's row of the groups' sizes
        corner: str = words.heading("Characteristic")
        rows, paths = _tableone_rows(words, shown), _tableone_columns(words, shown.columns)
    else:
        names = (name for name in shown.index.names if name is not None)
        corner = " / ".join(words.column_heading(name) for name in names)
        columns = (_cells(words, name, column) for name, column in shown.items())
        rows = _outline(_label_paths(words, shown.index), list(zip(*columns, strict=True)))
        paths = _label_paths(words, shown.columns)
        # A cross-tabulation's headings are values, which mean little without their column.
        if shown.columns.name is not None:
            paths = [[words.column_heading(shown.columns.name), *path] for path in paths]
    header, spans = _headings(paths)
    notes = notes_of(frame.attrs)
    cautions = [Apart(f"Caution: {words.sentence(note.fact)}") for note in doubts_among(notes)]
    table = Table(label(title or ""), [corner, *header], rows, [Span("", 1), *spans])
    return ReportTable(table, frame.copy(), cautions, notes)
