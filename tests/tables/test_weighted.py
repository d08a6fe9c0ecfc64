"""With sampling weights, counts stay as they are, and percentages and rates are weighted."""

import numpy as np
import pytest

from ptstats import (
    InputError,
    StratifiedPersonTime,
    StratifiedTable2x2,
    StratifiedTableRxC,
    endpoint_table,
    estimate_table,
    plot_endpoints,
    pool_imputations,
)
from tests.helpers import adjusted, close, doubts_allowed, text_of

T, WEIGHTS = StratifiedTable2x2, {"sampling_weights": "w"}


def weighted(data, by, events="y", totals=None):
    """Work out the weighted risk or rate of each group."""
    sums = data.assign(a=data.w * data[events], n=data.w * (data[totals] if totals else 1))
    sums = sums.groupby(by)[["a", "n"]].sum()
    return sums.a / sums.n


def percent(fractions):
    return [f"{100 * x:.1f}" for x in fractions]


def test_the_table_and_the_summary_of_risks():
    data = adjusted()
    result, risks = (
        T.from_formula("y ~ arm", data, **WEIGHTS).fit("risk_ratio"),
        weighted(data, "arm"),
    )
    cells = result.table().to_frame()
    assert cells["Weighted %"].tolist() == percent(risks)
    assert cells["Events"].tolist() == data.groupby("arm").y.sum().astype(str).tolist()
    assert "Weighted: Risk ratio (95% CI)" in cells
    assert "Weighted risk" in text_of(result.summary())
    assert all(f"{risk:.4f}" in text_of(result.summary()) for risk in risks)
    pooled = pool_imputations([result, result])
    assert pooled.table().to_frame()["Weighted %"].tolist() == percent(risks)
    assert f"{risks.iloc[0]:.4f}" in text_of(pooled.summary())


def test_a_weighted_estimate_is_never_called_crude():
    result = T.from_formula("y ~ arm + age", adjusted(), **WEIGHTS).fit("risk_ratio")
    named = result.table(adjust={"Weighted": [], "IPW": [], "Adjusted": ["age"]})
    views = [result.table(), named, result.summary()]
    views += [T.from_formula("y ~ arm", adjusted(), **WEIGHTS).fit().plot_groups()]
    views += [T.fit_subgroups("y ~ arm", adjusted(), by="site", **WEIGHTS).table()]
    assert not any("crude" in text_of(view).lower() for view in views)
    assert "IPW: weighted, with no other adjustment." in text_of(named)
    assert "Weighted:" not in text_of(named)


def test_rates_and_a_slope():
    data = adjusted().assign(all=0, dose=lambda x: x.index % 3)
    for term, by in (("arm", "arm"), ("dose", "all")):
        model = StratifiedPersonTime.from_formula(
            f"events ~ {term}", data, exposure="years", **WEIGHTS
        )
        cells = model.fit().table(per=100).to_frame()
        rates = weighted(data, by, "events", "years")
        assert cells["Weighted rate per 100"].tolist() == [f"{100 * x:.2f}" for x in rates]
    rates = weighted(data, "dose", "events", "years")
    assert all(f"{rate:.4f}" in text_of(model.fit().summary()) for rate in rates)


def test_cases_and_controls():
    data = adjusted().assign(all="all")
    tables = [
        T.from_formula("y ~ arm", data, **WEIGHTS).fit().table(layout="case_control"),
        endpoint_table(T.fit_many("y ~ arm", data, by="all", **WEIGHTS), layout="case_control"),
    ]
    controls = data[data.y == 0].groupby("arm").w
    shares = percent(controls.sum() / controls.sum().sum())
    for table in tables:
        assert table.to_frame()["Controls"].tolist()[-3:] == list(
            map("{} ({})".format, controls.size(), shares)
        )
        assert '"Controls, n (weighted %)"' in table.as_html().replace(">", '"').replace(
            "<", '"'
        )


def test_subgroups():
    data = adjusted()
    subgroups = T.fit_subgroups("y ~ arm", data, by="site", measure="risk_ratio", **WEIGHTS)
    rows = data.query("arm == 'dose1' and site == 'B'")
    expected = f"{rows.y.sum()}/{len(rows)} ({100 * np.average(rows.y, weights=rows.w):.1f})"
    cells = subgroups.table().to_frame().set_index("Subgroup")
    assert cells.loc["B", "Events/people (weighted %): dose1"] == expected
    assert expected in text_of(subgroups.plot_forest())
    assert "weighted_" not in text_of(estimate_table(subgroups.summary_frame()))


@doubts_allowed
def test_endpoints():
    data = adjusted()
    rows = T.fit_many("y ~ arm", data, by="site", measure="risk_ratio", **WEIGHTS)
    risks = weighted(data, ["arm", "site"])
    cells = endpoint_table(rows).to_frame()["control: n/N (weighted %)"]
    assert cells.str.extract(r"\((.*)\)")[0].tolist() == percent(risks["control"])
    left, _ = plot_endpoints(rows).axes
    close(left.lines[0].get_xdata(), 100 * risks["control"])
    assert left.get_xlabel() == "Weighted percentage with the event"
    common = endpoint_table(rows, at_least=100 * risks.max()).to_frame()
    assert common.site.tolist() == [risks.idxmax()[1]]
    with pytest.raises(InputError, match="lacks 'weighted_total'"):
        endpoint_table(rows.drop(columns="weighted_total"))


def test_categories():
    data = adjusted()
    result = StratifiedTableRxC.from_formula("rating ~ arm", data, **WEIGHTS).fit()
    data = data.assign(top=data.rating == 5)
    people, shares = data.groupby("arm").top.sum(), weighted(data, "arm", "top")
    cells = result.table().to_frame()["Rating, n (weighted %): 5"]
    assert cells.tolist() == list(map("{} ({})".format, people, percent(shares)))
    (ax,) = result.plot_categories().axes
    close([bar.get_width() for bar in ax.containers[-1]], 100 * shares)
    assert ax.get_xlabel() == "Weighted percentage of the group"
    assert f"({shares.iloc[0]:.1%})" in text_of(result.summary())
