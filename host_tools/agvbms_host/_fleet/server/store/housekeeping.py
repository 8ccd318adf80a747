"""Downsampling and retention, a little at a time."""

from collections.abc import Collection
from dataclasses import dataclass

import sqlalchemy as sa

from agvbms_host._fleet.server.store import history, state

DAY_S = 86_400.0
_VEHICLES_A_ROUND = 10
_OUTBOX_S = 7 * DAY_S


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
        behind |= history.expire_readings(connection, now_s - keep.readings_days * DAY_S)
        state.expire_closed(connection, now_s - keep.events_days * DAY_S)
        state.expire_events(connection, now_s - _OUTBOX_S)
        self._turns = self._turns or list(vehicle_ids)
        for vehicle_id in self._turns[-_VEHICLES_A_ROUND:]:
            history.expire_summaries(connection, vehicle_id, now_s - keep.summaries_days * DAY_S)
        del self._turns[-_VEHICLES_A_ROUND:]
        return behind
