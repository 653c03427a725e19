"""Where rows stand in a log of several files."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from torch_adrkte.text import quoted


@dataclass(frozen=True, eq=False)
class FileLines:
    """It stands in for an array of line numbers. One of them reads as in "12 of 'a.csv'"."""

    numbers: np.ndarray
    files: np.ndarray

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, rows: Any) -> Any:
        if isinstance(rows, int | np.integer):
            return f"{self.numbers[rows]} of {quoted(self.files[rows])}"
        return FileLines(self.numbers[rows], self.files[rows])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.numbers, dtype=dtype)
