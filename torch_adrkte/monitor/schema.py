"""Format versions 1 to 3: which parts of a state are stored, under which names.

These names are promised for ever, whatever the classes come to call their fields. The file holds
the bets and functions in force, not the rules that chose them, so those rules may improve and an
old file still resumes as a fair game.

Version 2 is version 1 with "units". Only a monitor with units writes it, since a release that
overlooked them would count a returning unit again. "checks" may be absent from version 1, and is
safe to overlook.

Version 3 has "witness" in its plan, and may have "units". Its model's "memory" is laid out
in stored_sums.py. Only a monitor with the omnibus witness writes it.

Version 4 holds several such states, and is laid out in family.py.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from inspect import signature
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import torch

from torch_adrkte._version import __version__
from torch_adrkte.core.features import FeatureMap
from torch_adrkte.core.scaling import Scaling
from torch_adrkte.data.settings import Settings
from torch_adrkte.exceptions import InputError
from torch_adrkte.kernels import Gaussian, Kernel, Laplacian, Matern, Sum
from torch_adrkte.monitor.batch import Form
from torch_adrkte.monitor.feature_sums import FeatureSums
from torch_adrkte.monitor.forecast import Forecast, Memory, Model
from torch_adrkte.monitor.ledger import Ledger
from torch_adrkte.monitor.plan import Plan, read_plan
from torch_adrkte.monitor.roster import Roster
from torch_adrkte.monitor.state import State
from torch_adrkte.monitor.storage import RESTORE, read_tree, write_tree
from torch_adrkte.monitor.stored_sums import read_sums, sums_tree
from torch_adrkte.monitor.stretch import Draws, Stretch, join
from torch_adrkte.monitor.wealth import Wealth

Tree = dict[str, Any]
FAMILY_VERSION = 4
RADIAL = {"gaussian": Gaussian, "laplacian": Laplacian, "matern": Matern}
"""These are stored by their constructors' arguments, each of which is an attribute too."""
CODE = "code"
"""Stands for an encoder or kernel of the user's, who must pass it again."""
REPLACEABLE = ("outcome_kernel", "context_kernel", "outcome_encoder", "context_encoder")
PLAN = ("arms", "labels", "min_propensity", "alpha")
FORM = ("shape", "columns", "categorical")
DRAWS = ("drawn", "chosen", "least")
WEALTH = ("bets", "logs", "reserve")
LEDGER = (
    *("n_rounds", "log_evalue", "log_peak", "stopping_round"),
    *("stride", "trace", "counts", "audit"),
)
CHECKS = ("audit_peak", "runs", "runs_peak")
MEMORY = ("total", "renewed_at", "unexplained")
FEATURES = ("median", "landmarks", "whitening", "categories")
FORECAST = ("coefficients", "low", "high", "slopes")


def save_state(path: Path, state: State, source: Tree | None = None) -> None:
    """Write a state. ``source`` is the command line's record of the rows behind it."""
    tree = {"written_by": __version__, **state_tree(state), "source": source}
    write_tree(path, tree, _version(tree))


def state_tree(state: State) -> Tree:
    """The entries that hold one pair's state."""
    settings, forms = state.plan.settings, state.forms
    tree: Tree = {
        "plan": _fields(state.plan, PLAN),
        "settings": {
            "outcome_kernel": _kernel_tree(settings.outcome_kernel),
            "context_kernel": _kernel_tree(settings.context_kernel),
            "outcome_encoder": None if settings.outcome_encoder is None else CODE,
            "context_encoder": None if settings.context_encoder is None else CODE,
            "batch_size": settings.batch_size,
        },
        "forms": forms and [form and _fields(form, FORM) for form in forms],
        "recent": _rounds_tree(join(state.recent)) if state.recent else None,
        "model": state.model and _model_tree(state.model),
        "refits": [state.last_refit, state.next_refit],
        "wealth": _fields(state.wealth, WEALTH),
        "ledger": _fields(state.ledger, LEDGER),
        "checks": _fields(state.ledger, CHECKS),
    }
    if (roster := state.roster) is not None:
        tree["units"] = {"hashes": roster.hashes(), "n_passed_over": roster.n_passed_over}
    if state.plan.witness != "kernel":
        tree["plan"]["witness"] = state.plan.witness
    return tree


def load_state(path: Path, code: Settings) -> tuple[State, Tree | None]:
    """Read a state and its source. ``code`` holds the user's encoders and kernels."""
    with decoding(path):
        tree, version = read_tree(path)
        if version == FAMILY_VERSION:
            raise InputError(
                f"The state {str(path)!r} follows several arms against a control, and a Monitor "
                "follows one pair. Read it with `adr-kte monitor FILE --state STATE --json`."
            )
        return read_state(tree, code, version), tree["source"]


@contextmanager
def decoding(path: Path) -> Iterator[None]:
    """Blame the file for entries that are missing or of the wrong kind."""
    try:
        yield
    except InputError:
        raise
    except (BadZipFile, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"The state {str(path)!r} is not laid out as its version says ({error!r:.80}). "
            f"{RESTORE}"
        ) from error


