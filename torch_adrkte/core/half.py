"""When wide outcomes may be rounded to float16, so that tensor cores form their distances.

Rounding is a fixed map of the outcomes, so a test stays valid whatever it does. These rules
keep it from moving the statistic: docs/gpu.md has the figures.
"""

import math

import torch
from torch import Tensor

from torch_adrkte.kernels import Gaussian, Kernel, Sum
from torch_adrkte.kernels.distances import has_half_product

FEWEST_ENTRIES = 2**24
"""With fewer numbers in all, the product takes no time to speak of."""
# In units of the shortest length scale. A coordinate's rounding grows with its size, and the
# product's with a point's length.
LARGEST_COORDINATE, LONGEST_POINT = 0.25, 6.0


def unit_for_half(sample: Tensor, n_rounds: int, kernel: Kernel, median: float) -> float | None:
    """The unit in which to round points like ``sample``, or None if they must stay as they are.

    ``kernel`` is still open. The unit is a power of two, so dividing by it rounds nothing.
    """
    parts = kernel.parts if isinstance(kernel, Sum) else (kernel,)
    if (
        sample.is_cpu
        or sample.dtype != torch.float32
        or sample.requires_grad
        or n_rounds * sample.shape[1] < FEWEST_ENTRIES
        or not kernel._is_built_in
        # A kink at 0 would magnify the error of small distances.
        or not all(isinstance(part, Gaussian) and part.needs_median for part in parts)
        or not has_half_product(sample.device)
    ):
        return None
    shortest = min(kernel.with_median(median).length_scales)
    largest, longest = torch.stack([sample.abs().max(), sample.norm(dim=1).max()]).tolist()
    if largest > LARGEST_COORDINATE * shortest or longest > LONGEST_POINT * shortest:
        return None
    return 2.0 ** round(math.log2(median))
