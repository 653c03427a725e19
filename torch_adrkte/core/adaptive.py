"""A witness that learns which kind of change to look for: the omnibus test's scorer.

In a short block every round has a witness of its own. A long block has a long past, and shares
one. Its residuals are then never formed, but for a thinned sample that estimates variances.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from torch_adrkte.core.contrast import Contrast
from torch_adrkte.core.mixture import Mixture
from torch_adrkte.core.pieces import SHORT_BLOCK, before_each_block, before_each_round
from torch_adrkte.core.ridge import Residuals
from torch_adrkte.core.running import Projection, past_squares
from torch_adrkte.core.witness import ROUNDING
from torch_adrkte.devices import Device
from torch_adrkte.ops.passes import Affine, formed

MOST_TRUST = 1.5
PRIOR_ROUNDS = 20
"""A feature's error variance starts at 1, as if from this many rounds."""
PEAK_ROUNDS = 3
"""The one further largest value that a witness's variance counts on stands for this many rounds."""
THINNED_ROUNDS, WIDEST_STEP = 2**15, 32


class Evidence(NamedTuple):
    """What the rounds so far say of each pair's features. All are ``(P, M, m, 1)`` unless noted."""

    agreement: Tensor
    size: Tensor
    """The sums of the fit times the target, and of its square."""
    total: Tensor
    """The weighted sum of the scores."""
    realized: Tensor
    imputed: Tensor
    """Two estimates of its variance. In a long log, they come from a thinned sample."""
    squared_errors: Tensor
    error_moments: Tensor
    """``(P, M, m, m)``."""
    counts: Tensor
    """``(P, 1, 3, 1)``: the errors that were seen, all rounds, and their summed overlap."""

    @classmethod
    def blank(cls, m: int, pairs: int = 1, metrics: int = 1, device: Device = "cpu") -> "Evidence":
        """That of no rounds."""
        moments = torch.zeros(pairs, metrics, m, m, dtype=torch.float64, device=device)
        return cls._make([*[moments[..., :1]] * 6, moments, moments.new_zeros(pairs, 1, 3, 1)])


