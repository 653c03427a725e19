"""Where two arms' distributions of a scalar outcome differ."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from torch_adrkte.exceptions import InputError
from torch_adrkte.inference.distributions import DistributionEffects
from torch_adrkte.plots.canvas import (
    COLOURS,
    FEW_VALUES,
    GREY,
    INK,
    add_legend,
    arm_names,
    evenly_spaced,
    name_axes,
    percent_axis,
    plain_tick,
    scale_outcomes,
    styled_axes,
)
from torch_adrkte.text import shorten

LEVELS = tuple(percent / 100 for percent in range(5, 100, 5))
OUTLYING = 0.25
"""The largest outcome is off the axis if it would lengthen it by more than this share."""


def distributions(
    effects: DistributionEffects,
    *,
    cumulative: bool = False,
    outcome: str = "outcome",
    ax: Axes | None = None,
) -> Axes:
    """Plot the distribution that each arm would give if every round were assigned to it.

    Parameters
    ----------
    effects : DistributionEffects
    cumulative : bool
        Draw the distribution functions with their simultaneous bands. By default they are
        differenced into histograms, whose end bins hold the tails.
    outcome : str
        The name of the horizontal axis.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    ax = styled_axes(ax)
    if cumulative:
        handles = _draw_cdfs(ax, effects)
    elif len(effects.thresholds) <= FEW_VALUES:
        handles = _draw_bars(ax, effects)
    else:
        handles = _draw_histograms(ax, effects)
    add_legend(ax, handles, arm_names(effects.arms))
    percent_axis(ax)
    name_axes(ax, outcome, "share at or below" if cumulative else "share of outcomes")
    return ax


def distribution_difference(
    effects: DistributionEffects, *, outcome: str = "outcome", ax: Axes | None = None
) -> Axes:
    """Plot the first arm's distribution function minus the second's, with its band.

    Where the band excludes zero, the gap is coloured for the arm with more outcomes that low.

    Parameters
    ----------
    effects, outcome, ax
        As for :func:`distributions`.

    Returns
    -------
    Axes
    """
    ax = styled_axes(ax)
    x = np.repeat(effects.thresholds.numpy(), 2)[1:]
    estimate, low, high = (np.repeat(curve.numpy(), 2)[:-1] for curve in effects.difference)
    ax.fill_between(x, low, high, color=GREY, alpha=0.22, linewidth=0)
    for limit, colour in zip((low.clip(min=0), high.clip(max=0)), COLOURS, strict=False):
        ax.fill_between(x, limit, color=colour, alpha=0.55, linewidth=0)
    ax.plot(x, estimate, color=INK, linewidth=1.2)
    ax.axhline(0, color=GREY, linewidth=0.8)
    handles = [Patch(color=colour, alpha=0.55, linewidth=0) for colour in COLOURS[:2]]
    add_legend(ax, handles, [f"{name} has more below" for name in arm_names(effects.arms)])
    _frame(ax, effects)
    percent_axis(ax)
    name_axes(ax, outcome, "gap in the share at or below")
    return ax


def quantile_effects(
    effects: DistributionEffects,
    *,
    levels: Any = LEVELS,
    outcome: str = "outcome",
    ax: Axes | None = None,
) -> Axes:
    """Plot the first arm's quantiles minus the second's, with simultaneous intervals.

    An interval that the log cannot bound runs off the axes.

    Parameters
    ----------
    effects, outcome, ax
        As for :func:`distributions`.
    levels : sequence of float
        By default 0.05, 0.1, ..., 0.95.

    Returns
    -------
    Axes
    """
    estimate, low, high = band = np.stack([*map(np.asarray, effects.quantile_differences(levels))])
    if not band.size:
        raise InputError("levels is empty. Give at least one level between 0 and 1.")
    shown = np.append(band[np.isfinite(band)], 0)
    margin = 0.08 * (np.ptp(shown) or 1)
    bottom, top = shown.min() - margin, shown.max() + margin
    percentiles = 100 * np.ravel(levels)
    colours = np.where(low > 0, COLOURS[0], np.where(high < 0, COLOURS[1], GREY)).tolist()

    ax = styled_axes(ax)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ends = low.clip(min=bottom), high.clip(max=top)
    ax.vlines(percentiles, *ends, colors=colours, alpha=0.4, linewidth=3)
    ax.scatter(percentiles, estimate, s=20, c=colours, zorder=3)
    ax.set(xlim=(0, 100), ylim=(bottom, top))
    ax.yaxis.set_major_formatter(plain_tick)
    handles = [Line2D([], [], color=colour, marker="o", linestyle="") for colour in COLOURS[:2]]
    add_legend(ax, handles, [f"higher under {name}" for name in arm_names(effects.arms)])
    name_axes(ax, "percentile", f"difference in {shorten(outcome, 24)}")
    return ax


