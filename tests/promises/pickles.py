"""Record pickled kernels, modules, policies and results, and the numbers that they give."""

import io
import pickle
import zipfile

import numpy as np
import pandas as pd
import torch
from torch import nn

import torch_adrkte
from tests.promises.programs import RESULTS, arrays, matrix, sample, table
from torch_adrkte import ADRKTE, policies
from torch_adrkte.kernels import Custom, Gaussian, Laplacian, Matern, Precomputed

ARCHIVE, LOG = "objects.zip", "log.csv"
POINTS = torch.tensor([[0.0, 1.0], [0.5, -1.0], [2.0, 0.25]], dtype=torch.float64)


def linear(x, y):
    """The stored ``Custom`` kernels name this function, so it must stay in this module."""
    return x @ y.T


def learnable(values):
    return nn.Parameter(torch.as_tensor(values, dtype=torch.float64))


def encoder():
    return nn.Sequential(nn.Linear(2, 3), nn.Tanh(), nn.Linear(3, 2)).double()


KERNELS = {
    "gaussian_fixed": lambda: Gaussian(0.7),
    "gaussian_median": lambda: Gaussian(median_factor=0.5),
    "gaussian_learnable": lambda: Gaussian(learnable(0.9)),
    "gaussian_per_dimension": lambda: Gaussian([0.8, 2.0]),
    "laplacian_fixed": lambda: Laplacian(1.2),
    "laplacian_median": lambda: Laplacian(),
    "laplacian_learnable": lambda: Laplacian(learnable(1.1)),
    "matern_fixed": lambda: Matern(1.4),
    "matern_median": lambda: Matern(nu=2.5, median_factor=2),
    "matern_learnable": lambda: Matern(learnable([0.6, 1.5]), nu=2.5),
    "sum": lambda: Gaussian() + Laplacian(0.8) + Matern(learnable(1.3)),
    "custom": lambda: Custom(linear),
    "precomputed": lambda: Precomputed(POINTS @ POINTS.T),
    "precomputed_learnable": lambda: Precomputed(learnable(POINTS @ POINTS.T)),
}
MODULES = {
    "adrkte_default": ADRKTE,
    "adrkte_paper": lambda: ADRKTE(preset="paper", arms=(0, 1), ridge=0.1),
    "adrkte_encoded": lambda: ADRKTE(
        outcome_kernel=Gaussian(learnable(0.9)) + Matern(),
        context_kernel=Laplacian([1.0, 4.0]),
        outcome_encoder=encoder(),
    ),
    "adrkte_wait_free": lambda: ADRKTE(
        arms=(1, 0),
        outcome_kernel=Gaussian(learnable(0.9)),
        context_kernel=Gaussian(2.0),
        skip_unusable=True,
        wait_free=True,
    ),
}
UNTRAINED = KERNELS | MODULES


def record(export, folder):
    table(60).to_csv(folder / LOG, index=False, lineterminator="\n")
    log = pd.read_csv(folder / LOG)
    torch.manual_seed(0)
    groups = {
        "modules": {name: _trained(build()) for name, build in UNTRAINED.items()},
        "policies": _policies(log),
        "results": {name: sample(name) for name in RESULTS},
    }
    with zipfile.ZipFile(folder / ARCHIVE, "x", zipfile.ZIP_DEFLATED) as archive:
        for group, objects in groups.items():
            for name, value in objects.items():
                archive.writestr(f"{name}.pickle", pickle.dumps(value))
                if group == "modules":
                    archive.writestr(f"{name}.pt", _saved(value))
                    archive.writestr(f"{name}.state_dict.pt", _saved(value.state_dict()))
    return {
        group: {name: READERS[group](value, log) for name, value in objects.items()}
        for group, objects in groups.items()
    }


def read_module(module, log):
    reading = {"parameters": [name for name, _ in module.named_parameters()]}
    if isinstance(module, ADRKTE):
        Y, X, A, propensity = arrays(log)
        outcomes = torch.from_numpy(np.column_stack([Y, np.cos(Y)]))
        rounds = X, A, matrix(propensity)
        if module.wait_free:
            rounds = tuple(map(torch.from_numpy, (X, A, propensity)))
        return reading | {"statistic": module(outcomes, *rounds).item()}
    points = torch.arange(3) if isinstance(module, Precomputed) else POINTS
    return reading | {"gram": module.with_median(1.5)(points[:2], points[1:]).tolist()}


def read_policy(policy, log):
    return {"statistic": torch_adrkte.adr_kte(*arrays(log)[:3], policy).statistic}


def read_result(result, log):
    """Its values, and the answers of the methods that reach into what it keeps in private."""
    assert repr(result)
    values = result.to_dict()
    reading = {name: value for name, value in values.items() if isinstance(value, int | float)}
    if isinstance(result, torch_adrkte.KTEResult):
        reading["witness"] = result.witness([0.0, 2.0]).tolist()
        reading["typical_rounds"] = [each.tolist() for each in result.typical_rounds(2).values()]
        if not isinstance(result, torch_adrkte.OmnibusResult):
            reading["kte_lower_bound"] = result.kte_lower_bound()
        if not isinstance(result, torch_adrkte.LearntResult):
            reading["mean_test"] = result.mean_test().estimate
            reading["distribution_effects"] = result.distribution_effects().statistic
    if isinstance(result, torch_adrkte.DistributionEffects):
        reading["median_difference"] = result.quantile_differences([0.5]).estimate.item()
    if isinstance(result, torch_adrkte.Comparison):
        reading["witness"] = result.contrasts[0].result.witness([0.0, 2.0]).tolist()
    return reading


READERS = {"modules": read_module, "policies": read_policy, "results": read_result}


def _trained(module):
    """Move every stored number, so that a ``state_dict`` that is ignored shows."""
    for values in module.state_dict().values():
        values.mul_(1.25)
    return module


def _policies(log):
    propensity = arrays(log)[3]
    return {
        "logged": policies.Logged(np.column_stack([propensity, 1 - propensity]), labels=(1, 0)),
        "chosen": policies.Chosen(log.p_drawn.to_numpy(copy=True)),
        "matrix": policies.Matrix(matrix(propensity)),
        "snapshots": policies.Snapshots(propensity, np.arange(len(log))),
        "fixed": policies.Fixed({0: 0.5, 1: 0.5}),
    }


def _saved(value):
    file = io.BytesIO()
    torch.save(value, file)
    return file.getvalue()
