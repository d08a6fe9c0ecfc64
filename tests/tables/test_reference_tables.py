"""Every kind of table reads as it did when someone last checked it."""

import io

import pandas as pd
import pytest

from ptstats import endpoint_table
from tests.tables.reference_tables import FOLDER, LABELS, TABLES, as_stored


@pytest.mark.parametrize("name", TABLES)
def test_a_table_matches_its_reference_file(name):
    text, data = as_stored(name).rsplit("\n\n", 1)
    stored_text, stored_data = (FOLDER / f"{name}.txt").read_text("utf-8").rsplit("\n\n", 1)
    assert text == stored_text
    found, expected = (pd.read_csv(io.StringIO(each)) for each in (data, stored_data))
    # The sixth figure may round the other way on another machine.
    pd.testing.assert_frame_equal(found, expected, rtol=2e-5, atol=1e-12)


def test_every_reference_file_is_in_use():
    assert {path.stem for path in FOLDER.iterdir()} == set(TABLES)


def test_a_saved_frame_of_endpoints_still_makes_its_table():
    """The file is of format 1. It stands for users' own, and is never written again."""
    rows = pd.read_csv(FOLDER.parent / "saved_endpoints.csv")
    table = endpoint_table(rows, at_least=5, sort="risk", labels=LABELS)
    assert table.as_text() == TABLES["adverse_events_by_class"]().as_text()