def _span(ax: Axes, effects: DistributionEffects) -> tuple[float, float]:
    """Scale the axis to all thresholds but an outlying last one, and return their range."""
    values = effects.thresholds.numpy()
    if len(values) > FEW_VALUES and values[-1] - values[-2] > OUTLYING * (values[-2] - values[0]):
        values = values[:-1]
    scale_outcomes(ax, values)
    return values[0], values[-1]


def _frame(ax: Axes, effects: DistributionEffects) -> None:
    low, high = _span(ax, effects)
    margin = 0 if ax.get_xscale() == "symlog" else 0.02 * (high - low) or 0.5
    ax.set_xlim(low - margin, high + margin)


def _draw_cdfs(ax: Axes, effects: DistributionEffects) -> list[Any]:
    x, handles = effects.thresholds.numpy(), []
    for band, colour in zip(effects.cdfs.values(), COLOURS, strict=False):
        estimate, low, high = (curve.numpy() for curve in band)
        ax.fill_between(x, low, high, step="post", color=colour, alpha=0.2, linewidth=0)
        handles += ax.step(x, estimate, where="post", color=colour)
    ax.set_ylim(0, 1.02)
    _frame(ax, effects)
    return handles


def _draw_bars(ax: Axes, effects: DistributionEffects) -> list[Any]:
    """A pair of bars for each value, evenly spaced however the values are."""
    places, handles = np.arange(len(effects.thresholds)), []
    for band, colour, side in zip(effects.cdfs.values(), COLOURS, (-1, 1), strict=False):
        shares = np.diff(band.estimate.numpy(), prepend=0)
        handles.append(ax.bar(places + 0.2 * side, shares, 0.38, color=colour))
        if len(places) <= 4:
            ax.bar_label(handles[-1], [f"{100 * share:.3g}%" for share in shares], fontsize="small")
    ax.set_xticks(places, [f"{value:g}" for value in effects.thresholds.tolist()])
    ax.margins(y=0.08)
    return handles


def _draw_histograms(ax: Axes, effects: DistributionEffects) -> list[Any]:
    edges, handles = _edges(ax, effects), []
    # A distribution function is flat up to the next outcome seen, which keeps atoms in one bin.
    before = np.nextafter(effects._thresholds.following.numpy()[:-1], -np.inf)
    knots = np.column_stack([before, effects.thresholds.numpy()]).ravel()
    for band, colour in zip(effects.cdfs.values(), COLOURS, strict=False):
        heights = np.repeat(np.append(0, band.estimate.numpy()), 2)[1:-1]
        shares = np.diff(np.interp(edges[1:-1], knots, heights), prepend=0, append=1)
        ax.stairs(shares, edges, fill=True, color=colour, alpha=0.2)
        handles.append(ax.stairs(shares, edges, color=colour, linewidth=1.5))
    return handles


def _edges(ax: Axes, effects: DistributionEffects) -> np.ndarray:
    low, high = _span(ax, effects)
    n_bins = int(np.clip(1.5 * effects.n_rounds ** (1 / 3), 10, 30))
    if (effects.thresholds % 1).any() or max(-low, high) > 2**50 or ax.get_xscale() != "linear":
        return evenly_spaced(ax, low, high, n_bins + 1)
    # Bins that held unequal numbers of whole values would show a false comb.
    width = np.ceil((high - low + 1) / n_bins)
    return low - 0.5 + width * np.arange(np.ceil((high - low + 1) / width) + 1)
