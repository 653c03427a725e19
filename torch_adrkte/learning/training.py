"""Train a kernel on the pilot, for as many steps as held-out pilot rounds reward."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from torch_adrkte.backends import median_distance
from torch_adrkte.checks import check_count, check_positive
from torch_adrkte.core.workspace import default_outcome_kernel
from torch_adrkte.data.embedding import embed
from torch_adrkte.data.variable import Variable
from torch_adrkte.exceptions import InputError
from torch_adrkte.kernels import Kernel
from torch_adrkte.learning.pilot import (
    Folds,
    Pilot,
    held_out_scores,
    power_criterion,
    score_products,
    studentized,
)
from torch_adrkte.learning.scales import Scales
from torch_adrkte.progress import track

HELD_OUT = 0.25
SCALES_RATE = 0.1
NETWORK_RATE = 0.01


class Learnt(NamedTuple):
    """A frozen network, the kernel on its features, and how long it was trained."""

    network: nn.Module
    kernel: Kernel
    steps: int
    validation: tuple[float, ...]


@dataclass(frozen=True)
class Training:
    """The options of training; see :func:`learnt_kte`."""

    network: nn.Module | None
    learning_rate: float | None
    max_steps: int
    patience: int

    def __post_init__(self) -> None:
        if self.learning_rate is not None:
            check_positive(self.learning_rate, "learning_rate")
        check_count(self.max_steps, "max_steps", minimum=0)
        check_count(self.patience, "patience", minimum=1)
        if self.network is not None and not (
            isinstance(self.network, nn.Module) and _trainable(self.network)
        ):
            raise InputError(
                "network must be an nn.Module with parameters that require gradients. Pass a "
                "fixed embedding as outcome_encoder."
            )

    def run(self, pilot: Pilot, rng: np.random.Generator) -> Learnt:
        """Choose the number of steps with some rounds held out, then train on all of them."""
        sample = pilot.sample(rng)
        start = Scales(sample) if self.network is None else copy.deepcopy(self.network)
        # What is trained is then exactly what is tested, and no batch statistic mixes the folds.
        start.eval()
        # One pass gives lazy layers their weights, so that both runs below start alike.
        _kernel_for(start, sample)

        *_, ascent = self._begin(start, sample, Folds(pilot, HELD_OUT, rng))
        validation = self._until_stale(ascent)
        steps = int(np.argmax(validation))

        network, kernel, ascent = self._begin(start, sample, Folds(pilot, 0, rng))
        for _ in track(islice(ascent, steps + 1 if steps else 0), "Training the kernel", steps + 1):
            pass
        network.zero_grad()
        return Learnt(network.requires_grad_(False), kernel, steps, validation)

    def _begin(
        self, start: nn.Module, sample: Variable, folds: Folds
    ) -> tuple[nn.Module, Kernel, Iterator[float]]:
        network = copy.deepcopy(start)
        if self.network is None and isinstance(network, Scales):
            network.screen(folds)
        kernel = _kernel_for(network, sample)
        rate = self.learning_rate or (SCALES_RATE if self.network is None else NETWORK_RATE)
        return network, kernel, _ascend(network, kernel, folds, rate)

    def _until_stale(self, ascent: Iterator[float]) -> tuple[float, ...]:
        validation: list[float] = []
        for statistic in track(islice(ascent, self.max_steps + 1), "Validating the kernel"):
            if not math.isfinite(statistic):
                raise InputError(
                    f"The network's output overflowed after {len(validation)} steps of training. "
                    "Lower learning_rate, and look for extreme values in Y."
                )
            validation.append(statistic)
            if len(validation) - int(np.argmax(validation)) > self.patience:
                break
        return tuple(validation)


def _ascend(network: nn.Module, kernel: Kernel, folds: Folds, rate: float) -> Iterator[float]:
    """Yield the held-out statistic after 0, 1, 2, ... steps, each on the whole training fold."""
    optimizer = torch.optim.Adam(_trainable(network), lr=rate, maximize=True)
    while True:
        optimizer.zero_grad()
        held_out = []
        for batch in folds:
            features = _features(network, batch.outcomes).to(batch.to_scores.device)
            if not features.requires_grad:
                raise InputError(
                    "The network's output has no gradient, so it cannot be trained. Remove any "
                    "detach or no_grad from it, or pass it as outcome_encoder."
                )
            products = score_products(kernel, features, batch)
            power_criterion(products, batch).backward()
            held_out.append(held_out_scores(products, batch))
        scores = torch.cat(held_out)
        yield float(studentized(scores.sum(), scores.square().sum()))
        optimizer.step()


@torch.no_grad()
def _kernel_for(network: nn.Module, sample: Variable) -> Kernel:
    """The default kernel at the untrained features' median. The network learns any other scale."""
    features = _features(network, sample.source)
    if not features.isfinite().all():
        raise InputError("The network turns some of Y into NaN or infinity before any training.")
    median, _ = median_distance(features - features.median(dim=0).values, nonzero=True)
    return default_outcome_kernel().with_median(median or 1.0)


def _features(network: nn.Module, outcomes: Any) -> Tensor:
    features = embed(network, outcomes, "Y").reshape(len(outcomes), -1)
    return features if features.dtype == torch.float64 else features.float()


def _trainable(network: nn.Module) -> list[nn.Parameter]:
    return [parameter for parameter in network.parameters() if parameter.requires_grad]
