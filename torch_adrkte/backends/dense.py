"""The back end that forms the whole Gram block."""

from torch import Tensor

from torch_adrkte.backends.matvec import Backend, gram_block, times
from torch_adrkte.devices import move
from torch_adrkte.kernels.base import Kernel, Points


class Dense(Backend):
    """One block and one product: the least overhead, and the reference for the others."""

    name = "dense"

    def _multiply(self, kernel: Kernel, x: Points, y: Points, v: Tensor) -> Tensor:
        return times(move(gram_block(kernel, x, y), v.device), v)
