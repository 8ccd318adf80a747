"""Whole vehicles against real Mosquitto, which is killed and started again."""

import itertools
import json
import signal
import socket
import subprocess
from contextlib import suppress

import pytest
from tests.support.board import EmulatedBoard
from tests.support.mosquitto import Mosquitto, find_mosquitto, wait_until

from agvbms._telemetry.message import encode
from agvbms._telemetry.serial_link import frame_line
from agvbms_host._errors import InputError
from agvbms_host._fleet.server.threads.configuration import (
    read_configuration as read_fleet_configuration,
)
from agvbms_host._logs.reader import read_log
from agvbms_host._vehicle.bridge import relay
from agvbms_host._vehicle.telemetry.broker_address import parse_broker
from agvbms_host._vehicle.telemetry.sources import SerialSource
from agvbms_host._vehicle.telemetry.validation import parse_message, parse_status

PASSWORD = "a-secret-word"
COMPILING_S = 600
BOARD_SHUNT = '[sensor]\ntype = "vedirect"\nrx_pin = 5\ntx_pin = 4\nsample_hz = 10\n'


@pytest.fixture
def guarded(tmp_path, require_tool):
    """A broker behind TLS and a password, and the [mqtt] table that reaches it."""
    require_tool(find_mosquitto(), "apt-get install mosquitto")
    require_tool("openssl")
    (tmp_path / "password").write_text(PASSWORD + "\n")
    with Mosquitto(tmp_path / "broker", users={"agv": PASSWORD}, tls=True) as broker:
        table = (
            f'[mqtt]\nhost = "127.0.0.1"\nport = {broker.port}\nserver_name = "localhost"\n'
            'username = "agv"\npassword_file = "password"\nca_file = "broker/authority.pem"\n'
            'vda5050 = "2.1"\n'
        )
        yield broker, table


def received(subscriber):
    """In order of first arrival: QoS 1 may repeat a message."""
    return [parse_message(each) for each in dict.fromkeys(subscriber.payloads("telemetry"))]


def states(subscriber):
    return [parse_status(each) for each in subscriber.payloads("status")]


def test_run_reads_a_shunt_and_loses_nothing_when_the_broker_is_killed(
    guarded, configure, shunt_port, start_command, cli, tmp_path
):
    broker, mqtt = guarded
    subscriber = broker.subscribe()
    file = configure(
        f'[sensor]\ntype = "vedirect"\nport = "{shunt_port}"\n[recording]\nfolder = "logs"\n{mqtt}'
    )
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0agvbms-test-{broker.port}")
        manager.settimeout(COMPILING_S)
        run = start_command("run", file, NOTIFY_SOCKET=f"@agvbms-test-{broker.port}")
        assert manager.recv(100) == b"READY=1"
        assert manager.recv(100) == b"WATCHDOG=1"
    wait_until(lambda: received(subscriber), "the first message")
    assert (
        cli("watch", "--mqtt", file, "--vehicle-id", "agv7", "--json").json()["current_a"] == 12.5
    )

    broker.kill()
    wait_until(lambda: "mqtt_down" in run.log(), "the loss to be noticed")
    during = cli("watch", file, "--json").json()
    assert during["problems"] == ["mqtt_down"]
    second = cli("run", file)
    assert (second.exit_code, "another `agvbms run`" in second.stderr) == (3, True)
    broker.start()
    wait_until(lambda: "cleared: mqtt_down" in run.log(), "the link to return")
    run.send_signal(signal.SIGTERM)
    assert run.wait(60) == 0
    wait_until(lambda: states(subscriber)[-1] == "offline", "the goodbye")

    messages = received(subscriber)
    assert [each["sequence"] for each in messages] == list(range(len(messages)))
    kept = messages[during["sequence"]]
    assert during.keys() == kept.keys()
    for key, value in during.items():
        is_rounded = isinstance(value, float) and key not in ("time_s", "uptime_s")
        assert kept[key] == (pytest.approx(value, rel=2e-5) if is_rounded else value)
    last = messages[-1]
    assert (last["current_a"], last["voltage_v"], last["temperature_c"]) == (12.5, 26.0, 21.0)
    battery = json.loads(subscriber.payloads("vda5050")[-1])["batteryState"]
    assert battery["batteryCharge"] == pytest.approx(100 * last["soc"], abs=0.1)
    assert PASSWORD not in run.log()
    (recording,) = (tmp_path / "logs").iterdir()
    assert read_log(recording).time_s[-1] == pytest.approx(last["time_s"], abs=10)


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("broker.lan", ("broker.lan", 1883, False, "")),
        ("[::1]:1884", ("::1", 1884, False, "")),
        ("mqtt://broker_1:1884/", ("broker_1", 1884, False, "")),
        ("mqtts://agv%401@broker.lan", ("broker.lan", 8883, True, "agv@1")),
    ],
)
def test_a_broker_has_two_spellings(text, address):
    assert parse_broker(text, "--broker") == address
    broker = read_fleet_configuration(None, text).broker
    assert (broker.host, broker.port, bool(broker.tls), broker.user) == address


