"""Peto's odds ratio, tau-squared and its limits, zeros, and the mixed model."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

from ptstats import PtstatsWarning, StratifiedTable2x2
from ptstats._methods.core._stratum_effects import effects
from ptstats._methods.likelihood import _mixed
from ptstats._methods.pooled import _pooling
from tests.helpers import (
    BASE,
    LIMITS,
    cases,
    close,
    doubts_allowed,
    fit,
    from_rows,
    matches,
    noted,
    random_tables,
    row,
    warnings_from,
)

SPARSE = [[0, 20, 3, 20], [5, 30, 1, 28], [1, 15, 6, 15], [2, 40, 2, 44], [0, 9, 0, 9],
          [0, 25, 7, 24]]  # fmt: skip
SPREAD = [[30, 10, 10, 32], [12, 23, 20, 13], [9, 11, 8, 17], [16, 11, 5, 20]]


@doubts_allowed
@cases("peto")
def test_the_stored_peto_fits(given, expected):
    result = from_rows(given["rows"], "odds_ratio").fit(method="peto")
    test = result.test_homogeneity("q")
    found = dict(row(result)[LIMITS]) | {"se": result.bse, "q": test.statistic, "q_df": test.df}
    matches(found, expected, 1e-8)
    assert test.name == "Peto's Q test"
    close(result.heterogeneity().q, test.statistic)
    close(result.tvalues**2, result.test_independence().statistic)


def test_peto_warns_where_it_is_biased():
    with pytest.warns(PtstatsWarning, match='Peto.*biased.*method="mh"'):
        fit([[90, 210, 150, 5850]], method="peto")
    assert not warnings_from(lambda: fit(BASE, method="peto"))


@cases("paule_mandel")
def test_the_stored_paule_mandel_fits(given, expected):
    y, v = np.array([given["y"]]), np.array([given["v"]])
    own = effects(y, y, v, v > 0, v < 0)
    tau2, (lower, upper) = _pooling.paule_mandel(own), _pooling.q_profile(own, 0.05)
    pooled = _pooling.pool(own, tau2)
    found = {"tau2": tau2, "tau2_lower": lower, "tau2_upper": upper}
    matches(found | {"estimate": pooled.point, "se": pooled.se}, expected, 1e-8)


def test_tau_squared_and_its_limits_solve_their_equations():
    tables = np.array(SPREAD)
    y, v = np.log(tables) @ [1, -1, -1, 1], (1 / tables).sum(1)

    def q(tau2):
        return ((y - np.average(y, weights=1 / (v + tau2))) ** 2 / (v + tau2)).sum()

    result = fit(SPREAD, method="random_effects", tau2="pm")
    found = result.heterogeneity(0.1)
    close([q(found.tau2_lower), q(found.tau2_upper)], stats.chi2.ppf([0.95, 0.05], 3))
    close(q(found.tau2), 3)
    close(result.params, np.average(y, weights=1 / (v + found.tau2)))
    text = " ".join(str(result.summary(0.1)).split())
    assert "Paule-Mandel" in text
    assert f"(90% limits) {found.tau2:.4f} (from Q: {found.tau2_lower:.4f} to" in text
    assert found.i2 == fit(SPREAD, method="random_effects").heterogeneity().i2
    assert np.isnan(fit(SPREAD[:1]).heterogeneity().tau2_upper)


@doubts_allowed
@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        ("odds_ratio", [-0.385103032, 0.850267046, 3.02265572]),
        ("risk_ratio", [-0.306357262, 0.637654176, 1.45485401]),
        ("risk_difference", [-0.0210469965, 0.111201894, 0.0737471037]),
        ("rate_ratio", [-0.332527672, 0.661464783, 1.42795671]),
        ("rate_difference", [-0.0650908865, 0.0838022152, 0.0318988846]),
    ],
)
def test_add_half_gives_metafors_default(measure, expected):
    """The figures are the estimate, se and tau-squared of metafor 3.8-1's rma(method="PM")."""
    model = from_rows([*SPARSE, [4, 4, 1, 5]], measure)
    result = model.fit(measure, "random_effects", tau2="pm", zeros="add_half")
    close([*result.params, *result.bse, result.heterogeneity().tau2], expected, 1e-6)
    assert result.strata_frame().used.all()
    assert noted(result, "with a zero")
    assert "0.5 added for zeros" in repr(result)


@doubts_allowed
def test_add_half_changes_only_tables_with_zeros():
    close(row(fit(BASE, method="logit", zeros="add_half")), row(fit(BASE, method="logit")))
    by_hand = fit([*BASE, [0.5, 9.5, 0.5, 7.5]], "risk_difference", "inverse_variance")
    tables = [*BASE, [0, 9, 0, 7], [0, 0, 1, 4]]
    close(
        row(fit(tables, "risk_difference", "inverse_variance", zeros="add_half")), row(by_hand)
    )


@doubts_allowed
@cases("conditional_normal")
def test_the_stored_mixed_fits(given, expected):
    measure = "rate_ratio" if given["person_time"] else "odds_ratio"
    result = from_rows(given["rows"], measure).fit(method="mixed", use_t=False)
    tau2, test = result.heterogeneity().tau2, result.test_homogeneity()
    found = {"mu": result.params, "se": result.bse, "tau2": tau2}
    found |= dict(zip(["lower", "upper"], result.conf_int().iloc[0], strict=True))
    point = np.array([[result.params.iloc[0], tau2**0.5]])
    found["loglik"] = _mixed._surface(result._fit.cells.counts.pairs, point, 127).value
    matches(found | {"lr_tau": test.statistic, "lr_tau_p": test.pvalue}, expected, 1e-5)


