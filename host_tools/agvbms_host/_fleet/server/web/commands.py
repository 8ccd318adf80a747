"""Routes that change the fleet. Each answers after its commit, and is safe to repeat."""

import logging
import secrets
from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, Body
from pydantic import Discriminator, Field, Tag
from starlette.concurrency import run_in_threadpool

from agvbms_host._errors import InputError
from agvbms_host._fleet.server.state import control, packs
from agvbms_host._fleet.server.state.fleet import Fleet
from agvbms_host._fleet.server.state.records import MissionRecord
from agvbms_host._fleet.server.state.refusals import ConflictError, NotFoundError
from agvbms_host._fleet.server.store import state
from agvbms_host._fleet.server.web import models, views
from agvbms_host._fleet.server.web.context import BEARER, Parts, Server, route_needing

router = APIRouter(route_class=route_needing("command"), dependencies=[BEARER], tags=["command"])

ONE, MANY = "one mission", "a list"
NewMissions = Annotated[
    Annotated[models.NewMission, Tag(ONE)]
    | Annotated[list[models.NewMission], Field(max_length=models.MOST_IN_A_REQUEST), Tag(MANY)],
    Discriminator(lambda body: MANY if isinstance(body, list) else ONE),
]

_EARLIEST_S = 1e9  # in 2001
# Not its release, its deadline or its vehicle, which a client may work out anew for a repeat.
_THE_WORK = [
    name
    for name in models.NewMission.model_fields
    if name not in ("id", "release_s", "deadline_s", "vehicle_id")
]

_log = logging.getLogger(__name__)


@router.put("/control", response_model=models.Control)
async def set_control(server: Server, body: models.Control) -> Any:
    """Let dispatch act, or have it only advise."""
    await server.command(lambda fleet, now_s: control.set_control(fleet, body.enabled, now_s))
    _log.info("control is %s", "on" if body.enabled else "off")
    return body


@router.post("/missions", response_model=models.Mission | list[models.Mission])
async def submit_missions(server: Server, body: Annotated[NewMissions, Body()]) -> Any:
    """Add one mission, or a list. A repeat adds nothing, and other work under its `id` is a 409."""
    now_s = server.engine.clock()
    records = [_record(item, now_s) for item in (body if isinstance(body, list) else [body])]
    closed = await _closed(server, [record.id for record in records])

    def submit(fleet: Fleet, _now_s: float) -> list[views.View]:
        known = {key: item for key, item in closed.items() if key not in fleet.missions.by_id}
        first: dict[str, MissionRecord] = {}
        for record in records:
            earlier = known.get(record.id) or fleet.missions.by_id.get(record.id)
            _check_repeat(earlier or first.setdefault(record.id, record), record)
        added = control.submit(fleet, [record for record in records if record.id not in known])
        known |= {record.id: record for record in added}
        return [views.mission(known[record.id]) for record in records]

    missions = await server.command(submit)
    return missions if isinstance(body, list) else missions[0]


@router.post("/missions/{mission_id}/start", response_model=models.Mission)
async def start_mission(server: Server, mission_id: models.Id, body: models.Start) -> Any:
    """Claim a mission for a vehicle. On 409 it has moved or is unaffordable: do not drive it."""
    return await _change(
        server,
        mission_id,
        lambda fleet, now_s: control.start(fleet, mission_id, body.vehicle_id, now_s),
    )


@router.post("/missions/{mission_id}/finish", response_model=models.Mission)
async def finish_mission(
    server: Server, mission_id: models.Id, body: models.Finish | None = None
) -> Any:
    """Close a running or held mission. Send it after the telemetry that covers its end."""
    outcome = body.outcome if body else "done"
    return await _change(
        server,
        mission_id,
        lambda fleet, now_s: control.finish(fleet, mission_id, outcome, now_s),
        outcome,
    )


@router.post("/missions/{mission_id}/cancel", response_model=models.Mission)
async def cancel_mission(server: Server, mission_id: models.Id) -> Any:
    """Drop a mission that has not begun."""
    return await _change(
        server,
        mission_id,
        lambda fleet, now_s: control.cancel(fleet, mission_id, now_s),
        "cancelled",
    )


@router.post("/missions/{mission_id}/release", response_model=models.Mission)
async def release_mission(server: Server, mission_id: models.Id) -> Any:
    """Let a held mission be dispatched again, once you know that no robot has it."""
    return await _change(server, mission_id, lambda fleet, _: control.release(fleet, mission_id))


@router.post("/alerts/{alert_id}/acknowledge", response_model=models.Alert)
async def acknowledge_alert(
    server: Server, alert_id: str, body: models.Acknowledgement | None = None
) -> Any:
    """Mark an alert as seen. It stays open until its own rule clears it."""
    by = body.by if body else ""
    return state.alert_view(
        await server.command(lambda it, now_s: it.acknowledge(alert_id, by, now_s))
    )


