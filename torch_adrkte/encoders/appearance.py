"""The built-in features of an image: named measures of its layout, colour and texture.

There are no more than the tests treat as columns, so each is put in its own units, gets the
omnibus test's features of ranks and tails, and can be named as the one that changed.
"""

import math
from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor

from torch_adrkte.encoders.pictures import as_intensities
from torch_adrkte.encoders.texture import luma_and_chroma, measure_texture, on_log_scale

OVERVIEW_SIDE, WINDOW_SIDE = 32, 512
BAND_PIXELS = 2**20
STACK_PIXELS = {"cpu": 2**17, "accelerator": 2**22}
"""How many pixels of windows are measured at once. A CPU's stack should stay in its cache."""
STEP = 2.0**-17
OFFSET = math.sqrt(2) - 1
# Each is a product of cosines, with so many half waves down and across.
PATTERNS = {
    "brightness of left against right": (0, 1),
    "brightness of top against bottom": (1, 0),
    "brightness of one diagonal against the other": (1, 1),
    "brightness of the sides against the centre": (0, 2),
    "brightness of top and bottom against the centre": (2, 0),
}


class Glimpse(NamedTuple):
    """All that is measured of one image."""

    overview: Tensor
    """The whole of it, shrunk or stretched to a small square."""
    window: Tensor
    """Its centre, pixel for pixel: resizing would wipe out blur, noise and compression."""
    size: tuple[int, int]


class Appearance:
    """An embedder that needs no weights."""

    def __init__(self, device: torch.device) -> None:
        self.device = device
        blank = self.prepare(torch.zeros(3, 1, 1, device="cpu"))
        names = tuple(_measure([blank], torch.device("cpu")))
        self.columns: tuple[str, ...] | None = names
        self.width = len(names)
        self.description = f"{self.width} measures of layout, colour and texture"

    def prepare(self, pixels: Tensor) -> Glimpse:
        _, height, width = pixels.shape
        top, left = (max(side - WINDOW_SIDE, 0) // 2 for side in (height, width))
        # A copy, so that the rest of the image can be freed.
        window = pixels[:, top : top + WINDOW_SIDE, left : left + WINDOW_SIDE].clone()
        return Glimpse(_overview(pixels), window, (width, height))

    def embed(self, batch: list[Glimpse]) -> Tensor:
        alike = defaultdict(list)
        for row, glimpse in enumerate(batch):
            alike[glimpse.window.shape, glimpse.window.dtype].append(row)
        budget = STACK_PIXELS["cpu" if self.device.type == "cpu" else "accelerator"]
        features = torch.empty(len(batch), self.width, dtype=torch.float64, device="cpu")
        for (shape, _), rows in alike.items():
            count = max(budget // (shape[1] * shape[2]), 1)
            for stack in (rows[start : start + count] for start in range(0, len(rows), count)):
                measures = _measure([batch[row] for row in stack], self.device)
                features[stack] = torch.stack([*measures.values()], dim=1).cpu()
        # A test divides each column by its spread, which would blow rounding noise up into a
        # feature. The offset keeps simple fractions away from the edges between steps.
        return (features / STEP + OFFSET).floor() * STEP


def _measure(stack: list[Glimpse], device: torch.device) -> dict[str, Tensor]:
    overviews = torch.stack([each.overview for each in stack]).to(device)
    windows = torch.stack([each.window for each in stack]).to(device)
    sizes = overviews.new_tensor([each.size for each in stack]).log2()
    luma, chroma = luma_and_chroma(overviews)
    return {
        **_tone(luma),
        **_layout(luma),
        **_colour(chroma),
        **measure_texture(as_intensities(windows, torch.float64)),
        "width": sizes[:, 0],
        "height": sizes[:, 1],
    }


def _tone(luma: Tensor) -> dict[str, Tensor]:
    values = luma.flatten(1)
    return {
        "brightness": values.mean(dim=1),
        "contrast": on_log_scale(values.std(dim=1)),
        "brightness of the darkest part": values.amin(dim=1),
        "brightness of the lightest part": values.amax(dim=1),
    }


def _layout(luma: Tensor) -> dict[str, Tensor]:
    places = torch.arange(OVERVIEW_SIDE, dtype=luma.dtype, device=luma.device) + 0.5
    waves = torch.stack([(places * math.pi * k / OVERVIEW_SIDE).cos() for k in range(3)])
    amounts = waves @ luma @ waves.T / OVERVIEW_SIDE**2
    # Where the image departs from its mean: this follows an object whether it is dark or light.
    mass = (luma - luma.mean(dim=(1, 2), keepdim=True)).square()
    total = mass.sum(dim=(1, 2)) + 1e-4
    offsets = places / OVERVIEW_SIDE - 0.5
    return {
        **{name: amounts[:, down, across] for name, (down, across) in PATTERNS.items()},
        "rightward position of the subject": mass.sum(dim=1) @ offsets / total,
        "downward position of the subject": mass.sum(dim=2) @ offsets / total,
    }


def _colour(chroma: Tensor) -> dict[str, Tensor]:
    values = chroma.flatten(2)
    means = values.mean(dim=2)
    return {
        "red against green": means[:, 0],
        "yellow against blue": means[:, 1],
        "colourfulness": values.square().sum(dim=1).sqrt().mean(dim=1),
        "variety of colour": on_log_scale(values.var(dim=2).sum(dim=1).sqrt()),
    }


def _overview(pixels: Tensor) -> Tensor:
    """Means over a grid of equal cells. A large image becomes floats only a band at a time."""
    if pixels.shape[2] > pixels.shape[1]:
        return _overview(pixels.mT).mT
    _, height, width = pixels.shape
    rows = max(BAND_PIXELS // max(width, OVERVIEW_SIDE), 1)
    overview = torch.zeros(3, OVERVIEW_SIDE, OVERVIEW_SIDE, dtype=torch.float64, device="cpu")
    for top in range(0, height, rows):
        band = as_intensities(pixels[:, top : top + rows], torch.float64)
        down = _cell_shares(height, top, top + band.shape[1])
        overview += down @ (band @ _cell_shares(width, 0, width).T)
    return overview


@lru_cache(maxsize=8)
def _cell_shares(length: int, start: int, stop: int) -> Tensor:
    """``(cells, stop - start)``: how much of each cell along a side these pixels cover."""
    edges = torch.arange(start, stop + 1, dtype=torch.float64, device="cpu")
    cells = torch.arange(OVERVIEW_SIDE, dtype=torch.float64, device="cpu")[:, None]
    return (edges * OVERVIEW_SIDE / length - cells).clamp(0, 1).diff(dim=1)
