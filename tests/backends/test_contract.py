"""What every back end promises.

KeOps compiles once for each family of kernel, number of scales and width, and once more for the
gradients. So the shared tests keep to two families in three dimensions, and one on images.
"""

from functools import partial

import pytest
import torch
from torch import nn

from tests.kernels import formulas
from tests.kernels.formulas import assert_near, normal
from torch_adrkte.backends.keops import KeOps
from torch_adrkte.backends.matvec import Dense
from torch_adrkte.backends.tiled import Tiled
from torch_adrkte.exceptions import InputError
from torch_adrkte.kernels import Custom, Gaussian, Laplacian, Matern, Precomputed

IN_TORCH = [
    pytest.param(Dense(), id="dense"),
    pytest.param(Tiled(side=4), id="tiled"),
    pytest.param(Tiled(side=4, memory_budget=0), id="tiled, recomputing"),
]
KEOPS = pytest.param(KeOps(), id="keops", marks=[pytest.mark.slow, pytest.mark.keops])
every_backend = pytest.mark.parametrize("backend", [*IN_TORCH, KEOPS])
torch_backends = pytest.mark.parametrize("backend", IN_TORCH)
each_family = pytest.mark.parametrize(
    ("make", "formula"), [(Gaussian, formulas.gaussian), (Laplacian, formulas.laplacian)]
)
each_dtype = pytest.mark.parametrize(
    ("dtype", "tolerance"), [(torch.float64, 1e-10), (torch.float32, 2e-5)]
)


def gradcheck(function, *inputs):
    return torch.autograd.gradcheck(function, [each.clone().requires_grad_() for each in inputs])


@every_backend
@each_family
@each_dtype
@pytest.mark.parametrize("offset", [0, 1e5])
def test_values_match_the_formula(backend, make, formula, dtype, tolerance, offset):
    x, y = normal(11, 3, dtype=dtype) + offset, normal(14, 3, seed=1, dtype=dtype) + offset
    v = normal(14, 2, seed=2)
    assert_near(backend.matvec(make(1.5), x, y, v), formula(x, y, 1.5) @ v, tolerance)
    assert_near(backend.matvec(make(1.5), y, y, v), formula(y, y, 1.5) @ v, tolerance)


@every_backend
@pytest.mark.parametrize("columns", [(), (0,), (1,), (32,), (33,), (70,)], ids=str)
@pytest.mark.parametrize(("n", "m"), [(6, 9), (1, 1), (1, 5), (0, 5), (5, 0)])
def test_every_shape(backend, n, m, columns):
    x, y, v = normal(n, 3), normal(m, 3, seed=1), normal(m, *columns, seed=2)
    assert_near(backend.matvec(Gaussian(1.0), x, y, v), formulas.gaussian(x, y, 1.0) @ v)


@every_backend
def test_strided_input_is_read_and_left_intact(backend):
    inputs = normal(3, 10).T, normal(18, 6, seed=1)[::2, ::2], normal(9, 1, seed=2).expand(9, 4)
    x, y, v = (each.clone() for each in inputs)
    assert not any(each.is_contiguous() for each in inputs)
    assert_near(backend.matvec(Gaussian(1.0), *inputs), formulas.gaussian(x, y, 1.0) @ v)
    assert all(map(torch.equal, inputs, (x, y, v)))


@every_backend
def test_sums_of_families_and_per_dimension_scales(backend):
    x, v, scales = normal(10, 3), normal(10, seed=1), torch.tensor([0.5, 1.0, 2.0])
    kernel = Gaussian(0.7) + Laplacian(2.0) + Gaussian(scales)
    gram = formulas.gaussian(x, x, 0.7) + formulas.laplacian(x, x, 2.0)
    assert_near(backend.matvec(kernel, x, x, v), (gram + formulas.gaussian(x, x, scales)) @ v)


@every_backend
@each_dtype
def test_images_under_a_sum_of_scales(backend, dtype, tolerance):
    x, v = normal(9, 4096, dtype=dtype), normal(9, 2, seed=1)
    x[5] = x[0]
    kernel = Matern(45.0, nu=2.5) + Matern(90.0, nu=2.5) + Matern(180.0, nu=2.5)
    gram = sum(formulas.matern_five_halves(x, x, scale) for scale in (45, 90, 180))
    assert_near(backend.matvec(kernel, x, x, v), gram @ v, tolerance)


