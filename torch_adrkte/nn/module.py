"""The split test's statistic as a differentiable module."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader

from torch_adrkte.data.embedding import Encoder, ItemEncoder, embed
from torch_adrkte.data.experiment import read_experiment
from torch_adrkte.data.fields import side_by_side
from torch_adrkte.data.loaders import loader_batches
from torch_adrkte.data.rows import check_aligned, count_rows
from torch_adrkte.data.settings import DEFAULT_MEMORY_BUDGET, Settings
from torch_adrkte.data.variable import Reader
from torch_adrkte.devices import Device, choose_device, public_call
from torch_adrkte.exceptions import InputError
from torch_adrkte.inference.split import SMALLEST_FOLD, SplitPlan
from torch_adrkte.kernels import Kernel
from torch_adrkte.nn.skipping import attached_zero, read_usable
from torch_adrkte.nn.wait_free import OPTIONS, WaitFreePlan
from torch_adrkte.process import full_precision

FLAGS = ("skip_unusable", "wait_free")


class ADRKTE(nn.Module):
    """The statistic of :func:`adr_kte`, with gradients.

    They reach ``Y``, ``X``, the kernels' parameters and the encoders. Median length scales, the
    columns' spreads and the probabilities count as constants.

    A statistic that was trained on gives no p-value. To learn a kernel and still test, use
    :func:`learnt_kte`.

    Parameters
    ----------
    outcome_encoder, context_encoder : module or callable, optional
        Embeds all rounds in one call, or a ``DataLoader``'s in its batches, with gradients and in
        whatever mode it is in.
    arms, preset, backend, outcome_kernel, context_kernel, ridge, clip, split, n_pilot
        As for :func:`adr_kte`.
    weighting, rounds, approximation, rank, memory_budget
        As for :func:`adr_kte`.
    device : torch.device or str, optional
        Where to compute; by default where the inputs are. It moves no parameter, as ``.to`` does.
    skip_unusable : bool
        Return 0, with zero gradients, for a batch that lacks one of the arms, has too few rounds,
        or has a tensor of outcomes or contexts that overflowed to infinity or NaN.
    wait_free : bool
        Read no tensor's values, so that the host never waits for the device, and
        ``torch.compile(fullgraph=True)`` and ``torch.func`` work. It needs ``arms``, numbered from
        0, and kernels with length scales. Values that would raise an error give NaN instead. See
        docs/training.md.

    Examples
    --------
    >>> statistic = ADRKTE(outcome_encoder=network)(Y, X, A, pi_matrix)  # doctest: +SKIP
    >>> (loss + statistic.relu()).backward()  # doctest: +SKIP
    """

    # For modules that were pickled before there were these.
    device: Device = None
    rank: int | None = None
    weighting, rounds = "unit", "all"
    skip_unusable, wait_free = False, False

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
        skip_unusable: bool = False,
        wait_free: bool = False,
    ) -> None:
        super().__init__()
        self.arms, self.weighting, self.rounds = arms, weighting, rounds
        self.preset, self.split, self.n_pilot, self.clip = preset, split, n_pilot, clip
        self.outcome_kernel, self.context_kernel = outcome_kernel, context_kernel
        self.outcome_encoder, self.context_encoder = outcome_encoder, context_encoder
        self.backend, self.ridge, self.device = backend, ridge, device
        self.approximation, self.rank, self.memory_budget = approximation, rank, memory_budget
        self.skip_unusable, self.wait_free = skip_unusable, wait_free
        for name in FLAGS:
            if not isinstance(flag := getattr(self, name), bool):
                raise InputError(f"{name} must be True or False, not {flag!r}.", argument=name)
        # Built only to be checked, so that a bad option fails here and not in the first step.
        self._plan()
        Settings.among(locals())
        if wait_free:
            self._wait_free_plan().check()

    def forward(
        self,
        Y: Any,
        X: Any,
        A: Any,
        pi_matrix: Any,
        unit: Any = None,
        *,
        with_skipped: bool = False,
    ) -> Any:
        """Return the statistic as a 0-d float64 tensor. The arguments are :func:`adr_kte`'s.

        ``with_skipped`` returns a pair: the statistic, and a 0-d bool tensor that says whether
        ``skip_unusable`` skipped the batch.
        """
        embedded_Y = _embedded(Y, "Y", self.outcome_encoder, self.outcome_kernel)
        embedded_X = _embedded(X, "X", self.context_encoder, self.context_kernel)
        if self.wait_free:
            found = self._wait_free_plan().run(embedded_Y, embedded_X, A, pi_matrix, unit)
        else:
            checked = self._checked
            if torch.compiler.is_compiling():
                # Checks, medians and pivots branch on the data, so tracing them would gain nothing.
                checked = torch.compiler.disable(checked)
            found = checked(embedded_Y, embedded_X, A, pi_matrix, unit, originals={"Y": Y, "X": X})
        return found if with_skipped else found[0]

    def _checked(
        self, Y: Any, X: Any, A: Any, pi_matrix: Any, unit: Any, originals: dict[str, Any]
    ) -> tuple[Tensor, Tensor]:
        check_aligned(A=A, **originals)
        device, _ = choose_device(self.device, Y, X, A, pi_matrix)
        with public_call(gradients=True), full_precision(device):
            statistic = self._statistic(Y, X, A, pi_matrix, unit)
        if statistic is not None:
            return statistic, statistic.new_zeros((), dtype=torch.bool)
        # A module's own backward pass is bypassed: at an overflow it would give 0 * inf.
        sources = [
            original if isinstance(encoder, nn.Module) else embedded
            for original, embedded, encoder in zip(
                originals.values(),
                (Y, X),
                (self.outcome_encoder, self.context_encoder),
                strict=True,
            )
        ]
        zero = attached_zero([*sources, *self.parameters()], device)
        return zero, zero.new_ones((), dtype=torch.bool)

    def _statistic(self, Y: Any, X: Any, A: Any, pi_matrix: Any, unit: Any) -> Tensor | None:
        """None if the batch is to be skipped."""
        # Without the encoders, which have done their work with gradients on.
        options = {**vars(self), **self._modules, "outcome_encoder": None, "context_encoder": None}
        settings, plan, log = Settings.among(options), self._plan(), (Y, X, A, pi_matrix)
        if not self.skip_unusable:
            whole = read_experiment(*log, settings, unit, min_rounds=2 * SMALLEST_FOLD)
            experiment = whole.shared_by(self.arms)
        elif (usable := read_usable(*log, unit, settings, self.arms, self.n_pilot)) is None:
            return None
        else:
            experiment = usable
        statistic = plan.run(experiment, experiment.pair(self.arms)).scored.statistic
        # Finite outcomes can still be too far apart to square.
        return None if self.skip_unusable and not statistic.isfinite() else statistic

    def _wait_free_plan(self) -> WaitFreePlan:
        return WaitFreePlan(*[getattr(self, name) for name in OPTIONS])

    def _plan(self) -> SplitPlan:
        return SplitPlan(self.preset, self.split, self.n_pilot, self.clip)

    def extra_repr(self) -> str:
        defaults = {field.name: field.default for field in (*fields(SplitPlan), *fields(Settings))}
        defaults |= dict.fromkeys(FLAGS, False)
        return ", ".join(
            f"{name}={value!r}"
            for name, value in vars(self).items()
            if name in ("arms", *defaults) and value is not None and value != defaults.get(name)
        )


def _embedded(values: Any, name: str, encoder: Encoder | None, kernel: Kernel | None) -> Any:
    if encoder is None and isinstance(values, Mapping) and (kernel is None or kernel.radial):
        # Joined here, so that the fields' device and any overflow in them are seen.
        return side_by_side(values, name)
    if encoder is None or values is None:
        return values
    if isinstance(encoder, ItemEncoder):
        return (
            Reader(name, encoder)(values).source if count_rows(values, name) else torch.empty(0, 1)
        )
    if isinstance(values, DataLoader):
        parts, row = [], 0
        for batch in loader_batches(values, name):
            parts.append(embed(encoder, batch, name, row))
            row += len(parts[-1])
        return torch.cat(parts) if parts else torch.empty(0)
    if not isinstance(values, Mapping) and (not isinstance(values, Tensor) or values.ndim == 0):
        count_rows(values, name)
        values = Reader(name, allow_objects=True)(values).stored(slice(None))
    return embed(encoder, values, name)
