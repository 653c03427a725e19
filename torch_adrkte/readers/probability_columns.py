"""What the probability columns mean, and which arm each belongs to."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Literal

import numpy as np

from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.action_column import Actions, Label, find_label, matcher, new_label
from torch_adrkte.readers.cells import Column, first
from torch_adrkte.readers.request import quote, show

Kind = Literal["chosen", "all_arms", "matrix"]

_EXACT_SUM = 5e-4
_ROUNDING = 0.005
_WORD = re.compile(r"\d+(?:\.\d+)?|[A-Z]?[^\W\dA-Z_]+|[A-Z]+(?![a-z])|.", re.DOTALL)


@dataclass(frozen=True, eq=False)
class Probabilities:
    values: np.ndarray
    kind: Kind
    labels: tuple[Label, ...]
    notes: list[str] = field(default_factory=list)


def check_range(column: Column, values: np.ndarray) -> None:
    if (row := first((values < 0) | (values > 1))) is not None:
        raise column.error(
            row,
            "is not a probability between 0 and 1. Check that --propensity names the right "
            "column; write percentages with a % sign, and delete any row of totals.",
        )


def one_column(
    column: Column, p: np.ndarray, actions: Actions, meaning: str | None
) -> Probabilities:
    """P(the arm that was drawn), or P(one arm of two)."""
    labels, notes = actions.labels, []
    if meaning is None:
        if len(labels) > 2:
            notes.append(
                f"With {len(labels):,} arms, column {quote(column.name)} was taken as the "
                "probability of the arm that was drawn (--propensity-of chosen)."
            )
        elif (p != 0.5).any():
            raise InputError(
                f"Column {quote(column.name)} could be the probability of the arm that was drawn, "
                "or always that of the same arm. Say which: --propensity-of chosen, or "
                f"--propensity-of LABEL with one of {show(labels)}."
            )
    elif meaning.strip().lower() != "chosen":
        return _of_one_arm(column, p, actions, meaning)
    elif matcher(labels)(meaning) is not None:
        raise InputError(
            "--propensity-of chosen is ambiguous, because an arm is called 'chosen'. Rename it."
        )
    _refuse_impossible([column], np.zeros(len(p), dtype=int), p)
    return Probabilities(p, "chosen", labels, notes)


def many_columns(
    columns: list[Column], table: np.ndarray, actions: Actions, declared: bool
) -> Probabilities:
    """One column for each arm, matched by ``--labels`` or else by the columns' names."""
    names, notes = [column.name for column in columns], []
    named = _labels_in_names(names, actions.labels)
    if declared:
        labels = actions.labels
        if len(labels) != len(names):
            raise InputError(
                f"There are {len(names)} probability columns for {len(labels)} arms "
                f"({show(labels)}). Give --propensity and --labels one entry for each arm."
            )
        if named not in (None, labels) and not names[0].endswith("]"):
            raise InputError(
                f"The names of the columns {show(names)} point to the arms {show(named or ())}, "
                f"but --labels lists {show(labels)}. List both in the same order."
            )
    # Places in a list count from 0 whatever the arms do, so they prove nothing until all are drawn.
    elif named is None or (names[0].endswith("[0]") and len(actions.labels) < len(names)):
        raise InputError(
            f"The names of the columns {show(names)} do not show which of the arms "
            f"({show(actions.labels)}) each belongs to. Give one column for each arm, and list "
            "the arms in the same order with --labels."
        )
    else:
        labels = named
        pairs = [f"{quote(name)} is arm {quote(x)}" for name, x in zip(names, labels, strict=True)]
        more = ", and so on" if len(pairs) > 6 else ""
        notes.append(f"Probabilities were matched by name: {', '.join(pairs[:6])}{more}.")
    notes += _make_sums_one(columns, table)
    drawn = np.array([labels.index(label) for label in actions.labels], int)[actions.places]
    _refuse_impossible(columns, drawn, table[np.arange(len(table)), drawn])
    return Probabilities(table, "all_arms", labels, notes)


