"""The terms that the exposure multiplies, and the modifier that they are made from."""

import pickle

import numpy as np
import patsy
import pytest

from ptstats import InputError
from tests.data.reading import cells_of, cohort, doubts, every_engine
from tests.data.test_curves import raw
from tests.helpers import close


def multiplied(cells):
    """Give the raw columns that the exposure multiplies, in each pattern."""
    return raw(cells.covariates)[np.isin(cells.covariates.terms, cells.products.terms)]


@every_engine
@pytest.mark.parametrize(
    ("term", "name", "levels"),
    [
        ("sex", "sex", ["F", "M"]),
        ("C(smoking, Sum)", "smoking", ["current", "former", "never"]),
        ("C(smoking, Treatment('never'))", "smoking", ["current", "former", "never"]),
        ("C(k, levels=[3, 1, 2])", "k", [3, 1, 2]),
        ("x", "x", [0, 1]),
    ],
)
def test_a_modifier_with_levels(engine, term, name, levels):
    cells = cells_of(f"y ~ arm * {term} + bmi + strata(region)", engine(cohort()))
    products = pickle.loads(pickle.dumps(cells)).products
    modifier = products.modifier
    assert (products.terms, products.names) == ([term], [f"arm:{term}"])
    assert cells.formula_terms == ("arm", term, f"arm:{term}", "bmi") and not doubts(cells)
    assert (modifier.name, modifier.levels.tolist(), modifier.variable) == (name, levels, None)
    close(modifier.columns()[:, modifier.level_of_pattern], multiplied(cells))
    close(modifier.columns(levels[::-1]), modifier.columns()[:, ::-1])


@pytest.mark.parametrize("term", ["I(age > 50)", "pd.qcut(age, 3)", "np.where(age > 50, 5, 2)"])
def test_bands_of_a_number_are_levels(term):
    cells = cells_of(f"y ~ arm * {term} + age", cohort())
    modifier = cells.products.modifier
    assert modifier.name == term and len(modifier.levels) in (2, 3)
    close(modifier.columns()[:, modifier.level_of_pattern], multiplied(cells))


@pytest.mark.parametrize("name", ["age", "bmi"])
@pytest.mark.parametrize(
    "terms",
    [
        "v",
        "(v + I(v**2))",
        "rcs(v, 3)",
        "rcs(np.log(v), 3)",
        "bs(v, df=4)",
        "standardize(v)",
        "(I(v > v.median()) + np.log(v))",
        "(v + C(pd.cut(v, [0, 28, 45, 99]), Sum))",
    ],
)
def test_a_numeric_modifier_gives_the_datas_own_columns(name, terms):
    data = cohort().assign(v=lambda d: d[name], copy=lambda d: d.v)
    cells = cells_of(f"y ~ x * {terms} + copy", data, freq_weights="k")
    modifier = pickle.loads(pickle.dumps(cells)).products.modifier
    assert (modifier.name, modifier.levels, modifier.level_of_pattern) == ("v", None, None)
    values = raw(cells.covariates)[-1].round(6)
    close(modifier.columns(values), multiplied(cells), 1e-8, 1e-9)
    close(modifier.variable.centiles([25, 75]), data.v.repeat(data.k).quantile([0.25, 0.75]))


@every_engine
def test_a_spline_modifies_in_every_engine(engine):
    theirs, ours = (cells_of("y ~ x * rcs(age, 3)", x) for x in (engine(cohort()), cohort()))
    close(*(cells.products.modifier.columns([40, 70]) for cells in (theirs, ours)))


def test_a_term_that_fills_gaps_keeps_its_rows():
    data = cohort().assign(age=lambda d: d.age.mask(d.index < 5))
    cells = cells_of("y ~ x * I(age.fillna(0))", data)
    assert cells.reading.rows == len(data) and cells.products.modifier.variable.values[0] == 0


def test_adjusting_for_fewer_variables_keeps_the_products_that_remain():
    cells = cells_of("y ~ arm + bmi + arm * (age + sex) + strata(region)", cohort())
    assert cells.products.modifier is None and cells.products.terms == ["age", "sex"]
    fewer = cells.adjusted_for(["sex", "bmi"])
    assert (fewer.products.terms, fewer.products.names) == (["sex"], ["arm:sex"])
    assert fewer.formula_terms == ("arm", "bmi", "sex", "arm:sex")
    assert cells.adjusted_for(["bmi"]).products is cells.adjusted_for([]).products is None
    assert cells.as_slope(np.arange(2.0)).products is cells.products


@pytest.mark.parametrize(
    "right",
    [
        "arm + arm:sex",
        "C(x) + age:C(x)",
        "arm * sex * smoking",
        "arm + arm:sex:smoking",
        "arm + sex / age + arm:(sex / age)",
        "x + x:sex + C(sex)",
    ],
)
def test_the_products_span_patsys_design(right):
    data = cohort().assign(key=lambda d: d.index * 1.5)
    formula = right.replace("C(sex)", "strata(sex)")
    cells = cells_of(f"y ~ {formula} + key", data)
    pattern, exposed = (cells.sums.axes[axis].places for axis in ("pattern", "group"))
    blocks = [raw(cells.covariates)[:-1, pattern], multiplied(cells)[:, pattern] * exposed]
    ours, theirs = np.vstack([np.ones(400), exposed, *blocks]).T, patsy.dmatrix(right, data)
    rank = np.linalg.matrix_rank
    assert rank(ours) == rank(theirs) == rank(np.hstack([ours, theirs]))


def test_a_categorical_term_can_be_laid_out():
    data = cohort()
    cells = cells_of("y ~ arm + C(smoking, Treatment('never')) + age + sex * bmi", data)
    term = "C(smoking, Treatment('never'))"
    assert list(cells.covariates.coded) == [term, "sex"]
    coded = cells.covariates.coded[term]
    assert coded.name == "smoking" and coded.levels[coded.reference] == "never"
    close(coded.coding[coded.level_of_pattern].T, raw(cells.covariates)[:2])
    assert list(cells.adjusted_for(["smoking"]).covariates.coded) == [term]


@pytest.mark.parametrize(
    ("right", "message", "advised"),
    [
        ("x + x:sex", "without sex", "x * sex"),
        ("x:sex + sex", "must be one variable", "x * sex"),
        ("x + I(x * age)", "inside another term", "x * age"),
        ("C(x) + x:age", "inside another term", "C(x) * age"),
        ("x * strata(sex)", "cannot interact with strata", "x * C(sex) + strata(sex)"),
        ("arm + sex * age + arm:sex:age", "without arm:sex", "arm * sex * age"),
        ("x * age:I(age > 50)", "as one expression", "I(age * (age > 50))"),
    ],
)
def test_a_refusal_shows_a_formula_that_works(right, message, advised):
    with pytest.raises(InputError, match=message) as caught:
        cells_of(f"y ~ {right}", cohort())
    assert advised in str(caught.value).split("\n")[0]
    advised = f"x * {advised}" if advised.startswith("I(") else advised
    assert cells_of(f"y ~ {advised}", cohort()).products.terms


@pytest.mark.parametrize("modifier", ["sex", "k", "(age + sex)"])
def test_a_modifier_with_one_value_is_refused(modifier):
    with pytest.raises(InputError, match="one value only"):
        cells_of(f"y ~ arm * {modifier}", cohort().assign(sex="F", k=2))
