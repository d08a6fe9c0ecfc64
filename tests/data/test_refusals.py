"""Bad input gets an InputError that names the cause and what to do."""

import numpy as np
import pandas as pd
import pytest

from ptstats import InputError, StratifiedPersonTime, StratifiedTable2x2, datasets
from tests.helpers import BASE, FORMULA, doubts_allowed, fit, people


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1, 2], {}, r"'y' has the values 1, 2.*event="),
        (["alive", "dead"], {}, r"'alive', 'dead'.*event="),
        ([0, 1, 2], {}, r"two values, but has 0, 1, 2"),
        (["a", "b", "c"], {"event": "a"}, r"two values, but has 'a', 'b', 'c'"),
        (["alive", "dead"], {"event": "Died"}, r"Unknown event 'Died'.*'alive', 'dead'"),
        ([0, 1], {"event": 2}, r"Unknown event 2.*0, 1"),
    ],
)
def test_outcomes(values, options, message):
    with pytest.raises(InputError, match=message):
        StratifiedTable2x2.from_formula(
            FORMULA, people().assign(y=np.resize(values, 100)), **options
        )


def test_a_text_outcome_for_person_time():
    data = people().assign(y=np.resize(["alive", "dead"], 100))
    with pytest.raises(InputError, match=r"'alive', 'dead'.*I\(y == 'dead'\)"):
        StratifiedPersonTime.from_formula(FORMULA, data, exposure="t")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (FORMULA, {"reference": "Control"}, "Did you mean 'control'"),
        (FORMULA, {"refrence": "control"}, "keyword 'refrence'. Did you mean 'reference'"),
        (FORMULA, {"missing": "none"}, "'drop', 'raise'"),
        (FORMULA, {"size": "time"}, "Unknown column 'time'"),
        (FORMULA, {"size": np.ones(7)}, "7 values, but the data have 100 rows"),
        (FORMULA, {"size": pd.Series(np.ones(100), range(1, 101))}, "no value for rows 0"),
        (FORMULA, {"subset": np.zeros(100, bool)}, "No rows are left"),
        (FORMULA, {"subset": np.arange(100) < 30}, "one group only, 'drug'"),
        (FORMULA, {"subset": np.arange(100) % 2}, "only 0 and 1"),
        (FORMULA, {"subset": [5, 700]}, "not in the data: 700"),
        ("y ~ arms + strata(site)", {}, r"(?s)Did you mean 'arm'.*\n +\^\^\^\^$"),
        ("y ~ arm + strata(I(sight > 1))", {}, "Unknown column 'sight'"),
        ("y ~ arm | site", {}, r"bitwise or. Did you mean 'y ~ arm \+ strata\(site\)'"),
        ("y ~ arm * strata(site)", {}, r"as in 'y ~ arm \* C\(site\) \+ strata\(site\)'"),
        ("y ~ arm + strata(site + t)", {}, r"Did you mean strata\(site, t\)"),
        ("y ~ arm + strata(t // 10)", {}, r"crossing. For the arithmetic write strata\(I\("),
        (FORMULA, {"subset": np.where([True] * 100)}, "must be a column"),
        ("y / t ~ arm", {}, "Did you mean .*exposure="),
        ("y ~ arm + offset(np.log(t))", {}, "exposure="),
        ("y ~ arm + strata(arm)", {}, "cannot also be a stratifier"),
        ("y ~ 0 + arm", {}, "intercept"),
        ("y ~ C(arm, Sum)", {}, "Treatment"),
        ("y ~ C(arm, levels=['drug'])", {}, "levels= must name each value"),
        ("y ~ C(arm, Treatment('drug'))", {"reference": "control"}, "Give only one"),
        ("y ~ arm + strata(age group)", {}, r'Q\("age group"\)'),
        ("~ arm", {}, "no outcome"),
        ("y ~ I(1 / 0)", {}, "ZeroDivisionError"),
    ],
)
def test_formulas_and_keywords(build, formula, options, message):
    with pytest.raises(InputError, match=message):
        build(people(), formula, **options)


