"""The compiled CPU kernels against the twin."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.profiler import ProfilerActivity, profile

from tests.ops.cases import (
    LAYOUTS,
    assert_finds_bad_entries,
    assert_keeps_digits_near_0_and_1,
    assert_keeps_digits_when_cancelling,
    assert_matches_twin,
    assert_same,
    make_case,
    needs_native,
    sums_and_gradients,
    tracked,
)
from torch_adrkte.backends.matvec import gram_block
from torch_adrkte.core.by_arm import deal
from torch_adrkte.core.running import _products
from torch_adrkte.kernels import Gaussian, Sum
from torch_adrkte.ops import History, implementation, native, recycled_sums
from torch_adrkte.ops.passes import Affine, fused_arm_sums, fused_gaussians, fused_products

pytestmark = needs_native


@pytest.fixture(params=[(2, "baseline"), (4, "AVX2"), (8, "AVX512")], ids=lambda param: param[1])
def instruction_set(request, monkeypatch):
    lanes, name = request.param
    if lanes > native._max_lanes:
        pytest.skip(f"this CPU has no {name}")
    monkeypatch.setattr(native, "_max_lanes", lanes)


@pytest.mark.usefixtures("instruction_set")
class TestEachInstructionSet:
    @pytest.mark.parametrize("layout", LAYOUTS)
    @pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
    @pytest.mark.parametrize(("arms", "pair"), [(None, (1, 0)), (None, (0, 1)), (4, (3, 1))])
    def test_layouts(self, layout, dtype, arms, pair):
        case = make_case(39, 283, arms=arms, pair=pair, offset=240, dtype=dtype)
        assert_matches_twin(case.with_layout(layout))

    @pytest.mark.parametrize("value", [float("nan"), -0.1, 0.0, 1.0, 1.1])
    def test_bad_entries(self, value):
        assert_finds_bad_entries(value, dtype=torch.float32)

    def test_probabilities_near_0_and_1(self):
        assert_keeps_digits_near_0_and_1()

    @pytest.mark.parametrize("cancelled", ["residual", "gap"])
    def test_a_square_that_nearly_cancels_keeps_its_digits(self, cancelled):
        assert_keeps_digits_when_cancelling(cancelled)

    @pytest.mark.parametrize(
        "shape", [(1, 1, 1), (131, 65, 5), (7, 300, 16), (900, 22, 1)], ids=str
    )
    @pytest.mark.parametrize("scales", [[1.0], [0.05, 0.7, 30.0], [0.15, 0.3, 0.6]], ids=str)
    def test_gaussians_are_right_to_the_last_digits(self, shape, scales, monkeypatch):
        generator = torch.Generator().manual_seed(0)
        x, y = (torch.randn(shape[2], n, generator=generator).double().T for n in shape[:2])
        x[0] = y[0] = 1e9
        squared = (x[:, None] - y).square().sum(dim=2)
        expected = sum((-0.5 / scale**2 * squared).clamp_min(-200).exp() for scale in scales)
        monkeypatch.setattr(Gaussian, "_profile", None)  # so that the twin cannot have answered
        with torch.no_grad():
            found = gram_block(Sum(*map(Gaussian, scales)), x, y)
        torch.testing.assert_close(found, expected, rtol=2e-13, atol=0)
        assert found[0, 0] == len(scales)

    @pytest.mark.parametrize(
        "shape",
        [(1, 1, 1, 1, 1), (3, 2, 700, 65, 22), (2, 9, 130, 18, 101), (1, 3, 64, 4, 16)],
        ids=str,
    )
    def test_the_arms_sums_match_masked_products_and_so_do_tiles(self, shape):
        n_blocks, n_arms, n, rank, m = shape
        generator = torch.Generator().manual_seed(0)
        features, targets = (
            torch.randn(n_blocks, n, rank + m, generator=generator).double().split([rank, m], dim=2)
        )
        # Arm 1 is never drawn, and some rounds drew none of these arms.
        drawn = (
            torch.randint(n_arms + 1, (n_blocks, 1, n), generator=generator)
            == torch.arange(n_arms)[:, None]
        )
        drawn[:, 1:2] = False
        masked, tiles = features[:, None] * drawn[..., None], deal(features, drawn)
        for found in (fused_arm_sums(features, drawn), tiles.grams()):
            torch.testing.assert_close(found, features.mT[:, None] @ masked, rtol=0, atol=1e-11)
        for values in (targets.mT, targets.mT.contiguous()):
            for found in (fused_arm_sums(features, drawn, values), tiles.moments(values)):
                torch.testing.assert_close(found, values[:, None] @ masked, rtol=0, atol=1e-11)

    def test_the_exponential_is_within_two_roundings(self):
        x = torch.linspace(0, 15, 100_001, dtype=torch.float64)[:, None]
        found = fused_gaussians(x, x[:1], [-1.0], -200.0)
        torch.testing.assert_close(found, (-x * x).clamp_min(-200).exp(), rtol=4.5e-16, atol=0)
        assert fused_gaussians(x[:1] * torch.nan, x[:1], [-1.0], -200.0).isnan().all()

    @pytest.mark.parametrize(
        "shape", [(1, 1, 1, 1, 7), (3, 2, 1, 5, 640), (2, 3, 2, 37, 1001)], ids=str
    )
    @pytest.mark.parametrize("is_short", [False, True])
    @pytest.mark.parametrize("in_pair", [1.0, 0.4, 0.05])
    @pytest.mark.parametrize("is_affine", [False, True])
    def test_the_online_products_match_their_twin(self, shape, is_short, in_pair, is_affine):
        n_blocks, n_pairs, n_metrics, m, n = shape
        generator = torch.Generator().manual_seed(0)

        def normal(*size):
            return torch.randn(size, dtype=torch.float64, generator=generator)

        root = normal(n_pairs, n_metrics, m, m)
        target = normal(n_blocks, 1, n_metrics, n, m).mT
        gap, difference = normal(n_blocks, 2, *shape[1:]).unbind(dim=1)
        if is_affine:
            gap = Affine(2 * target, normal(*shape[:4], 9) / 3, normal(n_blocks, n, 9))
        factors = normal(n_blocks, n_pairs, 1, 4, n)
        is_in_pair = torch.rand(n_blocks, n_pairs, 1, 1, n, generator=generator) < in_pair
        factors[..., [0, 2, 3], :] *= is_in_pair
        so_far = normal(n_pairs, n_metrics, m, 1), root @ root.mT
        before = [each.clone() for each in so_far]

        arguments = target, gap, difference, factors, *so_far, is_short
        *sums, products = fused_products(*arguments)
        expected = _products(*arguments)
        if is_affine:
            expected[2][2].mul_(is_in_pair)
        torch.testing.assert_close([*sums, list(products)], expected, rtol=1e-9, atol=1e-6)
        assert all(map(torch.equal, so_far, before))


@settings(max_examples=150, derandomize=True, database=None, deadline=None)
@given(
    rows=st.integers(0, 70),
    columns=st.integers(0, 70),
    offset=st.integers(-75, 75),
    arms=st.sampled_from([None, None, 2, 3]),
    seed=st.integers(0, 1000),
)
def test_any_shape_and_offset(rows, columns, offset, arms, seed):
    assert_matches_twin(make_case(rows, columns, arms=arms, offset=offset, seed=seed))


def test_extreme_offsets_do_not_overflow():
    case = make_case(20, 20, offset=20)
    assert_same(recycled_sums(*case._replace(offset=2**63 - 1)), recycled_sums(*case))
    assert not recycled_sums(*case._replace(offset=-(2**63)))[0].any()


def test_a_strided_history():
    case = make_case(30, 30)
    strided = History(*(field.repeat_interleave(2)[::2] for field in case.history))
    assert_same(recycled_sums(*case._replace(history=strided)), recycled_sums(*case))


@pytest.mark.parametrize("arms", [None, 3])
def test_the_number_of_threads_changes_no_bit(monkeypatch, arms):
    case = make_case(900, 900, arms=arms)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 1)
    alone = sums_and_gradients(case)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    torch.testing.assert_close(sums_and_gradients(case), alone, rtol=0, atol=0)
    assert_matches_twin(case)


@pytest.mark.parametrize("layout", ["contiguous", "transposed"])
def test_allocation_is_linear(layout):
    n = 1000
    case, leaves = tracked(make_case(n, n, dtype=torch.float32).with_layout(layout))
    with profile(activities=[ProfilerActivity.CPU], profile_memory=True) as profiler:
        torch.autograd.grad(recycled_sums(*case)[0].sum(), leaves)
    allocated = sum(max(0, event.self_cpu_memory_usage) for event in profiler.events())
    assert 32 * n <= allocated <= 128 * n  # the outputs alone take 32 bytes a row


def test_the_environment_can_turn_native_code_off(monkeypatch):
    case = make_case(9, 9)
    expected = recycled_sums(*case)
    monkeypatch.setenv("ADRKTE_NO_NATIVE", "1")
    monkeypatch.delattr(native, "forward")
    assert implementation("cpu") == "torch-fallback"
    assert_same(recycled_sums(*case), expected)


FORK = """
import os, signal, torch
from tests.ops.cases import make_case
from torch_adrkte.ops import recycled_sums

torch.set_num_threads(2)
case = make_case(1000, 1000)
expected = recycled_sums(*case)[0].tolist()
if os.fork() == 0:
    signal.alarm(30)  # ends a child that hangs
    os._exit(recycled_sums(*case)[0].tolist() != expected)
print(os.waitstatus_to_exitcode(os.wait()[1]))
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_child_forked_after_threads_ran_finishes():
    root = Path(__file__).parents[2]
    result = subprocess.run([sys.executable, "-c", FORK], cwd=root, capture_output=True, text=True)
    assert result.stdout.strip() == "0", result.stderr
