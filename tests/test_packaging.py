"""The package installs and runs outside the checkout, with a compiler and without.

Each install goes into a folder of its own and borrows this environment's dependencies.
"""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = [
    "csrc",
    "torch_adrkte",
    "LICENSE",
    "MANIFEST.in",
    "README.md",
    "pyproject.toml",
    "setup.py",
]
HAS_NVCC = sys.platform == "linux" and shutil.which("nvcc") is not None

STRICT = {"ADRKTE_STRICT_BUILD": "1"}
STRICT_CPU_ONLY = STRICT | {"ADRKTE_SKIP_CUDA": "1"}
NO_COMPILER = {"CC": "missing-cc", "CXX": "missing-cxx", "ADRKTE_SKIP_CUDA": "1"}

ANALYSIS = """
import json
import numpy as np
import torch_adrkte

rng = np.random.default_rng(0)
X, A = rng.normal(size=(200, 2)), rng.integers(2, size=200)
Y = X[:, 0] + 3 * A + rng.normal(size=200)
result = torch_adrkte.adr_kte(Y, X, A, np.full((200, 200), 0.5))
print(json.dumps([torch_adrkte.__file__, result.backend, result.pvalue]))
"""

THREADS = """
import torch
from torch_adrkte.ops import History, recycled_sums

torch.manual_seed(0)
torch.set_num_threads(2)
history = History(torch.arange(1000) % 2, *torch.rand(5, 1000, dtype=torch.float64))
arguments = (0.1 + 0.8 * torch.rand(1000, 1000), history, (1, 0))
print(torch.allclose(recycled_sums(*arguments)[0], recycled_sums(*arguments, native=False)[0]))
"""

pytestmark = [
    pytest.mark.slow,
    pytest.mark.xdist_group("packaging"),
    pytest.mark.skipif(
        os.name != "posix" or not shutil.which("c++"), reason="needs a Unix C++ compiler"
    ),
]


def run(*command, cwd, variables=None):
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("ADRKTE_", "GIT_", "PYTHONPATH"))
    }
    environment = inherited | (variables or {})
    result = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    if result.returncode != 0:
        raise RuntimeError(result.stdout + result.stderr)
    return result.stdout


def build(kind, source, folder, variables=None):
    pytest.importorskip("build.__main__")
    command = [sys.executable, "-m", "build", "--no-isolation", f"--{kind}", "--outdir", folder]
    run(*command, source, cwd=folder, variables=variables)
    (archive,) = folder.iterdir()
    return archive


def install(requirement, folder, variables=None):
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir", "--no-compile"]
    command = [sys.executable, "-m", "pip", "install", *options, "--target", folder / "site"]
    run(*command, requirement, cwd=folder, variables=variables)
    return folder / "site"


def run_installed(site, *arguments):
    # -S ignores .pth files, through which an editable install would supply what is missing.
    dependencies = [entry for entry in sys.path if entry.endswith("-packages")]
    variables = {"PYTHONPATH": os.pathsep.join([str(site), *dependencies])}
    return run(sys.executable, "-S", *arguments, cwd=site.parent, variables=variables)


def assert_analysis_runs(site, backend):
    location, actual_backend, pvalue = json.loads(run_installed(site, "-c", ANALYSIS))
    assert Path(location).is_relative_to(site)
    assert actual_backend == backend
    assert pvalue < 0.01


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A git repository of the work tree's sources, with nothing built."""
    folder = tmp_path_factory.mktemp("source")
    built = shutil.ignore_patterns("__pycache__", "*.so")
    for name in SOURCES:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, folder / name, ignore=built)
        else:
            shutil.copy(ROOT / name, folder)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Add sources"]):
        run(*git, *arguments, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def sdist(source, tmp_path_factory):
    return build("sdist", source, tmp_path_factory.mktemp("sdist"))


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    """The one build that includes CUDA, for every major architecture."""
    return build("wheel", source, tmp_path_factory.mktemp("wheel"), STRICT)


@pytest.fixture(scope="module")
def installed_wheel(wheel, tmp_path_factory):
    return install(wheel, tmp_path_factory.mktemp("installed_wheel"))


def test_the_wheel_holds_every_file_of_the_package(source, wheel):
    expected = run("git", "ls-files", "torch_adrkte", cwd=source).splitlines()
    with zipfile.ZipFile(wheel) as archive:
        assert set(expected) - set(archive.namelist()) == set()
    assert "-cp310-abi3-" in wheel.name


def test_from_a_wheel(installed_wheel):
    assert_analysis_runs(installed_wheel, "dense+native-cpu")


@pytest.mark.skipif(not HAS_NVCC, reason="needs nvcc")
def test_nvcc_links_a_module_that_loads_and_answers(installed_wheel):
    # Imported on its own: it needs no torch, and no driver until a kernel is launched.
    script = "import _cuda; print(_cuda.runs_on(999))"
    assert run(sys.executable, "-c", script, cwd=installed_wheel / "torch_adrkte/ops") == "False\n"


def test_from_an_sdist(sdist, tmp_path):
    assert_analysis_runs(install(sdist, tmp_path, STRICT_CPU_ONLY), "dense+native-cpu")


def test_from_a_git_url_and_with_plain_threads(source, tmp_path):
    site = install(
        f"git+{source.as_uri()}", tmp_path, STRICT_CPU_ONLY | {"ADRKTE_SKIP_OPENMP": "1"}
    )
    assert run_installed(site, "-c", THREADS) == "True\n"
    assert_analysis_runs(site, "dense+native-cpu")


def test_without_a_compiler_the_fallback_runs_and_says_so(sdist, tmp_path):
    site = install(sdist, tmp_path, NO_COMPILER)
    assert not list(site.rglob("*.so"))
    assert_analysis_runs(site, "dense+torch-fallback")


def test_a_strict_build_refuses_to_fall_back(sdist, tmp_path):
    with pytest.raises(RuntimeError, match="missing-c"):
        install(sdist, tmp_path, NO_COMPILER | STRICT)
