"""Record monitors that were saved part-way through a log, and what they read once resumed."""

import shutil
import tempfile
from pathlib import Path

import pandas as pd

from tests.promises.programs import command, table
from torch_adrkte import Monitor, kernels

# The monitor refits at rounds 72, 90 and 112, so a state alone decides the second reading.
ROUNDS = {"saved": 74, "before_refit": 89, "after_refits": 120}
COLUMNS = ("--outcome", "y", "--action", "arm", "--min-propensity", 0.15)
COMMANDS = {
    "all_arms": (
        {"new": 0.4, "old": 0.3, "other": 0.3},
        ("--propensity", "p_new", "p_old", "p_other", "--arms", "new", "old"),
        ("--context", "city", "x", "--alpha", 0.1),
    ),
    "chosen": (
        {"new": 0.5, "old": 0.5},
        ("--propensity", "p_drawn", "--propensity-of", "chosen"),
        (),
    ),
}
READ = ("arms", "n_rounds", "counts", "alpha", "min_propensity", "rejected", "stopping_round")
EVIDENCE = ("evalue", "log_evalue", "pvalue")


def record(export, folder):
    for name, (shares, probabilities, options) in COMMANDS.items():
        _write_log(folder / f"{name}.csv", shares)
        with tempfile.TemporaryDirectory() as scratch:
            log, state = Path(scratch, "log.csv"), Path(scratch, "state")
            copy_rounds(folder / f"{name}.csv", log, ROUNDS["saved"])
            command("monitor", log, "--state", state, *COLUMNS, *probabilities, *options)
            shutil.copyfile(state, folder / f"{name}.adrkte")

    _write_log(folder / "frame.csv", {"new": 0.5, "old": 0.5})
    kernel = kernels.Matern(nu=2.5, median_factor=2) + kernels.Gaussian(0.7)
    monitor = Monitor(("new", "old"), min_propensity=0.3, outcome_kernel=kernel)
    feed(monitor, folder / "frame.csv", ROUNDS["saved"])
    monitor.save(folder / "frame.adrkte")

    resumers = dict.fromkeys(COMMANDS, resume_by_command) | {"frame": resume_in_python}
    readings = {"command": {}, "python": {}}
    for name, resume in resumers.items():
        stages = {stage: resume(folder, name, n_rounds) for stage, n_rounds in ROUNDS.items()}
        readings["command" if name in COMMANDS else "python"][name] = stages
    return readings


def resume_by_command(folder, name, n_rounds):
    """Run the command on a copy of the state, with no flags, once the log has grown."""
    with tempfile.TemporaryDirectory() as scratch:
        log, state = Path(scratch, "log.csv"), Path(scratch, "state")
        copy_rounds(folder / f"{name}.csv", log, n_rounds)
        shutil.copyfile(folder / f"{name}.adrkte", state)
        printed = command("monitor", log, "--state", state)
    return {key: printed[key] for key in (*READ, *EVIDENCE, "n_new")}


def resume_in_python(folder, name, n_rounds):
    monitor = Monitor.load(folder / f"{name}.adrkte")
    if n_rounds > monitor.n_rounds:
        feed(monitor, folder / f"{name}.csv", n_rounds)
    values = monitor.result.to_dict()
    return {key: values[key] for key in (*READ, *EVIDENCE)} | {
        "witness": monitor.witness([0.0, 2.0]).tolist(),
        "trace": [column[::20].tolist() for column in monitor.trace],
    }


def copy_rounds(source, destination, n_rounds):
    destination.write_bytes(b"".join(source.read_bytes().splitlines(True)[: n_rounds + 1]))


def _write_log(path, shares):
    log = table(max(ROUNDS.values()), shares)
    log.loc[ROUNDS["saved"] + 3 :: 9, "city"] = "Riga"  # A category that the state has not seen.
    log.to_csv(path, index=False, lineterminator="\n")


def feed(monitor, path, n_rounds):
    log = pd.read_csv(path)
    contexts = log[["x", "city", "visits", "member"]].assign(
        tier=pd.Categorical(log.visits // 3),
        day=pd.Timestamp("2024-01-01") + pd.to_timedelta(log.index // 10, "D"),
    )
    rows = slice(monitor.n_rounds, n_rounds)
    monitor.update(log.y[rows], contexts[rows], log.arm[rows], log.p_new[rows])
