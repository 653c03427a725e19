"""Feed a log's unseen rows to the monitor that a state file holds."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from torch_adrkte.analysis.suspects import unit_suspects
from torch_adrkte.cli.flags import READING_FLAGS, load_log
from torch_adrkte.data.assignment import read_assignment
from torch_adrkte.data.faults import Fault
from torch_adrkte.data.labels import sorted_labels
from torch_adrkte.data.settings import Settings
from torch_adrkte.devices import CPU
from torch_adrkte.exceptions import InputError
from torch_adrkte.monitor import Monitor, MonitorResult
from torch_adrkte.monitor.alarms import audit_fault
from torch_adrkte.monitor.fingerprint import Fingerprint
from torch_adrkte.monitor.intake import Intake, read_intake, take_in
from torch_adrkte.monitor.monitor import working
from torch_adrkte.monitor.plan import Plan, read_plan
from torch_adrkte.monitor.schema import load_state, save_state
from torch_adrkte.monitor.state import State
from torch_adrkte.policies import Chosen
from torch_adrkte.readers import LogFile
from torch_adrkte.readers.keywords import as_names
from torch_adrkte.text import all_quoted, quoted

SAVE_EVERY = 100_000
START_AGAIN = "Restore the log, or name a new --state to start from its first row."
ANEW = "To count units, the monitor must start again with a new --state."
SETTLED = {
    "split": "--split",
    "unit": "--unit",
    "where": "--where",
    "since": "--from",
    "until": "--until",
}
"""These could change the question and yet leave the rows already seen as they were."""


class Progress(NamedTuple):
    """What a run did. There is no monitor until the log shows two arms."""

    monitor: Monitor | None
    n_new: int = 0
    fault: Fault | None = None
    notes: tuple[str, ...] = ()

    @property
    def doubts(self) -> tuple[str, ...]:
        return () if self.fault is None else (self.fault.doubt,)

    @property
    def result(self) -> MonitorResult | None:
        """The monitor's reading, with any fault that only the file shows."""
        return None if self.monitor is None else replace(self.monitor.result, _fault=self.fault)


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
    state, source = _resume(path, arguments)
    log = load_log(arguments, growing=True)
    if state is None:
        if len(log) == 0 or len(log.labels) < 2:
            return Progress(None)
        with log._wording().errors():
            state = State(_new_plan(log, arguments))
    seen = state.n_rows
    if len(log) < seen:
        raise InputError(
            f"The log has {len(log):,} rows, but the state has seen {seen:,}: earlier rows have "
            f"been removed, or this is another file. {START_AGAIN}"
        )
    if log.kind == "fixed":
        _check_same_arms(state.plan, log)
    fingerprint = Fingerprint(log.Y, log.X, log.A, _logged(log, state.plan), log.ids)
    if source is not None:
        _check_unchanged(log, fingerprint, source["rows"])
        _check_plan(state.plan, log, arguments)

    flags = _flags_to_save(arguments)
    with log._wording(seen).errors(), working():
        intake = _unseen(log, state)
        for start in range(0, intake.n_rows, SAVE_EVERY):
            state, _ = take_in(state, intake, range(start, min(start + SAVE_EVERY, intake.n_rows)))
            save_state(path, state, {"flags": flags, "rows": fingerprint.record(state.n_rows)})
        faults, hints = _unit_suspects(log)
    fault = next(iter(faults), audit_fault(state.ledger, state.plan))
    return Progress(Monitor._resume(state), len(intake.rounds), fault, (*log.notes, *hints))


def _unit_suspects(log: LogFile) -> tuple[list[Fault], list[str]]:
    if not log._candidates or len(log.labels) < 2:
        return [], []
    faults, hints = unit_suspects(log, read_assignment(log.A, log._policy(), CPU))
    return [each._replace(doubt=f"{each.doubt} {ANEW}") for each in faults], hints


def _resume(path: Path, arguments: argparse.Namespace) -> tuple[State | None, Any]:
    """The saved state, if there is one. Its flags fill in those that this run leaves out."""
    if not path.exists():
        if arguments.min_propensity is None and not arguments.split:
            raise InputError(
                f"The state {str(path)!r} does not exist yet. To start one, give --min-propensity: "
                "the smallest probability that the policy ever gives to either compared arm. "
                "If the probabilities never changed, --split is enough."
            )
        return None, None
    state, source = load_state(path, Settings())
    if source is None:
        raise InputError(
            f"The state {str(path)!r} was saved from Python, so it does not say which rows of a "
            "file it has seen. Name a new --state."
        )
    for name, flag in SETTLED.items():
        _check_same_flag(flag, getattr(arguments, name), source["flags"].get(name))
    for name, value in source["flags"].items():
        setattr(arguments, name, getattr(arguments, name) or value)
    return state, source


