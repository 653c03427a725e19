"""Put an agent in an environment and keep the log."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from torch_adrkte.checks import check_count
from torch_adrkte.exceptions import InputError
from torch_adrkte.process import numpy_defaults
from torch_adrkte.simulate.protocols import Agent, Decisions, Environment

Seed = int | np.random.SeedSequence | np.random.Generator | None


@dataclass(frozen=True, eq=False, repr=False)
class Log:
    """One simulated experiment, in the form that the tests take.

    Attributes
    ----------
    Y : ndarray of shape (T, ...)
        Outcomes of the arms drawn.
    X : ndarray of shape (T, d), or None
        Contexts.
    n_arms : int
        The number ``K`` of arms on offer, drawn or not.
    """

    Y: np.ndarray
    X: np.ndarray | None
    n_arms: int
    _decisions: Decisions

    def __len__(self) -> int:
        return len(self.Y)

    def __repr__(self) -> str:
        counts = np.bincount(self.A, minlength=self.n_arms).tolist()
        return f"<Log of {len(self)} rounds, drawn per arm: {counts}>"

    @property
    def A(self) -> np.ndarray:
        """The ``(T,)`` arms drawn, from 0 to ``K - 1``."""
        return self._decisions.A

    @property
    def propensity(self) -> np.ndarray:
        """Logged probabilities: ``(T,)`` for arm 1 with two arms, ``(T, K)`` otherwise."""
        return self._decisions.propensity

    @property
    def chosen_propensity(self) -> np.ndarray:
        """The ``(T,)`` probabilities of the arms drawn."""
        if self.n_arms == 2:
            return np.where(self.A == 1, self.propensity, 1 - self.propensity)
        return self.propensity[np.arange(len(self)), self.A]

    def pi_matrix(self) -> np.ndarray:
        """Build ``[t, s] = pi_t(. | X_s)``: ``(T, T)`` with two arms, ``(T, T, K)`` otherwise."""
        decisions = self._decisions
        if decisions.evaluate is not None:
            rounds = np.arange(len(self))
            return decisions.evaluate(rounds, rounds)
        if decisions.snapshots is None:
            raise InputError(
                "This agent gave neither snapshots nor evaluate, so the matrix is unknown. "
                "Use log.propensity."
            )
        rows = decisions.snapshots[decisions.batch]
        context_free = rows.ndim == self.propensity.ndim
        return np.repeat(rows[:, None], len(self), axis=1) if context_free else rows

    def policy(self) -> Any:
        """All that the matrix holds, as a compact object of :mod:`torch_adrkte.policies`."""
        # Imported here so that simulating alone does not load torch.
        from torch_adrkte import policies

        decisions, labels = self._decisions, range(self.n_arms)
        evaluate = decisions.evaluate
        if evaluate is not None:
            return policies.Function(
                lambda t, s: evaluate(t.cpu().numpy(), s.cpu().numpy()), labels=labels
            )
        if decisions.snapshots is not None:
            return policies.Snapshots(decisions.snapshots, decisions.batch, labels=labels)
        return policies.Logged(self.propensity, labels=labels)


@numpy_defaults()
def run(environment: Environment, agent: Agent, n_rounds: int, *, rng: Seed = None) -> Log:
    """Simulate one adaptive experiment.

    Parameters
    ----------
    environment : Environment
        Draws contexts and potential outcomes, such as :class:`Synthetic`.
    agent : Agent
        Assigns arms, such as :class:`EpsilonGreedy`.
    n_rounds : int
        The length ``T`` of the experiment.
    rng : int, SeedSequence or Generator, optional
        The only source of randomness.

    Returns
    -------
    Log
        Pass ``log.Y, log.X, log.A, log.policy()`` to any test.
    """
    check_count(n_rounds, "n_rounds")
    if not hasattr(environment, "draw") or isinstance(environment, type):
        raise InputError(f"environment is {environment!r}. Give an object such as Synthetic().")
    if not hasattr(agent, "play") or isinstance(agent, type):
        raise InputError(f"agent is {agent!r}. Give an object such as EpsilonGreedy().")
    generator = np.random.default_rng(rng)
    rounds = environment.draw(n_rounds, generator)
    decisions = agent.play(rounds.X, rounds.rewards, generator)
    n_arms = rounds.rewards.shape[1]
    expected = (n_rounds,) if n_arms == 2 else (n_rounds, n_arms)
    if decisions.propensity.shape != expected:
        raise InputError(
            f"The agent's propensity has shape {decisions.propensity.shape}. For {n_rounds} "
            f"rounds on {n_arms} arms, give shape {expected}."
        )
    return Log(rounds.outcomes(decisions.A), rounds.X, n_arms, decisions)


@dataclass(frozen=True)
class Design:
    """An environment with an agent: everything about an experiment but its length."""

    environment: Environment
    agent: Agent

    def run(self, n_rounds: int, *, rng: Seed = None) -> Log:
        """Simulate one experiment; see :func:`run`."""
        return run(self.environment, self.agent, n_rounds, rng=rng)
