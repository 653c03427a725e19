"""The pilot rounds in batches, and how well a kernel tells their arms apart.

Training sees the log through this file alone.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_adrkte.core.contrast import Contrast
from torch_adrkte.core.overlap import trailing_mean
from torch_adrkte.core.workspace import Workspace
from torch_adrkte.data.experiment import Experiment
from torch_adrkte.data.variable import Variable
from torch_adrkte.exceptions import SupportError
from torch_adrkte.kernels import Kernel

FEWEST_ROUNDS = 8


class PilotBatch(NamedTuple):
    """Some pilot rounds: first those to train on, then those held out."""

    outcomes: Any
    to_scores: Tensor
    """``(n, n)``, lower triangular: turns any feature of the outcomes into its weighted scores."""
    n_training: int


class Pilot:
    """The pilot rounds in which one of the pair was drawn, numbered from 0."""

    def __init__(self, experiment: Experiment, pair: tuple[int, int], n_pilot: int) -> None:
        if (layout := experiment.assignment.layout) is not None:
            # One outcome for each round keeps a batch's matrices small, however large a unit is.
            experiment = replace(experiment, outcomes=experiment.outcomes.at(layout.firsts))
        self.experiment, self.pair = experiment, pair
        self.settings = replace(experiment.settings, approximation="exact", rank=None)
        contrast = Contrast.between(experiment.assignment, pair)[:n_pilot]
        self.rounds = contrast.in_pair.nonzero()[:, 0]
        if len(self.rounds) < FEWEST_ROUNDS:
            raise SupportError(
                f"Only {len(self.rounds)} of the {n_pilot} pilot rounds drew a compared arm, and "
                f"learning a kernel needs {FEWEST_ROUNDS}. Raise n_pilot, or use adr_kte."
            )
        # Given that one of the pair was drawn, the log is a two-arm experiment.
        either = contrast.probabilities.sum(dim=0)
        self.contrast = Contrast(contrast.drawn, contrast.probabilities / either)[self.rounds]
        self.weights = (either * trailing_mean(contrast.inverse_overlap)).reciprocal()[self.rounds]

    def __len__(self) -> int:
        return len(self.rounds)

    def sample(self, rng: np.random.Generator) -> Variable:
        """At most one batch of outcomes, to take units and a length scale from."""
        chosen = np.sort(rng.permutation(len(self))[: self.settings.batch_size])
        return _subset(self.experiment.outcomes, self.rounds[chosen])

    def batch(self, training: np.ndarray, held_out: np.ndarray) -> PilotBatch:
        """Score the given rounds as a log of their own, with a regression on their contexts."""
        order = torch.from_numpy(np.concatenate([np.sort(training), np.sort(held_out)]))
        rounds, contrast, whole = self.rounds[order], self.contrast[order], self.experiment
        part = Experiment(
            _subset(whole.outcomes, rounds),
            None if whole.contexts is None else _subset(whole.contexts, rounds),
            replace(whole.assignment, actions=whole.assignment.actions[rounds], layout=None),
            settings=self.settings,
        )
        # Scores are linear in their targets, so those of the identity serve every kernel.
        identity = torch.eye(len(rounds), dtype=torch.float64, device=whole.device)
        with torch.no_grad():
            residuals = Workspace(part).regression([self.pair]).residuals(identity)
        to_scores = contrast.scores(*residuals, self.weights[order]).T.contiguous()
        return PilotBatch(part.outcomes.source, to_scores, len(training))


class Folds:
    """The pilot, with a share of its rounds held out. Each pass deals it into new batches."""

    def __init__(self, pilot: Pilot, held_out: float, rng: np.random.Generator) -> None:
        self.pilot, self.rng = pilot, rng
        n_held_out = round(held_out * len(pilot))
        self.held_out, self.training = np.split(rng.permutation(len(pilot)), [n_held_out])
        self.n_batches = -(-len(pilot) // pilot.settings.batch_size)
        self._only = pilot.batch(self.training, self.held_out) if self.n_batches == 1 else None

    def __iter__(self) -> Iterator[PilotBatch]:
        if self._only is not None:
            return iter([self._only])
        folds = (self.rng.permutation(fold) for fold in (self.training, self.held_out))
        return map(self.pilot.batch, *(np.array_split(fold, self.n_batches) for fold in folds))


def _subset(variable: Variable, rounds: Tensor) -> Variable:
    values = variable[rounds]
    source = values.detach() if isinstance(values, Tensor) else values
    return replace(variable, source=source, index=None)


def score_products(kernel: Kernel, features: Tensor, batch: PilotBatch) -> Tensor:
    """``[t, s]`` is the inner product of two rounds' scores in the kernel's space, for s < t."""
    return (batch.to_scores @ kernel(features, features) @ batch.to_scores.T).tril(-1)


def power_criterion(products: Tensor, batch: PilotBatch) -> Tensor:
    """The squared kernel treatment effect over its standard error under the null.

    The products of distinct rounds estimate it without the bias of each score's own noise, which
    training would otherwise be paid to inflate.
    """
    training = products[: batch.n_training, : batch.n_training]
    return studentized(training.sum(), training.square().sum())


def held_out_scores(products: Tensor, batch: PilotBatch) -> Tensor:
    """Each held-out round's score along the witness of the rounds before it, as a test sees it."""
    return products[batch.n_training :].detach().sum(dim=1)


def studentized(total: Tensor, squares: Tensor) -> Tensor:
    """A sum over the root of its terms' squares; 0 where they all vanish."""
    return total / torch.where(squares > 0, squares, 1.0).sqrt()
