"""Published and independently computed figures; reference/README.md has the format."""

import json
import math
import warnings
from decimal import Decimal
from operator import attrgetter

import numpy as np
import pytest

import ptstats
from tests.helpers import ROOT


def name_of(check):
    words = [
        *check.get("fit", {}).values(),
        check.get("call", "fit"),
        *check.get("args", {}).values(),
    ]
    return " ".join(map(str, words))


CHECKS = [
    pytest.param(case, check, id=f"{path.stem}-{case['name']}-{name_of(check)}")
    for path in sorted((ROOT / "tests" / "reference").glob("*.json"))
    for case in json.loads(path.read_text())
    for check in case["checks"]
]


def agrees(found, expected, rtol):
    if expected is None:
        return math.isnan(found)
    if expected == "inf":
        return found == math.inf
    if not isinstance(expected, str):
        return math.isclose(found, expected, rel_tol=rtol)
    if expected.startswith("<"):
        return found < float(expected[1:])
    printed = Decimal(expected)
    return abs(Decimal(found) - printed) <= Decimal(5).scaleb(printed.as_tuple().exponent - 1)


def figures(case, check):
    """Run a check, and yield each field's name, our value and the expected figure."""
    kind = getattr(ptstats, case["model"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ptstats.PtstatsWarning)
        if "tables" in case:
            model = kind.from_tables(case["tables"])
        else:
            model = kind.from_formula(case["formula"], case["data"], **case["options"])
        choice = check.get("fit", {})
        if choice.get("method") == "random_effects":  # for which the peers' limits are normal
            choice = {"hartung_knapp": False} | choice
        result = model.fit(**choice)
        if "call" in check:
            result = getattr(result, check["call"])(**check.get("args", {}))
    for field, expected in check["expect"].items():
        found = np.ravel(attrgetter(field)(result)).astype(float)
        listed = expected if isinstance(expected, list) else [expected]
        for value, figure in zip(found, listed, strict=True):
            yield field, value, figure


@pytest.mark.parametrize(("case", "check"), CHECKS)
def test_figure(case, check):
    for field, value, figure in figures(case, check):
        message = f"{field} is {value!r}, not {figure} ({case['source']})"
        assert agrees(value, figure, case.get("rtol", 1e-8)), message
