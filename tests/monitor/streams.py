"""Small streams for the monitor's tests."""

from itertools import pairwise

import numpy as np
import pytest

from torch_adrkte import Monitor, simulate

each_witness = pytest.mark.parametrize("witness", ["kernel", "omnibus"])


def stream(n_rounds, scenario="III", rng=0, **environment):
    log = simulate.run(
        simulate.Synthetic(scenario=scenario, **environment),
        simulate.EpsilonGreedy(),
        n_rounds,
        rng=rng,
    )
    return log.Y, log.X, log.A, log.propensity


def coin(n_rounds, rng=0):
    """A generator, fair draws of two arms, and their probabilities."""
    generator = np.random.default_rng(rng)
    return generator, generator.integers(2, size=n_rounds), np.full(n_rounds, 0.5)


def part(columns, rows):
    return [None if column is None else column[rows] for column in columns]


def path_of(columns, cuts=(), **options):
    """The log e-value after every round, with a new batch starting at each cut."""
    monitor = Monitor(**{"min_propensity": 0.1} | options)
    edges = [0, *cuts, len(columns[2])]
    batches = [part(columns, slice(*ends)) for ends in pairwise(edges)]
    return np.concatenate([monitor.update(*batch).log_evalues for batch in batches])


def assert_same_path(first, second):
    assert np.ptp(first) > 0.1, "no bet was placed, so the comparison shows nothing"
    np.testing.assert_allclose(first, second, rtol=1e-9, atol=1e-9)
