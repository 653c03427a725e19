"""A design and tests that cost next to nothing and whose power is known."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from scipy.special import ndtr

from torch_adrkte.simulate import Decisions, Design, Rounds


@dataclass(frozen=True)
class Gaussian:
    mean: float = 0.0

    def draw(self, n_rounds, rng):
        return Rounds(None, self.mean + rng.standard_normal((n_rounds, 2)))


@dataclass(frozen=True)
class Coin:
    def play(self, X, rewards, rng):
        return Decisions(rng.integers(2, size=len(rewards)), np.full(len(rewards), 0.5))


DESIGNS = {"null": Design(Gaussian(), Coin()), "shift": Design(Gaussian(0.25), Coin())}


def z_test(log):
    statistic = log.Y.sum() / np.sqrt(len(log))
    return SimpleNamespace(statistic=statistic, pvalue=ndtr(-statistic))


def random_test(log, *, rng=None):
    return np.random.default_rng(rng).random()


def assert_same(first, second):
    assert repr(first) == repr(second)
    for one, other in zip(first, second, strict=True):
        np.testing.assert_array_equal(one.statistics, other.statistics)
        np.testing.assert_array_equal(one.pvalues, other.pvalues)
        assert (one.refusals, one.warnings) == (other.refusals, other.warnings)
