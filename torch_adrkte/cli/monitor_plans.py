"""What the flags ask of a new state, and whether they agree with a saved one."""

import argparse
from pathlib import Path
from typing import Any

from torch_adrkte.cli.flags import READING_FLAGS
from torch_adrkte.data.labels import sorted_labels
from torch_adrkte.data.settings import Settings
from torch_adrkte.exceptions import InputError
from torch_adrkte.monitor.family import Family, load_pair_or_family
from torch_adrkte.monitor.plan import Plan, read_plan
from torch_adrkte.monitor.state import State
from torch_adrkte.readers import LogFile
from torch_adrkte.readers.keywords import as_names
from torch_adrkte.text import all_quoted, quoted, versus

SETTLED = {
    "split": "--split",
    "unit": "--unit",
    "where": "--where",
    "since": "--from",
    "until": "--until",
}
"""These could change the question and yet leave the rows already seen as they were."""
LEAVE_OUT = "Leave the flag out, or name a new --state."
LIST_ARMS = "Name a new --state, and list every arm of the design in --labels."


def resume_state(path: Path, arguments: argparse.Namespace) -> tuple[State | Family | None, Any]:
    """The saved state, if there is one. Its flags fill in those that this run leaves out."""
    if not path.exists():
        if arguments.min_propensity is None and not arguments.split:
            raise InputError(
                f"The state {str(path)!r} does not exist yet. To start one, give --min-propensity: "
                "the smallest probability that the policy ever gives to either compared arm. "
                "If the probabilities never changed, --split is enough."
            )
        return None, None
    state, source = load_pair_or_family(path)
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


def flags_to_save(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those that were given, in the form that format version 1 has had from the start."""
    flags = {name: value for name in READING_FLAGS if (value := getattr(arguments, name))}
    if len(action := as_names(flags.get("action"))) == 1:
        flags["action"] = action[0]
    return flags


def start_state(log: LogFile, arguments: argparse.Namespace) -> State | Family:
    """A family if there are several arms beside the control, and otherwise one pair."""
    alpha, witness = arguments.alpha or 0.05, arguments.witness or "kernel"
    if arguments.control is not None:
        control = log.find_label(arguments.control, "--control")
        arms = [*(arm for arm in log.labels if arm != control), control]
    elif arguments.arms is not None:
        arms = [log.find_label(typed) for typed in arguments.arms]
    elif len(log.labels) == 2:
        arms = list(sorted_labels(log.labels)[::-1])
    else:
        raise InputError(
            f"The log has {len(log.labels):,} arms. Name two with --arms, or follow them all "
            "against one with --control."
        )
    floor = arguments.min_propensity
    if floor is None:
        # Only a fixed split may leave it out.
        floor = min(0.5, *(float(log.probabilities[0, log.labels.index(arm)]) for arm in arms))
    if len(arms) > 2:
        if log.kind == "chosen" and arguments.labels is None:
            raise InputError(
                "--control shares --alpha among the arms, so it must know them all from the "
                "start, and the drawn arm's probability does not show which are yet to appear. "
                f"List every arm of the design in --labels. So far there are "
                f"{all_quoted(log.labels, 40)}."
            )
        return Family.against(arms[-1], log.labels, floor, alpha, witness)
    # That no third arm has turned up yet does not show that there is none; the user has to say so.
    is_complete = arguments.arms is None or arguments.labels is not None or log.kind == "fixed"
    labels = log.labels if is_complete else None
    return State(read_plan(arms, labels, floor, alpha, Settings(), witness))


def check_same_arms(state: State | Family, log: LogFile) -> None:
    """Refuse other arms than the state's, where a split or a level was shared among those."""
    labels = state.plan.labels or log.labels
    if set(log.labels) == set(labels):
        return
    if log.kind == "fixed":
        raise InputError(
            f"The state was started with a split among {all_quoted(labels)}, but the log now has "
            f"the arms {all_quoted(log.labels)}. {LIST_ARMS}"
        )
    if isinstance(state, Family):
        raise InputError(
            f"The state shares --alpha among the arms {all_quoted(labels)}, and cannot change "
            f"them, but the log now has {all_quoted(log.labels)}. {LIST_ARMS}"
        )


def check_same_plan(state: State | Family, log: LogFile, arguments: argparse.Namespace) -> None:
    """Refuse a flag that asks another question than the state answers."""
    plan = state.plan
    if not isinstance(state, Family):
        _check_one_pair(plan, log, arguments)
    elif arguments.arms is not None:
        raise InputError(
            f"--arms names one pair, but the state follows every arm against "
            f"{quoted(state.control)}. {LEAVE_OUT}"
        )
    arms = arguments.arms and tuple(log.find_label(typed) for typed in arguments.arms)
    control = None if arguments.control is None else log.find_label(arguments.control, "--control")
    for flag, given, saved in (
        ("--arms", arms, plan.arms),
        ("--control", control, plan.arms[1]),
        ("--min-propensity", arguments.min_propensity, plan.min_propensity),
        ("--alpha", arguments.alpha, state.alpha if isinstance(state, Family) else plan.alpha),
        ("--witness", arguments.witness, plan.witness),
    ):
        if given is not None and given != saved:
            raise InputError(
                f"{flag} is {given!r}, but the state was started with {saved!r}. {LEAVE_OUT}"
            )


def _check_one_pair(plan: Plan, log: LogFile, arguments: argparse.Namespace) -> None:
    if arguments.control is not None and len(log.labels) > 2:
        raise InputError(
            f"The log has {len(log.labels):,} arms for --control, but the state has given all of "
            f"--alpha to {versus(plan.arms)}. {LIST_ARMS}"
        )


def _check_same_flag(flag: str, given: Any, saved: Any) -> None:
    new, old = as_names(given), as_names(saved)
    if new and set(new) != set(old) and not (flag == "--unit" and not old and new == ("none",)):
        started = f"with {quoted(' '.join(old))}" if old else "without it"
        raise InputError(
            f"{flag} is {quoted(' '.join(new))}, but the state was started {started}. {LEAVE_OUT}"
        )
