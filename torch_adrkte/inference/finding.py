"""What a kernel test's algorithm hands over, before it is dressed as a result."""

from dataclasses import dataclass

from torch import Tensor

from torch_adrkte.features.space import Space
from torch_adrkte.scores.statistic import Evidence
from torch_adrkte.scores.witness import Witness


@dataclass(frozen=True, eq=False)
class Finding:
    """The tensors of one test of one pair. They keep their graph where gradients are on."""

    evidence: Evidence
    witness: Witness
    """Of unit norm, or zero where nothing could be learnt."""
    witness_norm: Tensor
    contexts: Space | None
    backend: str
    variance: str
    approximation: str
    notes: tuple[str, ...] = ()
