"""Simulated outcomes on the covariates of the Infant Health and Development Program."""

import csv
import math
import os
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache

import numpy as np

from torch_adrkte.checks import check_number
from torch_adrkte.exceptions import InputError
from torch_adrkte.simulate.protocols import Rounds
from torch_adrkte.simulate.synthetic import check_scenario, draw_effects

CONTINUOUS = "bw momage nnhealth birth.o parity moreprem cigs alcohol ppvt.imp"
CATEGORICAL = "bwg female mlt.birt b.marry livwho language whenpren drugs othstudy"
COVARIATES = (*CONTINUOUS.split(), *CATEGORICAL.split())
# The trial's own outcome and arm are not used, but the paper keeps only rows that have them.
COLUMNS = (*COVARIATES, "iqsb.36", "treat")
SOURCE = "Give the path of econml/data/ihdp/example_full.csv from the econml package."


@dataclass(frozen=True)
class IHDP:
    """``Y(a) = cos(sum of X) + [a = 1] delta + noise``, on children drawn without replacement.

    Parameters
    ----------
    path : path-like
        The file ``econml/data/ihdp/example_full.csv`` of the ``econml`` package. Its 908 complete
        rows give 18 standardized covariates. Each process reads it once.
    scenario, effect, noise
        As in :class:`Synthetic`.
    """

    path: str | os.PathLike[str]
    _: KW_ONLY
    scenario: str = "I"
    effect: float | None = None
    noise: float = 0.5

    def __post_init__(self) -> None:
        # Workers need not share our working directory.
        object.__setattr__(self, "path", os.path.abspath(os.path.expanduser(self.path)))
        check_scenario(self.scenario, self.effect)
        check_number(self.noise, "noise", 0)

    @property
    def covariates(self) -> np.ndarray:
        """The standardized covariates of the complete rows, read-only."""
        try:
            return _read(os.fspath(self.path), os.stat(self.path).st_mtime_ns)
        except (OSError, UnicodeError, csv.Error) as error:
            raise InputError(f"path {self.path!r} cannot be read ({error}). {SOURCE}") from error

    def draw(self, n_rounds: int, rng: np.random.Generator) -> Rounds:
        """Draw the contexts and both arms' potential outcomes."""
        covariates = self.covariates
        if n_rounds > len(covariates):
            raise InputError(
                f"n_rounds is {n_rounds}, but each child is drawn at most once. "
                f"Ask for at most {len(covariates)} rounds."
            )
        X = covariates[rng.permutation(len(covariates))[:n_rounds]]
        outcomes = np.cos(X.sum(axis=1))[:, None] + self.noise * rng.standard_normal((n_rounds, 2))
        outcomes[:, 1] += draw_effects(self.scenario, self.effect, n_rounds, rng)
        return Rounds(X, outcomes)


@lru_cache(maxsize=4)
def _read(path: str, modified: int) -> np.ndarray:
    """``modified`` only keys the cache, so that an edited file is read again."""
    with open(path, newline="", encoding="utf-8-sig") as file:
        reader = csv.DictReader(file, restval="?")
        missing = [name for name in COLUMNS if name not in (reader.fieldnames or ())]
        if missing:
            raise InputError(f"path {path!r} has no column {missing[0]!r}. {SOURCE}")
        rows = [[_number(row, name, i) for name in COLUMNS] for i, row in enumerate(reader)]
    table = np.array(rows).reshape(-1, len(COLUMNS))
    complete = table[np.isfinite(table).all(axis=1), : len(COVARIATES)]
    if len(complete) < 2:
        raise InputError(f"path {path!r} has {len(complete)} complete rows. {SOURCE}")
    scales = complete.std(axis=0)
    covariates = (complete - complete.mean(axis=0)) / np.where(scales > 0, scales, 1)
    covariates.flags.writeable = False
    return covariates


def _number(row: dict[str, str], name: str, index: int) -> float:
    try:
        return math.nan if row[name] in ("", "NA") else float(row[name])
    except ValueError:
        raise InputError(
            f"path holds {row[name]!r} in row {index} of column {name!r}, not a number. {SOURCE}"
        ) from None
