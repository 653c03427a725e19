"""The omnibus test's features of a table: each column's ranks, and their products."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, combinations
from typing import Any

import torch
from torch import Tensor

from torch_adrkte.core.ranks import Feature, Group, RankTable, fit_ranks
from torch_adrkte.core.sample import sample_rounds
from torch_adrkte.core.scaling import TABULAR_WIDTH, Scaling, centring
from torch_adrkte.core.space import Space
from torch_adrkte.data.variable import Variable
from torch_adrkte.devices import move

GRID_SAMPLE, GRID_NUMBERS = 2**16, 2**20
DETAILED_COLUMNS = 3
"""Up to this many columns get high degrees and narrow ranges too."""
MOST_CATEGORIES = 256
# Prior weights, beside the 1 that the columns share.
ON_ALL_LEVELS = ON_ALL_LEVELS_AND_SPREADS = 0.1
ON_A_PRODUCT, ON_ALL_PRODUCTS = 0.15, 0.05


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
                *_bounds(each, centres[column]),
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


def _bounds(feature: Feature, centre: float) -> list[float]:
    """In the user's units. They keep three digits of a range's width, or of a tail's distance."""
    ends = [end for end in (feature.low, feature.high) if math.isfinite(end)]
    scale = ends[1] - ends[0] if len(ends) == 2 else abs(sum(ends))
    digits = 2 - math.floor(math.log10(scale)) if 0 < scale < math.inf else None
    bounds = [feature.low + centre, feature.high + centre]
    return bounds if digits is None else [round(each, digits) + 0 for each in bounds]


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
    scaling = centring(variable)
    sample = scaling(variable[rounds].detach()).double().nan_to_num().cpu().numpy().T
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
