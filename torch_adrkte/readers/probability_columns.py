"""What the flags say that a file's probability columns mean. The door's rules judge the values."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from torch_adrkte.data.headers import Labels, arms_of_columns, check_listed
from torch_adrkte.data.labels import Label, matcher, new_label, sorted_labels
from torch_adrkte.data.probabilities import check_columns, check_possible, read_probabilities
from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.action_column import Actions, find_label
from torch_adrkte.readers.cells import Table
from torch_adrkte.readers.fixed_split import split_among
from torch_adrkte.readers.limits import MAX_CELLS, check_limit
from torch_adrkte.readers.numbers import Numbers
from torch_adrkte.readers.request import Request
from torch_adrkte.text import all_quoted, listing, quoted

Kind = Literal["chosen", "all_arms", "fixed", "matrix"]


@dataclass(frozen=True, eq=False)
class Probabilities:
    values: np.ndarray
    kind: Kind
    labels: Labels
    notes: tuple[str, ...] = ()
    arm: Label | None = None
    """Whose probability a single column holds, if it is always the same arm's."""


def read_chances(
    table: Table, chances: list[Numbers], rows: np.ndarray, actions: Actions, request: Request
) -> Probabilities:
    """The probabilities of these rows, from the split, the matrix or the columns."""
    meaning = request.propensity_of
    if request.split is not None:
        shares, note = split_among(request.split, actions)
        check_limit(len(rows) * len(shares), MAX_CELLS, "cells", "Name fewer arms or rows.")
        return Probabilities(np.tile(shares, (len(rows), 1)), "fixed", actions.labels, note)
    if "propensity" in table.arrays:
        return matrix(table.arrays["propensity"], actions, meaning)
    headers = table.role_headers["propensity"]
    values = np.column_stack([each.values[rows] for each in chances])
    if len(headers) == 1:
        if table.propensity_of and meaning not in (None, table.propensity_of):
            raise InputError("This format logs the drawn arm's probability. Drop --propensity-of.")
        if meaning is None and table.sorted_labels and len(actions.labels) == 2:
            meaning = str(actions.labels[1])
        return one_column(headers[0], values[:, 0], actions, meaning or table.propensity_of)
    if meaning is not None and not (table.labels and meaning == "chosen"):
        raise InputError(
            f"--propensity-of is for a single column, but there are {len(headers)}, one for each "
            "arm. Leave it out."
        )
    is_ordered = table.labels or request.labels or table.sorted_labels
    return many_columns(headers, values, actions, bool(is_ordered))


def one_column(header: str, p: np.ndarray, actions: Actions, meaning: str | None) -> Probabilities:
    """P(the arm that was drawn), or P(one arm of two)."""
    labels, (p, notes) = actions.labels, read_probabilities(p)
    if meaning is None:
        if len(labels) > 2:
            notes += (
                f"With {len(labels):,} arms, column {quoted(header)} was taken as the "
                "probability of the arm that was drawn (--propensity-of chosen).",
            )
        elif (p != 0.5).any():
            return _only_reading(header, p, actions)
    elif meaning.strip().lower() != "chosen":
        return _of_one_arm(p, actions, meaning)
    elif matcher(labels)(meaning) is not None:
        raise InputError(
            "--propensity-of chosen is ambiguous, because an arm is called 'chosen'. Rename it."
        )
    check_possible(p, actions.places, labels)
    return Probabilities(p, "chosen", labels, notes)


def many_columns(
    headers: list[str], table: np.ndarray, actions: Actions, declared: bool
) -> Probabilities:
    """One column for each arm, matched by ``--labels`` or else by the headers."""
    notes: tuple[str, ...] = ()
    if declared:
        labels = actions.labels
        check_columns(len(headers), labels)
        check_listed(headers, labels)
    elif (named := arms_of_columns(headers, actions.labels, announced=True)) is None:
        raise InputError(
            f"The names of the columns {all_quoted(headers)} do not show which of the arms "
            f"({all_quoted(actions.labels)}) each belongs to. Give one column for each arm, and "
            "list the arms in the same order with --labels."
        )
    else:
        labels = named
        pairs = [f"{quoted(h)} is arm {quoted(x)}" for h, x in zip(headers, labels, strict=True)]
        notes = (f"Probabilities were matched by name: {listing(pairs)}.",)
    table, rescaled = read_probabilities(table)
    drawn = np.array([labels.index(label) for label in actions.labels], int)[actions.places]
    check_possible(table[np.arange(len(table)), drawn], drawn, labels)
    return Probabilities(table, "all_arms", labels, notes + rescaled)


def matrix(values: np.ndarray, actions: Actions, meaning: str | None) -> Probabilities:
    """pi_t(. | X_s). Its entries are checked by the test that reads them."""
    labels = actions.labels
    check_columns(2 if values.ndim == 2 else values.shape[2], labels)
    if meaning is not None and values.ndim == 3:
        raise InputError("The matrix has every arm's probability. Leave out --propensity-of.")
    if meaning is not None and find_label(meaning, labels, "--propensity-of") == labels[0]:
        labels = labels[::-1]
    is_assumed = values.ndim == 2 and meaning is None
    note = f"The matrix was taken as the probability of arm {quoted(labels[-1])} (--propensity-of)."
    return Probabilities(values, "matrix", labels, (note,) if is_assumed else ())


def _only_reading(header: str, p: np.ndarray, actions: Actions) -> Probabilities:
    """The reading of a column, if every other would give the same or an impossible draw."""
    labels = actions.labels
    readings: list[tuple[Label | None, np.ndarray]] = [(None, p)]
    readings += [(arm, np.where(actions.places == at, p, 1 - p)) for at, arm in enumerate(labels)]
    possible = [(arm, chosen) for arm, chosen in readings if (chosen > 0).all()]
    if len(labels) < 2 or not possible or any((x != possible[0][1]).any() for _, x in possible):
        raise InputError(
            f"Column {quoted(header)} could be the probability of the arm that was drawn, "
            "or always that of the same arm. Say which: --propensity-of chosen, or "
            f"--propensity-of LABEL with one of {all_quoted(labels)}."
        )
    arm, chosen = possible[0]
    whose = "the arm that was drawn" if arm is None else f"arm {quoted(arm)}"
    note = (
        f"Column {quoted(header)} was taken as the probability of {whose} (--propensity-of). "
        "Any other reading gives the same probabilities, or a draw that was impossible."
    )
    # Always as "chosen", so that more rows cannot change the form of earlier ones.
    return Probabilities(chosen, "chosen", labels, (note,), arm)


def _of_one_arm(p: np.ndarray, actions: Actions, typed: str) -> Probabilities:
    labels = actions.labels
    if len(labels) > 2:
        raise InputError(
            f"--propensity-of {quoted(typed)} needs a log of two arms, but this one has "
            f"{len(labels):,} ({all_quoted(labels)}). Give --propensity one column for each arm, "
            "or the drawn arm's probability with --propensity-of chosen."
        )
    if len(labels) < 2 and matcher(labels)(typed) is None:
        labels = (*labels, new_label(typed.strip(), labels))
    arm = find_label(typed, labels, "--propensity-of")
    check_possible(np.where(actions.places == labels.index(arm), p, 1 - p), actions.places, labels)
    if len(labels) < 2:
        # The other arm has no name yet, so it can have no column.
        return Probabilities(p, "chosen", labels)
    labels = labels if len(actions.labels) == 2 else sorted_labels(labels)
    table = np.column_stack([p if label == arm else 1 - p for label in labels])
    return Probabilities(table, "all_arms", labels, arm=arm)
