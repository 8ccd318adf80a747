"""Systems that lack what a developer's computer has."""

import os
import select
import subprocess
import sys
import tempfile

import pytest

CELL = "panasonic-18650pf"
LOG = "time_s,current_a,voltage_v\n" + "".join(f"{t},1,3.9\n" for t in range(30))


@pytest.mark.parametrize(
    "arguments",
    [
        ["bench", "off", "--simulate"],
        ["bridge", "--port", "COM3", "--broker", "127.0.0.1"],
        ["run", "vehicle.toml"],
    ],
)
def test_a_command_that_needs_posix_says_so(cli, monkeypatch, arguments):
    monkeypatch.delattr(select, "poll")
    for module in ("termios", "fcntl"):
        monkeypatch.setitem(sys.modules, module, None)
    assert f"`agvbms {arguments[0]}` needs Linux" in cli(*arguments).refusal()


def test_a_missing_temporary_folder_is_named(cli, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", None)
    monkeypatch.setattr(tempfile, "_candidate_tempdir_list", list)
    done = cli("bench", "off", "--simulate")
    assert (done.exit_code, done.stderr.count("\n")) == (3, 1)
    assert "TMPDIR" in done.stderr


def test_a_name_that_the_locale_cannot_spell_is_read_and_written(tmp_path):
    (tmp_path / "Prüfung.csv").write_text(LOG)
    command = [
        "replay",
        "Prüfung.csv",
        "--profile",
        CELL,
        "-o",
        "größe.parquet",
        "--report",
        "ü.html",
    ]
    done = subprocess.run(
        [sys.executable, "-m", "agvbms_host", *command],
        cwd=tmp_path,
        env=os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"},
        capture_output=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    assert "Prüfung" in (tmp_path / "ü.html").read_text("utf-8")
    assert (tmp_path / "größe.parquet").stat().st_size
