"""Finite features whose inner products approximate a kernel (the Nystrom method)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_adrkte.core.sample import first_distinct
from torch_adrkte.core.space import Space
from torch_adrkte.exceptions import InputError

# Taking the first good pivot, and not the best, keeps rounding from deciding between near ties.
GOOD_PIVOT = 0.5
CLEARLY_NEGATIVE = -1e-2
FLOAT32_TOLERANCE = 1e-5
SEARCHED_ROUNDS = 1024
JITTER = 1e-4


@dataclass(frozen=True, eq=False)
class Basis:
    """The features of ``y`` are ``k(y, landmarks) @ whitening``.

    ``whitening`` is upper triangular, so feature ``j`` depends on the first ``j + 1`` landmarks
    alone, and a function ``features @ w`` has norm ``|w|`` in the kernel's space.
    """

    rounds: Tensor
    landmarks: Any
    whitening: Tensor

    def __len__(self) -> int:
        return len(self.rounds)

    def at_landmarks(self, w: Tensor) -> Tensor:
        """The functions ``features @ w`` at the landmarks, for each row of ``w``."""
        return torch.linalg.solve_triangular(self.whitening, w, upper=True, left=False)


def pivoted_basis(space: Space, gram: Tensor, max_rank: int, tolerance: float) -> Basis:
    """Add landmarks from the sample, whose Gram matrix is ``gram``, until it is reproduced."""
    if space.scaling is not None and space.scaling.dtype == torch.float32:
        tolerance = max(tolerance, FLOAT32_TOLERANCE)
    elif space.scaling is None:
        # A user's kernel may have been computed in float32, whatever it is stored in.
        tolerance = max(tolerance, FLOAT32_TOLERANCE / 10)
    pivots = _pivots(gram.detach().cpu().numpy(), max_rank, tolerance, space.variable.name)
    rounds = space.sample[pivots]
    return Basis(rounds, space.points(rounds), whitening(gram[pivots][:, pivots], space))


def earliest_basis(space: Space, max_rank: int) -> Basis:
    """Take the first distinct values as landmarks, so that none comes from the future."""
    early = space.points(slice(0, SEARCHED_ROUNDS if space.variable.width <= 128 else max_rank))
    if isinstance(early, Tensor):
        rounds = first_distinct(early, max_rank)
    else:
        rounds = torch.arange(min(len(early), max_rank), device="cpu")
    gram = space.gram(rounds)
    diagonal = gram.diagonal()
    jitter = JITTER * torch.where(diagonal > 0, diagonal, 1.0)
    return Basis(rounds, space.points(rounds), whitening(gram + jitter.diag(), space))


def whitening(gram: Tensor, space: Space) -> Tensor:
    """``L^-T``, where ``L L' = gram``."""
    factor, failed = torch.linalg.cholesky_ex(gram)
    if failed:
        raise _not_a_kernel(space.variable.name)
    identity = torch.eye(len(gram), dtype=gram.dtype, device=gram.device)
    return torch.linalg.solve_triangular(factor.T, identity, upper=True)


def _pivots(gram: np.ndarray, max_rank: int, tolerance: float, name: str) -> list[int]:
    residual = gram.diagonal().copy()
    largest = residual.max()
    factor = np.empty((min(max_rank, len(gram)), len(gram)))
    pivots: list[int] = []
    for rank in range(len(factor)):
        worst = residual.max()
        if not worst > tolerance * largest:
            break
        pivot = int(np.argmax(residual >= GOOD_PIVOT * worst))
        column = gram[pivot] - factor[:rank, pivot] @ factor[:rank]
        factor[rank] = column / np.sqrt(residual[pivot])
        residual -= factor[rank] ** 2
        residual[pivot] = 0
        pivots.append(pivot)
    if not pivots or not residual.min() >= CLEARLY_NEGATIVE * largest:
        raise _not_a_kernel(name)
    return pivots


def _not_a_kernel(name: str) -> InputError:
    return InputError(
        f"The kernel on {name} is not positive definite on this log, or its values overflow. "
        "Check that it measures similarity and not distance, and look for extreme values."
    )
