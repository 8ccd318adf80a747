"""One dispatch decision: who does which mission, and who charges.

The horizon recedes: only what is due now is acted on, and the rest is planned again from fresh
readings at the next call.
"""

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf, isnan, nan

import numpy as np
from numpy.typing import NDArray

from agvbms_host._fleet.dispatch.availability import Standing, assess
from agvbms_host._fleet.dispatch.charging import (
    AHEAD,
    Need,
    claim_chargers,
    free_chargers,
    tell_charges,
)
from agvbms_host._fleet.dispatch.decision import Assignment, Decision, PassedOver, Refusal
from agvbms_host._fleet.dispatch.energy import EnergyModel, Grid
from agvbms_host._fleet.dispatch.forecast import forecast_queue
from agvbms_host._fleet.dispatch.horizon import Horizon
from agvbms_host._fleet.dispatch.inputs import Mission, Vehicle
from agvbms_host._fleet.dispatch.milp import CHARGE, Option, solve
from agvbms_host._fleet.dispatch.refusals import foresee_starts, pass_over, refuse
from agvbms_host._fleet.dispatch.settings import Settings
from agvbms_host._format import counted, duration, percent

# These bound the work outside the solver, whatever the backlog.
_MOST_MISSIONS = 1000
_MOST_PAIRS = 300_000
_MOST_HAND_OVERS = 50
_MOST_CYCLES = 1000
_FORESIGHT_S = 3600.0  # nothing is set aside for a mission that is released later
_TYPICAL_DROP = 0.03  # while no mission is in sight


def may_start(vehicle: Vehicle, mission: Mission, energy: EnergyModel, settings: Settings) -> bool:
    """Whether its latest reading still affords a mission, if that were its only work."""
    alone = replace(vehicle, running=None, queue=(mission,))
    forecast = forecast_queue(alone, energy, settings, vehicle.reading.time_s)
    return forecast.steps[0].affordable and not vehicle.is_hot(settings.hot_c)


