"""Wide outcomes go through float16 only where the statistic stays within 1e-3."""

from functools import cache

import pytest
import torch

from tests.pinned.cases import draw
from torch_adrkte import ADRKTE, adr_kte, kernels, online_kte, simulate
from torch_adrkte.inference.kte_result import HALF_PRECISION
from torch_adrkte.kernels.distances import has_half_product

pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.OverlapWarning")

N_ROUNDS, WIDTH = 4200, 4096


@pytest.fixture(autouse=True)
def tensor_cores(device):
    if not has_half_product(device):
        pytest.skip("this torch has no product of float16 with sums in float32")


@cache
def hearts():
    log = simulate.run(simulate.DSprites(scenario="I"), simulate.EpsilonGreedy(), N_ROUNDS, rng=0)
    return torch.tensor(log.Y).float(), log.X, log.A, log.propensity


def wide(kind):
    if kind == "dSprites":
        return hearts()
    y, *rest = draw(N_ROUNDS)
    y = torch.tensor(y).float()[:, None]
    noise = torch.randn(N_ROUNDS, WIDTH, generator=torch.Generator().manual_seed(0))
    Y = noise + 0.3 * y
    if kind == "bytes":
        Y = (40 * Y + 128).clamp(0, 255).to(torch.uint8)
    elif kind == "far from zero":
        Y = 1e6 + 1e3 * Y
    elif kind == "tiny":
        Y = 1e-9 * Y
    elif kind == "outlier":
        Y[1234] *= 1e7
    elif kind == "one large coordinate":
        Y[:, :1] = 1e3 * y
    return Y, *rest


@pytest.mark.parametrize(
    ("test", "kind"),
    [
        *((online_kte, kind) for kind in ("dSprites", "noise", "far from zero", "outlier")),
        *((adr_kte, kind) for kind in ("dSprites", "bytes", "tiny")),
    ],
)
def test_the_statistic_stays_within_a_thousandth(test, kind, device):
    found, expected = (test(*wide(kind), device=each) for each in (device, "cpu"))
    assert HALF_PRECISION in found.notes and HALF_PRECISION not in expected.notes
    print(f"{kind}: the statistic moved by {abs(found.statistic - expected.statistic):.0e}")
    assert found.statistic == pytest.approx(expected.statistic, abs=1e-3)
    assert found.outcome_length_scale == pytest.approx(expected.outcome_length_scale, rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "dtype", "kernel"),
    [
        ("one large coordinate", torch.float32, None),
        ("noise", torch.float64, None),
        ("noise", torch.float32, kernels.Laplacian()),
        ("noise", torch.float32, kernels.Gaussian(median_factor=0.05)),
    ],
)
def test_points_that_rounding_could_hurt_are_left_alone(kind, dtype, kernel, device):
    Y, *rest = wide(kind)
    assert not online_kte(Y.to(dtype), *rest, outcome_kernel=kernel, device=device).notes


def test_gradients_do_not_pass_through_float16(device):
    Y, *rest = wide("noise")
    gradients = [
        torch.autograd.grad(ADRKTE(device=each)(Y.requires_grad_(), *rest), Y)[0]
        for each in (device, "cpu")
    ]
    assert (gradients[0] - gradients[1]).norm() < 1e-4 * gradients[1].norm()
