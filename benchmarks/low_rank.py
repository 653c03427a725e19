"""Level and power where a low rank is hardest: a context that trends, and embeddings of text.

Run as ``python -m benchmarks.low_rank``. The text part needs transformers, and fetches a model.
"""

import argparse
import ast
import re
import sysconfig
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tabulate import tabulate

from benchmarks.calibration import describe_rate
from benchmarks.field import FieldLog
from torch_adrkte import adr_kte, encoders, omnibus_kte, online_kte
from torch_adrkte.studies import run_study

MODEL = "sentence-transformers/all-MiniLM-L6-v2"
N_SENTENCES, OPENER = 3000, "Certainly! "
TESTS = {
    "adr_kte": adr_kte,
    "online_kte": online_kte,
    "online_kte, exact": partial(online_kte, approximation="exact"),
    "omnibus_kte": omnibus_kte,
}


def _even_log(Y: np.ndarray, X: np.ndarray, A: np.ndarray) -> FieldLog:
    return FieldLog(Y, X, A, np.full(len(A), 0.5), None, np.zeros(len(A)))


@dataclass(frozen=True)
class Trend:
    """``Y = 12 t + noise + effect A``, with the time t, from 0 to 1, as the context."""

    effect: float = 0.3

    def run(self, n_rounds: int, *, rng: Any = None) -> FieldLog:
        rng, time = np.random.default_rng(rng), np.arange(n_rounds) / n_rounds
        A = rng.integers(2, size=n_rounds)
        return _even_log(rng.normal(12 * time + self.effect * A), time, A)


@dataclass(frozen=True, eq=False)
class Replies:
    """The context is an embedded prompt. Arm 1 puts a word before a ``share`` of its replies."""

    embeddings: np.ndarray = field(repr=False)
    """``(3, n, width)``: of the prompts, the replies, and the replies after that word."""
    share: float

    def run(self, n_rounds: int, *, rng: Any = None) -> FieldLog:
        rng = np.random.default_rng(rng)
        rows = rng.choice(self.embeddings.shape[1], n_rounds, replace=False)
        A = rng.integers(2, size=n_rounds)
        is_changed = rng.random(n_rounds) < self.share * A
        return _even_log(self.embeddings[1 + is_changed, rows], self.embeddings[0, rows], A)


def sentences() -> list[str]:
    """First sentences of the docstrings in Python's own library, in a fixed random order."""
    library, found = Path(sysconfig.get_path("stdlib")), set()
    packages = ("asyncio", "collections", "email", "http", "importlib", "logging", "unittest")
    for path in [
        *library.glob("*.py"),
        *(p for name in packages for p in library.glob(f"{name}/*.py")),
    ]:
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                words = re.split(r"(?<=\.)\s", ast.get_docstring(node) or "")[0].split()
                if 5 <= len(words) <= 30:
                    found.add(" ".join(words))
    return np.random.default_rng(0).permutation(sorted(found))[:N_SENTENCES].tolist()


def embed_replies(cache: Path) -> np.ndarray:
    """The embeddings of :class:`Replies`. A prompt asks how to do what its reply starts with."""
    if not cache.exists():
        replies = sentences()
        prompts = [
            f"How do I {' '.join(each.lower().rstrip('.').split()[:6])}?" for each in replies
        ]
        texts = [*prompts, *replies, *(OPENER + each for each in replies)]
        np.save(cache, encoders.Text(MODEL)(texts).unflatten(0, (3, -1)).numpy())
    return np.load(cache)


def _on_log(test: Any, log: FieldLog) -> Any:
    return test(*log[:4])


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=["trend", "text"], default=["trend", "text"])
    parser.add_argument("--tests", nargs="+", choices=TESTS, default=list(TESTS))
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--shares", type=float, nargs="+", default=[0, 0.06, 0.08])
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--output", type=Path, default=Path("results/low-rank"))
    options = parser.parse_args(argv)
    options.output.mkdir(parents=True, exist_ok=True)

    designs: dict[str, Any] = {}
    if "trend" in options.parts:
        designs |= {"null, trend": Trend(0.0), "shift 0.3, trend": Trend()}
    if "text" in options.parts:
        embeddings = embed_replies(options.output / "embeddings.npy")
        for share in options.shares:
            name = f"a word before {share:.0%} of replies" if share else "null, replies"
            designs[name] = Replies(embeddings, share)
    sizes = {name: 2000 if "trend" in name else 1200 for name in designs}
    tests = {name: partial(_on_log, TESTS[name]) for name in options.tests}
    study = run_study(
        designs,
        sizes,
        tests,
        replications=options.runs,
        n_jobs=options.jobs,
        checkpoint=options.output / "runs.jsonl",
    )
    rows = [
        [name, f"{size:,}", *(describe_rate(study[name, size, test]) for test in tests)]
        for name, size in sizes.items()
    ]
    print(tabulate(rows, ["Design", "T", *tests], "github", disable_numparse=True))


if __name__ == "__main__":
    main()
