"""What one decision knows: each mission, in order of urgency, against each vehicle."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from agvbms_host._fleet.dispatch.availability import Standing
from agvbms_host._fleet.dispatch.energy import EnergyModel
from agvbms_host._fleet.dispatch.inputs import Mission
from agvbms_host._fleet.dispatch.settings import Settings

_MOST_CYCLES = 1000
_TYPICAL_DROP = 0.03  # while no mission is in sight


class Situation:
    """Arrays have a row for each mission, and a column for each vehicle."""

    def __init__(
        self,
        now_s: float,
        missions: Sequence[Mission],
        standings: Sequence[Standing],
        energy: EnergyModel,
        settings: Settings,
    ) -> None:
        self.now_s, self.missions, self.standings = now_s, missions, standings
        self.energy, self.settings = energy, settings
        self.columns = {s.vehicle.vehicle_id: index for index, s in enumerate(standings)}
        # The chargers that this decision may hand out.
        self.chargers = max(settings.chargers - sum(s.is_stuck for s in standings), 0)
        self.grid = grid = energy.predict_grid(
            missions, [(s.vehicle.vehicle_type, s.vehicle.reading, s.soc) for s in standings]
        )
        self.spare = np.array([standing.spare_soc for standing in standings])
        self.eligible = self._eligible()
        self.possible = self.eligible & (grid.drop_high <= self.spare)
        self.rechargeable = self.eligible & (
            grid.drop_high <= [s.full_spare_soc for s in standings]
        )
        self.cycles = self._cycles()

    def _eligible(self) -> NDArray[np.bool_]:
        eligible = np.empty((len(self.missions), len(self.standings)), bool)
        suited: dict[tuple[str, tuple[str, ...]], NDArray[np.bool_]] = {}
        for row, mission in enumerate(self.missions):
            key = mission.vehicle_type, mission.vehicle_ids
            if key not in suited:
                names = set(mission.vehicle_ids)
                suits = [
                    standing.hindrance is None
                    and mission.vehicle_type in ("", standing.vehicle.vehicle_type)
                    and (not names or standing.vehicle.vehicle_id in names)
                    for standing in self.standings
                ]
                suited[key] = np.array(suits, bool)
            eligible[row] = suited[key]
        return eligible

    def _cycles(self) -> list[int]:
        """How many typical missions each vehicle has left in it."""
        seen = self.rechargeable.sum(axis=0)
        total = np.where(self.rechargeable, self.grid.drop_high, 0.0).sum(axis=0)
        typical = np.where(seen > 0, np.maximum(total / np.maximum(seen, 1), 1e-9), _TYPICAL_DROP)
        return [int(left) for left in np.minimum(np.fmax(self.spare, 0.0) / typical, _MOST_CYCLES)]
