"""The fleet in the shapes of models.py."""

from collections.abc import Sequence
from dataclasses import asdict
from itertools import groupby
from math import nan
from operator import itemgetter
from typing import Any

from agvbms_host._fleet.dispatch.decision import Assignment, Charge, Decision, Refusal, Withdrawal
from agvbms_host._fleet.server.state.control import next_mission
from agvbms_host._fleet.server.state.fleet import Fleet
from agvbms_host._fleet.server.state.packs import doubts
from agvbms_host._fleet.server.state.records import MissionRecord, OldPack, VehicleRecord, known
from agvbms_host._fleet.server.state.report import REPORT_FIELDS, Report
from agvbms_host._fleet.server.web import models

View = dict[str, Any]
Advice = Assignment | Withdrawal | Charge | Refusal

_SHOWN_MISSIONS = 100
_SHOWN_SHORTFALLS = 3
_FIGURES = tuple(
    name
    for name, field in models.Vehicle.model_fields.items()
    if name in REPORT_FIELDS and field.annotation == float | None
)
_HEALTH = ("soh", "soh_low", "soh_high", "remaining_days_low", "remaining_days_high")
_MISSION_FIELDS = tuple(models.Mission.model_fields)
_ADVICE_FIELDS = tuple(models.Advice.model_fields)


def overview(fleet: Fleet, now_s: float) -> View:
    """The fleet's part of an Overview."""
    held, waiting = fleet.missions.in_state("held"), fleet.missions.in_state("waiting")
    shown = (held + waiting)[:_SHOWN_MISSIONS]
    hidden = {item.id for item in waiting} - {item.id for item in shown}
    return {
        "time_s": now_s,
        "control": fleet.control,
        "reserve_soc": fleet.settings.reserve_soc,
        "vehicles": [vehicle(fleet, record, now_s) for record in fleet.vehicles.values()],
        "alerts": fleet.rules.active(),
        "waiting_count": len(waiting),
        "missions": [mission(item) for item in shown],
        "done": _done(fleet),
        "advice": [
            item
            for item in advice(fleet.decision, _SHOWN_SHORTFALLS)
            if item["mission_id"] not in hidden
        ],
    }


def vehicle(fleet: Fleet, record: VehicleRecord, now_s: float) -> View:
    """One vehicle."""
    reports, battery, health = record.reports, record.battery, record.best_health
    located: Report | None = next((item for item in reports if item.x_m is not None), None)
    view = {name: getattr(battery, name, None) for name in _FIGURES}
    view |= {name: getattr(health, name, None) for name in _HEALTH}
    view["soh_time_s"] = health and health.time_s
    view["soh_outdated"], view["soh_note"] = doubts(record, now_s)
    return view | {
        "id": record.id,
        "name": record.title,
        "vehicle_type": record.type_name,
        "sources": record.sources,
        "activity": _activity(fleet, record),
        "in_service": record.takes_work,
        "parked": record.in_service is False,
        "stale": fleet.is_stale(record, now_s),
        "faults": battery.faults if battery else (),
        "notices": list(dict.fromkeys(name for item in reports for name in item.notices if name)),
        "x_m": located and located.x_m,
        "y_m": located and located.y_m,
        "map_id": located.map_id if located else "",
        "charge_to_soc": record.charge_to_soc,
        "missions_done": record.missions_done,
        "queue": _queue(fleet, record.id),
    }


def mission(record: MissionRecord) -> View:
    """One mission."""
    return {name: getattr(record, name) for name in _MISSION_FIELDS}


def packs(record: VehicleRecord) -> list[View]:
    """A vehicle's packs, newest first."""
    present = OldPack(record.pack_number, record.pack_since_s, nan)
    return [
        asdict(pack) | {"fitted_s": pack.fitted_s or None, "removed_s": known(pack.removed_s)}
        for pack in (present, *reversed(record.old_packs))
    ]


def orders(fleet: Fleet, now_s: float, vehicle_id: str | None) -> View:
    """For the vehicles that the plant drives. MiR robots get theirs from the server itself."""
    found = []
    for record in fleet.vehicles.values() if vehicle_id is None else [fleet.vehicle(vehicle_id)]:
        if fleet.control and record.takes_work and record.id not in fleet.mir_missions:
            work, target_soc = next_mission(fleet, record, now_s), record.charge_to_soc
            action = "run" if work else "wait" if target_soc is None else "charge"
            order = {
                "action": action,
                "mission": work and mission(work),
                "charge_to_soc": target_soc,
            }
            found.append({"vehicle_id": record.id} | order)
    return {"control": fleet.control, "orders": found}


def advice(decision: Decision | None, most_shortfalls: int | None = None) -> list[View]:
    """A decision as one list."""
    if decision is None:
        return []
    charges = [charge for charge in decision.charges if charge.action != "keep"]
    items: list[Advice] = [
        *decision.withdrawals,
        *decision.assignments,
        *charges,
        *decision.refusals,
    ]
    return _listed(items, most_shortfalls)


def _listed(items: Sequence[Advice], most_shortfalls: int | None = None) -> list[View]:
    """The withdrawal that belongs to a hand-over is left out."""
    moved = {(it.mission_id, it.from_vehicle_id) for it in items if isinstance(it, Assignment)}
    return [
        _advice(item, most_shortfalls)
        for item in items
        if not (isinstance(item, Withdrawal) and (item.mission_id, item.vehicle_id) in moved)
    ]


def _advice(item: Advice, most_shortfalls: int | None) -> View:
    match item:
        case Assignment():
            action, due = "hand_over" if item.from_vehicle_id else "assign", item.due
        case Withdrawal():
            action, due = "withdraw", True
        case Charge():
            action = "stop_charging" if item.action == "stop" else "charge"
            due = item.action != "wait"
        case Refusal():
            action, due = "refuse", False
    view = {name: known(getattr(item, name, None)) for name in _ADVICE_FIELDS}
    view["shortfalls"] = [
        {key: known(value) for key, value in asdict(shortfall).items()}
        for shortfall in (view["shortfalls"] or ())[:most_shortfalls]
    ]
    return view | {"action": action, "due": due, "passed_over": view["passed_over"] or ()}


def _done(fleet: Fleet) -> list[View]:
    found = []
    for time_s, group in groupby(reversed(fleet.actions), key=itemgetter(0)):
        for view in _listed([item for _, item in group]):
            record = fleet.missions.by_id.get(view["mission_id"])
            found.append(
                view | {"time_s": time_s, "mission_name": record.title if record else None}
            )
    return found


def _activity(fleet: Fleet, record: VehicleRecord) -> str:
    if fleet.is_docked(record):
        return "charging"
    if record.is_stopped:
        return "stopped"
    if fleet.missions.running(record.id):
        return "working"
    return "idle" if record.charge_to_soc is None else "to_charger"


def _queue(fleet: Fleet, vehicle_id: str) -> list[View]:
    forecast = fleet.forecasts.get(vehicle_id)
    steps = {step.mission_id: step for step in forecast.steps} if forecast else {}
    queue = []
    for item in fleet.missions.work(vehicle_id):
        if not item.is_charge:
            step = steps.get(item.id)
            view = {
                name: known(getattr(step, name, None))
                for name in ("end_s", "soc_after", "soc_after_low")
            }
            view["affordable"] = step.affordable if step and view["soc_after"] is not None else None
            names = {"mission_id": item.id, "name": item.title}
            queue.append(view | names | {"running": item.state == "running"})
    return queue
