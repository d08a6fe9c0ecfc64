"""When warnings fire, and that each message's advice works when it is followed."""

import re

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

from ptstats import (
    InputError,
    PtstatsWarning,
    StratifiedPersonTime,
    StratifiedTable2x2,
    datasets,
)
from tests.helpers import (
    BASE,
    FITS,
    FORMULA,
    close,
    doubts_allowed,
    fit,
    people,
    row,
    warnings_from,
)

AWKWARD = {
    "few events": [[3, 100, 0, 100], [1, 90, 2, 70]],
    "no width": [[30, 0, 0, 30]],
    "fractions": [[2.5, 100, 0, 100], [1, 90, 0.5, 70], [1, 9, 1, 7]],
    "a tiny expectation": [[1, 1, 0, 1000]],
    "too large for Zelen's exact test": [[k % 4 + 1, 30, k % 3, 25] for k in range(300)],
}
METHODS = re.compile(r'(?<!\()method="(\w+)"(?: or "(\w+)")?(?: or "(\w+)")?')
CALLS = re.compile(r"\b(?:test_\w+|strata_frame)\([^)]*\)")


@doubts_allowed
@pytest.mark.parametrize("measure", ["odds_ratio", "risk_difference", "rate_ratio"])
@pytest.mark.parametrize("name", AWKWARD)
def test_every_method_and_call_that_a_note_names_runs(name, measure):
    tables = np.maximum(AWKWARD[name], [0, 1, 0, 1] if measure == "rate_ratio" else 0)
    advised = set()
    for method in ("mh", "inverse_variance"):
        result = fit(tables, measure, method)
        notes = " ".join([*result.summary().notes, *result.test_trend().notes])
        advised |= {
            f'model.fit("{measure}", "{m}")'
            for found in METHODS.findall(notes)
            for m in found
            if m
        }
        advised |= set(CALLS.findall(notes))
    assert advised or name == "fractions"
    for call in advised:
        assert eval(f"result.{call}") is not None


def test_advice_on_several_groups_names_the_comparison():
    data = pd.DataFrame({"s": np.repeat(range(30), 3), "g": list("abc") * 30, "no": 20})
    result = StratifiedTable2x2.from_formula(
        "yes + no ~ g + strata(s)", data.assign(yes=data.index % 4)
    ).fit()
    (said,) = warnings_from(lambda: result.test_homogeneity("breslow_day", level="c"))
    assert "c vs a" in eval(f"result.{CALLS.search(said)[0]}").null


@pytest.mark.parametrize(
    "formula", ["y + t ~ arm", "y / t ~ arm", "y ~ arm + offset(np.log(t))"]
)
def test_advice_does_not_ask_for_an_exposure_that_was_given(formula):
    with pytest.raises(InputError, match=r"'y ~ arm', with|Leave offset\(\) out"):
        StratifiedPersonTime.from_formula(formula, people(), exposure="t")


def test_a_method_in_the_measures_place_points_to_method():
    with pytest.raises(InputError, match=r'fit\(method="mle"\)'):
        StratifiedPersonTime.from_tables(BASE).fit("mle")


@pytest.mark.parametrize("test", ["test_effect", "test_exact"])
def test_scipys_names_for_the_alternatives(test):
    run = getattr(fit(BASE), test)
    assert repr(run(1, "greater")) == repr(run(1, "larger"))
    assert repr(run(1, "less")) == repr(run(1, "smaller"))


@pytest.mark.parametrize("table", [[3, 97, 4, 96], [97, 3, 96, 4], [2, 2, 90, 110]], ids=str)
def test_mantel_fleiss_is_checked_at_both_ends(table):
    with pytest.warns(PtstatsWarning, match="Mantel-Fleiss"):
        fit(table, method="mh")


def test_a_narrow_hartung_knapp_interval_warns():
    tables = [[30, 70, 20, 80], [31, 69, 20, 80], [30, 70, 21, 79]]
    with pytest.warns(PtstatsWarning, match="narrower.*Leave out hartung_knapp="):
        fit(tables, method="random_effects", hartung_knapp=True)
    fit(tables, method="random_effects")


@pytest.mark.parametrize(("measure", "method"), FITS)
def test_clean_data_are_quiet_in_every_view(measure, method):
    tables = datasets.load("aspirin")[["deaths", "survivors"]].to_numpy().reshape(-1, 4)
    options = {"use_t": True} if method == "mixed" else {}  # there are only seven trials
    assert warnings_from(lambda: fit(tables, measure, method, **options).summary()) == []


def test_a_monte_carlo_p_value_is_never_0():
    result = fit([[30, 10, 10, 30], [10, 30, 30, 10]])
    assert result.test_homogeneity("zelen", n_resamples=999).pvalue == 1 / 1000


def test_monte_carlo_has_a_limit_and_a_progress_bar(capsys):
    result = fit(BASE)
    with pytest.raises(InputError, match="1,000,000,000 draws"):
        result.test_homogeneity("zelen", n_resamples=10**10)
    quiet = result.test_homogeneity("zelen", n_resamples=500)
    assert capsys.readouterr().err == ""
    assert (
        result.test_homogeneity("zelen", n_resamples=500, progress=True).pvalue == quiet.pvalue
    )
    assert "500/500" in capsys.readouterr().err


@pytest.mark.parametrize("adjust", ["bonferroni", "holm", "fdr_bh", "sidak"])
def test_each_adjustment_is_its_own(adjust):
    data = pd.DataFrame({"term": np.repeat(range(4), 2), "arm": [0, 1] * 4, "no": 100})
    data["yes"] = [20, 44, 20, 38, 20, 36, 20, 33]
    table = StratifiedTable2x2.fit_many("yes + no ~ arm", data, by="term", adjust=adjust)
    close(table.pvalue_adjusted, multipletests(table.pvalue, method=adjust)[1])


def test_a_0_1_group_with_1_as_the_reference_is_named_for_0(build):
    data = people().assign(arm=lambda d: (d.arm == "drug") * 1)
    result = build(data, reference=1).fit()
    assert result.params.index.tolist() == ["arm[T.0]"]
    close(result.params, -build(data).fit().params)
    assert "0 with 1 (the reference)" in str(result.summary())


def test_na_in_a_subset_mask_leaves_the_row_out(build):
    data = pd.concat([people(), people()[:9]], ignore_index=True)
    mask = pd.Series([True] * 100 + [pd.NA] * 9, dtype="boolean")
    close(row(build(data, FORMULA, subset=mask).fit()), row(build(people()).fit()))
