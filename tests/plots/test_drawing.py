"""What every plot does with its text, its axis and a notebook."""

import io
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from matplotlib.figure import Figure

from ptstats import StratifiedTable2x2, plot_endpoints
from tests.helpers import BASE, ROOT, doubts_allowed, fit

NOTEBOOK = """
from IPython.core.interactiveshell import InteractiveShell
import matplotlib.figure

shell = InteractiveShell.instance()
shell.enable_gui = lambda gui: None
shell.run_cell("%matplotlib inline")
shell.run_cell("import matplotlib.pyplot as plt; from tests.helpers import BASE, fit")
drawn, counts = [], []
png = shell.display_formatter.formatters["image/png"]
png.enabled = True
png.for_type(matplotlib.figure.Figure, lambda figure: drawn.append(figure) or "")
for cell in [
    "fit(BASE).plot_forest()",
    "fit(BASE).plot_forest();",
    "figure = fit(BASE).plot_groups()",
    "fit(BASE).plot_groups(ax=plt.subplots()[1])",
    "fit(BASE).plot_groups(); plt.show()",
    "fit(BASE).plot_groups(); fit(BASE).plot_forest()",
]:
    shell.run_cell(cell, store_history=True).raise_error()
    counts.append(len(drawn))
    drawn.clear()
print(counts)
"""


def test_a_notebook_draws_each_plot_once(tmp_path, monkeypatch):
    pytest.importorskip("IPython")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    run = subprocess.run([sys.executable, "-c", NOTEBOOK], capture_output=True, cwd=ROOT)
    assert run.stdout.endswith(b"[1, 1, 1, 1, 1, 2]\n"), run


def test_a_script_gets_a_figure_that_pyplot_can_show():
    figure = fit(BASE).plot_forest()
    assert type(figure) is Figure
    assert plt.gcf() is figure


@doubts_allowed
def test_control_characters_leave_a_well_formed_svg():
    index = pd.MultiIndex.from_product([["a\x01", "b\x0b"], ["c\x02", "d"], [0, 1, 2]])
    data = index.to_frame(index=False, name=["term\x03", "site\x04", "dose\x05"])
    data = data.assign(**{"y\x06": range(10, 22), "n\x07": 50})
    formula = 'Q("y\x06") + Q("n\x07") ~ C(Q("dose\x05")) + strata(Q("site\x04"))'
    result = StratifiedTable2x2.from_formula(formula, data).fit()
    figures = [
        result.plot_forest(),
        result.plot_groups(),
        result.plot_trend(),
        StratifiedTable2x2.fit_subgroups(formula, data, by="term\x03").plot_forest(),
        plot_endpoints(StratifiedTable2x2.fit_many(formula, data, by="term\x03")),
        result.plot_forest(favours=("\x08", "\x1b"), labels={"Weight": "\f\uffff"}),
    ]
    for figure in figures:
        figure.savefig(svg := io.BytesIO(), format="svg")
        ElementTree.fromstring(svg.getvalue())


@doubts_allowed
@pytest.mark.parametrize("measure", ["odds_ratio", "risk_difference"])
def test_the_axis_of_plot_groups_holds_ordinary_limits(measure):
    data = {"g": list("abc"), "yes": [300, 320, 4], "no": [700, 680, 8]}
    result = StratifiedTable2x2.from_formula("yes + no ~ g", data).fit(measure)
    low, high = result.plot_groups().axes[0].get_ylim()
    frame = result.summary_frame()
    assert low < frame.lower.min() < frame.upper.max() < high


@doubts_allowed
def test_an_extreme_limit_does_not_flatten_the_others():
    data = {"g": list("abcd"), "yes": [300, 340, 320, 1e-4], "no": [700, 660, 680, 1e-4]}
    result = StratifiedTable2x2.from_formula("yes + no ~ g", data).fit(method="mh")
    assert result.summary_frame().upper.max() > 1e12
    assert result.plot_groups().axes[0].get_ylim()[1] < 100
