"""Quantiles in the far tails."""

import numpy as np
import pytest
import torch

from benchmarks.scorecard import slowed_log, true_gap
from torch_adrkte import distribution_effects, mean_test

FAR = [0.002, 0.01, 0.97, 0.99, 0.998]


def test_the_99th_percentile_of_a_slowed_arm():
    logs = (slowed_log(20_000, np.random.default_rng(seed)) for seed in range(9))
    found = [torch.cat(distribution_effects(*log).quantile_differences(0.99)) for log in logs]
    (estimate, low, high), truth = torch.stack(found, dim=1).numpy(), true_gap(0.99)
    assert np.median(estimate) == pytest.approx(truth, rel=0.15)
    assert (low < truth).all() and (truth < high).all() and np.median(high - low) < 2.5 * truth


DRAWS = {
    "heavy": lambda rng, n: rng.standard_cauchy(n),
    "capped": lambda rng, n: rng.exponential(size=n).clip(max=4),
    "gap": lambda rng, n: rng.random(n) + 100 * (rng.random(n) < 0.007),
    "mostly 0": lambda rng, n: (rng.random(n) < 0.02) * rng.lognormal(size=n),
}


@pytest.mark.parametrize("kind", DRAWS)
def test_a_fixed_design_gives_the_samples_own_far_quantiles(kind):
    rng = np.random.default_rng(0)
    A = rng.integers(2, size=9000)
    Y = DRAWS[kind](rng, 9000) * (1 + 9 * A)
    for arm, band in distribution_effects(Y, None, A, 0.5).quantiles(FAR).items():
        ordered = np.sort(Y[arm == A])
        ranks = (np.array(FAR) * len(ordered)).astype(int)
        estimate, low, high = np.stack(band)
        assert (ordered[ranks - 2] <= estimate).all() and (estimate <= ordered[ranks + 2]).all()
        assert (low <= estimate).all() and (estimate <= high).all()


def test_a_level_past_the_log_is_unbounded():
    _, low, high = distribution_effects(*slowed_log(400, np.random.default_rng(0))).quantiles(FAR)[
        1
    ]
    assert torch.isinf(low[0]) and torch.isinf(high[-1]) and torch.isfinite(low[-1])


def test_the_plain_average_counts_every_round_alike():
    log = slowed_log(2000, np.random.default_rng(0), is_adaptive=True)
    weighted, plain = (mean_test(*log, average=each) for each in ("weighted", "plain"))
    assert len(plain.weights[1:].unique()) == 1 < len(weighted.weights[1:].unique())
    assert plain.weights.sum() == pytest.approx(1)


def test_quantiles_follow_the_weights_where_units_differ_in_size():
    rng = np.random.default_rng(0)
    sizes = np.where(rng.random(3000) < 0.8, 1, 40)
    unit, levels = np.arange(3000).repeat(sizes), np.array([0.5, 0.9, 0.95, 0.96, 0.99])
    A, Y = rng.integers(2, size=3000)[unit], rng.lognormal(sizes[unit] == 1, 0.5)
    found = distribution_effects(Y, None, A, 0.5, unit=unit).quantiles(levels)[1]
    ranks = [np.average(Y[A == 1] <= y, weights=1 / sizes[unit][A == 1]) for y in found[0].tolist()]
    assert ranks == pytest.approx(levels, abs=0.003) and found.high[2] < 1.3 * found.estimate[2]