@pytest.mark.parametrize("text", ["", "http://a", "a:0", "a b", "mqtt:/a", "a/b", "::1", "a..b"])
def test_what_is_neither_is_refused(text):
    with pytest.raises(InputError, match="HOST:PORT"):
        parse_broker(text, "--broker")


def test_bridge_and_watch_take_a_url_with_tls_and_a_user(
    guarded, cable, sample, start_command, monkeypatch
):
    broker, _ = guarded
    monkeypatch.setenv("SSL_CERT_FILE", str(broker.ca_file))
    monkeypatch.setenv("AGVBMS_BROKER_PASSWORD", PASSWORD)
    url = f"mqtts://agv@localhost:{broker.port}"
    bridge = start_command("bridge", "--port", cable.name, "--broker", url)
    watch = start_command(
        "watch", "--broker", url, "--vehicle-id", "agv7", "--json", "--timeout-s", 120
    )
    for sequence in itertools.count():
        cable.write(frame_line(encode(sample | {"sequence": sequence})))
        with suppress(subprocess.TimeoutExpired):
            assert watch.wait(0.2) == 0, watch.log() + bridge.log()
            break
    assert json.loads(watch.log())["voltage_v"] == 26.0


def test_the_micropython_loop_loses_nothing_when_the_broker_is_killed(
    guarded, configure, require_tool, tmp_path
):
    require_tool("micropython")
    broker, mqtt = guarded
    subscriber = broker.subscribe()
    with EmulatedBoard(tmp_path / "board") as board:
        board.install(configure(f"{BOARD_SHUNT}[telemetry]\nserial = false\n{mqtt}backlog = 600\n"))
        board.hold(12.5, 26.0, 21.0, speed=5)
        wait_until(lambda: len(received(subscriber)) >= 3, "the first messages")
        broker.kill()
        board.advance(200, 30.0, 25.5, 21.0)
        broker.start()
        board.hold(5.0, 25.9, 21.0, speed=5)
        wait_until(lambda: received(subscriber)[-1]["current_a"] == 5.0, "the backlog")
        assert board.watchdog_resets == 0
    messages = received(subscriber)
    assert [each["sequence"] for each in messages] == list(range(len(messages)))
    during = [each for each in messages if each["current_a"] == 30.0]
    assert len(during) >= 198
    assert "mqtt_down" in during[-1]["problems"]
    drawn_ah = during[-1]["discharged_ah"] - during[0]["discharged_ah"]
    assert drawn_ah == pytest.approx(30.0 * (len(during) - 1) / 3600, abs=1e-3)


def test_the_bridge_publishes_for_a_board_without_a_network(
    broker, configure, require_tool, start_command, tmp_path
):
    require_tool("micropython")
    subscriber = broker.subscribe()
    with EmulatedBoard(tmp_path / "board") as board:
        board.install(configure(BOARD_SHUNT))
        bridge = start_command(
            "bridge", "--port", board.port, "--broker", f"127.0.0.1:{broker.port}"
        )
        board.hold(12.5, 26.0, 21.0, speed=5)
        wait_until(lambda: received(subscriber), "the first message")
        broker.kill()
        board.advance(30, 30.0, 25.5, 21.0)
        broker.start()
        board.hold(5.0, 25.9, 21.0, speed=5)
        wait_until(lambda: received(subscriber)[-1]["current_a"] == 5.0, "the backlog")
        bridge.terminate()
        assert bridge.wait(60) == 0
    wait_until(lambda: states(subscriber)[-1] == "offline", "the goodbye")
    messages = received(subscriber)
    first = messages[0]["sequence"]
    assert [each["sequence"] for each in messages] == list(range(first, first + len(messages)))
    assert all(each["time_s"] for each in messages)  # the board has no clock


def test_the_bridge_reports_a_silent_board_and_follows_its_replacement(
    broker, cable, sample, monkeypatch, capsys
):
    subscriber = broker.subscribe()
    bridge = relay.Relay(SerialSource(str(cable.name)), {"host": broker.host, "port": broker.port})

    def turn_until(condition, message=None):
        def turned():
            if message:
                cable.write(b"noise\r\n" + frame_line(encode(message)[:-1] + b',"power_w":7}'))
            bridge.turn()
            return condition()

        wait_until(turned, "the bridge")

    monkeypatch.setattr(relay, "silence_s", lambda _message: 0.5)
    turn_until(lambda: received(subscriber), sample)
    assert received(subscriber)[0]["power_w"] == 7  # a key of a later firmware
    cable.unplug()
    turn_until(lambda: states(subscriber)[-1] == "lost")
    cable.plug()
    turn_until(lambda: received(subscriber)[-1]["vehicle_id"] == "b", sample | {"vehicle_id": "b"})
    bridge.close()
    assert "agvbms/v1/b/telemetry" in {each.topic for each in subscriber.messages}
    log = capsys.readouterr().err
    assert "warning: board_silent" in log
    assert "cleared: board_silent" in log
