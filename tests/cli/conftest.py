import json
from dataclasses import dataclass

import pytest

from torch_adrkte.cli import main


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def text(self):
        """The printout without its line breaks."""
        return " ".join(self.out.split())

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} in JSON"))

    @property
    def refusal(self):
        assert (self.status, self.out) == (2, "")
        assert self.err.startswith("adr-kte: error: ") and self.err.count("\n") == 1
        return self.err


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs adr-kte in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.setenv("ADRKTE_TRACEBACK", "1")
    return lambda *argv: Run(main([*map(str, argv)]), *capsys.readouterr())


@pytest.fixture
def analyse(command):
    """Saves a frame of ``logs.trial`` as log.csv, and tests it."""

    def run(frame, *flags):
        frame.to_csv("log.csv", index=False)
        columns = ["--outcome", "y", "--action", "arm", "--propensity", "p"]
        return command("test", "log.csv", *columns, "--propensity-of", "chosen", *flags)

    return run
