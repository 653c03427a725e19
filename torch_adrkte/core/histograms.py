"""Two arms' weighted counts in fixed cells of the outcome: sums that any parts of a log can add.

They give the :class:`Averages` of the cells' indicators, with each arm's share for its prediction.
That forgoes what contexts would explain. In return a round costs the same however many cells
there are, and a long log can have bands as fine as its precision.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torch_adrkte.core.averages import Averages
from torch_adrkte.core.contrast import Contrast


class Histogram(NamedTuple):
    """Sums over rounds with weights w, on the CPU. The first axis is the two arms'."""

    masses: Tensor
    """``(2, 2, m)``: of w / pi in each cell, and then of its square."""
    sizes: Tensor
    """``(2, 2)``: of w, and of w^2 / pi, over all rounds."""
    ends: Tensor
    """``(2, m)``: each cell's least outcome, and minus its greatest. Infinite if it has none."""

    @classmethod
    def of(
        cls, cells: Tensor, n_cells: int, values: Tensor, contrast: Contrast, weights: Tensor
    ) -> "Histogram":
        """From each round's cell and outcome."""
        expected = contrast.tempered().probabilities.reciprocal() @ weights.square()
        sizes = torch.stack([weights.sum().expand(2), expected], dim=1).cpu()
        cells, values, in_pair = cells.cpu(), values.cpu(), contrast.in_pair.cpu()
        masses = [
            torch.stack([cells.bincount(each, n_cells) for each in (own, own.square())])
            for own in (contrast.importance * weights).cpu()
        ]
        signed = torch.stack([values, -values])[:, in_pair]
        ends = signed.new_full((2, n_cells), math.inf)
        ends.scatter_reduce_(1, cells[in_pair].expand_as(signed), signed, "amin")
        return cls(torch.stack(masses), sizes, ends)

    def join(self, other: "Histogram") -> "Histogram":
        ends = torch.minimum(self.ends, other.ends)
        return Histogram(self.masses + other.masses, self.sizes + other.sizes, ends)

    def filled(self) -> "Histogram":
        """The cells that hold an outcome, after an empty one for minus infinity."""
        kept = self.ends[0].isfinite()
        masses = torch.nn.functional.pad(self.masses[..., kept], (1, 0))
        ends = torch.nn.functional.pad(self.ends[:, kept], (1, 0), value=math.inf)
        return Histogram(masses, self.sizes, ends)

    def averages(self, is_cumulative: bool) -> Averages:
        """Of the indicator of each cell; or, if ``is_cumulative``, of it and those below."""
        running = self.masses.cumsum(dim=2)
        total, all_squares = running[..., -1:].clamp_min(1e-300).unbind(dim=1)
        mass, squares = (running if is_cumulative else self.masses).unbind(dim=1)
        share = mass / total
        variance = (1 - share).square() * squares + share.square() * (all_squares - squares)
        lower, upper = share[:, :-1], share[:, 1:]
        covariance = (
            (1 - lower) * (1 - upper) * squares[:, :-1]
            - lower * (1 - upper) * squares.diff(dim=1)
            + lower * upper * (all_squares - squares[:, 1:])
        ) * is_cumulative

        def with_difference(by_arm: Tensor) -> Tensor:
            # No round is in both arms' sums, so they do not covary.
            return torch.cat([by_arm, by_arm.sum(dim=0, keepdim=True)])

        weight, expected = self.sizes[:, :, None].unbind(dim=1)
        return Averages(
            torch.cat([share, share[:1] - share[1:]]),
            with_difference(variance.clamp_min(0) / total / total),
            with_difference(covariance / total / total),
            expected / weight.square(),
            all_squares / weight.square(),
        )
