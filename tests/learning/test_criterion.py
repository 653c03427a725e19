"""The pilot's batches and the criterion, against sums written out by hand."""

import numpy as np
import pytest
import torch

from tests.learning.logs import make_log
from torch_adrkte import adr_kte
from torch_adrkte.data.experiment import read_experiment
from torch_adrkte.data.settings import Settings
from torch_adrkte.kernels import Custom
from torch_adrkte.learning.pilot import (
    Folds,
    Pilot,
    held_out_scores,
    power_criterion,
    score_products,
)

LINEAR = Custom(lambda x, y: x @ y.T)


def make_pilot(log, n_pilot, **options):
    settings = Settings(**options)
    return Pilot(read_experiment(*log, settings), (1, 0), n_pilot)


def test_the_criterion_is_a_studentized_sum_over_distinct_rounds():
    batch = make_pilot(make_log(40), 20).batch(np.arange(15), np.arange(15, 20))
    scores = batch.to_scores @ batch.outcomes
    pairs = torch.stack([scores[t] @ scores[s] for t in range(15) for s in range(t)])
    products = score_products(LINEAR, batch.outcomes, batch)
    torch.testing.assert_close(power_criterion(products, batch), pairs.sum() / pairs.norm())
    by_hand = torch.stack([scores[t] @ scores[:t].sum(dim=0) for t in range(15, 20)])
    torch.testing.assert_close(held_out_scores(products, batch), by_hand)


def test_a_batch_of_the_whole_log_gives_the_tests_own_scores():
    log = make_log(60)
    result, pilot = adr_kte(*log), make_pilot(log, 60)
    scores = pilot.batch(np.arange(60), np.arange(0)).to_scores @ result.witness() / pilot.weights
    torch.testing.assert_close(scores[result.rounds], result.scores)


def test_training_scores_do_not_use_held_out_outcomes():
    batch = make_pilot(make_log(40), 20).batch(np.arange(0, 20, 2), np.arange(1, 20, 2))
    assert not batch.to_scores[:10, 10:].any() and batch.to_scores[10:, :10].any()


@pytest.mark.parametrize("batch_size", [16, 50, 512])
def test_each_pass_deals_every_round_once_and_keeps_the_folds_apart(batch_size):
    _, *rest = make_log(120)
    pilot = make_pilot((np.arange(120.0), *rest), 60, batch_size=batch_size)
    folds = Folds(pilot, 0.25, np.random.default_rng(0))
    for _ in range(2):
        batches = list(folds)
        training = torch.cat([batch.outcomes[: batch.n_training] for batch in batches]).tolist()
        held_out = torch.cat([batch.outcomes[batch.n_training :] for batch in batches]).tolist()
        assert sorted(training + held_out) == list(range(60))
        assert sorted(held_out) == sorted(folds.held_out) and len(held_out) == 15
        assert len(batches) == -(-60 // batch_size)


def test_scores_estimate_the_effect_when_a_third_arm_is_left_out():
    pilot = make_pilot(make_log(3000, shift=1.0, width=4, n_arms=3), 3000, batch_size=128)
    batches = Folds(pilot, 0, np.random.default_rng(0))
    total = sum((batch.to_scores @ batch.outcomes).sum(dim=0) for batch in batches)
    assert len(pilot) < 2500
    assert (total / pilot.weights.sum())[:3].tolist() == pytest.approx([1, 1, 0], abs=0.15)
