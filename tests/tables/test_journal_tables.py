"""The layouts and options of a paper's tables, and tables made from other tables."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ptstats import (
    InputError,
    PtstatsWarning,
    StratifiedPersonTime,
    StratifiedTable2x2,
    StratifiedTableRxC,
    datasets,
    endpoint_table,
    estimate_table,
    stack_tables,
)
from tests.helpers import BASE, LIMITS, adjusted, close, doubts_allowed, fit, text_of

T, PT, RXC = StratifiedTable2x2, StratifiedPersonTime, StratifiedTableRxC
MODELS = {"Model 1": ["site"], "Model 2": ["site", "age", "bmi"]}
ORDINAL = "rating ~ arm + strata(site)"


def block(exposure, **options):
    found = T.from_formula(f"y ~ {exposure} + age + bmi + strata(site)", adjusted()).fit()
    return found.table(adjust=MODELS, layout="case_control", **options)


def doctors():
    data = datasets.load("british_doctors")
    return PT.from_formula("deaths ~ smoking + strata(age)", data, exposure="person_years")


def test_cases_and_controls_are_shares_of_their_columns():
    shown = fit(BASE).table(layout="case_control").to_frame()
    assert shown[["Cases", "Controls"]].to_numpy().tolist() == [
        ["9 (33.3)", "41 (56.2)"],
        ["18 (66.7)", "32 (43.8)"],
    ]


def test_many_exposures_in_the_case_control_layout():
    counts = {"food": ["egg"] * 2 + ["ham"] * 2, "ate": [False, True] * 2}
    counts |= {"ill": [10, 30, 22, 18], "well": [40, 20, 35, 25]}
    rows = T.fit_many("ill + well ~ ate", counts, by="food")
    shown = endpoint_table(rows, layout="case_control").to_frame()
    assert shown.iloc[0, :3].tolist() == ["egg", "30 (75.0)", "20 (33.3)"]
    assert shown.iloc[0, 3].startswith("6.00 (")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit(BASE, "risk_ratio").table(layout="case_control"), "is for the odds ratio"),
        (lambda: doctors().fit().table(layout="case_control"), "is for the odds ratio"),
        (lambda: fit(BASE).table(layout="cohort"), "case_control"),
        (lambda: fit(BASE).table(layout="case_control", group_limits=True), "has no risks"),
        (lambda: fit(BASE).table(test="wald"), "'cmh'"),
        (lambda: block("arm", test="cmh"), "covariates"),
        (lambda: stack_tables([]), "a list of tables"),
        (lambda: stack_tables([block("arm"), fit(BASE).table()]), "columns of table 2 differ"),
        (lambda: fit(BASE).table().without("Deaths"), "'Deaths'"),
        (lambda: fit(BASE).table().with_note(3), "must be text"),
        (lambda: estimate_table(fit(BASE).conf_int()), "estimate"),
        (lambda: estimate_table(fit(BASE).summary_frame(0.1)), "alpha"),
    ],
)
def test_what_cannot_be_shown_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_each_p_is_that_of_the_test_named():
    found = fit(BASE)
    crude = stats.fisher_exact([[18, 32], [9, 41]]).pvalue
    for test, name, expected in (
        (None, "the Wald test", found.pvalues.iloc[0]),
        ("cmh", "the Cochran-Mantel-Haenszel test", found.test_independence().pvalue),
    ):
        table = found.table(test=test)
        close(table.data.pvalue.iloc[-1], expected)
        assert f"P is from {name}." in text_of(table)
        close(table.data[LIMITS].iloc[-1], found.summary_frame()[LIMITS].iloc[0])
    table = found.table(test="fisher")
    close(table.data.pvalue.iloc[1], crude)
    assert "Fisher's exact test (Crude) and Fisher's exact test, within strata" in text_of(
        table
    )


def test_fit_many_takes_the_cmh_test():
    data = adjusted().query("arm != 'dose2'")
    rows = T.fit_many("y ~ arm + strata(site)", data, by="smoking", test="cmh")
    for level, part in data.groupby("smoking"):
        alone = T.from_formula("y ~ arm + strata(site)", part).fit().test_independence()
        close(np.ravel(rows.pvalue.loc[level])[0], alone.pvalue)
    assert "P is from the Cochran-Mantel-Haenszel test." in text_of(endpoint_table(rows))


def test_each_groups_limits_are_exact_and_at_the_tables_level():
    table = fit(BASE, "risk_difference").table(0.1, group_limits=True)
    low, high = 100 * np.array(stats.binomtest(18, 50).proportion_ci(0.9))
    assert table.to_frame().iloc[1, 3] == f"36.0 ({low:.1f} to {high:.1f})"
    assert "observed figure has its exact binomial 90% CI." in text_of(table)
    rates = doctors().fit().table(group_limits=True).data
    close(
        rates[["observed_lower", "observed_upper"]][:2], doctors().rates()[["lower", "upper"]]
    )


def test_a_standardised_fit_shows_its_standardised_rates():
    weights = pd.Series([5.0, 4, 3, 2, 1], sorted(set(datasets.load("british_doctors").age)))
    table = doctors().fit("rate_ratio", "standardized", weights=weights).table(per=1000)
    shown = table.to_frame()["Adjusted for age: Standardised rate per 1,000"]
    expected = doctors().standardize(weights, per=1000).estimate
    assert shown.tolist() == [f"{x:.2f}" for x in expected]


@pytest.mark.parametrize(
    ("years", "base"), [(100, "100"), (1000, "100"), (1e4, "1,000"), (1e5, "100,000")]
)
def test_the_default_base_is_one_that_people_use(years, base):
    table = PT([30, 50], ["a", "b"], exposure=[years, years]).fit().table()
    assert f"Rate per {base}" in table.to_frame()


def test_with_a_trend_the_rows_follow_their_scores():
    dose = pd.Categorical(["none", "low", "high"], ["none", "low", "high"], ordered=True)
    model = PT([20, 30, 50], dose, exposure=[9, 9, 9], reference="low")
    shown = model.fit().table(trend=True).to_frame()
    assert shown.iloc[:, 0].tolist() == ["none", "low", "high", "P for trend"]
    assert [x[:6] for x in shown.iloc[:3, 4]] == ["0.67 (", "1.00 (", "1.67 ("]


def test_a_stack_has_every_row_and_each_footnote_once():
    parts = [block("arm"), block("C(smoking)").with_note("Self-reported.")]
    table = stack_tables(parts, title="Table 2")
    shown, own = table.to_frame(), [part.to_frame() for part in parts]
    assert shown.iloc[[0, 4], 0].tolist() == ["Arm", "Smoking"]
    assert shown.drop([0, 4]).iloc[:, 1:].to_numpy().tolist() == [
        row for part in own for row in part.iloc[:, 1:].to_numpy().tolist()
    ]
    text = text_of(table)
    assert text.startswith("Table 2")
    assert text.count("Model 2: adjusted for site, age and bmi.") == text.count("CI, conf") == 1
    assert "Smoking: Self-reported." in text
    assert table.data.groupby("block").size().tolist() == [len(part.data) for part in parts]
    assert str(stack_tables(parts)).startswith("Odds ratio for y\n")


def test_tables_at_different_levels_do_not_stack():
    with pytest.raises(InputError, match="90% CI"):
        stack_tables([fit(BASE).table(), fit(BASE).table(0.1)])


def test_blocks_with_one_exposure_are_named_by_their_titles():
    visits = [fit(BASE).table(title=f"Week {week}") for week in (4, 12)]
    assert stack_tables(visits).to_frame().iloc[::3, 0].tolist() == ["Week 4", "Week 12"]


def test_a_table_without_its_p_keeps_the_trend_and_drops_the_footnote():
    table = block("C(rating)", trend=True)
    less = table.without("P")
    assert not any(name.endswith(": P") for name in less.to_frame())
    assert less.to_frame().iloc[-1, -1] == table.to_frame().iloc[-1, -1] != ""
    assert "P is from" in text_of(table)
    assert "P is from" not in text_of(less)
    assert table.without("Model 1").to_frame().shape[1] == table.to_frame().shape[1] - 2


def test_a_table_of_any_frame_of_estimates():
    index = pd.MultiIndex.from_product([["F", "M"], [False, True]], names=["sex", "old"])
    frame = pd.DataFrame({"n": [10, 20, 30, 1400], "estimate": 1.125, "lower": 0.5}, index)
    frame = frame.assign(upper=[2, 3, np.inf, np.nan], pvalue=0.0004)
    table = estimate_table(frame, heading="HR", alpha=0.1, labels={("sex", "F"): "Women"})
    shown = table.to_frame()
    assert shown.columns.tolist() == ["sex / old", "n", "HR (90% CI)", "P"]
    assert shown.iloc[:, 0].str.strip().tolist() == ["Women", "No", "Yes", "M", "No", "Yes"]
    assert shown.iloc[1, 1:].tolist() == ["10", "1.13 (0.50 to 2.00)", "<0.001"]
    assert shown.iloc[-1, 1] == "1,400"


def test_our_own_frames_make_tables():
    frames = [
        fit(BASE).strata_frame(),
        doctors().rates(per=1000),
        doctors().standardize(doctors().fit().strata_frame().person_time, per=1000),
    ]
    for frame in frames:
        last = estimate_table(frame).to_frame()["Estimate (95% CI)"].iloc[-1]
        assert last == "{:.2f} ({:.2f} to {:.2f})".format(*frame[LIMITS].iloc[-1])


def test_the_table_of_an_ordinal_outcome():
    data = adjusted()
    found = RXC.from_formula(ORDINAL, data).fit()
    table, counts = found.table(test="cmh"), pd.crosstab(data.arm, data.rating)
    first = counts.iloc[0]
    assert table.to_frame().iloc[0, 2 : 2 + len(first)].tolist() == [
        f"{n} ({100 * n / first.sum():.1f})" for n in first
    ]
    last = table.data.iloc[-1]
    close(last[LIMITS].astype(float), found.summary_frame()[LIMITS].iloc[-1])
    close(last.pvalue, found.test_mean_scores(level=last.group).pvalue)


def test_the_stacked_bars_are_each_groups_shares():
    data = adjusted()
    ax = RXC.from_formula(ORDINAL, data).fit().plot_categories().axes[0]
    shares = 100 * pd.crosstab(data.arm, data.rating, normalize="index")
    close([[bar.get_width() for bar in bars] for bars in ax.containers], shares.T)
    close([bar.get_x() for bar in ax.containers[-1]], 100 - shares.iloc[:, -1])
    assert [x.get_text().split()[0] for x in ax.get_yticklabels()] == shares.index.tolist()


@doubts_allowed
def test_subgroups_and_endpoints_of_an_ordinal_outcome():
    data = adjusted().query("arm != 'dose2'")
    subgroups = RXC.fit_subgroups(ORDINAL, data, by="smoking")
    many = endpoint_table(RXC.fit_many(ORDINAL, data, by="smoking"))
    for level, part in data.groupby("smoking"):
        alone = RXC.from_formula(ORDINAL, part).fit().summary_frame()[LIMITS].iloc[0]
        close(subgroups.summary_frame()[LIMITS].loc["smoking", level], alone)
        for view in (subgroups.table(), subgroups.plot_forest(), many):
            assert "{:.2f} ({:.2f} to {:.2f})".format(*alone) in text_of(view)


@doubts_allowed
def test_a_column_names_both_its_bands_and_its_covariate():
    found = T.from_formula("y ~ arm + age + strata(pd.cut(age, [0, 55, 99]))", adjusted()).fit()
    close(found.table(adjust=[["age"]]).data[LIMITS][1:], found.summary_frame()[LIMITS])


def test_each_models_footnote_goes_with_its_column():
    table = fit(BASE).table(adjust={"Crude": [], "Model 1": ["stratum"]})
    assert "Model 1: adjusted for stratum." in text_of(table)
    assert "is crude" not in text_of(table)
    assert "Model 1" not in text_of(table.without("Model 1"))


def test_a_marginal_fit_has_no_case_control_layout():
    with pytest.raises(InputError, match="no risks to average"):
        fit(BASE, method="marginal").table(layout="case_control")


@doubts_allowed
def test_a_table_of_our_frames_has_labels_and_no_code():
    found = T.from_formula("y ~ arm + age + C(rating)", adjusted()).fit()
    frame = found.covariate_frame().assign(year=1948)
    shown = estimate_table(frame, labels={"age": "Age", ("rating", 2): "Fair"}).to_frame()
    assert {"Age", "rating: Fair", "rating: 3"} <= set(shown.iloc[:, 0])
    assert set(shown.year) == {"1948"}
    frame = T.fit_subgroups("y ~ arm", adjusted()[:60], by="site", method="mh").summary_frame()
    assert frame.note.str.contains("method=").any()
    assert "doubtful." in text_of(estimate_table(frame))
    assert "method=" not in text_of(estimate_table(frame))


def test_poisson_methods_beside_a_negative_binomial_fit_are_doubted():
    rng = np.random.default_rng(0)
    data = {"y": rng.negative_binomial(1, 0.2, 200), "g": ["a", "b"] * 100}
    found = PT.from_formula("y ~ g", data, exposure=1).fit(method="negative_binomial")
    with pytest.warns(PtstatsWarning, match="mh: .*vary more than Poisson"):
        found.compare_methods(["mh", "negative_binomial"])
