"""KeOps on CUDA: on a GPU, and without one by asking KeOps how it would launch each formula."""

import sys
from importlib import import_module

import pytest
import torch
from torch import nn

from tests.pinned.cases import draw
from torch_adrkte import BackendError, adr_kte, simulate
from torch_adrkte.backends import choose_backend, keops, keops_runtime
from torch_adrkte.backends.keops import KeOps
from torch_adrkte.backends.matvec import Dense
from torch_adrkte.kernels import Gaussian, Laplacian, Matern

pytestmark = pytest.mark.keops

SHARED_MEMORY = 48 * 2**10
KERNELS = {
    "gaussians": lambda scale: Gaussian(scale / 2) + Gaussian(scale) + Gaussian(2 * scale),
    "laplacian": Laplacian,
    "matern 0.5": lambda scale: Matern(scale, nu=0.5),
    "matern 1.5": Matern,
    "matern 2.5": lambda scale: Matern(scale, nu=2.5),
}


def problem(width, n_columns, device="cpu"):
    generator = torch.Generator().manual_seed(0)
    sizes = (70, width), (50, width), (50, n_columns)
    return [
        torch.randn(size, dtype=torch.float64, generator=generator).to(device) for size in sizes
    ]


def product_and_gradients(backend, x, y, v):
    scale = nn.Parameter(x.new_tensor(x.shape[1] ** 0.5))
    inputs = [each.clone().requires_grad_() for each in (x, y, v)]
    product = backend.matvec(Gaussian(scale), *inputs)
    return [product, *torch.autograd.grad(product.square().sum(), [*inputs, scale])]


def assert_launches(formula):
    """Raise unless KeOps would sum ``formula`` directly on CUDA, with a thread or more a block."""
    keops_runtime.keops()
    chunks = import_module("keopscore.config.chunks")
    parse = import_module("keopscore.formulas.GetReduction").GetReduction
    constants = import_module("keopscore.mapreduce.Chunk_Mode_Constants").Chunk_Mode_Constants
    reduction = parse(f"Sum_Reduction({formula},0)", [])
    assert reduction.dim <= chunks.dim_treshold_chunk, "too many columns"
    shared = sum(variable.dim for variable in reduction.formula.Vars(cat=1))
    if len(reduction.formula.chunked_formulas(chunks.dimchunk)) == 1:
        mode = constants(reduction)
        shared = shared if mode.chunk_postchunk_mix else mode.dimy
    assert 8 * shared <= SHARED_MEMORY, "too little shared memory"


@pytest.fixture
def as_on_cuda(monkeypatch):
    monkeypatch.setattr(keops, "_on_cuda", lambda points: True)


@pytest.fixture
def launches(as_on_cuda, monkeypatch):
    """The formulas that were asked for. Each is checked, and none is compiled."""
    formulas = []

    def check(formula, x, y, v, multipliers, upstream=None):
        assert_launches(formula)
        formulas.append(formula)
        return x.new_zeros(
            len(x), v.shape[1] if upstream is None else x.shape[1] + len(multipliers)
        )

    monkeypatch.setattr(keops, "sum_over_columns", check)
    return formulas


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("width", [1, 17, 100, 128, 131, 146, 4096, 6112, 6113, 12_288])
def test_every_formula_could_launch_or_is_refused(name, width, launches):
    x, y, v = problem(width, 40)
    if width > 6112 and name in ("matern 1.5", "matern 2.5"):
        with pytest.raises(BackendError, match=r"up to 6,112 dimensions.*backend='tiled'"):
            KeOps().matvec(KERNELS[name](1.0), x, y, v)
        assert not launches
    else:
        KeOps().matvec(KERNELS[name](1.0), x.requires_grad_(), y, v).sum().backward()
        assert launches


@pytest.mark.parametrize(
    ("kernel", "width", "chunk", "fault"),
    [(Gaussian(1.0), 4096, 256, "too many columns"), (Matern(1.0), 6113, 32, "shared memory")],
)
def test_that_check_sees_the_faults_that_a_gpu_shows(kernel, width, chunk, fault):
    with pytest.raises(AssertionError, match=fault):
        assert_launches(keops._formulas(kernel, 1, width, chunk).product)


@pytest.mark.slow
@pytest.mark.usefixtures("as_on_cuda")
def test_the_plan_for_cuda_gives_the_right_numbers():
    column = Gaussian(1.0), *problem(3, 1)
    torch.testing.assert_close(KeOps().matvec(*column), Dense().matvec(*column))
    wide = problem(256, 40)
    expected = product_and_gradients(Dense(), *wide)
    torch.testing.assert_close(product_and_gradients(KeOps(), *wide), expected)


def test_a_keops_without_nvrtc_is_never_taken_and_is_refused_by_name(monkeypatch):
    keops_runtime.keops()
    monkeypatch.setattr(sys.modules["pykeops.config"], "gpu_available", False)
    monkeypatch.setattr(keops_runtime, "_trial", keops_runtime._trial.__wrapped__)
    size = {"rows": 10**5, "columns": 10**5, "device": "cuda", "memory_budget": 2**30}
    assert choose_backend("auto", kernel=Gaussian(1.0), **size).name == "tiled"
    with pytest.raises(BackendError, match=r"NVRTC.*backend='tiled'"):
        choose_backend("keops", kernel=Gaussian(1.0), **size)


@pytest.mark.gpu
class TestOnAGpu:
    @pytest.mark.parametrize(
        ("name", "width"),
        [("gaussians", 1), ("gaussians", 4096), ("gaussians", 12_288), ("matern 1.5", 4096)],
    )
    def test_products(self, name, width):
        kernel, (x, y, v) = KERNELS[name](width**0.5), problem(width, 300, "cuda")
        for columns in (v, v[:, 0]):
            expected = Dense().matvec(kernel, x, y, columns)
            torch.testing.assert_close(KeOps().matvec(kernel, x, y, columns), expected)

    @pytest.mark.parametrize("width", [128, 4096])
    def test_gradients(self, width):
        inputs = problem(width, 40, "cuda")
        expected = product_and_gradients(Dense(), *inputs)
        torch.testing.assert_close(product_and_gradients(KeOps(), *inputs), expected)

    def test_a_width_that_would_kill_the_process_is_refused(self):
        with pytest.raises(BackendError, match="these have 12,288"):
            KeOps().matvec(Matern(1.0), *problem(12_288, 1, "cuda"))

    def test_it_waits_for_the_callers_stream(self):
        x, y, v = problem(1, 1, "cuda")
        expected, late = KeOps().matvec(Gaussian(1.0), x, y, v), torch.zeros_like(v)
        torch.cuda.synchronize()
        with torch.cuda.stream(torch.cuda.Stream()):
            torch.cuda._sleep(100_000_000)
            found = KeOps().matvec(Gaussian(1.0), x, y, late.copy_(v)).clone()
        torch.cuda.synchronize()
        assert torch.equal(found, expected)

    @pytest.mark.filterwarnings("ignore::torch_adrkte.OverlapWarning")
    def test_whole_calls_agree_with_tiles(self):
        log = simulate.run(simulate.DSprites(scenario="IV"), simulate.EpsilonGreedy(), 600, rng=0)
        for inputs in ((log.Y, log.X, log.A, log.policy()), draw(3000)):
            found, expected = (
                adr_kte(*inputs, backend=each, device="cuda") for each in ("keops", "tiled")
            )
            assert found.backend.startswith("keops")
            assert found.statistic == pytest.approx(expected.statistic, abs=1e-3)
