"""Stratified comparisons of rates and risks.

The names below are the public interface. Every module but ``datasets`` and
``results`` is private and may change.
"""

import importlib as _importlib
import typing as _typing

from ptstats import datasets
from ptstats._errors import InputError, PtstatsWarning
from ptstats.models._person_time import StratifiedPersonTime
from ptstats.models._pooled_results import pool_imputations
from ptstats.models._table2x2 import StratifiedTable2x2
from ptstats.models._table_rxc import StratifiedTableRxC
from ptstats.report._merging import merge_tables
from ptstats.report._stacking import stack_tables
from ptstats.tabulate._events import tabulate_events
from ptstats.tabulate._followup import tabulate_followup
from ptstats.views._endpoint_views import endpoint_table, plot_endpoints
from ptstats.views._estimate_table import estimate_table
from ptstats.views._frame_table import frame_table

if _typing.TYPE_CHECKING:
    from ptstats import results

__version__ = "0.1.0"

__all__ = [
    "InputError",
    "PtstatsWarning",
    "StratifiedPersonTime",
    "StratifiedTable2x2",
    "StratifiedTableRxC",
    "datasets",
    "endpoint_table",
    "estimate_table",
    "frame_table",
    "merge_tables",
    "plot_endpoints",
    "pool_imputations",
    "results",
    "stack_tables",
    "tabulate_events",
    "tabulate_followup",
]


def __getattr__(name: str) -> object:
    if name == "results":  # which imports statsmodels, so only when it is asked for
        return _importlib.import_module("ptstats.results")
    raise AttributeError(f"module 'ptstats' has no attribute {name!r}")
