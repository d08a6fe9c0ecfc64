"""A table of any frame of estimates."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ptstats._arguments import check_alpha, known_keywords
from ptstats._errors import InputError, listing
from ptstats._estimates._endpoints import DESCRIPTION, description_of
from ptstats._estimates._outline import outline
from ptstats._formatting import Figures, capital, in_a_list, label
from ptstats._inference._analysis import LIMITS
from ptstats._notes import doubts_among, notes_of
from ptstats._phrases import phrase_of
from ptstats._tables._numbers import (
    abbreviations,
    amounts,
    check_digits,
    ci_heading,
    number,
    pvalue,
    with_limits,
)
from ptstats._tables._report_table import ReportTable
from ptstats._tables._words import Words
from ptstats._types import Labels
from ptstats._writers._layout import Apart, Footnote, Heading, Stub, Table

# The headings of our own frames' columns. Those of tests follow the estimate.
_BEFORE = {
    **{name: capital(name) for name in ("events", "observed", "expected", "weight", "used")},
    **{"total": "People", "person_time": "Person-time"},
    **{f"reference_{x}": f"Reference {x}" for x in ("events", "expected")},
    **{"reference_total": "Reference people", "reference_person_time": "Reference person-time"},
}
_AFTER = {"statistic": "Statistic", "pvalue": "P", "pvalue_adjusted": "Adjusted P"}
_AFTER |= {"note": "Note", "doubtful": "Doubtful", "df": "df", "fmi": "Missing information"}
# The sums behind a weighted percentage are no counts of anything, and a description is no
# figure.
_HIDDEN = [*(f"weighted_{name}" for name in _BEFORE), DESCRIPTION]


def _stub(words: Words, name: Any, value: Any) -> str:
    """Write a row's label. On these levels of an index, it may be a parameter's name."""
    if name in (None, "comparison", "variable") and isinstance(value, str):
        return words.parameter(value)
    return words.value(name, value)


def _is_year(name: Any) -> bool:
    return str(name).lower().endswith("year")


def _numbers(values: pd.Series, digits: int, p_digits: int) -> Sequence[str]:
    """Write a column of numbers, none of them missing, in the way that suits its name."""
    name, is_whole = values.name, (values % 1 == 0).all()
    if name in ("pvalue", "pvalue_adjusted"):
        return [pvalue(p, p_digits) for p in values]
    if name == "weight" and values.between(0, 1).all():
        return [Figures(f"{number(100 * share, 1)}%") for share in values]
    if is_whole and _is_year(name):  # which takes no comma
        return [Figures(f"{year:.0f}") for year in values]
    if is_whole or "person_time" in str(name):
        return amounts(values.to_numpy(float))
    return [number(value, digits) for value in values]


def _texts(values: pd.Series, words: Words, attrs: Mapping[Hashable, Any]) -> list[str]:
    """Write a column of anything else. The user's text stays as it is, unless relabelled."""
    if values.name == "note":  # of which our own have pieces, and lose their remedies
        return [words.sentence(phrase_of(attrs, str(text))) for text in values]
    return [words.cell(values.name, value) for value in values]


def _checked(frame: Any, alpha: float) -> pd.DataFrame:
    """Check a frame, and return the part of it to show."""
    if not isinstance(frame, pd.DataFrame) or not frame.columns.is_unique:
        raise InputError("estimate_table takes a pandas DataFrame, with no column twice.")
    if lacking := [name for name in LIMITS if name not in frame]:
        raise InputError(
            f"The frame lacks {listing(lacking)}. Rename its columns to {listing(LIMITS)}."
        )
    if frame.empty:
        raise InputError("The frame has no rows.")
    if not all(frame[name].infer_objects().dtype.kind in "iuf" for name in LIMITS):
        raise InputError(f"The columns {listing(LIMITS)} must hold numbers.")
    stated = frame.attrs.get("alpha", alpha)
    if DESCRIPTION in frame and frame[DESCRIPTION].nunique(dropna=False) == 1:
        stated = description_of(frame)["alpha"]
    if stated != alpha:
        raise InputError(f"This frame's limits are for alpha={stated:g}. Pass that here too.")
    # A model without groups calls everyone "all", which tells a reader nothing.
    if frame.index.nlevels > 1 and set(frame.index.get_level_values(-1)) == {"all"}:
        return frame.droplevel(-1)
    return frame