def _version(tree: Tree) -> int:
    """The oldest that can hold these entries."""
    if "witness" in tree["plan"]:
        return 3
    return 2 if "units" in tree else 1


def read_state(tree: Tree, code: Settings, version: int | None = None) -> State:
    """Undo `state_tree`. A ``version`` is the one that the file claims for these entries."""
    if version not in (None, _version(tree)):
        raise ValueError(f"its entries are those of version {_version(tree)}")
    plan = read_plan(**tree["plan"], settings=_settings(tree["settings"], code))
    last_refit, next_refit = tree["refits"]
    wealth, ledger = Wealth(**tree["wealth"]), Ledger(**tree["ledger"], **tree.get("checks", {}))
    if not last_refit <= ledger.n_rounds < next_refit:
        raise ValueError("the rounds are out of order")
    model = tree["model"] and _model(tree["model"], plan)
    roster = _roster(tree["units"], ledger.n_rounds) if "units" in tree else None
    state = State(plan, None, (), model, last_refit, next_refit, wealth, ledger, roster)
    if tree["forms"] is None:
        return state
    (outcomes, contexts), recent = tree["forms"], tree["recent"]
    rounds = Stretch(recent["outcomes"], recent["contexts"], Draws(**recent["draws"]))
    return replace(state, forms=(Form(**outcomes), contexts and Form(**contexts)), recent=(rounds,))


def _roster(tree: Tree, n_rounds: int) -> Roster:
    hashes = np.asarray(tree["hashes"], np.uint64)
    if hashes.shape != (n_rounds,) or (hashes[1:] <= hashes[:-1]).any():
        raise ValueError("the units are not one for each round, in order")
    return Roster((hashes,), tree["n_passed_over"])


def _fields(owner: Any, names: tuple[str, ...]) -> Tree:
    return {name: getattr(owner, name) for name in names}


def _rounds_tree(rounds: Stretch) -> Tree:
    return _fields(rounds, ("outcomes", "contexts")) | {"draws": _fields(rounds.draws, DRAWS)}


def _model_tree(model: Model) -> Tree:
    memory, contexts = model.memory, model.forecast.context_features
    return {
        "memory": sums_tree(memory) if isinstance(memory, FeatureSums) else _fields(memory, MEMORY),
        "forecast": _fields(model.forecast, FORECAST),
        "outcome_features": _features_tree(memory.features),
        "context_features": None if contexts is None else _features_tree(contexts),
    }


def _model(tree: Tree, plan: Plan) -> Model:
    outcomes = _features(tree["outcome_features"], plan.settings.outcome_kernel)
    stored = tree["context_features"]
    contexts = stored and _features(stored, plan.settings.context_kernel)
    forecast = Forecast(context_features=contexts, **tree["forecast"])
    if plan.witness == "omnibus":
        return Model(read_sums(tree["memory"], outcomes), forecast)
    return Model(Memory(features=outcomes, **tree["memory"]), forecast)


def _features_tree(features: FeatureMap) -> Tree:
    return _fields(features, FEATURES) | {
        "kernel": _kernel_tree(features.kernel),
        "scaling": features.scaling and _fields(features.scaling, ("centre", "unit")),
    }


def _features(tree: Tree, given: Kernel | None) -> FeatureMap:
    kernel = given if tree["kernel"] == CODE else _kernel(tree["kernel"])
    if kernel is None:
        raise ValueError("the features have no kernel")
    scaling = tree["scaling"] and Scaling(dtype=torch.float64, is_bounded=True, **tree["scaling"])
    stored = {name: tree[name] for name in FEATURES}
    return FeatureMap(kernel.with_median(tree["median"]), scaling=scaling, **stored)


def _settings(stored: Tree, code: Settings) -> Settings:
    values = dict(stored)
    for name in REPLACEABLE:
        given = getattr(code, name)
        if stored[name] == CODE and given is None:
            raise InputError(
                f"This monitor was saved with a custom {name}, and a state holds no code. Pass "
                f"the same one again, as Monitor.load(path, {name}=...)."
            )
        if stored[name] != CODE and given is not None:
            raise InputError(
                f"This monitor was saved without a custom {name}, and built-in kernels are "
                f"restored from the state. Leave out {name}."
            )
        values[name] = given if stored[name] == CODE else _kernel(stored[name])
    return Settings(**values)


def _kernel_tree(kernel: Any) -> Any:
    if kernel is None:
        return None
    if type(kernel) is Sum:
        parts = [_kernel_tree(part) for part in kernel.parts]
        return CODE if CODE in parts else {"kind": "sum", "parts": parts}
    for kind, builder in RADIAL.items():
        if type(kernel) is builder:
            return {"kind": kind, "arguments": _fields(kernel, (*signature(builder).parameters,))}
    return CODE


def _kernel(tree: Tree | None) -> Kernel | None:
    if tree is None:
        return None
    if tree["kind"] == "sum":
        return Sum(*filter(None, map(_kernel, tree["parts"])))
    return RADIAL[tree["kind"]](**tree["arguments"])
