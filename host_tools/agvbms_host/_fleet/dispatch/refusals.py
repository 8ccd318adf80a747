"""Why a mission has no vehicle or not another one, and when it could start."""

from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from agvbms_host._fleet.dispatch.decision import (
    HINDRANCES,
    Assignment,
    Charge,
    PassedOver,
    Refusal,
    Shortfall,
)
from agvbms_host._fleet.dispatch.situation import Situation
from agvbms_host._format import duration, percent

MOST_SHORTFALLS = 20
MOST_PASSED_OVER = 5


def refuse(situation: Situation, row: int) -> Refusal:
    """The refusal of a mission that no eligible vehicle can afford."""
    mission, standings = situation.missions[row], situation.standings
    eligible, reserve_soc = situation.eligible[row], situation.settings.reserve_soc
    nearest = _nearest(situation, row, MOST_SHORTFALLS)
    shortfalls = tuple(
        Shortfall(
            standings[index].vehicle.vehicle_id,
            "energy" if eligible[index] else standings[index].hindrance or "unsuited",
            float(situation.grid.drop_high[row, index]),
            float(np.maximum(situation.spare[index], 0.0)),
            reserve_soc,
        )
        for index in nearest
    )
    if not eligible.any():
        tally = Counter(standing.hindrance or "unsuited" for standing in standings)
        found = ", ".join(f"{number} {HINDRANCES[cause]}" for cause, number in tally.items())
        reason = f"No vehicle can take it: {found or 'none is known'}."
        return Refusal(mission.mission_id, "no_vehicle", reason, shortfalls)
    best = shortfalls[0]
    figures = (
        f"On {standings[nearest[0]].vehicle.title}, which comes nearest, it may need "
        f"{percent(best.needed_soc)} of the pack, and {percent(best.available_soc)} is available "
        f"above the reserve of {percent(reserve_soc)}."
    )
    if situation.rechargeable[row].any():
        reason = f"It waits for a vehicle to charge. {figures}"
        return Refusal(mission.mission_id, "energy", reason, shortfalls)
    reason = f"Even a full pack is too small: split it, or lower the reserve. {figures}"
    return Refusal(mission.mission_id, "impossible", reason, shortfalls)


def pass_over(
    situation: Situation, row: int, winner: int, planned: Collection[int], resting: Collection[int]
) -> tuple[PassedOver, ...]:
    """Why the nearest other vehicles lost a mission. Vehicles are given by their columns."""
    standings, needed, spare = situation.standings, situation.grid.drop_high[row], situation.spare

    def why(index: int) -> str:
        other, chosen = standings[index], standings[winner]
        if not situation.eligible[row, index]:
            return f"It is {HINDRANCES[other.hindrance or 'unsuited']}."
        to_spare = percent(max(spare[index], 0.0))
        if needed[index] > spare[index]:
            return f"It may need {percent(needed[index])}, and can spare {to_spare}."
        if not other.is_idle:
            return f"It is busy for another {duration(other.free_s - situation.now_s)}."
        if index in planned:
            return "It is given another mission."
        if index in resting:
            return f"It is to charge, from {percent(other.soc)}."
        soh, chosen_soh = other.vehicle.reading.soh, chosen.vehicle.reading.soh
        if soh < chosen_soh - 0.005:
            return f"Its pack is spared: its health is {percent(soh)}, not {percent(chosen_soh)}."
        if spare[index] < spare[winner]:
            return f"It has less charge to spare: {to_spare}, not {percent(spare[winner])}."
        return f"It could do it too, with {to_spare} to spare, but would not better the plan."

    nearest = _nearest(situation, row, MOST_PASSED_OVER + 1)
    others = [index for index in nearest if index != winner][:MOST_PASSED_OVER]
    return tuple(PassedOver(standings[index].vehicle.vehicle_id, why(index)) for index in others)


def _nearest(situation: Situation, row: int, most: int) -> list[int]:
    lack = situation.grid.drop_high[row] - situation.spare
    return list(np.lexsort((lack, ~situation.eligible[row]))[:most].tolist())


def foresee_starts(
    situation: Situation, assignments: Sequence[Assignment], charges: Sequence[Charge]
) -> dict[str, float]:
    """When each mission outside the plan could start, if it took the first vehicle to come free.

    A vehicle first charges for as long as it must. Later queues at the chargers are not foreseen.
    """
    standings, grid, settings = situation.standings, situation.grid, situation.settings
    free_s = np.array([standing.free_s for standing in standings], float)
    soc = np.array([standing.soc for standing in standings])
    spare = situation.spare.copy()
    s_per_soc = 3600 / settings.charge_soc_per_h

    def charge_by(index: int, gain: float) -> None:
        free_s[index] += s_per_soc * gain
        soc[index] += gain
        spare[index] += gain

    for charge in charges:
        if charge.action != "stop":
            index = situation.columns[charge.vehicle_id]
            free_s[index] = np.maximum(free_s[index], charge.start_s)  # NaN without a charger
            if standings[index].vehicle.is_stalled:
                free_s[index] = np.nan
            charge_by(index, max(settings.resume_soc - soc[index], 0.0))
    for assignment in assignments:
        index = situation.columns[assignment.vehicle_id]
        free_s[index], soc[index] = assignment.end_s, assignment.soc_after
        spare[index] = assignment.soc_after_low - settings.reserve_soc
    planned, starts = {assignment.mission_id for assignment in assignments}, {}
    for row, mission in enumerate(situation.missions):
        if mission.mission_id in planned or not standings:
            continue
        lack = grid.drop_high[row] - spare
        gain = np.where(lack > 0, np.maximum(lack, settings.resume_soc - soc), 0.0)
        able = situation.rechargeable[row] & np.isfinite(free_s)
        able &= (lack <= 0) | (settings.chargers > 0)
        index = int(np.where(able, free_s + s_per_soc * gain, np.inf).argmin())
        if able[index]:
            charge_by(index, gain[index])
            starts[mission.mission_id] = start_s = float(np.fmax(free_s[index], mission.release_s))
            if not mission.release_s > max(free_s[index], situation.now_s):  # else others go first
                free_s[index] = start_s + grid.duration_s[row, index]
                soc[index] -= grid.drop[row, index]
                spare[index] -= grid.drop[row, index]
    return starts
