"""The reference cases that no outside program gave, worked out from their definitions.

Nothing here calls ptstats: the stored figures themselves are put to the test.
"""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

from tests.methods.test_reference_figures import CHECKS, agrees

Z = stats.norm.isf(0.025)


def root(function, low, high):
    return optimize.brentq(function, low, high, xtol=1e-15, rtol=1e-14)


def wald(point, variance, scale=float):
    margin = Z * np.sqrt(variance)
    return {
        "estimate": scale(point),
        "lower": scale(point - margin),
        "upper": scale(point + margin),
    }


def mh_odds_ratio(a, b, c, d):
    n = a + b + c + d
    r, s, u = a * d / n, b * c / n, (a + d) / n
    variance = u @ r / sum(r) ** 2 + (1 - u) @ s / sum(s) ** 2
    variance += (u @ s + (1 - u) @ r) / (sum(r) * sum(s))
    return wald(np.log(sum(r) / sum(s)), variance / 2, np.exp)


def mh_risk_difference(a, b, c, d):
    n1, n2, n = a + b, c + d, a + b + c + d
    w = n1 * n2 / n
    point = np.average(a / n1 - c / n2, weights=w)
    p = sum((n1**2 * c - n2**2 * a + n1 * n2 * (n2 - n1) / 2) / n**2)
    return wald(point, (point * p + sum((a * d + b * c) / (2 * n))) / sum(w) ** 2)


def cmh(a, b, c, d, correction=False):
    n = a + b + c + d
    excess = abs(sum(a - (a + b) * (a + c) / n))
    excess -= {False: 0, True: min(excess, 0.5), "uncapped": 0.5}[correction]
    statistic = excess**2 / sum((a + b) * (c + d) * (a + c) * (b + d) / (n**2 * (n - 1)))
    return {"statistic": statistic, "pvalue": stats.chi2.sf(statistic, 1)}


def breslow_day(*cells):
    psi, terms = mh_odds_ratio(*cells)["estimate"], []
    for table in np.transpose(cells):
        a, b, c, d = table
        if a + c:
            shift = np.array([1, -1, -1, 1])

            def gap(x, table=table, shift=shift):
                e = table + x * shift
                return e[0] * e[3] - psi * e[1] * e[2]

            x = root(gap, -min(a, d), min(b, c))
            terms.append(x**2 * sum(1 / (table + x * shift)))
    df = len(terms) - 1
    return {"statistic": sum(terms), "df": df, "pvalue": stats.chi2.sf(sum(terms), df)}


def laws(a, b, c, d, psi):
    margins = np.array([a + b + c + d, a + b, a + c], int).T
    return [stats.nchypergeom_fisher(*margin, psi) for margin in margins]


def exact_at_the_top(a, b, c, d, tail):
    """Every event is in group 1, so the upper tail is the observed tables alone."""

    def gap(psi):
        return (
            np.prod(
                [
                    distribution.pmf(x)
                    for distribution, x in zip(laws(a, b, c, d, psi), a, strict=True)
                ]
            )
            - tail
        )

    assert not c.any()
    return {"estimate": np.inf, "lower": root(gap, 0.1, 10), "upper": np.inf}


def likeliest(slope, low, high):
    """Maximise a concave likelihood between two ends, from its derivative."""
    low, high = low + 1e-14, high - 1e-14
    return low if slope(low) <= 0 else high if slope(high) >= 0 else root(slope, low, high)


