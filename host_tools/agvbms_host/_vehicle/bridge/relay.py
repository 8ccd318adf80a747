"""From a board's serial lines to the topics that it would use if it had a network."""

import json
import time
from typing import Any

from agvbms._telemetry import topics
from agvbms._telemetry.backlog import Backlog
from agvbms._telemetry.mqtt_link import DEFAULT_BACKLOG, MqttLink, open_mqtt
from agvbms._vehicle.clock import Clock
from agvbms_host._vehicle.telemetry.changes import Changes, link_troubles
from agvbms_host._vehicle.telemetry.sources import LEAST_SILENCE_S, Source, silence_s
from agvbms_host._vehicle.telemetry.validation import Message


class TextBacklog(Backlog):
    """Holds whole messages, since a newer firmware may send keys that we do not know."""

    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        self._payloads: dict[int, bytes] = {}

    def release_before(self, number: int) -> None:
        oldest = self.oldest()
        super().release_before(number)
        for forgotten in range(oldest, self.oldest()):
            del self._payloads[forgotten % self.capacity]

    def _store(self, slot: int, message: Message) -> None:
        self._payloads[slot] = json.dumps(message, separators=(",", ":")).encode()

    def _load(self, slot: int) -> bytes:
        return self._payloads[slot]


class Relay:
    """Speaks for whichever board is on the port."""

    def __init__(self, source: Source, settings: dict[str, Any]) -> None:
        self._source, self._settings = source, settings
        self._clock, self._changes = Clock(), Changes()
        self._link: MqttLink | None = None  # the will names a vehicle, so it waits for a message
        self._vehicle_id = ""
        self._silent_at_s = time.monotonic() + LEAST_SILENCE_S

    def turn(self) -> None:
        """Wait briefly for messages, and pass them on."""
        for message in self._source.receive():
            self._forward(message)
        silent = time.monotonic() > self._silent_at_s
        troubles = {}
        if self._source.trouble or silent:
            troubles["board_silent"] = self._source.trouble or f"{self._source.name}: no telemetry"
        if self._link:
            self._link.announce(topics.LOST if silent else topics.ONLINE)
            self._link.poll()
            troubles |= link_troubles(self._link)
        self._changes.tell(troubles)

    def close(self) -> None:
        """Deliver what can be, and let go of the port."""
        if self._link:
            self._link.close()
        self._source.close()

    def _forward(self, message: Message) -> None:
        if self._link is None or message["vehicle_id"] != self._vehicle_id:
            if self._link:
                self._link.close()
            self._vehicle_id = message["vehicle_id"]
            backlog = TextBacklog(self._settings.get("backlog") or DEFAULT_BACKLOG)
            self._link = open_mqtt(self._vehicle_id, self._settings, backlog=backlog)
        if message["time_s"] is None:
            message["time_s"] = self._clock.time_s()
        self._silent_at_s = time.monotonic() + silence_s(message)
        self._link.announce(topics.ONLINE)
        self._link.send(message)
