"""Every kind of table reads as it did when someone last checked it."""

import io

import pandas as pd
import pytest

from tests.views.reference_tables import FOLDER, TABLES, as_stored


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
