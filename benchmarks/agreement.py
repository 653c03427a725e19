"""Every public call, made on a device and on the CPU, and how far apart the answers are."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure
from torch import Tensor, nn
from torch.utils.data import DataLoader, TensorDataset

import torch_adrkte
from torch_adrkte import baselines, encoders, kernels, plots, policies, simulate
from torch_adrkte.simulate.company import KEYWORDS, company_log

TOLERANCE = {"float64": 1e-6, "float32": 1e-3}

Answer = list[Any]


@dataclass(frozen=True)
class Where:
    """A device, and whether the inputs stay on the host to be streamed to it."""

    device: torch.device
    is_streamed: bool = False

    def __call__(self, values: Any) -> Tensor:
        """A fresh tensor of these values, where the inputs are kept."""
        tensor = torch.as_tensor(values).clone()
        return tensor if self.is_streamed else tensor.to(self.device)

    @property
    def options(self) -> dict[str, Any]:
        return {"device": self.device} if self.is_streamed else {}


@cache
def _simulated(n_rounds: int, n_arms: int = 2) -> simulate.Log:
    environment = simulate.Synthetic(scenario="III", effect=0.4, n_arms=n_arms)
    return simulate.run(environment, simulate.Thompson(floor=0.5 / n_arms), n_rounds, rng=0)


def _log(where: Where, n_rounds: int = 240, policy: str = "logged", n_arms: int = 2) -> list[Any]:
    log = _simulated(n_rounds, n_arms)
    forms: dict[str, Callable[[], Any]] = {
        "logged": lambda: where(log.propensity),
        "chosen": lambda: policies.Chosen(where(log.chosen_propensity)),
        "matrix": lambda: where(log.pi_matrix()),
        "float32 matrix": lambda: where(log.pi_matrix()).float(),
        "snapshots": lambda: policies.Snapshots(
            where(log.policy().probabilities), where(log.policy().batch)
        ),
        "function": lambda: _asked(where(log.pi_matrix())),
    }
    return [where(log.Y), where(log.X), where(log.A), forms[policy]()]


def _asked(matrix: Tensor) -> policies.Function:
    return policies.Function(lambda t, s: matrix[t][:, s])


def _images(outcomes: Tensor, side: int = 16) -> Tensor:
    noise = torch.randn(len(outcomes), side, side, generator=torch.Generator().manual_seed(0))
    return (0.3 * outcomes[:, None, None] + noise.to(outcomes.device)).sigmoid()


def _network() -> nn.Module:
    network = nn.Sequential(nn.Flatten(), nn.Linear(256, 4, dtype=torch.float64), nn.Tanh())
    generator = torch.Generator().manual_seed(0)
    for parameter in network.parameters():
        nn.init.normal_(parameter, std=0.05, generator=generator)
    return network


def _of_kernel_test(result: Any) -> Answer:
    typical = result.witness()[torch.cat(list(result.typical_rounds().values()))]
    numbers = [result.statistic, result.effect, result.witness_norm, result.standard_error]
    return [numbers, result.scores, result.weights / result.weights.sum(), typical]


def _kernel_test(
    name: str,
    where: Where,
    n_rounds: int = 240,
    policy: str = "logged",
    outcomes: Callable[[Tensor], Any] = lambda Y: Y,
    contexts: Callable[[Tensor], Any] = lambda X: X,
    **options: Any,
) -> Answer:
    Y, X, *rest = _log(where, n_rounds, policy)
    test = getattr(torch_adrkte, name)
    return _of_kernel_test(test(outcomes(Y), contexts(X), *rest, **options, **where.options))


def _frame(X: Tensor) -> pd.DataFrame:
    column = X[:, 0].cpu().numpy()
    return pd.DataFrame({"x": column, "sign": np.where(column > 0, "up", "down")})


def _encoded(where: Where) -> Answer:
    encoder = _network().to(where.device)
    return _online(where, outcomes=_images, outcome_encoder=encoder)


def _pictured(where: Where) -> Answer:
    images = _images(where(_simulated(240).Y))
    return [encoders.Images(device=where.device)(images)]


def _worded(where: Where) -> Answer:
    spell = lambda Y: [f"about {y:.1f} points" for y in Y.tolist()]  # noqa: E731
    encoder = encoders.Text("builtin", device=where.device)
    return _online(where, outcomes=spell, outcome_encoder=encoder)


def _precomputed(where: Where) -> Answer:
    Y = torch.as_tensor(_simulated(240).Y)
    return _split(
        where, outcome_kernel=kernels.Precomputed(where((Y[:, None] - Y).abs().neg().exp()))
    )


def _words(where: Where) -> Answer:
    kernel = kernels.Custom(lambda x, y: [[min(len(a), len(b)) for b in y] for a in x])
    spell = lambda Y: ["a" * (1 + int(abs(3 * y))) for y in Y.tolist()]  # noqa: E731
    return _split(where, outcomes=spell, outcome_kernel=kernel)


def _comparison(where: Where, policy: str, n_arms: int, **options: Any) -> Answer:
    log = _log(where, 3000, policy, n_arms)
    found = torch_adrkte.compare_arms(*log, **options, **where.options)
    return [[pair.statistic, pair.adjusted_pvalue] for pair in found]


def _means(where: Where, n_rounds: int) -> Answer:
    found = torch_adrkte.mean_test(*_log(where, n_rounds), **where.options)
    return [found.statistic, found.means, found.confidence_interval()]


def _distributions(where: Where, n_rounds: int) -> Answer:
    found = torch_adrkte.distribution_effects(*_log(where, n_rounds), **where.options)
    return [found.statistic, found.thresholds, *found.difference, *found.quantile_differences()]


def _ordinary(where: Where, n_units: int, **options: Any) -> Answer:
    """Units of one to three rows, of which the first few could not get arm 1."""
    log, unit = _simulated(n_units), np.repeat(np.arange(n_units), 1 + np.arange(n_units) % 3)
    is_offered = unit >= 20
    Y = where(log.Y[unit] + np.sin(np.arange(len(unit))))
    rest = where(log.X[unit]), where(log.A[unit] * is_offered)
    options |= {"unit": where(unit), "rounds": "shared", **where.options}
    p = where(log.propensity[unit] * is_offered)
    online, split = (
        test(Y, *rest, p, **options) for test in (torch_adrkte.online_kte, torch_adrkte.adr_kte)
    )
    estimates = online.mean_test().statistic, *online.distribution_effects().difference
    return [*_of_kernel_test(online), *_of_kernel_test(split), *estimates]


def _fixed(where: Where) -> Answer:
    Y, _, A, _ = _log(where, 3000)
    labels = np.array(["low", "middle", "high"])[np.digitize(_simulated(3000).Y, [0.5, 1.5])]
    result = torch_adrkte.adr_kte(labels, None, A, 0.5, **where.options)
    means = torch_adrkte.mean_test(Y, None, A, 0.5, **where.options)
    return [result.statistic, *result.category_shares().difference, means.statistic]


def _widened(values: Tensor) -> Tensor:
    """The values, followed by 40 columns of noise."""
    noise = torch.from_numpy(np.random.default_rng(values.ndim).normal(size=(len(values), 40)))
    return torch.cat([values.reshape(len(values), -1), noise.to(values)], dim=1)


def _follow_ups(where: Where) -> Answer:
    log = _log(where)
    result = torch_adrkte.online_kte(*log, **where.options)
    at_new = [result.witness(where([0.0, 1.0])), result.witness([0.5])]
    return [*at_new, result.mean_test().statistic, result.distribution_effects().statistic]


def _scorecard(where: Where) -> Answer:
    """A frame has no device, so it is always sent there."""
    keywords = KEYWORDS | {"by": "device", "quantiles": [0.5, 0.96], "arms": ("ranker", "control")}
    card = torch_adrkte.analyze(
        company_log(600, 2, rng=0), **keywords | {"control": None}, device=where.device
    )
    parts = (
        card.to_frame(table) for table in ("arms", "segments", "periods", "quantiles", "shares")
    )
    return [card.to_frame().pvalue.tolist(), *(each.estimate.dropna().tolist() for each in parts)]


def _diagnosis(where: Where, policy: str, n_arms: int) -> Answer:
    _, X, A, pi_matrix = _log(where, 3000, policy, n_arms)
    found = torch_adrkte.diagnose(A.roll(1), pi_matrix, X=X, **where.options)
    support = [[arm.count, arm.effective_sample_size, arm.deficit] for arm in found.arms]
    return [np.log(found.agreement_pvalue + 1e-300), support]


def _gradients(where: Where, n_rounds: int, **options: Any) -> Answer:
    Y, X, *rest = _log(where, n_rounds, "matrix")
    scale = nn.Parameter(torch.tensor(1.5, dtype=torch.float64, device=where.device))
    module = torch_adrkte.ADRKTE(outcome_kernel=kernels.Gaussian(scale), **options, **where.options)
    statistic = module(Y.requires_grad_(), X.requires_grad_(), *rest)
    return [statistic, *torch.autograd.grad(statistic, [Y, X, scale])]


def _wait_free(where: Where, is_fixed: bool) -> Answer:
    """A batch, and one that is skipped for lack of an arm."""
    Y, X, A, p = _log(where)
    scale = nn.Parameter(torch.tensor(1.5, dtype=torch.float64, device=where.device))
    scales = {"outcome_kernel": kernels.Gaussian(scale), "context_kernel": kernels.Matern(2.0)}
    module = torch_adrkte.ADRKTE(
        arms=(1, 0), wait_free=True, skip_unusable=True, **scales, **where.options
    )
    inputs, found = (Y.requires_grad_(), X.requires_grad_()), []
    for arms in (A, A * 0):
        statistic, skipped = module(*inputs, arms, 0.5 if is_fixed else p, with_skipped=True)
        found += [statistic, skipped, *torch.autograd.grad(statistic, [*inputs, scale])]
    return found


def _metric(where: Where) -> Answer:
    metric = torch_adrkte.KTEMetric(**where.options)
    for batch in zip(*(each.split(100) for each in _log(where)), strict=True):
        metric.update(*batch)
    return [*metric.compute().values()]


def _learnt(where: Where, is_deep: bool) -> Answer:
    Y, *rest = _log(where)
    network = {"network": _network().to(where.device)} if is_deep else {}
    found = torch_adrkte.learnt_kte(_images(Y), *rest, max_steps=3, **network, **where.options)
    return [found.statistic, found.validation]


def _baseline(name: str, where: Where, **options: Any) -> Answer:
    found = getattr(baselines, name)(*_log(where, policy="matrix"), **options, **where.options)
    return [found.statistic, found.pvalue]


def _monitor(where: Where) -> Answer:
    monitor = torch_adrkte.Monitor(arms=(1, 0), min_propensity=0.05)
    return [monitor.update(*_log(where)).log_evalues]


def _plots(where: Where) -> Answer:
    Y, X, A, pi_matrix = _log(where)
    result = torch_adrkte.online_kte(Y, X, A, pi_matrix, **where.options)
    effects, axes = result.distribution_effects(), Figure().subplots(6)
    plots.witness(result, ax=axes[0])
    plots.distributions(effects, cumulative=True, ax=axes[1])
    plots.distribution_difference(effects, ax=axes[2])
    plots.quantile_effects(effects, ax=axes[3])
    plots.assignment_probabilities(A, pi_matrix, ax=axes[4])
    on_images = torch_adrkte.online_kte(_images(Y), X, A, pi_matrix, **where.options)
    plots.typical_images(on_images, _images(Y), ax=axes[5])
    drawn = [line.get_ydata() for ax in axes for line in ax.lines]
    return [np.asarray(each, dtype=float) for each in drawn]


_split, _online = partial(_kernel_test, "adr_kte"), partial(_kernel_test, "online_kte")
_omnibus = partial(_kernel_test, "omnibus_kte")
_MATERN = {"outcome_kernel": kernels.Matern(), "context_kernel": kernels.Laplacian()}
CALLS: dict[str, Callable[[Where], Answer]] = {
    **{
        f"adr_kte, {policy}": partial(_split, policy=policy)
        for policy in ("logged", "chosen", "matrix", "float32 matrix", "snapshots", "function")
    },
    "adr_kte, low rank": partial(_split, n_rounds=3000, policy="snapshots"),
    "adr_kte, paper": partial(_split, policy="matrix", preset="paper"),
    "adr_kte, paper, alternating": partial(
        _split, policy="matrix", preset="paper", split="alternating"
    ),
    "adr_kte, paper, images": partial(_split, policy="matrix", preset="paper", outcomes=_images),
    "adr_kte, tiles": partial(_split, backend="tiled"),
    "adr_kte, Matern": partial(_split, **_MATERN),
    "adr_kte, precomputed": _precomputed,
    "adr_kte, words": _words,
    "online_kte": _online,
    "online_kte, low rank": partial(_online, n_rounds=12_000),
    "online_kte, small budget": partial(_online, n_rounds=3000, memory_budget=2**21),
    "online_kte, no contexts": partial(_online, n_rounds=3000, contexts=lambda X: None),
    "online_kte, data frame": partial(_online, n_rounds=3000, contexts=_frame),
    "online_kte, clicks": partial(_online, n_rounds=3000, outcomes=lambda Y: Y > 2.5),
    "online_kte, columns": partial(_online, outcomes=lambda Y: torch.stack([Y, Y.cos()], dim=1)),
    "online_kte, data set": partial(_online, outcomes=lambda Y: TensorDataset(_images(Y))),
    "online_kte, loader": partial(_online, outcomes=lambda Y: DataLoader(TensorDataset(Y), 100)),
    "online_kte, encoder": _encoded,
    "online_kte, float32 images": partial(
        _online, n_rounds=3000, outcomes=lambda Y: _images(Y).float()
    ),
    "online_kte, embeddings": partial(_online, n_rounds=600, outcomes=_widened, contexts=_widened),
    "online_kte, trending context": partial(_online, n_rounds=1500, contexts=lambda X: X.cumsum(0)),
    "omnibus_kte": _omnibus,
    "omnibus_kte, low rank": partial(_omnibus, n_rounds=5000),
    "omnibus_kte, clicks": partial(_omnibus, n_rounds=600, outcomes=lambda Y: Y > 2),
    "omnibus_kte, columns": partial(_omnibus, outcomes=lambda Y: torch.stack([Y, Y.cos()], dim=1)),
    "omnibus_kte, embeddings": partial(_omnibus, n_rounds=600, outcomes=_widened),
    "compare_arms, omnibus": partial(_comparison, policy="chosen", n_arms=3, method="omnibus_kte"),
    "analyze": _scorecard,
    "encoders.Images": _pictured,
    "encoders.Text": _worded,
    "units, on shared rounds": partial(_ordinary, n_units=120),
    "units by row, low rank": partial(_ordinary, n_units=3000, weighting="row"),
    "category_shares, fixed design": _fixed,
    "a result's methods": _follow_ups,
    "compare_arms, control": partial(_comparison, policy="logged", n_arms=8, control=0),
    "compare_arms, chosen only": partial(_comparison, policy="chosen", n_arms=3, adjustment="bh"),
    "compare_arms, split": partial(_comparison, policy="snapshots", n_arms=3, method="adr_kte"),
    "mean_test": partial(_means, n_rounds=240),
    "mean_test, low rank": partial(_means, n_rounds=12_000),
    "distribution_effects": partial(_distributions, n_rounds=240),
    "distribution_effects, low rank": partial(_distributions, n_rounds=12_000),
    "diagnose": partial(_diagnosis, policy="logged", n_arms=2),
    "diagnose, chosen only": partial(_diagnosis, policy="chosen", n_arms=8),
    "ADRKTE": partial(_gradients, n_rounds=240),
    "ADRKTE, low rank": partial(_gradients, n_rounds=240, approximation="low_rank"),
    "ADRKTE, paper": partial(_gradients, n_rounds=240, preset="paper"),
    "ADRKTE, wait-free": partial(_wait_free, is_fixed=False),
    "ADRKTE, wait-free, fixed design": partial(_wait_free, is_fixed=True),
    "KTEMetric": _metric,
    "learnt_kte": partial(_learnt, is_deep=False),
    "learnt_kte, network": partial(_learnt, is_deep=True),
    **{f"baselines.{name}": partial(_baseline, name) for name in ("aw_aipw", "cadr", "dr_xkte")},
    "baselines.kte": partial(_baseline, "kte", n_resamples=99, rng=0),
    "Monitor": _monitor,
    "plots": _plots,
}


def tolerance(name: str) -> float:
    """The largest gap that rounding explains. Distances between float32 images stay in float32."""
    return TOLERANCE["float32" if "float32 images" in name else "float64"]


def answer(name: str, where: Where) -> np.ndarray:
    """All of a call's numbers, in one row."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", torch_adrkte.ExperimentWarning)
        parts = CALLS[name](where)
    on_host = (each.detach().cpu().numpy() if isinstance(each, Tensor) else each for each in parts)
    return np.concatenate([np.ravel(each).astype(float) for each in on_host])


def gap(found: np.ndarray, expected: np.ndarray) -> float:
    """The largest difference, relative for numbers over 1. It is NaN if either holds a NaN."""
    differ = found != expected  # which sets equal infinities aside
    gaps = np.abs(found[differ] - expected[differ]) / np.maximum(np.abs(expected[differ]), 1)
    return float(gaps.max(initial=0))


def compare(device: torch.device, step: int = 1) -> Iterator[dict[str, Any]]:
    """A row for one call in ``step``. One that raises is reported, and the others still run."""
    for name in [*CALLS][::step]:
        try:
            expected = answer(name, Where(torch.device("cpu")))
            gaps = [gap(answer(name, Where(device, mode)), expected) for mode in (False, True)]
            fault = "" if all(each <= tolerance(name) for each in gaps) else "differs from the CPU"
        except Exception as error:
            gaps, fault = [None, None], f"{type(error).__name__}: {error}"
        yield {"Call": name, "Inputs on the device": gaps[0], "Streamed": gaps[1], "Fault": fault}
