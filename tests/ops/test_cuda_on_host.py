"""The CUDA source, compiled for the host against the stand-in runtime in cuda_host/."""

import importlib.util
import math
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
import torch

from tests.ops.cases import (
    assert_finds_bad_entries,
    assert_keeps_digits_near_0_and_1,
    assert_keeps_digits_when_cancelling,
    assert_matches_twin,
    make_case,
)
from torch_adrkte.ops import native, recycled, recycled_sums

SHIM = Path(__file__).parent / "cuda_host"
CSRC = Path(__file__).parents[2] / "csrc"

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        sys.platform != "linux" or not shutil.which("g++"), reason="needs g++ on Linux"
    ),
]


def compile_for_host(source, target, *flags):
    includes = [f"-I{folder}" for folder in (SHIM, CSRC, sysconfig.get_path("include"))]
    command = ["g++", "-std=c++17", "-O1", "-pthread", *includes, *flags, "-x", "c++"]
    subprocess.run([*command, source, "-o", target], check=True)
    return target


@pytest.fixture(scope="module")
def host_module(tmp_path_factory):
    target = tmp_path_factory.mktemp("cuda_host") / "_cuda.so"
    compile_for_host(CSRC / "cuda/module.cu", target, "-shared", "-fPIC", "-fvisibility=hidden")
    return importlib.util.module_from_spec(importlib.util.spec_from_file_location("_cuda", target))


@pytest.fixture
def launches(host_module, monkeypatch):
    """Send the op's CPU tensors to the CUDA kernels, and list the kernels that ran."""
    kernels = []

    def launch(kernel, device, *arguments):
        kernels.append(kernel)
        getattr(host_module, kernel)(*arguments, (0, 0))

    monkeypatch.setattr(native, "launch", launch)
    monkeypatch.setattr(recycled, "is_enabled", lambda device: True)
    return kernels


@pytest.mark.parametrize(
    ("rows", "columns", "offset", "arms", "dtype", "layout"),
    [
        (40, 40, 0, None, torch.float64, "contiguous"),
        (11, 530, 515, None, torch.float32, "transposed"),
        (11, 270, 262, 3, torch.float64, "every other column"),
        (12, 35, -3, 4, torch.float32, "transposed"),
        (150, 37, -2, None, torch.float32, "every other column"),
        (9, 600, 700, None, torch.float64, "unaligned window"),
        (0, 5, 0, None, torch.float64, "contiguous"),
        (3, 0, 0, None, torch.float64, "contiguous"),
    ],
)
def test_forward_and_backward_match_the_twin(launches, rows, columns, offset, arms, dtype, layout):
    case = make_case(rows, columns, arms=arms, offset=offset, dtype=dtype)
    assert_matches_twin(case.with_layout(layout))
    assert launches == ["forward", "backward"]


@pytest.mark.parametrize(
    ("arms", "value"),
    [*((None, value) for value in (math.nan, -0.1, 0.0, 1.0, 1.1)), (3, [0.4, 0.4, 0.4])],
)
def test_bad_entries_are_found(launches, arms, value):
    assert_finds_bad_entries(value, arms=arms)
    assert launches == ["forward"]


def test_the_partial_fractions_keep_their_digits(launches):
    assert_keeps_digits_near_0_and_1()
    assert_keeps_digits_when_cancelling("residual")
    assert_keeps_digits_when_cancelling("gap")
    assert launches == ["forward", "backward", "forward", "forward"]


def test_a_failed_launch_raises(launches, host_module, monkeypatch):
    def launch_on_missing_device(kernel, device, *arguments):
        host_module.forward(*arguments, (1, 0))

    monkeypatch.setattr(native, "launch", launch_on_missing_device)
    assert [host_module.runs_on(device) for device in (0, 1)] == [True, False]
    with pytest.raises(RuntimeError, match="could not start: invalid argument"):
        recycled_sums(*make_case(3, 3))


@pytest.fixture(scope="module")
def run_sanitized(tmp_path_factory):
    target = tmp_path_factory.mktemp("races") / "races"
    compile_for_host(SHIM / "races.cpp", target, "-fsanitize=thread", "-g1")
    environment = os.environ | {"TSAN_OPTIONS": "halt_on_error=1 symbolize=0"}

    def run(kernel, skipped_barrier):
        command = [target, kernel, str(skipped_barrier)]
        result = subprocess.run(command, env=environment, capture_output=True, text=True)
        if "unexpected memory mapping" in result.stderr:
            pytest.skip("this ThreadSanitizer does not support the kernel's address randomization")
        return result

    return run


# With every field 1 and q = 1/2, an entry adds r + q d = 1.5 to the first sum, and
# 1 + 2 (r + q d) / q = 7 to the residual's gradient. The policy is 12 by 40.
# A last entry of 2 adds 3.
@pytest.mark.parametrize(
    ("kernel", "expected"),
    [
        ("rows", ["60"] * 12),
        ("bands", ["60"] * 12),
        ("redone", ["60"] * 11 + ["61.5"]),
        ("backward", ["84"] * 40),
    ],
)
def test_there_is_no_data_race(run_sanitized, kernel, expected):
    result = run_sanitized(kernel, skipped_barrier=0)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.split() == expected


@pytest.mark.parametrize(
    ("kernel", "barrier"), [("rows", 1), ("rows", 2), ("bands", 1), ("bands", 2), ("backward", 1)]
)
def test_a_missing_barrier_would_be_noticed(run_sanitized, kernel, barrier):
    assert "ThreadSanitizer: data race" in run_sanitized(kernel, barrier).stderr
