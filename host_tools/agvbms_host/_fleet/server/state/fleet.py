"""The fleet as it stands, and how reports and missions change it. No I/O and no clock."""

import hashlib
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from math import isnan
from typing import Any

from agvbms_host._fleet.dispatch.alerts import Alert, AlertRules
from agvbms_host._fleet.dispatch.decision import Assignment, Charge, Decision, Withdrawal
from agvbms_host._fleet.dispatch.energy import EnergyModel
from agvbms_host._fleet.dispatch.forecast import QueueForecast, forecast_queue
from agvbms_host._fleet.dispatch.inputs import Mission, Running, Vehicle
from agvbms_host._fleet.dispatch.settings import Settings
from agvbms_host._fleet.server.state.missions import MissionBook
from agvbms_host._fleet.server.state.records import (
    MissionRecord,
    MissionState,
    PackHealth,
    VehicleRecord,
    or_nan,
)
from agvbms_host._fleet.server.state.refusals import ConflictError, NotFoundError
from agvbms_host._fleet.server.state.report import OrderProgress, Report

MOST_VEHICLES = 10_000
# Every reading is stored at once. The copy of the latest in its vehicle's record can wait.
_SAVE_VEHICLE_EVERY_S = 30.0
# A board's crystal may run this much slow, so the start of its boot is let creep forward.
_CLOCK_CREEP = 1e-3
_PACK_CHANGED = "pack_changed"
_MOST_ACTIONS = 20
_NOBODY = ("",)  # an empty list of vehicles would mean any


@dataclass
class Unsaved:
    """What has changed since the last commit, missions aside."""

    vehicles: set[str] = field(default_factory=set)
    alerts: dict[str, Alert] = field(default_factory=dict)
    documents: dict[str, Any] = field(default_factory=dict)
    energy: bool = False


