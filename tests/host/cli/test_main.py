"""Finding subcommands, and how each kind of failure ends."""

import json
import os
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pytest
import typer

import agvbms
from agvbms_host import InputError, ToolError
from agvbms_host._cli import console, main
from agvbms_host._cli.subcommands import find_subcommands

PROGRAM = [sys.executable, "-m", "agvbms_host"]


@pytest.fixture
def run_raising(cli, monkeypatch):
    def run(error):
        def command() -> None:
            raise error

        module = types.ModuleType("failing")
        module.command = command
        monkeypatch.setitem(sys.modules, "failing", module)
        monkeypatch.setattr(main, "find_subcommands", lambda: {"fail": "failing"})
        return cli("fail")

    return run


@pytest.mark.parametrize(
    ("error", "exit_code", "stderr"),
    [
        (typer.Exit(1), 1, ""),
        (InputError("[bold]a[/red].csv: bad"), 2, "error: [bold]a[/red].csv: bad\n"),
        (InputError("\x1b[2Jb"), 2, "error: \\x1b[2Jb\n"),
        (agvbms.ProfileError("damaged"), 2, "error: damaged\n"),
        (ToolError("no compiler"), 3, "error: no compiler\n"),
        (KeyboardInterrupt(), 130, ""),
        (BrokenPipeError(), 141, ""),
    ],
)
def test_a_failure_is_an_exit_status_and_at_most_one_line(run_raising, error, exit_code, stderr):
    done = run_raising(error)
    assert (done.exit_code, done.stdout, done.stderr) == (exit_code, "", stderr)


def test_help_lists_every_subcommand_and_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "agvbms_host", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "scipy", "polars", "clarabel"}
    assert "replay" in find_subcommands()
    for name in find_subcommands():
        assert f"\n  {name} " in done.stdout


@pytest.mark.parametrize("name", find_subcommands())
def test_each_subcommand_has_help(cli, name):
    done = cli(name, "-h")
    assert done.exit_code == 0
    assert done.stdout.startswith(f"Usage: agvbms {name} ")


def test_version(cli):
    assert cli("--version").stdout == f"agvbms {agvbms.__version__}\n"


def test_bad_usage_is_refused_with_advice(cli):
    assert "Did you mean replay?" in cli("repaly").refusal()
    assert "--profile" in cli("replay", "log.csv").refusal()
    assert "agvbms replay --help" in cli("replay", "--bogus").refusal()
    assert cli().exit_code == 2


@pytest.mark.parametrize("arguments", [["--help"], ["replay", "--help"]])
def test_a_closed_pipe_is_quiet(arguments):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run(
        [*PROGRAM, *arguments], stdout=writing, stderr=subprocess.PIPE, check=False
    )
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


def test_json_has_null_for_unknown_and_takes_numpy_values(capsys):
    console.print_json({"a": [float("nan"), np.float32("inf")], "b": np.arange(2), "c": Path("x")})
    assert json.loads(capsys.readouterr().out) == {"a": [None, None], "b": [0, 1], "c": "x"}


def test_long_work_shows_progress_without_a_terminal(capsys, monkeypatch):
    with console.progress("Quick", 4) as advance:
        advance(1)
    monkeypatch.setattr(console, "_PLAIN_PROGRESS_EVERY_S", 0.0)
    with console.progress("Slow", 4) as advance:
        advance(1)
        advance(3)
    assert capsys.readouterr() == ("", "Slow: 25%\n")


def test_a_terminals_progress_bar_keeps_brackets(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with console.progress("[/bold]log", 2) as advance:
        advance(1)
    assert "[/bold]log" in capsys.readouterr().err
