"""Files that give a plausible wrong number unless something is said."""

import io

import duckdb
import numpy as np
import pandas as pd
import pytest

from ptstats import (
    InputError,
    PtstatsWarning,
    StratifiedPersonTime,
    StratifiedTable2x2,
    StratifiedTableRxC,
    endpoint_table,
    tabulate_events,
)
from tests.helpers import (
    BCG,
    FORMULA,
    bcg,
    close,
    doubts_allowed,
    fit,
    noted,
    people,
    refusal_from,
    warnings_from,
)

T, PT = StratifiedTable2x2, StratifiedPersonTime
ENGINES = pytest.mark.parametrize(
    "engine", [lambda x: x, duckdb.from_df], ids=["pandas", "duckdb"]
)
STUDIES = "yes + no ~ arm + strata(trial)"


def test_continuous_variables_in_strata_warn_until_they_are_banded(build):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"age": rng.integers(20, 80, 500), "bmi": rng.integers(18, 40, 500)})
    data = data.assign(y=rng.random(500) < 0.3, arm=rng.random(500) < 0.5, t=1.0)
    with pytest.warns(PtstatsWarning, match="alone in their stratum.*pd.cut"):
        build(data, "y ~ arm + strata(age, bmi)")
    build(data, "y ~ arm + strata(pd.cut(age, 4), pd.cut(bmi, 3))")


@ENGINES
def test_fractional_weights_are_refused(engine):
    data = people().assign(w=[0.5, 1.5] * 50, whole=0.1 * 30)
    with pytest.raises(InputError, match=r"'w' are fractional.*propensity"):
        T.from_formula(FORMULA, engine(data), freq_weights="w")
    T.from_formula(FORMULA, engine(data), freq_weights="whole")


@ENGINES
def test_a_file_with_every_visit_left_in_is_refused(engine):
    once = people().rename_axis("USUBJID").reset_index()
    visits = pd.concat([once.assign(visit=visit) for visit in (4, 8)])
    with pytest.raises(InputError, match="'USUBJID' repeats, in 100 rows"):
        T.from_formula(FORMULA, engine(visits))
    with pytest.raises(InputError, match="repeats within an endpoint"):
        T.fit_many("y ~ arm", engine(visits), by="site", method="exact")
    T.fit_many(FORMULA, engine(visits), by="visit")
    T.from_formula(FORMULA, engine(once))
    T.from_formula(FORMULA, engine(once.assign(USUBJID=np.nan)))
    T.from_formula("y ~ visit + strata(USUBJID)", engine(visits))
    PT.from_formula(FORMULA, engine(visits), exposure="t", cluster="USUBJID")


def test_a_row_of_totals_is_refused_whatever_its_name():
    trials = BCG[list("abcd")].to_numpy()
    for rows in (
        [trials.sum(0), *trials],
        [trials.sum(0), trials[:6].sum(0), trials[6:].sum(0), *trials],
    ):
        with pytest.raises(InputError, match="1 in 'stratum' are the sum of the others"):
            T.from_tables(np.array(rows))
    data = bcg()
    total = data.groupby("arm", as_index=False)[["yes", "no"]].sum()
    for name in ("Tuberculosis", "Total"):
        named = pd.concat([total.assign(trial=name), data.astype({"trial": str})])
        said = refusal_from(lambda: T.from_formula(STUDIES, named))  # noqa: B023
        assert name in said
    T.from_tables([[10, 20, 5, 25]] * 2 + [[20, 40, 10, 50]])
    T.from_tables([[10, 20, 5, 25]] * 4)


@pytest.mark.filterwarnings("ignore:.*vary over 4 times")
@pytest.mark.parametrize("method", ["random_effects", "mixed"])
def test_two_trials_by_one_author_are_refused_when_effects_vary(method):
    model = T.from_formula("yes + no ~ arm + strata(author)", bcg())
    with pytest.raises(InputError, match="'Comstock et al', 'Rosenthal et al' have several"):
        model.fit(method=method)
    model.fit()
    T.from_formula("yes + no ~ arm + strata(author, trial)", bcg()).fit(method=method)


