"""All the functions of the outcome that the omnibus test watches, and the prior on their changes.

They come in three runs: each column's ranks, the products of two columns' ranks, and the kernel's
features. Images, text and other wide outcomes have only the last.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, combinations
from typing import Any, Protocol

import torch
from torch import Tensor

from torch_adrkte.core.mixture import Mixture
from torch_adrkte.core.ranks import Feature, Group, RankTable, fit_ranks
from torch_adrkte.core.sample import sample_rounds
from torch_adrkte.core.scaling import TABULAR_WIDTH, Scaling, centring
from torch_adrkte.core.space import Space
from torch_adrkte.core.witness import ROUNDING, OutcomeFunction
from torch_adrkte.data.variable import Variable
from torch_adrkte.devices import move

GRID_SAMPLE, GRID_NUMBERS = 2**16, 2**20
DETAILED_COLUMNS = 3
"""Up to this many columns get high degrees and narrow ranges too."""
MOST_CATEGORIES = 256
# Prior weights, beside the 1 that the columns share.
ON_KERNEL, ON_KERNEL_OF_COLUMNS = 0.07, 0.15
ON_ALL_LEVELS = ON_ALL_LEVELS_AND_SPREADS = 0.1
ON_A_PRODUCT, ON_ALL_PRODUCTS = 0.15, 0.05


class KernelFeatures(Protocol):
    """Gives the ``(m, n)`` features of ``n`` outcomes."""

    def __call__(self, outcomes: Any, /) -> Tensor: ...
    def __len__(self) -> int: ...


@dataclass(frozen=True, eq=False)
class Columns:
    """The rank features of those columns that vary, and the products of their ranks."""

    scaling: Scaling | None
    tables: dict[int, RankTable]
    are_categories: bool = False

    @cached_property
    def starts(self) -> list[int]:
        """Where each table's features start, and then the products."""
        return list(accumulate((len(each.features) for each in self.tables.values()), initial=0))

    @cached_property
    def products(self) -> list[tuple[int, int]]:
        """Pairs of places in ``tables``. No two categories occur together, so they have none."""
        return [] if self.are_categories else list(combinations(range(len(self.tables)), 2))

    def __len__(self) -> int:
        return self.starts[-1] + len(self.products)

    def fill(self, out: Tensor, outcomes: Any) -> None:
        """Write the ``(m, n)`` features of ``n`` outcomes."""
        if self.scaling is None:
            return
        values, starts = self.scaling(outcomes).double(), self.starts
        for (column, table), start in zip(self.tables.items(), starts, strict=False):
            table.fill(out[start : start + len(table.features)], values[:, column])
        if self.products:
            first, second = (out.index_select(0, rows) for rows in self._factors)
            torch.mul(first, second, out=out[starts[-1] :])

    @cached_property
    def _factors(self) -> Tensor:
        places = torch.tensor(self.products, device="cpu").T
        device = next(iter(self.tables.values())).values.device
        return move(torch.tensor(self.starts, device="cpu")[places], device)

    @cached_property
    def features(self) -> list[Feature]:
        """What each feature responds to, with its bounds in the user's units."""
        centres = [] if self.scaling is None else self.scaling.centre.tolist()
        found = [
            Feature(
                "category" if self.are_categories else each.kind,
                each.weight / len(self.tables),
                (column,),
                each.low + centres[column],
                each.high + centres[column],
            )
            for column, table in self.tables.items()
            for each in table.features
        ]
        columns = list(self.tables)
        return found + [
            Feature("dependence", ON_A_PRODUCT / len(self.products), (columns[i], columns[j]))
            for i, j in self.products
        ]

    @property
    def groups(self) -> list[Group]:
        """The changes that move several features of one column, or one feature of all."""
        tables = list(zip(self.starts, self.tables.values(), strict=False))
        groups = [
            Group([start + i for i in each.members], each.variance, each.weight / len(tables))
            for start, table in tables
            for each in table.groups
        ]
        levels = [start for start, _ in tables]
        spreads = [start + 1 for start, table in tables if len(table.features) > 1]
        across = [
            (levels, 1.0 if self.are_categories else ON_ALL_LEVELS),
            (levels + spreads if spreads and len(tables) > 1 else [], ON_ALL_LEVELS_AND_SPREADS),
            (list(range(self.starts[-1], len(self))), ON_ALL_PRODUCTS),
        ]
        return groups + [
            Group(members, diffuse_variance(len(members)), weight)
            for members, weight in across
            if len(members) > 1
        ]


