import copy
import math
import pickle
from functools import partial

import numpy as np
import pytest
import torch
from sklearn.gaussian_process import kernels as sklearn_kernels
from torch import nn

from tests.kernels import formulas
from tests.kernels.formulas import assert_near, normal
from torch_adrkte.exceptions import InputError
from torch_adrkte.kernels import Custom, Gaussian, Laplacian, Matern, Sum

FAMILIES = {
    "gaussian": (Gaussian, formulas.gaussian),
    "laplacian": (Laplacian, formulas.laplacian),
    "matern 1.5": (Matern, formulas.matern_three_halves),
    "matern 2.5": (partial(Matern, nu=2.5), formulas.matern_five_halves),
}
each_family = pytest.mark.parametrize(("make", "formula"), FAMILIES.values(), ids=FAMILIES)
each_kernel = pytest.mark.parametrize("make", [m for m, _ in FAMILIES.values()], ids=FAMILIES)


@each_family
@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-10), (torch.float32, 2e-5)])
@pytest.mark.parametrize("width", [1, 4, 200])
def test_values_match_the_formula(make, formula, dtype, tolerance, width):
    # More entries than one slab holds.
    x, y = normal(300, width, dtype=dtype), normal(250, width, seed=1, dtype=dtype)
    scale = 1.3 * math.sqrt(width)
    assert_near(make(scale)(x, y), formula(x, y, scale), tolerance)


@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5, math.inf])
@pytest.mark.parametrize("scale", [0.7, [0.5, 1.0, 3.0]])
def test_scales_mean_what_they_do_in_scikit_learn(nu, scale):
    x, y = normal(12, 3), normal(9, 3, seed=1)
    kernel = Gaussian(scale) if nu == math.inf else Matern(scale, nu=nu)
    expected = sklearn_kernels.Matern(scale, nu=nu)(x.numpy(), y.numpy())
    assert_near(kernel(x, y), torch.from_numpy(expected))


@each_kernel
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("width", [1, 3, 50, 4096])
def test_equal_rows_give_exactly_one(make, dtype, width):
    x = normal(20, width, dtype=dtype).repeat(2, 1)
    gram = make(0.1)(x, x)
    assert (gram.diagonal() == 1).all()
    assert (gram.diagonal(20) == 1).all()


@each_family
def test_a_large_offset_and_an_outlier_spoil_nothing(make, formula):
    x = normal(40, 3, dtype=torch.float32) + 1e4
    x[0] = -1e7
    assert_near(make(1.0)(x, x), formula(x, x, 1.0), 2e-5)


def test_autocast_changes_nothing():
    x = normal(30, 8, dtype=torch.float32)
    with torch.autocast("cpu", dtype=torch.bfloat16):
        inside = Gaussian(2.0)(x, x)
    assert torch.equal(inside, Gaussian(2.0)(x, x))


@each_kernel
def test_in_place_and_differentiable_paths_agree(make):
    x = normal(15, 3)
    assert_near(make(0.8)(x.clone().requires_grad_(), x), make(0.8)(x, x))


@each_kernel
def test_squared_distances_are_left_intact(make):
    x = normal(15, 3)
    squared = formulas.distances(x, x, 1.0) ** 2
    before = squared.clone()
    assert_near(
        (make(0.8) + make(2.0)).from_squared_distances(squared), make(0.8)(x, x) + make(2.0)(x, x)
    )
    assert torch.equal(squared, before)


def test_sums_flatten_and_mix_scalar_and_per_dimension_scales():
    x, scales = normal(10, 2), torch.tensor([1.0, 2.0])
    kernel = Gaussian(0.5) + (Laplacian(scales) + Matern(2.0))
    expected = (
        formulas.gaussian(x, x, 0.5)
        + formulas.laplacian(x, x, scales)
        + formulas.matern_three_halves(x, x, 2.0)
    )
    assert_near(kernel(x, x), expected)
    assert len(kernel.parts) == 3
    assert repr(kernel) == (
        "Gaussian(length_scale=0.5) + Laplacian(length_scale=[1, 2])"
        " + Matern(length_scale=2, nu=1.5)"
    )


def test_the_median_fills_open_scales_in_a_copy_that_shares_parameters():
    learnt = nn.Parameter(torch.tensor(3.0))
    kernel = Gaussian(median_factor=0.5) + Laplacian() + Matern(learnt)
    resolved = kernel.with_median(4.0)
    assert resolved.length_scales == (2.0, 4.0, 3.0)
    assert not resolved.needs_median
    assert kernel.needs_median
    assert next(resolved.parameters()) is learnt


def test_state_dict_carries_tensor_scales():
    def build(value):
        return Gaussian(nn.Parameter(torch.tensor(value))) + Matern([value, 2 * value])

    x, saved, fresh = normal(6, 2), build(0.5), build(3.0)
    fresh.load_state_dict(saved.state_dict())
    assert torch.equal(fresh(x, x), saved(x, x))
    assert len(list(fresh.parameters())) == 1
    assert {each.dtype for each in fresh.to(torch.float16).state_dict().values()} == {torch.float16}


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_copies_give_the_same_values(clone):
    x = normal(6, 2)
    kernel = Gaussian(median_factor=2) + Matern([1, 2], nu=2.5) + Laplacian(np.float32(0.5))
    assert torch.equal(clone(kernel).with_median(1.5)(x, x), kernel.with_median(1.5)(x, x))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Gaussian(0), "length_scale must be a positive"),
        (lambda: Gaussian(math.nan), "length_scale must be a positive"),
        (lambda: Gaussian(math.inf), "length_scale must be a positive"),
        (lambda: Gaussian(True), "length_scale must be a positive"),
        (lambda: Gaussian("median"), "length_scale must be a number"),
        (lambda: Gaussian([1.0, -2.0]), "entry 1 is -2"),
        (lambda: Gaussian([]), r"shape \(d,\)"),
        (lambda: Gaussian(torch.ones(2, 2)), r"shape \(d,\)"),
        (lambda: Gaussian(median_factor=0), "median_factor must be a positive"),
        (lambda: Gaussian(1.0, median_factor=2), "one or the other"),
        (lambda: Gaussian().with_median(0.0), "median must be a positive"),
        (lambda: Matern(nu=2), "nu must be"),
        (lambda: Sum(), "at least one"),
        (lambda: Sum([Gaussian(), Gaussian()]), "Part 0 of Sum is a list"),
        (lambda: Gaussian() + Custom(min), "different points"),
    ],
)
def test_bad_settings_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("kernel", "y", "message"),
    [
        (Gaussian(), normal(4, 2), "no length scale yet"),
        (Gaussian([1, 2, 3]), normal(4, 2), "3 entries but the points have 2"),
        (Gaussian(1), normal(4, 3), "same width"),
        (Gaussian(1), normal(4, 2).float(), "same width and dtype"),
        (Gaussian(1), normal(4), "y must be float32 or float64 with one point a row"),
        (Gaussian(1) + Gaussian(2), [[0.0, 1.0]], "y must be a tensor"),
    ],
)
def test_bad_points_are_refused(kernel, y, message):
    with pytest.raises(InputError, match=message):
        kernel(normal(5, 2), y)
