"""The shortcuts to a maximum give what the one solver gives, infinite and undefined or not."""

import numpy as np
import pandas as pd
import pytest

from ptstats import StratifiedPersonTime, StratifiedTable2x2
from ptstats._methods.regression import _fits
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
    (model, given), data = MODELS[kind], sparse_tables(200, groups, seed=groups)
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
