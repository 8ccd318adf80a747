"""A simulated warehouse that speaks to a fleet server as a real one would, for the demo."""

import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from math import ceil
from typing import Any, get_args
from urllib.parse import quote

import httpx
import numpy as np

from agvbms_host._errors import ToolError
from agvbms_host._fleet.dispatch.inputs import Running, Vehicle
from agvbms_host._fleet.dispatch.settings import Settings
from agvbms_host._fleet.warehouse import mir_robot, work
from agvbms_host._fleet.warehouse.driver import Driver, Message
from agvbms_host._fleet.warehouse.policies import Threshold
from agvbms_host._fleet.warehouse.vda_robot import Mishap, VdaRobot, timestamp
from agvbms_host._fleet.warehouse.vehicle import CHARGER_A, RATED_AH, draw_fleet

_TICK_S = 0.5  # on the wall
_PATIENCE_S = 60.0  # likewise, for a server that does not answer
_MISSION_SIZE = 0.25
_LOAD = 0.6
_MIR_BATCH_EVERY_S = 2100
_OWN_RULE = Threshold(chargers=1000, low_soc=0.3, high_soc=0.85)  # a charger for each

# Something goes wrong for each of the first vehicles in turn. Times are within each round.
_ROUND_S = 4 * 3600
_OVERLOAD, _OVERLOAD_AT_S = 1, 600
_OBSTACLE, _OBSTACLE_S = 2, range(5400, 10_800)
_HEAT, _HEAT_S = 3, range(300, 3600)
_NO_VOLTAGE, _NO_VOLTAGE_S = 4, range(1200, 2700)
_NO_RADIO, _NO_RADIO_S = 5, range(1800, 3600)
_RESTART, _RESTART_AT_S = 0, 900
# And for each robot now and then, as soon as it is under way.
_MISHAP_EVERY_S = 700
_MIR_STOP_S = 200


