"""Registers the compiled kernels as ``torch.ops.adrkte``, for autograd and ``torch.compile``.

``torch.library.custom_op`` would be shorter, but its first call spends seconds importing dynamo.
Anyone can call a registered op, so each kernel checks its arguments itself.
"""

from typing import Any

import torch
from torch import Tensor

from torch_adrkte.exceptions import InputError
from torch_adrkte.ops import native
from torch_adrkte.ops.history import History, check_arguments
from torch_adrkte.ops.twin import tiled_sums

_FORWARD = "adrkte::recycled_sums"
_BACKWARD = "adrkte::recycled_sums_backward"
_ARGUMENTS = (
    "Tensor policy, Tensor action, Tensor weight, Tensor residual, Tensor difference, "
    "Tensor gap, Tensor pair_weight, int first_arm, int second_arm, SymInt offset"
)


def _checked(policy: Tensor, *rest: Any) -> tuple[Tensor, History, tuple[int, int], int]:
    *fields, first_arm, second_arm, offset = rest
    history, pair = History(*fields), (first_arm, second_arm)
    check_arguments(policy, history, pair)
    return policy, history, pair, offset


def _forward(*arguments: Any) -> tuple[Tensor, Tensor]:
    return native.forward(*_checked(*arguments))


def _forward_shapes(*arguments: Any) -> tuple[Tensor, Tensor]:
    policy, history, _, _ = _checked(*arguments)
    n_rows = policy.shape[0]
    return history.weight.new_empty((n_rows, 3)), history.action.new_empty((n_rows,))


def _backward(upstream: Tensor, policy: Tensor, *rest: Any) -> Tensor:
    arguments = _checked(policy, *rest)
    shape, device = (len(policy), 3), policy.device
    if (upstream.dtype, upstream.shape, upstream.device) != (torch.float64, shape, device):
        raise InputError(f"upstream must be float64 of shape {shape} on {device}.")
    return native.backward(upstream, *arguments)


def _backward_shapes(upstream: Tensor, policy: Tensor, *rest: Any) -> Tensor:
    return upstream.new_empty((3, policy.shape[1]))


def _save(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
    ctx.save_for_backward(*inputs[:-3])
    ctx.integers = inputs[-3:]


def _differentiate(ctx: Any, upstream: Tensor, _: Tensor) -> tuple[Tensor | None, ...]:
    arguments = (*ctx.saved_tensors, *ctx.integers)
    if torch.is_grad_enabled():
        gradients = _differentiable_gradients(upstream, *_checked(*arguments))
    else:
        gradients = torch.ops.adrkte.recycled_sums_backward(upstream, *arguments).unbind()
    return (None, None, None, *gradients, None, None, None, None)


def _differentiable_gradients(
    upstream: Tensor, policy: Tensor, history: History, pair: tuple[int, int], offset: int
) -> tuple[Tensor, ...]:
    """Serve ``create_graph=True`` through the twin, since the compiled backward keeps no graph."""
    # Fresh nodes give partial derivatives even where one field was computed from another.
    residual, difference, gap = inputs = [
        field.clone().requires_grad_()
        for field in (history.residual, history.difference, history.gap)
    ]
    history = history._replace(residual=residual, difference=difference, gap=gap)
    sums, _ = tiled_sums(policy, history, pair, offset)
    return torch.autograd.grad(sums, inputs, upstream, create_graph=True)


torch.library.define(_FORWARD, f"({_ARGUMENTS}) -> (Tensor, Tensor)")
torch.library.impl(_FORWARD, ("cpu", "cuda"), _forward)
torch.library.register_fake(_FORWARD, _forward_shapes)

torch.library.define(_BACKWARD, f"(Tensor upstream, {_ARGUMENTS}) -> Tensor")
torch.library.impl(_BACKWARD, ("cpu", "cuda"), _backward)
torch.library.register_fake(_BACKWARD, _backward_shapes)

torch.library.register_autograd(_FORWARD, _differentiate, setup_context=_save)

fused_sums = torch.ops.adrkte.recycled_sums.default
