"""The one pass over a log: the sums so far and a piece go in, new sums and scores come out.

A step has no loop over blocks and never waits for the device, and gradients pass through it.
Shapes are as in :mod:`torch_adrkte.core.ridge`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_adrkte.core.contrast import Contrast
from torch_adrkte.core.pieces import Piece
from torch_adrkte.core.ridge import Predictor, Residuals, Targets
from torch_adrkte.progress import track

Scorer = Callable[[Any, Residuals, Contrast, Tensor], tuple[Any, Sequence[Tensor]]]
"""``(sums, residuals, contrast, weights) -> (new sums, scores)``, for some pairs in a piece.

Its sums are None at first, and then a named tuple of tensors whose first axis is the pairs'.
The weights are ``(B, P, 1, 1, n)`` and 0 in the padding, and each score is ``(B, P, M, 1, n)``.
"""


class Sums(NamedTuple):
    """All that the scan keeps of the rounds so far."""

    regression: Any = None
    scorer: tuple[Any, ...] = ()
    """One for each of the regression's groups of pairs."""


@dataclass(frozen=True, eq=False)
class Scan:
    """A scorer on a regression's residuals. ``contrast`` and ``(P, T)`` ``weights`` span pairs."""

    regression: Predictor
    targets: Targets
    contrast: Contrast
    weights: Tensor
    scorer: Scorer

    @classmethod
    def of_pair(
        cls,
        regression: Predictor,
        targets: Targets,
        contrast: Contrast,
        weights: Tensor,
        scorer: Scorer,
    ) -> "Scan":
        """The scan for a contrast and weights that have no axis for pairs."""
        stacked = Contrast(contrast.drawn[:, None], contrast.probabilities[:, None])
        return cls(regression, targets, stacked, weights[None], scorer)

    def advance(self, sums: Sums, piece: Piece) -> tuple[Sums, list[Tensor]]:
        """The sums after ``piece``, and its ``(P, M, n)`` scores. ``sums`` is left as it was."""

        def fold(values: Tensor, blank: bool) -> Tensor:
            return piece.fold(values[..., None, None, piece.rows], blank=blank)

        drawn = fold(self.contrast.drawn, blank=True).transpose(0, 1)
        probabilities = fold(self.contrast.probabilities, blank=False).transpose(0, 1)
        weights = fold(self.weights, blank=True)
        fitted, groups = self.regression.advance(sums.regression, piece, self.targets)
        scored, earlier = [], iter(sums.scorer)
        for residuals in groups:
            pairs = residuals.pairs
            contrast = Contrast(drawn[:, :, pairs], probabilities[:, :, pairs])
            scored.append(self.scorer(next(earlier, None), residuals, contrast, weights[:, pairs]))
        later, scores = zip(*scored, strict=True)
        return Sums(fitted, later), [piece.unfold(each[..., 0, :]) for each in _join(scores, dim=1)]

    def run(self, earlier: Any = None) -> tuple[Any, list[Tensor]]:
        """The scorer's sums over the whole log, and its ``(P, M, T)`` scores.

        ``earlier`` are its sums of rounds that came before the log.
        """
        groups = () if earlier is None else self.regression.groups
        start = tuple(earlier._make(each[pairs] for each in earlier) for pairs in groups)
        sums, whole = Sums(scorer=start), None
        for piece in track(self.regression.pieces, "Scanning the log"):
            sums, scores = self.advance(sums, piece)
            # Filled in place: small results kept between large temporaries fragment the heap.
            whole = whole or [
                each.new_empty(*each.shape[:2], len(self.contrast)) for each in scores
            ]
            for target, part in zip(whole, scores, strict=True):
                target[..., piece.rows] = part
        return sums.scorer[0]._make(_join(sums.scorer, dim=0)), whole or []


def _join(groups: Sequence[Sequence[Tensor]], dim: int) -> Sequence[Tensor]:
    """Put the groups' pairs side by side, tensor by tensor."""
    if len(groups) == 1:
        return groups[0]
    return [torch.cat(parts, dim) for parts in zip(*groups, strict=True)]
