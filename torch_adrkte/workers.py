"""Run tasks in this process, on joblib's workers, or on a Dask cluster."""

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from torch_adrkte.exceptions import InputError
from torch_adrkte.progress import track

Task = TypeVar("Task")
Answer = TypeVar("Answer")

WATCH_SECONDS = 0.5
ATTEMPTS = 3


@dataclass(frozen=True)
class Workers:
    """As many processes as joblib's ``n_jobs`` says, or the cluster of a Dask ``client``."""

    n_jobs: int | None = None
    client: Any = None

    def __post_init__(self) -> None:
        n_jobs, client = self.n_jobs, self.client
        if n_jobs is not None and (not isinstance(n_jobs, int) or n_jobs == 0):
            raise InputError(
                f"n_jobs is {n_jobs!r}. Give a number of workers, or -1 for all cores."
            )
        if client is not None and not hasattr(client, "submit"):
            raise InputError(f"client is {client!r}. Give a dask.distributed.Client.")
        if client is not None and n_jobs is not None:
            raise InputError("n_jobs and client were both given. Drop n_jobs: the cluster sets it.")

    @property
    def count(self) -> int:
        """How many tasks run at once. It is 1 only if they run in this process."""
        from joblib import effective_n_jobs

        with self.configured():
            return max(effective_n_jobs(self.n_jobs), 1 if self.client is None else 2)

    def configured(self) -> AbstractContextManager[Any]:
        """The block in which :meth:`pool` must be made."""
        from joblib import parallel_config

        if self.client is None:
            return nullcontext()
        return parallel_config(backend="dask", client=self.client, n_jobs=-1)

    def pool(self, return_as: str) -> Any:
        """A ``joblib.Parallel`` whose local workers do not outlive this process."""
        from joblib.parallel import LokyBackend, Parallel, get_active_backend

        backend, _ = get_active_backend()
        # A pool has room for one initializer, and the user's own comes first.
        is_local = isinstance(backend, LokyBackend) and "initializer" not in backend.backend_kwargs
        watch = {"initializer": _follow_parent, "initargs": (os.getpid(),)} if is_local else {}
        return Parallel(self.n_jobs, batch_size=1, return_as=return_as, **watch)

    def map(
        self, function: Callable[[Task], Answer], tasks: Sequence[Task], doing: str | None = None
    ) -> Iterable[Answer]:
        """Each task's answer, in order. ``function`` may run twice, so it must change nothing."""
        answers = map(function, tasks) if self.count == 1 else self._spread(function, tasks)
        return answers if doing is None else track(answers, doing, len(tasks))

    def _spread(
        self, function: Callable[[Task], Answer], tasks: Sequence[Task]
    ) -> Iterator[Answer]:
        """Dask runs a dead worker's tasks again by itself. joblib's own pool gives up."""
        n_done = n_deaths = 0
        while n_done < len(tasks):
            with self.configured():
                pool = self.pool("generator")
            try:
                # With no arguments, which joblib would store on one worker, to be lost with it.
                for answer in pool((partial(function, each), (), {}) for each in tasks[n_done:]):
                    n_done, n_deaths = n_done + 1, 0
                    yield answer
            except BrokenProcessPool as error:
                if (n_deaths := n_deaths + 1) == ATTEMPTS:
                    raise InputError(
                        f"A worker died {ATTEMPTS} times in a row, probably for want of memory. "
                        "Use fewer workers."
                    ) from error


def _follow_parent(parent: int) -> None:
    """End this worker soon after its parent, which if killed cannot tell it to."""

    def watch() -> None:
        # The system hands an orphan to another parent.
        while os.getppid() == parent:
            time.sleep(WATCH_SECONDS)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
