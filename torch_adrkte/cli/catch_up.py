"""Feed a log's unseen rows to the monitor that a state file holds."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from torch_adrkte.analysis.suspects import unit_suspects
from torch_adrkte.cli.file_rounds import FileRounds
from torch_adrkte.cli.flags import load_log
from torch_adrkte.cli.monitor_cache import load_bookmark, save_bookmark
from torch_adrkte.cli.monitor_plans import (
    check_same_arms,
    check_same_plan,
    flags_to_save,
    resume_state,
    start_state,
)
from torch_adrkte.cli.standing import Progress, standing_of
from torch_adrkte.data.faults import ALARM_LEVEL, Fault
from torch_adrkte.exceptions import InputError
from torch_adrkte.monitor.family import Family, save_family
from torch_adrkte.monitor.fingerprint import Fingerprint
from torch_adrkte.monitor.intake import Intake, read_intake, take_in
from torch_adrkte.monitor.monitor import working
from torch_adrkte.monitor.schema import save_state
from torch_adrkte.monitor.state import State
from torch_adrkte.policies import Chosen
from torch_adrkte.readers import LogFile
from torch_adrkte.readers.bookmark import Bookmark

SAVE_EVERY = 100_000
START_AGAIN = "Restore the log, or name a new --state to start from its first row."
ANEW = "To count units, the monitor must start again with a new --state."
TWO_ARMS = (
    "The two arms so far were taken for the whole design. If there are more, name a new --state "
    "and list them all in --labels."
)

Source = Callable[[int], dict[str, Any]]
"""What a state keeps of the flags, and of this many leading rows."""


def catch_up(arguments: argparse.Namespace) -> Progress:
    """Check the rows already seen, then take in the rest. The caller holds the state's lock."""
    if arguments.keep_missing:
        raise InputError(
            "The monitor cannot take --keep-missing: in a growing log a blank outcome may be yet "
            "to arrive, and a bet cannot be taken back. Write each row once its outcome is final, "
            "with a column of 0 and 1 for 'missing' and a fixed number in place of the blank, and "
            "name both columns in --outcome."
        )
    path = Path(arguments.state)
    state, source = resume_state(path, arguments)
    bookmark = Bookmark() if state is None else load_bookmark(path)
    log = load_log(arguments, growing=True, bookmark=bookmark)
    if state is None:
        if len(log) == 0 or len(log.labels) < 2:
            return Progress()
        with log._wording().errors():
            state = start_state(log, arguments)
        if arguments.control is not None and log.kind == "chosen" and arguments.labels is None:
            log = replace(log, notes=(*log.notes, TWO_ARMS))
    seen = state.n_rows
    if len(log) < seen:
        raise InputError(
            f"The log has {len(log):,} rows, but the state has seen {seen:,}: earlier rows have "
            f"been removed, or this is another file. {START_AGAIN}"
        )
    if isinstance(state, Family):
        state = state.spelt_as(log.labels)
    check_same_arms(state, log)
    fingerprint = Fingerprint(log.Y, log.X, log.A, _logged(log, state), log.ids)
    if source is not None:
        _check_unchanged(log, fingerprint, source["rows"])
        check_same_plan(state, log, arguments)

    flags = flags_to_save(arguments)

    def source_at(n_rows: int) -> dict[str, Any]:
        return {"flags": flags, "rows": fingerprint.record(n_rows)}

    with working():
        if isinstance(state, Family):
            progress = _follow_family(state, FileRounds(log), path, source_at)
        else:
            progress = _follow_pair(state, FileRounds(log), path, source_at)
    notes = save_bookmark(path, bookmark)
    return progress._replace(notes=(*progress.notes, *notes))


def _follow_pair(state: State, rounds: FileRounds, path: Path, source_at: Source) -> Progress:
    with rounds.log._wording(state.n_rows).errors():
        intake = _unseen(rounds.log, state)
        for start in range(0, intake.n_rows, SAVE_EVERY):
            state, _ = take_in(state, intake, range(start, min(start + SAVE_EVERY, intake.n_rows)))
            save_state(path, state, source_at(state.n_rows))
    fault, notes = _unit_suspects(rounds)
    return Progress((standing_of(state, rounds, fault),), len(intake.rounds), notes)


def _follow_family(family: Family, rounds: FileRounds, path: Path, source_at: Source) -> Progress:
    n_rows, n_new = len(rounds.log), int((rounds.firsts >= family.n_rows).sum())
    while family.n_rows < n_rows:
        stop, pairs = min(family.n_rows + SAVE_EVERY, n_rows), []
        for pair in family.pairs:
            rows = rounds.shared(pair.plan)
            pairs.append(rounds.play(pair, rows[(family.n_rows <= rows) & (rows < stop)]))
        family = replace(family, pairs=tuple(pairs), n_rows=stop)
        save_family(path, family, source_at(stop))
    fault, notes = _unit_suspects(rounds)
    standings = tuple(
        standing_of(pair, rounds, fault or rounds.absence_fault(pair.plan)) for pair in family.pairs
    )
    return Progress(standings, n_new, notes, family, len(rounds.firsts), rounds.log.ids is not None)


def _unit_suspects(rounds: FileRounds) -> tuple[Fault | None, tuple[str, ...]]:
    """A fault if some column seems to hold the units, and all the notes on the log."""
    log = rounds.log
    if not log._candidates or len(log.labels) < 2:
        return None, log.notes
    faults, hints = unit_suspects(log, rounds.assignment, ALARM_LEVEL)
    fault = faults[0]._replace(doubt=f"{faults[0].doubt} {ANEW}") if faults else None
    return fault, (*log.notes, *hints)


def _check_unchanged(log: LogFile, fingerprint: Fingerprint, record: dict[str, Any]) -> None:
    rounds = fingerprint.first_change(record)
    if rounds is not None:
        raise InputError(
            f"Earlier rows have changed since the state saw them, somewhere from "
            f"{log.where(rounds[0])} to {log.where(rounds[-1])}: a row was edited, removed or "
            f"inserted, or the flags name other columns. {START_AGAIN}"
        )


def _logged(log: LogFile, state: State | Family) -> np.ndarray:
    """The probabilities that the monitor reads, free of the arms that later rows bring."""
    logged = log._policy()._logged(len(log)).numpy()
    if logged.ndim == 1:
        return logged
    if log.kind == "all_arms":
        # Format version 1 digests such a row rescaled, though the monitor now takes it as it is.
        sums = logged.sum(axis=1, keepdims=True)
        logged = logged / np.where(abs(sums - 1) > 5e-4, sums, 1)
    arms = state.plan.arms
    if isinstance(state, Family):
        return logged[:, [log.labels.index(arm) for arm in state.plan.labels or arms]]
    return logged[:, [log.labels.index(arm) for arm in arms if arm in log.labels]]


def _unseen(log: LogFile, state: State) -> Intake:
    rows = slice(state.n_rows, None)
    propensity = Chosen(log.probabilities[rows]) if log.kind == "chosen" else log._policy(rows)
    X = None if log.X is None else log.X[rows]
    ids = None if log.ids is None else log.ids[rows]
    return read_intake(log.Y[rows], X, log.A[rows], propensity, ids, state)