@every_backend
@pytest.mark.parametrize("make", [Gaussian, Laplacian])
@pytest.mark.parametrize("scale", [1.3, [0.8, 1.3, 2.0]], ids=["scalar", "per dimension"])
def test_gradients_to_points_vector_and_scale(backend, make, scale):
    x, y, v = normal(3, 3), normal(5, 3, seed=1), normal(5, 2, seed=2)
    scale = torch.tensor(scale, dtype=torch.float64)
    assert gradcheck(lambda x, y, v, s: backend.matvec(make(s), x, y, v), x, y, v, scale)
    assert gradcheck(lambda y, v, s: backend.matvec(make(s), y, y, v), y, v[:, 0], scale)


@every_backend
@each_family
@each_dtype
@pytest.mark.parametrize("offset", [0, 1e3])
def test_ties_add_nothing_to_the_gradient(backend, make, formula, dtype, tolerance, offset):
    x = (normal(3, 3, dtype=dtype) + offset).repeat(2, 1).requires_grad_()
    scale = nn.Parameter(torch.tensor(2.0, dtype=torch.float64))
    v, upstream = normal(6, 40, seed=1), normal(6, 40, seed=2) / 10
    actual = torch.autograd.grad(backend.matvec(make(scale), x, x, v), (x, scale), upstream)
    # cdist takes the subgradient 0 at a distance of 0.
    expected = torch.autograd.grad(formula(x, x, scale) @ v, (x, scale), upstream)
    assert_near(actual, expected, tolerance)


@every_backend
@pytest.mark.parametrize(
    "mode", [torch.no_grad, torch.inference_mode, partial(torch.autocast, "cpu")]
)
def test_torch_modes_change_no_value(backend, mode):
    x, v = normal(9, 3, dtype=torch.float32), normal(9, seed=1)
    with mode():
        product = backend.matvec(Gaussian(nn.Parameter(torch.tensor(2.0))), x, x, v)
    assert_near(product, formulas.gaussian(x, x, 2.0) @ v, 2e-5)


@every_backend
def test_bad_input_is_refused(backend):
    x = normal(5, 3)
    with pytest.raises(InputError, match="each of the 5 points"):
        backend.matvec(Gaussian(1.0), x, x, normal(4))
    with pytest.raises(InputError, match="same width"):
        backend.matvec(Gaussian(1.0), x, x[:, :2], normal(5))
    with pytest.raises(InputError, match="no length scale yet"):
        backend.matvec(Gaussian(), x, x, normal(5))


@every_backend
@pytest.mark.gpu
def test_results_stay_on_a_gpu(backend):
    x, v = normal(9, 3).cuda(), normal(9, seed=1).cuda()
    assert_near(backend.matvec(Gaussian(1.0), x, x, v), formulas.gaussian(x, x, 1.0) @ v)


@torch_backends
@pytest.mark.parametrize("nu", [1.5, 2.5])
@pytest.mark.parametrize("width", [1, 3])
def test_smooth_kernels_have_true_gradients_at_ties(backend, nu, width):
    def product(x, scale):
        return backend.matvec(Gaussian(1.0) + Matern(scale, nu=nu), x, x, normal(6, seed=1))

    assert gradcheck(product, normal(3, width).repeat(2, 1), torch.tensor(1.3).double())


@torch_backends
def test_custom_kernels_on_objects(backend):
    words, v = ["a" * size for size in range(10)], normal(10)
    kernel = Custom(lambda x, y: [[min(len(a), len(b)) for b in y] for a in x])
    sizes = torch.arange(10.0, dtype=torch.float64)
    assert_near(backend.matvec(kernel, words, words, v), torch.minimum(sizes[:, None], sizes) @ v)


@torch_backends
def test_gradients_through_custom_and_precomputed_kernels(backend):
    features, v, rows = normal(6, 2), normal(6, seed=1), torch.tensor([5, 0, 2, 2, 1, 4])

    def custom(f):
        return backend.matvec(Custom(lambda x, y: x @ y.T), f[rows], f[rows], v)

    def precomputed(f):
        return backend.matvec(Precomputed(f @ f.T), rows, rows, v)

    for product in (custom, precomputed):
        assert_near(product(features), features[rows] @ features[rows].T @ v)
        assert gradcheck(product, features)


@pytest.mark.parametrize("backend", [pytest.param(Tiled(memory_budget=2**20), id="tiled"), KEOPS])
def test_the_graph_holds_no_gram_block(backend):
    def saved_entries(backend):
        x, sizes = normal(600, 3).requires_grad_(), []
        with torch.autograd.graph.saved_tensors_hooks(
            lambda t: sizes.append(t.numel()), lambda _: None
        ):
            backend.matvec(Gaussian(1.0), x, x, normal(600))
        return sum(sizes)

    assert saved_entries(backend) < 600**2 / 20 < 600**2 < saved_entries(Dense())
