"""No shortcut goes round a method that a user's subclass has redefined."""

import pytest
import torch

from tests.pinned.cases import draw
from torch_adrkte import Monitor, adr_kte, online_kte, simulate
from torch_adrkte.kernels import Gaussian, Kernel, Laplacian
from torch_adrkte.kernels.radial import Radial
from torch_adrkte.monitor.schema import RADIAL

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


class Rational(Radial):
    """Made as the architecture page says: a rate, a formula, and an attribute for an argument."""

    rate = 1.0

    def __init__(self, length_scale=None, *, power=1, median_factor=1.0):
        super().__init__(length_scale, median_factor=median_factor)
        self.power = power

    def _formula(self, argument):
        return (1 + argument) ** -self.power


def test_a_rate_and_a_formula_make_a_kernel_that_a_monitor_can_save(monkeypatch, tmp_path):
    x = torch.linspace(-2, 2, 7, dtype=torch.float64)[:, None]
    expected = (1 + ((x - x.T) / 2) ** 2) ** -5
    for points in (x, x.clone().requires_grad_()):
        torch.testing.assert_close(Rational(2.0, power=5)(points, points), expected)
    monkeypatch.setitem(RADIAL, "rational", Rational)
    log = simulate.run(simulate.Synthetic(scenario="II"), simulate.Uniform(), 60, rng=0)
    rounds = log.Y, None, log.A, log.propensity
    monitor = Monitor(min_propensity=0.5, outcome_kernel=Rational(power=5))
    monitor.update(*rounds)
    monitor.save(tmp_path / "state")
    resumed = Monitor.load(tmp_path / "state").update(*rounds)
    assert resumed.log_evalue == pytest.approx(monitor.update(*rounds).log_evalue)
