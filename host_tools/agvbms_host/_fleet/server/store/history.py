"""Readings: storing them, summarising them, reading them back and letting them go."""

import math
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from typing import Any

import sqlalchemy as sa

from agvbms_host._fleet.server.state.report import Report
from agvbms_host._fleet.server.store import documents
from agvbms_host._fleet.server.store.database import Database, insert
from agvbms_host._fleet.server.store.schema import MEASURED, SUMMARISED, readings, summaries

SUMMARY_S = 60
# Housekeeping shares the one writer with ingest, so it takes small bites.
BITE_ROWS = 5000

Key = tuple[str, str, int, int | None]

_KEY = ("vehicle_id", "boot", "sequence", "fingerprint")
key_of: Callable[[Report], Key] = attrgetter(*_KEY)
SERIES = (*SUMMARISED, "highest_temperature_c")
LOG_COLUMNS = (
    "current_a",
    "voltage_v",
    "temperature_c",
    "lowest_cell_v",
    "highest_cell_v",
    "highest_temperature_c",
    "bms_soc",
)

_COPIED = (*_KEY, "source", "time_s", "received_s", *MEASURED)
_copy = attrgetter(*_COPIED)
SUMMARISED_TO = "summarised_to"
_HOTTEST = sa.case(
    (readings.c.temperature_c > readings.c.highest_temperature_c, readings.c.temperature_c),
    else_=sa.func.coalesce(readings.c.highest_temperature_c, readings.c.temperature_c),
)


def add_readings(
    connection: sa.Connection, reports: Sequence[Report], second_opinions: Sequence[bool]
) -> set[Key]:
    """Store those that are new, and say which they are."""
    if not reports:
        return set()
    rows = [
        dict(
            zip(_COPIED, _copy(report), strict=True),
            second_opinion=second_opinion,
            flags="+".join(report.faults + report.notices),
        )
        for report, second_opinion in zip(reports, second_opinions, strict=True)
    ]
    new = _insert(connection, rows)
    if len(new) < len(rows):
        # A vehicle that uses its numbers again has its new reading stored under a boot of its own.
        left = {
            key: row for key, row in zip(map(key_of, reports), rows, strict=True) if key not in new
        }
        reused = {
            (key[0], f"{key[1]} {key[3]:x}", *key[2:]): key
            for key in _reused(connection, list(left))
        }
        if reused:
            again = [left[key] | {"boot": other[1]} for other, key in reused.items()]
            new |= {reused[other] for other in _insert(connection, again)}
    return new


def newest_s(connection: sa.Connection, vehicle_id: str, now_s: float) -> float:
    """When a vehicle's newest stored reading was measured, or 0."""
    query = sa.select(sa.func.max(readings.c.time_s))
    found = connection.scalar(
        query.where(readings.c.vehicle_id == vehicle_id, readings.c.time_s <= now_s)
    )
    return found or 0.0


def summarise(connection: sa.Connection) -> bool:
    """Add the next readings to their summaries, each exactly once. True if more are waiting."""
    done = documents.read(connection, SUMMARISED_TO) or 0
    bite = sa.select(readings.c.id).where(readings.c.id > done).order_by("id").limit(BITE_ROWS)
    ids = bite.subquery().c.id
    count, last = connection.execute(sa.select(sa.func.count(), sa.func.max(ids))).one()
    if not count:
        return False

    start_s = (_floor(connection, readings.c.time_s / SUMMARY_S) * SUMMARY_S).label("start_s")
    totals: dict[str, Any] = {}
    for name in SUMMARISED:
        totals[f"{name}_sum"] = sa.func.coalesce(sa.func.sum(readings.c[name]), 0.0)
        totals[f"{name}_count"] = sa.func.count(readings.c[name])
    rows = (
        sa.select(readings.c.vehicle_id, start_s, *totals.values(), sa.func.max(_HOTTEST))
        .where(readings.c.id > done, readings.c.id <= last, ~readings.c.second_opinion)
        .group_by("start_s", readings.c.vehicle_id)
    )
    statement = insert(connection, summaries).from_select(
        ["vehicle_id", "start_s", *totals, "highest_temperature_c"], rows
    )
    old, new = summaries.c.highest_temperature_c, statement.excluded.highest_temperature_c
    merged: dict[str, Any] = {key: summaries.c[key] + statement.excluded[key] for key in totals}
    merged["highest_temperature_c"] = sa.case((old.is_(None) | (new > old), new), else_=old)
    connection.execute(
        statement.on_conflict_do_update(index_elements=["vehicle_id", "start_s"], set_=merged)
    )
    documents.write(connection, {SUMMARISED_TO: last})
    return count == BITE_ROWS