def matrix(values: np.ndarray, actions: Actions, meaning: str | None) -> Probabilities:
    """pi_t(. | X_s). Its entries are checked by the test that reads them."""
    labels = actions.labels
    n_arms = 2 if values.ndim == 2 else values.shape[2]
    if len(labels) != n_arms:
        raise InputError(
            f"The matrix of shape {values.shape} is for {n_arms} arms, but the log has "
            f"{len(labels)} ({show(labels)}). List the arms in its order with --labels."
        )
    if meaning is not None and values.ndim == 3:
        raise InputError("The matrix has every arm's probability. Leave out --propensity-of.")
    if meaning is not None and find_label(meaning, labels, "--propensity-of") == labels[0]:
        labels = labels[::-1]
    is_assumed = values.ndim == 2 and meaning is None
    note = f"The matrix was taken as the probability of arm {quote(labels[-1])} (--propensity-of)."
    return Probabilities(values, "matrix", labels, [note] if is_assumed else [])


def _of_one_arm(column: Column, p: np.ndarray, actions: Actions, typed: str) -> Probabilities:
    labels = actions.labels
    if len(labels) > 2:
        raise InputError(
            f"--propensity-of {quote(typed)} needs a log of two arms, but this one has "
            f"{len(labels):,} ({show(labels)}). Give --propensity one column for each arm, or "
            "the drawn arm's probability with --propensity-of chosen."
        )
    if len(labels) < 2 and matcher(labels)(typed) is None:
        labels = (*labels, new_label(typed.strip(), labels))
    arm = labels.index(find_label(typed, labels, "--propensity-of"))
    drawn = np.where(actions.places == arm, p, 1 - p)
    _refuse_impossible([column], np.zeros(len(p), dtype=int), drawn)
    if len(labels) < 2:
        # The other arm has no name yet, so it can have no column.
        return Probabilities(p, "chosen", labels)
    order = [0, 1] if len(actions.labels) == 2 else sorted((0, 1), key=lambda i: _order(labels[i]))
    table = np.column_stack([p if place == arm else 1 - p for place in order])
    return Probabilities(table, "all_arms", tuple(labels[place] for place in order))


def _order(label: Label) -> tuple[bool, Label]:
    return isinstance(label, str), label


def _labels_in_names(names: list[str], drawn: Sequence[Label]) -> tuple[Label, ...] | None:
    """Each column's arm, if names such as p_a and p_b spell the drawn arms in only one way."""
    words = [_WORD.findall(name) for name in names]
    starts = range(_n_shared(words), -1, -1)
    ends = range(_n_shared([each[::-1] for each in words]), -1, -1)
    match = matcher(drawn)
    readings: dict[tuple[Label | None, ...], list[str]] = {}
    for start, end in product(starts[:8], ends[:8]):
        stems = ["".join(each[start : len(each) - end]).strip() for each in words]
        found = tuple(map(match, stems))
        matched = [label for label in found if label is not None]
        is_whole = len(set(stems)) == len(stems) and all(stems)
        if is_whole and len(matched) == len(set(matched)) == len(drawn):
            readings.setdefault(found, stems)
    if len(readings) != 1:
        return None
    ((found, stems),) = readings.items()
    labels = tuple(
        new_label(stem, drawn) if label is None else label
        for label, stem in zip(found, stems, strict=True)
    )
    return labels if len(set(labels)) == len(labels) else None


def _n_shared(words: list[list[str]]) -> int:
    """How many leading words all the names have in common."""
    same = [len({word.lower() for word in each}) == 1 for each in zip(*words, strict=False)]
    return [*same, False].index(False)


def _make_sums_one(columns: list[Column], table: np.ndarray) -> list[str]:
    """Rescale rows that miss 1 by no more than rounding to two decimals explains."""
    sums = table.sum(axis=1)
    gaps, column = np.abs(sums - 1), columns[0]
    if (row := first(gaps > min(_ROUNDING * len(columns), 0.05) + 1e-9)) is not None:
        raise InputError(
            f"{column.unit.capitalize()} {column.lines[row]}: the columns "
            f"{show([each.name for each in columns])} sum to {sums[row]:.6g}, not 1. "
            "Give --propensity one column for every arm."
        )
    rounded = gaps > _EXACT_SUM
    if (row := first(rounded)) is None:
        return []
    table[rounded] /= sums[rounded, None]
    return [
        f"Rows whose rounded probabilities were rescaled to sum to 1: {rounded.sum():,}, the "
        f"first on {column.unit} {column.lines[row]}. Log more digits if you can."
    ]


def _refuse_impossible(columns: list[Column], drawn: np.ndarray, chosen: np.ndarray) -> None:
    if (row := first(chosen <= 0)) is not None:
        raise columns[drawn[row]].error(
            row,
            "gives the arm that was drawn a probability of 0. Check --propensity and "
            "--propensity-of; if the value was rounded, export it with more digits.",
        )
