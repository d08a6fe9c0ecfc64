"""Imports follow the layers, and the public surface is the documented one."""

import ast
import graphlib
import inspect
import subprocess
import sys

import pytest

import ptstats
from tests.helpers import BASE, ROOT, fit

# Each may import only from itself and those before it.
LAYERS = [
    "_errors",
    "_limits",
    "_formatting",
    "_phrases",
    "_notes",
    "_threads",
    "_progress",
    "_arguments",
    "_types",
    "_methods.core",
    "_methods.pooled",
    "_methods.likelihood",
    "_methods.regression",
    "_methods.exact",
    "_methods.categories",
    "_data.values",
    "_data.frames",
    "_data.formula",
    "_data.tally",
    "_data.cells",
    "_data.standards",
    "_data.read",
    "_tabulate",
    "_inference",
    "_inference.hypotheses",
    "_estimates",
    "_writers",
    "_tables",
    "_plots",
    "_models",
    "results",
    "datasets",
    "__init__",
]
MODULES = sorted((ROOT / "ptstats").rglob("*.py"))


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "use absolute imports"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def name_of(path):
    return path.relative_to(ROOT / "ptstats").with_suffix("").parts


def layer_of(parts):
    return next(LAYERS.index(x) for x in (".".join(parts[:2]), parts[0]) if x in LAYERS)


@pytest.mark.parametrize("path", MODULES, ids=lambda path: "/".join(name_of(path)))
def test_imports_follow_the_layers(path):
    own = name_of(path)
    for package, *inside in imports(path):
        if package == "ptstats":
            assert layer_of(inside) <= layer_of(own)
            assert own[0] != "_writers" or inside[0] not in (
                "_data",
                "_inference",
                "_estimates",
            )
            # A view reads the records, so it cannot fit or test anything itself.
            if own[0] == "_tables" and inside[0] == "_inference":
                assert inside[1] in ("_analysis", "_test_results") or inside[-1] == "Margin"
        elif own[0] == "_methods":
            assert package in {"numpy", "scipy", *sys.stdlib_module_names}


def test_no_modules_import_each_other_even_for_types():
    names = {name_of(path): path for path in MODULES}
    needs = {
        name: {tuple(x[1:n]) for x in imports(path) for n in (len(x) - 1, len(x))} & set(names)
        for name, path in names.items()
    }
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) == len(MODULES)


def test_an_unknown_axis_is_an_error():
    sums = fit(BASE)._fit.cells.sums
    assert sums.dense("endpoint")["events"] == 27
    for call in (sums.dense, sums.shape, sums.merged):
        with pytest.raises(KeyError, match="strata"):
            call("strata")


def test_importing_leaves_slow_and_optional_packages_alone():
    code = "import sys, ptstats; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT)
    loaded = set(run.stdout.split())
    assert "ptstats" in loaded
    slow = {"statsmodels", "scipy.special", "scipy.optimize", "matplotlib", "narwhals", "patsy"}
    assert not loaded & (slow | {"polars", "duckdb", "pyspark"})


def test_public_names_have_an_example():
    things = [
        getattr(ptstats, name)
        for name in ptstats.__all__
        if name not in ("datasets", "results")
    ]
    for owner in (ptstats.StratifiedPersonTime, ptstats.StratifiedTable2x2, type(fit(BASE))):
        members = inspect.getmembers(owner, inspect.isroutine)
        things += [member for name, member in members if not name.startswith("_")]
    for thing in [*things, ptstats.datasets.load]:
        assert ">>>" in thing.__doc__, thing


def test_only_one_module_gives_warnings():
    giving = [path.name for path in MODULES if "warnings.warn(" in path.read_text("utf-8")]
    assert giving == ["_notes.py"]
