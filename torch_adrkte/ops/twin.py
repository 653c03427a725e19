"""The fused op in plain torch: its formula, and a tiled sum that runs on any device."""

import torch
from torch import Tensor

from torch_adrkte.ops.history import SUM_TOLERANCE, History, check_arguments

# A CPU wants a tile's temporaries in cache; an accelerator wants few launches.
_CPU_TILE_ENTRIES = 1 << 16
_ACCELERATOR_TILE_ENTRIES = 1 << 22

_Terms = tuple[Tensor, Tensor, Tensor]


def recycled_terms(
    policy: Tensor, history: History, pair: tuple[int, int]
) -> tuple[Tensor, Tensor]:
    """Evaluate the terms that `recycled_sums` adds up, at every entry of ``policy``.

    Parameters
    ----------
    policy, history, pair
        As in `recycled_sums`.

    Returns
    -------
    terms : Tensor
        ``(R, C, 3)``, float64. Unspecified where ``bad``.
    bad : Tensor
        ``(R, C)``, bool.
    """
    check_arguments(policy, history, pair)
    terms, valid = _evaluate(policy.detach(), _detach_weights(history), pair)
    return torch.stack(terms, dim=-1), ~valid


def tiled_sums(
    policy: Tensor, history: History, pair: tuple[int, int], offset: int
) -> tuple[Tensor, Tensor]:
    """Compute `recycled_sums` a band of rows at a time, on checked arguments."""
    policy, history = policy.detach(), _detach_weights(history)
    n_rows, n_columns = policy.shape[:2]
    entries = _CPU_TILE_ENTRIES if policy.is_cpu else _ACCELERATOR_TILE_ENTRIES
    height = max(1, entries // max(1, n_columns))
    # Filled in place: small results kept between large temporaries would fragment the heap.
    sums = history.weight.new_empty((n_rows, 3))
    first_bad = history.action.new_empty((n_rows,))
    for start in range(0, max(1, n_rows), height):
        rows = slice(start, start + height)
        sums[rows], first_bad[rows] = _sum_band(policy[rows], history, pair, offset + start)
    return sums, first_bad


def _sum_band(
    band: Tensor, history: History, pair: tuple[int, int], offset: int
) -> tuple[Tensor, Tensor]:
    height, n_columns = band.shape[:2]
    width = max(0, min(n_columns, offset + height - 1))
    shared = max(0, min(width, offset))
    # Every row reads the first `shared` columns, so only the corner after them needs a mask.
    lengths = torch.arange(offset, offset + height, device=band.device)
    unread = torch.arange(shared, width, device=band.device) >= lengths[:, None]

    # A NaN that is masked only afterwards would still reach the gradient.
    band = band[:, :width].to(torch.float64, copy=True)
    band[:, shared:].masked_fill_(unread if band.ndim == 2 else unread[..., None], 0.5)
    terms, valid = _evaluate(band, History(*(field[:width] for field in history)), pair)
    for term in terms:
        term[:, shared:].masked_fill_(unread, 0.0)
    sums = torch.stack([term.sum(dim=1) for term in terms], dim=1)

    if width == 0:
        return sums, torch.full_like(lengths, -1)
    valid[:, shared:] |= unread
    all_valid, first_invalid = valid.min(dim=1)
    return sums, first_invalid.masked_fill(all_valid, -1)


def _detach_weights(history: History) -> History:
    return history._replace(
        weight=history.weight.detach(), pair_weight=history.pair_weight.detach()
    )


def _evaluate(policy: Tensor, history: History, pair: tuple[int, int]) -> tuple[_Terms, Tensor]:
    evaluate = _two_arm_terms if policy.ndim == 2 else _many_arm_terms
    return evaluate(policy.to(torch.float64), history, pair)


def _two_arm_terms(one: Tensor, history: History, pair: tuple[int, int]) -> tuple[_Terms, Tensor]:
    action, weight, residual, difference, gap, pair_weight = history
    zero = 1 - one
    spread = one * zero
    drawn = torch.where(action == 1, one, zero)
    score = torch.addcmul(residual, drawn, difference)
    weighted = weight * score
    error = torch.addcmul(gap, one if pair[0] == 1 else zero, difference)
    terms = (weighted.clone(), weighted * score / drawn, pair_weight * error.square() / spread)
    return terms, (spread > 0) & ((action == 0) | (action == 1))


def _many_arm_terms(
    policy: Tensor, history: History, pair: tuple[int, int]
) -> tuple[_Terms, Tensor]:
    action, weight, residual, difference, gap, pair_weight = history
    n_rows, _, n_arms = policy.shape
    known_action = action.clamp(0, n_arms - 1)
    drawn = policy.gather(2, known_action[None, :, None].expand(n_rows, -1, 1))[..., 0]
    first, second = policy[..., pair[0]], policy[..., pair[1]]
    either = first + second
    in_pair = (action == pair[0]) | (action == pair[1])

    score = torch.addcmul(residual, drawn, difference)
    # A third arm may have probability 0: keep it out of the division, for the gradient's sake.
    square = torch.where(
        in_pair, score.square() / torch.where(in_pair, drawn, 1.0), drawn * difference.square()
    )
    error = torch.addcmul(gap, first / either, difference)
    imputed = pair_weight * error.square() * (either / (first * second))
    terms = (weight * score, weight * square, imputed + difference.square() * (1 / either - 1))

    valid = (policy.amin(dim=2) >= 0) & (policy.amax(dim=2) <= 1) & (first > 0) & (second > 0)
    valid &= (policy.sum(dim=2) - 1).abs() <= SUM_TOLERANCE
    return terms, valid & (action == known_action)
