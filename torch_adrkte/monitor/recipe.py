"""Fit the shared feature map to a stream's recent values, and tell when it has gone stale."""

from dataclasses import replace
from typing import Any, NamedTuple, Protocol

from torch import Tensor

from torch_adrkte.core.dictionary import Dictionary, fit_dictionary
from torch_adrkte.core.features import FeatureMap, pivoted_landmarks, with_indicators
from torch_adrkte.core.sample import sample_rounds, spread
from torch_adrkte.core.space import Space, fit_space
from torch_adrkte.data.frames import MAX_CATEGORIES
from torch_adrkte.data.variable import Reader, Variable
from torch_adrkte.devices import CPU
from torch_adrkte.exceptions import InputError
from torch_adrkte.kernels import Kernel
from torch_adrkte.monitor.stretch import Values, join_values

SAMPLE = 96
KEPT_LANDMARKS = 16
TOLERANCE = 1e-3
DICTIONARY_SAMPLE = 256
YOUNG = 32
"""Up to this round, scales and landmarks are renewed at every refit."""
STALE = 0.1
"""How much more of the outcomes' variance the features may miss than twice what they once did."""


class Dated(Protocol):
    """Features, the round at which they were fitted, and what they then left unexplained."""

    @property
    def features(self) -> FeatureMap: ...
    @property
    def renewed_at(self) -> int: ...
    @property
    def unexplained(self) -> float: ...


class Recipe(NamedTuple):
    """What is settled about a variable's features before any value is seen."""

    name: str
    kernel: Kernel
    max_rank: int
    standardize: bool
    robust: bool = False
    categorical: tuple[int, ...] = ()
    """The columns that hold categories' codes."""

    def fit(self, values: Values, old: FeatureMap | None = None) -> FeatureMap:
        """Take scales and landmarks from a sample of ``values``.

        Some ``old`` landmarks stay candidates, because a rare value may be missing from a window.
        """
        sample = _sample(values, SAMPLE)
        if old is not None:
            kept = _variable(old.landmarks)[spread(len(old.landmarks), KEPT_LANDMARKS)]
            sample = join_values([sample, kept])
        categories = {column: _commonest(values, column) for column in self.categorical}
        space = fit_space(
            _variable(with_indicators(sample, categories), self.name),
            self.kernel,
            standardize=self.standardize,
            nonzero=True,
            robust=self.robust,
            bounded=True,
        )
        gram = space.gram()
        try:
            rounds, whitening = pivoted_landmarks(space, gram, self.max_rank, TOLERANCE)
        except InputError:
            if not self.kernel.radial and gram.any():
                raise
            # Rounding has spoilt the distances between far-flung clusters, or a linear kernel has
            # met only zeros. An error would block the stream for good, so wait for a renewal.
            rounds, whitening = space.sample[:1], gram.new_zeros(1, 1)
        features = FeatureMap.on(space, rounds, whitening.contiguous())
        return replace(features, landmarks=_variable(sample)[rounds], categories=categories)


def dictionary_on(values: Values, features: FeatureMap) -> Dictionary:
    """The omnibus test's features, with their grids from ``values`` and these as the kernel's."""
    variable = _variable(values)
    sample = sample_rounds(variable, DICTIONARY_SAMPLE)
    return fit_dictionary(Space(variable, features.kernel, features.scaling, sample), features)[0]


def is_current(old: Dated, newest: Values, n_rounds: int) -> bool:
    """False once the stream has doubled, or has moved out of the features' reach."""
    if not (old.features.whitening.any() and YOUNG < n_rounds < 2 * old.renewed_at):
        return False
    return unexplained(old.features, newest) <= 2 * old.unexplained + STALE


def unexplained(features: FeatureMap, values: Values) -> float:
    """The share of the values' variance, in the kernel's space, that the features miss."""
    sample = _sample(values, SAMPLE // 2)
    points = features.place(sample)
    gram = features.kernel.gram(points, points).cpu()
    size = float(gram.diagonal().mean())
    missed = size - float(features(sample).square().sum(dim=0).mean())
    return missed / (size - float(gram.mean()) + TOLERANCE * size) if size > 0 else 0.0


def _commonest(values: Any, column: int) -> Tensor:
    distinct, counts = values[:, column].unique(return_counts=True)
    return distinct[counts.argsort(descending=True, stable=True)[:MAX_CATEGORIES]]


def _sample(values: Values, size: int) -> Values:
    variable = _variable(values)
    return variable[sample_rounds(variable, size)]


def _variable(values: Values, name: str = "") -> Variable:
    return Variable(values, Reader(name), CPU)
