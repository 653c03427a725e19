"""The report's own views: an effect over time, a long tail, and amounts above zero."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from torch_adrkte.inference.distributions import DistributionEffects
from torch_adrkte.plots.canvas import (
    COLOURS,
    GREY,
    INK,
    add_legend,
    arm_names,
    name_axes,
    percent_axis,
    plain_tick,
)
from torch_adrkte.text import shorten

TAIL_LEVELS = (0.5, 0.9, 0.99, 0.999, 0.9999)
STEPS_PER_DECADE = 20


def effect_by_period(
    ax: Axes, ends: Sequence[Any], spans: Sequence[Any], overall: float, names: tuple[str, str]
) -> None:
    """Each period's ``(estimate, low, high)`` from its first moment to its last."""
    for (start, end), (estimate, low, high) in zip(ends, spans, strict=True):
        middle = start + (end - start) / 2
        ax.plot([start, end], [estimate] * 2, color=COLOURS[0], alpha=0.35, linewidth=4)
        ax.plot([middle] * 2, [low, high], color=COLOURS[0], linewidth=1.5)
        (dot,) = ax.plot([middle], [estimate], "o", color=COLOURS[0], markersize=5)
    ax.axhline(0, color=GREY, linewidth=0.8)
    line = ax.axhline(overall, color=INK, linewidth=1, linestyle="--")
    add_legend(ax, [dot, line], ["in the period", "over all rounds"])
    if isinstance(ends[0][0], np.datetime64):
        ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=6))
        ax.xaxis.set_major_formatter(_dates(locator))
    else:
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        ax.xaxis.set_major_formatter(lambda value, _: f"{value:,.12g}")
    ax.yaxis.set_major_formatter(plain_tick)
    name_axes(ax, *names)


def tail_curves(ax: Axes, effects: DistributionEffects, outcome: str) -> None:
    """Each arm's percentiles from the median on, as far as the log bounds them."""
    depths = np.arange(6, 4 * STEPS_PER_DECADE + 1) / STEPS_PER_DECADE
    bands = np.stack([np.stack(band) for band in effects.quantiles(1 - 10**-depths).values()])
    shown, handles = np.isfinite(bands).all(axis=(0, 1)), []
    for (estimate, low, high), colour in zip(bands[..., shown], COLOURS, strict=False):
        ax.fill_between(depths[shown], low, high, color=colour, alpha=0.2, linewidth=0)
        handles += ax.plot(depths[shown], estimate, color=colour)
    ticks = {-np.log10(1 - level): f"{100 * level:g}" for level in TAIL_LEVELS}
    kept = [depth for depth in ticks if depth <= depths[shown].max(initial=1) + 0.01]
    ax.set_xticks(kept, [ticks[depth] for depth in kept])
    ax.yaxis.set_major_formatter(plain_tick)
    add_legend(ax, handles, arm_names(effects.arms))
    name_axes(ax, "percentile", shorten(outcome, 32))


def positive_amounts(ax: Axes, effects: DistributionEffects, outcome: str) -> None:
    """The share of all outcomes that is above each amount, so that the zeros make no spike."""
    x, handles = effects._thresholds.following.numpy()[1:-1], []
    shown = x > 0
    x = x[shown]
    for band, colour in zip(effects.cdfs.values(), COLOURS, strict=False):
        estimate, high, low = (1 - curve.numpy()[:-1][shown] for curve in band)
        ax.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
        handles += ax.plot(x, estimate, color=colour)
    if len(x) and x[-1] > 8 * x[0]:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 3) if x[-1] < 1000 * x[0] else (1,)))
        ax.xaxis.set_major_formatter(FuncFormatter(plain_tick))
        ax.xaxis.set_minor_locator(NullLocator())
    ax.set_ylim(bottom=0)
    percent_axis(ax)
    add_legend(ax, handles, arm_names(effects.arms))
    name_axes(ax, outcome, "share with at least that")


def _dates(locator: AutoDateLocator) -> ConciseDateFormatter:
    formats = ["%Y", "%b %Y", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
    at_zero = ["%Y", "%b %Y", "%d %b", "%d %b", "%H:%M", "%H:%M:%S"]
    offsets = ["", "", "%Y", "%Y", "%d %b %Y", "%d %b %Y"]
    return ConciseDateFormatter(
        locator, formats=formats, zero_formats=at_zero, offset_formats=offsets
    )
