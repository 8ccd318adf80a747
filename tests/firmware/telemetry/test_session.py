"""The MQTT session on a scripted connection: odd answers, slow writes, and the clock's wrap."""

from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agvbms._telemetry.connection import read_secret
from agvbms._telemetry.mqtt_link import MqttLink
from agvbms._telemetry.mqtt_session import RefusedError, Session
from agvbms._vehicle.clock import TICKS_PERIOD_MS

CONNACK = b"\x20\x02\x00\x00"
PINGREQ, PINGRESP = b"\xc0\x00", b"\xd0\x00"


class Wire:
    def __init__(self, incoming=b"", bytes_at_a_time=1000):
        self.incoming, self.written, self._most = incoming, b"", bytes_at_a_time

    def read(self, most):
        most = min(most, self._most)
        data, self.incoming = self.incoming[:most], self.incoming[most:]
        return data

    def write(self, data):
        self.written += bytes(data[: self._most])
        return min(len(data), self._most)


@given(st.binary(max_size=40), st.integers(1, 9))
def test_arbitrary_answers_end_the_session_or_leave_the_message_unacknowledged(answer, most):
    wire = Wire(CONNACK)
    session = Session(wire, b"", 30)
    session.poll()
    session.publish_acknowledged("t", b"x", 7)
    wire.incoming, wire._most = answer, most
    try:
        for _ in answer:
            session.poll()
    except (OSError, RefusedError):
        pass
    assert session.unacknowledged == [(1, 7)] or b"\x40\x02\x00\x01" in answer


def test_packets_survive_a_connection_that_takes_one_byte_at_a_time():
    wire = Wire(CONNACK, bytes_at_a_time=1)
    session = Session(wire, b"hello", 30)
    for payload in (b"a" * 200, b"b"):
        while not session.can_publish():
            session.poll()
        session.publish_acknowledged("t", payload, len(payload))
    wire.incoming = b"\x40\x02\x00\x02"  # the second is acknowledged first
    for _ in range(10):
        session.poll()
    first = b"\x32\xcd\x01\x00\x01t\x00\x01" + b"a" * 200
    assert wire.written == b"hello" + first + b"\x32\x06\x00\x01t\x00\x02b"
    assert session.unacknowledged == [(1, 200)]


def test_packet_ids_go_round_without_becoming_zero():
    session = Session(Wire(bytes_at_a_time=0), b"", 30)
    for _ in range(0x10001):
        session.publish_acknowledged("t", b"")
    assert [sent[0] for sent in session.unacknowledged[-3:]] == [0xFFFF, 1, 2]


@pytest.mark.parametrize("start_ms", [0, TICKS_PERIOD_MS - 10_000])
def test_timeouts_hold_across_the_wrap_of_the_ticks(ticks, start_ms):
    """dalathegreat/Battery-Emulator PR 2707: timeouts misfired where milliseconds wrapped."""
    wire = Wire(CONNACK)
    ticks.now_ms = start_ms
    session = Session(wire, b"", 30)
    pings_s = []

    def run_for(seconds):
        for _ in range(seconds):
            session.poll()
            if wire.written == PINGREQ:
                pings_s.append((ticks.now_ms - start_ms) // 1000)
                wire.written, wire.incoming = b"", PINGRESP * (len(pings_s) == 1)
            ticks.now_ms += 1000

    run_for(48)
    assert pings_s == [16, 33]
    with pytest.raises(OSError, match="silent"):
        run_for(1)


@pytest.mark.parametrize("days", [1, 7, 12, 19])
def test_the_broker_is_dialled_as_soon_as_wifi_is_back_however_long_it_had_stood(ticks, days):
    """dalathegreat/Battery-Emulator PR 2707: after 6.2 days, an old tick looks like the future."""
    troubles, dialled = ["", "wifi_down"], []
    lookup = SimpleNamespace(poll=list)
    network = SimpleNamespace(poll=troubles.pop, look_up=lambda *to: dialled.append(to) or lookup)
    link = MqttLink("agv7", {"host": "broker.test", "backlog": 1}, network)
    ticks.now_ms = days * 86_400_000
    link.poll()
    link.poll()
    assert dialled == [("broker.test", 1883)]


@pytest.mark.parametrize("saved", [b"word ", b"word \n", b"\xef\xbb\xbfword \r\n"])
def test_a_password_is_the_same_whichever_editor_saved_it(tmp_path, saved):
    (tmp_path / "password").write_bytes(saved)
    assert read_secret(str(tmp_path / "password")) == b"word "
