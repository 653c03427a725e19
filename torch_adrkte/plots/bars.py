"""Each category's share under two arms."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from torch_adrkte.inference.shares import CategoryShares
from torch_adrkte.plots.canvas import (
    AS_TEXT,
    COLOURS,
    FEW_VALUES,
    INK,
    add_legend,
    arm_names,
    name_axes,
    percent_axis,
    styled_axes,
)


def categories(shares: CategoryShares, *, outcome: str = "outcome", ax: Axes | None = None) -> Axes:
    """Plot a pair of bars for each category, with their simultaneous intervals.

    Of more than 12 categories, the commonest are drawn.

    Parameters
    ----------
    shares : CategoryShares
    outcome : str
        The name of the horizontal axis.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    ax, bands = styled_axes(ax), [np.stack(band) for band in shares.shares.values()]
    shown = np.sort(np.argsort(-(bands[0][0] + bands[1][0]), kind="stable")[:FEW_VALUES])
    places, handles = np.arange(len(shown)), []
    for band, colour, side in zip(bands, COLOURS, (-1, 1), strict=False):
        estimate, low, high = band[:, shown]
        handles.append(ax.bar(places + 0.2 * side, estimate, 0.38, color=colour))
        ax.vlines(places + 0.2 * side, low, high, color=INK, linewidth=1)
    names = arm_names([str(shares.categories[place]) for place in shown], 16)
    is_crowded = len(names) * max(map(len, names)) > 48
    slant: dict[str, Any] = {"rotation": 35, "ha": "right"} if is_crowded else {}
    ax.set_xticks(places, names, **slant, **AS_TEXT)
    add_legend(ax, handles, arm_names(shares.arms))
    percent_axis(ax)
    is_cut = len(shown) < len(shares.categories)
    name_axes(ax, f"{outcome} (commonest)" if is_cut else outcome, "share of outcomes")
    return ax
