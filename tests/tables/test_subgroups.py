"""Effects within subgroups, their tests of interaction, and what their views say."""

import pickle

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from ptstats import InputError, PtstatsWarning, StratifiedPersonTime, StratifiedTable2x2
from ptstats._methods.pooled._homogeneity import chi_bar_tail
from tests.helpers import (
    FORMULA,
    LIMITS,
    cases,
    close,
    doubts_allowed,
    line_of_text,
    matches,
    noted,
    warnings_from,
)

T = StratifiedTable2x2


def from_groups(groups, measure, **options):
    data = pd.DataFrame(
        [
            (level, stratum, arm, *counts)
            for level, rows in enumerate(groups)
            for stratum, (a1, n1, a2, n2) in enumerate(rows)
            for arm, counts in ((1, (a1, n1)), (0, (a2, n2)))
        ],
        columns=["level", "s", "arm", "a", "n"],
    )
    options |= {"by": "level", "measure": measure}
    if measure.startswith("rate"):
        return StratifiedPersonTime.fit_subgroups(
            "a ~ arm + strata(s)", data, exposure="n", **options
        )
    return T.fit_subgroups("a ~ arm + strata(s)", data, totals="n", **options)


@doubts_allowed
@cases("subgroups")
def test_stored_subgroups(given, expected):
    matches({"estimates": from_groups(**given).summary_frame().estimate}, expected)
    found = from_groups(**given, method="score")  # the tests use "mh" whatever was fitted
    wald = found.test_interaction()
    figures = {"wald": wald.statistic, "wald_p": wald.pvalue}
    figures["gail_simon_p"] = found.test_interaction(method="gail_simon").pvalue
    if "lr" in expected:
        lr = found.test_interaction("level", "lr")
        figures |= {"lr": lr.statistic, "lr_df": lr.df, "lr_p": lr.pvalue}
    matches(figures, expected)
    assert wald.pvalue > 0 or noted(wald, 'Use method="lr"')


@doubts_allowed
@cases("gail_simon")
def test_stored_gail_simon(given, expected):
    found = from_groups([[row] for row in given["rows"]], "risk_difference")
    test = found.test_interaction(method="gail_simon")
    matches({"q": test.statistic, "p": test.pvalue}, expected)
    if expected["q"] is not None:
        count = found.summary_frame().estimate.count()
        matches({"p_positive": chi_bar_tail(expected["q_positive"], count)}, expected)


def trial(n=3000):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "arm": rng.choice(["drug", "control"], n),
            "site": rng.choice(["north", "south"], n),
            "sex": rng.choice(["F", "M"], n),
            "age": rng.choice(["65-80", "<65", ">80", None], n),
            "t": rng.uniform(1, 3, n),
        }
    )
    return data.assign(y=rng.binomial(1, 0.3 + 0.1 * (data.arm == "drug") * (data.sex == "F")))


@pytest.mark.parametrize("method", ["mh", "score", "exact", "random_effects"])
def test_each_subgroup_is_a_fit_to_its_own_rows(method):
    data = trial()
    found = T.fit_subgroups(FORMULA, data, by=["sex", "age", "site"], method=method)
    frame = found.summary_frame(0.1)
    assert frame.index.names == ["variable", "level"]
    assert frame.loc["age"].index.tolist() == ["<65", "65-80", ">80"]
    for (variable, level), row in frame.iterrows():
        alone = T.from_formula(FORMULA, data[data[variable] == level]).fit(method=method)
        close(row[LIMITS], alone.summary_frame(0.1).iloc[0][LIMITS])
    assert (
        found.overall.nobs == frame.loc["sex", ["total", "reference_total"]].sum().sum() == 3000
    )
    assert noted(found, f"'age' is missing in {data.age.isna().sum()} rows")
    assert repr(pickle.loads(pickle.dumps(found)).table()) == repr(found.table())


@pytest.mark.parametrize("engine", [duckdb.from_df, pl.LazyFrame], ids=["duckdb", "polars"])
def test_lazy_frames(engine):
    ours, theirs = (
        T.fit_subgroups(FORMULA, x, by=["sex", "age"]) for x in (trial(), engine(trial()))
    )
    assert (repr(theirs.table()), theirs.notes) == (repr(ours.table()), ours.notes)


def test_the_likelihood_ratio_of_slopes_is_the_glms():
    data = trial().astype({"sex": object, "site": object}).assign(dose=np.arange(3000) % 3)
    found = StratifiedPersonTime.fit_subgroups(
        "y ~ dose + strata(site)", data, by="sex", exposure="t"
    )
    common, apart = (
        smf.glm(
            f"y ~ {term} + site * sex", data, family=sm.families.Poisson(), exposure=data.t
        ).fit()
        for term in ("dose", "dose:sex")
    )
    close(found.test_interaction(method="lr").statistic, common.deviance - apart.deviance, 1e-6)
    assert len(found.table().to_frame()) == len(found.plot_forest().axes[0].patches) + 3


def awkward():
    data = trial().assign(
        race=lambda d: np.where((d.index < 9) & (d.arm == "drug"), "few", "most")
    )
    return data.astype({"race": pd.CategoricalDtype(["most", "few", "none"])})


