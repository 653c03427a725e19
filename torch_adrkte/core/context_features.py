"""The finite features that the low-rank regression sees of the contexts."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_adrkte.backends import gram_block
from torch_adrkte.core.features import earliest_landmarks
from torch_adrkte.core.space import Space
from torch_adrkte.devices import move

CONTEXT_RANK = 64


class ContextFeatures:
    """A constant and Nystrom features of the contexts, shared by every pair of arms.

    Without contexts the kernel is 1, as it is for contexts that never change.

    Parameters
    ----------
    whiten_sums : bool
        Whether a radial kernel's values may stand for the features, for the caller to whiten
        their sums. That is a sixth less arithmetic, but loses up to four digits of the sums.

    Attributes
    ----------
    first_seen : (r,)
        The round of the latest landmark that each feature rests on; -1 for the constant.
    whitening : (r, r) or None
        Upper triangular. If there is one, the features are ``self[rows] @ whitening``.
    """

    def __init__(
        self, space: Space | None, device: torch.device, whiten_sums: bool = False
    ) -> None:
        self.space, self.device = space, device
        self.whitening: Tensor | None = None
        rounds = torch.zeros(0, dtype=torch.int64, device="cpu")
        if space is not None:
            rounds, whitening = earliest_landmarks(space, CONTEXT_RANK)
            self._landmarks = points = space.points(rounds)
            # Column 0 is the constant's, so that no copy of the features is made to add it.
            self._whitening = pad(whitening, (1, 0))
            if whiten_sums and space.kernel.radial:
                self._landmarks = torch.cat([points[:1], points])
                self.whitening = torch.block_diag(whitening.new_ones(1), whitening)
        self.first_seen = move(pad(rounds, (1, 0), value=-1), device)

    def __getitem__(self, rows: slice) -> Tensor:
        """The ``(n, r)`` values of a slice of rounds."""
        space = self.space
        if space is None:
            shape = (rows.stop - rows.start, 1)
            return torch.full(shape, 2**0.5, dtype=torch.float64, device=self.device)
        parts = space.variable.blocks(rows.stop, rows.start)
        grams = [gram_block(space.kernel, space.points(part), self._landmarks) for part in parts]
        values = move(grams[0] if len(grams) == 1 else torch.cat(grams), self.device)
        if self.whitening is None:
            values = values @ self._whitening
        elif values.requires_grad:
            values = values.clone()
        values[:, 0] = 1
        return values
