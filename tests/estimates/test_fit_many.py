"""fit_many equals a loop of single fits."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

from ptstats import InputError, PtstatsWarning, StratifiedPersonTime, StratifiedTable2x2
from tests.helpers import (
    FITS,
    close,
    doubts_allowed,
    model_for,
)

COLUMNS = ["estimate", "lower", "upper", "statistic", "pvalue"]
FORMULA = "yes + no ~ arm + strata(site)"


def safety():
    rng = np.random.default_rng(0)
    terms = ["common", "none", "one arm", "rare", "two sites"]
    index = pd.MultiIndex.from_product(
        [terms, range(4), list("abc")], names=["term", "site", "arm"]
    )
    data = index.to_frame(index=False)
    data["yes"] = rng.poisson(np.repeat([12, 0, 2, 0.4, 6], 12))
    data.loc[(data.term == "one arm") & (data.arm == "b"), "yes"] = 0
    data["no"] = rng.integers(20, 60, len(data))
    return data[(data.term != "two sites") | (data.site % 2 == 1)].sample(
        frac=1, random_state=0
    )


@doubts_allowed
@pytest.mark.parametrize(("measure", "method"), FITS)
def test_every_method_equals_a_loop(measure, method):
    model, data, options = model_for(measure), safety(), {"reference": "b"}
    formula = FORMULA
    if model is StratifiedPersonTime:
        formula, options["exposure"] = "yes ~ arm + strata(site)", "no"
    table = model.fit_many(
        formula, data, by="term", measure=measure, method=method, alpha=0.1, **options
    )
    assert table.index.names == ["term", "comparison"]
    for term, rows in data.groupby("term"):
        single = model.from_formula(formula, rows, **options).fit(measure, method)
        close(table.loc[term, COLUMNS], single.summary_frame(0.1), 1e-9, 1e-11)
    assert table.note[table.estimate.isna()].str.contains("undefined").all()
    assert not table.loc["two sites"].note.str.contains("lacking").any()


@doubts_allowed
def test_slopes_equal_a_loop():
    data = safety().assign(dose=lambda d: d.arm.map({"a": 0, "b": 1, "c": 5}))
    formula = "yes ~ dose + strata(site)"
    table = StratifiedPersonTime.fit_many(formula, data, by="term", exposure="no")
    for term, rows in data.groupby("term"):
        single = StratifiedPersonTime.from_formula(formula, rows, exposure="no").fit()
        close(table.loc[[term], COLUMNS], single.summary_frame())


def test_counts_adjustment_and_one_warning():
    data = safety().query("arm != 'c'")
    with pytest.warns(PtstatsWarning, match="see the note column") as caught:
        table = StratifiedTable2x2.fit_many(FORMULA, data, by="term", adjust="holm")
    assert len(caught) == 1
    assert table.index.name == "term"
    totals = data.groupby(["term", "arm"]).yes.sum().unstack()
    close(table[["reference_events", "events"]], totals)
    tested = table.dropna(subset="pvalue")
    close(tested.pvalue_adjusted, multipletests(tested.pvalue, method="holm")[1])
    assert np.isnan(table.pvalue_adjusted["none"])


@pytest.mark.filterwarnings("ignore:.*should not be trusted")
def test_missing_values_are_counted_for_each_endpoint():
    data = safety().query("arm != 'c'").astype({"yes": float}).assign(organ="skin")
    data.loc[data.term == "rare", "yes"] = np.nan
    data.loc[(data.term == "common") & (data.site == 0), "term"] = None
    with pytest.warns(PtstatsWarning, match="Dropped") as caught:
        table = StratifiedTable2x2.fit_many(
            FORMULA, data, by=["organ", "term"], method="score", missing="drop"
        )
    assert any("2 rows with a missing value in by=" in str(x.message) for x in caught)
    assert table.note["skin", "rare"].startswith("Dropped 8 rows")
    assert "Dropped" not in table.note["skin", "common"]


def test_endpoints_with_their_own_strata_stay_within_the_limit_on_cells():
    term = np.repeat(np.arange(5000), 4)
    data = {"term": term, "site": np.arange(20_000) // 2, "arm": [0, 1] * 10_000}
    data |= {"yes": [10, 20] * 10_000, "no": [40, 30] * 10_000}
    close(
        StratifiedTable2x2.fit_many(FORMULA, data, by="term", measure="risk_ratio").estimate, 2
    )


@doubts_allowed
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "terms"}, "Did you mean 'term'"),
        ({"by": []}, "at least one"),
        ({"by": "term", "adjust": "bonferoni"}, "Did you mean 'bonferroni'"),
        ({"by": "term", "exposure": "no"}, "Unknown keyword 'exposure'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        StratifiedTable2x2.fit_many(FORMULA, safety(), **options)
