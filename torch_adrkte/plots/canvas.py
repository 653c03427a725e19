"""The look that all plots share, and the only ways in which they put a user's text on one."""

import io
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from torch_adrkte.text import printable, shorten

# Okabe and Ito's palette, which colour-blind readers can tell apart. A pair takes the first two.
COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
INK, GREY, FAINT = "#1f2933", "#7b8794", "#e4e7eb"
SIZE = (5.2, 3.4)
FEW_VALUES = 12
"""An outcome with no more distinct values than this is drawn as bars."""
LONG_TAIL = 8
"""Outcomes that span more than this many times their quartiles' size get a logarithmic axis."""
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


def styled_axes(ax: Axes | None) -> Axes:
    """``ax``, or the axes of a new pyplot figure, with a light frame."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY)
    ax.set_axisbelow(True)
    ax.grid(axis="y", color=FAINT)
    return ax


def name_axes(ax: Axes, x: object, y: object) -> None:
    scale = " (log scale)" if ax.get_xscale() != "linear" else ""
    ax.set_xlabel(shorten(x, 44) + scale, **AS_TEXT)
    ax.set_ylabel(shorten(y, 40), **AS_TEXT)


def scale_outcomes(ax: Axes, values: np.ndarray) -> None:
    """Choose the horizontal scale for these distinct outcomes. Revenue, say, needs logarithms."""
    low, high = np.quantile(values, [0.25, 0.75])
    is_long = np.ptp(values) > LONG_TAIL * max(high - low, abs(low), abs(high))
    if len(values) <= FEW_VALUES or not is_long:
        if ax.get_xscale() == "linear":
            ax.locator_params(axis="x", nbins=6)
        return
    typical = np.median(np.abs(values))
    ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(typical)), linscale=0.7)
    ax.locator_params(axis="x", numticks=6)
    ax.xaxis.set_major_formatter(FuncFormatter(plain_tick))


def evenly_spaced(ax: Axes, low: float, high: float, count: int) -> np.ndarray:
    """Points from ``low`` to ``high`` that look evenly spaced on the horizontal axis."""
    scale = ax.xaxis.get_transform()
    start, end = scale.transform(np.array([low, high]))
    return scale.inverted().transform(np.linspace(start, end, count))


def plain_tick(value: float, _: object) -> str:
    """A tick's whole value, since a common factor would be printed under the legend."""
    return f"{value + 0:,.8g}"


def add_legend(ax: Axes, handles: Sequence[Any], names: Sequence[str]) -> None:
    """A legend above the axes, where it hides no data."""
    longest = max(map(len, names))
    # Names go in afterwards, since matplotlib drops those that start with an underscore.
    legend = ax.legend(
        handles,
        ["-"] * len(names),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=max(1, min(len(names), 56 // (longest + 6))),
        frameon=False,
        borderaxespad=0.2,
        borderpad=0,
        handlelength=1.4,
        columnspacing=1.4,
    )
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, **AS_TEXT)


def percent_axis(ax: Axes) -> None:
    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{round(100 * share, 8) + 0:g}%"))


def arm_names(labels: Sequence[object], limit: int = 28) -> list[str]:
    """Short names that tell these arms apart. A bare number would read as a value."""
    names = [label if isinstance(label, str) else f"arm {label}" for label in labels]
    short = [shorten(name, limit) for name in names]
    if len(set(short)) == len(short):
        return short
    is_same = [len(set(letters)) == 1 for letters in zip(*names, strict=False)]
    shared = max([*is_same, False].index(False) - 4, 0)
    short = [shorten(f"...{name[shared:]}" if shared else name, limit) for name in names]
    return short if len(set(short)) == len(short) else list(map(printable, names))


def rendered(draw: Callable[[Axes], object], **saving: Any) -> bytes:
    """What ``draw`` puts on new axes, as the bytes of a picture. It does without pyplot."""
    figure, content = Figure(figsize=SIZE, layout="constrained"), io.BytesIO()
    draw(figure.add_subplot())
    figure.savefig(content, **saving)
    return content.getvalue()
