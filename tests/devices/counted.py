"""What a call asks of an accelerator, counted on the simulated one. test_simulated.py runs this."""

from functools import cache

import pytest
import torch

from benchmarks.workloads import Workload
from tests.cli.logs import trial
from tests.devices import simulated
from tests.pinned.cases import draw
from torch_adrkte import ADRKTE, MemoryBudgetError, adr_kte, devices, mean_test, online_kte
from torch_adrkte.cli import main
from torch_adrkte.core.scan import Scan
from torch_adrkte.kernels import Gaussian

DEVICE = simulated.DEVICE
pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.OverlapWarning")


@cache
def count(test, n_rounds, policy="softmax", **options):
    """The tally of a whole call, on inputs that are on the device."""
    workload = Workload(test, n_rounds, policy=policy, **options)
    with simulated.running():
        inputs = [each.to(DEVICE) for each in workload.inputs()]
    with simulated.running() as tally:
        workload.call(inputs)
    print(f"{test}, T = {n_rounds}: {len(tally.operations)} operations, {tally.waits} waits")
    return tally


def test_a_million_rounds_take_at_most_1500_operations():
    assert len(count("online", 10**6).operations) <= 1500


def test_the_omnibus_test_takes_few_more():
    assert len(count("omnibus", 10**4).operations) <= 1500


@pytest.mark.parametrize(
    ("test", "longest"), [("online", 10**6), ("mean", 10**5), ("distribution", 10**5)]
)
def test_reads_by_the_host_do_not_grow_with_the_log(test, longest):
    short, long = count(test, 2**15), count(test, longest)
    assert long.waits <= short.waits
    # The samples for the landmarks and for the checks of segments have their full size by then.
    assert long.bytes_to_host <= 1.01 * short.bytes_to_host


def test_the_paper_s_medians_bring_no_distances_to_the_host():
    assert count("paper", 3000, "softmax matrix").bytes_to_host < 200 * 3000


def test_twenty_arms_share_one_scan():
    few, many = (count("control", 10**4, n_arms=n_arms) for n_arms in (3, 20))
    assert len(many.operations) < 2 * len(few.operations)


@pytest.mark.parametrize("test", ["online", "omnibus", "mean", "distribution", "control"])
def test_the_scan_never_waits(test, monkeypatch):
    waits, run = [], Scan.run

    def counted(scan):
        before = simulated.tally.waits
        found = run(scan)
        waits.append(simulated.tally.waits - before)
        return found

    monkeypatch.setattr(Scan, "run", counted)
    count.__wrapped__(test, 10**4, n_arms=9 if test == "control" else 2)
    assert waits and not any(waits)


@pytest.mark.parametrize("is_fixed", [False, True])
def test_a_wait_free_step_never_waits(is_fixed):
    scales = {"outcome_kernel": Gaussian(1.0), "context_kernel": Gaussian(2.0)}
    module = ADRKTE(arms=(1, 0), wait_free=True, skip_unusable=True, **scales)
    with simulated.running():
        Y, X, A, p = (torch.tensor(each).to(DEVICE) for each in draw(64))
    with simulated.running() as tally:
        module(Y.requires_grad_(), X.requires_grad_(), A, 0.5 if is_fixed else p).backward()
    assert tally.operations and tally.waits == 0


def test_host_data_is_streamed_in_pieces_that_fit_the_budget():
    Y, *rest = draw(24_000, width=256)
    budget = Y.nbytes // 2
    expected = online_kte(Y, *rest).statistic
    with simulated.running(largest_tensor=budget) as tally:
        found = online_kte(Y, *rest, device=DEVICE, memory_budget=budget).statistic
    assert found == pytest.approx(expected, abs=1e-8)
    assert tally.largest_upload <= budget / 8


@pytest.mark.parametrize("call", [online_kte, adr_kte, mean_test, ADRKTE()])
def test_a_full_device_gets_advice(call):
    with simulated.running(largest_tensor=10**6):
        log = [torch.tensor(each).to(DEVICE) for each in draw(10_500)]
        with pytest.raises(MemoryBudgetError, match=r"Lower memory_budget.*device='cpu'") as full:
            call(*log)
    assert isinstance(full.value, torch.cuda.OutOfMemoryError)


def test_the_command_s_advice_is_in_flags(tmp_path, capsys):
    trial().to_csv(tmp_path / "log.csv", index=False)
    flags = f"--outcome y --action arm --propensity p --propensity-of chosen --device {DEVICE}"
    with simulated.running(largest_tensor=10**4):
        assert main(["test", str(tmp_path / "log.csv"), *flags.split()]) == 2
    assert "pass --device cpu" in capsys.readouterr().err


def test_auto_falls_back_to_the_cpu_and_says_so(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("torch_adrkte.analysis.placement.device_for", lambda *size: str(DEVICE))
    trial().to_csv(tmp_path / "log.csv", index=False)
    flags = "--outcome y --action arm --propensity p --propensity-of chosen --json"
    with simulated.running(largest_tensor=10**4):
        assert main(["test", str(tmp_path / "log.csv"), *flags.split()]) == 0
    assert "Computed on the CPU, because the GPU failed: it ran out of" in capsys.readouterr().out


class TestADeviceWithoutFloat64:
    """As Apple's MPS is."""

    @pytest.fixture
    def logs(self, monkeypatch):
        monkeypatch.setattr(devices, "WITHOUT_FLOAT64", {simulated.NAME})
        log = [torch.tensor(each).float() for each in draw(1369)]
        with simulated.running(has_float64=False):
            yield log, [each.to(DEVICE) for each in log]

    @pytest.mark.parametrize("test", [online_kte, adr_kte, mean_test])
    def test_inputs_are_computed_on_the_cpu_with_a_note(self, test, logs):
        expected = test(*logs[0])
        for found in (test(*logs[1]), test(*logs[0], device=DEVICE)):
            assert found.statistic == expected.statistic
            assert "Computed on the CPU" in found.notes[0]

    def test_gradients_go_back_to_it(self, logs):
        expected, found = (
            torch.autograd.grad(ADRKTE()(Y.requires_grad_(), *rest), Y)[0] for Y, *rest in logs
        )
        assert found.device == DEVICE and torch.equal(found.cpu(), expected)