def series(
    connection: sa.Connection,
    vehicle_id: str,
    from_s: float,
    to_s: float,
    step_s: float,
    *,
    summarised: bool,
) -> dict[str, list[float | None]]:
    """Means over each step that has readings, as columns. `time_s` is their middle."""
    time_s: sa.ColumnElement[Any]
    means: list[sa.ColumnElement[Any]]
    chosen: sa.ColumnElement[bool]
    if summarised:
        table, time_s = summaries, summaries.c.start_s + SUMMARY_S / 2
        chosen = summaries.c.start_s.between(int(from_s) // SUMMARY_S * SUMMARY_S, int(to_s))
        means = [
            sa.func.sum(table.c[f"{name}_sum"])
            / sa.func.nullif(sa.func.sum(table.c[f"{name}_count"]), 0)
            for name in SUMMARISED
        ]
    else:
        table, time_s = readings, readings.c.time_s
        chosen = time_s.between(from_s, to_s) & ~readings.c.second_opinion
        means = [sa.func.avg(table.c[name]) for name in SUMMARISED]
    hottest = table.c.highest_temperature_c if summarised else _HOTTEST
    step = _floor(connection, time_s / step_s).label("step")
    rows = connection.execute(
        sa.select(step, sa.func.avg(sa.cast(time_s, sa.Double)), *means, sa.func.max(hottest))
        .where(table.c.vehicle_id == vehicle_id, chosen)
        .group_by("step")
        .order_by("step")
    ).all()
    return {name: [row[index] for row in rows] for index, name in enumerate(("time_s", *SERIES), 1)}


def minutes(
    database: Database, vehicle_id: str, from_s: float, to_s: float
) -> Iterator[list[tuple[Any, ...]]]:
    """In parts: the end of each whole minute, and its LOG_COLUMNS.

    No transaction spans two parts, so a slow reader cannot make the database's log grow.
    """
    means = [
        summaries.c[f"{name}_sum"] / sa.func.nullif(summaries.c[f"{name}_count"], 0)
        if name in SUMMARISED
        else summaries.c[name]
        for name in LOG_COLUMNS
    ]
    query = (
        sa.select(summaries.c.start_s + SUMMARY_S, *means)
        .where(summaries.c.vehicle_id == vehicle_id, summaries.c.current_a_count > 0)
        .where(summaries.c.start_s <= int(to_s) - SUMMARY_S)
        .order_by(summaries.c.start_s)
        .limit(BITE_ROWS)
    )
    next_s = math.ceil(from_s)
    while True:
        with database.reading() as connection:
            rows = connection.execute(query.where(summaries.c.start_s >= next_s)).all()
        if not rows:
            return
        yield [tuple(row) for row in rows]
        next_s = rows[-1][0]


def _insert(connection: sa.Connection, rows: Sequence[dict[str, Any]]) -> set[Key]:
    statement = insert(connection, readings).on_conflict_do_nothing().returning(*readings.c[_KEY])
    return {(row[0], row[1], row[2], row[3]) for row in connection.execute(statement, rows)}


def _reused(connection: sa.Connection, keys: Sequence[Key]) -> Iterator[Key]:
    """Those whose numbers are stored with another fingerprint."""
    boots: dict[tuple[str, str], list[Key]] = {}
    for key in keys:
        if key[3] is not None:
            boots.setdefault(key[:2], []).append(key)
    for (vehicle_id, boot), group in boots.items():
        query = sa.select(readings.c.sequence, readings.c.fingerprint).where(
            readings.c.vehicle_id == vehicle_id,
            readings.c.boot == boot,
            readings.c.sequence.in_({key[2] for key in group}),
        )
        stored = {row[0]: row[1] for row in connection.execute(query)}
        yield from (key for key in group if stored.get(key[2]) not in (None, key[3]))


def _floor(connection: sa.Connection, value: sa.ColumnElement[Any]) -> sa.ColumnElement[int]:
    # SQLite's cast cuts the fraction off, and PostgreSQL's rounds.
    is_sqlite = connection.dialect.name == "sqlite"
    return sa.cast(value if is_sqlite else sa.func.floor(value), sa.BigInteger)
