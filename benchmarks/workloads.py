"""The calls that the speed benchmarks time, and their inputs."""

import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass, replace
from multiprocessing import get_context
from typing import Any

import numpy as np
import torch

import torch_adrkte
from benchmarks.grid import GREEDY, MIXTURE, THOMPSON
from benchmarks.timing import best_times, peak_memory, stage_times
from torch_adrkte import (
    ExperimentWarning,
    adr_kte,
    compare_arms,
    distribution_effects,
    mean_test,
    online_kte,
)
from torch_adrkte.policies import Chosen
from torch_adrkte.simulate import Design

TESTS: dict[str, tuple[Callable[..., Any], dict[str, Any]]] = {
    "paper": (adr_kte, {"preset": "paper"}),
    "default": (adr_kte, {}),
    "online": (online_kte, {}),
    # Looked up when called, since benchmarks.against imports this beside releases that lack it.
    "omnibus": (lambda *log, **options: torch_adrkte.omnibus_kte(*log, **options), {}),
    "control": (compare_arms, {"control": 0}),
    "mean": (mean_test, {}),
    "distribution": (distribution_effects, {}),
}


@dataclass(frozen=True)
class Workload:
    """One whole call, validation and bandwidths included, on a log with five contexts.

    ``policy`` is ``"matrix"`` or ``"function"`` for an epsilon-greedy agent, and ``"snapshots"`` or
    ``"logged"`` for batched Thompson sampling. ``"softmax"``, ``"softmax chosen"`` and
    ``"softmax matrix"`` are a fixed contextual policy, whose log is drawn at once: time does not
    depend on how a policy learnt.
    """

    test: str
    n_rounds: int
    width: int = 1
    dtype: str = "float64"
    backend: str = "auto"
    policy: str = "matrix"
    device: str = "cpu"
    n_arms: int = 2

    def inputs(self) -> tuple[Any, ...]:
        """``(Y, X, A, pi_matrix)``, already on the device."""
        if self.policy.startswith("softmax"):
            return self._softmax_log()
        agent = GREEDY if self.policy in ("matrix", "function") else THOMPSON
        log = Design(MIXTURE, agent).run(self.n_rounds, rng=0)
        outcomes = log.Y
        if self.width > 1:
            shape = (self.n_rounds, self.width)
            outcomes = np.random.default_rng(1).standard_normal(shape, dtype=self.dtype)
            outcomes += log.Y[:, None].astype(self.dtype)
        if self.policy in ("function", "snapshots"):
            policy = log.policy()
        else:
            policy = self._place(log.pi_matrix() if self.policy == "matrix" else log.propensity)
        return self._place(outcomes), self._place(log.X), torch.from_numpy(log.A), policy

    def call(self, inputs: tuple[Any, ...]) -> Any:
        function, options = TESTS[self.test]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ExperimentWarning)
            named = {} if self.backend == "auto" else {"backend": self.backend}
            return function(*inputs, **named, **options)

    def measure(self, repeats: int) -> dict[str, Any]:
        """The first call's peak memory, then the best time, then the time in each stage."""
        device, inputs = torch.device(self.device), self.inputs()
        with peak_memory(device) as memory:
            result = self.call(inputs)
        (seconds,) = best_times([lambda: self.call(inputs)], device, repeats, warm_up=False)
        stages = stage_times(lambda: self.call(inputs), device)
        found = {"ran": result.backend, "statistic": result.statistic, "seconds": seconds}
        return {**asdict(self), **found, **memory, "stages": stages}

    def _softmax_log(self) -> tuple[Any, ...]:
        generator = torch.Generator(self.device).manual_seed(0)
        made = {"generator": generator, "device": self.device}
        X = torch.randn(self.n_rounds, 5, dtype=torch.float64, **made)
        table = (0.3 * X[:, :1] * torch.arange(self.n_arms).to(X).cos()).softmax(dim=1)
        A = (torch.rand(self.n_rounds, 1, **made) > table.T[:-1].cumsum(dim=0).T).sum(dim=1)
        Y = torch.randn(self.n_rounds, self.width, dtype=getattr(torch, self.dtype), **made)
        Y += (X[:, :1].cos() + 0.02 * A[:, None]).to(Y)
        if self.policy == "softmax matrix":
            return Y.squeeze(1), X, A, table[:, 1].repeat(self.n_rounds, 1)
        if self.policy == "softmax chosen":
            return Y.squeeze(1), X, A, Chosen(table.gather(1, A[:, None])[:, 0])
        return Y.squeeze(1), X, A, table[:, 1].clone() if self.n_arms == 2 else table

    def _place(self, values: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(values).to(self.device, getattr(torch, self.dtype))


def measure_apart(workload: Workload, repeats: int) -> dict[str, Any]:
    """Measure in a fresh process, whose memory no earlier work has swollen."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(_warm_and_measure, workload, repeats).result()


def _warm_and_measure(workload: Workload, repeats: int) -> dict[str, Any]:
    small = replace(workload, n_rounds=min(workload.n_rounds, 400))
    small.call(small.inputs())
    return workload.measure(repeats)
