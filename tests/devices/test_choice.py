"""Naming a device that is misspelt or absent, and what ``--device auto`` takes."""

import pickle

import pytest
import torch

import torch_adrkte
from tests.cli.logs import trial
from tests.pinned.cases import draw
from torch_adrkte import ADRKTE, BackendError, InputError, MemoryBudgetError, baselines
from torch_adrkte.analysis.placement import device_for, run_on
from torch_adrkte.cli import main
from torch_adrkte.devices import public_call

TESTS = "adr_kte online_kte compare_arms mean_test distribution_effects learnt_kte"
CALLS = [
    *(getattr(torch_adrkte, name) for name in TESTS.split()),
    *(getattr(baselines, name) for name in ("aw_aipw", "cadr", "dr_xkte", "kte")),
    lambda *log, device: ADRKTE(device=device)(*log),
    lambda Y, X, *rest, device: torch_adrkte.diagnose(*rest, device=device),
]


def pretend(monkeypatch, is_built, count):
    monkeypatch.setattr(torch.backends.cuda, "is_built", lambda: is_built)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: count > 0)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: count)


@pytest.mark.parametrize("call", CALLS)
def test_every_call_refuses_a_device_that_is_misspelt_or_absent(call):
    with pytest.raises(InputError, match=r"such as 'cpu', 'cuda'.*not 'gpu'"):
        call(*draw(350), device="gpu")
    for name in ("cuda:99", "meta", "xla"):
        with pytest.raises(InputError, match=rf"device='{name}' cannot be used.*device='cpu'"):
            call(*draw(350), device=name)


@pytest.mark.parametrize(
    ("is_built", "count", "cause"),
    [(False, 0, "built without CUDA"), (True, 0, "nvidia-smi"), (True, 2, "numbered 0 to 1")],
)
def test_the_refusal_names_the_cause(is_built, count, cause, monkeypatch):
    pretend(monkeypatch, is_built, count)
    with pytest.raises(BackendError, match=cause):
        torch_adrkte.online_kte(*draw(350), device="cuda:2")


@pytest.mark.parametrize(("name", "advice"), [("cuda:99", "--device cpu"), ("gpu", "auto, cpu")])
def test_the_command_refuses_it_before_it_reads_the_file(name, advice, capsys):
    flags = "--outcome y --action arm --propensity p --device"
    assert main(["test", "absent.csv", *flags.split(), name]) == 2
    assert advice in capsys.readouterr().err


def test_the_command_runs_on_a_named_cpu(tmp_path, capsys):
    trial().to_csv(tmp_path / "log.csv", index=False)
    flags = "--outcome y --action arm --propensity p --propensity-of chosen --json --device"
    printed = []
    for name in ("cpu", "auto"):
        assert main(["test", str(tmp_path / "log.csv"), *flags.split(), name]) == 0
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1]


@pytest.mark.parametrize(
    ("size", "expected"),
    [
        ((10**5, 1, 6), "cpu"),
        ((10**6, 1, 1), "cuda"),
        ((10**5, 19, 6), "cuda"),
        ((50_000, 1, 4096), "cuda"),
    ],
)
def test_auto_takes_a_gpu_for_large_work_if_there_is_one(size, expected, monkeypatch):
    pretend(monkeypatch, True, 1)
    assert (device_for("auto", *size), device_for("cpu", *size)) == (expected, "cpu")
    pretend(monkeypatch, True, 0)
    assert device_for("auto", *size) == "cpu"


def test_only_auto_outlives_a_gpu_that_fails(monkeypatch):
    def compute(device):
        if device != "cpu":
            raise RuntimeError("CUDA error: no kernel image is available\nMore advice")
        return "answer"

    pretend(monkeypatch, True, 1)
    answer, (note,) = run_on("auto", (10**6, 1, 1), compute)
    assert answer == "answer" and note.endswith("failed: CUDA error: no kernel image is available.")
    with pytest.raises(RuntimeError, match="no kernel image"):
        run_on("cuda", (10**6, 1, 1), compute)


def test_a_card_that_is_full_from_the_start_gets_the_same_advice():
    with pytest.raises(MemoryBudgetError, match="device='cpu'"), public_call():
        raise RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling cublasCreate")
    with pytest.raises(RuntimeError, match=r"^Something else$"), public_call():
        raise RuntimeError("Something else")


def test_a_module_pickled_before_there_was_a_device_still_runs():
    module = ADRKTE()
    del module.__dict__["device"]
    assert pickle.loads(pickle.dumps(module))(*draw(350)) == ADRKTE()(*draw(350))
