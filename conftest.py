"""Settings for the tests, and for the examples in the docs and docstrings."""

import os
import sys

import pandas as pd
import pytest

os.environ["MPLBACKEND"] = "agg"


@pytest.fixture(autouse=True)
def _tidy_surroundings():
    with pd.option_context("display.width", 100, "display.max_columns", 20):
        yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
