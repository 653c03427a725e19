"""The benchmarks compute the right thing and write their files. Nothing here is timed."""

import json

import pytest
import torch

from benchmarks import speed
from benchmarks.numpy_baseline import numpy_adr_kte
from benchmarks.workloads import Workload


def test_the_numpy_yardstick_is_the_published_test():
    workload = Workload("paper", 151)
    inputs = workload.inputs()
    expected = workload.call(inputs).statistic
    assert numpy_adr_kte(*(tensor.numpy() for tensor in inputs)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("test", "idle"), [("paper", []), ("default", []), ("online", ["variance"])]
)
def test_every_stage_that_runs_is_seen(test, idle):
    stages = Workload(test, 100).measure(repeats=1)["stages"]
    assert [stage for stage, seconds in stages.items() if not seconds] == idle


@pytest.mark.slow
def test_the_sweep_writes_its_files_and_invents_no_gpu(tmp_path):
    speed.main(["--quick", "--backends", "dense", "tiled", "--output", str(tmp_path)])
    record = json.loads((tmp_path / "speed.json").read_text())
    assert {row["device"] for row in record["calls"]} == set(speed.present_devices())
    assert (speed.NO_GPU in record["notes"]) != torch.cuda.is_available()
    assert (tmp_path / "speed.png").read_bytes().startswith(b"\x89PNG")
    record["calls"][0]["statistic"] += 0.1
    with pytest.raises(RuntimeError, match="disagree"):
        speed.check_agreement(record["calls"])
