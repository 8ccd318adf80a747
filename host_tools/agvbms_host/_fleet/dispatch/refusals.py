"""Why no vehicle can take a mission, in numbers."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from agvbms_host._arrays import Floats
from agvbms_host._fleet.dispatch.availability import Standing
from agvbms_host._fleet.dispatch.decision import Refusal, Shortfall
from agvbms_host._fleet.dispatch.inputs import Mission
from agvbms_host._format import percent

MOST_SHORTFALLS = 20

_HINDRANCES = {
    "unsuited": "not suited to it",
    "unavailable": "not in service",
    "silent": "silent",
    "hot": "too hot",
    "soc_unknown": "of unknown charge",
}


def refuse(
    mission: Mission,
    standings: Sequence[Standing],
    needed: Floats,
    spare: Floats,
    eligible: NDArray[np.bool_],
    is_rechargeable: bool,
    reserve_soc: float,
) -> Refusal:
    """The refusal of a mission that no eligible vehicle can afford. Arrays are by vehicle."""
    nearest = np.lexsort((needed - spare, ~eligible))[:MOST_SHORTFALLS].tolist()
    shortfalls = tuple(
        Shortfall(
            standings[index].vehicle.vehicle_id,
            "energy" if eligible[index] else standings[index].hindrance or "unsuited",
            float(needed[index]),
            float(np.maximum(spare[index], 0.0)),
            reserve_soc,
        )
        for index in nearest
    )
    if not eligible.any():
        tally = Counter(standing.hindrance or "unsuited" for standing in standings)
        found = ", ".join(f"{number} {_HINDRANCES[cause]}" for cause, number in tally.items())
        reason = f"No vehicle can take it: {found or 'none is known'}."
        return Refusal(mission.mission_id, "no_vehicle", reason, shortfalls)
    best = shortfalls[0]
    figures = (
        f"On {best.vehicle_id}, which comes nearest, it may need {percent(best.needed_soc)} of the "
        f"pack, and {percent(best.available_soc)} is available above the reserve of "
        f"{percent(reserve_soc)}."
    )
    if is_rechargeable:
        reason = f"It waits for a vehicle to charge. {figures}"
        return Refusal(mission.mission_id, "energy", reason, shortfalls)
    reason = f"Even a full pack is too small: split it, or lower the reserve. {figures}"
    return Refusal(mission.mission_id, "impossible", reason, shortfalls)
