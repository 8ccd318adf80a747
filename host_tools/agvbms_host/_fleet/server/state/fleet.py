"""The fleet as it stands, and how reports and missions change it. No I/O and no clock."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from math import inf, isnan
from typing import Any, get_args

from agvbms_host._fleet.dispatch.alerts import Alert, AlertRules
from agvbms_host._fleet.dispatch.decision import Assignment, Charge, Decision, Hindrance, Withdrawal
from agvbms_host._fleet.dispatch.energy import EnergyModel
from agvbms_host._fleet.dispatch.forecast import QueueForecast, forecast_queue
from agvbms_host._fleet.dispatch.inputs import Mission, Running, Vehicle
from agvbms_host._fleet.dispatch.settings import Settings
from agvbms_host._fleet.server.state import ordering, packs
from agvbms_host._fleet.server.state.missions import MissionBook
from agvbms_host._fleet.server.state.records import MissionRecord, MissionState, VehicleRecord
from agvbms_host._fleet.server.state.refusals import ConflictError, NotFoundError
from agvbms_host._fleet.server.state.report import Report, Source
from agvbms_host._fleet.server.state.vda_orders import follow_order

MOST_VEHICLES = 10_000
# Every reading is stored at once. The copy of the latest in its vehicle's record can wait.
_SAVE_VEHICLE_EVERY_S = 30.0
# A board's crystal may run this much slow, so the start of its boot is let creep forward.
_CLOCK_CREEP = 1e-3
_CLOCK_STEP_S = 1.0  # the server's clock was set back, if it falls by more
_PAST_BOOTS = 8
_FULL_CHARGE_DUE = "full_charge_due"
_TAPER_S = 3 * 3600.0  # a full charge is given this long beyond its bulk, and then a day's rest
_FULL_CHARGE_REST_S = 86_400.0
_MOST_ACTIONS = 20
_NOBODY = ("",)  # an empty list of vehicles would mean any


@dataclass
class Unsaved:
    """What has changed since the last commit, missions aside."""

    vehicles: set[str] = field(default_factory=set)
    alerts: dict[str, Alert] = field(default_factory=dict)
    events: list[Alert] = field(default_factory=list)  # as raised or cleared, for the webhook
    delivered: list[str] = field(default_factory=list)  # events that it has done with
    documents: dict[str, Any] = field(default_factory=dict)
    energy: bool = False


@dataclass
class Fleet:
    """Only the engine's thread changes it."""

    settings: Settings
    stale_s: float
    vehicles: dict[str, VehicleRecord]
    missions: MissionBook
    rules: AlertRules
    energy: EnergyModel
    control: bool
    has_webhook: bool = False

    def __post_init__(self) -> None:
        self.unsaved = Unsaved()
        self.decision: Decision | None = None
        # The last things that dispatch did, with their times, but for routine assignments.
        self.actions = deque[tuple[float, Assignment | Withdrawal | Charge]](maxlen=_MOST_ACTIONS)
        self.forecasts: dict[str, QueueForecast] = {}
        self.mir_missions: dict[str, dict[str, str]] = {}  # each MiR's names of missions, by guid
        self.charge_missions: dict[str, str] = {}
        # A vehicle's record is saved less often than its readings, so it may be behind them.
        self.newest_stored_s: dict[str, float] = {}
        # Since this start, the clock's last step back, and the source's last will.
        self._heard: set[tuple[str, Source]] = set()
        self._now_s = -inf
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
        self._heard -= {(vehicle_id, source) for source in get_args(Source)}
        self.energy.forget(vehicle_id)
        self.note(self.rules.forget(vehicle_id, now_s))
        self.unsaved.vehicles.add(vehicle_id)
        self.unsaved.energy = True

    def note_time(self, now_s: float) -> None:
        """Once the clock is set back, no reading's age is known."""
        if now_s < self._now_s - _CLOCK_STEP_S:
            self._heard.clear()
            self.newest_stored_s.clear()
            for vehicle in self.vehicles.values():
                vehicle.clockless_boot = ""
        self._now_s = now_s

    def admit(self, report: Report) -> bool:
        """Enrol its vehicle, and date it if that has no clock. False if there is no room."""
        if report.vehicle_id not in self.vehicles and len(self.vehicles) >= MOST_VEHICLES:
            return False
        vehicle = self.enrol(report.vehicle_id)
        if report.uptime_s is not None and not report.has_clock:
            # The message that was least delayed says best when this boot began.
            start_s = report.received_s - report.uptime_s
            if vehicle.clockless_boot == report.boot:
                last_s = vehicle.battery.received_s if vehicle.battery else report.received_s
                creep_s = _CLOCK_CREEP * min(max(report.received_s - last_s, 0.0), self.stale_s)
                start_s = min(start_s, vehicle.clockless_start_s + creep_s)
            elif report.boot in vehicle.past_boots:
                return True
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
            and battery.time_s < report.received_s + self.stale_s  # else the clock was set back
        )

    def observe(self, report: Report) -> None:
        """Take in a report that was not stored before. One that comes late is history only."""
        vehicle = self.enrol(report.vehicle_id)
        was_charging, last_robot = vehicle.charging, vehicle.robot
        if not self._is_newest(vehicle, report):
            return
        if report.time_s >= self.newest_stored_s.get(vehicle.id, 0.0) or report.is_live:
            self._heard.add((vehicle.id, report.source))
        if report.source != "gauge":
            vehicle.robot = report
        if not self.is_second_opinion(report):
            packs.follow(self, vehicle, report)
            vehicle.battery = report
            reading = vehicle.reading()
            self.note(self.rules.on_reading(reading))
            is_sent = vehicle.charge_to_soc is not None
            self.note(self.rules.on_charging(reading, self.is_docked(vehicle), is_sent))
        vehicle.stopped_s = (vehicle.stopped_s or report.time_s) if vehicle.is_stopped else None
        if was_charging and not vehicle.charging and vehicle.charge_to_soc is not None:
            self.order_charge(vehicle, None)  # someone took it off: never count on the rest
        running = self.missions.running(vehicle.id)
        if running and not running.charged and report.charging and (report.current_a or -1) < 0:
            running.charged = True
            self.missions.touch(running)
        if report.source == "vda5050":
            follow_order(self, report, last_robot)
        self.missions.changed_vehicles.add(vehicle.id)
        if abs(report.received_s - self._saved_s.get(vehicle.id, 0.0)) >= _SAVE_VEHICLE_EVERY_S:
            self._saved_s[vehicle.id] = report.received_s
            self.unsaved.vehicles.add(vehicle.id)
            packs.review(self, vehicle)

    def disconnect(self, vehicle_id: str, source: Source) -> None:
        """A last will says at once what silence would take a while to show."""
        self._heard.discard((vehicle_id, source))

    def order_charge(self, vehicle: VehicleRecord, target_soc: float | None) -> None:
        """Tell a vehicle to charge, or with None to stop."""
        if not self._has_tried_full_charge(vehicle, self._now_s):
            if target_soc != 1:
                vehicle.full_charge_s = None
            elif vehicle.charge_to_soc != 1:
                vehicle.full_charge_s = self._now_s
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
        self,
        mission: MissionRecord,
        state: MissionState,
        now_s: float,
        reason: str | None = None,
        *,
        inferred: bool = False,
    ) -> None:
        """Close a mission, and learn from it if it was driven whole and seen at both ends."""
        vehicle = self.vehicles.get(mission.vehicle_id or "")
        if vehicle and state == "done" and not mission.is_charge:
            vehicle.missions_done += 1
            self.unsaved.vehicles.add(vehicle.id)
            if mission.start and not (self.is_stale(vehicle, now_s) or vehicle.disputes):
                self._learn(mission, vehicle)
        mission.finished_s, mission.inferred = now_s, inferred
        mission.start = mission.course = None
        self.missions.put(mission, state, mission.vehicle_id, reason)

    def acknowledge(self, alert_ids: Sequence[str], by: str, now_s: float) -> list[Alert]:
        """Mark alerts as seen, and give those of them that are open."""
        seen = {alert.id: alert for alert in self.rules.acknowledge(set(alert_ids), by, now_s)}
        self.unsaved.alerts |= seen
        return [seen[alert_id] for alert_id in alert_ids if alert_id in seen]

    def check_queues(self, now_s: float) -> None:
        """Predict anew each queue whose vehicle or missions have changed."""
        changed, self.missions.changed_vehicles = self.missions.changed_vehicles, set()
        for vehicle_id in changed & self.vehicles.keys():
            has_work = bool(self.missions.work(vehicle_id))
            self.forecasts.pop(vehicle_id, None)
            if has_work or self.rules.is_open(vehicle_id, "red"):
                facts = self.facts(self.vehicles[vehicle_id], now_s)
                forecast = forecast_queue(facts, self.energy, self.settings, now_s)
                self.note(self.rules.on_forecast(forecast, now_s))
                if has_work:
                    self.forecasts[vehicle_id] = forecast

    def note(self, alerts: Iterable[Alert]) -> None:
        """Have alerts that were raised or cleared saved, and sent on."""
        for alert in alerts:
            self.unsaved.alerts[alert.id] = alert
            if self.has_webhook:
                self.unsaved.events.append(alert)

    def is_stale(self, vehicle: VehicleRecord, now_s: float) -> bool:
        """Whether its SOC is too old to act on."""
        return not self._is_fresh(vehicle.battery, now_s)

    def is_docked(self, vehicle: VehicleRecord) -> bool:
        """Whether it is on a charger, by its own word or by the mission that it runs."""
        running = self.missions.running(vehicle.id)
        return vehicle.charging or (running is not None and running.is_charge)

    def hindrance(self, vehicle: VehicleRecord, now_s: float) -> Hindrance | None:
        """Why it may be given no work, whatever the work."""
        if not vehicle.takes_work:
            return "unavailable"
        # A robot must be heard too, since its gauge cannot tell whether it can drive.
        is_robot = vehicle.robot is not None or vehicle.id in self.mir_missions
        if self.is_stale(vehicle, now_s) or (is_robot and not self._is_fresh(vehicle.robot, now_s)):
            return "silent"
        return "stopped" if vehicle.is_stopped else None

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
        is_due = any(_FULL_CHARGE_DUE in report.notices for report in vehicle.reports)
        return Vehicle(
            vehicle.reading(),
            vehicle.type_name,
            running,
            tuple(queue),
            charging=self.is_docked(vehicle) or vehicle.charge_to_soc is not None,
            hindrance=self.hindrance(vehicle, now_s),
            missions_done=vehicle.missions_done,
            is_cooling=self.rules.is_open(vehicle.id, "temperature"),
            is_stalled=self.rules.is_open(vehicle.id, "not_charging"),
            wants_full_charge=is_due and not self._has_tried_full_charge(vehicle, now_s),
            name=vehicle.title,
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

    def _is_newest(self, vehicle: VehicleRecord, report: Report) -> bool:
        last = vehicle.battery if report.source == "gauge" else vehicle.robot
        if last is None:
            return True
        verdict = ordering.compare(report, last, vehicle.past_boots, self.stale_s)
        if verdict != "newer":
            self.unsaved.vehicles.add(vehicle.id)
            if not ordering.dispute(vehicle.disputes, report, verdict, self.stale_s):
                return False
            if report.uptime_s is not None and not report.has_clock:  # it was dated by the other
                vehicle.clockless_boot, report.time_s = report.boot, report.received_s
                vehicle.clockless_start_s = report.received_s - report.uptime_s
        elif vehicle.disputes:
            ordering.settle(vehicle.disputes, report, last, self.stale_s)
        if report.source == last.source == "gauge" and report.boot != last.boot:
            others = (boot for boot in vehicle.past_boots if boot != report.boot)
            vehicle.past_boots = (*others, last.boot)[-_PAST_BOOTS:]
            self.unsaved.vehicles.add(vehicle.id)
        return True

    def _is_fresh(self, report: Report | None, now_s: float) -> bool:
        return (
            report is not None
            and -_CLOCK_STEP_S <= now_s - report.time_s <= self.stale_s
            and (report.vehicle_id, report.source) in self._heard
        )

    def _has_tried_full_charge(self, vehicle: VehicleRecord, now_s: float) -> bool:
        """A charger that never ends a charge must not be held for ever."""
        if vehicle.full_charge_s is None:
            return False
        allowed_s = 3600 / self.settings.charge_soc_per_h + _TAPER_S
        return allowed_s < now_s - vehicle.full_charge_s < allowed_s + _FULL_CHARGE_REST_S

    def _learn(self, mission: MissionRecord, vehicle: VehicleRecord) -> None:
        assert mission.start
        assert vehicle.battery
        if mission.start.source != vehicle.battery.source:
            return  # two gauges' figures cannot be subtracted
        if mission.start == vehicle.battery:
            return  # nothing was heard on the way, and it would seem to have cost nothing
        start, end = vehicle.reading(mission.start), vehicle.reading()
        outcome = self.energy.learn(vehicle.type_name, mission.plan(), start, end, mission.charged)
        if outcome:
            mission.soc_drop = outcome.drop
            expected = outcome.expected_drop
            mission.expected_soc_drop = None if isnan(expected) else expected
            self.unsaved.energy = True
            self.note(self.rules.on_outcome(outcome))