@pytest.mark.parametrize("spoilt", ["<i>Study 3</i>", "Stu\tdy 3"])
def test_a_study_split_by_its_spelling_is_refused(spoilt):
    data = bcg().assign(trial=lambda d: "Study " + d.trial.astype(str))
    data.loc[2, "trial"] = spoilt
    said = refusal_from(lambda: T.from_formula(STUDIES, data))
    assert repr(spoilt) in said and "'Study 3'" in said
    T.from_formula(STUDIES, data.drop(2))


def terms(by=("arm", "site"), **times):
    rng = np.random.default_rng(0)
    subjects = pd.DataFrame({"id": range(400), "arm": ["a", "b"] * 200, "years": 1.0})
    subjects["site"] = rng.choice(list("uvwxyz"), 400)
    events = pd.DataFrame({"id": rng.integers(0, 400, 300), "onset": 0.5})
    events["term"] = rng.choice(["rash", "itch", "gout", "flu"], 300, p=[0.5, 0.3, 0.18, 0.02])
    events["organ"] = np.where(events.term.isin(["rash", "itch"]), "skin", "other")
    return tabulate_events(
        subjects, events, id="id", terms=["organ", "term"], by=list(by), **times
    )


LOST = {
    "merge": lambda x: x.merge(pd.DataFrame({"arm": ["a", "b"], "label": ["Placebo", "Drug"]})),
    "CSV": lambda x: pd.read_csv(io.StringIO(x.to_csv(index=False))),
    "concat": lambda x: pd.concat([x[:2], pd.DataFrame(x[2:].to_dict("list"))]),
    "DuckDB": duckdb.from_df,
}
COUNTS = "events + nonevents ~ arm"


@doubts_allowed
@pytest.mark.parametrize("lose", LOST.values(), ids=LOST)
def test_adding_up_terms_is_caught_without_attrs(lose):
    cells = terms()
    with pytest.raises(InputError, match="count subjects again"):
        T.from_formula(COUNTS, lose(cells))
    with pytest.raises(InputError, match=r"by=\['organ', 'term'\]"):
        T.fit_many(COUNTS, lose(cells), by="organ")
    said = refusal_from(lambda: T.from_formula(COUNTS, lose(cells[cells.term != "Any"])))
    assert "count subjects again" in said
    given = {"by": ["organ", "term"], "method": "exact"}
    assert not warnings_from(lambda: T.fit_many(COUNTS, lose(cells), **given))
    assert not warnings_from(lambda: T.from_formula(COUNTS, lose(cells[cells.term == "rash"])))


@pytest.mark.filterwarnings("ignore:.*should not be trusted")
@pytest.mark.parametrize("lose", [lambda x: x, LOST["CSV"]], ids=["attrs", "CSV"])
def test_removing_rows_without_events_is_refused(lose):
    cells, given = terms(), {"method": "exact"}
    with pytest.raises(InputError, match="denominators differ"):
        T.fit_many(COUNTS, lose(cells[cells.events > 0]), by=["organ", "term"], **given)
    T.fit_many(COUNTS, lose(cells), by=["organ", "term", "site"], **given)
    T.fit_many(COUNTS, lose(cells), by=["site", "organ", "term"], **given)


def test_episodes_are_refused_until_the_advice_is_followed():
    def model(cells, **more):
        rows = cells[cells.organ == "Any"]
        build = PT.from_formula
        return build("episodes ~ arm", rows, exposure="person_time", **more)

    only = refusal_from(lambda: model(terms(exit="years")))
    assert "cluster=" in only
    only = refusal_from(
        lambda: model(terms(["arm", "id"], exit="years", onset="onset"), cluster="id")
    )
    assert "stops at each subject's first onset" in only
    only = refusal_from(
        lambda: model(
            LOST["CSV"](terms(["arm", "id"], exit="years", onset="onset")), cluster="id"
        )
    )
    assert "may stop" in only
    model(terms(["arm", "id"], exit="years"), cluster="id")
    model(terms(exit="years"), scale=1)


