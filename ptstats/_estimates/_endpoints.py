"""The frame of ``fit_many``, and the way back from it to `Estimates`.

The user may filter, sort, merge or save the frame before it becomes a table. So its last column
describes the analysis, as JSON text, and a table needs nothing but the frame's own cells.
"""

import json
import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from ptstats._arguments import number_between
from ptstats._data.cells._cells import Reading
from ptstats._data.cells._groups import Dose, Groups
from ptstats._data.cells._outcomes import CATEGORICAL, EXPECTED, RATES, RISKS
from ptstats._data.values._labels import ANY, printed
from ptstats._errors import InputError, choose, counted, listing, unknown
from ptstats._estimates._outline import Path, outline
from ptstats._estimates._result_frames import comparison_index, noted
from ptstats._estimates._rows import Estimates, Model, Row
from ptstats._inference._analysis import LIMITS, Analysis, measure_named
from ptstats._inference._comparisons import weighted_columns
from ptstats._inference._fit import Fit
from ptstats._inference._placed_notes import note_column
from ptstats._inference._stacking import stacked
from ptstats._inference.hypotheses._effect import pvalues_by
from ptstats._methods.core._arrays import Array
from ptstats._notes import Note, Warner, distinct, doubt, doubts_among, printed_among
from ptstats._phrases import phrase_of, store_phrases

DESCRIPTION = "ptstats_analysis"  # the name of that column
# Saved frames must open in later releases, so a change to what is written takes a new number.
_FORMAT = 1
_NUMBER = "ptstats_row"  # the key of a record's place in the frame
_OUTCOMES = {"risks": RISKS, "rates": RATES, "expected": EXPECTED, "categories": CATEGORICAL}
_READ = (
    "outcome",
    "time",
    "tabulated",
    "breaks",
    "columns",
    "in_years",
    "grade",
    "sampling_weights",
)
_ADJUSTMENTS = {
    "holm": "Holm's method",
    "bonferroni": "Bonferroni's method",
    "sidak": "Sidak's method",
    "simes-hochberg": "Hochberg's method",
    "hommel": "Hommel's method",
    "fdr_bh": "Benjamini and Hochberg's method",
    "fdr_by": "Benjamini and Yekutieli's method",
}


def _adjusted(pvalues: Array, adjust: Any, alpha: float) -> Array:
    """Adjust over the rows that have a p-value."""
    from statsmodels.stats.multitest import multipletests

    try:
        multipletests([0.5], alpha, adjust)
    except (AttributeError, ValueError) as error:
        usual = ["bonferroni", "sidak", "holm", "hommel", "simes-hochberg", "fdr_bh", "fdr_by"]
        hint = "Benjamini-Hochberg is 'fdr_bh'."
        raise unknown("value of adjust=", adjust, usual, hint) from error
    adjusted, tested = np.full(len(pvalues), np.nan), ~np.isnan(pvalues)
    if tested.any():
        with np.errstate(divide="ignore"):  # Sidak's formula takes log(1 - p) at p = 1
            adjusted[tested] = multipletests(pvalues[tested], alpha, adjust)[1]
    return adjusted


def _plain(label: Any) -> Any:
    """Return a group's label as a built-in value, which can be stored with the frame."""
    return label if isinstance(label, str | int | float) else printed(label)


def _description(
    fit: Fit,
    alpha: float,
    test: str,
    adjust: Any,
    of_rows: Iterable[Note],
    of_data: Iterable[Note],
) -> str:
    """Describe an analysis as JSON, with the notes that a table of it may print."""
    assert fit.cells.endpoints is not None
    analysis, groups, reading = fit.analysis, fit.groups, fit.cells.reading
    notes = {"row_notes": printed_among(of_rows), "data_notes": printed_among(of_data)}
    description: dict[Hashable, Any] = {
        "format": _FORMAT,
        "measure": fit.measure.name,
        "method": analysis.method,
        "clause": analysis.clause,
        "test": test,
        "alpha": alpha,
        "adjust": adjust,
        "adjusted_for": analysis.adjusting,
        "by": list(fit.cells.endpoints.labels.names),
        "outcome": next(name for name, kind in _OUTCOMES.items() if kind is analysis.outcome),
        "reading": {name: getattr(reading, name) for name in (*_READ, "event")},
        "group": {"name": groups.name, "code": groups.code, "reference": int(groups.reference)},
        # The values of a slope can be as many as the rows, and no table shows them.
        "levels": [] if groups.is_slope else list(map(_plain, groups.labels.tolist())),
        "comparisons": groups.parameter_names,
        "varies": fit.choice.points is not None,
        "footnotes": analysis.footnotes,
    }
    for name, each in notes.items():
        description[name] = [[x.fact, x.remedy, bool(x.doubt)] for x in dict.fromkeys(each)]
        store_phrases(description, (note.fact for note in each))
    store_phrases(description, [reading.event, analysis.clause, *analysis.footnotes])
    return json.dumps(description)


