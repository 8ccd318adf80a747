"""Downsampling and retention, a little at a time."""

from collections.abc import Collection
from dataclasses import dataclass

import sqlalchemy as sa

from agvbms_host._fleet.server.store import documents, history
from agvbms_host._fleet.server.store.history import BITE_ROWS
from agvbms_host._fleet.server.store.schema import alerts, missions, outbox, readings, summaries

DAY_S = 86_400.0
_VEHICLES_A_ROUND = 10
_OUTBOX_S = 7 * DAY_S  # then an event that the webhook has not taken is given up


@dataclass(frozen=True)
class Retention:
    """How long things are kept."""

    readings_days: float = 2.0
    summaries_days: float = 400.0
    events_days: float = 400.0  # finished missions and cleared alerts


class Housekeeper:
    """Each round is short, and complete in itself."""

    def __init__(self, retention: Retention) -> None:
        self._retention = retention
        self._turns: list[str] = []

    def tidy(self, connection: sa.Connection, vehicle_ids: Collection[str], now_s: float) -> bool:
        """Do one round. True if it is behind, and another should follow soon."""
        keep = self._retention
        behind = history.summarise(connection)
        # A reading goes only once it has been summarised.
        expired = sa.delete(readings).where(
            readings.c.id.in_(sa.select(readings.c.id).order_by("id").limit(BITE_ROWS)),
            readings.c.id <= (documents.read(connection, history.SUMMARISED_TO) or 0),
            readings.c.received_s < now_s - keep.readings_days * DAY_S,
        )
        behind |= connection.execute(expired).rowcount == BITE_ROWS
        for table in (missions, alerts):  # open ones are kept for ever
            old = sa.select(table.c.id).where(table.c.closed_s < now_s - keep.events_days * DAY_S)
            connection.execute(sa.delete(table).where(table.c.id.in_(old.limit(BITE_ROWS))))
        connection.execute(sa.delete(outbox).where(outbox.c.created_s < now_s - _OUTBOX_S))
        self._turns = self._turns or list(vehicle_ids)
        is_old = summaries.c.start_s < int(now_s - keep.summaries_days * DAY_S)
        has_turn = summaries.c.vehicle_id.in_(self._turns[-_VEHICLES_A_ROUND:])
        connection.execute(sa.delete(summaries).where(has_turn, is_old))
        del self._turns[-_VEHICLES_A_ROUND:]
        return behind
