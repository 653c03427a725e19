"""Side bets against the log, which are fair if its arms were drawn as its probabilities say."""

import math

import torch
from torch import Tensor

from torch_adrkte.monitor.stretch import Draws

COUNTS_BET = 0.2
COUNTS_LIMIT = math.log(6e4)
"""Correct probabilities ever pass this, on any of the six bets, once in 10,000 streams."""
RUNS_BET = 0.9
RUNS_LIMIT = math.log(1e4)
"""So they do this."""


def bet_on_counts(start: Tensor, draws: Draws) -> Tensor:
    """The ``(3, 2, n)`` log wealth, after each round, of betting on how often each arm is drawn."""
    surplus = COUNTS_BET * draws.least * (draws.contrast.importance - 1)
    gains = torch.stack([surplus, -surplus, surplus * (1 - 2 * draws.least)])
    return start[..., None] + gains.log1p().cumsum(dim=2)


def bet_on_runs(start: float, draws: Draws, last: Draws | None, n_past: int) -> Tensor:
    """The ``(n,)`` log wealth of betting that a round repeats the last one's arm of the pair.

    Sound rounds soon ruin this bet, so round t brings a fresh stake of 1 / (t (t + 1)), and a run
    that begins late still shows. The stakes sum to 1.
    """
    before = torch.zeros_like(draws.drawn[:, :1]) if last is None else last.drawn
    backed = torch.cat([before, draws.drawn[:, :-1]], dim=1)
    odds = (backed & draws.drawn).any(dim=0) / draws.chosen
    gains = (RUNS_BET * backed.any(dim=0).double() * (odds - 1)).log1p()
    growth = gains.cumsum(dim=0)
    t = torch.arange(n_past + 1, n_past + 1 + len(gains), dtype=torch.float64, device="cpu")
    stakes = (gains - growth - (t * (t + 1)).log()).logcumsumexp(dim=0)
    return growth + stakes.logaddexp(stakes.new_tensor(start))
