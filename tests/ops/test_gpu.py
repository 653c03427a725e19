"""The CUDA kernels on a real GPU."""

import math

import pytest
import torch

from tests.ops.cases import (
    LAYOUTS,
    assert_finds_bad_entries,
    assert_keeps_digits_near_0_and_1,
    assert_keeps_digits_when_cancelling,
    assert_matches_twin,
    assert_same,
    make_case,
    sums_and_gradients,
)
from torch_adrkte.ops import implementation, recycled_sums

pytestmark = pytest.mark.gpu


def test_the_cuda_module_is_in_use():
    assert implementation("cuda") == "native-cuda", "install with nvcc on the PATH"


@pytest.mark.parametrize("arms", [None, 3])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_every_layout_matches_the_twin(arms, dtype):
    case = make_case(700, 900, arms=arms, offset=150, dtype=dtype).to("cuda")
    for layout in LAYOUTS:
        assert_matches_twin(case.with_layout(layout))


@pytest.mark.parametrize("arms", [None, 3])
def test_more_rows_than_blocks(arms):
    assert_matches_twin(make_case(270_000, 5, arms=arms).to("cuda"))


@pytest.mark.parametrize(("arms", "value"), [(None, math.nan), (None, 1.0), (3, [0.4, 0.4, 0.4])])
def test_bad_entries_are_found(arms, value):
    assert_finds_bad_entries(value, arms=arms, device="cuda")


def test_the_partial_fractions_keep_their_digits():
    assert_keeps_digits_near_0_and_1("cuda")
    assert_keeps_digits_when_cancelling("residual", "cuda")
    assert_keeps_digits_when_cancelling("gap", "cuda")


def test_the_twin_runs_on_the_gpu():
    case = make_case(300, 300)
    assert_same(sums_and_gradients(case.to("cuda"), native=False), sums_and_gradients(case))


def test_the_kernel_waits_for_the_callers_stream():
    case = make_case(300, 300).to("cuda")
    expected = recycled_sums(*case)
    late = torch.zeros_like(case.policy)
    torch.cuda.synchronize()
    with torch.cuda.stream(torch.cuda.Stream()):
        torch.cuda._sleep(100_000_000)
        late.copy_(case.policy)
        actual = recycled_sums(*case._replace(policy=late))
    torch.cuda.synchronize()
    assert_same(actual, expected)


@pytest.mark.skipif(torch.cuda.device_count() < 2, reason="needs two CUDA GPUs")
def test_a_second_gpu_is_used_without_becoming_current():
    with torch.cuda.device(0):
        assert_matches_twin(make_case(300, 300).to("cuda:1"))
        assert torch.cuda.current_device() == 0
