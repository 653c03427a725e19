"""Finite features whose inner products approximate a kernel (the Nystrom method)."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_adrkte.core.scaling import Scaling
from torch_adrkte.core.space import Space
from torch_adrkte.exceptions import InputError
from torch_adrkte.kernels import Kernel

# Taking the first good pivot, and not the best, keeps rounding from deciding between near ties.
GOOD_PIVOT = 0.5
CLEARLY_NEGATIVE = -1e-2
FLOAT32_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class FeatureMap:
    """Fitted, frozen and savable: the features of ``y`` are ``whitening.T @ k(landmarks, y)``.

    ``whitening`` is upper triangular, so feature ``j`` depends on the first ``j + 1`` landmarks
    alone, and a function ``w @ features`` has norm ``|w|`` in the kernel's space.
    """

    kernel: Kernel
    median: float
    """The distance that set the kernel's open length scales."""
    scaling: Scaling | None
    """None for a kernel that is not radial, which sees the values as they are."""
    landmarks: Any
    """Some of the variable's own values."""
    whitening: Tensor
    categories: dict[int, Tensor] = field(default_factory=dict)
    """For each column of categories' codes, those that get an indicator."""

    @classmethod
    def on(cls, space: Space, rounds: Tensor, whitening: Tensor) -> "FeatureMap":
        """The features whose landmarks are these rounds of a space."""
        return cls(space.kernel, space.median, space.scaling, space.variable[rounds], whitening)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 0.1.0 pickled the categories and the scaling, which had no bound, as one object.
        if old := state.pop("placing", None):
            state["scaling"] = old.scaling and replace(old.scaling, is_bounded=True)
            state["categories"] = old.categories
        vars(self).update(state)

    def __len__(self) -> int:
        return len(self.whitening)

    def __call__(self, values: Any) -> Tensor:
        """The ``(m, n)`` features of ``n`` values."""
        return self.whitening.T @ self.similarities(values)

    def similarities(self, values: Any) -> Tensor:
        """The ``(m, n)`` kernel between the landmarks and ``n`` values."""
        return self.kernel.gram(self.points, self.place(values)).to(self.whitening.device)

    def place(self, values: Any) -> Any:
        """Any values of the variable, ready for the kernel."""
        values = with_indicators(values, self.categories)
        return values if self.scaling is None else self.scaling(values)

    @cached_property
    def points(self) -> Any:
        """The landmarks, ready for the kernel."""
        return self.place(self.landmarks)


def with_indicators(values: Any, categories: dict[int, Tensor]) -> Any:
    """Replace each column of categories' codes by indicators of the codes listed for it."""
    if not categories:
        return values
    numeric = [column for column in range(values.shape[1]) if column not in categories]
    indicators = [values[:, [column]] == codes for column, codes in categories.items()]
    return torch.cat([values[:, numeric], *indicators], dim=1)


def pivoted_landmarks(
    space: Space, gram: Tensor, max_rank: int, tolerance: float
) -> tuple[Tensor, Tensor]:
    """Take rounds from the sample until its ``gram`` is reproduced. Also their whitening."""
    if space.scaling is not None and space.scaling.dtype == torch.float32:
        tolerance = max(tolerance, FLOAT32_TOLERANCE)
    elif space.scaling is None:
        # A user's kernel may have been computed in float32, whatever it is stored in.
        tolerance = max(tolerance, FLOAT32_TOLERANCE / 10)
    pivots = _pivots(gram.detach().cpu().numpy(), max_rank, tolerance, space.variable.name)
    return space.sample[pivots], whitening_of(gram[pivots][:, pivots], space)


def whitening_of(gram: Tensor, space: Space) -> Tensor:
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
    return InputError._about(
        name,
        "The kernel on {argument} is not positive definite on this log, or its values overflow. "
        "Check that it measures similarity and not distance, and look for extreme values.",
    )
