"""A worker's job: simulate a log once, and hand it to every test."""

import hashlib
import json
import math
import sys
import threading
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from torch_adrkte.exceptions import ExperimentWarning, InputError
from torch_adrkte.process import Borrowed
from torch_adrkte.simulate import Design, Log
from torch_adrkte.studies.adapters import PreparedTest


class Replicate(NamedTuple):
    """One simulated log of a study."""

    design: str
    size: int
    number: int


class Answer(NamedTuple):
    """What one test said of one log. A refusal has a reason and no p-value."""

    statistic: float
    pvalue: float
    refusal: str | None
    warnings: tuple[str, ...]


Answers = dict[Replicate, dict[str, Answer]]
# A replicate with the names of the tests that it still lacks.
Job = tuple[Replicate, tuple[str, ...]]


def replicate_seed(seed: int, design: str, size: int, replicate: int) -> int:
    """The seed of one log of a study, so that it can be looked at again.

    ``designs[design].run(size, rng=replicate_seed(seed, design, size, replicate))`` is the log
    that the tests saw. Replicates count from 0.
    """
    return _digest(int(seed), design, int(size), int(replicate))


def _digest(*parts: int | str) -> int:
    # Python's own hash of a string differs between processes.
    return int.from_bytes(hashlib.sha256(json.dumps(parts).encode()).digest()[:16], "big")


def run_chunk(
    design: Design, tests: Mapping[str, PreparedTest], jobs: Sequence[Job], seed: int
) -> tuple[Answers, float]:
    """Run some replicates of one design, and say how many seconds each took."""
    start = time.perf_counter()
    answers: Answers = {}
    with CONDITIONS:
        for replicate, names in jobs:
            log_seed = replicate_seed(seed, *replicate)
            log = design.run(replicate.size, rng=log_seed)
            answers[replicate] = {
                name: _judge(name, tests[name], log, replicate, log_seed) for name in names
            }
    return answers, (time.perf_counter() - start) / len(jobs)


def _judge(name: str, test: PreparedTest, log: Log, replicate: Replicate, seed: int) -> Answer:
    options = {"rng": _digest(seed, name) % 2**63} if test.takes_rng else {}
    with _listening() as heard:
        try:
            result = test.call(log, **options)
        except InputError as error:
            return Answer(math.nan, math.nan, str(error), tuple(sorted(heard)))
        except Exception as error:
            if sys.version_info >= (3, 11):
                error.add_note(f"Raised by the test {name!r} on {replicate}.")
            raise
    statistic, pvalue = _numbers(name, result)
    if not 0 <= pvalue <= 1:
        return Answer(statistic, math.nan, f"The p-value is {pvalue}.", tuple(sorted(heard)))
    return Answer(statistic, pvalue, None, tuple(sorted(heard)))


def _numbers(name: str, result: Any) -> tuple[float, float]:
    pvalue = getattr(result, "pvalue", result)
    # True would read as p = 1, the opposite of the rejection it most likely means.
    if not str(getattr(pvalue, "dtype", type(pvalue).__name__)).endswith("bool"):
        try:
            return float(getattr(result, "statistic", math.nan)), float(pvalue)
        except (TypeError, ValueError):
            pass
    raise InputError(
        f"tests[{name!r}] returned a {type(result).__name__}. Return one p-value, or an object "
        "with scalar .pvalue and .statistic."
    )


_listener = threading.local()


@contextmanager
def _listening() -> Iterator[set[str]]:
    """Collect the names of the package's warnings that this thread raises."""
    _listener.heard = set()
    try:
        yield _listener.heard
    finally:
        _listener.heard = None


@contextmanager
def _study_conditions() -> Iterator[None]:
    """Hold torch to one thread, and send the package's warnings to the thread that listens."""
    with ExitStack() as undo, warnings.catch_warnings():
        # One thread everywhere also keeps sums bit for bit the same for any number of workers.
        if torch := sys.modules.get("torch"):
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        warnings.simplefilter("always", ExperimentWarning)
        show = warnings.showwarning

        def collect(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
            heard = getattr(_listener, "heard", None)
            if heard is not None and issubclass(category, ExperimentWarning):
                heard.add(category.__name__)
            else:
                show(message, category, *where, **more)

        warnings.showwarning = collect  # type: ignore[assignment]
        yield


# Warning filters belong to the process, and a Dask worker runs several chunks at once.
CONDITIONS = Borrowed(_study_conditions)
