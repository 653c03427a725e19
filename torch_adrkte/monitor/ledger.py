"""What the bets have shown so far, in bounded space."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_adrkte.monitor.audit import bet_on_counts, bet_on_runs
from torch_adrkte.monitor.stretch import Draws

TRACE_POINTS = 1024


@dataclass(frozen=True, eq=False)
class Ledger:
    """The e-value's present, peak and past, as logarithms."""

    n_rounds: int
    log_evalue: float
    log_peak: float
    stopping_round: int | None
    stride: int
    trace: Tensor
    """``(2, n_rounds // stride)``: ``log_evalue`` and ``log_peak`` after every stride."""
    counts: Tensor
    """``(2,)``: how often each arm of the pair was drawn."""
    audit: Tensor
    """``(3, 2)``: the log wealth of betting that each arm is drawn more often than logged, less
    often, or more often just where it is the unlikely one."""
    audit_peak: float = 0.0
    """The most that any of those has ever been."""
    runs: float = -math.inf
    """The log wealth of betting that a round repeats the last one's arm."""
    runs_peak: float = 0.0

    @classmethod
    def empty(cls) -> "Ledger":
        """Before the first round."""
        zeros = torch.zeros(3, 2, dtype=torch.float64, device="cpu")
        return cls(0, 0.0, 0.0, None, 1, zeros[:2, :0], zeros[0].long(), zeros)

    def extended(
        self, log_evalues: Tensor, draws: Draws, last: Draws | None, alpha: float
    ) -> "Ledger":
        """This ledger after more rounds. ``last`` is the draw before them."""
        peaks = log_evalues.cummax(dim=0).values.clamp_min(self.log_peak)
        peak, stopping_round = float(peaks[-1]), self.stopping_round
        if stopping_round is None and peak >= -math.log(alpha):
            stopping_round = self.n_rounds + 1 + int((peaks < -math.log(alpha)).sum())

        first = (-self.n_rounds - 1) % self.stride
        points = torch.stack([log_evalues, peaks])[:, first :: self.stride]
        trace, stride = torch.cat([self.trace, points], dim=1), self.stride
        while trace.shape[1] > TRACE_POINTS:
            trace, stride = trace[:, 1::2], 2 * stride

        audit = bet_on_counts(self.audit, draws)
        runs = bet_on_runs(self.runs, draws, last, self.n_rounds)
        return Ledger(
            self.n_rounds + len(log_evalues),
            float(log_evalues[-1]),
            peak,
            stopping_round,
            stride,
            trace,
            self.counts + draws.drawn.sum(dim=1),
            audit[..., -1].clone(),
            max(self.audit_peak, float(audit.max())),
            float(runs[-1]),
            max(self.runs_peak, float(runs.max())),
        )
