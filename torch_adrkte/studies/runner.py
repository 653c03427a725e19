"""Level and power over designs, sizes and tests."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from typing import Any

from torch_adrkte.checks import check_count, check_fraction
from torch_adrkte.exceptions import InputError
from torch_adrkte.simulate import Design
from torch_adrkte.studies.adapters import ADDRESS, PreparedTest, identify, prepare
from torch_adrkte.studies.checkpoint import Declarations, open_checkpoint
from torch_adrkte.studies.pool import Backlog, work_through
from torch_adrkte.studies.rates import Study, collect
from torch_adrkte.studies.replicates import Answers, Job, Replicate
from torch_adrkte.workers import Workers

Sizes = int | Iterable[int]


def run_study(
    designs: Mapping[str, Design],
    sizes: Sizes | Mapping[str, Sizes],
    tests: Mapping[str, Callable[..., Any]],
    *,
    replications: int = 200,
    alpha: float = 0.05,
    seed: int = 0,
    n_jobs: int | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Study:
    """Estimate how often each test rejects on each design at each size.

    Parameters
    ----------
    designs : mapping from name to Design
        The experiments to simulate. Any object with the ``run`` method of a ``Design`` will do.
    sizes : int, iterable of int, or mapping from design name to either
        Numbers of rounds.
    tests : mapping from name to callable
        Each takes a :class:`~torch_adrkte.simulate.Log`, or ``(Y, X, A, pi_matrix)`` as
        ``adr_kte`` does (see :func:`on_log`). It returns a p-value, or an object with ``.pvalue``
        and ``.statistic``. All tests see the same logs. One with an ``rng`` parameter gets a seed.
        An ``InputError`` is counted as a refusal; any other error stops the study.
    replications : int
        Logs per design and size.
    alpha : float
        A p-value of at most this rejects.
    seed : int
        A log depends on this, its design's name, its size and its number, and on nothing else.
    n_jobs : int, optional
        Worker processes, as in joblib: one by default, -1 for one per core.
    client : dask.distributed.Client, optional
        Runs the study on that client's cluster.
    checkpoint : path-like, optional
        A file that keeps every finished replicate. Calling again resumes, and more replications,
        sizes, tests or designs extend it. Another seed, or a name that now stands for another
        design or test, is refused.

    Returns
    -------
    Study
        Rates with Wilson intervals, and every replicate's statistic and p-value.
    """
    _check_names("designs", designs, "{'null': Design(Synthetic(), EpsilonGreedy())}")
    _check_names("tests", tests, "{'split': adr_kte}")
    check_count(replications, "replications")
    check_fraction(alpha, "alpha")
    check_count(seed, "seed", 0)
    workers = Workers(n_jobs, client)
    cells = _cells(designs, sizes)
    prepared = {name: prepare(name, test) for name, test in tests.items()}

    with ExitStack() as stack:
        store = None
        if checkpoint is not None:
            declarations = _declarations(designs, prepared)
            store = stack.enter_context(open_checkpoint(checkpoint, int(seed), declarations))
        known: Answers = store.answers if store else {}

        def keep(answers: Answers) -> None:
            if store:
                store.append(answers)
            for replicate, new in answers.items():
                known.setdefault(replicate, {}).update(new)

        backlog = _backlog(cells, replications, tuple(tests), known)
        work_through(backlog, designs, prepared, seed, keep, workers)

    results = []
    for design, size in cells:
        rows = [known[Replicate(design, size, number)] for number in range(replications)]
        results += [collect(design, size, test, alpha, [r[test] for r in rows]) for test in tests]
    return Study(tuple(results), alpha, seed)


def _check_names(argument: str, named: object, example: str) -> None:
    if not (isinstance(named, Mapping) and named and all(isinstance(key, str) for key in named)):
        raise InputError(f"{argument} must map one or more names to values, as in {example}.")


def _cells(
    designs: Mapping[str, Design], sizes: Sizes | Mapping[str, Sizes]
) -> list[tuple[str, int]]:
    if not isinstance(sizes, Mapping):
        sizes = dict.fromkeys(designs, _listed(sizes))
    cells = []
    for name, design in designs.items():
        if not callable(getattr(design, "run", None)):
            raise InputError(f"designs[{name!r}] is {design!r}. Give Design(environment, agent).")
        own = _listed(sizes.get(name, ()))
        if not own:
            raise InputError(f"sizes has none for the design {name!r}. Give at least one.")
        cells += [(name, size) for size in own]
    return cells


def _listed(sizes: Sizes) -> list[int]:
    listed = list(sizes) if isinstance(sizes, Iterable) else [sizes]
    for index, size in enumerate(listed):
        check_count(size, f"sizes[{index}]")
    return list(dict.fromkeys(map(int, listed)))


def _declarations(designs: Mapping[str, Design], tests: Mapping[str, PreparedTest]) -> Declarations:
    declarations = {("design", name): repr(design) for name, design in designs.items()}
    for (_, name), meaning in declarations.items():
        if ADDRESS.search(meaning):
            raise InputError(
                f"designs[{name!r}] prints a memory address, so a checkpoint could not recognize "
                f"it later: {meaning}. Give its parts a repr that states their settings, as a "
                "dataclass does."
            )
    return declarations | {("test", name): identify(test.call) for name, test in tests.items()}


def _backlog(
    cells: list[tuple[str, int]], replications: int, tests: tuple[str, ...], known: Answers
) -> Backlog:
    backlog: dict[tuple[str, int], list[Job]] = {cell: [] for cell in cells}
    for cell, jobs in backlog.items():
        for number in range(replications):
            replicate = Replicate(*cell, number)
            if lacking := tuple(test for test in tests if test not in known.get(replicate, ())):
                jobs.append((replicate, lacking))
    return backlog
