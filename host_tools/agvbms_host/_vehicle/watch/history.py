"""What the view remembers of the messages so far."""

from collections import deque

from agvbms_host._vehicle.telemetry.sources import silence_s
from agvbms_host._vehicle.telemetry.validation import Message

_KEPT_MESSAGES = 600


class History:
    """The latest messages, and a count of those that never came."""

    def __init__(self) -> None:
        self.messages: deque[Message] = deque(maxlen=_KEPT_MESSAGES)
        self.missed = self.restarts = 0
        self._arrived_s = 0.0

    def add(self, message: Message, now_s: float) -> bool:
        """Take a message in, unless it is a repeat."""
        if self.messages:
            last = self.messages[-1]
            if (message["vehicle_id"], message["boot"]) != (last["vehicle_id"], last["boot"]):
                self.restarts += 1
            elif message["sequence"] <= last["sequence"]:
                return False
            else:
                self.missed += message["sequence"] - last["sequence"] - 1
        self.messages.append(message)
        self._arrived_s = now_s
        return True

    def stale_s(self, now_s: float) -> float | None:
        """The age of the last message, if the next is overdue."""
        age_s = now_s - self._arrived_s
        return age_s if self.messages and age_s > silence_s(self.messages[-1]) else None