def _flags_to_save(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those that were given, in the form that format version 1 has had from the start."""
    flags = {name: value for name in READING_FLAGS if (value := getattr(arguments, name))}
    if len(action := as_names(flags.get("action"))) == 1:
        flags["action"] = action[0]
    return flags


def _check_same_flag(flag: str, given: Any, saved: Any) -> None:
    new, old = as_names(given), as_names(saved)
    if new and set(new) != set(old) and not (flag == "--unit" and not old and new == ("none",)):
        started = f"with {quoted(' '.join(old))}" if old else "without it"
        raise InputError(
            f"{flag} is {quoted(' '.join(new))}, but the state was started {started}. Leave the "
            "flag out, or name a new --state."
        )


def _check_same_arms(plan: Plan, log: LogFile) -> None:
    if set(log.labels) != set(plan.labels or log.labels):
        raise InputError(
            f"The state was started with a split among {all_quoted(plan.labels or ())}, but the "
            f"log now has the arms {all_quoted(log.labels)}. Name a new --state, and list every "
            "arm of the design in --labels."
        )


def _new_plan(log: LogFile, arguments: argparse.Namespace) -> Plan:
    if arguments.arms is not None:
        arms = [log.find_label(typed) for typed in arguments.arms]
    elif len(log.labels) == 2:
        arms = list(sorted_labels(log.labels)[::-1])
    else:
        raise InputError(f"The log has {len(log.labels):,} arms. Name two with --arms.")
    # That no third arm has turned up yet does not show that there is none; the user has to say so.
    is_complete = arguments.arms is None or arguments.labels is not None or log.kind == "fixed"
    labels = log.labels if is_complete else None
    floor = arguments.min_propensity
    if floor is None:
        # Only a fixed split may leave it out.
        floor = min(0.5, *(float(log.probabilities[0, log.labels.index(arm)]) for arm in arms))
    alpha, witness = arguments.alpha or 0.05, arguments.witness or "kernel"
    return read_plan(arms, labels, floor, alpha, Settings(), witness)


def _check_plan(plan: Plan, log: LogFile, arguments: argparse.Namespace) -> None:
    arms = arguments.arms and tuple(log.find_label(typed) for typed in arguments.arms)
    for flag, given, saved in (
        ("--arms", arms, plan.arms),
        ("--min-propensity", arguments.min_propensity, plan.min_propensity),
        ("--alpha", arguments.alpha, plan.alpha),
        ("--witness", arguments.witness, plan.witness),
    ):
        if given is not None and given != saved:
            raise InputError(
                f"{flag} is {given!r}, but the state was started with {saved!r}. Leave the flag "
                "out, or name a new --state."
            )


def _check_unchanged(log: LogFile, fingerprint: Fingerprint, record: dict[str, Any]) -> None:
    rounds = fingerprint.first_change(record)
    if rounds is not None:
        raise InputError(
            f"Earlier rows have changed since the state saw them, somewhere from "
            f"{log.where(rounds[0])} to {log.where(rounds[-1])}: a row was edited, removed or "
            f"inserted, or the flags name other columns. {START_AGAIN}"
        )


def _logged(log: LogFile, plan: Plan) -> np.ndarray:
    """The probabilities that the monitor reads, free of the arms that later rows bring."""
    logged = log._policy()._logged(len(log)).numpy()
    if logged.ndim == 1:
        return logged
    if log.kind == "all_arms":
        # Format version 1 digests such a row rescaled, though the monitor now takes it as it is.
        sums = logged.sum(axis=1, keepdims=True)
        logged = logged / np.where(abs(sums - 1) > 5e-4, sums, 1)
    return logged[:, [log.labels.index(arm) for arm in plan.arms if arm in log.labels]]


def _unseen(log: LogFile, state: State) -> Intake:
    rows = slice(state.n_rows, None)
    propensity = Chosen(log.probabilities[rows]) if log.kind == "chosen" else log._policy(rows)
    X = None if log.X is None else log.X[rows]
    ids = None if log.ids is None else log.ids[rows]
    return read_intake(log.Y[rows], X, log.A[rows], propensity, ids, state)
