import contextlib
import json
import shutil
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from tests.studies.toys import DESIGNS, Coin, Gaussian, assert_same, random_test, z_test
from torch_adrkte.exceptions import InputError
from torch_adrkte.simulate import Design
from torch_adrkte.studies import on_log, replicate_seed, run_study

NULL = {"null": DESIGNS["null"]}
FIXTURE = Path(__file__).with_name("checkpoint_v1.jsonl")


class Counted:
    """``z_test``, counting its calls."""

    __name__ = "z_test"
    calls = 0

    def __call__(self, log):
        self.calls += 1
        return z_test(log)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.jsonl"


def test_version_1_is_read(path):
    shutil.copy(FIXTURE, path)
    (cell,) = run_study(NULL, 10, {"z": z_test}, replications=3, seed=3, checkpoint=path)
    np.testing.assert_array_equal(cell.statistics, [0.5, np.nan, np.inf])
    np.testing.assert_array_equal(cell.pvalues, [0.25, np.nan, 0])
    assert (cell.refusals, cell.warnings) == ({1: "Arm 1 was never drawn."}, {"OverlapWarning": 1})
    assert path.read_bytes() == FIXTURE.read_bytes()


def test_seeds_stay_as_version_1_checkpoints_expect():
    assert replicate_seed(3, "null", 10, 0) == 0x6F06F532A26A7A02BCC5F413DE528544


def test_more_of_anything_extends_the_file_and_repeats_nothing(path):
    counted = Counted()
    run_study(NULL, 10, {"z": counted}, replications=4, checkpoint=path)
    before = path.read_bytes()
    tests = {"z": counted, "random": random_test}
    extended = run_study(DESIGNS, [10, 20], tests, replications=6, checkpoint=path)
    reread = run_study(DESIGNS, [10, 20], tests, replications=6, checkpoint=path)
    assert counted.calls == 2 * 2 * 6
    assert path.read_bytes().startswith(before)
    fresh = run_study(DESIGNS, [10, 20], tests, replications=6)
    assert_same(extended, fresh)
    assert_same(reread, fresh)


def test_a_file_torn_anywhere_resumes(path):
    study = partial(run_study, NULL, 10, replications=3, checkpoint=path)
    expected = study({"z": z_test})
    whole = path.read_bytes()
    for length in [*range(0, len(whole), 23), whole.index(b"\n"), len(whole) - 1]:
        path.write_bytes(whole[:length])
        counted = Counted()
        assert_same(study({"z": counted}), expected)
        assert counted.calls == 3 - max(0, whole[:length].count(b"\n") - 3)
        assert path.read_bytes() == whole


def four_arrays(Y, X, A, pi_matrix, *, pvalue=0.5):
    return pvalue


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "made with seed 0, not 1"),
        ({"designs": {"null": Design(Gaussian(1.0), Coin())}}, "another design named 'null'"),
        ({"designs": {"shift": DESIGNS["shift"]}}, "other designs"),
        ({"designs": {"null": Design(object(), Coin())}}, "memory address"),
        ({"tests": {"t": z_test}}, "another test named 't'"),
        ({"tests": {"t": on_log(four_arrays, pvalue=0.1)}}, "another test named 't'"),
    ],
)
def test_another_studys_checkpoint_is_refused_and_left_alone(path, change, message):
    arguments = {"designs": NULL, "sizes": 10, "tests": {"t": four_arrays}, "replications": 2}
    run_study(**arguments, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(InputError, match=message):
        run_study(**arguments | change, checkpoint=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"notes with no newline", "not a study's checkpoint"),
        (b"\x80\x04\n", "not a study's checkpoint"),
        (FIXTURE.read_bytes().replace(b'"version": 1', b'"version": 2'), "has version 2"),
        (FIXTURE.read_bytes().replace(b"0.25, ", b""), "damaged in line 5"),
    ],
    ids=["text", "binary", "newer", "damaged"],
)
def test_a_file_that_cannot_be_read_is_refused_and_left_alone(path, content, message):
    path.write_bytes(content)
    with pytest.raises(InputError, match=message):
        run_study(NULL, 10, {"z": z_test}, seed=3, checkpoint=path)
    assert path.read_bytes() == content


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot be written: Is a directory"):
        run_study(NULL, 10, {"z": z_test}, checkpoint=tmp_path)


def test_two_studies_cannot_share_a_file_at_once(path):
    def second_study(log):
        return run_study(NULL, 10, {"z": z_test}, checkpoint=path)

    (cell,) = run_study(NULL, 10, {"outer": second_study}, replications=1, checkpoint=path)
    assert "in use by a running study" in cell.refusals[0]


KILLED_STUDY = """
import itertools, os, signal, sys
from tests.studies import toys
from torch_adrkte.studies import run_study

calls = itertools.count()

def z_test(log):
    if next(calls) == 17:
        os.kill(os.getpid(), signal.SIGKILL)
    return toys.z_test(log)

run_study(toys.DESIGNS, 10, {"z": z_test}, replications=15, checkpoint=sys.argv[1])
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_killed_study_loses_no_finished_replicate(path):
    root = Path(__file__).parents[2]
    process = subprocess.run([sys.executable, "-c", KILLED_STUDY, path], cwd=root, timeout=60)
    assert process.returncode == -signal.SIGKILL
    assert sum("replicate" in json.loads(line) for line in path.read_text().splitlines()) == 17
    counted = Counted()
    resumed = run_study(DESIGNS, 10, {"z": counted}, replications=15, checkpoint=path)
    assert counted.calls == 30 - 17
    assert_same(resumed, run_study(DESIGNS, 10, {"z": z_test}, replications=15))


FULL_DISK = """
import errno, resource, signal, sys
from tests.studies import toys
from torch_adrkte import InputError
from torch_adrkte.studies import run_study

signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (1500, 1500))
try:
    run_study(toys.DESIGNS, 10, {"z": toys.z_test}, replications=15, checkpoint=sys.argv[1])
except InputError as error:
    print(isinstance(error, OSError), error.errno == errno.EFBIG, error)
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "SIGXFSZ"), reason="needs a limit on the size of files")
def test_a_checkpoint_that_cannot_grow_says_so_and_resumes(path):
    argv = [sys.executable, "-B", "-c", FULL_DISK, path]
    run = subprocess.run(argv, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert run.stdout.startswith(f"True True checkpoint {str(path)!r} cannot be written"), run
    assert "call again to resume" in run.stdout
    counted = Counted()
    resumed = run_study(DESIGNS, 10, {"z": counted}, replications=15, checkpoint=path)
    assert 0 < counted.calls < 30
    assert_same(resumed, run_study(DESIGNS, 10, {"z": z_test}, replications=15))


BUSY_STUDY = """
import time
from tests.studies import toys
from torch_adrkte.studies import run_study

def stuck(log):
    print("working", flush=True)
    time.sleep(600)

run_study({"null": toys.DESIGNS["null"]}, 10, {"stuck": stuck}, replications=1, n_jobs=2)
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_killed_study_takes_its_busy_and_idle_workers_with_it():
    psutil = pytest.importorskip("psutil")
    argv = [sys.executable, "-c", BUSY_STUDY]
    with subprocess.Popen(argv, cwd=Path(__file__).parents[2], stdout=subprocess.PIPE) as study:
        assert study.stdout.readline() == b"working\n"
        children = psutil.Process(study.pid).children(recursive=True)
        study.kill()
        try:
            # Every child holds the pipe, so it ends only once they all have.
            study.communicate(timeout=60)
        finally:
            for child in children:
                with contextlib.suppress(psutil.NoSuchProcess):
                    child.kill()
    assert len(children) >= 2
