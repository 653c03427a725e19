"""A fixed design's order of rows, in a form that ``torch.compile`` takes as a constant.

Importing this loads the compiler, which takes a second, so it is imported where it is used.
"""

from functools import lru_cache

import torch

from torch_adrkte.data.order import fixed_order


@torch.compiler.assume_constant_result
def order_of(n_rounds: int) -> tuple[int, ...]:
    """:func:`fixed_order`, which NumPy draws."""
    return _drawn(n_rounds)


@lru_cache(maxsize=16)
def _drawn(n_rounds: int) -> tuple[int, ...]:
    return tuple(fixed_order(n_rounds).tolist())
