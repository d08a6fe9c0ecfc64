"""One fit over many endpoints, as a frame with a note for each row."""

from typing import Any

import numpy as np
import pandas as pd

from ptstats._data.values._labels import printed
from ptstats._errors import counted, unknown
from ptstats._estimates._result_frames import comparison_index, noted
from ptstats._inference._fit import Fit
from ptstats._inference._placed_notes import note_column
from ptstats._inference._stacking import stacked
from ptstats._inference._weighted_counts import weighted_columns
from ptstats._inference.hypotheses._pvalues import pvalues_by
from ptstats._methods.core._arrays import Array
from ptstats._notes import Note, distinct, doubt, doubts_among
from ptstats._phrases import store_phrases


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


def _analysis(fit: Fit, alpha: float) -> dict[str, Any]:
    """Describe the analysis in plain values, for a table or a plot of the frame."""
    assert fit.cells.endpoints is not None
    analysis, groups, reading = fit.analysis, fit.groups, fit.cells.reading
    levels = [] if groups.is_slope else list(map(_plain, groups.labels.tolist()))
    read = (
        "outcome",
        "time",
        "tabulated",
        "breaks",
        "columns",
        "in_years",
        "grade",
        "sampling_weights",
    )
    return {
        "by": list(fit.cells.endpoints.labels.names),
        "outcome": type(analysis.outcome).__name__,
        "reading": {name: getattr(reading, name) for name in read}
        | {"event": str(reading.event)},
        "group": {"name": groups.name, "code": groups.code, "reference": groups.reference},
        "levels": levels,
        "comparisons": groups.parameter_names,
        "varies": fit.choice.points is not None,
        "measure": fit.measure.name,
        "method": analysis.method,
        "clause": str(analysis.variance.clause),
        "alpha": alpha,
        "adjusting": list(analysis.adjusting),
        "test": analysis.test,
        "footnotes": [
            *map(str, analysis.footnotes),
            *(str(x.fact) for x in reading.notes if x.footnote),
        ],
    }


def endpoint_frame(fit: Fit, alpha: float, adjust: Any, test: Any) -> pd.DataFrame:
    """Return the frame of ``fit_many``, whose arguments these are.

    The fit's figures are shaped (endpoints, comparisons), and each becomes a row. The frame's
    ``attrs`` describe the analysis, so that `endpoint_table` can word its footnotes.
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
    analysis = _analysis(fit, alpha) | {"adjust": adjust}
    if test is not None:
        analysis["test"], columns["statistic"], columns["pvalue"], of_the_test = pvalues_by(
            fit, test
        )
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
    # A table finds a row's doubts by their whole text, and prints only their facts.
    analysis["doubts"] = {note.text: str(note.fact) for note in doubtful}
    analysis["row_footnotes"] = list(
        dict.fromkeys(note.text for note in placed if note.footnote)
    )
    analysis["data_doubts"] = {str(note): str(note.fact) for note in doubts_among(data_notes)}
    table.attrs["analysis"] = analysis
    phrases += [cells.reading.event, fit.analysis.variance.clause, *fit.analysis.footnotes]
    store_phrases(table.attrs, [*phrases, *(note.fact for note in doubtful)])
    return noted(table, distinct([*notes, *data_notes]))
