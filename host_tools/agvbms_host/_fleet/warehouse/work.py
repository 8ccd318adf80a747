"""The missions of a simulated plant, and the power that they really take."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from agvbms_host._arrays import Floats
from agvbms_host._fleet.dispatch.inputs import Mission

STANDBY_W = 20.0
AISLES = 8
DETOUR = 200 / 140  # the obstacle of Krot and others
DAY_S = 86_400
WEEK_S = 7 * DAY_S
MEAN_MISSION_S = 1550.0  # of `draw_job` at full size, without detours

_SPEED_M_PER_S = 1.0
_STOP_S = 30
_EMPTY_KG = 150.0
_ELECTRONICS_W = 90.0
_ROLLING_W_PER_KG = 0.75
_HANDLING_W = 60.0
_LONG_SHARE = 0.06
_BLOCKED_SHARE = 0.06


@dataclass(frozen=True, slots=True)
class Job:
    """A mission, with what its planner does not know."""

    mission: Mission
    aisle: int
    effort: float  # the floor, the traffic and the load's true weight


def draw_job(
    random: np.random.Generator, mission_id: str, release_s: float, size: float = 1.0
) -> Job:
    """Mostly rounds of 10 to 35 minutes, and now and then one of over an hour, times `size`."""
    is_long = random.random() < _LONG_SHARE
    distance_m = round(
        size * (random.uniform(3000, 4200) if is_long else random.uniform(500, 1900))
    )
    stops = max(2, round(distance_m / 200 * random.uniform(0.6, 1.4)))
    duration_s = distance_m / _SPEED_M_PER_S + stops * _STOP_S
    aisle = int(random.integers(AISLES))
    mission = Mission(
        mission_id,
        duration_s,
        distance_m,
        payload_kg=round(random.uniform(0, 250)),
        stops=stops,
        route=f"aisle {aisle + 1}",
        release_s=release_s,
        deadline_s=release_s + duration_s + size * random.uniform(600, 2400),
    )
    return Job(mission, aisle, float(random.lognormal(0.0, 0.06)))


def draw_week(random: np.random.Generator, vehicles: int, load: float) -> list[Job]:
    """A week's missions. In the day shifts they would fill `load` of all the vehicles' time."""
    jobs: list[Job] = []
    for hour in range(WEEK_S // 3600):
        is_weekend, is_night = hour >= 5 * 24, not 6 <= hour % 24 < 22
        level = 0.25 if is_weekend else 0.4 if is_night else random.uniform(0.7, 1.3)
        arrivals = random.poisson(level * load * vehicles * 3600 / MEAN_MISSION_S)
        for release_s in np.sort(random.uniform(hour, hour + 1, arrivals) * 3600).tolist():
            jobs.append(draw_job(random, f"m{len(jobs)}", release_s))
    return jobs


def draw_obstacles(random: np.random.Generator) -> NDArray[np.bool_]:
    """For each two hours of a week and each aisle, whether it is blocked."""
    return random.random((WEEK_S // 7200, AISLES)) < _BLOCKED_SHARE


def power_of(job: Job, drag: float, is_blocked: bool) -> Floats:
    """The power for each second. It goes out laden and returns empty; `drag` is the vehicle's."""
    mission = job.mission
    leg_s = mission.distance_m * (DETOUR if is_blocked else 1.0) / _SPEED_M_PER_S / mission.stops
    power_w, seconds = [], []
    for leg in range(mission.stops):
        mass_kg = _EMPTY_KG + (mission.payload_kg if leg < mission.stops / 2 else 0.0)
        drive_w = _ROLLING_W_PER_KG * mass_kg * drag * job.effort
        # Speeding up, cruising, braking and the stop.
        power_w += [2.5 * drive_w, drive_w, -1.2 * drive_w, _HANDLING_W]
        seconds += [3, max(round(leg_s) - 5, 1), 2, _STOP_S]
    return np.asarray(np.repeat(power_w, seconds) + _ELECTRONICS_W)


def docking_power(seconds: int) -> Floats:
    """The empty drive to or from a charger."""
    return np.full(seconds, _ELECTRONICS_W + _ROLLING_W_PER_KG * _EMPTY_KG)
