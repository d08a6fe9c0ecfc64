"""The table of all a model's terms, and the tables of fits with other variances."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ptstats import InputError, PtstatsWarning, StratifiedTable2x2, endpoint_table, merge_tables
from tests.helpers import ROOT, text_of
from tests.tables.varying_data import (
    EVERY_KIND,
    PEOPLE,
    fitted,
    printed,
    rates,
    risks,
    words_of,
)

FIGURES = ["estimate", "lower", "upper", "pvalue"]
SURVEY = {"sampling_weights": "w", "cluster": "psu", "survey_strata": "region"}


def last_column(table):
    data = table.data
    return data[data.adjusted_for == data.adjusted_for.iloc[-1]]


@EVERY_KIND
def test_the_blocks_are_the_models_own_and_each_terms_alone(kind):
    res = fitted(kind, "t + C(x, Treatment('b')) + I(bmi / 5) + sex")
    table = res.table(covariates=True)
    own = pd.concat([res.summary_frame(), res.covariate_frame()])
    assert_allclose(last_column(table).dropna(subset="lower")[FIGURES], own[FIGURES], 1e-5)
    method = "mle" if kind == "rates" else "unconditional"
    alone = fitted(kind, "sex", **({} if kind == "ranks" else {"method": method}))
    crude = table.data.query("adjusted_for == '' and group == 'M'")
    assert_allclose(crude[FIGURES], alone.summary_frame()[FIGURES], 1e-5)
    cells = table.to_frame()
    assert cells.iloc[3:9, 0].tolist() == ["X", "a", "b", "c", "Bmi", "Per 5 units of bmi"]
    assert cells.iloc[5, -2] == "1.00 (reference)"
    if kind == "ranks":  # a slope's one row counts everyone
        assert cells.iloc[8, 2].startswith(f"{(PEOPLE.grade == 0).sum()} (")
    else:
        assert cells.iloc[4:7, 1].tolist() == list(map(str, PEOPLE.groupby("x").y.sum()))


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (lambda terms: risks(terms, **SURVEY), {"measure": "risk_ratio"}),
        (lambda terms: rates(terms, cluster="psu"), {"small_sample": True}),
        (lambda terms: rates(terms, outcome="count"), {"method": "negative_binomial"}),
    ],
)
def test_the_blocks_keep_the_fits_variance(model, options):
    res = model("x + t + age + strata(site)").fit(**options)
    own = pd.concat([res.summary_frame(), res.covariate_frame()])
    shown = last_column(res.table(covariates=True)).dropna(subset="lower")
    assert_allclose(shown[FIGURES], own[FIGURES], 1e-5)


@EVERY_KIND
def test_a_spline_has_one_row_with_its_p(kind):
    res = fitted(kind, "t + rcs(bmi, 4)")
    table = res.table(covariates=True, p_digits=8)
    row = table.to_frame().iloc[-1]
    assert (row.iloc[0], row.iloc[-2]) == ("As a curve", "")
    assert row.iloc[-1] == f"{res.test_terms().pvalue.iloc[-1]:.8f}"
    assert row.iloc[-3] == f"{fitted(kind, 'rcs(bmi, 4)').test_independence().pvalue:.8f}"
    assert "a restricted cubic spline with 4 knots" in words_of(table)


def test_the_terms_of_one_variable_are_tested_together_beside_a_curve():
    res = risks("rcs(bmi, 3) + age + I(age**2) + sex").fit()
    data = last_column(res.table(covariates=True))
    swapped = risks("age + I(age**2) + rcs(bmi, 3) + sex").fit()
    assert_allclose(
        data.query("block == 'age'").pvalue_overall, swapped.test_independence().pvalue
    )
    assert_allclose(data.estimate.iloc[-1], res.covariate_frame().estimate.iloc[-1])


def test_every_column_can_keep_the_matching():
    people = pd.read_csv("examples/data/matched.csv")

    def fit(terms):
        model = StratifiedTable2x2.from_formula(f"case ~ {terms} + strata(set)", people)
        return model.fit(method="mle")

    res, adjust = fit("C(alcohol) + bmi + education"), {"Matched": ["set"]}
    adjust["Adjusted"] = ["set", "bmi", "education"]
    table = res.table(covariates=True, adjust=adjust, layout="case_control")
    assert table.to_frame().iloc[-1, 3] == printed(fit("education").summary_frame().iloc[0])
    with pytest.raises(InputError, match="all of the covariates or none"):
        res.table(covariates=True, adjust=[["set", "bmi"]])


def test_a_covariate_that_the_strata_absorb_says_so():
    table = rates("t + sex + strata(sex)").fit().table(covariates=True)
    assert table.to_frame().iloc[-1, -2] == "NE"
    assert "Sex: Adjusted: The strata hold no information on its effect." in words_of(table)


def test_a_covariates_level_without_events_is_cautioned():
    data = PEOPLE.assign(y=PEOPLE.y.mask(PEOPLE.x == "c", 0))
    with pytest.warns(PtstatsWarning):
        table = risks("t + x", data).fit().table(covariates=True)
    assert "Caution" in str(table) and table.to_frame().iloc[-1, -2].startswith("0.00")


@pytest.mark.parametrize(
    ("terms", "measure", "options", "message"),
    [
        ("t + I(age > 0)", "odds_ratio", {}, "with one value only"),
        ("t + sex", "risk_difference", {}, "beside a marginal effect"),
        ("t + sex * age", "odds_ratio", {}, "with 'sex:age' it has several"),
        ("t + sex", "odds_ratio", {"trend": True}, "trend= is not for covariates=True"),
    ],
)
def test_refusals(terms, measure, options, message):
    with pytest.raises(InputError, match=message):
        risks(terms).fit(measure).table(covariates=True, **options)


def test_a_negative_binomial_shows_marginal_rates_and_rows():
    data = PEOPLE.assign(years=1)  # so that rows are alike, and are merged
    res = rates("x + sex", data, "count").fit(method="negative_binomial")
    cells = res.table(per=1).to_frame()
    assert cells["Rows"].tolist() == list(map(str, data.groupby("x").size()))
    expected = [f"{rate:.2f}" for rate in res.marginal_rates().estimate]
    assert cells["Adjusted for sex: Standardised rate"].tolist() == expected


def test_a_marginal_table_says_that_the_model_has_products():
    table = rates("t * (sex + age)").fit("rate_difference").table(labels={"sex": "gender"})
    assert "lets the effect vary with gender, age." in words_of(table)
    assert "marginal standardisation of a Poisson model" in words_of(table)


@pytest.mark.parametrize(
    ("given", "kind"),
    [
        ({"cluster": "psu"}, "bias-reduced robust"),
        ({"sampling_weights": "w"}, "bias-reduced robust"),
        (SURVEY, "design-based"),
    ],
)
def test_group_limits_follow_the_design(given, kind):
    model = risks("x + sex", **given)
    table = model.fit("risk_ratio").table(group_limits=True)
    shown = table.data[["observed", "observed_lower", "observed_upper"]].iloc[:3]
    assert_allclose(shown, model.risks()[FIGURES[:3]])
    assert f"has its {kind} logit 95% CI" in words_of(table)


@pytest.mark.parametrize("terms", ["t + sex", "t * sex", "rcs(bmi, 3)"])
def test_footnotes_name_a_small_sample_or_a_survey(terms):
    small = risks(terms, cluster="psu").fit(small_sample=True)
    assert "bias-reduced sandwich, t limits" in words_of(small.table())
    survey = risks(terms, **SURVEY).fit()
    assert "survey's design (60 sampling units in 6 strata)" in words_of(survey.table())


def test_cases_and_controls_of_many_exposures_at_three_levels():
    long = PEOPLE.assign(z=PEOPLE.x.to_numpy()[::-1]).melt("y", ["x", "z"], "exposure", "level")
    rows = StratifiedTable2x2.fit_many("y ~ level", long, by="exposure", reference="b")
    cells = endpoint_table(rows, layout="case_control").to_frame().iloc[4:].to_numpy().tolist()
    counts = pd.crosstab(long.level[long.exposure == "z"], long.y).loc[["b", "a", "c"], [1, 0]]
    shares = 100 * counts / counts.sum()
    results = ["1.00 (reference)", *map(printed, rows.loc["z"].itertuples())]
    for row, level, result in zip(cells[1:], counts.index, results, strict=True):
        pairs = np.transpose([counts.loc[level], shares.loc[level]])
        assert row[:4] == [level, *(f"{n:.0f} ({share:.1f})" for n, share in pairs), result]


def test_nested_models_may_begin_with_no_covariate():
    fits = [risks(terms).fit(method="unconditional") for terms in ("t", "t + sex")]
    first, second = (fit.table(covariates=True) for fit in fits)
    assert_allclose(
        first.data.dropna(subset="lower")[FIGURES], fits[0].summary_frame()[FIGURES]
    )
    merged = merge_tables({"First": first, "Second": second}).to_frame()
    assert merged.iloc[:, 0].tolist() == second.to_frame().iloc[:, 0].tolist()


def test_a_column_that_has_lost_the_matched_sets_is_cautioned():
    people = pd.read_csv(ROOT / "examples/data/matched.csv")
    res = StratifiedTable2x2.from_formula("case ~ alcohol + bmi + strata(set)", people).fit()
    assert "Caution" not in str(res.table(adjust=[[], ["set"], ["set", "bmi"]]))
    with pytest.warns(PtstatsWarning, match="Add 'set' to each list"):
        assert "for bmi ignores the matching by set" in text_of(res.table(adjust=[["bmi"]]))


@pytest.mark.parametrize("terms", ["C(site) + strata(region)", "C(region) + C(site)"])
def test_no_level_is_compared_with_a_dropped_one_in_place_of_the_reference(terms):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(0, [2, 2, 4], (800, 3)), columns=["y", "t", "site"])
    data["region"] = data.site // 2

    def covariates(terms):
        model = StratifiedTable2x2.from_formula(f"y ~ t + {terms}", data)
        return model.fit(method="unconditional").covariate_frame()

    found, alone = covariates(terms), covariates("C(site)")
    # Only the site that shares the reference's region can be compared with it.
    assert_allclose(found.dropna(), alone.loc[["C(site)[T.1]"]], 1e-6)
    assert any("cannot tell the effect of" in note for note in found.attrs["notes"])
    # If it is the regions that are dropped, the model is that of the sites alone.
    assert_allclose(covariates("C(site) + C(region)").dropna(), alone, 1e-6)
