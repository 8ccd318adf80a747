"""What the operator, the plant's fleet manager and dispatch may do to the fleet."""

import secrets
from collections.abc import Sequence
from typing import Literal

from agvbms_host._fleet.dispatch.decision import Charge, Decision, Withdrawal
from agvbms_host._fleet.server.state.fleet import Fleet
from agvbms_host._fleet.server.state.missions import MOST_OPEN
from agvbms_host._fleet.server.state.records import FINISHED, MissionRecord, VehicleRecord
from agvbms_host._fleet.server.state.refusals import ConflictError
from agvbms_host._fleet.server.state.rules import mismatch, obstacle
from agvbms_host._fleet.server.state.vda_orders import link_late

CONTROL = "control"


def set_control(fleet: Fleet, enabled: bool, now_s: float) -> None:
    """Turn control on or off. It stays so over a restart."""
    fleet.control = fleet.unsaved.documents[CONTROL] = enabled
    if not enabled:
        for vehicle in fleet.vehicles.values():
            if vehicle.charge_to_soc is not None:
                fleet.order_charge(vehicle, None)
        for mission in fleet.missions.in_state("queued"):
            if mission.is_charge and not mission.placement:
                fleet.end(mission, "cancelled", now_s, "Control was turned off.")


def submit(fleet: Fleet, missions: Sequence[MissionRecord], now_s: float) -> list[MissionRecord]:
    """Add all of them or none. An id that is known already gives the mission that has it."""
    book = fleet.missions
    new = [mission for mission in missions if mission.id not in book.by_id]
    room = MOST_OPEN - len(new)
    if new and len(book.by_id) > room and sum(mission.is_open for mission in book) > room:
        raise ConflictError(
            f"there is room for {MOST_OPEN:,} open missions. Finish or cancel some."
        )
    for mission in new:
        if mission.vehicle_id and not fleet.can_run(fleet.vehicle(mission.vehicle_id).id, mission):
            raise ConflictError(
                f"{mission.vehicle_id} is a MiR, so mir_mission_id must be one of its missions."
            )
    added = []
    for mission in new:
        if mission.id not in book.by_id:
            book.put(mission, "queued" if mission.vehicle_id else "waiting", mission.vehicle_id)
            added.append(mission)
    link_late(fleet, added, now_s)
    return [book[mission.id] for mission in missions]


def start(fleet: Fleet, mission_id: str, vehicle_id: str, now_s: float) -> MissionRecord:
    """With control on this is a claim, granted once. With it off, it only reports a fact."""
    mission, vehicle = fleet.missions[mission_id], fleet.vehicle(vehicle_id)
    if mission.state == "running" and mission.vehicle_id == vehicle_id:
        return mission
    is_told_late = mission.state == "held" and not (fleet.control or mission.mir_mission_id)
    if mission.state not in ("waiting", "queued") and not is_told_late:
        raise ConflictError(f"{_standing(mission)}. Do not start it.")
    if mission.placement or vehicle_id in fleet.mir_missions:
        raise ConflictError("a MiR's missions are followed through the robot itself.")
    if running := fleet.missions.running(vehicle_id):
        raise ConflictError(f"{vehicle_id} is still on mission {running.id}. Finish that first.")
    if fleet.control:
        if why := obstacle(fleet, vehicle, mission, now_s):
            raise ConflictError(
                f"{vehicle_id} is not fit for {mission_id}: {why}. Do not start it."
            )
        if mission.vehicle_id != vehicle_id:
            raise ConflictError(f"{_standing(mission)}. Do not start it on {vehicle_id}.")
    fleet.begin(mission, vehicle, now_s)
    if is_told_late:
        mission.start = None  # it is over, so it would seem to cost nothing
    return mission


def finish(
    fleet: Fleet, mission_id: str, outcome: Literal["done", "failed"], now_s: float
) -> MissionRecord:
    """Close a mission that is running or held, or whose end was only inferred."""
    mission = fleet.missions[mission_id]
    if mission.state != outcome:
        if mission.state not in ("running", "held") and not mission.inferred:
            raise ConflictError(f"{_standing(mission)}, so it cannot finish.")
        if mission.placement:
            raise ConflictError("a MiR's missions are followed through the robot itself.")
        if mission.state == "done" and mission.vehicle_id in fleet.vehicles:
            fleet.vehicles[mission.vehicle_id].missions_done -= 1
        reason = f"Reported {outcome}, though it had seemed {mission.state}."
        fleet.end(mission, outcome, now_s, reason if mission.inferred else None)
    return mission


def cancel(fleet: Fleet, mission_id: str, now_s: float) -> MissionRecord:
    """Drop a mission that has not begun."""
    mission = fleet.missions[mission_id]
    if mission.state != "cancelled":
        if mission.state in (*FINISHED, "running"):
            raise ConflictError(f"{_standing(mission)}, so it cannot be cancelled.")
        if mission.placement and not fleet.control:
            raise ConflictError("it is in a MiR's own queue, and control is off.")
        fleet.end(mission, "cancelled", now_s, "Cancelled on request.")
    return mission


def release(fleet: Fleet, mission_id: str, _now_s: float) -> MissionRecord:
    """Let a held mission be dispatched again."""
    mission = fleet.missions[mission_id]
    if mission.state != "held":
        raise ConflictError(f"{_standing(mission)}, not held.")
    fleet.missions.put(mission, "waiting", None, "Released by the operator.")
    return mission


