"""Readings, their summaries, vehicles, missions, alerts and documents."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_SUMMARISED = ("soc", "soc_low", "soc_high", "current_a", "voltage_v", "temperature_c", "soh")
_MEASURED = (*_SUMMARISED, "capacity_ah", "resistance_ohm", "time_to_empty_s", "x_m", "y_m")


def upgrade() -> None:
    """Make the tables."""
    op.create_table(
        "readings",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        sa.Column("vehicle_id", sa.Text, nullable=False),
        sa.Column("boot", sa.Text, nullable=False),
        sa.Column("sequence", sa.BigInteger, nullable=False),
        sa.Column("source", sa.Text, nullable=False),
        sa.Column("time_s", sa.Double, nullable=False),
        sa.Column("received_s", sa.Double, nullable=False),
        sa.Column("second_opinion", sa.Boolean, nullable=False),
        sa.Column("flags", sa.Text, nullable=False),
        *(sa.Column(name, sa.Double) for name in _MEASURED),
        sqlite_autoincrement=True,
    )
    op.create_index("readings_once", "readings", ["vehicle_id", "boot", "sequence"], unique=True)
    op.create_index("readings_by_time", "readings", ["vehicle_id", "time_s"])
    op.create_table(
        "summaries",
        sa.Column("vehicle_id", sa.Text, primary_key=True),
        sa.Column("start_s", sa.BigInteger, primary_key=True),
        *(sa.Column(f"{name}_sum", sa.Double, nullable=False) for name in _SUMMARISED),
        *(sa.Column(f"{name}_count", sa.Integer, nullable=False) for name in _SUMMARISED),
        sa.Column("highest_temperature_c", sa.Double),
        sqlite_with_rowid=False,
    )
    for name in ("vehicles", "documents"):
        op.create_table(
            name,
            sa.Column("id", sa.Text, primary_key=True),
            sa.Column("record", sa.JSON, nullable=False),
        )
    op.create_table(
        "missions",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("vehicle_id", sa.Text),
        sa.Column("created_s", sa.Double, nullable=False, index=True),
        sa.Column("closed_s", sa.Double, index=True),
        sa.Column("record", sa.JSON, nullable=False),
    )
    op.create_index("missions_by_vehicle", "missions", ["vehicle_id", "created_s"])
    op.create_table(
        "alerts",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("vehicle_id", sa.Text, nullable=False, index=True),
        sa.Column("raised_s", sa.Double, nullable=False, index=True),
        sa.Column("closed_s", sa.Double, index=True),
        sa.Column("record", sa.JSON, nullable=False),
    )
