"""One simulated week of a fleet under one policy."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from agvbms_host._fleet.dispatch.inputs import Running, Vehicle
from agvbms_host._fleet.warehouse import work
from agvbms_host._fleet.warehouse.policies import Orders, Policy
from agvbms_host._fleet.warehouse.vehicle import SimulatedVehicle, draw_fleet

TICK_S = 60
REPORT_EVERY_S = 300  # and at each end of a mission; on a charger, at every decision
DOCKING_S = 120  # to a charger, which is held meanwhile
UNDOCKING_S = 60
GIVE_UP_S = 1800  # a mission not begun this long after its deadline is done some other way


@dataclass(frozen=True, slots=True)
class Plant:
    """The size of a simulated plant."""

    vehicles: int = 20
    chargers: int = 6
    load: float = 0.8  # the share of all vehicles' time that the day shifts ask for


@dataclass(slots=True)
class Tally:
    """What came of a week. The weakest pack is the one of least true capacity."""

    offered: int = 0
    done: int = 0
    done_s: float = 0.0  # their planned durations, which shows a policy that picks short ones
    late: int = 0
    late_s: float = 0.0
    stranded: int = 0  # times that a pack reached cut-off
    charges: int = 0
    lowest_soc: float = 1.0  # true, of any pack
    weakest_cycles: float = 0.0  # equivalent full cycles
    mean_cycles: float = 0.0


class _Member:
    """A vehicle, and what a fleet manager would know of it."""

    def __init__(self, body: SimulatedVehicle) -> None:
        self.body = body
        self.running: Running | None = None
        self.missions_done = 0
        self.report(body.time_s)

    def report(self, now_s: int) -> None:
        self.body.advance(now_s)
        self.facts = Vehicle(
            self.body.reading(),
            running=self.running,
            charging=self.body.on_charger,
            missions_done=self.missions_done,
        )


class Week:
    """A seed fixes the vehicles, missions and obstacles, whatever the policy does."""

    def __init__(self, plant: Plant, seed: int, policy: Policy) -> None:
        fleet_random, work_random = np.random.default_rng(seed).spawn(2)
        self._plant, self._policy = plant, policy
        self._coming = deque(work.draw_week(work_random, plant.vehicles, plant.load))
        self._blocked = work.draw_obstacles(work_random)
        self._waiting: dict[str, work.Job] = {}
        names = [f"agv-{number + 1:02}" for number in range(plant.vehicles)]
        self._members = {it.vehicle_id: _Member(it) for it in draw_fleet(fleet_random, names, 0.6)}
        self._tally = Tally()

    def run(self, seconds: int = work.WEEK_S, until_stranded: bool = False) -> Tally:
        """Decide once a minute if a mission came or went, and at least every five."""
        decided_s = -REPORT_EVERY_S
        bodies = [member.body for member in self._members.values()]
        for now_s in range(0, seconds, TICK_S):
            if until_stranded and now_s % 3600 == 0 and any(body.strandings for body in bodies):
                seconds = now_s
                break
            has_finished = self._finish_missions(now_s)
            has_arrived = self._take_in_missions(now_s)
            has_choice = any(not member.running for member in self._members.values())
            if has_choice and (has_finished or has_arrived or now_s - decided_s >= REPORT_EVERY_S):
                decided_s = now_s
                self._decide(now_s)
        for body in bodies:
            body.advance(seconds)
        tally = self._tally
        tally.stranded = sum(body.strandings for body in bodies)
        tally.lowest_soc = min(body.battery.lowest_soc for body in bodies)
        tally.weakest_cycles = min(bodies, key=lambda body: body.traits.soh).battery.full_cycles
        tally.mean_cycles = sum(body.battery.full_cycles for body in bodies) / len(bodies)
        return tally

    def _take_in_missions(self, now_s: int) -> bool:
        before = self._tally.offered
        while self._coming and self._coming[0].mission.release_s <= now_s:
            job = self._coming.popleft()
            self._waiting[job.mission.mission_id] = job
            self._tally.offered += 1
        return self._tally.offered > before

    def _finish_missions(self, now_s: int) -> bool:
        has_finished = False
        for member in self._members.values():
            body, running = member.body, member.running
            if not running or body.busy_until_s > now_s:
                continue
            member.running, has_finished = None, True
            member.report(body.busy_until_s)
            if not body.is_stranded:
                late_s = max(body.time_s - running.mission.deadline_s, 0.0)
                self._tally.done += 1
                self._tally.done_s += running.mission.duration_s
                self._tally.late += late_s > 0
                self._tally.late_s += late_s
                member.missions_done += 1
                self._policy.finished(running, member.facts.reading)
        return has_finished

    def _decide(self, now_s: int) -> None:
        for member in self._members.values():
            if member.body.on_charger or now_s - member.body.time_s >= REPORT_EVERY_S:
                member.report(now_s)
        self._waiting = {
            name: job
            for name, job in self._waiting.items()
            if now_s <= job.mission.deadline_s + GIVE_UP_S
        }
        vehicles = [member.facts for member in self._members.values()]
        waiting = [job.mission for job in self._waiting.values()]
        self._obey(self._policy.orders(now_s, vehicles, waiting), now_s)

    def _obey(self, orders: Orders, now_s: int) -> None:
        told = {*orders.stop_charging, *orders.missions, *orders.start_charging}
        for name in told:
            self._members[name].body.advance(now_s)
        for name in orders.stop_charging:
            body = self._members[name].body
            body.on_charger = False
            body.halt()
            body.drive(work.docking_power(UNDOCKING_S))
        for name, mission_id in orders.missions.items():
            member, job = self._members[name], self._waiting.pop(mission_id)
            body = member.body
            if member.running or body.on_charger:
                raise ValueError(f"the policy gave {mission_id} to {name}, which is not free")
            is_blocked = self._blocked[now_s // 7200, job.aisle]
            body.drive(work.power_of(job, body.traits.drag, is_blocked))
            member.running = Running(job.mission, now_s, body.reading())
        for name in orders.start_charging:
            body = self._members[name].body
            body.on_charger = True
            self._tally.charges += 1
            if not body.is_stranded:  # which is towed
                body.drive(work.docking_power(DOCKING_S))
        for name in told:
            self._members[name].report(now_s)
        if sum(m.body.on_charger for m in self._members.values()) > self._plant.chargers:
            raise ValueError("the policy used more chargers than there are")
