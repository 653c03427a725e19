"""Embed images with a pretrained model. Its preprocessing is done here, without torchvision."""

from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from torch_adrkte.encoders.hub import ModelError, load_network, read_config
from torch_adrkte.encoders.network import NetworkEmbedder
from torch_adrkte.encoders.pictures import as_intensities

USUAL_SIDE = 224
PIL_BILINEAR = 2


class VisionModel(NetworkEmbedder):
    """Resizes the whole image to the model's input: the usual crop would hide its margins."""

    def __init__(self, folder: Path, name: str, device: torch.device) -> None:
        self._network, self._device = load_network(folder, _vision_part, device), device
        config = read_config(folder, "preprocessor_config.json")
        config = config or read_config(folder, "processor_config.json").get("image_processor", {})
        if not config:
            raise ModelError("it has no preprocessor_config.json to say how pixels are scaled")
        self._size = _input_size(config)
        self._mode = "bilinear" if config.get("resample") == PIL_BILINEAR else "bicubic"
        is_rescaled = config.get("do_rescale", True)
        self._white = 255 * (config.get("rescale_factor", 1 / 255) if is_rescaled else 1)
        is_normalized = config.get("do_normalize", True)
        self._mean, self._deviation = (
            torch.tensor(config.get(key, 0.5) if is_normalized else neutral, device=device)
            .float()
            .reshape(-1, 1, 1)
            for key, neutral in (("image_mean", 0), ("image_std", 1))
        )
        ramp = torch.linspace(0, 1, 48, device="cpu").reshape(3, 4, 4)
        super().__init__(name, self.prepare(ramp))

    def prepare(self, pixels: Tensor) -> Tensor:
        # A channel at a time, since a large image takes four times the memory as floats.
        planes = (as_intensities(plane, torch.float32)[None, None] for plane in pixels)
        resized = [
            nn.functional.interpolate(plane, self._size, mode=self._mode, antialias=True)
            for plane in planes
        ]
        return torch.cat(resized, dim=1)[0]

    def _pooled_states(self, batch: list[Tensor]) -> Tensor:
        pixels = (torch.stack(batch).to(self._device) * self._white - self._mean) / self._deviation
        states = self._network(pixel_values=pixels).last_hidden_state
        # A convolutional network gives (n, width, H, W), and a transformer (n, patches, width).
        return states.mean(dim=(2, 3) if states.ndim == 4 else 1)

    def _as_bytes(self, item: Tensor) -> bytes:
        return item.numpy().tobytes()


def _vision_part(model: Any) -> nn.Module:
    """CLIP and its kin hold a model of images beside one of text."""
    if hasattr(model, "vision_model"):
        return model.vision_model
    if model.main_input_name != "pixel_values":
        raise ModelError("it is not a model of images")
    return model


def _input_size(config: dict[str, Any]) -> tuple[int, int]:
    """Configurations give a side, a shortest side, or both sides, before or after a crop."""
    crop = config.get("crop_size") if config.get("do_center_crop", True) else None
    size = crop or config.get("size") or USUAL_SIDE
    if isinstance(size, dict):
        side = size.get("shortest_edge") or USUAL_SIDE
        return size.get("height") or side, size.get("width") or side
    return (size, size) if isinstance(size, int) else (size[0], size[1])
