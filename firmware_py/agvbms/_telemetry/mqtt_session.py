"""One connection's worth of MQTT 3.1.1, for a client that only publishes."""

import struct

from agvbms._telemetry.connection import Connection
from agvbms._telemetry.stopwatch import Stopwatch

_CONNECT = 0x10
_CONNACK = 0x20
_PUBLISH = 0x30
_PUBACK = 0x40
_PINGREQ = 0xC0
_PINGRESP = 0xD0
_DISCONNECT = 0xE0
_QOS_1 = 0x02
_RETAIN = 0x01

_CLEAN_SESSION = 0x02
_RETAINED_WILL_AT_QOS_1 = 0x2C
_HAS_PASSWORD = 0x40
_HAS_USERNAME = 0x80

_CONNECT_TIMEOUT_MS = 20_000  # a board's TLS handshake alone takes seconds
_READ_BYTES = 128
_REFUSALS = {
    1: "it does not speak MQTT 3.1.1",
    2: "it rejects the client's name",
    3: "it is unavailable",
    4: "the user name or password is wrong",
    5: "not authorised; check the user name and password",
}


class RefusedError(Exception):
    """The broker answered, and said no."""


def connect_packet(
    client_id: str,
    keepalive_s: int,
    will_topic: str,
    will: bytes,
    username: str | None,
    password: bytes | None,
) -> bytes:
    """The first packet. The session is clean, because the backlog knows what to send again."""
    flags = _CLEAN_SESSION | _RETAINED_WILL_AT_QOS_1
    fields = _field(client_id.encode()) + _field(will_topic.encode()) + _field(will)
    if username:
        flags |= _HAS_USERNAME
        fields += _field(username.encode())
        if password is not None:
            flags |= _HAS_PASSWORD
            fields += _field(password)
    return _packet(_CONNECT, _field(b"MQTT") + struct.pack(">BBH", 4, flags, keepalive_s) + fields)


class Session:
    """Writes one packet at a time. Every method raises OSError once the connection is no good."""

    def __init__(self, connection: Connection, greeting: bytes, keepalive_s: int) -> None:
        self.connection = connection
        self.accepted = False
        self.pinged = False  # and not yet answered
        self.unacknowledged: list[tuple[int, int | None]] = []  # packet id and the caller's tag
        self._keepalive_ms = 1000 * keepalive_s
        self._unwritten = memoryview(greeting)
        self._unread = b""
        self._packet_id = 0
        self._silence = Stopwatch()

    def poll(self) -> None:
        """Write, read, and notice a broker that has gone silent."""
        self._flush()
        self._unread += self.connection.read(_READ_BYTES)
        while self._take_packet():
            self._silence.restart()
        silent_ms = self._silence.elapsed_ms()
        if not self.accepted:
            if silent_ms > _CONNECT_TIMEOUT_MS:
                raise OSError("no answer")
        elif self.pinged or self._unwritten:
            if silent_ms > self._keepalive_ms:
                raise OSError("the broker has gone silent")
        elif silent_ms > self._keepalive_ms // 2:
            self.ping()

    def can_publish(self) -> bool:
        """Whether the broker has let us in, and the last packet is out."""
        return self.accepted and not self._unwritten

    def publish(self, topic: str, payload: bytes) -> None:
        """Publish at QoS 0."""
        self._write(_packet(_PUBLISH, _field(topic.encode()) + payload))

    def publish_acknowledged(
        self, topic: str, payload: bytes, tag: int | None = None, *, retain: bool = False
    ) -> None:
        """Publish at QoS 1. `tag` stays in `unacknowledged` until the broker has the message."""
        self._packet_id = self._packet_id % 0xFFFF + 1
        self.unacknowledged.append((self._packet_id, tag))
        heading = _field(topic.encode()) + struct.pack(">H", self._packet_id)
        self._write(_packet(_PUBLISH | _QOS_1 | (_RETAIN if retain else 0), heading + payload))

    def ping(self) -> None:
        """Ask for a sign of life."""
        self.pinged = True
        self._write(_packet(_PINGREQ, b""))

    def disconnect(self) -> None:
        """Leave in a way that does not set off the will."""
        self._write(_packet(_DISCONNECT, b""))

    def _write(self, packet: bytes) -> None:
        self._unwritten = memoryview(packet)
        self._flush()

    def _flush(self) -> None:
        if self._unwritten:
            self._unwritten = self._unwritten[self.connection.write(self._unwritten) :]

    def _take_packet(self) -> bool:
        """A broker has only three packets for a client that never subscribes."""
        data = self._unread
        if len(data) < 2:
            return False
        expected = ((_PUBACK, 2), (_PINGRESP, 0)) if self.accepted else ((_CONNACK, 2),)
        if (data[0], data[1]) not in expected:
            raise OSError("the answer is not MQTT")
        if len(data) < 2 + data[1]:
            return False
        self._unread = data[2 + data[1] :]
        if data[0] == _CONNACK:
            if data[3]:
                raise RefusedError(_REFUSALS.get(data[3], "it gives no known reason"))
            self.accepted = True
        elif data[0] == _PUBACK:
            packet_id = data[2] << 8 | data[3]
            self.unacknowledged = [sent for sent in self.unacknowledged if sent[0] != packet_id]
        else:
            self.pinged = False
        return True


def _field(data: bytes) -> bytes:
    if len(data) > 0xFFFF:
        raise ValueError("a name or password is longer than MQTT allows")
    return struct.pack(">H", len(data)) + data


def _packet(kind: int, body: bytes) -> bytes:
    heading = bytearray((kind,))
    length = len(body)
    while length > 0x7F:
        heading.append(length & 0x7F | 0x80)
        length >>= 7
    heading.append(length)
    return bytes(heading) + body
