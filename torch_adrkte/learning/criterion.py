"""How well a kernel tells the arms apart: to train on, and to decide when to stop."""

import torch
from torch import Tensor

from torch_adrkte.kernels import Kernel
from torch_adrkte.learning.pilot import PilotBatch


def score_products(kernel: Kernel, features: Tensor, batch: PilotBatch) -> Tensor:
    """``[t, s]`` is the inner product of two rounds' scores in the kernel's space, for s < t."""
    return (batch.to_scores @ kernel(features, features) @ batch.to_scores.T).tril(-1)


def power_criterion(products: Tensor, batch: PilotBatch) -> Tensor:
    """The squared kernel treatment effect over its standard error under the null.

    The products of distinct rounds estimate it without the bias of each score's own noise, which
    training would otherwise be paid to inflate.
    """
    training = products[: batch.n_training, : batch.n_training]
    return studentized(training.sum(), training.square().sum())


def held_out_scores(products: Tensor, batch: PilotBatch) -> Tensor:
    """Each held-out round's score along the witness of the rounds before it, as a test sees it."""
    return products[batch.n_training :].detach().sum(dim=1)


def studentized(total: Tensor, squares: Tensor) -> Tensor:
    """A sum over the root of its terms' squares; 0 where they all vanish."""
    return total / torch.where(squares > 0, squares, 1.0).sqrt()
