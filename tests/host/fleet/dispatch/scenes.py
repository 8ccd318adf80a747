"""Vehicles, missions and trained models for the tests of dispatch."""

from dataclasses import replace

from agvbms_host._fleet.dispatch.energy import EnergyModel
from agvbms_host._fleet.dispatch.inputs import Mission, Reading, Vehicle

DROP_PER_S = 1e-4  # so that a mission of 100 s takes one point
BOUND = 1.02  # over the expected drop, for a model that was never wrong


def job(name, points=1.0, **changes):
    """A mission that takes so many points from a new pack."""
    return replace(Mission(name, duration_s=points / 100 / DROP_PER_S), **changes)


def robot(name, soc, *, soc_low=None, now_s=0.0, soh=1.0, temperature_c=25.0, **changes):
    reading = Reading(name, now_s, soc, soc if soc_low is None else soc_low, temperature_c, soh)
    return Vehicle(reading, **changes)


def finish(energy, name, mission, drop, *, soc=0.8, time_s=0.0, vehicle_type="default"):
    """Report a mission whose charge was counted exactly."""
    start = Reading(name, time_s, soc, capacity_ah=100.0, discharged_ah=0.0, charged_ah=0.0)
    end = replace(start, time_s=time_s + 60, soc=soc - drop, discharged_ah=100 * drop)
    return energy.learn(vehicle_type, mission, start, end)


def trained(*names, drop_per_s=DROP_PER_S):
    """A model that knows exactly what `job` costs, and has seen enough of each named vehicle."""
    energy = EnergyModel()
    for name in ["teacher"] * 30 + list(names) * 6:
        finish(energy, name, job("lesson"), 100 * drop_per_s)
    return energy


def due(decision):
    return {a.mission_id: a.vehicle_id for a in decision.assignments if a.due}


def actions(decision):
    return {charge.vehicle_id: charge.action for charge in decision.charges}
