"""The fused op that recycles past rounds under each later policy."""

from torch_adrkte.ops.history import SUM_TOLERANCE, History
from torch_adrkte.ops.recycled import implementation, recycled_sums
from torch_adrkte.ops.twin import recycled_terms

__all__ = ["SUM_TOLERANCE", "History", "implementation", "recycled_sums", "recycled_terms"]
