"""Orthonormal functions of the outcome, in which a kernel test learns its witness."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torch_adrkte.backends import Backend
from torch_adrkte.core.features import pivoted_landmarks, whitening_of
from torch_adrkte.core.space import Space
from torch_adrkte.core.tangents import Tangents
from torch_adrkte.core.witness import Witness
from torch_adrkte.exceptions import InputError

COARSER_TOLERANCES = (1e-3, 1e-2)


def fit_basis(
    space: Space, max_rank: int, tolerance: float, rank_beside_tangents: int | None
) -> tuple[Tensor, Tensor, Tangents | None]:
    """The landmarks' rounds, the whitening of a :class:`Basis`, and its tangents.

    There are none if ``rank_beside_tangents`` is None.
    """
    gram = space.sample_gram()
    # In float32, rounding blurs the distances within a tight cluster of wide points, such as flat
    # images. Landmarks that close together cannot be whitened, so fewer are taken.
    is_rounded = space.scaling is not None and space.scaling.dtype != torch.float64
    for coarser in COARSER_TOLERANCES if is_rounded and space.kernel._is_built_in else ():
        try:
            return _fit_within(space, gram, max_rank, tolerance, rank_beside_tangents)
        except InputError:
            tolerance = max(tolerance, coarser)
    return _fit_within(space, gram, max_rank, tolerance, rank_beside_tangents)


def _fit_within(
    space: Space, gram: Tensor, max_rank: int, tolerance: float, rank_beside_tangents: int | None
) -> tuple[Tensor, Tensor, Tangents | None]:
    rounds, whitening = pivoted_landmarks(space, gram, max_rank, tolerance)
    # Few landmarks reproduce the kernel on points that have few directions.
    is_crowded = 2 * len(rounds) > min(max_rank, len(gram))
    tangents = Tangents.of(space) if rank_beside_tangents and is_crowded else None
    if tangents is None or rank_beside_tangents is None:
        return rounds, whitening, None
    # The landmarks are for what the tangents leave of the kernel.
    values = tangents(space.points(space.sample))
    rounds, _ = pivoted_landmarks(space, gram - values @ values.T, rank_beside_tangents, tolerance)
    places = torch.searchsorted(space.sample, rounds)
    identity = torch.eye(len(tangents), dtype=gram.dtype, device=gram.device)
    upper = torch.cat([gram[places][:, places], values[places]], dim=1)
    lower = torch.cat([values[places].T, identity], dim=1)
    return rounds, whitening_of(torch.cat([upper, lower]), space), tangents


@dataclass(frozen=True, eq=False)
class Basis:
    """``whitening.T`` times the kernel at each landmark, followed by any tangents.

    A function ``direction @ features`` has norm ``|direction|`` in the kernel's space.
    """

    space: Space
    backend: Backend
    landmarks: Any
    """Ready for the kernel."""
    whitening: Tensor
    tangents: Tangents | None

    def __len__(self) -> int:
        return len(self.whitening)

    def __call__(self, outcomes: Any) -> Tensor:
        """The ``(m, n)`` features of a block of outcomes."""
        return self._witness(self.whitening).at(outcomes).T

    def witness(self, direction: Tensor) -> Witness:
        """The function ``direction @ features``."""
        return self._witness(self.whitening @ direction)

    def at_landmarks(self, directions: Tensor) -> Tensor:
        """The values at the landmarks of each row's function."""
        products = torch.linalg.solve_triangular(self.whitening, directions, upper=True, left=False)
        return products[..., : len(self.landmarks)]

    def total(self, weights: Tensor) -> Tensor:
        """``(m,)``: the weighted sum of the first rows' features, without forming them."""
        space, total = self.space, weights.new_zeros(len(self))
        for rows in space.variable.blocks(len(weights), columns=len(self)):
            points = space.points(rows)
            part = self.backend.matvec(space.kernel, self.landmarks, points, weights[rows])
            if self.tangents is not None:
                part = torch.cat([part, weights[rows] @ self.tangents(points)])
            total = total + part
        return total @ self.whitening

    def _witness(self, coefficients: Tensor) -> Witness:
        return Witness(self.space, self.backend, self.landmarks, coefficients, self.tangents)
