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
