"""Imports go down the layers only, and importing the package loads nothing heavy."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "torch_adrkte"
# From the top down. A module may import from later entries only, and from its own subpackage.
LAYERS = [
    *("__main__", "cli", "report", "plots", "studies"),
    *("readers", "simulate", "baselines"),
    *("learning", "nn", "monitor", "inference"),
    *("scores", "regression", "features", "diagnostics"),
    *("experiment", "assignment", "settings", "policies", "inputs"),
    *("backends", "kernels", "ops"),
    *("devices", "results", "progress", "exceptions", "_version"),
]
MODULES = sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"})


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = ((prefix + alias.name).split(".") for alias in node.names)
            yield from (name[1] for name in names if name[0] == "torch_adrkte" and len(name) > 1)


def test_imports_go_down():
    upward = []
    for path in MODULES:
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        allowed = LAYERS[LAYERS.index(own) :]
        upward += [f"{path.name}: {name}" for name in imported_layers(path) if name not in allowed]
    assert not upward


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
