"""Calls on the low-rank paths, whose answers in release 0.1.0 are stored in release_0_1_0.npz.

The file was written once, by ``numpy.savez_compressed(path, **everything())`` on that release.
Never write it again: a change that moves these numbers has changed a released result.
"""

from functools import cache

import numpy as np
import torch

import torch_adrkte
from torch_adrkte import kernels, policies

KEPT = 150
"""How many entries of a per-round array are stored, evenly spaced."""


@cache
def draw(n_rounds, n_arms=2, width=1, n_contexts=3, floor=0.3):
    """``(Y, X, A, table)`` under a contextual policy that comes to favour the last arm."""
    rng = np.random.RandomState(n_rounds)  # NumPy keeps this generator's stream frozen.
    X = rng.standard_normal((n_rounds, n_contexts))
    lean = np.linspace(0, 3, n_rounds)[:, None] * np.linspace(-1, 1, n_arms)
    odds = np.exp(lean + X[:, :1] * np.cos(np.arange(n_arms)))
    table = (1 - floor) * odds / odds.sum(axis=1, keepdims=True) + floor / n_arms
    A = (rng.random_sample((n_rounds, 1)) > table.cumsum(axis=1)[:, :-1]).sum(axis=1)
    noise = rng.standard_normal((n_rounds, width)) * (1 + 0.1 * A[:, None])
    Y = np.cos(X[:, :1]) + noise + 0.05 * A[:, None]
    return (Y[:, 0] if width == 1 else Y), X, A, table


def chosen_only(n_rounds, n_arms):
    Y, X, A, table = draw(n_rounds, n_arms)
    return Y, X, A, policies.Chosen(table[np.arange(n_rounds), A])


def without_contexts(n_rounds):
    Y, _, A, table = draw(n_rounds)
    return Y, None, A, table


def images(n_rounds, dtype):
    Y, *rest = draw(n_rounds, width=256)
    return Y.reshape(-1, 16, 16).astype(dtype), *rest


def clicks(n_rounds):
    Y, X, A, table = draw(n_rounds)
    return (Y > 3.2).astype(float), X.round(), A, table


def remote_chances(n_rounds):
    Y, X, A, table = draw(n_rounds)
    p = np.where((A == 0) & (np.arange(n_rounds) % 97 == 50), 1e-5, table[:, 1])
    return Y, X, A, p


def replayed(n_rounds):
    Y, X, A, table = draw(n_rounds)
    drift = 0.05 * np.sin(np.arange(n_rounds)[:, None] - np.arange(n_rounds))
    return Y, X, A, table[:, 1] + drift


MATERN = {"outcome_kernel": kernels.Matern(), "context_kernel": kernels.Laplacian(), "ridge": 0.5}
# The lengths end inside short and long blocks of the regression, and on a block's edge.
LOGS = {
    "two_arms_350": lambda: (draw(350), {}),
    "two_arms_1369": lambda: (draw(1369), {}),
    "two_arms_10500": lambda: (draw(10_500), {}),
    "two_arms_40000": lambda: (draw(40_000), {}),
    "one_context": lambda: (draw(20_000, n_contexts=1), {}),
    "columns": lambda: (draw(2500, width=3), {}),
    "many_arms": lambda: (draw(12_000, 5), {"arms": (4, 1)}),
    "chosen_only": lambda: (chosen_only(9000, 4), {"arms": (0, 3)}),
    "no_contexts": lambda: (without_contexts(8000), {}),
    "images": lambda: (images(2200, np.float64), {}),
    "images_float32": lambda: (images(2200, np.float32), {}),
    "clicks": lambda: (clicks(6000), {}),
    "remote_chances": lambda: (remote_chances(3000), {}),
    "matrix": lambda: (replayed(1500), {}),
    "matern": lambda: (draw(3000), MATERN),
}


def thinned(values):
    values = torch.as_tensor(values).detach().cpu().numpy()
    return values[np.linspace(0, len(values) - 1, KEPT).astype(int)]


