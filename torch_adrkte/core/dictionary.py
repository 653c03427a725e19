"""All the functions of the outcome that the omnibus test watches, and the prior on their changes.

A table has its columns' features, and then the kernel's. Images, text and other outcomes with no
columns to speak of have *components* in the columns' place: how unlike the others an outcome is,
and the leading principal components of the kernel's features.
"""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import torch
from torch import Tensor

from torch_adrkte.core.columns import Columns, diffuse_variance, fit_columns
from torch_adrkte.core.mixture import Mixture
from torch_adrkte.core.ranks import Feature, Group
from torch_adrkte.core.sample import spread
from torch_adrkte.core.space import Space
from torch_adrkte.core.witness import ROUNDING, OutcomeFunction
from torch_adrkte.devices import move

COMPONENTS, COMPONENT_SAMPLE = 8, 2048
FAINTEST_COMPONENT = 1e-4
DAMPING = 1.5
"""A direction with this many times the typical variance gets half the weight of a quiet one."""
# Prior weights, beside the 1 that the columns share. Without columns the kernel has that.
ON_KERNEL_OF_COLUMN, ON_KERNEL_OF_COLUMNS = 0.07, 0.15
ON_SPREAD = ON_A_COMPONENT = ON_ALL_COMPONENTS = 0.05
ON_KERNEL_OF_UNITS = 2.0


class KernelFeatures(Protocol):
    """Gives the ``(m, n)`` features of ``n`` outcomes."""

    def __call__(self, outcomes: Any, /) -> Tensor: ...
    def __len__(self) -> int: ...


@dataclass(frozen=True, eq=False)
class Dictionary:
    """The features, each with a mean near 0. It is fitted once, and never sees an arm."""

    columns: Columns
    kernel: KernelFeatures
    mixing: Tensor
    """``(c + k, k)``: from the kernel's features to c components and k rescaled features.

    It is 0-d if it only scales them.
    """
    centre: Tensor
    """``(m', 1)``: the means of the features that are not one column's."""
    dimensions: float = 1.0
    """The kernel's features are as varied as this many independent ones of variance 1."""

    @property
    def n_components(self) -> int:
        return len(self.mixing) - len(self.kernel) if self.mixing.ndim else 0

    def __len__(self) -> int:
        return len(self.columns) + self.n_components + len(self.kernel)

    def __call__(self, outcomes: Any) -> Tensor:
        """The ``(m, n)`` features of a block of outcomes."""
        out, count = self.centre.new_empty(len(self), len(outcomes)), len(self.columns)
        self.columns.fill(out[:count], outcomes)
        multiply = torch.mm if self.mixing.ndim else torch.mul
        multiply(self.mixing, self.kernel(outcomes), out=out[count:])
        out[self.columns.starts[-1] :] -= self.centre
        return out

    @property
    def features(self) -> list[Feature]:
        """What those before the kernel's own respond to."""
        if not (count := self.n_components):
            return self.columns.features
        leading = [Feature("overall", ON_A_COMPONENT / COMPONENTS)] * (count - 1)
        return [Feature("spread", ON_SPREAD), *leading]

    def mixture(self, of_units: bool = False) -> Mixture:
        """The prior on how the features' means may differ between two arms.

        Averaged over a unit's rows, features move together, so groups would count evidence twice.
        """
        alone, groups = [each.weight for each in self.features], self.columns.groups
        if (count := self.n_components) > 2:
            groups = [Group(range(1, count), diffuse_variance(count - 1), ON_ALL_COMPONENTS)]
        weights = {0: 1.0, 1: ON_KERNEL_OF_COLUMN}
        weight = weights.get(len(self.columns.tables), ON_KERNEL_OF_COLUMNS)
        if of_units:
            groups, weight = [], ON_KERNEL_OF_UNITS
        kernel = Group(range(len(alone), len(self)), diffuse_variance(self.dimensions), weight)
        return Mixture.of(alone, groups, kernel, self.dimensions, self.centre.device)


def fit_dictionary(space: Space, kernel: KernelFeatures) -> tuple[Dictionary, Tensor]:
    """Also the ``(m, n)`` features of some outcomes that span their range."""
    columns, extremes = fit_columns(space)
    sample = space.sample
    if not columns.tables:
        sample = torch.cat([sample, spread(len(space), COMPONENT_SAMPLE)]).unique()
    one = torch.ones((), dtype=torch.float64, device=space.variable.device)
    rough = Dictionary(columns, kernel, one, torch.zeros_like(one))
    rounds = torch.cat([sample, extremes]).split(space.variable.height(len(rough)))
    examples = torch.cat([rough(space.variable[each]) for each in rounds], dim=1)

    first, count = columns.starts[-1], len(columns)
    centre = examples[first:, : len(sample)].mean(dim=1, keepdim=True)
    examples[first:] -= centre
    typical = examples[count:, : len(sample)]
    covariance = (typical @ typical.T).cpu() / len(sample)
    if not covariance.trace() > ROUNDING * space.magnitude:
        mixing, dimensions = covariance.new_zeros(()), 1.0
    elif columns.tables:
        mixing, dimensions = _rescaling(covariance)
    else:
        mixing, dimensions = _damping(covariance, centre[:, 0].cpu())
    mixing = move(mixing, one.device)
    examples, centre = (
        torch.cat([each[:start], mixing @ each[start:] if mixing.ndim else mixing * each[start:]])
        for each, start in ((examples, count), (centre, count - first))
    )
    return replace(rough, mixing=mixing, centre=centre, dimensions=dimensions), examples


def _rescaling(covariance: Tensor) -> tuple[Tensor, float]:
    """The factor that gives each effective dimension a variance of 1, and how many there are."""
    total = covariance.trace()
    dimensions = 1 / (covariance / total).square().sum()
    return (dimensions / total).sqrt(), float(dimensions)


def _damping(covariance: Tensor, mean: Tensor) -> tuple[Tensor, float]:
    """Likewise, but take out the leading components, and then turn the loudest directions down.

    They hold most of the noise, which would drown a change of style or texture among the rest.
    """
    variances, directions = (each.flip(-1) for each in torch.linalg.eigh(covariance))
    typical = (variances / variances.sum()) @ variances
    gains = (1 + variances.clamp_min(0) / (DAMPING * typical)).rsqrt()
    factor, dimensions = _rescaling((variances * gains.square()).diag())
    count = min(int((variances > FAINTEST_COMPONENT * variances[0]).sum()), COMPONENTS)
    components = directions[:, :count] * variances[:count].rsqrt()
    # Along the mean, a feature is the outcome's mean similarity to all others.
    along = mean / mean.norm()
    variance = along @ covariance @ along
    oddness = -along * variance.rsqrt() if variance > ROUNDING * (mean @ mean) else mean * 0
    damped = factor * (directions * gains) @ directions.T
    return torch.cat([oddness[None], components.T, damped]), dimensions


@dataclass(frozen=True, eq=False, repr=False)
class DictionaryWitness(OutcomeFunction):
    """The function ``coefficients @ dictionary(y)``."""

    space: Space
    dictionary: Dictionary
    coefficients: Tensor

    def at(self, outcomes: Any) -> Tensor:
        return self.coefficients @ self.dictionary(outcomes)
