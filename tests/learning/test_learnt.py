"""learnt_kte: what it learns, what it may not see, and what it leaves alone."""

import json
import pickle

import numpy as np
import pytest
import torch
from torch import nn
from torch.utils.data import TensorDataset

from tests.learning.logs import make_log, perceptron
from torch_adrkte import InputError, KTEResult, MemoryBudgetError, adr_kte, learnt_kte, policies
from torch_adrkte.kernels import Precomputed

pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.ExperimentWarning")
each_model = pytest.mark.parametrize("model", [lambda: None, perceptron], ids=["scales", "network"])


def assert_same_state(first, second):
    torch.testing.assert_close(first.state_dict(), second.state_dict(), atol=0, rtol=0)


@each_model
@pytest.mark.parametrize("batch_size", [32, 512])
def test_the_kernel_does_not_depend_on_the_tested_rounds(model, batch_size):
    log, other = make_log(shift=1.0), make_log(seed=1)
    spliced = [np.concatenate([a[:70], b[70:]]) for a, b in zip(log, other, strict=True)]
    options = {"n_pilot": 70, "batch_size": batch_size, "max_steps": 8}
    first, second = (learnt_kte(*each, network=model(), **options) for each in (log, spliced))
    assert first.validation == second.validation and first.statistic != second.statistic
    assert first.kernel.length_scales == second.kernel.length_scales
    assert_same_state(first.network, second.network)
    assert first.rounds.tolist() == list(range(70, 160))


@each_model
@pytest.mark.parametrize("approximation", ["exact", "low_rank"])
def test_the_result_is_adr_kte_with_the_frozen_kernel(model, approximation):
    log = make_log(shift=1.0)
    result = learnt_kte(*log, network=model(), max_steps=5, approximation=approximation)
    learnt = {"outcome_encoder": result.encoder, "outcome_kernel": result.kernel}
    again = adr_kte(*log, approximation=approximation, **learnt)
    assert isinstance(result, KTEResult) and result.statistic == pytest.approx(again.statistic)
    assert not any(parameter.requires_grad for parameter in result.network.parameters())
    restored = pickle.loads(pickle.dumps(result))
    torch.testing.assert_close(restored.witness(log[0]), result.witness())
    summary = json.loads(json.dumps(result.to_dict()))
    assert (summary["method"], summary["steps"]) == ("learnt_kte", result.steps)


@pytest.mark.parametrize("effect", [{"shift": 1.2}, {"stretch": 3.0}], ids=str)
def test_scales_find_the_columns_that_differ_whatever_their_units(effect):
    Y, *rest = make_log(300, width=100, **effect)
    Y = 1e6 + Y * np.geomspace(1e-2, 1e2, 100)
    result = learnt_kte(Y, *rest, max_steps=10)
    assert set(result.network.weights.topk(2).indices.tolist()) == {0, 1}
    assert result.statistic > max(3, adr_kte(Y, *rest).statistic + 1)


def test_a_network_gains_from_training():
    log = make_log(300, shift=1.2)
    trained, untrained = (learnt_kte(*log, network=perceptron(), max_steps=n) for n in (30, 0))
    assert untrained.steps == 0 < trained.steps
    assert trained.statistic > untrained.statistic + 1


def test_a_network_that_memorizes_the_pilot_does_not_reject_true_nulls():
    options = {"network": perceptron(), "learning_rate": 0.1, "max_steps": 6}
    results = [learnt_kte(*make_log(60, seed=seed), **options) for seed in range(40)]
    statistics = np.array([result.statistic for result in results])
    assert abs(statistics.mean()) < 3 / 40**0.5 and statistics.std() < 1.35


def test_early_stopping_keeps_the_best_step():
    result = learnt_kte(*make_log(shift=1.0), network=perceptron(), patience=3)
    assert result.steps == np.argmax(result.validation) > 0
    assert len(result.validation) == result.steps + 1 + 3
    assert len(learnt_kte(*make_log(), max_steps=2).validation) == 3


def test_the_users_network_data_and_random_state_are_left_alone():
    Y, X, A, p = make_log(shift=1.0)
    Y, X = (torch.tensor(each, requires_grad=True) for each in (Y, X))
    network = nn.Sequential(perceptron(), nn.BatchNorm1d(4), nn.Dropout(), nn.LazyLinear(3))
    network[0][0].requires_grad_(False)
    state = torch.get_rng_state()
    result = learnt_kte(Y, X, A, p, network=network, max_steps=10)
    assert torch.equal(state, torch.get_rng_state())
    assert network.training and network[3].has_uninitialized_params()
    assert Y.grad is X.grad is network[0][2].weight.grad is None
    assert_same_state(network[0], perceptron())
    assert_same_state(result.network[0][0], network[0][0])
    assert not torch.equal(result.network[0][2].weight, network[0][2].weight)


