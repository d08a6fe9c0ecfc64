"""Clustered events: robust variances, the test of dispersion, and what is refused."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from ptstats import (
    InputError,
    PtstatsWarning,
    StratifiedPersonTime,
    datasets,
    tabulate_followup,
)
from tests.helpers import (
    BASE,
    LIMITS,
    cases,
    close,
    doubts_allowed,
    fit,
    matches,
    register,
    row,
    text_of,
)

PT = StratifiedPersonTime


def clustered(data, term="C(g)"):
    return PT.from_formula(f"y ~ {term} + strata(s)", data, exposure="t", cluster="id")


def of_people(people):
    return pd.DataFrame(people, columns=["s", "g", "y", "t"]).reset_index(names="id")


@doubts_allowed
@cases("robust_mh")
def test_stored_mantel_haenszel(given, expected):
    for contrast in ("ratio", "difference"):
        result = clustered(of_people(given["people"])).fit(f"rate_{contrast}", "mh")
        found = {f"{contrast}_{name}": row(result)[name] for name in LIMITS}
        matches(found | {f"{contrast}_se": result.bse}, expected)


@doubts_allowed
@cases("robust_poisson")
def test_stored_poisson_fits(given, expected):
    data = of_people(given["people"])
    robust = clustered(data).fit(small_sample=False)
    plain = PT.from_formula("y ~ C(g) + strata(s)", data, exposure="t", scale=1).fit(
        method="mle"
    )
    matches({"log_ratio": robust.params, "se_hc1": robust.bse, "se_model": plain.bse}, expected)
    for result in (robust, plain):
        z, p = result.test_dispersion()
        matches({"dispersion_z_adjusted": z, "dispersion_p": p}, expected)


def recurrent(seed=0, people=90, spread=1.0):
    """Three periods a person, with a frailty, and a group that can change."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"id": np.repeat(range(people), 3), "s": np.tile(range(3), people)})
    data["g"] = (data.id + (rng.random(len(data)) < 0.2)) % 3
    data["t"] = rng.uniform(0.5, 2, len(data))
    frailty = rng.gamma(1 / spread, spread, people)[data.id]
    return data.assign(y=rng.poisson(3 * data.t * frailty * 1.2**data.g))


