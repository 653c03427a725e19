"""How much noise the policy is about to add, forecast from the rounds before."""

import torch
from torch import Tensor
from torch.nn.functional import pad

SHORTEST_WINDOW = 10
WINDOW_FRACTION = 10
FEWEST_DRAWS = 3


def sums_before(values: Tensor) -> Tensor:
    """``[..., t]`` is the sum over s < t, for t from 0 to T inclusive."""
    return pad(values.cumsum(dim=-1), (1, 0))


def window_starts(n_rounds: int, device: torch.device) -> Tensor:
    """Where each round's trailing window of max(10, t / 10) rounds begins."""
    rounds = torch.arange(n_rounds, device=device)
    return (rounds - (rounds // WINDOW_FRACTION).clamp_min(SHORTEST_WINDOW)).clamp_min(0)


def trailing_mean(values: Tensor) -> Tensor:
    """The mean over each round's trailing window. Round 0, which has none, gets its own value."""
    n_rounds = values.shape[-1]
    sums, starts = sums_before(values), window_starts(n_rounds, values.device)
    lengths = torch.arange(n_rounds, device=values.device) - starts
    means = (sums[..., :-1] - sums.gather(-1, starts.expand_as(values))).div_(lengths)
    means[..., 0] = values[..., 0]
    # A huge early value can absorb the later ones in the running sum.
    return means.clamp_min_(values.amin(dim=-1, keepdim=True))


def forecast_inverse_overlap(values: Tensor) -> Tensor:
    """The last round's value or the trailing mean, whichever has forecast better so far.

    The first follows a policy that jumps between batches; the second, one that depends on X.
    """
    mean, last = trailing_mean(values), torch.cat([values[..., :1], values[..., :-1]], dim=-1)
    of_last, of_mean = ((each / values).log_().square_() for each in (last, mean))
    return torch.where(sums_before(of_last.sub_(of_mean))[..., :-1] <= 0, last, mean)


def guess_probabilities(drawn: Tensor, chosen: Tensor, n_arms: int) -> Tensor:
    """Fill in some arms' ``(K, T)`` probabilities where only the drawn arm's was logged.

    The guesses set weights and the variance guard. Scores use logged probabilities alone.
    """
    guesses = [_inverse_probability(is_drawn, chosen, n_arms) for is_drawn in drawn]
    return torch.where(drawn, chosen, torch.stack(guesses).reciprocal())


def _inverse_probability(is_drawn: Tensor, chosen: Tensor, n_arms: int) -> Tensor:
    """Estimate an arm's recent mean of 1 / pi from the earlier rounds in which it was drawn."""
    rounds = torch.arange(len(chosen), device=chosen.device)
    draws = is_drawn.nonzero()[:, 0]
    stop = torch.searchsorted(draws, rounds)
    start = torch.searchsorted(draws, window_starts(len(chosen), chosen.device))
    start = torch.minimum(start, stop - FEWEST_DRAWS).clamp_min(0)
    weights = chosen[draws].reciprocal()
    first, second = sums_before(weights), sums_before(weights.square())
    # Draws favour the rounds where pi is large; weighting each by 1 / pi undoes that.
    estimate = (second[stop] - second[start]) / (first[stop] - first[start])
    estimate = torch.where(stop > 0, estimate.clamp_min(1), n_arms)
    # A long wait is the only sign that the policy has dropped the arm.
    wait = rounds - pad(draws, (1, 0))[stop]
    return torch.maximum(estimate, wait / FEWEST_DRAWS)
