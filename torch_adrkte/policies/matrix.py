"""The paper's input: every round's policy evaluated in every earlier context."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from torch_adrkte.data.labels import Label
from torch_adrkte.data.probabilities import refuse_entry
from torch_adrkte.data.rows import check_length
from torch_adrkte.ops import History, recycled_sums
from torch_adrkte.policies.function import Function
from torch_adrkte.policies.policy import (
    ReplayablePolicy,
    as_probabilities,
    first_bad_entry,
    history_on,
    wrong_shape,
)


class Matrix(ReplayablePolicy):
    """pi_t(. | X_s) for all s <= t. Entries above the diagonal are never read.

    Parameters
    ----------
    matrix : (T, T) or (T, T, K)
        ``[t, s]`` is P(arm 1), or all arms' probabilities, under round t's policy in round s's
        context. It is read in place, at its own precision and on its own device.
    labels : sequence, optional
        As for :class:`Logged`.
    """

    def __init__(self, matrix: Any, *, labels: Sequence[Label] | None = None) -> None:
        super().__init__(labels)
        self.matrix = as_probabilities(matrix)
        self._device = self.matrix.device

    def _logged(self, n_rounds: int) -> Tensor:
        if self.matrix.ndim not in (2, 3):
            raise wrong_shape(self.matrix, "(T, T) or (T, T, K)", n_rounds)
        check_length(self.matrix.shape[0], n_rounds, "pi_matrix")
        check_length(self.matrix.shape[1], n_rounds, "pi_matrix", "columns")
        return self.matrix.diagonal().movedim(-1, 0)

    def _replay(self, history: History, pair: tuple[int, int]) -> Tensor:
        sums, first_bad = recycled_sums(self.matrix, history_on(history, self.matrix.device), pair)
        if (entry := first_bad_entry(first_bad)) is not None:
            refuse_entry(self.matrix[entry], entry[0], f"row {entry[0]}, column {entry[1]}")
        return sums.to(history.weight.device)

    def _at(self, rows: Tensor) -> Function:
        # By tiles, because a copy could be nearly as large as the matrix.
        return Function(lambda t, s: self.matrix[t[:, None], s], labels=self.labels)._at(rows)