def test_a_population_table_that_is_summed_over_must_say_that_it_is_one():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(np.indices((18, 2, 5)).reshape(3, -1).T, columns=["age", "sex", "year"])
    data = data.assign(age=5 * data.age, pop=20_000.0)
    data["deaths"] = rng.poisson(100 * (1 + data.sex) * (1 + data.year / 3))
    with pytest.raises(InputError, match=r"strata\(\), or pass scale=1.*cluster="):
        PT.from_formula("deaths ~ strata(age)", data, exposure="pop").standardize("segi")
    summed = PT.from_formula("deaths ~ strata(age)", data, exposure="pop", scale=1)
    apart = PT.from_formula("deaths ~ strata(age, sex, year)", data, exposure="pop")
    close(summed.rates(), apart.rates())


def test_non_events_may_be_called_ne():
    data = {"e": [10, 20], "ne": [90, 80], "Ne": [100, 100], "arm": ["a", "b"]}
    T.from_formula("e + ne ~ arm", data)
    with pytest.raises(InputError, match="named like a total"):
        T.from_formula("e + Ne ~ arm", data)


def test_advice_on_the_event_names_the_cases():
    with pytest.raises(InputError, match="event='case'"):
        T.from_formula("y ~ g", {"y": ["case", "control"] * 2, "g": list("aabb")})


def test_the_test_of_mean_scores_is_not_its_own_remedy():
    result = StratifiedTableRxC.from_tables(np.full((1001, 2), 9)).fit()
    with pytest.raises(InputError, match="level=") as refusal:
        result.test_mean_scores()
    assert "test_mean_scores" not in str(refusal.value)
    assert result.test_mean_scores(level="row 1").df == 1


@doubts_allowed
def test_an_exposure_that_is_constant_within_sets_is_called_that():
    data = pd.DataFrame({"set": np.repeat(range(6), 2), "y": [0, 1] * 6})
    result = T.from_formula("y ~ x + strata(set)", data.assign(x=data.set * 1.5)).fit()
    assert noted(result, "'x' is constant within each")
    assert not noted(result.summary(), "fewer than 10")


def test_a_repeated_label_is_named():
    with pytest.raises(InputError, match="repeats 'z'"):
        T.from_tables([[5, 6, 7, 8]] * 14, strata=[*"abcdefghijkl", "z", "z"])


def test_raw_errors_are_input_errors():
    rows = T.fit_many("y ~ arm", people(), by="site", method="exact")
    with pytest.raises(InputError, match="lacks 'reference_events'"):
        endpoint_table(rows.drop(columns="reference_events"))
    for constraint in ("", " ", [], "1 = 1"):
        with pytest.raises(InputError, match="constraint"):
            fit([30, 70, 18, 82]).t_test(constraint)


def test_many_groups_take_little_memory_or_are_refused():
    data = pd.DataFrame({"g": range(20_000), "y": 50})
    result = PT.from_formula("y ~ C(g)", data, exposure=10).fit()
    close(result.t_test("C(g)[T.7] = 0").sd, result.bse["C(g)[T.7]"])
    with pytest.raises(InputError, match="limited to 1,000 groups"):
        result.plot_groups()
    with pytest.raises(InputError, match="covariances"):
        result.cov_params()
    data = pd.DataFrame(
        {"g": np.tile(range(300), 300), "k": np.repeat(range(300), 300), "y": 50}
    )
    with pytest.raises(InputError, match="covariances"):
        PT.fit_many("y ~ C(g)", data, by="k", exposure=10, method="mle")
