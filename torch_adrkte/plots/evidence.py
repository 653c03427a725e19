"""How a monitor's evidence grew."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from torch_adrkte.exceptions import InputError
from torch_adrkte.plots.canvas import COLOURS, GREY, INK, add_legend, name_axes, styled_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from torch_adrkte.monitor import Monitor

PLAIN_POWERS = 4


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
    from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator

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
    name_axes(ax, "round", "evidence of a difference")
    return ax


def _power_of_ten(power: float) -> str:
    return f"{10**power:,g}" if abs(power) <= PLAIN_POWERS else f"$10^{{{power:.0f}}}$"
