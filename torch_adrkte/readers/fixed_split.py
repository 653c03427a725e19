"""Match a fixed design's probabilities to a file's arms."""

import numpy as np

from torch_adrkte.data.labels import Label
from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.action_column import Actions, find_label
from torch_adrkte.readers.request import Split
from torch_adrkte.text import all_quoted, quoted


def split_among(split: Split, actions: Actions) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each label's probability, and a note on what "equal" was taken to mean."""
    labels = actions.labels
    if isinstance(split, str):
        note = (
            f"--split equal gave each of {all_quoted(labels, 8)} the probability 1/{len(labels)}."
        )
        return np.ones(len(labels)) / len(labels), (note,) if len(labels) > 1 else ()
    shares: dict[Label, float] = {}
    for typed, share in split.items():
        try:
            label = find_label(typed, labels, "--split")
        except InputError as error:
            raise InputError(f"{error} If it was never drawn, list all arms in --labels.") from None
        if label in shares:
            raise InputError(f"--split names arm {quoted(label)} twice. Name each arm once.")
        shares[label] = share
    if lacking := [label for label in labels if label not in shares]:
        raise InputError(
            f"--split gives no probability for {all_quoted(lacking)}. List every arm of the "
            "design, and choose those to compare with --arms or --control."
        )
    return np.array([shares[label] for label in labels]), ()
