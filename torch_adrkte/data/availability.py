"""Arms that come and go. Which were on offer is known before a draw, so it may select rounds."""

from collections.abc import Sequence

import numpy as np
from torch import Tensor

from torch_adrkte.data.assignment import Assignment
from torch_adrkte.data.labels import Label
from torch_adrkte.text import all_quoted, counted

FEWEST_SHARED = 20


def shared_rounds(table: Tensor, pair: tuple[int, int]) -> np.ndarray:
    """The rounds in which both arms had a positive probability."""
    return np.flatnonzero(((table[:, pair[0]] > 0) & (table[:, pair[1]] > 0)).cpu().numpy())


def group_by_rounds(
    assignment: Assignment, pairs: Sequence[tuple[int, int]], rounds: str
) -> list[tuple[int, list[tuple[int, int]]]]:
    """The pairs that are compared on the same rounds, with how many those are."""
    if rounds == "all" or assignment.table is None or (offered := assignment.table > 0).all():
        return [(len(assignment), list(pairs))]
    bits = np.packbits(offered.cpu().numpy(), axis=0).T
    groups: dict[bytes, list[tuple[int, int]]] = {}
    for first, second in pairs:
        groups.setdefault((bits[first] & bits[second]).tobytes(), []).append((first, second))
    return [(int.from_bytes(mask, "big").bit_count(), group) for mask, group in groups.items()]


def too_few_shared(arms: Sequence[Label], n_rounds: int) -> str:
    """Why two arms that were seldom on offer together cannot be compared."""
    return (
        f"arms {all_quoted(arms)} were both on offer in {counted(n_rounds, 'round')}, where "
        f"{FEWEST_SHARED} are needed"
    )
