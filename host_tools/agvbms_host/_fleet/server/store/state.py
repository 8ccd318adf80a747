"""Saves and loads vehicles, missions, alerts and what dispatch has learned."""

from collections.abc import Collection
from dataclasses import fields
from math import isnan, nan
from typing import Any

import sqlalchemy as sa
from pydantic import TypeAdapter

from agvbms_host._fleet.dispatch.alerts import Alert
from agvbms_host._fleet.dispatch.energy import EnergyModel
from agvbms_host._fleet.dispatch.settings import Settings
from agvbms_host._fleet.server.state.control import CONTROL
from agvbms_host._fleet.server.state.fleet import Fleet, Unsaved
from agvbms_host._fleet.server.state.records import MissionRecord, VehicleRecord, known
from agvbms_host._fleet.server.store import documents, schema
from agvbms_host._fleet.server.store.database import insert
from agvbms_host._fleet.server.store.history import BITE_ROWS, newest_s

_ENERGY = "energy"
_VEHICLE = TypeAdapter(VehicleRecord)
_MISSION = TypeAdapter(MissionRecord)


def load_fleet(
    connection: sa.Connection, settings: Settings, stale_s: float, now_s: float
) -> Fleet:
    """The fleet as it was at the last commit."""

    def still_open(table: sa.Table) -> sa.ScalarResult[Any]:
        return connection.scalars(sa.select(table.c.record).where(table.c.closed_s.is_(None)))

    energy = documents.read(connection, _ENERGY)
    vehicles = connection.scalars(sa.select(schema.vehicles.c.record)).all()
    fleet = Fleet(
        settings,
        stale_s,
        vehicles=map(_VEHICLE.validate_python, vehicles),
        missions=[_MISSION.validate_python(record) for record in still_open(schema.missions)],
        alerts=[_alert(record) for record in still_open(schema.alerts)],
        energy=EnergyModel.from_json(energy) if energy else None,
        control=bool(documents.read(connection, CONTROL)),
    )
    for vehicle in fleet.vehicles.values():
        stored_s = newest_s(connection, vehicle.id, now_s)
        if stored_s > max((report.time_s for report in vehicle.reports), default=0.0):
            fleet.newest_stored_s[vehicle.id] = stored_s
    return fleet


def has_changes(fleet: Fleet) -> bool:
    """Whether there is anything to save."""
    return bool(fleet.missions.unsaved) or fleet.unsaved != Unsaved()


def save_changes(connection: sa.Connection, fleet: Fleet) -> None:
    """Write what is unsaved. Call `mark_saved` once that is committed."""
    unsaved = fleet.unsaved
    vehicles = [
        {"id": key, "record": _VEHICLE.dump_python(fleet.vehicles[key], mode="json")}
        for key in unsaved.vehicles & fleet.vehicles.keys()
    ]
    documents.upsert(connection, schema.vehicles, vehicles)
    for key in unsaved.vehicles - fleet.vehicles.keys():
        _delete_vehicle(connection, key)
    missions = [_mission_row(mission) for mission in fleet.missions.unsaved.values()]
    documents.upsert(connection, schema.missions, missions)
    documents.upsert(connection, schema.alerts, list(map(_alert_row, unsaved.alerts.values())))
    energy = {_ENERGY: fleet.energy.to_json()} if unsaved.energy else {}
    documents.write(connection, unsaved.documents | energy)
    outbox = schema.outbox
    if unsaved.events:
        statement = insert(connection, outbox).on_conflict_do_nothing()
        connection.execute(statement, list(map(_event_row, unsaved.events)))
    if unsaved.delivered:
        connection.execute(sa.delete(outbox).where(outbox.c.id.in_(unsaved.delivered)))


def mark_saved(fleet: Fleet) -> None:
    """Start collecting changes afresh."""
    fleet.unsaved = Unsaved()
    fleet.missions.unsaved = {}


def find_missions(
    connection: sa.Connection,
    *,
    ids: Collection[str] | None = None,
    state: str | None = None,
    vehicle_id: str | None = None,
    after: str | None = None,
    limit: int | None = None,
) -> list[MissionRecord]:
    """Stored missions, newest first."""
    table = schema.missions
    query = _newest(table, table.c.created_s, state, vehicle_id, after).limit(limit)
    if ids is not None:
        query = query.where(table.c.id.in_(ids))
    return [_MISSION.validate_python(record) for record in connection.scalars(query)]


