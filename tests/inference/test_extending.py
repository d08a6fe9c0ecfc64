"""A method is one row, and a further sum is one line, as the contributing page says."""

import duckdb
import numpy as np
import pytest
import scipy

from ptstats import PtstatsWarning, StratifiedPersonTime, StratifiedTable2x2
from ptstats._data.tally._tally import FURTHER_SUMS
from ptstats._inference import _method_table
from ptstats._inference._checks import small_sample
from ptstats._inference._method import Method
from ptstats._inference._method_table import METHODS, _regression
from ptstats._methods.core._estimate import wald
from ptstats._methods.regression._families import Logistic
from ptstats._methods.regression._fits import fit_each
from tests.helpers import BASE, FORMULA, close, fit, people, row


def crude_difference(counts):
    x = counts.pairs
    point = x.a1.sum(-1) / x.n1.sum(-1) - x.a2.sum(-1) / x.n2.sum(-1)
    return wald(point, np.full(point.shape, 0.01), x.present, x.n / x.n.sum(-1, keepdims=True))


def with_row(monkeypatch, function, **more):
    method = Method("trial", "on trial", {"rate_difference": function}, **more)
    monkeypatch.setattr(_method_table, "METHODS", [*METHODS, method])


def test_a_new_row_serves_every_view_and_has_only_its_own_doubts(monkeypatch):
    with_row(monkeypatch, crude_difference, serves_small_counts=True)
    result = fit(BASE, "rate_difference", "trial")
    close(row(result).estimate, 18 / 32 - 9 / 41)
    assert "Rate difference: on trial" in str(result.summary())
    assert fit(BASE, "rate_difference", "score").compare_methods(["trial"]).shape == (1, 5)
    fit([1, 1, 0, 1000], "rate_difference", "trial")  # where the score method warns
    with pytest.warns(PtstatsWarning, match='"score" or "trial"'):
        fit([1, 10, 2, 10], "rate_difference", "mh")
    with_row(monkeypatch, crude_difference, checks=(small_sample,))
    with pytest.warns(PtstatsWarning, match="under 5"):
        fit([1, 10, 2, 10], "rate_difference", "trial")


@pytest.mark.parametrize(
    "engine", [lambda data: data, duckdb.from_df], ids=["pandas", "duckdb"]
)
def test_a_new_sum_reaches_the_methods(monkeypatch, engine):
    seen = []

    def spy(counts):
        seen.append(counts.comparison(0).stratum_by_stratum().sums["time_cubed"].sum())
        return crude_difference(counts)

    with_row(monkeypatch, spy)
    monkeypatch.setitem(FURTHER_SUMS, "time_cubed", (("time",), lambda t: t * t * t))
    data, choice = engine(people()), {"measure": "rate_difference", "method": "trial"}
    StratifiedPersonTime.from_formula(FORMULA, data, exposure="t").fit(**choice)
    StratifiedPersonTime.fit_many("y ~ arm", data, by="site", exposure="t", **choice)
    StratifiedPersonTime.from_tables([1, 2, 3, 4]).fit(**choice)
    assert seen == [800, 800, 72]


class Ridge(Logistic):
    """Logistic regression with a standard normal prior on each coefficient."""

    can_separate = False

    def moments(self, point):
        plain, coefficients = super().moments(point), point[: self.design.width]
        return plain._replace(
            deviance=plain.deviance + coefficients @ coefficients,
            score=plain.score - coefficients,
            information=plain.information + np.eye(len(coefficients)),
        )


def ridge(data):
    def family_of(rows):
        return Ridge(rows.design(), rows.weighted("events"), rows.weighted("totals"))

    return fit_each(data, family_of, lambda fit: fit.summarised(is_robust=False))[0]


def test_a_penalised_likelihood_is_finite_where_the_outcome_is_separated(monkeypatch):
    added = _regression(
        "ridge", "ridge regression", {"odds_ratio": ridge}, (), variances=("model",)
    )
    monkeypatch.setattr(_method_table, "METHODS", [*METHODS, added])
    # A family sees its covariates centred and scaled, which leaves this one as it is.
    data = {"arm": [0, 1, 0, 1], "z": [-1, -1, 1, 1], "y": [0, 7, 0, 12], "n": [20] * 4}
    result = StratifiedTable2x2.from_formula("y ~ arm + z", data, totals="n").fit(
        method="ridge"
    )

    def penalised(b):
        eta = b[0] + b[1] * np.array(data["arm"]) + b[2] * np.array(data["z"])
        return 20 * np.logaddexp(0, eta).sum() - eta @ data["y"] + b[1:] @ b[1:] / 2

    close(result.params, scipy.optimize.minimize(penalised, np.zeros(3)).x[1], 1e-5)
    assert "ridge regression" in str(result.table())
