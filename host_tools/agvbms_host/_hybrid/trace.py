"""A drive, and the power that it demands of a vehicle in each second."""

from dataclasses import dataclass

import numpy as np

from agvbms_host._arrays import Floats
from agvbms_host._hybrid.vehicle import Vehicle

LONGEST_S = 86_400

_GRAVITY_M_S2 = 9.81
_AIR_KG_M3 = 1.2


@dataclass(frozen=True)
class Trace:
    """Rows with rising time. It has a speed, a power or both; the other columns are optional."""

    name: str
    time_s: Floats
    speed_m_s: Floats | None = None
    power_kw: Floats | None = None  # the whole demand, where the two sources meet
    grade: Floats | None = None  # rise over run
    payload_kg: Floats | None = None
    work_kw: Floats | None = None  # demand besides driving, such as lifting


@dataclass(frozen=True)
class Demand:
    """One value for each second. A speed that is unknown is NaN."""

    power_kw: Floats
    speed_m_s: Floats

    def lasting(self, seconds: int) -> "Demand":
        """Cut short, or repeated."""
        return Demand(np.resize(self.power_kw, seconds), np.resize(self.speed_m_s, seconds))


def demand_of(trace: Trace, vehicle: Vehicle) -> Demand:
    """Speed is linear between rows. The other columns hold over the interval that ends at a row."""
    time_s = trace.time_s - trace.time_s[0]
    edges_s = np.arange(int(time_s[-1] + 1e-6) + 1.0)

    def mean(values: Floats | None) -> Floats:
        if values is None:
            return np.zeros(len(edges_s) - 1)
        total = np.concatenate([[0.0], np.cumsum(values[1:] * np.diff(time_s))])
        at_edges: Floats = np.interp(edges_s, time_s, total)
        return np.round(np.diff(at_edges), 9)  # so that a rest stays at 0

    if trace.speed_m_s is None:
        return Demand(mean(trace.power_kw) + mean(trace.work_kw), mean(None) + np.nan)
    at_edges = np.abs(np.interp(edges_s, time_s, trace.speed_m_s))
    speed_m_s = 0.5 * (at_edges[1:] + at_edges[:-1])
    if trace.power_kw is not None:
        return Demand(mean(trace.power_kw) + mean(trace.work_kw), speed_m_s)
    slope = np.arctan(mean(trace.grade))
    resisting = vehicle.rolling_resistance * np.cos(slope) + np.sin(slope)
    mass_kg = vehicle.mass_kg + mean(trace.payload_kg)
    force_n = mass_kg * (np.diff(at_edges) + _GRAVITY_M_S2 * resisting)
    force_n += 0.5 * _AIR_KG_M3 * vehicle.drag_area_m2 * speed_m_s**2
    wheels_kw = force_n * speed_m_s / 1000.0
    efficiency = vehicle.driveline_efficiency
    driving_kw = np.where(wheels_kw > 0.0, wheels_kw / efficiency, wheels_kw * efficiency)
    return Demand(driving_kw + mean(trace.work_kw), speed_m_s)
