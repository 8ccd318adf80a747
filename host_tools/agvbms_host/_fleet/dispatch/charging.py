"""Which vehicles claim a charger, how strongly, and what each is then told."""

import heapq
from collections.abc import Collection, Mapping
from math import isnan, nan
from typing import Literal, NamedTuple

import numpy as np

from agvbms_host._fleet.dispatch.availability import FULL_SOC, Standing, heat
from agvbms_host._fleet.dispatch.decision import Charge
from agvbms_host._fleet.dispatch.settings import Settings
from agvbms_host._fleet.dispatch.situation import Situation
from agvbms_host._format import counted, duration, percent

# What a charger is worth to a vehicle. From AHEAD up, it is worth more than any missions.
AHEAD = 1e5
_STAYING_AHEAD = 2e5
_EMPTY = 3e5
_BEGUN = 4e5
_TOP_UP = 0.3  # for each whole pack that it lacks: less than keeping a mission waiting
_WORTH_A_SWAP_SOC = 0.4
_WORTH_DOCKING_SOC = 0.1
_WORTH_RETURNING_SOC = 0.02  # or standby alone would send a charged vehicle straight back
_CROWDED = 0.7  # of the chargers' time; queues form well before all of it is wanted
_WIDE_INTERVAL = 0.15  # only a full charge tells such a gauge where it stands
_SHORT_OF_CHARGERS = "at full work there would be a queue for the chargers, so none should be idle"


class Claim(NamedTuple):
    """One vehicle's case for a charger."""

    worth: float
    target_soc: float
    why: str


class Need(NamedTuple):
    """A mission that waits for this vehicle to charge."""

    title: str
    spare_soc: float


def claim_chargers(situation: Situation, needs: Mapping[int, Need]) -> dict[int, Claim]:
    """The claims, by vehicle."""
    standings, settings, grid = situation.standings, situation.settings, situation.grid
    has_work = np.asarray(situation.possible[: settings.horizon_missions].any(axis=0))
    hours = float(grid.duration_s[situation.rechargeable].sum()) / 3600
    work_soc_per_h = float(grid.drop[situation.rechargeable].sum()) / hours if hours > 0 else 0.0
    in_service = [index for index, standing in enumerate(standings) if not standing.hindrance]
    # At full work, each vehicle needs a charger for this share of its time.
    share = work_soc_per_h / (work_soc_per_h + settings.charge_soc_per_h)
    is_short = share * len(in_service) > _CROWDED * situation.chargers
    # Charging slows towards full, so a charger in demand is not spent on the last stretch.
    fast_soc = (settings.resume_soc + settings.charge_to_soc) / 2
    claims = {}
    for index in in_service:
        standing = standings[index]
        vehicle, soc = standing.vehicle, standing.vehicle.reading.soc
        if not (standing.is_idle or vehicle.charging):
            continue
        target = _target(standing, needs.get(index), settings)
        lack = target - soc
        if vehicle.wants_full_charge:
            # The charger ends it, and not the SOC, which is the very figure in doubt.
            target, lack = 1.0, max(lack, 0.0) + _WORTH_DOCKING_SOC
        if lack <= 0:
            continue
        if vehicle.charging and vehicle.is_stalled:
            worth, why = AHEAD * (soc < settings.resume_soc), "it gains nothing, but none waits"
        elif vehicle.charging and soc < settings.resume_soc:
            worth, why = _BEGUN, f"it is not yet back to {percent(settings.resume_soc)}"
        elif not standing.is_idle:
            continue
        elif index in needs:
            worth, why = _EMPTY, f"{needs[index].title} waits for it to charge"
        elif not vehicle.charging and lack < _WORTH_RETURNING_SOC:
            continue
        elif situation.cycles[index] == 0 and not has_work[index]:
            worth, why = _EMPTY, "it cannot afford a typical mission above the reserve"
        elif not vehicle.charging and lack < _WORTH_DOCKING_SOC:
            continue
        elif vehicle.charging and is_short and soc < fast_soc:
            worth, why = _STAYING_AHEAD, _SHORT_OF_CHARGERS
        elif is_short and not vehicle.charging and soc < fast_soc - _WORTH_A_SWAP_SOC:
            worth, why = AHEAD, _SHORT_OF_CHARGERS
        elif vehicle.wants_full_charge:
            worth, why = 0.0, "its gauge asks for a full charge, and no mission needs it now"
        else:
            worth, why = 0.0, "no mission needs it now"
        # A vehicle that has a charger gives it up only to one that is clearly emptier.
        worth += _TOP_UP * (lack + _WORTH_A_SWAP_SOC * vehicle.charging)
        claims[index] = Claim(worth, target, why)
    return claims


