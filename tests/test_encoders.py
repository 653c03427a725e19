"""Encoders, data sets and users' own kernels, through the public functions."""

import weakref
from functools import partial

import numpy as np
import pytest
import torch
from torch import nn
from torch.utils.data import Dataset, TensorDataset

from torch_adrkte import InputError, adr_kte, online_kte
from torch_adrkte.data import variable
from torch_adrkte.kernels import Custom, Gaussian, Precomputed

T = 90
each_path = pytest.mark.parametrize("approximation", ["exact", "low_rank"])


@pytest.fixture(params=[adr_kte, online_kte])
def kte(request):
    return request.param


@pytest.fixture
def log():
    """Small images, which arm 1 brightens, under a policy that drifts."""
    torch.manual_seed(0)
    p = torch.linspace(0.4, 0.6, T, dtype=torch.float64)
    A = torch.bernoulli(p).long()
    return torch.rand(T, 2, 5, 5) + 0.3 * A[:, None, None, None], torch.randn(T, 3), A, p


def convolutional():
    return nn.Sequential(nn.Conv2d(2, 3, 3), nn.BatchNorm2d(3), nn.Dropout(), nn.Flatten())


def sentences(A):
    rng = np.random.default_rng(0)
    words = (["no", "not", "the", "a"], ["yes", "indeed", "the", "a"])
    return [" ".join(rng.choice(words[arm], 4)) for arm in A.tolist()]


def count_letters(texts):
    return np.array([[text.count(letter) for letter in "aeinoty"] for text in texts], dtype=float)


def assert_same(first, second):
    assert first.statistic != 0
    assert first.statistic == pytest.approx(second.statistic, rel=1e-4)


class Lazy(Dataset):
    """Makes each item when asked, and counts how many of them are alive at once."""

    def __init__(self, items):
        self.items, self.alive, self.most_alive = items, weakref.WeakSet(), 0

    def __len__(self):
        return len(self.items)

    def __getitem__(self, row):
        item = self.items[row].clone()
        self.alive.add(item)
        self.most_alive = max(self.most_alive, len(self.alive))
        return item


def test_encoding_is_the_same_as_passing_the_embeddings(kte, log):
    Y, X, A, p = log
    on_Y, on_X = convolutional(), nn.Linear(3, 2)
    result = kte(Y, X, A, p, outcome_encoder=on_Y, context_encoder=on_X, batch_size=7)
    assert_same(result, kte(on_Y.eval()(Y), on_X(X), A, p))
    torch.testing.assert_close(result.witness(Y[:4]), result.witness()[:4], atol=1e-5, rtol=0)


def test_an_encoder_runs_once_in_batches_without_gradients(kte, log):
    encoder, calls = convolutional(), []
    encoder.register_forward_pre_hook(
        lambda module, inputs: calls.append(
            (len(inputs[0]), module.training, torch.is_grad_enabled())
        )
    )
    kte(*log, outcome_encoder=encoder, batch_size=40)
    assert calls == [(40, False, False), (40, False, False), (10, False, False)]


@pytest.mark.parametrize("fails", [False, True])
def test_an_encoder_is_left_as_it_came(kte, log, fails):
    encoder = convolutional()
    encoder[2].eval()
    before = {name: value.clone() for name, value in encoder.state_dict().items()}
    if fails:
        with pytest.raises(RuntimeError, match="channels"):
            kte(log[0][:, :1], *log[1:], outcome_encoder=encoder)
    else:
        kte(*log, outcome_encoder=encoder)
    assert [module.training for module in encoder.modules()] == [True, True, True, False, True]
    torch.testing.assert_close(dict(encoder.state_dict()), before, atol=0, rtol=0)


def test_a_mode_is_restored_through_the_modules_own_method(log):
    class Adapter(nn.Flatten):
        def train(self, mode=True):
            self.is_merged = not mode
            return super().train(mode)

    encoder = nn.Sequential(Adapter())
    adr_kte(*log, outcome_encoder=encoder)
    assert not encoder[0].is_merged


def test_a_method_is_treated_as_its_module_is(log):
    Y, *rest = log
    encoder = convolutional()
    by_method = adr_kte(Y.double().numpy(), *rest, outcome_encoder=encoder.forward)
    assert_same(by_method, adr_kte(Y, *rest, outcome_encoder=encoder))


@pytest.mark.parametrize("dtype", [torch.uint8, torch.int16, torch.bool, torch.float16], ids=str)
def test_measurements_are_cast_to_the_encoders_precision(log, dtype):
    Y, *rest = log
    pixels, encoder = (2 * Y).floor().to(dtype), convolutional()
    expected = adr_kte(pixels.float(), *rest, outcome_encoder=encoder)
    assert_same(adr_kte(pixels, *rest, outcome_encoder=encoder), expected)


def test_token_ids_stay_integers(kte, log):
    _, X, A, p = log
    tokens, encoder = torch.randint(5, (T, 6)) + 3 * A[:, None], nn.EmbeddingBag(8, 4)
    assert_same(kte(tokens, X, A, p, outcome_encoder=encoder), kte(encoder(tokens), X, A, p))


def test_an_encoder_may_overwrite_its_input_and_its_output(log):
    Y, *rest = log
    original, buffer = Y.clone(), torch.empty(30, 2, 5, 5)
    result = adr_kte(Y, *rest, outcome_encoder=lambda y: buffer.copy_(y.sqrt_()), batch_size=30)
    assert torch.equal(Y, original)
    assert_same(result, adr_kte(Y.sqrt(), *rest))


