"""Record what a release promises: ``python -m tests.promises.record EXPORT [PART...]``."""

import argparse
import json
import os
import shutil
import sys
import tempfile
import warnings
from importlib import import_module
from pathlib import Path

from tests.promises.records import RECORDED, files_of

# Each is a module with ``record(export, folder)``, which may leave files in the folder.
PARTS = ("names", "flags", "keys", "pages", "pickles", "monitors")
WIDTH = 100


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.promises.record")
    parser.add_argument("export", type=Path, help="a folder with the release's source tree")
    parser.add_argument(
        "parts", nargs="*", metavar="part", help=f"{', '.join(PARTS)}; by default all"
    )
    arguments = parser.parse_args()
    export, parts = arguments.export.resolve(), dict.fromkeys(arguments.parts or PARTS)
    if unknown := [part for part in parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}")

    # A record that names a GPU would fail on every machine without one.
    os.environ["CUDA_VISIBLE_DEVICES"] = ""
    sys.path.insert(0, str(export))
    package = import_module("torch_adrkte")
    if Path(package.__file__).parents[1] != export:
        parser.error(f"{export} holds no torch_adrkte")
    version = package.__version__
    for part in parts:
        for path in (RECORDED / part / f"{version}.json", files_of(part, version)):
            if path.exists():
                parser.error(f"{path} exists, and a record is never written again")

    warnings.simplefilter("ignore", package.ExperimentWarning)
    for part in parts:
        write(part, version, export)
        print(f"Recorded the {part} of {version}.")


def write(part, version, export):
    """Work in a scratch folder, so that a failure leaves no half of a record."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "files")
        folder.mkdir()
        text = laid_out(import_module(f"tests.promises.{part}").record(export, folder))
        (RECORDED / part).mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            shutil.copytree(folder, files_of(part, version))
    with open(RECORDED / part / f"{version}.json", "x", encoding="utf-8", newline="\n") as file:
        file.write(f"{text}\n")


def laid_out(value, indent="", lead=""):
    """JSON with a line for each item, except where a whole list or object fits on one."""
    line = indent + lead + json.dumps(value, allow_nan=False)
    if len(line) < WIDTH or not value or not isinstance(value, dict | list | tuple):
        return line
    inner = indent + " "
    if isinstance(value, dict):
        items = [laid_out(item, inner, f"{json.dumps(key)}: ") for key, item in value.items()]
    else:
        items = [laid_out(item, inner) for item in value]
    opening, closing = "{}" if isinstance(value, dict) else "[]"
    return "\n".join([indent + lead + opening, ",\n".join(items), indent + closing])


if __name__ == "__main__":
    main()
