"""Agents whose policy changes a few times, or never."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import expit, ndtr

from torch_adrkte.checks import check_count, check_number
from torch_adrkte.exceptions import InputError
from torch_adrkte.simulate.protocols import Decisions
from torch_adrkte.simulate.synthetic import BETA

# Quadrature nodes, in standard deviations about each arm's posterior mean.
NODES = np.linspace(-6, 6, 49)


@dataclass(frozen=True, kw_only=True)
class Uniform:
    """Give every arm the same probability in every round: a plain randomized trial."""

    def play(
        self, X: np.ndarray | None, rewards: np.ndarray, rng: np.random.Generator
    ) -> Decisions:
        """Draw every round's arm."""
        n_rounds, n_arms = rewards.shape
        A = rng.integers(n_arms, size=len(rewards))
        return _context_free(A, np.full((1, n_arms), 1 / n_arms), np.zeros(n_rounds, dtype=int))


@dataclass(frozen=True, kw_only=True)
class Logistic:
    """The fixed policy ``P(arm 1 | x) = expit(weights' x)``, under which rounds are i.i.d."""

    weights: tuple[float, ...] = BETA

    def __post_init__(self) -> None:
        for column, weight in enumerate(self.weights):
            check_number(weight, f"weights[{column}]")
        object.__setattr__(self, "weights", tuple(map(float, self.weights)))

    def play(
        self, X: np.ndarray | None, rewards: np.ndarray, rng: np.random.Generator
    ) -> Decisions:
        """Draw every round's arm."""
        X = _two_arm_contexts("Logistic", X, rewards)
        if X.shape[1] != len(self.weights):
            raise InputError(
                f"weights has {len(self.weights)} entries. Give one for each of the "
                f"environment's {X.shape[1]} context columns."
            )
        propensity = expit(X @ self.weights)
        A = (rng.random(len(X)) < propensity).astype(int)
        return Decisions(A, propensity, propensity[None], np.zeros(len(X), dtype=int))


@dataclass(frozen=True, kw_only=True)
class ExploreThenCommit:
    """Draw uniformly at first, then give the arm with the best mean ``1 - epsilon`` for good.

    Parameters
    ----------
    n_explore : int
        The number of uniform rounds. An arm that they miss has mean 0; ties are drawn by lot.
    epsilon : float
        The probability that the other arms share afterwards.
    contextual : bool
        With two arms: the winner gets ``1 - epsilon`` on a random half-space of contexts and
        ``epsilon`` on the other, as in the paper's histogram.
    """

    n_explore: int = 15
    epsilon: float = 0.05
    contextual: bool = False

    def __post_init__(self) -> None:
        check_count(self.n_explore, "n_explore")
        check_number(self.epsilon, "epsilon", 0, 1)

    def play(
        self, X: np.ndarray | None, rewards: np.ndarray, rng: np.random.Generator
    ) -> Decisions:
        """Explore, pick the winner, and draw the remaining rounds."""
        n_rounds, n_arms = rewards.shape
        batch = (np.arange(n_rounds) >= self.n_explore).astype(int)
        early = rng.integers(n_arms, size=min(self.n_explore, n_rounds))
        sums = np.bincount(early, rewards[np.arange(len(early)), early], n_arms)
        means = sums / np.maximum(np.bincount(early, minlength=n_arms), 1)
        winner = rng.choice(np.flatnonzero(means == means.max()))
        committed = np.full(n_arms, self.epsilon / (n_arms - 1))
        committed[winner] = 1 - self.epsilon
        uniforms = rng.random(n_rounds - len(early))
        if not self.contextual:
            A = np.concatenate([early, _pick(committed, uniforms)])
            return _context_free(A, np.stack([np.full(n_arms, 1 / n_arms), committed]), batch)
        X = _two_arm_contexts("ExploreThenCommit(contextual=True)", X, rewards)
        late = np.where(X @ rng.standard_normal(X.shape[1]) > 0, committed[1], committed[0])
        A = np.concatenate([early, uniforms < late[len(early) :]])
        snapshots = np.stack([np.full(n_rounds, 0.5), late])
        return Decisions(A, np.where(batch == 1, late, 0.5), snapshots, batch)