@pytest.mark.parametrize("method", ["mh", "score", "exact", "inverse_variance"])
def test_an_empty_or_one_armed_level_is_shown_as_such(method):
    with pytest.warns(PtstatsWarning, match="For race = few, race = none: .* is undefined"):
        found = T.fit_subgroups(FORMULA, awkward(), by="race", method=method)
    frame = found.summary_frame()
    assert frame.estimate.notna().tolist() == [True, False, False]
    assert frame.note.str.contains("undefined").tolist() == [False, True, True]
    assert found.table().to_frame().iloc[-2:, -2].tolist() == ["no reference", "no data"]
    assert line_of_text(found.plot_forest().axes[0], "   none")[1][1:] == [
        "0/0",
        "0/0",
        "no data",
    ]
    assert noted(found.test_interaction(), "needs two subgroups")


def test_the_table_and_the_plot_say_what_the_frame_does():
    found = T.fit_subgroups(FORMULA, trial(), by=["sex", "site"], measure="risk_ratio")
    cells, (ax,) = found.table(0.2).to_frame(), found.plot_forest(alpha=0.2).axes
    assert cells.columns.tolist() == [
        "Subgroup",
        "Events/people (%): drug",
        "Events/people (%): control",
        "drug vs control: Risk ratio (80% CI)",
        "drug vs control: P for interaction",
    ]
    assert line_of_text(ax, "Subgroup")[1][1:4] == ["drug", "control", "Estimate (80% CI)"]
    cells = cells.set_index("Subgroup")
    for (variable, level), row in found.summary_frame(0.2).iterrows():
        expected = [
            f"{row.events:g}/{row.total:g} ({100 * row.events / row.total:.1f})",
            f"{row.reference_events:g}/{row.reference_total:g} "
            f"({100 * row.reference_events / row.reference_total:.1f})",
            f"{row.estimate:.2f} ({row.lower:.2f} to {row.upper:.2f})",
        ]
        y, texts = line_of_text(ax, f"   {level}")
        assert cells.loc[level].tolist()[:3] == texts[1:] == expected
        drawn = [
            x for line in ax.lines if set(line.get_ydata()) == {y} for x in line.get_xdata()
        ]
        close(sorted(drawn), sorted(row[LIMITS]))
        p = f"{found.test_interaction(variable).pvalue:.3f}"
        assert (
            cells.loc[variable.title()].iloc[-1]
            == line_of_text(ax, variable.title())[1][-1]
            == p
        )
    close(
        np.unique(ax.patches[0].get_xy()[:, 0]),
        sorted(found.overall.summary_frame(0.2).iloc[0][LIMITS]),
    )


def test_three_arms_and_a_difference():
    data = trial().assign(arm=lambda d: d.arm.where(d.index % 3 > 0, "other"))
    found = T.fit_subgroups(FORMULA, data, by="sex", measure="risk_difference")
    frame = found.summary_frame()
    assert frame.index.names == ["variable", "level", "comparison"]
    cells = found.table().to_frame().set_index("Subgroup")
    estimate = frame.estimate["sex", "M", "arm[T.other]"]
    assert cells.loc["M", "other vs control: Risk difference, % points (95% CI)"].startswith(
        f"{100 * estimate:.2f} ("
    )
    assert cells.loc["M", "Events/people (%): other"].startswith(f"{frame.events.iloc[-1]:g}/")
    assert (len(found.plot_forest().axes), len(found.plot_forest(level="other").axes)) == (2, 1)
    assert "other vs control" in found.test_interaction(level="other").null


def test_small_subgroups_warn_once_and_the_table_says_so():
    data = trial().assign(rare=lambda d: d.index < 12)
    with pytest.warns(PtstatsWarning, match="For rare = True: The Mantel-Fleiss") as caught:
        found = T.fit_subgroups(FORMULA, data, by=["sex", "rare"], method="mh")
    assert len(caught) == 1
    assert ["interaction are doubtful" in text for text in warnings_from(found.table)] == [True]
    assert str(found.table()).count("Caution") == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": []}, "at least one"),
        ({"by": "arm"}, "is the group"),
        ({"by": "t"}, "limited to 1,000 levels"),
        ({"by": "sax"}, "Did you mean 'sex'"),
        ({"by": "age", "missing": "raise"}, "missing value in 'age'"),
        ({"by": "sex", "metod": "mh"}, "Did you mean 'method'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        T.fit_subgroups(FORMULA, trial(), **options)


def test_refusals_of_tests():
    found = T.fit_subgroups(FORMULA, trial(), by=["sex", "age"], measure="risk_ratio")
    with pytest.raises(InputError, match="by=: 'sex', 'age'"):
        found.test_interaction()
    with pytest.raises(InputError, match="for the odds ratio"):
        found.test_interaction("sex", "lr")


def three_arms(measure=None):
    data = pd.DataFrame({"sex": ["F"] * 3 + ["M"] * 3, "arm": list("abc") * 2})
    data = data.assign(y=[20, 40, 22, 60, 62, 90], n=[400, 400, 400, 150, 150, 150])
    return StratifiedTable2x2.fit_subgroups(
        "y ~ arm", data, by="sex", totals="n", measure=measure
    )


def test_each_comparison_has_its_own_test_of_interaction():
    found = three_arms()
    pvalues = [f"{found.test_interaction(level=arm).pvalue:.3f}" for arm in "bc"]
    assert pvalues[0] != pvalues[1]
    assert found.table().to_frame().iloc[1, [-3, -1]].tolist() == pvalues


def test_squares_grow_with_the_events_and_not_with_the_people():
    (ax,) = three_arms().plot_forest(level="b").axes
    women, men = (line.get_markersize() for line in ax.lines if line.get_marker() == "s")
    assert men > women


def test_a_tables_data_follow_its_base():
    found = three_arms("risk_difference")
    columns = ["estimate", "lower", "upper"]
    close(found.table(per=1000).data[columns], 1000 * found.summary_frame()[columns])