def log_likelihood(rows, mu, tau):
    """Integrate by Simpson's rule, over the whole of each table's support."""
    u, total = np.linspace(-9, 9, 1801), 0.0
    for a1, n1, a2, n2 in rows:
        counts = np.arange(max(a1 + a2 - n2, 0), min(n1, a1 + a2) + 1)[:, None]
        terms = stats.hypergeom.logpmf(counts, n1 + n2, a1 + a2, n1)
        p = np.exp((terms := terms + (counts - a1) * (mu + tau * u)) - terms.max(0))
        total += np.log(
            integrate.simpson(p[a1 - counts[0, 0]] / p.sum(0) * stats.norm.pdf(u), x=u)
        )
    return total


@doubts_allowed
@pytest.mark.parametrize(
    "rows",
    [
        [[0, 40, 12, 40], [14, 40, 0, 40], [0, 30, 9, 30], [3, 30, 4, 30], [11, 25, 0, 25]],
        [[500, 1000, 480, 1000], [1, 30, 12, 30], [14, 30, 2, 30]],
        [[3, 20, 1, 20], [1, 20, 2, 20], [6, 25, 0, 22]],
    ],
    ids=["a large tau", "two peaks", "a small tau"],
)
def test_the_mixed_fit_is_the_highest_point_of_its_likelihood(rows):
    result = from_rows(rows, "odds_ratio").fit(method="mixed")
    ours = [result.params.iloc[0], result.heterogeneity().tau2 ** 0.5]
    peaks = [
        optimize.minimize(lambda x: -log_likelihood(rows, *x), start, method="BFGS")
        for start in ([0, 0.01], [0, 3])
    ]
    best = min(peaks, key=lambda peak: peak.fun)
    assert log_likelihood(rows, *ours) > -best.fun - 1e-9
    close(ours, [best.x[0], abs(best.x[1])], 1e-3, 1e-3)


@doubts_allowed
@pytest.mark.parametrize("measure", ["odds_ratio", "rate_ratio"])
@pytest.mark.parametrize("seed", range(3))
def test_a_mixed_fit_is_the_same_in_a_batch(seed, measure):
    rng = np.random.default_rng(seed)
    studies = [random_tables(rng, measure, 5, 0, high) for high in (2, 5, 40, 300)]
    alone = [fit(tables, measure, "mixed") for tables in studies]
    data = pd.concat([x.model.cells.assign(study=i) for i, x in enumerate(alone)])
    total = {"totals": "total"} if measure == "odds_ratio" else {"exposure": "person_time"}
    frame = type(alone[0].model).fit_many(
        "events ~ group + strata(stratum)", data, by="study", method="mixed",
        reference="row 2", **total,
    )  # fmt: skip
    close(frame[LIMITS], [row(x)[LIMITS] for x in alone], 1e-5)


@doubts_allowed
@pytest.mark.parametrize("rows", [[[0, 9, 3, 9], [0, 8, 1, 8]], [[0, 9, 3, 9], [4, 8, 0, 8]]])
def test_an_unbounded_mixed_fit_says_so(rows):
    result = from_rows(rows, "odds_ratio").fit(method="mixed")
    assert "without bound" in result.table().as_csv()
    assert row(result).isna().all()
    assert noted(result, "without bound")
    assert not noted(result, "no stratum has information")
    assert "without bound" in " ".join(str(result.summary()).split())


@doubts_allowed
def test_a_likelihood_that_is_flat_at_zero_settles_there():
    result = fit([[4, 9, 1, 9], [4, 9, 4, 9], [1, 9, 4, 9]], "rate_ratio", "mixed")
    close([*result.params, *result.bse, result.heterogeneity().tau2], [0, 4.5**-0.5, 0])


@doubts_allowed
def test_a_mixed_fit_that_does_not_settle_gives_no_figures(monkeypatch):
    monkeypatch.setattr(_mixed, "_NODES", (3, 5))
    result = from_rows(SPARSE, "odds_ratio").fit(method="mixed")
    assert row(result).isna().all()
    assert noted(result, "did not converge")


def test_the_reports_of_a_mixed_fit_are_quiet_in_sparse_strata_and_its_own():
    model = StratifiedTable2x2.from_tables(SPARSE, totals=True)
    with pytest.warns(PtstatsWarning, match="use_t=False"):
        result = model.fit(method="mixed", use_t=False)
    text = " ".join(str(result.summary()).split())
    assert "Tau-squared of the log 4.9583" in text
    assert "Likelihood-ratio of tau-squared 6.9534 1 0.0042" in text
    assert "I-squared" not in text
    footer = " ".join(t.get_text() for t in result.plot_forest().axes[0].texts)
    assert "test of tau-squared" in footer
    spread = 1.959963984540054 * np.sqrt(4.958265223 + result.bse.iloc[0] ** 2)
    close(
        np.log(result.prediction_interval()),
        [result.params.iloc[0] + spread * np.array([-1, 1])],
        1e-5,
    )


@doubts_allowed
@pytest.mark.parametrize("method", ["random_effects", "mixed"])
def test_each_comparison_has_its_own_variation(method):
    data = pd.DataFrame({"trial": np.repeat(range(4), 3), "arm": list("abc") * 4, "n": 100})
    data["y"] = [30, 31, 60, 40, 55, 20, 35, 30, 70, 25, 35, 22]

    def fitted(rows):
        model = StratifiedTable2x2.from_formula("y ~ arm + strata(trial)", rows, totals="n")
        return model.fit(method=method)

    for arm in "bc":
        both, alone = fitted(data), fitted(data[data.arm.isin(["a", arm])])
        close(both.heterogeneity(level=arm).tau2, alone.heterogeneity().tau2, 1e-5)
        close(both.test_homogeneity(level=arm).pvalue, alone.test_homogeneity().pvalue, 1e-5)
