"""Whatever goes wrong ends in one line, in the terms of the file and the flags."""

import io
import os
import subprocess
import sys

import pytest

from tests.cli.logs import trial
from torch_adrkte.cli import main
from torch_adrkte.messages import message
from torch_adrkte.readers import read_log


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--arms", "a", "z"), "--arms names 'z', which is not one of the arms"),
        (("--arms", "a", "a"), "--arms names 'a' twice"),
        (("--control", "z"), "--control names 'z'"),
        (("--arms", "a", "b", "--control", "a"), "not allowed with"),
        (("--context", "xx"), "Did you mean 'x'?"),
        (("--alpha", "0.95"), "for 95% confidence it is 0.05"),
        (("--alpha", "nan"), "strictly between 0 and 1"),
        (("--jso",), "unrecognized arguments"),
    ],
)
def test_bad_flags(analyse, flags, message):
    assert message in analyse(trial(), "--json", *flags).refusal


@pytest.mark.parametrize(
    ("log", "flags", "message"),
    [
        (trial(n_rounds=12), (), "too short"),
        (trial().assign(arm="a"), (), "The --action column holds only arm 'a'"),
        (trial(range(300), 3000), (), "Name a --control or two --arms"),
        (
            trial("abc", chances=[0.01, 0.49, 0.5]),
            ("--arms", "a", "b"),
            "arm 'a' was drawn in only",
        ),
    ],
)
def test_logs_that_cannot_be_tested(analyse, log, flags, message):
    assert message in analyse(log, *flags).refusal


@pytest.mark.parametrize(
    "argv", [("test", "absent.csv"), ("tset",), ("demo", "--rounds", "3"), ("demo", "--seed", "-1")]
)
def test_bad_commands_write_nothing(command, argv):
    assert command(*argv).refusal and os.listdir() == []


def test_a_row_becomes_its_line_after_sorting(analyse):
    log = trial().assign(when=range(600, 0, -1))
    log.loc[40, ["arm", "p"]] = "a", 0.0
    refusal = analyse(log, "--time", "when").refusal
    assert "Line 42, column 'p': The --action column holds arm 'a', but --propensity" in refusal


@pytest.mark.parametrize(
    ("text", "in_python", "expected"),
    [
        (
            message("{A} holds {arm} at {row}.", arm="'{A} at row 3'", row=0),
            "A holds '{A} at row 3' at row 0.",
            "The --action column holds '{A} at row 3' at line 12.",
        ),
        (
            message("Stop. {Y} is tied in {X}. A large {pi_matrix}."),
            "Stop. Y is tied in X. A large pi_matrix.",
            "Stop. The outcome is tied in the context. A large --propensity.",
        ),
        (
            message("Use {backend=tiled}{or_raise_budget}."),
            "Use backend='tiled', or raise memory_budget (bytes).",
            "Use --backend tiled.",
        ),
        ("Y at row 3", "Y at row 3", "Y at row 3"),
    ],
)
def test_a_message_is_worded_for_the_file_and_users_text_left_alone(
    tmp_path, text, in_python, expected
):
    trial().to_csv(tmp_path / "log.csv", index=False)
    log = read_log(tmp_path / "log.csv", outcome="y", action="arm", propensity="p")
    assert (text, log._wording(first_round=10)(text)) == (in_python, expected)


@pytest.mark.parametrize(
    ("error", "message"),
    [(KeyboardInterrupt, "interrupted"), (MemoryError, "out of memory"), (KeyError, "internal")],
)
def test_an_unfinished_run_has_no_traceback_and_no_report(analyse, monkeypatch, error, message):
    def fail(*arguments):
        raise error

    monkeypatch.delenv("ADRKTE_TRACEBACK")
    monkeypatch.setattr("torch_adrkte.scorecard.analyse_source", fail)
    run = analyse(trial(), "--report", "page.html")
    assert (run.status, run.out, os.listdir()) == (2, "", ["log.csv"])
    assert message in run.err and run.err.count("\n") == 1


@pytest.mark.parametrize(
    "report", ["log.csv", "soft.html", "hard.html", "no/page.html", ".", "y.csv"]
)
def test_a_bad_report_path_is_refused_before_the_log_is_read(command, tmp_path, report):
    for name in ("log.csv", "y.csv"):
        (tmp_path / name).write_text("not even a log")
    os.symlink("log.csv", "soft.html")
    os.link("log.csv", "hard.html")
    assert f"--report {report!r}" in command("test", "log.csv", "--report", report).refusal
    assert {path.read_text() for path in tmp_path.iterdir()} == {"not even a log"}


def test_the_demo_keeps_its_two_files_apart(command):
    assert "same file" in command("demo", "--save", "a.html", "--report", "./a.html").refusal


def test_a_terminal_without_unicode_gets_escapes(analyse, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding="ascii"))
    assert analyse(trial(("größe", "neu"))).status == 0
    assert rb"gr\xf6\xdfe" in sys.stdout.buffer.getvalue()


def test_no_command_shows_the_help(capsys):
    assert main([]) == 2 and "demo" in capsys.readouterr().out


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from torch_adrkte.cli import main\n"
        "assert 'numpy' not in sys.modules\n"
        "assert main(['--help']) == main(['test', '--help']) == main(['--version']) == 0\n"
        "assert not {'torch', 'pandas', 'matplotlib', 'scipy'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "--propensity-of" in done.stdout


@pytest.mark.slow
def test_a_closed_pipe_is_quiet_and_keeps_the_report(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    argv = [sys.executable, "-m", "torch_adrkte", "demo", "--rounds", "100"]
    done = subprocess.run(argv, stdout=writer, stderr=subprocess.PIPE, cwd=tmp_path)
    os.close(writer)
    assert done.returncode == 0 and b"Error" not in done.stderr
    assert (tmp_path / "adr-kte-demo.html").read_bytes().endswith(b"</html>")