def endpoint_frame(fit: Fit, alpha: float, adjust: Any, test: Any) -> pd.DataFrame:
    """Return the frame of ``fit_many``, whose arguments these are.

    The fit's figures are shaped (endpoints, comparisons), and each becomes a row.
    """
    cells, endpoints = fit.cells, fit.cells.endpoints
    assert endpoints is not None
    data_notes = list(cells.reading.notes)
    if endpoints.unnamed:
        lost = counted(endpoints.unnamed, "row")
        data_notes.append(
            doubt(
                f"Dropped {lost} that named no endpoint.",
                f"Fill in the {lost} with a missing value in by=.",
            )
        )
    columns = fit.comparison.paired_counts()
    columns |= fit.columns(alpha)
    placed = fit.placed_notes()
    tested = fit.analysis.test
    if test is not None:
        tested, columns["statistic"], columns["pvalue"], of_the_test = pvalues_by(fit, test)
        # The method's own test is not shown, so its notes make way for this one's.
        placed = [note for note in placed if not note.about_test]
        said = {note.text for note in placed}
        placed += [note for note in of_the_test if note.text not in said]
    dropped = np.broadcast_to(endpoints.dropped[:, None], columns["estimate"].shape)
    columns["note"], phrases = note_column(placed, dropped)
    if adjust is not None:
        columns["pvalue_adjusted"] = _adjusted(columns["pvalue"].ravel(), adjust, alpha)
    doubtful = [note for note in placed if note.doubt]
    columns["doubtful"] = np.any(
        [np.zeros(dropped.shape, bool), *(note.where for note in doubtful)], 0
    )
    columns |= weighted_columns(fit.comparison) | fit.df_column
    table = stacked(columns, endpoints.labels, comparison_index(fit))

    compared = " or ".join(fit.groups.comparisons)
    subject = f"The {fit.cells.outcome.subject.lower()} is {cells.reading.event}"
    notes = [Note(f"{subject}, and each row compares {compared}.")]
    notes += cells.reading.notes
    # One warning stands for all the rows' doubts, of which there may be thousands.
    if rows := columns["doubtful"].sum():
        notes.append(
            doubt(
                f"{rows:,} of {counted(len(table), 'row')} should not be trusted as they "
                f"stand; see the note column. For example: {doubtful[0].text}"
            )
        )
    of_rows = (Note(x.fact, x.remedy, doubt=x.doubt, footnote=x.footnote) for x in placed)
    description = _description(fit, alpha, tested, adjust, of_rows, data_notes)
    table[DESCRIPTION] = pd.Categorical.from_codes(np.zeros(len(table), np.int8), [description])
    store_phrases(table.attrs, phrases)
    return noted(table, distinct([*notes, *data_notes]))


def description_of(frame: pd.DataFrame) -> dict[Hashable, Any]:
    """Read the description of the one analysis that a frame's rows come from."""
    texts = frame[DESCRIPTION].unique()
    if len(texts) > 1:
        raise InputError(
            f"The frame's rows differ in {DESCRIPTION!r}, so they are not all from one call of "
            "fit_many. Make a table of each analysis, and join them with stack_tables."
        )
    try:
        description: dict[Hashable, Any] = json.loads(texts[0])
        is_readable = description["format"] <= _FORMAT
    except (KeyError, TypeError, ValueError):
        is_readable = False
    if not is_readable:
        raise InputError(
            f"The column {DESCRIPTION!r} has been changed, or is from a later release of "
            "ptstats. "
            "Call fit_many again."
        )
    return description


def _analysis_from(description: dict[Hashable, Any]) -> Analysis:
    said = partial(phrase_of, description)
    reading, levels = description["reading"], pd.Index(description["levels"])
    return Analysis(
        _OUTCOMES[description["outcome"]],
        Reading(rows=0, **reading | {"event": said(reading["event"])}),
        (Groups if len(levels) else Dose)(labels=levels, **description["group"]),
        measure_named(description["measure"]),
        description["method"],
        said(description["clause"]),
        stratifiers=(),
        strata=pd.Index([]),
        covariates=tuple(description["adjusted_for"]),
        test=description["test"],
        footnotes=tuple(map(said, description["footnotes"])),
    )


