"""The pack, and the loads and supplies across it."""

import math
from collections.abc import Callable

from agvbms_host._simulation.battery import Battery

_LONGEST_STEP_S = 10.0
_DROPOUT_V = 0.1  # below this a load cannot hold its current


class Branch:
    """What one instrument does to the pack while it is on."""

    def __init__(self) -> None:
        self.on = False
        self.sink_a = self.siemens = 0.0  # as a load
        self.source_a = self.source_v = 0.0  # as a supply
        self.cutoff_v, self.timer_s = 0.0, math.inf  # it switches itself off at these
        self.on_for_s = 0.0
        self.welded = False  # it conducts, whatever it says

    @property
    def conducts(self) -> bool:
        """Whether it is connected to the pack."""
        return self.on or self.welded

    def switch(self, on: bool) -> None:
        """Switching on starts its timer."""
        if on and not self.on:
            self.on_for_s = 0.0
        self.on = on


class Circuit:
    """Worked out only as far as someone has asked."""

    def __init__(self, battery: Battery, now_s: float) -> None:
        self.battery = battery
        self.branches: list[Branch] = []
        self.before_change: list[Callable[[], None]] = []
        self.connected = True  # until a fuse or a protection board opens
        self.both_were_on = False
        self.time_s = now_s
        self.drawn_as = self.volt_seconds = 0.0
        self.current_a = self.supplied_a = 0.0
        self.voltage_v = battery.voltage_v(0.0)

    def run_until(self, now_s: float) -> None:
        """Bring the pack up to this time."""
        while self.time_s < now_s:
            end_s = min(now_s, self.time_s + _LONGEST_STEP_S)
            seconds = end_s - self.time_s
            self._solve(seconds)
            self.voltage_v = self.battery.advance(self.current_a, seconds) * self.connected
            self.drawn_as += self.current_a * seconds
            self.volt_seconds += self.voltage_v * seconds
            self.time_s = end_s
            for branch in self.branches:
                if branch.on:
                    branch.on_for_s += seconds
                    if self.voltage_v < branch.cutoff_v or branch.on_for_s >= branch.timer_s:
                        self.change(self.time_s, lambda branch=branch: branch.switch(False))  # type: ignore[misc]

    def change(self, now_s: float, act: Callable[[], object]) -> None:
        """Do something that may alter the current."""
        self.run_until(now_s)
        for listener in self.before_change:
            listener()
        act()
        self._solve(0.0)
        self.voltage_v = self.battery.voltage_v(self.current_a) * self.connected
        self.both_were_on |= sum(branch.on for branch in self.branches) > 1

    def _solve(self, seconds: float) -> None:
        battery, drawn_a, self.supplied_a = self.battery, 0.0, 0.0
        live = [branch for branch in self.branches if branch.conducts and self.connected]
        for branch in live:
            if branch.sink_a:
                drawn_a += battery.current_for(_DROPOUT_V, 0.0, branch.sink_a, seconds)
            if branch.siemens:
                rested_v = max(0.0, battery.voltage_v(0.0))
                most_a = branch.siemens * rested_v
                sag = 1.0 - battery.voltage_v(most_a, seconds) / rested_v if most_a else 0.0
                drawn_a += most_a / (1.0 + sag)
        for branch in live:
            if branch.source_a:
                net_a = battery.current_for(
                    branch.source_v, drawn_a - branch.source_a, drawn_a, seconds
                )
                self.supplied_a += drawn_a - net_a
        self.current_a = drawn_a - self.supplied_a
