from functools import partial

import pytest

from torch_adrkte import adr_kte, omnibus_kte, online_kte

CALIBRATED = {
    "split": adr_kte,
    "online": online_kte,
    "omnibus": omnibus_kte,
    "split-low-rank": partial(adr_kte, approximation="low_rank"),
    "online-low-rank": partial(online_kte, approximation="low_rank"),
    "omnibus-low-rank": partial(omnibus_kte, approximation="low_rank"),
}


@pytest.fixture(params=CALIBRATED)
def calibrated(request):
    """Each test that holds its level, on each of its paths."""
    return CALIBRATED[request.param]


@pytest.fixture(params=[*CALIBRATED, "paper"])
def kernel_test(request):
    """Those, and the published test."""
    return CALIBRATED.get(request.param, partial(adr_kte, preset="paper"))


@pytest.fixture(params=[*(name for name in CALIBRATED if "omnibus" not in name), "paper"])
def one_kernel_test(request):
    """Those whose witness has a norm in one kernel's space."""
    return CALIBRATED.get(request.param, partial(adr_kte, preset="paper"))
