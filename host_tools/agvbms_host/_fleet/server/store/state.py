"""Saves and loads vehicles, missions, alerts and what dispatch has learned."""

from collections.abc import Collection, Iterable
from dataclasses import asdict
from typing import Any, Generic, TypeVar

import sqlalchemy as sa
from pydantic import TypeAdapter

from agvbms_host._fleet.dispatch.alerts import Alert, AlertRules
from agvbms_host._fleet.dispatch.energy import EnergyModel
from agvbms_host._fleet.dispatch.settings import Settings
from agvbms_host._fleet.server.state.control import CONTROL
from agvbms_host._fleet.server.state.fleet import Fleet
from agvbms_host._fleet.server.state.missions import KEEP_FINISHED_S, MissionBook
from agvbms_host._fleet.server.state.records import MissionRecord, VehicleRecord
from agvbms_host._fleet.server.store import documents, energy, schema
from agvbms_host._fleet.server.store.database import insert
from agvbms_host._fleet.server.store.history import newest_s

T = TypeVar("T")

_ENERGY = "energy"


class Records(Generic[T]):
    """A table that holds each record as JSON, beside the columns that it is found by."""

    def __init__(self, kind: type[T], order: sa.Column[Any]) -> None:
        self._adapter, self._table, self._order = TypeAdapter(kind), order.table, order

    def save(self, connection: sa.Connection, records: Iterable[T]) -> None:
        """Add or replace them. Each other column is an attribute of the record."""
        names = [column.name for column in self._table.c if column.name != "record"]
        rows = [
            {name: getattr(record, name) for name in names}
            | {"record": self._adapter.dump_python(record, mode="json")}
            for record in records
        ]
        documents.upsert(connection, self._table, rows)

    def find(
        self,
        connection: sa.Connection,
        *,
        ids: Collection[str] | None = None,
        state: str | None = None,
        vehicle_id: str | None = None,
        closed_within_s: tuple[float, float] | None = None,
        after: str | None = None,
        limit: int | None = None,
    ) -> list[T]:
        """Those that meet every condition given. With a `limit`, the newest first."""
        table, order = self._table, self._order
        query = sa.select(table.c.id, table.c.record)
        if ids is not None:
            query = query.where(table.c.id.in_(ids))
        if state == "open":
            query = query.where(table.c.closed_s.is_(None))
        elif state:
            query = query.where(table.c.state == state)
        if vehicle_id is not None:
            query = query.where(table.c.vehicle_id == vehicle_id)
        if closed_within_s:
            query = query.where(table.c.closed_s.between(*closed_within_s))
        if after is not None:
            # By id as well, since the missions of one request share their time.
            last = sa.select(order).where(table.c.id == after).correlate(None).scalar_subquery()
            query = query.where(order <= last, (order < last) | (table.c.id < after))
        if limit is not None:
            query = query.order_by(order.desc(), table.c.id.desc()).limit(limit)
        rows = connection.execute(query)
        # The first release's alerts have their id under another key.
        return [self._adapter.validate_python(record | {"id": key}) for key, record in rows]


VEHICLES = Records(VehicleRecord, schema.vehicles.c.id)
MISSIONS = Records(MissionRecord, schema.missions.c.created_s)
ALERTS = Records(Alert, schema.alerts.c.raised_s)


def load_fleet(
    connection: sa.Connection, settings: Settings, stale_s: float, now_s: float
) -> Fleet:
    """The fleet as it was at the last commit."""
    learned = documents.read(connection, _ENERGY)
    fleet = Fleet(
        settings,
        stale_s,
        {vehicle.id: vehicle for vehicle in VEHICLES.find(connection)},
        MissionBook(MISSIONS.find(connection, state="open")),
        AlertRules(settings, ALERTS.find(connection, state="open")),
        energy.from_json(learned) if learned else EnergyModel(),
        bool(documents.read(connection, CONTROL)),
    )
    lately_s = now_s - KEEP_FINISHED_S, now_s
    fleet.missions.recall(MISSIONS.find(connection, closed_within_s=lately_s))
    for vehicle in fleet.vehicles.values():
        stored_s = newest_s(connection, vehicle.id, now_s)
        if stored_s > max((report.time_s for report in vehicle.reports), default=0.0):
            fleet.newest_stored_s[vehicle.id] = stored_s
    return fleet


def save_changes(connection: sa.Connection, fleet: Fleet) -> None:
    """Write what is unsaved. It is still so until that is committed."""
    unsaved = fleet.unsaved
    VEHICLES.save(connection, filter(None, map(fleet.vehicles.get, unsaved.vehicles)))
    for key in unsaved.vehicles - fleet.vehicles.keys():
        _delete_vehicle(connection, key)
    MISSIONS.save(connection, fleet.missions.unsaved.values())
    ALERTS.save(connection, unsaved.alerts.values())
    learned = {_ENERGY: energy.to_json(fleet.energy)} if unsaved.energy else {}
    documents.write(connection, unsaved.documents | learned)
    outbox = schema.outbox
    if unsaved.events:
        statement = insert(connection, outbox).on_conflict_do_nothing()
        connection.execute(statement, list(map(_event_row, unsaved.events)))
    if unsaved.delivered:
        connection.execute(sa.delete(outbox).where(outbox.c.id.in_(unsaved.delivered)))


def next_events(connection: sa.Connection, limit: int) -> list[dict[str, Any]]:
    """What the webhook has yet to take: the critical first, and then in order."""
    outbox = schema.outbox
    query = sa.select(outbox.c.record).order_by(outbox.c.critical.desc(), outbox.c.number)
    return list(connection.scalars(query.limit(limit)))


def health_document(vehicle_id: str) -> str:
    """The name under which a pack's health report is kept."""
    return f"health/{vehicle_id}"


def _delete_vehicle(connection: sa.Connection, vehicle_id: str) -> None:
    # Its readings are left to expire: deleting days of them at once would hold up ingest.
    for table, chosen in (
        (schema.vehicles, schema.vehicles.c.id == vehicle_id),
        (schema.documents, schema.documents.c.id == health_document(vehicle_id)),
        (schema.summaries, schema.summaries.c.vehicle_id == vehicle_id),
    ):
        connection.execute(sa.delete(table).where(chosen))


def _event_row(alert: Alert) -> dict[str, Any]:
    event = "raised" if alert.cleared_s is None else "cleared"
    time_s = alert.cleared_s or alert.raised_s
    event_id = f"{alert.id}/{event}"
    return {
        "id": event_id,
        "critical": alert.severity == "critical",
        "created_s": time_s,
        "record": {"id": event_id, "event": event, "time_s": time_s, "alert": asdict(alert)},
    }