class Fleet:
    """Only the engine's thread changes it."""

    def __init__(
        self,
        settings: Settings,
        stale_s: float,
        *,
        vehicles: Iterable[VehicleRecord] = (),
        missions: Iterable[MissionRecord] = (),
        alerts: Iterable[Alert] = (),
        energy: EnergyModel | None = None,
        control: bool = False,
    ) -> None:
        self.settings = settings
        self.stale_s = stale_s
        self.vehicles = {vehicle.id: vehicle for vehicle in vehicles}
        self.missions = MissionBook(missions)
        self.rules = AlertRules(settings, active=list(alerts))
        self.energy = energy or EnergyModel()
        self.control = control
        self.unsaved = Unsaved()
        self.decision: Decision | None = None
        # The last things that dispatch did, with their times, but for routine assignments.
        self.actions: deque[tuple[float, Assignment | Withdrawal | Charge]]
        self.actions = deque(maxlen=_MOST_ACTIONS)
        self.forecasts: dict[str, QueueForecast] = {}
        self.mir_missions: dict[str, dict[str, str]] = {}  # each MiR's names of missions, by guid
        self.charge_missions: dict[str, str] = {}
        self.disconnected: set[str] = set()  # by their own word, or their broker's
        self._heard: set[str] = set()  # since this start: a saved SOC may be out of date
        self._saved_s: dict[str, float] = {}

    def configure(self, settings: Settings) -> None:
        """Use other settings from now on. Open alerts stay open."""
        self.settings = settings
        self.rules = AlertRules(settings, active=self.rules.active())

    def vehicle(self, vehicle_id: str) -> VehicleRecord:
        """One that is known."""
        if vehicle_id not in self.vehicles:
            raise NotFoundError(f"there is no vehicle {vehicle_id!r}.")
        return self.vehicles[vehicle_id]

    def enrol(self, vehicle_id: str) -> VehicleRecord:
        """A vehicle's record, new if need be."""
        if vehicle_id not in self.vehicles:
            self.vehicles[vehicle_id] = VehicleRecord(vehicle_id)
            self.unsaved.vehicles.add(vehicle_id)
        return self.vehicles[vehicle_id]

    def forget(self, vehicle_id: str, now_s: float) -> None:
        """Take a vehicle off the list, with its alerts and what was learned of it."""
        self.vehicle(vehicle_id)
        if vehicle_id in self.mir_missions:
            raise ConflictError(f"{vehicle_id} is a MiR in the configuration. Remove it there.")
        if self.missions.running(vehicle_id):
            raise ConflictError(f"{vehicle_id} is on a mission. Finish that first.")
        for mission in self.missions.work(vehicle_id):
            self.missions.put(mission, "waiting", None, f"{vehicle_id} left the fleet.")
        del self.vehicles[vehicle_id]
        self.forecasts.pop(vehicle_id, None)
        self._saved_s.pop(vehicle_id, None)
        self._heard.discard(vehicle_id)
        self.disconnected.discard(vehicle_id)
        self.energy.forget(vehicle_id)
        self.note(self.rules.forget(vehicle_id, now_s))
        self.unsaved.vehicles.add(vehicle_id)
        self.unsaved.energy = True

    def admit(self, report: Report) -> bool:
        """Enrol its vehicle, and date it if that has no clock. False if there is no room."""
        if report.vehicle_id not in self.vehicles and len(self.vehicles) >= MOST_VEHICLES:
            return False
        vehicle = self.enrol(report.vehicle_id)
        if report.uptime_s is not None:
            # The message that was least delayed says best when this boot began.
            start_s = report.received_s - report.uptime_s
            if vehicle.clockless_boot == report.boot:
                last_s = vehicle.battery.received_s if vehicle.battery else report.received_s
                creep_s = _CLOCK_CREEP * min(max(report.received_s - last_s, 0.0), self.stale_s)
                start_s = min(start_s, vehicle.clockless_start_s + creep_s)
            else:
                self.unsaved.vehicles.add(vehicle.id)
            vehicle.clockless_boot, vehicle.clockless_start_s = report.boot, start_s
            report.time_s = start_s + report.uptime_s
        return True

    def is_second_opinion(self, report: Report) -> bool:
        """Whether it is a robot's own percentage, at a time when its gauge is heard."""
        battery = self.vehicles[report.vehicle_id].battery
        return (
            report.source != "gauge"
            and battery is not None
            and battery.source == "gauge"
            and report.time_s - battery.time_s < self.stale_s
        )

    def observe(self, report: Report) -> None:
        """Take in a report that was not stored before. One that comes late is history only."""
        vehicle = self.enrol(report.vehicle_id)
        was_charging, last_robot = vehicle.charging, vehicle.robot
        if report.source != "gauge":
            if not _follows(report, last_robot):
                return
            vehicle.robot = report
        if not self.is_second_opinion(report) and _follows(report, vehicle.battery):
            self._follow_pack(vehicle, report)
            vehicle.battery = report
            self._heard.add(vehicle.id)
            self.note(self.rules.on_reading(vehicle.reading()))
        elif report.source == "gauge":
            return
        self.disconnected.discard(vehicle.id)
        if was_charging and not vehicle.charging and vehicle.charge_to_soc is not None:
            self.order_charge(vehicle, None)  # someone took it off: never count on the rest
        running = self.missions.running(vehicle.id)
        if running and not running.charged and report.charging and (report.current_a or -1) < 0:
            running.charged = True
            self.missions.touch(running)
        if report.source == "vda5050":
            self._follow_order(vehicle, report, last_robot.order if last_robot else None)
        self.missions.changed_vehicles.add(vehicle.id)
        if report.received_s - self._saved_s.get(vehicle.id, 0.0) >= _SAVE_VEHICLE_EVERY_S:
            self._saved_s[vehicle.id] = report.received_s
            self.unsaved.vehicles.add(vehicle.id)
            own = vehicle.battery
            if vehicle.health is None and own and own.soh is not None:
                self.note(
                    self.rules.on_health(vehicle.id, own.time_s, own.soh, or_nan(own.soh_high))
                )

    def set_connected(self, vehicle_id: str, connected: bool) -> None:
        """A last will says at once what silence would take a while to show."""
        if connected:
            self.disconnected.discard(vehicle_id)
        elif vehicle_id in self.vehicles and vehicle_id not in self.mir_missions:
            self.disconnected.add(vehicle_id)

    def set_health(self, vehicle_id: str, health: PackHealth | None, now_s: float) -> None:
        """Have dispatch and the alerts use what the history says."""
        vehicle = self.vehicle(vehicle_id)
        vehicle.health, vehicle.assessed_s = health, now_s
        self.unsaved.vehicles.add(vehicle_id)
        if health:
            soh_high, days = or_nan(health.soh_high), or_nan(health.remaining_days)
            self.note(self.rules.on_health(vehicle_id, now_s, health.soh, soh_high, days))

    def change_pack(self, vehicle: VehicleRecord, now_s: float) -> None:
        """Nothing that was learned of the old pack holds for the new one."""
        vehicle.pack_since_s = now_s
        self.energy.forget(vehicle.id)
        self.unsaved.energy = True
        self._drop_health(vehicle)
        self.note(self.rules.on_health(vehicle.id, now_s, soh=1.0))

    def order_charge(self, vehicle: VehicleRecord, target_soc: float | None) -> None:
        """Tell a vehicle to charge, or with None to stop."""
        vehicle.charge_to_soc = target_soc
        self.unsaved.vehicles.add(vehicle.id)

    def begin(self, mission: MissionRecord, vehicle: VehicleRecord, now_s: float) -> None:
        """A vehicle has set out."""
        mission.started_s = now_s
        mission.start = None if self.is_stale(vehicle, now_s) else vehicle.battery
        self.missions.put(mission, "running", vehicle.id)
        if not mission.is_charge and vehicle.charge_to_soc is not None:
            self.order_charge(vehicle, None)

    def end(
        self, mission: MissionRecord, state: MissionState, now_s: float, reason: str | None = None
    ) -> None:
        """Close a mission, and learn from it if it was driven whole and seen at both ends."""
        vehicle = self.vehicles.get(mission.vehicle_id or "")
        if vehicle and state == "done" and not mission.is_charge:
            vehicle.missions_done += 1
            self.unsaved.vehicles.add(vehicle.id)
            if mission.start and not self.is_stale(vehicle, now_s):
                self._learn(mission, vehicle)
        mission.finished_s, mission.start = now_s, None
        self.missions.put(mission, state, mission.vehicle_id, reason)

    def acknowledge(self, alert_id: str, by: str, now_s: float) -> Alert:
        """Mark an open alert as seen."""
        alert = self.rules.acknowledge(alert_id, by, now_s)
        if alert is None:
            raise NotFoundError(f"there is no open alert {alert_id!r}.")
        self.note([alert])
        return alert

    def check_queues(self, now_s: float) -> None:
        """Predict anew each queue whose vehicle or missions have changed."""
        changed, self.missions.changed_vehicles = self.missions.changed_vehicles, set()
        red = {alert.vehicle_id for alert in self.rules.active() if alert.kind == "red"}
        for vehicle_id in changed & self.vehicles.keys():
            has_work = bool(self.missions.work(vehicle_id))
            if self.forecasts.pop(vehicle_id, None) or has_work or vehicle_id in red:
                facts = self.facts(self.vehicles[vehicle_id], now_s)
                forecast = forecast_queue(facts, self.energy, self.settings, now_s)
                self.note(self.rules.on_forecast(forecast, now_s))
                if has_work:
                    self.forecasts[vehicle_id] = forecast

    def note(self, alerts: Iterable[Alert]) -> None:
        """Have changed alerts saved."""
        for alert in alerts:
            self.unsaved.alerts[alert.alert_id] = alert

    def is_stale(self, vehicle: VehicleRecord, now_s: float) -> bool:
        """Whether its SOC is too old to act on."""
        return (
            vehicle.battery is None
            or now_s - vehicle.battery.time_s > self.stale_s
            or vehicle.id in self.disconnected
            or vehicle.id not in self._heard
        )

    def is_ready(self, vehicle: VehicleRecord, now_s: float) -> bool:
        """Whether dispatch may give it work."""
        robot = vehicle.robot
        if robot is None:
            robot_ready = vehicle.id not in self.mir_missions
        else:
            robot_ready = robot.ready and now_s - robot.time_s <= self.stale_s
        return vehicle.takes_work and robot_ready and not self.is_stale(vehicle, now_s)

    def facts(self, vehicle: VehicleRecord, now_s: float) -> Vehicle:
        """A vehicle as dispatch takes it."""
        work = self.missions.work(vehicle.id)
        running, queue = None, []
        for mission in work:
            if mission.is_charge:
                continue
            if mission.state == "running":
                start = vehicle.reading(mission.start)
                running = Running(mission.plan(), mission.started_s or now_s, start)
            else:
                queue.append(self.plan(mission))
        return Vehicle(
            vehicle.reading(),
            vehicle.type_name,
            running,
            tuple(queue),
            charging=vehicle.charging
            or vehicle.charge_to_soc is not None
            or any(mission.is_charge and mission.state == "running" for mission in work),
            available=self.is_ready(vehicle, now_s),
            missions_done=vehicle.missions_done,
            is_cooling=self.rules.is_open(vehicle.id, "temperature"),
        )

    def plan(self, mission: MissionRecord) -> Mission:
        """A mission as dispatch takes it. A MiR can run only the missions that it knows."""
        if not mission.movable:
            return mission.plan((mission.vehicle_id or "",))
        if not self.mir_missions and mission.origin != "mir":
            return mission.plan(mission.vehicle_ids)
        able = tuple(
            vehicle_id
            for vehicle_id in mission.vehicle_ids or self.vehicles
            if self.can_run(vehicle_id, mission)
        )
        return mission.plan(able or _NOBODY)

    def can_run(self, vehicle_id: str, mission: MissionRecord) -> bool:
        """Whether there is a way to hand this mission to this vehicle."""
        if vehicle_id in self.mir_missions:
            return mission.mir_mission_id in self.mir_missions[vehicle_id]
        return mission.origin != "mir"

    def _follow_pack(self, vehicle: VehicleRecord, report: Report) -> None:
        last = vehicle.battery
        told = last and last.boot == report.boot and _PACK_CHANGED in last.notices
        if _PACK_CHANGED in report.notices and not told:
            self.change_pack(vehicle, report.time_s)
        if report.profile and report.profile != vehicle.profile:
            vehicle.profile = report.profile
            self._drop_health(vehicle)  # it was a share of the other profile's capacity

    def _drop_health(self, vehicle: VehicleRecord) -> None:
        vehicle.health, vehicle.assessed_s = None, None
        self.unsaved.vehicles.add(vehicle.id)

    def _learn(self, mission: MissionRecord, vehicle: VehicleRecord) -> None:
        assert mission.start
        assert vehicle.battery
        if mission.start.source != vehicle.battery.source:
            return  # two gauges' figures cannot be subtracted
        start, end = vehicle.reading(mission.start), vehicle.reading()
        outcome = self.energy.learn(vehicle.type_name, mission.plan(), start, end, mission.charged)
        if outcome:
            mission.soc_drop = outcome.drop
            expected = outcome.expected_drop
            mission.expected_soc_drop = None if isnan(expected) else expected
            self.unsaved.energy = True
            self.note(self.rules.on_outcome(outcome))

    def _follow_order(
        self, vehicle: VehicleRecord, report: Report, last: OrderProgress | None
    ) -> None:
        """Record each VDA 5050 order as a mission: a submitted one, if it has the same id."""
        order, now_s = report.order, report.time_s
        running = self.missions.running(vehicle.id)
        if running and running.order_id:
            if order is None or order.order_id != running.order_id:
                self.end(
                    running, "failed", now_s, "Its order was replaced before it was seen to end."
                )
            elif order.finished:
                self.end(running, "failed" if order.failed else "done", now_s)
        is_new = order and (last is None or last.finished or last.order_id != order.order_id)
        if not order or order.finished or not is_new:
            return
        running = self.missions.running(vehicle.id)
        mission = self.missions.by_id.get(order.order_id)
        if running:
            if running is mission:
                running.order_id = order.order_id
                self.missions.touch(running)
            return
        if mission is None or mission.state not in ("waiting", "queued") or mission.placement:
            key = f"{vehicle.id} {report.boot} {report.sequence}".encode()
            mission = MissionRecord(
                f"vda5050-{hashlib.sha256(key).hexdigest()[:16]}",
                now_s,
                name=order.order_id,
                origin="vda5050",
                kind=order.route,
                movable=False,
            )
        mission.order_id = order.order_id
        self.begin(mission, vehicle, now_s)


def _follows(report: Report, last: Report | None) -> bool:
    if last is None:
        return True
    if report.boot == last.boot:
        return report.sequence > last.sequence
    # Some vehicles' timestamps are whole seconds, and a gauge outranks a robot's own figure.
    return report.time_s >= last.time_s - (0.0 if report.source == last.source else 5.0)