class LiveWarehouse:
    """Vehicles with our gauge, MiR robots, and VDA 5050 vehicles that find their own work.

    `vehicles` counts all three. While the server's control is off, a plain threshold rule runs
    the plant. `close` it afterwards.
    """

    def __init__(
        self,
        server_url: str,
        vehicles: int = 12,
        mir_robots: int = 2,
        seed: int = 0,
        speed: float = 20.0,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._random = np.random.default_rng(seed)
        mir_robots = min(mir_robots, vehicles - 1)
        standard = min(2, max(vehicles - mir_robots - 6, 0))
        own = vehicles - mir_robots - standard
        names = [f"agv-{number + 1:02}" for number in range(own)]
        names += [f"vda-{number + 1}" for number in range(standard)]
        names += [f"mir-{number + 1}" for number in range(mir_robots)]
        bodies = draw_fleet(self._random, names, lowest_soc=0.3)
        self.drivers = drivers = [Driver(body, number) for number, body in enumerate(bodies)]
        self._own = {driver.body.vehicle_id: driver for driver in drivers[:own]}
        self.vda_robots = list(map(VdaRobot, drivers[own : own + standard], ("2.1", "3.0")))
        self._mirs = [
            mir_robot.MirRobot(d, secrets.token_hex(8)) for d in drivers[own + standard :]
        ]
        self.robots = [mir.address for mir in self._mirs]
        self._earlier: list[Message] = []
        self._jobs: dict[str, work.Job] = {}  # made, and not yet begun
        self._unsent: list[dict[str, Any]] = []
        self._run_id, self._jobs_made, self._time_s = secrets.token_hex(2), 0, 0
        self._http = httpx.Client(base_url=f"{server_url}/api/v1", timeout=30, trust_env=False)
        self._speed, self._clock = speed, clock
        self._epoch_s, self._started_s = int(time.time()), clock()
        self.settings = Settings(
            chargers=ceil(0.3 * vehicles),
            charge_soc_per_h=CHARGER_A / RATED_AH,
            silence_s=max(60.0, 15 * speed),
        )

    def close(self) -> None:
        """Stop the emulated robots."""
        for mir in self._mirs:
            mir.close()
        self._http.close()

    def now_s(self) -> float:
        """Simulated Unix time, which the server must use too."""
        return self._epoch_s + (self._clock() - self._started_s) * self._speed

    def run(self, stop: threading.Event) -> None:
        """Step until told to stop."""
        answered_s = time.monotonic()
        while not stop.is_set():
            try:
                self.step()
                answered_s = time.monotonic()
            except httpx.HTTPError as error:
                if time.monotonic() - answered_s > _PATIENCE_S:
                    raise ToolError(f"the simulator lost the fleet server: {error}") from error
            stop.wait(_TICK_S)

    def step(self) -> None:
        """Catch up with the clock, report, and do as told. It may be repeated after a failure."""
        last_s, self._time_s = self._time_s, int(self.now_s() - self._epoch_s)
        self._unix_s = self._epoch_s + self._time_s
        self._cause_trouble(last_s)
        self._run_mirs(last_s)
        self._forget_closed_job()
        self._make_jobs(last_s)
        self._run_standard_vehicles()
        for driver in self._own.values():
            driver.body.advance(self._time_s)
        heard = {
            name: driver
            for name, driver in self._own.items()
            if driver.number != _NO_RADIO or self._time_s % _ROUND_S not in _NO_RADIO_S
        }
        # A network delivers some messages twice, and the second time late.
        repeats = self._earlier[:1]
        self._earlier = [driver.telemetry(self._unix_s) for driver in heard.values()]
        self._post("telemetry", self._earlier)
        self._post("telemetry", repeats)
        if self._unsent:
            self._post("missions", self._unsent[:500])
            del self._unsent[:500]
        for driver in heard.values():
            if driver.job and driver.has_arrived:
                outcome = "failed" if driver.body.is_stranded else "done"
                self._tell(driver.job, "finish", {"outcome": outcome})
                driver.stop()
        answer = self._http.get("orders").raise_for_status().json()
        if answer["control"]:
            self._obey(answer["orders"], heard)
        else:
            self._manage_alone(heard)

    def _post(self, path: str, document: Any) -> None:
        self._http.post(path, json=document).raise_for_status()

    def _tell(self, job: work.Job, event: str, document: Any) -> bool:
        """False if the mission was moved or closed meanwhile."""
        response = self._http.post(f"{_path(job.mission.mission_id)}/{event}", json=document)
        return response.status_code not in (404, 409) and bool(response.raise_for_status())

    def _cause_trouble(self, last_s: int) -> None:
        moment_s = self._time_s % _ROUND_S
        for driver in self._own.values():
            body = driver.body
            driver.is_blocked = driver.number == _OBSTACLE and moment_s in _OBSTACLE_S
            body.has_voltage = driver.number != _NO_VOLTAGE or moment_s not in _NO_VOLTAGE_S
            is_heated = driver.number == _HEAT and moment_s in _HEAT_S
            body.battery.ambient_c = 70.0 if is_heated else body.traits.ambient_c
            if driver.number == _RESTART and _passed(last_s, self._time_s, _ROUND_S, _RESTART_AT_S):
                driver.boot()
            if driver.number == _OVERLOAD and _passed(
                last_s, self._time_s, _ROUND_S, _OVERLOAD_AT_S
            ):
                # The plant queues more on one vehicle than even a full pack could do.
                for _ in range(12):
                    self._make_job(size=1.0, vehicle_id=body.vehicle_id)

    def _next_mishap(self, driver: Driver) -> int | None:
        """Its number, if one is due."""
        had = driver.mishaps
        if not driver.job or driver.is_stopped or self._time_s < (had + 1) * _MISHAP_EVERY_S:
            return None
        driver.mishaps += 1
        return had + driver.number

    def _forget_closed_job(self) -> None:
        """Ask after one job each step. Those that the user cancelled would hold back new ones."""
        if self._jobs and not self._unsent:
            name = next(iter(self._jobs))
            response = self._http.get(_path(name))
            state = response.status_code != 404 and response.raise_for_status().json()["state"]
            job = self._jobs.pop(name)
            if state in ("waiting", "queued", "held"):
                self._jobs[name] = job  # now the last

    def _make_jobs(self, last_s: int) -> None:
        rate = _LOAD * len(self._own) / (_MISSION_SIZE * work.MEAN_MISSION_S)
        arrivals = self._random.poisson(rate * (self._time_s - last_s))
        arrivals += 0 if self._jobs_made else len(self._own)
        for _ in range(min(arrivals, 3 * len(self._own) - len(self._jobs))):
            self._make_job(_MISSION_SIZE)

    def _make_job(self, size: float, vehicle_id: str | None = None) -> None:
        self._jobs_made += 1
        name = f"{self._run_id}-{self._jobs_made}"
        job = work.draw_job(self._random, name, self._unix_s, size)
        if vehicle_id:
            job = replace(job, mission=replace(job.mission, deadline_s=self.now_s() + _ROUND_S))
        mission = job.mission
        self._jobs[name] = job
        self._unsent.append(
            {
                "id": name,
                "name": f"{mission.payload_kg:.0f} kg to {mission.route}",
                "kind": mission.route,
                "duration_s": mission.duration_s,
                "distance_m": mission.distance_m,
                "payload_kg": mission.payload_kg,
                "stops": mission.stops,
                "deadline_s": mission.deadline_s,
                "vehicle_id": vehicle_id,
            }
        )

    def _obey(self, orders: list[dict[str, Any]], heard: dict[str, Driver]) -> None:
        for order in orders:
            driver = heard.get(order["vehicle_id"])
            if driver and not driver.job:
                driver.body.on_charger = order["action"] == "charge"
                if order["action"] == "run":
                    self._start(driver, self._job_for(order["mission"]))

    def _job_for(self, mission: dict[str, Any]) -> work.Job:
        """One of ours, or one that the user submitted."""
        if mission["id"] in self._jobs:
            return self._jobs[mission["id"]]
        job = work.draw_job(self._random, mission["id"], 0.0, _MISSION_SIZE)
        given: dict[str, Any] = {
            key: min(mission[key], most)
            for key, most in (("distance_m", 50_000), ("payload_kg", 2000), ("stops", 1000))
            if mission.get(key)
        }
        return replace(job, mission=replace(job.mission, **given))

    def _manage_alone(self, heard: dict[str, Driver]) -> None:
        vehicles = []
        for driver in heard.values():
            reading = driver.body.reading()
            running = Running(driver.job.mission, 0.0, reading) if driver.job else None
            vehicles.append(Vehicle(reading, running=running, charging=driver.body.on_charger))
        waiting = [job.mission for job in self._jobs.values()]
        orders = _OWN_RULE.orders(self.now_s(), vehicles, waiting)
        for name in orders.stop_charging:
            heard[name].body.on_charger = False
        for name, mission_id in orders.missions.items():
            self._start(heard[name], self._jobs.pop(mission_id))
        for name in orders.start_charging:
            heard[name].body.on_charger = True

    def _start(self, driver: Driver, job: work.Job) -> None:
        if self._tell(job, "start", {"vehicle_id": driver.body.vehicle_id}):
            self._jobs.pop(job.mission.mission_id, None)
            driver.start(job)

    def _run_mirs(self, last_s: int) -> None:
        """The plant queues rounds on the robots themselves, a few at a time."""
        for robot in self._mirs:
            guids = robot.open_guids()
            if not guids and robot.driver.soc < 0.15:
                robot.enqueue(mir_robot.CHARGE_GUID)
            elif len(guids) < 3 and _passed(last_s, self._time_s, _MIR_BATCH_EVERY_S, 1):
                for guid in mir_robot.ROUNDS if robot.driver.soc >= 0.15 else ():
                    robot.enqueue(guid)
            if (mishap := self._next_mishap(robot.driver)) is not None:
                if mishap % 2:
                    robot.abort()
                else:
                    robot.driver.press_stop(_MIR_STOP_S)
            robot.advance(self._time_s, timestamp(self._unix_s))

    def _run_standard_vehicles(self) -> None:
        states, mishaps = [], get_args(Mishap)
        for robot in self.vda_robots:
            driver, was_free = robot.driver, robot.is_free
            robot.advance(self._time_s)
            if (mishap := self._next_mishap(driver)) is not None:
                robot.suffer(mishaps[mishap % len(mishaps)])
            elif was_free:
                level = _OWN_RULE.high_soc if driver.body.on_charger else _OWN_RULE.low_soc
                driver.body.on_charger = driver.soc < level
                if not driver.body.on_charger:
                    rounds = list(mir_robot.ROUNDS.values())
                    job = rounds[self._random.integers(len(rounds))]
                    robot.accept(f"order-{self._unix_s}", job)
            states.append(robot.state(driver.telemetry(self._unix_s)))
        if states:
            self._post("vda5050/state", states)


def _path(mission_id: str) -> str:
    return f"missions/{quote(mission_id, safe='')}"


def _passed(last_s: int, now_s: int, every_s: int, at_s: int) -> bool:
    """Whether a moment that recurs lies after `last_s`, and no later than `now_s`."""
    return (now_s - at_s) // every_s > (last_s - at_s) // every_s
