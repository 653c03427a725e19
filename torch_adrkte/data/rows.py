"""Count, align and search rows, in whatever container they come."""

import sys
from collections.abc import Iterator, Mapping
from typing import Any

from torch_adrkte.exceptions import InputError
from torch_adrkte.text import quoted

VARIABLES = ("Y", "X")
"""The arguments that may be a ``DataLoader``, or a dict with a batch in each field."""


def library_of(values: Any) -> str:
    """Name the package whose container ``values`` is, without importing that package."""
    packages = {kind.__module__.partition(".")[0] for kind in type(values).__mro__}
    return next(iter(packages & {"pandas", "polars"}), "")


def is_frame(values: Any) -> bool:
    """Whether ``values`` is a pandas or polars data frame."""
    return bool(library_of(values)) and hasattr(type(values), "columns")


def is_loader(values: Any) -> bool:
    """Whether ``values`` is torch's ``DataLoader``, without importing torch."""
    data = sys.modules.get("torch.utils.data")
    return data is not None and isinstance(values, data.DataLoader)


def row_blocks(n_rows: int, size: int, start: int = 0) -> Iterator[slice]:
    """Cover rows ``start`` to ``n_rows`` with slices of at most ``size`` rows."""
    return (slice(first, min(first + size, n_rows)) for first in range(start, n_rows, size))


def first_row(flags: Any) -> int | None:
    """The first index along axis 0 where any flag of an array or tensor is set."""
    if not flags.any():
        return None
    return int(flags.reshape(len(flags), -1).any(1).nonzero()[0][0])


def count_rows(values: Any, name: str) -> int:
    """The number of rounds that ``values`` holds."""
    if isinstance(values, Mapping) and name in VARIABLES:
        return _count_in_fields(values, name)
    if name in VARIABLES and not hasattr(values, "shape") and is_loader(values):
        # Its own length counts batches.
        values = values.dataset
        if isinstance(values, sys.modules["torch.utils.data"].IterableDataset):
            raise InputError(
                f"{name}'s DataLoader reads an IterableDataset, whose order and length are "
                "unknown. Pass list(dataset), or give its batches to a KTEMetric.",
                argument=name,
            )
    if hasattr(values, "shape") or not (
        isinstance(values, str | bytes | Mapping | set) or is_loader(values)
    ):
        try:
            return len(values)
        except TypeError:
            pass
    raise InputError(
        f"{name} must hold one entry per round, in time order, but is a single "
        f"{type(values).__name__}. Pass a tensor, an array, a list or a data frame.",
        argument=name,
    )


def _count_in_fields(fields: Mapping[Any, Any], name: str) -> int:
    counts = {}
    for key, values in fields.items():
        is_single = isinstance(values, str | bytes) or getattr(values, "ndim", 1) == 0
        has_rows = hasattr(values, "__len__") and not is_single
        counts[key] = count_rows(values, name) if has_rows else None
    sizes = list(counts.values())
    if not sizes or sizes[0] is None or any(size != sizes[0] for size in sizes):
        raise InputError(
            f"{name} is a dict, so each of its fields must hold one entry per round, in time "
            f"order, but their lengths are {counts}. Leave out the fields that do not.",
            argument=name,
        )
    return sizes[0]


def check_length(found: int, n_rounds: int, name: str, what: str = "rows") -> None:
    """Refuse an argument that covers another number of rounds than ``A``."""
    if found != n_rounds:
        raise InputError._about(
            name,
            "{argument} has {found} {what} but {A} has {n_rounds}: the lengths must match, with "
            "one entry per round in every argument.",
            found=found,
            what=what,
            n_rounds=n_rounds,
        )


def check_aligned(**arguments: Any) -> None:
    """Refuse pandas objects whose indexes differ, since rows are matched by position."""
    indexes = {
        name: values.index
        for name, values in arguments.items()
        if library_of(values) == "pandas" and hasattr(values, "iloc")
    }
    for name, index in list(indexes.items())[1:]:
        lead_name, lead = next(iter(indexes.items()))
        if len(index) == len(lead) and not index.equals(lead):
            pairs = enumerate(zip(index, lead, strict=True))
            row = next((row for row, (own, other) in pairs if own != other), 0)
            raise InputError._about(
                name,
                "{argument} and {lead} have different pandas indexes, first{at_row} ({clash}). "
                "Take both from one frame sorted by time, or pass .to_numpy() if their rows "
                "already line up.",
                lead=lead_name,
                row=row,
                clash=f"{quoted(index[row])} against {quoted(lead[row])}",
            )
