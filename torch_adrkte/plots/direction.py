"""The witness, along which a test compared the arms, and the images at its two ends."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from torch_adrkte.data.rows import count_rows, is_loader
from torch_adrkte.exceptions import InputError
from torch_adrkte.inference.kte_result import KTEResult
from torch_adrkte.plots.canvas import (
    AS_TEXT,
    COLOURS,
    FEW_VALUES,
    GREY,
    INK,
    add_legend,
    arm_names,
    evenly_spaced,
    name_axes,
    percent_axis,
    scale_outcomes,
    styled_axes,
)

POINTS = 300
TAIL = 0.005
CHANNELS = (1, 3, 4)
GAP, HEADING = 0.06, 0.34
"""Space between images and above a row, in image widths."""


def witness(result: KTEResult, *, outcome: str = "outcome", ax: Axes | None = None) -> Axes:
    """Plot the witness, which is high where ``result.arms[0]`` has more mass.

    For scalar outcomes it is drawn as a curve over the central 99% of their values. For others,
    each arm gets a histogram of its rounds' witness values, weighted by inverse probability. They
    come from witnesses that had not seen the round, so they overlap if the arms do not differ.

    Parameters
    ----------
    result : KTEResult
    outcome : str
        The name of the horizontal axis, for scalar outcomes.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    ax, outcomes = styled_axes(ax), result._experiment.outcomes
    is_plain = outcomes.reader.encoder is None and not outcomes.reader.allow_objects
    if is_plain and outcomes.width == 1:
        _draw_curve(ax, result)
        name_axes(ax, outcome, "witness")
    else:
        _draw_histograms(ax, result)
        name_axes(ax, "witness value", "share of the arm's outcomes")
    return ax


def _draw_curve(ax: Axes, result: KTEResult) -> None:
    observed = result._experiment.scalar_outcomes("The witness's curve").cpu().numpy()
    points = np.unique(observed)
    is_discrete = len(points) <= FEW_VALUES
    if not is_discrete:
        low, high = np.quantile(points, [TAIL, 1 - TAIL], method="nearest")
        scale_outcomes(ax, points[(points >= low) & (points <= high)])
        points = evenly_spaced(ax, low, high, POINTS)
    values = result.witness(points).cpu().numpy()
    if is_discrete:
        width = 0.6 * (np.diff(points).min() if len(points) > 1 else 1)
        colours = [COLOURS[int(value < 0)] for value in values]
        ax.bar(points, values, width, color=colours, edgecolor=colours, alpha=0.45)
        if len(points) == 2:
            ax.set_xticks(points)
    else:
        for side, colour in zip((values > 0, values < 0), COLOURS, strict=False):
            ax.fill_between(
                points, values, where=side, interpolate=True, color=colour, alpha=0.45, linewidth=0
            )
        ax.plot(points, values, color=INK)
        ax.margins(x=0)
    ax.axhline(0, color=GREY, linewidth=0.8)
    handles = [Patch(color=colour, alpha=0.45, linewidth=0) for colour in COLOURS[:2]]
    add_legend(ax, handles, [f"more under {name}" for name in arm_names(result.arms)])


def _draw_histograms(ax: Axes, result: KTEResult) -> None:
    assignment = result._experiment.assignment
    values = result.projected_outcomes.cpu().numpy()
    actions = assignment.actions[result._scored].cpu().numpy()
    weights = 1 / assignment.chosen[result._scored].cpu().numpy()
    edges = np.histogram_bin_edges(values, int(np.clip(len(values) ** 0.5, 8, 40)))
    handles = []
    for label, colour in zip(result.arms, COLOURS, strict=False):
        drawn = actions == assignment.labels.index(label)
        shares = np.histogram(values[drawn], edges, weights=weights[drawn])[0]
        shares = shares / (shares.sum() or 1)
        ax.stairs(shares, edges, fill=True, color=colour, alpha=0.2)
        handles.append(ax.stairs(shares, edges, color=colour, linewidth=1.5))
    percent_axis(ax)
    add_legend(ax, handles, arm_names(result.arms))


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
    Y = Y.dataset if is_loader(Y) else Y
    if count_rows(Y, "Y") != (n_rows := len(result._experiment.outcomes.at(None))):
        raise InputError(
            f"Y has {len(Y)} rows, but the result is of {n_rows} rounds. Pass the images "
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
