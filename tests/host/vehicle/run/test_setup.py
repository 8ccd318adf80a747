"""From a BMS on a pty to a running gauge: `setup`, and then `run` or `flash`."""

import json
import math
import shlex
import sys
import threading
import time
from contextlib import contextmanager

import numpy as np
import polars as pl
import pytest
import serial
from tests.support.board import EmulatedBoard
from tests.support.chips.smart_bms import BOARDS, JK_PASSWORD
from tests.support.mosquitto import wait_until

from agvbms._telemetry.message import encode
from agvbms._telemetry.serial_link import frame_line
from agvbms_host._vehicle.telemetry.lines import MessageDecoder

CELLS, RATED_AH, WEAK_AH, CELL_OHM, TRIP_V = 16, 100.0, 80.0, 0.0012, 2.6


@contextmanager
def answering(cable, board, pack=(12.0, 52.6, 21.0)):
    """The board on the cable, in real time."""
    stopping = threading.Event()

    def serve():
        while not stopping.wait(0.01):
            cable.exchange(board, 20, *pack)

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()


@pytest.fixture
def set_up(cli, cable, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(board, *options, **more):
        with answering(cable, board, **more):
            return cli("setup", "--port", cable.name, *options)

    return run


@pytest.fixture(scope="module")
def weak_discharge(repository):
    """Each second until the weak cell trips: current, voltage, that cell's offset, and its SOC.

    The cells follow PyBaMM's slow discharge of LFP, less a resistance. They were full together.
    """
    slow = pl.read_csv(repository / "fixtures/logs/simulated_lfp_ocv.csv.gz")
    slow = slow.filter(pl.col("current_a") > 1).sort("soc_true")

    def rows(weak_soc):
        seconds = np.arange(10_000)
        current_a = np.array([90.0, 90.0, 40.0, -20.0, 120.0, 1.5])[seconds // 13 % 6]
        drawn_ah = (1 - weak_soc) * WEAK_AH + np.cumsum(current_a) / 3600
        sound_v, weak_v = (
            np.interp(1 - drawn_ah / capacity_ah, slow["soc_true"], slow["voltage_v"] / 8)
            - CELL_OHM * RATED_AH / capacity_ah * current_a
            for capacity_ah in (RATED_AH, WEAK_AH)
        )
        columns = current_a, (CELLS - 1) * sound_v + weak_v, weak_v - sound_v
        end = np.argmax(weak_v <= TRIP_V)
        left = (drawn_ah[end] - drawn_ah) / WEAK_AH
        return np.column_stack((*columns, left))[:end].tolist()

    return rows


def offsets(weak_offset_v):
    return [0.0] * 4 + [round(weak_offset_v, 3)] + [0.0] * (CELLS - 5)


def assert_warned_in_time(messages, rows):
    """By the last time that the alert is raised, in case it has cleared in between."""
    messages = messages[: len(rows)]
    weakest_v = min(message["lowest_cell_v"] or math.inf for message in messages)
    assert weakest_v == pytest.approx(TRIP_V, abs=0.05)
    assert sum(bool(message["faults"]) for message in messages[5:]) < 0.005 * len(messages)
    warned = ["low_charge" in message["alerts"] for message in messages]
    left = rows[min(len(warned) - warned[::-1].index(False), len(rows) - 1)][3]
    print(f"low_charge with {100 * left:.1f} points left")
    assert 0.05 <= left <= 0.35


@pytest.mark.parametrize(("kind", "weak_soc"), [("jbd", 0.45), ("daly", 0.4), ("jk", 0.35)])
def test_a_weak_cell_is_warned_of_under_run(
    set_up, virtual_run, cable, weak_discharge, cli, tmp_path, capsys, kind, weak_soc
):
    board, rows = BOARDS[kind](CELLS, RATED_AH), weak_discharge(weak_soc)
    done = set_up(board, "--type", kind)
    assert "16 cells of lfp, 100 Ah" in done.stdout, done.stderr
    file = tmp_path / "vehicle.toml"
    file.write_text(file.read_text() + 'sample_hz = 10\n[recording]\nfolder = "logs"\n')

    def live(span_ms):
        current_a, voltage_v, weak_offset_v, _ = rows[min(run.loop.uptime_s, len(rows) - 1)]
        board.cell_offsets_v = offsets(weak_offset_v)
        cable.exchange(board, span_ms, current_a, voltage_v, 21.0)

    with virtual_run(file, live) as run:
        run.wait(len(rows))
        assert not [message for message in run.messages if message["problems"]]
        rows[-1][0], board.discharge_enabled = 0.0, False
        tripped = run.wait(4)
    assert (tripped["problems"], tripped["discharge_limit_a"]) == (["discharge_switch_open"], 0)
    assert board.strange_requests == 0
    (log,) = (tmp_path / "logs").iterdir()
    assert cli("replay", log, "--profile", "pack.json", "-o", "out.csv").exit_code == 0
    assert pl.read_csv("out.csv")["soc"][-1] == pytest.approx(tripped["soc"], abs=0.005)
    recording = log.read_text()
    assert "cell16_v" in recording
    assert JK_PASSWORD.decode() not in recording + capsys.readouterr().err + done.stdout
    assert_warned_in_time(run.messages, rows)


def test_unplugging_and_sleep_are_reported_and_recovered_from(
    set_up, virtual_run, cable, tmp_path, capsys
):
    board = BOARDS["daly"]()
    assert set_up(board, "--type", "daly").exit_code == 0
    with virtual_run(
        tmp_path / "vehicle.toml", lambda span_ms: cable.exchange(board, span_ms, 12.0, 52.6, 21.0)
    ) as run:

        def state_after(seconds):
            message = run.wait(seconds)
            return message["current_a"], message["problems"]

        assert state_after(5) == (12.0, [])
        cable.unplug()
        assert state_after(3) == (None, ["sensor_missing"])
        cable.plug()
        assert state_after(5) == (12.0, [])
        board.asleep = True
        assert state_after(30) == (None, ["sensor_silent"])
        assert "awake" in capsys.readouterr().err
        board.asleep = False
        assert state_after(5) == (12.0, [])
        assert run.wait(20)["faults"] == []


def test_setup_run_and_watch_as_the_guide_has_them(set_up, cable, start_command, cli):
    board = BOARDS["jbd"]()
    board.asleep = True
    done = set_up(board)
    assert "is a JBD BMS" in done.stdout
    assert "lfp is a guess" in done.stderr
    with answering(cable, board):
        run = start_command("run")
        wait_until(lambda: "Running" in run.log() or run.poll(), "the gauge", 600)
        wait_until(lambda: cli("watch", "vehicle.toml", "--json").json()["soc"], "an estimate")
        message = cli("watch", "vehicle.toml", "--json").json()
    assert (message["current_a"], message["bms_soc"], message["chemistry"]) == (12, 0.5, "lfp")


@pytest.mark.parametrize(
    "kind", ["jbd", *(pytest.param(kind, marks=pytest.mark.soak) for kind in ("daly", "jk"))]
)
def test_the_same_files_run_under_micropython(
    set_up, cli, require_tool, weak_discharge, tmp_path, kind
):
    require_tool("micropython")
    assert set_up(BOARDS[kind](CELLS, RATED_AH), "--type", kind).exit_code == 0
    rows = weak_discharge(0.35)
    script = [[second, "cell_offsets_v", offsets(row[2])] for second, row in enumerate(rows)][::5]
    script += [[len(rows), "connected", False], [len(rows) + 20, "connected", True]]
    steps = [(1, *row[:2], 21.0) for row in rows] + [(1, 0.0, rows[-1][1], 21.0)] * 40
    wiring = {"sensor": {"type": kind}, "script": script}
    with EmulatedBoard(tmp_path / "board", wiring, heap_kb=2048) as board:
        if kind == "jbd":
            assert cli("flash", "--port", board.port, "--no-wait").exit_code == 0
            assert board.wait_until(lambda: board.starts >= 2)
        else:
            board.install(tmp_path / "vehicle.toml")
        decoder, messages, end_s = MessageDecoder(), [], time.monotonic() + 600
        with serial.Serial(board.port, timeout=0.1) as line:
            board.play(steps)
            while len(messages) < len(steps) and time.monotonic() < end_s:
                messages += decoder.feed(line.read(line.in_waiting or 1))
    assert messages[len(rows) + 15]["problems"] == ["sensor_silent"]
    assert (messages[-1]["problems"], messages[-1]["current_a"]) == ([], 0)
    assert_warned_in_time(messages, rows)


def test_a_jks_limits_and_dead_band_go_into_the_profile(set_up, tmp_path):
    # Its cells could as well be NMC, but for its limit.
    found = set_up(BOARDS["jk"](), "--type", "jk", "--json", pack=(-30, 56.5, math.nan)).json()
    assert (found["readings"]["current_a"], len(found["readings"]["cells_v"])) == (-30, 16)
    profile = json.loads((tmp_path / "pack.json").read_text())
    pack = [profile["pack"][key] for key in ("min_v", "max_v", "max_discharge_a", "max_charge_a")]
    assert (profile["chemistry"], pack) == ("lfp", [41.6, 58.4, 150, 60])
    assert profile["sensors"]["current_dead_band_a"] == 0.4


def test_a_vehicles_install_is_given_the_command_for_the_profile(
    set_up, cli, tmp_path, monkeypatch
):
    assert set_up(BOARDS["jk"](), "--type", "jk", "-o", "desk").exit_code == 0
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "agvbms_host._profiles.datasheet", None)
        done = set_up(BOARDS["jk"](), "--type", "jk", "--chemistry", "lfp")
    assert [path.name for path in tmp_path.glob("*.*")] == ["vehicle.toml"]
    assert cli(*shlex.split(done.stderr.rpartition(": agvbms ")[2])).exit_code == 0
    assert (tmp_path / "pack.json").read_text() == (tmp_path / "desk/pack.json").read_text()


def test_what_the_device_does_not_tell_is_asked_for(set_up, cli, tmp_path):
    def refusal(*options):
        done = set_up(BOARDS["jbd"](), "--type", "jbd", *options, pack=(0.0, 56.5, 21.0))
        assert (done.exit_code, list(tmp_path.glob("*.*"))) == (2, [])
        assert "56.50 V" in done.stdout
        return done.stderr

    assert "Give --chemistry as well" in refusal()
    assert "Check --chemistry" in refusal("--chemistry", "lto")


def test_a_victron_shunt_is_found_by_listening(cli, shunt_port, tmp_path):
    setup = ("setup", "--port", shunt_port, "-o", tmp_path / "new")
    assert cli(*setup, "--check", "--json").json()["type"] == "vedirect"
    assert not (tmp_path / "new").exists()
    pack = ("--chemistry", "nmc", "--cells-series", 7, "--capacity-ah", 40)
    assert cli(*setup, *pack).exit_code == 0
    assert cli("run", tmp_path / "new/vehicle.toml", "--systemd").exit_code == 0
    assert "--force" in cli(*setup, *pack).refusal()


def test_a_silent_or_missing_port_ends_with_a_remedy(cli, cable, tmp_path):
    for port, words in ((cable.name, "nothing answers"), (tmp_path / "none", "no such port")):
        done = cli("setup", "--port", port, "--type", "jbd", "-o", tmp_path / "new")
        assert (done.exit_code, done.stdout, words in done.stderr) == (3, "", True)
    assert not (tmp_path / "new").exists()


def test_a_flashed_board_is_sent_nothing(set_up, sample):
    class Gauge:
        heard = b""

        def elapse(self, *_pack):
            pass

        def write(self, data):
            self.heard += data

        def read(self):
            return frame_line(encode(sample))

    assert "is the gauge of agv7" in set_up(gauge := Gauge()).refusal()
    assert gauge.heard == b""
