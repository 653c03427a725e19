"""The exact split statistic of one batch, with no value read by the host.

Every shape follows from the inputs' shapes, and everything is float64, which neither autocast nor
TF32 touches. The statistic itself is that of ``inference/calibrated.py``.
"""

import operator
from numbers import Integral
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_adrkte.core.masked import BinaryContrast, MaskedContrast, MaskedRidge
from torch_adrkte.core.workspace import RIDGE
from torch_adrkte.data.labels import read_pair
from torch_adrkte.data.settings import EXACT_ROUNDS
from torch_adrkte.devices import GIB, Device, choose_device, move
from torch_adrkte.exceptions import InputError, MemoryBudgetError
from torch_adrkte.inference.calibrated import calibrated_statistic
from torch_adrkte.kernels import Kernel
from torch_adrkte.kernels.traceable import is_traceable, radial_parts, traceable_gram
from torch_adrkte.nn.skipping import attached_zero, fewest_rounds
from torch_adrkte.nn.unread import (
    arm_numbers,
    finite_points,
    flat_points,
    is_one_number,
    judge_draws,
)

SQUARE_MATRICES = 24
"""About how many float64 matrices of T x T a step holds, with those kept for its gradients."""
NEEDS_SCALE = (
    "wait_free=True needs {name} to be a Gaussian, Laplacian or Matern with a length scale, or a "
    "sum of them, such as kernels.Gaussian(1.0). A median would have to be read from the device."
)


