"""The tables as they are today. A change here needs a revision in migrations/versions."""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    MetaData,
    Table,
    Text,
)

# Each is a field of a report.
SUMMARISED = (
    "soc",
    "soc_low",
    "soc_high",
    "current_a",
    "voltage_v",
    "temperature_c",
    "soh",
    "lowest_cell_v",
    "highest_cell_v",
    "bms_soc",
)
MEASURED = (
    *SUMMARISED,
    "highest_temperature_c",
    "capacity_ah",
    "resistance_ohm",
    "time_to_empty_s",
    "x_m",
    "y_m",
)

metadata = MetaData()

readings = Table(
    "readings",
    metadata,
    # Rises in the order of arrival, which is how summaries and retention find their rows.
    Column("id", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    Column("vehicle_id", Text, nullable=False),
    Column("boot", Text, nullable=False),
    Column("sequence", BigInteger, nullable=False),
    Column("fingerprint", BigInteger),
    Column("source", Text, nullable=False),
    Column("time_s", Double, nullable=False),
    Column("received_s", Double, nullable=False),
    Column("second_opinion", Boolean, nullable=False),  # a robot's, while its gauge is heard
    Column("flags", Text, nullable=False),
    *(Column(name, Double) for name in MEASURED),
    Index("readings_once", "vehicle_id", "boot", "sequence", unique=True),
    Index("readings_by_time", "vehicle_id", "time_s"),
    sqlite_autoincrement=True,
)

# Sums and counts rather than means, so that a late reading can be added in.
summaries = Table(
    "summaries",
    metadata,
    Column("vehicle_id", Text, primary_key=True),
    Column("start_s", BigInteger, primary_key=True),
    *(Column(f"{name}_sum", Double, nullable=False) for name in SUMMARISED),
    *(Column(f"{name}_count", Integer, nullable=False) for name in SUMMARISED),
    Column("highest_temperature_c", Double),
    sqlite_with_rowid=False,
)


def _records(name: str, *found_by: Column[Any] | Index) -> Table:
    key, record = Column("id", Text, primary_key=True), Column("record", JSON, nullable=False)
    return Table(name, metadata, key, *found_by, record)


vehicles = _records("vehicles")
missions = _records(
    "missions",
    Column("state", Text, nullable=False),
    Column("vehicle_id", Text),
    Column("created_s", Double, nullable=False, index=True),
    Column("closed_s", Double, index=True),
    Index("missions_by_vehicle", "vehicle_id", "created_s"),
)
alerts = _records(
    "alerts",
    Column("vehicle_id", Text, nullable=False, index=True),
    Column("raised_s", Double, nullable=False, index=True),
    Column("closed_s", Double, index=True),
)

# Alerts as they were raised or cleared, until the webhook has taken them.
outbox = Table(
    "outbox",
    metadata,
    Column("number", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    Column("id", Text, nullable=False, unique=True),
    Column("critical", Boolean, nullable=False),
    Column("created_s", Double, nullable=False),
    Column("record", JSON, nullable=False),
)

# The control switch, the learned energy model, each pack's health report, and the like.
documents = _records("documents")