class _Endpoints:
    """The rows of a frame from ``fit_many``, gathered under their endpoints.

    Attributes
    ----------
    by : list of str
        The columns of ``fit_many``'s ``by`` that the frame still has.
    records : dict
        For each endpoint's `Path`, the frame's row of each comparison, by its position. A
        subtotal's path stops short.
    """

    def __init__(self, frame: Any) -> None:
        if not isinstance(frame, pd.DataFrame) or DESCRIPTION not in frame:
            raise InputError(
                f"This takes a frame from fit_many, whose column {DESCRIPTION!r} describes the "
                "analysis. Keep that column."
            )
        if frame.empty:
            raise InputError("The frame has no rows.")
        self.description = description = description_of(frame)
        if description["varies"]:
            raise InputError(
                "endpoint_table and plot_endpoints show one effect for each group, and this "
                "formula has a product or a curve. Use estimate_table."
            )
        self.analysis = _analysis_from(description)
        flat = frame.reset_index() if any(frame.index.names) else frame
        self.by = [name for name in description["by"] if name in flat]
        self.row_notes, self.data_notes = (
            [
                Note(
                    phrase_of(description, fact), remedy, doubt=is_doubt, footnote=not is_doubt
                )
                for fact, remedy, is_doubt in description[name]
            ]
            for name in ("row_notes", "data_notes")
        )
        self._check_columns(flat)
        self.records = self._gathered(flat)

    def _columns(self, arm: str) -> dict[str, str]:
        """Name the frame's column for each count of a row. ``arm`` is "" or "reference_"."""
        outcome = self.analysis.outcome
        is_weighted = self.analysis.reading.sampling_weights and outcome.has_events
        counts = outcome.named({"events": "events", "totals": "total"})
        return {
            prefix + field: (prefix if is_weighted else "") + arm + name
            for prefix in ("", "weighted_")
            for name, field in counts.items()
        }

    def _check_columns(self, flat: pd.DataFrame) -> None:
        arms = [""] if self.analysis.groups.is_slope else ["", "reference_"]
        needed = [
            *(self.by or self.description["by"]),
            *["comparison"] * (len(self.description["comparisons"]) > 1),
            *LIMITS,
            *(name for arm in arms for name in self._columns(arm).values()),
            "pvalue",
            "doubtful" if "doubtful" in flat else "note",
        ]
        if lacking := [name for name in dict.fromkeys(needed) if name not in flat]:
            raise InputError(f"The frame lacks {listing(lacking)}. Keep fit_many's columns.")

    def _gathered(self, flat: pd.DataFrame) -> dict[Path, dict[int, dict[str, Any]]]:
        names, every_by = self.description["comparisons"], self.description["by"]
        # Elsewhere "Any" is a label like any other.
        has_subtotals = self.analysis.reading.tabulated or len(every_by) > 1
        position_of, entries = {name: i for i, name in enumerate(names)}, []
        for number, record in enumerate(flat.drop(columns=DESCRIPTION).to_dict("records")):
            labels = enumerate(record[name] for name in self.by)
            path = tuple(step for step in labels if not (has_subtotals and step[1] == ANY))
            position = position_of[record.get("comparison", names[0])]
            entries.append((path, position, record | {_NUMBER: number}))
        times = Counter((path, position) for path, position, _ in entries)
        repeated = [path for (path, _), count in times.items() if count > 1]
        if len(self.by) < len(every_by) and () in repeated:
            # Without their classes, the classes' subtotals cannot be told apart.
            entries = [entry for entry in entries if entry[0]]
            repeated = list(filter(None, repeated))
        for path in repeated[:1]:
            named = listing([label for _, label in path] or [ANY])
            raise InputError(f"The frame has {named} twice. Show one analysis at a time.")
        records: dict[Path, dict[int, dict[str, Any]]] = {}
        for path, position, record in entries:
            records.setdefault(path, {})[position] = record
        return records

    def term_of(self, path: Path) -> Path:
        """Leave out a path's grade, if it has one."""
        return tuple(step for step in path if self.by[step[0]] != self.analysis.reading.grade)

    def _notes(self, record: dict[str, Any]) -> tuple[Note, ...]:
        """Find a row's notes. If a doubtful row's note was edited, it may have any doubt."""
        found = [note for note in self.row_notes if note in str(record.get("note"))]
        if record.get("doubtful") and not doubts_among(found):
            found += doubts_among(self.row_notes)
        return tuple(sorted(found, key=attrgetter("doubt")))

    def rows(self, path: Path) -> list[Row]:
        """Give one endpoint's reference, and then each of its comparisons."""
        groups, records = self.analysis.groups, self.records[path]
        terms = len([name for name in self.by if name != self.analysis.reading.grade])
        labels: dict[str, Any] = {
            "endpoint": tuple((self.by[column], value) for column, value in path),
            "is_total": path == self.term_of(path) and len(path) < terms,
        }
        if not path or path[0][0]:  # the subtotal of all, or a row that divides it
            # If the frame has lost a level, this may be the subtotal of one class.
            labels["section"] = "Any event" if self.by == self.description["by"] else "Any"

        def counts(record: dict[str, Any], arm: str) -> dict[str, Any]:
            return {field: record[name] for field, name in self._columns(arm).items()}

        rows = []
        if not groups.is_slope:  # each record repeats the reference's counts, so any will do
            own = counts(next(iter(records.values())), "reference_")
            null = self.analysis.measure.no_effect
            rows.append(
                Row(
                    level=groups.reference_level,
                    is_reference=True,
                    estimate=null,
                    **own,
                    **labels,
                )
            )
        for position, record in sorted(records.items()):
            own = counts(record, "")
            own |= {x: record[x] for x in (*LIMITS, "pvalue", "pvalue_adjusted") if x in record}
            rows.append(
                Row(level=groups.levels[position], notes=self._notes(record), **own, **labels)
            )
        return rows


