"""What every kernel can answer, and sums of kernels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from torch_adrkte.exceptions import InputError
from torch_adrkte.kernels.distances import (
    SLAB_ENTRIES,
    check_points,
    near_origin,
    slab_height,
    squared_distances,
)

#: One point a row, or a list of any objects for a kernel that is not radial.
Points = Tensor | Sequence[Any]


class Kernel(nn.Module):
    """A positive definite function ``k(x, y)`` of two outcomes or two contexts.

    A kernel is a module, so its parameters follow ``.to()``, ``state_dict`` and pickling.
    ``k1 + k2`` is their `Sum`. To write your own, wrap a function in `Custom`.
    """

    @property
    def radial(self) -> bool:
        """Whether ``k`` depends on ``x - y`` alone, and so takes centred ``(n, d)`` tensors."""
        return False

    @property
    def isotropic(self) -> bool:
        """Whether ``k`` depends on ``|x - y|`` alone."""
        return False

    @property
    def needs_median(self) -> bool:
        """Whether some length scale is still to be taken from the data."""
        return False

    @property
    def has_fixed_scale(self) -> bool:
        """Whether some length scale is given, in the data's units."""
        return False

    @property
    def length_scales(self) -> tuple[float, ...]:
        """The scalar length scales that are known, one for each part that has one."""
        return ()

    @property
    def n_points(self) -> int | None:
        """The size of the precomputed matrix whose row numbers are the points, if there is one."""
        return None

    def with_median(self, median: float) -> Kernel:
        """Return this kernel with its open length scales set from the median distance.

        The result shares this kernel's parameters, and this kernel is left as it was.
        """
        return self

    def gram(self, x: Any, y: Any) -> Tensor:
        """Return ``k(x_i, y_j)`` for ``n`` and ``m`` points, as an ``(n, m)`` float64 tensor.

        A radial kernel expects centred points here. Calling the kernel centres them first.
        """
        raise NotImplementedError(f"{type(self).__name__} must define gram(x, y).")

    def forward(self, x: Any, y: Any) -> Tensor:
        """Return `gram` of ``x`` and ``y``, however far from the origin they lie."""
        if self.radial:
            check_points(x, y)
            x, y = near_origin(x, y)
        return self.gram(x, y)

    def from_squared_distances(self, squared: Tensor) -> Tensor:
        """Return an isotropic kernel's float64 values at ``|x - y|^2``, which is left intact."""
        if not self.isotropic:
            raise InputError(f"{self!r} is not a function of distance alone; call gram(x, y).")
        return self._consume(squared if self._tracks(squared) else squared.clone())

    @property
    def _is_built_in(self) -> bool:
        """Whether shortcuts round `gram` are safe. A user's subclass may have redefined it."""
        return type(self).__module__.startswith("torch_adrkte.")

    def _evaluate(self, squared: Tensor) -> Tensor:
        """`_consume`, by way of the public method if a subclass may have redefined that."""
        is_direct = self._is_built_in or not self.isotropic
        return self._consume(squared) if is_direct else self.from_squared_distances(squared)

    def _consume(self, squared: Tensor) -> Tensor:
        """Return the float64 values at distances that are of no further use to the caller."""
        if self._tracks(squared):
            return self._profile(squared, in_place=False).double()
        is_large = squared.numel() > 2 * SLAB_ENTRIES
        for slab in squared.split(slab_height(squared)) if is_large else [squared]:
            self._profile(slab, in_place=True)
        return squared.double()

    def _profile(self, squared: Tensor, *, in_place: bool) -> Tensor:
        """Return the kernel's values at the dtype of ``squared``: in it, or in a new tensor."""
        raise NotImplementedError

    def _tracks(self, *inputs: Tensor) -> bool:
        """Whether autograd would record this kernel's work on ``inputs``."""
        return torch.is_grad_enabled() and any(
            tensor.requires_grad for tensor in (*inputs, *self.parameters(), *self.buffers())
        )

    def __add__(self, other: Kernel) -> Sum:
        return Sum(self, other) if isinstance(other, Kernel) else NotImplemented


class Sum(Kernel):
    """The kernel ``k_1(x, y) + k_2(x, y) + ...``, also written ``k1 + k2``.

    Parameters
    ----------
    *parts : Kernel
        Kernels on the same kind of points: all radial, all `Custom` or all `Precomputed`.
        Isotropic parts share one computation of the distances.
    """

    def __init__(self, *parts: Kernel) -> None:
        super().__init__()
        if not parts:
            raise InputError("Sum needs at least one kernel.")
        for position, part in enumerate(parts):
            if not isinstance(part, Kernel):
                raise InputError(
                    f"Part {position} of Sum is a {type(part).__name__}, not a Kernel. Pass the "
                    "kernels as separate arguments, and wrap a function in Custom."
                )
            if (part.radial, part.n_points) != (parts[0].radial, parts[0].n_points):
                raise InputError(
                    f"Sum cannot add {parts[0]!r} and {part!r}: they take different points. "
                    "Compute the sum in one Custom function or one Precomputed matrix."
                )
        self.terms = nn.ModuleList(
            term for part in parts for term in (part.parts if isinstance(part, Sum) else (part,))
        )

    @property
    def parts(self) -> tuple[Kernel, ...]:
        """The kernels that are added, with nested sums flattened."""
        return tuple(term for term in self.terms if isinstance(term, Kernel))

    @property
    def radial(self) -> bool:
        return self.parts[0].radial

    @property
    def isotropic(self) -> bool:
        return all(part.isotropic for part in self.parts)

    @property
    def needs_median(self) -> bool:
        return any(part.needs_median for part in self.parts)

    @property
    def has_fixed_scale(self) -> bool:
        return any(part.has_fixed_scale for part in self.parts)

    @property
    def length_scales(self) -> tuple[float, ...]:
        return tuple(scale for part in self.parts for scale in part.length_scales)

    @property
    def n_points(self) -> int | None:
        return self.parts[0].n_points

    @property
    def _is_built_in(self) -> bool:
        return type(self) is Sum and all(part._is_built_in for part in self.terms)

    def with_median(self, median: float) -> Kernel:
        return Sum(*(part.with_median(median) for part in self.parts))

    def gram(self, x: Any, y: Any) -> Tensor:
        if self.isotropic and all(part._is_built_in for part in self.parts):
            check_points(x, y)
            return self._evaluate(squared_distances(x, y))
        first, *others = self.parts
        return sum((part.gram(x, y) for part in others), first.gram(x, y))

    def _profile(self, squared: Tensor, *, in_place: bool) -> Tensor:
        *others, last = self.parts
        total = None
        for part, overwrites in [*((part, False) for part in others), (last, in_place)]:
            values = part._profile(squared, in_place=overwrites)
            if total is not None:
                values = values + total if values.requires_grad else values.add_(total)
            total = values
        return values

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))
