"""One dispatch decision: who does which mission, and who charges.

The horizon recedes: only what is due now is acted on, and the rest is planned again from fresh
readings at the next call.
"""

import time
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from math import inf, isnan, nan

import numpy as np

from agvbms_host._fleet.dispatch.availability import Standing, assess
from agvbms_host._fleet.dispatch.charging import AHEAD, Need, claim_chargers, tell_charges
from agvbms_host._fleet.dispatch.decision import Assignment, Decision, Refusal
from agvbms_host._fleet.dispatch.energy import EnergyModel
from agvbms_host._fleet.dispatch.horizon import Horizon
from agvbms_host._fleet.dispatch.inputs import Mission, Vehicle
from agvbms_host._fleet.dispatch.milp import CHARGE, Option, solve
from agvbms_host._fleet.dispatch.refusals import foresee_starts, pass_over, refuse
from agvbms_host._fleet.dispatch.settings import Settings
from agvbms_host._fleet.dispatch.situation import Situation
from agvbms_host._format import counted, duration, percent

# These bound the work outside the solver, whatever the backlog.
_MOST_MISSIONS = 1000
_MOST_PAIRS = 300_000
_MOST_HAND_OVERS = 50
_FORESIGHT_S = 3600.0  # nothing is set aside for a mission that is released later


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

    situation = Situation(now_s, missions, standings, energy, settings)
    possible = situation.possible
    refusals = {row: refuse(situation, row) for row in np.flatnonzero(~possible.any(1)).tolist()}
    in_sight = sum(not mission.release_s > now_s + _FORESIGHT_S for mission in missions)
    possible[in_sight:] = False
    needs = _needs(situation, [row for row in refusals if row < in_sight])
    # Small missions would keep these vehicles too empty for the large one for ever.
    possible[:, list(needs)] = False
    # No decision both takes a mission from a vehicle and gives it back.
    for row, mission in enumerate(missions):
        if mission.mission_id in givers:
            possible[row, situation.columns[givers[mission.mission_id]]] = False

    claims = claim_chargers(situation, needs)
    horizon = Horizon(situation)
    program, greedy = horizon.program(claims, min(len(shed), _MOST_HAND_OVERS))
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
    assignments = []
    for index in plans:
        assignments += _assign(situation, index, plans, resting, unused, givers)
    assignments.sort(key=lambda assignment: assignment.start_s)
    working = {situation.columns[each.vehicle_id] for each in assignments if each.due}
    charges = tell_charges(situation, claims, granted, working)
    starts = foresee_starts(situation, assignments, charges)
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


def _needs(situation: Situation, refused: Sequence[int]) -> dict[int, Need]:
    """For the most urgent missions that wait for charge, the vehicle that lacks the least."""
    needs: dict[int, Need] = {}
    for row in refused:
        if len(needs) >= situation.chargers:
            break
        needed = situation.grid.drop_high[row]
        lack = np.where(situation.rechargeable[row], needed - situation.spare, inf)
        lack[list(needs)] = inf
        if lack.min(initial=inf) < inf:
            vehicle = int(lack.argmin())
            needs[vehicle] = Need(situation.missions[row].title, float(needed[vehicle]))
    return needs


def _spared(standing: Standing, cycles: int) -> str:
    """Why a mission waits although this vehicle is free."""
    soh = standing.vehicle.reading.soh
    health = "" if isnan(soh) else f", and its health is {percent(soh)}"
    return (
        f" {standing.vehicle.title} is free but spared: it has charge for "
        f"{counted(cycles, 'typical mission')}{health}."
    )


def _assign(
    situation: Situation,
    index: int,
    plans: Mapping[int, Sequence[Option]],
    resting: Collection[int],
    unused: Sequence[int],
    givers: Mapping[str, str],
) -> list[Assignment]:
    """One vehicle's plan with its gaps closed, and its charge followed mission by mission."""
    standing, cycles = situation.standings[index], situation.cycles[index]
    vehicle, settings, now_s = standing.vehicle, situation.settings, situation.now_s
    soc, low, free_s = standing.soc, standing.spare_soc + settings.reserve_soc, standing.free_s
    assignments: list[Assignment] = []
    for option in sorted(plans[index], key=lambda option: option.start_s):
        row, mission = option.mission, situation.missions[option.mission]
        prediction = situation.energy.predict(vehicle.vehicle_type, vehicle.reading, mission, soc)
        if low - prediction.drop_high < settings.reserve_soc - 1e-9:
            break  # the program knew the SOC curve only at the first mission's start
        soc, low = soc - prediction.drop, low - prediction.drop_high
        is_timed = settings.just_in_time and not isnan(mission.deadline_s)
        start_s = mission.release_s if mission.release_s > free_s else free_s
        start_s = max(start_s, now_s + option.start_s) if is_timed else start_s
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
        spared = next((other for other in unused if situation.possible[row, other]), None)
        if is_ready and not due and spared is not None:
            reason += _spared(situation.standings[spared], situation.cycles[spared])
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
                pass_over(situation, row, index, plans, resting),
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
