"""Imports go down the layers only, and importing the package loads nothing heavy."""

import ast
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "torch_adrkte"
# From the top down. A module belongs to the longest entry that its name starts with, and may
# import from that entry and later ones. docs/architecture.md explains them.
LAYERS = [
    *("__main__", "cli", "scorecard", "report", "plots", "streaming", "analysis"),
    *("studies", "simulate", "baselines"),
    *("learning", "nn", "monitor", "inference"),
    *("regression", "core"),
    *("diagnostics", "readers", "encoders"),
    *("data.experiment", "data.vetting", "data.causes"),
    *("data.segments", "data.covariates", "data.counts"),
    *("data.agreement", "data.availability", "data.draws", "data.support", "data.assignment"),
    *("policies", "data"),
    *("backends", "kernels", "ops"),
    *("results", "workers", "devices", "process", "files", "checks", "progress", "text"),
    *("exceptions", "messages", "_moved", "_version"),
]
MODULES = sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"})


def nodes_of(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def layer_of(dotted):
    return max((layer for layer in LAYERS if f"{dotted}.".startswith(f"{layer}.")), key=len)


def imports_of(path):
    for node in nodes_of(path):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = ((prefix + alias.name).partition(".") for alias in node.names)
            yield from (rest for package, _, rest in names if package == "torch_adrkte" and rest)


def test_imports_go_down():
    upward = []
    for path in MODULES:
        own = layer_of(".".join(path.relative_to(PACKAGE).with_suffix("").parts))
        allowed = LAYERS[LAYERS.index(own) :]
        upward += [f"{path}: {name}" for name in imports_of(path) if layer_of(name) not in allowed]
    assert not upward


def repeated(names):
    return [name for name, count in Counter(names).items() if count > 1]


def test_no_two_modules_share_a_name():
    # A subpackage goes by its folder's name, which its main module may repeat.
    names = [path.parent.name if path.stem == "__init__" else path.stem for path in MODULES]
    names = [
        name for name, path in zip(names, MODULES, strict=True) if path.stem != path.parent.name
    ]
    assert not repeated(name.removesuffix("s") for name in names)


def test_no_two_classes_or_shared_functions_share_a_name():
    kinds = ast.ClassDef | ast.FunctionDef
    bodies = (ast.parse(path.read_text(encoding="utf-8")).body for path in MODULES)
    names = [
        node.name
        for body in bodies
        for node in body
        if isinstance(node, ast.ClassDef) or (isinstance(node, kinds) and node.name[0] != "_")
    ]
    # Every subcommand has these two.
    assert sorted(repeated(names)) == ["add_arguments", "run_command"]


@pytest.mark.slow
def test_heavy_libraries_load_only_when_needed():
    program = """
import sys, torch_adrkte
heavy = {"matplotlib", "pandas", "sklearn", "pykeops", "torch"}
print(sorted(heavy & set(sys.modules)))
torch_adrkte.adr_kte([*range(40)], None, [0, 1] * 20, [[0.5] * 40] * 40)
print(sorted(heavy & set(sys.modules)))
"""
    run = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    assert run.stdout.splitlines() == ["[]", "['torch']"]
