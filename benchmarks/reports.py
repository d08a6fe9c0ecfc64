"""Saving a long table to Word, beside python-docx filled cell by cell."""

import tempfile
from pathlib import Path

import docx
import numpy as np

from benchmarks.measure import against, in_turns
from benchmarks.trial import terms
from ptstats import StratifiedTable2x2, endpoint_table


def cell_by_cell(rows, path):
    """Add one row at a time, which is python-docx's quickest way, and format nothing."""
    document = docx.Document()
    grid = document.add_table(0, len(rows[0]))
    for row in rows:
        for cell, text in zip(grid.add_row().cells, row, strict=True):
            cell.text = text
    document.save(path)


def last_rows(path, count):
    (grid,) = docx.Document(path).tables
    return [[cell.text for cell in row.cells] for row in list(grid.rows)[-count:]]


def word():
    data, _ = terms(np.linspace(0.05, 0.5, 2000))
    table = endpoint_table(
        StratifiedTable2x2.fit_many("y ~ arm + strata(site)", data, by="term", totals="n")
    )
    rows = table.to_frame().to_numpy().tolist()
    with tempfile.TemporaryDirectory() as folder:
        mine, theirs = (str(Path(folder, name)) for name in ("ours.docx", "peer.docx"))
        (ours, _), (peer, _) = in_turns(
            [lambda _: table.save(mine), lambda rows: cell_by_cell(rows, theirs)], rows
        )
        assert last_rows(mine, len(rows)) == last_rows(theirs, len(rows)) == rows
    yield against("A table of 2,000 rows, saved to Word", ours, "python-docx by cell", peer)
