"""The live view."""

import shlex
import signal
import subprocess
import sys
from contextlib import closing
from types import SimpleNamespace

import pytest
from rich.console import Console
from tests.support.mosquitto import wait_until

from agvbms._telemetry.message import encode
from agvbms._telemetry.serial_link import frame_line
from agvbms_host._vehicle.live_socket import SocketLink, SocketSource
from agvbms_host._vehicle.telemetry.serial_port import open_port
from agvbms_host._vehicle.telemetry.validation import check_message
from agvbms_host._vehicle.watch.history import History
from agvbms_host._vehicle.watch.text import one_line
from agvbms_host._vehicle.watch.view import screen

SOURCE = SimpleNamespace(name="port", trouble="", damaged=0)


def shown(messages, now_s=0.0, width=80, **options):
    history, console = History(), Console(width=width, color_system=None)
    for message in messages:
        history.add(message, 0.0)
    with console.capture() as capture:
        console.print(screen(history, SOURCE, now_s, width, **options))
    return capture.get()


def test_unknown_values_are_shown_as_dashes():
    """PX4/PX4-Autopilot PR 27929: a missing time remaining was taken for zero seconds."""
    bare = {"format_version": 1, "vehicle_id": "a", "boot": 1, "sequence": 1, "uptime_s": 1}
    lines = shown([check_message(bare)]).splitlines()
    assert not any(letter.isdigit() for line in lines[1:-1] for letter in line)
    assert one_line(check_message(bare)).endswith("voltage -  empty in -")


def test_old_figures_are_marked_and_gaps_are_counted(sample):
    messages = [sample | {"sequence": n} for n in (0, 1, 1, 5)] + [sample | {"boot": 6}]
    assert "3 missed, 0 damaged, 1 restarts" in shown(messages)
    assert "NOT LIVE" not in shown(messages, now_s=5.0)
    assert "NOT LIVE. No message for 15 s" in shown(messages, now_s=15.0)
    assert "NOT LIVE" not in shown([sample | {"uptime_s": 60}], now_s=100.0)


def test_it_fits_a_plain_terminal_and_a_vehicles_text_stays_text(sample):
    text = shown([sample | {"profile": "[red]\x1b[2J", "alerts": ["low_charge"]}], ascii_only=True)
    assert text.isascii()
    assert len(text.splitlines()) <= 24
    assert r"[red]\x1b[2J" in text
    assert "Resistance" in shown([sample], width=40)


def test_a_board_is_shown_in_a_real_terminal(require_tool, cable, sample, tmp_path):
    tmux = [require_tool("tmux"), "-f", "/dev/null", "-S", "tmux"]

    def ask(*arguments):
        done = subprocess.run([*tmux, *arguments], cwd=tmp_path, capture_output=True, check=False)
        return done.stdout.decode()

    def shows(text, message=None):
        if message:
            cable.write(frame_line(encode(message)))
        return text in ask("capture-pane", "-p")

    watch = shlex.join([sys.executable, "-m", "agvbms_host", "watch", "--port", str(cable.name)])
    ask("new-session", "-d", "-x", "80", "-y", "24", f"trap : INT; {watch}; echo ended $?; read x")
    try:
        wait_until(lambda: shows("Waiting for telemetry"), "the empty view")
        wait_until(lambda: shows("10.00 A out", sample), "the readings")
        cable.unplug()
        wait_until(lambda: shows("NOT LIVE"), "the warning")
        ask("send-keys", "C-c")
        wait_until(lambda: shows("ended 0"), "the end")
    finally:
        ask("kill-server")


def test_a_pipe_gets_a_line_for_each_message(start_command, cable, sample):
    watch = start_command("watch", "--port", cable.name)
    wait_until(lambda: cable.write(frame_line(encode(sample))) or watch.log(), "a line")
    watch.send_signal(signal.SIGTERM)
    watch.wait(60)
    assert watch.log() == one_line(sample) + "\n"


def test_a_viewer_that_stops_reading_does_not_hold_up_the_gauge(tmp_path, sample):
    folder = tmp_path / ("longer-than-a-socket's-address-" * 4)
    folder.mkdir()
    with closing(SocketLink(folder)) as link, closing(SocketSource(folder)) as source:
        assert source.receive() == []
        for sequence in range(2000):
            link.send(sample | {"sequence": sequence})
        assert source.receive()[0]["sequence"] == 0
        while source.receive():
            pass
        link.send(sample | {"sequence": 2000})
        assert source.receive()[-1]["sequence"] == 2000


def test_a_port_that_is_in_use_is_named(cli, cable):
    with open_port(str(cable.name), 115_200, 0):
        finished = cli("watch", "--port", cable.name, "--json", "--timeout-s", 1)
    assert (finished.exit_code, finished.stdout) == (3, "")
    assert "another program has it open" in finished.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["watch"], "give one of"),
        (["watch", "/dev/null"], "--port /dev/null"),
        (["watch", "--broker", "127.0.0.1"], "--vehicle-id"),
        (["watch", "--broker", "127.0.0.1", "--vehicle-id", "#"], "letters"),
        (["bridge", "--port", "x"], "--broker HOST or --mqtt"),
        (["bridge", "--port", "x", "--broker", "127.0.0.1:99999"], "HOST:PORT"),
        (
            ["bridge", "--port", "x", "--broker", "mqtt://me:secret@127.0.0.1"],
            "AGVBMS_BROKER_PASSWORD",
        ),
        (["bridge", "--port", "x", "--broker", "mqtt://me@127.0.0.1", "--systemd"], "--mqtt FILE"),
    ],
)
def test_wrong_usage_is_refused(cli, arguments, words):
    line = cli(*arguments).refusal()
    assert words in line
    assert "secret" not in line
