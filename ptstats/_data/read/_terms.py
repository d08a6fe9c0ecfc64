"""The guards on trial files, in which one subject can be counted many times.

A table from ``tabulate_events`` has every subject once for each term. Its ``attrs`` name
the terms, but a merge or a file loses them, so the table is also known by its columns.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ptstats._data.cells._cells import Cells
from ptstats._data.tally._sources import Keys, Source, Wanted
from ptstats._data.values._keys import Key, cleaned, combinations, in_order
from ptstats._data.values._labels import ANY, folded
from ptstats._data.values._readings import literal
from ptstats._errors import InputError, counted, listing, show
from ptstats._methods.core._arrays import Array

_SUBJECT = "usubjid"
# What numbers the imputations: in mice, SAS,
# Stata's mi and ice, and SPSS.
_IMPUTATION = re.compile(r"x?[._]imp_?|[._]?imputation_?(n(o|um|umber))?|_mi_m|_mj|imp_?num")
_PEOPLE = {"events": Wanted("events"), "nonevents": Wanted("nonevents")}
_AMOUNTS = (*_PEOPLE, "episodes", "person_time")


def refuse_repeated_subjects(source: Source, keys: Keys, cells: Cells) -> None:
    """Refuse a file in ADaM's shape that still has a row for each visit or parameter."""
    name = next((n for n in source.names if str(n).casefold() == _SUBJECT), None)
    if name is None or cells.reading.cluster or source.names.count(name) > 1:
        return
    if any(folded(wanted.name) == _SUBJECT for axis, wanted in keys if axis != "covariate"):
        return
    endpoints = [wanted for axis, wanted in keys if axis == "endpoint"]
    if (again := cells.reading.rows - source.count_distinct([*endpoints, Wanted(name)])) > 0:
        raise InputError(
            f"{show(name)} repeats{' within an endpoint' if endpoints else ''}, in "
            f"{counted(again, 'row')}. If each subject should count once, keep one row "
            "for each, "
            f"by the visit, the parameter and the flags. If the rows are meant, pass "
            f"cluster={show(name)}."
        )


def refuse_stacked_imputations(source: Source, keys: Keys) -> None:
    """Refuse several imputations in one file, by the column that numbers them."""
    endpoints = [key for key in keys if key[0] == "endpoint"]
    for name in source.names:
        if not _IMPUTATION.fullmatch(str(name).casefold()) or source.names.count(name) > 1:
            continue
        tally = source.tally([*endpoints, ("term", Wanted(name))], {})
        coded, entries = [cleaned(key) for key in tally.keys.values()], len(tally.rows)
        with_it, without_it = (len(combinations(x, entries)[1]) for x in (coded, coded[:-1]))
        # In by=, the column adds no combinations: each imputation is then fitted alone.
        if with_it > without_it and _numbers_copies(coded[-1], tally.rows):
            raise InputError(
                f"{show(name)} has several values, as in a stack of imputations. If it is one, "
                "fit each imputation alone, leaving out any copy of the incomplete data, and "
                "combine the results with pool_imputations. If the rows are all different "
                f"people, pass the data without that column, as data.drop(columns={name!r})."
            )


def _numbers_copies(key: Key, rows: Array) -> bool:
    """Tell a column that numbers the imputations from a flag, or the name of a method."""
    is_known = key.codes >= 0
    key = in_order(key.take(is_known))
    are_equal = len(key.labels) > 1 and np.ptp(np.bincount(key.codes, rows[is_known])) == 0
    return bool(are_equal or (key.labels.dtype.kind in "iuf" and key.labels.max() > 1))


def _count_again(column: str, terms: Sequence[str]) -> tuple[str, str]:
    """Give the fact and the remedy for adding up the rows of a ``column`` of terms."""
    return (
        f"every subject once for each {show(column)}, so adding up its rows would count "
        "subjects again.",
        f"Use fit_many(..., by={list(terms)}), or keep only the subtotals: "
        f"data[data[{column!r}] == {ANY!r}].",
    )


class _Signs(NamedTuple):
    """The signs that a ``column`` lists terms: the same people in each level, or an "Any"."""

    column: str
    repeats_people: bool
    has_subtotals: bool


