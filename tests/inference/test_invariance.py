"""What must not change a test's answer."""

import numpy as np
import pandas as pd
import pytest
import torch

from tests.reference.logs import small_log

pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.OverlapWarning")

LOG = small_log(0, 80).two_arm()
Y, X, A, MATRIX = LOG


def same(first, second, tolerance=1e-6):
    assert first.statistic != 0
    return first.statistic == pytest.approx(second.statistic, abs=tolerance)


@pytest.mark.parametrize("unit", [1e-170, 1e-6, -3.0, 1e9, 1e170])
def test_units_and_offsets(kernel_test, unit):
    assert same(kernel_test(*LOG), kernel_test((Y + 1e3) * unit, (X - 1e3) * unit, A, MATRIX))


def test_each_columns_own_units(calibrated):
    log, units = small_log(1, width=3), np.array([1e-4, 1, 1e6])
    assert same(calibrated(*log), calibrated(log.Y * units + 5, log.X * units, *log[2:]))


@pytest.mark.parametrize("labels", [(1, 2), (False, True), ("control", "treated"), (-0.5, 0.5)])
def test_labels(kernel_test, labels):
    result = kernel_test(Y, X, [labels[arm] for arm in A], MATRIX)
    assert result.arms == labels[::-1]
    assert same(result, kernel_test(*LOG))


def test_order_of_the_pair(kernel_test):
    result, swapped = kernel_test(*LOG), kernel_test(*LOG, arms=(0, 1))
    assert same(result, swapped)
    assert same(result, kernel_test(Y, X, 1 - A, 1 - MATRIX))
    torch.testing.assert_close(result.witness(), -swapped.witness())


def as_polars(values):
    polars = pytest.importorskip("polars")
    return (polars.Series if values.ndim == 1 else polars.DataFrame)(values)


@pytest.mark.parametrize(
    "convert",
    [
        torch.tensor,
        np.ndarray.tolist,
        lambda values: (pd.Series if values.ndim == 1 else pd.DataFrame)(values),
        as_polars,
        lambda values: np.ascontiguousarray(values[::-1])[::-1],
        lambda values: torch.tensor(values.repeat(2, axis=-1))[..., ::2],
        np.asfortranarray,
    ],
    ids=["tensor", "list", "pandas", "polars", "reversed", "strided", "column-major"],
)
def test_containers(kernel_test, convert):
    assert same(kernel_test(*LOG), kernel_test(*map(convert, LOG)))


def test_shape_of_an_outcome(kernel_test):
    log = small_log(0, width=12)
    assert same(kernel_test(*log), kernel_test(log.Y.reshape(-1, 1, 3, 4), *log[1:]))


def test_large_integer_offsets(kernel_test):
    counts, contexts = np.round(Y * 5).astype(np.int64), np.round(X * 5).astype(np.int64)
    shifted = kernel_test(counts + 2**60, contexts - 2**60, A, MATRIX)
    assert same(shifted, kernel_test(counts * 1.0, contexts * 1.0, A, MATRIX))


@pytest.mark.parametrize("width", [1, 3, 200])
def test_float32_at_a_large_offset(kernel_test, width):
    log = small_log(0, width=width)
    outcomes, contexts = (np.float32(values + 1e4) for values in log[:2])
    coarse = kernel_test(outcomes, contexts, log.A, np.float32(log.pi_matrix))
    assert same(coarse, kernel_test(np.float64(outcomes), np.float64(contexts), *log[2:]), 1e-3)


def test_nan_above_the_diagonal(kernel_test):
    masked = np.where(np.tri(len(A), dtype=bool), MATRIX, np.nan)
    assert kernel_test(Y, X, A, masked).statistic == kernel_test(*LOG).statistic


def test_constant_contexts_are_no_contexts(kernel_test):
    assert same(kernel_test(Y, np.full((80, 2), 7.0), A, MATRIX), kernel_test(Y, None, A, MATRIX))
    assert same(kernel_test(Y, np.c_[X, np.ones(80)], A, MATRIX), kernel_test(*LOG))


def test_duplicate_contexts_and_tied_outcomes_still_show_an_effect(kernel_test):
    log = small_log(0, 200, effect=2.0)
    assert kernel_test(log.Y > 1.5, log.X[:, 0] > 1, *log[2:]).pvalue < 1e-3


@pytest.mark.parametrize("outcomes", [np.zeros(80), np.full((80, 3), 0.1), np.ones(80, dtype=bool)])
def test_constant_outcomes_are_no_evidence(kernel_test, outcomes):
    result = kernel_test(outcomes, X, A, MATRIX)
    assert (result.statistic, result.pvalue) == (0, 1)
    assert not (result.changes if result.method == "omnibus_kte" else result.kte_lower_bound())
    assert result.scores.isfinite().all()
    assert "constant" in result.notes[0]


def test_one_wild_outlier_is_as_far_as_any(calibrated):
    far, farther = Y.copy(), Y.copy()
    far[33], farther[33] = 1e4, 1e200
    assert same(calibrated(far, X, A, MATRIX), calibrated(farther, X, A, MATRIX))


def test_leaves_inputs_random_state_and_terminal_alone(kernel_test, capfd):
    tensors = [torch.tensor(values) for values in LOG]
    tensors[0].requires_grad_()
    state = torch.get_rng_state()
    with torch.autocast("cpu"):
        result = kernel_test(*tensors)
    assert all(np.array_equal(t.detach(), values) for t, values in zip(tensors, LOG, strict=True))
    assert torch.equal(state, torch.get_rng_state())
    assert not result.scores.requires_grad
    assert result.statistic == kernel_test(*LOG).statistic
    assert capfd.readouterr() == ("", "")


def test_torchs_default_dtype(kernel_test):
    expected = kernel_test(*LOG)
    torch.set_default_dtype(torch.float64)
    try:
        assert same(kernel_test(*LOG), expected, 1e-12)
    finally:
        torch.set_default_dtype(torch.float32)


@pytest.mark.gpu
def test_device(kernel_test):
    result = kernel_test(*(torch.tensor(values).cuda() for values in LOG))
    assert result.scores.is_cuda
    assert result.witness().is_cuda
    assert same(result, kernel_test(*LOG))


def test_torchs_default_device_and_matmul_precision(kernel_test):
    log = small_log(0, width=200)
    arguments = (np.float32(log.Y), pd.DataFrame({"x": log.X[:, 0], "s": "a"}), *log[2:])
    expected = kernel_test(*arguments)
    torch.set_float32_matmul_precision("medium")
    try:
        with torch.device("meta"):
            assert kernel_test(*arguments).statistic == expected.statistic
        assert torch.get_float32_matmul_precision() == "medium"
    finally:
        torch.set_float32_matmul_precision("highest")


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_column_of_vectors(kernel_test, library):
    log = small_log(0, width=4)
    assert same(
        kernel_test(*log),
        kernel_test(pytest.importorskip(library).DataFrame({"e": list(log.Y)}), *log[1:]),
    )


@pytest.mark.parametrize("dtype", ["uint16", ">f8"])
def test_a_memory_map_that_torch_cannot_view_is_read_in_blocks(kernel_test, dtype, tmp_path):
    pixels = np.round(1000 + 100 * small_log(0, 80, width=40).Y)
    np.save(tmp_path / "scans.npy", pixels.astype(dtype))
    scans = np.load(tmp_path / "scans.npy", mmap_mode="r")
    result = kernel_test(scans, X, A, MATRIX)
    assert result._experiment.outcomes.source is scans
    assert same(result, kernel_test(pixels, X, A, MATRIX))
