"""mypy accepts a user's valid program, and rejects each mistake in another."""

import typing

import pytest

from ptstats import StratifiedPersonTime, StratifiedTable2x2, StratifiedTableRxC, _types
from ptstats._inference._method_table import option_names
from tests.helpers import ROOT

VALID = """
from ptstats import StratifiedPersonTime as PT, StratifiedTable2x2 as T, StratifiedTableRxC
from ptstats.results import Results
data = {"y": [1, 2]}
model = PT.from_formula("y ~ g", data, exposure="t")
rates = model.fit("rate_ratio", "random_effects", tau2="dl")
rates.model.rates(per=1000)
error: float = rates.test_homogeneity("zelen").pvalue_se
any_result: Results = rates
T.from_tables([1, 2, 3, 4]).fit("odds_ratio").model.risks()
T.fit_subgroups("y ~ g", data, by="s", totals="n", skew=True).overall.model.risks()
PT.fit_many("y ~ g", data, by="s", exposure="t", measure="rate_difference")
StratifiedTableRxC.fit_many("y ~ g", data, by="s", measure="win_odds")
"""
MISTAKES = [
    'rates.model.fit(method="random_effects", tua2="dl")',
    'rates.model.fit(method="random_effects", tau2="ml")',
    'PT.fit_many("y ~ g", data, by="s", exposur="t")',
    'PT.fit_subgroups("y ~ g", data, by="s", exposur="t")',
    'rates.model.fit("odds_ratio")',
    'PT.fit_many("y ~ g", data, by="s", measure="odds_ratio")',
    'T.fit_subgroups("y ~ g", data, by="s", measure="rate_ratio")',
    "rates.model.risks()",
    'rates.test_homogeneity("q").pvalue_se',
]


def test_mypy_rejects_the_mistakes_and_nothing_else(tmp_path, monkeypatch):
    api = pytest.importorskip("mypy.api")
    monkeypatch.chdir(ROOT)
    program = tmp_path / "program.py"
    program.write_text(VALID + "\n".join(MISTAKES))
    report = api.run([str(program)])[0]
    lines = {int(line.split(":")[1]) for line in report.splitlines() if ": error:" in line}
    first = VALID.count("\n") + 1
    assert lines == set(range(first, first + len(MISTAKES))), report


def test_the_typed_keywords_are_those_of_the_methods_and_the_models():
    assert set(typing.get_type_hints(_types.FitOptions)) == set(option_names())
    models = (StratifiedPersonTime, StratifiedTable2x2, StratifiedTableRxC)
    own = {name for model in models for name in model._keywords}
    assert set(typing.get_type_hints(_types.ModelKeywords)) == own | set(option_names())
