"""Inputs for the fused op, and the checks that every compiled kernel must pass on them."""

import math
from typing import NamedTuple

import pytest
import torch

from torch_adrkte.ops import History, implementation, recycled_sums

needs_native = pytest.mark.skipif(
    implementation("cpu") != "native-cpu", reason="the CPU module is not built, or is turned off"
)

DIFFERENTIABLE = ("residual", "difference", "gap")

LAYOUTS = {
    "contiguous": lambda policy: policy,
    "transposed": lambda policy: policy.transpose(0, -1).contiguous().transpose(0, -1),
    "every other column": lambda policy: policy.repeat_interleave(2, dim=1)[:, ::2],
    "unaligned window": lambda policy: torch.cat([policy[:, :1], policy], dim=1)[:, 1:],
    "one row repeated": lambda policy: policy[-1:].expand_as(policy),
}


class Case(NamedTuple):
    """The arguments of `recycled_sums`."""

    policy: torch.Tensor
    history: History
    pair: tuple[int, int]
    offset: int

    def with_history(self, **fields):
        return self._replace(history=self.history._replace(**fields))

    def with_layout(self, name):
        return self._replace(policy=LAYOUTS[name](self.policy))

    def to(self, device):
        history = History(*(field.to(device) for field in self.history))
        return self._replace(policy=self.policy.to(device), history=history)


def make_case(rows, columns, *, arms=None, pair=(1, 0), offset=0, dtype=torch.float64, seed=0):
    """Draw a case with NaN wherever the op must not read. `arms=None` gives P(arm 1) alone."""
    generator = torch.Generator().manual_seed(seed)

    def uniform(*shape):
        return torch.rand(shape, dtype=torch.float64, generator=generator)

    policy = 0.02 + uniform(rows, columns, arms or 2)
    policy = (policy / policy.sum(dim=2, keepdim=True)).to(dtype)
    policy[torch.arange(columns) >= offset + torch.arange(rows)[:, None]] = math.nan
    action = torch.randint(arms or 2, (columns,), generator=generator)
    in_pair = (action == pair[0]) | (action == pair[1])
    history = History(
        action=action,
        weight=(1 + 5 * uniform(columns)) * (uniform(columns) > 0.1),
        residual=(uniform(columns) - 0.5) * in_pair,
        difference=uniform(columns) - 0.5,
        gap=uniform(columns) - 0.5,
        pair_weight=(1 + uniform(columns)) * in_pair,
    )
    return Case(policy if arms else policy[..., 1].contiguous(), history, pair, offset)


def tracked(case):
    """Return the case with fresh leaves for the differentiable fields, and those leaves."""
    leaves = {name: getattr(case.history, name).clone().requires_grad_() for name in DIFFERENTIABLE}
    return case.with_history(**leaves), tuple(leaves.values())


def sums_and_gradients(case, function=recycled_sums, **options):
    case, leaves = tracked(case)
    sums, first_bad = function(*case, **options)
    upstream = torch.arange(sums.numel()).to(sums).cos().reshape(3, -1).T
    return sums.detach(), first_bad, torch.autograd.grad(sums, leaves, upstream)


def assert_same(actual, expected):
    torch.testing.assert_close(actual, expected, rtol=1e-10, atol=1e-10, check_device=False)


def assert_matches_twin(case):
    """Check the sums and their gradients, on a case with no bad entry."""
    actual = sums_and_gradients(case)
    assert (actual[1] == -1).all()
    assert_same(actual, sums_and_gradients(case.to("cpu"), native=False))


def assert_finds_bad_entries(value, *, arms=None, dtype=torch.float64, device="cpu", **options):
    """Spoil the start, the middle and the end of some rows, and leave their neighbours alone."""
    case = make_case(6, 310, arms=arms, offset=300, dtype=dtype)
    case.history.weight[41] = case.history.pair_weight[41] = 0  # bad even though it adds nothing
    clean, _ = recycled_sums(*case, native=False)
    for row, column in [(0, 0), (2, 41), (2, 70), (2, 297), (5, 304)]:
        case.policy[row, column] = torch.tensor(value)

    sums, first_bad = recycled_sums(*case.to(device), **options)

    assert first_bad.tolist() == [0, -1, 41, -1, -1, 304]
    assert_same(sums[[1, 3, 4]], clean[[1, 3, 4]])


def assert_keeps_digits_near_0_and_1(device="cpu"):
    case = make_case(8, 64, offset=64)
    case.policy[::2, ::3], case.policy[1::2, ::5] = 1e-100, 1 - 1e-15
    assert_matches_twin(case.to(device))


def assert_keeps_digits_when_cancelling(cancelled, device="cpu"):
    """Choose a field so that its square's partial fractions cancel to 14 digits."""
    case = make_case(4, 64, offset=64)
    case.policy[:] = 0.5
    remainder = 1e-7 * getattr(case.history, cancelled)
    case = case.with_history(**{cancelled: remainder - 0.5 * case.history.difference})
    actual, expected = recycled_sums(*case.to(device))[0], recycled_sums(*case, native=False)[0]
    torch.testing.assert_close(actual[:, 1:].cpu(), expected[:, 1:], rtol=1e-6, atol=0)