def glm(term, data):
    model = smf.glm(f"y ~ {term} + C(s)", data, family=sm.families.Poisson(), exposure=data.t)
    return model.fit(cov_type="cluster", cov_kwds={"groups": data.id}, tol=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_people_in_several_cells_against_statsmodels(seed):
    data = recurrent(seed)
    ours, peer = clustered(data).fit(small_sample=False), glm("C(g)", data)
    names = ours.params.index
    close(ours.cov_params(), peer.cov_params().loc[names, names], 1e-6)
    close(
        ours.test_independence().statistic,
        peer.wald_test(", ".join(names), scalar=True).statistic,
        1e-6,
    )
    close(ours.test_independence(level=2).statistic, peer.tvalues["C(g)[T.2]"] ** 2, 1e-6)
    peer, slope = glm("g", data), clustered(data, "g").fit(small_sample=False)
    close([ours.test_trend().bse, *slope.bse], peer.bse["g"], 1e-6)
    assert "robust" in ours.test_trend().name


@pytest.mark.parametrize("measure", ["rate_ratio", "rate_difference"])
def test_mantel_haenszel_sums_a_persons_contributions_before_squaring(measure):
    data = recurrent().query("g < 2")
    result = clustered(data).fit(measure, "mh")
    cell = data.groupby(["s", "g"])
    n, k, p = (
        cell.t.transform("sum"),
        cell.t.transform("size"),
        cell.y.transform("sum") / cell.t.transform("sum"),
    )
    times = cell.t.sum().unstack()
    w = times.prod(axis=1) / times.sum(axis=1)
    x, scale = 1, w.sum()
    if measure == "rate_ratio":
        x, scale = row(result).estimate, (w * (cell.y.sum().unstack() / times)[1]).sum()
    terms = (
        data.s.map(w)
        * np.where(data.g, 1, -x)
        * np.sqrt(k / (k - 1))
        * (data.y - p * data.t)
        / n
    )
    close(result.bse, np.sqrt((terms.groupby(data.id).sum() ** 2).sum()) / scale)


@pytest.mark.parametrize(("term", "method"), [("C(g)", "mh"), ("C(g)", "mle"), ("g", "mle")])
def test_properties(term, method):
    data = recurrent()
    base = clustered(data, term).fit(method=method).summary_frame()
    halves = pd.concat([data.assign(t=data.t / 2, y=0), data.assign(t=data.t / 2)])
    padded = pd.concat([data, data[:5].assign(s=9, y=0)])
    for same in (halves.sample(frac=1, random_state=0), data.assign(t=365 * data.t), padded):
        close(clustered(same, term).fit(method=method).summary_frame(), base)
    both = pd.concat([data.assign(k=0), recurrent(1).assign(k=1)])
    many = PT.fit_many(
        f"y ~ {term} + strata(s)", both, by="k", exposure="t", cluster="id", method=method
    )
    close(
        many[LIMITS],
        pd.concat([base, clustered(recurrent(1), term).fit(method=method).summary_frame()])[
            LIMITS
        ],
    )


def test_the_dispersion_of_a_slope_is_dean_and_lawlesss():
    data = recurrent()
    peer = smf.glm("y ~ g + C(s)", data, family=sm.families.Poisson(), exposure=data.t).fit(
        tol=1e-12
    )
    terms = (data.y - peer.mu) ** 2 - data.y + peer.get_hat_matrix_diag() * peer.mu
    close(
        clustered(data, "g").fit().test_dispersion().statistic,
        terms.sum() / np.sqrt(2 * (peer.mu**2).sum()),
        1e-6,
    )
    with pytest.raises(InputError, match="StratifiedPersonTime"):
        fit(BASE).test_dispersion()


def test_plain_overdispersion_warns_and_names_cluster():
    with pytest.warns(PtstatsWarning, match="'y' vary more than Poisson.*cluster="):
        PT.from_formula("y ~ C(g) + strata(s)", recurrent(), exposure="t").fit()
    for seed in range(5):
        PT.from_formula(
            "y ~ C(g) + strata(s)", recurrent(seed, spread=1e-6), exposure="t"
        ).fit()


def test_tables_of_cells_are_not_taken_for_overdispersed_people():
    data = register(n=4000).assign(died=lambda d: d.birth.dt.year < 1934)
    cells = tabulate_followup(
        data,
        entry="entry",
        exit="exit",
        event="died",
        birth="birth",
        age=range(0, 101, 5),
        period=range(1990, 2021, 2),
        by="sex",
    )
    PT.from_formula("events ~ sex", cells, exposure="person_time").fit()
    PT.from_formula(
        "deaths ~ smoking", datasets.load("british_doctors"), exposure="person_years"
    ).fit()


@pytest.mark.parametrize(
    "call",
    [
        lambda result: result.model.fit(method="exact"),
        lambda result: result.model.fit(method="score"),
        lambda result: result.test_exact(level=1),
        lambda result: result.test_homogeneity(level=1),
        lambda result: result.test_homogeneity("zelen", level=1),
        lambda result: result.heterogeneity(level=1),
        lambda result: result.test_trend(method="score"),
    ],
    ids=[
        "exact",
        "score",
        "exact test",
        "homogeneity",
        "Zelen",
        "heterogeneity",
        "score trend",
    ],
)
def test_what_assumes_poisson_counts_is_refused_by_name(call):
    with pytest.raises(InputError, match=r"assumes Poisson counts.*cluster="):
        call(clustered(recurrent()).fit())


def test_no_view_shows_poisson_errors():
    result = clustered(recurrent()).fit()
    text = str(result.summary(methods="all"))
    assert "90, by id" in text
    assert "Robust Wald" in text
    assert "Homogeneity" not in text
    assert result.strata_frame().lower.isna().all()
    assert "robust to the clusters of id" in text_of(result.table())
    assert any("have no limits" in t.get_text() for t in result.plot_forest().axes[0].texts)
    assert result.attributable(level=1).lower.notna().all()
    both = result.compare_glm()
    close(both.loc["glm", LIMITS], both.loc["mle", LIMITS], 1e-6)
    close(result.to_glm().bse[result.bse.index], result.bse, 1e-6)
    result.plot_trend()
    assert "robust log limits" in result.model.rates().attrs["footnotes"][0]


def test_few_clusters_warn():
    with pytest.warns(PtstatsWarning, match="under 10 clusters"):
        clustered(recurrent(people=12)).fit(method="mh")
