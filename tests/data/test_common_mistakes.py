"""Natural slips in a formula or a file, each caught, and each remedy followed."""

import datetime as dt

import duckdb
import numpy as np
import pandas as pd
import patsy
import polars as pl
import pytest

from ptstats import (
    InputError,
    StratifiedPersonTime,
    StratifiedTable2x2,
    StratifiedTableRxC,
    pool_imputations,
)
from tests.data.reading import cells_of, cohort, doubts, every_engine
from tests.data.test_curves import raw
from tests.helpers import close, refusal_from, warnings_from

T = StratifiedTable2x2
READERS = {
    "Polars": (
        lambda path: pl.read_csv(path),
        lambda path: pl.read_csv(path, null_values="NA"),
    ),
    "DuckDB": (duckdb.read_csv, lambda path: duckdb.read_csv(path, na_values="NA")),
}


@pytest.mark.parametrize(("misread", "read"), READERS.values(), ids=READERS)
@pytest.mark.parametrize(
    ("formula", "name"),
    [
        ("y ~ arm + {}", "age"),
        ("y ~ arm + {}", "k"),
        ("y ~ {}", "x"),
        ("y ~ arm + strata({})", "region"),
        ("{} ~ arm", "rating"),
    ],
)
def test_numbers_that_a_reader_left_as_text(tmp_path, misread, read, formula, name):
    path, model = str(tmp_path / "r.csv"), StratifiedTableRxC if name == "rating" else T
    data = cohort(2000).astype({name: "Int64"})
    data.assign(**{name: data[name].mask(data.index % 50 == 1)}).to_csv(path, na_rep="NA")
    message = refusal_from(lambda: model.from_formula(formula.format(name), misread(path)))
    assert message.startswith(f"'{name}' is text, though its values are numbers but for 'NA'")
    meant = formula.format(f"I({name})")
    assert not warnings_from(lambda: model.from_formula(meant, misread(path)))
    converted = pd.read_csv(path, keep_default_na=False)
    converted[name] = pd.to_numeric(converted[name], errors="coerce")
    fits = [
        model.from_formula(formula.format(name), rows).fit()
        for rows in (pd.read_csv(path), read(path), converted)
    ]
    close(fits[1].params, fits[0].params, 1e-7)
    close(fits[2].params, fits[0].params, 1e-7)


def test_many_numbers_as_text_are_refused_but_codes_and_bands_are_not():
    data = cohort().assign(typed=lambda d: d.age.astype(str).replace("30", "<31"))
    data = data.assign(
        code=data.age.map("{:03}".format), few=data.k.astype(str).replace("3", "3+")
    )
    assert "but for '<31'" in refusal_from(lambda: cells_of("y ~ arm + typed", data))
    assert refusal_from(lambda: cells_of("y ~ typed", data))
    for right in ("code", "few", "strata(typed)"):
        assert not doubts(cells_of(f"y ~ arm + {right}", data))


@every_engine
@pytest.mark.parametrize(
    "of_day",
    [
        lambda k: dt.date(2020, 1, k),
        lambda k: dt.datetime(2020, 1, k, tzinfo=dt.UTC),
        lambda k: dt.timedelta(k),
        dt.time,
    ],
    ids=["date", "datetime", "duration", "time"],
)
def test_a_date_is_no_covariate_unless_it_is_in_c(engine, of_day):
    data = cohort()
    data = engine(
        data.assign(day=pd.Series([of_day(k) for k in data.k.tolist()], dtype=object))
    )
    with pytest.raises(InputError, match="dates or durations"):
        cells_of("y ~ arm + day", data)
    assert len(cells_of("y ~ arm + C(day)", data).covariates.names) == 2


