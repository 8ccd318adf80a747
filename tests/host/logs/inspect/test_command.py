"""`agvbms inspect`, and the log options that it shares with the other commands."""

import pytest

from agvbms_host._logs.formats import csv_text

PROFILE = "illustrative-nmc-25v"


@pytest.fixture
def log(tmp_path):
    """An hour at 10 A, two hours without rows, and half an hour at -4 A."""
    rows = [(t, 10, 25) for t in range(3601)] + [(t, -4, 26) for t in range(10800, 12601)]
    path = tmp_path / "shift.csv"
    path.write_text("time_s,current_a,voltage_v\n" + "".join(f"{t},{i},{v}\n" for t, i, v in rows))
    return path


@pytest.mark.parametrize("block_bytes", [5000, 1 << 20])
def test_gaps_ranges_and_throughput(cli, log, monkeypatch, block_bytes):
    monkeypatch.setattr(csv_text, "BLOCK_BYTES", block_bytes)
    found = cli("inspect", log, "--json").json()
    assert (found["format"], found["rows"], found["usual_interval_s"]) == ("native", 5402, 1)
    assert found["longest_gaps"] == [{"after_time_s": 3600, "length_s": 7200}]
    assert found["ranges"]["current_a"] == {"low": -4, "high": 10, "unknown_rows": 0}
    assert found["ranges"]["temperature_c"]["low"] is None
    throughput = [found[key] for key in ("discharged_ah", "charged_ah", "discharged_wh")]
    assert throughput == pytest.approx([10, 2, 250])


def test_the_text_shows_what_the_options_did(cli, log):
    text = cli("inspect", log, "--sign", "charge-positive", "--unit", "current=mA").stdout
    assert "charge-positive (--sign)" in text
    assert "-0.01 to 0.004 A, from 'current_a' (mA)" in text
    assert "the longest is 2.0 h" in text


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--unit", "mA"], "current=mA"),
        (["--unit", "current=V"], "not a unit of current"),
        (["--unit", "speed=mA"], "time, current"),
        (["--column", "voltage=U"], "no column 'U'"),
        (["--vehicle", "7"], "no column that names a vehicle"),
    ],
)
def test_an_unusable_option_is_refused(cli, log, arguments, cause):
    assert cause in cli("inspect", log, *arguments).refusal()


@pytest.mark.parametrize(
    "command",
    [
        ["fit", "--chemistry", "nmc", "-o", "out.json"],
        ["replay", "--profile", PROFILE, "--runtime", "python"],
        ["diagnose", "--profile", PROFILE],
        ["convert", "-o", "out.csv"],
    ],
)
def test_every_command_hands_the_options_to_the_reader(cli, log, monkeypatch, command):
    monkeypatch.chdir(log.parent)
    assert "no column 'U'" in cli(*command, log, "--column", "voltage=U").refusal()


def test_a_files_text_cannot_steer_the_terminal(cli, tmp_path):
    path = tmp_path / "[red]\x1b[2J.csv"
    path.write_text("time_s,current_a,voltage_v,temp\x1b\n0,1,4,20\n1,1,4,20\n")
    finished = cli("inspect", path)
    assert "[red]\\x1b[2J" in finished.stdout
    assert "\x1b" not in finished.stdout + finished.stderr