def stratum_score(measure, x, a, b, c, d):
    """Give a stratum's weighted score and its variance, under the value x."""
    if measure == "rate_ratio":
        p = x * b / (x * b + d)
        return a - (a + c) * p, (a + c) * p * (1 - p)
    if measure == "odds_ratio":
        mean, variance = laws(*np.array([[a], [b], [c], [d]]), x)[0].stats()
        return a - mean, variance
    if measure == "rate_difference":
        q = likeliest(lambda q: a / (q + x) + c / q - b - d, max(0, -x), 1)
        w = b * d / (b + d)
        return w * (a / b - c / d - x), w**2 * ((q + x) / b + q / d)
    ratio, shift = (x, 0) if measure == "risk_ratio" else (1, x)

    def slope(q):
        first = ratio * q + shift
        return ratio * (a / first - b / (1 - first)) + c / q - d / (1 - q)

    q2 = likeliest(slope, max(0, -shift), min(1, (1 - shift) / ratio))
    q1, n1, n2 = ratio * q2 + shift, a + b, c + d
    w, variance = n1 * n2 / (n1 + n2), q1 * (1 - q1) / n1 + ratio**2 * q2 * (1 - q2) / n2
    return w * (a / n1 - ratio * c / n2 - shift), w**2 * variance * (n1 + n2) / (n1 + n2 - 1)


def score_z(measure, tables, x):
    u, v = np.sum([stratum_score(measure, x, *table) for table in tables], axis=0)
    return u / np.sqrt(v)


def score(measure, tables):
    ends = (0.1, 20) if measure.endswith("ratio") else (-0.4, 0.5)
    targets = {"estimate": 0, "lower": Z, "upper": -Z}
    return {
        name: root(lambda x, z=z: score_z(measure, tables, x) - z, *ends)
        for name, z in targets.items()
    }


def trend(data, method="mle"):
    y, t, x = data.events, data.time, data.level
    strata = pd.get_dummies(data.stratum, dtype=float)
    if method == "score":
        weights = t / t.groupby(data.stratum).transform("sum")
        centred = x - (weights * x).groupby(data.stratum).transform("sum")
        expected = weights * y.groupby(data.stratum).transform("sum")
        return {"pvalue": 2 * stats.norm.sf(abs(y @ centred) / np.sqrt(expected @ centred**2))}
    design = np.column_stack([x, np.ones(len(x)) if method == "wls_pooled" else strata])
    if method == "mle":
        fit = sm.GLM(y, design, sm.families.Poisson(), exposure=t).fit(tol=1e-13)
        return {
            "slope": fit.params.iloc[0],
            "bse": fit.bse.iloc[0],
            "pvalue": fit.pvalues.iloc[0],
        }
    covariance = np.linalg.inv(design.T * y.to_numpy() @ design)
    slope = (covariance @ design.T @ special.xlogy(y, y / t))[0]
    return {"slope": slope, "bse": np.sqrt(covariance[0, 0])}


def worked(case, check):
    options, arguments = check.get("fit", {}), check.get("args", {})
    if check["call"] == "test_trend":
        return trend(pd.DataFrame(case["data"]), **arguments)
    tables = np.array([t for t in case["tables"] if sum(t[:2]) and sum(t[2:])], float)
    measure, method = options.get("measure", "odds_ratio"), options.get("method", "mh")
    if check["call"] == "test_independence":
        return cmh(*tables.T, **arguments)
    if check["call"] == "test_homogeneity":
        return breslow_day(*tables.T)
    if check["call"] == "test_effect":
        return {"pvalue": stats.norm.sf(score_z(measure, tables, arguments["value"]))}
    if method == "exact":
        return exact_at_the_top(*tables.T, 0.05 if "boundary" in options else 0.025)
    if method == "score":
        return score(measure, tables)
    return (mh_odds_ratio if measure == "odds_ratio" else mh_risk_difference)(*tables.T)


WORKED = [each for each in CHECKS if "test_worked_figures" in each.values[0]["source"]]


@pytest.mark.filterwarnings("ignore:Perfect separation")  # one case fits exactly
@pytest.mark.parametrize(("case", "check"), WORKED)
def test_a_stored_figure_solves_its_definition(case, check):
    found = worked(case, check)
    for field, figure in check["expect"].items():
        assert agrees(float(found[field]), figure, case.get("rtol", 1e-8)), field