def test_rng_alone_decides_the_answer():
    log = make_log(shift=1.0)
    curves = [learnt_kte(*log, max_steps=2, rng=rng).validation for rng in (0, 0, 1)]
    assert curves[0] == curves[1] != curves[2]


@each_model
@pytest.mark.parametrize(
    "mode", [torch.no_grad, torch.inference_mode, lambda: torch.autocast("cpu")]
)
def test_it_trains_the_same_in_any_mode(model, mode):
    Y, *rest = make_log(shift=1.0)
    network = model()
    with mode():
        inside = learnt_kte(torch.tensor(Y), *rest, network=network, max_steps=3)
    assert inside.validation == learnt_kte(Y, *rest, network=network, max_steps=3).validation


def test_images_as_bytes_and_as_a_data_set():
    Y, *rest = make_log(shift=2.0)
    images = torch.tensor(30 * Y + 100).clamp(0, 255).byte().reshape(-1, 1, 4, 5)
    result = learnt_kte(images, *rest, max_steps=3)
    assert result.network.weights.shape == (1, 4, 5) and result.pvalue < 0.001
    assert learnt_kte(TensorDataset(images), *rest, max_steps=3).statistic == result.statistic
    with pytest.raises(InputError, match=r"learnt for shape \(1, 4, 5\)"):
        result.witness(images[:, :, :2])


def test_text_through_a_fixed_encoder_or_a_network():
    Y, *rest = make_log(shift=1.5)
    names = [str(row) for row in range(len(Y))]

    def look_up(some):
        return torch.tensor(Y[[int(name) for name in some]])

    class Reads(nn.Sequential):
        def forward(self, some):
            return super().forward(look_up(some).float())

    encoded = learnt_kte(names, *rest, outcome_encoder=look_up, max_steps=3)
    assert encoded.statistic == learnt_kte(Y, *rest, max_steps=3).statistic
    torch.testing.assert_close(encoded.witness(names[:5]), encoded.witness()[:5])
    read = learnt_kte(names, *rest, network=Reads(perceptron()), max_steps=3)
    assert read.statistic == learnt_kte(Y, *rest, network=perceptron(), max_steps=3).statistic


@pytest.mark.parametrize("form", ["no contexts", "gram of contexts", "chosen", "scalar outcome"])
def test_other_forms_of_log(form):
    Y, X, A, p = make_log(300, shift=2.0, n_arms=3)
    options = {"context_kernel": Precomputed(X @ X.T)} if form == "gram of contexts" else {}
    X = None if form == "no contexts" else X
    p = policies.Chosen(p[range(300), A]) if form == "chosen" else p
    Y = Y[:, 0] if form == "scalar outcome" else Y
    assert learnt_kte(Y, X, A, p, arms=(1, 0), max_steps=3, **options).pvalue < 0.001


@each_model
def test_constant_outcomes_hold_no_evidence(model):
    Y, *rest = make_log()
    assert learnt_kte(Y * 0, *rest, network=model(), max_steps=3).pvalue == 1


class Detached(nn.Linear):
    def forward(self, values):
        return super().forward(values).detach()


class Logarithm(nn.Linear):
    def forward(self, values):
        return super().forward(values).log()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"network": nn.Flatten()}, "network must be an nn.Module with parameters"),
        ({"network": len}, "network must be an nn.Module"),
        ({"network": Detached(20, 2)}, "output has no gradient"),
        ({"network": Logarithm(20, 2)}, "NaN or infinity before any training"),
        ({"network": nn.Linear(20, 2), "learning_rate": 1e30}, "Lower learning_rate"),
        ({"learning_rate": 0}, "learning_rate must be"),
        ({"max_steps": -1}, "max_steps must be"),
        ({"patience": 0}, "patience must be"),
        ({"batch_size": 2}, "batch_size must be"),
        ({"rng": "seed"}, "rng must be"),
        ({"n_pilot": 5}, "Only 5 of the 5 pilot rounds"),
        ({"n_pilot": 160}, "leaves too few"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        learnt_kte(*make_log(), **options)


def test_bad_logs_are_named():
    Y, *rest = make_log()
    with pytest.raises(InputError, match="Y has 159 rows but A has 160"):
        learnt_kte(Y[1:], *rest)
    with pytest.raises(MemoryBudgetError, match="Lower batch_size"):
        learnt_kte(Y, *rest, memory_budget=2**19)
    with pytest.raises(MemoryBudgetError, match="fewer features"):
        learnt_kte(Y.repeat(50, axis=1), *rest, memory_budget=2**20)
    Y[100, 3] = np.nan
    with pytest.raises(InputError, match="Y holds NaN or infinity at row 100"):
        learnt_kte(Y, *rest)
