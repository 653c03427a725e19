"""Outcomes that are labels, such as the plan that a customer chose."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_adrkte.data.labels import (
    Label,
    are_quantities,
    are_ranges,
    could_be_categories,
    is_missing,
    plain_label,
    sorted_labels,
)
from torch_adrkte.data.rows import first_row, library_of
from torch_adrkte.data.variable import Reader, Variable
from torch_adrkte.exceptions import InputError
from torch_adrkte.text import all_quoted, quoted


@dataclass(frozen=True)
class Indicators:
    """The encoder that gives each category a column."""

    categories: tuple[Label, ...]

    def __call__(self, values: Iterable[Any]) -> Tensor:
        places = {category: place for place, category in enumerate(self.categories)}
        labels = list(map(plain_label, values))
        codes = np.array([places.get(label, -1) for label in labels])
        if (row := first_row(codes < 0)) is not None:
            raise InputError._about(
                "Y",
                "{argument} holds {value}, which is not among the log's categories ({known}).",
                value=quoted(labels[row]),
                known=all_quoted(self.categories),
            )
        return torch.from_numpy(codes[:, None] == np.arange(len(places)))


def as_categories(labels: Iterable[Any], categories: Iterable[Label], like: Variable) -> Variable:
    """A variable with these labels' indicators for values, a column for each of ``categories``."""
    indicators = Indicators(tuple(categories))
    return replace(like, source=indicators(labels), reader=replace(like.reader, encoder=indicators))


def find_categories(values: Any, reader: Reader, device: torch.device) -> Variable | None:
    """One column of a few strings that repeat, as indicators. None for anything else."""
    if library_of(values):
        values = values.to_numpy()
    if isinstance(values, np.ndarray):
        if values.dtype.kind not in "OUT" or values.shape[1:] not in ((), (1,)):
            return None
        values = values.ravel().tolist()
    if not isinstance(values, list | tuple) or not any(isinstance(x, str) for x in values[:100]):
        return None
    others = [row for row, each in enumerate(values) if not isinstance(each, str)]
    if not all(np.ndim(values[row]) == 0 and is_missing(values[row]) for row in others):
        return None
    distinct = {str(each) for each in values if isinstance(each, str)}
    if not could_be_categories(len(distinct), len(values)):
        return None
    words = [each for each in distinct if not _spells_number(each)]
    n_numbers = len(distinct) - len(words)
    # Numbers that were read as text, with a unit or a word such as "n/a", are a mistake.
    if not are_ranges(words, n_numbers) and (n_numbers >= len(words) or are_quantities(words)):
        return None
    if others:
        raise InputError._about(
            "Y",
            "{argument} has no value{at_row}. Give such rows a category, such as 'missing'.",
            row=others[0],
        )
    return as_categories(values, sorted_labels(distinct), Variable(values, reader, device))


def categories_of(variable: Variable) -> tuple[Label, ...] | None:
    """The labels of a variable's columns, if they are categories' indicators."""
    encoder = variable.reader.encoder
    return encoder.categories if isinstance(encoder, Indicators) else None


def _spells_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
