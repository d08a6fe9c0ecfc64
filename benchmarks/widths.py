"""How time and memory grow with the width of an analysis: its covariates, levels and terms."""

import numpy as np
import pandas as pd
from statsmodels.stats.contingency_tables import StratifiedTable

from benchmarks.measure import Row, against, best, megabytes, peak_memory, seconds
from ptstats import StratifiedPersonTime, StratifiedTable2x2, StratifiedTableRxC


def people(n, covariates=1, levels=2):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({f"x{i}": rng.normal(size=n) for i in range(covariates)})
    return data.assign(
        g=rng.integers(0, 2, n),
        level=rng.integers(0, levels, n),
        y=rng.binomial(1, 0.3, n),
        count=rng.poisson(1, n),
        t=1.0,
    )


def covariate_table(width):
    data, terms = people(20_000, width), " + ".join(f"x{i}" for i in range(width))
    model = StratifiedTable2x2.from_formula
    return lambda: model(f"y ~ g + {terms}", data).fit().table(covariates=True)


def product(width):
    data = people(100_000, levels=width)
    model = StratifiedTable2x2.from_formula
    return lambda: model("y ~ g * C(level) + x0", data).fit().summary_frame()


def marginal_rates(width):
    data = people(100_000, levels=width)
    model = StratifiedPersonTime.from_formula("count ~ C(level) + x0", data, exposure="t")
    return lambda: model.fit("rate_difference").marginal_rates()


def widths():
    for job, call, narrow, wide in [
        ("A table of 30 covariates, crude and adjusted", covariate_table, 3, 30),
        ("A product with 200 levels, 100,000 rows", product, 20, 200),
        ("Marginal rates of 200 groups, 100,000 rows", marginal_rates, 20, 200),
    ]:
        short, long = (best(call(width), 1)[0] for width in (narrow, wide))
        ratio = f"{long / short:.0f} times as long"
        yield Row(job, seconds(long), f"with {narrow}, {seconds(short)}", ratio)


def clustered_ordinal():
    rng, data = np.random.default_rng(0), people(200_000)
    data = data.assign(score=rng.integers(0, 101, len(data)), unit=data.index // 20)

    def memory(**options):
        model = StratifiedTableRxC.from_formula
        return peak_memory(lambda: model("score ~ g + x0", data, **options).fit().conf_int())

    ours, plain = memory(cluster="unit"), memory()
    job = "Memory of a clustered ordinal fit, 200,000 rows, 101 categories"
    peer = f"without clusters {megabytes(plain)}"
    yield Row(job, megabytes(ours), peer, f"{ours / plain:.1f} times as much")


def rare_endpoints():
    events = np.random.default_rng(0).binomial(30, 0.02, (2000, 10, 2))
    term, stratum, arm = np.indices(events.shape).reshape(3, -1)
    data = pd.DataFrame({"term": term, "s": stratum, "g": arm, "y": events.ravel(), "n": 30})
    tables = np.stack([events, 30 - events], -1).transpose(0, 2, 3, 1)

    def ours():
        return StratifiedTable2x2.fit_many("y ~ g + strata(s)", data, by="term", totals="n")

    def loop():
        with np.errstate(divide="ignore", invalid="ignore"):  # an arm may have no events
            each = [StratifiedTable(table) for table in tables]
            return [(x.oddsratio_pooled_confint(), x.test_null_odds()) for x in each]

    job = "Default limits for 2,000 rare endpoints of ten strata"
    yield against(job, best(ours, 3)[0], "a loop over `StratifiedTable`", best(loop, 3)[0])
