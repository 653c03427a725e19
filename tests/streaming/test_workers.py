"""The same answer in this process, on joblib's workers and on a cluster, though a worker dies."""

import os
import pickle
import signal
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pytest

from tests.streaming.logs import KEYWORDS, assert_same, bandit, is_in_chapters, save_parts
from torch_adrkte import InputError
from torch_adrkte.cli import main
from torch_adrkte.simulate.company import as_flags
from torch_adrkte.streaming import relay
from torch_adrkte.workers import Workers

pytestmark = pytest.mark.usefixtures("short_chapters")
LOG, ASKED = bandit(spread=1.2), {"context": "x", "by": "country"}


@dataclass(frozen=True)
class Fatal:
    """Kills the first process that is given a late chapter to test."""

    runner: relay.Runner
    tombstone: Path

    def __call__(self, task):
        if task[0].start > len(LOG) / 2 and not self.tombstone.exists():
            self.tombstone.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return self.runner(task)


@pytest.fixture
def doom(monkeypatch, tmp_path):
    """From its call on, a worker is to die. It returns the file that will hold that one's id."""

    def arrange():
        legs, tombstone = relay._legs, tmp_path / "tombstone"
        monkeypatch.setattr(
            relay,
            "_legs",
            lambda passes, runner, *rest: legs(passes, Fatal(runner, tombstone), *rest),
        )
        return tombstone

    return arrange


@pytest.mark.slow
def test_joblib_gives_the_same_answer_though_a_worker_dies(score, tmp_path, doom):
    alone = score(folder := save_parts(LOG, tmp_path / "log"), **ASKED)
    tombstone = doom()
    assert_same(score(folder, **ASKED, n_jobs=2), alone)
    assert is_in_chapters(alone) and int(tombstone.read_text()) != os.getpid()
    assert_same(score(LOG, **ASKED, n_jobs=2), alone)


@pytest.mark.slow
def test_a_cluster_gives_the_same_answer_though_a_worker_dies(score, tmp_path, doom, capsys):
    distributed = pytest.importorskip("distributed")
    alone = score(folder := save_parts(LOG, tmp_path / "log"), **ASKED)
    tombstone = doom()
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        workers = client.run(os.getpid).values()
        assert_same(score(folder, **ASKED, client=client), alone)
        assert int(tombstone.read_text()) in workers

        flags = [*as_flags(KEYWORDS | ASKED), "--scheduler", cluster.scheduler_address]
        assert main(["test", str(folder), *flags]) == 0
        assert repr(alone) in capsys.readouterr().out


def test_what_travels_does_not_grow_with_the_rows(score, tmp_path, monkeypatch):
    """But for the sample, whose size is fixed. Each task and answer is pickled, as on a cluster."""
    sizes = []

    def measured(self, function, tasks, doing=None):
        for task in tasks:
            answer = pickle.dumps(pickle.loads(sent := pickle.dumps(partial(function, task)))())
            sizes[-1][doing] = max(sizes[-1].get(doing, 0), len(sent) + len(answer))
            yield pickle.loads(answer)

    monkeypatch.setattr(Workers, "map", measured)
    for chapter in (10_000, 40_000):
        monkeypatch.setattr("torch_adrkte.streaming.chapters.CHAPTER_ROWS", chapter)
        sizes.append({})
        assert is_in_chapters(score(save_parts(bandit(5 * chapter), tmp_path), unit="none"))
    for doing in ("Reading", "Checking the log", None):
        assert sizes[1][doing] < 1.3 * sizes[0][doing]


@pytest.mark.slow
def test_workers_that_keep_dying_end_in_an_error():
    with pytest.raises(InputError, match="died 3 times"):
        list(Workers(2).map(signal.raise_signal, [signal.SIGKILL] * 4))


@pytest.mark.parametrize("count", ["0", "two"])
def test_a_bad_number_of_jobs_is_named_by_its_flag(capsys, count):
    assert main(["test", "logs", "--jobs", count]) == 2
    assert "--jobs" in capsys.readouterr().err
