"""How the policy moved."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from torch_adrkte.exceptions import InputError
from torch_adrkte.plots.canvas import (
    COLOURS,
    GREY,
    add_legend,
    arm_names,
    name_axes,
    percent_axis,
    styled_axes,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from torch_adrkte.data.assignment import Assignment

WINDOWS = 50
WINDOWS_OF_DRAWS = 20
MOST_GREY_ARMS = 60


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
    import torch
    from matplotlib.ticker import EngFormatter

    from torch_adrkte.data.assignment import read_assignment

    assignment = read_assignment(A, pi_matrix, torch.device("cpu"))
    by_count = np.argsort(-np.array(assignment.counts), kind="stable").tolist()
    named = _named_arms(assignment, arms, by_count)
    others = [arm for arm in by_count if arm not in named][:MOST_GREY_ARMS]
    table, actions = assignment.table, assignment.actions.numpy()
    n_windows = min(WINDOWS_OF_DRAWS if table is None else WINDOWS, len(actions))
    edges = np.linspace(0, len(actions), n_windows + 1).round().astype(int)
    starts, middles = edges[:-1], (edges[:-1] + edges[1:] + 1) / 2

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
    ax.set_xlim(0, len(actions))
    ax.set_ylim(0, 1 if len(assignment.labels) == 2 else None)
    if len(actions) >= 100_000:
        ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    percent_axis(ax)
    name_axes(ax, "round", "share of the draws" if table is None else "probability")
    return ax


def _named_arms(
    assignment: Assignment, arms: Sequence[Any] | None, by_count: list[int]
) -> list[int]:
    from torch_adrkte.data.labels import find_arm

    if arms is None:
        # In descending order, two arms get the colours that they have in a test's plots.
        return sorted(by_count[: len(COLOURS)], reverse=len(by_count) == 2)
    if isinstance(arms, str) or not hasattr(arms, "__len__") or not 0 < len(arms) <= len(COLOURS):
        raise InputError(f"arms must list 1 to {len(COLOURS)} labels, not {arms!r:.80}.")
    return [find_arm(label, assignment.labels, "arms") for label in arms]
