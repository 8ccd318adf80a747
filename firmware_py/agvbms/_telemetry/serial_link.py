"""Telemetry as lines on a serial port: `$`, the JSON, `*`, its CRC-32 in hex, CR LF."""

import select
from binascii import crc32

from agvbms._telemetry.link import Link
from agvbms._telemetry.message import encode
from agvbms._telemetry.outlet import Outlet
from agvbms._telemetry.stopwatch import Stopwatch
from agvbms._typing import Any, Message

_CHUNK_BYTES = 32  # a UART's FIFO: under 3 ms at 115200 baud, even where writing waits
_TURN_MS = 3
_MOST_WAITING_LINES = 3


def frame_line(payload: bytes) -> bytes:
    """The line for a JSON text. `$` only ever starts a line, so a reader can always recover."""
    payload = payload.replace(b"$", b"\\u0024")
    return b"$" + payload + f"*{crc32(payload):08X}\r\n".encode()


class SerialLink(Link):
    """Writes only while the port has room, and drops old lines if nobody reads them."""

    def __init__(self, stream: Any, outlet: Outlet | None = None) -> None:
        """`stream` is unbuffered and can be polled: a UART, or MicroPython's stdout."""
        self.dropped = 0
        self._outlet = outlet or Outlet(stream)
        self._poller = select.poll()
        self._poller.register(stream, select.POLLOUT)
        self._waiting: list[bytes] = []
        self._unwritten = memoryview(b"")
        self._turn = Stopwatch()

    def send(self, message: Message) -> None:
        """Queue a message, and start on it."""
        if len(self._waiting) == _MOST_WAITING_LINES:
            self._write(whole_line=True)
        if len(self._waiting) == _MOST_WAITING_LINES:
            self._waiting.pop(0)
            self.dropped += 1
        self._waiting.append(frame_line(encode(message)))
        self.poll()

    def poll(self) -> None:
        """Write for a few milliseconds at most."""
        if self._unwritten or self._waiting:
            self._write(whole_line=False)

    def close(self) -> None:
        """Write what the port will still take. The stream stays open."""
        for _ in range(_MOST_WAITING_LINES + 1):
            self._write(whole_line=True)

    def _write(self, *, whole_line: bool) -> None:
        self._turn.restart()
        try:
            while self._poller.poll(0):
                if not self._unwritten:
                    if not self._waiting:
                        return
                    self._unwritten = memoryview(self._waiting.pop(0))
                written = self._outlet.write(self._unwritten[:_CHUNK_BYTES])
                if not written:
                    return
                self._unwritten = self._unwritten[written:]
                self.problems = ()
                if not self._unwritten if whole_line else self._turn.elapsed_ms() >= _TURN_MS:
                    return
        except OSError:
            self.problems = ("serial_failed",)
