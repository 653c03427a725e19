"""The look that all plots share, and the only ways in which they put a user's text on one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from torch_adrkte.plots.text import shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which colour-blind readers can tell apart. A pair takes the first two.
COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
INK, GREY, FAINT = "#1f2933", "#7b8794", "#e4e7eb"
SIZE = (5.2, 3.4)
FEW_VALUES = 12
"""An outcome with no more distinct values than this is drawn as bars."""
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


def prepare(ax: Axes | None) -> Axes:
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
    ax.set_xlabel(shorten(x, 56), **AS_TEXT)
    ax.set_ylabel(shorten(y, 40), **AS_TEXT)


def add_legend(ax: Axes, handles: Sequence[Any], names: Sequence[str]) -> None:
    """A legend above the axes, where it hides no data."""
    longest = max(map(len, names))
    # Names go in afterwards, since matplotlib drops those that start with an underscore.
    legend = ax.legend(
        handles,
        ["-"] * len(names),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=max(1, min(len(names), 60 // (longest + 6))),
        frameon=False,
        borderaxespad=0.2,
        borderpad=0,
        handlelength=1.4,
        columnspacing=1.4,
    )
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, **AS_TEXT)


def percent_axis(ax: Axes) -> None:
    from matplotlib.ticker import FuncFormatter

    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{round(100 * share, 8) + 0:g}%"))