def decide(
    now_s: float,
    vehicles: Sequence[Vehicle],
    waiting: Sequence[Mission],
    energy: EnergyModel,
    settings: Settings,
    *,
    has_time_limit: bool = True,
) -> Decision:
    """Plan the waiting missions, and those that vehicles must give up. Each is answered once.

    With no time limit, the answer depends on the facts alone, and not on the machine.
    """
    began_s = time.monotonic()
    standings = [assess(vehicle, energy, settings, now_s) for vehicle in vehicles]
    shed = [pair for standing in standings for pair in standing.shed]
    givers = {mission.mission_id: withdrawal.vehicle_id for mission, withdrawal in shed}
    pool = sorted([*(mission for mission, _ in shed), *waiting], key=lambda m: _urgency(m, now_s))
    missions = pool[: min(_MOST_MISSIONS, max(_MOST_PAIRS // max(len(vehicles), 1), 50))]

    grid = energy.predict_grid(
        missions, [(s.vehicle.vehicle_type, s.vehicle.reading, s.soc) for s in standings]
    )
    spare = np.array([standing.spare_soc for standing in standings])
    eligible = _eligible(missions, standings)
    possible = eligible & (grid.drop_high <= spare)
    rechargeable = eligible & (grid.drop_high <= [s.full_spare_soc for s in standings])
    refusals = {
        row: refuse(
            missions[row],
            standings,
            grid.drop_high[row],
            spare,
            eligible[row],
            bool(rechargeable[row].any()),
            settings.reserve_soc,
        )
        for row in np.flatnonzero(~possible.any(axis=1)).tolist()
    }
    in_sight = sum(not mission.release_s > now_s + _FORESIGHT_S for mission in missions)
    possible[in_sight:] = False
    refused = [row for row in refusals if row < in_sight]
    needs = _needs(missions, refused, standings, grid, rechargeable, settings)
    # Small missions would keep these vehicles too empty for the large one for ever.
    possible[:, list(needs)] = False
    _bar_givers(possible, missions, standings, givers)

    cycles, work_soc_per_h = _cycles(standings, grid, rechargeable)
    has_work = np.asarray(possible[: settings.horizon_missions].any(axis=0)).tolist()
    claims = claim_chargers(standings, cycles, has_work, work_soc_per_h, needs, settings)
    horizon = Horizon(now_s, missions, standings, grid, possible, cycles, settings)
    program, greedy = horizon.program(
        claims, free_chargers(standings, settings), min(len(shed), _MOST_HAND_OVERS)
    )
    # Explaining the answer takes no longer than it took to get this far.
    until_s = began_s + settings.time_limit_s - (time.monotonic() - began_s)
    chosen, quality = solve(program, greedy, until_s if has_time_limit else inf)

    plans: dict[int, list[Option]] = defaultdict(list)
    granted = set()
    for option in (program.options[index] for index in chosen):
        if option.mission == CHARGE:
            granted.add(option.vehicle)
        else:
            plans[option.vehicle].append(option)
    resting = {*needs, *(index for index in granted if claims[index].worth >= AHEAD)}
    unused = [i for i, s in enumerate(standings) if s.is_idle and not (i in plans or i in resting)]
    assignments, working = [], set()
    for index, plan in plans.items():
        steps = []
        for option in sorted(plan, key=lambda option: option.start_s):
            spared = next((other for other in unused if possible[option.mission, other]), None)
            note = "" if spared is None else _spared(standings[spared], cycles[spared])
            row = option.mission
            others = pass_over(
                index, standings, grid.drop_high[row], spare, eligible[row], plans, resting, now_s
            )
            steps.append((missions[row], now_s + option.start_s, note, others))
        told = _assign(standings[index], steps, cycles[index], givers, energy, settings, now_s)
        assignments += told
        if any(assignment.due for assignment in told):
            working.add(index)
    assignments.sort(key=lambda assignment: assignment.start_s)
    charges = tell_charges(standings, claims, granted, working, settings, now_s)
    starts = foresee_starts(
        missions, standings, grid, rechargeable, assignments, charges, settings, now_s
    )
    return Decision(
        now_s,
        tuple(assignments),
        tuple(withdrawal for _, withdrawal in shed),
        _left_out(pool, assignments, refusals, starts, now_s),
        charges,
        quality,
        program.cost(chosen) + float(horizon.unserved_cost[horizon.served].sum()),
    )


def _urgency(mission: Mission, now_s: float) -> tuple[float, float]:
    """Those released, by deadline; then the rest, by release. Ties keep the order given."""
    release_s = mission.release_s if mission.release_s > now_s else now_s
    return release_s, inf if isnan(mission.deadline_s) else mission.deadline_s


def _eligible(missions: Sequence[Mission], standings: Sequence[Standing]) -> NDArray[np.bool_]:
    eligible = np.empty((len(missions), len(standings)), bool)
    eligible[:] = [standing.hindrance is None for standing in standings]
    suited: dict[tuple[str, tuple[str, ...]], NDArray[np.bool_]] = {}
    for row, mission in enumerate(missions):
        if mission.vehicle_type or mission.vehicle_ids:
            key = mission.vehicle_type, mission.vehicle_ids
            if key not in suited:
                names = set(mission.vehicle_ids)
                suits = [
                    mission.vehicle_type in ("", standing.vehicle.vehicle_type)
                    and (not names or standing.vehicle.vehicle_id in names)
                    for standing in standings
                ]
                suited[key] = np.array(suits, bool)
            eligible[row] &= suited[key]
    return eligible


def _bar_givers(
    possible: NDArray[np.bool_],
    missions: Sequence[Mission],
    standings: Sequence[Standing],
    givers: Mapping[str, str],
) -> None:
    """No decision both takes a mission from a vehicle and gives it back."""
    if givers:
        columns = {standing.vehicle.vehicle_id: index for index, standing in enumerate(standings)}
        for row, mission in enumerate(missions):
            if mission.mission_id in givers:
                possible[row, columns[givers[mission.mission_id]]] = False


def _needs(
    missions: Sequence[Mission],
    refused: Sequence[int],
    standings: Sequence[Standing],
    grid: Grid,
    rechargeable: NDArray[np.bool_],
    settings: Settings,
) -> dict[int, Need]:
    """For the most urgent missions that wait for charge, the vehicle that lacks the least."""
    needs: dict[int, Need] = {}
    spare = np.array([standing.spare_soc for standing in standings])
    for row in refused:
        if len(needs) >= free_chargers(standings, settings):
            break
        lack = np.where(rechargeable[row], grid.drop_high[row] - spare, inf)
        lack[list(needs)] = inf
        if lack.min(initial=inf) < inf:
            vehicle = int(lack.argmin())
            needs[vehicle] = Need(missions[row].title, float(grid.drop_high[row, vehicle]))
    return needs


def _cycles(
    standings: Sequence[Standing],
    grid: Grid,
    rechargeable: NDArray[np.bool_],
) -> tuple[list[int], float]:
    """How many typical missions each vehicle has left in it, and what an hour's work takes."""
    seen = rechargeable.sum(axis=0)
    typical = np.where(rechargeable, grid.drop_high, 0.0).sum(axis=0) / np.maximum(seen, 1)
    typical = np.where(seen > 0, np.maximum(typical, 1e-9), _TYPICAL_DROP)
    spare = np.fmax([standing.spare_soc for standing in standings], 0.0)
    cycles = np.minimum(spare / typical, _MOST_CYCLES).astype(int).tolist()
    hours = float(grid.duration_s[rechargeable].sum()) / 3600
    return cycles, float(grid.drop[rechargeable].sum()) / hours if hours > 0 else 0.0


def _spared(standing: Standing, cycles: int) -> str:
    """Why a mission waits although this vehicle is free."""
    soh = standing.vehicle.reading.soh
    health = "" if isnan(soh) else f", and its health is {percent(soh)}"
    return (
        f" {standing.vehicle.title} is free but spared: it has charge for "
        f"{counted(cycles, 'typical mission')}{health}."
    )


def _assign(
    standing: Standing,
    plan: Sequence[tuple[Mission, float, str, tuple[PassedOver, ...]]],
    cycles: int,
    givers: Mapping[str, str],
    energy: EnergyModel,
    settings: Settings,
    now_s: float,
) -> list[Assignment]:
    """One vehicle's plan with its gaps closed, and its charge followed mission by mission."""
    vehicle = standing.vehicle
    soc, low, free_s = standing.soc, standing.spare_soc + settings.reserve_soc, standing.free_s
    assignments: list[Assignment] = []
    for mission, planned_s, spared, others in plan:
        prediction = energy.predict(vehicle.vehicle_type, vehicle.reading, mission, soc)
        if low - prediction.drop_high < settings.reserve_soc - 1e-9:
            break  # the program knew the SOC curve only at the first mission's start
        soc, low = soc - prediction.drop, low - prediction.drop_high
        is_timed = settings.just_in_time and not isnan(mission.deadline_s)
        start_s = mission.release_s if mission.release_s > free_s else free_s
        start_s = max(start_s, planned_s) if is_timed else start_s
        free_s = start_s + prediction.duration_s
        late_s = max(free_s - mission.return_s, start_s) - mission.deadline_s
        late_s = late_s if late_s > 1e-6 else 0.0

        is_ready = not mission.release_s > now_s and not (
            is_timed and start_s > now_s + settings.lead_s
        )
        giver = givers.get(mission.mission_id)
        is_next = standing.is_idle and not assignments
        may_follow = giver is not None and all(earlier.due for earlier in assignments)
        due = is_ready and (is_next or may_follow)
        reason = (
            f"{vehicle.title} can start "
            f"{f'in {duration(start_s - now_s)}' if start_s > now_s else 'now'}, with charge for "
            f"{counted(max(cycles - len(assignments), 0), 'typical mission')}. This one should "
            f"take {percent(prediction.drop)} and at most {percent(prediction.drop_high)}"
            f"{' (a guess so far)' if prediction.basis == 'guess' else ''}, which leaves at least "
            f"{percent(low)} against a reserve of {percent(settings.reserve_soc)}."
        )
        if is_ready and not due:
            reason += spared
        if late_s:
            reason += f" It will be {duration(late_s)} late."
        assignments.append(
            Assignment(
                mission.mission_id,
                vehicle.vehicle_id,
                due,
                start_s,
                free_s,
                late_s,
                soc,
                low,
                reason,
                giver if due else None,
                others,
            )
        )
    return assignments


def _left_out(
    pool: Sequence[Mission],
    assignments: Sequence[Assignment],
    refusals: Mapping[int, Refusal],
    starts: Mapping[str, float],
    now_s: float,
) -> tuple[Refusal, ...]:
    planned, left_out = {assignment.mission_id for assignment in assignments}, []
    for place, mission in enumerate(pool):
        if mission.mission_id in planned:
            continue
        refusal = refusals.get(place) or Refusal(
            mission.mission_id,
            "busy",
            f"It is not released for another {duration(mission.release_s - now_s)}."
            if mission.release_s > now_s
            else f"Its turn has not come: it is number {place + 1} of {len(pool)} by deadline, "
            "and the vehicles that could take it have other work or must charge.",
        )
        start_s = starts.get(mission.mission_id, nan)
        if not isnan(start_s):
            is_news = start_s > now_s and start_s != mission.release_s
            outlook = f" It could start in about {duration(start_s - now_s)}." if is_news else ""
            refusal = replace(refusal, reason=refusal.reason + outlook, start_s=start_s)
        left_out.append(refusal)
    return tuple(left_out)
