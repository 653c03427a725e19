"""Learn an outcome kernel on the pilot rounds, and test with it on the rest."""

from torch_adrkte.learning.learnt import learnt_kte
from torch_adrkte.learning.result import LearntResult

__all__ = ["LearntResult", "learnt_kte"]
