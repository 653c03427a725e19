"""The split test's statistic as a differentiable module."""

from dataclasses import fields
from typing import Any

import torch
from torch import Tensor, nn

from torch_adrkte.data.embedding import Encoder, embed
from torch_adrkte.data.experiment import read_experiment
from torch_adrkte.data.rows import check_aligned, count_rows
from torch_adrkte.data.settings import DEFAULT_MEMORY_BUDGET, Settings
from torch_adrkte.data.variable import Reader
from torch_adrkte.devices import Device, choose_device, public_call
from torch_adrkte.inference.split import SMALLEST_FOLD, SplitPlan
from torch_adrkte.kernels import Kernel
from torch_adrkte.process import full_precision


class ADRKTE(nn.Module):
    """The statistic of :func:`adr_kte`, with gradients.

    They reach ``Y``, ``X``, the kernels' parameters and the encoders. Median length scales, the
    columns' spreads and the probabilities count as constants.

    A statistic that was trained on gives no p-value. To learn a kernel and still test, use
    :func:`learnt_kte`.

    Parameters
    ----------
    outcome_encoder, context_encoder : module or callable, optional
        Embeds all rounds in one call, with gradients, in whatever mode it is in.
    arms, preset, backend, outcome_kernel, context_kernel, ridge, clip, split, n_pilot
        As for :func:`adr_kte`.
    weighting, rounds, approximation, rank, memory_budget
        As for :func:`adr_kte`.
    device : torch.device or str, optional
        Where to compute; by default where the inputs are. It moves no parameter, as ``.to`` does.

    Examples
    --------
    >>> statistic = ADRKTE(outcome_encoder=network)(Y, X, A, pi_matrix)  # doctest: +SKIP
    >>> (loss + statistic.relu()).backward()  # doctest: +SKIP
    """

    # For modules that were pickled before there were these.
    device: Device = None
    rank: int | None = None
    weighting, rounds = "unit", "all"

    def __init__(
        self,
        *,
        arms: Any = None,
        weighting: str = "unit",
        rounds: str = "all",
        preset: str = "calibrated",
        backend: str = "auto",
        outcome_kernel: Kernel | None = None,
        context_kernel: Kernel | None = None,
        outcome_encoder: Encoder | None = None,
        context_encoder: Encoder | None = None,
        ridge: float | None = None,
        clip: float | None = None,
        split: str = "chronological",
        n_pilot: int | None = None,
        approximation: str = "auto",
        rank: int | None = None,
        memory_budget: int = DEFAULT_MEMORY_BUDGET,
        device: Device = None,
    ) -> None:
        super().__init__()
        self.arms, self.weighting, self.rounds = arms, weighting, rounds
        self.preset, self.split, self.n_pilot, self.clip = preset, split, n_pilot, clip
        self.outcome_kernel, self.context_kernel = outcome_kernel, context_kernel
        self.outcome_encoder, self.context_encoder = outcome_encoder, context_encoder
        self.backend, self.ridge, self.device = backend, ridge, device
        self.approximation, self.rank, self.memory_budget = approximation, rank, memory_budget
        # Built only to be checked, so that a bad option fails here and not in the first step.
        self._plan()
        Settings.among(locals())

    def forward(self, Y: Any, X: Any, A: Any, pi_matrix: Any, unit: Any = None) -> Tensor:
        """Return the statistic as a 0-d float64 tensor. The arguments are :func:`adr_kte`'s."""
        embedded_Y = _embedded(Y, "Y", self.outcome_encoder)
        embedded_X = _embedded(X, "X", self.context_encoder)
        statistic = self._statistic
        if torch.compiler.is_compiling():
            # Checks, medians and pivots branch on the data, so tracing them would gain nothing.
            statistic = torch.compiler.disable(statistic)
        return statistic(embedded_Y, embedded_X, A, pi_matrix, unit, originals={"Y": Y, "X": X})

    def _statistic(
        self, Y: Any, X: Any, A: Any, pi_matrix: Any, unit: Any, originals: dict[str, Any]
    ) -> Tensor:
        check_aligned(A=A, **originals)
        # Without the encoders, which have done their work with gradients on.
        options = {**vars(self), **self._modules, "outcome_encoder": None, "context_encoder": None}
        settings = Settings.among(options)
        device, _ = choose_device(self.device, Y, X, A, pi_matrix)
        with public_call(gradients=True), full_precision(device):
            experiment = read_experiment(
                Y, X, A, pi_matrix, settings, unit, min_rounds=2 * SMALLEST_FOLD
            ).shared_by(self.arms)
            fit = self._plan().run(experiment, experiment.pair(self.arms))
            return fit.scored.statistic

    def _plan(self) -> SplitPlan:
        return SplitPlan(self.preset, self.split, self.n_pilot, self.clip)

    def extra_repr(self) -> str:
        defaults = {field.name: field.default for field in (*fields(SplitPlan), *fields(Settings))}
        return ", ".join(
            f"{name}={value!r}"
            for name, value in vars(self).items()
            if name in ("arms", *defaults) and value is not None and value != defaults.get(name)
        )


def _embedded(values: Any, name: str, encoder: Encoder | None) -> Any:
    if encoder is None or values is None:
        return values
    if not isinstance(values, Tensor) or values.ndim == 0:
        count_rows(values, name)
        values = Reader(name, allow_objects=True)(values).stored(slice(None))
    return embed(encoder, values, name)
