"""Spread replicates over joblib's workers in chunks that take a moment each."""

import os
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import AbstractContextManager, closing, nullcontext
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs, parallel_config
from joblib.parallel import LokyBackend, get_active_backend

from torch_adrkte.progress import track
from torch_adrkte.simulate import Design
from torch_adrkte.studies.adapters import PreparedTest
from torch_adrkte.studies.replicates import CONDITIONS, Answers, Job, run_chunk

# Long enough to hide the cost of a message, short enough that a kill wastes next to nothing.
CHUNK_SECONDS = 0.1
WATCH_SECONDS = 0.5

# The jobs still to do for each design name and size.
Backlog = Mapping[tuple[str, int], list[Job]]


def work_through(
    backlog: Backlog,
    designs: Mapping[str, Design],
    tests: Mapping[str, PreparedTest],
    seed: int,
    keep: Callable[[Answers], None],
    *,
    n_jobs: int | None,
    client: Any,
) -> None:
    """Run every job, calling ``keep`` on each result as soon as it arrives."""
    total = sum(map(len, backlog.values()))
    if total == 0:
        return
    with _configured(client), CONDITIONS:
        if client is None and effective_n_jobs(n_jobs) == 1:
            results = _in_turn(backlog, designs, tests, seed)
        else:
            results = _in_parallel(backlog, designs, tests, seed, n_jobs)
        with closing(results):
            for _ in track(_kept(results, keep), "Replicates", total):
                pass


def _configured(client: Any) -> AbstractContextManager[Any]:
    if client is None:
        return nullcontext()
    return parallel_config(backend="dask", client=client, n_jobs=-1)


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
    n_jobs: int | None,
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

    backend, _ = get_active_backend()
    # A pool has room for one initializer, and the user's own comes first.
    is_local = isinstance(backend, LokyBackend) and "initializer" not in backend.backend_kwargs
    watch = {"initializer": _follow_parent, "initargs": (os.getpid(),)} if is_local else {}
    pool = Parallel(n_jobs, batch_size=1, return_as="generator_unordered", **watch)
    for answers, seconds in pool(tasks()):
        design, size, _ = next(iter(answers))
        lengths[design, size] = max(1, int(CHUNK_SECONDS / max(seconds, 1e-5)))
        yield answers


def _follow_parent(parent: int) -> None:
    """End this worker soon after the study's process, which if killed cannot tell it to."""

    def watch() -> None:
        # The system hands an orphan to another parent.
        while os.getppid() == parent:
            time.sleep(WATCH_SECONDS)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
