"""What every past-only regression can answer.

The past of round t is the rounds s < t. A prediction for round t may use X_t and the past's
contexts, arms and targets, and nothing else. That is what makes the scores a martingale.

Shapes have B blocks, P pairs of arms, M metrics, m targets for each metric, and n rounds.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_adrkte.core.pieces import Piece
from torch_adrkte.ops.passes import Affine, formed

ARM_CORRELATION = 0.8
"""How alike the pooled regression expects the two arms' mean functions to be."""

Targets = Callable[[slice], Tensor]
"""Gives the ``(M, m, n)`` targets of a slice of n rounds. Time is the last axis throughout."""


class Residuals(NamedTuple):
    """What the scores need of targets z and predictions m, for some pairs in a folded piece."""

    pairs: slice
    target: Tensor
    """``(B, 1, M, m, n)``: z_t."""
    lazy_gap: Tensor | Affine
    lazy_difference: Tensor | Affine

    @property
    def gap(self) -> Tensor:
        """``(B, P, M, m, n)``: z_t - m_t(a)."""
        return formed(self.lazy_gap)

    @property
    def difference(self) -> Tensor:
        """``(B, P, M, m, n)``: m_t(a) - m_t(a')."""
        return formed(self.lazy_difference)


class Predictor(ABC):
    """Predicts every round's targets under both arms of each pair (a, a')."""

    pieces: Sequence[Piece]
    """The log, in the pieces that :meth:`advance` takes in order."""
    groups: Sequence[slice] = (slice(None),)
    """The pairs whose residuals it gives together."""

    @abstractmethod
    def advance(self, sums: Any, piece: Piece, targets: Targets) -> tuple[Any, Iterator[Residuals]]:
        """From the sums so far, None at first: the new sums, and the piece's residuals.

        The residuals come in groups of pairs, which are the same for every piece.
        """


class Regression(Predictor):
    """A predictor that sees each round's past alone."""

    @abstractmethod
    def adjoint(self, weights: Tensor) -> Tensor:
        """For a sole pair, the ``(n,)`` c with ``c @ z == (weights * m).sum()`` for all targets z.

        ``weights`` is ``(2, n)``, on the predictions m of both arms in the first n rounds.
        """

    def residuals(self, targets: Tensor) -> tuple[Tensor, Tensor]:
        """A sole pair's ``gap`` and ``difference``, for all of ``(T,)`` or ``(m, T)`` targets."""
        matrix = targets.reshape(1, -1, targets.shape[-1])
        sums, parts = None, []
        for piece in self.pieces:
            sums, (found,) = self.advance(sums, piece, lambda rows: matrix[..., rows])
            parts.append(piece.unfold(torch.cat([found.gap, found.difference], dim=1)))
        gap, difference = torch.cat(parts, dim=-1).reshape(2, *targets.shape)
        return gap, difference


def with_origin(coefficients: Tensor, weights: Tensor) -> Tensor:
    """Complete the adjoint of a regression that shrinks towards the first round's target.

    Shrinking towards zero would make predictions depend on where the targets' zero lies.
    """
    remainder = weights.sum() - coefficients.sum()
    return torch.cat([coefficients[:1] + remainder, coefficients[1:]])
