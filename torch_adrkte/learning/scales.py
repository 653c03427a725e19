"""The default thing to learn: one scale for each dimension of the outcome."""

import math
from collections.abc import Iterable

import torch
from torch import Tensor, nn
from torch.nn.functional import logsigmoid

from torch_adrkte.core.scaling import keeping_in_range, standardizing
from torch_adrkte.data.variable import Variable
from torch_adrkte.exceptions import InputError
from torch_adrkte.learning.pilot import PilotBatch, studentized


class Scales(nn.Module):
    """Maps an outcome ``y`` to ``weights * (y - centre) / unit``, flattened.

    The columns of a vector each have their own unit; the pixels of an image share one.
    """

    centre: Tensor
    unit: Tensor

    def __init__(self, sample: Variable) -> None:
        super().__init__()
        values = sample[slice(None)]
        scaling = (standardizing if values.ndim <= 2 else keeping_in_range)(sample, values)
        self.register_buffer("centre", scaling.centre.to(scaling.dtype))
        self.register_buffer("unit", torch.ones_like(self.centre) * scaling.unit)
        self.log_weights = nn.Parameter(self.centre.new_zeros(values.shape[1:]))

    @property
    def weights(self) -> Tensor:
        """How much each dimension counts, in the shape of one outcome."""
        return self.log_weights.exp()

    def forward(self, outcomes: Tensor) -> Tensor:
        return self._standardized(outcomes) * self.weights.flatten()

    @torch.no_grad()
    def screen(self, batches: Iterable[PilotBatch]) -> None:
        """Start each weight from its own dimension's evidence of a change in place or spread.

        Among many equal weights, the criterion's gradient sees only changes of the mean.
        """
        sums = self.centre.new_zeros(2, 2, len(self.centre), dtype=torch.float64)
        for batch in batches:
            values = self._standardized(batch.outcomes).double()
            scores = batch.to_scores[: batch.n_training] @ torch.stack([values, values.abs()])
            sums += torch.stack([scores.sum(dim=1), scores.square().sum(dim=1)])
        # A squared weight is the chance that its dimension differs, if about one of them does.
        log_odds = (studentized(*sums).square() / 2).logsumexp(dim=0) - math.log(len(self.centre))
        self.log_weights.copy_((logsigmoid(log_odds) / 2).reshape(self.log_weights.shape))

    def _standardized(self, outcomes: Tensor) -> Tensor:
        if outcomes[0].numel() != len(self.centre):
            raise InputError(
                f"Y has outcomes of shape {tuple(outcomes.shape[1:])}, but the scales were learnt "
                f"for shape {tuple(self.log_weights.shape)}. Give one such outcome a row."
            )
        return (outcomes.reshape(len(outcomes), -1).to(self.centre) - self.centre) / self.unit
