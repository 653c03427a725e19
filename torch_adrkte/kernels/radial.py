"""The Gaussian, Laplacian and Matérn kernels."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from numbers import Real
from typing import Any

import torch
from torch import Tensor, nn

from torch_adrkte.checks import check_positive
from torch_adrkte.devices import off_narrow_device
from torch_adrkte.exceptions import InputError
from torch_adrkte.kernels.base import Kernel
from torch_adrkte.kernels.distances import check_points, squared_distances

LengthScale = float | Sequence[float] | Tensor | None

# exp is many times slower where it underflows, as are later products of denormal numbers, so
# the decay stops at exp(-60) = 1e-26 in float32 and at exp(-200) = 1e-87 in float64.
DEEPEST_DECAY = {torch.float32: 60.0, torch.float64: 200.0}

# The root of this is too small to change a kernel's value, and has a finite slope.
_NEARLY_ZERO = 1e-36


class Radial(Kernel):
    """A kernel ``formula(rate * |(x - y) / length_scale|^2) / divisor``."""

    length_scale: float | Tensor | None
    rate: float
    # KeOps rounds fractions to float32, so a formula has whole coefficients and is divided after.
    divisor = 1

    def __init__(self, length_scale: LengthScale = None, *, median_factor: float = 1.0) -> None:
        super().__init__()
        self.median_factor = check_positive(median_factor, "median_factor")
        if length_scale is not None and self.median_factor != 1:
            raise InputError(
                "median_factor multiplies the median distance, which a given length_scale "
                "replaces. Pass one or the other."
            )
        scale = _checked_scale(length_scale)
        if isinstance(scale, Tensor) and not isinstance(scale, nn.Parameter):
            self.register_buffer("length_scale", scale)
        else:
            self.length_scale = scale

    @property
    def radial(self) -> bool:
        return True

    @property
    def isotropic(self) -> bool:
        return not isinstance(self.length_scale, Tensor) or self.length_scale.ndim == 0

    @property
    def needs_median(self) -> bool:
        return self.length_scale is None

    @property
    def has_fixed_scale(self) -> bool:
        return self.length_scale is not None

    @property
    def length_scales(self) -> tuple[float, ...]:
        scale = self.length_scale
        if scale is None or not self.isotropic:
            return ()
        return (abs(scale.item()) if isinstance(scale, Tensor) else scale,)

    def with_median(self, median: float) -> Kernel:
        if not self.needs_median:
            return self
        resolved = copy.copy(self)  # An open scale is a plain attribute, so no state is shared.
        resolved.length_scale = self.median_factor * check_positive(median, "median")
        resolved.median_factor = 1.0
        return resolved

    def gram(self, x: Tensor, y: Tensor) -> Tensor:
        check_points(x, y)
        return self._evaluate(squared_distances(self._rescale(x), self._rescale(y)))

    def _rescale(self, points: Tensor) -> Tensor:
        """Divide the points by per-dimension scales. A scalar scale is left to `_multiplier`."""
        scale = self.length_scale
        if not isinstance(scale, Tensor) or self.isotropic:
            return points
        if len(scale) != points.shape[1]:
            raise InputError(
                f"length_scale has {len(scale)} entries but the points have {points.shape[1]} "
                "dimensions. Give one scale a dimension, or a single number."
            )
        return points / off_narrow_device(scale).to(points)

    def _multiplier(self, like: Tensor) -> float | Tensor:
        """Return what turns squared distances of rescaled points into the formula's argument."""
        scale = self.length_scale
        if scale is None:
            raise InputError(
                f"{self!r} has no length scale yet. Give it one, or call with_median(distance)."
            )
        if not self.isotropic:
            return self.rate
        if isinstance(scale, Tensor):
            scale = off_narrow_device(scale).to(like)
        return self.rate / scale**2

    def _argument(self, squared: Tensor, in_place: bool) -> Tensor:
        multiplier = self._multiplier(squared)
        return squared.mul_(multiplier) if in_place else squared * multiplier

    def _formula(self, argument: Any) -> Any:
        """Return ``divisor`` times the kernel, by operations that tensors and KeOps share."""
        raise NotImplementedError

    def _of_distances(self, squared: Tensor) -> Tensor:
        """Return the kernel's values, with no operation in place."""
        return self._formula(self._argument(squared, in_place=False)) / self.divisor

    def _profile(self, squared: Tensor, *, in_place: bool) -> Tensor:
        values = self._of_distances(squared)
        return squared.copy_(values) if in_place else values

    def _settings(self) -> list[str]:
        scale = self.length_scale
        if scale is None:
            return [] if self.median_factor == 1 else [f"median_factor={self.median_factor:g}"]
        if isinstance(scale, Tensor) and scale.is_meta:
            return ["length_scale=..."]
        if not isinstance(scale, Tensor) or self.isotropic:
            return [f"length_scale={self.length_scales[0]:.4g}"]
        shown = [f"{value:.4g}" for value in scale[:4].tolist()]
        if len(scale) > len(shown):
            shown.append(f"... {len(scale)} in all")
        return [f"length_scale=[{', '.join(shown)}]"]

    def extra_repr(self) -> str:
        return ", ".join(self._settings())


