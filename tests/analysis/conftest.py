from functools import partial

import pytest

from torch_adrkte import analyze
from torch_adrkte.simulate.company import KEYWORDS, company_log


@pytest.fixture
def score():
    """Analyses a frame of ``logs.trial``."""
    return partial(analyze, metrics="y", action="arm", propensity="p", propensity_of="chosen")


@pytest.fixture(scope="session")
def shop_log():
    return company_log(3000, 4, effect=2.0, rng=0)


@pytest.fixture(scope="session")
def shop(shop_log):
    return analyze(shop_log, **KEYWORDS)
