"""What each vehicle has left to offer, once the work that it cannot finish is taken away."""

from dataclasses import replace
from math import isnan
from typing import NamedTuple

from agvbms_host._fleet.dispatch.decision import Hindrance, Withdrawal
from agvbms_host._fleet.dispatch.energy import EnergyModel
from agvbms_host._fleet.dispatch.forecast import forecast_queue
from agvbms_host._fleet.dispatch.inputs import Mission, Vehicle
from agvbms_host._fleet.dispatch.settings import Settings
from agvbms_host._format import percent

FULL_SOC = 0.98  # a charger's last points take too long to count on
_WIDTH_WHEN_FULL = 0.03


class Standing(NamedTuple):
    """A vehicle at the end of the work that it keeps."""

    vehicle: Vehicle
    hindrance: Hindrance | None
    is_idle: bool
    free_s: float
    soc: float
    spare_soc: float  # from the cautious SOC down to the reserve
    full_spare_soc: float  # likewise, after a full charge
    shed: tuple[tuple[Mission, Withdrawal], ...]

    @property
    def is_stuck(self) -> bool:
        """On a charger, and not to be moved by us."""
        return self.vehicle.charging and self.hindrance not in (None, "hot")


def assess(vehicle: Vehicle, energy: EnergyModel, settings: Settings, now_s: float) -> Standing:
    """Shed the first mission that it cannot afford, and all behind it, which may depend on it."""
    hindrance = _hindrance(vehicle, settings, now_s)
    reading, queue = vehicle.reading, vehicle.queue
    forecast = forecast_queue(vehicle, energy, settings, now_s)
    steps = forecast.steps[len(forecast.steps) - len(queue) :]
    kept, reason = len(queue), ""
    # A vehicle that we cannot hear or command keeps its queue: it may be working through it.
    if hindrance == "hot":
        kept, reason = 0, heat(reading.temperature_c, settings.hot_c)
    elif hindrance is None and queue and not steps[-1].affordable:
        kept = next(index for index, step in enumerate(steps) if not step.affordable)
        reason = (
            f"after {queue[kept].title} it may be down to "
            f"{percent(max(steps[kept].soc_after_low, 0.0))}, and the reserve is "
            f"{percent(settings.reserve_soc)}"
        )
    reason = f"Taken from {vehicle.title}: {reason}."
    shed = tuple((m, Withdrawal(m.mission_id, vehicle.vehicle_id, reason)) for m in queue[kept:])
    if shed:
        vehicle = replace(vehicle, queue=queue[:kept])
        forecast = forecast_queue(vehicle, energy, settings, now_s)
    low = reading.cautious_soc(settings.bare_margin_soc)
    width = reading.soc - low
    # A full charge narrows a gauge's interval, but leaves a bare percentage what it was.
    width_when_full = width if isnan(reading.soc_low) else min(width, _WIDTH_WHEN_FULL)
    full_low = low if reading.soc >= FULL_SOC else FULL_SOC - width_when_full
    return Standing(
        vehicle,
        hindrance,
        not forecast.steps,
        forecast.free_s,
        forecast.soc_after,
        forecast.soc_after_low - settings.reserve_soc,
        full_low - settings.reserve_soc,
        shed,
    )


def _hindrance(vehicle: Vehicle, settings: Settings, now_s: float) -> Hindrance | None:
    reading = vehicle.reading
    if vehicle.hindrance:
        return vehicle.hindrance
    if not now_s - reading.time_s < settings.silence_s:
        return "silent"
    # Until it is well below the limit: else it would start and stop on every tenth.
    if vehicle.is_cooling or reading.temperature_c >= settings.hot_c:
        return "hot"
    return "soc_unknown" if isnan(reading.soc) else None


def heat(temperature_c: float, limit_c: float) -> str:
    """Why a pack counts as hot."""
    if temperature_c >= limit_c:
        return f"its pack is at {temperature_c:.1f} °C"
    return f"its pack reached {limit_c:g} °C, and has not cooled enough"
