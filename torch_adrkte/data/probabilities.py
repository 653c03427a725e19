"""What logged probabilities must satisfy. These rules take NumPy arrays and tensors alike."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NoReturn

from torch_adrkte.data.labels import Label
from torch_adrkte.data.rows import first_row
from torch_adrkte.exceptions import InputError
from torch_adrkte.messages import message
from torch_adrkte.text import all_quoted, quoted

SLACK = 1e-6
"""Keeps float32 and float64 on the same side of a tolerance."""


def read_probabilities(logged: Any) -> tuple[Any, tuple[str, ...]]:
    """Check ``(T,)`` or ``(T, K)`` values, and return them with a note if any were rescaled.

    A row may miss a sum of 1 by what rounding to three decimals explains. If it takes rounding to
    two decimals, the row is rescaled; beyond that it is refused.
    """
    is_good = (logged >= 0) & (logged <= 1)
    is_exact = is_good if logged.ndim == 1 else is_good.all(1) & sums_to_one(logged)
    if (first := first_row(~is_exact)) is None:
        return logged, ()
    if logged.ndim == 1:
        refuse_entry(logged[first], row=first)
    sums = logged.sum(1)
    is_rounded = abs(sums - 1) <= _rounding(logged.shape[1])
    if (row := first_row(~(is_good.all(1) & is_rounded))) is not None:
        refuse_entry(logged[row], row=row)
    sums[is_exact] = 1
    note = message(
        "Rows whose rounded probabilities were rescaled to sum to 1: {count:,}, the first at "
        "{row}. Log more digits if you can.",
        count=int((~is_exact).sum()),
        row=first,
    )
    return logged / sums[:, None], (note,)


def read_split(split: Mapping[Any, Any]) -> tuple[float, ...]:
    """A fixed design's probabilities, by arm. What rounding left of a sum of 1 is shared out."""
    for label, chance in split.items():
        if isinstance(chance, bool) or not isinstance(chance, Real) or not 0 < float(chance) < 1:
            raise InputError._about(
                "split",
                "{argument} gives arm {arm} the probability {chance}. Give each arm of the design "
                "a number strictly between 0 and 1.",
                arm=quoted(label),
                chance=quoted(chance),
            )
    total = math.fsum(split.values())
    if abs(total - 1) > _rounding(len(split)):
        raise InputError._about(
            "split",
            "{argument} has probabilities that sum to {total:g}, where they must sum to 1. List "
            "every arm of the design, also those that are not to be compared.",
            total=total,
        )
    return tuple(float(chance) / total for chance in split.values())


def _rounding(n_arms: int) -> float:
    """How far from 1 probabilities with two decimals may sum."""
    return min(0.005 * n_arms, 0.05) + SLACK


def sums_to_one(table: Any) -> Any:
    """Which rows do, allowing for entries that were rounded to three decimals."""
    return abs(table.sum(1) - 1) <= min(5e-4 * table.shape[1], 0.02) + SLACK


def check_columns(n_columns: int, labels: Sequence[Label]) -> None:
    """Refuse probabilities that are for another number of arms than ``labels``."""
    if n_columns != len(labels):
        raise InputError._about(
            "pi_matrix",
            "{argument} has {n_columns} columns of probabilities for {count} arms ({known}). Give "
            "one column per arm. If an arm has not been drawn, list them all in the columns' "
            "order with {list_labels}.",
            n_columns=n_columns,
            count=len(labels),
            known=all_quoted(labels),
        )


def check_possible(chosen: Any, actions: Any, labels: Sequence[Label]) -> None:
    """Refuse a round whose arm, at position ``actions`` in ``labels``, had probability 0."""
    if (row := first_row(chosen <= 0)) is not None:
        raise InputError._about(
            "pi_matrix",
            "{A} holds arm {arm}{at_row}, but {argument} says that it was drawn with probability "
            "0. Check whose probability was logged and that it belongs to these rounds; if it was "
            "rounded, log more digits. If users keep an arm that others no longer get, name them "
            "with {unit}.",
            arm=quoted(labels[int(actions[row])]),
            row=row,
            column=int(actions[row]),
        )


def refuse_entry(entry: Any, row: int, within: str = "") -> NoReturn:
    """Say what is wrong with one arm's, or all arms', probabilities in one context.

    ``within`` places an entry that is not the round's own, in a matrix or the like.
    """
    values = entry.reshape(-1).tolist()
    column = next((place for place, p in enumerate(values) if not 0 <= p <= 1), None)
    if column is not None and not math.isfinite(values[column]):
        cause = "Probabilities must be finite, never NaN or infinity: fill in the logged value."
    elif column is not None:
        cause = "Probabilities must lie in [0, 1]: {convert}."
    elif len(values) > 1 and abs(sum(values) - 1) > 1e-3:
        cause = (
            "These sum to {total:g}, where the arms' probabilities must sum to 1: give every "
            "arm's column, to four decimals or more."
        )
    else:
        cause = (
            "That leaves a compared arm with probability 0 in an earlier context (no positivity). "
            "If every round's own probabilities are positive, pass only those."
        )
    raise InputError._about(
        "pi_matrix",
        "{argument} holds {shown:.200}" + (" at {within}. " if within else "{at_row}. ") + cause,
        shown=str([round(p, 6) for p in values]) if entry.ndim else f"{values[0]:g}",
        within=within,
        total=sum(values),
        row=row,
        column=column if entry.ndim else None,
    )
