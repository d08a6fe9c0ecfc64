"""One fit over many endpoints, as a frame with a note for each row."""

from typing import Any

import numpy as np
import pandas as pd

from ptstats._errors import choose, counted, unknown
from ptstats._notes import Note, distinct, doubt, doubts_among
from ptstats.inference._fit import Fit
from ptstats.inference._placed_notes import PlacedNote, note_column
from ptstats.inference._stacking import stacked
from ptstats.inference._whole_counts import whole_counts
from ptstats.inference.tidy._result_frames import comparison_index, noted
from ptstats.methods.core._arrays import Array
from ptstats.methods.exact._exact import Comparisons


def _adjusted(pvalues: Array, adjust: Any, alpha: float) -> Array:
    """Adjust over the rows that have a p-value."""
    from statsmodels.stats.multitest import multipletests, multitest_alias

    if not (isinstance(adjust, str) and adjust in multitest_alias):
        names = [name for name in multitest_alias if len(name) > 3]
        raise unknown("value of adjust=", adjust, names, "Benjamini-Hochberg is 'fdr_bh'.")
    adjusted, tested = np.full(len(pvalues), np.nan), ~np.isnan(pvalues)
    if tested.any():
        with np.errstate(divide="ignore"):  # Sidak's formula takes log(1 - p) at p = 1
            adjusted[tested] = multipletests(pvalues[tested], alpha, adjust)[1]
    return adjusted


def _fisher(fit: Fit, test: Any) -> Array:
    choose("value of test=", test, ["fisher"], "Leave it out for the method's own test.")
    purpose = "Fisher's test"
    fit.comparison.require(purpose, "groups", "plain counts")
    return Comparisons(whole_counts(fit.cells, fit.cells.counts, purpose)).fisher()


def _analysis(
    fit: Fit, alpha: float, adjust: Any, test: Any, placed: list[PlacedNote]
) -> dict[str, Any]:
    """Describe the analysis in plain values, for a table or a plot of the frame."""
    assert fit.cells.endpoints is not None
    measure = fit.analysis.measure_label
    if fit.groups.is_slope:
        measure += f" {fit.groups.comparisons[0]}"
    return {
        "by": list(fit.cells.endpoints.labels.names),
        "outcome": type(fit.cells.outcome).__name__,
        "measure": measure,
        "is_ratio": fit.measure.is_ratio,
        "method": fit.analysis.method + fit.analysis.variance.clause,
        "alpha": alpha,
        "stratifiers": list(fit.analysis.adjusting),
        "arms": {
            name: fit.groups.arms(position)
            for position, name in enumerate(fit.groups.parameter_names)
        },
        "time": fit.cells.reading.time_unit,
        "event": fit.cells.reading.event,
        "time_column": fit.cells.reading.time,
        "dropped": [
            *filter(None, [fit.analysis.variance.footnote]),
            *fit.cells.reading.dropped_footnotes,
        ],
        "has_subtotals": fit.cells.reading.tabulated or fit.cells.endpoints.labels.nlevels > 1,
        "test": test,
        "adjust": adjust,
        "doubts": [note.text for note in placed if note.doubt],
    }


def endpoint_frame(fit: Fit, alpha: float, adjust: Any, test: Any) -> pd.DataFrame:
    cells, endpoints = fit.cells, fit.cells.endpoints
    assert endpoints is not None
    data_notes = list(cells.reading.notes)
    if endpoints.unnamed:
        lost = counted(endpoints.unnamed, "row")
        data_notes.append(doubt(f"Dropped {lost} with a missing value in by=."))
    columns = fit.comparison.paired_counts()
    columns |= fit.columns(alpha)
    placed = fit.placed_notes()
    if test is not None:
        columns["pvalue"] = _fisher(fit, test)
        columns["statistic"] = np.full(columns["pvalue"].shape, np.nan)
        placed = [note for note in placed if not note.about_test]
    dropped = np.broadcast_to(endpoints.dropped[:, None], columns["estimate"].shape)
    columns["note"] = note_column(placed, dropped)
    if adjust is not None:
        columns["pvalue_adjusted"] = _adjusted(columns["pvalue"].ravel(), adjust, alpha)
    doubtful = [note for note in placed if note.doubt]
    columns["doubtful"] = np.any(
        [np.zeros(dropped.shape, bool), *(x.where for x in doubtful)], 0
    )
    table = stacked(columns, endpoints.labels, comparison_index(fit))

    compared = " or ".join(fit.groups.comparisons)
    subject = f"The {fit.cells.outcome.subject.lower()} is {cells.reading.event}"
    notes = [Note(f"{subject}, and each row compares {compared}.")]
    notes += cells.reading.notes
    if rows := columns["doubtful"].sum():
        notes.append(
            doubt(
                f"{rows:,} of {counted(len(table), 'row')} should not be trusted as they "
                f"stand; see the note column. For example: {doubtful[0].text}"
            )
        )
    table.attrs["analysis"] = _analysis(fit, alpha, adjust, test, placed)
    table.attrs["analysis"]["data_doubts"] = list(map(str, doubts_among(data_notes)))
    return noted(table, distinct([*notes, *data_notes]))
