"""One pass over a long log: each chapter through the door, and the sum of what comes of them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np

from torch_adrkte.analysis.measures import Measure
from torch_adrkte.core.workspace import Workspace
from torch_adrkte.data.availability import FEWEST_SHARED, group_by_rounds, shared_rounds
from torch_adrkte.data.experiment import Experiment, read_experiment
from torch_adrkte.data.settings import Settings
from torch_adrkte.data.vetting import Diagnostics
from torch_adrkte.devices import public_call
from torch_adrkte.inference.comparison import Pair
from torch_adrkte.process import full_precision
from torch_adrkte.readers import LogFile
from torch_adrkte.streaming.chapters import Chapter
from torch_adrkte.workers import Workers

Total = TypeVar("Total")


class Opened(NamedTuple):
    """A chapter's rounds. It has no ``experiment`` if all its rows were dropped."""

    chapter: Chapter
    log: LogFile
    measure: Measure
    experiment: Experiment | None

    def shared(self, pairs: Sequence[Pair]) -> Iterator[tuple[Workspace, list[Pair]]]:
        """The work on each set of rounds that some of these pairs share, with those pairs.

        Whether rounds are too few to learn from is known before their draws.
        """
        if (whole := self.experiment) is None:
            return
        for n_shared, group in group_by_rounds(whole.assignment, pairs, "shared"):
            if n_shared == len(whole) >= FEWEST_SHARED:
                yield Workspace(whole), group
            elif n_shared >= FEWEST_SHARED:
                assert whole.assignment.table is not None
                yield Workspace(whole.at(shared_rounds(whole.assignment.table, group[0]))), group


@dataclass(frozen=True)
class Door:
    """How every chapter of one metric is read. It is all that a worker needs of the sample."""

    reread: Callable[[np.ndarray], Measure]
    settings: Settings

    def open(self, chapter: Chapter, seeks_units: bool = False) -> Opened:
        log = chapter.log(seeks_units)
        measure = self.reread(log.Y)
        return Opened(chapter, log, measure, self.admit(log, measure) if len(log) else None)

    def admit(self, log: LogFile, measure: Measure) -> Experiment:
        """The validated rounds. They are not checked here: that is one pass's work."""
        arguments = measure.tested, log.X, log.A, log._policy(), self.settings
        with log._wording().errors():
            experiment = read_experiment(*arguments, min_rounds=1)
        experiment = replace(experiment, outcomes=replace(experiment.outcomes, names=measure.names))
        vars(experiment)["diagnostics"] = Diagnostics((), 1.0, False, _faults=())
        return experiment

    def run(self, work: Callable[[Opened], Total], seeks_units: bool, chapter: Chapter) -> Total:
        with public_call():
            opened = self.open(chapter, seeks_units)
            if opened.experiment is None:
                return work(opened)
            with full_precision(opened.experiment.device), opened.log._wording().errors():
                return work(opened)


@dataclass(frozen=True, eq=False)
class Passes:
    """One metric of a long log: its chapters, and the sample that stands for them."""

    chapters: Sequence[Chapter]
    sample: LogFile
    measure: Measure
    door: Door
    workers: Workers

    @cached_property
    def workspace(self) -> Workspace:
        """The sample's, which fixes the features that all chapters share."""
        return Workspace(self.door.admit(self.sample, self.measure))

    def each(
        self, work: Callable[[Opened], Total], doing: str, seeks_units: bool = False
    ) -> Iterable[Total]:
        """What ``work`` makes of each chapter, in order."""
        return self.workers.map(partial(self.door.run, work, seeks_units), self.chapters, doing)

    def total(
        self, work: Callable[[Opened], Total], doing: str, seeks_units: bool = False
    ) -> Total:
        return reduce(added, self.each(work, doing, seeks_units))


def added(first: Any, second: Any) -> Any:
    """Add two chapters' sums: by their own ``join``, or entry by entry. None is no rounds."""
    if first is None or second is None:
        return second if first is None else first
    if hasattr(first, "join"):
        return first.join(second)
    if isinstance(first, dict):
        return {key: added(first.get(key), second.get(key)) for key in first | second}
    if isinstance(first, tuple):
        parts = map(added, first, second)
        return first._make(parts) if hasattr(first, "_make") else tuple(parts)
    return first + second
