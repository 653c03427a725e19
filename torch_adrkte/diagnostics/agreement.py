"""Could these probabilities have drawn these actions?

Each check bets against the log and returns its wealth, an e-value: if the probabilities are
right, it passes 1 / alpha with probability at most alpha, however the policy adapted.
"""

import math

import numpy as np
import torch

from torch_adrkte.assignment import Assignment

N_BINS = 8
TILTS = np.array([-8, -4, -2, -1, -0.5, -0.2, -0.05, 0.05, 0.2, 0.5, 1, 2, 4, 8])
STAKES = (0.001, 0.01, 0.05, 0.2, 0.5)


def agreement_pvalue(assignment: Assignment) -> float:
    """A p-value for the hypothesis that the actions were drawn with the logged probabilities."""
    actions, n_arms = assignment.actions.cpu().numpy(), len(assignment.labels)
    if assignment.table is None:
        log_wealths = _bet_on_weights(assignment.chosen, n_arms)
    else:
        table = assignment.table.cpu().numpy()
        arms = range(1 if n_arms == 2 else 0, n_arms)
        log_wealths = np.concatenate(
            [_bet_on_bins(actions == a, table[:, a], n_arms) for a in arms]
        )
    return math.exp(min(0.0, -float(_log_mean(log_wealths))))


def _bet_on_bins(is_drawn: np.ndarray, probability: np.ndarray, n_arms: int) -> np.ndarray:
    """Bet that, in some range of its probability, an arm is drawn too often or too seldom."""
    # Half of the bins lie under a uniform policy's probability, and half over it.
    position = np.interp(probability, [0, 1 / n_arms, 1], [0, N_BINS / 2, N_BINS - 1e-9])
    bins = position.astype(np.intp)
    sums = np.stack([np.bincount(bins, w, N_BINS) for w in (None, is_drawn, probability)])
    partitions = (sums.reshape(3, parts, -1).sum(axis=2) for parts in (1, 2, N_BINS))
    return np.array([_log_wealth(*partition) for partition in partitions])


def _log_wealth(rounds: np.ndarray, draws: np.ndarray, expected: np.ndarray) -> float:
    """A mixture of likelihood ratios against shifts in the log odds, multiplied over bins.

    Using a bin's mean probability for all its rounds can only lower the ratio (Jensen).
    """
    mean = expected / np.maximum(rounds, 1)
    ratios = np.outer(TILTS, draws) - rounds * np.log1p(np.outer(np.expm1(TILTS), mean))
    # Half of each bin's stake is held back, so that a bin in order costs little.
    return float((np.logaddexp(_log_mean(ratios), 0) - math.log(2)).sum())


def _bet_on_weights(chosen: torch.Tensor, n_arms: int) -> np.ndarray:
    """One over the drawn arm's probability has mean at most K. Bet that it is larger."""
    excess = 1 / (chosen * n_arms) - 1
    return np.array([float(torch.log1p(stake * excess).sum()) for stake in STAKES])


def _log_mean(logs: np.ndarray) -> np.ndarray:
    return np.logaddexp.reduce(logs, axis=0) - math.log(len(logs))
