"""How the policy moved over the rounds, and how a monitor's evidence grew."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator

from torch_adrkte.data.assignment import Assignment, read_assignment
from torch_adrkte.data.labels import find_arm
from torch_adrkte.devices import CPU
from torch_adrkte.exceptions import InputError
from torch_adrkte.monitor import Monitor
from torch_adrkte.plots.canvas import (
    COLOURS,
    GREY,
    INK,
    add_legend,
    arm_names,
    name_axes,
    percent_axis,
    styled_axes,
)
from torch_adrkte.process import numpy_defaults

WINDOWS = 50
WINDOWS_OF_DRAWS = 20
MOST_GREY_ARMS = 60
PLAIN_POWERS = 4


@numpy_defaults()
def assignment_probabilities(
    A: Any, pi_matrix: Any, *, arms: Sequence[Any] | None = None, ax: Axes | None = None
) -> Axes:
    """Plot each arm's probability over the rounds.

    Lines are means over windows of rounds; with one or two arms in colour, shading spans the
    first one's range in each window. Where only the drawn arm's probability is known, among more
    than two arms, lines are the arms' shares of the draws instead.

    Parameters
    ----------
    A, pi_matrix
        As for :func:`torch_adrkte.adr_kte`.
    arms : sequence of labels, optional
        Up to six arms to colour and name; by default the most drawn. The others are grey.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    assignment = read_assignment(A, pi_matrix, CPU)
    return draw_assignment(assignment, len(assignment), arms, ax)


def draw_assignment(
    assignment: Assignment, n_rounds: int, arms: Sequence[Any] | None, ax: Axes | None
) -> Axes:
    """Plot rounds that are spread evenly over a log of ``n_rounds``, or are all of them."""
    by_count = np.argsort(-np.array(assignment.counts), kind="stable").tolist()
    named = _named_arms(assignment, arms, by_count)
    others = [arm for arm in by_count if arm not in named][:MOST_GREY_ARMS]
    table, actions = assignment.table, assignment.actions.numpy()
    n_windows = min(WINDOWS_OF_DRAWS if table is None else WINDOWS, len(actions))
    edges = np.linspace(0, len(actions), n_windows + 1).round().astype(int)
    starts, middles = edges[:-1], (edges[:-1] + edges[1:] + 1) / 2 * (n_rounds / len(actions))

    ax = styled_axes(ax)

    def per_round(arm: int) -> np.ndarray:
        return (actions == arm).astype(float) if table is None else table[:, arm].numpy()

    def draw(arm: int, **style: Any) -> Any:
        means = np.add.reduceat(per_round(arm), starts) / np.diff(edges)
        return ax.plot(middles, means, **style)[0]

    grey = [draw(arm, color=GREY, linewidth=0.6, alpha=0.45) for arm in others]
    lines = [
        draw(arm, color=colour, clip_on=False) for arm, colour in zip(named, COLOURS, strict=False)
    ]
    # Wider, to show from under another arm's line where their probabilities are equal.
    lines[0].set_linewidth(3)
    if table is not None and len(named) <= 2:
        low, high = (end.reduceat(per_round(named[0]), starts) for end in (np.minimum, np.maximum))
        ax.fill_between(middles, low, high, color=COLOURS[0], alpha=0.12, linewidth=0)
    names = arm_names([assignment.labels[arm] for arm in named])
    add_legend(ax, [*lines, *grey[:1]], [*names, "others"] if grey else names)
    ax.set_xlim(0, n_rounds)
    ax.set_ylim(0, 1 if len(assignment.labels) == 2 else None)
    if n_rounds >= 100_000:
        ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    percent_axis(ax)
    name_axes(ax, "round", "share of the draws" if table is None else "probability")
    return ax


def _named_arms(
    assignment: Assignment, arms: Sequence[Any] | None, by_count: list[int]
) -> list[int]:
    if arms is None:
        # In descending order, two arms get the colours that they have in a test's plots.
        return sorted(by_count[: len(COLOURS)], reverse=len(by_count) == 2)
    if isinstance(arms, str) or not hasattr(arms, "__len__") or not 0 < len(arms) <= len(COLOURS):
        raise InputError(f"arms must list 1 to {len(COLOURS)} labels, not {arms!r:.80}.")
    return [find_arm(label, assignment.labels, "arms") for label in arms]


def evidence(monitor: Monitor, *, ax: Axes | None = None) -> Axes:
    """Plot a monitor's e-value over the rounds, with the threshold and the round that reached it.

    Parameters
    ----------
    monitor : Monitor
    ax : Axes, optional

    Returns
    -------
    Axes
        Its vertical coordinate is the e-value's logarithm to base 10, since the e-value itself
        may be too large for a float.
    """
    if not hasattr(monitor, "trace") or not hasattr(monitor, "result"):
        raise InputError(f"evidence takes a Monitor, not a {type(monitor).__name__}.")
    trace, result = monitor.trace, monitor.result
    threshold = -math.log10(result.alpha)

    ax = styled_axes(ax)
    lines = ax.plot(trace.rounds, trace.log_evalues / math.log(10), color=COLOURS[1])
    lines.append(ax.axhline(threshold, color=COLOURS[0], linestyle="--", linewidth=1))
    names = ["e-value", f"level {result.alpha:g}"]
    if result.stopping_round is not None:
        lines += ax.plot(result.stopping_round, threshold, "o", color=INK, clip_on=False)
        names.append(f"round {result.stopping_round:,}")
    ax.axhline(0, color=GREY, linewidth=0.6)
    add_legend(ax, lines, names)

    low, high = ax.get_ylim()
    ax.set_ylim(min(low, -1), max(high, threshold + 0.5))
    ax.set_xlim(0, max(result.n_rounds, 1))
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    if result.n_rounds >= 100_000:
        ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    ax.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda power, _: _power_of_ten(power)))
    name_axes(ax, "round", "evidence of a difference" if result.reliable else "unreliable evidence")
    return ax


def _power_of_ten(power: float) -> str:
    return f"{10**power:,g}" if abs(power) <= PLAIN_POWERS else f"$10^{{{power:.0f}}}$"
