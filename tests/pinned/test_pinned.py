"""The low-rank paths give the numbers that they gave in release 0.1.0."""

from pathlib import Path

import numpy as np
import pytest

from tests.pinned.cases import CASES, answers

pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.OverlapWarning")

with np.load(Path(__file__).parent / "release_0_1_0.npz") as stored:
    PINNED = dict(stored)


def assert_pinned(case, **where):
    found = answers(case, **where)
    assert set(found) == {name for name in PINNED if name.startswith(f"{case}/")}
    # Sums in float32 depend on the processor's order of addition.
    tolerance = 1e-3 if "float32" in case else 1e-8
    for name, values in found.items():
        np.testing.assert_allclose(values, PINNED[name], tolerance, tolerance, err_msg=name)


@pytest.mark.parametrize("case", CASES)
def test_the_release_s_numbers_hold(case):
    assert_pinned(case)
