"""What all emulated loads and supplies share."""

import math
import re
from abc import ABC, abstractmethod
from pathlib import Path
from typing import ClassVar

from agvbms_hil._emulators.circuit import Branch, Circuit
from agvbms_hil._emulators.timeline import Timeline
from agvbms_hil._emulators.wire import Wire
from agvbms_hil._instruments.connection import Connection

_FRESH_S = 0.02  # a measurement is no older than this


class Device(ABC):
    """An instrument as its cable and its terminals see it."""

    baud: ClassVar[int] = 9600
    command_pattern: ClassVar[re.Pattern[bytes]] = re.compile(rb"[^\n]*\n")
    gap_s: float = 0.0  # a command that follows another sooner is lost

    def __init__(self, connection: Connection, circuit: Circuit, timeline: Timeline) -> None:
        self.connection, self.circuit, self.timeline = connection, circuit, timeline
        self.branch = Branch()
        self.history: list[tuple[float, float]] = []  # times, and the load's set-point from then
        self._unread = b""
        self._last_command_s = -math.inf
        self.power_up()
        self.wire = Wire(Path(connection.port), connection.baud or self.baud, timeline, self._hear)
        circuit.branches.append(self.branch)

    @abstractmethod
    def power_up(self) -> None:
        """Take the settings that it starts with."""

    @abstractmethod
    def obey(self, command: bytes) -> bytes:
        """Act on one command, and give the reply, if any."""

    def adjust(self, **settings: float) -> None:
        """Change what it does to the pack: attributes of `Branch`."""

        def act() -> None:
            self.branch.switch(bool(settings.pop("on", self.branch.on)))
            vars(self.branch).update(settings)

        if any(getattr(self.branch, name) != value for name, value in settings.items()):
            self.circuit.change(self.timeline.now_s(), act)
            self.history.append((self.circuit.time_s, self.branch.sink_a * self.branch.on))

    @property
    def on(self) -> bool:
        """Whether it is on now; its own cut-off may have acted."""
        self._catch_up()
        return self.branch.on

    @property
    def voltage_v(self) -> float:
        """At its terminals."""
        self._catch_up()
        return self.circuit.voltage_v

    @property
    def current_a(self) -> float:
        """Through it, whichever way."""
        self._catch_up()
        if not self.branch.conducts:
            return 0.0
        supplied_a = self.circuit.supplied_a
        return supplied_a if self.branch.source_v else self.circuit.current_a + supplied_a

    def _catch_up(self) -> None:
        if self.timeline.now_s() - self.circuit.time_s > _FRESH_S:
            self.circuit.run_until(self.timeline.now_s())

    def _hear(self, data: bytes) -> None:
        self._unread += data
        while found := self.command_pattern.search(self._unread):
            self._unread = self._unread[found.end() :]
            now_s = self.timeline.now_s()
            # In real time, a busy computer can bunch commands that were sent well apart.
            too_soon = self.timeline.virtual and now_s - self._last_command_s < self.gap_s
            self._last_command_s = now_s
            if not (too_soon or self.wire.strikes("silence")) and (reply := self.obey(found[0])):
                self.wire.send(reply)
        self._unread = self._unread[-256:]
