"""The package's messages in a file's terms: its lines and columns, and the command's flags."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from torch_adrkte.exceptions import BackendError, InputError
from torch_adrkte.messages import Wording
from torch_adrkte.text import quoted, sentence

ROLES = {"Y": "outcome", "X": "context", "A": "action", "pi_matrix": "propensity"}
FLAGS = ("arms", "control", "labels", "min_propensity", "device", "split", "unit")
TERMS = {
    **{name: f"--{name.replace('_', '-')}" for name in FLAGS},
    "Y": "the outcome",
    "X": "the context",
    "A": "the --action column",
    "pi_matrix": "--propensity",
    "memory_budget": "memory budget",
    "at_row": "",
    "list_labels": "--labels",
    "or_raise_budget": "",
    "select_period": " (--time, with --from or --until)",
    "select_segment": " (--where)",
    "fixed": "--split",
    "convert": "check that --propensity names the right column, write percentages with a % sign, "
    "and delete any row of totals",
}


class FileWording(Wording):
    """``lines`` is where each row stands, ``row_word`` what that counts; ``headers`` go by role."""

    def __init__(
        self,
        lines: Any = (),
        row_word: str = "line",
        headers: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        super().__init__(TERMS)
        self.lines, self.row_word, self.headers = lines, row_word, headers or {}

    def setting(self, argument: str, value: str) -> str:
        return f"--{argument} {value}"

    def row(self, row: int) -> str:
        return f"{self.row_word} {self.lines[row]}"

    def cell(self, row: int, header: str | None) -> str:
        """The opening of an error, such as "Line 12, column 'p'"."""
        place = sentence(self.row(row))
        return place if header is None else f"{place}, column {quoted(header)}"

    @contextmanager
    def errors(self) -> Iterator[None]:
        """Word the errors raised in this block, each led by the cell that its fields point to."""
        try:
            yield
        except (InputError, BackendError) as error:
            text = self(error.args[0])
            if isinstance(error, InputError) and error.argument is not None:
                error.argument = ROLES.get(error.argument, error.argument)
                if error.row is not None:
                    error.column = self._header(error.argument, error.column)
                    text = f"{self.cell(error.row, error.column)}: {text}"
            error.args = (str(text),)
            raise

    def _header(self, role: str, column: Any) -> str | None:
        headers = self.headers.get(role, ())
        if len(headers) == 1:
            return headers[0]
        if isinstance(column, int):
            return headers[column] if headers else None
        return column