class WaitFreePlan(NamedTuple):
    """The options of :class:`ADRKTE` that bear on this path."""

    arms: Any
    outcome_kernel: Any
    context_kernel: Kernel | None
    ridge: float | None
    clip: float | None
    n_pilot: int | None
    skip_unusable: bool
    preset: str
    rounds: str
    backend: str
    approximation: str
    rank: int | None
    memory_budget: int
    device: Device

    def check(self) -> None:
        """Refuse the options that need to read the data."""
        pair = () if self.arms is None else read_pair(self.arms)
        if not pair or not all(isinstance(arm, Integral) and int(arm) >= 0 for arm in pair):
            raise InputError(
                f"wait_free=True needs arms as two whole numbers from 0, such as arms=(1, 0), not "
                f"{self.arms!r}. Finding the labels in A would mean waiting for the device.",
                argument="arms",
            )
        if self.outcome_kernel is None or not is_traceable(self.outcome_kernel):
            raise _needs_scale("outcome_kernel")
        if self.context_kernel is not None and not is_traceable(self.context_kernel):
            raise _needs_scale("context_kernel")
        for name, offered in (
            ("preset", ("calibrated",)),
            ("rounds", ("all",)),
            ("backend", ("auto", "dense")),
            ("approximation", ("auto", "exact")),
            ("rank", (None,)),
        ):
            if getattr(self, name) not in offered:
                raise InputError(
                    f"wait_free=True cannot go with {name}={getattr(self, name)!r}, which branches "
                    "on the data. Leave one of them out.",
                    argument=name,
                )

    def run(self, Y: Any, X: Any, A: Any, pi_matrix: Any, unit: Any) -> tuple[Tensor, Tensor]:
        """The statistic, and whether the batch was skipped. Invalid values give NaN."""
        device, _ = choose_device(self.device, Y, X, A, pi_matrix)
        labels = arm_numbers(A, device)
        n_rounds, pair = len(labels), (int(self.arms[0]), int(self.arms[1]))
        Y = flat_points(Y, "Y", n_rounds, device)
        X = None if X is None else flat_points(X, "X", n_rounds, device)
        self._check_batch(n_rounds, X, unit)
        if n_rounds < fewest_rounds(self.n_pilot):
            zero = attached_zero([Y, X, *self._parameters()], device)
            return zero, zero.new_ones((), dtype=torch.bool)
        if is_fixed := is_one_number(pi_matrix):
            order = _fixed_order(n_rounds, device)
            Y, labels = Y.index_select(0, order), labels.index_select(0, order)
            X = None if X is None else X.index_select(0, order)

        assignment, is_valid, is_complete = judge_draws(labels, pi_matrix, pair)
        kind = BinaryContrast if is_complete else MaskedContrast
        contrast = kind.between(assignment, pair)
        if is_fixed:
            least = 0.0 if isinstance(pi_matrix, Tensor) else min(pi_matrix, 1 - pi_matrix)
            contrast = contrast.constant(least)
        n_pilot = self.n_pilot or n_rounds // 2
        outcomes, is_usable = finite_points(Y)
        context_gram, is_finite = self._context_gram(X, outcomes)
        statistic = calibrated_statistic(
            traceable_gram(self.outcome_kernel, outcomes, n_pilot),
            len(radial_parts(self.outcome_kernel)),
            MaskedRidge(context_gram, contrast, self.ridge or RIDGE, len(assignment.labels)),
            assignment,
            pair,
            contrast,
            n_pilot,
            self.clip,
        )

        is_usable = is_usable & is_finite & contrast.drawn.any(dim=1).all()
        if self.skip_unusable:
            is_answered, is_skipped = is_valid, is_valid & ~is_usable
        else:
            is_answered, is_skipped = is_valid & is_usable, torch.zeros_like(is_valid)
        # A product, so that the gradients of a refused batch are NaN too.
        statistic = statistic * torch.where(is_answered, 1.0, torch.nan)
        return statistic.masked_fill(is_skipped, 0.0), is_skipped

    def _context_gram(self, X: Tensor | None, outcomes: Tensor) -> tuple[Tensor, Tensor | bool]:
        if X is None or self.context_kernel is None:
            return outcomes.new_ones(len(outcomes), len(outcomes)), True
        contexts, is_finite = finite_points(X)
        gram = traceable_gram(self.context_kernel, contexts)
        if len(radial_parts(self.context_kernel)) > 1:
            # Contexts that never change count as none, as they do in the checked path.
            gram = gram.where((contexts != contexts[0]).any(), 1.0)
        return gram, is_finite

    def _parameters(self) -> list[Tensor]:
        kernels = [each for each in (self.outcome_kernel, self.context_kernel) if each is not None]
        return [parameter for kernel in kernels for parameter in kernel.parameters()]

    def _check_batch(self, n_rounds: int, X: Tensor | None, unit: Any) -> None:
        if X is not None and self.context_kernel is None:
            raise _needs_scale("context_kernel")
        if unit is not None:
            raise InputError(
                "wait_free=True cannot group rows by unit, since the number of units would have "
                "to be read from the device. Leave wait_free off, or pass one row for each unit.",
                argument="unit",
            )
        if n_rounds < fewest_rounds(self.n_pilot) and not self.skip_unusable:
            raise InputError(
                f"The batch is too short: {n_rounds} rounds, where {fewest_rounds(self.n_pilot)} "
                "are needed. Pass skip_unusable=True to step over such batches."
            )
        if n_rounds > EXACT_ROUNDS and self.approximation == "auto":
            raise InputError(
                f"wait_free=True is exact, in cubic time, but the default for {n_rounds} rounds is "
                f"low-rank. Pass approximation='exact', or at most {EXACT_ROUNDS} rounds.",
                argument="approximation",
            )
        if (needed := 8 * SQUARE_MATRICES * n_rounds**2) > self.memory_budget:
            raise MemoryBudgetError(
                f"wait_free=True on {n_rounds} rounds needs about {needed / GIB:.3g} GiB, which is "
                "over memory_budget. Pass smaller batches, or raise memory_budget (bytes).",
                argument="memory_budget",
            )


OPTIONS = WaitFreePlan._fields


def _fixed_order(n_rounds: int, device: torch.device) -> Tensor:
    from torch_adrkte.nn.constant_order import order_of

    # index() makes the compiler settle a length that it has left symbolic.
    return move(torch.tensor(order_of(operator.index(n_rounds)), device="cpu"), device)


def _needs_scale(name: str) -> InputError:
    return InputError(NEEDS_SCALE.format(name=name), argument=name)