def tell_charges(
    situation: Situation,
    claims: Mapping[int, Claim],
    granted: Collection[int],
    working: Collection[int],
) -> tuple[Charge, ...]:
    """The orders and the queue. `working` are the vehicles that are given a mission now."""
    standings, settings, now_s = situation.standings, situation.settings, situation.now_s
    charges = []
    free_at_s = []
    for index, standing in enumerate(standings):
        vehicle, soc = standing.vehicle, standing.vehicle.reading.soc
        if index in granted:
            claim = claims[index]
            reason = f"Charge from {percent(soc)} to {percent(claim.target_soc)}: {claim.why}."
            action: Literal["keep", "start"] = "keep" if vehicle.charging else "start"
            charges.append(Charge(vehicle.vehicle_id, action, now_s, claim.target_soc, reason))
            free_at_s.append(now_s + _resuming_s(soc, settings))
        elif vehicle.charging and not standing.is_stuck:
            why = _why_stop(standing, index in claims, index in working, settings.hot_c)
            reason = f"Stop charging at {percent(soc)}: {why}."
            charges.append(Charge(vehicle.vehicle_id, "stop", now_s, soc, reason))

    heapq.heapify(free_at_s)
    for index in sorted(claims, key=lambda index: -claims[index].worth):
        claim, vehicle = claims[index], standings[index].vehicle
        if claim.worth < _EMPTY or index in granted or index in working or vehicle.charging:
            continue
        start_s, soc, outlook = nan, vehicle.reading.soc, "No charger is in service."
        if free_at_s:
            start_s = free_at_s[0]
            heapq.heapreplace(free_at_s, start_s + _resuming_s(soc, settings))
            outlook = (
                f"With {counted(len(free_at_s), 'charger')}, its turn should come in "
                f"{duration(start_s - now_s)}."
            )
        reason = f"Wait for a charger at {percent(soc)}: {claim.why}. {outlook}"
        charges.append(Charge(vehicle.vehicle_id, "wait", start_s, claim.target_soc, reason))
    return tuple(charges)


def _target(standing: Standing, need: Need | None, settings: Settings) -> float:
    reading = standing.vehicle.reading
    target = min(settings.charge_to_soc, FULL_SOC)
    if not isnan(reading.soc_low) and reading.soc - reading.soc_low > _WIDE_INTERVAL:
        return FULL_SOC
    if need:
        return min(max(target, standing.soc + need.spare_soc - standing.spare_soc + 0.01), FULL_SOC)
    return target


def _resuming_s(soc: float, settings: Settings) -> float:
    return 3600 * max(settings.resume_soc - soc, 0.0) / settings.charge_soc_per_h


def _why_stop(standing: Standing, has_claim: bool, is_working: bool, hot_c: float) -> str:
    if standing.hindrance == "hot":
        return heat(standing.vehicle.reading.temperature_c, hot_c)
    if standing.vehicle.is_stalled:
        return "it gains nothing there, so another vehicle is to try"
    if is_working or not standing.is_idle:
        return "it has work that it can afford"
    return "the charger or the vehicle is needed elsewhere" if has_claim else "that is enough"
