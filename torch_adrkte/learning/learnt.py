"""The split test with a kernel that is trained on its pilot rounds."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torch_adrkte.checks import check_count, read_rng
from torch_adrkte.data.embedding import Encoder, encode
from torch_adrkte.data.experiment import Experiment, read_experiment
from torch_adrkte.data.rows import row_blocks
from torch_adrkte.data.settings import DEFAULT_MEMORY_BUDGET, Settings
from torch_adrkte.data.variable import Variable
from torch_adrkte.devices import Device, public_call
from torch_adrkte.inference.kte_result import KTEResult, conclude
from torch_adrkte.inference.split import SplitPlan
from torch_adrkte.kernels import Kernel
from torch_adrkte.learning.pilot import FEWEST_ROUNDS, Pilot
from torch_adrkte.learning.training import Training
from torch_adrkte.process import full_precision
from torch_adrkte.progress import track

SQUARE_MATRICES = 16
"""How many float64 matrices of batch_size x batch_size a step of training holds."""


@dataclass(frozen=True, eq=False, repr=False)
class LearntResult(KTEResult):
    """A :class:`KTEResult` that also holds the learnt kernel, ``kernel(encoder(y), encoder(y'))``.

    Attributes
    ----------
    steps : int
        How many steps of training early stopping chose.
    validation : tuple of float
        The statistic of the held-out pilot rounds after 0, 1, 2, ... steps. It is no test.
    """

    steps: int
    validation: tuple[float, ...]
    _network: nn.Module = field(kw_only=True)

    @property
    def network(self) -> nn.Module:
        """The trained copy, frozen. The default one has ``weights``, shaped like one outcome."""
        return self._network

    @property
    def encoder(self) -> Encoder:
        """``network``, after ``outcome_encoder`` if there was one. It takes outcomes like ``Y``."""
        assert self._experiment.settings.outcome_encoder is not None
        return self._experiment.settings.outcome_encoder

    @property
    def kernel(self) -> Kernel:
        """The kernel on ``encoder``'s features, with its length scales fixed."""
        assert self._experiment.settings.outcome_kernel is not None
        return self._experiment.settings.outcome_kernel


@public_call()
def learnt_kte(
    Y: Any,
    X: Any,
    A: Any,
    pi_matrix: Any,
    *,
    arms: Any = None,
    unit: Any = None,
    weighting: str = "unit",
    rounds: str = "all",
    network: nn.Module | None = None,
    learning_rate: float | None = None,
    max_steps: int = 100,
    patience: int = 10,
    n_pilot: int | None = None,
    batch_size: int = 512,
    backend: str = "auto",
    context_kernel: Kernel | None = None,
    outcome_encoder: Encoder | None = None,
    context_encoder: Encoder | None = None,
    ridge: float | None = None,
    approximation: str = "auto",
    rank: int | None = None,
    memory_budget: int = DEFAULT_MEMORY_BUDGET,
    device: Device = None,
    rng: int | np.random.SeedSequence | np.random.Generator | None = 0,
) -> LearntResult:
    """Learn an outcome kernel on the pilot rounds, freeze it, and run :func:`adr_kte` with it.

    Training never sees a tested round, so the p-value holds however much the kernel overfits.
    It pays where the arms differ in a few of many dimensions, or in a way that a network can
    learn to see.

    Parameters
    ----------
    Y, X, A, pi_matrix, arms, unit, weighting, rounds
        As for :func:`adr_kte`. Where a unit is a round, the kernel is learnt on its first row.
    network : nn.Module, optional
        Maps a batch of outcomes to features. A copy is trained, in evaluation mode. By default,
        one scale for each dimension of ``Y`` is learnt.
    learning_rate : float, optional
        Adam's: 0.1 for the scales and 0.01 for a network.
    max_steps, patience : int
        Training stops after ``max_steps`` passes over the pilot, or once ``patience`` in a row
        have not improved on a held-out quarter of it.
    n_pilot : int, optional
        How many leading rounds the kernel and the witness learn from; ``T // 2`` by default.
    batch_size : int
        How many rounds the network is given at once, and the criterion compares with each other.
    outcome_encoder : module or callable, optional
        A fixed embedding, such as a pretrained model. The scales or the network come after it.
    backend, context_kernel, context_encoder, ridge, approximation, rank, memory_budget, device
        As for :func:`adr_kte`.
    rng : int, SeedSequence or Generator
        Draws the held-out rounds and the batches. Choosing it by the p-value voids the test.

    Returns
    -------
    LearntResult
        A :class:`KTEResult` with the learnt ``network``, ``encoder`` and ``kernel``.
    """
    training = Training(network, learning_rate, max_steps, patience)
    plan, generator = SplitPlan(n_pilot=n_pilot), read_rng(rng)
    check_count(batch_size, "batch_size", minimum=FEWEST_ROUNDS)
    settings = Settings.among(locals())
    with torch.inference_mode(False), torch.no_grad():
        experiment = read_experiment(
            Y, X, A, pi_matrix, settings, unit, takes_objects=network is not None
        ).shared_by(arms)
        pair = experiment.vetted_pair(arms)
        n_pilot = plan.pilot_size(len(experiment))
        _check_memory(experiment, n_pilot, learns_scales=network is None)
        with full_precision(experiment.device), _own_random_state(generator):
            with torch.enable_grad():
                learnt = training.run(Pilot(experiment, pair, n_pilot), generator)
            features = _encoded(experiment.outcomes, learnt.network)
            settings = replace(
                settings, outcome_kernel=learnt.kernel, outcome_encoder=features.reader.encoder
            )
            encoded = experiment.but(outcomes=features, settings=settings)
            fit = plan.run(encoded, pair)
        result = conclude(fit, encoded, pair, "learnt_kte")
    return LearntResult(
        **vars(result), steps=learnt.steps, validation=learnt.validation, _network=learnt.network
    )


@dataclass(frozen=True)
class Chain:
    """One encoder after another, each given its input in the form that it needs."""

    first: Encoder
    second: Encoder

    def __call__(self, batch: Any) -> Tensor:
        return encode(self.second, [encode(self.first, [batch], "Y")], "Y")


def _encoded(outcomes: Variable, network: nn.Module) -> Variable:
    """The network's features, with a reader that takes new outcomes all the way to them."""
    reader, given = outcomes.reader, outcomes.at(None)
    blocks = track(list(row_blocks(len(given), reader.batch_size)), "Encoding Y")
    encoder = network if reader.encoder is None else Chain(reader.encoder, network)
    source = encode(network, map(given.stored, blocks), "Y")
    features = Variable(source, replace(reader, encoder=encoder), outcomes.device)
    features.check_finite()
    return replace(features, index=outcomes.index)


def _check_memory(experiment: Experiment, n_pilot: int, *, learns_scales: bool) -> None:
    settings = experiment.settings
    batch = min(settings.batch_size, n_pilot)
    settings.check_memory(
        8 * SQUARE_MATRICES * batch**2, f"Training on {batch:,} rounds at once", "Lower batch_size"
    )
    if learns_scales:
        settings.check_memory(
            8 * len(experiment.outcomes) * experiment.outcomes.width,
            "Learning a scale for each dimension of Y",
            "Pass a network or an outcome_encoder that gives fewer features",
        )


@contextmanager
def _own_random_state(rng: np.random.Generator) -> Iterator[None]:
    """Lend torch's generator to a network that draws from it, as lazy layers do."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(int(rng.integers(2**63)))
        yield
