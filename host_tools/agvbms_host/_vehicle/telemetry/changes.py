"""Telling a service's log what has changed, and nothing while all stays the same."""

from collections.abc import Mapping

from agvbms._telemetry.mqtt_link import MqttLink
from agvbms_host._cli import console


class Changes:
    """Says once that a trouble has begun, and once that it has ended."""

    def __init__(self) -> None:
        self._active: dict[str, str] = {}

    def tell(self, troubles: Mapping[str, str]) -> None:
        """`troubles` gives the reason, which may be empty, for each present one's name."""
        for name in self._active:
            if name not in troubles:
                console.message(f"cleared: {name}")
        for name, reason in troubles.items():
            if name not in self._active or reason not in ("", self._active[name]):
                console.warn(f"{name}: {reason}" if reason else name)
        self._active = {name: why or self._active.get(name, "") for name, why in troubles.items()}


def link_troubles(link: MqttLink) -> dict[str, str]:
    """A link's problems, with their reasons."""
    full = f"the oldest of {link.backlog.capacity} waiting messages are being dropped"
    down = f"{link.address}: {link.reason}" if link.reason else ""
    return {name: down if name.startswith("mqtt_") else full for name in link.problems}
