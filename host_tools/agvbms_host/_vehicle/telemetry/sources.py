"""Places that messages come from. Each reconnects by itself, and says why it has none."""

import time
from abc import ABC, abstractmethod
from typing import Any

from agvbms_host._vehicle.telemetry.lines import MessageDecoder
from agvbms_host._vehicle.telemetry.serial_port import open_port
from agvbms_host._vehicle.telemetry.validation import Message

WAIT_S = 0.1
LEAST_SILENCE_S = 10.0
_SILENT_INTERVALS = 3
_REOPEN_S = 0.5
_BOARD_BAUD = 115_200  # MicroPython's console; over USB the rate means nothing


def silence_s(message: Message) -> float:
    """How long after this message its sender counts as silent."""
    interval_s: float = message["uptime_s"] / (message["sequence"] + 1)
    return max(LEAST_SILENCE_S, _SILENT_INTERVALS * min(interval_s, 3600.0))


class Source(ABC):
    """A stream of checked messages."""

    name = ""
    trouble = ""  # why nothing can arrive now
    damaged = 0

    @abstractmethod
    def receive(self) -> list[Message]:
        """What has arrived, after a wait of about `WAIT_S` at most."""

    @abstractmethod
    def close(self) -> None:
        """Let go."""


class LineSource(Source):
    """A source of checksummed lines."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._end: Any = None  # what `_read` has opened
        self._decoder = MessageDecoder()
        self._reopen_at_s = 0.0

    def receive(self) -> list[Message]:
        if time.monotonic() < self._reopen_at_s:
            time.sleep(WAIT_S)
            return []
        try:
            messages = self._decoder.feed(self._read())
        except OSError as error:
            self.close()
            self.trouble = str(error)
            self._reopen_at_s = time.monotonic() + _REOPEN_S
            return []
        refusal = self._decoder.refusal
        self.trouble = f"{self.name}: a message was refused: {refusal}" if refusal else ""
        self.damaged = self._decoder.damaged
        return messages

    def close(self) -> None:
        end, self._end = self._end, None
        if end:
            end.close()

    @abstractmethod
    def _read(self) -> bytes:
        """Open if need be, and read."""


class SerialSource(LineSource):
    """A board on a serial port, which may be unplugged and plugged in again. Nothing is sent."""

    def _read(self) -> bytes:
        self._end = self._end or open_port(self.name, _BOARD_BAUD, WAIT_S)
        try:
            return bytes(self._end.read(max(1, self._end.in_waiting)))
        except OSError as error:
            raise OSError(f"{self.name}: the board was unplugged or has restarted") from error
