"""One pack's health from its summaries. This runs in a worker process."""

from dataclasses import dataclass, replace
from math import isfinite
from typing import TYPE_CHECKING, Any

import numpy as np
import sqlalchemy as sa

from agvbms import Profile
from agvbms_host._arrays import Floats
from agvbms_host._fleet.server.state.records import PackHealth, known
from agvbms_host._fleet.server.store import history
from agvbms_host._fleet.server.store.database import Database
from agvbms_host._fleet.server.store.housekeeping import DAY_S
from agvbms_host._profiles.store import Document

if TYPE_CHECKING:
    from agvbms_host._analysis.health.cells.findings import CellHealth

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
    database = Database(question.database)
    try:
        parts = history.minutes(database, question.vehicle_id, question.from_s, question.now_s)
        rows = np.concatenate(
            [
                np.empty((0, 1 + len(history.LOG_COLUMNS))),
                *(np.array(part, float) for part in parts),
            ]
        )
    finally:
        database.close()
    if len(rows) < _LEAST_MINUTES:
        return Assessment("Too little of this pack's history is stored so far.")

    from agvbms_host._analysis.health.cells.findings import assess_cells

    profile, columns = Profile(question.profile, "the profile"), np.ascontiguousarray(rows.T)
    cells = assess_cells(profile, *columns[:3], lowest_cell_v=columns[4], highest_cell_v=columns[5])
    summary = None if cells is None else {key: known(getattr(cells, key)) for key in _CELL_KEYS}
    return replace(_assess_capacity(question, profile, columns, cells), cells=summary)


def _assess_capacity(
    question: Question, profile: Profile, columns: Floats, cells: "CellHealth | None"
) -> Assessment:
    from agvbms_host._analysis.health.assessment.assess import assess_health

    time_s, current_a, voltage_v, temperature_c = columns[:4]
    found = assess_health(
        profile,
        time_s,
        current_a,
        voltage_v,
        temperature_c,
        threshold=question.threshold,
        cells=cells,
    )
    latest, life = found.latest, found.life
    if latest is None:
        why = f" Of the last: {found.windows[-1].reason}." if found.windows else ""
        return Assessment(f"No charge or discharge so far can tell.{why}", found.document())
    days = [
        max(end_s - question.now_s, 0.0) / DAY_S if isfinite(end_s) else None
        for end_s in ((life.time_s, life.time_low_s, life.time_high_s) if life else ())
    ]
    figures = map(float, (latest.time_s, latest.soh, latest.soh_low, latest.soh_high))
    return Assessment("", found.document(), PackHealth(*figures, *days))
