"""A board's Wi-Fi, with name and time servers of our own on the loopback interface."""

import json
import socket
import socketserver
import struct
import sys
import threading
from contextlib import contextmanager
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from tests.support.mosquitto import wait_until

from agvbms._telemetry.lookup import Lookup, address_in
from agvbms._telemetry.wifi import Wifi, seconds_since_2000
from agvbms_host._vehicle.telemetry.validation import parse_message

AFTER_NTP_WRAPS = datetime(2037, 3, 4, 5, 6, 7, tzinfo=UTC)
QUESTION = b"ab\x01\x00\x00\x01" + bytes(6) + b"\x06broker\x04test\x00\x00\x01\x00\x01"


def name_answer(request):
    """An alias, and then the address of what it stands for."""
    alias = b"\xc0\x0c" + struct.pack(">HHIH", 5, 1, 60, 7) + b"\x04real\xc0\x0c"
    address = b"\x04real\xc0\x0c" + struct.pack(">HHIH4B", 1, 1, 60, 4, 127, 0, 0, 1)
    return request[:2] + struct.pack(">5H", 0x8180, 1, 2, 0, 0) + request[12:] + alias + address


def time_answer(request, heading=b"\x24\x02"):
    seconds = (int(AFTER_NTP_WRAPS.timestamp()) + 2_208_988_800) % 2**32
    return heading + bytes(22) + request[40:48] + struct.pack(">4I", seconds, 0, seconds, 0)


@contextmanager
def datagram_server(answer):
    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            self.request[1].sendto(answer(self.request[0]), self.client_address)

    with socketserver.UDPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


def test_a_board_joins_finds_its_broker_sets_its_clock_and_rides_out_lost_wifi(
    start_script, make_broker, sample, tmp_path
):
    (tmp_path / "wifi").write_text("pass phrase\n")
    with (
        make_broker() as broker,
        datagram_server(name_answer) as name_server_port,
        datagram_server(time_answer) as time_server_port,
    ):
        subscriber = broker.subscribe()
        wifi = {"ssid": "hall", "password_file": str(tmp_path / "wifi"), "time_server": "time.test"}
        job = {
            "message": sample,
            "mqtt": {"host": "broker.test", "port": broker.port},
            "wifi": wifi,
            "name_server_port": name_server_port,
            "time_server_port": time_server_port,
        }
        assert json.loads(start_script("micropython", "wifi_board.py", job).stdout.read()) == {
            "problems": [["wifi_down"], [], ["wifi_down"], []],
            "joined": ["hall", "pass phrase"],
            "date": [2037, 3, 4, AFTER_NTP_WRAPS.weekday(), 5, 6, 7, 0],
        }
        wait_until(lambda: len(set(subscriber.payloads("telemetry"))) >= 20, "the messages")
        received = [parse_message(each)["sequence"] for each in subscriber.payloads("telemetry")]
        assert list(dict.fromkeys(received)) == list(range(20))  # a new connection repeats some


def test_a_radio_that_fails_is_tried_again_every_half_minute(monkeypatch, ticks):
    attempts = []

    def failing_radio(_interface):
        attempts.append(ticks.now_ms // 1000)
        raise OSError("Wifi Internal Error")

    monkeypatch.setitem(sys.modules, "network", SimpleNamespace(WLAN=failing_radio, STA_IF=0))
    wifi = Wifi({"ssid": "hall"})
    for ticks.now_ms in range(0, 70_000, 1000):
        assert wifi.poll() == "wifi_down"
    assert attempts == [0, 31, 62]


@pytest.mark.parametrize(
    "error", [MemoryError(), OSError("WiFi Out of Memory"), RuntimeError("Unknown Error 0x0101")]
)
def test_a_radio_without_ram_is_not_taken_for_a_wrong_password(monkeypatch, error):
    def starved_radio(_interface):
        raise error

    monkeypatch.setitem(sys.modules, "network", SimpleNamespace(WLAN=starved_radio, STA_IF=0))
    assert Wifi({"ssid": "hall"}).poll() == "wifi_no_memory"


def test_a_name_server_that_never_answers_is_not_waited_for(ticks):
    with socket.socket(type=socket.SOCK_DGRAM) as mute:
        mute.bind(("127.0.0.1", 0))
        lookup = Lookup("broker.test", 1883, mute.getsockname())
        assert mute.recv(512)[2:] == QUESTION[2:]
        assert lookup.poll() == []
        ticks.now_ms = 5000
        with pytest.raises(OSError, match="no answer"):
            lookup.poll()
        lookup.close()


@given(kept=st.integers(0, 90), noise=st.binary(max_size=30))
def test_a_damaged_answer_gives_an_address_that_is_in_it_or_an_error(kept, noise):
    answer = name_answer(QUESTION)[:kept] + noise
    try:
        address = address_in(answer, QUESTION)
    except OSError:
        assert not answer.startswith(name_answer(QUESTION))
    else:
        assert socket.inet_aton(address) in answer


def test_an_answer_to_another_question_is_refused():
    with pytest.raises(OSError, match="not found"):
        address_in(name_answer(b"zz" + QUESTION[2:]), QUESTION)
    with pytest.raises(OSError, match="not our answer"):
        seconds_since_2000(time_answer(bytes(48)), b"x" * 48)


@pytest.mark.parametrize("heading", [b"\xe4\x02", b"\x24\x00", b"\x23\x02"])
def test_a_time_server_that_is_unsure_is_not_believed(heading):
    with pytest.raises(OSError, match="does not know"):
        seconds_since_2000(time_answer(bytes(48), heading), bytes(48))
