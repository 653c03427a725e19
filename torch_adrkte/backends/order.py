"""Sorting and selecting on a tensor's own device.

On a CPU these go through NumPy, which shares the memory and is several times faster at them.
"""

import numpy as np
import torch
from torch import Tensor


def ascending(values: Tensor) -> Tensor:
    """Return the ``(n,)`` values in order."""
    return torch.from_numpy(np.sort(values.numpy())) if values.is_cpu else values.sort().values


def neighbours(values: Tensor, place: int) -> list[float]:
    """Return what sorting would put at ``place``, and just before it or else there too."""
    if not values.is_cpu:
        # A GPU's kthvalue leaves all but one of its processors idle.
        ordered = ascending(values)
        return torch.stack([ordered[place], ordered[max(place - 1, 0)]]).tolist()
    parted = np.partition(values.numpy(), place)
    return [float(parted[place]), float(parted[: max(place, 1)].max())]


def sift(values: Tensor, low: float, high: float) -> tuple[int, int, Tensor]:
    """Count the positive values and those over ``high``, and return those in ``(low, high]``."""
    if not values.is_cpu:
        above = values > high
        n_positive, n_above = torch.stack([(values > 0).sum(), above.sum()]).tolist()
        return n_positive, n_above, values[(values > low) ^ above]
    array = values.numpy()
    is_above = array > high
    inside = torch.from_numpy(array.take(np.flatnonzero((array > low) ^ is_above)))
    return int(np.count_nonzero(array > 0)), int(np.count_nonzero(is_above)), inside
