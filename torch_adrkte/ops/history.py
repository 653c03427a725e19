"""The arguments of the fused op, and the checks that make them safe to hand to native code."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_adrkte.exceptions import InputError

SUM_TOLERANCE = 1e-3
"""How far from 1 the probabilities of all arms may sum."""


class History(NamedTuple):
    """What the past rounds contribute to a recycled score: one entry per round s.

    Every field has shape ``(C,)`` and is float64, except ``action``.

    Attributes
    ----------
    action
        The index A_s of the arm drawn, int64.
    weight
        w_s = 1 / pi_s(A_s | X_s), or 0 to leave the round out.
    residual
        r_s = +-(z_s - m_s(A_s)); 0 on a third arm.
    difference
        d_s = m_s(a) - m_s(a').
    gap
        z_s - m_s(a).
    pair_weight
        v_s = 1 / (pi_s(a | X_s) + pi_s(a' | X_s)) if one of the pair was drawn, else 0.
    """

    action: Tensor
    weight: Tensor
    residual: Tensor
    difference: Tensor
    gap: Tensor
    pair_weight: Tensor


_DTYPES = (torch.int64, *[torch.float64] * 5)


def check_arguments(policy: Tensor, history: History, pair: tuple[int, int]) -> None:
    """Check shapes, dtypes and devices. No value is read, so no device is waited for."""
    shape, device = policy.shape, policy.device
    if len(shape) not in (2, 3):
        raise InputError(f"policy must have shape (R, C) or (R, C, K), not {tuple(shape)}.")
    if policy.dtype not in (torch.float32, torch.float64):
        raise InputError(f"policy must be float32 or float64, not {policy.dtype}.")
    n_arms = shape[2] if len(shape) == 3 else 2
    first, second = pair
    if first == second or not (0 <= first < n_arms and 0 <= second < n_arms):
        raise InputError(f"pair must be two different arm indices below {n_arms}, not {pair}.")
    expected = (shape[1],)
    for name, dtype, field in zip(History._fields, _DTYPES, history, strict=True):
        if field.dtype != dtype or field.shape != expected or field.device != device:
            raise InputError(
                f"history.{name} must be {dtype} of shape {expected} on {device}, "
                f"not {field.dtype} of shape {tuple(field.shape)} on {field.device}."
            )
