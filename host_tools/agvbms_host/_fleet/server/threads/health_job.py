"""One pack's health from its summaries. This runs in a worker process."""

from contextlib import closing
from dataclasses import dataclass
from math import isfinite
from typing import Any

import numpy as np
import sqlalchemy as sa

from agvbms import Profile
from agvbms_host._fleet.server.state.records import PackHealth, known
from agvbms_host._fleet.server.store import history
from agvbms_host._fleet.server.store.database import Database
from agvbms_host._fleet.server.store.housekeeping import DAY_S
from agvbms_host._logs.table.log import Log
from agvbms_host._profiles.store import Document

# With less there is nothing to find, and no need to compile the analysis.
_LEAST_MINUTES = 30
_CELL_KEYS = ("spread_v", "widest_spread_v", "balancing_ah", "new_cell_ah", "action", "advice")


@dataclass(frozen=True)
class Question:
    """Which history to assess."""

    database: sa.URL
    vehicle_id: str
    profile: Document
    threshold: float
    from_s: float
    now_s: float


@dataclass(frozen=True)
class Assessment:
    """`note` says why there is no figure, if there is none."""

    note: str
    report: dict[str, Any] | None = None
    health: PackHealth | None = None
    failed: bool = False
    cells: dict[str, Any] | None = None


def assess(question: Question) -> Assessment:
    """What `agvbms health` would say of the stored means."""
    with closing(Database(question.database)) as database:
        stored = history.minutes(database, question.vehicle_id, question.from_s, question.now_s)
        parts = [np.array(part, float) for part in stored]
    if sum(map(len, parts)) < _LEAST_MINUTES:
        return Assessment("Too little of this pack's history is stored so far.")

    from agvbms_host._analysis.health.assessment.assess import assess_log

    time_s, current_a, voltage_v, temperature_c, low_v, high_v = np.vstack(parts).T[:6].copy()
    readings = time_s, current_a, voltage_v, temperature_c
    log = Log("history", *readings, lowest_cell_v=low_v, highest_cell_v=high_v)
    found = assess_log(Profile(question.profile, "the profile"), log, question.threshold)
    cells = {key: known(getattr(found.cells, key)) for key in _CELL_KEYS} if found.cells else None
    latest, life = found.latest, found.life
    if latest is None:
        why = f" Of the last: {found.windows[-1].reason}." if found.windows else ""
        return Assessment(
            f"No charge or discharge so far can tell.{why}", found.document(), cells=cells
        )
    days = [
        max(end_s - question.now_s, 0.0) / DAY_S if isfinite(end_s) else None
        for end_s in ((life.time_s, life.time_low_s, life.time_high_s) if life else ())
    ]
    figures = map(float, (latest.time_s, latest.soh, latest.soh_low, latest.soh_high))
    return Assessment("", found.document(), PackHealth(*figures, *days), cells=cells)