@pytest.mark.parametrize("container", [list, np.array, "series"])
def test_text_goes_through_a_function(kte, log, container):
    _, X, A, p = log
    container = pytest.importorskip("pandas").Series if container == "series" else container
    texts = sentences(A)
    result = kte(container(texts), X, A, p, outcome_encoder=count_letters)
    assert_same(result, kte(count_letters(texts), X, A, p))
    agreeing, refusing = result.witness(["yes indeed the a", "no not the a"])
    assert result.pvalue < 0.001 and agreeing > refusing


@pytest.mark.parametrize(
    ("encoder", "message"),
    [
        (lambda y: y[:1], r"turned 50 rows into shape \(1,"),
        (lambda y: y.sum(), r"turned 50 rows into shape \(\)"),
        (lambda y: {"hidden": y}, "The dict that Y's encoder returned"),
        (lambda y: None, "The NoneType that Y's encoder returned"),
        (lambda y: y.flatten(1)[:, : len(y)], r"shape \(50,\), but \(40,\) from row 50"),
        (lambda y: y / (len(y) - 40), "Y, once encoded, holds NaN or infinity at row 50"),
        ("resnet", "outcome_encoder must be a module or a function"),
    ],
)
def test_a_bad_encoder_is_named(kte, log, encoder, message):
    with pytest.raises(InputError, match=message):
        kte(*log, outcome_encoder=encoder, batch_size=50)


@each_path
@pytest.mark.parametrize("wrap", [Lazy, lambda Y: TensorDataset(Y, torch.zeros(T))])
def test_a_data_set_is_the_same_as_its_tensor(kte, log, approximation, wrap):
    Y, X, A, p = log
    kte = partial(kte, approximation=approximation)
    assert_same(kte(wrap(Y), wrap(X), A, p), kte(Y, X, A, p))


def test_a_data_set_is_encoded_a_batch_at_a_time(kte, log):
    Y, *rest = log
    images, encoder = Lazy(Y), convolutional()
    result = kte(images, *rest, outcome_encoder=encoder, batch_size=8)
    assert images.most_alive == 8
    assert_same(result, kte(Y, *rest, outcome_encoder=encoder))


def test_a_long_data_set_is_streamed_without_an_encoder(kte, monkeypatch):
    monkeypatch.setattr(variable, "CPU_ENTRIES", 100 * 36)
    torch.manual_seed(0)
    A, p = torch.randint(2, (1500,)), torch.full((1500,), 0.5)
    images = Lazy(torch.rand(1500, 1, 6, 6) + 0.1 * A[:, None, None, None])
    assert kte(images, None, A, p).pvalue < 1e-6
    assert images.most_alive <= 256


@each_path
def test_a_custom_kernel_and_its_gram_matrix_agree_with_the_built_in_one(kte, log, approximation):
    _, X, A, p = log
    texts, gaussian = sentences(A), Gaussian(3.0)
    kte = partial(kte, approximation=approximation)

    def on_texts(x, y):
        return gaussian(torch.from_numpy(count_letters(x)), torch.from_numpy(count_letters(y)))

    expected = kte(count_letters(texts), X, A, p, outcome_kernel=gaussian)
    assert_same(kte(texts, X, A, p, outcome_kernel=Custom(on_texts)), expected)
    assert_same(kte(texts, X, A, p, outcome_kernel=Precomputed(on_texts(texts, texts))), expected)


@each_path
def test_contexts_take_a_custom_or_precomputed_kernel(kte, log, approximation):
    Y, X, A, p = log
    kte, gaussian, X = partial(kte, approximation=approximation), Gaussian(2.0), X.double()
    expected = kte(Y, X, A, p, context_kernel=gaussian)
    assert_same(kte(Y, X, A, p, context_kernel=Custom(gaussian)), expected)
    assert_same(kte(Y, None, A, p, context_kernel=Precomputed(gaussian(X, X))), expected)


@each_path
def test_graphs_of_different_sizes_are_outcomes(kte, log, approximation):
    _, X, A, p = log
    sizes = torch.randint(4, 8, (T,)).tolist()
    # Arm 0 gives paths and arm 1 gives stars, each as a list of edges.
    graphs = [
        [(0 if arm else node - 1, node) for node in range(1, size)]
        for arm, size in zip(A.tolist(), sizes, strict=True)
    ]

    def degrees(some):
        return np.array([np.bincount(np.bincount(np.ravel(edges)), minlength=8) for edges in some])

    kernel = Custom(lambda x, y: degrees(x) @ degrees(y).T)
    result = kte(graphs, X, A, p, outcome_kernel=kernel, approximation=approximation)
    star, path = result.witness([[(0, 1), (0, 2), (0, 3)], [(0, 1), (1, 2), (2, 3), (3, 4)]])
    assert result.pvalue < 0.001 and star > path


def test_objects_without_a_way_to_compare_them_are_refused(kte, log):
    _, X, A, p = log
    with pytest.raises(InputError, match=r"pass an encoder or a kernels\.Custom"):
        kte(sentences(A), X, A, p)
    with pytest.raises(InputError, match="Y is missing at row 89"):
        kte([*sentences(A)[:-1], None], X, A, p, outcome_encoder=count_letters)
    with pytest.raises(InputError, match="has 4 rows but A has 90"):
        kte(None, X, A, p, outcome_kernel=Precomputed(torch.eye(4)))