def find_alerts(
    connection: sa.Connection,
    *,
    state: str | None = None,
    vehicle_id: str | None = None,
    after: str | None = None,
    limit: int | None = None,
) -> list[Alert]:
    """Stored alerts, newest first."""
    query = _newest(schema.alerts, schema.alerts.c.raised_s, state, vehicle_id, after)
    return [_alert(record) for record in connection.scalars(query.limit(limit))]


def next_events(connection: sa.Connection, limit: int) -> list[dict[str, Any]]:
    """What the webhook has yet to take: the critical first, and then in order."""
    outbox = schema.outbox
    query = sa.select(outbox.c.record).order_by(outbox.c.critical.desc(), outbox.c.number)
    return list(connection.scalars(query.limit(limit)))


def expire_events(connection: sa.Connection, before_s: float) -> None:
    """Give up those that the webhook has not taken for so long."""
    connection.execute(sa.delete(schema.outbox).where(schema.outbox.c.created_s < before_s))


def expire_closed(connection: sa.Connection, before_s: float) -> None:
    """Delete missions and alerts that closed long ago. Open ones are kept for ever."""
    for table in (schema.missions, schema.alerts):
        old = sa.select(table.c.id).where(table.c.closed_s < before_s).limit(BITE_ROWS)
        connection.execute(sa.delete(table).where(table.c.id.in_(old)))


def health_document(vehicle_id: str) -> str:
    """The name under which a pack's health report is kept."""
    return f"health/{vehicle_id}"


def alert_record(alert: Alert) -> dict[str, Any]:
    """An alert as JSON."""
    record = {field.name: known(getattr(alert, field.name)) for field in fields(alert)}
    return record | {"numbers": {key: known(value) for key, value in alert.numbers.items()}}


def alert_view(alert: Alert) -> dict[str, Any]:
    """An alert as the REST interface and the webhook give it."""
    record = alert_record(alert)
    return {"id": record.pop("alert_id"), **record}


def _newest(
    table: sa.Table,
    time_s: sa.ColumnElement[float],
    state: str | None,
    vehicle_id: str | None,
    after: str | None,
) -> sa.Select[Any]:
    query = sa.select(table.c.record).order_by(time_s.desc(), table.c.id.desc())
    if state == "open":
        query = query.where(table.c.closed_s.is_(None))
    elif state:
        query = query.where(table.c.state == state)
    if vehicle_id is not None:
        query = query.where(table.c.vehicle_id == vehicle_id)
    if after is not None:
        # By id as well, since the missions of one request share their time.
        last_s = sa.select(time_s).where(table.c.id == after).correlate(None).scalar_subquery()
        query = query.where(time_s <= last_s, (time_s < last_s) | (table.c.id < after))
    return query


def _delete_vehicle(connection: sa.Connection, vehicle_id: str) -> None:
    # Its readings are left to expire: deleting days of them at once would hold up ingest.
    for table, chosen in (
        (schema.vehicles, schema.vehicles.c.id == vehicle_id),
        (schema.documents, schema.documents.c.id == health_document(vehicle_id)),
        (schema.summaries, schema.summaries.c.vehicle_id == vehicle_id),
    ):
        connection.execute(sa.delete(table).where(chosen))


def _mission_row(mission: MissionRecord) -> dict[str, Any]:
    return {
        "id": mission.id,
        "state": mission.state,
        "vehicle_id": mission.vehicle_id,
        "created_s": mission.created_s,
        "closed_s": None if mission.is_open else mission.finished_s,
        "record": _MISSION.dump_python(mission, mode="json"),
    }


def _alert_row(alert: Alert) -> dict[str, Any]:
    return {
        "id": alert.alert_id,
        "vehicle_id": alert.vehicle_id,
        "raised_s": alert.raised_s,
        "closed_s": known(alert.cleared_s),
        "record": alert_record(alert),
    }


def _event_row(alert: Alert) -> dict[str, Any]:
    event, time_s = (
        ("raised", alert.raised_s) if isnan(alert.cleared_s) else ("cleared", alert.cleared_s)
    )
    event_id = f"{alert.alert_id}/{event}"
    return {
        "id": event_id,
        "critical": alert.severity == "critical",
        "created_s": time_s,
        "record": {"id": event_id, "event": event, "time_s": time_s, "alert": alert_view(alert)},
    }


def _alert(record: dict[str, Any]) -> Alert:
    def with_nan(values: dict[str, Any]) -> dict[str, Any]:
        return {key: nan if value is None else value for key, value in values.items()}

    return Alert(**with_nan(record | {"numbers": with_nan(record["numbers"])}))
