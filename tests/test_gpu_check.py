"""The one command for a GPU, rehearsed on the CPU."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import torch_adrkte
from benchmarks import agreement, gpu
from torch_adrkte import baselines

ROOT = Path(__file__).parents[1]
needs_a_shell = pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")


def gpu_check(root, *arguments, **variables):
    command = [root / "scripts" / "gpu-check", *arguments]
    environment = {**os.environ, "PYTHON": sys.executable, "CUDA_VISIBLE_DEVICES": "", **variables}
    return subprocess.run(command, env=environment, capture_output=True, text=True)


@needs_a_shell
@pytest.mark.slow
def test_a_rehearsal_builds_tests_compares_and_plots(tmp_path):
    # In a copy, since other tests have this checkout's modules loaded.
    hidden = shutil.ignore_patterns(".*", "*.so", "__pycache__", "build", "results", "*venv")
    root = shutil.copytree(ROOT, tmp_path / "a checkout", ignore=hidden)
    run = gpu_check(root, "--rehearse", tmp_path / "out")
    assert run.returncode == 0, run.stdout + run.stderr
    record = json.loads((tmp_path / "out" / "gpu.json").read_text())
    assert [row["Call"] for row in record["agreement"]] == list(agreement.CALLS)[::5]
    assert all(row["Speed-up"] > 0 for row in record["calls"])
    assert {row["Ran"] for row in record["fused_op"]} == {"native-cpu"}
    assert gpu.REHEARSAL in (tmp_path / "out" / "gpu.md").read_text()
    assert (tmp_path / "out" / "gpu.png").read_bytes().startswith(b"\x89PNG")
    assert "needs a CUDA GPU" in (tmp_path / "out" / "tests.log").read_text()


@needs_a_shell
@pytest.mark.slow
def test_without_a_gpu_it_says_so_and_writes_nothing(tmp_path):
    run = gpu_check(ROOT, tmp_path / "out")
    assert run.returncode == 2 and "CUDA" in run.stderr and "--rehearse" in run.stderr
    assert not (tmp_path / "out").exists()


@needs_a_shell
def test_a_failed_step_fails_the_command_and_stops_no_other(tmp_path):
    python = tmp_path / "python"
    python.write_text('#!/bin/sh\necho "ran $*"\ncase "$*" in "-m pytest"*) exit 1;; esac\n')
    python.chmod(0o755)
    run = gpu_check(ROOT, tmp_path, PYTHON=str(python))
    assert (run.returncode, run.stderr) == (1, "Failed: tests\n")
    assert "ran -m benchmarks.gpu --device cuda" in run.stdout


@pytest.mark.parametrize("wrong", [1 + 1e-5, np.nan, None])
def test_a_call_that_differs_or_raises_is_a_fault(wrong, monkeypatch, tmp_path):
    calls = {
        "wrong": lambda where: [1.0 * wrong if where.is_streamed else 1.0],
        "right": lambda where: [1.0, torch.tensor([torch.inf])],
    }
    monkeypatch.setattr(agreement, "CALLS", calls)
    monkeypatch.setattr(gpu, "CALLS", gpu.CALLS[:1])
    assert gpu.main(["--device", "cpu", "--shrink", "1000", "--output", str(tmp_path)]) == 1
    assert (tmp_path / "gpu.md").read_text().endswith("Failed: wrong.\n")


def test_every_public_function_and_class_that_computes_is_compared():
    functions = [name for name in torch_adrkte.__all__ if name.islower()]
    functions = [name for name in functions if callable(getattr(torch_adrkte, name))]
    functions += [f"baselines.{name}" for name in baselines.__all__ if name.islower()]
    classes = "ADRKTE", "KTEMetric", "Monitor"
    assert {*functions, *classes} <= {name.split(",")[0] for name in agreement.CALLS}