def rename(fleet: Fleet, vehicle: VehicleRecord, name: str) -> None:
    """Call a vehicle something else, also where a mission says why it has it."""
    old, vehicle.name = vehicle.title, name
    for mission in fleet.missions.work(vehicle.id):
        if mission.reason.startswith(f"{old} "):
            mission.reason = vehicle.title + mission.reason.removeprefix(old)
            fleet.missions.touch(mission)


def next_mission(fleet: Fleet, vehicle: VehicleRecord, now_s: float) -> MissionRecord | None:
    """What to run now. The head of the queue is checked against the SOC of this moment."""
    head = next((item for item in fleet.missions.work(vehicle.id) if not item.is_charge), None)
    if head is None or head.state == "running":
        return head
    must_wait = vehicle.charge_to_soc is not None or head.placement
    return None if must_wait or obstacle(fleet, vehicle, head, now_s) else head


def apply_decision(fleet: Fleet, decision: Decision, now_s: float) -> None:
    """Show a decision and, with control on, act on those parts of it that still hold."""
    fleet.decision = decision
    if not fleet.control:
        return
    book = fleet.missions
    for withdrawal in (*decision.withdrawals, *_abandoned(fleet, now_s)):
        mission = book.by_id.get(withdrawal.mission_id)
        if mission and _is_queued_on(mission, withdrawal.vehicle_id) and mission.movable:
            book.put(mission, "waiting", None, withdrawal.reason)
            fleet.actions.append((now_s, withdrawal))
    for charge in decision.charges:
        if charge.action == "stop" and charge.vehicle_id in fleet.vehicles:
            _stop_charging(fleet, fleet.vehicles[charge.vehicle_id], now_s)
    for assignment in decision.assignments:
        mission = book.by_id.get(assignment.mission_id)
        vehicle = fleet.vehicles.get(assignment.vehicle_id)
        if not (assignment.due and mission and vehicle) or fleet.hindrance(vehicle, now_s):
            continue
        handed_over = mission.movable and _is_queued_on(mission, assignment.from_vehicle_id)
        if mission.state == "waiting" or handed_over:
            book.put(mission, "queued", vehicle.id, assignment.reason)
            mission.passed_over = assignment.passed_over
            if assignment.from_vehicle_id:
                fleet.actions.append((now_s, assignment))
    for charge in decision.charges:
        vehicle = fleet.vehicles.get(charge.vehicle_id)
        if not vehicle or fleet.hindrance(vehicle, now_s):
            continue
        if vehicle.charge_to_soc is not None:
            if charge.action == "keep" and charge.target_soc != vehicle.charge_to_soc:
                fleet.order_charge(vehicle, charge.target_soc)
        elif charge.action == "start":
            _start_charging(fleet, vehicle, charge, now_s)
        elif charge.action == "keep" and vehicle.charging and not book.work(vehicle.id):
            # It is charging by another's doing. Without an order, `wait` would take it off.
            fleet.order_charge(vehicle, charge.target_soc)


def _abandoned(fleet: Fleet, now_s: float) -> list[Withdrawal]:
    """Queued for a vehicle that will not start it. Moving is safe, as each start is a claim."""
    found = []
    for mission in fleet.missions.in_state("queued"):
        vehicle = fleet.vehicles.get(mission.vehicle_id or "")
        if vehicle is None or mission.placement:
            continue
        why = mismatch(vehicle, mission)
        if vehicle.in_service is False:
            why = "it is out of service"
        elif not vehicle.takes_work:
            continue  # it is only watched
        elif fleet.rules.is_open(vehicle.id, "silence"):
            why = "it is not heard from"
        elif vehicle.stopped_s and now_s - vehicle.stopped_s >= fleet.settings.silence_s:
            why = "it is stopped"
        if why:
            found.append(Withdrawal(mission.id, vehicle.id, f"Taken from {vehicle.title}: {why}."))
    return found


def _start_charging(fleet: Fleet, vehicle: VehicleRecord, charge: Charge, now_s: float) -> None:
    if vehicle.id in fleet.mir_missions:
        guid = fleet.charge_missions.get(vehicle.id)
        if not guid:
            return  # it is left to its own charging rules
        if not any(mission.is_charge for mission in fleet.missions.work(vehicle.id)):
            mission = MissionRecord(
                f"charge-{secrets.token_hex(8)}",
                now_s,
                name="Charge",
                origin="dispatch",
                is_charge=True,
                mir_mission_id=guid,
                movable=False,
            )
            fleet.missions.put(mission, "queued", vehicle.id, charge.reason)
    fleet.order_charge(vehicle, charge.target_soc)
    fleet.actions.append((now_s, charge))


def _stop_charging(fleet: Fleet, vehicle: VehicleRecord, now_s: float) -> None:
    fleet.order_charge(vehicle, None)
    for mission in fleet.missions.work(vehicle.id):
        if mission.is_charge:
            fleet.end(mission, "done", now_s, "Charged enough.")


def _is_queued_on(mission: MissionRecord, vehicle_id: str | None) -> bool:
    return mission.state == "queued" and mission.vehicle_id == vehicle_id


def _standing(mission: MissionRecord) -> str:
    place = f" on {mission.vehicle_id}" if mission.vehicle_id else ""
    return f"mission {mission.id} is {mission.state}{place}"
