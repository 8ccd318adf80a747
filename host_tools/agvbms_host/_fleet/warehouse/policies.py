"""The ways of running a fleet that a simulated week compares."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

from agvbms_host._fleet.dispatch.energy import EnergyModel
from agvbms_host._fleet.dispatch.inputs import Mission, Reading, Running, Vehicle
from agvbms_host._fleet.dispatch.scheduler import decide
from agvbms_host._fleet.dispatch.settings import Settings

_WORTH_DOCKING_SOC = 0.1


@dataclass(slots=True)
class Orders:
    """What is to be done now, in this order."""

    stop_charging: list[str] = field(default_factory=list)
    missions: dict[str, str] = field(default_factory=dict)  # by vehicle
    start_charging: list[str] = field(default_factory=list)


class Policy(Protocol):
    """It sees telemetry and plans, never the truth."""

    def orders(
        self, now_s: float, vehicles: Sequence[Vehicle], waiting: Sequence[Mission]
    ) -> Orders:
        """Decide."""

    def finished(self, running: Running, end: Reading) -> None:
        """Hear of a finished mission."""


class Dispatch:
    """The very logic that the fleet server runs, starting with nothing learned.

    It has no time limit, so a seed gives the same week however busy the machine is.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._energy = EnergyModel()

    def orders(
        self, now_s: float, vehicles: Sequence[Vehicle], waiting: Sequence[Mission]
    ) -> Orders:
        """The due part of one decision."""
        decision = decide(
            now_s, vehicles, waiting, self._energy, self._settings, has_time_limit=False
        )
        return Orders(
            [charge.vehicle_id for charge in decision.charges if charge.action == "stop"],
            {step.vehicle_id: step.mission_id for step in decision.assignments if step.due},
            [charge.vehicle_id for charge in decision.charges if charge.action == "start"],
        )

    def finished(self, running: Running, end: Reading) -> None:
        """Learn from it."""
        self._energy.learn("default", running.mission, running.start, end)


@dataclass(frozen=True, slots=True)
class Threshold:
    """Below `low_soc` a vehicle takes no work, and charges to `high_soc`.

    The earliest deadline goes to the fullest idle vehicle, and the emptiest charges first. With
    `resume_soc`, idle vehicles also top up on spare chargers, and from that level up a vehicle
    leaves its charger for a mission, or for a vehicle that is low.
    """

    chargers: int
    low_soc: float
    high_soc: float
    resume_soc: float | None = None

    def orders(
        self, now_s: float, vehicles: Sequence[Vehicle], waiting: Sequence[Mission]
    ) -> Orders:
        """Apply the rule to the gauges' SOC."""
        orders = Orders()
        soc = {v.vehicle_id: v.reading.soc for v in vehicles}
        free = sorted((v for v in vehicles if not v.running), key=lambda v: v.reading.soc)
        charging = [v.vehicle_id for v in free if v.charging]
        orders.stop_charging = [name for name in charging if soc[name] >= self.high_soc]
        charging = [name for name in charging if soc[name] < self.high_soc]
        idle = [v.vehicle_id for v in free if v.vehicle_id not in charging]
        low = [name for name in idle if soc[name] < self.low_soc]
        ready = idle[len(low) :]

        def release() -> list[str]:
            if self.resume_soc is None or not charging or soc[charging[-1]] < self.resume_soc:
                return []
            orders.stop_charging.append(charging[-1])
            return [charging.pop()]

        while len(low) > self.chargers - len(charging) and (released := release()):
            ready = sorted(ready + released, key=soc.__getitem__)
        for mission in sorted(waiting, key=lambda mission: mission.deadline_s):
            if not (ready := ready or release()):
                break
            orders.missions[ready.pop()] = mission.mission_id
        if self.resume_soc is not None:
            low += [
                name
                for name in ready
                if soc[name] < self.high_soc - _WORTH_DOCKING_SOC
                and name not in orders.stop_charging
            ]
        orders.start_charging = low[: self.chargers - len(charging)]
        return orders

    def finished(self, running: Running, end: Reading) -> None:
        """It learns nothing."""
