"""Where each pair stands after a run, with what only the file can add, and the same as JSON."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from torch_adrkte.cli.file_rounds import FileRounds
from torch_adrkte.data.faults import Fault
from torch_adrkte.monitor import Monitor, MonitorResult
from torch_adrkte.monitor.description import Description, describe_pair
from torch_adrkte.monitor.family import Family
from torch_adrkte.monitor.state import State
from torch_adrkte.readers import LogFile

NO_EVIDENCE: dict[str, Any] = {
    "arms": None,
    "n_rounds": 0,
    "evalue": 1.0,
    "log_evalue": 0.0,
    "pvalue": 1.0,
    "rejected": False,
    "stopping_round": None,
    "reliable": True,
    "n_units": None,
    "n_passed_over": 0,
    "log_peak": 0.0,
    "fallen": False,
    "stopping_place": None,
    "stopping_time": None,
    "direction": None,
}


class Standing(NamedTuple):
    """One pair. ``place`` and ``time`` are those of the round that rejected."""

    monitor: Monitor
    result: MonitorResult
    """With any fault that only the file shows."""
    place: str | None = None
    time: str | None = None
    description: Description | None = None
    outcome: str | None = None
    """The name of the column that is described."""

    @property
    def differs(self) -> bool:
        return self.result.rejected and self.result.reliable

    @property
    def log_peak(self) -> float:
        return self.result._log_peak or 0.0

    def to_dict(self) -> dict[str, Any]:
        return self.result.to_dict() | {
            "log_peak": self.log_peak,
            "fallen": self.result._has_fallen,
            "stopping_place": self.place,
            "stopping_time": self.time,
            "direction": self._direction(),
        }

    def _direction(self) -> dict[str, Any] | None:
        if self.description is None:
            return None
        summary, periods = self.description
        return {
            "outcome": self.outcome,
            "measure": "mean" if summary.bounds is None else "share",
            "range": summary.bounds,
            "change": self.description.change,
            "periods": [
                {
                    "name": period.name,
                    "rounds": (period.rounds.start + 1, period.rounds.stop),
                    "values": period.figures,
                    "standard_error": period.error,
                    "way": period.way,
                }
                for period in periods
            ],
        }


class Progress(NamedTuple):
    """What a run did. There are no pairs until the log shows two arms."""

    pairs: tuple[Standing, ...] = ()
    n_new: int = 0
    notes: tuple[str, ...] = ()
    family: Family | None = None
    n_rounds: int = 0
    """Of a family, whose pairs may each have fewer."""
    has_units: bool = False

    @property
    def doubts(self) -> tuple[str, ...]:
        faults = (pair.result._fault for pair in self.pairs)
        return tuple(dict.fromkeys(fault.doubt for fault in faults if fault is not None))

    @property
    def ranked(self) -> list[Standing]:
        """The pairs that differ, then those without a verdict, then the rest; strongest first."""
        return sorted(self.pairs, key=lambda x: (not x.differs, x.result.reliable, -x.log_peak))

    def adjusted(self, pair: Standing) -> float:
        """Bonferroni's p-value: the smallest --alpha at which the pair would be rejected."""
        return min(1.0, len(self.pairs) * pair.result.pvalue)

    def to_dict(self) -> dict[str, Any]:
        if self.family is not None:
            reading = self._family_dict(self.family)
        else:
            reading = self.pairs[0].to_dict() if self.pairs else NO_EVIDENCE
        return reading | {"n_new": self.n_new, "warnings": self.doubts, "notes": self.notes}

    def _family_dict(self, family: Family) -> dict[str, Any]:
        return {
            "control": family.control,
            "alpha": family.alpha,
            "min_propensity": family.plan.min_propensity,
            "n_rounds": self.n_rounds,
            "n_units": self.n_rounds if self.has_units else None,
            "n_passed_over": family.n_rows - self.n_rounds,
            "pvalue": min(map(self.adjusted, self.pairs)),
            "rejected": any(pair.result.rejected for pair in self.pairs),
            "reliable": all(pair.result.reliable for pair in self.pairs),
            "pairs": [x.to_dict() | {"adjusted_pvalue": self.adjusted(x)} for x in self.pairs],
        }


def standing_of(state: State, rounds: FileRounds, fault: Fault | None) -> Standing:
    """A pair that has seen the whole log. Its state need hold nothing for the description."""
    monitor, log = Monitor._resume(state), rounds.log
    result = monitor.result if fault is None else replace(monitor.result, _fault=fault)
    if result.stopping_round is None:
        return Standing(monitor, result)
    rows = rounds.shared(state.plan)
    row = int(rows[result.stopping_round - 1])
    standing = Standing(monitor, result, log.where(row), _time_of(log, row))
    if not result.reliable:
        return standing
    Y = log.Y[rows].reshape(len(rows), -1).astype(float)
    description = describe_pair(Y, rounds.weights(state.plan, rows), result.stopping_round)
    if description is None:
        return standing
    column, names = description.summary.column, log.outcome_names
    name = names[column] if len(names) == Y.shape[1] else f"{names[0]}[{column}]"
    return standing._replace(description=description, outcome=name)


def _time_of(log: LogFile, row: int) -> str | None:
    if log.times is None:
        return None
    if log.times.dtype.kind == "M":
        return str(np.datetime_as_string(log.times[row], "s")).replace("T", " ")
    return str(log.times[row]).removesuffix(".0")
