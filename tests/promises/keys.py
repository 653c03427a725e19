"""Record the keys of everything that is printed or returned as JSON, with their values' types."""

import inspect
import json
import tempfile
from functools import partial
from pathlib import Path

from tests.promises.programs import RESULTS, TWO_ARMS, command, sample, table

TYPES = {
    dict: "object",
    list: "array",
    str: "string",
    bool: "boolean",
    int: "integer",
    float: "number",
    type(None): "null",
}
COLUMNS = ("--outcome", "y", "--action", "arm", "--context", "x", "city")


def record(export, folder):
    takes_per_round = [
        name
        for name in RESULTS
        if "per_round" in inspect.signature(sample(name).to_dict).parameters
    ]
    names = [*COMMANDS, *FRAMES, *RESULTS, *(f"{name} per_round" for name in takes_per_round)]
    return {name: keys_of(name) for name in names}


def keys_of(name):
    """Each key's path, such as ``contrasts[].pvalue``, with the types found there."""
    found = {}
    for path, kind in _walk(json.loads(json.dumps(_output(name), allow_nan=False)), ""):
        found.setdefault(path, set()).add(kind)
    return {path: " | ".join(sorted(kinds)) for path, kinds in sorted(found.items()) if path}


def _walk(value, path):
    yield path.removeprefix("."), TYPES[type(value)]
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _walk(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from _walk(item, f"{path}[]")


def _output(name):
    if name in COMMANDS:
        with tempfile.TemporaryDirectory() as folder:
            return COMMANDS[name](Path(folder))
    if name in FRAMES:
        return json.loads(FRAMES[name]().to_json(orient="records"))
    result, _, per_round = name.partition(" ")
    return sample(result).to_dict(per_round=True) if per_round else sample(result).to_dict()


def _test(shares, folder):
    table(120, shares).to_csv(folder / "log.csv", index=False)
    probabilities = [f"p_{arm}" for arm in shares]
    return command("test", folder / "log.csv", *COLUMNS, "--propensity", *probabilities)


def _monitor(n_rounds, folder):
    table(100)[:n_rounds].to_csv(folder / "log.csv", index=False)
    flags = ("--propensity", "p_drawn", "--propensity-of", "chosen", "--min-propensity", 0.3)
    return command("monitor", folder / "log.csv", "--state", folder / "state", *COLUMNS, *flags)


def _scorecard(folder):
    log = table(600)
    log = log.assign(user=log.index // 2, spend=log.y.clip(0), time=log.index)
    log.to_csv(folder / "log.csv", index=False)
    asked = ("--metrics", "y", "spend", "city", "--control", "old", "--by", "member")
    design = ("--action", "arm", "--propensity", "p_new", "p_old", "--unit", "user")
    return command("test", folder / "log.csv", *asked, *design, "--time", "time")


def _texts(folder):
    log = table(200)
    log["reply"] = [f"The {arm} one is number {row}." for row, arm in enumerate(log.arm)]
    log.to_csv(folder / "log.csv", index=False)
    design = ("--action", "arm", "--propensity", "p_new", "p_old", "--encoder", "builtin")
    return command("test", folder / "log.csv", "--outcome", "reply", *design)


def _monitor_arms(folder):
    table(200, {"new": 0.4, "old": 0.3, "other": 0.3}).to_csv(folder / "log.csv", index=False)
    flags = ("--propensity", "p_new", "p_old", "p_other", "--min-propensity", 0.15)
    state = ("--state", folder / "state", "--control", "old")
    return command("monitor", folder / "log.csv", *state, *COLUMNS, *flags)


def _demo(folder):
    return command("demo", "--rounds", 300, "--report", folder / "report.html")


COMMANDS = {
    "adr-kte test, two arms": partial(_test, TWO_ARMS),
    "adr-kte test, untested pairs": partial(_test, {"new": 0.48, "old": 0.48, "rare": 0.04}),
    "adr-kte demo": _demo,
    "adr-kte monitor, one arm so far": partial(_monitor, 1),
    "adr-kte monitor, no evidence": partial(_monitor, 8),
    "adr-kte monitor, rejected": partial(_monitor, 100),
    "adr-kte info": lambda folder: command("info"),
    "adr-kte test, a scorecard": _scorecard,
    "adr-kte test, texts": _texts,
    "adr-kte monitor, against a control": _monitor_arms,
}
TABLES = ("arms", "segments", "periods", "quantiles", "shares")
FRAMES = {
    "study frame": lambda: sample("study").to_frame(),
    "study frame of replicates": lambda: sample("study").to_frame(replicates=True),
    "scorecard frame": lambda: sample("scorecard").to_frame(),
    **{
        f"scorecard frame of {name}": lambda name=name: sample("scorecard").to_frame(name)
        for name in TABLES
    },
}
