"""The options that the tests share, checked once."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from torch_adrkte.backends.choice import BACKENDS
from torch_adrkte.checks import check_choice, check_count, check_positive
from torch_adrkte.data.embedding import Encoder
from torch_adrkte.devices import DEFAULT_MEMORY_BUDGET, GIB, Device, parse_device
from torch_adrkte.exceptions import InputError, MemoryBudgetError
from torch_adrkte.kernels import Kernel

APPROXIMATIONS = ("auto", "exact", "low_rank")
EXACT_ROUNDS = 300
"""``approximation="auto"`` is exact up to this many rounds, and low-rank beyond."""


@dataclass(frozen=True)
class Settings:
    """See :func:`torch_adrkte.adr_kte`. None stands for the preset's own choice."""

    outcome_kernel: Kernel | None = None
    context_kernel: Kernel | None = None
    outcome_encoder: Encoder | None = None
    context_encoder: Encoder | None = None
    batch_size: int = 256
    ridge: float | None = None
    approximation: str = "auto"
    backend: str = "auto"
    memory_budget: int = DEFAULT_MEMORY_BUDGET
    device: Device = None
    rounds: str = "all"
    weighting: str = "unit"
    rank: int | None = None

    def __post_init__(self) -> None:
        for name in ("outcome_kernel", "context_kernel"):
            if not isinstance(getattr(self, name), Kernel | None):
                raise InputError._about(
                    name,
                    "{argument} must come from torch_adrkte.kernels, such as "
                    "kernels.Gaussian(0.5). Wrap a function in kernels.Custom and a Gram matrix "
                    "in kernels.Precomputed.",
                )
        for name in ("outcome_encoder", "context_encoder"):
            if getattr(self, name) is not None and not callable(getattr(self, name)):
                raise InputError._about(
                    name, "{argument} must be a module or a function of a batch."
                )
        check_count(self.batch_size, "batch_size", minimum=1)
        check_positive(self.memory_budget, "memory_budget")
        if self.ridge is not None:
            check_positive(self.ridge, "ridge")
        check_choice(self.approximation, "approximation", APPROXIMATIONS)
        if self.rank is not None:
            check_count(self.rank, "rank", minimum=1)
            if self.approximation == "exact":
                raise InputError(
                    "rank counts the landmarks of the low-rank approximation, but "
                    "approximation='exact' has none. Pass one or the other."
                )
        check_choice(self.backend, "backend", BACKENDS)
        check_choice(self.rounds, "rounds", ("all", "shared"))
        check_choice(self.weighting, "weighting", ("unit", "row"))
        parse_device(self.device)

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Settings":
        """The settings among a public function's ``locals()``, so that none is left behind."""
        return cls(**{each.name: arguments.get(each.name, each.default) for each in fields(cls)})

    @property
    def reads_tables(self) -> bool:
        """Whether a table of contexts is encoded by the door, and not by the user's code."""
        return self.context_encoder is None and getattr(self.context_kernel, "radial", True)

    def is_exact(self, n_rounds: int) -> bool:
        """Whether a log of this length is analysed without low-rank approximation."""
        if self.approximation == "auto":
            return n_rounds <= EXACT_ROUNDS and self.rank is None
        return self.approximation == "exact"

    def check_memory(self, n_bytes: float, work: str, instead: str) -> None:
        """Refuse ``work`` before it starts if it would pass the budget."""
        if n_bytes > self.memory_budget:
            raise MemoryBudgetError._about(
                "memory_budget",
                "{work} needs about {needed:.3g} GiB of memory, over the {argument} of "
                "{budget:.3g} GiB. {instead}{or_raise_budget}.",
                work=work,
                needed=n_bytes / GIB,
                budget=self.memory_budget / GIB,
                instead=instead,
            )
