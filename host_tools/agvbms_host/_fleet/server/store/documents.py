"""Named JSON values, and the upsert that all tables of records share."""

from collections.abc import Mapping, Sequence
from typing import Any

import sqlalchemy as sa

from agvbms_host._fleet.server.store.database import insert
from agvbms_host._fleet.server.store.schema import documents


def read(connection: sa.Connection, name: str) -> Any:
    """The value, or None."""
    return connection.scalar(sa.select(documents.c.record).where(documents.c.id == name))


def write(connection: sa.Connection, values: Mapping[str, Any]) -> None:
    """Add or replace values."""
    upsert(connection, documents, [{"id": name, "record": item} for name, item in values.items()])


def upsert(connection: sa.Connection, table: sa.Table, rows: Sequence[dict[str, Any]]) -> None:
    """Add or replace rows by `id`. Doing it twice does no harm, so a lost commit is repeated."""
    if rows:
        statement = insert(connection, table)
        fresh = {name: statement.excluded[name] for name in rows[0] if name != "id"}
        connection.execute(statement.on_conflict_do_update(index_elements=["id"], set_=fresh), rows)
