"""An append-only record of a study's finished replicates.

Version 1 is JSON, one object a line. The first line is the header; the others come in any order::

    {"format": "torch_adrkte study", "version": 1, "seed": 0}
    {"declare": "design", "name": "null", "as": "Design(...)"}
    {"declare": "test", "name": "split", "as": "adr_kte() on policy"}
    {"replicate": ["null", 200, 0], "verdicts": {"split": [statistic, pvalue, refusal, warnings]}}

A number that is not finite is the string "nan", "inf" or "-inf". A line counts only once its
newline is written.
"""

import json
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, BinaryIO

from torch_adrkte.exceptions import InputError
from torch_adrkte.files import explaining_failure, locked
from torch_adrkte.studies.replicates import Answer, Answers, Replicate

FORMAT = "torch_adrkte study"
VERSION = 1
KEPT = "The replicates already in it are kept: make room, and call again to resume."
START_AFRESH = "Give another path, or delete the file to start afresh."

# From ("design" or "test", name) to what that name stands for.
Declarations = Mapping[tuple[str, str], str]


class Checkpoint:
    """An open checkpoint. ``answers`` is what it held when opened."""

    def __init__(self, file: BinaryIO, seed: int, declarations: Declarations) -> None:
        self._file = file
        self._label = f"checkpoint {file.name!r}"
        self._declared: dict[tuple[str, str], str] = {}
        self.answers: Answers = {}
        header = {"format": FORMAT, "version": VERSION, "seed": seed}
        intact = self._read(header)
        self._check(declarations)
        # Only now is the file known to be ours, so that a torn last line may be cut off.
        file.truncate(intact)
        new = [
            {"declare": kind, "name": name, "as": meaning}
            for (kind, name), meaning in declarations.items()
            if (kind, name) not in self._declared
        ]
        self._write(new if intact else [header, *new])

    def append(self, answers: Answers) -> None:
        """Hand finished replicates to the operating system, where they outlive this process."""
        self._write(
            [
                {"replicate": key, "verdicts": {name: _encode(v) for name, v in tests.items()}}
                for key, tests in answers.items()
            ]
        )

    def _write(self, records: list[Any]) -> None:
        # Past the buffer, which on a full disk would fail again when the file is closed.
        content = b"".join(map(_line, records))
        with explaining_failure(self._file.name, "checkpoint", KEPT):
            while content:
                content = content[os.write(self._file.fileno(), content) :]

    def sync(self) -> None:
        """Have what was appended outlive a power cut too."""
        with explaining_failure(self._file.name, "checkpoint", KEPT):
            os.fsync(self._file.fileno())

    def _read(self, header: dict[str, Any]) -> int:
        """Load every whole line, and return their length in bytes."""
        self._file.seek(0)
        first = self._file.readline(4096)
        if not first.endswith(b"\n") and _line(header).startswith(first):
            return 0
        self._check_header(first, header["seed"])
        intact = len(first)
        for number, line in enumerate(self._file, start=2):
            if not line.endswith(b"\n"):
                break
            try:
                self._load(json.loads(line))
            except (ValueError, KeyError, TypeError, AttributeError) as error:
                raise InputError(
                    f"{self._label} is damaged in line {number}. Delete that line, and its "
                    "replicate will be run again."
                ) from error
            intact += len(line)
        return intact

    def _load(self, record: dict[str, Any]) -> None:
        if "declare" in record:
            self._declared[record["declare"], record["name"]] = record["as"]
            return
        tests = self.answers.setdefault(Replicate(*record["replicate"]), {})
        for name, (statistic, pvalue, refusal, warned) in record["verdicts"].items():
            tests[name] = Answer(float(statistic), float(pvalue), refusal, tuple(warned))

    def _check_header(self, line: bytes, seed: int) -> None:
        try:
            found = json.loads(line) if line.endswith(b"\n") else None
        except ValueError:
            found = None
        if not isinstance(found, dict) or found.get("format") != FORMAT:
            raise InputError(f"{self._label} is not a study's checkpoint. Give another path.")
        if found.get("version") != VERSION:
            raise InputError(
                f"{self._label} has version {found.get('version')!r}, and this release reads "
                f"version {VERSION}. Upgrade torch_adrkte, or give another path."
            )
        if found.get("seed") != seed:
            raise InputError(
                f"{self._label} was made with seed {found.get('seed')!r}, not {seed}. "
                f"{START_AFRESH}"
            )

    def _check(self, declarations: Declarations) -> None:
        for (kind, name), meaning in declarations.items():
            stored = self._declared.get((kind, name), meaning)
            if stored != meaning:
                raise InputError(
                    f"{self._label} was made for another {kind} named {name!r}: {stored!r}, "
                    f"not {meaning!r}. {START_AFRESH}"
                )
        designs = [name for kind, name in self._declared if kind == "design"]
        if designs and not any(("design", name) in declarations for name in designs):
            raise InputError(f"{self._label} was made for other designs: {designs}. {START_AFRESH}")


@contextmanager
def open_checkpoint(
    path: str | os.PathLike[str], seed: int, declarations: Declarations
) -> Iterator[Checkpoint]:
    """Open or create a checkpoint, keeping other studies out of it meanwhile."""
    path = os.path.expanduser(path)
    if_busy = f"checkpoint {path!r} is in use by a running study. Wait, or give another path."
    with ExitStack() as stack:
        with explaining_failure(path, "checkpoint", "Give another path."):
            os.makedirs(os.path.dirname(path) or ".", exist_ok=True)
            file = stack.enter_context(open(path, "a+b"))
            stack.enter_context(locked(path, 0, if_busy))
        checkpoint = Checkpoint(file, seed, declarations)
        stack.callback(checkpoint.sync)
        yield checkpoint


def _line(record: object) -> bytes:
    return json.dumps(record, allow_nan=False).encode() + b"\n"


def _encode(answer: Answer) -> list[Any]:
    numbers = [x if math.isfinite(x) else str(x) for x in (answer.statistic, answer.pvalue)]
    return [*numbers, answer.refusal, answer.warnings]
