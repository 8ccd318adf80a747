"""Routes that change nothing."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic_core import to_json

from agvbms_host._errors import InputError
from agvbms_host._fleet.dispatch.alerts import Alert
from agvbms_host._fleet.server.state.records import MissionState
from agvbms_host._fleet.server.state.refusals import NotFoundError
from agvbms_host._fleet.server.store import history, state
from agvbms_host._fleet.server.store.housekeeping import DAY_S
from agvbms_host._fleet.server.web import models, views
from agvbms_host._fleet.server.web.context import BEARER, Server

router = APIRouter(dependencies=[BEARER], tags=["read"])

Limit = Annotated[int, Query(ge=1, le=10_000)]
Moment = Annotated[float | None, Query(ge=0, le=1e11, description="Unix time in seconds")]
Whose = Annotated[models.VehicleId | None, Query()]
After = Annotated[models.Text | None, Query(description="The last `id` of the page before")]


async def _page(vehicle_id: Whose = None, after: After = None, limit: Limit = 100) -> Any:
    return {"vehicle_id": vehicle_id, "after": after, "limit": limit}


Page = Annotated[dict[str, Any], Depends(_page)]


@router.get("/fleet", response_model=models.Overview)
def get_fleet(server: Server, request: Request) -> Response:
    """Vehicles, open alerts, waiting missions and advice, in one answer."""
    engine = server.engine
    with engine.looking() as fleet:
        view = views.overview(fleet, engine.clock())
    view["may_command"] = "command" in request.state.rights
    view["problems"] = engine.out_of_order()
    view["dropped_messages"] = engine.metrics.dropped_total
    view["last_drop"] = engine.metrics.last_drop
    # Every open page asks each second, so this one answer skips the check against its model.
    return Response(to_json(view), media_type="application/json")


@router.get("/vehicles", response_model=list[models.Vehicle])
def list_vehicles(server: Server) -> Any:
    """Every vehicle that has been heard, with its queue."""
    with server.engine.looking() as fleet:
        now_s = server.engine.clock()
        return [views.vehicle(fleet, record, now_s) for record in fleet.vehicles.values()]


@router.get("/vehicles/{vehicle_id}", response_model=models.Vehicle)
def get_vehicle(server: Server, vehicle_id: str) -> Any:
    """One vehicle, with its queue."""
    with server.engine.looking() as fleet:
        return views.vehicle(fleet, fleet.vehicle(vehicle_id), server.engine.clock())


@router.get("/vehicles/{vehicle_id}/history", response_model=models.History)
def get_history(
    server: Server, vehicle_id: str, from_s: Moment = None, to_s: Moment = None, points: Limit = 500
) -> Any:
    """Its readings, averaged into about `points` steps. The last hour, unless asked otherwise."""
    engine, now_s = server.engine, server.engine.clock()
    with engine.looking() as fleet:
        fleet.vehicle(vehicle_id)
    to_s = now_s if to_s is None else to_s
    from_s = to_s - 3600 if from_s is None else from_s
    if from_s >= to_s:
        raise InputError("from_s must be before to_s.")
    step_s = max((to_s - from_s) / points, 0.001)
    expired = from_s < now_s - engine.configuration.retention.readings_days * DAY_S
    summarised = expired or step_s >= history.SUMMARY_S
    if summarised:
        step_s = history.SUMMARY_S * math.ceil(step_s / history.SUMMARY_S)
    with engine.database.reading() as connection:
        columns = history.series(
            connection, vehicle_id, from_s, to_s, step_s, summarised=summarised
        )
    return {"from_s": from_s, "to_s": to_s, "step_s": step_s, **columns}


@router.get("/vehicles/{vehicle_id}/health", response_model=models.Health)
def get_health(server: Server, vehicle_id: str) -> Any:
    """Its pack's capacity over time and remaining life, from the stored history."""
    return server.assessor.latest(vehicle_id)


@router.get("/vehicles/{vehicle_id}/packs", response_model=list[models.Pack])
def list_packs(server: Server, vehicle_id: str) -> Any:
    """Its present pack, and then those that it had before."""
    with server.engine.looking() as fleet:
        return views.packs(fleet.vehicle(vehicle_id))


@router.get(
    "/vehicles/{vehicle_id}/log.csv",
    response_class=StreamingResponse,
    responses={200: {"content": {"text/csv": {}}}},
)
def get_log(server: Server, vehicle_id: str, pack: int | None = None) -> Response:
    """The minute means of its present pack, or another, for `agvbms health` or `agvbms replay`."""
    engine, packs = server.engine, list_packs(server, vehicle_id)
    chosen = next((item for item in packs if pack in (None, item["number"])), None)
    if chosen is None:
        raise NotFoundError(f"{vehicle_id} has no pack {pack}.")
    span_s = chosen["fitted_s"] or 0.0, chosen["removed_s"] or engine.clock()
    server.check_database()

    def text() -> Iterator[str]:
        yield f"time_s,{','.join(history.LOG_COLUMNS)}\n"
        for part in history.minutes(engine.database, vehicle_id, *span_s):
            cells = (["" if value is None else repr(value) for value in row] for row in part)
            yield "".join(f"{','.join(row)}\n" for row in cells)

    return StreamingResponse(text(), media_type="text/csv")


@router.get("/missions", response_model=list[models.Mission])
def list_missions(
    server: Server,
    page: Page,
    which: Annotated[MissionState | Literal["open"] | None, Query(alias="state")] = None,
) -> Any:
    """Missions, newest first."""
    with server.engine.database.reading() as connection:
        return state.MISSIONS.find(connection, state=which, **page)


@router.get("/missions/{mission_id}", response_model=models.Mission)
def get_mission(server: Server, mission_id: models.Id) -> Any:
    """One mission, open or finished."""
    with server.engine.database.reading() as connection:
        for record in state.MISSIONS.find(connection, ids=[mission_id]):
            return record
    raise NotFoundError(f"there is no mission {mission_id!r}.")


@router.get("/alerts", response_model=list[Alert])
def list_alerts(
    server: Server,
    page: Page,
    which: Annotated[Literal["open"] | None, Query(alias="state")] = None,
) -> Any:
    """Alerts, newest first."""
    with server.engine.database.reading() as connection:
        found = state.ALERTS.find(connection, state=which, **page)
    with server.engine.looking() as fleet:
        live = {item.id: item for item in fleet.rules.active()}  # with their present figures
    return [live.get(item.id, item) for item in found]


@router.get("/decision", response_model=models.Decision)
def get_decision(server: Server) -> Any:
    """The latest decision, with the reason for each choice and refusal."""
    with server.engine.looking() as fleet:
        decision, control = fleet.decision, fleet.control
    time_s = decision and decision.time_s
    return {"time_s": time_s, "control": control, "advice": views.advice(decision)}


@router.get("/orders", response_model=models.Orders)
def get_orders(server: Server, vehicle_id: Whose = None) -> Any:
    """What each vehicle should do now. Claim a mission with `start` before driving it."""
    server.check_database()
    with server.engine.looking() as fleet:
        return views.orders(fleet, server.engine.clock(), vehicle_id)


@router.get("/control", response_model=models.Control)
def get_control(server: Server) -> Any:
    """Whether dispatch acts, or only advises."""
    with server.engine.looking() as fleet:
        return {"enabled": fleet.control}
