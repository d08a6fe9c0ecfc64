"""Reading cells without a model, for the tests of what the data layer hands on."""

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest

from ptstats._data.cells._outcomes import CATEGORICAL, RATES, RISKS
from ptstats._data.formula._evaluate import environment
from ptstats._data.read._read import Request, formula_reader

ENGINES = {
    "pandas": lambda data: data,
    "Polars": pl.from_pandas,
    "lazy Polars": lambda data: pl.from_pandas(data).lazy(),
    "DuckDB": duckdb.from_df,
}
every_engine = pytest.mark.parametrize("engine", ENGINES.values(), ids=ENGINES)


def reader(formula, data, *, subset=None, reference=None, depth=1, **keywords):
    """Read rates if there is an exposure, categories if the outcome is rating, else risks."""
    outcome = CATEGORICAL if formula.startswith("rating") else RISKS
    outcome = RATES if "exposure" in keywords else outcome
    design = keywords.pop("cluster", None), keywords.pop("survey_strata", None)
    request = Request(outcome, keywords, reference, "drop", None, *design)
    return formula_reader(formula, data, subset, environment(depth), request)


def cells_of(formula, data, **keywords):
    return reader(formula, data, depth=2, **keywords).cells()


def doubts(cells):
    return [note for note in cells.reading.notes if note.doubt]


def cohort(n=400):
    """Simulate people in four regions, each of which numbers its clinics from 0 to 2."""
    rng = np.random.default_rng(5)
    data = pd.DataFrame({"region": np.arange(n) % 4, "clinic": np.arange(n) % 3})
    return data.assign(
        arm=rng.choice(["control", "drug"], n),
        x=rng.integers(0, 2, n),
        sex=rng.choice(["F", "M"], n),
        smoking=rng.choice(["current", "former", "never"], n),
        age=rng.integers(30, 80, n),
        bmi=rng.normal(27, 4, n).round(1),
        years=rng.uniform(0.5, 3, n),
        y=rng.integers(0, 2, n),
        events=rng.poisson(1, n),
        rating=rng.integers(1, 5, n),
        w=rng.choice([0.5, 1.0, 2.5], n),
        k=rng.integers(1, 4, n),
    )
