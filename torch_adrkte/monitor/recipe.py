"""Finite kernel features, fitted on past values and then held fixed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from torch_adrkte.backends import median_distance
from torch_adrkte.core.features import pivoted_basis
from torch_adrkte.core.sample import sample_rounds, spread
from torch_adrkte.core.scaling import Scaling, centring
from torch_adrkte.core.space import Space
from torch_adrkte.data.frames import MAX_CATEGORIES
from torch_adrkte.data.variable import Reader, Variable
from torch_adrkte.exceptions import InputError
from torch_adrkte.kernels import Kernel
from torch_adrkte.monitor.stretch import Values, join_values, take

SAMPLE = 96
KEPT_LANDMARKS = 16
TOLERANCE = 1e-3
FAR = 1e100
"""A radial kernel is as flat here as further out, where squared distances would overflow."""


@dataclass(frozen=True, eq=False)
class Recipe:
    """What is settled about a variable's features before any value is seen."""

    name: str
    kernel: Kernel
    max_rank: int
    fit_scaling: Callable[[Variable, Tensor], Scaling]
    categorical: tuple[int, ...] = ()
    """The columns that hold categories' codes."""


@dataclass(frozen=True, eq=False)
class Placing:
    """The map from a variable's values to the points that its kernel compares."""

    categories: dict[int, Tensor]
    """For each column of codes, those that get an indicator."""
    scaling: Scaling | None
    """None for a kernel that is not radial, which sees the values as they are."""

    def __call__(self, values: Values) -> Values:
        if not isinstance(values, Tensor):
            return values
        if self.categories:
            numeric = [c for c in range(values.shape[1]) if c not in self.categories]
            indicators = [values[:, [c]] == codes for c, codes in self.categories.items()]
            values = torch.cat([values[:, numeric], *indicators], dim=1)
        if self.scaling is None:
            return values
        return self.scaling(values).nan_to_num_(FAR).clamp_(-FAR, FAR)


@dataclass(frozen=True, eq=False)
class Features:
    """The features of ``y`` are ``whitening.T @ k(landmarks, y)``, as in `Basis`."""

    kernel: Kernel
    median: float
    """The distance that set the kernel's open length scales."""
    placing: Placing
    landmarks: Values
    whitening: Tensor

    def __call__(self, values: Values) -> Tensor:
        """The ``(m, n)`` features of ``n`` values."""
        return self.whitening.T @ self.similarities(values)

    def similarities(self, values: Values) -> Tensor:
        """The ``(m, n)`` kernel between the landmarks and ``n`` values."""
        return self.kernel.gram(self._points, self.placing(values)).cpu()

    def unexplained(self, values: Values) -> float:
        """The share of the values' variance, in the kernel's space, that the features miss."""
        sample = _sample(values, SAMPLE // 2)
        points = self.placing(sample)
        gram = self.kernel.gram(points, points).cpu()
        size = float(gram.diagonal().mean())
        missed = size - float(self(sample).square().sum(dim=0).mean())
        return missed / (size - float(gram.mean()) + TOLERANCE * size) if size > 0 else 0.0

    def carry_over(self, old: "Features", total: Tensor) -> Tensor:
        """Restate a weighted sum of ``old`` features, which is one over their landmarks."""
        return self(old.landmarks) @ (old.whitening @ total)

    @cached_property
    def _points(self) -> Values:
        return self.placing(self.landmarks)


def fit_features(recipe: Recipe, values: Values, old: Features | None = None) -> Features:
    """Take scales and landmarks from a sample of ``values``.

    Some ``old`` landmarks stay candidates, because a rare value may be missing from a window.
    """
    sample = _sample(values, SAMPLE)
    if old is not None:
        kept = take(old.landmarks, spread(len(old.landmarks), KEPT_LANDMARKS))
        sample = join_values([sample, kept])
    placing = _fit_placing(recipe, values, sample)
    points, median = placing(sample), 1.0
    if isinstance(points, Tensor) and recipe.kernel.needs_median:
        median = median_distance(points, nonzero=True)[0] or 1.0
    kernel = recipe.kernel.with_median(median)
    rows, whitening = _choose_landmarks(recipe, kernel, points)
    return Features(kernel, median, placing, take(sample, rows), whitening)


def _choose_landmarks(recipe: Recipe, kernel: Kernel, points: Values) -> tuple[Tensor, Tensor]:
    rows = torch.arange(len(points), device="cpu")
    space = Space(_variable(points, recipe.name), kernel, None, rows)
    gram = space.gram()
    try:
        basis = pivoted_basis(space, gram, recipe.max_rank, TOLERANCE)
    except InputError:
        if not kernel.radial and gram.any():
            raise
        # Rounding has spoilt the distances between far-flung clusters, or a linear kernel has met
        # only zeros. An error would block the stream for good, so wait for the next renewal.
        return rows[:1], gram.new_zeros(1, 1)
    return basis.rounds, basis.whitening.contiguous()


def _fit_placing(recipe: Recipe, values: Values, sample: Values) -> Placing:
    if not (recipe.kernel.radial and isinstance(values, Tensor)):
        return Placing({}, None)
    categories = {column: _commonest(values[:, column]) for column in recipe.categorical}
    numbers = _variable(Placing(categories, None)(sample), recipe.name)
    if recipe.kernel.has_fixed_scale:
        return Placing(categories, centring(numbers))
    return Placing(categories, recipe.fit_scaling(numbers, numbers.source))


def _commonest(codes: Tensor) -> Tensor:
    distinct, counts = codes.unique(return_counts=True)
    return distinct[counts.argsort(descending=True, stable=True)[:MAX_CATEGORIES]]


def _sample(values: Values, size: int) -> Values:
    return take(values, sample_rounds(_variable(values), size))


def _variable(values: Values, name: str = "") -> Variable:
    return Variable(values, Reader(name), torch.device("cpu"))
