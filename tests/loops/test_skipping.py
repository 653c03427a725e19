"""Batches that a training loop steps over."""

import pytest
import torch
from torch import distributed, nn
from torch.utils.data import DataLoader

from tests.loops.batches import batch, changed, module
from torch_adrkte import ADRKTE, InputError, policies
from torch_adrkte.kernels import Gaussian, Matern

Y, X, A, P = batch()
THREE = torch.stack([1 - P, 0.6 * P, 0.4 * P], dim=1)
NAMES = [("old", "new")[arm] for arm in A]
UNUSABLE = {
    "one arm": (Y, X, A * 0, P),
    "one arm of a fixed design": (Y, X, A * 0 + 1, 0.95),
    "three rounds": (Y[:3], X[:3], torch.tensor([0, 1, 0]), P[:3]),
    "no rounds": (Y[:0], X[:0], A[:0], P[:0]),
    "infinite outcome": (changed(Y, 30, torch.inf), X, A, P),
    "NaN context": (Y, changed(X, 2, torch.nan), A, P),
    "too large to square": (Y * 1e200, X, A, P),
    "only a third arm beside": (Y, X, 2 * A, THREE),
}
both_paths = pytest.mark.parametrize("wait_free", [False, True], ids=["checked", "wait-free"])


def skipping(wait_free, **options):
    scale = nn.Parameter(torch.tensor(1.0))
    kernels = {"outcome_kernel": Matern(scale), "context_kernel": Gaussian(nn.Parameter(2 * scale))}
    return module(skip_unusable=True, wait_free=wait_free, **kernels, **options)


@both_paths
@pytest.mark.parametrize("log", UNUSABLE.values(), ids=UNUSABLE)
def test_an_unusable_batch_gives_zero_with_zero_gradients(log, wait_free):
    inputs, statistic = [each.clone().requires_grad_() for each in log[:2]], skipping(wait_free)
    value, skipped = statistic(*inputs, *log[2:], with_skipped=True)
    assert (value.item(), value.dtype, skipped.item()) == (0, torch.float64, True)
    for gradient in torch.autograd.grad(value, [*inputs, *statistic.parameters()]):
        assert not gradient.any()


@both_paths
def test_a_usable_batch_is_not_changed(wait_free):
    value, skipped = module(skip_unusable=True, wait_free=wait_free)(Y, X, A, P, with_skipped=True)
    assert value == module(wait_free=wait_free)(Y, X, A, P) != 0 and not skipped


@both_paths
def test_a_batch_no_longer_than_the_pilot_is_skipped(wait_free):
    assert skipping(wait_free, n_pilot=31)(Y, X, A, P, with_skipped=True)[1]


@both_paths
def test_an_overflow_is_seen_in_any_container_and_an_empty_loader_is_short(wait_free):
    spoilt = changed(Y, 30, torch.inf)
    for outcomes in (list(spoilt), {"y": spoilt}, [{"y": y} for y in spoilt]):
        assert skipping(wait_free)(outcomes, X, A, P, with_skipped=True) == (0, True)
    statistic = skipping(wait_free, outcome_encoder=nn.Linear(3, 2))
    assert statistic(DataLoader(Y[:0]), X[:0], A[:0], P[:0], with_skipped=True) == (0, True)


@both_paths
def test_an_overflow_in_a_hidden_layer_moves_no_weight_under_a_gradient_scaler(wait_free):
    encoder = nn.Sequential(nn.Linear(3, 4), nn.Linear(4, 2))
    nn.init.constant_(encoder[0].weight, 6e4)
    statistic, scaler = skipping(wait_free, outcome_encoder=encoder), torch.amp.GradScaler("cpu")
    before = nn.utils.parameters_to_vector(encoder.parameters())
    with torch.autocast("cpu", dtype=torch.float16):
        value = statistic(Y, X, A, P)
    scaler.scale(value).backward()
    scaler.step(torch.optim.SGD(statistic.parameters(), lr=1))
    assert value == 0 and nn.utils.parameters_to_vector(encoder.parameters()).equal(before)
    assert wait_free or not encoder[1].weight.grad.any()


