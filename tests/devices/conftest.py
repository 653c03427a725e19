"""The accelerator under test: a CUDA GPU, or the simulated one if the environment asks for it."""

import os

import pytest
import torch

IS_SIMULATED = bool(os.environ.get("ADRKTE_SIMULATED_DEVICE"))


@pytest.fixture(
    params=["simulated" if IS_SIMULATED else pytest.param("cuda", marks=pytest.mark.gpu)]
)
def device(request):
    if request.param == "cuda":
        yield torch.device("cuda", torch.cuda.current_device())
        return
    from tests.devices import simulated

    with simulated.running():
        yield simulated.DEVICE
