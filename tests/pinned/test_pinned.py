"""The low-rank paths give the numbers that they gave in release 0.1.0."""

from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

from tests.pinned.cases import CASES, answers
from torch_adrkte.data.counts import Imbalance
from torch_adrkte.inference.bands import Bands

pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.OverlapWarning")

with np.load(Path(__file__).parent / "release_0_1_0.npz") as stored:
    PINNED = dict(stored)


# The release counted the last threshold, which every outcome is under, in both arms' bands
# whenever rounding left it a variance above 0. That happened on these logs, and widened the bands
# a little. The same two steps are added here, so that all else is held to the release.
WITH_SPURIOUS_THRESHOLD = ("two_arms_1369", "matrix", "matern")


def assert_pinned(case, **where):
    def arms(bands, alpha, original=Bands.arms):
        if case in WITH_SPURIOUS_THRESHOLD:
            bands.steps[:2] = [np.append(steps, 1.0) for steps in bands.steps[:2]]
        return original(bands, alpha)

    # The release did not test the arms' counts. Where only they fail, theirs is now the p-value.
    sound_counts = Imbalance(1.0, None, None)
    with (
        patch.object(Bands, "arms", arms),
        patch("torch_adrkte.data.causes.measure_imbalance", return_value=sound_counts),
        # Nor had it linear terms for wide outcomes, without which the rest must be as it was.
        patch("torch_adrkte.core.tangents.MOST_TANGENTS", 0),
    ):
        found = answers(case, **where)
    assert set(found) == {name for name in PINNED if name.startswith(f"{case}/")}
    # Sums in float32 depend on the processor's order of addition.
    tolerance = 1e-3 if "float32" in case else 1e-8
    for name, values in found.items():
        np.testing.assert_allclose(values, PINNED[name], tolerance, tolerance, err_msg=name)


@pytest.mark.parametrize("case", CASES)
def test_the_release_s_numbers_hold(case):
    assert_pinned(case)


@pytest.mark.parametrize("case", ["two_arms_10500", "many_arms", "control", "gradients"])
@pytest.mark.parametrize("memory_budget", [2**20, 2**25])
def test_they_hold_in_small_pieces_and_without_native_code(case, memory_budget, monkeypatch):
    monkeypatch.setenv("ADRKTE_NO_NATIVE", "1")
    monkeypatch.setattr("torch_adrkte.core.pieces.CPU_BYTES", memory_budget)
    assert_pinned(case)
