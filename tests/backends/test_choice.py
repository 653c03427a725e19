import pytest
import torch

from torch_adrkte.backends import available_backends, choice, choose_backend
from torch_adrkte.exceptions import InputError, MemoryBudgetError
from torch_adrkte.kernels import Custom, Gaussian, Precomputed

GAUSSIAN = Gaussian(1.0)


def choose(name, side, device="cpu", kernel=GAUSSIAN, budget=2**30, width=1):
    size = {"rows": side, "columns": side, "width": width}
    return choose_backend(name, kernel=kernel, **size, device=device, memory_budget=budget).name


@pytest.fixture
def keops_can_run(monkeypatch):
    monkeypatch.setattr(choice, "obstacle", lambda device: None)
    monkeypatch.setattr(choice, "require_keops", lambda device: None)


@pytest.mark.usefixtures("keops_can_run")
@pytest.mark.parametrize(
    ("side", "settings", "expected"),
    [
        (512, {}, "dense"),
        (513, {}, "tiled"),
        (100, {"budget": 1000}, "tiled"),
        (10**6, {}, "tiled"),
        (8192, {"device": "cuda"}, "dense"),
        (8193, {"device": "cuda"}, "tiled"),
        (30_000, {"device": "cuda"}, "keops"),
        (30_000, {"device": "cuda", "budget": 2**40}, "keops"),
        (30_000, {"device": "cuda", "width": 4096}, "tiled"),
        (30_000, {"device": "cuda", "kernel": Custom(min)}, "tiled"),
        (30_000, {"device": "xpu"}, "tiled"),
    ],
)
def test_the_rule_of_auto(side, settings, expected):
    assert choose("auto", side, **settings) == expected


def test_auto_takes_tiles_where_keops_cannot_run(monkeypatch):
    monkeypatch.setattr(choice, "obstacle", lambda device=None: "no compiler")
    assert choose("auto", 10**5, device="cuda") == "tiled"
    assert available_backends()["keops"] == "no compiler"


@pytest.mark.usefixtures("keops_can_run")
@pytest.mark.parametrize("name", ["dense", "tiled", "keops"])
def test_a_named_back_end_is_never_swapped(name):
    assert choose(name, 5) == choose(name, 5000) == name


def test_dense_past_the_budget_is_refused():
    with pytest.raises(MemoryBudgetError, match=r"10,000 x 10,000.*backend='tiled'"):
        choose("dense", 10_000)


@pytest.mark.parametrize("kernel", [Custom(min), Precomputed(torch.eye(2))])
def test_keops_refuses_kernels_without_a_formula(kernel):
    with pytest.raises(InputError, match="no formula"):
        choose("keops", 2, kernel=kernel)


def test_an_unknown_name_lists_the_known():
    with pytest.raises(InputError, match="'auto', 'dense', 'tiled', 'keops', not 'gpu'"):
        choose("gpu", 5)
