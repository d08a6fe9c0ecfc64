"""Long columns are coded in chunks, on as many threads as there are cores."""

import os
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import polars as pl
import pytest

from ptstats import StratifiedTable2x2, _threads
from ptstats._data.values._keys import key_of
from tests.helpers import FORMULA, ROOT, people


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


@pytest.mark.parametrize(
    ("setting", "cores"),
    [("1", 1), (" 3 ", 3), ("2,4", 2), ("64", 6), ("", 6), ("0", 6), ("-1", 6), ("many", 6)],
)
def test_omp_num_threads_lowers_the_number_of_threads(monkeypatch, setting, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(6), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    assert _threads.usable_cores() == cores


def test_an_error_in_a_chunk_is_raised_and_not_tried_again(monkeypatch):
    def failing(_):
        assert threading.current_thread() is not threading.main_thread()
        raise RuntimeError("its own")

    on_cores(monkeypatch, 2, 10)
    with pytest.raises(RuntimeError, match="its own"):
        _threads.by_chunk(failing, 100)


def test_a_fit_in_a_thread_that_outlives_the_main_one():
    code = """
import threading
from ptstats import StratifiedTable2x2, _threads
_threads.CHUNK, _threads.usable_cores = 10, lambda: 2

def work():
    threading.main_thread().join()
    data = {"y": [1] * 60 + [0] * 40 + [1] * 30 + [0] * 70, "x": [1.5] * 100 + [0.5] * 100}
    fit = StratifiedTable2x2.from_formula("y ~ C(x)", data).fit()
    print(round(fit.summary_frame()["estimate"].iloc[0], 6))

threading.Thread(target=work).start()
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT)
    assert (run.stdout.strip(), run.stderr) == ("3.5", "")