def diffuse_variance(dimensions: float) -> float:
    """The variance of each z, in a change over so many dimensions that is just detectable."""
    return 6 / math.sqrt(dimensions)


def fit_columns(space: Space) -> tuple[Columns, Tensor]:
    """Fix the grids on a sample. Also the rounds in it that hold each column's extremes."""
    variable, none = space.variable, torch.zeros(0, dtype=torch.int64, device="cpu")
    # To any other kernel, a number may be a code.
    if not space.kernel.radial or variable.width > MOST_CATEGORIES:
        return Columns(None, {}), none
    are_categories = _is_one_hot(variable, space.sample)
    if variable.width > TABULAR_WIDTH and not are_categories:
        return Columns(None, {}), none
    rounds = sample_rounds(variable, min(GRID_SAMPLE, GRID_NUMBERS // variable.width))
    scaling = replace(centring(variable), is_bounded=True)
    sample = scaling(variable[rounds].detach()).double().cpu().numpy().T
    in_detail = len(sample) <= DETAILED_COLUMNS
    tables = (fit_ranks(column, in_detail, variable.device) for column in sample)
    varying = {column: table for column, table in enumerate(tables) if table is not None}
    extremes = rounds[[*sample.argmin(axis=1), *sample.argmax(axis=1)]]
    return Columns(scaling, varying, are_categories), extremes


def _is_one_hot(variable: Variable, rounds: Tensor) -> bool:
    if variable.width == 1:
        return False
    values = variable[rounds].reshape(len(rounds), -1).double()
    return bool((((values == 0) | (values == 1)).all(dim=1) & (values.sum(dim=1) == 1)).all())


@dataclass(frozen=True, eq=False)
class Dictionary:
    """The features, each with a mean near 0. It is fitted once, and never sees an arm."""

    columns: Columns
    kernel: KernelFeatures
    centre: Tensor
    """``(m', 1)``: the means of the products and of the kernel's features."""
    factor: float
    """What scales the kernel's features to a variance of 1 in each of their ``dimensions``."""
    dimensions: float
    """How many equal variances would be as spread out as theirs."""

    def __len__(self) -> int:
        return len(self.columns) + len(self.kernel)

    def __call__(self, outcomes: Any) -> Tensor:
        """The ``(m, n)`` features of a block of outcomes."""
        out, count = self.centre.new_empty(len(self), len(outcomes)), len(self.columns)
        self.columns.fill(out[:count], outcomes)
        torch.mul(self.kernel(outcomes), self.factor, out=out[count:])
        out[self.columns.starts[-1] :] -= self.centre
        return out

    def mixture(self) -> Mixture:
        """The prior on how the features' means may differ between two arms."""
        columns = self.columns
        weight = ON_KERNEL if len(columns.tables) == 1 else ON_KERNEL_OF_COLUMNS
        kernel = Group(range(len(columns), len(self)), diffuse_variance(self.dimensions), weight)
        alone = [each.weight for each in columns.features]
        return Mixture.of(alone, columns.groups, kernel, self.dimensions, self.centre.device)


def fit_dictionary(space: Space, kernel: KernelFeatures) -> tuple[Dictionary, Tensor]:
    """Also the ``(m, n)`` features of some outcomes that span their range."""
    columns, extremes = fit_columns(space)
    n_plain, count = columns.starts[-1], len(columns)
    shape = count + len(kernel) - n_plain, 1
    centre = torch.zeros(shape, dtype=torch.float64, device=space.variable.device)
    rough = Dictionary(columns, kernel, centre, 1.0, 1.0)
    examples = rough(space.variable[torch.cat([space.sample, extremes])])

    centre = examples[n_plain:, : len(space.sample)].mean(dim=1, keepdim=True)
    examples[n_plain:] -= centre
    typical = examples[count:, : len(space.sample)]
    covariance = typical @ typical.T / len(space.sample)
    total, squares = torch.stack([covariance.trace(), covariance.square().sum()]).tolist()
    is_flat = not total > ROUNDING * space.magnitude
    dimensions = 1.0 if is_flat else total**2 / squares
    factor = 0.0 if is_flat else math.sqrt(dimensions / total)
    centre[count - n_plain :] *= factor
    examples[count:] *= factor
    return Dictionary(columns, kernel, centre, factor, dimensions), examples


@dataclass(frozen=True, eq=False, repr=False)
class DictionaryWitness(OutcomeFunction):
    """The function ``coefficients @ dictionary(y)``."""

    space: Space
    dictionary: Dictionary
    coefficients: Tensor

    def at(self, outcomes: Any) -> Tensor:
        return self.coefficients @ self.dictionary(outcomes)
