"""The images that most set each arm apart."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from torch_adrkte.exceptions import InputError
from torch_adrkte.plots.canvas import AS_TEXT, COLOURS, arm_names, styled_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from torch_adrkte.inference.kte_result import KTEResult

CHANNELS = (1, 3, 4)
GAP, HEADING = 0.06, 0.34
"""Space between images and above a row, in image widths."""


def typical_images(result: KTEResult, Y: Any, *, count: int = 5, ax: Axes | None = None) -> Axes:
    """Show a row of images for each arm: those of ``result.typical_rounds(count)``.

    They are the extremes along the witness, so they differ even when the arms do not. Read them
    only after a small p-value.

    Parameters
    ----------
    result : KTEResult
    Y : (T, H, W), (T, C, H, W) or (T, H, W, C)
        The log's images, with 1, 3 or 4 channels: an array, a tensor, a list or a ``Dataset``.
        All that are shown share one scale of brightness.
    count : int
        How many to show of each arm.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    from torch_adrkte.data.rows import count_rows

    if count_rows(Y, "Y") != result.n_rounds:
        raise InputError(
            f"Y has {len(Y)} rows, but the result is of {result.n_rounds} rounds. Pass the images "
            "of the log that was tested."
        )
    typical = result.typical_rounds(count)
    rows = [[_picture(Y[number]) for number in rounds.tolist()] for rounds in typical.values()]
    low, high = _brightness([picture for row in rows for picture in row])
    height = rows[0][0].shape[0] / rows[0][0].shape[1]
    columns = max(map(len, rows))
    heading = HEADING * max(columns / 5, 0.6)

    ax = styled_axes(ax)
    for place, (row, name) in enumerate(zip(rows, arm_names(result.arms), strict=True)):
        top = place * (height + heading) + heading
        style = {"color": COLOURS[place], "weight": "bold", "va": "bottom", **AS_TEXT}
        ax.text(0, top - GAP, name, **style)
        for column, picture in enumerate(row):
            left = column * (1 + GAP)
            scaled = np.clip((picture - low) / (high - low), 0, 1)
            extent = (left, left + 1, top + height, top)
            ax.imshow(scaled, cmap="gray", vmin=0, vmax=1, extent=extent)
    ax.set(xlim=(0, columns * (1 + GAP) - GAP), ylim=(2 * (height + heading), 0))
    ax.set_axis_off()
    return ax


def is_image(shape: Sequence[int]) -> bool:
    """Whether one outcome of this shape can be shown as a picture."""
    return len(shape) == 2 or (len(shape) == 3 and (shape[0] in CHANNELS or shape[2] in CHANNELS))


def _picture(item: Any) -> np.ndarray:
    """One outcome as ``(H, W)`` or ``(H, W, 3)``."""
    item = item[0] if isinstance(item, tuple) else item
    pixels = np.asarray(item.detach().cpu().double() if hasattr(item, "detach") else item)
    if pixels.dtype.kind not in "biuf" or not is_image(pixels.shape):
        raise InputError(
            f"Y holds outcomes of shape {pixels.shape}, which are not images. Give numbers of "
            "shape (T, H, W), or (T, C, H, W) or (T, H, W, C) with 1, 3 or 4 channels."
        )
    if pixels.ndim == 3:
        first, _, last = pixels.shape
        if last not in CHANNELS or (first in CHANNELS and first < last):
            pixels = np.moveaxis(pixels, 0, -1)
        pixels = pixels[..., 0] if pixels.shape[2] == 1 else pixels[..., :3]
    return pixels.astype(float)


def _brightness(pictures: list[np.ndarray]) -> tuple[float, float]:
    low, high = min(map(np.min, pictures)), max(map(np.max, pictures))
    return (low, high) if high > low else (low, low + 1)
