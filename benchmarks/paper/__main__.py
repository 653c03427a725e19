"""Regenerate the paper's tables and figures. Run again to resume."""

import argparse
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from benchmarks.paper.experiments import GROUPS, QUICK, Scale, experiments
from benchmarks.paper.figures import figures
from benchmarks.paper.tables import paper_rate, tables
from torch_adrkte import InputError
from torch_adrkte.simulate import IHDP
from torch_adrkte.studies import Study, run_study

NO_IHDP = "Skipping IHDP: give its file with --ihdp. docs/simulate.md says where to get it."


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    add = parser.add_argument
    add("--ihdp", type=Path, metavar="FILE", help="IHDP's example_full.csv")
    add("--dsprites", type=Path, metavar="FILE", help="the archive, in place of the drawn heart")
    add("--only", nargs="+", choices=GROUPS, default=GROUPS, help="run these experiments alone")
    add("--quick", action="store_true", help="a few short logs, to see that everything runs")
    add("--replications", type=int, metavar="N", help="logs per cell (200; 500 for commit)")
    add("--sizes", type=int, nargs="+", metavar="T", help="the curves' sizes (100 200)")
    add("--jobs", type=int, default=1, metavar="N", help="worker processes; -1 for all cores")
    add("--output", type=Path, metavar="FOLDER", help="results/paper, or results/paper-quick")
    return parser


def choose_scale(options: argparse.Namespace) -> Scale:
    scale = QUICK if options.quick else Scale()
    if (count := options.replications) is not None:
        scale = replace(scale, replications=count, commit_replications=count)
    return replace(scale, curve_sizes=options.sizes or scale.curve_sizes)


def run_experiments(options: argparse.Namespace, folder: Path) -> dict[str, Study]:
    """Run what the checkpoints in ``folder`` still lack."""
    scale = choose_scale(options)
    if options.ihdp is not None:
        # A wrong path should fail now, not after the first experiment.
        n_children = len(IHDP(options.ihdp).covariates)
        scale = replace(scale, ihdp_size=min(scale.ihdp_size, n_children))
    elif "ihdp" in options.only:
        print(NO_IHDP, file=sys.stderr)
    studies = {}
    for experiment in experiments(scale, options.ihdp, options.dsprites):
        if experiment.group in options.only:
            start = time.perf_counter()
            studies[experiment.name] = run_study(
                experiment.designs,
                experiment.sizes,
                experiment.tests,
                replications=experiment.replications,
                n_jobs=options.jobs,
                checkpoint=folder / f"{experiment.name}.jsonl",
            )
            print(f"{experiment.name}: {time.perf_counter() - start:.0f} s", file=sys.stderr)
    return studies


def write_results(studies: dict[str, Study], dsprites: Path | None, folder: Path) -> str:
    """Write the figures, every cell with its interval, and the tables, which are returned."""
    for name, figure in figures(studies, dsprites):
        figure.savefig(folder / f"{name}.png", dpi=90)
    rates = pd.concat([study.to_frame() for study in studies.values()])
    rates["paper"] = [paper_rate(cell) for study in studies.values() for cell in study]
    rates.to_csv(folder / "rates.csv", index=False)
    text = "\n\n".join(tables(studies))
    (folder / "tables.md").write_text(text + "\n", encoding="utf-8")
    return text


def main(arguments: Sequence[str] | None = None) -> None:
    parser = make_parser()
    options = parser.parse_args(arguments)
    if options.ihdp is None and set(options.only) == {"ihdp"}:
        parser.error("--only ihdp needs the file: add --ihdp FILE.")
    folder = options.output or Path("results", "paper-quick" if options.quick else "paper")
    try:
        (folder / "checkpoints").mkdir(parents=True, exist_ok=True)
        studies = run_experiments(options, folder / "checkpoints")
        text = write_results(studies, options.dsprites, folder)
    except (InputError, OSError) as error:
        parser.error(str(error))
    print(f"{text}\n\nFigures, tables.md and rates.csv are in {folder}.")


if __name__ == "__main__":
    main()
