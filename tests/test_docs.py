"""The examples in the README, the manual and examples/ run, and print what they show."""

import contextlib
import io
import re
import runpy
import shutil
import warnings

import pytest

from ptstats import PtstatsWarning
from tests.helpers import ROOT, doubts_allowed
from tests.methods.test_reference_figures import CHECKS, agrees, figures

# A Python block, and the text block of its output if one comes straight after.
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```\n)?", re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def output_of(code, variables):
    out = io.StringIO()
    with contextlib.redirect_stdout(out), warnings.catch_warnings():
        warnings.simplefilter("always", PtstatsWarning)
        warnings.showwarning = lambda text, kind, *_: (
            print(f"PtstatsWarning: {text}") if kind is PtstatsWarning else None
        )
        exec(code, variables)
    return out.getvalue()


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```python" in page.read_text("utf-8")],
    ids=lambda p: p.name,
)
def test_examples(page, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples" / "data", "examples/data")
    variables = {}
    for code, shown in EXAMPLE.findall(page.read_text("utf-8")):
        assert output_of(code, variables).split() == shown.split(), code


@pytest.mark.parametrize(
    ("name", "line", "saved"),
    [
        ("cohort", "2.29 (1.99 to 2.63)", "cohort_table.docx"),
        ("trial", "35 (23.3)", "safety_table.docx"),
        ("case_control", "2.93 (1.69 to 5.09)", "case_control_table.docx"),
        ("meta_analysis", "0.2584", "meta_analysis.png"),
    ],
)
def test_each_jobs_script_runs_quietly(name, line, saved, monkeypatch, tmp_path, capsys):
    if name == "cohort":
        pytest.importorskip("tableone")  # which is not installed beside the oldest dependencies
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert line in capsys.readouterr().out
    assert (tmp_path / saved).stat().st_size > 1000


def test_every_reference_in_a_docstring_is_in_the_bibliography():
    entries = (ROOT / "docs" / "bibliography.md").read_text("utf-8").splitlines()
    source = "".join(path.read_text("utf-8") for path in (ROOT / "ptstats").rglob("*.py"))
    sections = " ".join(re.findall(r"References\n +-+\n(.*?)\n\n", source, re.DOTALL))
    cited = re.findall(r"([A-Z]\w+)[^();:.]*?(?: et al\.)? \((\d{4})\)", sections)
    assert len(cited) > 50
    for author, year in cited:
        assert any(author in entry and f"({year})" in entry for entry in entries), author


def test_the_validation_page_gives_our_figures_beside_the_papers():
    page = (ROOT / "docs" / "validation.md").read_text("utf-8")
    table = page.split("## The papers' figures")[1].split("\n## ")[0]
    rows = [line.split("|")[-3:-1] for line in table.splitlines() if re.search(r"\d \|$", line)]
    assert len(rows) >= 10
    papers = [
        (figure, value)
        for case, check in (parameter.values for parameter in CHECKS)
        if case["source"].startswith("Hu and Hu")
        for _, value, figure in figures(case, check)
    ]
    for printed, ours in rows:
        for figure, shown in zip(printed.split(","), ours.split(","), strict=True):
            values = [value for known, value in papers if known == figure.strip()]
            assert any(agrees(value, shown.strip(), 0) for value in values), (figure, shown)


@doubts_allowed
def test_the_demo_prints_the_papers_analyses(capsys):
    runpy.run_path(str(ROOT / "examples" / "papers.py"))
    out = capsys.readouterr().out
    for figure in (
        *("2.0194", "12.8219", "0.06261", "1.0140", "0.3026", "0.2545"),
        *("0.7638", "0.9043", "345.0348", "1.0279", "4.8242", "201.3895", "0.5052", "0.9626"),
        *("-0.0228", "-3.3674", "10.6333", "1.0155", "9.9753", "39.7%", "0.1259"),
    ):
        assert figure in out