def of_kernel_test(result):
    numbers = [result.statistic, result.effect, result.witness_norm, result.kte_lower_bound()]
    arrays = ("projected_outcomes", "scores", "sigma", "weights")
    return {
        "summary": [*numbers, *result.confidence_interval()],
        "witness": thinned(result.witness()),
        **{name: thinned(getattr(result, name)) for name in arrays},
    }


def of_means(result):
    numbers = [result.statistic, *result.means, *result.confidence_interval()]
    return {"summary": numbers, "weights": thinned(result.weights * result.n_rounds)}


def of_distributions(result):
    return {
        "summary": [result.statistic, result.pvalue],
        "thresholds": result.thresholds,
        "bands": torch.stack([*result.difference, *sum(result.cdfs.values(), ())]),
        "quantiles": torch.stack(result.quantile_differences()),
    }


def of_diagnostics(found):
    arms = [[a.effective_sample_size, a.min_probability, a.coverage, a.deficit] for a in found.arms]
    return {"arms": arms, "agreement": [found.agreement_pvalue]}


def one_pair(name, **where):
    log, options = LOGS[name]()
    options = {**options, **where}
    online = torch_adrkte.online_kte(*log, **options)
    found = {
        "online_kte": of_kernel_test(online),
        "adr_kte": of_kernel_test(torch_adrkte.adr_kte(*log, **options)),
        "diagnostics": of_diagnostics(online.diagnostics),
    }
    if log[0].ndim == 1:
        options.pop("outcome_kernel", None)
        found["mean_test"] = of_means(torch_adrkte.mean_test(*log, **options))
        effects = torch_adrkte.distribution_effects(*log, max_thresholds=30, **options)
        found["distribution_effects"] = of_distributions(effects)
    return found


def family(log, **options):
    comparison = torch_adrkte.compare_arms(*log, **options)
    return {"{}_{}".format(*pair.arms): of_kernel_test(pair.result) for pair in comparison}


def gradients(**where):
    Y, X, A, table = (torch.tensor(values) for values in draw(1800, width=2))
    statistic = torch_adrkte.ADRKTE(**where)(Y.requires_grad_(), X.requires_grad_(), A, table)
    statistic.backward()
    return {"ADRKTE": {"summary": [statistic.item()], "Y": thinned(Y.grad), "X": thinned(X.grad)}}


def misreported(**where):
    """Logs with slightly wrong probabilities, so that the check's p-value is neither 0 nor 1."""
    _, X, A, two = draw(10_500)
    _, _, B, four = draw(9000, 4)
    logs = {
        "two_arms": (A, 0.96 * two[:, 1]),
        "drawn_arm": (A[:200], two[np.arange(200), A[:200]]),
        "four_arms": (B, 0.9 * four + 0.025),
        "chosen_only": (B, policies.Chosen(0.93 * four[np.arange(9000), B])),
    }
    found = {
        name: torch_adrkte.diagnose(*log, X=X[: len(log[0])], **where) for name, log in logs.items()
    }
    return {name: {"log_pvalue": [np.log(each.agreement_pvalue)]} for name, each in found.items()}


CASES = {
    **{name: lambda name=name, **where: one_pair(name, **where) for name in LOGS},
    "control": lambda **where: family(draw(12_000, 5), control=0, **where),
    "all_pairs": lambda **where: family(chosen_only(9000, 4), **where),
    "split_family": lambda **where: family(draw(5000, 3), method="adr_kte", **where),
    "gradients": gradients,
    "misreported": misreported,
}


def answers(case, **where):
    """One case's arrays, by name. ``where`` holds options that must not change them."""
    return {
        f"{case}/{call}/{name}": np.asarray(values, dtype=float)
        for call, found in CASES[case](**where).items()
        for name, values in found.items()
    }


def everything():
    return {name: values for case in CASES for name, values in answers(case).items()}
