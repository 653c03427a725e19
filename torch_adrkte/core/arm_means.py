"""A fixed design without contexts needs no regression on the past: each arm's mean will do."""

from collections.abc import Iterator

import torch
from torch import Tensor

from torch_adrkte.core.pieces import Piece, Sizes
from torch_adrkte.core.ridge import Predictor, Residuals, Targets


class ArmMeans(Predictor):
    """Predicts a round by the mean of each arm's other rounds. ``drawn`` is ``(2, T)``.

    The mean of an arm's scores is then its plain mean, and their variance the jackknife's.
    """

    def __init__(self, drawn: Tensor, n_targets: int, memory_budget: int) -> None:
        self.drawn = drawn.double()
        self.counts = self.drawn.sum(dim=1).view(2, 1, 1, 1)
        self.pieces = Sizes(drawn.device, memory_budget, 1, 2, 1, n_targets).pieces(drawn.shape[1])

    def advance(
        self, sums: Tensor | None, piece: Piece, targets: Targets
    ) -> tuple[Tensor, Iterator[Residuals]]:
        if sums is None:
            parts = [targets(each.rows) @ self.drawn[:, each.rows].T for each in self.pieces]
            sums = torch.stack(parts).sum(dim=0).movedim(-1, 0)[..., None]
        target, own = targets(piece.rows), self.drawn[:, None, None, piece.rows]
        first, second = (sums - own * target) / (self.counts - own)
        parts = [piece.fold(each[None]) for each in (target, target - first, first - second)]
        return sums, iter([Residuals(slice(0, 1), *parts)])
