"""Compare what an object gives today with what it gave in a release."""

import pytest

TOLERANCE = 1e-8


def assert_reads_as(today, released, where="reading"):
    """Numbers agree to the tolerance and all else exactly. A mapping may have gained keys."""
    if isinstance(released, dict):
        assert set(released) <= set(today), where
        for key, value in released.items():
            assert_reads_as(today[key], value, f"{where}.{key}")
    elif isinstance(released, list):
        assert len(today) == len(released), where
        for index, value in enumerate(released):
            assert_reads_as(today[index], value, f"{where}[{index}]")
    elif isinstance(released, float):
        assert today == pytest.approx(released, rel=TOLERANCE, abs=TOLERANCE), where
    else:
        assert today == released, where
