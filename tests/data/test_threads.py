"""Long columns are coded in chunks, on as many threads as there are cores."""

import threading

import numpy as np
import pandas as pd
import polars as pl
import pytest

from ptstats import StratifiedTable2x2, _threads
from ptstats.data.values._keys import key_of
from tests.helpers import FORMULA, people


def on_cores(monkeypatch, cores, chunk):
    monkeypatch.setattr(_threads, "usable_cores", lambda: cores)
    monkeypatch.setattr(_threads, "CHUNK", chunk)


@pytest.mark.parametrize("dtype", ["string[pyarrow]", object, float])
@pytest.mark.parametrize("cores", [1, 2, 5])
def test_the_codes_are_the_same_on_any_number_of_threads(monkeypatch, cores, dtype):
    values = np.random.default_rng(0).integers(0, 300, 2000).astype(str).astype(object)
    values[::7] = values[100:200] = None
    column = pd.Series(values).astype(dtype)
    on_cores(monkeypatch, cores, 100)
    key, (codes, labels) = key_of("x", column), pd.factorize(column)
    assert key.codes.tolist() == codes.tolist()
    assert key.labels.tolist() == labels.tolist()


def test_a_polars_frame_in_chunks_gives_the_same_fit(monkeypatch):
    whole = StratifiedTable2x2.from_formula(FORMULA, people()).fit().strata_frame()
    on_cores(monkeypatch, 3, 16)
    found = StratifiedTable2x2.from_formula(FORMULA, pl.from_pandas(people())).fit()
    assert found.strata_frame().to_dict() == whole.to_dict()


@pytest.mark.parametrize(("cores", "rows", "most"), [(4, 30, 0), (1, 500, 0), (2, 500, 2)])
def test_no_more_threads_than_cores_and_none_on_small_data(monkeypatch, cores, rows, most):
    on_cores(monkeypatch, cores, 10)
    used = set(_threads.by_chunk(lambda _: threading.get_ident(), rows))
    others = used - {threading.get_ident()}
    assert min(most, 1) <= len(others) <= most
