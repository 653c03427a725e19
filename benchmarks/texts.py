"""Level and power of the text encoders, on a change of wording and a change of subject.

Run as ``python -m benchmarks.texts``. It needs transformers, fetches the models, and takes its
texts from Sphinx (the ``docs`` extra): the program's messages, as its translators wrote them.
"""

import argparse
import gettext
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from tabulate import tabulate

from benchmarks.calibration import describe_rate
from benchmarks.field import FieldLog
from torch_adrkte import encoders, omnibus_kte, simulate
from torch_adrkte.studies import run_study

N_ROUNDS = 600
AGENT = simulate.Thompson(floor=0.2)
MODELS = [
    "builtin",
    "sentence-transformers/all-MiniLM-L6-v2",
    "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2",
]
# Each language's catalogue, and its "Certainly!". The English is the source of the French.
LANGUAGES = {
    "English": ("fr", "Certainly! "),
    "Russian": ("ru", "Конечно! "),
    "Chinese": ("zh_CN", "当然\N{FULLWIDTH EXCLAMATION MARK}"),
    "Hindi": ("hi", "ज़रूर! "),
}
FAILURE = re.compile(r"fail|error|cannot|can't|could not|invalid|unknown|unable|not found", re.I)
# The share of arm 1's texts that get the opener, and the share that become reports of a failure.
CHANGES = {"no change": (0.0, 0.0), "an opener": (0.1, 0.0), "more failures": (0.0, 0.25)}


@cache
def messages(language: str) -> tuple[list[str], np.ndarray]:
    """Those of four words or more, and whether each one's English reports a failure."""
    catalogue = files("sphinx") / "locale" / LANGUAGES[language][0] / "LC_MESSAGES" / "sphinx.mo"
    with catalogue.open("rb") as file:
        translations = gettext.GNUTranslations(file)._catalog
    sources = sorted(
        source
        for source, translation in translations.items()
        if isinstance(source, str) and len(source.split()) >= 4 and translation != source
    )
    texts = sources if language == "English" else [translations[each] for each in sources]
    return texts, np.array([FAILURE.search(each) is not None for each in sources])


@cache
def _encoder(name: str) -> encoders.Text:
    return encoders.Text(name)


@cache
def embedded(encoder: str, language: str) -> np.ndarray:
    """``(2, n, width)``: the messages, and the same after the opener."""
    texts, opener = messages(language)[0], LANGUAGES[language][1]
    both = [*texts, *(opener + each for each in texts)]
    return _encoder(encoder)(both).unflatten(0, (2, -1)).numpy()


@dataclass(frozen=True)
class Messages:
    """Each round draws a message. The agent is paid a click that ignores the text."""

    encoder: str
    language: str
    change: str

    def run(self, n_rounds: int, *, rng: Any = None) -> FieldLog:
        rng, is_failure = np.random.default_rng(rng), messages(self.language)[1]
        decisions = AGENT.play(None, rng.binomial(1, 0.3, (n_rounds, 2)).astype(float), rng)
        has_opener, fails = (
            rng.random(n_rounds) < share * decisions.A for share in CHANGES[self.change]
        )
        rows = rng.integers(len(is_failure), size=n_rounds)
        rows[fails] = rng.choice(np.flatnonzero(is_failure), fails.sum())
        Y = embedded(self.encoder, self.language)[has_opener.astype(int), rows]
        return FieldLog(Y, None, decisions.A, decisions.propensity, None, np.zeros(n_rounds))


def _omnibus(log: FieldLog) -> Any:
    return omnibus_kte(*log[:4])


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--encoders", nargs="+", default=MODELS)
    parser.add_argument("--languages", nargs="+", choices=LANGUAGES, default=list(LANGUAGES))
    parser.add_argument("--changes", nargs="+", choices=CHANGES, default=list(CHANGES))
    parser.add_argument("--runs", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(argv)

    cases = {f"{b}, {a}": (a, b) for b in options.changes for a in options.languages}
    for encoder in options.encoders:
        designs = {name: Messages(encoder, *case) for name, case in cases.items()}
        study = run_study(
            designs, N_ROUNDS, {"test": _omnibus}, replications=options.runs, seed=options.seed
        )
        rows = [[name, describe_rate(study[name, N_ROUNDS, "test"])] for name in cases]
        print(tabulate(rows, [encoder, "omnibus_kte"], "github", disable_numparse=True), end="\n\n")


if __name__ == "__main__":
    main()
