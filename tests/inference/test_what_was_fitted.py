"""A test, table or plot is of the model that was fitted, however that was spelt."""

import copy
import pickle
import re
import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.iolib.summary2 import summary_col

from ptstats import StratifiedPersonTime, StratifiedTable2x2, frame_table, pool_imputations
from tests.helpers import close, doubts_allowed, refusal_from, text_of


def people(n=3000, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.integers(0, 2, n), "age": rng.integers(20, 85, n)})
    data["male"], data["site"] = rng.integers(0, 2, n), rng.integers(1, 4, n)
    data["bmi"], data["age2"] = rng.uniform(18, 40, n), data.age**2
    return data.assign(
        y=1 * (rng.logistic(size=n) < 0.01 * data.age + 0.9 * data.x * data.male - 1.5)
    )


DATA = people()


def fitted(right, data=DATA, outcome="y", **given):
    return StratifiedTable2x2.from_formula(f"{outcome} ~ {right}", data, **given).fit()


def likelihood_ratio(larger, smaller):
    first, second = (
        smf.glm(f"y ~ {x}", DATA, family=sm.families.Binomial()).fit()
        for x in (larger, smaller)
    )
    return second.deviance - first.deviance, second.df_resid - first.df_resid


SQUARES = ["I(age**2)", "I(age * age)", "np.square(age)", "np.power(age - 50, 2)", "age2"]


@pytest.mark.parametrize("square", SQUARES)
@pytest.mark.parametrize("age", ["age", "I((age - 50) / 10)"])
def test_age_is_tested_with_its_square_and_the_square_alone(age, square):
    found = fitted(f"x + {age} + {square}").test_terms("lr")[["statistic", "df"]]
    whole = "x + age + age2"
    close(found[1:], [likelihood_ratio(whole, "x"), likelihood_ratio(whole, "x + age")], 1e-6)


@pytest.mark.parametrize(
    ("right", "dfs"),
    [
        ("age + I(age**2) + I((age - 50)**3)", [3, 2, 1]),
        ("x + I(age**3) + I(age**2) + age", [1, 1, 2, 3]),
        ("x + age + I(age > 50)", [1, 2, 1]),
        ("x + age + np.log(age)", [1, 2, 2]),
        ("x + age + bmi + I(age * bmi)", [1, 2, 2, 1]),
        ("x + age * bmi + I(age**2)", [1, 3, 2, 1, 1]),
        ("x * C(site) + age", [3, 4, 2, 1]),
    ],
)
def test_what_each_term_is_tested_with(right, dfs):
    assert fitted(right).test_terms().df.tolist() == dfs


def test_a_spline_is_tested_with_the_products_of_its_variable():
    result, whole = fitted("x * age + rcs(age, 4)"), fitted("x + rcs(age, 4) + age + x:age")
    knots = np.percentile(DATA.age, [5, 35, 65, 95]).tolist()
    spline = f"cr(age, knots={knots[1:3]}, lower_bound={knots[0]}, upper_bound={knots[3]})"
    expected = likelihood_ratio(f"x + {spline[:-1]}, constraints='center') + x:age", "x")
    for each in (result, whole):
        close(each.test_terms("lr").loc["rcs(age, 4)", ["statistic", "df"]], expected, 1e-6)
        wald = each.test_terms().loc["rcs(age, 4)"]
        assert wald.df == 4 and wald.statistic == pytest.approx(expected[0], 0.1)


def test_a_pooled_term_of_one_column_follows_rubins_rules():
    signs = [DATA.assign(z=sign * DATA.male) for sign in (1, -1, 1, -1, 1)]
    pooled = pool_imputations([fitted("x + z", data) for data in signs])
    close(pooled.test_terms().pvalue["z"], pooled.covariate_frame().pvalue["z"])
    assert pooled.test_terms().pvalue["z"] > 0.5


def test_reri_from_odds_ratios_says_that_it_needs_a_rare_outcome():
    model = StratifiedTable2x2.from_formula("y ~ x * male", DATA)
    assert "only if the outcome is rare" in text_of(model.fit().table(layout="joint"))
    assert any("rare" in note for note in model.fit().additive_interaction().attrs["notes"])
    assert not model.fit("risk_ratio").additive_interaction().attrs["notes"]


