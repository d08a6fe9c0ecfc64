"""Stratified comparisons of rates and risks.

The names below are the public interface. Every module but ``datasets`` and
``results`` is private and may change.
"""

import importlib as _importlib
import typing as _typing

from ptstats import datasets
from ptstats._errors import InputError, PtstatsWarning
from ptstats._models._person_time import StratifiedPersonTime
from ptstats._models._pooled_results import pool_imputations
from ptstats._models._table2x2 import StratifiedTable2x2
from ptstats._models._table_rxc import StratifiedTableRxC
from ptstats._plots._endpoints import plot_endpoints
from ptstats._tables._endpoints import endpoint_table
from ptstats._tables._estimate_table import estimate_table
from ptstats._tables._frame_table import frame_table
from ptstats._tables._joining import merge_tables, stack_tables
from ptstats._tabulate._events import tabulate_events
from ptstats._tabulate._followup import tabulate_followup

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
