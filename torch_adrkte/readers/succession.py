"""Whether a log's partitions follow one another in time."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.listing import Leaf
from torch_adrkte.readers.log_file import LogFile
from torch_adrkte.text import quoted


class Extent(NamedTuple):
    """A partition's first and last time."""

    partition: str
    first: Any
    last: Any


def check_succession(extents: Iterable[Extent]) -> None:
    """Name the first partition that starts before an earlier one ends."""
    before = None
    for each in extents:
        if before is not None and each.first < before.last:
            raise InputError(
                f"Partition {quoted(each.partition)} is not in time order: it starts at "
                f"{_spelt(each.first)}, but {quoted(before.partition)}, whose name comes first, "
                f"runs until {_spelt(before.last)}. Name the files in the order of their times, "
                "or partition the log by time, or join it into one file, which is then sorted. "
                "With --split, the order does not matter, and --time can be left out."
            )
        before = each


def check_log_order(log: LogFile, leaves: Sequence[Leaf]) -> None:
    """The same, for a log that was read whole."""
    if log.times is None or log._files is None:
        return
    partitions = {leaf.name: leaf.partition for leaf in leaves}
    ends = pd.Series(log.times).groupby(pd.Series(log._files).map(partitions)).agg(["min", "max"])
    names = [name for name in dict.fromkeys(partitions.values()) if name in ends.index]
    check_succession(map(Extent, names, *ends.loc[names].to_numpy().T))


def _spelt(moment: Any) -> str:
    if isinstance(moment, np.datetime64):
        return str(pd.Timestamp(moment))
    return str(int(moment) if moment == int(moment) else moment)