@known_keywords
def estimate_table(
    frame: pd.DataFrame,
    *,
    heading: str = "Estimate",
    alpha: float = 0.05,
    digits: int = 2,
    labels: Labels | None = None,
    title: str | None = None,
    p_digits: int = 3,
) -> ReportTable:
    """Make a table of any frame that has ``estimate``, ``lower`` and ``upper``.

    Parameters
    ----------
    frame : DataFrame
        From ``smr``, ``standardize``, ``strata_frame`` or another library. Its index gives
        the rows, nested if it has several levels. Its other columns are shown too.
    heading : str
        What the estimates are, such as "SMR".
    alpha : float
        That of the frame's limits: 0.05 for 95%. It only names them.
    digits : int
        The decimals of the estimates.
    labels : dict, optional
        Words for a column's name, a ``(column, value)`` pair or a heading.
    title : str, optional
        By default, the heading and the names of the index.
    p_digits : int
        The decimals of P.

    Returns
    -------
    ReportTable

    Examples
    --------
    >>> from ptstats import StratifiedPersonTime, estimate_table
    >>> model = StratifiedPersonTime([4, 30], ["F", "M"], ["old", "old"], exposure=[900, 1000])
    >>> estimate_table(model.smr({"old": 0.015}), heading="SMR").to_frame()
      group Observed Expected         SMR (95% CI)      P
    0     F        4    13.50  0.30 (0.08 to 0.76)  0.005
    1     M       30    15.00  2.00 (1.35 to 2.86)  <0.001
    """
    shown, digits = _checked(frame, check_alpha(alpha)), check_digits(digits)
    p_digits = check_digits(p_digits, "p_digits", least=1)
    words, names = Words(labels, {}, frame.attrs.get("bands", {})), shown.index.names

    def column(name: Any) -> tuple[str, list[str]]:
        """Return a column's heading and its cells, which are blank where it has no value."""
        labelled, usual = words.term(name), (_BEFORE | _AFTER).get(name)
        text = words.heading(usual) if usual and labelled == name else labelled
        known = shown[name].notna().to_numpy()
        values = shown[name][known]
        if name != "note" and values.infer_objects().dtype.kind in "iuf":
            written = iter(_numbers(values, digits, p_digits))
        else:
            written = iter(_texts(values, words, frame.attrs))
        return text, [next(written) if has_value else "" for has_value in known]

    figures = shown[LIMITS].to_numpy(float, na_value=np.nan)
    estimates = [with_limits(each, digits) for each in figures]
    columns = [column(name) for name in shown if name not in (*LIMITS, *_AFTER, *_HIDDEN)]
    columns.append((words.heading(ci_heading(words.heading(heading), alpha)), list(estimates)))
    columns += [column(name) for name in shown if name in _AFTER]
    # The numbers of the frame's rows under each path of labels. A parent has none.
    rows: dict[Any, list[Any]] = {}
    for place, labelled in enumerate(shown.index):
        path = tuple(enumerate(labelled if len(names) > 1 else [labelled]))
        rows.setdefault(path, []).append(place)
    body = [
        [
            Stub(
                _stub(words, names[len(path) - 1], path[-1][1]), len(path) - 1, bold=row is None
            ),
            *("" if row is None else cells[row] for _, cells in columns),
        ]
        for path in outline(list(rows))
        for row in rows.get(path, [None])
    ]
    by = [words.term(name) for name in names if name is not None]
    if title is None:
        title = words.heading(heading) + (f" by {in_a_list(by)}" if by else "")
    notes = notes_of(frame.attrs)
    footnotes = [
        Footnote(words.sentence(phrase_of(frame.attrs, text)))
        for text in frame.attrs.get("footnotes", ())
    ]
    cautions = [Apart(f"Caution: {words.sentence(note.fact)}") for note in doubts_among(notes)]
    table = Table(
        label(title),
        [Heading(capital(" / ".join(by)), " / ".join(by)), *(name for name, _ in columns)],
        body,
    )
    return ReportTable(
        table, frame.copy(), [*footnotes, *cautions, abbreviations(table)], notes
    )
