"""What a low-rank regression sees of a round: its context's kernel features, and plain terms."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_adrkte.backends import gram_block
from torch_adrkte.core.features import whitening_of
from torch_adrkte.core.sample import first_distinct, spread
from torch_adrkte.core.space import Space
from torch_adrkte.devices import move

CONTEXT_RANK = 64
SEARCHED_ROUNDS = 1024
JITTER = 1e-4
TRENDING = 12.0
"""In standard errors. Contexts in random order seldom pass it, and the test stays valid if so."""
MOST_LINEAR_TERMS = 512
FURTHEST = 4.0
"""A linear term stops at this many standard deviations, so that no outlier is extrapolated to."""
RAMPS = 8


def is_trending(space: Space) -> bool:
    """Whether the first contexts are too unlike the rest to be their landmarks.

    It is a kernel two-sample statistic, between those and a sample of the whole log.
    """
    n_early = min(CONTEXT_RANK, len(space) // 4)
    later = space.sample[space.sample >= n_early]
    if n_early < 2:
        return False
    gram = space.gram(torch.cat([torch.arange(n_early, device="cpu"), later])).detach()
    gram = gram - gram.mean(dim=0)
    gram = (gram - gram.mean(dim=1, keepdim=True)).fill_diagonal_(0)
    signs = pad(gram.new_full((n_early,), 1 / n_early), (0, len(later)), value=-1 / len(later))
    error = (2 * gram.square().mean()).sqrt() * (1 / n_early + 1 / len(later))
    return bool(signs @ gram @ signs > TRENDING * error)


def context_landmarks(space: Space, rank: int, follows_trend: bool) -> tuple[Tensor, Tensor]:
    """The rounds of distinct contexts, in order, and their whitening.

    They are the first ones. To follow a trend, most are spread over the whole log instead.
    """
    searched = max(SEARCHED_ROUNDS, rank) if space.variable.width <= 128 else rank
    rounds = torch.arange(min(searched, len(space)), device="cpu")
    if follows_trend:
        rounds = torch.cat([rounds[: rank // 4], spread(len(space), rank - rank // 4)]).unique()
    points = space.points(rounds if follows_trend else slice(0, len(rounds)))
    rounds = rounds[first_distinct(points, rank)] if isinstance(points, Tensor) else rounds[:rank]
    gram = space.gram(rounds)
    diagonal = gram.diagonal()
    jitter = JITTER * torch.where(diagonal > 0, diagonal, 1.0)
    return rounds, whitening_of(gram + jitter.diag(), space)


class LinearTerms:
    """The standardized contexts themselves, scaled to a mean squared norm of ``size``.

    Landmarks span only as many directions as there are landmarks, and predict nothing beyond
    their reach. Very wide contexts are folded: columns are added up under fixed signs.
    """

    def __init__(self, space: Space, size: float) -> None:
        self.space, width = space, space.variable.width
        self.n_folds = -(-width // MOST_LINEAR_TERMS)
        self.count = -(-width // self.n_folds)
        sample = self._terms(space.points(space.sample).detach())
        self.factor = (size / sample.square().sum(dim=1).mean().clamp_min(1e-12)).sqrt()

    def __getitem__(self, rows: slice) -> Tensor:
        parts = self.space.variable.blocks(rows.stop, rows.start)
        return torch.cat([self._terms(self.space.points(part)) for part in parts]) * self.factor

    def _terms(self, points: Tensor) -> Tensor:
        points = points.clamp(-FURTHEST, FURTHEST)
        if self.n_folds > 1:
            columns = torch.arange(points.shape[1], dtype=torch.float64, device=points.device)
            # The squares' cosines have signs that follow no pattern which data would.
            signed = points * columns.square().cos().sign().to(points.dtype)
            signed = pad(signed, (0, self.n_folds * self.count - points.shape[1]))
            points = signed.unflatten(1, (self.n_folds, -1)).sum(dim=1)
        return points.double()


class TimeTerms:
    """A line through the whole log, and a ramp over each part of it: a drift that may bend."""

    count = 1 + RAMPS

    def __init__(self, n_rounds: int, device: torch.device) -> None:
        self.n_rounds, self.device = n_rounds, device

    def __getitem__(self, rows: slice) -> Tensor:
        rounds = torch.arange(rows.start, rows.stop, dtype=torch.float64, device=self.device)
        time = rounds[:, None] / self.n_rounds
        ramps = (RAMPS * time - torch.arange(RAMPS, device=self.device)).clamp_(0, 1)
        return torch.cat([time - 0.5, ramps / math.sqrt(2 * RAMPS)], dim=1) * math.sqrt(2)


Terms = LinearTerms | TimeTerms


class ContextFeatures:
    """A constant, Nystrom features of the contexts and plain ``terms``, shared by all pairs.

    Without contexts the kernel is 1, as it is for contexts that never change.

    Parameters
    ----------
    whiten_sums : bool
        Whether a radial kernel's values may stand for the features, for the caller to whiten
        their sums. That is a sixth less arithmetic, but loses up to four digits of the sums.

    Attributes
    ----------
    first_seen : (r,)
        The round of the latest landmark that each feature rests on; -1 where there is none.
    whitening : (r, r) or None
        Upper triangular. If there is one, the features are ``self[rows] @ whitening``.
    """

    def __init__(
        self,
        space: Space | None,
        device: torch.device,
        whiten_sums: bool = False,
        *,
        rank: int = CONTEXT_RANK,
        follows_trend: bool = False,
        terms: tuple[Terms, ...] = (),
    ) -> None:
        self.space, self.device, self.terms = space, device, terms
        self.whitening: Tensor | None = None
        rounds = torch.zeros(0, dtype=torch.int64, device="cpu")
        n_terms = sum(each.count for each in terms)
        if space is not None:
            rounds, whitening = context_landmarks(space, rank, follows_trend)
            self._landmarks = points = space.points(rounds)
            # Column 0 is the constant's, so that no copy of the features is made to add it.
            self._whitening = pad(whitening, (1, 0))
            if whiten_sums and space.kernel.radial:
                self._landmarks = torch.cat([points[:1], points])
                plain = whitening.new_ones(n_terms).diag()
                self.whitening = torch.block_diag(whitening.new_ones(1), whitening, plain)
        self.first_seen = move(pad(rounds, (1, n_terms), value=-1), device)

    def __getitem__(self, rows: slice) -> Tensor:
        """The ``(n, r)`` values of a slice of rounds."""
        values = self._of_kernel(rows)
        if not self.terms:
            return values
        return torch.cat([values, *(each[rows] for each in self.terms)], dim=1)

    def _of_kernel(self, rows: slice) -> Tensor:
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
