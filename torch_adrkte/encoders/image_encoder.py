"""The encoder of images."""

from typing import Any

from torch import Tensor

from torch_adrkte.devices import Device
from torch_adrkte.encoders.appearance import Appearance
from torch_adrkte.encoders.batching import BUILTIN, BatchedEncoder, ModelName
from torch_adrkte.encoders.hub import load_pretrained
from torch_adrkte.encoders.pictures import read_pixels
from torch_adrkte.encoders.vision_model import VisionModel


class Images(BatchedEncoder):
    """Turn images of any size and mode into rows of numbers.

    Call it on a sequence of paths, PIL images, arrays or tensors, or on one batch of shape
    ``(n, H, W)``, ``(n, C, H, W)`` or ``(n, H, W, C)``. White is 255 in integers and 1 in floats.
    An image that is missing, broken or larger than 50 megapixels raises an error with its row.

    Parameters
    ----------
    name : str or path-like, optional
        None or ``"builtin"`` needs no download, and measures layout, colour and texture. Anything
        else is a vision model on the Hugging Face Hub, such as ``"facebook/dinov2-small"``, or a
        folder that holds one. That needs the ``pretrained`` extra.
    device : torch.device or str, optional
        Where to compute. By default, on a CUDA GPU if there is one.
    batch_size : int
        How many images are held at once.

    Attributes
    ----------
    name : str
        ``"builtin"``, or the model's name.

    Examples
    --------
    >>> omnibus_kte(paths, X, A, pi_matrix, outcome_encoder=Images())  # doctest: +SKIP
    """

    _noun = "images"

    def __init__(
        self, name: ModelName = None, *, device: Device = None, batch_size: int = 64
    ) -> None:
        super().__init__(name, device, batch_size)
        if self.name == BUILTIN:
            self._embedder = Appearance(self.device)
        else:
            self._embedder = load_pretrained(VisionModel, self.name, self.device)

    def _read(self, item: Any) -> Tensor:
        return read_pixels(item)
