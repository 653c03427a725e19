"""What every past-only regression can answer.

The past of round t is the rounds s < t. A prediction for round t may use X_t and the past's
contexts, arms and targets, and nothing else. That is what makes the scores a martingale.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor

ARM_CORRELATION = 0.8
"""How alike the pooled regression expects the two arms' mean functions to be."""

Targets = Callable[[slice], Tensor]
"""Gives the ``(m, n)`` targets of a slice of ``n`` rounds. Time is the last axis throughout."""


class Block(NamedTuple):
    """Consecutive rounds, as what the scores need of targets z and predictions m."""

    rows: slice
    target: Tensor
    """``(m, n)``: z_t."""
    gap: Tensor
    """``(m, n)``: z_t - m_t(a)."""
    difference: Tensor
    """``(m, n)``: m_t(a) - m_t(a')."""


class Regression(ABC):
    """Predicts every round's target under both arms of a pair (a, a'), from its past."""

    @abstractmethod
    def stream(self, targets: Targets) -> Iterator[Block]:
        """Go through the log in order, asking for each round's targets once."""

    @abstractmethod
    def adjoint(self, weights: Tensor) -> Tensor:
        """The ``(n,)`` c with ``c @ z == (weights * m).sum()`` for all targets z.

        ``weights`` is ``(2, n)``, on the predictions m of both arms in the first n rounds.
        """

    def residuals(self, targets: Tensor) -> tuple[Tensor, Tensor]:
        """:class:`Block`'s ``gap`` and ``difference`` for all of ``(T,)`` or ``(m, T)`` targets."""
        matrix = targets.reshape(-1, targets.shape[-1])
        blocks = list(self.stream(lambda rows: matrix[:, rows]))
        gap = torch.cat([block.gap for block in blocks], dim=1)
        difference = torch.cat([block.difference for block in blocks], dim=1)
        return gap.reshape(targets.shape), difference.reshape(targets.shape)


def with_origin(coefficients: Tensor, weights: Tensor) -> Tensor:
    """Complete the adjoint of a regression that shrinks towards the first round's target.

    Shrinking towards zero would make predictions depend on where the targets' zero lies.
    """
    remainder = weights.sum() - coefficients.sum()
    return torch.cat([coefficients[:1] + remainder, coefficients[1:]])