@both_paths
def test_an_encoder_s_overflow_leaves_the_gradient_scaler_alone(wait_free):
    encoder = nn.Linear(3, 2)
    nn.init.constant_(encoder.weight, 6e4)
    statistic, scaler = skipping(wait_free, outcome_encoder=encoder), torch.amp.GradScaler("cpu")
    with torch.autocast("cpu", dtype=torch.float16):
        value, skipped = statistic(Y, X, A, P, with_skipped=True)
    scaler.scale(value).backward()
    scaler.step(torch.optim.SGD(statistic.parameters(), lr=1))
    scaler.update()
    assert skipped and scaler.get_scale() == 2**16 and (encoder.weight == 6e4).all()


@both_paths
@pytest.mark.skipif(not distributed.is_available(), reason="this torch has no distributed")
def test_data_parallel_training_goes_on(wait_free):
    # torch's own stand-in for a process group, which opens no socket.
    fake = pytest.importorskip("torch.testing._internal.distributed.fake_pg")
    from torch.distributed.algorithms.ddp_comm_hooks.debugging_hooks import noop_hook

    distributed.init_process_group("fake", store=fake.FakeStore(), rank=0, world_size=1)
    try:
        statistic = skipping(wait_free, outcome_encoder=nn.Linear(3, 2))
        parallel, moved = nn.parallel.DistributedDataParallel(statistic), []
        # The stand-in's sum returns nothing, and one process has nothing to sum.
        parallel.register_comm_hook(None, noop_hook)
        for log in (UNUSABLE["one arm"], UNUSABLE["three rounds"], (Y, X, A, P)):
            parallel(*log).backward()
            moved.append(bool(statistic.outcome_encoder.weight.grad.any()))
    finally:
        distributed.destroy_process_group()
    assert moved == [False, False, True]


@pytest.mark.parametrize(
    ("options", "log"),
    [
        ({}, (Y, X, ["old"] * 32, 0.05)),
        ({"arms": ("new", "old")}, (Y, X, ["old"] * 32, P)),
        ({"arms": ("new", "other")}, (Y, X, NAMES, policies.Chosen(P))),
        ({"arms": (2, 0)}, (Y, X, A, policies.Logged(THREE, labels=[0, 1, 2]))),
        ({"preset": "paper"}, (Y, X, A * 0, P.expand(32, 32))),
        ({}, (Y, X, torch.arange(32) % 2, P, torch.arange(32) % 2)),
        ({"rounds": "shared"}, (Y, X, changed(A * 0, 0, 1), changed(P * 0, 0, 0.5))),
    ],
    ids=["names", "named pair", "chosen", "listed", "paper", "two units", "one shared round"],
)
def test_the_checked_path_skips_under_every_design(options, log):
    with pytest.raises(InputError):
        ADRKTE(**options)(*log)
    assert ADRKTE(skip_unusable=True, **options)(*log, with_skipped=True) == (0, True)


@pytest.mark.parametrize(
    ("arms", "log", "message"),
    [
        (("New", "old"), (Y, X, NAMES, P), "spelt"),
        (("New", "old"), (Y, X, NAMES, policies.Fixed({"old": 0.5, "new": 0.5})), "spelt"),
        (None, (Y[1:], X, A * 0, P), "31 rows"),
        (None, (changed(Y, 3, torch.nan).numpy(), X, A, P), "row 3"),
        (None, (Y, X, changed(A, 0, 0), changed(P, 0, 0.0)), "positivity"),
    ],
)
def test_a_mistake_is_not_skipped(arms, log, message):
    with pytest.raises(InputError, match=message):
        ADRKTE(skip_unusable=True, arms=arms)(*log)