@pytest.mark.parametrize("right", ["{}", "arm + {}"])
def test_treatment_names_a_number_and_is_a_position_only_among_text(right):
    data = cohort().assign(dose=lambda d: d.k * 10, typed=lambda d: d.k.astype(str))

    def names(term):
        cells = cells_of("y ~ " + right.format(term), data)
        return cells.covariates.names if cells.covariates else cells.groups.parameter_names

    for position in (0, 1):
        with pytest.raises(InputError, match=f"Unknown reference {position}.*10, 20, 30"):
            names(f"C(dose, Treatment({position}))")
    for term, compared in [
        ("C(dose, Treatment(20))", ["10]", "30]"]),
        ("C(dose, Treatment(-1))", ["10]", "20]"]),
        ("C(typed, Treatment(1))", ["2]", "3]"]),
        ("C(smoking, Treatment(1))", ["current]", "never]"]),
    ]:
        assert [name.split("[T.")[1] for name in names(term)] == compared


@pytest.mark.parametrize(
    "right",
    [
        "standardize(bmi)",
        "center(bmi)",
        "I(bmi > np.median(bmi))",
        "arm + strata(center(bmi) > 0)",
    ],
)
def test_a_gap_in_a_transformed_exposure_drops_one_row(right):
    data = cohort().assign(bmi=lambda d: d.bmi.mask(d.index == 3))
    gappy, complete = (T.from_formula(f"y ~ {right}", x).fit() for x in (data, data.dropna()))
    close(gappy.summary_frame(), complete.summary_frame())


@pytest.mark.parametrize("arguments", ["", ", ddof=1", ", center=False", ", True, False"])
def test_our_standardize_is_patsys(arguments):
    data, term = cohort().assign(key=np.arange(400) / 7), f"standardize(bmi{arguments})"
    ours = raw(cells_of(f"y ~ arm + {term} + key", data).covariates)[0]
    close(ours, patsy.dmatrix(term, data)[:, 1], 1e-9, 1e-10)


@pytest.mark.parametrize(
    ("terms", "advised"),
    [
        ("age + age**2", "I(age**2)"),
        ("age + age ** 3", "I(age**3)"),
        ("age*age", "I(age**2)"),
        ("age + age:age", "I(age**2)"),
        ("age * (sex + age)", "I(age**2)"),
        ("np.log(age)**2", "I(np.log(age)**2)"),
        ("age + I(age^2)", "I(age**2)"),
        ("age + age^2", "I(age**2)"),
        ("I(bmi^2 / 100)", "I(age**2)"),
    ],
)
def test_a_power_that_would_be_lost_is_refused(terms, advised):
    with pytest.raises(InputError) as caught:
        cells_of(f"y ~ arm + {terms}", cohort())
    assert advised in str(caught.value).split("\n")[0]
    assert len(cells_of(f"y ~ arm + age + {advised}", cohort()).covariates.names) == 2


def test_crossing_by_a_power_and_a_true_exclusive_or_are_meant():
    cells = cells_of(
        "y ~ arm + (age + sex)**2 + I((age > 50) ^ (bmi > 25)) + I(x ^ 1)", cohort()
    )
    assert cells.covariates.terms[:3] == ["age", "sex", "age:sex"]


@pytest.mark.parametrize(
    ("term", "power"),
    [
        ("I(year**6)", 6),
        ("I(year*year*year*year*year*year)", 6),
        ("np.power(year, 6)", 6),
        ("year.pow(6)", 6),
        ("I(year**-1)", -1),
        ("I(small**2)", 2),
    ],
)
def test_integers_do_not_wrap_round(term, power):
    data = cohort().assign(year=lambda d: 2000 + d.k)
    small = data.year.to_numpy(np.int16)
    values = raw(cells_of(f"y ~ arm + {term}", data).covariates)[0]
    close(np.sort(values), np.sort(np.unique(small).astype(float) ** power), 1e-9)


@pytest.mark.parametrize(
    "right",
    ["arm + bs(age, df=1001)", "cr(age, 100_000)", "arm + te(cr(age, df=40), cr(bmi, df=40))"],
)
def test_a_huge_spline_is_refused_before_it_is_worked_out(right):
    def bs(*arguments, **keywords):
        pytest.fail("The spline was worked out.")

    cr = bs  # noqa: F841
    with pytest.raises(InputError, match="limited to 1,000 columns"):
        cells_of(f"y ~ {right}", cohort())


