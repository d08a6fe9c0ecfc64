"""StratifiedTableRxC: the three CMH statistics, the win odds, and what is said of them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ptstats import InputError, StratifiedTable2x2, StratifiedTableRxC
from tests.helpers import (
    BASE,
    LIMITS,
    cases,
    close,
    doubts_allowed,
    fit,
    matches,
    noted,
    row,
    warnings_from,
)

TABLES = np.array([[[3, 15, 19, 22], [18, 19, 12, 8]], [[5, 9, 14, 12], [11, 13, 9, 6]]])
GRADES = ["poor", "fair", "good", "great"]


def fitted(tables=TABLES, measure=None):
    return StratifiedTableRxC.from_tables(tables).fit(measure)


def people(tables=TABLES):
    site, arm, grade = np.repeat(np.argwhere(tables >= 0), tables.ravel(), 0).T
    data = pd.DataFrame({"site": site, "arm": np.array(["drug", "placebo", "x"])[arm]})
    return data.assign(grade=grade + 1.0, text=np.array(GRADES)[grade])


def from_people(outcome="grade", data=None):
    formula, data = f"{outcome} ~ arm + strata(site)", people() if data is None else data
    return StratifiedTableRxC.from_formula(formula, data, reference="placebo")


def statistics(result, scores=None, outcome_scores=None):
    return [
        result.test_trend(scores, outcome_scores=outcome_scores).statistic ** 2,
        result.test_mean_scores(outcome_scores).statistic,
        result.test_independence().statistic,
    ]


@doubts_allowed
@cases("generalised_cmh")
def test_the_stored_statistics(given, expected):
    result = fitted(given["tables"])
    rows, columns = (given.get(k, given.get("scores")) for k in ("row_scores", "column_scores"))
    trend = result.test_trend(rows, outcome_scores=columns)
    found = {"correlation": trend.statistic**2, "correlation_p": trend.pvalue}
    tests = {
        "row_means": result.test_mean_scores(columns),
        "general": result.test_independence(),
    }
    for name, test in tests.items():
        found |= {name: test.statistic, f"{name}_df": test.df, f"{name}_p": test.pvalue}
    matches(found, expected, 1e-8)


@doubts_allowed
@cases("win_probability")
def test_the_stored_win_odds(given, expected):
    odds, chance = (fitted(given["tables"], m) for m in ("win_odds", "win_probability"))
    found = {f"odds_{name}": row(odds)[name] for name in LIMITS} | {"odds_se": odds.bse}
    matches(found | {"probability": chance.params, "se": chance.bse}, expected, 1e-8)
    close(row(chance)[LIMITS], row(odds)[LIMITS] / (1 + row(odds)[LIMITS]))
    close(chance.pvalues, odds.pvalues)


def test_two_categories_agree_with_the_2x2_model():
    tables = np.reshape(BASE, (2, 2, 2))[..., ::-1]  # the event is the higher category
    close(statistics(fitted(tables)), [fit(BASE).test_independence().statistic] * 3)
    close(2 * fitted(tables, "win_probability").params - 1, fit(BASE, "risk_difference").params)


def test_one_stratum_gives_the_classical_tests():
    table = np.array([[8, 15, 19, 22], [18, 19, 12, 8], [9, 9, 14, 12]])
    data, result, n = people(table[None]), fitted(table), table.sum()
    samples = [own.grade for _, own in data.groupby("arm")]
    close(result.test_independence().statistic, stats.chi2_contingency(table)[0] * (n - 1) / n)
    close(result.test_mean_scores("rank").statistic, stats.kruskal(*samples).statistic)
    rho = stats.spearmanr(data.arm.factorize()[0], data.grade).statistic
    close(result.test_trend("rank", outcome_scores="rank").statistic, rho * (n - 1) ** 0.5)
    wins = stats.mannwhitneyu(samples[0], samples[2]).statistic
    close(row(result).estimate, wins / (64 * 44 - wins))
    pair = fitted(table[[1, 2]])
    for test in ("test_independence", "test_mean_scores", "test_trend"):
        close(getattr(result, test)(level="row 2").statistic, getattr(pair, test)().statistic)


@doubts_allowed
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("scores", [None, "ridit", "modridit"])
def test_properties(seed, scores):
    tables = np.random.default_rng(seed).integers(0, 5, (4, 2, 4))
    result = fitted(tables)
    alone = np.zeros((2, 2, 4))
    alone[0, 0, 0] = 1
    for same in (tables[::-1], tables[:, ::-1, ::-1], np.concatenate([tables, alone])):
        close(statistics(fitted(same), scores, scores), statistics(result, scores, scores))
        close(row(fitted(same)), row(result))
    close(row(fitted(tables[:, ::-1]))[LIMITS], 1 / row(result)[["estimate", "upper", "lower"]])


@doubts_allowed
def test_degenerate_tables_give_nan_and_a_note():
    tied, apart = fitted([[0, 5, 0], [0, 7, 0]]), fitted([[0, 0, 5], [3, 4, 0]])
    assert np.isnan(statistics(tied)).all()
    assert noted(tied.test_mean_scores(), "undefined")
    close(row(tied)[LIMITS], [1, np.nan, np.nan])
    close(row(apart)[LIMITS], [np.inf, np.nan, np.nan])
    assert tied.notes
    assert apart.notes


def test_every_way_in_gives_one_answer():
    data = people()
    counted = data.value_counts(["site", "arm", "grade"]).reset_index()
    ordered = pd.Categorical(data.text, GRADES, ordered=True)
    models = [
        from_people(),
        from_people(f"C(text, levels={GRADES})"),
        from_people("text", data.assign(text=ordered)),
        StratifiedTableRxC(data.grade, data.arm, data.site, reference="placebo"),
        StratifiedTableRxC.from_formula(
            "grade ~ arm + strata(site)", counted, freq_weights="count", reference="placebo"
        ),
    ]
    for model in models:
        result = pickle.loads(pickle.dumps(model.fit()))
        close(row(result), row(fitted()))
        close(statistics(result, {"placebo": 0, "drug": 1}), statistics(fitted()))
    assert models[0].cells["count"].tolist() == TABLES.ravel().tolist()


def test_fit_many_fits_each_endpoint():
    data = pd.concat([people().assign(visit=1), people(TABLES[..., ::-1]).assign(visit=2)])
    frame = StratifiedTableRxC.fit_many(
        "grade ~ arm + strata(site)", data, by="visit", reference="placebo"
    )
    close(frame.estimate, row(fitted()).estimate ** np.array([1, -1]))
    assert frame.total.tolist() == [99, 99]


@doubts_allowed
def test_text_in_no_order_gets_general_association_only():
    result = from_people("text").fit()
    assert np.isnan(row(result).estimate)
    assert noted(result, "ordered categorical")
    close(result.test_independence().statistic, statistics(fitted())[2])
    with pytest.raises(InputError, match="outcome_scores= as a dict"):
        result.test_mean_scores()
    by_label = result.test_mean_scores(dict(zip(GRADES, range(4), strict=True)))
    close(by_label.statistic, statistics(fitted())[1])
    assert "row mean" not in str(result.summary())


def test_numbers_score_themselves_and_the_test_says_so():
    result = from_people("I(grade ** 2)").fit()
    test = result.test_mean_scores()
    close(test.statistic, fitted().test_mean_scores([1, 4, 9, 16]).statistic)
    assert noted(test, "scored 1 = 1, 4 = 4, 9 = 9, 16 = 16")


def test_the_summary_says_who_wins_at_its_own_level():
    result = from_people(f"C(text, levels={GRADES})").fit()
    assert not warnings_from(result.summary)
    text = " ".join(str(result.summary(0.1)).split())
    assert "higher categories win: poor, fair, good, great" in text
    assert "Lower 90% Upper 90%" in text
    assert "poor 8 (8.1%) 29 (30.2%)" in text
    assert f"{row(result, 0.1).lower:.4f}" in text
    assert "CMH: general association 23.7813 3" in text


def test_a_third_outcome_value_in_a_2x2_model_points_here():
    with pytest.raises(InputError, match="StratifiedTableRxC"):
        StratifiedTable2x2.from_formula("text ~ arm", people())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fitted([[[1, 2], [3, 4]], [[1, 2, 3], [4, 5, 6]]]), "table"),
        (lambda: fitted([[1, -2, 3], [4, 5, 6]]), "negative"),
        (lambda: fitted(measure="risk_ratio"), "'win_odds'"),
        (lambda: fitted().test_mean_scores("ranks"), "'rank'"),
        (lambda: fitted().test_mean_scores([1, 2]), "outcome_scores= must give"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_summarys_strata_are_at_its_level():
    lowest = fitted().strata_frame(0.1).lower.iloc[0]
    assert f"{lowest:.4f}" in str(fitted().summary(0.1).tables[3])


def test_a_test_names_its_own_scores_and_comparison():
    result = fitted([[8, 15, 19, 22], [18, 19, 12, 8], [9, 9, 14, 12]])
    for scores, words in {"ridit": "its ridits", "modridit": "its modified ridits"}.items():
        assert noted(result.test_mean_scores(scores), words)
    for level in ("row 1", "row 2"):
        assert result.test_mean_scores(level=level).null.endswith(f"{level} vs row 3")
