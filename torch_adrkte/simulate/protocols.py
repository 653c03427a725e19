"""What an environment and an agent must offer, and what they hand back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from torch_adrkte.exceptions import InputError


@dataclass(frozen=True, eq=False)
class Rounds:
    """The contexts of ``T`` rounds, and what each of ``K`` arms would give in each.

    Attributes
    ----------
    X : ndarray of shape (T, d), or None
        Contexts.
    rewards : ndarray of shape (T, K)
        What an agent would be paid by each arm. Without ``render``, these are the potential
        outcomes themselves.
    render : callable, optional
        For outcomes that are not scalars: maps ``(T,)`` arms to ``(T, ...)`` outcomes, so that
        only those asked for are built.
    """

    X: np.ndarray | None
    rewards: np.ndarray
    render: Callable[[np.ndarray], np.ndarray] | None = None

    def __post_init__(self) -> None:
        if self.rewards.ndim != 2 or self.rewards.shape[1] < 2:
            raise InputError(
                f"rewards has shape {self.rewards.shape}. Give a row per round and a column for "
                "each of two or more arms."
            )
        if self.X is not None and (self.X.ndim != 2 or len(self.X) != len(self.rewards)):
            raise InputError(
                f"X has shape {self.X.shape}. Give shape ({len(self.rewards)}, d), or None."
            )

    def outcomes(self, arm: int | np.ndarray) -> np.ndarray:
        """The ``(T, ...)`` potential outcomes under one arm, or under one arm per round."""
        n_rounds, n_arms = self.rewards.shape
        arms = np.broadcast_to(arm, n_rounds)
        unknown = np.flatnonzero((arms < 0) | (arms >= n_arms))
        if unknown.size:
            row = unknown[0]
            raise InputError(f"arm is {arms[row]} in row {row}. Use arms 0 to {n_arms - 1}.")
        if self.render is not None:
            return self.render(arms)
        return self.rewards[np.arange(n_rounds), arms]


@dataclass(frozen=True, eq=False)
class Decisions:
    """What an agent did, and what it would have done in the other rounds' contexts.

    With two arms every probability is that of arm 1. With more, it has a last axis of length
    ``K``. Give ``snapshots`` with ``batch``, or ``evaluate``, or neither if the agent can only
    log its probabilities.

    Attributes
    ----------
    A : ndarray of shape (T,)
        The arms drawn, from 0 to ``K - 1``.
    propensity : ndarray of shape (T,) or (T, K)
        ``pi_t(. | X_t)``.
    snapshots : ndarray, optional
        Each batch's policy: ``(B,)`` or ``(B, K)`` if it ignores the context, else ``(B, T)`` or
        ``(B, T, K)``.
    batch : ndarray of shape (T,), optional
        Each round's row of ``snapshots``.
    evaluate : callable, optional
        Maps two arrays of round numbers, ``t`` and ``s``, to the block of ``pi_t(. | X_s)``.
    """

    A: np.ndarray
    propensity: np.ndarray
    snapshots: np.ndarray | None = None
    batch: np.ndarray | None = None
    evaluate: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None

    def __post_init__(self) -> None:
        if len(self.A) != len(self.propensity):
            raise InputError(
                f"A has {len(self.A)} rows and propensity has {len(self.propensity)}. "
                "Give one of each per round."
            )
        if (self.snapshots is None) != (self.batch is None):
            raise InputError("snapshots and batch go together. Give both or neither.")


class Environment(Protocol):
    """The world that an experiment runs in. It knows nothing of the agent."""

    def draw(self, n_rounds: int, rng: np.random.Generator) -> Rounds:
        """Draw the contexts and every arm's potential outcomes."""


class Agent(Protocol):
    """The rule that assigns arms."""

    def play(
        self, X: np.ndarray | None, rewards: np.ndarray, rng: np.random.Generator
    ) -> Decisions:
        """Go through the rounds in order, reading only the rewards of arms already drawn."""
