"""Firth's method: published figures, its defining equation, and what it refuses."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from ptstats import InputError, PtstatsWarning, StratifiedTable2x2
from tests.helpers import LIMITS, adjusted, close, stored

DATA = {name: stored(f"{name}.csv") for name in ("birthwt", "endometrial")}


def firth(formula, data, **options):
    return StratifiedTable2x2.from_formula(formula, data, **options).fit(method="firth")


# From firthmodels, with the estimates confirmed by R's brglm2.
@pytest.mark.parametrize(
    ("name", "formula", "limits", "pvalue"),
    [
        ("birthwt", "low ~ smoke + age + lwt", [1.937282, 1.031738, 3.654663], 0.039693),
        ("endometrial", "HG ~ NV + PI + EH", [18.71402, 1.839924, 2577.646], 0.009124),
    ],
)
def test_outside_figures(name, formula, limits, pvalue):
    result = firth(formula, DATA[name])
    close(result.summary_frame()[LIMITS].iloc[0], limits, rtol=1e-6)
    assert result.pvalues.iloc[0] == pytest.approx(pvalue, abs=5e-7)


def test_one_table_adds_a_half_to_each_cell():
    result = StratifiedTable2x2.from_tables([7, 3, 0, 9]).fit("odds_ratio", "firth")
    close(np.exp(result.params), [7.5 * 9.5 / (3.5 * 0.5)], rtol=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_limits_lie_where_the_penalised_likelihood_has_fallen_far_enough(seed):
    rng = np.random.default_rng(seed)
    x, z = np.tile([0, 1], 20), rng.normal(size=40)
    y = np.where(x, 1, rng.random(40) < special.expit(z)).astype(int)  # x separates
    design = np.column_stack([x, np.ones(40), z])

    def loss(beta):
        linear = design @ beta
        weights = special.expit(linear) * special.expit(-linear)
        penalty = np.linalg.slogdet(design.T * weights @ design)[1] / 2
        return np.logaddexp(0, linear).sum() - y @ linear - penalty

    def profile(ratio):
        return optimize.minimize(lambda rest: loss([np.log(ratio), *rest]), [0, 0]).fun

    found = firth("y ~ x + z", {"y": y, "x": x, "z": z}).summary_frame()[LIMITS].iloc[0]
    best, *ends = map(profile, found)
    close(best, optimize.minimize(loss, [1, 0, 0]).fun, rtol=1e-7)
    close(2 * (np.array(ends) - best), [stats.chi2.isf(0.05, 1)] * 2, rtol=1e-4)


def test_subgroups_and_many_endpoints_are_the_fits_of_their_own_rows():
    data = DATA["birthwt"].assign(older=lambda d: np.where(d.age > 22, "yes", "no"))
    alone = firth("low ~ smoke + lwt", data[data.older == "yes"]).summary_frame()[LIMITS]
    subgroups = StratifiedTable2x2.fit_subgroups(
        "low ~ smoke + lwt", data, by="older", method="firth"
    )
    many = StratifiedTable2x2.fit_many("low ~ smoke + lwt", data, by="older", method="firth")
    for frame in (subgroups.summary_frame(), many):
        assert np.isclose(frame[LIMITS], alone.iloc[0]).all(axis=1).sum() == 1
    assert "Firth" in str(subgroups.table())


@pytest.mark.parametrize("option", ["cluster", "sampling_weights"])
def test_weights_and_clusters_are_refused(option):
    data = adjusted().assign(unit=lambda d: d.index % 40 + 1)
    with pytest.raises(InputError, match="firth"):
        firth("y ~ arm + age", data, **{option: "unit"})


def test_the_warning_on_separation_names_it():
    model = StratifiedTable2x2.from_formula("HG ~ NV + PI + EH", DATA["endometrial"])
    with pytest.warns(PtstatsWarning, match='method="firth"'):
        model.fit()


def test_the_warning_on_few_events_names_it():
    data = DATA["birthwt"].assign(rare=lambda d: 1 * d.index.isin([0, 9, 18, 27, 150]))
    with pytest.warns(PtstatsWarning, match='rests on very little. Use method="firth"'):
        StratifiedTable2x2.from_formula("low ~ rare + age", data).fit()
