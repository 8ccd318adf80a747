"""Routes that change the fleet. Each answers after its commit, and is safe to repeat."""

import logging
import secrets
from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, Body
from pydantic import Discriminator, Field, Tag
from starlette.concurrency import run_in_threadpool

from agvbms_host._errors import InputError
from agvbms_host._fleet.dispatch.alerts import Alert
from agvbms_host._fleet.server.state import control, packs
from agvbms_host._fleet.server.state.fleet import Fleet
from agvbms_host._fleet.server.state.records import MissionRecord
from agvbms_host._fleet.server.state.refusals import ConflictError, NotFoundError
from agvbms_host._fleet.server.store import state
from agvbms_host._fleet.server.web import models, views
from agvbms_host._fleet.server.web.context import BEARER, Parts, Server, Ts

router = APIRouter(dependencies=[BEARER], tags=["command"])

ONE, MANY = "one mission", "a list"
NewMissions = Annotated[
    Annotated[models.NewMission, Tag(ONE)]
    | Annotated[list[models.NewMission], Field(max_length=models.MOST_IN_A_REQUEST), Tag(MANY)],
    Discriminator(lambda body: MANY if isinstance(body, list) else ONE),
]

_EARLIEST_S = 1e9  # in 2001
# Not its release, its deadline or its vehicle, which a client may work out anew for a repeat.
_THE_WORK = [name for name in models.Plan.model_fields if name not in ("release_s", "deadline_s")]

_log = logging.getLogger(__name__)


@router.put("/control", response_model=models.Control)
async def set_control(server: Server, body: models.Control) -> Any:
    """Let dispatch act, or have it only advise."""
    await server.command(control.set_control, body.enabled)
    _log.info("control is %s", "on" if body.enabled else "off")
    return body


@router.post("/missions", response_model=models.Mission | list[models.Mission])
async def submit_missions(server: Server, body: Annotated[NewMissions, Body()]) -> Any:
    """Add one mission, or a list. A repeat adds nothing, and other work under its `id` is a 409."""
    now_s = server.engine.clock()
    records = [_record(item, now_s) for item in (body if isinstance(body, list) else [body])]
    stored = await _stored(server, [record.id for record in records])

    def submit(fleet: Fleet, now_s: float) -> list[views.View]:
        fleet.missions.recall(stored)
        first: dict[str, MissionRecord] = {}
        for record in records:
            earlier = fleet.missions.by_id.get(record.id) or first.setdefault(record.id, record)
            _check_repeat(earlier, record)
        return list(map(views.mission, control.submit(fleet, records, now_s)))

    missions = await server.command(submit)
    return missions if isinstance(body, list) else missions[0]


@router.post("/missions/{mission_id}/start", response_model=models.Mission)
async def start_mission(server: Server, mission_id: models.Id, body: models.Start) -> Any:
    """Claim a mission for a vehicle. On 409 it has moved or is unaffordable: do not drive it."""
    return await _change(server, control.start, mission_id, body.vehicle_id)


@router.post("/missions/{mission_id}/finish", response_model=models.Mission)
async def finish_mission(
    server: Server, mission_id: models.Id, body: models.Finish | None = None
) -> Any:
    """Close a running or held mission. Send it after the telemetry that covers its end."""
    return await _change(server, control.finish, mission_id, (body or models.Finish()).outcome)


@router.post("/missions/{mission_id}/cancel", response_model=models.Mission)
async def cancel_mission(server: Server, mission_id: models.Id) -> Any:
    """Drop a mission that has not begun."""
    return await _change(server, control.cancel, mission_id)


@router.post("/missions/{mission_id}/release", response_model=models.Mission)
async def release_mission(server: Server, mission_id: models.Id) -> Any:
    """Let a held mission be dispatched again, once you know that no robot has it."""
    return await _change(server, control.release, mission_id)


@router.post("/alerts/{alert_id}/acknowledge", response_model=Alert)
async def acknowledge_alert(
    server: Server, alert_id: str, body: models.Acknowledgement | None = None
) -> Any:
    """Mark an alert as seen. It stays open until its own rule clears it."""
    for alert in await server.command(Fleet.acknowledge, [alert_id], body.by if body else ""):
        return alert
    raise NotFoundError(f"there is no open alert {alert_id!r}.")


@router.post("/alerts/acknowledge", response_model=list[Alert])
async def acknowledge_alerts(server: Server, body: models.Acknowledgements) -> Any:
    """Mark several alerts as seen, and give those of them that are still open."""
    return await server.command(Fleet.acknowledge, body.ids, body.by)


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
    await server.command(packs.replace_pack, vehicle_id, body.by if body else "")


@router.delete("/vehicles/{vehicle_id}", status_code=204)
async def forget_vehicle(server: Server, vehicle_id: str) -> None:
    """Forget a vehicle, with its summaries and health. Its queue goes back to dispatch."""
    await server.command(Fleet.forget, vehicle_id)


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


async def _stored(server: Parts, ids: list[str]) -> list[MissionRecord]:
    def find() -> list[MissionRecord]:
        with server.engine.database.reading() as connection:
            return state.MISSIONS.find(connection, ids=ids)

    server.check_database()
    return await run_in_threadpool(find)


async def _change(
    server: Parts,
    change: Callable[[Fleet, str, *Ts, float], MissionRecord],
    mission_id: str,
    *arguments: *Ts,
) -> views.View:
    """A mission that closed long ago answers as one that has just closed."""
    stored = await _stored(server, [mission_id])

    def apply(fleet: Fleet, now_s: float) -> views.View:
        fleet.missions.recall(stored)
        return views.mission(change(fleet, mission_id, *arguments, now_s))

    return await server.command(apply)
