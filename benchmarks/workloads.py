"""The calls that the speed benchmarks time, and their inputs."""

import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass, replace
from multiprocessing import get_context
from typing import Any

import numpy as np
import torch

from benchmarks.grid import GREEDY, MIXTURE, THOMPSON
from benchmarks.timing import best_times, peak_memory, stage_times
from torch_adrkte import ExperimentWarning, KTEResult, adr_kte, online_kte
from torch_adrkte.simulate import Design

TESTS: dict[str, tuple[Callable[..., KTEResult], dict[str, str]]] = {
    "paper": (adr_kte, {"preset": "paper"}),
    "default": (adr_kte, {}),
    "online": (online_kte, {}),
}


@dataclass(frozen=True)
class Workload:
    """One whole call, validation and bandwidths included, on a log with five contexts.

    ``policy`` is ``"matrix"`` or ``"function"`` for an epsilon-greedy agent, and ``"snapshots"`` or
    ``"logged"`` for batched Thompson sampling.
    """

    test: str
    n_rounds: int
    width: int = 1
    dtype: str = "float64"
    backend: str = "auto"
    policy: str = "matrix"
    device: str = "cpu"

    def inputs(self) -> tuple[Any, ...]:
        """``(Y, X, A, pi_matrix)``, already on the device."""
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

    def call(self, inputs: tuple[Any, ...]) -> KTEResult:
        function, options = TESTS[self.test]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ExperimentWarning)
            return function(*inputs, backend=self.backend, **options)

    def measure(self, repeats: int) -> dict[str, Any]:
        """The first call's peak memory, then the best time, then the time in each stage."""
        device, inputs = torch.device(self.device), self.inputs()
        with peak_memory(device) as memory:
            result = self.call(inputs)
        (seconds,) = best_times([lambda: self.call(inputs)], device, repeats, warm_up=False)
        stages = stage_times(lambda: self.call(inputs), device)
        found = {"ran": result.backend, "statistic": result.statistic, "seconds": seconds}
        return {**asdict(self), **found, **memory, "stages": stages}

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
