"""Consecutive rounds of a stream, checked and in the monitor's own memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torch_adrkte.core.contrast import Contrast

Values = Tensor | list[Any]
"""One value a round: a tensor's rows, or objects for a kernel that is not radial."""


@dataclass(frozen=True, eq=False)
class Draws:
    """How a pair of arms was drawn. Time is the last axis."""

    drawn: Tensor
    """``(2, n)`` bool: where each arm of the pair was drawn."""
    chosen: Tensor
    """``(n,)``: the drawn arm's probability."""
    least: Tensor
    """``(2, n)``: what each arm's probability is known to reach, whichever arm was drawn."""

    def __getitem__(self, rows: slice) -> "Draws":
        return Draws(self.drawn[:, rows], self.chosen[rows], self.least[:, rows])

    @property
    def contrast(self) -> Contrast:
        """The pair's scores, which read a probability only where its arm was drawn."""
        return Contrast(self.drawn, self.chosen.expand(2, -1))


@dataclass(frozen=True, eq=False)
class Stretch:
    """Outcomes, contexts and draws of the same rounds."""

    outcomes: Values
    contexts: Values | None
    draws: Draws

    def __len__(self) -> int:
        return len(self.outcomes)

    def __getitem__(self, rows: slice) -> "Stretch":
        contexts = None if self.contexts is None else self.contexts[rows]
        return Stretch(self.outcomes[rows], contexts, self.draws[rows])


def join(pieces: Sequence[Stretch]) -> Stretch:
    """The pieces in order, in new memory that keeps no larger batch alive."""
    contexts = [piece.contexts for piece in pieces if piece.contexts is not None]
    return Stretch(
        join_values([piece.outcomes for piece in pieces]),
        join_values(contexts) if contexts else None,
        Draws(
            torch.cat([piece.draws.drawn for piece in pieces], dim=1),
            torch.cat([piece.draws.chosen for piece in pieces]),
            torch.cat([piece.draws.least for piece in pieces], dim=1),
        ),
    )


def join_values(pieces: Sequence[Any]) -> Values:
    """Tensors or lists, end to end."""
    if isinstance(pieces[0], Tensor):
        return torch.cat(list(pieces))
    return [item for piece in pieces for item in piece]
