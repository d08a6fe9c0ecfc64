"""Covariates and weights get the rules that other columns have, in every engine."""

import gc
import pickle
import weakref

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf

from ptstats import (
    InputError,
    StratifiedPersonTime,
    StratifiedTable2x2,
    StratifiedTableRxC,
)
from ptstats._data.read import _read
from tests.helpers import adjusted, close, doubts_allowed, noted

T, PT = StratifiedTable2x2, StratifiedPersonTime
ENGINES = {
    "nullable": pd.DataFrame.convert_dtypes,
    "Arrow dtypes": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda d: d.astype(object),
    "Arrow": pa.Table.from_pandas,
    "Polars": pl.from_pandas,
    "lazy Polars": lambda d: pl.from_pandas(d).lazy(),
    "DuckDB": duckdb.from_df,
}


def with_gaps():
    data = adjusted()
    for row, name in enumerate(["age", "bmi", "smoking", "w"]):
        data[name] = data[name].mask(data.index == 7 * row)
    return data


@doubts_allowed
@pytest.mark.parametrize("engine", ENGINES.values(), ids=ENGINES)
@pytest.mark.parametrize(
    "fit",
    [
        lambda d: T.from_formula("y ~ arm + age + bmi * smoking + strata(site)", d).fit(),
        lambda d: T.from_formula(
            "y ~ arm + C(rating)", d, sampling_weights="w", cluster="family"
        ).fit("risk_difference"),
        lambda d: PT.from_formula(
            "events ~ arm + smoking", d, exposure="years", sampling_weights="w"
        ).fit(),
        lambda d: PT.from_formula(
            "events ~ arm + smoking", d, exposure="years", cluster="family"
        ).fit(),
        lambda d: PT.from_formula("events ~ arm + smoking", d, exposure="rating").fit(
            method="negative_binomial"
        ),
        lambda d: StratifiedTableRxC.from_formula("rating ~ arm + bmi", d).fit(),
    ],
    ids=[
        "conditional",
        "weights",
        "weighted rates",
        "clustered rates",
        "negative binomial",
        "ordinal",
    ],
)
def test_every_engine_gives_one_answer(engine, fit):
    base, other = fit(with_gaps()), fit(engine(with_gaps()))
    close(other.summary_frame(), base.summary_frame(), 1e-7)
    pd.testing.assert_frame_equal(other.covariate_frame(), base.covariate_frame(), rtol=1e-7)
    assert other.notes == base.notes and noted(base, "Dropped")


@pytest.mark.parametrize(
    "right",
    [
        "np.log(bmi) + I(age**2) + age",
        "bs(age, df=4) + C(smoking, Treatment('never'))",
        "C(smoking, Sum) * C(site) + center(bmi)",
        "smoking:bmi + cr(age, df=3, constraints='center'):I(bmi > 27)",
        "C(rating, levels=[3, 1, 2, 4]) + pd.cut(age, 3)",
    ],
)
@doubts_allowed
def test_any_patsy_term_has_statsmodels_columns_and_names(right):
    data = adjusted().assign(rating=lambda d: d.rating.clip(1, 4))
    result, peer = (
        T.from_formula(f"y ~ arm + {right}", data).fit(),
        smf.logit(f"y ~ arm + {right}", data).fit(disp=False),
    )
    found = pd.concat([result.params, np.log(result.covariate_frame().estimate)])
    close(found, peer.params[found.index], 1e-6, 1e-8)
    assert len(found) == len(peer.params) - 1


@pytest.mark.parametrize(
    "term", ["bs(age, df=4)", "standardize(age)", "I(age > 60)", "pd.qcut(age, 3)"]
)
def test_a_gap_in_a_transformed_covariate_drops_one_row(term):
    data, formula = with_gaps(), f"y ~ arm + {term}"
    result = T.from_formula(formula, data).fit()
    assert noted(result, "Dropped 1 row")
    close(result.params, T.from_formula(formula, data.dropna(subset="age")).fit().params)
    part = T.from_formula(formula, data, subset=data.site != "B").fit()
    close(part.params, T.from_formula(formula, data[data.site != "B"]).fit().params)
    with pytest.raises(InputError, match="missing value"):
        T.from_formula(formula, data, missing="raise")


@pytest.mark.parametrize("yes", ["Y", 1])
def test_a_covariate_may_be_a_flag(yes):
    data = adjusted().assign(old=lambda d: pd.Series(yes, d.index).where(d.age > 60))
    result = T.from_formula("y ~ arm + old", data).fit()
    close(result.params, T.from_formula("y ~ arm + I(age > 60)", data).fit().params)


