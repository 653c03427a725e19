"""Could these probabilities have drawn these actions?

Each check bets against the log and returns its wealth, an e-value: if the probabilities are
right, it passes 1 / alpha with probability at most alpha, however the policy adapted.
"""

import math

import numpy as np
import torch
from torch import Tensor

from torch_adrkte.data.assignment import Assignment
from torch_adrkte.data.support import totals
from torch_adrkte.data.variable import Variable

N_BINS = 8
TILTS = np.array([-8, -4, -2, -1, -0.5, -0.2, -0.05, 0.05, 0.2, 0.5, 1, 2, 4, 8])
STAKES = (0.001, 0.01, 0.05, 0.2, 0.5)
LEADING_ROUNDS = 8192
CONTEXT_COLUMNS = 32
PRIOR_WEIGHT = 0.02
TRUSTS = np.array([[0.8], [0.99]])


def agreement_pvalue(assignment: Assignment, contexts: Variable | None = None) -> float:
    """A p-value for the hypothesis that the actions were drawn with the logged probabilities.

    Passes over the whole log run on its device. The host gets their sums, and the leading rounds.
    """
    n_arms, table = len(assignment.labels), assignment.table
    actions, chosen = (_leading(each) for each in (assignment.actions, assignment.chosen))
    if table is None:
        bets = [_bet_on_weights(assignment.chosen, n_arms)]
    elif n_arms == 2:
        is_drawn, probability = actions == 1, _leading(table[:, 1])
        bets = [
            _bet_on_bins(bin_sums(assignment), TILTS),
            _bet_on(_covariates(contexts, len(actions)), is_drawn, probability),
            _bet_on_steadiness(is_drawn, probability),
        ]
    else:
        bets = [_bet_on_bins(bin_sums(assignment), TILTS)]
    bets.append(_bet_on_repeats(actions, chosen))
    return math.exp(min(0.0, -float(_log_mean(np.concatenate(bets)))))


def bins_pvalue(sums: np.ndarray) -> float:
    """The same from :func:`bin_sums` alone, of so many rounds that they show far smaller faults."""
    bets = [_bet_on_bins(sums, TILTS / scale) for scale in (1, 64)]
    return math.exp(min(0.0, -float(_log_mean(np.concatenate(bets)))))


def bin_sums(assignment: Assignment) -> np.ndarray:
    """``(arms, 3, bins)``: by range of an arm's probability, rounds, draws and those promised."""
    actions, table = assignment.actions, assignment.table
    assert table is not None
    arms = [1] if table.shape[1] == 2 else range(table.shape[1])
    # Half of the bins lie under a uniform policy's probability, and half over it.
    uniform, half = 1 / table.shape[1], N_BINS / 2
    under, over = half / uniform, (half - 1e-9) / (1 - uniform)
    by_arm = []
    for arm in arms:
        p = table[:, arm].contiguous()
        bins = torch.where(p < uniform, under * p, (p - uniform).mul_(over).add_(half)).long()
        # A bin's odd group holds the rounds that drew the arm.
        by_arm.append(totals(bins.mul_(2).add_(actions == arm), 2 * N_BINS, p))
    counts, expected = torch.stack(by_arm, dim=1).unflatten(2, (N_BINS, 2)).cpu().numpy()
    return np.stack([counts.sum(axis=2), counts[..., 1], expected.sum(axis=2)], axis=1)


def _leading(values: Tensor) -> np.ndarray:
    return values[:LEADING_ROUNDS].cpu().numpy()


def _bet_on_bins(sums: np.ndarray, tilts: np.ndarray) -> np.ndarray:
    """Bet that, in some range of its probability, an arm is drawn too often or too seldom."""
    partitions = (own.reshape(3, n, -1).sum(axis=2) for own in sums for n in (1, 2, N_BINS))
    return np.array([_log_wealth(tilts, *partition) for partition in partitions])