def test_population_fractions_are_of_all_the_cases():
    data = {"dose": range(4), "ill": [15, 51, 243, 89], "n": [294, 105, 446, 127]}
    result = StratifiedTable2x2.from_formula("ill ~ C(dose)", data, totals="n").fit(
        "risk_ratio"
    )
    fractions = [result.attributable(level=x).estimate["population"] for x in (1, 2, 3)]
    close(fractions, [0.1147, 0.5534, 0.2073], atol=1e-4)


@doubts_allowed
@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I((a == 1) | (b == 1))", lambda a, b: a | b),
        ("I((a == 1) & (b == 1))", lambda a, b: a & b),
        ("I(~((a == 0) & (b == 0)))", lambda a, b: a | b),
        ("np.where(np.logical_or(a == 1, b == 1), 1, 0)", lambda a, b: a | b),
        ("I((a == 1) ^ (b == 1))", lambda a, b: a ^ b),
    ],
)
@pytest.mark.parametrize("formula", ["{} ~ x", "y ~ {}", "y ~ x + {}"])
def test_logic_with_missing_values_is_that_of_r_and_sql(formula, term, expected):
    rng = np.random.default_rng(0)
    data = DATA.assign(**{name: rng.choice([0, 1, np.nan], len(DATA)) for name in "ab"})
    data["known"] = expected(data.a.astype("boolean"), data.b.astype("boolean"))
    found, right = (
        StratifiedTable2x2.from_formula(formula.format(x), data).fit() for x in (term, "known")
    )
    assert found.nobs == right.nobs
    close(found.params, right.params, 1e-7)


def test_the_advice_for_a_product_with_numbered_strata_keeps_them_as_levels():
    advised = re.search("as in 'y ~ (.*)'", refusal_from(lambda: fitted("x * strata(site)")))[1]
    assert fitted(advised).test_interaction().df == 2


@pytest.mark.parametrize("trip", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
@pytest.mark.parametrize("given", [{"exposure": "years"}, {"expected": "years"}])
def test_a_copy_of_a_result_gives_the_same_table(trip, given):
    result = StratifiedPersonTime.from_formula("y ~ x", DATA.assign(years=0.3), **given).fit()
    assert trip(result).table().as_text() == result.table().as_text()


def test_an_unordered_dictionary_is_sorted_as_other_text_is():
    arm = pa.array(np.array(["placebo", "drug"])[np.r_[0, DATA.x[1:]]]).dictionary_encode()
    assert (
        fitted("arm", pa.table({"y": DATA.y, "arm": arm})).params.index[0] == "arm[T.placebo]"
    )


@pytest.mark.filterwarnings("ignore:Setting a new row")  # tableone's own use of pandas
def test_a_blank_first_level_of_tableone_is_a_level():
    tableone = pytest.importorskip("tableone")
    data = pd.DataFrame({"smoker": [""] * 90 + ["Y"] * 10})
    text = text_of(frame_table(tableone.TableOne(data, categorical=["smoker"]).tableone))
    assert "(blank) 90 (90.0)" in text and "Y 10 (10.0)" in text


def test_summary_col_takes_a_product_and_a_curve():
    results = [fitted("x * male"), fitted("rcs(age, 4)")]
    text = str(summary_col(results))
    assert all(name in text for result in results for name in result.params.index)


@pytest.mark.parametrize(
    ("right", "plot"), [("rcs(age, 4)", "plot_curve"), ("C(site)", "plot_groups")]
)
def test_a_plot_goes_in_a_subfigure(right, plot):
    figure = plt.figure()
    getattr(fitted(right), plot)(ax=(ax := figure.subfigures(1, 2)[0].subplots()))
    figure.canvas.draw()
    assert ax.lines
    plt.close(figure)


@doubts_allowed
def test_a_curve_in_one_cluster_has_a_table_without_limits():
    assert "(NE)" in text_of(fitted("rcs(age, 4)", DATA.assign(k=1), cluster="k").table())


@pytest.mark.parametrize(
    "right",
    ["x + rcs(z, list(np.linspace(-2, 2, 900)))", "x + bs(z, df=300) + bs(-z, df=300)"],
)
def test_a_design_past_its_limit_is_refused_before_the_memory_is_taken(right):
    data = pd.DataFrame({"z": stats.norm.rvs(size=300_000, random_state=0)}).eval(
        "x = z > 0\ny = z > 1"
    )
    tracemalloc.start()
    message = refusal_from(lambda: fitted(right, data))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "design matrix" in message and peak < 100e6
