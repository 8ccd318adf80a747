"""The options of one decision: what they cost, a greedy plan, and which are worth the solver."""

from collections.abc import Mapping, Sequence
from math import inf, isnan

import numpy as np

from agvbms_host._arrays import Floats
from agvbms_host._fleet.dispatch.charging import AHEAD, Claim
from agvbms_host._fleet.dispatch.milp import CHARGE, Option, Program
from agvbms_host._fleet.dispatch.situation import Situation

UNSERVED = 1000.0

_DEPARTURES = 3  # considered for each mission on each vehicle
_LATENESS = 10.0  # for each typical mission's length; waiting that long costs at most 1
_LONGEST_WAIT = 40.0  # in such lengths: beyond it, all waits cost the same
_EVENNESS = 1e-4
_HEALTH = 2.0  # for a typical mission, and each whole share of capacity that the pack has lost
_ALL_PLACES = 12  # up to this many, the solver is offered every one
_CHEAPEST_PLACES = 3
_NEIGHBOURS = 2
_SHORTEST_S = 1e-3


class Horizon:
    """The missions in order of urgency, against every vehicle and departure.

    Arrays are indexed by mission, vehicle and departure. Times count from now.
    """

    def __init__(self, situation: Situation) -> None:
        self._situation = situation
        now_s, missions, standings = situation.now_s, situation.missions, situation.standings
        grid, possible, settings = situation.grid, situation.possible, situation.settings
        self.served: list[int] = []  # the missions that are in the program
        durations_s = np.maximum(grid.duration_s, _SHORTEST_S)
        near_s = np.sort(durations_s[: settings.horizon_missions].max(axis=1, initial=_SHORTEST_S))
        # Departures lie far enough apart for all but the odd very long mission.
        stride_s = near_s[near_s <= 2 * near_s[len(near_s) // 2]][-1] if missions else 1.0

        release_s, deadline_s, return_s = (
            np.array([(m.release_s - now_s, m.deadline_s - now_s, m.return_s) for m in missions])
            .reshape(-1, 3)
            .T[..., None, None]
        )
        release_s = np.fmax(release_s, 0.0)
        free_s = np.array([standing.free_s - now_s for standing in standings])[:, None]
        departures = np.arange(_DEPARTURES)
        # A hair more than the stride, so that rounding never makes neighbours overlap.
        start_s = np.maximum(free_s + departures * stride_s * (1 + 1e-9), release_s)
        last_start_s = deadline_s - np.maximum(durations_s[..., None] - return_s, 0.0)
        time_cost = np.minimum((start_s - release_s) / stride_s, _LONGEST_WAIT)
        if settings.just_in_time:
            timed_s = last_start_s - departures * settings.step_s
            in_time = timed_s >= np.maximum(free_s, release_s)
            # Where it is too late for one of those, the earliest departures stand in.
            start_s = np.where(in_time, timed_s, start_s)
            time_cost = np.where(
                in_time, departures, np.where(np.isnan(timed_s), time_cost, _DEPARTURES + time_cost)
            )
        # The more urgent mission wins a tie, so that none is passed over for ever.
        urgency = np.linspace(1.5, 1.0, len(missions))[:, None, None]
        added_late_s = np.fmax(start_s - np.maximum(last_start_s, 0.0), 0.0)
        late_cost = _LATENESS * np.minimum(added_late_s / stride_s, _LONGEST_WAIT)
        time_cost = (1 - settings.care) * time_cost * (1.0 if settings.just_in_time else urgency)
        cost = time_cost + urgency * late_cost + self._health_cost()[..., None]
        self._start_s, self._end_s = start_s, start_s + durations_s[..., None]
        self._cost = np.where(possible[..., None], cost, inf)
        # Leaving a mission out is always worse than its dearest place.
        dearest = np.where(possible[..., None], cost, 0.0).max(axis=(1, 2), initial=0.0)
        self.unserved_cost: Floats = UNSERVED + dearest + urgency[:, 0, 0] - 1

    def program(self, claims: Mapping[int, Claim], pressing: int) -> tuple[Program, list[int]]:
        """The program, and a greedy answer to it. `pressing` more missions must be looked at."""
        situation, chargers = self._situation, self._situation.chargers
        by_worth = sorted(claims, key=lambda vehicle: -claims[vehicle].worth)
        charging = [vehicle for vehicle in by_worth if claims[vehicle].worth >= AHEAD][:chargers]
        wear = [self._wear(vehicle) for vehicle in range(len(situation.standings))]
        taken, cheapest = self._place_greedily(charging, wear, pressing)
        working = {place // _DEPARTURES for place in taken.values()}
        resting = [v for v in by_worth if v not in working and claims[v].worth < AHEAD]
        charging = (charging + resting)[:chargers]

        self.served = list(cheapest)
        pairs = [
            (mission, place)
            for order, mission in enumerate(self.served)
            for place in self._offer(order, taken, cheapest[mission])
        ]
        rows, places = np.array(pairs, int).reshape(-1, 2).T
        at = (rows, *np.divmod(places, _DEPARTURES))
        columns = (
            at[1],
            rows,
            self._start_s[at],
            self._end_s[at],
            situation.grid.drop_high[at[:2]],
            self._cost[at] - self.unserved_cost[rows],
        )
        options: list[Option] = []
        greedy = []
        for pair, *values in zip(pairs, *(column.tolist() for column in columns), strict=True):
            if values[-1] < inf:
                if taken.get(pair[0]) == pair[1]:
                    greedy.append(len(options))
                options.append(Option(*values))
        for vehicle in by_worth if chargers else ():
            if vehicle in charging:
                greedy.append(len(options))
            options.append(Option(vehicle, CHARGE, 0.0, inf, 0.0, -claims[vehicle].worth))
        return Program(options, situation.spare.tolist(), wear, chargers), greedy

    def _health_cost(self) -> Floats:
        health = [standing.vehicle.reading.soh for standing in self._situation.standings]
        lost = np.array([0.0 if isnan(soh) else min(max(1 - soh, 0.0), 1.0) for soh in health])
        drops = self._situation.grid.drop
        typical = np.maximum(drops.sum(axis=0) / max(len(drops), 1), 1e-9)
        care = self._situation.settings.care
        return np.asarray(care * _HEALTH * lost * np.minimum(drops / typical, 10))

    def _wear(self, vehicle: int) -> list[float]:
        """The cost of each further mission: the share of its remaining cycles that it takes."""
        settings, cycles = self._situation.settings, self._situation.cycles[vehicle]
        done = self._situation.standings[vehicle].vehicle.missions_done
        most = settings.horizon_missions if settings.just_in_time else _DEPARTURES
        # With no typical mission left in it, it may still afford a small one.
        return [
            settings.care / max(cycles - taken, 0.5) + _EVENNESS * (min(done, 1000) + taken + 1)
            for taken in range(min(max(cycles, 1), most))
        ]

    def _place_greedily(
        self, charging: Sequence[int], wear: Sequence[Sequence[float]], pressing: int
    ) -> tuple[dict[int, int], dict[int, list[int]]]:
        """Each mission's place, if any, and the cheapest places that were open in its turn."""
        situation = self._situation
        standings, settings = situation.standings, situation.settings
        next_wear = np.array([costs[0] for costs in wear])
        next_wear[list(charging)] = inf
        spare = situation.spare.copy()
        busy_until_s = np.zeros((len(standings), 1))
        given = [0] * len(standings)
        idle = np.array([s.is_idle and not s.hindrance for s in standings], bool)
        idle[list(charging)] = False
        taken: dict[int, int] = {}
        cheapest: dict[int, list[int]] = {}
        for mission in np.flatnonzero(situation.possible.any(axis=1)).tolist():
            # Past the horizon, look only for work that a vehicle left idle could start now.
            is_beyond = len(cheapest) >= settings.horizon_missions + pressing
            if is_beyond and not idle.any():
                break
            drops = situation.grid.drop_high[mission]
            is_open = self._start_s[mission] >= busy_until_s
            if is_beyond:
                is_open &= idle[:, None] & (self._start_s[mission] <= settings.lead_s)
            extra = np.where(drops <= spare, next_wear, inf)[:, None]
            costs = np.where(is_open, self._cost[mission] + extra, inf).ravel()
            best = costs.argsort(kind="stable")[:_CHEAPEST_PLACES].tolist()
            if costs[best[0]] < inf:
                vehicle, departure = divmod(best[0], _DEPARTURES)
                taken[mission] = best[0]
                busy_until_s[vehicle] = self._end_s[mission, vehicle, departure]
                spare[vehicle] -= drops[vehicle]
                idle[vehicle] = False
                given[vehicle] += 1
                has_more = given[vehicle] < len(wear[vehicle])
                next_wear[vehicle] = wear[vehicle][given[vehicle]] if has_more else inf
            elif is_beyond:
                continue
            cheapest[mission] = best
        return taken, cheapest

    def _offer(self, order: int, taken: Mapping[int, int], cheapest: list[int]) -> list[int]:
        """A few places for one mission, so that the program grows only with the missions."""
        mission = self.served[order]
        costs = self._cost[mission].ravel()
        places = np.flatnonzero(costs < inf)
        if len(places) <= _ALL_PLACES:
            return list(places.tolist())
        neighbours = self.served[max(order - _NEIGHBOURS, 0) : order + _NEIGHBOURS + 1]
        swaps = [taken[other] for other in neighbours if other in taken]
        return sorted({*cheapest, *swaps, int(costs.argmin())})
