"""A sole pair's contrast and exact regression, with masks where the others pick out rounds.

Their shapes do not depend on the arms that were drawn, so they never wait for the device, and
``torch.compile`` and ``torch.func`` can follow them. They are for the short batches of a training
loop, whose time goes by the number of operations and not by their size.
"""

from dataclasses import dataclass, field
from typing import Any, NoReturn

import torch
from torch import Tensor
from torch.linalg import solve_triangular

from torch_adrkte.core.contrast import NEGLIGIBLE_CHANCE, WORST_BIAS, Contrast
from torch_adrkte.core.exact import arm_affinity
from torch_adrkte.core.pieces import Piece
from torch_adrkte.core.ridge import Regression, Targets
from torch_adrkte.data.arrays import Rows


def _kept(name: str) -> Any:
    """A property of :class:`Contrast`, computed once for all rounds and sliced for a part.

    ``cached_property`` takes a lock before Python 3.12, which the compiler cannot follow.
    """
    inherited = vars(Contrast)[name]
    compute: Any = inherited.fget if isinstance(inherited, property) else inherited.func

    def get(self: "MaskedContrast") -> Any:
        if name not in self.known:
            self.known[name] = (
                compute(self) if self.whole is None else getattr(self.whole, name)[..., self.rows]
            )
        return self.known[name]

    return property(get)


@dataclass(frozen=True, eq=False)
class MaskedContrast(Contrast):
    """A :class:`Contrast` of ``(2, T)`` tensors."""

    least: float = 0.0
    """A bound below the probabilities, which the host knows without reading them."""
    whole: "MaskedContrast | None" = None
    rows: Any = None
    """Which rounds of ``whole`` these are."""
    known: dict[str, Any] = field(default_factory=dict)

    in_pair = _kept("in_pair")
    importance = _kept("importance")
    inverse_overlap = _kept("inverse_overlap")
    trailing_inverse_overlap = _kept("trailing_inverse_overlap")

    def __getitem__(self, rows: Rows) -> "MaskedContrast":
        if isinstance(rows, slice) and rows.indices(len(self)) == (0, len(self), 1):
            return self
        return type(self)(
            self.drawn[:, rows], self.probabilities[:, rows], self.least, self, rows, {}
        )

    def constant(self, least: float) -> "MaskedContrast":
        """Knowing that the probabilities never change, and are no smaller than ``least``."""
        known = dict.fromkeys(("inverse_overlap", "trailing_inverse_overlap"), self.inverse_overlap)
        return type(self)(self.drawn, self.probabilities, least, known=known)

    def tempered(self) -> "MaskedContrast":
        if self.least > NEGLIGIBLE_CHANCE:
            return self
        # A drawn arm counts as certain, which is more than every remote chance.
        chances = self.probabilities.masked_fill(self.drawn, 1.0)
        totals = chances.masked_fill(chances > chances[..., None, None], 0.0).sum(dim=(2, 3))
        is_written_off = (totals <= NEGLIGIBLE_CHANCE) & (chances < NEGLIGIBLE_CHANCE)
        raised = chances.clamp_min(WORST_BIAS / is_written_off.sum(dtype=chances.dtype))
        probabilities = raised.where(is_written_off, self.probabilities)
        return type(self)(self.drawn, probabilities, known={})


class BinaryContrast(MaskedContrast):
    """That of the only two arms. It leaves out the terms that are 0 without a third."""

    @property
    def in_pair(self) -> Tensor:  # type: ignore[override]
        return self.drawn.new_ones(self.drawn.shape[-1])

    def errors(self, gap: Tensor, difference: Tensor) -> Tensor:
        return torch.addcmul(gap, self.probabilities[0] / self.probabilities.sum(dim=0), difference)

    def imputed_variance(self, gap: Tensor, difference: Tensor) -> Tensor:
        return self.errors(gap, difference).square() / self.probabilities.prod(dim=0)


class MaskedRidge(Regression):
    """``PooledRidge``'s predictions, for ``(T,)`` targets. It takes no part in a scan.

    Both arms are queried in every round. A round that drew a third arm stays in the system, with
    no tie to any other round.
    """

    def __init__(self, gram: Tensor, contrast: Contrast, ridge: float, n_arms: int) -> None:
        affinity = arm_affinity(contrast.drawn)
        if n_arms > 2:
            affinity = affinity * contrast.in_pair
        cross = (gram + 1.0) * affinity[:, None]
        of_first, of_second = cross.unbind()
        own = torch.where(contrast.drawn[0, :, None], of_first, of_second)
        if n_arms > 2:
            own = own * contrast.in_pair[:, None]
        identity = torch.eye(len(gram), dtype=gram.dtype, device=gram.device)
        factor, failed = torch.linalg.cholesky_ex(torch.add(own, identity, alpha=ridge))
        # A failure cannot be raised without reading it, so it spoils every prediction instead.
        factor = factor.masked_fill(failed.bool(), torch.nan)
        # As in Smoother: a query's v = L^-1 k is cut off after its past, and predicts v' L^-1 z.
        inverse = solve_triangular(factor, identity, upper=False)
        smoothers = (cross @ inverse.T).tril(-1) @ inverse
        # Shrinking towards the first round's target gives it the weight that the others leave.
        self.smoothers = torch.addcmul(smoothers, 1.0 - smoothers.sum(2, keepdim=True), identity[0])

    def advance(self, sums: None, piece: Piece, targets: Targets) -> NoReturn:
        raise NotImplementedError

    def residuals(self, targets: Tensor) -> tuple[Tensor, Tensor]:
        first, second = (self.smoothers.flatten(0, 1) @ targets).chunk(2)
        return targets - first, first - second

    def adjoint(self, weights: Tensor) -> Tensor:
        n = weights.shape[1]
        return weights.flatten() @ self.smoothers[:, :n, :n].flatten(0, 1)
