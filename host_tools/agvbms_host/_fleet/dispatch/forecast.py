"""Where a vehicle's charge will stand after each mission that it has."""

from math import isnan
from typing import NamedTuple

from agvbms_host._fleet.dispatch.energy import EnergyModel
from agvbms_host._fleet.dispatch.inputs import Running, Vehicle
from agvbms_host._fleet.dispatch.settings import Settings

_LEAST_SHARE_LEFT = 0.1  # a mission that overruns is not over until it is reported so


class Step(NamedTuple):
    """The end of one mission. With an unknown SOC, none is affordable."""

    mission_id: str
    title: str
    end_s: float
    soc_after: float
    soc_after_low: float
    affordable: bool


class QueueForecast(NamedTuple):
    """The mission under way, then the queue. No charging is assumed: it may be cancelled."""

    vehicle_id: str
    steps: tuple[Step, ...]
    free_s: float
    soc_after: float
    soc_after_low: float


def forecast_queue(
    vehicle: Vehicle, energy: EnergyModel, settings: Settings, now_s: float
) -> QueueForecast:
    """Follow the queue from the latest reading. Bounds add up, since obstacles persist."""
    reading = vehicle.reading
    soc, low, free_s = reading.soc, reading.cautious_soc(settings.bare_margin_soc), now_s
    steps = []
    if running := vehicle.running:
        drop, high, left_s = _remainder(vehicle, running, energy, now_s)
        # It was admitted on its bound. Judged on that again, it would fail on any small wobble.
        affordable = low - drop >= settings.reserve_soc
        soc, low, free_s = soc - drop, low - high, free_s + left_s
        steps.append(
            Step(running.mission.mission_id, running.mission.title, free_s, soc, low, affordable)
        )
    for place, mission in enumerate(vehicle.queue):
        next_one = energy.predict(vehicle.vehicle_type, reading, mission, soc, place == 0)
        start_s = mission.release_s if mission.release_s > free_s else free_s
        soc, low = soc - next_one.drop, low - next_one.drop_high
        free_s = start_s + next_one.duration_s
        affordable = low >= settings.reserve_soc
        steps.append(Step(mission.mission_id, mission.title, free_s, soc, low, affordable))
    return QueueForecast(vehicle.vehicle_id, tuple(steps), free_s, soc, low)


def _remainder(
    vehicle: Vehicle, running: Running, energy: EnergyModel, now_s: float
) -> tuple[float, float, float]:
    """The drop, its bound and the time still to come."""
    whole = energy.predict(
        vehicle.vehicle_type, vehicle.reading, running.mission, running.start.soc
    )
    done = (now_s - running.started_s) / whole.duration_s if whole.duration_s > 0 else 1.0
    left = min(max(1.0 - done, _LEAST_SHARE_LEFT), 1.0)
    used = running.start.soc - vehicle.reading.soc
    # A vehicle that stood blocked has used its time, but has its journey still before it.
    unspent = 0.0 if isnan(used) else whole.drop - max(used, 0.0)
    drop = max(left * whole.drop, unspent)
    high = whole.drop_high * (drop / whole.drop if whole.drop > 0 else left)
    return drop, high, left * whole.duration_s
