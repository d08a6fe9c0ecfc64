"""Splines and curves: their knots, their columns at new values, and what is refused."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
import scipy.interpolate

from ptstats import InputError
from ptstats._methods.core._splines import KNOT_CENTILES, centiles, restricted_cubic_basis
from tests.data.reading import cells_of, cohort, doubts, every_engine
from tests.helpers import close, refusal_from

NEW = np.array([22.0, 30.5, 26.0])


def raw(covariates):
    return covariates.matrix * covariates.scales[:, None] + covariates.centres[:, None]


def test_the_basis_spans_scipys_natural_spline_and_is_straight_outside():
    knots, x = np.array([1.0, 2, 4, 7, 9]), np.linspace(1, 9, 50)
    design = np.vstack([np.ones(50), restricted_cubic_basis(x, knots)]).T
    spline = scipy.interpolate.CubicSpline(knots, [3, 1, 4, 1, 5], bc_type="natural")(x)
    close(design @ np.linalg.lstsq(design, spline, rcond=None)[0], spline, 1e-8)
    for outside in (np.arange(9.0, 14), np.arange(-4.0, 2)):
        close(np.diff(restricted_cubic_basis(outside, knots), 2), 0, atol=1e-11)


def test_centiles_of_people_are_numpys_and_those_of_time_have_no_unit():
    rng, percents = np.random.default_rng(0), np.linspace(0, 100, 41)
    values, counts = np.sort(rng.normal(size=12)), rng.integers(1, 6, 12)
    expected = np.percentile(np.repeat(values, counts), percents)
    close(centiles(values, counts, percents, person_time=False), expected)
    for unit in (1, 0.1, 365.25):
        found = centiles(np.arange(4.0), np.ones(4) * unit, [0, 30, 50, 100], person_time=True)
        close(found, [0, 1, 1.5, 3])


@every_engine
@pytest.mark.parametrize("count", KNOT_CENTILES)
def test_knots_are_centiles_of_the_people_in_the_complete_rows(engine, count):
    data = cohort().assign(sex=lambda d: d.sex.mask(d.bmi > 33))
    cells = cells_of(f"y ~ rcs(bmi, {count}) + sex", engine(data), freq_weights="k")
    people = data.dropna().bmi.repeat(data.dropna().k)
    curve = cells.curve
    close(curve.knots, np.percentile(people, KNOT_CENTILES[count]))
    assert curve.names == [f"rcs(bmi, {count})[{i}]" for i in range(count - 1)]
    assert cells.groups.is_slope and cells.groups.name == curve.variable.name == "bmi"
    close(cells.groups.labels, np.unique(people))
    close(curve.variable.amounts, people.value_counts().sort_index())
    close(curve.variable.centiles([50]), people.median())
    close(curve.variable.columns(NEW), restricted_cubic_basis(NEW, np.array(curve.knots)))


def test_knots_for_rates_ignore_the_unit_of_time_and_split_rows():
    data = cohort()
    halves = pd.concat([data[:100].assign(years=data.years[:100] / 2)] * 2 + [data[100:]])
    knots = [
        cells_of("events ~ rcs(bmi)", rows, exposure="years").curve.knots
        for rows in (data, halves, data.assign(years=data.years * 365.25))
    ]
    assert knots[0] == knots[1] == knots[2] and len(knots[0]) == 4
    share = data.years[data.bmi <= knots[0][1]].sum() / data.years.sum()
    assert data.years[data.bmi < knots[0][1]].sum() / data.years.sum() < 0.35 <= share


@every_engine
@pytest.mark.parametrize("name", ["age", "bmi"])
def test_a_spline_as_a_covariate(engine, name):
    data = cohort()
    cells = cells_of(f"y ~ arm + rcs({name}, 3)", engine(data))
    columns, knots = raw(cells.covariates), np.percentile(data[name], [10, 50, 90])
    close(columns, restricted_cubic_basis(columns[0], knots), atol=1e-9)
    assert cells.covariates.variables == (name,) and cells.curve is None


@pytest.mark.parametrize(
    "right",
    [
        "bs(bmi, df=4)",
        "cr(bmi, df=3, constraints='center')",
        "bs(np.log(bmi), knots=cuts, degree=2)",
        "bmi + I(bmi ** 2)",
        "standardize(bmi) + I(center(bmi) ** 2)",
        "np.log(bmi) + I(np.log(bmi) ** 2)",
    ],
)
@pytest.mark.parametrize("outcome", ["y", "rating"])
def test_a_curve_has_patsys_columns_at_new_values_after_pickling(outcome, right):
    data, cuts = cohort(), [3.2, 3.3]
    cells = cells_of(f"{outcome} ~ {right} + sex", data, reference=25)
    info = patsy.dmatrix(right, data).design_info
    expected = patsy.build_design_matrices([info], {"bmi": NEW})[0][:, 1:].T
    cuts[0] = 0  # which the model must not notice
    curve = pickle.loads(pickle.dumps(cells)).curve
    close(curve.variable.columns(NEW), expected, 1e-8, 1e-10)
    assert curve.names == info.column_names[1:] and curve.terms == info.term_names[1:]
    assert curve.reference == 25 and curve.knots == () and not doubts(cells)
    assert cells.covariates.variables == ("sex",)
    assert cells.formula_terms == (*curve.terms, "sex")


def test_summaries_inside_a_term_stay_as_they_were_on_the_people():
    data = cohort().assign(bmi=lambda d: d.bmi.mask(d.index == 3))
    right = "bmi + I((bmi - bmi.mean())**2) + I(bmi > np.quantile(bmi, [0.2, 0.7])[1])"
    curve = cells_of(f"y ~ {right}", data, freq_weights="k").curve
    people = data.bmi.repeat(data.k).dropna()
    expected = [NEW, (NEW - people.mean()) ** 2, people.quantile(0.7) < NEW]
    close(curve.variable.columns(NEW), expected)
    assert curve.names[2].endswith("[T.True]")


def test_a_spline_of_an_expression_is_a_curve_of_its_column():
    data = cohort()
    curve = cells_of("y ~ rcs(np.log(bmi), 3)", data).curve
    close(curve.knots, np.percentile(np.log(data.bmi), [10, 50, 90]))
    close(curve.variable.columns(NEW)[0], np.log(NEW))
    with pytest.raises(InputError, match="undefined where 'bmi' is -1"):
        curve.variable.columns([25, -1])
    assert cells_of("y ~ rcs(bmi / age)", data).curve.variable.name == "bmi / age"


@pytest.mark.parametrize("dtype", ["float64", "float32", "Float64", object])
def test_a_b_spline_is_known_only_within_its_knots(dtype):
    variable = cells_of("y ~ bs(bmi, df=4)", cohort().astype({"bmi": dtype})).curve.variable
    assert variable.columns(variable.values).shape == (4, len(variable.values))
    with pytest.raises(InputError, match=r"outside its outermost knots.*rcs"):
        variable.columns([80])


def test_a_function_of_the_callers_is_kept_but_may_not_survive_pickling():
    def rcs(x, power):
        return np.column_stack([x, x**power])

    cells = cells_of("y ~ rcs(bmi, 2)", cohort())
    close(cells.curve.variable.columns(NEW), [NEW, NEW**2])
    with pytest.raises(InputError, match="lost in pickling"):
        pickle.loads(pickle.dumps(cells)).curve.variable.columns(NEW)


def test_a_slope_beside_terms_of_its_own_column_is_refused_until_it_is_a_curve():
    formula = "y ~ np.log(bmi) + I(np.log(bmi)**2)"
    assert "reference=" in refusal_from(lambda: cells_of(formula, cohort()))
    assert len(cells_of(formula, cohort(), reference=25).curve.names) == 2


@pytest.mark.parametrize(
    ("formula", "reference"),
    [
        ("y ~ I(age > 50) + age", None),
        ("y ~ I(1 * (age > 50)) + age", 1),
        ("y ~ pd.cut(age, 3) + age", None),
        ("rating ~ I(age // 20) + age", 2),
        ("rating ~ k + age", None),
    ],
)
def test_steps_and_levels_keep_their_meaning(formula, reference):
    cells = cells_of(formula, cohort(), reference=reference)
    assert cells.curve is None and not cells.groups.is_slope and not doubts(cells)
    assert cells.covariates.names == ["age"]


def test_a_reference_outside_the_data_is_doubted():
    (note,) = doubts(cells_of("y ~ rcs(age)", cohort(), reference=20))
    assert "20, is outside the range of 'age', 30 to 79" in note
    assert not doubts(cells_of("y ~ rcs(age)", cohort(), reference=30))
    for bad in ("25", np.nan, True, [25]):
        with pytest.raises(InputError, match="must be a finite number"):
            cells_of("y ~ rcs(age)", cohort(), reference=bad)


def test_tied_knots_are_refused_with_knots_that_work():
    data = cohort().assign(packs=lambda d: (d.age - 60).clip(0))
    with pytest.raises(InputError, match="tied knots, at 0, 0") as caught:
        cells_of("y ~ rcs(packs)", data)
    knots = str(caught.value).split("such as ")[1].rstrip(".")
    assert len(cells_of(f"y ~ rcs(packs, {knots})", data).curve.knots) == 4


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("rcs(bmi, 2)", "from 3 to 7 knots"),
        ("rcs(bmi, 8)", "from 3 to 7 knots"),
        ("rcs(bmi, [20, 30])", "at least three"),
        ("rcs(bmi, [20, 30, 25])", "increasing order"),
        ("rcs(bmi, [20, 25, 25])", "none repeated"),
        ("arm + rcs(bmi, [20, 25, 90])", "knot outside the data"),
        ("rcs(bmi, df=4)", "no keywords"),
        ("rcs(k, 4)", "at least 4 distinct values"),
        ("k + I(k**2) + I(k**3)", "only 3 distinct values"),
        ("rcs(sex)", "needs numbers"),
        ("arm + rcs(sex)", "needs numbers"),
        ("I(2 * rcs(bmi))", "whole term"),
        ("arm + C(rcs(bmi))", "whole term"),
        ("arm + strata(rcs(bmi))", "whole term"),
        ("rcs(bs(bmi, df=4))", "has several"),
        ("bs(bmi / age, df=4)", "one numeric column"),
        ("bmi + bmi.rank()", r"bmi.rank\(\) cannot be worked out at new values"),
        ("bmi + I(bmi.rank(pct=True) > 0.5)", "cannot be worked out at new values"),
        ("bmi + pd.cut(bmi, [0, 25, 99])", "numbers or yes/no"),
        ("rcs(bmi) * sex", "a curve cannot be in a product"),
        ("(bmi + I(bmi**2)) * sex", "a curve cannot be in a product"),
        ("rcs(bmi) + I(bmi * age)", "a curve cannot be in a product"),
    ],
)
def test_refusals(right, message):
    with pytest.raises(InputError, match=message):
        cells_of(f"y ~ {right}", cohort())
