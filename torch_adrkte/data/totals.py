"""Sums and minima by group, for a few groups of many rounds."""

import math

import torch
from torch import Tensor

ENTRIES_AT_ONCE = 2**22
LANES = 256


def totals(groups: Tensor, n_groups: int, *weights: Tensor) -> Tensor:
    """``(1 + len(weights), n_groups)``: each group's count, then its sum of each weight."""
    if groups.is_cpu:
        sums = [groups.bincount(each, n_groups) for each in (None, *weights)]
        return torch.stack([each.double() for each in sums])
    # A GPU's histogram would have all its threads add to a few numbers, in no fixed order.
    numbers = torch.arange(n_groups, device=groups.device)[:, None]
    size, parts = max(ENTRIES_AT_ONCE // n_groups, 1), []
    for own, *values in zip(*(each.split(size) for each in (groups, *weights)), strict=True):
        is_member = own == numbers
        masked = [is_member, *(torch.where(is_member, each, 0) for each in values)]
        parts.append(torch.stack([each.sum(dim=1, dtype=torch.float64) for each in masked]))
    return torch.stack(parts).sum(dim=0)


def minima(groups: Tensor, n_groups: int, values: Tensor) -> Tensor:
    """``(n_groups,)``: each group's smallest value, or inf if it has none."""
    # Several places for each group, so that a GPU's threads do not all queue for a few.
    places = torch.arange(len(groups), device=groups.device).remainder_(LANES)
    least = values.new_full((n_groups * LANES,), math.inf)
    least.scatter_reduce_(0, places.add_(groups, alpha=LANES), values, "amin")
    return least.view(n_groups, LANES).amin(dim=1)
