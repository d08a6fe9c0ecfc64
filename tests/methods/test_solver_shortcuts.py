"""The shortcuts to a maximum give what the one solver gives, infinite and undefined or not."""

import numpy as np
import pandas as pd
import pytest

from ptstats import StratifiedPersonTime, StratifiedTable2x2
from ptstats._methods.core import _batches
from ptstats._methods.core._batches import cumulants_of_totals
from ptstats._methods.core._conditional import conditional_cumulants, summed
from ptstats._methods.core._counts import Pairs
from ptstats._methods.regression import _data, _design, _fits
from tests.helpers import LIMITS, close, doubts_allowed

pytestmark = doubts_allowed
MODELS = {
    "rates": (StratifiedPersonTime, {"exposure": "n"}),
    "odds": (StratifiedTable2x2, {"totals": "n"}),
}


def sparse_tables(endpoints, groups, seed):
    """Draw tables in which empty cells, groups without events and separation are all common."""
    rng, shape = np.random.default_rng(seed), (endpoints, 3, groups)
    data = pd.DataFrame(np.indices(shape).reshape(3, -1).T, columns=["endpoint", "s", "g"])
    data["n"] = rng.choice([0, 1, 2, 6], len(data))
    risk = rng.choice([0.05, 0.3, 0.6, 0.95], (endpoints, groups))[data.endpoint, data.g]
    return data.assign(y=rng.binomial(data.n, risk), zero=0.0)


@pytest.mark.parametrize(("term", "groups"), [("C(g)", 2), ("C(g)", 4), ("g", 3)])
@pytest.mark.parametrize("kind", MODELS)
def test_the_batched_fit_is_the_regression(kind, term, groups):
    (model, given), data = MODELS[kind], sparse_tables(80, groups, seed=groups)
    shortcut, regression = (
        model.fit_many(
            f"y ~ {term} {more} + strata(s)", data, by="endpoint", method="mle", **given
        )
        for more in ("", "+ zero")
    )
    estimates = shortcut.estimate
    assert not np.isfinite(np.log(estimates[estimates > 0])).all()
    close(shortcut[[*LIMITS, "pvalue"]], regression[[*LIMITS, "pvalue"]], 1e-6)


@pytest.mark.parametrize(
    "choice",
    [
        {"method": "unconditional"},
        {"method": "unconditional", "cluster": "family"},
        {"measure": "risk_ratio", "small_sample": True},
        {"measure": "risk_difference"},
    ],
)
def test_endpoints_solved_side_by_side_are_as_if_alone(choice, monkeypatch):
    rng, people, endpoints = np.random.default_rng(0), 60, 24
    one = pd.DataFrame({"arm": np.arange(people) % 2, "x": rng.normal(size=people)})
    data = pd.concat([one.assign(family=one.index // 3, endpoint=k) for k in range(endpoints)])
    data["y"] = 1 * (rng.random(len(data)) < 0.02 * data.endpoint)  # the rarest ones separate
    data.loc[data.endpoint == 20, "x"] = data.arm[data.endpoint == 20]  # and one is collinear
    solved = []

    def together(families, solve=_fits.solve_together):
        solved.extend((places := solve(families)).values())
        return places

    def fitted(solver):
        monkeypatch.setattr(_fits, "solve_together", solver)
        return StratifiedTable2x2.fit_many("y ~ arm + x", data, by="endpoint", **choice)

    quick, alone = fitted(together), fitted(lambda families: {})
    assert 0 < solved.count(None) < len(solved) / 2
    close(quick[[*LIMITS, "pvalue"]], alone[[*LIMITS, "pvalue"]], 1e-7)
    assert quick.note.tolist() == alone.note.tolist()


@pytest.mark.parametrize(
    ("formula", "choice"),
    [
        ("y ~ arm + x + C(site) + z + strata(s)", {}),
        ("y ~ arm + C(site) + C(year)", {"cluster": "family"}),
        ("y ~ arm * C(site) + x", {}),
        ("y ~ arm + C(site) + x + z + arm:x", {}),
        ("y ~ z * C(site) + x + strata(s)", {"measure": "risk_ratio"}),
        ("y ~ C(site) + x", {"measure": "risk_difference"}),
        ("y ~ C(site)", {"cluster": "family", "method": "unconditional"}),
        ("y ~ arm + C(site) + x + strata(region)", {}),  # which absorbs some of the sites
        ("y ~ arm + C(site) + x + strata(s)", {"method": "mle"}),
        ("y ~ arm + C(year) + C(site) + arm:C(site)", {}),
    ],
)
def test_a_factor_of_many_levels_summed_by_level_is_as_if_multiplied_out(
    formula, choice, monkeypatch
):
    rng, n = np.random.default_rng(0), 2400
    sizes = {"arm": 2, "site": 18, "year": 17, "s": 2, "z": 3, "family": 300}
    data = pd.DataFrame({name: rng.integers(0, size, n) for name, size in sizes.items()})
    data = data.assign(x=rng.normal(size=n), region=data.site // 6)
    # One site has no events, so that its coefficient is infinite.
    data["y"] = rng.binomial(1, 0.3 + 0.1 * data.arm) * (data.site != 4)
    choice, collapsed, of = dict(choice), [], _design._Collapsed.of
    given = {"cluster": choice.pop("cluster", None)}

    def numbers():
        results = StratifiedTable2x2.from_formula(formula, data, **given).fit(**choice)
        return np.c_[results.params, results.bse]

    monkeypatch.setattr(
        _design._Collapsed, "of", lambda *x: collapsed.append(of(*x)) or collapsed[-1]
    )
    by_level = numbers()
    assert any(collapsed)
    for module in (_data, _design):
        monkeypatch.setattr(module, "WIDE", 1000)
    close(by_level, numbers(), 1e-7)


@pytest.mark.parametrize("theta", [-200, -8, 0, 0.7, 30])
def test_the_cumulants_of_a_total_are_the_sums_of_its_strata(theta):
    rng = np.random.default_rng(0)
    n1, n2 = rng.choice([0.0, 1, 3, 40, 1e7], (2, 300, 4))
    risk = rng.choice([0.02, 0.5, 1], (300, 1))
    a1, a2 = (rng.binomial(np.minimum(n, 30).astype(int), risk) * 1.0 for n in (n1, n2))
    pairs = Pairs(a1, n1, a2, n2, person_time=False).only(n1 * n2 > 0)
    index = np.arange(1, 300)
    found, expected = (
        np.array(cumulants(np.full(len(index), float(theta)), index, 3))
        for cumulants in (cumulants_of_totals(pairs), summed(conditional_cumulants, pairs))
    )
    np.testing.assert_allclose(found, expected, 1e-8, 1e-11)


def test_only_a_large_total_is_summed_over_its_strata(monkeypatch):
    asked = []

    def by_strata(pairs, *rest):
        asked.append(pairs.a1.ravel().tolist())
        return conditional_cumulants(pairs, *rest)

    monkeypatch.setattr(_batches, "conditional_cumulants", by_strata)
    events, people = np.array([[2.0], [300.0]]), np.full((2, 1), 1000.0)
    for rows in ([0, 1], [1]):
        pairs = Pairs(events, people, events, people, person_time=False)[rows]
        cumulants_of_totals(pairs)(np.zeros(len(rows)), np.arange(len(rows)), 2)
    assert asked == [[300], [300]]