def _log_wealth(
    tilts: np.ndarray, rounds: np.ndarray, draws: np.ndarray, expected: np.ndarray
) -> float:
    """A mixture of likelihood ratios against shifts in the log odds, multiplied over bins.

    Using a bin's mean probability for all its rounds can only lower the ratio (Jensen).
    """
    mean = expected / np.maximum(rounds, 1)
    ratios = np.outer(tilts, draws) - rounds * np.log1p(np.outer(np.expm1(tilts), mean))
    # Half of each bin's stake is held back, so that a bin in order costs little.
    return float((np.logaddexp(_log_mean(ratios), 0) - math.log(2)).sum())


def _covariates(contexts: Variable | None, n_rounds: int) -> np.ndarray:
    """Time and the leading context columns, standardized, for the first rounds."""
    columns = np.arange(n_rounds, dtype=np.float64)[None]
    if contexts is not None and contexts.shape is not None:
        blocks = (contexts.stored(rows).detach() for rows in contexts.blocks(n_rounds))
        leading = [block.reshape(len(block), -1)[:, :CONTEXT_COLUMNS].clone() for block in blocks]
        columns = np.concatenate([columns, torch.cat(leading).cpu().double().numpy().T])
    columns = columns - columns[:, :1]
    largest = np.abs(columns).max(axis=1)
    columns = columns[largest > 0] / largest[largest > 0, None]
    return (columns - columns.mean(axis=1, keepdims=True)) / columns.std(axis=1, keepdims=True)


def _bet_on(covariates: np.ndarray, is_drawn: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """Bet that the covariates tell when the likelier of two arms is drawn.

    The drawn arm's probability, passed as arm 1's, can look calibrated on the whole. Given the
    context, though, it gives the action away. The bet is a Gaussian mixture over linear rules.
    """
    n_rounds, p = covariates.shape[1], probability
    surprises = np.where(p >= 0.5, 1, -1) * (is_drawn - p)
    # This variance makes the bet fair, because exp(x - x^2 / 6) <= 1 + x + x^2 / 3.
    proxy = (surprises**2 + 2 * p * (1 - p)) / 3
    prior = PRIOR_WEIGHT * n_rounds
    precision = (covariates * proxy) @ covariates.T / prior + np.eye(len(covariates))
    total = covariates @ surprises
    gain = total @ np.linalg.solve(precision, total) / prior
    return np.array([(gain - np.linalg.slogdet(precision)[1]) / 2])


def _bet_on_steadiness(is_drawn: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """Bet that the column is the drawn arm's probability, under a policy that moves slowly.

    Arm 1's last probability is then known, and the new entry's side of 1/2 tells the new arm.
    """
    flipped = np.where(is_drawn, probability, 1 - probability)
    guess = (flipped[:-1] >= 0.5) == (probability[1:] >= 0.5)
    is_telling = np.abs(probability - 0.5) > 0.02
    stakes = TRUSTS * (is_telling[:-1] & is_telling[1:])
    # If the log is right, the flipped column is the drawn arm's chance, and this bet is fair.
    return np.log1p(stakes * ((guess == is_drawn[1:]) / flipped[1:] - 1)).sum(axis=1)


def _bet_on_repeats(actions: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Bet that each round repeats the last one's arm, as in a log that was sorted by arm."""
    repeats = actions[1:] == actions[:-1]
    return np.log1p(TRUSTS * (repeats / chosen[1:] - 1)).sum(axis=1)


def _bet_on_weights(chosen: Tensor, n_arms: int) -> np.ndarray:
    """One over the drawn arm's probability has mean at most K. Bet that it is larger."""
    excess = 1 / (chosen * n_arms) - 1
    return torch.stack([(stake * excess).log1p_().sum() for stake in STAKES]).cpu().numpy()


def _log_mean(logs: np.ndarray) -> np.ndarray:
    return np.logaddexp.reduce(logs, axis=0) - math.log(len(logs))