@pytest.mark.parametrize("bad", ["1,234", "12,5", "<5", -1, np.inf])
def test_amounts_name_the_column_value_and_row(build, bad):
    data = people().set_axis(range(200, 300)).astype({"t": object})
    data.loc[207, "t"] = bad
    with pytest.raises(InputError, match=f"'t' (?=.*{bad})(?=.*row 207)"):
        build(data, size="t")
    with pytest.raises(InputError, match=f"'t' (?=.*{bad})(?=.*row 207)"):
        StratifiedTable2x2.from_formula("t + y ~ arm", data)


def test_a_column_of_text_names_its_first_unreadable_value(build):
    data = people().assign(t="2")
    data.loc[40, "t"] = "1,234"
    with pytest.raises(InputError, match="row 40 has the text '1,234'"):
        build(data, size="t")


def test_a_series_cannot_align_on_a_repeated_index(build):
    data = people().set_axis([*range(50), *range(50)])
    with pytest.raises(InputError, match="ambiguous"):
        build(data, size=pd.Series(np.ones(100)))
    with pytest.raises(InputError, match="ambiguous"):
        build(data, subset=data.index[:70])


def test_every_row_missing(build):
    with pytest.raises(InputError, match=r"No rows are left.*100 rows.*'site'"):
        build(people().assign(site=np.nan))


def test_events_without_time():
    data = people().assign(t=lambda d: d.t.mask((d.site == "south") & (d.arm == "drug"), 0))
    with pytest.raises(InputError, match=r"site = 'south', arm = 'drug' has 8 events.*'t'"):
        StratifiedPersonTime.from_formula(FORMULA, data, exposure="t")


def three_levels(model, term="x", **options):
    data = {"x": [1, 2, 4], "y": [30, 40, 50], "n": [70, 60, 50]}
    if model is StratifiedTable2x2:
        return model.from_formula(f"y + n ~ {term}", data, **options)
    return model.from_formula(f"y ~ {term}", data, exposure="n", **options)


def grouped():
    return three_levels(StratifiedTable2x2, "C(x)").fit()


