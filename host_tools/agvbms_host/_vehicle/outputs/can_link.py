"""Our CAN frames, sent from a thread of their own: an adapter or a dead bus can block a sender."""

import threading
from collections import deque
from contextlib import suppress
from typing import Any

import can

from agvbms._telemetry.can_frames import encode_frames
from agvbms._telemetry.link import Link
from agvbms_host._targets.bundle.dbc import LAST_STANDARD_ID
from agvbms_host._vehicle.outputs.can_bus import open_bus
from agvbms_host._vehicle.telemetry.validation import Message

_SEND_S = 0.1
_CLOSING_S = 2.0
_MOST_DISCARDED_FRAMES = 20_000  # two seconds of a full bus


class CanLink(Link):
    """Sends the latest message only. After a failure, the next one opens the bus again."""

    def __init__(self, settings: dict[str, Any]) -> None:
        self._settings = settings
        self._bus: can.BusABC | None = None
        self._latest: deque[Message] = deque(maxlen=1)
        self._wake, self._closing = threading.Event(), False
        self._thread = threading.Thread(target=self._send_all, daemon=True)
        self._thread.start()

    def send(self, message: Message) -> None:
        """Hand it to the thread."""
        if self._latest:
            self._fail("the adapter does not keep up")
        self._latest.append(message)
        self._wake.set()

    def close(self) -> None:
        """Send what is waiting, unless the adapter hangs."""
        self._closing = True
        self._wake.set()
        self._thread.join(_CLOSING_S)

    def _send_all(self) -> None:
        while self._latest or not self._closing:
            self._wake.wait()
            self._wake.clear()
            while self._latest:
                try:
                    self._transmit(self._latest.pop())
                    self.problems = ()
                except Exception as error:  # noqa: BLE001 (each driver fails in its own way)
                    self._fail(str(error))
                    self._release()
        self._release()

    def _transmit(self, message: Message) -> None:
        first_id = self._settings["first_id"]
        if self._bus is None:
            self._bus = open_bus(self._settings, [])
        for identifier, data in enumerate(encode_frames(message), first_id):
            is_extended = first_id > LAST_STANDARD_ID
            frame = can.Message(arbitration_id=identifier, is_extended_id=is_extended, data=data)
            self._bus.send(frame, _SEND_S)
        # Some drivers queue all that they hear, without a limit.
        for _ in range(_MOST_DISCARDED_FRAMES):
            if self._bus.recv(0.0) is None:
                break

    def _release(self) -> None:
        bus, self._bus = self._bus, None
        if bus:
            with suppress(Exception):
                bus.shutdown()

    def _fail(self, reason: str) -> None:
        self.reason = (
            f"{self._settings['channel']}: {reason}. Check that the interface is up, and that "
            "another node acknowledges at this bit rate"
        )
        self.problems = ("can_failed",)
