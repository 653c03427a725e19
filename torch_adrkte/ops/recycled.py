"""The entry point of the fused op: native code where it was built, the torch twin elsewhere."""

import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual

from torch_adrkte.ops.history import History, check_arguments
from torch_adrkte.ops.native import is_enabled
from torch_adrkte.ops.registration import fused_sums
from torch_adrkte.ops.twin import tiled_sums


def implementation(device: torch.device | str) -> str:
    """Name what `recycled_sums` runs on a device.

    Returns
    -------
    str
        ``"native-cpu"``, ``"native-cuda"`` or ``"torch-fallback"``.
    """
    device = torch.device(device)
    return f"native-{device.type}" if is_enabled(device) else "torch-fallback"


def recycled_sums(
    policy: Tensor,
    history: History,
    pair: tuple[int, int],
    offset: int = 0,
    *,
    native: bool = True,
) -> tuple[Tensor, Tensor]:
    """Sum the past rounds' scores, and two measures of their variance, under each later policy.

    At entry ``[i, s]`` let q = pi(A_s), pa = pi(a), pb = pi(a'), c = pa + pb and p = pa / c.
    With w, r, d, gap and v from ``history``, row i sums over s < min(C, offset + i)::

        0:  w (r + q d)
        1:  w (r + q d)^2 / q,  or w q d^2 where a third arm was drawn
        2:  v (gap + p d)^2 c / (pa pb) + d^2 (1 / c - 1)

    Gradients flow to ``residual``, ``difference`` and ``gap`` only.

    Parameters
    ----------
    policy
        ``(R, C)`` holding P(arm 1), or ``(R, C, K)``; float32 or float64, with any strides.
        It is read in place. Entries that are not summed may hold anything.
    history
        The C past rounds.
    pair
        The arm indices (a, a').
    offset
        How many columns the first row sums.
    native
        False forces the torch twin, as does the environment variable ``ADRKTE_NO_NATIVE=1``.

    Returns
    -------
    sums : Tensor
        ``(R, 3)``, float64. Unspecified in a row with a bad entry.
    first_bad : Tensor
        ``(R,)``, int64: the row's first bad column, or -1. An entry is bad, whatever its weight,
        if it is NaN or outside [0, 1], gives an arm of the pair no chance, is further than
        ``SUM_TOLERANCE`` from summing to 1, or belongs to a round whose action is no arm.
    """
    # The registered op has no forward derivative, and recent torch drops the tangent in silence.
    has_tangent = any(unpack_dual(field).tangent is not None for field in history)
    if native and not has_tangent and is_enabled(policy.device):
        return fused_sums(policy, *history, *pair, offset)
    check_arguments(policy, history, pair)
    return tiled_sums(policy, history, pair, offset)
