"""The result of a test whose kernel was learnt."""

from dataclasses import dataclass, field

from torch import nn

from torch_adrkte.inference.result import KTEResult
from torch_adrkte.inputs.encoders import Encoder
from torch_adrkte.kernels import Kernel


@dataclass(frozen=True, eq=False, repr=False)
class LearntResult(KTEResult):
    """A :class:`KTEResult` that also holds the learnt kernel, ``kernel(encoder(y), encoder(y'))``.

    Attributes
    ----------
    steps : int
        How many steps of training early stopping chose.
    validation : tuple of float
        The statistic of the held-out pilot rounds after 0, 1, 2, ... steps. It is no test.
    """

    steps: int
    validation: tuple[float, ...]
    _network: nn.Module = field(kw_only=True)

    @property
    def network(self) -> nn.Module:
        """The trained copy, frozen. The default one has ``weights``, shaped like one outcome."""
        return self._network

    @property
    def encoder(self) -> Encoder:
        """``network``, after ``outcome_encoder`` if there was one. It takes outcomes like ``Y``."""
        assert self._settings.outcome_encoder is not None
        return self._settings.outcome_encoder

    @property
    def kernel(self) -> Kernel:
        """The kernel on ``encoder``'s features, with its length scales fixed."""
        assert self._settings.outcome_kernel is not None
        return self._settings.outcome_kernel
