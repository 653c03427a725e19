"""A pair's shares of each category, in words and as a table."""

import numpy as np

from torch_adrkte.inference.shares import CategoryShares
from torch_adrkte.plots.canvas import arm_names
from torch_adrkte.report.numerals import against, number, percent
from torch_adrkte.text import quoted, shorten

MOST_SENTENCES = 4
MOST_ROWS = 12


def share_sentences(shares: CategoryShares, differs: bool) -> list[str]:
    """One for each category whose interval excludes 0, surest first."""
    _, low, high = (curve.numpy() for curve in shares.difference)
    surely = np.maximum(low, -high)
    found = [place for place in np.argsort(-surely)[:MOST_SENTENCES] if surely[place] > 0]
    if not found:
        return ["The intervals are too wide to say in which category."] * differs
    lead = "" if differs else "A second look, not the test's finding: "
    sentences = []
    for place in found:
        more, fewer = shares.arms[:: 1 if low[place] > 0 else -1]
        both = against(*(float(shares.shares[arm].estimate[place]) for arm in (more, fewer)))
        sentences.append(
            f"{lead}Outcome {quoted(shares.categories[place])} is more common under arm "
            f"{quoted(more)}: {both}."
        )
    return sentences


def share_rows(shares: CategoryShares, confidence: str) -> tuple[list[str], list[list[str]]]:
    """Headers and rows. Of many categories, those that differ most surely, then the commonest."""
    first, second = (band.estimate.numpy() for band in shares.shares.values())
    gap, low, high = (100 * curve.numpy() for curve in shares.difference)
    shown = np.lexsort([-(first + second), -np.maximum(low, -high).clip(min=0)])[:MOST_ROWS]
    rows = []
    for place in np.sort(shown):
        ends = [number(each[place], 10 * (high[place] - low[place])) for each in (gap, low, high)]
        both = percent(first[place], second[place]), percent(second[place], first[place])
        cells = [*both, ends[0], f"{ends[1]} to {ends[2]}"]
        rows.append([shorten(shares.categories[place], 24), *cells])
    if hidden := len(first) - len(shown):
        rows.append([f"{hidden:,} more", "", "", "", ""])
    return ["outcome", *arm_names(shares.arms, 16), "gap, points", f"{confidence} interval"], rows
