"""Measures of fine structure, which blur, noise, sharpening and compression change.

Most are ratios. Scenes differ enormously in how much detail they hold, but little in how it is
shared between scales, so a ratio shows a change of processing that the amounts would hide.
"""

import torch
from torch import Tensor
from torch.nn import functional

LEVEL = 1 / 255
FAINT = LEVEL / 10
"""Added to an amount before its logarithm is taken, so that a blank image has finite measures."""
BLOCK = 8
"""The side of JPEG's blocks."""
SHORTEST_SIDE = 2 * BLOCK + 1


def on_log_scale(amount: Tensor) -> Tensor:
    """0 for none, and then one more for each doubling."""
    return (1 + amount / FAINT).log2()


def luma_and_chroma(images: Tensor) -> tuple[Tensor, Tensor]:
    """Of ``(n, 3, H, W)``: brightness ``(n, H, W)``, and two colour contrasts ``(n, 2, H, W)``."""
    red, green, blue = images.unbind(dim=1)
    chroma = torch.stack([red - green, (red + green) / 2 - blue], dim=1)
    return 0.299 * red + 0.587 * green + 0.114 * blue, chroma


def measure_texture(windows: Tensor) -> dict[str, Tensor]:
    """Each measure's ``(n,)`` values, for ``(n, 3, H, W)`` floats."""
    lacking = [max(SHORTEST_SIDE - side, 0) for side in windows.shape[2:]]
    if any(lacking):
        windows = functional.pad(windows, (0, lacking[1], 0, lacking[0]), mode="replicate")
    luma, chroma = luma_and_chroma(windows)
    across, down = luma.diff(dim=2), luma.diff(dim=1)
    sizes = across.abs(), down.abs()
    detail = _detail(luma, 1)
    coarser = [_detail(luma, lag) for lag in (2, 4, 8)]
    # Shading and straight edges along the axes cancel in this difference. Noise does not.
    ripples = across.diff(dim=2).diff(n=2, dim=1).abs()
    typical = on_log_scale((_mean(sizes[0]) + _mean(sizes[1])) / 2)
    rising, falling = luma[:, 1:, :-1] - luma[:, :-1, 1:], luma[:, 1:, 1:] - luma[:, :-1, :-1]
    colour_detail = _detail(chroma, 1)
    return {
        "amount of detail": detail,
        "sharpness": detail - coarser[0],
        "sharpness at 2 pixels": coarser[0] - coarser[1],
        "sharpness at 4 pixels": coarser[1] - coarser[2],
        "graininess": on_log_scale(_mean(ripples)) - typical,
        # The mean of logarithms follows the quiet parts, where noise is all that there is.
        "noise": _mean(on_log_scale(ripples)),
        "blockiness": (_blockiness(sizes[0].mT) + _blockiness(sizes[1])) / 2,
        "share of flat pixels": _mean((sizes[0][:, 1:] + sizes[1][:, :, 1:] < LEVEL / 2).double()),
        "concentration of detail in edges": detail - typical,
        "vertical against horizontal edges": _log_size(across) - _log_size(down),
        "rising against falling edges": _log_size(falling) - _log_size(rising),
        "detail in colour": colour_detail,
        "sharpness of colour": colour_detail - _detail(chroma, 4),
        "share of black pixels": _mean((luma < 2.5 * LEVEL).double()),
        "share of white pixels": _mean((luma > 1 - 2.5 * LEVEL).double()),
    }


def _mean(values: Tensor) -> Tensor:
    return values.mean(dim=tuple(range(1, values.ndim)))


def _log_size(values: Tensor) -> Tensor:
    return on_log_scale(_mean(values.square()).sqrt())


def _detail(planes: Tensor, lag: int) -> Tensor:
    """How much pixels differ from those ``lag`` to the right and below."""
    across = planes[..., lag:] - planes[..., :-lag]
    down = planes[..., lag:, :] - planes[..., :-lag, :]
    return on_log_scale(((_mean(across.square()) + _mean(down.square())) / 2).sqrt())


def _blockiness(steps: Tensor) -> Tensor:
    """How far every eighth row of steps stands out, wherever a crop has left the grid."""
    # The root keeps one strong edge from passing for a grid.
    profile = steps.sqrt().mean(dim=2)
    whole = profile.shape[1] // BLOCK * BLOCK
    phases = profile[:, :whole].unflatten(1, (-1, BLOCK)).mean(dim=1).square()
    return on_log_scale(phases.amax(dim=1)) - on_log_scale(phases.mean(dim=1))
