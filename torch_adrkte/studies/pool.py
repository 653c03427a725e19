"""Spread replicates over joblib's workers in chunks that take a moment each."""

from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing
from typing import Any

from joblib import delayed

from torch_adrkte.progress import track
from torch_adrkte.simulate import Design
from torch_adrkte.studies.adapters import PreparedTest
from torch_adrkte.studies.replicates import CONDITIONS, Answers, Job, run_chunk
from torch_adrkte.workers import Workers

# Long enough to hide the cost of a message, short enough that a kill wastes next to nothing.
CHUNK_SECONDS = 0.1

# The jobs still to do for each design name and size.
Backlog = Mapping[tuple[str, int], list[Job]]


def work_through(
    backlog: Backlog,
    designs: Mapping[str, Design],
    tests: Mapping[str, PreparedTest],
    seed: int,
    keep: Callable[[Answers], None],
    workers: Workers,
) -> None:
    """Run every job, calling ``keep`` on each result as soon as it arrives."""
    total = sum(map(len, backlog.values()))
    if total == 0:
        return
    with workers.configured(), CONDITIONS:
        if workers.count == 1:
            results = _in_turn(backlog, designs, tests, seed)
        else:
            results = _in_parallel(backlog, designs, tests, seed, workers)
        with closing(results):
            for _ in track(_kept(results, keep), "Replicates", total):
                pass


def _kept(results: Iterator[Answers], keep: Callable[[Answers], None]) -> Iterator[object]:
    for answers in results:
        keep(answers)
        yield from answers


def _in_turn(
    backlog: Backlog, designs: Mapping[str, Design], tests: Mapping[str, PreparedTest], seed: int
) -> Generator[Answers, None, None]:
    for (name, _), jobs in backlog.items():
        for job in jobs:
            yield run_chunk(designs[name], tests, [job], seed)[0]


def _in_parallel(
    backlog: Backlog,
    designs: Mapping[str, Design],
    tests: Mapping[str, PreparedTest],
    seed: int,
    workers: Workers,
) -> Generator[Answers, None, None]:
    lengths: dict[tuple[str, int], int] = {}

    def tasks() -> Iterator[Any]:
        # joblib draws these lazily, so a cell starts with single replicates and its later
        # chunks are sized by how long the earlier ones took.
        for cell, jobs in backlog.items():
            start = 0
            while chunk := jobs[start : start + lengths.get(cell, 1)]:
                start += len(chunk)
                yield delayed(run_chunk)(designs[cell[0]], tests, chunk, seed)

    for answers, seconds in workers.pool("generator_unordered")(tasks()):
        design, size, _ = next(iter(answers))
        lengths[design, size] = max(1, int(CHUNK_SECONDS / max(seconds, 1e-5)))
        yield answers
