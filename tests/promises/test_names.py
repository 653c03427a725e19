"""Every released name can still be imported, and called as it was."""

import pkgutil
import subprocess
import sys
from importlib import import_module

import pytest
import torch

import torch_adrkte
from tests.promises.names import operator_schema, resolve, scripts
from tests.promises.programs import sample
from tests.promises.records import for_each, releases
from tests.promises.signatures import class_breaks, parameter_breaks
from tests.snippets import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.ExperimentWarning")

# Loading one name binds others as a side effect, so each starts from the bare package.
AFTER_A_BARE_IMPORT = """
import sys, torch_adrkte
bare = set(vars(torch_adrkte))
for name in sys.argv[1:]:
    getattr(torch_adrkte, name)
    for bound in set(vars(torch_adrkte)) - bare:
        delattr(torch_adrkte, bound)
"""


def python(*arguments):
    run = subprocess.run([sys.executable, *arguments], cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout


@for_each("names", "paths")
def test_a_path_leads_to_what_it_did(version, name, released):
    value = resolve(name)
    if "same_as" in released:
        assert value is resolve(released["same_as"])
    elif "holds" in released:
        assert set(released["holds"]) <= set(value)
    elif "members" in released:
        assert [base for base in released["bases"] if not issubclass(value, resolve(base))] == []
        assert list(class_breaks(released, value)) == []
    elif "parameters" in released:
        assert list(parameter_breaks(released["parameters"], value)) == []


@for_each("names", "objects")
def test_an_object_keeps_its_attributes(version, name, released):
    value = sample(name)
    if "class" in released:
        assert isinstance(value, resolve(released["class"]))
    assert list(class_breaks(released, type(value), value)) == []


@for_each("names", "exports")
def test_a_star_import_gives_what_it_did(version, name, released):
    assert set(released) <= set(import_module(name).__all__)


@for_each("names", "operators")
def test_a_torch_operator_takes_what_it_did(version, name, released):
    assert operator_schema(name).is_backward_compatible_with(torch._C.parse_schema(released))


@for_each("names", "scripts")
def test_a_command_is_still_installed(version, name, released, capsys):
    # An editable install keeps the launcher that it was made with.
    for target in (released, scripts(ROOT)[name]):
        assert pkgutil.resolve_name(target)(["--version"]) == 0
        assert torch_adrkte.__version__ in capsys.readouterr().out


def test_the_package_runs_as_a_module():
    assert torch_adrkte.__version__ in python("-m", "torch_adrkte", "--version")


@pytest.mark.slow
def test_importing_the_package_is_enough_to_reach_its_names():
    exports = [record["exports"]["torch_adrkte"] for record in releases("names").values()]
    python("-c", AFTER_A_BARE_IMPORT, *sorted(set().union(*exports)))
