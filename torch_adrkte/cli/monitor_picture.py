"""The picture that ``adr-kte monitor --plot`` writes."""

import math

from matplotlib.axes import Axes

from torch_adrkte.cli.standing import Progress
from torch_adrkte.plots import canvas, evidence


def evidence_picture(progress: Progress, extension: str) -> bytes:
    """Every pair's e-value over its rounds, as the bytes of a file."""
    return canvas.rendered(lambda ax: _draw(progress, ax), format=extension, dpi=150)


def _draw(progress: Progress, ax: Axes) -> None:
    leader, *others = progress.ranked
    evidence(leader.monitor, ax=ax)
    if not others:
        return
    line, threshold = ax.lines[:2]
    lines, colours = [line], canvas.COLOURS[2:]
    low, high = ax.get_ylim()
    for rank, pair in enumerate(others):
        trace = pair.monitor.trace
        powers = trace.log_evalues / math.log(10)
        colour, width = (colours[rank], 1.2) if rank < len(colours) else (canvas.GREY, 0.5)
        lines += ax.plot(trace.rounds, powers, color=colour, linewidth=width, zorder=width)
        low, high = min(low, powers.min()), max(high, powers.max())
    arms = [pair.result.arms[0] for pair in (leader, *others[: len(colours)])]
    names = [*canvas.arm_names(arms), "others"][: len(lines)]
    canvas.add_legend(ax, [*lines[: len(names)], threshold], [*names, "threshold"])
    ax.set(xlim=(0, max(progress.n_rounds, 1)), ylim=(low, high))
    if progress.doubts:
        canvas.name_axes(ax, "round", "unreliable evidence")