@router.post("/alerts/acknowledge", response_model=list[models.Alert])
async def acknowledge_alerts(server: Server, body: models.Acknowledgements) -> Any:
    """Mark several alerts as seen, and give those of them that are still open."""

    def acknowledge(fleet: Fleet, now_s: float) -> list[views.View]:
        still_open = {alert.alert_id for alert in fleet.rules.active()}
        chosen = [alert_id for alert_id in body.ids if alert_id in still_open]
        return [
            state.alert_view(fleet.acknowledge(alert_id, body.by, now_s)) for alert_id in chosen
        ]

    return await server.command(acknowledge)


@router.patch("/vehicles/{vehicle_id}", response_model=models.Vehicle)
async def change_vehicle(server: Server, vehicle_id: str, body: models.VehicleChange) -> Any:
    """Name a vehicle, set its type, or take it out of service."""

    def change(fleet: Fleet, now_s: float) -> views.View:
        record = fleet.vehicle(vehicle_id)
        if body.name is not None:
            control.rename(fleet, record, body.name)
        for name, value in body.model_dump(exclude_none=True, exclude={"name"}).items():
            setattr(record, name, value)
        if not record.takes_work:
            fleet.order_charge(record, None)
        fleet.unsaved.vehicles.add(vehicle_id)
        return views.vehicle(fleet, record, now_s)

    return await server.command(change)


@router.post("/vehicles/{vehicle_id}/new-pack", status_code=204)
async def change_pack(
    server: Server, vehicle_id: str, body: models.PackChange | None = None
) -> None:
    """Say that its pack was replaced, so that health counts from now. The old one's log stays."""
    by = body.by if body else ""
    await server.command(
        lambda it, now_s: packs.replace_pack(it, it.vehicle(vehicle_id), now_s, by)
    )


@router.delete("/vehicles/{vehicle_id}", status_code=204)
async def forget_vehicle(server: Server, vehicle_id: str) -> None:
    """Forget a vehicle, with its summaries and health. Its queue goes back to dispatch."""
    await server.command(lambda fleet, now_s: fleet.forget(vehicle_id, now_s))


def _record(mission: models.NewMission, now_s: float) -> MissionRecord:
    figures = mission.duration_s or mission.distance_m or mission.lift_m
    if not (figures or mission.kind or mission.mir_mission_id):
        raise InputError("a mission needs duration_s, distance_m, kind or mir_mission_id.")
    if mission.duration_s is not None and mission.return_s > mission.duration_s:
        raise InputError("return_s is a part of duration_s, so it cannot be longer.")
    values = mission.model_dump()
    for key in ("release_s", "deadline_s"):
        if 0 < (values[key] or 0) < _EARLIEST_S:
            raise InputError(f"{key} is {values[key]:g}, but must be a Unix time, not a delay.")
    values["id"] = mission.id or secrets.token_hex(8)
    values["vehicle_ids"] = tuple(mission.vehicle_ids)
    return MissionRecord(created_s=now_s, **values)


def _check_repeat(earlier: MissionRecord, again: MissionRecord) -> None:
    """Other work under an old id would be acknowledged, and never done."""
    for key in _THE_WORK:
        first, second = getattr(earlier, key), getattr(again, key)
        if first != second and not (key == "vehicle_ids" and set(first) == set(second)):
            raise ConflictError(
                f"mission {again.id} exists with another {key}. Give a new mission a new id."
            )


async def _closed(server: Parts, ids: list[str]) -> dict[str, MissionRecord]:
    """Those of the missions that only the database still knows."""

    def find() -> dict[str, MissionRecord]:
        with server.engine.database.reading() as connection:
            found = state.find_missions(connection, ids=ids)
        return {record.id: record for record in found if not record.is_open}

    server.check_database()
    return await run_in_threadpool(find)


async def _change(
    server: Parts,
    mission_id: str,
    change: Callable[[Fleet, float], MissionRecord],
    repeats: str | None = None,
) -> views.View:
    """`repeats` is the state in which a long-closed mission shows that this was done before."""
    try:
        return await server.command(lambda fleet, now_s: views.mission(change(fleet, now_s)))
    except NotFoundError:
        closed = (await _closed(server, [mission_id])).get(mission_id)
        if closed is None:
            raise
        if closed.inferred and repeats in ("done", "failed"):

            def recall(fleet: Fleet, now_s: float) -> views.View:
                fleet.missions.by_id.setdefault(mission_id, closed)
                return views.mission(change(fleet, now_s))

            return await server.command(recall)
        if closed.state != repeats:
            raise ConflictError(f"mission {mission_id} is {closed.state}.") from None
        return views.mission(closed)
