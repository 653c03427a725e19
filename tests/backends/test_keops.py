"""KeOps in fresh processes, on the machines and caches that trip it up."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
import torch

from torch_adrkte.backends import available_backends, choose_backend
from torch_adrkte.backends.keops import KeOps
from torch_adrkte.backends.keops_cache import breaks_in_shell, cache_folder, writing
from torch_adrkte.exceptions import BackendError
from torch_adrkte.kernels import Gaussian

pytestmark = pytest.mark.keops

WORKER = Path(__file__).with_name("keops_worker.py")
SILENT_SUCCESS = (0, "", "")


class Run(NamedTuple):
    outcomes: list[tuple[int, str, str]]
    compilations: int


def run_workers(folder, cache, *, workers=1, compile_with=None):
    """Start workers at once, with a compiler that counts the modules it is asked for."""
    real = shlex.quote(shutil.which(os.environ.get("CXX", "g++")))
    log, compiler = folder / "compilations", folder / "counting-g++"
    log.write_text("")
    compiler.write_text(
        f'#!/bin/sh\ncase "$*" in *pykeops_cpp_*)\n echo >> {shlex.quote(str(log))}\n'
        f' {compile_with or ":"};;\nesac\nexec {real} "$@" -O0\n'
    )
    compiler.chmod(0o755)
    variables = {**os.environ, "CXX": str(compiler), "KEOPS_CACHE_FOLDER": str(cache)}
    processes = [
        subprocess.Popen(
            [sys.executable, WORKER],
            env=variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        for _ in range(workers)
    ]
    try:
        printed = [process.communicate(timeout=600) for process in processes]
    finally:
        for process in processes:
            process.kill()
    outcomes = [(each.returncode, *text) for each, text in zip(processes, printed, strict=True)]
    return Run(outcomes, len(log.read_text()))


@pytest.fixture(scope="module")
def shared_cache(tmp_path_factory):
    """A cache with a space in its path, and how two workers fared that found it empty."""
    folder = tmp_path_factory.mktemp("keops")
    cache = folder / "my cache"
    return cache, run_workers(folder, cache, workers=2)


@pytest.mark.slow
def test_workers_share_one_silent_compilation_under_a_path_with_a_space(shared_cache):
    cache, run = shared_cache
    assert run.outcomes == [SILENT_SUCCESS] * 2
    # Each worker tried four scales, four sizes, four numbers of columns and two dtypes.
    assert run.compilations == 1
    assert len(list(cache.rglob("*.so"))) == 1


@pytest.mark.slow
def test_a_truncated_index_costs_no_compilation(shared_cache, tmp_path):
    cache = shutil.copytree(shared_cache[0], tmp_path / "cache")
    (module,) = cache.rglob("*.so")
    module.with_name("LoadKeOps_cpp_class_cache.pkl").write_bytes(b"")
    assert run_workers(tmp_path, cache) == ([SILENT_SUCCESS], 0)


@pytest.mark.slow
def test_truncated_modules_are_built_again(shared_cache, tmp_path):
    cache = shutil.copytree(shared_cache[0], tmp_path / "cache")
    for path in cache.glob("*/*/*"):
        os.truncate(path, path.stat().st_size // 2)
    assert run_workers(tmp_path, cache) == ([SILENT_SUCCESS], 1)


@pytest.mark.slow
def test_a_failing_compiler_is_quoted(tmp_path):
    complain = "echo 'Python.h: No such file' >&2; exit 1"
    ((status, output, errors),), _ = run_workers(tmp_path, tmp_path, compile_with=complain)
    assert (status, output) == (1, "")
    message = errors.partition("BackendError: backend='keops' could not compile")[2]
    assert "Python.h: No such file" in message
    assert "backend='tiled'" in message


def test_a_missing_compiler_is_reported_before_any_work(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CXX", raising=False)
    assert "no C++ compiler" in available_backends()["keops"]
    with pytest.raises(BackendError, match=r"no C\+\+ compiler.*backend='tiled'"):
        choose_backend(
            "keops", kernel=Gaussian(1.0), rows=5, columns=5, device="cpu", memory_budget=0
        )


def test_a_cache_that_cannot_be_made_gives_way_to_a_temporary_one(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("KEOPS_CACHE_FOLDER", str(tmp_path / "file"))
    assert os.access(cache_folder(), os.W_OK)


@pytest.mark.parametrize("name", ["my cache", "O'Brien", "cache(1)"])
def test_awkward_paths_are_reached_through_a_link(monkeypatch, tmp_path, name):
    monkeypatch.setenv("KEOPS_CACHE_FOLDER", str(tmp_path / name))
    folder = cache_folder()
    assert not breaks_in_shell(folder)
    assert folder.resolve().parent == (tmp_path / name).resolve()


def test_an_interrupted_build_leaves_nothing_behind(tmp_path):
    platform = tmp_path / "platform"
    platform.mkdir()
    with writing(tmp_path):
        (platform / "finished.so").write_text("whole")
    with pytest.raises(KeyboardInterrupt), writing(tmp_path):
        (platform / "unfinished.so").write_text("ha")
        raise KeyboardInterrupt
    with writing(tmp_path):
        assert [path.name for path in platform.iterdir()] == ["finished.so"]


@pytest.mark.slow
def test_points_too_wide_for_the_stack_are_refused():
    x = torch.zeros(1, 2**18 + 1)
    with pytest.raises(BackendError, match="up to 262,144 dimensions; these have 262,145"):
        KeOps().matvec(Gaussian(1.0), x, x, torch.ones(1))