CALLS = {
    "alpha as a percentage": (lambda: fit(BASE).conf_int(95), "alpha=95.*alpha=0.05"),
    "alpha as a level": (lambda: fit(BASE).summary(alpha=0.95), "alpha=0.95.*alpha=0.05"),
    "per of 0": (lambda: fit(BASE).summary(per=0), "per=0"),
    "misspelt keyword": (lambda: fit(BASE).summary(method="all"), "Did you mean 'methods'"),
    "another model's measure": (
        lambda: StratifiedTable2x2.from_tables(BASE).fit("rate_ratio"),
        "'odds_ratio', 'risk_ratio'",
    ),
    "another measure's method": (
        lambda: fit(BASE, "risk_ratio", "exact"),
        "risk ratio method 'exact'.*'score'",
    ),
    "another method's option": (lambda: fit(BASE, tau2="dl"), "belongs to 'random_effects'"),
    "misspelt option": (
        lambda: fit(BASE, method="exact", boundry="central"),
        "Did you mean 'boundary'",
    ),
    "unknown option value": (
        lambda: fit(BASE, method="random_effects", tau2="ml"),
        "'reml', 'dl'",
    ),
    "a logarithm as the null": (lambda: fit(BASE).test_effect(-0.5), "not its logarithm"),
    "a difference out of range": (
        lambda: fit(BASE, "risk_difference").test_effect(-10),
        "between -1 and 1",
    ),
    "unknown alternative": (lambda: fit(BASE).test_effect(1, "bigger"), "'larger', 'smaller'"),
    "a method without a test": (
        lambda: fit(BASE, "risk_difference", "newcombe").test_effect(),
        'no test.*"score"',
    ),
    "efficacy of a difference": (
        lambda: fit(BASE, "risk_difference").efficacy(),
        "one minus a ratio",
    ),
    "another model's homogeneity test": (
        lambda: fit(BASE).test_homogeneity("lr"),
        "'breslow_day'",
    ),
    "draws without Zelen": (lambda: fit(BASE).test_homogeneity(n_resamples=10), "belong to"),
    "no draws": (
        lambda: fit(BASE).test_homogeneity("zelen", n_resamples=0),
        "positive integer",
    ),
    "another model's trend": (lambda: fit(BASE).test_trend(method="wls"), "'score'"),
    "equal scores": (lambda: fit(BASE).test_trend([1, 1]), "not all equal"),
    "unknown method to compare": (
        lambda: fit(BASE).compare_methods(["mh", "yates"]),
        "'yates'",
    ),
    "no level among several": (lambda: grouped().test_homogeneity(), "level=: 2, 4"),
    "the reference as a level": (lambda: grouped().test_effect(level=1), "Unknown level 1"),
    "a corrected joint test": (
        lambda: grouped().test_independence(correction=True),
        "no continuity correction",
    ),
    "a slope by another method": (
        lambda: three_levels(StratifiedPersonTime).fit(method="mh"),
        r'"mle".*C\(x\)',
    ),
    "a slope with a reference": (
        lambda: three_levels(StratifiedPersonTime, reference=2),
        r"Write C\(x\)",
    ),
    "an exact test of a slope": (
        lambda: three_levels(StratifiedPersonTime).fit().test_exact(),
        r"Write C\(x\)",
    ),
    "a fit without a group": (
        lambda: three_levels(StratifiedPersonTime, "strata(x)").fit(),
        r"rates\(\)",
    ),
    "a table without a group": (
        lambda: three_levels(StratifiedTable2x2, "strata(x)").fit(),
        "no group",
    ),
    "no exposure": (lambda: StratifiedPersonTime.from_formula(FORMULA, people()), "exposure="),
    "a list as data": (
        lambda: StratifiedTable2x2.from_formula(FORMULA, [1, 2]),
        "data is a list",
    ),
    "arrays of two lengths": (lambda: StratifiedTable2x2([1, 0], ["a", "b", "c"]), "3 values"),
    "a design matrix": (lambda: StratifiedTable2x2([1, 0], np.eye(2)), "not a design matrix"),
    "an ambiguous array": (lambda: fit(np.ones((2, 2, 2))), "ambiguous.*axis="),
    "a 2 x 3 table": (lambda: fit([[1, 2, 3], [4, 5, 6]]), r"shape \(2, 3\)"),
    "ragged tables": (lambda: fit([[1, 2, 3, 4], [4, 5, 6]]), "shape"),
    "a negative count": (lambda: fit([[1, 2, 3, 4], [4, -5, 6, 7]]), "-5 in row 2"),
    "repeated labels": (
        lambda: StratifiedTable2x2.from_tables(BASE, strata=["a", "a"]),
        "2 different labels",
    ),
    "unknown data set": (lambda: datasets.load("asprin"), "Did you mean 'aspirin'"),
}


@pytest.mark.parametrize(("call", "message"), CALLS.values(), ids=CALLS)
def test_calls(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_limit_on_cells(build):
    ids = np.arange(50_000)
    data = {"y": ids % 2, "arm": ids, "site": ids, "t": np.ones(50_000)}
    with pytest.raises(InputError, match="limit of 20,000,000 cells"):
        build(data, "y ~ C(arm) + strata(site)")


def test_the_limit_on_glm_columns():
    with pytest.raises(InputError, match=r"2,000 columns.*mle"):
        fit(BASE * 1500).to_glm()


FRAGMENTS = r"""
    y arm site t ~ + - * / : | ** ( ) [ ] { } , . 0 1 2.5 = == > ' " \ # $ % @ ; ` ! 中
    strata( C( Q( I( Treatment( np.log( pd.cut( levels= lambda None if for in not
    strata(site) C(arm) 'arm' Q('site') I(t>1) [y] *y
"""


@doubts_allowed
@pytest.mark.parametrize("seed", range(4))
def test_any_string_gives_a_model_or_a_clear_error(build, seed):
    rng, data = np.random.default_rng(seed), people()
    pieces, built = [*FRAGMENTS.split(), " ", "\n", "\0"], 0
    for _ in range(500):
        parts = ["y", "~", "arm", "+", "strata(", "site", ")"]
        for _ in range(rng.integers(1, 4)):
            at = rng.integers(len(parts) + 1)
            parts[at : at + rng.integers(2)] = [
                pieces[i] for i in rng.integers(len(pieces), size=rng.integers(3))
            ]
        try:
            built += len(build(data, " ".join(parts)).cells) > 0
        except InputError as error:
            assert len(str(error)) > 20
    assert built > 10
