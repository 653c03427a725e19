"""No shortcut goes round a method that a user's subclass has redefined."""

import pytest
import torch

from tests.pinned.cases import draw
from torch_adrkte import adr_kte, online_kte
from torch_adrkte.kernels import Gaussian, Kernel, Laplacian

pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.OverlapWarning")


class ByGram(Gaussian):
    def gram(self, x, y):
        return Laplacian(self.length_scale).gram(x, y)


class ByDistance(Gaussian):
    def from_squared_distances(self, squared):
        return Laplacian(self.length_scale).from_squared_distances(squared)


class FromScratch(Kernel):
    radial = isotropic = has_fixed_scale = True

    def __init__(self, length_scale):
        super().__init__()
        self.scale = length_scale

    def gram(self, x, y):
        return (-(x[:, None] - y).norm(dim=2) / self.scale).exp()


@pytest.mark.parametrize("kind", [ByGram, ByDistance, FromScratch])
@pytest.mark.parametrize("is_summed", [False, True])
@pytest.mark.parametrize(
    ("test", "n_rounds", "options"),
    [
        (online_kte, 4500, {}),
        (adr_kte, 200, {"backend": "tiled"}),
        (adr_kte, 200, {"preset": "paper"}),
    ],
)
def test_a_subclass_is_the_kernel_that_it_defines(kind, is_summed, test, n_rounds, options):
    Y, X, A, table = draw(n_rounds, width=2)
    policy = torch.tensor(table[:, 1]).expand(n_rounds, -1)

    def statistic(make):
        kernel = make(2.0) + Gaussian() if is_summed else make(2.0)
        return test(
            Y, X, A, policy, outcome_kernel=kernel, context_kernel=kernel, **options
        ).statistic

    assert statistic(kind) == pytest.approx(statistic(Laplacian), abs=1e-5)