def _common(
    rows: dict[Path, list[Row]], term_of: Callable[[Path], Path], least: float, per: float
) -> dict[Path, list[Row]]:
    """Keep the terms that reach a figure in some arm, with their classes and grades."""
    terms = set(map(term_of, rows))
    parents = {term[:depth] for term in terms for depth in range(len(term))}
    reaching = {
        term_of(path)
        for path, own in rows.items()
        # 5 of 100 must reach 5%, whatever the rounding.
        if any(per * row.rate >= least * (1 - 1e-12) for row in own)
    }
    if not (common := reaching - parents):  # a class is kept only for the sake of its terms
        raise InputError(f"No endpoint reaches at_least={least:g}, per {per:,g}, in any arm.")
    kept = {term[:depth] for term in common for depth in range(len(term) + 1)}
    return {path: own for path, own in rows.items() if term_of(path) in kept}


def _size(rows: dict[Path, list[Row]], term_of: Callable[[Path], Path], path: Path) -> float:
    """Give a term's figure in all the arms together. Grades keep their own order."""
    if path != term_of(path):
        return 0.0
    if path not in rows:  # a class without a subtotal goes by its commonest term
        return max(_size(rows, term_of, term) for term in rows if term[: len(path)] == path)
    total = sum(row.weighted_total for row in rows[path])
    return sum(row.weighted_events for row in rows[path]) / total if total else 0.0


def _filtered_arms(rows: dict[Path, list[Row]]) -> list[Note]:
    """Doubt the terms that have lost some of their arms, whose blanks would read as none."""
    arms = len({row.level for own in rows.values() for row in own})
    lacking = [path[-1][1] if path else ANY for path, own in rows.items() if len(own) < arms]
    fact = (
        f"Some arms of {listing(lacking, 5)} were filtered out, which does not mean that "
        "they had "
        "no events."
    )
    remedy = "Keep or drop all the rows of a term together, as at_least= does."
    return [doubt(fact, remedy)] if lacking else []


def endpoint_estimates(frame: Any, per: float, at_least: Any, sort: Any) -> Estimates:
    """Read a frame from ``fit_many``, and select and order its rows as `endpoint_table` asks.

    Its doubts have warned already, so only one that the user's filtering has caused warns here.
    """
    endpoints = _Endpoints(frame)
    analysis, description, term_of = (
        endpoints.analysis,
        endpoints.description,
        endpoints.term_of,
    )
    rows, footnotes = {path: endpoints.rows(path) for path in endpoints.records}, []
    if not analysis.outcome.has_events and (at_least is not None or sort is not None):
        raise InputError("at_least= and sort= need a risk or a rate, and not categories.")
    if analysis.reading.grade in endpoints.by:
        footnotes.append("A subject counts once for each term, under their worst grade.")
    if at_least is not None:
        least = number_between("at_least", at_least, -1e-300, math.inf, "a number such as 5")
        rows = _common(rows, term_of, least, per)
        is_percent = per == 100 and not analysis.outcome.person_time
        base = "%" if is_percent else "" if per == 1 else f" per {per:,.10g}"
        footnotes.append(
            f"Terms are shown if they reach {least:g}{base} in any arm. Subtotals count "
            "every term."
        )
    if sort is not None:
        choose("value of sort=", sort, ["risk"], "Leave it out for the frame's own order.")
    paths = outline(list(rows), None if sort is None else partial(_size, rows, term_of))
    rows = {path: rows[path] for path in paths if path in rows}
    Warner().warn(filtered := _filtered_arms(rows))
    shown = [row for own in rows.values() for row in own]
    numbers = [record[_NUMBER] for path in rows for record in endpoints.records[path].values()]
    how = _ADJUSTMENTS.get(description["adjust"], f"the method {description['adjust']}")
    return Estimates(
        shown,
        description["alpha"],
        Model(analysis),
        [*endpoints.data_notes, *filtered],
        variables=endpoints.by,
        footnotes=footnotes,
        facts={"Adjusted P": how} if "pvalue_adjusted" in frame else {},
        data=frame.iloc[sorted(numbers)].copy(),
    )