class Gaussian(Radial):
    """The kernel ``exp(-d^2 / (2 l^2))`` of the Euclidean distance ``d``.

    Parameters
    ----------
    length_scale : float, Tensor or nn.Parameter, optional
        The scale ``l``: one positive number, or one for each dimension, shape ``(d,)``.
        By default it is ``median_factor`` times the median distance between the data's rows.
    median_factor : float, default 1.0
        The multiple of the median distance to use when ``length_scale`` is not given.
    """

    rate = -0.5

    def _formula(self, argument: Any) -> Any:
        return argument.exp()

    def _of_distances(self, squared: Tensor) -> Tensor:
        exponent = self._argument(squared, in_place=False)
        return self._formula(exponent.clamp_min(-DEEPEST_DECAY[squared.dtype]))

    def _profile(self, squared: Tensor, *, in_place: bool) -> Tensor:
        exponent = self._argument(squared, in_place)
        return exponent.clamp_min_(-DEEPEST_DECAY[squared.dtype]).exp_()


class Matern(Radial):
    """The Matérn kernel of smoothness ``nu``.

    With ``r = sqrt(2 nu) d / l`` and ``d`` the Euclidean distance, it is ``exp(-r)``,
    ``(1 + r) exp(-r)`` or ``(1 + r + r^2 / 3) exp(-r)`` for ``nu`` of 0.5, 1.5 or 2.5.

    Parameters
    ----------
    length_scale : float, Tensor or nn.Parameter, optional
        The scale ``l``, as for `Gaussian`.
    nu : {0.5, 1.5, 2.5}, default 1.5
        The smoothness.
    median_factor : float, default 1.0
        The multiple of the median distance to use when ``length_scale`` is not given.
    """

    def __init__(
        self, length_scale: LengthScale = None, *, nu: float = 1.5, median_factor: float = 1.0
    ) -> None:
        super().__init__(length_scale, median_factor=median_factor)
        if nu not in (0.5, 1.5, 2.5):
            raise InputError(f"nu must be 0.5, 1.5 or 2.5, not {nu!r}. Gaussian is the limit.")
        self.nu = float(nu)
        self.rate = 2 * self.nu
        self.divisor = 3 if self.nu == 2.5 else 1

    def _formula(self, argument: Any) -> Any:
        root = argument.sqrt()
        decay = (-root).exp()
        if self.nu == 0.5:
            return decay
        return decay * (1 + root if self.nu == 1.5 else 3 + 3 * root + argument)

    def _of_distances(self, squared: Tensor) -> Tensor:
        argument = self._argument(squared, in_place=False)
        bounded = argument.clamp(_NEARLY_ZERO, DEEPEST_DECAY[squared.dtype] ** 2)
        return self._formula(bounded) / self.divisor

    def _profile(self, squared: Tensor, *, in_place: bool) -> Tensor:
        argument = self._argument(squared, in_place)
        argument.clamp_(_NEARLY_ZERO, DEEPEST_DECAY[squared.dtype] ** 2)
        if argument.requires_grad:
            return self._formula(argument) / self.divisor
        root = argument.sqrt_()
        if self.nu == 0.5:
            return root.neg_().exp_()
        polynomial = root + 1
        if self.nu == 2.5:
            polynomial.addcmul_(root, root, value=1 / 3)
        return root.neg_().exp_().mul_(polynomial)

    def _settings(self) -> list[str]:
        return [*super()._settings(), f"nu={self.nu}"]


class Laplacian(Matern):
    """The kernel ``exp(-d / l)`` of the Euclidean distance ``d``.

    Parameters
    ----------
    length_scale : float, Tensor or nn.Parameter, optional
        The scale ``l``, as for `Gaussian`.
    median_factor : float, default 1.0
        The multiple of the median distance to use when ``length_scale`` is not given.
    """

    def __init__(self, length_scale: LengthScale = None, *, median_factor: float = 1.0) -> None:
        super().__init__(length_scale, nu=0.5, median_factor=median_factor)

    def _settings(self) -> list[str]:
        return Radial._settings(self)


def _checked_scale(scale: Any) -> float | Tensor | None:
    if scale is None:
        return None
    if isinstance(scale, Real):
        return check_positive(scale, "length_scale")
    if not (isinstance(scale, Tensor) and scale.is_floating_point()):
        try:
            scale = torch.as_tensor(scale, dtype=torch.float64).clone()
        except (TypeError, ValueError, RuntimeError) as error:
            raise InputError(
                f"length_scale must be a number, one number a dimension or None, not {scale!r}."
            ) from error
    if scale.ndim > 1 or scale.numel() == 0:
        raise InputError(
            f"length_scale must be one number or have shape (d,), not {tuple(scale.shape)}. "
            "Flatten it as the points are flattened."
        )
    values = scale.detach().reshape(-1)
    bad = (~(values.isfinite() & (values > 0))).nonzero()
    if len(bad):
        entry = int(bad[0])
        raise InputError(
            f"length_scale must be positive and finite, but entry {entry} is {values[entry]:g}."
        )
    return scale
