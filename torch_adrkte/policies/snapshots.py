"""A policy that changes only between batches."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor

from torch_adrkte.data.arrays import as_tensor
from torch_adrkte.data.labels import Label
from torch_adrkte.data.probabilities import refuse_entry
from torch_adrkte.data.rows import check_length, first_row
from torch_adrkte.exceptions import InputError
from torch_adrkte.ops import History, recycled_sums, recycled_terms
from torch_adrkte.policies.policy import (
    ReplayablePolicy,
    as_probabilities,
    first_bad_entry,
    history_on,
    wrong_shape,
)
from torch_adrkte.progress import track


class Snapshots(ReplayablePolicy):
    """One row of the matrix per batch. It takes O(B T) time and is never expanded to T x T.

    Parameters
    ----------
    probabilities : (B, T), (B, T, K), (B,) or (B, K)
        ``[b, s]`` is P(arm 1), or all arms' probabilities, under batch b's policy in round s's
        context; contexts after the batch's last round are not read. For a policy that ignores
        the context, leave the T axis out.
    batch : (T,) integers
        Which of the B snapshots drew each round's arm.
    labels : sequence, optional
        As for :class:`Logged`.
    """

    def __init__(
        self, probabilities: Any, batch: Any, *, labels: Sequence[Label] | None = None
    ) -> None:
        super().__init__(labels)
        table = as_probabilities(probabilities)
        self.batch = as_tensor(batch, "batch").to(table.device)
        if self.batch.ndim != 1 or self.batch.is_floating_point():
            raise InputError._about(
                "batch", "{argument} must hold one integer per round: its snapshot's number."
            )
        self.batch = self.batch.long()
        n_rounds = len(self.batch)
        if table.ndim in (1, 2) and table.shape[1:] != (n_rounds,):
            table = table[:, None] if table.shape[1:] != (1,) else table
        if table.ndim not in (2, 3) or table.shape[1] not in (1, n_rounds):
            raise wrong_shape(table, "(B, T), (B, T, K), (B,) or (B, K)", n_rounds)
        if (row := first_row((self.batch < 0) | (self.batch >= len(table)))) is not None:
            raise InputError(
                f"batch holds {int(self.batch[row])} at row {row}, but the snapshots are numbered "
                f"0 to {len(table) - 1}.",
                argument="batch",
                row=row,
            )
        self.probabilities = table
        self._device = table.device

    @property
    def _table(self) -> Tensor:
        return self.probabilities.expand(-1, len(self.batch), *self.probabilities.shape[2:])

    def _logged(self, n_rounds: int) -> Tensor:
        check_length(len(self.batch), n_rounds, "pi_matrix", "batch numbers")
        return self._table[self.batch, torch.arange(n_rounds, device=self.batch.device)]

    def _replay(self, history: History, pair: tuple[int, int]) -> Tensor:
        table, device = self._table, self.batch.device
        snapshots, sizes = self.batch.unique_consecutive(return_counts=True)
        runs = list(zip(snapshots.tolist(), pairwise([0, *sizes.cumsum(0).tolist()]), strict=True))
        local = history_on(history, device)
        sums, flags = [], []
        for snapshot, (start, stop) in track(runs, "Replaying batches"):
            # Rounds of one batch share their sum over earlier batches.
            row = table[snapshot : snapshot + 1]
            before, first_bad = recycled_sums(row, local, pair, offset=start)
            within = slice(start, stop)
            terms, _ = recycled_terms(row[:, within], history_on(local, device, within), pair)
            sums.append(torch.cat([before, terms[0, :-1]]).cumsum(0))
            flags.append(first_bad)
        if (entry := first_bad_entry(torch.cat(flags))) is not None:
            (snapshot, (start, _)), context = runs[entry[0]], entry[1]
            refuse_entry(table[snapshot, context], start, f"snapshot {snapshot}, column {context}")
        return torch.cat(sums).to(history.weight.device)

    def _at(self, rows: Tensor) -> "Snapshots":
        rows, table = rows.to(self.batch.device), self.probabilities
        table = table if table.shape[1] == 1 else table[:, rows]
        return Snapshots(table, self.batch[rows], labels=self.labels)
