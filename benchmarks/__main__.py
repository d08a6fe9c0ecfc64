"""Print the benchmarks as a Markdown table. Name some to run only those."""

import os
import platform
import sys
from importlib.metadata import version

from benchmarks import (
    cohort,
    conditional,
    matched,
    regression,
    reports,
    scale,
    small,
    trial,
    widths,
)

JOBS = [
    small.small,
    conditional.exact,
    conditional.score,
    scale.rows,
    scale.text,
    scale.subgroups,
    scale.endpoints,
    scale.slope,
    scale.parquet,
    scale.growth,
    scale.importing,
    cohort.followup,
    cohort.register,
    trial.safety,
    trial.listing,
    matched.sets,
    matched.mixed,
    regression.regression,
    regression.matched_regression,
    regression.clustered,
    regression.weighted,
    regression.adjusted_endpoints,
    widths.widths,
    widths.clustered_ordinal,
    widths.rare_endpoints,
    reports.word,
]

by_name = {job.__name__: job for job in JOBS}
if set(sys.argv[1:]) - set(by_name):
    sys.exit(f"Choose from: {', '.join(by_name)}")
packages = ", ".join(
    f"{p} {version(p)}" for p in ("numpy", "scipy", "pandas", "statsmodels", "duckdb")
)
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
print(f"{packages}\n")
print("| Job | ptstats | Peer | Ratio |\n|---|---|---|---|")
for name in sys.argv[1:] or by_name:
    for row in by_name[name]():
        print(row, flush=True)
