import re

import numpy as np
import pandas as pd
import pytest

from ptstats import StratifiedPersonTime, StratifiedTable2x2
from tests.helpers import FORMULA


@pytest.fixture(params=["tables", "person_time"])
def build(request):
    """Give a function from a frame to either model."""

    def build(data, formula=FORMULA, size=None, **options):
        options.setdefault("eval_env", 1)
        if request.param == "tables":
            return StratifiedTable2x2.from_formula(formula, data, freq_weights=size, **options)
        size = "t" if size is None else size
        return StratifiedPersonTime.from_formula(formula, data, exposure=size, **options)

    return build


def pytest_make_parametrize_id(val):
    """Name a case for its value, where pytest would only number it."""
    if isinstance(val, dict | list | tuple | pd.Series | pd.DataFrame | np.ndarray):
        return re.sub(r" at 0x\w+|\s+", " ", repr(val))[:60]
    if getattr(val, "__name__", "") == "<lambda>":
        return " ".join(val.__code__.co_names) or "unchanged"
    return None
