"""The wait-free path: the checked path's number, with no value read."""

import pickle

import pytest
import torch
from torch import nn
from torch.autograd import gradcheck, gradgradcheck
from torch.func import functional_call, grad, vmap
from torch.utils.data import DataLoader, TensorDataset

from tests.loops.batches import batch, changed, module
from torch_adrkte import InputError, MemoryBudgetError, policies
from torch_adrkte.kernels import Custom, Gaussian, Laplacian, Matern

Y, X, A, P = batch()
THREE = torch.stack([1 - P, 0.6 * P, 0.4 * P], dim=1)
OF_THREE = A * (1 + torch.arange(32) % 2)
ROUNDED = changed(THREE, 20, torch.tensor([0.33, 0.33, 0.33]))
RARE = torch.where((A == 0) & (torch.arange(32) % 4 > 0), 1e-4 * (1 + torch.arange(32) // 3), P)
CASES = {
    "plain": ({}, (Y, X, A, P)),
    "options": ({"arms": (0, 1), "n_pilot": 9, "ridge": 0.3, "clip": 0.8}, (Y, X, A, P)),
    "no contexts": ({"context_kernel": None}, (Y[:, 0], None, A.bool(), P.float())),
    "fixed design": ({}, (Y, X, A, 0.3)),
    "fixed design, reversed": ({"arms": (0, 1)}, (Y, None, A, 0.999)),
    "fixed design, as a tensor": ({}, (Y, X, A, torch.tensor(0.3))),
    "fixed design, as an array": ({}, (Y, X, A, torch.tensor(0.3).numpy())),
    "loader": ({}, (Y, DataLoader(TensorDataset(X, A), 5), A, P)),
    "dicts": ({}, (Y, [{"a": x[0], "b": x[1]} for x in X], A, P)),
    "chosen": ({}, (Y, X, A, policies.Chosen(P))),
    "two columns": ({}, (Y, X, A.double(), policies.Logged(torch.stack([1 - P, P], dim=1)))),
    "three arms": ({"arms": (2, 0)}, (Y, X, OF_THREE, ROUNDED)),
    "remote chances": ({}, (Y, X, A, RARE)),
    "sums": ({"outcome_kernel": Laplacian(1.0) + Matern(2.0, nu=2.5)}, (Y, X, A, P)),
    "scales": ({"context_kernel": Matern([1.0, 2.0]) + Gaussian(1.0)}, (Y, X, A, P)),
    "constant contexts": ({"context_kernel": Gaussian(1.0) + Gaussian(2.0)}, (Y, X * 0, A, P)),
    "constant outcomes": ({}, (Y * 0 + 3, X, A, P)),
    "ties": ({"outcome_kernel": Laplacian(1.0)}, (Y.round().float(), X > 0, A, P)),
    "time stamps": ({}, (Y, 2**60 + torch.arange(32), A, P)),
    "far, wide and tied": (
        {"outcome_kernel": Laplacian(9.0)},
        (1e6 + batch(width=100)[0][torch.arange(32) % 20].view(32, 10, 10), X, A, P),
    ),
    "shortest": ({}, (Y[:4], X[:4], torch.tensor([0, 1, 1, 0]), P[:4])),
    "long": ({"approximation": "exact"}, batch(310)),
}


@pytest.mark.parametrize(("options", "log"), CASES.values(), ids=CASES)
def test_the_value_and_the_gradient_are_the_checked_path_s(options, log):
    outcomes, found = log[0].clone().requires_grad_(), []
    for wait_free in (True, False):
        statistic = module(wait_free=wait_free, **options)(outcomes, *log[1:])
        found.append([statistic, *torch.autograd.grad(statistic, outcomes)])
    torch.testing.assert_close(*found)


@pytest.mark.parametrize("pi_matrix", [P, 0.4], ids=["logged", "fixed"])
@pytest.mark.parametrize("width", [3, 70], ids=["by differences", "by products"])
def test_gradcheck(pi_matrix, width):
    def statistic(Y, X, on_Y, on_X):
        kernels = {"outcome_kernel": Gaussian(on_Y), "context_kernel": Matern(on_X)}
        return module(wait_free=True, **kernels)(Y, X, A, pi_matrix)

    scales = torch.tensor(width**0.5).double(), torch.tensor([1.0, 2.0]).double()
    inputs = [each.clone().requires_grad_() for each in (batch(width=width)[0], X, *scales)]
    assert gradcheck(statistic, inputs, fast_mode=True, check_forward_ad=True)
    assert gradgradcheck(statistic, inputs, fast_mode=True)


@pytest.mark.parametrize(
    "case",
    ["plain", "fixed design", "fixed design, as a tensor", "three arms", "far, wide and tied"],
)
def test_it_runs_on_tensors_that_hold_no_values(case):
    options, log = CASES[case]
    outcomes, *rest = (each.to("meta") if torch.is_tensor(each) else each for each in log)
    statistic = module(wait_free=True, skip_unusable=True, **options)
    statistic(outcomes.requires_grad_(), *rest).backward()
    assert outcomes.grad.is_meta and outcomes.grad.shape == outcomes.shape


def with_parameters():
    torch.manual_seed(0)
    kernel = Matern(nn.Parameter(torch.tensor(1.0))) + Gaussian(2.0)
    return module(
        wait_free=True, skip_unusable=True, outcome_kernel=kernel, outcome_encoder=nn.Linear(3, 2)
    )


@pytest.mark.slow
@pytest.mark.parametrize("pi_matrix", [P, 0.4], ids=["logged", "fixed"])
def test_it_compiles_to_one_graph_for_every_batch(pi_matrix):
    torch.compiler.reset()
    if torch.__version__ < "2.13" and not hasattr(torch._dynamo.config, "enable_trace_contextlib"):
        pytest.skip("this torch cannot compile a context manager")
    statistic = with_parameters()
    backend = "aot_eager" if pi_matrix is P else "eager"
    compiled = torch.compile(statistic, fullgraph=True, backend=backend)
    compiled(Y, X, A, pi_matrix, with_skipped=True)
    with torch._dynamo.config.patch(error_on_recompile=True):
        for arms in (A, A * 0):
            found = []
            for function in (compiled, statistic):
                value, skipped = function(Y, X, arms, pi_matrix, with_skipped=True)
                found.append([value, skipped, *torch.autograd.grad(value, statistic.parameters())])
            torch.testing.assert_close(*found)


@pytest.mark.filterwarnings("error")
def test_vmap_and_grad_give_each_batch_its_own_gradient():
    statistic = with_parameters()
    logs = [batch(seed=1), batch(seed=2), (Y, X, A * 0, P)]
    stacked = [torch.stack(parts) for parts in zip(*logs, strict=True)]
    of_parameters = grad(lambda values, log: functional_call(statistic, values, tuple(log)))
    found = vmap(of_parameters, (None, 0))(dict(statistic.named_parameters()), stacked)
    for number, log in enumerate(logs):
        expected = torch.autograd.grad(statistic(*log), statistic.parameters())
        torch.testing.assert_close([each[number] for each in found.values()], list(expected))
    total = torch.autograd.grad(vmap(statistic)(*stacked).sum(), statistic.parameters())
    torch.testing.assert_close([each.sum(dim=0) for each in found.values()], list(total))


def test_autocast_reaches_only_the_encoder():
    statistic = with_parameters()
    with torch.autocast("cpu", dtype=torch.bfloat16):
        features, found = statistic.outcome_encoder(Y.float()), statistic(Y, X, A, P)
    statistic.outcome_encoder = None
    assert features.dtype == torch.bfloat16 and found == statistic(features, X, A, P)


INVALID = {
    "probability 0": (A, changed(P, 0, 0.0)),
    "probability 1": (A, changed(P, 31, 1.0)),
    "a fixed percentage": (A, torch.tensor(50.0)),
    "a percentage": (A, changed(P, 3, 50.0)),
    "a missing probability": (A, changed(P, 3, torch.nan)),
    "an unknown arm": (changed(A, 5, 2), P),
    "a negative arm": (changed(A, 5, -1), 0.5),
    "a fractional arm": (changed(A.double(), 5, 0.5), P),
    "a missing arm": (changed(A.double(), 5, torch.nan), P),
    "a row that does not sum to 1": (OF_THREE, changed(THREE, 2, 0.3)),
    "a negative third arm": (OF_THREE, changed(THREE, 0, torch.tensor([0.6, 0.6, -0.2]))),
    "an impossible draw": (changed(OF_THREE, 0, 2), changed(THREE, 0, torch.tensor([0.5, 0.5, 0]))),
}


@pytest.mark.parametrize("skip_unusable", [False, True])
@pytest.mark.parametrize("design", INVALID.values(), ids=INVALID)
def test_what_the_checked_path_refuses_is_nan_and_is_never_skipped(design, skip_unusable):
    with pytest.raises(InputError):
        module(skip_unusable=skip_unusable)(Y, X, *design)
    outcomes, statistic = Y.clone(), module(wait_free=True, skip_unusable=skip_unusable)
    value, skipped = statistic(outcomes.requires_grad_(), X, *design, with_skipped=True)
    value.relu().backward()
    assert value.isnan() and outcomes.grad.isnan().any() and not skipped


def test_an_unusable_batch_is_nan_unless_it_may_be_skipped():
    for log in ((Y, X, A * 0), (changed(Y, 0, torch.inf), X, A), (Y, changed(X, 9, torch.nan), A)):
        assert module(wait_free=True)(*log, P).isnan()
    assert module(wait_free=True, ridge=1e-300)(Y, X * 0, A, P).isnan()


@pytest.mark.parametrize(
    "options",
    [
        *({"arms": arms} for arms in (None, ("new", "old"), (1, -1))),
        *({"outcome_kernel": each} for each in (None, Gaussian(), Custom(torch.cdist))),
        {"context_kernel": Gaussian(1.0) + Gaussian()},
        *({"preset": "paper"}, {"rounds": "shared"}, {"backend": "tiled"}, {"rank": 8}),
        *({"approximation": "low_rank"}, {"skip_unusable": "no"}),
    ],
    ids=str,
)
def test_options_that_read_the_data_are_refused_at_construction(options):
    with pytest.raises(InputError, match=next(iter(options))):
        module(wait_free=True, **options)


@pytest.mark.parametrize(
    ("options", "log", "message"),
    [
        ({"context_kernel": None}, (Y, X, A, P), "needs context_kernel"),
        ({"arms": (2, 0)}, (Y, X, A, P), "arms 0 to 1"),
        ({}, (Y, X, A, P, torch.arange(32)), "by unit"),
        ({}, (Y, X, A, P.expand(32, 32)), "each round's own"),
        ({}, (Y[:4], X[:4], torch.arange(4), torch.full((4, 4), 0.25)), "wrap them in"),
        ({}, (Y, X, A, policies.Logged(P, labels=(1, 0))), "numbered from 0"),
        ({}, (Y, X, ["a", "b"] * 16, P), "number the arms"),
        ({}, (Y, X, A, 1.5), "strictly between"),
        ({}, (Y[1:], X, A, P), "31 rows"),
        ({}, (Y, X, A, P[1:]), "31 rows"),
        ({}, batch(3), "too short"),
        ({}, batch(301), "approximation='exact'"),
    ],
)
def test_what_shapes_and_types_show_is_raised(options, log, message):
    with pytest.raises(InputError, match=message):
        module(wait_free=True, **options)(*log)


def test_the_memory_budget_holds():
    with pytest.raises(MemoryBudgetError):
        module(wait_free=True, memory_budget=1000)(Y, X, A, P)


def test_the_options_are_shown_and_pickled():
    statistic = pickle.loads(pickle.dumps(with_parameters()))
    assert "skip_unusable=True, wait_free=True" in repr(statistic)
    assert statistic(Y, X, A, P) == with_parameters()(Y, X, A, P)
    assert "length_scale=..." in repr(statistic.to("meta"))
