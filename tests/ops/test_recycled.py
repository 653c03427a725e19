"""What `recycled_sums` promises, with native code and without."""

import math

import pytest
import torch

from tests.ops.cases import (
    DIFFERENTIABLE,
    assert_finds_bad_entries,
    assert_same,
    make_case,
    needs_native,
    sums_and_gradients,
    tracked,
)
from torch_adrkte.exceptions import InputError
from torch_adrkte.ops import History, recycled_sums


@pytest.fixture(params=[pytest.param(True, marks=needs_native, id="native"), False])
def native(request):
    return request.param


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf, -0.1, -0.0, 0.0, 1.0, 1.1])
def test_bad_two_arm_entries_are_found(native, dtype, value):
    assert_finds_bad_entries(value, dtype=dtype, native=native)


@pytest.mark.parametrize(
    "value",
    [
        [0.5, 0.5, math.nan],
        [0.6, 0.6, -0.2],
        [0.0, 0.5, 0.5],
        [0.5, 0.0, 0.5],
        [0.3, 0.3, 0.398],
        [0.3, 0.3, 0.402],
    ],
)
def test_bad_many_arm_entries_are_found(native, value):
    assert_finds_bad_entries(value, arms=3, native=native)


@pytest.mark.parametrize(("arms", "action"), [(None, 2), (None, -1), (3, 3), (3, -(2**40))])
def test_an_action_that_is_no_arm_is_bad(native, arms, action):
    case = make_case(40, 40, arms=arms)
    case.history.action[11] = action
    _, first_bad = recycled_sums(*case, native=native)
    assert first_bad.tolist() == [-1] * 12 + [11] * 28


def test_a_third_arm_may_lose_all_its_probability(native):
    case = make_case(1, 12, arms=3, offset=12)
    assert (case.history.action == 2).any()
    nearly = case._replace(policy=case.policy.clone())
    nearly.policy[:] = case.policy.new_tensor([0.25, 0.75, 1e-30])
    case.policy[:] = case.policy.new_tensor([0.25, 0.75, 0.0])

    result = sums_and_gradients(case, native=native)

    assert result[1].item() == -1
    assert_same(result, sums_and_gradients(nearly, native=native))


@pytest.mark.parametrize("pair", [(0, 1), (1, 0)])
def test_both_ways_of_writing_two_arms_agree(native, pair):
    short, full = (make_case(30, 30, arms=arms, pair=pair) for arms in (None, 2))
    assert_same(sums_and_gradients(short, native=native), sums_and_gradients(full, native=native))


@pytest.mark.parametrize("arms", [None, 3])
def test_first_and_second_derivatives(native, arms):
    case, leaves = tracked(make_case(5, 11, arms=arms, offset=6))

    def sums(*fields):
        changed = case.with_history(**dict(zip(DIFFERENTIABLE, fields, strict=True)))
        return recycled_sums(*changed, native=native)[0]

    assert torch.autograd.gradcheck(sums, leaves)
    assert torch.autograd.gradgradcheck(sums, leaves, fast_mode=True)


def test_policy_and_weights_get_no_gradient(native):
    case, _ = tracked(make_case(9, 9))
    constants = [case.policy, case.history.weight, case.history.pair_weight]
    for tensor in constants:
        tensor.requires_grad_()
    recycled_sums(*case, native=native)[0].sum().backward()
    assert [tensor.grad for tensor in constants] == [None] * 3


def test_inputs_are_left_unchanged(native):
    case = make_case(20, 20)
    recycled_sums(*case, native=native)
    torch.testing.assert_close(case, make_case(20, 20), rtol=0, atol=0, equal_nan=True)


def test_inference_mode(native):
    expected = recycled_sums(*make_case(20, 20), native=native)
    with torch.inference_mode():
        assert_same(recycled_sums(*make_case(20, 20), native=native), expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"policy": torch.ones(4)}, "policy must have shape"),
        ({"policy": torch.ones(4, 4, dtype=torch.float16)}, "policy must be float32 or float64"),
        ({"policy": torch.ones(4, 5)}, r"history.action .* shape \(5,\)"),
        ({"pair": (1, 1)}, "two different arm indices"),
        ({"pair": (2, 0)}, "two different arm indices"),
        ({"pair": (0, -1)}, "two different arm indices"),
    ],
)
def test_bad_arguments_are_refused(native, change, message):
    with pytest.raises(InputError, match=message):
        recycled_sums(*make_case(4, 4)._replace(**change), native=native)


@pytest.mark.parametrize("name", History._fields)
@pytest.mark.parametrize("spoil", [torch.Tensor.float, lambda x: x[:3], lambda x: x.to("meta")])
def test_a_field_of_the_wrong_kind_is_named(native, name, spoil):
    case = make_case(4, 4)
    case = case.with_history(**{name: spoil(getattr(case.history, name))})
    with pytest.raises(InputError, match=f"history.{name} must be"):
        recycled_sums(*case, native=native)