@dataclass(frozen=True, eq=False)
class AdaptiveScorer:
    """Projects each round on the posterior mean of the effect, given the rounds before it."""

    mixture: Mixture
    peaks: Tensor
    """``(m, 1)``: each feature's largest square. Variances count on one such event."""
    n_rounds: int

    def __call__(
        self, sums: Evidence | None, residuals: Residuals, contrast: Contrast, overlap: Tensor
    ) -> tuple[Evidence, Projection]:
        is_short = residuals.target.shape[-1] <= SHORT_BLOCK
        past = before_each_round if is_short else before_each_block
        step = 1 if is_short else min(max(self.n_rounds // THINNED_ROUNDS, 1), WIDEST_STEP)
        n_metrics, m = residuals.target.shape[2:4]
        sums = sums or Evidence.blank(m, overlap.shape[1], n_metrics, overlap.device)
        seen, in_pair = contrast[::step], contrast.in_pair[..., ::step].double()

        # Errors, from the fit halfway between the arms, trusted as far as it has helped.
        target, gap, difference = (formed(_thinned(each, step)) for each in residuals[1:])
        fit = (target - gap).sub_(difference, alpha=0.5).mul_(in_pair)
        less_arms_term = torch.addcmul(gap, seen.drawn[1].double(), difference).add_(fit)
        agreement, all_agreement = past(sums.agreement, less_arms_term.mul_(fit))
        size, all_size = past(sums.size, fit.square())
        trust = ((agreement + 1) / (size + 2)).clamp_(0, MOST_TRUST)
        errors = (target * in_pair).addcmul_(trust, fit, value=-1)
        all_errors = errors if is_short else _lazy_errors(residuals, trust)

        # What the past says of each feature, and how surely.
        on_errors, squares = overlap * contrast.score_factors[0], errors.square()
        on_imputed = overlap[..., ::step].square() / seen.probabilities.prod(dim=0)
        total, all_total = past(sums.total, _weighted(all_errors, on_errors))
        realized, all_realized = past(sums.realized, squares * (step * on_errors[..., ::step] ** 2))
        imputed, all_imputed = past(sums.imputed, squares * (step * on_imputed))
        squared_errors, all_squares = past(sums.squared_errors, squares)
        counts, all_counts = past(sums.counts, _counted(contrast, overlap, step))

        latest = overlap if is_short else overlap[..., :1]
        witnesses, _ = self._posterior(total, realized, imputed, squared_errors, counts, latest)
        along, error_moments = past_squares(sums.error_moments, errors, witnesses, is_short)
        along += (witnesses.square() * self.peaks).sum(dim=-2, keepdim=True)
        gaps, variance = _along(witnesses, all_errors), along / (counts[..., :1, :] + PEAK_ROUNDS)

        later = (all_agreement, all_size, all_total, all_realized, all_imputed, all_squares)
        # Both arms have one prediction, so the error is the whole gap.
        projected, no_difference = _along(witnesses, residuals.target), torch.zeros_like(gaps)
        projection = Projection(projected, gaps, no_difference, variance.expand_as(gaps))
        return Evidence(*later, error_moments, all_counts), projection

    def final(self, sums: Evidence) -> tuple[Tensor, Tensor]:
        """The ``(P, M, m)`` witness of all rounds, and the members' ``(P, M, K)`` log weights."""
        variances = sums.realized, sums.imputed, sums.squared_errors
        found = self._posterior(sums.total, *variances, sums.counts, sums.counts.new_zeros(()))
        return found[0][..., 0], found[1][..., 0]

    def _posterior(
        self,
        total: Tensor,
        realized: Tensor,
        imputed: Tensor,
        squared_errors: Tensor,
        counts: Tensor,
        overlap: Tensor,
    ) -> tuple[Tensor, Tensor]:
        """The witness, of length 1 or 0, if the rest of the log has this ``overlap``."""
        n_errors, n_seen, information = counts.split(1, dim=-2)
        information = information + (self.n_rounds - n_seen) * overlap
        final = self.mixture.pooled(squared_errors + self.peaks).add_(PRIOR_ROUNDS)
        final *= information / (n_errors + PRIOR_ROUNDS)
        variance = self.mixture.pooled(torch.maximum(realized, imputed))
        witness, log_weights = self.mixture.posterior(total, variance, final)
        is_zero = (witness * total).sum(dim=-2, keepdim=True) <= ROUNDING
        length = witness.square().sum(dim=-2, keepdim=True).sqrt_()
        return witness.div_(length.masked_fill_(is_zero, torch.inf)), log_weights


def _counted(contrast: Contrast, overlap: Tensor, step: int) -> Tensor:
    """Each round's share of :attr:`Evidence.counts`."""
    is_seen = torch.arange(overlap.shape[-1], device=overlap.device) % step == 0
    flags = contrast.in_pair & is_seen, overlap > 0
    return torch.cat([*(each.double() for each in flags), overlap], dim=-2)


def _thinned(values: Tensor | Affine, step: int) -> Tensor | Affine:
    if step == 1:
        return values
    if isinstance(values, Tensor):
        return values[..., ::step].contiguous()
    offset = None if values.offset is None else values.offset[..., ::step]
    return Affine(offset, values.slopes, values.features[:, ::step].contiguous())


def _lazy_errors(residuals: Residuals, trust: Tensor) -> Affine:
    _, target, gap, difference = residuals
    assert isinstance(gap, Affine) and isinstance(difference, Affine)
    return Affine(target, trust * torch.add(gap.slopes, difference.slopes, alpha=0.5), gap.features)


def _weighted(values: Tensor | Affine, weights: Tensor) -> Tensor:
    """The values times ``(B, P, 1, 1, n)`` weights; summed over each block if they are unformed."""
    if isinstance(values, Tensor):
        return values * weights
    assert values.offset is not None
    weights = weights[:, :, 0, 0]
    of_offset = torch.einsum("bpn,bkmn->bpkm", weights, values.offset[:, 0])[..., None]
    return of_offset + values.slopes @ (weights @ values.features)[:, :, None, :, None]


def _along(witnesses: Tensor, values: Tensor | Affine) -> Tensor:
    """``(B, P, M, 1, n)``: each round's values times its witness, or its block's."""
    if isinstance(values, Affine):
        assert values.offset is not None
        offset = _along(witnesses, values.offset)
        return formed(Affine(offset, witnesses.mT @ values.slopes, values.features))
    if witnesses.shape[-1] == values.shape[-1]:
        return (witnesses * values).sum(dim=-2, keepdim=True)
    return torch.einsum("bpkm,bkmn->bpkn", witnesses[..., 0], values[:, 0])[..., None, :]
