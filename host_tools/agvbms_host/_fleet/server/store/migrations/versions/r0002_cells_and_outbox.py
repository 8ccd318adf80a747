"""The cells' extremes and the pack's own SOC, each reading's fingerprint, and the outbox."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_SUMMARISED = ("lowest_cell_v", "highest_cell_v", "bms_soc")


def upgrade() -> None:
    """Only columns and a table are added, so no row is rewritten however many there are."""
    op.add_column("readings", sa.Column("fingerprint", sa.BigInteger))
    for name in (*_SUMMARISED, "highest_temperature_c"):
        op.add_column("readings", sa.Column(name, sa.Double))
    for name in _SUMMARISED:
        for part, kind in (("sum", sa.Double), ("count", sa.Integer)):
            column = sa.Column(f"{name}_{part}", kind, nullable=False, server_default=sa.text("0"))
            op.add_column("summaries", column)
    op.create_table(
        "outbox",
        sa.Column("number", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        sa.Column("id", sa.Text, nullable=False, unique=True),
        sa.Column("critical", sa.Boolean, nullable=False),
        sa.Column("created_s", sa.Double, nullable=False),
        sa.Column("record", sa.JSON, nullable=False),
    )