def test_labels_of_a_covariate_that_look_alike_are_refused():
    data = adjusted().assign(
        smoking=lambda d: d.smoking.mask(d.index % 2 == 0, d.smoking.str.upper())
    )
    with pytest.raises(InputError, match="'smoking' has labels that differ only by case"):
        T.from_formula("y ~ arm + smoking", data)


def test_rows_that_share_a_pattern_are_merged_and_nothing_is_kept_of_the_frame():
    def build():
        data = pd.concat([adjusted()] * 50, ignore_index=True)
        formula = "y ~ arm + smoking + I(age > 60)"
        return PT.from_formula(formula, data, exposure="years"), weakref.ref(data)

    model, alive = build()
    assert len(pickle.dumps(model.fit())) < 20_000
    gc.collect()
    assert alive() is None


def test_a_model_does_not_change_with_its_data():
    data = adjusted().to_dict("series")
    data = {name: column.to_numpy().copy() for name, column in data.items()}
    model = T.from_formula("y ~ arm + bmi + age", data)
    before = T.from_formula("y ~ arm + bmi + age", data).fit().params
    data["bmi"][:50], data["y"][:50] = 0, 0
    close(model.fit().params, before)


@doubts_allowed
@pytest.mark.parametrize("changed", ["events", "rating"])
def test_the_negative_binomial_refuses_rows_that_it_cannot_read_again(changed, monkeypatch):
    monkeypatch.setattr(_read, "MOST_ROWS_APART", 0)
    data = {name: column.to_numpy().copy() for name, column in adjusted().items()}
    model = PT.from_formula("events ~ arm + rating", data, exposure="years")
    result = model.fit(method="negative_binomial")
    close(
        pickle.loads(pickle.dumps(result)).table().data.estimate, result.table().data.estimate
    )
    data[changed][data[changed] == 1] = 2
    for spoilt in (model, pickle.loads(pickle.dumps(model))):
        with pytest.raises(InputError, match="Build it again"):
            spoilt.fit(method="negative_binomial")


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("C(arm) + I((arm == 'dose1') * age)", r"is the exposure.*C\(arm\) \* age"),
        ("arm + age * strata(site)", "cannot interact with strata"),
        ("arm + name", "'name' has .* like an identifier"),
        ("arm + C(number)", "like an identifier"),
        ("arm + number", "'number' numbers the rows"),
        ("arm + typed", "though its values are numbers"),
        ("arm + date", "dates or durations"),
        ("arm + I(bmi * np.inf)", "infinite value"),
        ("arm + C(smoking, Treatment('pipe'))", "Unknown reference 'pipe'"),
        ("arm + agee", "Did you mean 'age'"),
        ("arm + C(age):C(family)", "limited to 1,000 columns"),
    ],
)
def test_refusals(right, message):
    data = adjusted().assign(
        number=lambda d: d.index + 1, name=lambda d: "P" + d.number.astype(str)
    )
    data = data.assign(
        typed=data.years.add(data.bmi).astype(str), date=pd.to_datetime(data.age, unit="D")
    )
    with pytest.raises(InputError, match=message):
        T.from_formula(f"y ~ {right}", data)


def test_the_size_of_the_matrix_is_checked_first():
    rng = np.random.default_rng(0)
    n = 200_000
    data = {
        "y": rng.random(n) < 0.5,
        "g": rng.random(n) < 0.5,
        "x": rng.random(n),
        "k": rng.integers(0, 900, n),
    }
    with pytest.raises(InputError, match=r"design matrix.*strata\(\)"):
        T.from_formula("y ~ g + x + C(k)", data)


def test_a_lazy_frame_needs_plain_columns():
    with pytest.raises(InputError, match="Make it a column first"):
        T.from_formula("y ~ arm + np.log(bmi)", duckdb.from_df(adjusted()))


def test_hints_lead_to_weights_and_arrays_take_them():
    data = adjusted()
    with pytest.raises(InputError, match="sampling_weights="):
        T.from_formula("y ~ arm", data, weights="w")
    with pytest.raises(InputError, match="not negative"):
        T.from_formula("y ~ arm", data, sampling_weights=-data.w)
    by_name = T.from_formula("y ~ arm", data, sampling_weights="w", cluster="family")
    arrays = T(data.y, data.arm, sampling_weights=data.w, cluster=data.family)
    close(arrays.fit().summary_frame(), by_name.fit().summary_frame())
    close(by_name.cells.total.sum(), len(data))
