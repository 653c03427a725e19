"""Kernels that the user supplies, for outcomes such as graphs and sequences."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torch_adrkte.devices import off_narrow_device
from torch_adrkte.exceptions import InputError
from torch_adrkte.kernels.base import Kernel, Points
from torch_adrkte.kernels.distances import slab_height

# Loose enough for a matrix that was computed in float32, whatever it is stored in now.
_ASYMMETRY_ALLOWED = 1e-4


class Custom(Kernel):
    """A kernel given by a function that returns blocks of its Gram matrix.

    Parameters
    ----------
    function : callable
        ``function(x, y)`` takes ``n`` and ``m`` points, as tensors or as lists of any objects,
        and returns the ``(n, m)`` matrix of ``k(x_i, y_j)``. It must be symmetric and positive
        definite. If it is an ``nn.Module``, its parameters become this kernel's.
    """

    def __init__(self, function: Callable[[Any, Any], Any]) -> None:
        super().__init__()
        if not callable(function):
            raise InputError(
                f"function must be callable as function(x, y), not a {type(function).__name__}. "
                "For a ready Gram matrix, use Precomputed."
            )
        self.function = function

    def gram(self, x: Points, y: Points) -> Tensor:
        name = f"The result of {self!r}"
        block = _as_matrix(name, self.function(x, y))
        if block.shape != (len(x), len(y)):
            raise InputError(
                f"{name} has shape {tuple(block.shape)} for {len(x)} and {len(y)} points. "
                f"Return k(x[i], y[j]) for every pair, shape ({len(x)}, {len(y)})."
            )
        _check_finite(name, block)
        block = off_narrow_device(block)
        return block.to(x.device if isinstance(x, Tensor) else block.device, torch.float64)

    def __repr__(self) -> str:
        return f"Custom({getattr(self.function, '__name__', type(self.function).__name__)})"


class Precomputed(Kernel):
    """A kernel given by its Gram matrix over all rounds. Its points are row numbers.

    Parameters
    ----------
    gram : array_like of shape (T, T)
        Finite and symmetric, with rows in the order of the rounds. It must be positive
        semi-definite, which is not checked. A tensor keeps its gradients.
    """

    matrix: Tensor

    def __init__(self, gram: Any) -> None:
        super().__init__()
        matrix = _as_matrix("gram", gram)
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not len(matrix):
            raise InputError(
                f"gram must be square, with a row and a column for each round; got shape "
                f"{tuple(matrix.shape)}."
            )
        _check_finite("gram", matrix)
        _check_symmetric(matrix.detach())
        if isinstance(matrix, nn.Parameter):
            self.matrix = matrix
        else:
            self.register_buffer("matrix", matrix)

    @property
    def n_points(self) -> int:
        return len(self.matrix)

    def gram(self, x: Tensor, y: Tensor) -> Tensor:
        rows, columns = self._row_numbers("x", x), self._row_numbers("y", y)
        return off_narrow_device(self.matrix[rows[:, None], columns]).to(x.device, torch.float64)

    def _row_numbers(self, name: str, points: Tensor) -> Tensor:
        if not isinstance(points, Tensor) or points.dtype != torch.int64 or points.ndim != 1:
            raise InputError(f"{name} must hold int64 row numbers of {self!r}, shape (n,).")
        outside = points[(points < 0) | (points >= self.n_points)]
        if len(outside):
            raise InputError(
                f"{name} asks for row {int(outside[0])} of {self!r}. Give the Gram matrix a row "
                "and a column for each round."
            )
        return points.to(self.matrix.device)

    def extra_repr(self) -> str:
        return f"{self.n_points} x {self.n_points}"


def _as_matrix(name: str, values: Any) -> Tensor:
    if isinstance(values, Tensor):
        if values.is_complex():
            raise InputError(f"{name} must hold real numbers, not {values.dtype}.")
        if values.layout != torch.strided:
            raise InputError(f"{name} must be a dense matrix; call .to_dense() on it.")
        return values if values.is_floating_point() else values.double()
    try:
        array = np.asarray(values).astype(np.float64, order="C", casting="same_kind")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a dense matrix of real numbers: {error}") from error
    return torch.from_numpy(array)


def _check_finite(name: str, matrix: Tensor) -> None:
    finite = matrix.isfinite()
    if not finite.all():
        row, column = (~finite).nonzero()[0].tolist()
        raise InputError(
            f"{name} is {matrix[row, column].item()} at row {row}, column {column}. "
            "A kernel must be finite for every pair of points."
        )


def _check_symmetric(matrix: Tensor) -> None:
    tolerance = _ASYMMETRY_ALLOWED * max(matrix.max().item(), -matrix.min().item())
    height = slab_height(matrix)
    for start in range(0, len(matrix), height):
        rows = slice(start, start + height)
        unequal = ((matrix[rows] - matrix[:, rows].T).abs() > tolerance).nonzero()
        if len(unequal):
            row, column = start + int(unequal[0, 0]), int(unequal[0, 1])
            raise InputError(
                f"gram must be symmetric, but [{row}, {column}] is {matrix[row, column]:g} and "
                f"[{column}, {row}] is {matrix[column, row]:g}. If that is only rounding, pass "
                "(gram + gram.T) / 2."
            )
