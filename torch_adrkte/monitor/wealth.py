"""Bet on the doubly robust score, so that wealth stays positive and is fair under the null.

Wealth is spread over bets of several sizes. Each bet trusts the regression only as far as it
can afford, which is why its size need not shrink with the smallest probability.
"""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_adrkte.monitor.stretch import Draws

LARGEST_BET = 0.4
N_BETS = 12
GREATEST_LOSS = 0.9
"""The share of a bet's wealth that the worst possible round takes."""
PRIOR_DECAY = 0.7
STAKES = (1e-12, 0.8)
"""Bounds on a largest bet that the witness sets. `returns` needs them in (0, GREATEST_LOSS)."""
STAKE_STEP = 0.7
SHARING = 0.2
"""The share of wealth spread afresh over the bets each time the stream grows by a factor e."""
RESERVE = 0.3
"""The share held back at the start, so that no run of losses leaves nothing for a late effect."""
RELEASE = 0.03
"""The share of the reserve that is put into play each time the stream grows by a factor e."""


@dataclass(frozen=True, eq=False)
class Wealth:
    """The ``(B,)`` sizes of the bets, the log of the wealth that each holds, and what is idle."""

    bets: Tensor
    logs: Tensor
    reserve: float

    @classmethod
    def initial(cls) -> "Wealth":
        """A wealth of 1 in all."""
        halvings = torch.arange(N_BETS, dtype=torch.float64, device="cpu")
        return cls(LARGEST_BET / 2**halvings, _log_prior(N_BETS) + math.log1p(-RESERVE), RESERVE)

    def play(self, targets: Tensor, means: Tensor, draws: Draws) -> tuple["Wealth", Tensor]:
        """The wealth after these rounds, and the ``(n,)`` log of its sum after each."""
        paths = self.logs[:, None] + returns(self.bets, targets, means, draws).log1p_().cumsum(1)
        totals = pad(paths, (0, 0, 0, 1), value=math.log(self.reserve)).logsumexp(dim=0)
        return replace(self, logs=paths[:, -1].clone()), totals

    def staking(self, stake: float) -> "Wealth":
        """The same wealth, on bets that step down from ``stake``."""
        steps = torch.arange(len(self.bets), dtype=torch.float64, device="cpu")
        return replace(self, bets=min(max(stake, STAKES[0]), STAKES[1]) * STAKE_STEP**steps)

    def shared(self, growth: float) -> "Wealth":
        """The same sum, with some handed back to bets that lost while the witness was poor.

        ``growth`` is the factor by which the stream has grown since the last time.
        """
        kept, reserve = growth**-SHARING, self.reserve * growth**-RELEASE
        taken = self.logs + math.log1p(-kept)
        pool = pad(taken, (0, 1), value=math.log(self.reserve - reserve)).logsumexp(dim=0)
        logs = torch.logaddexp(self.logs + math.log(kept), pool + _log_prior(len(self.bets)))
        return Wealth(self.bets, logs, reserve)


def returns(bets: Tensor, targets: Tensor, means: Tensor, draws: Draws) -> Tensor:
    """Each bet times its score, ``(B, n)``: never below ``-GREATEST_LOSS``.

    ``targets`` is the ``(n,)`` witness and ``means`` its ``(2, n)`` forecasts, all in [0, 1].
    With forecasts (0, 1) no score is below -1. Moving them a share ``trust`` of the way to
    ``means`` lowers that bound by at most ``trust * exposure``, whatever is drawn and seen.
    """
    moves = torch.stack([means[0], 1 - means[1]])
    exposure = (moves / draws.least).amax(dim=0) - moves.sum(dim=0)
    room = GREATEST_LOSS / bets[:, None] - 1
    trust = room / torch.maximum(exposure, room)
    scores = draws.contrast.scores(targets - trust * moves[0], trust * moves.sum(dim=0) - 1)
    return bets[:, None] * scores


def _log_prior(n_bets: int) -> Tensor:
    return (
        math.log(PRIOR_DECAY) * torch.arange(n_bets, dtype=torch.float64, device="cpu")
    ).log_softmax(dim=0)