@every_engine
@pytest.mark.parametrize("name", [".imp", "_Imputation_", "_mi_m", "_mj", "Imputation_"])
def test_stacked_imputations(engine, name):
    copies = [cohort().assign(**{name: i}) for i in (1, 2, 3)]
    stack = engine(pd.concat(copies, ignore_index=True))
    message = refusal_from(lambda: T.from_formula("y ~ arm", stack))
    assert "stack of imputations" in message and "pool_imputations" in message
    assert not warnings_from(lambda: T.fit_many("y ~ arm", stack, by=name))
    fits = [T.from_formula("y ~ arm", engine(copy)).fit() for copy in copies]
    close(pool_imputations(fits).bse, fits[0].bse)


def test_one_imputation_chosen_by_subset_is_quiet():
    stack = pd.concat([cohort().assign(_mj=i) for i in (1, 2)], ignore_index=True)
    assert not doubts(cells_of("y ~ arm", stack, subset=stack["_mj"] == 2))


def test_time_that_is_named_like_a_logarithm():
    data = cohort().assign(days=lambda d: d.years * 365)

    def model(name, values):
        rows = data.assign(**{name: values})
        return StratifiedPersonTime.from_formula("events ~ arm", rows, exposure=name, scale=1)

    for name in ("log_days", "lnT", "logpy", "time.log"):
        message = refusal_from(lambda name=name: model(name, np.log(data.days)))
        assert "named like a logarithm" in message and "np.exp" in message
    for name in ("logged_days", "catalog", "days"):
        undone = model(name, np.exp(np.log(data.days)))
        close(undone.fit().params, model("years", data.years).fit().params)


@every_engine
@pytest.mark.parametrize(
    ("exposure", "product", "other"),
    [
        ("x", "x * age", "age"),
        ("x", "(1 - x) * (bmi - 25)", "bmi"),
        ("smoking", "(smoking == 'never') * bmi", "bmi"),
        ("x", "x * (sex == 'F')", "sex"),
        ("k", "k * age", "age"),
    ],
)
def test_a_product_made_by_hand(engine, exposure, product, other):
    data = cohort(2000)
    data = engine(data.assign(made=data.eval(product, engine="python")))
    said = refusal_from(lambda: cells_of(f"y ~ {exposure} + age + bmi + sex + made", data))
    assert f"'made' is '{exposure}' times {other}" in said
    assert f"write {exposure} * {other}." in said
    assert not doubts(cells_of(f"y ~ {exposure} + age + bmi + sex + I(made)", data))
    advised = cells_of(f"y ~ {exposure} * {other} + age + bmi + sex", data)
    assert advised.products.terms == [other] and not doubts(advised)


def test_a_product_that_is_meant_does_not_make_its_factor_look_like_one():
    """With groups coded 1 and 2, age is also the product times 1 or a half."""
    data = cohort(2000).assign(arm=lambda d: d.x + 1, made=lambda d: (d.x + 1) * d.age)
    assert "'made' is 'arm' times age" in refusal_from(
        lambda: cells_of("y ~ arm + age + made", data)
    )
    assert not doubts(cells_of("y ~ arm + age + I(made)", data))


def test_a_covariate_that_is_merely_0_in_one_group_is_quiet():
    data = cohort().assign(packs=lambda d: d.x * d.years, rare=lambda d: d.index == 7)
    assert not doubts(cells_of("y ~ x + age + packs + rare + sex + I(age**2)", data))
    assert not doubts(
        cells_of("y ~ x + packs + cigarettes", data.eval("cigarettes = 20 * packs"))
    )


@pytest.mark.parametrize("term", ["age.map(lambda v: v * v)", "np.array([v**2 for v in age])"])
def test_arithmetic_works_inside_a_lambda_or_a_comprehension(term):
    values = raw(cells_of(f"y ~ arm + {term}", cohort()).covariates)[0]
    close(np.sort(values), np.unique(cohort().age) ** 2)


def test_an_empty_subset_is_named_before_a_term_fails_on_it():
    with pytest.raises(InputError, match="the subset is empty"):
        cells_of("y ~ bs(age, df=4)", cohort(), subset=cohort().age < 0)