@dataclass(frozen=True, kw_only=True)
class Thompson:
    """Batched Gaussian Thompson sampling, which ignores the context.

    Before each batch, arm ``a`` has the posterior ``N(sum_a / (n_a + 1), v / (n_a + 1))``, where
    ``v`` is the variance of all rewards so far, and gets its chance of being the best. Arms are
    equally likely until two rewards differ.

    Parameters
    ----------
    n_batches : int
        The number of batches, of equal length up to rounding.
    floor : float
        The least probability of an arm, at most ``1 / K``. The other arms give way in proportion.
    """

    n_batches: int = 10
    floor: float = 0.05

    def __post_init__(self) -> None:
        check_count(self.n_batches, "n_batches")
        check_number(self.floor, "floor", 0, 0.5)

    def play(
        self, X: np.ndarray | None, rewards: np.ndarray, rng: np.random.Generator
    ) -> Decisions:
        """Draw a batch at a time, updating the posteriors in between."""
        n_rounds, n_arms = rewards.shape
        check_number(self.floor, f"floor, with {n_arms} arms,", 0, 1 / n_arms)
        n_batches = min(self.n_batches, n_rounds)
        edges = np.arange(n_batches + 1) * n_rounds // n_batches
        uniforms = rng.random(len(rewards))
        A, paid = np.empty(n_rounds, dtype=int), np.empty(n_rounds)
        sums, counts = np.zeros(n_arms), np.ones(n_arms)
        snapshots = np.full((n_batches, n_arms), 1 / n_arms)
        for index, (start, stop) in enumerate(pairwise(edges)):
            variance = (paid[:start] - paid[0]).var() if start else 0.0
            if variance > 0:
                chances = chance_of_being_best(sums / counts, np.sqrt(variance / counts))
                snapshots[index] = raise_to_floor(chances, self.floor)
            A[start:stop] = arms = _pick(snapshots[index], uniforms[start:stop])
            paid[start:stop] = rewards[np.arange(start, stop), arms]
            sums += np.bincount(arms, paid[start:stop], n_arms)
            counts += np.bincount(arms, minlength=n_arms)
        return _context_free(A, snapshots, np.repeat(np.arange(n_batches), np.diff(edges)))


def chance_of_being_best(means: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """For independent Gaussians, the probability that each is the largest."""
    if len(means) == 2:
        gap = (means[1] - means[0]) / np.hypot(*scales)
        return ndtr(np.array([-gap, gap]))
    # Every arm brings its own nodes, so a narrow posterior is resolved beside a wide one.
    nodes = means[:, None] + scales[:, None] * NODES
    grid = np.sort(nodes[nodes >= nodes[:, 0].max()])
    log_cdfs = np.log(ndtr((grid - means[:, None]) / scales[:, None]))
    # The maximum's mass in a cell is shared out by how much each arm's log CDF rises there.
    rises = np.maximum(np.diff(log_cdfs), 0)
    masses = np.maximum(np.diff(np.exp(log_cdfs.sum(axis=0))), 0)
    chances = rises @ (masses / np.maximum(rises.sum(axis=0), 1e-300))
    return chances / chances.sum()


def raise_to_floor(chances: np.ndarray, floor: float) -> np.ndarray:
    """``max(floor, c * chances)``, with the ``c`` that makes it sum to 1."""
    largest_first = np.sort(chances)[::-1]
    left_for_largest = 1 - floor * np.arange(len(chances))[::-1]
    return np.maximum(floor, chances * np.min(left_for_largest / np.cumsum(largest_first)))


def _pick(probabilities: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    return np.searchsorted(np.cumsum(probabilities[:-1]), uniforms, side="right")


def _context_free(A: np.ndarray, snapshots: np.ndarray, batch: np.ndarray) -> Decisions:
    if snapshots.shape[1] == 2:
        snapshots = snapshots[:, 1].copy()
    return Decisions(A, snapshots[batch], snapshots, batch)


def _two_arm_contexts(agent: str, X: np.ndarray | None, rewards: np.ndarray) -> np.ndarray:
    if X is None or rewards.shape[1] != 2:
        raise InputError(f"{agent} needs an environment with contexts and exactly two arms.")
    return X
