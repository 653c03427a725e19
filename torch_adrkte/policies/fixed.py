"""A design whose probabilities never change: a plain A/B test or randomized trial."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import torch
from torch import Tensor

from torch_adrkte.checks import check_fraction
from torch_adrkte.data.labels import Label
from torch_adrkte.data.probabilities import read_split
from torch_adrkte.exceptions import InputError
from torch_adrkte.ops import History
from torch_adrkte.policies.policy import ReplayablePolicy
from torch_adrkte.policies.snapshots import Snapshots


class Fixed(ReplayablePolicy):
    """The same probabilities in every round. A bandit's log is never of this kind.

    The order of such a log says nothing, so the tests take its rows in a fixed pseudo-random
    order, and they may be sorted by arm.

    Parameters
    ----------
    split : mapping, "equal" or float
        Each arm's probability by its label; the same for all arms; or P(arm 1) of two. A bare
        number for ``pi_matrix`` stands for the last.
    labels : sequence, optional
        Unless ``split`` names them: every arm, with arm 1 second. By default the sorted distinct
        values of ``A``.
    """

    def __init__(
        self, split: Mapping[Any, float] | str | float, *, labels: Sequence[Label] | None = None
    ) -> None:
        self.probabilities: tuple[float, ...] | None = None
        if isinstance(split, Mapping) and labels is None:
            labels, self.probabilities = tuple(split), read_split(split)
        elif isinstance(split, Real):
            check_fraction(split, "split")
            self.probabilities = (1 - float(split), float(split))
        elif not (isinstance(split, str) and split == "equal"):
            raise InputError(
                "split must be 'equal', the probability of arm 1, or (without labels) a mapping "
                f"such as {{'old': 0.9, 'new': 0.1}}, not {split!r:.80}.",
                argument="split",
            )
        super().__init__(labels)

    def _among(self, arms: Sequence[Label]) -> "Fixed":
        """This design with its arms spelt out, which are ``arms`` unless it lists its own."""
        arms = self.labels or arms
        chances = self.probabilities or (1 / len(arms),) * len(arms)
        if len(chances) != len(arms):
            raise InputError._about(
                "pi_matrix",
                "{argument} is one number, which suits two arms, but there are {count}. Pass "
                "policies.Fixed('equal'), or every arm's probability as in policies.Fixed("
                "{{'a': 0.5, 'b': 0.25, 'c': 0.25}}).",
                count=len(arms),
            )
        spelt = Fixed("equal", labels=arms)
        spelt.probabilities = chances
        return spelt

    def _logged(self, n_rounds: int) -> Tensor:
        chances = torch.tensor(self.probabilities, dtype=torch.float64, device="cpu")
        return chances.expand(n_rounds, -1)

    def _replay(self, history: History, pair: tuple[int, int]) -> Tensor:
        snapshot = self._logged(1)[None].to(history.weight.device)
        return Snapshots(snapshot, torch.zeros_like(history.action))._replay(history, pair)

    def _at(self, rows: Tensor) -> "Fixed":
        return self
