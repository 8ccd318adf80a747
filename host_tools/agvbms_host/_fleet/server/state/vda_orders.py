"""Records each VDA 5050 order as a mission: a submitted one, if it has the same id.

A vehicle keeps an order's id and drops its nodes whether it arrived, was cancelled or was taken
over by hand. So an order is done only at its last node, with each of its own actions finished.
"""

import hashlib
from collections.abc import Sequence
from typing import TYPE_CHECKING

from agvbms_host._fleet.server.state.records import MissionRecord, MissionState, OrderCourse
from agvbms_host._fleet.server.state.report import OrderProgress, Report

if TYPE_CHECKING:
    from agvbms_host._fleet.server.state.fleet import Fleet


def follow_order(fleet: "Fleet", report: Report, last: Report | None) -> None:
    """Take in a vehicle's newest state. `last` is the one before."""
    order, now_s = report.order, report.time_s
    running = fleet.missions.running(report.vehicle_id)
    if running and running.order_id:
        if order and order.order_id == running.order_id:
            _follow(fleet, running, order, now_s)
            return
        why = "Its order was replaced before it was seen to end."
        fleet.end(running, "failed", now_s, why, inferred=True)
        running = None
    before = last and last.order
    if not order:
        return
    if before and before.order_id == order.order_id and not (order.goal and not before.goal):
        return  # its mission was closed by a caller, or another one is under way
    mission = fleet.missions.by_id.get(order.order_id)
    is_unbegun = (
        mission and mission.state in ("waiting", "queued", "held") and not mission.placement
    )
    if order.finished or (running and running is not mission):
        if mission and is_unbegun:  # it cannot be followed, and must not be dispatched again
            what = "ended its order unseen" if order.finished else "took its order amid another"
            fleet.missions.hold(mission, report.vehicle_id, what)
        return
    if not mission or not (running or is_unbegun):
        key = f"{report.vehicle_id} {report.boot} {report.sequence}".encode()
        mission = MissionRecord(
            f"vda5050-{hashlib.sha256(key).hexdigest()[:16]}",
            now_s,
            name=order.order_id,
            origin="vda5050",
            kind=order.route,
            movable=False,
        )
    mission.order_id = order.order_id
    if not running:
        fleet.begin(mission, fleet.vehicles[report.vehicle_id], now_s)
        was_heard = last and now_s - last.time_s <= fleet.stale_s
        mission.set_out_unseen = bool(order.at[1]) and not was_heard
        if mission.origin != "vda5050" and mission.set_out_unseen:
            mission.start = None  # its drop would be too small
    _follow(fleet, mission, order, now_s)


def link_late(fleet: "Fleet", missions: Sequence[MissionRecord], now_s: float) -> None:
    """Keep from dispatch those new missions whose orders came before them."""
    book = fleet.missions
    recorded = [record for record in book if record.origin == "vda5050"]
    under_way = {record.order_id: record for record in recorded if record.is_open}
    drivers = {record.order_id: record.vehicle_id for record in recorded}
    for vehicle in fleet.vehicles.values():
        if vehicle.robot and vehicle.robot.order:
            drivers[vehicle.robot.order.order_id] = vehicle.id
    for mission in missions:
        if record := under_way.get(mission.id):
            mission.order_id, mission.course = record.order_id, record.course
            mission.started_s, mission.charged = record.started_s, record.charged
            mission.start = None if record.set_out_unseen else record.start
            fleet.end(record, "cancelled", now_s, f"Its order goes on as mission {mission.id}.")
            book.put(mission, "running", record.vehicle_id)
        elif vehicle_id := drivers.get(mission.id):
            book.hold(mission, vehicle_id, "had its order before it was submitted")


def _follow(fleet: "Fleet", mission: MissionRecord, order: OrderProgress, now_s: float) -> None:
    old = mission.course
    if old is None and order.finished:
        fleet.end(mission, "failed", now_s, "Its order's last node is not known.", inferred=True)
        return
    # An order's own actions are listed with the order or its update, and an instant one later.
    is_update = old is None or old.update_id != order.update_id
    old = old or OrderCourse(order.at)
    new = [name for name in order.doubtful if name not in old.actions and name not in old.instant]
    instant = (*old.instant, *(() if is_update else new))
    listed = {name: status for name, status in order.actions.items() if name not in instant}
    # One that leaves the list has finished, unless the order was interrupted.
    gone = {
        name: status
        for name, status in old.actions.items()
        if status == "FAILED" or (order.interruption and not is_update)
    }
    course = OrderCourse(order.goal or old.goal, order.update_id, gone | listed, instant)
    if course != mission.course:
        mission.course = course
        fleet.missions.touch(mission)
    if not order.goal and all(status in ("FINISHED", "FAILED") for status in listed.values()):
        state, reason = _outcome(course, order)
        fleet.end(mission, state, now_s, reason, inferred=True)


def _outcome(course: OrderCourse, order: OrderProgress) -> tuple[MissionState, str | None]:
    undone = [name for name, status in course.actions.items() if status != "FINISHED"]
    if order.at == course.goal and not undone:
        return "done", None
    place = f"at {order.at[0] or 'no node'}"
    lack = (
        f"with action {undone[0]} not done"
        if order.at == course.goal
        else f"short of {course.goal[0]}"
    )
    state: MissionState = "cancelled" if order.interruption else "failed"
    return state, f"Its order {order.interruption or 'ended'} {place}, {lack}."
