"""What each fact about a MiR's queue means for our missions. No I/O.

A mission is on at most one robot: it is posted only while it has no placement, and a placement
ends only on the robot's word. Where that word is not clear the mission is held for the operator,
since a guess would either repeat it or lose it.
"""

import secrets
from typing import Any

from agvbms_host._fleet.server.mir.client import ENDED, Entry
from agvbms_host._fleet.server.state.control import next_mission
from agvbms_host._fleet.server.state.fleet import Fleet
from agvbms_host._fleet.server.state.records import FINISHED, MissionRecord, MissionState, Placement


def placed_on(fleet: Fleet, robot_id: str) -> list[MissionRecord]:
    """The missions that are, or may be, in a robot's own queue."""
    return [
        item for item in fleet.missions if item.placement and item.placement.robot_id == robot_id
    ]


def adopt(fleet: Fleet, robot_id: str, entry: Entry, now_s: float) -> None:
    """Follow an entry that someone else has queued."""
    options: dict[str, Any] = {}
    if type(entry.priority) is int:
        options["priority"] = entry.priority
    if entry.parameters and isinstance(entry.parameters, list):
        options["parameters"] = entry.parameters
    is_charge = entry.mission_guid == fleet.charge_missions.get(robot_id)
    # Parameters in a form that cannot be posted again would be lost on the way.
    whole = "parameters" in options or entry.parameters in (None, "", "[]", [])
    mission = MissionRecord(
        f"mir-{secrets.token_hex(8)}",
        now_s,
        name=fleet.mir_missions[robot_id].get(entry.mission_guid, entry.mission_guid),
        origin="mir",
        is_charge=is_charge,
        mir_mission_id=entry.mission_guid,
        mir_options=options,
        movable=whole and not is_charge,
        placement=Placement(robot_id, "placed", entry.id),
    )
    fleet.missions.put(mission, "queued", robot_id)
    if entry.state != "Pending":
        fleet.begin(mission, fleet.vehicle(robot_id), now_s)
        mission.start = None  # it set out unseen, so its drop would be too small


def follow(fleet: Fleet, mission_id: str, entry: Entry | None, now_s: float) -> None:
    """Bring a placed mission into line with its entry, or with the lack of one."""
    mission = fleet.missions[mission_id]
    placement = mission.placement
    assert placement
    robot_id, withdrawing = placement.robot_id, placement.step == "withdrawing"
    if entry and entry.state == "Pending" and not entry.has_ended:
        if not fleet.control and mission.vehicle_id != robot_id and mission.state not in FINISHED:
            placement.step = "placed"
            fleet.missions.put(mission, "queued", robot_id, "Control was turned off.")
        return
    if entry and not entry.has_ended:
        has_begun = entry.started or entry.state == "Executing"
        is_over = mission.is_charge and mission.state in FINISHED
        if has_begun and mission.state != "running" and not is_over:
            placement.step, mission.finished_s = "placed", None
            fleet.begin(mission, fleet.vehicle(robot_id), now_s)
        return

    mission.placement = None
    fleet.missions.touch(mission)
    if mission.is_charge:
        _end_charge(fleet, mission, entry, robot_id, now_s)
    elif entry and entry.state == "Done":
        fleet.missions.put(mission, "running", robot_id)
        fleet.end(mission, "done", now_s, inferred=True)
    elif mission.state in FINISHED:
        return
    elif withdrawing and entry and entry.started:
        fleet.missions.hold(
            mission, robot_id, "began it just as it was withdrawn, and then aborted it"
        )
    elif withdrawing:
        return  # free to go wherever `vehicle_id` says
    elif entry is None:
        fleet.missions.hold(mission, robot_id, "no longer lists it")
    elif entry.state not in ENDED:
        fleet.missions.hold(mission, robot_id, f"ended it in the state {entry.state!r}")
    else:
        fleet.missions.put(mission, mission.state, robot_id)
        begun = entry.started or mission.state == "running"
        state: MissionState = "failed" if begun else "cancelled"
        fleet.end(mission, state, now_s, f"Aborted on {robot_id}.", inferred=True)


def is_unwanted(fleet: Fleet, mission: MissionRecord) -> bool:
    """Whether a placed mission should be taken off its robot."""
    placement = mission.placement
    if not (fleet.control and placement) or placement.step == "posting":
        return False
    moved = mission.vehicle_id != placement.robot_id
    return moved or mission.state in FINISHED or placement.step == "withdrawing"


def begin_withdrawal(fleet: Fleet, mission_id: str) -> bool:
    """Note that its entry is about to be aborted, if that is still wanted."""
    mission = fleet.missions[mission_id]
    if not is_unwanted(fleet, mission):
        return False
    assert mission.placement
    mission.placement.step = "withdrawing"
    fleet.missions.touch(mission)
    return True


def begin_post(
    fleet: Fleet, robot_id: str, newest_entry_id: int, tag: str, now_s: float
) -> MissionRecord | None:
    """Note that the next mission is about to be posted, if there is one.

    A robot is sent one at a time, so that each start is checked against its SOC.
    """
    vehicle = fleet.vehicle(robot_id)
    if not fleet.control or fleet.hindrance(vehicle, now_s) or placed_on(fleet, robot_id):
        return None
    charge = next((item for item in fleet.missions.work(robot_id) if item.is_charge), None)
    mission = charge or next_mission(fleet, vehicle, now_s)
    if not mission or not (charge or mission.state == "queued"):
        return None
    mission.placement = Placement(robot_id, "posting", newest_entry_id, tag)
    fleet.missions.touch(mission)
    return mission


def confirm_post(fleet: Fleet, mission_id: str, entry_id: int | None) -> None:
    """The robot has it as this entry, or with None is known not to have it."""
    mission = fleet.missions[mission_id]
    assert mission.placement
    if entry_id is None:
        mission.placement = None
    else:
        mission.placement.step, mission.placement.entry_id = "placed", entry_id
    fleet.missions.touch(mission)


def give_up(fleet: Fleet, mission_id: str, what: str, now_s: float) -> None:
    """End a placement that the robot refused, or may or may not have."""
    mission = fleet.missions[mission_id]
    assert mission.placement
    robot_id, mission.placement = mission.placement.robot_id, None
    fleet.missions.touch(mission)
    if mission.is_charge:
        _end_charge(fleet, mission, None, robot_id, now_s)
    elif mission.state not in FINISHED:
        fleet.missions.hold(mission, robot_id, what)


def hold_orphans(fleet: Fleet, now_s: float) -> None:
    """No word will come from a robot that has been taken out of the configuration."""
    for mission in fleet.missions:
        if mission.placement and mission.placement.robot_id not in fleet.mir_missions:
            give_up(fleet, mission.id, "had it, but is no longer in the configuration", now_s)


def _end_charge(
    fleet: Fleet, mission: MissionRecord, entry: Entry | None, robot_id: str, now_s: float
) -> None:
    if mission.state not in FINISHED:
        fleet.end(mission, "done" if entry and entry.state == "Done" else "cancelled", now_s)
        fleet.order_charge(fleet.vehicle(robot_id), None)
