"""The rounds that best show how two arms differ, with the texts or images that stand for them."""

from typing import NamedTuple

import pandas as pd

from torch_adrkte.data.labels import Label
from torch_adrkte.inference.kte_result import KTEResult
from torch_adrkte.readers import LogFile

EXHIBITS = 6
SEARCHED = 200
"""Equal rounds are shown once, so more than are shown must be looked at."""


class Exhibit(NamedTuple):
    """One of an arm's most typical rounds."""

    arm: Label
    row: int
    cells: dict[str, str]
    """By header, a text or the path of an image. Empty where the cell is blank."""


def find_exhibits(log: LogFile, result: KTEResult) -> tuple[Exhibit, ...]:
    """Each arm's, most typical first. Extremes always differ, so ask only if the arms do."""
    exhibits: list[Exhibit] = []
    for arm, rounds in result.typical_rounds(SEARCHED).items():
        own: dict[object, Exhibit] = {}
        for row in rounds.tolist():
            shown = log._shown.items()
            cells = {each.name: "" if pd.isna(x[row]) else str(x[row]) for each, x in shown}
            own.setdefault(next(iter(cells.values()), row), Exhibit(arm, row, cells))
            if len(own) == EXHIBITS:
                break
        exhibits += own.values()
    return tuple(exhibits)
