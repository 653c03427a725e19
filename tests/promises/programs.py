"""A user's logs, commands and calls. Older records are compared with them, so only add to them."""

import contextlib
import io
import json
from functools import cache

import numpy as np
import pandas as pd

import torch_adrkte
from torch_adrkte import baselines, encoders, kernels, policies, simulate, studies
from torch_adrkte.cli import main

TWO_ARMS = {"new": 0.5, "old": 0.5}


def table(n_rounds, shares=TWO_ARMS):
    """A log with mixed contexts, in which arm "new" raises the outcome ``y``."""
    rng = np.random.RandomState(0)  # Unlike a Generator's, its stream is frozen.
    arms = list(shares)
    weights = rng.choice([2, 3], (n_rounds, len(arms))) * [*shares.values()]
    probabilities = weights / weights.sum(axis=1, keepdims=True)
    drawn = np.array([rng.choice(len(arms), p=row) for row in probabilities])
    log = pd.DataFrame(
        {
            "x": rng.normal(size=n_rounds),
            "city": rng.choice(["Lima", "Oslo", "Pune"], n_rounds),
            "visits": rng.randint(9, size=n_rounds),
            "member": rng.rand(n_rounds) < 0.4,
            "arm": np.array(arms)[drawn],
            "p_drawn": probabilities[np.arange(n_rounds), drawn],
            **{f"p_{arm}": column for arm, column in zip(arms, probabilities.T, strict=True)},
        }
    )
    log["y"] = 0.5 * log.x + 2.0 * (log.arm == "new") + 0.5 * rng.normal(size=n_rounds)
    return log.round({"x": 2, "y": 2}).round(6)


def arrays(log):
    """``(Y, X, A, propensity)`` of a two-arm table, with "new" as arm 1."""
    columns = log.y, log[["x", "visits"]], (log.arm == "new").astype(int), log.p_new
    return tuple(column.to_numpy(copy=True) for column in columns)


def matrix(propensity):
    """The ``(T, T)`` probabilities of a policy that ignores the context."""
    return np.repeat(propensity[:, None], len(propensity), axis=1)


def command(*arguments):
    """What ``adr-kte ARGUMENTS --json`` prints."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        status = main([*map(str, arguments), "--json"])
    assert status == 0, f"adr-kte {arguments[0]} ended with status {status}"
    return json.loads(printed.getvalue())


def _data():
    return arrays(table(60))


def _with_matrix():
    *rounds, propensity = _data()
    return *rounds, matrix(propensity)


def _comparison():
    log = table(90, {"new": 0.48, "old": 0.48, "rare": 0.04})
    return torch_adrkte.compare_arms(log.y, log[["x"]], log.arm, log[["p_new", "p_old", "p_rare"]])


def _shares():
    log = table(90)
    return torch_adrkte.category_shares(log.city, None, *arrays(log)[2:])


def _scorecard():
    asked = {"action": "arm", "propensity": ["p_new", "p_old"], "control": "old", "by": "member"}
    return torch_adrkte.analyze(table(400), metrics=["y", "city"], **asked)


def _monitor():
    monitor = torch_adrkte.Monitor(min_propensity=0.3)
    monitor.update(*_data())
    return monitor


def _study():
    designs = {"null": simulate.Design(simulate.Synthetic(), simulate.Uniform())}
    return studies.run_study(designs, 60, {"means": torch_adrkte.mean_test}, replications=2)


RESULTS = {
    "adr_kte": lambda: torch_adrkte.adr_kte(*_with_matrix()),
    "adr_kte_paper": lambda: torch_adrkte.adr_kte(*_with_matrix(), preset="paper"),
    "online_kte": lambda: torch_adrkte.online_kte(*_data()),
    "online_kte_low_rank": lambda: torch_adrkte.online_kte(*_data(), approximation="low_rank"),
    "learnt_kte": lambda: torch_adrkte.learnt_kte(*arrays(table(100)), max_steps=2),
    "mean_test": lambda: torch_adrkte.mean_test(*_data()),
    "distribution_effects": lambda: torch_adrkte.distribution_effects(*_data()),
    "compare_arms": _comparison,
    "pair_comparison": lambda: sample("compare_arms").contrasts[0],
    "diagnose": lambda: torch_adrkte.diagnose(*_data()[2:]),
    "monitor_result": lambda: sample("monitor").result,
    "aw_aipw": lambda: baselines.aw_aipw(*_data()),
    "cadr": lambda: baselines.cadr(*_with_matrix()),
    "dr_xkte": lambda: baselines.dr_xkte(*_data()),
    "kte": lambda: baselines.kte(*_data(), n_resamples=19, rng=0),
    "omnibus_kte": lambda: torch_adrkte.omnibus_kte(*arrays(table(100))),
    "category_shares": _shares,
}
# Objects whose class has no public name, or that get attributes as they are built.
OTHER_OBJECTS = {
    "confidence_interval": lambda: sample("online_kte").confidence_interval(),
    "band": lambda: sample("distribution_effects").difference,
    "region": lambda: sample("distribution_effects").regions[0],
    "quantile_differences": lambda: sample("distribution_effects").quantile_differences(),
    "monitor": _monitor,
    "study": _study,
    "ADRKTE": lambda: torch_adrkte.ADRKTE(),
    "Gaussian": lambda: kernels.Gaussian(),
    "Laplacian": lambda: kernels.Laplacian(),
    "Matern": lambda: kernels.Matern(),
    "Sum": lambda: kernels.Gaussian() + kernels.Matern(),
    "Custom": lambda: kernels.Custom(np.inner),
    "Precomputed": lambda: kernels.Precomputed(np.eye(2)),
    "Logged": lambda: policies.Logged([0.5]),
    "Chosen": lambda: policies.Chosen([0.5]),
    "Matrix": lambda: policies.Matrix([[0.5]]),
    "Snapshots": lambda: policies.Snapshots([0.5], [0]),
    "Function": lambda: policies.Function(np.add),
    "Fixed": lambda: policies.Fixed("equal"),
    "scorecard": _scorecard,
    "KTEMetric": lambda: torch_adrkte.KTEMetric(),
    "Images": lambda: encoders.Images(),
    "Text": lambda: encoders.Text("builtin"),
}
SAMPLES = RESULTS | OTHER_OBJECTS


@cache
def sample(name):
    return SAMPLES[name]()
