"""The witness: the direction along which a test compared the arms."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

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
    scale_outcomes,
    styled_axes,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from torch_adrkte.inference.kte_result import KTEResult

POINTS = 300
TAIL = 0.005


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
    from matplotlib.patches import Patch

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
    actions = assignment.actions[result.rounds].cpu().numpy()
    weights = 1 / assignment.chosen[result.rounds].cpu().numpy()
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
