import numpy as np
import pandas as pd
import pytest

from tests.reference.logs import small_log
from torch_adrkte import (
    InputError,
    MemoryBudgetError,
    SupportError,
    adr_kte,
    kernels,
    online_kte,
    policies,
)

pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.OverlapWarning")

LOG = small_log(0)
GOOD = dict(zip(LOG._fields, LOG.two_arm(), strict=True))
P = LOG.logged[:, 1]
ROW_OF_ARM_0 = int(np.flatnonzero(LOG.A == 0)[3])


def spoilt(values, index, value):
    copy = np.array(values, dtype=object if isinstance(value, str | None) else float)
    copy[index] = value
    return copy


CASES = {
    "nan outcome": ({"Y": spoilt(LOG.Y, 7, np.nan)}, "Y holds NaN or infinity at row 7"),
    "infinite context": ({"X": spoilt(LOG.X, (9, 1), np.inf)}, "X holds NaN or infinity at row 9"),
    "text outcome": ({"Y": spoilt(LOG.Y, 4, "n/a")}, "Y holds 'n/a' at row 4"),
    "missing arm": ({"A": spoilt(LOG.A, 5, None)}, "A holds None at row 5"),
    "nan arm": ({"A": spoilt(LOG.A, 5, np.nan)}, "A holds nan at row 5"),
    "one-hot arms": ({"A": np.eye(2)[LOG.A]}, "argmax"),
    "no outcomes": ({"Y": None}, "Y must hold one entry per round"),
    "ragged outcomes": ({"Y": [[1.0]] * 59 + [[1.0, 2.0]]}, "different shapes"),
    "short outcomes": ({"Y": LOG.Y[:-1]}, "Y has 59 rows but A has 60"),
    "short probabilities": ({"pi_matrix": P[:-1]}, "pi_matrix has 59 rows but A has 60"),
    "indexes": (
        {"Y": pd.Series(LOG.Y)[::-1], "A": pd.Series(LOG.A)},
        "different pandas indexes, first at row 0",
    ),
    "percentages": ({"pi_matrix": P * 100}, r"row 0.*\[0, 1\]"),
    "nan probability": ({"pi_matrix": spoilt(P, 11, np.nan)}, "row 11.*finite"),
    "bad sum": ({"pi_matrix": spoilt(LOG.logged, 3, 0.4)}, "row 3.*sum to 1"),
    "drawn with probability 0": (
        {"pi_matrix": spoilt(P, ROW_OF_ARM_0, 1.0)},
        f"arm 0 at row {ROW_OF_ARM_0}.*probability 0",
    ),
    "target with probability 0": (
        {"pi_matrix": spoilt(P, ROW_OF_ARM_0, 0.0)},
        f"arm 1 probability 0 at row {ROW_OF_ARM_0}",
    ),
    "one arm": ({"A": np.ones(60)}, "never drawn"),
    "unknown arm": ({"arms": (1, 5)}, "arms names 5"),
    "same arm": ({"arms": (1, 1)}, "twice"),
    "unnamed columns": ({"pi_matrix": np.full((60, 3), 1 / 3)}, "labels="),
    "three arms, one probability": ({"A": np.arange(60) % 3, "pi_matrix": P}, "policies.Chosen"),
    "three arms, no pair": (small_log(0, n_arms=3)._asdict(), r"arms=\(a, b\)"),
    "too short": (small_log(0, 3)._asdict(), "too few"),
    "backend": ({"backend": "gpu"}, "backend must be one of"),
    "ridge": ({"ridge": 0}, "ridge must be a positive"),
    "kernel": ({"outcome_kernel": "rbf"}, "torch_adrkte.kernels"),
    "distance as a kernel": (
        {"context_kernel": kernels.Custom(lambda x, y: 1 + (x[:, None] - y).norm(dim=2))},
        "positive definite",
    ),
}


@pytest.mark.parametrize(("changes", "message"), CASES.values(), ids=CASES)
def test_the_error_names_the_cause(kernel_test, changes, message):
    with pytest.raises(InputError, match=message):
        kernel_test(**{**GOOD, **changes})


@pytest.mark.parametrize("preset", ["calibrated", "paper"])
@pytest.mark.parametrize("value", [np.nan, 1.5, 0.0])
def test_a_bad_entry_below_the_diagonal_is_located(preset, value):
    with pytest.raises(InputError, match="row 41, column 2"):
        adr_kte(*LOG[:3], spoilt(GOOD["pi_matrix"], (41, 2), value), preset=preset)


@pytest.mark.parametrize(
    ("test", "options", "message"),
    [
        (adr_kte, {"preset": "Paper"}, "preset must be"),
        (adr_kte, {"split": "alternating"}, "only with preset='paper'"),
        (adr_kte, {"preset": "paper", "approximation": "low_rank"}, "is exact"),
        (adr_kte, {"n_pilot": 59}, "too few"),
        (adr_kte, {"clip": -1}, "clip must be"),
        (online_kte, {"burn_in": 60}, "leaves none"),
    ],
)
def test_options_that_cannot_be_met(test, options, message):
    with pytest.raises(InputError, match=message):
        test(**GOOD, **options)


def test_a_listed_arm_that_was_never_drawn(kernel_test):
    policy = policies.Logged(np.full((60, 3), 1 / 3), labels=[0, 1, 2])
    with pytest.raises(SupportError, match="never holds arm 2"):
        kernel_test(*LOG[:3], policy, arms=(2, 0))


def test_a_scarce_arm_of_a_chosen_only_log_is_refused(calibrated):
    log = small_log(0, 60, n_arms=4)
    chosen = policies.Chosen(log.logged[np.arange(60), log.A])
    with pytest.raises(SupportError, match=r"arm 1 was drawn in only \d+ rounds"):
        calibrated(*log[:3], chosen, arms=(1, 0))


@pytest.mark.parametrize("options", [{"preset": "paper"}, {"approximation": "exact"}])
def test_work_over_the_memory_budget_is_refused_with_a_way_out(options):
    rng = np.random.default_rng(0)
    n_rounds = 200_000
    policy = policies.Snapshots([0.5], np.zeros(n_rounds, dtype=int))
    with pytest.raises(MemoryBudgetError, match=r"GiB.*stream"):
        adr_kte(rng.normal(size=n_rounds), None, rng.integers(2, size=n_rounds), policy, **options)