class TermTable:
    """The checks on rows that have the columns of ``tabulate_events``.

    ``keys`` are the model's. ``terms`` names the columns of adverse-event terms, and is empty
    if the frame has lost that record. ``is_ours`` says that the rows surely came from that
    function.
    """

    def __init__(self, source: Source, keys: Keys, terms: Sequence[str]) -> None:
        self._source = source
        self._keys = [
            (axis, wanted)
            for axis, wanted in keys
            if axis not in ("cluster", "survey", "covariate")
        ]
        self._terms = [name for name in terms if name in source.names]
        self._by = [wanted.name for axis, wanted in keys if axis == "endpoint"]
        self._has_people = all(name in source.names for name in _PEOPLE)
        self.is_ours = bool(self._terms) or (self._has_people and "episodes" in source.names)

    def _rows(self, keys: Keys, *, people: bool = True) -> tuple[pd.DataFrame, list[bool]]:
        """Give a frame of the people in each combination of some keys.

        The keys' codes are in the columns 0, 1, ... Also tell which of the keys have subtotals.
        """
        tally = self._source.tally(keys, _PEOPLE if people else {})
        coded = [cleaned(key) for key in tally.keys.values()]
        cell, example = combinations(coded, len(tally.rows))
        rows = pd.DataFrame({i: key.codes[example] for i, key in enumerate(coded)})
        if people:
            sums = np.nan_to_num(tally.sums["events"] + tally.sums["nonevents"])
            rows["people"] = np.bincount(cell, sums)
        return rows, [ANY in in_order(key).labels.tolist() for key in coded]

    def refuse_known_terms(self) -> None:
        """Refuse a model unless ``by=`` keeps all the known terms apart."""
        if not self._terms:
            return
        distinct, _ = self._rows([("term", Wanted(name)) for name in self._terms], people=False)
        distinct.columns, wanted = self._terms, set(map(folded, self._by))
        apart = [name for name in self._terms if folded(name) in wanted]
        if len(distinct) > (len(distinct[apart].drop_duplicates()) if apart else 1):
            pooled = [n for n in self._terms if n not in apart and distinct[n].nunique() > 1]
            fact, remedy = _count_again(pooled[-1], self._terms)
            raise InputError(f"These data have {fact} {remedy}")

    def refuse_likely_terms(self, cells: Cells) -> None:
        """Refuse a model that seems to add up the rows of different terms."""
        if self._terms or not self._has_people:
            return
        used = {folded(wanted.name) for _, wanted in self._keys} | set(_AMOUNTS)
        suspects = []
        for name in self._source.names:
            is_label = isinstance(name, str) and self._source.names.count(name) == 1
            if is_label and folded(name) not in used and self._source.is_text(Wanted(name)):
                signs = self._signs_of_terms(name)
                if signs and signs.repeats_people + signs.has_subtotals + self.is_ours >= 2:
                    suspects.append(signs)
        if suspects:
            likeliest = max(suspects, key=lambda x: (x.repeats_people, x.has_subtotals))
            columns = [*self._by, *(suspect.column for suspect in suspects)]
            fact, remedy = _count_again(likeliest.column, columns)
            raise InputError(
                f"These data seem to have {fact} {remedy} If they are different subjects, "
                f"{_as_it_stands(cells)}."
            )

    def _signs_of_terms(self, name: str) -> _Signs | None:
        """Look at a column that the model adds up over. None if it splits no cell."""
        rows, subtotals = self._rows([*self._keys, ("term", Wanted(name))])
        *cell, level = rows.columns[:-1]
        in_cell = rows.groupby(cell or (lambda _: 0))["people"]
        if in_cell.size().max() <= 1:
            return None
        # Each term has all of a cell's subjects, once or more, and is in every cell.
        # A stratifier divides the subjects, and an id is in one cell only.
        is_whole = (rows["people"] % in_cell.transform("min")).fillna(0).eq(0).all()
        return _Signs(name, bool(is_whole and rows[level].duplicated().any()), subtotals[-1])

    def refuse_lost_rows(self, cells: Cells) -> None:
        """Refuse terms that have lost their rows without events, subjects and all."""
        has_group = any(axis == "group" for axis, _ in self._keys)
        if not (self.is_ours and self._has_people and self._by and has_group):
            return
        keys = [key for axis in ("endpoint", "group") for key in self._keys if key[0] == axis]
        by = list(range(len(self._by)))
        rows, subtotals = self._rows(keys)
        people = rows.pivot_table("people", by, len(by), "sum", fill_value=0)
        # Number the distinct sets of group sizes. Every term should have the same one.
        denominators = pd.Series(
            np.unique(people, axis=0, return_inverse=True)[1].ravel(), people.index
        )
        # A column such as sex divides the subjects, so the denominators may differ by it.
        terms = set(map(folded, self._terms))
        dividers = [[i for i in by if folded(self._by[i]) not in terms]]
        if not terms:
            shared = [i for i in by if people.index.get_level_values(i).has_duplicates]
            dividers = [[], *([i] for i in shared if not subtotals[i])]
        for levels in dividers:
            if (
                denominators.groupby(level=levels).nunique().max()
                if levels
                else denominators.nunique()
            ) == 1:
                return
        raise InputError(
            f"The denominators differ between the levels of {listing(self._by)}. If rows "
            "without "
            "events were removed, keep every row of tabulate_events, and filter the result of "
            f"fit_many. If different subjects are at risk of each, {_as_it_stands(cells)}."
        )


def _as_it_stands(cells: Cells) -> str:
    return f"write {literal(cells.reading.outcome.split(' + ')[0])} in the formula"


def refuse_episodes(cells: Cells, *, stops_at_onset: bool | None) -> None:
    """Refuse the ``episodes`` of a table of terms as an outcome, unless they are fit for it.

    ``stops_at_onset`` says whether its person-time ends at the first event, and is None if
    unknown.
    """
    reading = cells.reading
    if reading.outcome != "episodes" or not cells.outcome.person_time:
        return
    if reading.time == "person_time" and stops_at_onset is not False:
        raise InputError(
            f"The person-time {'stops' if stops_at_onset else 'may stop'} at each subject's "
            "first onset, while 'episodes' go on after it. For the rate of episodes, tabulate "
            "without onset=, and for that of first events use 'events'. If the time runs to "
            "exit, write I(episodes)."
        )
    if reading.cluster is None and cells.scale is None:
        raise InputError(
            "A subject can have several 'episodes', so Poisson limits would be too narrow. To "
            "allow for that, tabulate with the id in by=, and name it with cluster=. If the "
            "episodes are independent, pass scale=1."
        )
