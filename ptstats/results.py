"""The classes of what ptstats returns, for type hints and ``isinstance``.

They are made by the models, and not by calling them.

Examples
--------
>>> from ptstats import StratifiedTable2x2
>>> from ptstats.results import Results
>>> isinstance(StratifiedTable2x2.from_tables([30, 70, 18, 82]).fit(), Results)
True
"""

from ptstats._inference._test_results import (
    ExactTest,
    Heterogeneity,
    HypothesisTest,
    IndependenceTest,
    TrendTest,
    ZelenTest,
)
from ptstats._models._pooled_results import PooledResults
from ptstats._models._results import Results
from ptstats._models._rxc_results import RxCResults
from ptstats._models._subgroup_results import SubgroupResults
from ptstats._tables._report_table import ReportTable
from ptstats._writers._statsmodels_summary import Summary

__all__ = [
    "ExactTest",
    "Heterogeneity",
    "HypothesisTest",
    "IndependenceTest",
    "PooledResults",
    "ReportTable",
    "Results",
    "RxCResults",
    "SubgroupResults",
    "Summary",
    "TrendTest",
    "ZelenTest",
]
