"""The entry point of the fused op: native code where it was built, the torch twin elsewhere."""

import torch
from torch import Tensor

from torch_adrkte.ops.history import History, check_arguments
from torch_adrkte.ops.twin import tiled_sums


def implementation(device: torch.device | str) -> str:
    return "torch-fallback"


def recycled_sums(
    policy: Tensor,
    history: History,
    pair: tuple[int, int],
    offset: int = 0,
    *,
    native: bool = True,
) -> tuple[Tensor, Tensor]:
    check_arguments(policy, history, pair)
    return tiled_sums(policy, history, pair, offset)
