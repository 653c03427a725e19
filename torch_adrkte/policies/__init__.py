"""Ways to say how arms were drawn, for the ``pi_matrix`` argument of every test.

Bare arrays cover the common cases: ``(T,)`` and ``(T, K)`` are :class:`Logged`, ``(T, T)`` and
``(T, T, K)`` are :class:`Matrix`, and a number is :class:`Fixed`.
"""

from torch_adrkte.policies.fixed import Fixed
from torch_adrkte.policies.function import Function
from torch_adrkte.policies.logged import Chosen, Logged
from torch_adrkte.policies.matrix import Matrix
from torch_adrkte.policies.snapshots import Snapshots

__all__ = ["Chosen", "Fixed", "Function", "Logged", "Matrix", "Snapshots"]
